/* What a pack says of itself, whether on CAN, in its serial log or in this process. */
#ifndef BMSTOOL_STATUS_H
#define BMSTOOL_STATUS_H

#include "bms/fault.h"
#include "read/held.h"

enum { STATUS_MAX_READINGS = 768, FAULT_KINDS = 32, FAULT_NAME_BYTES = 40, FAULT_TEXT_BYTES = 160 };

/* In SI units and °C. Shares are fractions of 1, and places count from 1. */
typedef enum {
    STATUS_CURRENT,
    STATUS_VOLTAGE,
    STATUS_LINK,
    STATUS_SOC,
    STATUS_DISPLAY_SOC,
    STATUS_SOC_SIGMA,
    STATUS_VEHICLE_SOC,
    STATUS_CHARGE_LIMIT_A, /* the four limits are magnitudes, for the next 2 s */
    STATUS_DISCHARGE_LIMIT_A,
    STATUS_CHARGE_LIMIT_W,
    STATUS_DISCHARGE_LIMIT_W,
    STATUS_CELL_MIN,
    STATUS_CELL_MAX,
    STATUS_TEMPERATURE_MIN,
    STATUS_TEMPERATURE_MAX,
    STATUS_FAN,
    STATUS_BLEEDING, /* how many cells */
    STATUS_MODE,     /* a bms_mode_t */
    STATUS_CLOSED,   /* the shutdown circuit */
    STATUS_FAULTS,   /* a bms_fault_set_t, like the next */
    STATUS_WARNINGS,
    /* The first cause of the faults in force, with the value and cause of bms_fault_t. */
    STATUS_FIRST_KIND,
    STATUS_FIRST_INDEX,
    STATUS_FIRST_VALUE,
    STATUS_FIRST_CAUSE,
    STATUS_FIRST_DEVICE,
    STATUS_FIRST_CHANNEL,
    STATUS_VALUES
} status_value_t;

/* All zeros before anything has been heard. */
typedef struct {
    held_t values[STATUS_VALUES];
    held_t cells[STATUS_MAX_READINGS], temperatures[STATUS_MAX_READINGS];
    bool bleeds[STATUS_MAX_READINGS];
    size_t cell_count, temperature_count;
    const char *first_noun; /* for status_first_noun(), if the source knows it; or NULL */
    bool is_by_events;      /* mode and faults come only when they change, so they do not age */
    bool has_other_faults;  /* the source has fault columns of another make */
    /* What is in force and has only a name: another make's, or of a kind that this release does not know. */
    char other_fault[FAULT_NAME_BYTES], other_warning[FAULT_NAME_BYTES], other_mode[FAULT_NAME_BYTES];
} status_t;

/* The name of each value as a column of the plain form. */
extern const char *const status_columns[STATUS_VALUES];

/* Two more columns, which hold lists. */
#define FAULT_NAMES_COLUMN "faults"
#define BLEEDING_COLUMN "bleeding_cells"

/* STATUS_VALUES if no value has that column. */
status_value_t status_value_named(const char *column);

/* A value that is a code or a place, or -1 if there is none. */
int status_code(const status_t *status, status_value_t value);

/* STATUS_FAULTS or STATUS_WARNINGS; empty if unknown. */
bms_fault_set_t status_set(const status_t *status, status_value_t value);

/* Sets the faults in force, and forgets a first cause that is not among them. */
void status_set_faults(status_t *status, bms_fault_set_t faults, double time_s);

/* Takes the faults from their names, between blanks, as in the log of bms-monitor. */
void status_take_fault_names(status_t *status, const char *names, double time_s);

/* Takes the numbers of the cells that bleed, between blanks. */
void status_take_bleeding(status_t *status, const char *cells, double time_s);

/* Takes what follows the time in a "#" line of the serial log, such as "mode drive". */
void status_take_event(status_t *status, const char *event, double time_s);

/* The library's name, or "fault_31" in `buffer` for a kind that it does not know. */
const char *fault_name(char buffer[FAULT_NAME_BYTES], int kind);

/* Writes "open_wire, sensor", and returns `buffer`. */
const char *fault_names(char *buffer, size_t size, bms_fault_set_t faults);

/* "cell", "sensor" or the like: what the first cause's index counts. NULL if it counts nothing, and
 * "reading" if neither the kind nor the readings tell. */
const char *status_first_noun(const status_t *status);

/* Appends the first cause's value and cause, as in ", 4.2513 V" or ", no_reply", where it has them. */
void status_append_first_details(char buffer[FAULT_TEXT_BYTES], const status_t *status);

/* Writes "cell_overvoltage at cell 17, 4.2513 V (device 2, pin 5)"; or "" without a first cause. */
const char *status_first_text(char buffer[FAULT_TEXT_BYTES], const status_t *status);

#endif
