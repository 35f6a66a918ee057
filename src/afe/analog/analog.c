/* Samples the inputs in bursts. */
#include <string.h>

#include "../../hal/refuse.h"
#include "analog_private.h"

#define MAX_PERIOD_MS 20000U
#define RAIL_SHARE 128U          /* As in ntc.h: this close to a rail, a thermistor is open or shorted. */
#define LONGEST_BRIDGED_US 8000U /* Samples further apart say nothing about the ripple between them. */
/* Until the halves of a pair differ by this share of the ADC's range, only every fourth burst is a pair. */
#define RIPPLE_SHARE 256U
#define BURSTS_PER_PROBE 4U

/* How one sample counts in its burst. */
typedef struct {
    uint32_t delay_us; /* The moment that it stands for, from the start of the burst. */
    uint8_t weight;
    uint8_t earlier_q8; /* The share that is taken from the previous step's sample. */
    bool ends_step;     /* No later sample is due yet. */
} slot_t;

static bms_status_t check_inputs(const bms_analog_config_t *config, const char **refused)
{
    unsigned seen = 0;
    for (const bms_analog_input_t *input = config->inputs; input != config->inputs + config->input_count;
         input++) {
        const bool linear = input->quantity != BMS_TEMPERATURE_CDEG;
        if (input->quantity < BMS_TEMPERATURE_CDEG || input->quantity > BMS_LINK_MV ||
            (linear && (seen & 1U << input->quantity) != 0)) {
            return REFUSE(refused, "analog.inputs.quantity");
        }
        seen |= 1U << input->quantity;
        if (linear && !bms_analog_is_usable(config, &input->calibration)) {
            return REFUSE(refused, "analog.inputs.calibration");
        }
        if (input->margin_codes > analog_top_code(config) / 4U) {
            return REFUSE(refused, "analog.inputs.margin_codes");
        }
        if (input->ratiometric &&
            (config->supply_code == 0 || config->supply_code >= analog_top_code(config))) {
            return REFUSE(refused, "analog.supply_code");
        }
    }
    return BMS_OK;
}

static bms_status_t check_config(const bms_analog_config_t *config, const bms_hal_t *hal,
                                 const char **refused)
{
    if (hal->adc_read == NULL) {
        return REFUSE(refused, "hal.adc_read");
    }
    if (config->inputs == NULL || config->input_count == 0) {
        return REFUSE(refused, "analog.inputs");
    }
    if (config->channels == NULL) {
        return REFUSE(refused, "analog.channels");
    }
    if (config->adc_bits < 8 || config->adc_bits > 16) {
        return REFUSE(refused, "analog.adc_bits");
    }
    if (config->samples > BMS_ANALOG_MAX_SAMPLES) {
        return REFUSE(refused, "analog.samples");
    }
    if (config->period_ms > MAX_PERIOD_MS) {
        return REFUSE(refused, "analog.period_ms");
    }
    if (config->idle_period_ms > MAX_PERIOD_MS) {
        return REFUSE(refused, "analog.idle_period_ms");
    }
    if (config->idle_period_ms != 0 && config->rest_ma == 0) {
        return REFUSE(refused, "analog.rest_ma");
    }
    return check_inputs(config, refused);
}

bms_status_t bms_analog_init(bms_analog_t *analog, const bms_analog_config_t *config, const bms_hal_t *hal,
                             const char **refused)
{
    memset(analog, 0, sizeof *analog);
    const bms_status_t status = check_config(config, hal, refused);
    if (status != BMS_OK) {
        return status;
    }
    analog->config = config;
    analog->hal = hal;
    analog->tapered = analog_is_tapered(config);
    analog->current_input = config->input_count;
    memset(config->channels, 0, config->input_count * sizeof config->channels[0]);
    for (uint8_t i = 0; i < config->input_count; i++) {
        config->channels[i].calibration = config->inputs[i].calibration;
        config->channels[i].status = BMS_ERR_NO_DATA;
        if (config->inputs[i].quantity == BMS_CURRENT_MA) {
            analog->current_input = i;
        }
    }
    return BMS_OK;
}

