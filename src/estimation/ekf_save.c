/* The filter's state as bytes: a 32-bit version, then 16 floats, all little-endian. */
#include "../hal/bytes.h"
#include "ekf_state.h"

#define SAVED_VERSION 1U
enum { SAVED_SOC, SAVED_RC1, SAVED_RC2, SAVED_BIAS, SAVED_HYSTERESIS, SAVED_OCV_ERROR, SAVED_COVARIANCE };
#define SAVED_FLOATS (SAVED_COVARIANCE + P_COUNT)

#define SELF_DISCHARGE_PER_S (0.02F / (30.0F * 86400.0F)) /* the doubt that a month at rest adds */
#define UNKNOWN_OFF_S (30.0F * 86400.0F)

bms_status_t bms_ekf_save(const bms_ekf_t *ekf, uint8_t bytes[BMS_EKF_SAVED_BYTES])
{
    if (!ekf->started) {
        return BMS_ERR_STATE;
    }
    float values[SAVED_FLOATS] = {ekf->soc,    ekf->rc_v[0],    ekf->rc_v[1],
                                  ekf->bias_a, ekf->hysteresis, ekf->ocv_error_v};
    memcpy(&values[SAVED_COVARIANCE], ekf->covariance, sizeof ekf->covariance);
    put_le32(bytes, SAVED_VERSION);
    for (size_t i = 0; i < SAVED_FLOATS; i++) {
        put_le_float(&bytes[4 + 4 * i], values[i]);
    }
    return BMS_OK;
}

static bool is_plausible(const bms_ekf_t *ekf, const float *values)
{
    for (size_t i = 0; i < SAVED_FLOATS; i++) {
        if (!within(values[i], 1e8F)) {
            return false;
        }
    }
    const float *p = &values[SAVED_COVARIANCE];
    const float cell_v = ekf->point.ocv_v;
    return between(values[SAVED_SOC], -0.5F, 1.5F) && within(values[SAVED_HYSTERESIS], 1.0F) &&
           within(values[SAVED_BIAS], ekf->config->model->capacity_ah) &&
           within(values[SAVED_OCV_ERROR], cell_v) && p[P_SS] >= 0.0F && p[P_RR] >= 0.0F && p[P_BB] >= 0.0F &&
           p[P_OO] >= 0.0F;
}

bms_status_t bms_ekf_restore(bms_ekf_t *ekf, const uint8_t bytes[BMS_EKF_SAVED_BYTES], uint32_t off_s)
{
    if (get_le32(bytes) != SAVED_VERSION) {
        return BMS_ERR_VERSION;
    }
    float values[SAVED_FLOATS];
    for (size_t i = 0; i < SAVED_FLOATS; i++) {
        values[i] = get_le_float(&bytes[4 + 4 * i]);
    }
    if (!is_plausible(ekf, values)) {
        return BMS_ERR_CORRUPT;
    }
    const float rest_s = off_s == UINT32_MAX ? UNKNOWN_OFF_S : (float)off_s;
    memcpy(ekf->covariance, &values[SAVED_COVARIANCE], sizeof ekf->covariance);
    bms_ekf_place_soc(ekf, values[SAVED_SOC], ekf->covariance[P_SS] + square(SELF_DISCHARGE_PER_S * rest_s));
    for (size_t pair = 0; pair < BMS_MODEL_PAIRS; pair++) {
        ekf->rc_v[pair] = values[SAVED_RC1 + pair] * (1.0F - settled(rest_s / ekf->point.tau_s[pair]));
    }
    ekf->bias_a = values[SAVED_BIAS];
    ekf->hysteresis = values[SAVED_HYSTERESIS];
    ekf->ocv_error_v = values[SAVED_OCV_ERROR];
    ekf->started = true;
    return BMS_OK;
}
