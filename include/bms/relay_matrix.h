/**
 * @file
 * @brief A relay matrix that connects one cell at a time to a balancer. Two at once would be a short circuit.
 *
 * The number and polarity lines change only after the enable has been off for the relays' switching time,
 * and the feedback has then shown all relays open for 1 ms more. The feedback must in turn show each
 * closing, which proves that it is not stuck. If it disagrees, or a HAL call fails, the enable goes off and
 * the matrix stays failed until it is started again.
 *
 * Do not start it again blindly: with a welded relay and a feedback that is stuck at "all open" as well, the
 * next selection is a short circuit. Fuse each sense line, and see that the relays open before their lines
 * can float in a reset of the MCU. Use an object from one context.
 */
#ifndef BMS_RELAY_MATRIX_H
#define BMS_RELAY_MATRIX_H

#include "bms/hal.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_MATRIX_CELLS 16U  /**< The most cells that four lines can select. */
#define BMS_MATRIX_NONE 0xFFU /**< In place of a cell: all relays open. */

/** The wiring. All pins are required, and must differ. */
typedef struct {
    bms_pin_t number_pins[4]; /**< The cell's number from 0, lowest bit first. */
    bms_pin_t polarity_pin;   /**< Active for the odd numbers. Invert the pin for the even ones. */
    bms_pin_t enable_pin;     /**< Active closes the selected relays. */
    bms_pin_t all_open_pin;   /**< An input, active while every relay is open. */
    uint8_t cell_count;       /**< Required. Up to #BMS_MATRIX_CELLS. */
    uint16_t switch_us;       /**< The longest that a relay takes to close or open, with bounce. 0: 10 ms. */
} bms_relay_matrix_config_t;

/** The state. Its fields are private. */
typedef struct {
    const bms_relay_matrix_config_t *config; /**< @private */
    const bms_hal_t *hal;                    /**< @private */
    uint32_t since_us;                       /**< @private When the phase began. */
    bms_status_t failure;                    /**< @private */
    uint8_t phase;                           /**< @private */
    uint8_t wanted;                          /**< @private */
    uint8_t selected;                        /**< @private What the lines say. */
} bms_relay_matrix_t;

/** Turns the enable off, checks the configuration and starts with no cell selected. */
bms_status_t bms_relay_matrix_init(bms_relay_matrix_t *matrix, const bms_relay_matrix_config_t *config,
                                   const bms_hal_t *hal, const char **refused);

/** Asks for a cell, or for #BMS_MATRIX_NONE. Any other number gives #BMS_ERR_ARGUMENT, and selects none. */
bms_status_t bms_relay_matrix_select(bms_relay_matrix_t *matrix, uint8_t cell);

/** Moves the relays and checks the feedback. Returns the microseconds until it has more to do. */
uint32_t bms_relay_matrix_step(bms_relay_matrix_t *matrix);

/**
 * #BMS_OK once the feedback has confirmed the selection, and #BMS_PENDING until then. After a failure it is
 * #BMS_ERR_TIMEOUT if the feedback disagreed, #BMS_ERR_HAL or #BMS_ERR_CONFIG.
 */
bms_status_t bms_relay_matrix_status(const bms_relay_matrix_t *matrix);

#ifdef __cplusplus
}
#endif

#endif
