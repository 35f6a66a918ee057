/* bmstool replay: a log through the library's own estimator, one row at a time. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "bms/health.h"
#include "cli/command.h"
#include "cli/json.h"
#include "cli/memory.h"
#include "cli/output.h"
#include "model/cell_log.h"
#include "model/model_file.h"
#include "report/report.h"

#define GUESS_SIGMA 0.01     /* of --soc0; the filter drops a guess that the voltage rules out */
#define FOREIGN_SHARE 0.25   /* a voltage this far from the OCV curve or its prediction is another cell's */
#define IMPOSSIBLE_SHARE 0.6 /* and a drop of this much of the voltage is that of a far larger current */

typedef struct {
    series_t *soc, *band, *counted, *measured, *predicted, *error, *current, *bias, *temperature;
    series_t **cells;
    size_t cell_count;
} curves_t;

typedef struct {
    bms_ekf_config_t config;
    bms_ekf_t ekf;
    bms_health_t health;
    pack_shape_t shape;
    FILE *out;
    report_t *report;
    curves_t curves;
    size_t rows /* with a reading */, blanks, compared, voltages, foreign, missed, wrong;
    double time_s, first_soc, counted_soc, squared_error, foreign_sum_v;
} replay_t;

static curves_t add_curves(report_t *report, size_t cell_count)
{
    curves_t curves;
    plot_t *plot = report_time_plot(report, "State of charge", "%");
    curves.soc = plot_series(plot, "Estimate", SERIES_LINE);
    curves.band = plot_series(plot, "3 sigma", SERIES_BAND);
    curves.counted = plot_series(plot, "Counted from the first estimate", SERIES_DASHED);
    plot = report_time_plot(report, "Voltage", "V");
    curves.measured = plot_series(plot, "Measured", SERIES_LINE);
    curves.predicted = plot_series(plot, "Predicted", SERIES_DASHED);
    curves.error =
        plot_series(report_time_plot(report, "Measured less predicted", "mV"), "Cell", SERIES_LINE);
    curves.cell_count = cell_count > 1 ? cell_count : 0;
    curves.cells = allocate(cell_count + 1, sizeof(series_t *));
    plot = report_time_plot(report, "Cell voltages", "V");
    for (size_t cell = 0; cell < curves.cell_count; cell++) {
        char name[32];
        snprintf(name, sizeof name, "Cell %zu", cell + 1);
        curves.cells[cell] = plot_series(plot, name, SERIES_CROWD);
    }
    curves.current = plot_series(report_time_plot(report, "Current", "A"), "Measured", SERIES_LINE);
    curves.bias =
        plot_series(report_time_plot(report, "Current sensor offset", "A"), "Estimate", SERIES_LINE);
    curves.temperature = plot_series(report_time_plot(report, "Temperature", "°C"), "Measured", SERIES_LINE);
    return curves;
}

static void draw_row(replay_t *replay, const log_row_t *row, double predicted_v)
{
    const curves_t *curves = &replay->curves;
    const double soc = 100.0 * bms_ekf_soc(&replay->ekf);
    const double reach = 300.0 * bms_ekf_soc_sigma(&replay->ekf);
    series_add(curves->soc, row->time_s, soc);
    series_add_band(curves->band, row->time_s, fmax(soc - reach, 0), fmin(soc + reach, 100));
    series_add(curves->counted, row->time_s, 100 * replay->counted_soc);
    series_add(curves->measured, row->time_s, row->voltage_v);
    series_add(curves->predicted, row->time_s, predicted_v);
    series_add(curves->error, row->time_s, 1000 * (row->voltage_v - predicted_v) / replay->shape.series);
    for (size_t cell = 0; cell < curves->cell_count; cell++) {
        series_add(curves->cells[cell], row->time_s, row->cells_v[cell]);
    }
    series_add(curves->current, row->time_s, row->current_a);
    series_add(curves->bias, row->time_s, replay->ekf.bias_a * replay->shape.parallel);
    series_add(curves->temperature, row->time_s, row->temperature_c);
}

static void write_row(const replay_t *replay, const bms_ekf_t *ekf, const log_row_t *row, double predicted_v)
{
    if (replay->out == NULL) {
        return;
    }
    fprintf(replay->out, "%.15g,%.6f,%.6f,%.5f,", row->time_s, bms_ekf_soc(ekf), bms_ekf_soc_sigma(ekf),
            ekf->bias_a * replay->shape.parallel);
    if (!isnan(predicted_v)) {
        fprintf(replay->out, "%.5f", predicted_v);
    }
    fprintf(replay->out, ",%.4f,%.4f,%d\n", replay->health.capacity, replay->health.resistance,
            ekf->wrong_model);
}

