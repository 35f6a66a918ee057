#include "derived.h"

#define LEAST_REACH 0.005F

float bms_table_ocv_v(const bms_ekf_t *ekf, float soc)
{
    return bms_model_ocv_v(ekf->config->model, soc, ekf->temperature_c);
}

soc_reading_t bms_read_soc(const bms_ekf_t *ekf, float expected_soc, float ocv_v)
{
    const float error = bms_model_soc_at_ocv(ekf->config->model, ocv_v, ekf->temperature_c) - expected_soc;
    const float middle = expected_soc + 0.5F * error;
    const float reach = 0.5F * fabsf(error) + LEAST_REACH;
    const float rise_v = bms_table_ocv_v(ekf, middle + reach) - bms_table_ocv_v(ekf, middle - reach);
    return (soc_reading_t){error, rise_v / (reach + reach)};
}

float bms_soc_per_as(const bms_ekf_t *ekf)
{
    return 1.0F / (3600.0F * ekf->config->model->capacity_ah * ekf->capacity_scale);
}

float bms_clamp(float value, float low, float high)
{
    return clamp(value, low, high);
}

float bms_clamp_share(float value)
{
    return clamp(value, 0.0F, 1.0F);
}

uint16_t bms_to_cpct(float share)
{
    return (uint16_t)(share * 1e4F + 0.5F);
}
