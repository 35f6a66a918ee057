/* The estimator as bytes; docs/reference/formats.md gives the layout. */
#include "../../estimation/soc/ekf_state.h"
#include "../../hal/bytes.h"
#include "estimator_private.h"

#define VERSION 1U
enum { AT_VERSION, AT_FLAGS, AT_DISPLAY, AT_HEALTH = 4, AT_EKF = AT_HEALTH + BMS_HEALTH_SAVED_BYTES };
enum { HAS_EKF = 1, HAS_DISPLAY = 2 };

static uint16_t save(const void *state, uint8_t *bytes)
{
    const bms_estimator_t *estimator = state;
    if (bytes != NULL) {
        memset(bytes, 0, BMS_ESTIMATOR_SAVED_BYTES);
        const bool has_ekf = bms_ekf_save(&estimator->ekf, &bytes[AT_EKF]) == BMS_OK;
        bytes[AT_VERSION] = VERSION;
        bytes[AT_FLAGS] = (uint8_t)((has_ekf ? HAS_EKF : 0) | (estimator->display.known ? HAS_DISPLAY : 0));
        put_le16(&bytes[AT_DISPLAY], bms_to_cpct(estimator->display.soc));
        bms_health_save(&estimator->health, &bytes[AT_HEALTH]);
    }
    return BMS_ESTIMATOR_SAVED_BYTES;
}

static bms_status_t restore(void *state, const uint8_t *bytes, uint16_t size, uint32_t off_s)
{
    bms_estimator_t *estimator = state;
    bms_health_t health;
    if (size != BMS_ESTIMATOR_SAVED_BYTES || bytes[AT_VERSION] != VERSION) {
        return BMS_ERR_VERSION;
    }
    bms_status_t status = bms_health_restore(&health, &bytes[AT_HEALTH]);
    if (status == BMS_OK && (bytes[AT_FLAGS] & HAS_EKF) != 0) {
        status = bms_ekf_restore(&estimator->ekf, &bytes[AT_EKF], off_s);
    }
    if (status != BMS_OK) {
        return status;
    }
    if (!estimator->ekf.other_model) {
        estimator->health = health;
    }
    bms_health_apply(&estimator->health, &estimator->ekf);
    if (estimator->config->fixed_health) {
        estimator->ekf.capacity_scale = estimator->ekf.resistance_scale = 1.0F;
        bms_ekf_refresh(&estimator->ekf);
    }
    if ((bytes[AT_FLAGS] & HAS_DISPLAY) != 0) {
        bms_display_soc_resume(&estimator->display, 1e-4F * (float)get_le16(&bytes[AT_DISPLAY]));
    }
    return BMS_OK;
}

static void distrust(void *state, uint16_t drift_cpct)
{
    bms_estimator_t *estimator = state;
    bms_ekf_distrust(&estimator->ekf, 1e-4F * (float)drift_cpct);
}

const bms_item_type_t bms_estimator_item = {.save = save, .restore = restore, .distrust = distrust};
