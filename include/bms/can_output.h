/**
 * @file
 * @brief Sends any CAN frame that is described as data: a motor controller's limits, or a display's values.
 *
 * Describe each signal as the receiver's DBC file does, or start from a ready-made description:
 *
 *     static const bms_can_output_config_t limits_config = {BMS_CASCADIA_LIMITS, .bus = 1};
 *
 * List one part for each frame. The frame is made when it is sent, from the present values. If the HAL does
 * not take it, it is made afresh 2 ms later. Bits that belong to no signal are 0.
 *
 * A limit is what the estimator finds available. Without an estimator it is 98 % of protection's current
 * limit, which `init` then requires, and it does not fall as the cells near their other limits. It is
 * rounded towards 0. It is 0 while it is not known, while protection forbids its direction, during a
 * precharge and in sleep. When a direction becomes forbidden, a frame with a limit goes at once.
 * Other values are rounded to the nearest step. A value beyond its field is sent as the nearest that fits.
 *
 * Frames can be lost and receivers can ignore them, so they never replace the shutdown circuit.
 * No floating point. The extremes and the pack voltage cost one pass over the readings for each signal.
 */
#ifndef BMS_CAN_OUTPUT_H
#define BMS_CAN_OUTPUT_H

#include "bms/can_input.h"

