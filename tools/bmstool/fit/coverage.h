/* Where on its grid a model rests on measurements, and how well it matches them there. */
#ifndef BMSTOOL_FIT_COVERAGE_H
#define BMSTOOL_FIT_COVERAGE_H

#include "fit/draft.h"

/* Fills in the draft's `error_scale` from the errors in the samples: larger where the model misses the
 * logs, and larger again where there are none. */
void coverage_set_error_scale(draft_t *draft, const samples_t *data, const survey_t *survey);

/* A range of SOC that no log visited, near one temperature. */
typedef struct {
    double temperature_c, soc_min, soc_max;
} gap_t;

/* Returns how many gaps the rows within the logs' temperatures have. Release `*gaps` with free(). */
size_t coverage_find_gaps(const draft_t *draft, const samples_t *data, gap_t **gaps);

#endif
