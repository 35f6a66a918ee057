/* Watches the current sensor: rest, the drift of its zero, and whether it is stuck. */
#include "../../hal/at_rest.h"
#include "analog_private.h"

#define DEFAULT_REST_MS 5000U
#define ZERO_FILTER_BURSTS 32

#define STILL_CODES_Q8 (8U * 256U)
#define SWING_WITHIN_MS 1000U
#define SWINGS_APART_MS 60000U
#define SWINGS_WHEN_STUCK 3U

/* The value, or INT32_MAX if it does not fit. Either way it is then far from any rest or drift. */
static int32_t narrowed(int64_t value_q8)
{
    return value_q8 == (int32_t)value_q8 ? (int32_t)value_q8 : INT32_MAX;
}

static bool is_within(int32_t value_q8, uint16_t limit)
{
    return value_q8 <= (int32_t)limit * 256 && value_q8 >= (int32_t)limit * -256;
}

void bms_analog_set_disconnected(bms_analog_t *analog, bool disconnected)
{
    analog->disconnected = disconnected;
}

/* Forgets the evidence against a sensor that has moved, or that the voltage no longer contradicts. */
static void age_evidence(bms_analog_t *analog, const bms_analog_channel_t *channel)
{
    const bool moved = channel->code_q8 + STILL_CODES_Q8 - analog->anchor_q8 > 2U * STILL_CODES_Q8;
    analog->reference_age_ms = saturate_u16((uint32_t)analog->reference_age_ms + analog->elapsed_ms);
    analog->swing_age_ms = saturate_u16((uint32_t)analog->swing_age_ms + analog->elapsed_ms);
    if (moved) {
        analog->anchor_q8 = channel->code_q8;
        analog->reference_mv = 0;
    }
    if (moved || analog->swing_age_ms > SWINGS_APART_MS) {
        analog->swings = 0;
        analog->stuck = false;
    }
}

static bool is_at_rest(bms_analog_t *analog, int32_t current_q8)
{
    const uint16_t rest_ma = analog->config->rest_ma;
    return rest_ma != 0 && bms_is_at_rest(&analog->load, current_q8 / 256, rest_ma, analog->elapsed_ms);
}

void bms_analog_follow_load(bms_analog_t *analog)
{
    const bms_analog_config_t *config = analog->config;
    if (analog->current_input == config->input_count) {
        return;
    }
    const bms_analog_channel_t *channel = &config->channels[analog->current_input];
    const int64_t raw_q8 = bms_analog_value_q8(&channel->calibration, channel->code_q8);
    const int32_t current_q8 = narrowed(raw_q8 - analog->drift_q8);
    const bool small = config->rest_ma != 0 && is_within(current_q8, config->rest_ma);
    /* More than a drift can explain is a real current, through a welded contactor for one. */
    const bool cut_off = analog->disconnected && is_within(narrowed(raw_q8), config->max_drift_ma);

    if (channel->status == BMS_OK) {
        age_evidence(analog, channel);
    }
    const bool quiet =
        channel->status == BMS_OK && !analog->stuck && (is_at_rest(analog, current_q8) || cut_off);
    analog->quiet_ms = quiet ? saturate_u16((uint32_t)analog->quiet_ms + analog->elapsed_ms) : 0;
    const bool rested = analog->quiet_ms >= (config->rest_ms != 0 ? config->rest_ms : DEFAULT_REST_MS);
    /* A larger reading may be a load that begins: it is passed on, and says nothing about the zero. */
    analog->idle = rested && small;
    if (rested && (small || cut_off)) {
        const int32_t limit_q8 = (int32_t)config->max_drift_ma * 256;
        analog->drift_q8 = clamp_i32(analog->drift_q8 + current_q8 / ZERO_FILTER_BURSTS, -limit_q8, limit_q8);
    }
}

void bms_analog_check_stuck(bms_analog_t *analog, int32_t pack_mv)
{
    const bms_analog_config_t *config = analog->config;
    if (config == NULL || config->stuck_swing_mv == 0 || analog->current_input == config->input_count ||
        config->channels[analog->current_input].status != BMS_OK) {
        return;
    }
    const int64_t change_mv = (int64_t)pack_mv - analog->reference_mv;
    const bool swung = analog->reference_mv != 0 &&
                       (change_mv >= config->stuck_swing_mv || -change_mv >= config->stuck_swing_mv);

    /* Charging, discharging and relaxing move the voltage one way only, however fast. */
    if (swung && (analog->swings == 0 || analog->rose != (change_mv > 0))) {
        analog->rose = change_mv > 0;
        analog->swing_age_ms = 0;
        analog->swings = (uint8_t)min_u32(analog->swings + 1U, SWINGS_WHEN_STUCK);
        analog->stuck = analog->swings == SWINGS_WHEN_STUCK;
    }
    if (swung || analog->reference_mv == 0 || analog->reference_age_ms >= SWING_WITHIN_MS) {
        analog->reference_mv = pack_mv;
        analog->reference_age_ms = 0;
    }
}
