/* Units as files spell them, and where a column's heading keeps its unit. */
#ifndef BMSTOOL_UNITS_H
#define BMSTOOL_UNITS_H

#include <stdbool.h>
#include <stddef.h>

typedef enum {
    KIND_TIME,
    KIND_CURRENT,
    KIND_VOLTAGE,
    KIND_CHARGE,
    KIND_TEMPERATURE,
    KIND_RESISTANCE,
    KIND_CAPACITANCE,
    KIND_RATIO,
    KIND_OTHER,
} unit_kind_t;

/* A value in the base unit (s, A, V, Ah, °C, ohm, F, 1) is value × scale + offset. */
typedef struct {
    const char *symbol;
    unit_kind_t kind;
    double scale, offset;
    const char *spellings;
} unit_t;

/* In any case, so "MA" is a milliampere; only "Mohm" differs from "mohm". NULL if unknown. */
const unit_t *unit_find(const char *text);

/* The same, for a known kind, which settles what F and K stand for. NULL if it is of another kind. */
const unit_t *unit_of_kind(const char *text, unit_kind_t kind);

/* Lists the symbols of a kind, and returns `buffer`. */
const char *unit_symbols(char *buffer, size_t size, unit_kind_t kind);

#define HEADING_BYTES 96

typedef struct {
    char name[HEADING_BYTES]; /* as written */
    char unit[HEADING_BYTES]; /* as written, known or not; "" if none */
    char key[HEADING_BYTES];  /* the name without its unit: lower case, only letters and digits */
    bool has_unit_beside;     /* the next column holds each row's unit */
} heading_t;

/* Understands "I [mA]", "I(mA)", "I/mA", "I, mA", "current_mA", "Current in mA", "currentMa" and "Amps".
 * `below` is the cell in a row of units, or NULL. */
void heading_parse(heading_t *heading, const char *name, const char *below);

/* Keeps the letters and digits of `text`, in lower case. */
void squeeze(char key[HEADING_BYTES], const char *text, size_t length);

/* True for what a row of units holds: a unit, something in brackets, or a dash. */
bool is_unit_cell(const char *text);

#endif
