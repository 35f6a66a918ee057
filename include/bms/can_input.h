/**
 * @file
 * @brief Takes a measurement from any CAN frame: a current sensor's, an inverter's or a vehicle's.
 *
 * Describe the signal as its DBC file does, or start from a ready-made description:
 *
 *     static const bms_can_input_config_t current_config = {BMS_IVT_S_CURRENT(0x521), .inverted = true};
 *
 * List one part for each signal. A signal that stops goes stale, and one whose sender reports an error or
 * whose counter has frozen becomes #BMS_ERR_SENSOR, so protection treats both as lost readings.
 * No floating point. The part needs the HAL's `can_receive`.
 */
#ifndef BMS_CAN_INPUT_H
#define BMS_CAN_INPUT_H

#include "bms/pack.h"

#ifdef __cplusplus
extern "C" {
#endif

/** Bits of a frame, as a DBC file gives them: `7|16@0-` is `{7, 16, true, true}`. */
typedef struct {
    uint8_t start_bit; /**< 8 × byte + bit: of the lowest bit, or of the highest if `big_endian`. */
    uint8_t bits;      /**< Up to 32. 0: there is no such field. */
    bool big_endian;   /**< Motorola order, `@0`. */
    bool is_signed;    /**< Two's complement, `-`. */
} bms_can_field_t;

/** A field and a pattern to compare it with. */
typedef struct {
    bms_can_field_t field; /**< Where it is. */
    uint32_t equals;       /**< Its bits, without sign extension. */
} bms_can_match_t;

/** One signal. The measurement is `value` × `factor` / `divisor` + `offset`, in the quantity's unit. */
typedef struct {
    uint32_t id;                 /**< The frame's identifier. */
    bool extended;               /**< It has 29 bits. */
    bms_quantity_t quantity;     /**< What the signal measures. */
    uint16_t index;              /**< Which cell or sensor; else 0. */
    bms_can_field_t value;       /**< Required. */
    int32_t factor;              /**< 100 turns steps of 0.1 A into mA. 0: 1. */
    uint32_t divisor;            /**< The result is rounded. 0: 1. */
    int32_t offset;              /**< Added after scaling. */
    bool inverted;               /**< Negates the result, for a current that is positive on discharge. */
    bms_can_match_t multiplexer; /**< Optional. Frames that do not match carry some other signal. */
    bms_can_match_t healthy;     /**< Optional. Frames that do not match report an error. */
    bms_can_match_t unavailable; /**< Optional. Frames that match report an error. */
    bms_can_field_t counter;     /**< Optional. A frame counts only if this differs from the one before. */
    uint16_t timeout_ms;         /**< The longest gap between frames; part of the reaction time. 0: 80 ms. */
    uint16_t startup_ms;         /**< The time that the sender needs to start. 0: 1 s. */
    uint8_t bus;                 /**< The CAN bus; see bms_hal_t::more_can. */
} bms_can_input_config_t;

/** Fields for a LEM CAB 300 or CAB 500, whose usual `frame_id` is 0x3C2. It has no counter. */
#define BMS_LEM_CAB_CURRENT(frame_id)                                                                 \
    .id = (frame_id), .quantity = BMS_CURRENT_MA, .value = {7, 32, true, false}, .offset = INT32_MIN, \
    .healthy = {{32, 1, false, false}, 0}

/** Fields for result `channel` of an Isabellenhütte IVT-S, high byte first. Any error flag discards it. */
#define BMS_IVT_S_RESULT(frame_id, channel, what)                                            \
    .id = (frame_id), .quantity = (what), .value = {23, 32, true, true},                     \
    .multiplexer = {{0, 8, false, false}, (channel)}, .healthy = {{13, 3, false, false}, 0}, \
    .counter = {8, 4, false, false}

/** Fields for the current of an IVT-S, whose usual `frame_id` is 0x521. */
#define BMS_IVT_S_CURRENT(frame_id) BMS_IVT_S_RESULT(frame_id, 0, BMS_CURRENT_MA)

/** Fields for its voltage `input`, 1 to 3 (usually 0x522 to 0x524), as #BMS_PACK_MV or #BMS_LINK_MV. */
#define BMS_IVT_S_VOLTAGE(frame_id, input, what) BMS_IVT_S_RESULT(frame_id, input, what)

/** The state. The counters are for reading, and wrap. */
typedef struct {
    uint16_t short_frames;  /**< Frames that ended before one of the fields. */
    uint16_t sensor_errors; /**< Frames that reported an error, or a value beyond 32 bits. */
    uint16_t frozen_frames; /**< Frames that repeated the counter. */

    const bms_can_input_config_t *config; /**< @private */
    uint32_t counter;                     /**< @private */
    bms_reading_t written;                /**< @private What the part last put into the snapshot. */
    bool repeated;                        /**< @private The latest frame had the counter of the one before. */
    bool counting;                        /**< @private */
} bms_can_input_t;

/** Checks the description, for use without a pack. */
bms_status_t bms_can_input_init(bms_can_input_t *input, const bms_can_input_config_t *config,
                                const char **refused);

/**
 * Looks at a frame, and sets `*value` only with #BMS_OK. Otherwise: #BMS_ERR_NO_DATA for a frame without
 * the signal, #BMS_PENDING for the first one, whose counter cannot be checked, #BMS_ERR_STALE for a repeated
 * counter, #BMS_ERR_CORRUPT for a short frame, #BMS_ERR_SENSOR or #BMS_ERR_RANGE. Use from one context.
 */
bms_status_t bms_can_input_decode(bms_can_input_t *input, const bms_can_frame_t *frame, int32_t *value);

/** The part, which measures. */
extern const bms_part_type_t bms_can_input_part;

#ifdef __cplusplus
}
#endif

#endif
