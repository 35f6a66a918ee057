/* Checks the charge control's settings, and decides when it may look at the pack. */
#include <string.h>

#include "../../hal/refuse.h"
#include "control_private.h"

#define LOOK_MS 500U
/* A longer gap, such as a pause, is no time spent at any voltage. */
#define LONGEST_LOOK_MS 2000U

static const char *check_voltages(const bms_charge_control_config_t *config, const bms_window_t *cell_uv)
{
    if (config->full_uv <= cell_uv->min || config->full_uv >= cell_uv->max) {
        return ROM_STRING("control.full_uv");
    }
    if (ceiling_uv(config) <= config->full_uv || ceiling_uv(config) >= cell_uv->max) {
        return ROM_STRING("control.ceiling_uv");
    }
    if (config->float_uv <= cell_uv->min || config->float_uv > config->full_uv) {
        return ROM_STRING("control.float_uv");
    }
    if (config->restart_uv <= cell_uv->min || config->restart_uv >= config->float_uv) {
        return ROM_STRING("control.restart_uv");
    }
    if (config->empty_uv <= cell_uv->min || config->empty_uv > config->restart_uv - TAPER_UV) {
        return ROM_STRING("control.empty_uv");
    }
    return is_low_cell_level(config->low_cell_uv, config->restart_uv) ? NULL
                                                                      : ROM_STRING("control.low_cell_uv");
}

static const char *check_pack_voltages(const bms_charge_control_config_t *config, const bms_window_t *pack_mv,
                                       uint16_t cell_count)
{
    if (pack_mv->max != 0 && config->full_uv / 1000 * cell_count >= pack_mv->max) {
        return ROM_STRING("control.full_uv");
    }
    return config->empty_uv / 1000 * cell_count <= pack_mv->min ? ROM_STRING("control.empty_uv") : NULL;
}

static const char *check_currents(const bms_charge_control_config_t *config, const bms_window_t *current_ma)
{
    if (config->charge_ma <= 0 || config->charge_ma > MAX_CURRENT_MA ||
        config->charge_ma >= current_ma->max) {
        return ROM_STRING("control.charge_ma");
    }
    if (config->discharge_ma <= 0 || config->discharge_ma > MAX_CURRENT_MA ||
        -config->discharge_ma <= current_ma->min) {
        return ROM_STRING("control.discharge_ma");
    }
    return config->end_ma < 0 || config->end_ma >= config->charge_ma ? ROM_STRING("control.end_ma") : NULL;
}

static const char *check_levels(const bms_charge_control_config_t *config)
{
    if (config->restart_cpct >= BMS_CPCT(100)) {
        return ROM_STRING("control.restart_cpct");
    }
    if (config->force_cpct > BMS_CPCT(90)) {
        return ROM_STRING("control.force_cpct");
    }
    const bool ends = config->force_end_cpct > or_default(config->force_cpct, DEFAULT_FORCE_CPCT) &&
                      config->force_end_cpct <= BMS_CPCT(95);
    return config->force_end_cpct == 0 || ends ? NULL : ROM_STRING("control.force_end_cpct");
}

bms_status_t bms_charge_control_init(bms_charge_control_t *control, const bms_charge_control_config_t *config,
                                     const bms_protection_config_t *limits, const bms_snapshot_t *snapshot,
                                     const char **refused)
{
    memset(control, 0, sizeof *control);
    control->config = config;
    const bms_status_t status = bms_charge_check(snapshot, refused);
    if (status != BMS_OK) {
        return status;
    }
    const char *flaw = check_voltages(config, &limits->cell_uv);
    flaw = flaw != NULL ? flaw : check_pack_voltages(config, &limits->pack_mv, snapshot->config->cell_count);
    flaw = flaw != NULL ? flaw : check_currents(config, &limits->current_ma);
    flaw = flaw != NULL ? flaw : check_levels(config);
    if (flaw != NULL) {
        return refuse_field(refused, flaw);
    }
    control->looked_ms = snapshot->now_ms;
    control->cycle.full_cpct = BMS_CPCT(100);
    control->voltage.target_uv = config->full_uv;
    control->voltage.aim_uv = config->full_uv;
    control->voltage.brake_uv = config->full_uv;
    control->voltage.holding = true;
    /* Until the cells have been seen: a voltage that can harm them neither way. */
    control->limits.charge_mv = config->restart_uv / 1000 * snapshot->config->cell_count;
    control->limits.discharge_mv = config->empty_uv / 1000 * snapshot->config->cell_count;
    return BMS_OK;
}

static bool take_readings(bms_control_look_t *look, const bms_snapshot_t *snapshot)
{
    return bms_snapshot_summarise(snapshot, BMS_CELL_UV, &look->cells) == BMS_OK &&
           look->cells.valid_count != 0 &&
           bms_snapshot_summarise(snapshot, BMS_TEMPERATURE_CDEG, &look->temperatures) == BMS_OK &&
           bms_snapshot_get(snapshot, BMS_CURRENT_MA, 0, &look->current_ma) == BMS_OK;
}

void bms_charge_control_step(bms_charge_control_t *control, const bms_protection_t *protection,
                             const bms_snapshot_t *snapshot, const bms_estimate_t *estimate, bool connected)
{
    const uint32_t elapsed_ms = snapshot->now_ms - control->looked_ms;
    bms_control_look_t look;

    look.may_charge = connected && protection->may_charge;
    look.may_discharge = connected && protection->may_discharge;
    if (elapsed_ms >= LOOK_MS) {
        control->looked_ms = snapshot->now_ms;
        look.limits = protection->config;
        look.elapsed_ms = (uint16_t)min_u32(elapsed_ms, LONGEST_LOOK_MS);
        if (take_readings(&look, snapshot)) {
            bms_control_follow_cycle(control, &look);
            bms_control_set_limits(control, &look);
        } else {
            /* A glitch must not darken the house, so protection decides how long the discharge goes on. */
            look.may_charge = false;
        }
        bms_control_show(control, estimate, elapsed_ms);
    }
    if (!look.may_charge) {
        bms_control_bar_charge(control);
    }
    if (!look.may_discharge) {
        control->limits.may_discharge = false;
        control->limits.discharge_ma = 0;
    }
}
