/* Resistance by recursive least squares. The capacity is the tracker's, inside the filter. */
#include "bms/health.h"

#include "../hal/bytes.h"
#include "derived.h"
#include "soc/ekf_state.h"

#define SAMPLE_S 0.99F
#define MIN_RESISTANCE 0.5F
#define MIN_ROUGH_RESISTANCE 0.2F /* the usual resistance is several times that of a power cell */
#define WORN_OUT_RESISTANCE 2.0F  /* beyond this a fitted model no longer describes the cell */
#define MAX_RESISTANCE 5.0F

#define DOUBTED_FALL 1.0F
#define FASTEST_FALL 0.1F    /* in one sample, since too low a resistance would promise too much current */
#define LONGEST_PAIR_S 12.0F /* between two samples that are compared */
/* A sample is compared with the mean of the last few, and not with the last alone. A voltage that is out of
 * step with its current, as one at the end of a slow step is, would otherwise seem not to answer the load. */
#define RECENT_SHARE 0.15F
#define LEAST_SOC 0.1F /* nearer empty the resistance runs away, and no model follows it */
#define LEAST_LOADED_SOC 0.02F
#define LEAST_CHANGE_V 0.01F
/* A change of drop counts in full above this size, where the model is at its best. */
#define FULL_CHANGE_V 0.1F
#define LINEAR_CHANGE_V \
    0.25F /* and less again above this, where a cell's resistance falls with the current */
#define FULL_EVIDENCE 0.01F
#define FIRST_EVIDENCE (0.02F * FULL_EVIDENCE)
#define TELLING_EVIDENCE (15.0F * FULL_EVIDENCE) /* in the cold, a few large steps also give a low one */
#define MAX_EVIDENCE (300.0F * FULL_EVIDENCE)

#define MAX_GAIN_SIGMA 0.1F
#define DOUBT_VARS 9.0F /* a change of 3 sigma is half believed */

void bms_health_init(bms_health_t *health)
{
    memset(health, 0, sizeof *health);
    health->capacity = 1.0F;
    health->resistance = 1.0F;
    health->gain_var = squared(FIRST_GAIN_SIGMA);
    health->evidence = FIRST_EVIDENCE;
}

/* By the voltage too, since a worn cell is empty before its estimate is. */
static bool is_nearly_empty(const bms_health_t *health, const bms_ekf_t *ekf)
{
    return ekf->soc < LEAST_SOC || health->last_v < bms_table_ocv_v(ekf, LEAST_LOADED_SOC);
}

static void track_resistance(bms_health_t *health, float change_v, float drop_change_v, const bms_ekf_t *ekf)
{
    if (!within(drop_change_v, LEAST_CHANGE_V) && !is_nearly_empty(health, ekf)) {
        const float error = bms_clamp(change_v / drop_change_v - health->resistance, -1.0F, 1.0F);
        const float error_scale = ekf->rough ? 1.0F : ekf->point.error_scale;
        const float weight = FULL_EVIDENCE / (squared(error_scale) *
                                              (1.0F + squared(FULL_CHANGE_V / drop_change_v) +
                                               squared(squared(drop_change_v * (1.0F / LINEAR_CHANGE_V)))));
        const float evidence = health->evidence + weight;
        health->resistance =
            bms_clamp(health->resistance +
                          bms_clamp(error * weight / evidence, -FASTEST_FALL * health->resistance, 1.0F),
                      ekf->rough ? MIN_ROUGH_RESISTANCE : MIN_RESISTANCE, MAX_RESISTANCE);
        health->evidence = bms_clamp(evidence, 0.0F, MAX_EVIDENCE);
    }
}

static bool has_same_capacity(const bms_health_t *health, const bms_tracker_t *tracker)
{
    return within(health->capacity * tracker->state[TRACK_GAIN] - 1.0F, SAME_CAPACITY);
}

/* A capacity that was restored stands until the filter has been given it, or has become as sure itself. */
static void read_capacity(bms_health_t *health, const bms_tracker_t *tracker)
{
    const float gain_var = tracker->covariance[TRACK_GAIN][TRACK_GAIN];
    if (!health->restored || gain_var < health->gain_var || has_same_capacity(health, tracker)) {
        health->capacity = bms_clamp(1.0F / tracker->state[TRACK_GAIN], MIN_CAPACITY, MAX_CAPACITY);
        health->gain_var = bms_clamp(gain_var, 1e-8F, squared(MAX_GAIN_SIGMA));
        health->restored = false;
    }
}

static void take_sample(bms_health_t *health, const bms_ekf_t *ekf, float current_a, float voltage_v)
{
    const float new_ohm = ekf->point.r0_ohm / ekf->resistance_scale;
    const float drop_v = new_ohm * current_a + health->rc_v[0] + health->rc_v[1];
    float share = 1.0F;
    if (health->has_last && health->waited_s < LONGEST_PAIR_S) {
        const float ocv_change_v = ekf->point.ocv_slope_v * health->counted / health->capacity;
        health->last_v += ocv_change_v;
        /* The change of load must stand out from what the SOC does, of which the model is less sure. */
        if (!within(new_ohm * (current_a - health->last_a),
                    LEAST_CHANGE_V + fabsf(ocv_change_v) * (2.0F / RECENT_SHARE))) {
            track_resistance(health, voltage_v - health->last_v, drop_v - health->last_drop_v, ekf);
        }
        share = RECENT_SHARE;
    }
    health->last_v += share * (voltage_v - health->last_v);
    health->last_drop_v += share * (drop_v - health->last_drop_v);
    health->last_a += share * (current_a - health->last_a);
    read_capacity(health, &ekf->tracker);
    health->tilt_var = bms_tracker_tilt_variance(&ekf->tracker, bms_ekf_roughness(ekf));
    health->has_last = true;
    health->counted = 0.0F;
    health->waited_s = 0.0F;
}

