/**
 * @file
 * @brief Checks a HAL against the contract in hal.h, on the board itself.
 *
 * Run it from a firmware of its own, with the contactors and the load disconnected: it toggles outputs,
 * floods the buses and overwrites storage. A check blocks, for about a second unless its comment says
 * otherwise, and kicks the watchdog meanwhile. Its loops are counted, so a clock that stands still is a
 * finding and no hang. Every check needs `now_us` and `delay_us`. Under an operating system give it a
 * high priority, since it times the HAL's calls.
 *
 * It cannot see the timing of chip select, or whether the watchdog resets the MCU.
 */
#ifndef BMS_HAL_CHECK_H
#define BMS_HAL_CHECK_H

#include "bms/hal.h"
#include "bms/ltc_frame.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The checks, in the order in which to run them. */
typedef enum {
    BMS_HAL_CHECK_TIME,    /**< The clock rises in fine steps with no jump, and the delays agree with it. */
    BMS_HAL_CHECK_PINS,    /**< An input follows an output. */
    BMS_HAL_CHECK_SPI,     /**< The chips return what was written, and frames take as long as 1 MHz needs. */
    BMS_HAL_CHECK_RATE,    /**< The clock agrees within 15 % with the time that a chip's conversion takes. */
    BMS_HAL_CHECK_PWM,     /**< Duties of 0, 25 and 100 % appear on the pin. It ends at 0. */
    BMS_HAL_CHECK_ADC,     /**< A known voltage reads right, in 200 µs or less. */
    BMS_HAL_CHECK_CAN,     /**< Frames of both kinds come back whole, and no call waits. */
    BMS_HAL_CHECK_SERIAL,  /**< Every byte value comes back, and no call waits. */
    BMS_HAL_CHECK_STORAGE, /**< Writes and erases change their own bytes and no others. Up to 10 s each. */
} bms_hal_check_t;

#define BMS_HAL_CHECKS 9 /**< The number of values of #bms_hal_check_t. */

/** How the board is set up. A check whose fields are left zero is skipped. */
typedef struct {
    uint8_t *buffer;      /**< For SPI and storage: memory that their DMA can reach. */
    uint16_t buffer_size; /**< At least 4 and 8 for each chained device, and `write_unit`. */
    /** Time: how long to watch the clock for jumps. 4400 covers a whole turn of its 32 bits. 0: 1 s. */
    uint16_t watch_s;

    bms_pin_t output_pin; /**< Pins: an output with a jumper to `input_pin`. It ends inactive. */
    bms_pin_t input_pin;  /**< Pins: the other end. */

    const bms_ltc_chip_t *chip; /**< SPI and rate: the monitor chip that is connected. */
    uint8_t device_count;       /**< Those in a daisy chain. 0: 1. */
    uint8_t address;            /**< Of the LTC6811-2 to talk to. */
    uint8_t bus;                /**< Their SPI bus. */

    bms_pin_t pwm_input_pin; /**< PWM: an input with a jumper to `pwm_channel`, which has 100 Hz or more. */
    uint8_t pwm_channel;     /**< PWM: the other end. */

    uint8_t adc_channel; /**< ADC: an input at a known voltage. */
    uint16_t adc_min;    /**< The lowest code that is right for it. */
    uint16_t adc_max;    /**< The highest. */

    bool can_loopback;    /**< CAN: the controller receives its own frames, and no others. */
    bool serial_loopback; /**< Serial: TX has a jumper to RX, at 9600 baud or more. */
    uint8_t serial_port;  /**< Serial: that port. */

    uint32_t sector_size; /**< Storage: as in #bms_store_config_t. The first two sectors are overwritten. */
    uint16_t write_unit;  /**< Likewise. 0: 1. */
} bms_hal_check_config_t;

/**
 * Runs one check. Returns #BMS_OK, #BMS_ERR_HAL if the HAL breaks its contract, #BMS_ERR_NO_DATA if the
 * check is skipped, #BMS_ERR_ARGUMENT if there is no such check, or #BMS_ERR_CONFIG. In every case
 * `*finding`, unless `finding` is NULL, says it in words, such as `"delay_us is too short"`.
 */
bms_status_t bms_hal_check(const bms_hal_t *hal, const bms_hal_check_config_t *config, bms_hal_check_t check,
                           const char **finding);

/** The check in lower case, such as `"spi"`; `"unknown"` for any other number. */
const char *bms_hal_check_name(bms_hal_check_t check);

/** The BQ76942, BQ769142 or BQ76952 that bms_hal_check_i2c() talks to. */
typedef struct {
    uint8_t bus;     /**< Its I2C bus. */
    uint8_t address; /**< Of 7 bits. 0: 0x08. */
    uint16_t khz;    /**< The rate that the port keeps, gaps between bytes included. 0: 100. */
    bool crc;        /**< The chip uses a CRC. Only then can the check tell a repeated start from a stop. */
    bool clock_grounded; /**< SCL has a jumper to ground. The check is then that transfers give up in time. */
} bms_hal_check_i2c_config_t;

/**
 * Checks `i2c_transfer`: short and long reads return what was written, an absent device is reported, and
 * every transfer ends in time. It changes the chip's Alarm Enable register and puts it back. Returns #BMS_OK
 * or #BMS_ERR_HAL, with `*finding` as for bms_hal_check(). Takes under 0.1 s at 100 kHz.
 */
bms_status_t bms_hal_check_i2c(const bms_hal_t *hal, const bms_hal_check_i2c_config_t *config,
                               const char **finding);

#ifdef __cplusplus
}
#endif

#endif
