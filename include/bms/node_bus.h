/**
 * @file
 * @brief The segment's end of the cell-node protocol: one request at a time, without waiting.
 *
 * Each node has a request pin of its own, and all share one serial port. cell_node.h describes the
 * protocol, and cell_nodes.h polls a whole segment with this. Step at least every 2 ms during a request.
 * After a failed request that carries a block, make two measurements before the next: they clear the line.
 * A step blocks for at most one pulse of 10 µs. Use an object from one context.
 */
#ifndef BMS_NODE_BUS_H
#define BMS_NODE_BUS_H

#include "bms/cell_node.h"

#ifdef __cplusplus
extern "C" {
#endif

/** A request and its result. It must stay in place until `status` is no longer #BMS_PENDING. */
typedef struct {
    bms_node_request_t request; /**< What to ask. */
    uint8_t offset;             /**< For the general memory, up to 28; else 0. */
    uint8_t data[6];            /**< The block to write; on #BMS_OK, what the request gives. */
    /** Set by the library: #BMS_PENDING, then #BMS_OK, #BMS_ERR_NO_REPLY, #BMS_ERR_CORRUPT or #BMS_ERR_HAL.
     */
    bms_status_t status;
} bms_node_exchange_t;

/** The state. Its fields are private. */
typedef struct {
    const bms_hal_t *hal;          /**< @private */
    bms_node_exchange_t *exchange; /**< @private NULL unless one runs. */
    uint32_t since_us;             /**< @private The latest pulse. */
    bms_pin_t pin;                 /**< @private */
    uint8_t port;                  /**< @private */
    uint8_t pulses_left;           /**< @private */
    uint8_t received;              /**< @private */
    bool resetting;                /**< @private */
    bool failed;                   /**< @private A pulse could not be made. */
    uint8_t reply[8];              /**< @private One more than the longest, to notice an excess. */
} bms_node_bus_t;

/** Starts an idle bus. Needs `now_us`, `delay_us`, `pin_write` and `serial_read`. */
bms_status_t bms_node_bus_init(bms_node_bus_t *bus, const bms_hal_t *hal, uint8_t port, const char **refused);

/**
 * Begins an exchange with the node on `pin`; bms_node_bus_step() carries it through. #BMS_ERR_STATE while
 * the bus is busy; #BMS_ERR_ARGUMENT for an unknown request or a bad offset.
 */
bms_status_t bms_node_bus_ask(bms_node_bus_t *bus, bms_pin_t pin, bms_node_exchange_t *exchange);

/** Begins the long pulse that resets the node on `pin`. #BMS_ERR_STATE while the bus is busy. */
bms_status_t bms_node_bus_reset(bms_node_bus_t *bus, bms_pin_t pin);

/** Returns the microseconds until it has more to do, or #BMS_IDLE_US once the bus is free. */
uint32_t bms_node_bus_step(bms_node_bus_t *bus);

/** How long a request takes with a sound node, if each step is up to `late_us` late. */
uint32_t bms_node_bus_duration_us(bms_node_request_t request, uint32_t late_us);

#ifdef __cplusplus
}
#endif

#endif
