/* The families of monitor chips. Nothing else in a pack file's reader names one.
 *
 * To add a family, give its chips rows in families.c, and write a family_t as ltc.c does. */
#ifndef BMSTOOL_FAMILY_H
#define BMSTOOL_FAMILY_H

#include "bms/pack.h"
#include "bms/sim.h"
#include "pack/keys.h"

/* How `sets` begins for a key of `plan.chips`: "chips" stands for the name of whichever family takes it. */
#define ANY_FAMILY "monitor.chips."

/* What a family's part has worked out and counted. A time is 0 if it has none, or `init` did not get there.
 */
typedef struct {
    unsigned cycle_ms, open_wire_ms, converter_ms;
    unsigned open_wire_deadline_ms, converter_deadline_ms; /* as configured */
    unsigned retries;
    const char *ripple; /* what its scans do about that; NULL if every pack gets the same */
} monitor_report_t;

typedef struct {
    const char *name; /* with which the fields that its driver refuses begin */
    const bms_part_type_t *part;
    const section_t *own_keys; /* those of [monitor] that only it has; also listed in MONITOR_SECTIONS */
    void (*build)(description_t *d); /* fills in its configuration from `plan.chips`, and adds its part */
    void (*add_bleeding)(description_t *d); /* for [balancing] */
    monitor_report_t (*report)(const bms_part_t *part);
} family_t;

typedef struct {
    const char *word;
    const family_t *family;
    const void *kind; /* the library's object for this chip */
    const char *kind_in_c;
    bms_sim_chip_t simulated;
    const char *simulated_in_c;
    int channel_count, gpio_count, most_devices;
} monitor_chip_t;

extern const form_t MONITOR_CHIP;            /* the choice of one */
extern const monitor_chip_t MONITOR_CHIPS[]; /* by that choice */
extern const family_t *const FAMILIES[];     /* ends with NULL */

extern const family_t FAMILY_LTC;
extern const section_t SECTION_MONITOR_LTC;
extern const family_t FAMILY_ADBMS;
extern const section_t SECTION_MONITOR_ADBMS;
extern const family_t FAMILY_BQ;
extern const section_t SECTION_MONITOR_BQ;

/* [monitor] with the keys of every family, for a list of sections. */
#define MONITOR_SECTIONS &SECTION_MONITOR, &SECTION_MONITOR_LTC, &SECTION_MONITOR_ADBMS, &SECTION_MONITOR_BQ

/* The family that a part runs; NULL if it is no monitor. */
const family_t *family_of(const bms_part_t *part);

/* For a field that a family's driver refuses, what follows the family's name and its dot; otherwise NULL. */
const char *family_field(const char *field);

/* Makes a fault of each key of a section that the file states, but that the pack's family does not take. */
void refuse_untaken(description_t *d, const section_t *section);

/* A FET that a monitor chip drives, which a file names by a word where it would name a pin. */
typedef struct {
    const char *word, *in_c;
    bms_pin_t pin;
} named_pin_t;

extern const named_pin_t FET_PINS[];       /* ends with a NULL word */
const named_pin_t *fet_pin(bms_pin_t pin); /* NULL for any other pin */

/* Once all sections are built: checks where the FETs are named, and wires a simulated BQ chip. */
bool finish_bq(description_t *d);

#endif