/* The next current covers this time too, so only a copy of the filter goes on without one. */
static void replay_blank(replay_t *replay, const log_row_t *row)
{
    bms_ekf_t ekf = replay->ekf;
    bms_ekf_predict(&ekf, (float)(row->time_s - replay->time_s), NAN, NAN);
    write_row(replay, &ekf, row, NAN);
    replay->blanks++;
}

static void replay_row(replay_t *replay, const log_row_t *row)
{
    bms_ekf_t *ekf = &replay->ekf;
    const double dt_s = replay->rows++ == 0 ? 0 : row->time_s - replay->time_s;
    const log_row_t cell = cell_row(row, replay->shape);
    const uint32_t restarts = ekf->counters.restarts;
    const bool was_wrong = ekf->wrong_model;
    replay->time_s = row->time_s;
    double predicted_v = NAN;
    if (bms_ekf_step(ekf, (float)dt_s, (float)cell.current_a, (float)cell.voltage_v,
                     (float)cell.temperature_c) == BMS_OK) {
        predicted_v = (cell.voltage_v - ekf->innovation_v) * replay->shape.series;
        replay->squared_error += (double)ekf->innovation_v * ekf->innovation_v;
        replay->compared++;
        /* The filter learns its way round much, so the model's own drop must be possible as well. */
        const double drop_v = ekf->point.r0_ohm / ekf->resistance_scale * cell.current_a;
        replay->missed += fabsf(ekf->innovation_v) > FOREIGN_SHARE * cell.voltage_v ||
                          fabs(drop_v) > IMPOSSIBLE_SHARE * cell.voltage_v;
    }
    if (bms_health_step(&replay->health, ekf, (float)dt_s, (float)cell.current_a,
                        isnan(predicted_v) ? NAN : (float)cell.voltage_v)) {
        bms_health_apply(&replay->health, ekf);
    }
    replay->wrong += ekf->wrong_model;
    if (ekf->wrong_model && !was_wrong) {
        report_event(replay->report, row->time_s, EVENT_WARNING,
                     "The cell does not behave as its model; from here the SOC is mostly counted");
    }
    if (isnan(replay->first_soc) && ekf->started) {
        replay->first_soc = replay->counted_soc = bms_ekf_soc(ekf);
    } else if (!isnan(cell.current_a)) {
        replay->counted_soc += cell.current_a * dt_s / (3600.0 * replay->config.model->capacity_ah);
    }
    if (ekf->counters.restarts != restarts) {
        report_event(replay->report, row->time_s, EVENT_WARNING,
                     "The voltage ruled the estimate out; the filter started again from it");
    }
    write_row(replay, ekf, row, predicted_v);
    draw_row(replay, row, predicted_v);
}