void bms_analog_restart(bms_analog_t *analog)
{
    analog->waiting = false;
    analog->halfway = false;
    analog->closing = false;
    analog->taken = 0;
}

APART static void start_burst(bms_analog_t *analog, uint32_t now_us)
{
    const bms_analog_config_t *config = analog->config;
    for (uint8_t i = 0; i < config->input_count; i++) {
        config->channels[i].sum = 0;
        config->channels[i].flaw = BMS_OK;
    }
    analog->waiting = false;
    analog->started_us = now_us;
    analog->delays_us = 0;
    analog->weights = 0;
    analog->supply_sum = 0;
}

static bool convert(bms_analog_t *analog, uint8_t channel, uint16_t *code)
{
    if (analog->hal->adc_read(analog->hal->context, channel, code) == BMS_OK) {
        return true;
    }
    analog->hal_errors++;
    return false;
}

APART static bool is_saturated(const bms_analog_input_t *input, const bms_calibration_t *calibration,
                               uint16_t top, uint16_t code)
{
    if (code >= top - input->margin_codes) {
        /* A thermistor's conversion says whether it is open or shorted, unless scaling hides the rail. */
        return input->quantity != BMS_TEMPERATURE_CDEG || input->ratiometric || code > top;
    }
    /* Voltages, and shunts that see one direction, rest at the bottom: there it is a true zero. */
    return input->quantity == BMS_CURRENT_MA && code <= input->margin_codes &&
           (bms_analog_value_q8(calibration, (uint32_t)top * (256U / 32U)) < 0) ==
               (calibration->gain_q16 > 0);
}

/*
 * Averaged with good samples, those of a loose or chafed thermistor would pass for a temperature. So one at a
 * rail marks the burst and stands for all of it, and its conversion names the failure.
 */
static void watch_rails(const bms_analog_input_t *input, bms_analog_channel_t *channel, uint16_t top,
                        uint16_t code)
{
    const uint16_t supply = input->ntc_supply_code != 0 ? input->ntc_supply_code : top;
    const uint16_t margin = supply / RAIL_SHARE;

    if (channel->flaw == BMS_OK &&
        (code <= margin || code >= supply - margin || code >= top - input->margin_codes)) {
        channel->flaw = BMS_ERR_SENSOR;
        channel->earlier_code = code;
    }
}

/* A late sample of a tapered burst is interpolated back to when it was due, or the ripple would not cancel.
 */
static slot_t next_slot(const bms_analog_t *analog, uint32_t now_us)
{
    slot_t slot = {.delay_us = now_us - analog->started_us, .weight = 1};
    if (!analog->tapered) {
        return slot;
    }
    const uint32_t spacing_us = analog_spacing_us(analog->config);
    const uint32_t late_us = slot.delay_us - analog->taken * spacing_us;
    const uint32_t gap_us = now_us - analog->earlier_us;
    slot.weight =
        (uint8_t)min_u32(min_u32(analog->taken + 1U, TAPERED_SAMPLES - analog->taken), TAPERED_TOP_WEIGHT);
    slot.ends_step = late_us < spacing_us;
    if (late_us < gap_us && gap_us < LONGEST_BRIDGED_US) {
        slot.earlier_q8 = (uint8_t)(late_us * 256U / gap_us);
        slot.delay_us -= late_us;
    }
    return slot;
}

static void take_sample(bms_analog_t *analog, slot_t slot)
{
    const bms_analog_config_t *config = analog->config;
    uint16_t code = 0;
    const bool supplied = config->supply_code == 0 || convert(analog, config->supply_channel, &code);
    const uint16_t top = analog_top_code(config);
    const bool supply_clipped = code >= top;
    const bms_analog_input_t *const end = config->inputs + config->input_count;
    bms_analog_channel_t *channel = config->channels;

    analog->supply_sum += (uint32_t)code * slot.weight;
    for (const bms_analog_input_t *input = config->inputs; input != end; input++, channel++) {
        if (!convert(analog, input->channel, &code) || (input->ratiometric && !supplied)) {
            channel->flaw = BMS_ERR_HAL;
        } else if (is_saturated(input, &channel->calibration, top, code) ||
                   (input->ratiometric && supply_clipped)) {
            channel->flaw = BMS_ERR_RANGE;
        }
        if (input->quantity == BMS_TEMPERATURE_CDEG) {
            watch_rails(input, channel, top, code);
            channel->sum += (uint32_t)code * slot.weight;
            continue;
        }
        const int32_t back = ((int32_t)channel->earlier_code - code) * slot.earlier_q8 / 256;
        channel->sum += (uint32_t)(code + back) * slot.weight;
        if (slot.ends_step) {
            channel->earlier_code = code;
        }
    }
    analog->delays_us += slot.delay_us * slot.weight;
    analog->weights = (uint8_t)(analog->weights + slot.weight);
    analog->taken++;
}

