/* How a simulator comes by a BQ769x2. */
#ifndef BMS_SIM_BQ_FAMILY_H
#define BMS_SIM_BQ_FAMILY_H

#include "core/core.h"

static inline bool is_bq(bms_sim_chip_t chip)
{
    return chip == BMS_SIM_BQ76942 || chip == BMS_SIM_BQ769142 || chip == BMS_SIM_BQ76952;
}

const char *bms_sim_bq_configure(bms_sim_config_t *config);
bool bms_sim_bq_start(bms_sim_t *sim);

#endif
