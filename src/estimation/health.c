/* Resistance by recursive least squares, and capacity by a Kalman filter of the SOC and the gain from
 * counted charge to SOC. The main filter's states absorb the errors that are sought here, so none is used. */
#include "bms/health.h"

#include "../hal/bytes.h"
#include "derived.h"

#define SAMPLE_S 0.99F
#define MIN_CAPACITY 0.4F
#define MAX_CAPACITY 1.25F
#define MIN_RESISTANCE 0.5F
#define MAX_RESISTANCE 5.0F

#define DOUBTED_FALL 0.25F
#define LONGEST_PAIR_S 5.0F /* between two samples that are compared */
#define LEAST_CHANGE_V 0.01F
/* A change of drop counts in full above this size, where the model is at its best. */
#define FULL_CHANGE_V 0.1F
#define FULL_EVIDENCE 0.01F
#define FIRST_EVIDENCE (0.02F * FULL_EVIDENCE)
#define MAX_EVIDENCE (300.0F * FULL_EVIDENCE)

#define FIRST_GAIN_SIGMA 0.1F
#define DOUBT_VARS 9.0F  /* a change of 3 sigma is half believed */
#define GAIN_WALK 0.005F /* in one capacity of throughput */
#define SOC_WALK 1e-4F   /* in 1 s, for the current sensor's offset */
/* The voltage's error takes this much charge or time to become a new one, so a sample counts in part. */
#define RENEWING_SOC 0.1F
#define RENEWING_S 3600.0F

static void forget_soc(bms_health_t *health)
{
    health->soc_var = 1.0F;
    health->cross_var = 0.0F;
    health->counted = 0.0F;
    health->has_last = false;
}

void bms_health_init(bms_health_t *health)
{
    memset(health, 0, sizeof *health);
    health->capacity = 1.0F;
    health->resistance = 1.0F;
    health->gain_var = squared(FIRST_GAIN_SIGMA);
    health->evidence = FIRST_EVIDENCE;
    forget_soc(health);
}

static void track_resistance(bms_health_t *health, float change_v, float drop_change_v, float error_scale)
{
    if (!within(drop_change_v, LEAST_CHANGE_V)) {
        const float error = bms_clamp(change_v / drop_change_v - health->resistance, -1.0F, 1.0F);
        const float weight =
            FULL_EVIDENCE / (squared(error_scale) * (1.0F + squared(FULL_CHANGE_V / drop_change_v)));
        const float evidence = health->evidence + weight;
        health->resistance =
            bms_clamp(health->resistance + error * weight / evidence, MIN_RESISTANCE, MAX_RESISTANCE);
        health->evidence = bms_clamp(evidence, 0.0F, MAX_EVIDENCE);
    }
}

static void count_charge(bms_health_t *health)
{
    const float counted = health->counted;
    const float cross_var = health->cross_var + counted * health->gain_var;
    health->soc += counted / health->capacity;
    health->soc_var += counted * (health->cross_var + cross_var) + squared(SOC_WALK) * health->waited_s;
    health->cross_var = cross_var;
    health->gain_var =
        bms_clamp(health->gain_var + squared(GAIN_WALK) * fabsf(counted), 0.0F, squared(FIRST_GAIN_SIGMA));
}

static float voltage_error_var(const bms_ekf_t *ekf, float drop_v)
{
    const bms_model_noise_t *noise = ekf->noise;
    const bool stated = noise->miss_v > 0.0F;
    return squared(ekf->point.error_scale) *
           (squared(stated ? noise->miss_v : noise->voltage_v) +
            squared((stated ? noise->miss_share : noise->load_share) * drop_v));
}

static void track_capacity(bms_health_t *health, const bms_ekf_t *ekf, float ocv_v, float drop_v)
{
    const soc_reading_t reading = bms_read_soc(ekf, health->soc, ocv_v);
    const float news =
        bms_clamp(fabsf(health->counted) / RENEWING_SOC + health->waited_s / RENEWING_S, 1e-6F, 1.0F);
    const float error_var = voltage_error_var(ekf, drop_v) / squared(reading.slope_v);
    /* Far more than both errors: the cell was charged unseen, or the voltage is wrong. */
    if (squared(reading.error) > 25.0F * (health->soc_var + error_var)) {
        forget_soc(health);
    }
    const float weight = 1.0F / (health->soc_var + error_var / news);
    const float soc_gain = health->soc_var * weight;
    const float gain_gain = health->cross_var * weight;
    health->soc += soc_gain * reading.error;
    health->capacity = bms_clamp(health->capacity / (1.0F + health->capacity * gain_gain * reading.error),
                                 MIN_CAPACITY, MAX_CAPACITY);
    health->gain_var -= gain_gain * health->cross_var;
    health->cross_var -= soc_gain * health->cross_var;
    health->soc_var -= soc_gain * health->soc_var;
}

