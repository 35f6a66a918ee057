/**
 * @file
 * @brief A part that makes a pack one segment of a larger one, under the coordinator of coordinator.h.
 *
 * A segment is a whole pack, with cell nodes or monitor chips, and protects itself whatever happens on the
 * bus. Its #bms_can_part carries its readings; this part adds its layout and its balancer, and takes the
 * coordinator's orders. After 1 s without an order it balances its own cells by itself.
 */
#ifndef BMS_SEGMENT_H
#define BMS_SEGMENT_H

#include "bms/active_balancer.h"
#include "bms/can.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The segment's other parts, and what the coordinator may do. */
typedef struct {
    const bms_can_config_t *can;     /**< Required. That of the segment's #bms_can_part. */
    bms_active_balancer_t *balancer; /**< Optional. The state of its #bms_active_balancer_part. */
    bool allow_reset;                /**< The coordinator may reset its faults. */
} bms_segment_config_t;

/** The state. The first fields are for reading, and the counters wrap. */
typedef struct {
    bool coordinated;    /**< Orders are arriving. */
    int32_t target_uv;   /**< The level to which it is ordered to balance; 0 for none. */
    uint16_t bad_orders; /**< Orders that were too short, had a frozen counter or were queued for over 1 s. */
    uint16_t send_errors; /**< Frames that the HAL did not take. */

    const bms_segment_config_t *config; /**< @private */
    uint32_t ordered_ms;                /**< @private */
    uint32_t sent_ms;                   /**< @private */
    uint8_t order_counter;              /**< @private */
    uint8_t counter;                    /**< @private */
    bool alone;                         /**< @private */
    bool reset;                         /**< @private */
} bms_segment_t;

/** The part. Needs the HAL's `can_send` and `can_receive`. */
extern const bms_part_type_t bms_segment_part;

#ifdef __cplusplus
}
#endif

#endif
