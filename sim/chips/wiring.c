#include "chips/wiring.h"

const char *bms_sim_wiring_settle(bms_sim_ltc_config_t *config, bms_sim_cells_config_t *cells,
                                  unsigned cell_count)
{
    const setting_t settings[] = {
        {&config->ntc.r25_ohm, 10000, "ltc.ntc.r25_ohm"},
        {&config->ntc.beta_k, 3435, "ltc.ntc.beta_k"},
        {&config->ntc.series_ohm, 10000, "ltc.ntc.series_ohm"},
        {&config->ntc.supply_v, 0, "ltc.ntc.supply_v"},
        {&config->filter_nf, 10, "ltc.filter_nf"},
        {&config->bleed_ohm, 33, "ltc.bleed_ohm"},
        {&config->wire_ohm, 0.25, "ltc.wire_ohm"},
        {&config->die_k_per_w, 8, "ltc.die_k_per_w"},
        {&config->noise_v, 0, "ltc.noise_v"},
        {&config->bar_ohm, 1e-3, "ltc.bar_ohm"},
        {&config->tolerance, 0, "ltc.tolerance"},
    };
    if (config->filter_tau_us == 0) {
        config->filter_tau_us = 500;
    }
    if (cells->count == 0) {
        cells->count = (uint16_t)cell_count;
    }
    if (cell_count != 0 && cells->count != cell_count) {
        return "cells.count";
    }
    return config->tolerance > 1 ? "ltc.tolerance" : bms_sim_settle(settings, BMS_COUNT(settings));
}