static void summarise(const replay_t *replay, const arguments_t *arguments)
{
    const bms_ekf_t *ekf = &replay->ekf;
    const bms_ekf_counters_t *counters = &ekf->counters;
    const size_t rows = replay->rows + replay->blanks;
    const double soc = bms_ekf_soc(ekf);
    const double sigma = bms_ekf_soc_sigma(ekf);
    const double error_v = sqrt(replay->squared_error / (double)replay->compared);
    const double bias_a = ekf->bias_a * replay->shape.parallel;
    const struct {
        const char *key, *label;
        uint32_t count;
    } counts[] = {{"no_reading", "Rows with only a time", (uint32_t)replay->blanks},
                  {"no_current", "Rows without a current", counters->no_current},
                  {"no_voltage", "Rows without a voltage", counters->no_voltage},
                  {"frozen", "Frozen voltages", counters->frozen},
                  {"outliers", "Outlying voltages", counters->outliers},
                  {"restarts", "Restarts", counters->restarts},
                  {"wrong_model", "Rows where the model was found wrong", (uint32_t)replay->wrong}};
    report_fact(replay->report, "Final SOC", "%.1f ± %.1f %%", 100 * soc, 100 * sigma);
    report_fact(replay->report, "Voltage error of a cell", "%.1f mV RMS", 1000 * error_v);
    cJSON *result = cJSON_CreateObject();
    cJSON_AddNumberToObject(result, "rows", (double)rows);
    json_add_number(result, "first_soc", replay->first_soc, 6);
    json_add_number(result, "soc", soc, 6);
    json_add_number(result, "soc_sigma", sigma, 4);
    json_add_number(result, "bias_A", bias_a, 4);
    json_add_number(result, "voltage_rmse_V", error_v, 4);
    json_add_number(result, "capacity", replay->health.capacity, 4);
    json_add_number(result, "capacity_sigma", bms_health_capacity_sigma(&replay->health), 2);
    json_add_number(result, "resistance", replay->health.resistance, 4);
    cJSON_AddBoolToObject(result, "rough_model", ekf->rough);
    const bool prints_text = !arguments->json && replay->out != stdout;
    if (prints_text) {
        printf("%zu rows: SOC from %.1f %% to %.1f %% (sigma %.1f)\n", rows, 100 * replay->first_soc,
               100 * soc, 100 * sigma);
        printf("Current sensor offset: %.3f A\nVoltage error of a cell: %.1f mV RMS\n", bias_a,
               1000 * error_v);
        printf("Capacity: %.1f %% of the model's (sigma %.1f)\nResistance: %.0f %% of the model's\n",
               100.0 * replay->health.capacity, 100.0 * bms_health_capacity_sigma(&replay->health),
               100.0 * replay->health.resistance);
    }
    for (size_t i = 0; i < COUNT(counts); i++) {
        cJSON_AddNumberToObject(result, counts[i].key, counts[i].count);
        if (counts[i].count != 0) {
            report_fact(replay->report, counts[i].label, "%u", counts[i].count);
        }
        if (counts[i].count != 0 && prints_text) {
            printf("%s: %u\n", counts[i].label, counts[i].count);
        }
    }
    if (arguments->json) {
        json_print(result);
    } else {
        cJSON_Delete(result);
    }
}

static void weigh_voltage(replay_t *replay, const log_row_t *row)
{
    const bms_model_t *model = replay->config.model;
    const double cell_v = cell_row(row, replay->shape).voltage_v;
    if (!(cell_v > 0)) {
        return;
    }
    replay->voltages++;
    if (cell_v > (1 + FOREIGN_SHARE) * bms_model_ocv_v(model, 1, NAN) ||
        cell_v < (1 - FOREIGN_SHARE) * bms_model_ocv_v(model, 0, NAN)) {
        replay->foreign++;
        replay->foreign_sum_v += cell_v;
    }
}

static bool check_suits_model(const replay_t *replay, const char *path)
{
    if (2 * replay->foreign > replay->voltages) {
        return fail(path, 0,
                    "%zu of %zu voltages do not suit the model: they give about %.4g V a cell with %g in "
                    "series, and the model's cell has %.3g V; for a pack, give --series and --parallel",
                    replay->foreign, replay->voltages, replay->foreign_sum_v / (double)replay->foreign,
                    replay->shape.series, bms_model_ocv_v(replay->config.model, 0.5F, NAN));
    }
    if (2 * replay->missed > replay->compared) {
        return fail(
            path, 0,
            "the model misses %zu of %zu voltages, by %.3g V RMS a cell; its cell has %.4g Ah, so for a pack "
            "check --series and --parallel, or fit a model to this cell",
            replay->missed, replay->compared, sqrt(replay->squared_error / (double)replay->compared),
            replay->config.model->capacity_ah);
    }
    return replay->compared > 0 ||
           fail(path, 0,
                "no row has a current and a voltage that suit the model; check the units, --series "
                "and --parallel");
}

static bool play(replay_t *replay, log_t *log)
{
    const log_summary_t *summary = log_summary(log);
    if (replay->out != NULL) {
        fputs("time_s,soc,soc_sigma,bias_A,predicted_V,capacity,resistance,wrong_model\n", replay->out);
    }
    for (log_row_t row; log_next(log, &row);) {
        if (row.is_blank) {
            replay_blank(replay, &row);
            continue;
        }
        replay_row(replay, &row);
        weigh_voltage(replay, &row);
        progress_show("Replaying", (double)replay->rows / (double)summary->rows);
    }
    progress_end();
    return check_suits_model(replay, summary->path);
}

