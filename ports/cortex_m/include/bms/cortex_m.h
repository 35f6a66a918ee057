/**
 * @file
 * @brief What the Cortex-M ports share.
 */
#ifndef BMS_CORTEX_M_H
#define BMS_CORTEX_M_H

#include <string.h>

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

/** For an `init` that has failed: spends 50 ms sending `# refused: NAME` on serial port 0, if there is one.
 */
static inline void bms_cortex_m_tell_refusal(const bms_hal_t *hal, const char *refused)
{
    if (hal->serial_write == NULL) {
        return;
    }
    const char *const texts[] = {"# refused: ", refused, "\r\n"};
    for (size_t i = 0; i < sizeof texts / sizeof texts[0]; i++) {
        (void)hal->serial_write(hal->context, 0, (const uint8_t *)texts[i], (uint16_t)strlen(texts[i]));
    }
    for (unsigned round = 0; round < 500; round++) {
        hal->delay_us(hal->context, 100);
        (void)hal->serial_write(hal->context, 0, NULL, 0); /* Each call moves the queue on. */
    }
}

#ifdef __cplusplus
}
#endif

#endif
