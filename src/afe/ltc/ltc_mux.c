/*
 * Takes the multiplexers through their inputs, a few in each cycle. Each input is converted twice. The
 * converter samples its inputs first and goes on working long after, so the next input is switched meanwhile.
 */
#include "ltc_mux.h"

#define DEFAULT_SETTLE_US 750U
#define DEFAULT_TOLERANCE_MV 10U
#define FAST_TOLERANCE_MV 20U
/* The longest wait that a step sits out, where its next call would be far off. */
#define MAX_LINGER_US 1500U
/* A multiplexer's byte is written and read back. */
#define FRAMES_PER_BYTE 2U
/* The COMM group's bytes are words of ICOM, data and FCOM. */
#define COMM_WORD(before, data, after) \
    ((uint16_t)((unsigned)(before) << 12 | (unsigned)(data) << 4 | (after)))

static void fill_comm(bms_ltc_t *ltc, bms_ltc_device_t *device, uint8_t *group, bms_status_t link)
{
    const bms_ltc_mux_t *mux = &ltc->config->muxes[ltc->mux.switching];
    const uint8_t code = bms_mux_code(mux, ltc->mux.inputs[ltc->mux.switching]);
    (void)device;
    (void)link;
    if (mux->kind == BMS_LTC_MUX_SPI) {
        put_be16(group, COMM_WORD(BMS_LTC_SPI_SELECT, code, BMS_LTC_SPI_DESELECT));
        put_be16(group + 2, COMM_WORD(BMS_LTC_SPI_NOTHING, 0, BMS_LTC_SPI_DESELECT));
        put_be16(group + 4, COMM_WORD(BMS_LTC_SPI_NOTHING, 0, BMS_LTC_SPI_DESELECT));
    } else {
        put_be16(group, COMM_WORD(BMS_LTC_I2C_START, bms_mux_i2c_address(mux) << 1, BMS_LTC_I2C_RELEASE));
        put_be16(group + 2, COMM_WORD(BMS_LTC_I2C_CONTINUE, code, BMS_LTC_I2C_RELEASE_STOP));
        put_be16(group + 4, COMM_WORD(BMS_LTC_I2C_NOTHING, 0, BMS_LTC_I2C_RELEASE_STOP));
    }
}

/* SPI has no acknowledge, but the chip rewrites the control bits of a byte that it has sent. */
static bool was_sent(const bms_ltc_mux_t *mux, uint8_t code, const uint8_t *group)
{
    if (mux->kind == BMS_LTC_MUX_SPI) {
        return get_be16(group) == COMM_WORD(BMS_LTC_I2C_NOTHING, code, BMS_LTC_I2C_NOT_ACKED);
    }
    return get_be16(group) ==
               COMM_WORD(BMS_LTC_I2C_START, bms_mux_i2c_address(mux) << 1, BMS_LTC_I2C_ACKED) &&
           (get_be16(group + 2) & 0x0FFFU) == COMM_WORD(0, code, BMS_LTC_I2C_ACKED_STOP);
}

/* A bit error in a write shows only here, and would cost a sensor a whole round. */
static void take_comm(bms_ltc_t *ltc, bms_ltc_device_t *device, uint8_t *group, bms_status_t link)
{
    const bms_ltc_mux_t *mux = &ltc->config->muxes[ltc->mux.switching];
    if (link == BMS_OK && was_sent(mux, bms_mux_code(mux, ltc->mux.inputs[ltc->mux.switching]), group)) {
        return;
    }
    ltc->counters.mux_errors = (uint16_t)(ltc->counters.mux_errors + (link == BMS_OK));
    if (!ltc->mux.repeat && ltc->link.retries_left >= FRAMES_PER_BYTE) {
        ltc->link.retries_left = (uint8_t)(ltc->link.retries_left - FRAMES_PER_BYTE);
        ltc->counters.retries++;
        ltc->mux.repeat = true;
    }
    if (!ltc->mux.repeat) {
        ltc->mux.open &= (uint8_t) ~(1U << ltc->mux.switching);
        device->unswitched |= (uint16_t)BMS_LTC_BIT(mux->output_gpio);
    }
}

static uint16_t compare_samples(bms_ltc_t *ltc, uint16_t first, uint16_t second)
{
    const uint32_t tolerance =
        CODES_PER_MV * (uint32_t)or_default(ltc->config->mux_tolerance_mv, is_fast(ltc->config->mode)
                                                                               ? FAST_TOLERANCE_MV
                                                                               : DEFAULT_TOLERANCE_MV);
    const uint16_t lower = first < second ? first : second;
    if (lower < READING_FIRST_CODE) {
        return lower;
    }
    if (max_u32(first, second) - lower > tolerance) {
        ltc->counters.mux_errors++;
        return BMS_ERR_MUX;
    }
    return second;
}

