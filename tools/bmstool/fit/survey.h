/* What the logs show before any model is fitted, and whether they can support one. */
#ifndef BMSTOOL_FIT_SURVEY_H
#define BMSTOOL_FIT_SURVEY_H

#include "bms/model.h"
#include "fit/samples.h"

#define USUAL_CELL_V 3.6

typedef struct {
    bms_model_range_t range;
    double cells;          /* the mean voltage over USUAL_CELL_V: what every setting in volts is scaled by */
    double resistance_ohm; /* from the steps of the current, at `temperature_c` */
    double temperature_c;  /* the mean of those steps */
    double resistance_per_c; /* its relative change for each degree; not above 0 */
    bool has_both_ways;      /* a long charge and a long discharge, which hysteresis needs */
} survey_t;

/* False, after a message with the reason, if no model can come of these logs. */
bool survey_logs(survey_t *survey, const samples_t *data, bool has_ocv_table);

/* The resistance to expect at a temperature. */
double survey_resistance_ohm(const survey_t *survey, double temperature_c);

#endif
