/* The [cells] section: one model that is both the simulator's truth and what the estimator believes. */
#ifndef BMSTOOL_CELL_TYPE_H
#define BMSTOOL_CELL_TYPE_H

#include "model/model_file.h"
#include "sim/system.h"

enum { GENERIC_POINTS = 51, CURVE_MAX_ROWS = 201 };

/* It points into itself, so it must not move. */
typedef struct {
    model_file_t file;
    bms_sim_cells_config_t group; /* of `parallel` cells; lacks the count, the SOC and the spreads */
    uint8_t parallel;
    const bms_sim_t *sim; /* set it once there is one, or the cells have no hysteresis */
    double hysteresis;    /* from -1 after a discharge to 1 after a charge */
    uint64_t hysteresis_us;
    bms_sim_point_t curve[CURVE_MAX_ROWS];
    float soc[GENERIC_POINTS];
    float ocv_v[GENERIC_POINTS];
} cell_type_t;

/* Fills in a zeroed `type`. False after a message. */
bool cell_type_read(const job_t *job, cell_type_t *type);
void cell_type_free(cell_type_t *type);

#endif
