/* bmstool fit: a cell model from test logs, a datasheet or a finished table. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "bms/ekf.h"

#include "cli/command.h"
#include "cli/memory.h"
#include "cli/output.h"
#include "cli/symbol.h"
#include "fit/circuit.h"
#include "fit/import.h"
#include "fit/noise.h"
#include "fit/outcome.h"
#include "fit/unseen.h"
#include "model/generic.h"

/* The median error of a log, for a usual cell. A good fit has less than 0.02 V. */
#define POOR_FIT_V 0.06
#define NO_FIT_V 0.15

#define MAX_CELL_V 5.0
#define OFFSET_WALK_SHARE 0.01F /* of a stated offset */

enum { OUT_MODEL, OUT_C, OUT_PAGE, OUTPUTS };
static const char *const output_options[OUTPUTS] = {"--output", "--export-c", "--report"};

typedef struct {
    const arguments_t *arguments;
    double capacity_ah;
    FILE *outputs[OUTPUTS];
} job_t;

static const char *text_or(const arguments_t *arguments, const char *option, const char *fallback)
{
    const char *text = option_text(arguments, option);
    return text != NULL ? text : fallback;
}

static void warn_if_pack(const arguments_t *arguments, const bms_model_t *model)
{
    const double ocv_v = bms_model_ocv_v(model, 0.5F, NAN);
    if (ocv_v > MAX_CELL_V && option_text(arguments, "--series") == NULL &&
        option_text(arguments, "--model") == NULL) {
        warn_at(option_text(arguments, "--import"), 0,
                "the model's cell has %.4g V, as a whole pack does; give --series and --parallel for a model "
                "of one cell, or --series 1 to keep it whole",
                ocv_v);
    }
}

static void deliver(const job_t *job, const outcome_t *outcome, const model_file_t *source)
{
    const arguments_t *arguments = job->arguments;
    model_file_t file = {.model = *outcome->model,
                         .name = copy_text(text_or(arguments, "--name", source->name ? source->name : "")),
                         .credit =
                             copy_text(text_or(arguments, "--credit", source->credit ? source->credit : ""))};
    warn_if_pack(arguments, outcome->model);
    if (job->outputs[OUT_MODEL] != NULL) {
        model_file_write(&file, job->outputs[OUT_MODEL]);
    }
    if (job->outputs[OUT_C] != NULL) {
        model_file_export(&file, text_or(arguments, "--symbol", "cell_model"), job->outputs[OUT_C]);
    }
    if (job->outputs[OUT_PAGE] != NULL) {
        outcome_write_page(outcome, job->outputs[OUT_PAGE]);
    }
    if (job->outputs[OUT_MODEL] != stdout && job->outputs[OUT_C] != stdout &&
        job->outputs[OUT_PAGE] != stdout) {
        outcome_print(outcome, arguments->json);
    }
    model_file_free(&file);
}

/* A log that the model cannot follow was started at another SOC than stated, or is of another cell. */
static bool check_errors(const samples_t *data, const survey_t *survey)
{
    static const char advice[] = "check the --soc0 before each log, and that all are of one kind of cell";
    const fit_log_t *worst = data->logs;
    double worst_v = 0;
    EACH_LOG (log, data) {
        const double median_v = outcome_error(log, 1).median_v;
        worst = median_v > worst_v ? log : worst;
        worst_v = fmax(worst_v, median_v);
    }
    if (worst_v > NO_FIT_V * survey->cells) {
        return fail(worst->path, 0, "the best model misses it by %.0f mV; %s", 1000 * worst_v, advice);
    }
    if (worst_v > POOR_FIT_V * survey->cells) {
        warn_at(worst->path, 0, "the model misses it by %.0f mV; %s", 1000 * worst_v, advice);
    }
    return true;
}

