/* What is believed of a cell's tables before the logs are seen: they are smooth, and resistance follows the
 * temperature by one law. This keeps noise out of the tables and fills in what the logs did not cover. */
#ifndef BMSTOOL_FIT_PRIORS_H
#define BMSTOOL_FIT_PRIORS_H

#include "fit/draft.h"
#include "fit/least_squares.h"

/* The unknowns are the draft's tables, one after another. `datasheet` may be NULL. */
void priors_add(least_squares_t *problem, const draft_t *draft, const survey_t *survey,
                const bms_model_t *datasheet);

#endif