enum {
    BEGIN,
    WRITE_LINES,
    LINES_WRITTEN,
    WRITE_COMM,
    SEND_COMM,
    READ_COMM,
    NEXT_MUX,
    SETTLE,
    CLEAR,
    CONVERT,
    READ,
    CLEAR_AGAIN,
    VERIFY_CLEARED,
    CONVERT_AGAIN,
    VERIFY_LINES,
    SWITCH_AHEAD,
    READ_AGAIN,
    DELIVER
};

/* The result of a GPIO, or NULL unless that is an output in the group in hand. */
static const uint8_t *find_output(const bms_ltc_t *ltc, const uint8_t *group, unsigned gpio)
{
    const unsigned slot = aux_slot(ltc, gpio);
    const bool is_here =
        (ltc->mux.outputs & BMS_LTC_BIT(gpio)) != 0 && slot / WORDS_PER_GROUP + GROUP_AUXA == ltc->link.group;
    return is_here ? &group[(size_t)2 * (slot % WORDS_PER_GROUP)] : NULL;
}

static void take_outputs(bms_ltc_t *ltc, bms_ltc_device_t *device, uint8_t *group, bms_status_t link)
{
    for (unsigned gpio = 1; gpio <= ltc->config->chip->gpio_count; gpio++) {
        const uint8_t *result = find_output(ltc, group, gpio);
        if (result == NULL) {
            continue;
        }
        uint8_t cause = graver((uint8_t)link, device->fault);
        if (cause == BMS_OK && (device->work & BMS_LTC_BIT(gpio)) != 0) {
            cause = BMS_ERR_MUX;
        }
        const uint16_t sample = bms_ltc_accept(ltc, get_le16(result), cause);
        uint16_t *stored = &device->aux[aux_slot(ltc, gpio)];
        *stored = ltc->cycle.phase == DELIVER ? compare_samples(ltc, *stored, sample) : sample;
    }
}

static void take_cleared(bms_ltc_t *ltc, bms_ltc_device_t *device, uint8_t *group, bms_status_t link)
{
    for (unsigned gpio = 1; gpio <= ltc->config->chip->gpio_count; gpio++) {
        const uint8_t *result = find_output(ltc, group, gpio);
        if (result != NULL && (link != BMS_OK || get_le16(result) != LTC_CLEARED)) {
            ltc->counters.missed_clears = (uint16_t)(ltc->counters.missed_clears + (link == BMS_OK));
            device->work |= (uint32_t)BMS_LTC_BIT(gpio);
        }
    }
}

/*
 * A chip that misses both clears and both conversions keeps the result of the input before. There is no time
 * to read every clear back, so that is done in a cycle in which a chip has been seen to miss a command.
 */
static void verify_cleared(bms_ltc_t *ltc)
{
    if (ltc->counters.missing_replies != ltc->mux.missing_replies) {
        bms_ltc_read(ltc, aux_groups_of(ltc, ltc->mux.outputs), take_cleared);
    }
}

static void name_inputs(bms_ltc_t *ltc, unsigned position)
{
    for (unsigned i = 0; i < ltc->config->mux_count; i++) {
        ltc->mux.inputs[i] = bms_mux_input_at(ltc->config->muxes, i, position);
    }
}

static void begin_switching(bms_ltc_t *ltc, unsigned position)
{
    const bms_ltc_config_t *config = ltc->config;
    name_inputs(ltc, position);
    ltc->mux.lines_low = 0;
    ltc->mux.switching = 0;
    for (unsigned i = 0; i < config->mux_count; i++) {
        if (config->muxes[i].kind == BMS_LTC_MUX_GPIO) {
            ltc->mux.lines_low =
                (uint16_t)(ltc->mux.lines_low | bms_mux_low_lines(&config->muxes[i], ltc->mux.inputs[i]));
        }
    }
    for (unsigned i = 0; i < config->device_count; i++) {
        config->devices[i].unswitched = 0;
    }
    if (position == 0) {
        ltc->mux.open = 0; /* So that one which has closed by itself is opened again. */
    }
    ltc->mux.switched = true;
    ltc->cycle.phase = WRITE_LINES;
}

/* From here on a device's `work` is the mask of outputs that cannot be believed. */
static void take_up_inputs(const bms_ltc_config_t *config)
{
    for (unsigned i = 0; i < config->device_count; i++) {
        config->devices[i].work = config->devices[i].unswitched;
    }
}

