/* Puts the analog inputs into a pack's snapshot. */
#include "bms/ntc.h"

#include "../../afe/analog/analog_private.h"
#include "../../hal/reading.h"
#include "../../hal/refuse.h"
#include "../supervisor.h"

#define CONVERSION_US 100U /* What hal.h allows. */
#define CLOCK_ROUNDING_MS 2U
/* Calls keep in step with the ripple if they are this close to whole periods of it apart. */
#define IN_STEP_US 500U

static uint32_t busy_us(const bms_analog_config_t *config)
{
    return (uint32_t)analog_samples(config) * (config->input_count + (config->supply_code != 0 ? 1U : 0U)) *
           CONVERSION_US;
}

/* From the start of one burst to the end of the next, when both the start and the end come late. */
static uint32_t refresh_ms(const bms_analog_config_t *config, uint32_t lateness_us)
{
    const uint32_t late_ms = bms_ceil_us_to_ms(lateness_us) + bms_ceil_us_to_ms(busy_us(config));
    const uint32_t burst_ms = bms_ceil_us_to_ms(analog_burst_us(config)) + late_ms;
    return max_u32(analog_period_ms(config, true), burst_ms) + late_ms + burst_ms + CLOCK_ROUNDING_MS;
}

static bool may_take_pairs(const bms_analog_t *analog, const bms_pack_t *pack)
{
    return TAKES_PAIRS && pack->config->call_interval_us >= 2U * PAIR_US && analog->tapered &&
           analog->current_input != analog->config->input_count && pack->hal->delay_us != NULL;
}

/*
 * On a fixed grid, time that is left before the next call delays nothing. If the call comes late all the
 * same, no step waits for some seconds, so that it counts as a rare stall.
 */
static bool is_in_step_with_mains(bms_analog_t *analog, const bms_pack_t *pack)
{
    const uint32_t gap_us = pack->now_us - analog->called_us;
    const bool on_time = gap_us <= pack->config->call_interval_us + IN_STEP_US;

    analog->called_us = pack->now_us;
    if (analog->waited && !on_time) {
        analog->barred_steps = UINT8_MAX;
    } else if (analog->barred_steps != 0) {
        analog->barred_steps--;
    }
    return on_time && analog->barred_steps == 0 && gap_us > PAIR_US &&
           (gap_us + IN_STEP_US) % (2U * PAIR_US) <= 2U * IN_STEP_US;
}

/* Returns how long the part may sleep. */
static uint32_t sample(bms_analog_t *analog, bms_pack_t *pack)
{
    if (TAKES_PAIRS && analog->halfway) {
        bms_analog_end_pair(analog, pack->now_us, pack->config->call_interval_us < 3U * PAIR_US);
        bms_pack_read_clock(pack);
        return 0;
    }
    if (TAKES_PAIRS && analog->closing) {
        if (pack->now_us - analog->paired_us < 2U * PAIR_US - IN_STEP_US) {
            return bms_time_left(pack->now_us, analog->paired_us, 2U * PAIR_US);
        }
        bms_analog_close_pair(analog, pack->now_us);
    }
    if (may_take_pairs(analog, pack) && is_in_step_with_mains(analog, pack)) {
        bms_analog_begin_pair(analog, pack->now_us);
    }
    analog->waited = analog->halfway;
    pack->encore |= analog->halfway;
    return analog->halfway ? 2U * PAIR_US : bms_analog_step(analog, pack->now_us);
}

static uint16_t slot_of(const bms_analog_input_t *input)
{
    return input->quantity == BMS_TEMPERATURE_CDEG ? input->index : 0;
}

static void claim(const void *settings, bms_pack_t *pack)
{
    const bms_analog_config_t *config = settings;
    for (uint8_t i = 0; config->inputs != NULL && i < config->input_count; i++) {
        const bms_analog_input_t *input = &config->inputs[i];
        bms_pack_claim_readings(pack, input->quantity, slot_of(input), 1,
                                input->quantity == BMS_TEMPERATURE_CDEG
                                    ? ROM_STRING("analog.inputs.index")
                                    : ROM_STRING("analog.inputs.quantity"));
    }
    if (config->stuck_swing_mv != 0) {
        bms_pack_need(pack, BMS_PACK_MV, ROM_STRING("analog.stuck_swing_mv"));
    }
}

/* A channel that was left out is 0, and so reads another input's sensor. */
static bool shares_a_channel(const bms_analog_config_t *config)
{
    for (uint8_t i = 0; i < config->input_count; i++) {
        for (uint8_t earlier = 0; earlier < i; earlier++) {
            if (config->inputs[earlier].channel == config->inputs[i].channel) {
                return true;
            }
        }
    }
    return false;
}

static void declare(const bms_analog_config_t *config, bms_pack_t *pack, uint32_t lateness_us, uint32_t busy)
{
    const uint32_t refresh = refresh_ms(config, lateness_us);
    for (uint8_t i = 0; i < config->input_count; i++) {
        bms_pack_declare(pack,
                         &(bms_source_t){config->inputs[i].quantity, refresh, refresh, i == 0 ? busy : 0});
    }
}

/* A part has a sample to take some time after its first, and waits for that once no one else can be held up.
 */
static void step_again(bms_pack_t *pack)
{
    for (uint8_t i = 0; i < pack_config(pack)->part_count; i++) {
        const bms_part_t *part = &pack_config(pack)->parts[i];
        if (part->type->rank == RANK_ANALOG && part->type->measures) {
            bms_pack_read_clock(pack);
            (void)part->type->step(part->state, pack);
        }
    }
}

