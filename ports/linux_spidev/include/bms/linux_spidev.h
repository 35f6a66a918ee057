/**
 * @file
 * @brief The HAL on Linux 5.10 or later: spidev, GPIO, the monotonic clock, SocketCAN, a file and a watchdog.
 *
 * A pin is the offset of a line on the GPIO chip, and the SPI and I2C buses are number 0. A device whose
 * field is left zero is not opened, and its HAL functions are NULL. Use a board from one thread, which must
 * not block on anything else: the outputs keep their levels while it waits.
 *
 * The kernel does not say what a line does once its process has gone. Call bms_linux_make_safe() from the
 * handler of every signal that ends the program; only a watchdog covers SIGKILL and SIGSTOP.
 */
#ifndef BMS_LINUX_SPIDEV_H
#define BMS_LINUX_SPIDEV_H

#include <aio.h>
#include <signal.h>

#include "bms/hal.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_LINUX_MAX_LINES 64U     /**< Outputs and inputs together. */
#define BMS_LINUX_WATCHDOG_S 2      /**< The watchdog's time-out, which outlasts the step of a paused pack. */
#define BMS_LINUX_I2C_TIMEOUT_MS 20 /**< When the kernel gives an I2C transfer up. */

/** The devices. */
typedef struct {
    const char *spi_device; /**< Such as `"/dev/spidev0.0"`. It is locked against a second user. */
    uint32_t spi_hz;        /**< Up to 1 MHz; the controller rounds it down. 0: 1 MHz. */

    const char *gpio_chip;    /**< Such as `"/dev/gpiochip0"`. Required if there are lines. */
    const bms_pin_t *outputs; /**< The only pins that can be written. They start and end inactive. */
    const bms_pin_t *inputs;  /**< Further pins that can be read. Their bias is left as it is. */
    uint8_t output_count;     /**< Elements of `outputs`. */
    uint8_t input_count;      /**< Elements of `inputs`. */

    const char *can_interface; /**< Such as `"can0"`, already up and with its bit rate set. */
    bool can_loopback;         /**< Its own frames are received too, for bms_hal_check(). */

    /**
     * A file that acts as EEPROM. It is created if it is missing, and locked. A write stays #BMS_PENDING
     * until it has reached the medium, so set bms_storage_config_t::background_erase.
     */
    const char *storage_file;
    uint32_t storage_size; /**< Its bytes. A file of any other size but 0 is refused, and left alone. */

    const char *watchdog_device; /**< Such as `"/dev/watchdog"`. It runs until bms_linux_close(). */

    /**
     * Such as `"/dev/i2c-1"`. It is locked against a second user. The device tree sets its rate. Its
     * controller must allow clock stretching; on a Raspberry Pi use the `i2c-gpio` overlay. The kernel counts
     * in steps of 10 ms, so a stuck transfer ends after #BMS_LINUX_I2C_TIMEOUT_MS and not within
     * #BMS_I2C_SLACK_US. That time-out is set for the whole adapter. Freeing the bus is up to the kernel's
     * driver.
     */
    const char *i2c_device;
} bms_linux_config_t;

/** A board. It must not move, and must outlive whatever uses its `hal`. */
typedef struct {
    bms_hal_t hal; /**< For `init` calls. Fill in what is missing, such as an ADC, yourself. */

    const bms_linux_config_t *config; /**< @private */
    int spi;                          /**< @private A descriptor or -1, like the next four. */
    int lines;                        /**< @private */
    int can;                          /**< @private */
    int storage;                      /**< @private */
    int watchdog;                     /**< @private */
    struct aiocb write;               /**< @private */
    bool writing;                     /**< @private */
    volatile sig_atomic_t held_safe;  /**< @private */
    int i2c;                          /**< @private A descriptor or -1. */
} bms_linux_t;

/**
 * Opens the devices. After #BMS_ERR_CONFIG, or #BMS_ERR_HAL with the cause in `errno`, `*refused` (unless
 * `refused` is NULL) names the field, such as `"linux.spi_device"`, and nothing is left open.
 */
bms_status_t bms_linux_open(bms_linux_t *board, const bms_linux_config_t *config, const char **refused);

/**
 * Makes every output inactive, for good: from now on `pin_write` fails. #BMS_ERR_HAL if the kernel refuses.
 * It may be called from a signal handler or another thread, at any time until the board is closed.
 */
bms_status_t bms_linux_make_safe(bms_linux_t *board);

/**
 * bms_linux_make_safe(), whose result it returns, then closes the devices once a pending write has ended.
 * It stops the watchdog only if the outputs are safe. Closing twice is harmless.
 */
bms_status_t bms_linux_close(bms_linux_t *board);

#ifdef __cplusplus
}
#endif

#endif
