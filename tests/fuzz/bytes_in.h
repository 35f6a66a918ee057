/* Takes a fuzzer's input apart. Past its end every byte is 0. */
#ifndef BYTES_IN_H
#define BYTES_IN_H

#include <stdlib.h>

#include "bms/hal.h"

typedef struct {
    const uint8_t *data;
    size_t size;
} bytes_in_t;

static inline uint32_t take(bytes_in_t *in, unsigned bytes)
{
    uint32_t value = 0;
    for (; bytes != 0 && in->size != 0; bytes--, in->size--) {
        value = value << 8 | *in->data++;
    }
    return value;
}

static inline bms_can_frame_t take_frame(bytes_in_t *in, uint32_t id, bool extended)
{
    const uint8_t size = (uint8_t)take(in, 1);
    bms_can_frame_t frame = {.id = id, .extended = extended, .size = size < 8 ? size : 8};
    for (uint8_t i = 0; i < frame.size; i++) {
        frame.data[i] = (uint8_t)take(in, 1);
    }
    return frame;
}

static inline void require(bool holds)
{
    if (!holds) {
        abort();
    }
}

#endif
