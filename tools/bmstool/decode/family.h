/* What the decoder must know of a family of monitor chips. Commands and their PEC are the same for all. */
#ifndef BMSTOOL_FAMILY_H
#define BMSTOOL_FAMILY_H

#include "cli/json.h"
#include "decode/findings.h"

#define COMMAND_BYTES 4
#define GROUP_BYTES 8
#define MOST_GROUP_BYTES 70
#define NO_FINDING FINDING_KINDS
/* The chips of all families, for the help. */
#define DECODED_CHIPS "ltc6811, ltc6812, ltc6813, adbms6830 or ades1830"

typedef enum { ACTS, READS, WRITES, CONVERTS } action_t;

typedef struct {
    const char *name;
    uint16_t code;
    action_t action;
    const char *meaning;
    uint16_t options;    /* the bits that a conversion may add to `code` */
    int group;           /* what kind of group it reads or writes, in the family's own numbers */
    unsigned first;      /* the number of the group's first cell or GPIO */
    unsigned data_bytes; /* before each PEC, if not 6 */
    size_t least_chip;   /* the place in the family's list of the chip that a capture with it is read as */
} bus_command_t;

/* What is known of the chips on a bus. */
typedef struct {
    size_t chip;    /* its place in the family's list */
    int adc_option; /* as last configured; -1 if unknown, or if the family has none */
} bus_state_t;

typedef struct {
    const char *const *chips; /* ends with NULL */
    const bus_command_t *commands;
    size_t command_count;
    bool has_addresses;
    bool (*is_command)(const bus_command_t *command, uint16_t code);
    pec_rule_t group_pec;
    void (*describe_options)(cJSON *values, const bus_command_t *command, uint16_t code,
                             const bus_state_t *state);
    /* Adds what a group with a good PEC holds, and returns what is odd about it. `command` may be NULL. */
    finding_t (*describe_group)(cJSON *values, const bus_command_t *command, const uint8_t *group,
                                bus_state_t *state);
    const char *advice[FINDING_KINDS]; /* where it is the family's own */
} bus_family_t;

extern const bus_family_t BUS_FAMILY_LTC;
extern const bus_family_t BUS_FAMILY_ADBMS;

/* Ends with NULL. A capture that fits several is read as the first. */
extern const bus_family_t *const BUS_FAMILIES[];

/* The chips of all families, one after another. Ends with NULL. */
const char *const *bus_chip_names(void);

/* NULL if there is none. */
const bus_command_t *bus_command_of(const bus_family_t *family, uint16_t code);
const bus_command_t *bus_command_named(const bus_family_t *family, const char *name);

static inline bool has_group(const bus_command_t *command)
{
    return command != NULL && (command->action == READS || command->action == WRITES);
}

/* For the families: lists the channels of a mask, from 1. */
void add_mask(cJSON *values, const char *key, uint32_t mask);
/* Adds one of the three bytes for an I2C or SPI slave, from 0. */
void add_comm_byte(cJSON *values, size_t index, unsigned data, unsigned before, unsigned after);

#endif
