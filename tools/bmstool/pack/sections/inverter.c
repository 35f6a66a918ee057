/* The [inverter] section, and [solar], which is the simulated inverter and its house. */
#include <ctype.h>
#include <math.h>
#include <string.h>

#include "pack/sections/sections.h"

#define INVERTER "inverter"
#define NOMINAL_LFP_V 3.2
#define SUN_W_PER_WH 0.4
#define HOUSE_W_PER_WH 0.04

static const choice_t PROTOCOL_WORDS[] = {{"pylontech", "BMS_INVERTER_PYLONTECH"},
                                          {"sma", "BMS_INVERTER_SMA"},
                                          {"victron", "BMS_INVERTER_VICTRON"}};
static const form_t PROTOCOL = {.kind = FORM_CHOICE, CHOICES(PROTOCOL_WORDS)};

static const pack_key_t INVERTER_KEYS[] = {
    PLAIN_KEY("protocol", inverter.battery.protocol, PROTOCOL, "The set of frames.", .usual = "pylontech",
              .rule = "takes a pack of at most 327 V, and for sma float_V and full_V must give 41 V to 63 V"),
    PLAIN_KEY("name", plan.battery_name, TEXT, "Up to 8 characters, by which some inverters know a battery.",
              .usual = "PYLON, or else libbms", .sets = "inverter.battery.name"),
    KEY("capacity_Ah", inverter.battery.capacity_ah, WHOLE, 1, 65534, "For the inverter to show.",
        .usual = "that of the cells"),
    KEY("modules", inverter.battery.modules, WHOLE, 1, 255, "Likewise.", .usual = "1"),
    KEY("bus", inverter.bus, WHOLE, 0, BMS_CAN_BUSES - 1, "The CAN bus of the inverter.",
        .rule = "must have no other use for the identifiers 0x351 to 0x379"),
    PLAIN_KEY("connect_at_start", inverter.connect_at_start, FLAG,
              "The pack connects by itself after each start. See `storage.keep_latched`."),
    KEY("charge_A", inverter.control.charge_ma, A_TO_MA, 0.1, 2000, "The most current in.", .required = true,
        .rule = "needs a current sensor, and must be below limits.current_max_A"),
    KEY("discharge_A", inverter.control.discharge_ma, A_TO_MA, 0.1, 2000, "The most current out.",
        .required = true, .rule = "must be less than limits.current_min_A allows"),
    KEY("full_V", inverter.control.full_uv, V_TO_UV, 0, 5, "The voltage of absorption, for one cell.",
        .required = true, .rule = "must lie inside the limits of the cells and of the pack"),
    KEY("ceiling_V", inverter.control.ceiling_uv, V_TO_UV, 0, 5, "No cell is charged past this.",
        .usual = "full_V + 0.05", .rule = "must lie between full_V and limits.cell_max_V"),
    KEY("float_V", inverter.control.float_uv, V_TO_UV, 0, 5, "The voltage once the charge has ended.",
        .required = true, .rule = "must lie above limits.cell_min_V, and not above full_V"),
    KEY("restart_V", inverter.control.restart_uv, V_TO_UV, 0, 5,
        "A minute with all cells below this starts a new charge.", .required = true,
        .rule = "must lie between limits.cell_min_V and float_V"),
    KEY("restart_percent", inverter.control.restart_cpct, PERCENT_TO_CPCT, 1, 99,
        "So does an SOC below this.", .usual = "90"),
    KEY("empty_V", inverter.control.empty_uv, V_TO_UV, 0, 5, "No cell is discharged below this.",
        .required = true,
        .rule = "must lie inside the limits of the cells and of the pack, and 0.1 V or more below restart_V"),
    KEY("low_cell_V", inverter.control.low_cell_uv, V_TO_UV, 0.1, 5,
        "While a cell is below this, a tenth of `charge_A` is allowed.", .rule = "must be below restart_V"),
    KEY("end_A", inverter.control.end_ma, A_TO_MA, 0.001, 2000, "The current at which the cells are full.",
        .usual = "a twentieth", .rule = "must be below charge_A"),
    KEY("hold_s", inverter.control.hold_s, WHOLE, 1, 65535, "The least time at the top.", .usual = "600"),
    KEY("balance_s", inverter.control.balance_s, WHOLE, 1, 65535, "The most, for the balancer.",
        .usual = "7200"),
    KEY("force_percent", inverter.control.force_cpct, PERCENT_TO_CPCT, 1, 90,
        "At this SOC, or when empty, the pack asks for a charge from the grid.", .usual = "5"),
    KEY("force_end_percent", inverter.control.force_end_cpct, PERCENT_TO_CPCT, 1, 95,
        "It stops asking at this.", .usual = "5 more", .rule = "must be above force_percent"),
    KEY("full_days", inverter.control.full_days, WHOLE, 1, 255,
        "After this long without a full charge, it asks for one.", .usual = "30"),
    KEY("derating_C", inverter.control.derate_cdeg, C_TO_CDEG, 0.01, 100,
        "A current falls to 0 over this band at each end of its temperature window.", .usual = "10"),
    KEY("response_s", inverter.control.response_s, WHOLE, 1, 255,
        "The longest that the inverter takes to follow a limit.", .usual = "2"),
    {0},
};

