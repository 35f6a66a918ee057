/*
 * The lane of the GPIOs. It does one job after another: once in each cycle the inputs that are wired
 * directly, with the reference and the die, and in between the positions of the multiplexers' round.
 */
#include "adbms_private.h"

#define DEFAULT_TOLERANCE_MV 10U
#define OWN_INPUTS (1U << AUX_REFERENCE | 1U << AUX_DIE)
/* Any long time: the next cycle ends the wait. */
#define IDLE_US 2000000UL

static bool is_direct(const bms_adbms_t *adbms)
{
    return (adbms->aux.inputs & OWN_INPUTS) != 0;
}

static uint16_t compare_samples(bms_adbms_t *adbms, uint16_t first, uint16_t second)
{
    const uint16_t lower = first < second ? first : second;
    if (lower < READING_FIRST_CODE) {
        return first < READING_FIRST_CODE ? first : second;
    }
    if (max_u32(first, second) - lower >
        CODES_PER_MV * (uint32_t)or_default(adbms->config->mux_tolerance_mv, DEFAULT_TOLERANCE_MV)) {
        adbms->counters.mux_errors++;
        return BMS_ERR_MUX;
    }
    return second;
}

static uint16_t accept(bms_adbms_t *adbms, const bms_adbms_device_t *device, unsigned input, uint16_t result)
{
    if (doubt_of(adbms, device) != BMS_OK) {
        return doubt_of(adbms, device);
    }
    if (result == RESULT_CLEARED || result == RESULT_AT_RESET) {
        adbms->counters.empty_results++;
        return BMS_ERR_NO_DATA;
    }
    if (((unsigned)device->unswitched >> input & 1U) != 0) {
        return BMS_ERR_MUX;
    }
    return (uint16_t)(voltage_code(result) + READING_FIRST_CODE);
}

static void take_results(bms_adbms_t *adbms, bms_adbms_device_t *device, uint8_t *group)
{
    const bool is_status = adbms->link.group == GROUP_STATA;
    const unsigned inputs = adbms->aux.inputs & (is_status ? OWN_INPUTS : ~OWN_INPUTS);
    unsigned input = is_status ? AUX_REFERENCE : (unsigned)(adbms->link.group - GROUP_AUXA) * WORDS_PER_GROUP;

    for (unsigned left = inputs >> input & 7U; left != 0; left >>= 1, group += 2, input++) {
        if ((left & 1U) != 0) {
            const uint16_t sample = accept(adbms, device, input, get_le16(group));
            device->aux[input] =
                adbms->aux.second ? compare_samples(adbms, device->aux[input], sample) : sample;
            adbms->aux.flawed = adbms->aux.flawed || device->aux[input] < READING_FIRST_CODE;
        }
    }
}

/* With bit 0 for GROUP_AUXA. */
static unsigned groups_of(unsigned inputs)
{
    unsigned groups = (inputs & OWN_INPUTS) != 0 ? 1U << (GROUP_STATA - GROUP_AUXA) : 0;
    inputs &= ~OWN_INPUTS;
    for (unsigned group = 1; inputs != 0; inputs >>= WORDS_PER_GROUP, group <<= 1) {
        groups |= (inputs & 7U) != 0 ? group : 0;
    }
    return groups;
}

void bms_adbms_clear_aux(bms_adbms_t *adbms)
{
    adbms->aux.left = adbms->aux.inputs;
    bms_adbms_send(adbms, CLRAUX, 0);
}

void bms_adbms_convert_aux(bms_adbms_t *adbms, unsigned input)
{
    const unsigned option = input == AUX_REFERENCE ? ADAX_VREF2 : input == AUX_DIE ? ADAX_ITMP : input + 1U;

    adbms->aux.left &= (uint16_t) ~(1U << input);
    /* The two samples of an output lie a settling time apart, so that a slow drift shows. */
    const bool ends_first = adbms->aux.left == 0 && !adbms->aux.second && !is_direct(adbms);
    bms_adbms_send(adbms, (uint16_t)(ADAX | option),
                   max_u32(ONE_INPUT_US, ends_first ? mux_settle_us(adbms) : 0));
}

/* One command for all inputs takes 20 ms, which multiplexers cannot spare. */
static void convert_next(bms_adbms_t *adbms)
{
    const unsigned left = adbms->aux.left;
    if (adbms->mux.positions != 0) {
        bms_adbms_convert_aux(adbms, bms_count_bits(~left & (left - 1U)));
    } else {
        adbms->aux.left = 0;
        bms_adbms_send(adbms, ADAX, ALL_AUX_US);
    }
}

