/**
 * @file
 * @brief The far side of the simulated MCU: pins, PWM, analog inputs, CAN, serial ports and watchdog.
 *
 * There are 256 pins, PWM channels and ADC channels, #BMS_SIM_SERIAL_PORTS serial ports and #BMS_CAN_BUSES
 * CAN buses. The buses have the same settings, each with its own wire and queues, and are counted together.
 */
#ifndef BMS_SIM_BOARD_H
#define BMS_SIM_BOARD_H

#include "bms/sim_clock.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_SIM_SERIAL_PORTS 4 /**< The ports are numbered from 0. */

/** The MCU. */
typedef struct {
    uint32_t clock_start_us; /**< What the HAL's counter shows at time 0. Start high to test its wrap. */
    uint32_t spi_hz;         /**< 0: 1 MHz. A frame also takes 9 µs for its select line. */
    bool spi_dma;            /**< Transfers return #BMS_PENDING and end while the firmware goes on. */
    uint8_t adc_bits;        /**< 0: 12. */
    uint16_t adc_us;         /**< The time for which a conversion blocks. */
    uint32_t can_bit_rate;   /**< 0: 500 kbit/s. */
    uint8_t can_mailboxes;   /**< Frames that can wait to be sent. 0: 3. */
    uint16_t can_queue;      /**< Received frames that can wait; more are lost. 0: 64. */
    uint32_t serial_baud;    /**< 0: 115200. */
    uint16_t serial_buffer;  /**< Bytes that can wait to be sent. 0: 64. */
    uint32_t watchdog_us;    /**< The MCU goes down after this long without a kick. 0: never. */
    uint32_t i2c_hz;         /**< 0: 400 kHz. */
} bms_sim_board_config_t;

/** What the MCU has done since creation. */
typedef struct {
    uint64_t spi_frames;      /**< Frames to the monitor chips. */
    uint64_t spi_bytes;       /**< The bytes in them. */
    uint64_t flipped_bits;    /**< Bit errors injected into them. */
    uint64_t can_sent;        /**< Frames that it has sent. */
    uint64_t can_bits;        /**< Their length on the wire, with the most stuff bits possible. */
    uint64_t can_lost;        /**< Frames that found its receive queue full. */
    uint64_t storage_bytes;   /**< Bytes programmed or erased. */
    uint64_t watchdog_kicks;  /**< Calls of `watchdog_kick`. */
    uint64_t watchdog_resets; /**< Times that the watchdog has expired. */
    uint64_t i2c_transfers;   /**< Starts on the I2C bus, without the repeated ones. */
    uint64_t i2c_bytes;       /**< The bytes after them, addresses included. */
} bms_sim_counters_t;

/** The counters, which stay at this address and up to date. */
const bms_sim_counters_t *bms_sim_counters(const bms_sim_t *sim);

/** The level of a pin: what the MCU drives, else what bms_sim_set_pin() gave it, else low. */
bool bms_sim_pin(const bms_sim_t *sim, uint8_t pin);

/** Whether a pin of a configuration is at its active level. False if it is not connected. */
bool bms_sim_pin_active(const bms_sim_t *sim, bms_pin_t pin);

/** When the level of a pin last changed; #BMS_SIM_NEVER if it has not. */
uint64_t bms_sim_pin_changed_us(const bms_sim_t *sim, uint8_t pin);

/** How often the level of a pin has changed. */
uint32_t bms_sim_pin_edges(const bms_sim_t *sim, uint8_t pin);

/** Sets the level that a pin has while the MCU does not drive it: an input, or a pull resistor. */
void bms_sim_set_pin(bms_sim_t *sim, uint8_t pin, bool high);

/** bms_sim_set_pin() for a pin of a configuration. One that is not connected is skipped. */
void bms_sim_set_pin_active(bms_sim_t *sim, bms_pin_t pin, bool active);

/** The duty of a PWM channel, from 0 to 1. */
double bms_sim_pwm(const bms_sim_t *sim, uint8_t channel);

/** What an analog input follows. */
typedef enum {
    BMS_SIM_CONSTANT,     /**< Nothing: it reads its offset. */
    BMS_SIM_PACK_CURRENT, /**< In amperes. */
    BMS_SIM_PACK_VOLTAGE, /**< In volts. */
} bms_sim_signal_t;

/** A linear sensor on an ADC channel. The result is rounded, and clipped to the converter's range. */
typedef struct {
    bms_sim_signal_t signal; /**< What it measures. */
    double offset_codes;     /**< The result for a signal of 0. */
    double codes_per_unit;   /**< The slope. */
    double noise_codes;      /**< The standard deviation of the result. */
} bms_sim_analog_t;

/** Connects a sensor to an ADC channel, unless a plant answers for it. A free channel reads 0. */
void bms_sim_set_analog(bms_sim_t *sim, uint8_t channel, const bms_sim_analog_t *analog);

/** Puts a frame on CAN bus 0, for this MCU and those joined to it. */
void bms_sim_can_inject(bms_sim_t *sim, const bms_can_frame_t *frame);

/**
 * Takes the oldest frame that this MCU has sent on bus 0, or returns false. The latest 4096 are kept.
 * `time_us`, which may be NULL, is when the firmware queued it.
 */
bool bms_sim_can_take(bms_sim_t *sim, bms_can_frame_t *frame, uint64_t *time_us);

/** Joins bus 0 of two simulators. Each keeps its own clock: run them in turn, in short slices. */
void bms_sim_can_join(bms_sim_t *sim, bms_sim_t *other);

/** bms_sim_can_inject() for any bus. */
void bms_sim_can_inject_on(bms_sim_t *sim, uint8_t bus, const bms_can_frame_t *frame);

/** bms_sim_can_take() for any bus. */
bool bms_sim_can_take_on(bms_sim_t *sim, uint8_t bus, bms_can_frame_t *frame, uint64_t *time_us);

/** bms_sim_can_join() for any bus of each. */
void bms_sim_can_join_on(bms_sim_t *sim, uint8_t bus, bms_sim_t *other, uint8_t other_bus);

/** Gives bytes to a serial port's receiver, and returns how many fitted in its 64 KiB. */
size_t bms_sim_serial_inject(bms_sim_t *sim, uint8_t port, const void *data, size_t size);

/** Takes up to `size` bytes that the MCU has written, and returns how many. The latest 64 KiB are kept. */
size_t bms_sim_serial_take(bms_sim_t *sim, uint8_t port, void *data, size_t size);

/**
 * True after the watchdog has expired or the power was cut. The MCU then drives no pin or PWM, and the
 * HAL calls that could change anything fail.
 */
bool bms_sim_mcu_down(const bms_sim_t *sim);

/**
 * Resets the MCU and lets it run again: outputs are released, and unfinished transfers and received
 * data are lost. The clock, the storage, the chips and the cells go on. Call the firmware's `init` next.
 */
void bms_sim_restart_mcu(bms_sim_t *sim);

#ifdef __cplusplus
}
#endif

#endif
