/* The gauge's stored record. docs/reference/formats.md gives the format. */
#include "../../hal/bytes.h"
#include "gauge_private.h"

#define RECORD_VERSION 1U
#define ANCHORED_SIGMA 0.04F
#define RESTORED_SIGMA 0.015F
#define UNKNOWN_OFF_SIGMA 0.05F
#define MAX_LOAD_MA 2147483648.0F

enum {
    AT_VERSION = 0,
    AT_FLAGS = 1,
    AT_RATED = 2,
    AT_CAPACITY = 6,
    AT_LEFT = 10,
    AT_COUNTED = 14,
    AT_MARKS = AT_COUNTED + BMS_COULOMB_SAVED_SIZE,
    AT_DISCHARGING = AT_MARKS + 4 * TOTALS,
    AT_LOAD = AT_DISCHARGING + 4,
    AT_CHARGE_EFFICIENCY = AT_LOAD + 4,
    AT_ENERGY_EFFICIENCY = AT_CHARGE_EFFICIENCY + 2,
    RECORD_SIZE = AT_ENERGY_EFFICIENCY + 2,
};

static uint16_t save(const void *state, uint8_t *bytes)
{
    const bms_gauge_t *gauge = state;
    if (bytes != NULL) {
        bytes[AT_VERSION] = RECORD_VERSION;
        bytes[AT_FLAGS] =
            (uint8_t)(gauge->flags | (gauge_sigma(gauge) <= ANCHORED_SIGMA ? GAUGE_ANCHORED : 0U));
        put_le32(bytes + AT_RATED, gauge->config->capacity_mah);
        put_le32(bytes + AT_CAPACITY, (uint32_t)gauge->capacity_uah);
        put_le32(bytes + AT_LEFT, (uint32_t)gauge->left_uah);
        bms_coulomb_save(&gauge->counted, bytes + AT_COUNTED);
        for (unsigned total = 0; total < TOTALS; total++) {
            put_le32(bytes + AT_MARKS + 4U * total, gauge->at_full[total]);
        }
        put_le32(bytes + AT_DISCHARGING, gauge->discharging_ms);
        put_le_float(bytes + AT_LOAD, gauge->load_ma);
        put_le16(bytes + AT_CHARGE_EFFICIENCY, gauge->charge_efficiency_cpct);
        put_le16(bytes + AT_ENERGY_EFFICIENCY, gauge->energy_efficiency_cpct);
    }
    return RECORD_SIZE;
}

static bool is_sound(const bms_gauge_config_t *config, const uint8_t *bytes)
{
    const float load_ma = get_le_float(bytes + AT_LOAD);
    return get_le32(bytes + AT_RATED) == config->capacity_mah &&
           gauge_is_plausible(config, (int32_t)get_le32(bytes + AT_CAPACITY)) &&
           get_le32(bytes + AT_LEFT) <= get_le32(bytes + AT_CAPACITY) && load_ma >= 0.0F &&
           load_ma <= MAX_LOAD_MA && get_le16(bytes + AT_CHARGE_EFFICIENCY) <= WHOLE_CPCT &&
           get_le16(bytes + AT_ENERGY_EFFICIENCY) <= WHOLE_CPCT;
}

/* What the battery lost while the gauge was off is left for the first rest to show. */
static void resume_tracking(bms_gauge_t *gauge, bool anchored, uint32_t off_s)
{
    const float capacity_uah = (float)gauge->capacity_uah;
    bms_tracker_place(&gauge->tracker, TRACK_SOC, (float)gauge->left_uah / capacity_uah,
                      squared(anchored ? RESTORED_SIGMA : GUESSED_SIGMA));
    const float gain = (float)gauge_rated_uah(gauge->config) / capacity_uah;
    bms_tracker_place(&gauge->tracker, TRACK_GAIN, gain, squared(FIRST_GAIN_SIGMA * gain));
    gauge->unseen_var =
        off_s == BMS_OFF_UNKNOWN ? squared(UNKNOWN_OFF_SIGMA) : squared(UNSEEN_WALK) * (float)off_s;
}

static bms_status_t restore(void *state, const uint8_t *bytes, uint16_t size, uint32_t off_s)
{
    bms_gauge_t *gauge = state;
    if (size != 0 && bytes[AT_VERSION] != RECORD_VERSION) {
        return BMS_ERR_VERSION;
    }
    if (size != RECORD_SIZE || !is_sound(gauge->config, bytes)) {
        return BMS_ERR_CORRUPT;
    }
    gauge->flags = bytes[AT_FLAGS] & (uint8_t)~GAUGE_ANCHORED;
    gauge->capacity_uah = (int32_t)get_le32(bytes + AT_CAPACITY);
    gauge->left_uah = (int32_t)get_le32(bytes + AT_LEFT);
    gauge->saved_uah = gauge->left_uah;
    bms_coulomb_restore(&gauge->counted, bytes + AT_COUNTED);
    gauge->net_uah = bms_coulomb_net_uah(&gauge->counted);
    for (unsigned total = 0; total < TOTALS; total++) {
        gauge->at_full[total] = get_le32(bytes + AT_MARKS + 4U * total);
    }
    gauge->discharging_ms = get_le32(bytes + AT_DISCHARGING);
    gauge->load_ma = get_le_float(bytes + AT_LOAD);
    gauge->charge_efficiency_cpct = get_le16(bytes + AT_CHARGE_EFFICIENCY);
    gauge->energy_efficiency_cpct = get_le16(bytes + AT_ENERGY_EFFICIENCY);
    resume_tracking(gauge, (bytes[AT_FLAGS] & GAUGE_ANCHORED) != 0, off_s);
    return BMS_OK;
}

/* The totals have missed what flowed after the save, so they no longer measure a cycle. */
static void distrust(void *state, uint16_t drift_cpct)
{
    bms_gauge_t *gauge = state;
    const float drift = (float)drift_cpct / (float)WHOLE_CPCT;
    gauge->tracker.covariance[TRACK_SOC][TRACK_SOC] += squared(drift) / 3.0F;
    gauge->flags = (uint8_t)(drift_cpct < WHOLE_CPCT ? gauge->flags & GAUGE_KNOWN : 0U);
}

const bms_item_type_t bms_gauge_item = {.save = save, .restore = restore, .distrust = distrust};
