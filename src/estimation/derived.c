#include "derived.h"

#define LEAST_REACH 0.005F

float bms_table_ocv_v(const bms_ekf_t *ekf, float soc)
{
    return bms_slice_ocv_v(&ekf->slice, soc);
}

float bms_table_soc(const bms_ekf_t *ekf, float ocv_v)
{
    return bms_slice_soc_at_ocv(&ekf->slice, ocv_v);
}

soc_reading_t bms_read_soc(const bms_ekf_t *ekf, float expected_soc, float ocv_v)
{
    const float error = bms_table_soc(ekf, ocv_v) - expected_soc;
    const float middle = expected_soc + 0.5F * error;
    const float reach = 0.5F * fabsf(error) + LEAST_REACH;
    const float rise_v = bms_table_ocv_v(ekf, middle + reach) - bms_table_ocv_v(ekf, middle - reach);
    return (soc_reading_t){error, rise_v / (reach + reach)};
}