static bool check_ocv(const bms_model_t *model, const survey_t *survey, const bms_model_t *datasheet)
{
    const char *refused = "";
    if (bms_model_check(model, &refused) != BMS_OK) {
        return fail(NULL, 0, "the logs give a %s that no cell has; check their units", refused);
    }
    const float rise_v = bms_model_ocv_v(model, survey->range.soc_max, NAN) -
                         bms_model_ocv_v(model, survey->range.soc_min, NAN);
    return datasheet != NULL ||
           rise_v > 0.02 * survey->cells * (survey->range.soc_max - survey->range.soc_min) ||
           fail(NULL, 0, "the voltage does not rise with the charge; check the sign of the current");
}

static bool check_datasheet(const job_t *job, const survey_t *survey, const bms_model_t *datasheet)
{
    const double table_v = datasheet != NULL ? bms_model_ocv_v(datasheet, 0.5F, NAN) : NAN;
    const double logs_v = survey->cells * USUAL_CELL_V;
    return !(fabs(table_v / logs_v - 1) > 0.3) ||
           fail(option_text(job->arguments, "--ocv"), 0,
                "its OCV is about %.4g V, but a cell in the logs has %.4g V; check --series", table_v,
                logs_v);
}

static bool fit_samples(const job_t *job, const samples_t *data, const bms_model_t *datasheet)
{
    survey_t survey;
    if (!survey_logs(&survey, data, datasheet != NULL) || !check_datasheet(job, &survey, datasheet)) {
        return false;
    }
    draft_t *draft = circuit_fit(data, &survey, datasheet);
    const bool is_fitted =
        draft != NULL && check_errors(data, &survey) && check_ocv(&draft->model, &survey, datasheet);
    if (is_fitted) {
        gap_t *gaps;
        coverage_set_error_scale(draft, data, &survey);
        outcome_t outcome = {.model = &draft->model, .data = data};
        outcome.is_tuned = noise_tune(&draft->model, data, survey.cells);
        unseen_add_hysteresis(draft, data, &survey);
        outcome.gap_count = coverage_find_gaps(draft, data, &gaps);
        outcome.gaps = gaps;
        progress_end();
        deliver(job, &outcome, &(model_file_t){0});
        free(gaps);
    }
    free(draft);
    return is_fitted;
}

static bool fit_logs(const job_t *job)
{
    const char *ocv_path = option_text(job->arguments, "--ocv");
    model_file_t datasheet = {0};
    samples_t data = {0};
    const bool is_done = (ocv_path == NULL || import_table(&datasheet, ocv_path, NULL, (pack_shape_t){1, 1},
                                                           job->capacity_ah, false)) &&
                         samples_load(&data, job->arguments, job->capacity_ah) &&
                         fit_samples(job, &data, ocv_path != NULL ? &datasheet.model : NULL);
    samples_free(&data);
    model_file_free(&datasheet);
    return is_done;
}

/* --import and --model: a model that is already there, in other forms. */
static bool convert(const job_t *job)
{
    const arguments_t *arguments = job->arguments;
    const char *table = option_text(arguments, "--import");
    model_file_t file;
    const bool is_read = table != NULL ? import_table(&file, table, arguments, pack_shape(arguments, NULL),
                                                      job->capacity_ah, true)
                                       : model_file_load(&file, option_text(arguments, "--model"));
    if (is_read) {
        deliver(job, &(outcome_t){.model = &file.model, .data = &(samples_t){0}, .is_tuned = table == NULL},
                &file);
    }
    model_file_free(&file);
    return is_read;
}

/* The other settings stay the defaults, and so the model stays rough. */
static void state_offset(bms_model_t *model, float offset_c)
{
    if (offset_c > 0) {
        model->noise = bms_ekf_default_noise;
        model->noise.bias_c = offset_c;
        model->noise.bias_walk_c = OFFSET_WALK_SHARE * offset_c;
    }
}

