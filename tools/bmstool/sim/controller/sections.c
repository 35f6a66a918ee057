/* What the readers of all sections share. */
#include "sim/controller/controller.h"

bool section_is_on(controller_t *controller, const char *section)
{
    settings_t *settings = controller->job->settings;
    return settings_flag(settings, section, "enabled", settings_has_section(settings, section));
}

void require_keys(controller_t *controller, bool needed, const char *section, const char *const *keys)
{
    for (; needed && *keys != NULL; keys++) {
        settings_require(controller->job->settings, section, *keys);
    }
}

const field_key_t CONTROLLER_KEYS[] = {
    {"ltc.diagnostics", "monitor", "diagnostics", "must be on for balancing"},
    {"parts", "estimator", "enabled", "needs a [current] or [can_current] section"},
    {"estimator.margin_mv", "limits", "cell_max_V", "must be at least 50 mV above the lower limit"},
    {"analog.stuck_swing_mv", "current", "stuck_swing_V", "needs a current sensor and a pack voltage"},
    {"contactors.precharge_min_ms", "contactors", "precharge_min_ms", "must be below precharge_max_ms"},
    {"fan.full_cdeg", "fan", "full_C", "must be above floor_C"},
    {"balancing.floor_uv", "balancing", "floor_V", "must lie within the cell limits"},
    {"balancing.top_uv", "balancing", "top_V", "must lie between floor_V and limits.cell_max_V"},
    {"balancing.period_ms", "balancing", "period_ms", "must be longer than finding an open wire takes"},
    {"supply.full_uv", "supply", "full_V", "must lie within the cell limits"},
    {"supply.pause_uv", "supply", "pause_V", "must lie between full_V and limits.cell_max_V"},
    {"charger.cell_uv", "charger", "cell_V", "must lie within the cell limits"},
    {"charger.current_ma", "charger", "current_A", "must not exceed limits.current_max_A"},
    {"charger.end_ma", "charger", "end_A", "must be below current_A"},
    {"snapshot.temperature_count", "thermistors", "gpios", "is empty, but a charge needs a temperature"},
    {0},
};
