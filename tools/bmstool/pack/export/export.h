/* Writes a description as C source and as a DBC file. */
#ifndef BMSTOOL_EXPORT_H
#define BMSTOOL_EXPORT_H

#include <stdio.h>

#include "pack/description.h"

typedef struct {
    const description_t *d;
    const char *symbol;
    const char *origin; /* where the description comes from, for the first comment of each file */
    FILE *out;
} export_t;

void export_firmware_header(const export_t *to);
void export_firmware(const export_t *to);
void export_board_header(const export_t *to);
void export_board(const export_t *to);
void export_dbc(const export_t *to);

/* For those. */

/* printf(), after which '@' becomes the symbol, and '$' that in capitals. Not for text from a user's file. */
void put_c(const export_t *to, const char *format, ...) PRINTF_LIKE(2);

/* Defines each object of a kind. */
void put_objects(const export_t *to, object_kind_t kind);

/* Defines a macro for each pin of the firmware. */
void put_pin_macros(const export_t *to);

/* Defines the bit rate and the filters of bus 0, and of each other CAN bus that is used. */
void put_can_buses(const export_t *to);

#define DBC_EXTENDED_FLAG 0x80000000UL

/* The pack's first identifier, as a DBC file writes it. */
unsigned long dbc_base_id(const description_t *d);

/* The DBC file's messages for frames to other devices, and the names of their codes. */
void put_output_messages(const export_t *to);
void put_output_values(const export_t *to);

/* The first object that holds a value which the export would lose, by a mistake in a section; or NULL. */
const object_t *find_incomplete(const description_t *d);

#endif