static void take_sample(bms_health_t *health, const bms_ekf_t *ekf, float current_a, float voltage_v)
{
    const float drop_v =
        ekf->point.r0_ohm * current_a / ekf->resistance_scale + health->rc_v[0] + health->rc_v[1];
    if (!health->has_last) {
        health->soc = bms_ekf_soc(ekf);
    } else {
        count_charge(health);
        if (health->waited_s < LONGEST_PAIR_S) {
            const float ocv_change_v = ekf->point.ocv_slope_v * health->counted / health->capacity;
            track_resistance(health, voltage_v - health->last_v - ocv_change_v, drop_v - health->last_drop_v,
                             ekf->point.error_scale);
        }
        const float aged_v = health->resistance * drop_v;
        track_capacity(health, ekf, voltage_v - aged_v - ekf->hysteresis * ekf->point.hysteresis_v, aged_v);
    }
    health->last_v = voltage_v;
    health->last_drop_v = drop_v;
    health->has_last = true;
    health->counted = 0.0F;
    health->waited_s = 0.0F;
}

bool bms_health_step(bms_health_t *health, const bms_ekf_t *ekf, float dt_s, float current_a, float voltage_v)
{
    const bms_model_point_t *point = &ekf->point;
    const float counted = dt_s * current_a / (3600.0F * ekf->config->model->capacity_ah);
    if (!ekf->started || !between(dt_s, 0.0F, 1e7F) || !within(health->counted + counted, 2.0F) ||
        !within(point->r0_ohm * current_a, point->ocv_v)) {
        forget_soc(health);
        return false;
    }
    for (unsigned pair = 0; pair < BMS_MODEL_PAIRS; pair++) {
        const float final_v = point->r_ohm[pair] * current_a / ekf->resistance_scale;
        health->rc_v[pair] += bms_model_settled(dt_s, point->tau_s[pair]) * (final_v - health->rc_v[pair]);
    }
    health->counted += counted;
    health->waited_s += dt_s;
    if (health->waited_s < SAMPLE_S || !within(voltage_v - point->ocv_v, 0.5F * point->ocv_v)) {
        return false;
    }
    take_sample(health, ekf, current_a, voltage_v);
    return true;
}

float bms_health_capacity_sigma(const bms_health_t *health)
{
    return sqrtf(bms_clamp_share(health->gain_var)) * squared(health->capacity);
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
    const float resistance =
        health->resistance < 1.0F ? believed(health->resistance, squared(DOUBTED_FALL)) : health->resistance;
    (void)bms_ekf_set_health(ekf, believed(health->capacity, DOUBT_VARS * fabsf(health->gain_var) + 1e-9F),
                             resistance);
}

/* Capacity, resistance, the gain's standard deviation and the evidence, each in steps of 0.0001. */
enum { SAVED_CAPACITY, SAVED_RESISTANCE, SAVED_SIGMA, SAVED_EVIDENCE, SAVED_VALUES };

void bms_health_save(const bms_health_t *health, uint8_t bytes[BMS_HEALTH_SAVED_BYTES])
{
    const float values[SAVED_VALUES] = {health->capacity, health->resistance,
                                        sqrtf(bms_clamp_share(health->gain_var)), health->evidence};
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
    if (!between(values[SAVED_CAPACITY], MIN_CAPACITY, MAX_CAPACITY) ||
        !between(values[SAVED_RESISTANCE], MIN_RESISTANCE, MAX_RESISTANCE)) {
        return BMS_ERR_CORRUPT;
    }
    bms_health_init(health);
    health->capacity = values[SAVED_CAPACITY];
    health->resistance = values[SAVED_RESISTANCE];
    health->gain_var = squared(bms_clamp(values[SAVED_SIGMA], 0.0F, FIRST_GAIN_SIGMA));
    health->evidence = bms_clamp(values[SAVED_EVIDENCE], FIRST_EVIDENCE, MAX_EVIDENCE);
    return BMS_OK;
}
