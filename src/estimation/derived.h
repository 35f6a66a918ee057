/* What the modules on top of the filter share. */
#ifndef BMS_DERIVED_H
#define BMS_DERIVED_H

#include "bms/ekf.h"

#include "model/model_grid.h"

typedef struct {
    float error;   /* the SOC that the voltage shows, less the expected one */
    float slope_v; /* of the OCV between the two, which holds at a knee where a tangent would not */
} soc_reading_t;

/* What an OCV says about the SOC, apart from the filter's own opinion. */
soc_reading_t bms_read_soc(const bms_ekf_t *ekf, float expected_soc, float ocv_v);

/* The OCV table, either way round, at the temperature at which the filter last looked its model up. */
float bms_table_ocv_v(const bms_ekf_t *ekf, float soc);
float bms_table_soc(const bms_ekf_t *ekf, float ocv_v);

#endif
