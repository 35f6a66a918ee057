/* The members of a struct to and from bytes, by a table of them in their stored order. Each is an integer,
 * and is stored in its own size with the lowest byte first. */
#ifndef BMS_STORED_FIELDS_H
#define BMS_STORED_FIELDS_H

#include <stddef.h>
#include <stdint.h>

#include "rom.h"

/* A table of these is ROM, and ends with END_OF_FIELDS. */
typedef struct {
    uint8_t offset;
    uint8_t size;
} stored_field_t;

/* clang-format off */
#define STORED_FIELD(type, member) {offsetof(type, member), sizeof(((type *)NULL)->member)}
#define END_OF_FIELDS {0, 0}
/* clang-format on */

/* Both return the end of the bytes. */
uint8_t *bms_fields_save(const void *object, uint8_t *bytes, const stored_field_t *fields);
const uint8_t *bms_fields_restore(void *object, const uint8_t *bytes, const stored_field_t *fields);

#endif
