/* The names of the LTC681x commands, and what their options and register groups mean. */
#ifndef BMSTOOL_REGISTERS_H
#define BMSTOOL_REGISTERS_H

#include "bms/ltc_frame.h"
#include "cli/json.h"

typedef enum { ACTS, READS, WRITES, CONVERTS } action_t;

typedef enum {
    NO_GROUP,
    GROUP_CONFIG_A,
    GROUP_CONFIG_B,
    GROUP_CELLS,
    GROUP_AUX,
    GROUP_STATUS_A,
    GROUP_STATUS_B,
    GROUP_NIBBLES,
    GROUP_COMM,
} group_kind_t;

typedef struct {
    const char *name;
    uint16_t code;
    action_t action;
    const char *meaning;
    uint16_t options; /* the bits that a conversion may add to `code`, beside its mode */
    group_kind_t group;
    unsigned first; /* the number of the group's first cell or GPIO */
    bool needs_6812;
} ltc_command_t;

/* NULL if there is none. */
const ltc_command_t *ltc_command_of(uint16_t code);
const ltc_command_t *ltc_command_named(const char *name);

/* Adds a conversion's mode and options. `adc_option` is ADCOPT, or -1 if that is unknown. */
void describe_options(cJSON *values, const ltc_command_t *command, uint16_t code, int adc_option);

/* Adds what a group with a good PEC holds. Returns the verdict of bms_ltc_check_code() on a result that is no
 * measurement, or BMS_OK. */
bms_status_t describe_group(cJSON *values, const ltc_command_t *command, const uint8_t *group,
                            const bms_ltc_chip_t *chip);

#endif