/* It becomes a string of the exported C, so it holds nothing that means something there. */
static void build_name(description_t *d)
{
    const char *name = d->plan.battery_name;
    bool is_plain = strlen(name) <= 8;
    for (const char *at = name; *at != '\0'; at++) {
        is_plain =
            is_plain && (unsigned char)*at < 0x80 && (isalnum((unsigned char)*at) || strchr(" -_.", *at));
    }
    if (is_plain) {
        SET_TEXT(d, inverter.battery.name, name, "\"%s\"", name);
    } else {
        REJECT(d, INVERTER, "name", "takes up to 8 letters, digits, spaces, '-', '_' and '.'");
    }
}

static void check_neighbours(description_t *d)
{
    if (section_is_on(d, "supply") || section_is_on(d, "charger")) {
        REJECT(d, INVERTER, "enabled", "a pack has an [inverter], a [supply] or a [charger], and only one");
    }
    if (d->state.estimator == NULL) {
        REJECT(d, INVERTER, "enabled", "an inverter needs an [estimator], for the state of charge");
    }
    if (d->state.balancing != NULL && (d->balancing.modes & BMS_MODE_BIT(BMS_MODE_DRIVE)) == 0 &&
        !is_stated(d, "balancing", "modes")) {
        REJECT(d, "balancing", "modes",
               "must be stated: with an [inverter] the pack is charged in drive mode");
    }
}

static void build_inverter(description_t *d, const instance_t *instance)
{
    if (!instance->on || d->options.use == USE_LOG) {
        return;
    }
    check_neighbours(d);
    if (d->plan.battery_name != NULL) {
        build_name(d);
    }
    if (!is_stated(d, INVERTER, "capacity_Ah")) {
        SET(d, inverter.battery.capacity_ah, fmin(d->rig.world.cells.capacity_ah, UINT16_MAX - 1));
    }
    if (d->state.balancing != NULL) {
        SET_TEXT(d, inverter.control.balancing, d->state.balancing, "&@_balancing");
    }
    d->state.inverter = ADD_PART(d, inverter);
}

const section_t SECTION_INVERTER = {.name = INVERTER,
                                    .help =
                                        "A storage inverter on CAN, which charges and discharges the pack.",
                                    .keys = INVERTER_KEYS,
                                    .build = build_inverter};

/* In the order of bms_sim_ignored_t. */
static const choice_t IGNORED_WORDS[] = {
    {"nothing", ""}, {"charge_voltage", ""}, {"charge_current", ""}, {"discharge_current", ""}};
static const form_t IGNORED = {.kind = FORM_CHOICE, CHOICES(IGNORED_WORDS)};

static const pack_key_t SOLAR_KEYS[] = {
    KEY("soc_percent", plan.solar_soc, PERCENT_TO_SHARE, 0.1, 100, "At the start, which is at sunrise.",
        .fallback = 50),
    KEY("sun_kW", plan.solar.sun_w, TIMES_1000, 0, 1e4, "The panels at noon on a clear day.",
        .usual = "0.4 C"),
    KEY("house_kW", plan.solar.house_w, TIMES_1000, 0, 1e4, "The mean load.", .usual = "0.04 C"),
    KEY("inverter_kW", plan.solar.rated_w, TIMES_1000, 0.01, 1e4, "The most that the inverter moves.",
        .usual = "8"),
    PLAIN_KEY("ignores", plan.solar.ignores, IGNORED, "The limit that it ignores.", .usual = "nothing"),
    KEY("lag_s", plan.solar.lag_s, NUMBER, 0.1, 600, "The time constant of its response.", .usual = "2"),
    KEY("overshoot_percent", plan.solar.overshoot, PERCENT_TO_SHARE, 0, 90, "How far it overshoots a step."),
    KEY("reading_error_V", plan.solar.reading_error_v, NUMBER, -10, 10,
        "It reads the pack this much too high."),
    KEY("cable_ohm", plan.solar.cable_ohm, NUMBER, 1e-5, 10, "Between it and the pack.", .usual = "0.002"),
    KEY("timeout_s", plan.solar.timeout_s, NUMBER, 0.1, 3600, "It stops after this long without frames.",
        .usual = "3"),
    KEY("reserve_percent", plan.solar.reserve_soc, PERCENT_TO_SHARE, 0, 100,
        "It stops discharging at this SOC.", .fallback = 10),
    {0},
};

static void build_solar(description_t *d, const instance_t *instance)
{
    const double stored_wh = NOMINAL_LFP_V * d->rig.world.cells.count * d->rig.world.cells.capacity_ah;
    if (!is_stated(d, instance->name, "sun_kW")) {
        d->plan.solar.sun_w = SUN_W_PER_WH * stored_wh;
    }
    if (!is_stated(d, instance->name, "house_kW")) {
        d->plan.solar.house_w = HOUSE_W_PER_WH * stored_wh;
    }
    d->plan.solar.bus = d->inverter.bus;
}

const section_t SECTION_SOLAR = {.name = "solar",
                                 .help =
                                     "The solar scenario: a simulated inverter, its panels and its house.",
                                 .keys = SOLAR_KEYS,
                                 .always = true,
                                 .build = build_solar};