/* --chemistry or --ocv without logs: a rough model from a datasheet. */
static bool describe(const job_t *job)
{
    const arguments_t *arguments = job->arguments;
    const char *ocv_path = option_text(arguments, "--ocv");
    const int chemistry = option_choice(arguments, "--chemistry", generic_chemistries, -1);
    const double r0_ohm = option_number(arguments, "--resistance-ohm", 1e-6, 1000, 0);
    const double offset_c = option_number(arguments, "--sensor-offset-c", 1e-6, 0.00099, 0);
    model_file_t curve = {0};
    model_file_t file = {0};
    const bool is_made =
        (ocv_path == NULL ||
         import_table(&curve, ocv_path, arguments, (pack_shape_t){1, 1}, job->capacity_ah, false)) &&
        generic_model_from_table(&file, chemistry >= 0 ? generic_chemistries[chemistry] : NULL,
                                 job->capacity_ah, r0_ohm, ocv_path != NULL ? &curve.model : NULL);
    if (is_made) {
        state_offset(&file.model, (float)offset_c);
        deliver(job, &(outcome_t){.model = &file.model, .data = &(samples_t){0}}, &file);
    }
    model_file_free(&file);
    model_file_free(&curve);
    return is_made;
}

static bool is_from_datasheet(const arguments_t *arguments)
{
    return option_text(arguments, "--chemistry") != NULL ||
           (option_text(arguments, "--ocv") != NULL && operand(arguments, 0) == NULL);
}

static void check_source(const arguments_t *arguments)
{
    const bool has_model = option_text(arguments, "--model") != NULL;
    const bool has_table = option_text(arguments, "--import") != NULL;
    if ((operand(arguments, 0) != NULL) + has_model + has_table + is_from_datasheet(arguments) != 1) {
        usage_error("give one of: logs, --chemistry or --ocv, --import, --model");
    }
    if (has_model == (option_text(arguments, "--capacity-ah") != NULL)) {
        usage_error(has_model ? "--model has its own capacity" : "--capacity-ah is required");
    }
    if (!is_from_datasheet(arguments) && (option_text(arguments, "--resistance-ohm") != NULL ||
                                          option_text(arguments, "--sensor-offset-c") != NULL)) {
        usage_error("--resistance-ohm and --sensor-offset-c go with --chemistry, or with --ocv and no logs");
    }
    if (is_from_datasheet(arguments) &&
        (option_text(arguments, "--series") != NULL || option_text(arguments, "--parallel") != NULL)) {
        usage_error("a datasheet describes one cell; give --series and --parallel to replay");
    }
}

static void check_usage(const arguments_t *arguments)
{
    const bool has_logs = operand(arguments, 0) != NULL;
    check_source(arguments);
    if (option_text(arguments, "--output") == NULL && option_text(arguments, "--export-c") == NULL) {
        usage_error("--output or --export-c is required");
    }
    (void)option_symbol(arguments, "--symbol", "cell_model");
    for (size_t i = arguments->count; i > 0 && !argument_is(&arguments->items[i - 1], NULL); i--) {
        if (argument_is(&arguments->items[i - 1], "--soc0") && (!has_logs || operand(arguments, 1) != NULL)) {
            usage_error("--soc0 holds for the logs after it, and none follows");
        }
    }
    size_t to_stdout = arguments->json;
    for (size_t i = 0; i < OUTPUTS; i++) {
        to_stdout += strcmp(text_or(arguments, output_options[i], ""), "-") == 0;
    }
    if (to_stdout > 1) {
        usage_error("only one result can go to standard output");
    }
}

static bool run(const arguments_t *arguments)
{
    check_usage(arguments);
    job_t job = {.arguments = arguments,
                 .capacity_ah = option_number(arguments, "--capacity-ah", 1e-3, 1e5, 0)};
    for (size_t i = 0; i < OUTPUTS; i++) {
        const char *path = option_text(arguments, output_options[i]);
        if (path != NULL && (job.outputs[i] = output_open(path)) == NULL) {
            return false;
        }
    }
    if (is_from_datasheet(arguments)) {
        return describe(&job);
    }
    return operand(arguments, 0) != NULL ? fit_logs(&job) : convert(&job);
}

