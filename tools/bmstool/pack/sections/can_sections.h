/* What the sections for CAN signals in and out share with each other and with the export. */
#ifndef BMSTOOL_CAN_SECTIONS_H
#define BMSTOOL_CAN_SECTIONS_H

#include "pack/sections/sections.h"

/* The fields that scale a signal. */
typedef struct {
    field_t factor, divisor, offset;
} scaling_fields_t;

/* Sets them from a section's `factor` and `offset`. `scale` leads from the file's unit to the library's. */
void set_scaling(description_t *d, const char *section, const scaling_plan_t *plan, double scale,
                 const scaling_fields_t *fields);

/* The unit of a signal to send, in pack files and DBC files. */
typedef struct {
    const char *name;
    double scale; /* to the library's */
} can_unit_t;

can_unit_t can_unit_of(bms_can_content_t quantity);

extern const choice_t CAN_CONTENTS[BMS_SEND_CAPACITY_CPCT + 1];

#endif
