/* The filter's state as bytes; docs/reference/formats.md gives the layouts. There is room for one of its two
 * filters, so it keeps the one that gives the SOC, and the other starts from that. */
#include "../../hal/arith.h"
#include "../../hal/bytes.h"
#include "../derived.h"
#include "ekf_state.h"

/* Version 1 has 32 bits of version, and then the fast filter's values as floats. */
#define FIRST_VERSION 1U
#define VERSION 2U
enum { AT_VERSION, AT_FLAGS, AT_MODEL, AT_LOAD = 4, AT_VALUES };
enum { OF_TRACKER = 1, WRONG_MODEL = 2 };
#define BELIEF_SHIFT 2U /* the other bits of the flags hold the tracker's belief */
#define BELIEF_STEP (1.0F / (63.0F * FIRST_GAIN_SIGMA * FIRST_GAIN_SIGMA))
#define LOAD_STEP_C 0.02F

/* Values have the upper three bytes of a float. */
#define VALUES 21U
#define VALUE_BYTES 3U
enum { SAVED_SOC, SAVED_RC1, SAVED_RC2, SAVED_BIAS, SAVED_HYSTERESIS, SAVED_OCV_ERROR, SAVED_COVARIANCE };
/* The tracker's are its states but the sag, the hysteresis, and the lower triangle of their covariance. */
#define KEPT_STATES TRACK_SAG
enum { TRACKED_HYSTERESIS = KEPT_STATES, TRACKED_COVARIANCE };

#define SELF_DISCHARGE_PER_S (0.02F / (30.0F * 86400.0F)) /* the doubt that a month at rest adds */
#define UNKNOWN_OFF_S (30.0F * 86400.0F)
#define OTHER_MODEL_SIGMA 0.05F

/* Changes with the capacity, the OCV curve or the resistance. */
static uint16_t fingerprint(const bms_model_t *model)
{
    const bms_model_table_t *r0 = &model->r0_ohm;
    uint32_t hash = float_bits(model->capacity_ah) * 31U +
                    float_bits(r0->values != NULL ? rom_float(r0->values) : r0->constant);
    for (uint8_t i = 0; i < model->soc_count; i++) {
        hash = hash * 31U + float_bits(rom_float(&model->ocv_v.values[i]));
    }
    return (uint16_t)(hash % 65521U);
}

/* The place among the values of an entry of the tracker's covariance, on or below the diagonal. */
static unsigned triangle_at(unsigned row, unsigned column)
{
    return TRACKED_COVARIANCE + row * (row + 1U) / 2U + column;
}

static void gather(const bms_ekf_t *ekf, float *values)
{
    if (ekf->counts) {
        /* By columns: the rows would be copied with memcpy, which a firmware may not need otherwise. */
        for (unsigned column = 0; column < KEPT_STATES; column++) {
            values[column] = ekf->tracker.state[column];
            for (unsigned row = column; row < KEPT_STATES; row++) {
                values[triangle_at(row, column)] = ekf->tracker.covariance[row][column];
            }
        }
        values[TRACKED_HYSTERESIS] = ekf->hysteresis;
    } else {
        values[SAVED_RC1] = ekf->rc_v[0];
        values[SAVED_RC2] = ekf->rc_v[1];
        values[SAVED_BIAS] = ekf->bias_a;
        values[SAVED_HYSTERESIS] = ekf->hysteresis;
        values[SAVED_OCV_ERROR] = ekf->ocv_error_v;
        memcpy(&values[SAVED_COVARIANCE], ekf->covariance, sizeof ekf->covariance);
    }
    values[SAVED_SOC] = ekf->soc; /* the tracker's is up to a stretch behind */
}

bms_status_t bms_ekf_save(const bms_ekf_t *ekf, uint8_t bytes[BMS_EKF_SAVED_BYTES])
{
    if (!ekf->started) {
        return BMS_ERR_STATE;
    }
    float values[VALUES] = {0};
    gather(ekf, values);
    for (size_t i = VALUES; i-- > 0;) { /* from the last, as each one's lowest byte gives way to the next */
        put_le32(&bytes[AT_VALUES - 1U + VALUE_BYTES * i], float_bits(values[i]) + 0x80U);
    }
    bytes[AT_VERSION] = VERSION;
    bytes[AT_FLAGS] =
        (uint8_t)((ekf->counts ? OF_TRACKER : 0U) | (ekf->wrong_model ? WRONG_MODEL : 0U) |
                  (unsigned)(ekf->tracker.belief * (1.0F / BELIEF_STEP) + 0.01F) << BELIEF_SHIFT);
    put_le16(&bytes[AT_MODEL], fingerprint(ekf->slice.model));
    bytes[AT_LOAD] = (uint8_t)(bms_clamp(fabsf(ekf->tracker.lasting_c), ekf->tracker.recent_c, MAX_LOAD_C) *
                               (1.0F / LOAD_STEP_C));
    return BMS_OK;
}

/* False if one of them is beyond all reason. */
APART static bool read_values(const uint8_t *bytes, float *values)
{
    bool is_sound = true;
    for (size_t i = 0; i < VALUES; i++) {
        uint32_t bits = 0;
        if (bytes[AT_VERSION] == VERSION) {
            bits = get_le32(&bytes[AT_VALUES - 1U + VALUE_BYTES * i]) & ~(uint32_t)UINT8_MAX;
        } else if (i < SAVED_COVARIANCE + P_COUNT) {
            bits = get_le32(&bytes[4 + 4 * i]);
        }
        memcpy(&values[i], &bits, sizeof bits);
        is_sound = is_sound && within(values[i], 1e12F);
    }
    return is_sound && within(values[SAVED_SOC], 2.0F);
}

