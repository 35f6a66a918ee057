/* The [balancing], [supply] and [charger] sections, whose parts run in the charge scenario. */
#include "sim/controller/controller.h"

#define PIN_SUPPLY 2

static int32_t read_uv(settings_t *settings, const char *section, const char *key)
{
    return read_scaled(settings, section, key, 1e6, 0, 5, 0);
}

static uint32_t read_timeout_s(settings_t *settings, const char *section)
{
    return (uint32_t)read_scaled(settings, section, "timeout_h", 3600, 0.001, 720, 1);
}

/* Returns the part's state, or NULL if it does not run. */
static const bms_balancing_t *read_balancing(controller_t *controller)
{
    static const char *const POLICIES[] = {"voltage", "soc", NULL};
    settings_t *settings = controller->job->settings;
    const char *const section = "balancing";
    bms_ltc_config_t *ltc = &controller->monitor.config.ltc;
    const bool fitted = section_is_on(controller, section);
    const bool by_soc = settings_choice(settings, section, "policy", POLICIES, 0) == 1;
    const int32_t soc_delta_cpct = read_scaled(settings, section, "soc_delta_percent", 1e2, 0.01, 50, 1);
    const uint16_t bleed_ms = (uint16_t)settings_integer(settings, section, "bleed_ms", 1, 1000, 0);

    REQUIRE_KEYS(controller, fitted, section, "floor_V");
    controller->balancing_config = (bms_balancing_config_t){
        .ltc = &controller->monitor.state.ltc,
        .memory = controller->balancing_memory,
        .floor_uv = read_uv(settings, section, "floor_V"),
        .delta_uv = read_uv(settings, section, "delta_V"),
        .top_uv = read_uv(settings, section, "top_V"),
        .top_delta_uv = read_uv(settings, section, "top_delta_V"),
        .soc_delta_cpct = by_soc ? (uint16_t)soc_delta_cpct : 0,
        .period_ms = (uint16_t)settings_integer(settings, section, "period_ms", 1, 30000, 0),
        .duty_cpct = (uint16_t)read_scaled(settings, section, "duty_percent", 1e2, 1, 100, 0),
        .die_max_cdeg = (int16_t)read_scaled(settings, section, "die_max_C", 1e2, 1, 140, 0),
        .max_switches = (uint8_t)settings_integer(settings, section, "max_switches", 1, 18, 0),
        .no_neighbours = settings_flag(settings, section, "no_neighbours", false),
    };
    controller->world.ltc.bleed_ohm = settings_number(settings, section, "resistor_ohm", 1, 1e4, 0);
    if (fitted && ltc->device_count == 0) {
        (void)settings_fail(settings, section, "enabled", "balancing needs a [monitor]");
    }
    if (!fitted || controller->run != RUN_CHARGE) {
        return NULL;
    }
    if (by_soc && controller->estimator_memory == NULL) {
        (void)settings_fail(settings, section, "policy", "soc needs an [estimator] with cell_soc = yes");
    }
    ltc->bleeding = &bms_ltc_bleeding;
    ltc->bleed_ms = bleed_ms;
    ADD_PART(controller, balancing);
    return &controller->balancing;
}

static bool read_supply(controller_t *controller, const bms_balancing_t *balancing)
{
    settings_t *settings = controller->job->settings;
    bms_supply_config_t *config = &controller->supply_config;
    const bool fitted = section_is_on(controller, "supply");
    const double current_a = settings_number(settings, "supply", "current_A", 0.001, 2000, 1);

    REQUIRE_KEYS(controller, fitted, "supply", "current_A", "full_V", "pause_V", "timeout_h");
    *config = (bms_supply_config_t){
        .full_uv = read_uv(settings, "supply", "full_V"),
        .pause_uv = read_uv(settings, "supply", "pause_V"),
        .pause_delta_uv = read_uv(settings, "supply", "pause_delta_V"),
        .pause_s = (uint16_t)settings_integer(settings, "supply", "pause_s", 1, 3600, 0),
        .end_ma = (uint16_t)read_scaled(settings, "supply", "end_A", 1e3, 0, 65, 0),
        .timeout_s = read_timeout_s(settings, "supply"),
        .balancing = balancing,
    };
    const double voltage_v = settings_number(settings, "supply", "voltage_V", 0.1, 3000,
                                             1e-6 * config->full_uv * controller->world.cells.count);
    if (!fitted || controller->run != RUN_CHARGE) {
        return fitted;
    }
    /* Contactors are not opened for a pause, so there the supply has a switch of its own. */
    if (section_is_on(controller, "contactors")) {
        config->enable_pin = BMS_PIN(PIN_SUPPLY);
    }
    controller->relay_config.supply = &controller->supply;
    controller->wiring.enable_pin = config->enable_pin;
    controller->wiring.charger_v = voltage_v;
    controller->wiring.charger_a = current_a;
    controller->charge = &controller->supply.charge;
    ADD_PART(controller, supply);
    return true;
}

static bool read_charger(controller_t *controller, const bms_balancing_t *balancing)
{
    settings_t *settings = controller->job->settings;
    bms_charger_config_t *config = &controller->charger_config;
    const bool fitted = section_is_on(controller, "charger");

    REQUIRE_KEYS(controller, fitted, "charger", "current_A", "cell_V", "timeout_h");
    *config = (bms_charger_config_t){
        .cell_uv = read_uv(settings, "charger", "cell_V"),
        .current_ma = read_scaled(settings, "charger", "current_A", 1e3, 0.1, 2000, 1),
        .end_ma = read_scaled(settings, "charger", "end_A", 1e3, 0.001, 2000, 0),
        .timeout_s = read_timeout_s(settings, "charger"),
        .balancing = balancing,
    };
    if (fitted && controller->run == RUN_CHARGE) {
        /* An Elcon charger that could give more than the pack may take. */
        controller->wiring.charger_v = 4.5 * controller->world.cells.count;
        controller->wiring.charger_a = 2e-3 * config->current_ma;
        controller->wiring.set_points = true;
        controller->wiring.elcon = true;
        controller->elcon_config.charger = &controller->charger;
        controller->charge = &controller->charger.charge;
        ADD_PART(controller, charger);
        ADD_PART(controller, elcon);
    }
    return fitted;
}

void read_charging(controller_t *controller)
{
    settings_t *settings = controller->job->settings;
    const bms_balancing_t *balancing = read_balancing(controller);
    const bool has_supply = read_supply(controller, balancing);
    const bool has_charger = read_charger(controller, balancing);
    if (has_supply && has_charger) {
        (void)settings_fail(settings, "charger", "enabled", "a pack has a [supply] or a [charger], not both");
    } else if (controller->run == RUN_CHARGE && !has_supply && !has_charger) {
        (void)settings_fail(settings, "charger", "enabled",
                            "the charge scenario needs a [supply] or a [charger]");
    }
}
