#include "fit/samples.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "model/cell_log.h"

#define MAX_WEIGHT_S 3.0
#define LATER_S 0.5
#define SOC_SLACK 0.1      /* a rated capacity may be this far from the measured one */
#define SAME_VOLTAGE 0.005 /* as a share */
#define OFF_THE_PLATEAU \
    0.96 /* a full cell's voltage tells its SOC only if the mean is below this share of it */
#define MAX_CELL_V 2000.0
#define MAX_TEMPERATURE_C 150.0
#define MAX_CURRENT_C 200.0

/* What the options say about one log. */
typedef struct {
    double soc0, temperature_c;
    pack_shape_t shape;
} conditions_t;

/* The options that hold for the operand `items[index]`: those before it, and those after the last log. */
static arguments_t options_for(const arguments_t *arguments, size_t index)
{
    size_t tail = arguments->count;
    while (!argument_is(&arguments->items[tail - 1], NULL)) {
        tail--;
    }
    const size_t trailing = arguments->count - tail;
    arguments_t options = {.items = allocate(arguments->count, sizeof(argument_t)),
                           .count = trailing + index};
    memcpy(options.items, arguments->items + tail, trailing * sizeof(argument_t));
    memcpy(options.items + trailing, arguments->items, index * sizeof(argument_t));
    return options;
}

static conditions_t conditions_of(const arguments_t *arguments, size_t index, const log_summary_t *summary)
{
    arguments_t options = options_for(arguments, index);
    const conditions_t conditions = {.soc0 = option_number(&options, "--soc0", 0, 1, 1),
                                     .temperature_c = option_number(&options, "--temperature", -100, 150, 25),
                                     .shape = pack_shape(&options, summary)};
    free(options.items);
    return conditions;
}

/* Follows a log's charge: by the cycler's own counter where there is one, since that sees between rows. */
typedef struct {
    double time_s, soc, counter_ah;
    sample_t sample;
} tracker_t;

static sample_t next_sample(tracker_t *tracker, const log_row_t *cell, double capacity_ah)
{
    sample_t *sample = &tracker->sample;
    const double dt_s = fmin(cell->time_s - tracker->time_s, 1e9);
    const bool has_current = fabs(cell->current_a) <= MAX_CURRENT_C * capacity_ah;
    const bool has_voltage = cell->voltage_v > 0.01 && cell->voltage_v < MAX_CELL_V;
    sample->dt_s = (float)dt_s;
    sample->current_a = has_current ? (float)cell->current_a : sample->current_a;
    sample->voltage_v = has_current && has_voltage ? (float)cell->voltage_v : NAN;
    if (fabs(cell->temperature_c) <= MAX_TEMPERATURE_C) {
        sample->temperature_c = (float)cell->temperature_c;
    }
    const double counted_ah = cell->ah - tracker->counter_ah;
    const double moved_ah = isnan(counted_ah) ? sample->current_a * dt_s / 3600 : counted_ah;
    tracker->counter_ah = isnan(cell->ah) ? tracker->counter_ah + moved_ah : cell->ah;
    tracker->soc += moved_ah / capacity_ah;
    tracker->time_s = cell->time_s;
    sample->soc = (float)fmax(-1, fmin(tracker->soc, 2));
    return *sample;
}

static bool read_samples(fit_log_t *log, log_t *file, const conditions_t *conditions, double capacity_ah)
{
    const log_summary_t *summary = log_summary(file);
    tracker_t tracker = {.time_s = summary->start_s,
                         .soc = conditions->soc0,
                         .counter_ah = NAN,
                         .sample.temperature_c = (float)conditions->temperature_c};
    log->samples = allocate(summary->rows, sizeof *log->samples);
    double weight_s = 0;
    for (log_row_t row; log->count < summary->rows && log_next(file, &row);) {
        const log_row_t cell = cell_row(&row, conditions->shape);
        log->samples[log->count] = next_sample(&tracker, &cell, capacity_ah);
        weight_s += sample_weight_s(&log->samples[log->count++]);
        if (fabs(tracker.soc - 0.5) > 0.5 + SOC_SLACK) {
            return fail(log->path, row.line,
                        "from %.0f %% the SOC reaches %.0f %% here, and the log moves %.4g Ah in all; check "
                        "--capacity-ah, --parallel, and the --soc0 before this log",
                        100 * conditions->soc0, 100 * tracker.soc, summary->net_ah);
        }
    }
    return weight_s > 0 || fail(log->path, 0,
                                "no row after the first has a voltage and a current that a cell of %g Ah "
                                "can have; check the units and --capacity-ah",
                                capacity_ah);
}

