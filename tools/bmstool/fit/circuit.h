/* Fitting the equivalent circuit: a search over its few non-linear constants, around the linear tables. */
#ifndef BMSTOOL_FIT_CIRCUIT_H
#define BMSTOOL_FIT_CIRCUIT_H

#include "fit/draft.h"

/* Leaves the result's errors in the samples. `datasheet` may be NULL. NULL after a message. */
draft_t *circuit_fit(const samples_t *data, const survey_t *survey, const bms_model_t *datasheet);

#endif