/* Moves `ltc->mux.switching` to the next that must be sent a byte, and returns whether there is one. */
static bool find_mux(bms_ltc_t *ltc)
{
    for (; ltc->mux.switching < ltc->config->mux_count; ltc->mux.switching++) {
        const bms_ltc_mux_t *mux = &ltc->config->muxes[ltc->mux.switching];
        const uint8_t bit = (uint8_t)(1U << ltc->mux.switching);
        if (mux->kind != BMS_LTC_MUX_GPIO && ltc->mux.inputs[ltc->mux.switching] != BMS_NOWHERE) {
            ltc->mux.open &= (uint8_t)~bit;
            return true;
        }
        if (is_i2c(mux) && (ltc->mux.open & bit) == 0) {
            ltc->mux.open |= bit;
            return true;
        }
    }
    return false;
}

/*
 * The ADAX options that cover the outputs, as a mask. One GPIO takes a sixth of the time of all, and on the
 * larger chips GPIO k + 5 comes with GPIO k. But each conversion waits for a call.
 */
static uint8_t conversion_options(const bms_ltc_t *ltc)
{
    const unsigned pairs = ((ltc->mux.outputs | ltc->mux.outputs >> 5) & 0x1FU)
                           << ltc->config->chip->gpio_offset;
    const bms_ltc_config_t *config = ltc->config;
    const uint32_t call_us = ltc->link.call_interval_us;
    const uint32_t each_us = bms_ltc_conversion_us(config->chip, BMS_LTC_ADAXD | 1U, config->mode) + call_us;
    const uint32_t all_us = bms_ltc_conversion_us(config->chip, BMS_LTC_ADAXD, config->mode) + call_us;
    return (uint8_t)(bms_count_bits(pairs) * each_us <= all_us ? pairs << 1 : 1U);
}

static uint16_t settle_us(const bms_ltc_t *ltc)
{
    return (uint16_t)or_default(ltc->config->mux_settle_us, DEFAULT_SETTLE_US);
}

static uint32_t now_us(const bms_ltc_t *ltc)
{
    return ltc->hal->now_us(ltc->hal->context);
}

/* Holds the next frame until a time has passed: within the step, if little is left and calls are rare. */
static void hold(bms_ltc_t *ltc, uint32_t from_us, uint32_t duration_us)
{
    const uint32_t left_us = bms_time_left(now_us(ltc), from_us, duration_us);
    if (left_us <= MAX_LINGER_US && ltc->link.call_interval_us > BRISK_CALLS_US &&
        ltc->hal->delay_us != NULL) {
        bms_ltc_linger(ltc, (unsigned)left_us);
    } else {
        bms_ltc_pause(ltc, left_us);
    }
}

/* From the command to convert until no output is needed any more. GPIOs are sampled in the registers' order.
 */
static uint32_t sampling_us(const bms_ltc_t *ltc)
{
    unsigned inputs = 0;
    for (unsigned left = ltc->mux.outputs; left != 0; left >>= 1) {
        inputs++;
    }
    return min_u32(ltc->mux.conversion_us, bms_ltc_inputs_us(ltc->config->mode, aux_slot(ltc, inputs) + 1U));
}

/* Starts the next of the options in `repeats`. After the last, stays for at least `hold_us`. */
static void convert_output(bms_ltc_t *ltc, uint32_t hold_us)
{
    const bms_ltc_config_t *config = ltc->config;
    const unsigned rest = ltc->cycle.repeats & (ltc->cycle.repeats - 1U);
    const unsigned option = bms_count_bits((ltc->cycle.repeats ^ rest) - 1U);
    const uint16_t command = bms_ltc_in_mode(with_redundancy(ltc, BMS_LTC_ADAXD) | option, config->mode);

    ltc->mux.conversion_us = bms_ltc_conversion_us(config->chip, command, config->mode);
    bms_ltc_convert(ltc, command, max_u32(ltc->mux.conversion_us, rest == 0 ? hold_us : 0));
    ltc->cycle.repeats = (uint8_t)rest;
    if (rest != 0) {
        ltc->cycle.phase--;
    }
}

static uint8_t next_position(const bms_ltc_t *ltc)
{
    return (uint8_t)((ltc->mux.position + 1U) % mux_positions(ltc->config));
}

/* A round always starts with a cycle. */
static bool is_last_of_cycle(const bms_ltc_t *ltc)
{
    return next_position(ltc) % mux_inputs_per_scan(ltc->config) == 0;
}

/* Returns whether this cycle takes another position. */
static bool deliver(bms_ltc_t *ltc)
{
    const bool more = !is_last_of_cycle(ltc);
    name_inputs(ltc, ltc->mux.position);
    ltc->mux.ready = true;
    bms_ltc_deliver_gpios(ltc, ltc->mux.sampled_ms);
    ltc->mux.ready = false;
    ltc->gpios.sampled_ms = ltc->cycle.scan_ms;
    ltc->mux.position = next_position(ltc);
    ltc->cycle.phase = SETTLE;
    if (!more) {
        ltc->mux.missing_replies = ltc->counters.missing_replies;
    }
    return more;
}

