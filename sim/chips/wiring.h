/* The part of the configuration that describes the chips' boards, for every family. */
#ifndef BMS_SIM_WIRING_H
#define BMS_SIM_WIRING_H

#include "core/core.h"

/* Fills in the defaults, for chips with so many cells in all. Returns the field that is refused, or NULL. */
const char *bms_sim_wiring_settle(bms_sim_ltc_config_t *config, bms_sim_cells_config_t *cells,
                                  unsigned cell_count);

#endif
