/* What became of a modular pack: the truth over all its segments, as figures and as plots. */
#ifndef BMSTOOL_MODULAR_OUTCOME_H
#define BMSTOOL_MODULAR_OUTCOME_H

#include "sim/modular/modular.h"

typedef struct outcome outcome_t;

outcome_t *outcome_new(const modular_t *pack);

/* Notes the pack's present state. */
void outcome_observe(outcome_t *outcome);

/* A guess at how far balancing has come, from 0 to 1: the share of the first spread that has gone. */
double outcome_progress(const outcome_t *outcome);

/* Adds the figures to the job's result, and frees `outcome`. */
void outcome_finish(outcome_t *outcome);

#endif
