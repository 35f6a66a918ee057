/* How the simulator is given LTC chips. */
#ifndef BMS_SIM_LTC_FAMILY_H
#define BMS_SIM_LTC_FAMILY_H

#include "core/core.h"

const char *bms_sim_ltc_configure(bms_sim_ltc_config_t *config, bms_sim_cells_config_t *cells);
bool bms_sim_ltc_start(bms_sim_t *sim);

#endif