/* The nominal supply over the measured one, times 2^20; 0 if they differ by over a quarter. */
static uint32_t supply_factor_q20(const bms_analog_t *analog)
{
    const uint32_t nominal = (uint32_t)analog->config->supply_code * 64U;
    const uint32_t measured = (analog->supply_sum * 64U + analog->weights / 2U) / analog->weights;
    if (measured <= nominal - nominal / 4U || measured > nominal + nominal / 4U) {
        return 0;
    }
    /* In two steps of 10 bits, to need no 64-bit division. */
    return ((nominal << 10) / measured << 10) + ((nominal << 10) % measured << 10) / measured;
}

static void finish_burst(bms_analog_t *analog)
{
    const bms_analog_config_t *config = analog->config;
    const uint32_t factor_q20 = supply_factor_q20(analog);
    const uint8_t weights = analog->weights;
    const uint32_t sampled_us = analog->started_us + analog->delays_us / weights;

    for (uint8_t i = 0; i < config->input_count; i++) {
        bms_analog_channel_t *channel = &config->channels[i];
        channel->code_q8 = (channel->sum * 256U + weights / 2U) / weights;
        channel->status = (bms_status_t)channel->flaw;
        if (channel->status == BMS_ERR_SENSOR) { /* See watch_rails(). */
            channel->code_q8 = (uint32_t)channel->earlier_code * 256U;
            channel->status = BMS_OK;
        }
        if (config->inputs[i].ratiometric && channel->status == BMS_OK) {
            channel->code_q8 = (uint32_t)((uint64_t)channel->code_q8 * factor_q20 >> 20);
            channel->status = factor_q20 != 0 ? BMS_OK : BMS_ERR_RANGE;
        }
        analog->saturations = (uint16_t)(analog->saturations + (channel->status == BMS_ERR_RANGE));
    }
    /* Time that nobody watched, as before the first burst or in a pause, proves no rest. */
    analog->elapsed_ms = (uint16_t)min_u32(bms_ceil_us_to_ms(sampled_us - analog->sampled_us),
                                           analog_period_ms(config, analog->idle) + 100U);
    analog->sampled_us = sampled_us;
    analog->bursts++;
    analog->taken = 0;
    analog->waiting = true;
    bms_analog_follow_load(analog);
}

static uint32_t until_due_us(const bms_analog_t *analog, uint32_t now_us)
{
    const uint32_t due_us = analog->waiting ? analog_period_ms(analog->config, analog->idle) * 1000U
                                            : analog->taken * analog_spacing_us(analog->config);
    return bms_time_left(now_us, analog->started_us, due_us);
}

/* After a long gap the ripple cannot cancel any more, so a tapered burst ends at the cost of a plain one. */
APART static bool must_cut_short(const bms_analog_t *analog, uint32_t now_us)
{
    return analog->tapered && analog->taken != 0 && now_us - analog->earlier_us >= LONGEST_BRIDGED_US;
}

static void take_due_samples(bms_analog_t *analog, uint32_t now_us, bool cut_short)
{
    const bms_analog_config_t *config = analog->config;
    const uint8_t samples = analog_burst_samples(config);
    if (cut_short) {
        analog->taken = (uint8_t)max_u32(analog->taken, TAPERED_SAMPLES - analog_samples(config));
    }
    do {
        take_sample(analog, next_slot(analog, now_us));
    } while (analog->taken < samples && (cut_short || until_due_us(analog, now_us) == 0));
    analog->earlier_us = now_us;
    if (analog->taken == samples) {
        finish_burst(analog);
    }
}

