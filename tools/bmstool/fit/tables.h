/* Fitting a draft's tables. With its time constants and hysteresis span fixed, the voltage is linear in them.
 */
#ifndef BMSTOOL_FIT_TABLES_H
#define BMSTOOL_FIT_TABLES_H

#include "fit/draft.h"
#include "fit/least_squares.h"

typedef struct {
    const samples_t *data;
    const survey_t *survey;
    const bms_model_t *datasheet; /* an OCV curve to start from, or NULL */
    double *weights;              /* of every sample, log after log */
} evidence_t;

/* Weighs each sample by how well a model can match it. With `by_errors`, those of the last simulation
 * make an outlier count for less. */
void tables_weigh(const evidence_t *evidence, bool by_errors);

/* The problem for tables_fit(), which may use it again and again. */
least_squares_t *tables_problem(const draft_t *draft, const survey_t *survey);

/* Fits to one sample in every `stride`, and simulates the logs with the result. */
bool tables_fit(draft_t *draft, least_squares_t *problem, const evidence_t *evidence, size_t stride);

#endif
