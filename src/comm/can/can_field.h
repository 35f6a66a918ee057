/* The fields of a frame that is described as data, for signals in and out alike. */
#ifndef BMS_CAN_FIELD_H
#define BMS_CAN_FIELD_H

#include "bms/can_input.h"

/* A big-endian field is contiguous when each byte's bits are counted from the top. */
static inline unsigned field_flip(const bms_can_field_t *field, unsigned position)
{
    return field->big_endian ? position ^ 7U : position;
}

/* Where a bit of the value lies in the frame, as 8 × byte + bit. */
static inline unsigned field_position(const bms_can_field_t *field, unsigned bit)
{
    return field_flip(field, field_flip(field, field->start_bit) +
                                 (field->big_endian ? field->bits - 1U - bit : bit));
}

static inline bool field_lies_within(const bms_can_field_t *field, unsigned size)
{
    return field->bits == 0 ||
           (field->bits <= 32 && field_flip(field, field->start_bit) + field->bits <= 8U * size);
}

static inline bool field_can_hold(const bms_can_field_t *field, uint32_t code)
{
    return field->bits >= 32 || code >> field->bits == 0;
}

static inline uint32_t field_read(const bms_can_field_t *field, const bms_can_frame_t *frame)
{
    uint32_t code = 0;
    for (unsigned bit = field->bits; bit-- != 0;) {
        const unsigned position = field_position(field, bit);
        code = code << 1 | ((uint32_t)frame->data[position / 8U] >> position % 8U & 1U);
    }
    return code;
}

/* Sets the low bits of `code` in a field that is still 0. */
static inline void field_write(const bms_can_field_t *field, uint32_t code, bms_can_frame_t *frame)
{
    for (unsigned bit = 0; bit < field->bits; bit++, code >>= 1) {
        const unsigned position = field_position(field, bit);
        frame->data[position / 8U] = (uint8_t)(frame->data[position / 8U] | (code & 1U) << position % 8U);
    }
}

#endif
