/**
 * @file
 * @brief Elcon and TC chargers on CAN: their two frames, and a part that joins them to charger.h.
 *
 * These chargers stop 5 s after the last command and start again by themselves on the next one, so the
 * part goes on sending "stop" while no charge runs. Most use 250 kbit/s, and the 6.6 kW models 500 kbit/s.
 * No floating point. The two frame functions are pure.
 */
#ifndef BMS_ELCON_H
#define BMS_ELCON_H

#include "bms/charger.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_ELCON_ADDRESS 0xE5U /**< The usual address of a charger. Others are 0xE7, 0xE8 and 0xE9. */

/** Makes the command frame. The limits are rounded down to 0.1 V and 0.1 A, and are 0 unless enabled. */
void bms_elcon_encode(uint8_t address, const bms_charger_command_t *command, bms_can_frame_t *frame);

/**
 * Reads a status frame. Models differ on what each flag means, so any flag sets `failed`.
 * #BMS_ERR_NO_DATA for any other frame and #BMS_ERR_CORRUPT for a short one, which leave `*status` alone.
 */
bms_status_t bms_elcon_decode(uint8_t address, const bms_can_frame_t *frame, bms_charger_status_t *status);

/** The charger on the bus. */
typedef struct {
    bms_charger_t *charger; /**< Required. The state of the pack's #bms_charger_part. */
    uint8_t address;        /**< 0: #BMS_ELCON_ADDRESS. */
    uint16_t period_ms;     /**< Between commands, from 50 ms to 2 s. A stop goes at once. 0: 1 s. */
    uint8_t bus;            /**< The CAN bus of the charger; see bms_hal_t::more_can. */
} bms_elcon_config_t;

/** The state. The first fields are for reading, and the counters wrap. */
typedef struct {
    /** As last received. Usually bit 0 is hardware, 1 heat, 2 mains, 3 start-up and 4 a time-out. */
    uint8_t flags;
    uint16_t short_frames; /**< Status frames that ended before the flags. */
    uint16_t send_errors;  /**< Commands that the HAL did not take. They are tried again in 10 ms. */

    const bms_elcon_config_t *config; /**< @private */
    uint32_t sent_ms;                 /**< @private */
    uint16_t wait_ms;                 /**< @private */
    bool enabled;                     /**< @private */
} bms_elcon_t;

/** The part. List it after the charger. Needs the HAL's `can_send` and `can_receive`. */
extern const bms_part_type_t bms_elcon_part;

#ifdef __cplusplus
}
#endif

#endif
