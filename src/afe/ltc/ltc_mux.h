/* The multiplexers' round; see isospi_mux.h. */
#ifndef BMS_LTC_MUX_H
#define BMS_LTC_MUX_H

#include "../isospi/isospi_mux.h"
#include "ltc_private.h"

static inline unsigned mux_positions(const bms_ltc_config_t *config)
{
    return bms_mux_positions(config->muxes, config->mux_count);
}

static inline unsigned mux_inputs_per_scan(const bms_ltc_config_t *config)
{
    return or_default(config->mux_inputs_per_scan, 4U);
}

bms_status_t bms_ltc_prepare_muxes(bms_ltc_t *ltc, ltc_cycles_t *cycles, const char **refused);

#endif
