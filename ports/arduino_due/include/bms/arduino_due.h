/**
 * @file
 * @brief The HAL of an Arduino Due on the SAM3X8E's registers, without the Arduino core.
 *
 * | HAL | Numbering | Hardware |
 * | --- | --- | --- |
 * | Pins | 0 to 53, as on the board | A write makes a pin an output. Inputs have their pull-up. |
 * | SPI | Bus 0 | SPI0 on the six-pin header; a transfer blocks |
 * | PWM | 6 to 9, the pin | The PWM controller |
 * | ADC | 0 to 11 for A0 to A11 | 12 bits |
 * | CAN | Bus 0 | CAN0 on CANRX and CANTX. Holds 3 standard and 2 extended frames, and 3 to send. |
 * | CAN | Bus 1 | CAN1, with RX on DAC0 and TX on pin 53. Holds the same. |
 * | Serial | Port 0 | The programming port, 8N1. Holds 255 bytes to send and 1 received. |
 * | Storage | | The second flash bank; see #BMS_ARDUINO_DUE_STORE |
 * | Time | | Channel 0 of TC0. `now_us` must be called once in 100 s. |
 *
 * Any other number, and a pin that a peripheral has, gives #BMS_ERR_HAL. So does a wait that runs out.
 * No interrupt is used: use the port from one context. The examples give the wiring.
 */
#ifndef BMS_ARDUINO_DUE_H
#define BMS_ARDUINO_DUE_H

#include "bms/cortex_m.h"

#ifdef __cplusplus
extern "C" {
#endif

/** For bms_ltc_config_t::spi_khz: the default clock, less the gaps between bytes. */
#define BMS_ARDUINO_DUE_SPI_KHZ 850U

#define BMS_ARDUINO_DUE_SECTOR_SIZE 16384U /**< What `storage_erase` erases. There are 16 sectors. */

/** A #bms_store_config_t. Writes and erases run in the background. An upload erases the records. */
#define BMS_ARDUINO_DUE_STORE                                                           \
    {                                                                                   \
        .sector_size = BMS_ARDUINO_DUE_SECTOR_SIZE, .sector_count = 4, .write_unit = 32 \
    }

/** What to start. A peripheral that is left out has no functions in the HAL, and leaves its pins free. */
typedef struct {
    bms_pin_t select_pin;          /**< Chip select, as `BMS_PIN_INVERTED(10)`. 0: no SPI. */
    uint16_t spi_khz;              /**< The most that SCK may be, from 330 to 1000. 0: 1000. */
    uint16_t analog_inputs;        /**< Bit n for each input An in use. */
    uint32_t pwm_hz;               /**< From 2 to 100000. 0: no PWM. */
    uint32_t baud;                 /**< 0: no serial port. */
    bms_cortex_m_can_t can;        /**< CAN bus 0. */
    bms_cortex_m_can_t second_can; /**< CAN bus 1. */
} bms_arduino_due_config_t;

/** The port. */
typedef struct {
    bms_hal_t hal; /**< For the library. */

    const bms_arduino_due_config_t *config; /**< @private */
    uint32_t now_us;                        /**< @private */
    uint32_t now_ticks;                     /**< @private The timer's count when `now_us` began. */
    uint32_t flash_started_us;              /**< @private */
    uint16_t erase_page;                    /**< @private The next page of the erase in hand. */
    uint16_t erase_end;                     /**< @private */
    bms_cortex_m_queue_t serial;            /**< @private */
} bms_arduino_due_t;

/**
 * Takes the chip from reset to 84 MHz and starts the peripherals. #BMS_ERR_CONFIG names a field in
 * `refused`, and #BMS_ERR_HAL the hardware that did not answer. After either, only the pins work.
 */
bms_status_t bms_arduino_due_init(bms_arduino_due_t *due, const bms_arduino_due_config_t *config,
                                  const char **refused);

/**
 * Shortens the watchdog, which runs from reset with 16 s. It can be set only once: a second call gives
 * #BMS_ERR_STATE. #BMS_ERR_ARGUMENT unless `timeout_ms` is from 8 to 15000.
 */
bms_status_t bms_arduino_due_start_watchdog(uint16_t timeout_ms);

/**
 * Sends queued serial bytes until `duration_us` or 1 s has passed, or a CAN frame is waiting. Call it with
 * what bms_pack_step() returns.
 */
void bms_arduino_due_wait(bms_arduino_due_t *due, uint32_t duration_us);

#ifdef __cplusplus
}
#endif

#endif