#ifdef __cplusplus
extern "C" {
#endif

/** What a signal carries. `init` refuses a reading or an estimate that the pack does not have. */
typedef enum {
    BMS_SEND_CONSTANT = 0,              /**< Its `code`. */
    BMS_SEND_COUNTER = 1,               /**< Grows by 1 with each frame sent, and wraps. It is not scaled. */
    BMS_SEND_DISCHARGE_LIMIT_MA = 2,    /**< A limit, as a magnitude. */
    BMS_SEND_CHARGE_LIMIT_MA = 3,       /**< Likewise. */
    BMS_SEND_DISCHARGE_LIMIT_W = 4,     /**< Likewise. */
    BMS_SEND_CHARGE_LIMIT_W = 5,        /**< Likewise. */
    BMS_SEND_MODE = 6,                  /**< A #bms_mode_t. */
    BMS_SEND_TRIPPED = 7,               /**< 1 while a fault is in force. */
    BMS_SEND_MAY_DISCHARGE = 8,         /**< 1 unless the discharge limit is held at 0. */
    BMS_SEND_MAY_CHARGE = 9,            /**< 1 unless the charge limit is held at 0. */
    BMS_SEND_CHARGING = 10,             /**< 1 in #BMS_MODE_CHARGE. */
    BMS_SEND_BLEEDING = 11,             /**< 1 while any cell is bled. */
    BMS_SEND_CURRENT_MA = 12,           /**< Positive charges. This and all below can be invalid. */
    BMS_SEND_PACK_MV = 13,              /**< The pack voltage. */
    BMS_SEND_LINK_MV = 14,              /**< The voltage behind the contactors. */
    BMS_SEND_CELL_MIN_UV = 15,          /**< The lowest cell; invalid while any cell is. */
    BMS_SEND_CELL_MAX_UV = 16,          /**< The highest cell; likewise. */
    BMS_SEND_TEMPERATURE_MIN_CDEG = 17, /**< The coldest sensor; invalid while any sensor is. */
    BMS_SEND_TEMPERATURE_MAX_CDEG = 18, /**< The hottest sensor; likewise. */
    BMS_SEND_SOC_CPCT = 19,             /**< bms_estimate_t::display_soc_cpct. */
    BMS_SEND_CAPACITY_CPCT = 20,        /**< bms_estimate_t::capacity_cpct, the state of health. */
} bms_can_content_t;

/**
 * One signal, scaled as in #bms_can_input_config_t: the receiver gets the quantity back as `value` ×
 * `factor` / `divisor` + `offset`. `init` refuses a limit whose field cannot hold both exactly 0 and more.
 */
typedef struct {
    bms_can_content_t quantity; /**< What it carries. */
    bms_can_field_t value;      /**< Required. It must not overlap another signal. */
    int32_t factor;             /**< 100 sends mA in steps of 0.1 A. 0: 1. */
    uint32_t divisor;           /**< Up to INT32_MAX. 0: 1. */
    int32_t offset;             /**< In the quantity's unit. */
    bool inverted;              /**< The quantity is negated first. */
    /**
     * An invalid reading is sent as `code`. Otherwise it is sent as all ones, or the most negative number
     * of a signed field, and valid readings stop one step short of that. Only for what can be invalid.
     */
    bool has_fallback;
    uint32_t code; /**< The bits of a constant or a fallback, without sign extension. */
} bms_can_signal_t;

/**
 * One frame. `init` refuses an identifier that another of the library's parts sends or awaits on that bus.
 * Two frames may share one if a constant in the same place tells them apart.
 */
typedef struct {
    uint32_t id;                     /**< The frame's identifier. */
    bool extended;                   /**< It has 29 bits. */
    uint8_t size;                    /**< Its bytes, up to 8. 0: 8. */
    const bms_can_signal_t *signals; /**< Required. */
    uint8_t signal_count;            /**< Elements of `signals`. */
    uint8_t bus;                     /**< The CAN bus; see bms_hal_t::more_can. */
    uint16_t period_ms;              /**< At least 2 ms, and at least the call interval. 0: 100 ms. */
    bms_horizon_t horizon;           /**< The time for which the limits must hold. 0: 2 s. */
    uint8_t controllers;             /**< The limits are divided by this many controllers. 0: 1. */
} bms_can_output_config_t;

extern const bms_can_signal_t bms_cascadia_signals[2];    /**< Those of #BMS_CASCADIA_LIMITS. */
extern const bms_can_signal_t bms_dti_signals[2];         /**< That of each of a DTI's two frames. */
extern const bms_can_signal_t bms_vesc_limit_signals[2];  /**< Those of BMS_VESC_LIMITS(). */
extern const bms_can_signal_t bms_vesc_status_signals[8]; /**< Those of BMS_VESC_STATUS(). */

/**
 * Fields for both current limits of a Cascadia Motion or Rinehart inverter, in whole amperes. It obeys only
 * with its parameter "CAN BMS Limit Enable" set. Do not assume that it stops when the frames do.
 */
#define BMS_CASCADIA_LIMITS .id = 0x202, .signals = bms_cascadia_signals, .signal_count = 2

/**
 * Fields for the DC discharge limit of a DTI HV-500 or HV-550, usually packet 0x0A. `frame_id` is packet × 32
 * + node, or with 29 bits packet × 256 + node. Packet numbers differ between CAN maps, so check yours.
 */
#define BMS_DTI_DISCHARGE_LIMIT(frame_id, is_extended) \
    .id = (frame_id), .extended = (is_extended), .signals = &bms_dti_signals[0], .signal_count = 1

/** Fields for its DC braking limit, usually packet 0x0B, which is sent as a negative number. */
#define BMS_DTI_CHARGE_LIMIT(frame_id, is_extended) \
    .id = (frame_id), .extended = (is_extended), .signals = &bms_dti_signals[1], .signal_count = 1

/**
 * Fields for both battery current limits of the VESC `node`: packet 23, which writes no flash. The controller
 * keeps the last limits when the frames stop. Some forks of its firmware ignore a limit of 0.
 */
#define BMS_VESC_LIMITS(node) \
    .id = 0x1700UL + (node), .extended = true, .signals = bms_vesc_limit_signals, .signal_count = 2

/**
 * Fields for packet 45, by which VESCs derate: the extreme cells, SOC, health and the hottest sensor. `node`
 * is the pack's own. What is not known is sent at its worst. After 2 s without it they give full current.
 */
#define BMS_VESC_STATUS(node) \
    .id = 0x2D00UL + (node), .extended = true, .signals = bms_vesc_status_signals, .signal_count = 8

/** The state. The first field is for reading. */
typedef struct {
    uint16_t send_errors; /**< Frames that the HAL did not take. Wraps. */

    const bms_can_output_config_t *config; /**< @private */
    uint32_t sent_ms;                      /**< @private When the latest frame was due. */
    uint32_t counter;                      /**< @private */
    uint16_t wait_ms;                      /**< @private */
    uint8_t directions;                    /**< @private Those that the frame speaks of. */
    uint8_t allowed;                       /**< @private Those that the latest frame allowed. */
} bms_can_output_t;

/** The part. */
extern const bms_part_type_t bms_can_output_part;

#ifdef __cplusplus
}
#endif

#endif
