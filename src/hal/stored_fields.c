#include "stored_fields.h"

#include <stdbool.h>

/* Where a field has its byte of this rank, counted from the lowest. */
static unsigned place_of(const stored_field_t *field, unsigned rank)
{
    const uint16_t one = 1;
    const bool lowest_first = *(const uint8_t *)&one == 1;
    return rom_u8(&field->offset) + (lowest_first ? rank : rom_u8(&field->size) - 1U - rank);
}

uint8_t *bms_fields_save(const void *object, uint8_t *bytes, const stored_field_t *fields)
{
    for (; rom_u8(&fields->size) != 0; fields++) {
        for (unsigned rank = 0; rank < rom_u8(&fields->size); rank++) {
            *bytes++ = ((const uint8_t *)object)[place_of(fields, rank)];
        }
    }
    return bytes;
}

const uint8_t *bms_fields_restore(void *object, const uint8_t *bytes, const stored_field_t *fields)
{
    for (; rom_u8(&fields->size) != 0; fields++) {
        for (unsigned rank = 0; rank < rom_u8(&fields->size); rank++) {
            ((uint8_t *)object)[place_of(fields, rank)] = *bytes++;
        }
    }
    return bytes;
}
