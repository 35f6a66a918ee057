/* How the simulator is given ADBMS6830 chips. */
#ifndef BMS_SIM_ADBMS_FAMILY_H
#define BMS_SIM_ADBMS_FAMILY_H

#include "core/core.h"

const char *bms_sim_adbms_configure(bms_sim_config_t *config);
bool bms_sim_adbms_start(bms_sim_t *sim);

#endif
