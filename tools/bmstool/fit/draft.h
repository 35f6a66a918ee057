/* A model while it is being fitted: its grid, its tables, and how it follows a log. */
#ifndef BMSTOOL_FIT_DRAFT_H
#define BMSTOOL_FIT_DRAFT_H

#include "fit/survey.h"

#define DRAFT_COLUMNS 25 /* breakpoints of SOC */
#define DRAFT_MAX_ROWS 9 /* of temperature */
#define DRAFT_MAX_NODES (DRAFT_COLUMNS * DRAFT_MAX_ROWS)

/* The tables in which the voltage is linear. */
typedef enum { TABLE_OCV, TABLE_R0, TABLE_R1, TABLE_R2, TABLE_HYSTERESIS, TABLE_COUNT } table_id_t;

/* `model` points into the rest, so a draft cannot be copied. */
typedef struct {
    bms_model_t model;
    float temperature_c[DRAFT_MAX_ROWS];
    float tables[TABLE_COUNT][DRAFT_MAX_NODES];
    float error_scale[DRAFT_MAX_NODES];
} draft_t;

/* The four nodes around a point of the grid, with their shares in it. */
typedef struct {
    size_t count;
    size_t node[4];
    double share[4];
} corners_t;

/* Lays the grid out, with rows about `row_step_c` apart. Release with free(). */
draft_t *draft_new(const survey_t *survey, double capacity_ah, double row_step_c, bool has_cold_row);

size_t draft_nodes(const draft_t *draft);
corners_t draft_corners(const draft_t *draft, const sample_t *sample);

/* Runs the model along every log from rest, with the true SOC, and fills in `error_v` and `drop_v`. */
void draft_simulate(const draft_t *draft, const samples_t *data);

/* The hysteresis state after `sample`, given the one before it. */
double draft_hysteresis(const draft_t *draft, const fit_log_t *log, const sample_t *sample, double before);

/* Keeps that many significant digits of a value that is not negative. */
float draft_rounded(double value, int digits);

#endif
