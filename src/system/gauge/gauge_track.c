/* Sums the gauge's samples into stretches for the tracker, and follows the load and the rests. */
#include "../../hal/arith.h"
#include "../../hal/at_rest.h"
#include "gauge_private.h"

#define LOAD_FILTER_MS 30000.0F /* Of discharging; rests do not count. */
#define STRETCH_MS 10000U
#define MS_PER_HOUR 3.6e6F
/* Up to this, a reading may be the sensor's zero, and the voltage says almost as much as at rest. */
#define LIGHT_PER_CAPACITY 10U
#define FULL_SHARE 0.98F

#define BIAS_SIGMA_C 0.01F
#define ALONE_BIAS_SIGMA_C 0.005F
#define ALONE_BIAS_WEIGHT 0.25F
#define COUNT_ERROR 0.007F
/* A Hall sensor's zero moves most under load, from heat and from the magnetism that its core keeps. */
#define LOADED_BIAS_WALK_C 1e-3F
#define RESTING_BIAS_WALK_C 1e-4F

void bms_gauge_start_tracking(bms_gauge_t *gauge)
{
    bms_tracker_init(&gauge->tracker, BIAS_SIGMA_C);
    gauge->capacity_uah = gauge_rated_uah(gauge->config);
    gauge->full_soc = 1.0F;
    gauge->since_full_ms = UINT32_MAX;
    gauge->topped = false;
    gauge->flags = 0;
}

/* What has been counted since the last stretch ended, in rated capacities. */
static float pending(const bms_gauge_t *gauge)
{
    const int32_t pending_uah =
        (int32_t)((uint64_t)bms_coulomb_net_uah(&gauge->counted) - (uint64_t)gauge->net_uah);
    return (float)pending_uah / (float)gauge_rated_uah(gauge->config);
}

static void count(bms_gauge_t *gauge, const stretch_t *stretch)
{
    const bms_model_noise_t noise = {.soc_walk = UNSEEN_WALK,
                                     .count_error = COUNT_ERROR,
                                     .bias_walk_c = stretch->magnitude_c > 1.0F / LIGHT_PER_CAPACITY
                                                        ? LOADED_BIAS_WALK_C
                                                        : RESTING_BIAS_WALK_C};
    bms_tracker_t *tracker = &gauge->tracker;
    float *state = tracker->state;
    const float counted_soc = state[TRACK_SOC] + state[TRACK_GAIN] * (stretch->mean_c - state[TRACK_BIAS]) *
                                                     stretch->time_s / 3600.0F;

    bms_tracker_count(tracker, &noise, stretch);
    /* The tracker stops a count that runs past either end. No voltage is seen under load to explain that, so
     * the capacity takes its share of the blame here. */
    if (!bms_between(counted_soc, 0.0F, 1.0F)) {
        const float *with_soc = tracker->covariance[TRACK_SOC];
        state[TRACK_GAIN] = bms_clamp(state[TRACK_GAIN] - (counted_soc - state[TRACK_SOC]) *
                                                              with_soc[TRACK_GAIN] / with_soc[TRACK_SOC],
                                      1.0F / MAX_CAPACITY, 1.0F / MIN_CAPACITY);
    }
}

stretch_t bms_gauge_end_stretch(bms_gauge_t *gauge)
{
    const float hours = (float)max_u32(gauge->stretch_ms, 1) / MS_PER_HOUR;
    const stretch_t stretch = {3600.0F * hours, pending(gauge) / hours, gauge->through / hours, NAN};

    count(gauge, &stretch);
    gauge->unproven += gauge->through;
    gauge->net_uah = bms_coulomb_net_uah(&gauge->counted);
    gauge->stretch_ms = 0;
    gauge->through = 0.0F;
    return stretch;
}

static void add_ms(uint32_t *time_ms, uint32_t elapsed_ms)
{
    *time_ms += min_u32(elapsed_ms, UINT32_MAX - *time_ms);
}

void bms_gauge_track_pause(bms_gauge_t *gauge, uint32_t elapsed_ms)
{
    gauge->paused_s += (float)elapsed_ms / 1000.0F;
    add_ms(&gauge->since_full_ms, elapsed_ms);
    add_ms(&gauge->resting_ms, elapsed_ms);
    add_ms(&gauge->light_ms, elapsed_ms);
}

/* Nothing was counted in a pause, so the sensor's offset has no part in what the battery has lost. */
static void count_pause(bms_gauge_t *gauge)
{
    bms_tracker_t *tracker = &gauge->tracker;
    const float bias_c = tracker->state[TRACK_BIAS];
    const float variance = tracker->covariance[TRACK_BIAS][TRACK_BIAS];

    (void)bms_gauge_end_stretch(gauge);
    bms_tracker_place(tracker, TRACK_BIAS, bias_c, 0.0F);
    count(gauge, &(stretch_t){.time_s = gauge->paused_s, .mean_c = bias_c});
    bms_tracker_place(tracker, TRACK_BIAS, bias_c, variance);
    gauge->rest.time_s = 0.0F;
    gauge->paused_s = 0.0F;
}

