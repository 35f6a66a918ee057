/* Checks the multiplexers' wiring, and counts their round into the timing. */
#include "ltc_mux.h"

static bms_status_t check_wiring(bms_ltc_t *ltc, const char **refused)
{
    static const char names[] ROM = MUX_FLAW_NAMES("ltc");
    const bms_ltc_config_t *config = ltc->config;
    mux_pins_t pins;
    const mux_flaw_t flaw = bms_mux_check(config->muxes, config->mux_count, config->chip->gpio_count,
                                          ltc->layout.gpio_mask, &pins);

    ltc->mux.lines = pins.lines;
    ltc->mux.outputs = pins.outputs;
    return flaw == MUX_FLAW_NONE ? BMS_OK : refuse_field(refused, bms_rom_name(names, flaw - MUX_FLAW_LIST));
}

bms_status_t bms_ltc_prepare_muxes(bms_ltc_t *ltc, ltc_cycles_t *cycles, const char **refused)
{
    if (cycles == NULL) {
        return check_wiring(ltc, refused);
    }
    const unsigned per_scan = mux_inputs_per_scan(ltc->config);
    const uint32_t count = (mux_positions(ltc->config) + per_scan - 1U) / per_scan;
    /* At most every other cycle has a sum check. */
    const uint32_t round_ms = count / 2U * cycles->plain_ms + (count - count / 2U) * cycles->full_ms;
    /* Where cycles are filled up to a length, a long second diagnostic makes the inputs after it later. */
    const bool filled = ltc->config->scan_period_ms != 0 || ltc->config->bleeding != NULL;
    const uint32_t shift_ms =
        filled && ltc->config->diagnostics != NULL
            ? max_u32(ltc->longest_turn_ms[TURN_OF_SUM], ltc->longest_turn_ms[TURN_OF_OTHER]) + 1U
            : 0;
    ltc->timing.gpio_ms += round_ms - cycles->full_ms + shift_ms;
    ltc->timing.startup_ms += round_ms;
    ltc->mux.position = 0;
    ltc->mux.open = 0;
    return BMS_OK;
}