static void take_back_if_blank(bms_adbms_t *adbms, bms_adbms_device_t *device, uint8_t *group)
{
    (void)group;
    for (unsigned input = 0; doubt_of(adbms, device) != BMS_OK && input < BMS_ADBMS_GPIOS; input++) {
        if (((unsigned)adbms->aux.inputs >> input & 1U) != 0) {
            device->aux[input] = doubt_of(adbms, device);
        }
    }
}

enum { CLEAR, CONVERT, READ, CONFIRM };

static bool next_of_converting(bms_adbms_t *adbms, bms_adbms_lane_t *lane)
{
    switch (lane->phase++) {
    case CLEAR:
        bms_adbms_clear_aux(adbms);
        return true;
    case CONVERT:
        if (adbms->aux.left == adbms->aux.inputs) {
            adbms->aux.sampled_ms = adbms->snapshot->now_ms;
        }
        convert_next(adbms);
        lane->waiting = true;
        lane->phase = adbms->aux.left != 0 ? CONVERT : READ;
        return true;
    case READ:
        bms_adbms_read(adbms, GROUP_AUXA, groups_of(adbms->aux.inputs), take_results);
        return true;
    case CONFIRM:
        if (adbms->aux.blank && (adbms->aux.second || is_direct(adbms))) {
            bms_adbms_read(adbms, GROUP_CFGA, 1, take_back_if_blank);
        }
        return true;
    default:
        lane->phase = CLEAR;
        adbms->aux.second = !adbms->aux.second && !is_direct(adbms);
        return adbms->aux.second;
    }
}

static void begin_job(bms_adbms_t *adbms, bms_adbms_lane_t *lane, unsigned inputs)
{
    EACH_DEVICE (device, adbms) {
        device->doubt[LANE_AUX] = BMS_OK;
        device->unswitched = 0;
    }
    adbms->aux.inputs = (uint16_t)inputs;
    adbms->aux.second = false;
    adbms->aux.blank = false;
    adbms->aux.flawed = adbms->link.dry && (!is_direct(adbms) || adbms->mux.positions == 0);
    lane->stage = is_direct(adbms) ? STAGE_CONVERT : STAGE_SWITCH;
    lane->phase = 0;
}

/* The two kinds take turns while both are due, so that neither can starve the other. */
static void choose_job(bms_adbms_t *adbms, bms_adbms_lane_t *lane)
{
    const bool has_position = adbms->mux.position != 0 || (adbms->aux.round_due && adbms->mux.positions != 0);

    if (adbms->aux.direct_due && !(has_position && is_direct(adbms))) {
        adbms->aux.direct_due = false;
        adbms->aux.may_redo = adbms->aux.may_redo || adbms->mux.positions == 0;
        begin_job(adbms, lane, adbms->aux.gpio_mask | OWN_INPUTS);
    } else if (has_position) {
        if (adbms->mux.position == 0) {
            adbms->aux.round_due = false;
            adbms->aux.may_redo = true;
        }
        begin_job(adbms, lane, adbms->mux.outputs);
    } else {
        lane->phase = 1;
        bms_adbms_pause(adbms, lane, IDLE_US);
    }
}

static void deliver(bms_adbms_t *adbms)
{
    if (is_direct(adbms)) {
        adbms->aux.direct_ms = adbms->aux.sampled_ms;
        EACH_DEVICE (device, adbms) {
            if (!adbms->link.dry) {
                bms_adbms_judge_aux(adbms, device);
            }
        }
    }
    adbms->aux.delivering = !is_direct(adbms);
    if (adbms->aux.listener != NULL) {
        adbms->aux.listener(adbms->aux.context);
    }
    if (adbms->aux.delivering && ++adbms->mux.position == adbms->mux.positions) {
        adbms->mux.position = 0;
    }
    adbms->aux.delivering = false;
}

void bms_adbms_next_of_aux(bms_adbms_t *adbms, bms_adbms_lane_t *lane)
{
    if (lane->stage == STAGE_OFF) {
        bms_adbms_pause(adbms, lane, IDLE_US);
    } else if (lane->stage == STAGE_IDLE) {
        choose_job(adbms, lane);
    } else if (lane->stage == STAGE_SWITCH) {
        if (!adbms->config->multiplexing->next_of_switching(adbms, lane)) {
            lane->stage = STAGE_CONVERT;
            lane->phase = CONVERT;
            lane->waiting = true;
        }
    } else if (next_of_converting(adbms, lane)) {
        return;
    } else if (adbms->aux.flawed && adbms->aux.may_redo) {
        adbms->aux.may_redo = false;
        adbms->mux.open = 0;
        begin_job(adbms, lane, adbms->aux.inputs);
    } else {
        deliver(adbms);
        lane->stage = STAGE_IDLE;
    }
}