static void take_half(bms_analog_t *analog, uint32_t now_us, uint8_t weight)
{
    const slot_t slot = {.delay_us = now_us - analog->started_us, .weight = weight};
    for (uint8_t left = analog_samples(analog->config) / 2U; left != 0; left--) {
        take_sample(analog, slot);
    }
    analog->taken = 0;
}

void bms_analog_begin_pair(bms_analog_t *analog, uint32_t now_us)
{
    const uint32_t started_us = analog->started_us;
    const bool wanted = analog->rippling != 0 || analog->bursts % BURSTS_PER_PROBE == 0;

    analog->halfway = wanted && analog->waiting && !analog->idle && until_due_us(analog, now_us) == 0;
    if (analog->halfway) {
        start_burst(analog, now_us);
        take_half(analog, now_us, 1);
        /* The burst stays due until its second half is in. */
        analog->paired_us = now_us;
        analog->started_us = started_us;
        analog->waiting = true;
    }
}

void bms_analog_end_pair(bms_analog_t *analog, uint32_t now_us, bool close_later)
{
    const bms_analog_config_t *config = analog->config;
    const uint8_t weight = close_later ? 2U : 1U;
    const uint32_t *sum = &config->channels[analog->current_input].sum;
    const uint32_t first = *sum;
    const uint32_t wait_us = bms_time_left(now_us, analog->paired_us, PAIR_US);
    const uint32_t overdue_us =
        analog->paired_us - analog->started_us - analog_period_ms(config, false) * 1000U;

    analog->halfway = false;
    /* A tapered burst would have taken as long. */
    if (wait_us == 0 && overdue_us < analog_burst_us(config)) {
        return;
    }
    analog->hal->delay_us(analog->hal->context, (uint16_t)wait_us);
    analog->started_us = analog->paired_us;
    take_half(analog, now_us + wait_us, weight);

    const uint32_t second = (*sum - first) / weight;
    const uint32_t apart = (first > second ? first - second : second - first) / (analog_samples(config) / 2U);
    analog->rippling = apart > analog_top_code(config) / RIPPLE_SHARE
                           ? UINT8_MAX
                           : (uint8_t)(analog->rippling - (analog->rippling != 0));
    analog->closing = close_later;
    if (!close_later) {
        finish_burst(analog);
    }
}

void bms_analog_close_pair(bms_analog_t *analog, uint32_t now_us)
{
    analog->closing = false;
    take_half(analog, now_us, 1);
    finish_burst(analog);
}

uint32_t bms_analog_step(bms_analog_t *analog, uint32_t now_us)
{
    if (analog->config == NULL) {
        return BMS_IDLE_US;
    }
    /* The step that ends a tapered burst may be late enough to begin the next, which keeps the period. */
    for (bool again = true; again && until_due_us(analog, now_us) == 0;) {
        const bool cut_short = must_cut_short(analog, now_us);
        if (analog->taken == 0) {
            start_burst(analog, now_us);
        }
        take_due_samples(analog, now_us, cut_short);
        again = analog->tapered && !cut_short;
    }
    return until_due_us(analog, now_us);
}

bms_status_t bms_analog_get(const bms_analog_t *analog, uint8_t input, int32_t *value)
{
    const bms_analog_config_t *config = analog->config;
    if (config == NULL || input >= config->input_count ||
        config->inputs[input].quantity == BMS_TEMPERATURE_CDEG) {
        return BMS_ERR_ARGUMENT;
    }
    const bms_analog_channel_t *channel = &config->channels[input];
    if (channel->status != BMS_OK) {
        return channel->status;
    }
    int64_t value_q8 = bms_analog_value_q8(&channel->calibration, channel->code_q8);
    if (input == analog->current_input) {
        if (analog->stuck) {
            return BMS_ERR_SENSOR;
        }
        value_q8 = analog->idle ? 0 : value_q8 - analog->drift_q8;
    }
    *value = (int32_t)((value_q8 + (value_q8 < 0 ? -128 : 128)) / 256);
    return BMS_OK;
}
