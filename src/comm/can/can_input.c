#include "bms/can_input.h"

#include <string.h>

#include "../../hal/arith.h"
#include "../../hal/refuse.h"
#include "can_field.h"
#include "can_frame.h"

/* A field that is left out reads 0, and so matches. */
static bool matches(const bms_can_match_t *match, const bms_can_frame_t *frame)
{
    return field_read(&match->field, frame) == match->equals;
}

static bool can_match(const bms_can_match_t *match)
{
    return field_lies_within(&match->field, 8) && field_can_hold(&match->field, match->equals);
}

bms_status_t bms_can_input_init(bms_can_input_t *input, const bms_can_input_config_t *config,
                                const char **refused)
{
    memset(input, 0, sizeof *input);
    if (!can_id_fits(config->id, config->extended)) {
        return REFUSE(refused, "can_input.id");
    }
    if (config->value.bits == 0 || !field_lies_within(&config->value, 8)) {
        return REFUSE(refused, "can_input.value");
    }
    if (!can_match(&config->multiplexer)) {
        return REFUSE(refused, "can_input.multiplexer");
    }
    if (!can_match(&config->healthy)) {
        return REFUSE(refused, "can_input.healthy");
    }
    if (!can_match(&config->unavailable)) {
        return REFUSE(refused, "can_input.unavailable");
    }
    if (!field_lies_within(&config->counter, 8)) {
        return REFUSE(refused, "can_input.counter");
    }
    input->config = config;
    return BMS_OK;
}

static bms_status_t scale(const bms_can_input_config_t *config, uint32_t raw, int32_t *value)
{
    int64_t result = raw;
    if (config->value.is_signed && raw >> (config->value.bits - 1U) != 0) {
        result -= (int64_t)1 << config->value.bits;
    }
    if (config->factor != 0) {
        result *= config->factor;
    }
    if (config->divisor > 1) {
        const int64_t half = config->divisor / 2U;
        result = (result + (result < 0 ? -half : half)) / config->divisor;
    }
    result += config->offset;
    if (result < -INT32_MAX || result > INT32_MAX) {
        return BMS_ERR_RANGE;
    }
    *value = (int32_t)(config->inverted ? -result : result);
    return BMS_OK;
}

static bms_status_t check_counter(bms_can_input_t *input, const bms_can_frame_t *frame)
{
    const uint32_t previous = input->counter;
    if (input->config->counter.bits == 0) {
        return BMS_OK;
    }
    input->counter = field_read(&input->config->counter, frame);
    if (!input->counting) {
        input->counting = true;
        return BMS_PENDING;
    }
    if (input->counter == previous) {
        input->frozen_frames++;
        return BMS_ERR_STALE;
    }
    return BMS_OK;
}

bms_status_t bms_can_input_decode(bms_can_input_t *input, const bms_can_frame_t *frame, int32_t *value)
{
    const bms_can_input_config_t *config = input->config;
    const unsigned size = (unsigned)min_u32(frame->size, 8);
    if (config == NULL || frame->id != config->id || frame->extended != config->extended) {
        return BMS_ERR_NO_DATA;
    }
    const bool selectable = field_lies_within(&config->multiplexer.field, size);
    if (selectable && !matches(&config->multiplexer, frame)) {
        return BMS_ERR_NO_DATA;
    }
    if (!selectable || !field_lies_within(&config->value, size) ||
        !field_lies_within(&config->healthy.field, size) ||
        !field_lies_within(&config->unavailable.field, size) || !field_lies_within(&config->counter, size)) {
        input->short_frames++;
        return BMS_ERR_CORRUPT;
    }
    bms_status_t status = check_counter(input, frame);
    if (!matches(&config->healthy, frame) ||
        (config->unavailable.field.bits != 0 && matches(&config->unavailable, frame))) {
        status = BMS_ERR_SENSOR;
    } else if (status == BMS_OK) {
        status = scale(config, field_read(&config->value, frame), value);
    }
    if (status == BMS_ERR_SENSOR || status == BMS_ERR_RANGE) {
        input->sensor_errors++;
    }
    return status;
}