/* A slow cycle that ends at the voltage of the full cell that it began with has put back what it took out.
 * If the counter says otherwise it is wrong, and the gap between the two curves would pass for hysteresis. */
static void close_cycle(const fit_log_t *log)
{
    const sample_t *first = log->samples;
    const sample_t *last = &log->samples[log->count - 1];
    sample_t *emptiest = log->samples;
    EACH_SAMPLE (sample, log) {
        emptiest = sample->soc < emptiest->soc ? sample : emptiest;
    }
    const float charged = last->soc - emptiest->soc;
    const float missing = first->soc - last->soc;
    const bool is_full_again = first->soc >= 0.95F && first->current_a == 0 && last->current_a == 0 &&
                               fabs(last->voltage_v / first->voltage_v - 1) < SAME_VOLTAGE &&
                               log_mean_voltage_v(log) < OFF_THE_PLATEAU * first->voltage_v;
    if (!is_full_again || charged < 0.5F || fabsf(missing) < 0.02F || fabsf(missing) > 0.2F) {
        return;
    }
    warn_at(log->path, 0,
            "the cell ends full again, but the count ends at %.0f %%; its charge is scaled to fit",
            100.0 * last->soc);
    for (sample_t *sample = emptiest + 1; sample <= last; sample++) {
        sample->soc += missing * (sample->soc - emptiest->soc) / charged;
    }
}

bool samples_load(samples_t *data, const arguments_t *arguments, double capacity_ah)
{
    *data = (samples_t){.logs = allocate(arguments->count, sizeof *data->logs), .capacity_ah = capacity_ah};
    for (size_t i = 0; i < arguments->count; i++) {
        if (!argument_is(&arguments->items[i], NULL)) {
            continue;
        }
        fit_log_t *log = &data->logs[data->log_count++];
        log->path = arguments->items[i].text;
        progress_show("Reading the logs", (double)i / (double)arguments->count);
        log_t *file = log_open(log->path, arguments, LOG_NEEDS_CURRENT | LOG_NEEDS_VOLTAGE);
        if (file == NULL) {
            return false;
        }
        const conditions_t conditions = conditions_of(arguments, i, log_summary(file));
        const bool is_read = read_samples(log, file, &conditions, capacity_ah);
        if (!log_close(file) || !is_read) {
            return false;
        }
        close_cycle(log);
        data->sample_count += log->count;
    }
    return true;
}

void samples_free(samples_t *data)
{
    for (size_t i = 0; i < data->log_count; i++) {
        free(data->logs[i].samples);
    }
    free(data->logs);
    *data = (samples_t){0};
}

double sample_weight_s(const sample_t *sample)
{
    if (isnan(sample->voltage_v)) {
        return 0;
    }
    return sample->dt_s < MAX_WEIGHT_S ? sample->dt_s : MAX_WEIGHT_S;
}

const sample_t *sample_later(const fit_log_t *log, const sample_t *sample)
{
    double later_s = 0;
    while (++sample < log->samples + log->count) {
        later_s += sample->dt_s;
        if (later_s >= LATER_S) {
            return sample;
        }
    }
    return NULL;
}

double log_mean_voltage_v(const fit_log_t *log)
{
    double sum = 0;
    double weight = 0;
    EACH_SAMPLE (sample, log) {
        if (!isnan(sample->voltage_v)) {
            sum += sample_weight_s(sample) * sample->voltage_v;
            weight += sample_weight_s(sample);
        }
    }
    return sum / weight;
}
