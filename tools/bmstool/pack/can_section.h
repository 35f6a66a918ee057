/* The [can] section of a pack file. */
#ifndef BMSTOOL_CAN_SECTION_H
#define BMSTOOL_CAN_SECTION_H

#include "bms/can.h"
#include "read/settings.h"

/* Fills in the address and the periods. Faults are left in `settings`. */
void can_read(settings_t *settings, bms_can_config_t *can);

#endif
