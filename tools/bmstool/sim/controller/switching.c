/* The [contactors], [relay] and [fan] sections. A log plays whatever these would do, so it runs without. */
#include "sim/controller/controller.h"

/* The link's divider reaches this far above a pack of cells at 4.2 V. */
#define LINK_RANGE_V_PER_CELL 5.5

static bms_switch_config_t wire_switch(controller_t *controller, bms_sim_switch_t which, bool feedback)
{
    controller->wiring.switches[which] = (bms_switch_config_t){
        .pin = BMS_PIN(PIN_COILS + which),
        .feedback_pin = feedback ? BMS_PIN(PIN_FEEDBACKS + which) : 0,
    };
    return controller->wiring.switches[which];
}

static bool read_contactors(controller_t *controller)
{
    settings_t *settings = controller->job->settings;
    const char *const section = "contactors";
    bms_contactors_config_t *config = &controller->contactors_config;
    bms_sim_power_config_t *wiring = &controller->wiring;
    const bool fitted = section_is_on(controller, section);
    const bool feedback = settings_flag(settings, section, "feedback", false);
    const double range_v = LINK_RANGE_V_PER_CELL * controller->world.cells.count;

    REQUIRE_KEYS(controller, fitted, section, "precharge_max_ms");
    config->precharge_max_ms = (uint16_t)settings_integer(settings, section, "precharge_max_ms", 1, 30000, 0);
    config->precharge_min_ms = (uint16_t)settings_integer(settings, section, "precharge_min_ms", 0, 30000, 0);
    config->precharge_cpct = (uint16_t)read_scaled(settings, section, "precharge_percent", 1e2, 80, 99, 0);
    config->discharge_ms = (uint16_t)settings_integer(settings, section, "discharge_ms", 0, 30000, 0);
    wiring->link_f = 1e-6 * settings_number(settings, section, "link_uF", 1, 1e7, 0);
    wiring->precharge_ohm = settings_number(settings, section, "precharge_ohm", 0.1, 1e6, 0);
    wiring->discharge_ohm = settings_number(settings, section, "discharge_ohm", 0.1, 1e7, 0);
    if (fitted && controller->run != RUN_LOG) {
        config->positive = wire_switch(controller, BMS_SIM_POSITIVE, feedback);
        config->negative = wire_switch(controller, BMS_SIM_NEGATIVE, feedback);
        config->precharge = wire_switch(controller, BMS_SIM_PRECHARGE, feedback);
        wiring->link_channel = ADC_LINK;
        wiring->link_codes_per_v = ADC_CODES / range_v;
        add_analog_input(controller, BMS_LINK_MV, ADC_LINK, 0, range_v);
        ADD_PART(controller, contactors);
    }
    return fitted;
}

/* A pack without contactors has one relay, whether or not the file says so. */
static void read_relay(controller_t *controller, bool has_contactors)
{
    settings_t *settings = controller->job->settings;
    bms_relay_config_t *config = &controller->relay_config;
    const bool feedback = settings_flag(settings, "relay", "feedback", false);
    const bool separate = settings_flag(settings, "relay", "separate_switches", false);

    config->weld_ma = (uint16_t)read_scaled(settings, "relay", "weld_A", 1e3, 0, 65, 0);
    if (has_contactors && settings_has_section(settings, "relay")) {
        (void)settings_fail(settings, "contactors", "enabled",
                            "a pack has [contactors] or a [relay], not both");
    }
    if (has_contactors || controller->run == RUN_LOG) {
        return;
    }
    if (separate) {
        config->charge = wire_switch(controller, BMS_SIM_CHARGE_SWITCH, feedback);
        config->discharge = wire_switch(controller, BMS_SIM_DISCHARGE_SWITCH, feedback);
    } else {
        config->main = wire_switch(controller, BMS_SIM_POSITIVE, feedback);
    }
    ADD_PART(controller, relay);
}

static void read_fan(controller_t *controller)
{
    settings_t *settings = controller->job->settings;
    const bool fitted = section_is_on(controller, "fan");
    const double cooling_w_per_k = settings_number(settings, "fan", "cooling_W_per_K", 0, 1000, 0.1);

    REQUIRE_KEYS(controller, fitted, "fan", "floor_C", "full_C");
    controller->fan_config = (bms_fan_config_t){
        .floor_cdeg = (int16_t)read_scaled(settings, "fan", "floor_C", 1e2, -40, 125, 0),
        .full_cdeg = (int16_t)read_scaled(settings, "fan", "full_C", 1e2, -40, 125, 0),
        .floor_duty_cpct = (uint16_t)read_scaled(settings, "fan", "floor_duty_percent", 1e2, 0, 100, 0),
        .dead_band_cdeg = (uint16_t)read_scaled(settings, "fan", "dead_band_C", 1e2, 0.01, 20, 0),
    };
    if (fitted && controller->run != RUN_LOG) {
        controller->wiring.fan_w_per_k = cooling_w_per_k * controller->cell_type.parallel;
        ADD_PART(controller, fan);
    }
}

void read_switching(controller_t *controller)
{
    /* A coil that the shutdown circuit feeds could not close to cure a fault. */
    if (!controller->config.protection.allow_recovery) {
        controller->wiring.shutdown_pin = controller->config.shutdown_pin;
    }
    read_relay(controller, read_contactors(controller));
    read_fan(controller);
}