/* Variances are left to the step, which starts afresh from one that cannot be. */
static bool is_plausible(const bms_ekf_t *ekf, const float *values, bool of_tracker)
{
    if (of_tracker) {
        return within(values[TRACKED_HYSTERESIS], 1.0F) && within(values[TRACK_BIAS], MAX_BIAS_C) &&
               bms_between(values[TRACK_GAIN], 0.09F, 11.0F) && values[TRACKED_COVARIANCE] >= 0.0F;
    }
    return within(values[SAVED_HYSTERESIS], 1.0F) && within(values[SAVED_OCV_ERROR], ekf->nominal_v) &&
           within(values[SAVED_BIAS], MAX_BIAS_C * ekf->capacity_ah) &&
           values[SAVED_COVARIANCE + P_SS] >= 0.0F;
}

static void restore_tracker(bms_ekf_t *ekf, const float *values)
{
    bms_tracker_t *tracker = &ekf->tracker;
    for (unsigned i = 0; i < KEPT_STATES; i++) {
        bms_tracker_place(tracker, i, values[i], values[triangle_at(i, i)]);
        for (unsigned k = 0; k < i; k++) {
            tracker->covariance[i][k] = tracker->covariance[k][i] = values[triangle_at(i, k)];
        }
    }
    ekf->hysteresis = values[TRACKED_HYSTERESIS];
    ekf->counts = true;
}

/* What a rest leaves. After an unknown time, a reset in mid-drive as well as a night, that may be all or
 * none. */
APART static float kept_after(uint32_t off_s, float tau_s)
{
    return off_s == UINT32_MAX ? 0.5F : 1.0F - bms_model_settled((float)off_s, tau_s);
}

static void relax_pairs(bms_ekf_t *ekf, const float *saved_v, uint32_t off_s)
{
    float *p = ekf->covariance;
    const float kept = kept_after(off_s, ekf->point.tau_s[1]);
    ekf->rc_v[0] = saved_v[0] * kept_after(off_s, ekf->point.tau_s[0]);
    ekf->rc_v[1] = saved_v[1] * kept;
    ekf->rc_fix_v = 0.0F;
    p[P_SR] *= kept;
    p[P_RR] *= kept * kept;
    p[P_RB] *= kept;
    p[P_RO] *= kept;
    if (off_s == UINT32_MAX) {
        p[P_RR] += squared(ekf->rc_v[ekf->two_pairs]);
        ekf->fast_var = ekf->two_pairs ? squared(ekf->rc_v[0]) : 0.0F;
    }
}

static void restore_fast_filter(bms_ekf_t *ekf, const float *values, uint32_t off_s)
{
    /* Keeping how the errors hang together stops each start from counting the model's error as news. */
    memcpy(ekf->covariance, &values[SAVED_COVARIANCE], sizeof ekf->covariance);
    relax_pairs(ekf, &values[SAVED_RC1], off_s);
    ekf->hysteresis = values[SAVED_HYSTERESIS];
    ekf->bias_a = values[SAVED_BIAS];
    ekf->ocv_error_v = values[SAVED_OCV_ERROR];
    bms_ekf_hand_over(ekf);
}

bms_status_t bms_ekf_restore(bms_ekf_t *ekf, const uint8_t bytes[BMS_EKF_SAVED_BYTES], uint32_t off_s)
{
    const bool is_first = get_le32(bytes) == FIRST_VERSION;
    const bool of_tracker = (bytes[AT_FLAGS] & OF_TRACKER) != 0;
    float values[VALUES];
    if (!is_first && bytes[AT_VERSION] != VERSION) {
        return BMS_ERR_VERSION;
    }
    const bool other_model = !is_first && get_le16(&bytes[AT_MODEL]) != fingerprint(ekf->slice.model);
    if (!read_values(bytes, values) || (!other_model && !is_plausible(ekf, values, of_tracker))) {
        return BMS_ERR_CORRUPT;
    }
    /* Against another model only the SOC means anything. The first version was too sure of a rough one. */
    const float doubt = other_model || (is_first && ekf->rough) ? OTHER_MODEL_SIGMA : 0.0F;
    bms_ekf_place_soc(ekf, values[SAVED_SOC], 0.0F);
    ekf->other_model = other_model;
    ekf->has_run = !other_model;
    if (!other_model) {
        ekf->wrong_model = (bytes[AT_FLAGS] & WRONG_MODEL) != 0;
        ekf->suspicion = ekf->wrong_model ? 0.5F : 0.0F;
        if (of_tracker) {
            restore_tracker(ekf, values);
            ekf->tracker.belief = BELIEF_STEP * (float)(bytes[AT_FLAGS] >> BELIEF_SHIFT);
        } else {
            restore_fast_filter(ekf, values, off_s);
        }
    }
    bms_ekf_choose_source(ekf);
    const float rest_s = off_s == UINT32_MAX ? UNKNOWN_OFF_S : (float)off_s;
    bms_ekf_doubt_soc(ekf, squared(SELF_DISCHARGE_PER_S * rest_s) + squared(doubt));
    ekf->tracker.recent_c =
        (is_first ? 0.0F : LOAD_STEP_C * (float)bytes[AT_LOAD]) * kept_after(off_s, RECOVERY_S);
    if (!ekf->full) { /* it would never correct what a full filter saved */
        ekf->bias_a = ekf->ocv_error_v = 0.0F;
        memset(&ekf->covariance[P_SB], 0, (P_COUNT - P_SB) * sizeof(float));
    }
    lose_track(ekf);
    ekf->started = true;
    return BMS_OK;
}
