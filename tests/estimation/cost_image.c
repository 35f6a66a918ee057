/* The Cortex-M side of test_ekf_cost.c, which calls these functions by name. */
#include "bms/ekf.h"

bms_status_t begin(bms_ekf_kind_t kind);
bms_status_t step(void);
uint32_t soc_ppm(void);

static volatile float inputs[4];
static bms_model_t model;
static bms_ekf_config_t config;
static bms_ekf_t ekf;

/* The full filter gets the whole Panasonic model; the plain one its slow pair alone, with no hysteresis. */
bms_status_t begin(bms_ekf_kind_t kind)
{
    model = bms_model_pan18650pf;
    if (kind == BMS_EKF_PLAIN) {
        model.r1_ohm = model.r2_ohm;
        model.tau1_s = model.tau2_s;
        model.r2_ohm = model.hysteresis_v = (bms_model_table_t){0};
        model.hysteresis_span = 0;
        model.noise.voltage_v = 0;
    }
    config = (bms_ekf_config_t){.model = &model, .kind = kind};
    return bms_ekf_init(&ekf, &config, NULL);
}

bms_status_t step(void)
{
    return bms_ekf_step(&ekf, inputs[0], inputs[1], inputs[2], inputs[3]);
}

uint32_t soc_ppm(void)
{
    return (uint32_t)(1e6F * bms_ekf_soc(&ekf));
}
