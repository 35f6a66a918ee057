/* The columns in which another make's BMS logs its own SOC, mode and faults. */
#ifndef BMSTOOL_STATE_COLUMNS_H
#define BMSTOOL_STATE_COLUMNS_H

#include "read/heading.h"

typedef enum { STATE_NONE, STATE_SOC, STATE_MODE, STATE_FAULT, STATE_WARNING } state_kind_t;

state_kind_t state_kind(const heading_t *heading);
bool is_per_cent(const heading_t *heading);

/* Whether a cell of a fault or a warning says more than "0", "none", "OK" or the like. */
bool state_is_raised(const char *text);

#endif
