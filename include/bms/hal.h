/**
 * @file
 * @brief The table of functions through which the library reaches hardware.
 *
 * A port fills in what its board has and leaves the rest NULL; a module that needs a missing function
 * refuses to start and names it. The library calls these only from its own `init` and `step` calls.
 * Every function must return in bounded time. Pins, buses, channels and ports are numbered by the port.
 */
#ifndef BMS_HAL_H
#define BMS_HAL_H

#include "bms/status.h"

#ifdef __cplusplus
extern "C" {
#endif

/** A classic CAN data frame. */
typedef struct {
    uint32_t id;     /**< 11 bits, or 29 if `extended`. */
    bool extended;   /**< The identifier has 29 bits. */
    uint8_t size;    /**< Bytes of `data` in use, 0 to 8. */
    uint8_t data[8]; /**< The payload. */
} bms_can_frame_t;

#define BMS_CAN_BUSES 3U /**< The most CAN buses that a pack can use. They count from 0. */

/** A CAN controller with a context of its own, so that any driver can add a bus to a port's table. */
typedef struct {
    void *context; /**< Passed to both functions. */
    /** As bms_hal_t::can_send. */
    bms_status_t (*send)(void *context, const bms_can_frame_t *frame);
    /** As bms_hal_t::can_receive. */
    bms_status_t (*receive)(void *context, bms_can_frame_t *frame);
} bms_can_bus_t;

/** The hardware. Every function receives `context` first and, if it fails, returns #BMS_ERR_HAL. */
typedef struct {
    void *context; /**< The port's own state. */

    /** Required. A free-running microsecond counter that wraps at 2^32. */
    uint32_t (*now_us)(void *context);
    /** Spins for at least `duration_us`. Used for pulses and gaps, never to await a conversion. */
    void (*delay_us)(void *context, uint16_t duration_us);

    /** Drives an output pin. */
    bms_status_t (*pin_write)(void *context, uint8_t pin, bool high);
    /** Reads an input pin. */
    bms_status_t (*pin_read)(void *context, uint8_t pin, bool *high);

    /**
     * Exchanges `size` bytes (at least one) in place, as one frame: chip select low, the bytes in SPI
     * mode 3 at 1 MHz or less, chip select high. Chip select leads the clock by 1 µs, trails it by 4 µs
     * and then stays high for 4 µs, which suits the longest chain.
     * A port that uses DMA returns #BMS_PENDING and keeps `data` until `spi_poll` says otherwise.
     */
    bms_status_t (*spi_transfer)(void *context, uint8_t bus, uint8_t *data, uint16_t size);
    /** #BMS_PENDING while a transfer runs, then its result. NULL if transfers always finish at once. */
    bms_status_t (*spi_poll)(void *context, uint8_t bus);

    /** Sets a PWM duty, from 0 to 10000. */
    bms_status_t (*pwm_write)(void *context, uint8_t channel, uint16_t duty_cpct);
    /** Converts one analog input now, in the converter's own codes. About 100 µs at most. */
    bms_status_t (*adc_read)(void *context, uint8_t channel, uint16_t *code);

    /** Queues a frame on CAN bus 0, or returns #BMS_ERR_FULL. Never waits. */
    bms_status_t (*can_send)(void *context, const bms_can_frame_t *frame);
    /** Takes the oldest frame received on it, or returns #BMS_ERR_NO_DATA. Never waits. */
    bms_status_t (*can_receive)(void *context, bms_can_frame_t *frame);

    /** Queues as many bytes as fit on a byte stream and returns how many. Never waits. */
    uint16_t (*serial_write)(void *context, uint8_t port, const uint8_t *data, uint16_t size);
    /** Takes up to `size` received bytes and returns how many. Never waits. */
    uint16_t (*serial_read)(void *context, uint8_t port, uint8_t *data, uint16_t size);

    /** Reads non-volatile memory. Addresses count from the start of the area given to the library. */
    bms_status_t (*storage_read)(void *context, uint32_t address, uint8_t *data, uint16_t size);
    /** Programs bytes. May return #BMS_PENDING and keep `data` until `storage_poll` says otherwise. */
    bms_status_t (*storage_write)(void *context, uint32_t address, const uint8_t *data, uint16_t size);
    /** Erases the sector that starts at `address` to 0xFF. May return #BMS_PENDING. NULL for EEPROM. */
    bms_status_t (*storage_erase)(void *context, uint32_t address);
    /** #BMS_PENDING while a write or erase runs, then its result. NULL if they always finish at once. */
    bms_status_t (*storage_poll)(void *context);

    /** Restarts the MCU's watchdog. */
    void (*watchdog_kick)(void *context);

    /**
     * One I2C transaction with a 7-bit `address`: writes `write_size` bytes (at least one) from `data` and
     * then, after a repeated start, reads `read_size` bytes (perhaps none) into `data`. It allows the device
     * to stretch the clock, but returns within #BMS_I2C_SLACK_US more than the bytes take on the wire.
     * #BMS_ERR_NO_REPLY if a byte was not acknowledged. #BMS_ERR_TIMEOUT if the time ran out, after which
     * the port tries to free the bus.
     */
    bms_status_t (*i2c_transfer)(void *context, uint8_t bus, uint8_t address, uint8_t *data,
                                 uint8_t write_size, uint8_t read_size);

    const bms_can_bus_t *more_can; /**< Optional. CAN bus 1, then bus 2. */
    uint8_t more_can_count;        /**< Elements of `more_can`. */
} bms_hal_t;

/** The longest that an I2C transfer may take beyond the time of its bytes. */
#define BMS_I2C_SLACK_US 2000U

/** A pin and its polarity in a configuration. Zero means not connected. */
typedef uint16_t bms_pin_t;

#define BMS_PIN(number) ((bms_pin_t)(0x100U | (number)))          /**< A pin that is high when active. */
#define BMS_PIN_INVERTED(number) ((bms_pin_t)(0x300U | (number))) /**< A pin that is low when active. */

/** What a `step` call returns in place of a delay when it has nothing planned. */
#define BMS_IDLE_US UINT32_MAX

/** Drives a configured pin. A pin that is not connected is skipped, with #BMS_OK. */
bms_status_t bms_hal_set_pin(const bms_hal_t *hal, bms_pin_t pin, bool active);

/** Reads a configured pin. #BMS_ERR_NO_DATA if it is not connected; `*active` is false on any failure. */
bms_status_t bms_hal_get_pin(const bms_hal_t *hal, bms_pin_t pin, bool *active);

/** A CAN bus by its number, for a part of your own. Its functions are NULL if the HAL has no such bus. */
bms_can_bus_t bms_hal_can_bus(const bms_hal_t *hal, uint8_t bus);

/** What is left at `now` of a `duration` begun at `start`, or 0. Any one unit; survives the wrap. */
static inline uint32_t bms_time_left(uint32_t now, uint32_t start, uint32_t duration)
{
    const uint32_t elapsed = now - start;
    return elapsed < duration ? duration - elapsed : 0;
}

#ifdef __cplusplus
}
#endif

#endif
