/* What a voltage says about a cell's SOC, apart from the filter's own opinion. */
#ifndef BMS_SOC_READING_H
#define BMS_SOC_READING_H

#include "bms/ekf.h"

#include "model_grid.h"

typedef struct {
    float error;   /* the SOC that the voltage shows, less the expected one */
    float slope_v; /* of the OCV between the two, which holds at a knee where a tangent would not */
} soc_reading_t;

soc_reading_t bms_read_soc(const bms_ekf_t *ekf, float expected_soc, float ocv_v);

/* The OCV table at the filter's temperature. */
float bms_table_ocv_v(const bms_ekf_t *ekf, float soc);

/* The SOC that 1 A moves in 1 s. */
static inline float soc_per_as(const bms_ekf_t *ekf)
{
    return 1.0F / (3600.0F * ekf->config->model->capacity_ah * ekf->capacity_scale);
}

/* For a share from 0 to 6.5. */
static inline uint16_t to_cpct(float share)
{
    return (uint16_t)(share * 1e4F + 0.5F);
}

#endif
