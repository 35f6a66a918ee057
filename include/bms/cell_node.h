/**
 * @file
 * @brief The firmware of a cell node: a small MCU on one cell that sleeps until its segment asks.
 *
 * A request is n pulses of 10 µs, 1 ms apart, ended by 3.5 ms of silence; a pulse of 1 ms resets the node.
 * The reply is n and then the bytes listed at #bms_node_request_t. The port carries bytes as the HAL's
 * serial stream, with the node clocking them in SPI mode 3 at 10 kHz. node_bus.h is the other end.
 *
 * Requests 4 to 6 move one block of four bytes, and need a data line towards the node. The segment queues
 * an offset, the block and a check byte there before it pulses. The node answers n, the offset, the block
 * and a check byte, or a single 0 if it refuses. A check byte is the CRC-8 (polynomial 0x07, from 0xFF) of
 * n and the five bytes after it. The node answers a write first and stores it afterwards.
 * As on any SPI bus, each byte of a reply also clocks a queued byte out of the segment. The ports must keep
 * to that, since it is what clears away a block that a silent node has left there.
 *
 * No floating point. Needs `now_us`, `pin_read`, `adc_read`, the serial port and a 64-byte EEPROM.
 *
 * The EEPROM holds the serial number at 0x00, the age at 0x10 and general memory from 0x20, in which an
 * offset is at most 28. Request 4 has the offset 0, and request 5 four bytes that are ignored. For example,
 * to write `01 02 03 04` at offset 8, the segment queues `08 01 02 03 04 A3`.
 */
#ifndef BMS_CELL_NODE_H
#define BMS_CELL_NODE_H

#include "bms/hal.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The requests, by their number of pulses. */
typedef enum {
    BMS_NODE_MEASURE = 1,      /**< Gives the codes of the voltage and the temperature, a byte each. */
    BMS_NODE_READ_SERIAL = 2,  /**< Gives the six bytes of the serial number, from EEPROM address 0x00. */
    BMS_NODE_READ_AGE = 3,     /**< Gives the four bytes of the age, from 0x10. */
    BMS_NODE_WRITE_AGE = 4,    /**< Stores a block as the age. The offset is 0. */
    BMS_NODE_READ_MEMORY = 5,  /**< Gives the block at an offset of up to 28 from 0x20. */
    BMS_NODE_WRITE_MEMORY = 6, /**< Stores a block there. */
} bms_node_request_t;

/** The node's wiring. */
typedef struct {
    bms_pin_t request_pin;       /**< Required. Active during a pulse. */
    uint8_t port;                /**< The HAL's serial port. */
    uint8_t voltage_channel;     /**< The ADC channel of the cell's divider. */
    uint8_t temperature_channel; /**< The ADC channel of the thermistor's divider; a different one. */
    uint8_t adc_bits;            /**< From 8 to 16; the top eight are sent. 0: 8. */
    /** Optional. Active powers both dividers, from a request's first pulse to its answer: 3.5 ms at least. */
    bms_pin_t divider_pin;
} bms_cell_node_config_t;

/** The state. The counters are for reading, and wrap. */
typedef struct {
    uint8_t resets;       /**< Reset pulses seen. */
    uint8_t bad_requests; /**< Too many pulses, or a block that was missing, corrupt or out of range. */
    uint8_t hal_errors;   /**< Failures of the ADC, the EEPROM, the port or a pin. */

    const bms_cell_node_config_t *config; /**< @private */
    const bms_hal_t *hal;                 /**< @private */
    uint32_t pulse_us;                    /**< @private When the latest pulse was noticed. */
    volatile uint8_t edges;               /**< @private Written by the interrupt alone. */
    uint8_t noticed;                      /**< @private */
    uint8_t pulses;                       /**< @private */
    uint8_t received;                     /**< @private */
    bool powered;                         /**< @private The dividers may be on. */
    bool writing;                         /**< @private The EEPROM holds on to `message`. */
    uint8_t message[7];                   /**< @private */
} bms_cell_node_t;

/** Checks the configuration and the HAL, and starts the node asleep. */
bms_status_t bms_cell_node_init(bms_cell_node_t *node, const bms_cell_node_config_t *config,
                                const bms_hal_t *hal, const char **refused);

/** Counts a pulse. Call it from the interrupt on the pulse's leading edge, and then have the node step. */
void bms_cell_node_pulse(bms_cell_node_t *node);

/**
 * Answers a request that has ended. Returns the microseconds until it has more to do, or #BMS_IDLE_US if
 * the MCU may sleep until the next pulse. A node whose ADC or EEPROM fails answers with a single 0.
 */
uint32_t bms_cell_node_step(bms_cell_node_t *node);

#ifdef __cplusplus
}
#endif

#endif