const command_t command_fit = {
    .name = "fit",
    .summary = "Make a cell model from test logs or a datasheet",
    .usage = "--capacity-ah Q -o MODEL [OPTION]... [--soc0 X] LOG...",
    .description =
        "Fits the open-circuit voltage, R0, two RC pairs and hysteresis over SOC and temperature, and tunes "
        "the "
        "filter, from any mix of slow charges and discharges, pulse tests and drives. Each log must begin at "
        "rest, at a known SOC. --soc0, --series, --parallel and --temperature hold for the logs after them. "
        "With a single log, --soc0 may also follow it.\n"
        "Without logs, --chemistry or --ocv or both make a rough model, with which the filter mostly counts "
        "charge.\n"
        "A table has the columns soc and ocv_V, or charge_ocv_V and discharge_ocv_V; for --import also "
        "r0_ohm, "
        "and any of r1_ohm, tau1_s (or c1_F), r2_ohm, tau2_s and temperature_C.",
    .notes = "A log's SOC comes from --soc0 and its amp-hour column, or else from its current. The tables "
             "are solved by least squares, kept smooth and rising, with less weight for outliers and for "
             "heavy pulses in the cold. The filter is then run on the drives to choose its noise settings; "
             "without a drive it keeps cautious ones. Without a slow charge, an LFP model gets a usual "
             "hysteresis of 14 mV. Regions that no log covered are filled in and trusted less. If a cycle's "
             "count misses its full voltage by 2 to 20 points, the charge is scaled, with a warning.\n"
             "It refuses logs whose SOC leaves -10 to 110 % or spans under 20 %, that have no step of 0.06 "
             "C, whose voltage goes against the current, whose mean voltages differ by 1.6 times, or that "
             "the model misses by 150 mV a cell. Each message names the usual cause.\n"
             "JSON: capacity_Ah, the model's values at_half_charge, voltage_rmse_V, voltage_median_error_V, "
             "voltage_worst_error_V, noise_tuned, logs, and what they have covered and not_covered.",
    .example = "bmstool fit --chemistry lfp --capacity-ah 280 -o cell.ini\n"
               "bmstool fit --capacity-ah 3 -o cell.ini ocv.csv hppc.csv drive.csv --soc0 0 charge.csv\n"
               "bmstool fit --capacity-ah 32 --series 84 --parallel 2 --ocv cell.csv -o cell.ini ride.xlsx\n"
               "bmstool fit --model cell.ini --export-c cell_model.c",
    .options =
        (const option_t[]){
            {.name = "--capacity-ah", .value = "Q", .help = "the capacity of one cell, between SOC 0 and 1"},
            {.name = "--output", .alias = "-o", .value = "MODEL", .help = "write the model file"},
            {.name = "--soc0", .value = "X", .help = "the SOC at a log's start (default 1)", .repeats = true},
            PACK_SHAPE_OPTIONS(true),
            {.name = "--temperature",
             .value = "C",
             .help = "the temperature of logs that have none (default 25)",
             .repeats = true},
            {.name = "--chemistry", .value = "NAME", .help = "in place of logs: nmc, nca or lfp"},
            {.name = "--resistance-ohm",
             .value = "R",
             .help = "without logs: one cell's resistance to a short pulse at 25 °C"},
            {.name = "--sensor-offset-c",
             .value = "X",
             .help = "without logs: the current sensor's offset as a C-rate, if it is under 0.001"},
            {.name = "--ocv", .value = "TABLE", .help = "start from this OCV curve of one cell"},
            {.name = "--import", .value = "TABLE", .help = "take a finished table in place of logs"},
            {.name = "--model", .value = "MODEL", .help = "take a model file in place of logs"},
            {.name = "--export-c", .value = "FILE", .help = "write the model as C, for firmware"},
            {.name = "--symbol", .value = "NAME", .help = "its name there (default cell_model)"},
            {.name = "--name", .value = "TEXT", .help = "the cell's name, kept in the model"},
            {.name = "--credit", .value = "TEXT", .help = "whose measurements these are, kept in the model"},
            {.name = "--report", .value = "FILE", .help = "write an HTML page with plots"},
            {0}},
    .reader_options = log_options,
    .max_operands = ANY_NUMBER,
    .run = run,
};
