#include "bms/power.h"

#include "derived.h"

#define SEARCH_STEPS 6U
#define CLOSE_V 0.002F
#define MAX_RESULT 2e9F

/* One direction of the current for one time. Currents here are magnitudes, for one cell. */
typedef struct {
    const bms_ekf_t *ekf;
    const bms_power_limit_t *limit;
    float sign;
    float soc_per_a;
    float offset_v; /* hysteresis, and the filter's error of the OCV */
    float left_v;   /* what remains of the RC pairs' present voltages */
    float ohm;      /* with the sign of the current */
} pulse_t;

/* Looks the mean cell up once, where the largest current that is still possible would end. */
static void shape_pulse(pulse_t *pulse, float time_s, float most_a)
{
    const bms_ekf_t *ekf = pulse->ekf;
    const float span = ekf->slice.model->hysteresis_span;
    bms_model_point_t point;
    pulse->soc_per_a = pulse->sign * time_s * ekf->cache.soc_per_as;
    const float moved = pulse->soc_per_a * most_a;
    bms_slice_lookup(&ekf->slice, bms_ekf_soc(ekf) + moved, &point);
    pulse->offset_v = ekf->ocv_error_v;
    if (span > 0.0F) {
        pulse->offset_v += point.hysteresis_v * bms_clamp(ekf->hysteresis + 2.0F * moved / span, -1.0F, 1.0F);
    }
    pulse->left_v = 0.0F;
    pulse->ohm = point.r0_ohm;
    for (unsigned pair = 0; pair < BMS_MODEL_PAIRS; pair++) {
        const float share = bms_model_settled(time_s, point.tau_s[pair]);
        pulse->left_v += (1.0F - share) * ekf->rc_v[pair];
        pulse->ohm += share * point.r_ohm[pair];
    }
    pulse->ohm *= pulse->sign * ekf->resistance_scale;
}

static float end_voltage_v(const pulse_t *pulse, const bms_limiting_cell_t *cell, float magnitude_a)
{
    const float soc = bms_ekf_soc(pulse->ekf) + cell->soc + pulse->soc_per_a * magnitude_a;
    const float drop_v = pulse->left_v + pulse->ohm * magnitude_a;
    return bms_table_ocv_v(pulse->ekf, soc) + pulse->offset_v + cell->error_v +
           drop_v * (1.0F + cell->resistance);
}

static float room_v(const pulse_t *pulse, float magnitude_a)
{
    return pulse->sign * (pulse->limit->voltage_v - end_voltage_v(pulse, &pulse->limit->cell, magnitude_a));
}

/* False position. Halving the weight of an end that stays keeps it quick at a knee of the curve. */
static float largest_current_a(const pulse_t *pulse, float high_a)
{
    float high_v = room_v(pulse, high_a);
    if (high_v >= 0.0F) {
        return high_a;
    }
    float low_a = 0.0F;
    float low_v = room_v(pulse, 0.0F);
    for (unsigned step = 2; step < SEARCH_STEPS && low_v > CLOSE_V; step++) {
        const float tried_a = low_a + (high_a - low_a) * low_v / (low_v - high_v + CLOSE_V);
        const float left_v = room_v(pulse, tried_a);
        if (left_v >= -CLOSE_V) {
            high_v *= bms_clamp(1.0F - left_v / low_v, 0.1F, 1.0F);
            low_a = tried_a;
            low_v = left_v;
        } else {
            high_a = tried_a;
            high_v = left_v;
        }
    }
    return low_a;
}

static int32_t whole(float value)
{
    return (int32_t)bms_clamp(value, 0.0F, MAX_RESULT);
}

static void predict(pulse_t *pulse, const bms_power_limits_t *limits, bms_available_t *available)
{
    static const bms_limiting_cell_t mean_cell = {0.0F, 0.0F, 0.0F};
    const bms_ekf_t *ekf = pulse->ekf;
    const bms_power_limit_t *limit = pulse->limit;
    const bool charging = pulse->sign > 0.0F;
    const float soc = bms_ekf_soc(ekf) + limit->cell.soc;
    const float charge_as = bms_clamp_share(charging ? 1.0F - soc : soc) / ekf->cache.soc_per_as;
    const float parallel = (float)limits->parallel;

    /* Each time bounds the next. The first instant counts too, as the cell may be recovering from a load. */
    shape_pulse(pulse, 0.0F, 0.0F);
    float most_a = largest_current_a(pulse, bms_clamp(limit->current_a / parallel, 0.0F, charge_as));
    for (unsigned horizon = 0; horizon < BMS_HORIZONS; horizon++, available++) {
        const float time_s =
            horizon == BMS_HORIZON_2_S ? 2.0F : (horizon == BMS_HORIZON_10_S ? 10.0F : 30.0F);
        most_a = bms_clamp(most_a, 0.0F, charge_as / time_s);
        shape_pulse(pulse, time_s, most_a);
        most_a = largest_current_a(pulse, most_a);
        const float cell_a = most_a * bms_clamp_share(limit->share);
        const float start_v = bms_ekf_voltage_v(ekf, pulse->sign * cell_a + ekf->bias_a);
        const float cell_v = bms_clamp(end_voltage_v(pulse, &mean_cell, cell_a), 0.0F, start_v);
        *(charging ? &available->charge_ma : &available->discharge_ma) = whole(cell_a * parallel * 1e3F);
        *(charging ? &available->charge_w : &available->discharge_w) =
            whole(cell_a * parallel * cell_v * (float)limits->series);
    }
}

void bms_power_predict(const bms_ekf_t *ekf, const bms_power_limits_t *limits,
                       bms_available_t available[BMS_HORIZONS])
{
    if (!ekf->started) {
        memset(available, 0, BMS_HORIZONS * sizeof *available);
        return;
    }
    pulse_t pulse = {.ekf = ekf, .limit = &limits->discharge, .sign = -1.0F};
    for (unsigned direction = 0; direction < 2; direction++) {
        predict(&pulse, limits, available);
        pulse.limit = &limits->charge;
        pulse.sign = 1.0F;
    }
}

float bms_power_derating(int32_t distance_cdeg, uint16_t band_cdeg)
{
    if (distance_cdeg <= 0) {
        return 0.0F;
    }
    return distance_cdeg < (int32_t)band_cdeg ? (float)distance_cdeg / (float)band_cdeg : 1.0F;
}
