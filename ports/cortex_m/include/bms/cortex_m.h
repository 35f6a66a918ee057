/**
 * @file
 * @brief Types that the Cortex-M ports share.
 */
#ifndef BMS_CORTEX_M_H
#define BMS_CORTEX_M_H

#include "bms/hal.h"

#ifdef __cplusplus
extern "C" {
#endif

/** Accepts the frames whose identifier equals `id` in the bits of `mask`. All zero accepts every frame. */
typedef struct {
    uint32_t id;   /**< The pattern. */
    uint32_t mask; /**< The bits that count. */
} bms_cortex_m_filter_t;

/** A CAN controller. It holds only a few frames, so on a busy bus filter out what the pack does not need. */
typedef struct {
    uint32_t bit_rate;              /**< Such as 125000, 250000, 500000 or 1000000. 0: no CAN. */
    bms_cortex_m_filter_t standard; /**< For identifiers of 11 bits. */
    bms_cortex_m_filter_t extended; /**< For identifiers of 29 bits. */
} bms_cortex_m_can_t;

/** Bytes that wait for a serial port. Its fields are private. */
typedef struct {
    uint8_t bytes[256]; /**< @private */
    uint8_t head;       /**< @private Where the next byte goes. */
    uint8_t tail;       /**< @private The oldest byte. */
} bms_cortex_m_queue_t;

#ifdef __cplusplus
}
#endif

#endif