/* With nothing attached, what the sensor reads is its offset. */
static void take_as_offset(bms_gauge_t *gauge, float reading_c)
{
    const float bias_c = gauge->tracker.state[TRACK_BIAS];
    bms_tracker_place(&gauge->tracker, TRACK_BIAS, bias_c + ALONE_BIAS_WEIGHT * (reading_c - bias_c),
                      squared(ALONE_BIAS_SIGMA_C));
    gauge->net_uah = bms_coulomb_net_uah(&gauge->counted);
}

/* The reading less its offset, unless that is the larger: the sensor's own part may have moved its zero
 * since. */
static int32_t flowing_ma(const bms_gauge_t *gauge, int32_t reading_ma)
{
    const float corrected_ma =
        (float)reading_ma - gauge->tracker.state[TRACK_BIAS] * (float)gauge->config->capacity_mah;
    return fabsf(corrected_ma) < fabsf((float)reading_ma) ? (int32_t)corrected_ma : reading_ma;
}

static void follow_load(bms_gauge_t *gauge, const gauge_sample_t *sample, bool discharging)
{
    /* As in the trapezoid rule, each of the two samples stands for half of the interval. */
    const uint32_t load_ms =
        sample->elapsed_ms * ((discharging ? 1U : 0U) + (gauge->discharging ? 1U : 0U)) / 2U;
    add_ms(&gauge->discharging_ms, load_ms);
    gauge->discharging = discharging;
    if (discharging) {
        const float weight =
            gauge->load_ma > 0.0F ? (float)load_ms / (LOAD_FILTER_MS + (float)load_ms) : 1.0F;
        gauge->load_ma += weight * (-(float)sample->current_ma - gauge->load_ma);
    }
}

static void follow_rest(bms_gauge_t *gauge, const gauge_sample_t *sample, int32_t current_ma)
{
    const bms_gauge_config_t *config = gauge->config;
    const uint16_t rest_ma = config->rest_ma != 0 ? config->rest_ma : (uint16_t)(config->capacity_mah / 50U);
    const bool at_rest = bms_is_at_rest(&gauge->idle, current_ma, rest_ma, sample->elapsed_ms);

    follow_load(gauge, sample, !at_rest && current_ma < -(int32_t)rest_ma);
    add_ms(&gauge->resting_ms, sample->elapsed_ms);
    if (at_rest) {
        return;
    }
    gauge->resting_ms = 0;
    gauge->topped = false;
    if (gauge->discharging) {
        gauge->flags &= (uint8_t)~GAUGE_CHARGED;
    } else if (current_ma > rest_ma) {
        gauge->flags |= GAUGE_CHARGED;
    }
}

static void update_charge_left(bms_gauge_t *gauge)
{
    const float *state = gauge->tracker.state;
    const float counted = pending(gauge) - state[TRACK_BIAS] * (float)gauge->stretch_ms / MS_PER_HOUR;
    const float soc = gauge->topped ? 1.0F : bms_clamp_share(state[TRACK_SOC] + state[TRACK_GAIN] * counted);
    const int32_t rated_uah = gauge_rated_uah(gauge->config);

    gauge->capacity_uah = clamp_i32((int32_t)((float)rated_uah / state[TRACK_GAIN]),
                                    GAUGE_LEAST_UAH(rated_uah), GAUGE_MOST_UAH(rated_uah));
    gauge->left_uah = clamp_i32((int32_t)(soc * (float)gauge->capacity_uah), 0, gauge->capacity_uah);
    if (soc < FULL_SHARE) {
        gauge->flags &= (uint8_t)~GAUGE_FULL;
    }
}

void bms_gauge_track(bms_gauge_t *gauge, const gauge_sample_t *sample)
{
    const float reading_c = (float)sample->current_ma / (float)gauge->config->capacity_mah;
    const bool is_light = within(reading_c, 1.0F / LIGHT_PER_CAPACITY);
    const bool was_settled = gauge_is_settled(gauge);
    const bool has_woken = gauge->paused_s > 0.0F;

    if (has_woken) {
        count_pause(gauge);
    }
    if (sample->is_alone && is_light) {
        take_as_offset(gauge, reading_c);
        follow_rest(gauge, sample, 0);
    } else {
        gauge->stretch_ms += sample->elapsed_ms;
        gauge->through += fabsf(reading_c) * (float)sample->elapsed_ms / MS_PER_HOUR;
        follow_rest(gauge, sample, flowing_ma(gauge, sample->current_ma));
    }
    add_ms(&gauge->since_full_ms, sample->elapsed_ms);
    add_ms(&gauge->light_ms, sample->elapsed_ms);
    gauge->light_ms = is_light || gauge->resting_ms != 0 ? gauge->light_ms : 0U;

    const bool has_settled = !was_settled && gauge_is_settled(gauge);
    bms_gauge_check_soc(gauge, sample);
    if (has_woken || has_settled || gauge->stretch_ms >= STRETCH_MS) {
        bms_gauge_correct(gauge, sample);
    }
    if (gauge_is_settled(gauge)) {
        bms_gauge_find_ends(gauge, sample, has_settled);
    }
    update_charge_left(gauge);
}
