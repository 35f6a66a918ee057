/* The filter alone. */
#include "bms/ekf.h"

#include "firmware.h"

bms_status_t image_start(const void *hal, const char **refused, bms_ekf_kind_t kind);
bms_status_t image_step(const sample_t *sample);
int32_t soc_ppm(void);

static bms_ekf_t ekf;

bms_status_t image_start(const void *hal, const char **refused, bms_ekf_kind_t kind)
{
    static bms_model_t model;
    static bms_ekf_config_t config = {.model = &model};
    (void)hal;
    model = kind == BMS_EKF_PLAIN ? model_1rc() : bms_model_pan18650pf;
    config.kind = kind;
    return bms_ekf_init(&ekf, &config, refused);
}

bms_status_t image_step(const sample_t *sample)
{
    return bms_ekf_step(&ekf, sample->dt_s, sample->current_a, sample->voltage_v, sample->temperature_c);
}

int32_t soc_ppm(void)
{
    return (int32_t)(1e6F * bms_ekf_soc(&ekf));
}
