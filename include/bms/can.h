/**
 * @file
 * @brief A part that publishes the pack on CAN and, if allowed, takes commands.
 *
 * dbc/libbms.dbc describes every signal. A reading that is not valid is sent as a reserved code, and a
 * limit that is not known as 0. Every frame ends with a 4-bit counter that grows with each round.
 *
 * Frames are spread evenly over their period, and a step sends at most three. A frame that the HAL does
 * not take is made afresh later, so a busy bus stretches the rounds and nothing old is sent. After a trip,
 * status and faults are the next of their round to go, and the first fault follows them at once.
 *
 * A command counts only if its counter differs from the one before. Standby and sleep hold for as long as
 * they are commanded. Drive and charge are requested once, when the commanded mode changes to them, so a
 * sender that just goes on repeating cannot close the contactors after a reset, a fault or a time-out.
 *
 * The HAL does not date frames, so a command counts as late if the queue has not been seen empty for
 * `command_timeout_ms` beyond the planned interval: after a stall, a sleep of the MCU or a flood. Late
 * commands for standby and sleep are obeyed. None connects, resets a fault or holds off the time-out. Nor do
 * commands that the first step finds connect or reset, since they may be from before `init`.
 *
 * No floating point. Needs the HAL's `can_send`, and `can_receive` for commands.
 */
#ifndef BMS_CAN_H
#define BMS_CAN_H

#include "bms/pack.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_CAN_BASE_ID 0x600U /**< The default first identifier, which dbc/libbms.dbc assumes. */
#define BMS_CAN_IDS 16U        /**< A pack owns this many identifiers, from its first. */

/** The messages. The identifier of each is the pack's first plus its number. */
typedef enum {
    BMS_CAN_COMMAND = 0,           /**< To the pack: the mode to take, and a fault reset. */
    BMS_CAN_STATUS = 1,            /**< Each period: mode, flags, current and voltage. */
    BMS_CAN_FAULTS = 2,            /**< Each period: the faults and warnings in force. */
    BMS_CAN_LIMITS_2_S = 3,        /**< Each period: current and power available for 2 s. */
    BMS_CAN_LIMITS_10_S = 4,       /**< Each period: the same for 10 s. */
    BMS_CAN_LIMITS_30_S = 5,       /**< Each period: the same for 30 s. */
    BMS_CAN_CELL_RANGE = 6,        /**< Each period: the lowest and highest cell. */
    BMS_CAN_TEMPERATURE_RANGE = 7, /**< Each period: the lowest, highest and mean temperature. */
    BMS_CAN_FIRST_FAULT = 8,       /**< Detail: the first cause of the faults in force. */
    BMS_CAN_SOC = 9,               /**< Detail: state of charge and capacity. */
    BMS_CAN_ENERGY = 10,           /**< Detail: energy left, run time and resistance. */
    BMS_CAN_SYSTEM = 11,           /**< Detail: link voltage, fan duty and late calls. */
    BMS_CAN_CELLS = 12,            /**< Detail: every cell, three to a frame. */
    BMS_CAN_TEMPERATURES = 13,     /**< Detail: every temperature, three to a frame. */
    BMS_CAN_SEGMENT_ORDER = 14,    /**< From a coordinator to a segment; see segment.h. */
    BMS_CAN_SEGMENT_STATUS = 15,   /**< From a segment to its coordinator. */
} bms_can_message_t;

/** Where a pack is on the bus. */
typedef struct {
    uint32_t base_id; /**< The first of its #BMS_CAN_IDS identifiers. 0: #BMS_CAN_BASE_ID. */
    bool extended;    /**< They have 29 bits. */
} bms_can_address_t;

/** What to send and to accept. `init` refuses a period that needs more than 500 frames a second. */
typedef struct {
    bms_can_address_t address;   /**< The identifiers. */
    uint16_t period_ms;          /**< For status, faults, limits and extremes. 0: 100 ms. */
    uint16_t detail_period_ms;   /**< For all else, with up to 768 cells and 768 sensors. 0: 1 s. */
    bool accept_commands;        /**< Commands may request a mode. */
    bool allow_reset;            /**< They may also reset faults, which competition rules forbid. */
    uint16_t command_timeout_ms; /**< Drive or charge is withdrawn after this long unrepeated. 0: 300 ms. */
    bool trip_on_timeout;        /**< That also trips #BMS_FAULT_COMMUNICATION. */
    uint8_t bus;                 /**< The CAN bus; see bms_hal_t::more_can. */
    /**
     * A command counts only if byte 6 is the CRC-8/SAE-J1850 (polynomial 0x1D, start and final XOR 0xFF) of
     * nine bytes: the identifier's lowest byte, its next byte, bytes 0 to 5 and byte 7.
     */
    bool command_crc;
} bms_can_config_t;

/** The progress of one round of frames. Its fields are private. */
typedef struct {
    uint32_t sent_us;     /**< @private When the latest frame was due. */
    uint32_t interval_us; /**< @private */
    uint16_t next;        /**< @private */
    uint16_t count;       /**< @private */
    uint8_t counter;      /**< @private */
} bms_can_round_t;

/** The state. The public fields are for reading, and the counters wrap. */
typedef struct {
    bool commanded;            /**< Commands are arriving in time. */
    uint16_t bad_commands;     /**< Commands that were too short, had an unknown mode or a frozen counter. */
    uint16_t command_timeouts; /**< Times that commands have stopped. */
    uint16_t send_errors;      /**< Frames that the HAL did not take. */

    /* The small fields stand here, where short instructions reach them. */
    uint8_t command_counter; /**< @private */
    uint8_t command_mode;    /**< @private */
    bool command_reset;      /**< @private */
    bool stepped;            /**< @private The frames that came before `init` have been taken. */
    bool owes_first_fault;   /**< @private */

    const bms_can_config_t *config; /**< @private */
    bms_can_round_t rounds[2];      /**< @private */
    uint32_t command_ms;            /**< @private */
    uint16_t crc_errors;            /**< Commands with a wrong CRC. */
    uint16_t late_commands;         /**< Commands that may have waited in the HAL's queue for too long. */
} bms_can_t;

/** The part. List it after the parts whose results it sends. */
extern const bms_part_type_t bms_can_part;

#ifdef __cplusplus
}
#endif

#endif
