/* A Kalman filter of one cell's two differences from the mean cell. */
#ifndef BMS_CELL_FILTER_H
#define BMS_CELL_FILTER_H

#include "bms/cell_soc.h"

#include "../derived.h"

#define FIRST_SOC_SIGMA 0.05F
#define MIN_CELL_RESISTANCE (-0.5F)
#define MAX_CELL_RESISTANCE 3.0F

/* Below this drop, a channel's offset of a millivolt or two would pass for a large resistance. */
#define LEAST_DROP_V 0.02F

/* On a flatter curve a channel's offset, which no averaging removes, would pass for points of SOC. */
#define LEAST_SLOPE_V 0.25F

/* What all cells of a step share. */
typedef struct {
    const bms_ekf_t *ekf;
    float soc;
    float drop_v;
    float offset_v;  /* the mean cell's voltage above its table and its drop */
    float voltage_v; /* the mean cell's, as measured */
    float ocv_v;     /* that less its polarisation, with the model's error left in */
    float error_var; /* of a cell's voltage, once that offset is taken off */
    float dt_s;      /* between two corrections of a cell */
    float moved;     /* the SOC that the current moves in 1 s, as a magnitude */
} mean_cell_t;

static inline float ocv_shown_v(const mean_cell_t *mean, float resistance, float voltage_v)
{
    return voltage_v - mean->offset_v - mean->drop_v * (1.0F + resistance);
}

/* Keeps the differences, but is as unsure of them as at the start. */
void bms_cell_filter_doubt(bms_cell_difference_t *cell);

void bms_cell_filter_step(bms_cell_difference_t *cell, const mean_cell_t *mean, float voltage_v);

#endif
