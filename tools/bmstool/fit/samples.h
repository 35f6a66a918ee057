/* The logs of a fit, as samples of one cell with their true state of charge. */
#ifndef BMSTOOL_FIT_SAMPLES_H
#define BMSTOOL_FIT_SAMPLES_H

#include "cli/command.h"

typedef struct {
    float dt_s;      /* since the sample before; 0 for a log's first */
    float current_a; /* over that time */
    float voltage_v; /* NaN if the row has none */
    float temperature_c;
    float soc;
    float error_v; /* measured less modelled, from the last simulation */
    float drop_v;  /* across the model's resistances, likewise */
} sample_t;

typedef struct {
    const char *path;
    sample_t *samples;
    size_t count;
} fit_log_t;

typedef struct {
    fit_log_t *logs;
    size_t log_count, sample_count;
    double capacity_ah;
} samples_t;

/* NOLINTBEGIN(bugprone-macro-parentheses): the first argument is the name that is declared */
#define EACH_LOG(log, data) \
    for (const fit_log_t *log = (data)->logs; (size_t)((log) - (data)->logs) < (data)->log_count; (log)++)
#define EACH_SAMPLE(sample, log) \
    for (sample_t *sample = (log)->samples; (sample) < (log)->samples + (log)->count; (sample)++)
/* NOLINTEND(bugprone-macro-parentheses) */

/* Reads every operand. False after a message; free the result either way. */
bool samples_load(samples_t *data, const arguments_t *arguments, double capacity_ah);
void samples_free(samples_t *data);

/* The time that a sample stands for in a mean: 0 without a voltage, and bounded, since one reading after a
 * long pause says no more than a few. */
double sample_weight_s(const sample_t *sample);

/* The first sample at least half a second later, or NULL. In a fast log, a change of load takes many rows. */
const sample_t *sample_later(const fit_log_t *log, const sample_t *sample);

double log_mean_voltage_v(const fit_log_t *log);

#endif
