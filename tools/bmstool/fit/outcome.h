/* Telling the user what a fit came to: as text, as JSON and as a page. */
#ifndef BMSTOOL_FIT_OUTCOME_H
#define BMSTOOL_FIT_OUTCOME_H

#include <stdio.h>

#include "fit/coverage.h"

typedef struct {
    const bms_model_t *model;
    const samples_t *data; /* with the model's errors; no logs for an imported table */
    const gap_t *gaps;
    size_t gap_count;
    bool is_tuned; /* the filter's settings come from the logs */
} outcome_t;

typedef struct {
    double rms_v, median_v, worst_v;
} log_error_t;

/* Of the voltage. NaN if there are no logs. */
log_error_t outcome_error(const fit_log_t *logs, size_t count);

void outcome_print(const outcome_t *outcome, bool as_json);
void outcome_write_page(const outcome_t *outcome, FILE *out);

#endif