bool bms_health_step(bms_health_t *health, const bms_ekf_t *ekf, float dt_s, float current_a, float voltage_v)
{
    const bms_model_point_t *point = &ekf->point;
    const float counted = dt_s * current_a / (3600.0F * ekf->capacity_ah);
    if (!ekf->started || !bms_between(dt_s, 0.0F, 1e7F) || !within(health->counted + counted, 2.0F) ||
        !within(point->r0_ohm * current_a, point->ocv_v)) {
        health->counted = 0.0F;
        health->has_last = false;
        return false;
    }
    for (unsigned pair = 0; pair < BMS_MODEL_PAIRS; pair++) {
        const float final_v = point->r_ohm[pair] * current_a / ekf->resistance_scale;
        health->rc_v[pair] += bms_model_settled(dt_s, point->tau_s[pair]) * (final_v - health->rc_v[pair]);
    }
    health->counted += counted;
    health->waited_s += dt_s;
    if ((health->has_last && health->waited_s < SAMPLE_S) ||
        !within(voltage_v - point->ocv_v, 0.5F * point->ocv_v)) {
        return false;
    }
    take_sample(health, ekf, current_a, voltage_v);
    return true;
}

float bms_health_capacity_sigma(const bms_health_t *health)
{
    return square_root(bms_clamp_share(health->gain_var + health->tilt_var)) * squared(health->capacity);
}

/* Draws a scale towards 1. A change whose square is `doubt_var` is halved. */
static float believed(float scale, float doubt_var)
{
    const float change = scale - 1.0F;
    return 1.0F + change * squared(change) / (squared(change) + doubt_var);
}

void bms_health_apply(const bms_health_t *health, bms_ekf_t *ekf)
{
    /* Age only raises the resistance, and too low a value would promise too much current. */
    ekf->resistance_scale = health->resistance < 1.0F && !ekf->rough
                                ? believed(health->resistance, squared(DOUBTED_FALL))
                                : health->resistance;
    ekf->odd_resistance =
        !ekf->rough && (health->resistance > WORN_OUT_RESISTANCE ||
                        (health->resistance < 1.04F * MIN_RESISTANCE && health->evidence > TELLING_EVIDENCE));
    ekf->capacity_scale = believed(health->capacity, DOUBT_VARS * fabsf(health->gain_var) + 1e-9F);
    /* A restored filter may have brought the same value, with how its error hangs together with the SOC's. */
    if (health->restored && !has_same_capacity(health, &ekf->tracker)) {
        bms_tracker_place(&ekf->tracker, TRACK_GAIN, 1.0F / health->capacity, health->gain_var);
    }
    bms_ekf_refresh(ekf);
}

void bms_health_reset(bms_health_t *health, bms_ekf_t *ekf)
{
    bms_health_init(health);
    bms_tracker_place(&ekf->tracker, TRACK_GAIN, 1.0F, health->gain_var);
    bms_health_apply(health, ekf);
}

/* Capacity, resistance, the gain's standard deviation and the evidence, each in steps of 0.0001. */
enum { SAVED_CAPACITY, SAVED_RESISTANCE, SAVED_SIGMA, SAVED_EVIDENCE, SAVED_VALUES };

void bms_health_save(const bms_health_t *health, uint8_t bytes[BMS_HEALTH_SAVED_BYTES])
{
    const float values[SAVED_VALUES] = {health->capacity, health->resistance,
                                        square_root(bms_clamp_share(health->gain_var)), health->evidence};
    for (size_t i = 0; i < SAVED_VALUES; i++) {
        put_le16(&bytes[2 * i], bms_to_cpct(values[i]));
    }
}

bms_status_t bms_health_restore(bms_health_t *health, const uint8_t bytes[BMS_HEALTH_SAVED_BYTES])
{
    float values[SAVED_VALUES];
    for (size_t i = 0; i < SAVED_VALUES; i++) {
        values[i] = (float)get_le16(&bytes[2 * i]) / 1e4F;
    }
    if (!bms_between(values[SAVED_CAPACITY], MIN_CAPACITY, MAX_CAPACITY) ||
        !bms_between(values[SAVED_RESISTANCE], MIN_ROUGH_RESISTANCE, MAX_RESISTANCE)) {
        return BMS_ERR_CORRUPT;
    }
    bms_health_init(health);
    health->capacity = values[SAVED_CAPACITY];
    health->resistance = values[SAVED_RESISTANCE];
    health->gain_var = squared(bms_clamp(values[SAVED_SIGMA], 0.0F, MAX_GAIN_SIGMA));
    health->restored = true;
    health->evidence = bms_clamp(values[SAVED_EVIDENCE], FIRST_EVIDENCE, MAX_EVIDENCE);
    return BMS_OK;
}