static bool replay_log(replay_t *replay, const arguments_t *arguments)
{
    const char *out_path = option_text(arguments, "--output");
    const char *report_path = option_text(arguments, "--report");
    log_t *log =
        log_open(operand(arguments, 0), arguments, LOG_NEEDS_CURRENT | LOG_NEEDS_VOLTAGE | LOG_NEEDS_BLANKS);
    FILE *page = NULL;
    bool done = log != NULL && (out_path == NULL || (replay->out = output_open(out_path)) != NULL) &&
                (report_path == NULL || (page = output_open(report_path)) != NULL);
    if (done) {
        replay->shape = pack_shape(arguments, log_summary(log));
        replay->report = page != NULL ? report_new("State of charge") : NULL;
        report_fact(replay->report, "Log", "%s", operand(arguments, 0));
        report_fact(replay->report, "Model", "%s", option_text(arguments, "--model"));
        replay->curves = add_curves(replay->report, log_summary(log)->cell_count);
        done = play(replay, log);
    }
    done = log_close(log) && done;
    if (done) {
        summarise(replay, arguments);
        report_write(replay->report, page);
    }
    free(replay->curves.cells);
    report_free(replay->report);
    return done;
}

static bool run(const arguments_t *arguments)
{
    static const char *const kinds[] = {[BMS_EKF_FULL] = "full", [BMS_EKF_PLAIN] = "plain", NULL};
    const double soc0 = option_number(arguments, "--soc0", 0, 1, NAN);
    const double sigma = option_number(arguments, "--soc0-sigma", 0, 1, GUESS_SIGMA);
    const char *out_path = option_text(arguments, "--output");
    if (isnan(soc0) && option_text(arguments, "--soc0-sigma") != NULL) {
        usage_error("--soc0-sigma needs --soc0");
    }
    if (arguments->json && out_path != NULL && strcmp(out_path, "-") == 0) {
        usage_error("--json and -o - both want standard output");
    }
    pack_shape(arguments, NULL);
    replay_t replay = {.first_soc = NAN, .counted_soc = NAN};
    replay.config.kind = (bms_ekf_kind_t)option_choice(arguments, "--filter", kinds, BMS_EKF_FULL);
    model_file_t file;
    if (!model_file_load(&file, option_text(arguments, "--model"))) {
        return false;
    }
    replay.config.model = &file.model;
    bms_ekf_init(&replay.ekf, &replay.config, NULL); /* the model has been checked */
    bms_health_init(&replay.health);
    if (!isnan(soc0)) {
        bms_ekf_set_soc(&replay.ekf, (float)soc0, (float)sigma);
    }
    const bool done = replay_log(&replay, arguments);
    model_file_free(&file);
    return done;
}

const command_t command_replay = {
    .name = "replay",
    .summary = "Estimate the state of charge along a log",
    .usage = "LOG --model MODEL [--soc0 X] [-o OUT.csv] [OPTION]...",
    .description = "Runs the library's own filter over a log of current and voltage, as firmware would: the "
                   "estimate for a row uses no later row. The output has a row for each row of the log, with "
                   "time_s, soc, soc_sigma, bias_A, predicted_V, capacity, resistance and wrong_model. SOC "
                   "is from 0 to 1; capacity and resistance are multiples of the model's.",
    .notes = "A row with only a time gets the last estimate with a growing sigma. A log is refused if most "
             "of its voltages are over 25 % from the model's, as those of a pack without --series are.\n"
             "JSON: rows and first_soc; the last soc, soc_sigma, bias_A, capacity, capacity_sigma and "
             "resistance; voltage_rmse_V; and what was amiss: rough_model, wrong_model, no_reading, "
             "no_current, no_voltage, frozen, outliers and restarts.",
    .example = "bmstool replay drive.csv --model cell.ini -o soc.csv\n"
               "bmstool replay ride.xlsx --model cell.ini --series 84 --parallel 2 --report ride.html",
    .options =
        (const option_t[]){
            {.name = "--model",
             .value = "MODEL",
             .help = "a model file, or pan18650pf, samsung30t, lgm50 or dmegc18650",
             .required = true},
            {.name = "--output", .alias = "-o", .value = "FILE", .help = "write the estimates as CSV"},
            {.name = "--soc0",
             .value = "X",
             .help = "a guess of the first SOC; without it, the voltage decides"},
            {.name = "--soc0-sigma", .value = "X", .help = "how good that guess is (default 0.01)"},
            {.name = "--filter",
             .value = "KIND",
             .help = "the filter: full (the default), or plain for two states"},
            PACK_SHAPE_OPTIONS(false),
            {.name = "--report", .value = "FILE", .help = "write an HTML page with plots"},
            {0}},
    .reader_options = log_options,
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