static bms_status_t init(void *state, const void *settings, bms_pack_t *pack, const char **refused)
{
    const bms_analog_config_t *config = settings;
    bms_status_t status = bms_analog_init(state, config, pack->hal, refused);
    for (uint8_t i = 0; status == BMS_OK && i < config->input_count; i++) {
        if (config->inputs[i].quantity == BMS_TEMPERATURE_CDEG && !bms_ntc_is_set(config->inputs[i].ntc)) {
            status = REFUSE(refused, "analog.inputs.ntc");
        }
    }
    if (status == BMS_OK) {
        declare(config, pack, pack->config->call_interval_us, busy_us(config));
        (void)bms_pack_declare_rare(pack, may_take_pairs(state, pack) ? PAIR_US : 0);
        pack->plan.step_again = TAKES_PAIRS ? step_again : NULL;
    }
    return status;
}

/* A burst takes two steps at least, and the other parts can delay both. */
static bms_status_t start(void *state, bms_pack_t *pack, const char **refused)
{
    const bms_analog_config_t *config = ((const bms_analog_t *)state)->config;
    declare(config, pack, pack_lateness_us(pack, busy_us(config)), 0);
    return shares_a_channel(config) ? REFUSE(refused, "analog.inputs.channel") : BMS_OK;
}

static bms_status_t read_thermistor(const bms_analog_config_t *config, uint8_t index, int32_t *value)
{
    const bms_analog_input_t *input = &config->inputs[index];
    uint32_t signal = config->channels[index].code_q8;
    uint32_t supply =
        (input->ntc_supply_code != 0 ? input->ntc_supply_code : analog_top_code(config) + 1UL) * 256U;
    int16_t temperature_cdeg = 0;

    if (config->channels[index].status != BMS_OK) {
        return config->channels[index].status;
    }
    /* Keeps as much of the mean's fraction as fits. */
    for (; supply > UINT16_MAX; supply /= 2U) {
        signal /= 2U;
    }
    bms_status_t status =
        bms_ntc_convert(input->ntc, saturate_u16(signal), (uint16_t)supply, &temperature_cdeg);
    /* With a supply above the ADC's reference, a clipped input would pass for a temperature. */
    if (status == BMS_OK &&
        config->channels[index].code_q8 / 256U >= (uint32_t)analog_top_code(config) - input->margin_codes) {
        status = BMS_ERR_RANGE;
    }
    *value = temperature_cdeg;
    return status;
}

static void publish(const bms_analog_t *analog, uint8_t index, bms_pack_t *pack)
{
    const bms_analog_input_t *input = &analog->config->inputs[index];
    const bool thermal = input->quantity == BMS_TEMPERATURE_CDEG;
    const uint16_t slot = slot_of(input);
    int32_t value = 0;
    const bms_status_t status =
        thermal ? read_thermistor(analog->config, index, &value) : bms_analog_get(analog, index, &value);
    bms_reading_t *written = &analog->config->channels[index].written;

    bms_pack_check_writer(pack, input->quantity, slot, written);
    if (status == BMS_OK) {
        bms_snapshot_set(&pack->snapshot, input->quantity, slot, value,
                         saturate_u16((pack->now_us - analog->sampled_us) / 1000U));
    } else {
        bms_snapshot_invalidate(&pack->snapshot, input->quantity, slot, status);
    }
    *written = *bms_snapshot_reading(&pack->snapshot, input->quantity, slot);
}

/* The current comes last, since the new voltage may show that it is stuck. */
static void publish_burst(bms_analog_t *analog, bms_pack_t *pack)
{
    const bms_analog_config_t *config = analog->config;
    int32_t pack_mv;
    for (uint8_t i = 0; i < config->input_count; i++) {
        if (i != analog->current_input) {
            publish(analog, i, pack);
        }
    }
    if (config->stuck_swing_mv != 0 && bms_snapshot_pack_mv(&pack->snapshot, &pack_mv) == BMS_OK) {
        bms_analog_check_stuck(analog, pack_mv);
    }
    if (analog->current_input != config->input_count) {
        publish(analog, analog->current_input, pack);
    }
}

static uint32_t step(void *state, bms_pack_t *pack)
{
    bms_analog_t *analog = state;
    const uint16_t bursts = analog->bursts;

    /* After a pause, the samples in hand are old and the microsecond counter may have wrapped. */
    if (pack->snapshot.now_ms - analog->stepped_ms >
        pack->sampling.refresh_ms[analog->config->inputs[0].quantity]) {
        bms_analog_restart(analog);
    }
    analog->stepped_ms = pack->snapshot.now_ms;
    bms_analog_set_disconnected(analog, !pack->closed && !pack->protection.may_charge &&
                                            !pack->protection.may_discharge);
    const uint32_t delay_us = sample(analog, pack);
    if (analog->bursts != bursts) {
        publish_burst(analog, pack);
    }
    return delay_us;
}

/* Names the ADC channel of a fault in one of these inputs. */
static void trip(void *state, bms_pack_t *pack, bms_fault_t *fault)
{
    const bms_analog_config_t *config = ((const bms_analog_t *)state)->config;
    (void)pack;
    for (const bms_analog_input_t *input = config->inputs; input != config->inputs + config->input_count;
         input++) {
        if (fault->quantity == input->quantity && fault->index == slot_of(input)) {
            fault->channel = input->channel;
        }
    }
}

const bms_part_type_t bms_analog_part = {.init = init,
                                         .step = step,
                                         .trip = trip,
                                         .measures = true,
                                         .claim = claim,
                                         .start = start,
                                         .rank = RANK_ANALOG};
