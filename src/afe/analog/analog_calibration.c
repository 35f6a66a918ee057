/* Changes calibrations at run time, and keeps them. */
#include "../../hal/bytes.h"
#include "analog_private.h"

/* Leaves room for a supply that is a quarter low, and for the drift. */
#define MAX_VALUE_Q8 ((int64_t)1 << (29 + 8))

/* The version and the drift; for each input its channel, its tag, the gain and the offset. */
#define RECORD_VERSION 1U
#define HEADER_SIZE 5U
#define INPUT_SIZE 10U
#define TAG_CALIBRATED 0x80U /* Beside the quantity. */

APART int64_t bms_analog_value_q8(const bms_calibration_t *calibration, uint32_t code_q8)
{
    return (int64_t)calibration->gain_q16 * (int32_t)code_q8 / 65536 + (int64_t)calibration->offset * 256;
}

APART static bool fits(const bms_calibration_t *calibration, uint16_t code)
{
    const int64_t value_q8 = bms_analog_value_q8(calibration, (uint32_t)code * 256U);
    return value_q8 > -MAX_VALUE_Q8 && value_q8 < MAX_VALUE_Q8;
}

bool bms_analog_is_usable(const bms_analog_config_t *config, const bms_calibration_t *calibration)
{
    return calibration->gain_q16 != 0 && fits(calibration, 0) && fits(calibration, analog_top_code(config));
}

static bool accepts(const bms_analog_config_t *config, uint8_t input, const bms_calibration_t *calibration)
{
    return input < config->input_count && config->inputs[input].quantity != BMS_TEMPERATURE_CDEG &&
           bms_analog_is_usable(config, calibration);
}

bms_status_t bms_analog_calibrate(bms_analog_t *analog, uint8_t input, const bms_calibration_t *calibration)
{
    if (analog->config == NULL || !accepts(analog->config, input, calibration)) {
        return BMS_ERR_ARGUMENT;
    }
    analog->config->channels[input].calibration = *calibration;
    analog->config->channels[input].calibrated = true;
    if (input == analog->current_input) {
        analog->drift_q8 = 0;
        analog->quiet_ms = 0;
        analog->idle = false;
    }
    return BMS_OK;
}

static uint16_t save(const void *state, uint8_t *bytes)
{
    const bms_analog_t *analog = state;
    const bms_analog_config_t *config = analog->config;
    if (bytes != NULL) {
        bytes[0] = RECORD_VERSION;
        put_le32(bytes + 1, (uint32_t)analog->drift_q8);
        for (uint8_t i = 0; i < config->input_count; i++) {
            const bms_analog_channel_t *channel = &config->channels[i];
            uint8_t *entry = bytes + HEADER_SIZE + i * INPUT_SIZE;
            entry[0] = config->inputs[i].channel;
            entry[1] = (uint8_t)(config->inputs[i].quantity | (channel->calibrated ? TAG_CALIBRATED : 0U));
            put_le32(entry + 2, (uint32_t)channel->calibration.gain_q16);
            put_le32(entry + 6, (uint32_t)channel->calibration.offset);
        }
    }
    return (uint16_t)(HEADER_SIZE + config->input_count * INPUT_SIZE);
}

/* Returns whether the input's calibration was made at run time. */
static bool read_entry(const uint8_t *bytes, uint8_t input, bms_calibration_t *calibration)
{
    const uint8_t *entry = bytes + HEADER_SIZE + input * INPUT_SIZE;
    calibration->gain_q16 = (int32_t)get_le32(entry + 2);
    calibration->offset = (int32_t)get_le32(entry + 6);
    return (entry[1] & TAG_CALIBRATED) != 0;
}

static bool matches(const bms_analog_config_t *config, const uint8_t *bytes)
{
    for (uint8_t i = 0; i < config->input_count; i++) {
        const uint8_t *entry = bytes + HEADER_SIZE + i * INPUT_SIZE;
        bms_calibration_t calibration;
        if (entry[0] != config->inputs[i].channel ||
            (entry[1] & ~TAG_CALIBRATED) != config->inputs[i].quantity ||
            (read_entry(bytes, i, &calibration) && !accepts(config, i, &calibration))) {
            return false;
        }
    }
    return true;
}

static bms_status_t restore(void *state, const uint8_t *bytes, uint16_t size, uint32_t off_s)
{
    bms_analog_t *analog = state;
    const bms_analog_config_t *config = analog->config;
    const int32_t limit_q8 = (int32_t)config->max_drift_ma * 256;
    (void)off_s;

    if (size != 0 && bytes[0] != RECORD_VERSION) {
        return BMS_ERR_VERSION;
    }
    if (size != save(analog, NULL) || !matches(config, bytes)) {
        return BMS_ERR_CORRUPT;
    }
    for (uint8_t i = 0; i < config->input_count; i++) {
        const bms_calibration_t *in_force = &config->channels[i].calibration;
        bms_calibration_t stored;
        /* Unless the device was calibrated, a new firmware's calibration wins, and the old drift is void. */
        if (read_entry(bytes, i, &stored)) {
            (void)bms_analog_calibrate(analog, i, &stored);
        }
        if (i == analog->current_input && stored.gain_q16 == in_force->gain_q16 &&
            stored.offset == in_force->offset) {
            analog->drift_q8 = clamp_i32((int32_t)get_le32(bytes + 1), -limit_q8, limit_q8);
        }
    }
    return BMS_OK;
}

const bms_item_type_t bms_analog_item = {.save = save, .restore = restore};