static unsigned line_groups(const bms_ltc_t *ltc)
{
    return ltc->mux.lines != 0 ? ltc->layout.config_groups : 0;
}

/* The phases from WRITE_LINES to NEXT_MUX. `conversion_us` is 0 unless they overlap a conversion. */
static void switch_inputs(bms_ltc_t *ltc, unsigned phase)
{
    switch (phase) {
    case WRITE_LINES:
        if (ltc->mux.lines != 0) {
            bms_ltc_await(ltc);
        }
        bms_ltc_write(ltc, line_groups(ltc), bms_ltc_fill_config);
        break;
    case LINES_WRITTEN:
        ltc->mux.switched_us = now_us(ltc);
        break;
    case WRITE_COMM:
        if (find_mux(ltc)) {
            bms_ltc_write(ltc, GROUP(COMM), fill_comm);
        } else {
            ltc->cycle.phase = ltc->mux.conversion_us != 0 ? READ_AGAIN : SETTLE;
        }
        break;
    case SEND_COMM:
        hold(ltc, ltc->mux.converted_us, sampling_us(ltc));
        bms_ltc_send(ltc, BMS_LTC_STCOMM);
        break;
    case READ_COMM:
        ltc->mux.switched_us = now_us(ltc);
        ltc->mux.repeat = false;
        bms_ltc_read(ltc, GROUP(COMM), take_comm);
        break;
    default:
        if (ltc->mux.repeat) {
            bms_ltc_write(ltc, GROUP(COMM), fill_comm);
            ltc->cycle.phase = SEND_COMM;
        } else {
            ltc->mux.switching++;
            ltc->cycle.phase = WRITE_COMM;
        }
    }
}

/* `init` allows two frames for each retry. Most need one, and a reading that is lost here costs a round. */
static void add_retries(bms_ltc_t *ltc)
{
    ltc->link.retries_left =
        (uint8_t)min_u32(ltc->link.retries_left + bms_ltc_retries(ltc->config), UINT8_MAX);
}

static bool next(bms_ltc_t *ltc)
{
    const unsigned phase = ltc->cycle.phase++;
    switch (phase) {
    case BEGIN:
        if (ltc->cycle.confirming) {
            return false;
        }
        add_retries(ltc);
        ltc->mux.conversion_us = 0;
        ltc->cycle.phase = SETTLE;
        if (!ltc->mux.switched) {
            begin_switching(ltc, ltc->mux.position);
        }
        break;
    case SETTLE:
        ltc->mux.switched = false;
        take_up_inputs(ltc->config);
        hold(ltc, ltc->mux.switched_us, settle_us(ltc));
        break;
    case CLEAR:
    case CLEAR_AGAIN:
        ltc->mux.sampled_ms = ltc->cycle.now_ms;
        ltc->cycle.repeats = conversion_options(ltc);
        bms_ltc_send(ltc, BMS_LTC_CLRAUX);
        break;
    case CONVERT: /* The two samples lie a settling time apart, so that a slow drift shows. */
        convert_output(ltc, settle_us(ltc));
        break;
    case VERIFY_CLEARED:
        verify_cleared(ltc);
        break;
    case CONVERT_AGAIN:
        convert_output(ltc, 0);
        break;
    case VERIFY_LINES: /* A reset releases them, and from here on it takes the result away too. */
        bms_ltc_read(ltc, line_groups(ltc), bms_ltc_verify_config);
        break;
    case SWITCH_AHEAD:
        ltc->mux.converted_us = ltc->link.wait_from_us;
        /* For the next cycle too, where that saves it a call that is far off. */
        if (!is_last_of_cycle(ltc) || ltc->link.call_interval_us >= BRISK_CALLS_US) {
            begin_switching(ltc, next_position(ltc));
        }
        break;
    case READ:
        bms_ltc_await(ltc);
        bms_ltc_read(ltc, aux_groups_of(ltc, ltc->mux.outputs), take_outputs);
        break;
    case READ_AGAIN:
        bms_ltc_pause(ltc, bms_time_left(now_us(ltc), ltc->mux.converted_us, ltc->mux.conversion_us));
        bms_ltc_read(ltc, aux_groups_of(ltc, ltc->mux.outputs), take_outputs);
        break;
    case DELIVER:
        return deliver(ltc);
    default:
        switch_inputs(ltc, phase);
    }
    return true;
}

const bms_ltc_multiplexing_t bms_ltc_multiplexing = {{bms_ltc_prepare_muxes, next}};
