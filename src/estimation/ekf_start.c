/* Setting the filter up, and giving it an SOC: told, or taken from a voltage. */
#include "../hal/refuse.h"
#include "ekf_state.h"

/* The mean load before a start is taken to be about this, in C, or the present one if that is less. */
#define USUAL_LOAD_C 0.5F

static const bms_model_noise_t default_noise = {
    .voltage_v = 0.01F,
    .load_share = 0.3F,
    .rc_start_v = 0.005F,
    .rc_walk_v = 1e-4F,
    .rc_walk_share = 0.02F,
    .ocv_v = 0.01F,
    .ocv_span = 0.2F,
    .soc_walk = 1e-6F,
    .count_error = 0.01F,
    .bias_c = 0.01F,
    .bias_walk_c = 1e-5F,
};

bms_status_t bms_ekf_init(bms_ekf_t *ekf, const bms_ekf_config_t *config, const char **refused)
{
    if (config == NULL || config->model == NULL) {
        return REFUSE(refused, "ekf.model");
    }
    if (bms_model_check(config->model, refused) != BMS_OK) {
        return BMS_ERR_CONFIG;
    }
    if (config->noise != NULL && !bms_model_noise_is_valid(config->noise)) {
        return REFUSE(refused, "ekf.noise");
    }
    if (config->kind != BMS_EKF_FULL && config->kind != BMS_EKF_PLAIN) {
        return REFUSE(refused, "ekf.kind");
    }
    const bms_model_noise_t *noise = config->noise != NULL ? config->noise : &config->model->noise;
    memset(ekf, 0, sizeof *ekf);
    ekf->config = config;
    ekf->noise = noise->voltage_v > 0.0F ? noise : &default_noise;
    ekf->two_pairs = table_is_given(&config->model->r2_ohm);
    ekf->temperature_c = ROOM_TEMPERATURE_C;
    ekf->capacity_scale = 1.0F;
    ekf->resistance_scale = 1.0F;
    ekf->covariance[P_BB] = bias_variance(ekf);
    bms_ekf_place_soc(ekf, 0.5F, square(UNKNOWN_SIGMA));
    return BMS_OK;
}

void bms_ekf_place_soc(bms_ekf_t *ekf, float soc, float variance)
{
    float *p = ekf->covariance;
    p[P_SS] = variance + LEAST_SOC_VAR;
    p[P_SR] = p[P_SB] = p[P_SO] = 0.0F;
    ekf->soc = soc;
    ekf->soc_carry = 0.0F;
    ekf->doubt_s = 0.0F;
    ekf->unchecked = true;
    bms_ekf_refresh(ekf);
}

bms_status_t bms_ekf_set_soc(bms_ekf_t *ekf, float soc, float sigma)
{
    if (!between(soc, 0.0F, 1.0F) || !between(sigma, 0.0F, 1.0F)) {
        return BMS_ERR_ARGUMENT;
    }
    ekf->started = true;
    bms_ekf_place_soc(ekf, soc, square(sigma));
    return BMS_OK;
}

bms_status_t bms_ekf_set_health(bms_ekf_t *ekf, float capacity_scale, float resistance_scale)
{
    if (!between(capacity_scale, 0.1F, 10.0F) || !between(resistance_scale, 0.1F, 10.0F)) {
        return BMS_ERR_ARGUMENT;
    }
    ekf->capacity_scale = capacity_scale;
    ekf->resistance_scale = resistance_scale;
    bms_ekf_refresh(ekf);
    return BMS_OK;
}

void bms_ekf_start(bms_ekf_t *ekf, float current_a, float voltage_v)
{
    const bms_model_t *model = ekf->config->model;
    float *p = ekf->covariance;
    const float load_a = current_a - ekf->bias_a;
    const float usual_a = USUAL_LOAD_C * model->capacity_ah;
    const float past_a = clamp(load_a, -usual_a, usual_a);
    const float expected_v = bms_ekf_voltage_v(ekf, current_a);
    const float spread = square(ekf->cache.slope_v) * p[P_SS] + ekf->cache.ocv_var + ekf->cache.voltage_var +
                         square(ekf->point.r0_ohm * load_a);
    if (!ekf->started || square(voltage_v - expected_v) > 9.0F * spread) {
        ekf->counters.restarts += ekf->started ? 1U : 0U;
        for (int pass = 0; pass < 3; pass++) {
            ekf->rc_v[0] = ekf->point.r_ohm[0] * past_a;
            ekf->rc_v[1] = ekf->point.r_ohm[1] * past_a;
            const float ocv_v = voltage_v - ekf->point.r0_ohm * load_a - ekf->rc_v[0] - ekf->rc_v[1];
            bms_ekf_place_soc(ekf, bms_model_soc_at_ocv(model, ocv_v, ekf->temperature_c), 0.01F);
        }
        ekf->ocv_error_v = 0.0F;
    }
    p[P_RR] = square(ekf->noise->rc_start_v) + square(ekf->point.r_ohm[ekf->two_pairs] * past_a);
    p[P_OO] = is_full(ekf) ? ekf->cache.ocv_var : 0.0F;
    p[P_SR] = p[P_RB] = p[P_SO] = p[P_RO] = p[P_BO] = 0.0F;
    ekf->started = true;
    ekf->unchecked = false;
}
