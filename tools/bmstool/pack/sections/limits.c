/* The [limits] and [timing] sections, which every system shares. */
#include <stdio.h>

#include "cli/memory.h"
#include "pack/sections/sections.h"

#define LIMITS "limits"

/* clang-format off */
#define CLEARING_FAULTS \
    {"cell_overvoltage", "BMS_FAULT_CELL_OVERVOLTAGE"}, \
    {"cell_undervoltage", "BMS_FAULT_CELL_UNDERVOLTAGE"}, \
    {"overtemperature", "BMS_FAULT_OVERTEMPERATURE"}, \
    {"undertemperature", "BMS_FAULT_UNDERTEMPERATURE"}, \
    {"charge_overcurrent", "BMS_FAULT_CHARGE_OVERCURRENT"}, \
    {"discharge_overcurrent", "BMS_FAULT_DISCHARGE_OVERCURRENT"}, \
    {"pack_overvoltage", "BMS_FAULT_PACK_OVERVOLTAGE"}, \
    {"pack_undervoltage", "BMS_FAULT_PACK_UNDERVOLTAGE"}, \
    {"charge_overtemperature", "BMS_FAULT_CHARGE_OVERTEMPERATURE"}, \
    {"charge_undertemperature", "BMS_FAULT_CHARGE_UNDERTEMPERATURE"}, \
    {"communication", "BMS_FAULT_COMMUNICATION"}, \
    {"sensor", "BMS_FAULT_SENSOR"}, \
    {"open_wire", "BMS_FAULT_OPEN_WIRE"}, \
    {"monitor_chip", "BMS_FAULT_MONITOR_CHIP"}

#define GUARD_FAULTS \
    [BMS_FAULT_CELL_SPREAD] = {"cell_spread", "BMS_FAULT_CELL_SPREAD"}, \
    {"temperature_rise", "BMS_FAULT_TEMPERATURE_RISE"}, \
    {"pack_mismatch", "BMS_FAULT_PACK_MISMATCH"}, \
    {"bleed_stuck", "BMS_FAULT_BLEED_STUCK"}, \
    {"insulation", "BMS_FAULT_INSULATION"}

#define WINDOW(name, unit, member, form, lowest, highest, what) \
    KEY(name "_min_" unit, pack.protection.member.min, form, lowest, highest, what " below this trips."), \
    KEY(name "_max_" unit, pack.protection.member.max, form, lowest, highest, what " above this trips."), \
    KEY(name "_warn_min_" unit, pack.protection.member.warn_min, form, lowest, highest, "Below this it warns."), \
    KEY(name "_warn_max_" unit, pack.protection.member.warn_max, form, lowest, highest, "Above this it warns."), \
    KEY(name "_hysteresis_" unit, pack.protection.member.hysteresis, form, 0, highest, \
        "How far back inside it must be for a fault to clear.")
/* clang-format on */

static const choice_t CLEARING[] = {CLEARING_FAULTS, [BMS_FAULT_CHARGER] = {"charger", "BMS_FAULT_CHARGER"},
                                    GUARD_FAULTS};
static const form_t SELF_CLEARING = {.kind = FORM_CHOICES, .macro = "BMS_FAULT_BIT", CHOICES(CLEARING)};

static const choice_t ALL_FAULTS[] = {
    CLEARING_FAULTS,
    {"output", "BMS_FAULT_OUTPUT"},
    {"precharge_slow", "BMS_FAULT_PRECHARGE_SLOW"},
    {"precharge_fast", "BMS_FAULT_PRECHARGE_FAST"},
    {"contactor_welded", "BMS_FAULT_CONTACTOR_WELDED"},
    {"contactor_stuck_open", "BMS_FAULT_CONTACTOR_STUCK_OPEN"},
    {"charger", "BMS_FAULT_CHARGER"},
    {"charge_timeout", "BMS_FAULT_CHARGE_TIMEOUT"},
    {"balancer", "BMS_FAULT_BALANCER"},
    {"segment", "BMS_FAULT_SEGMENT"},
    {"application", "BMS_FAULT_APPLICATION"},
    {"memory", "BMS_FAULT_MEMORY"},
    GUARD_FAULTS,
};

const form_t FAULTS = {.kind = FORM_CHOICES, .macro = "BMS_FAULT_BIT", CHOICES(ALL_FAULTS)};

static const pack_key_t LIMIT_KEYS[] = {
    WINDOW("cell", "V", cell_uv, V_TO_UV, 0.1, 5, "A cell"),
    WINDOW("temperature", "C", temperature_cdeg, C_TO_CDEG, -60, 150, "A temperature"),
    WINDOW("current", "A", current_ma, A_TO_MA, -1e5, 1e5, "Positive current charges. A current"),
    WINDOW("pack", "V", pack_mv, V_TO_MV, 0.1, 1e4, "A pack voltage"),
    WINDOW("charge_temperature", "C", charge_temperature_cdeg, C_TO_CDEG, -60, 150, "Charging"),
    KEY("charging_above_A", pack.protection.charging_above_ma, A_TO_MA, 0, 1e4,
        "A current above this counts as charging."),
    PLAIN_KEY("self_clearing", pack.protection.self_clearing, SELF_CLEARING,
              "The faults that clear when their cause has gone. All others latch until a reset."),
    PLAIN_KEY("allow_recovery", pack.protection.allow_recovery, FLAG,
              "A self-clearing trip bars only the direction that harms."),
    KEY("recovery_min_V", pack.protection.recovery_min_uv, V_TO_UV, 0, 5,
        "A cell below this is never charged: its undervoltage latches.",
        .rule = "must lie below cell_min_V, and needs the voltage of each cell"),
    KEY("backoff_s", pack.protection.backoff_ms, TIMES_1000, 0.001, 65,
        "A fault that is back within a minute of clearing stays this long, doubling each time.",
        .usual = "10"),
    KEY("max_retries", pack.protection.max_retries, WHOLE, 0, 255,
        "One that comes back this often in a row latches."),
    {0},
};

static void build_window(description_t *d, const pack_key_t *keys)
{
    const bms_window_t *window = (const bms_window_t *)((const char *)d + keys->field.offset);
    const bool warns_low = is_stated(d, LIMITS, keys[WINDOW_WARN_MIN].name);
    const bool warns_high = is_stated(d, LIMITS, keys[WINDOW_WARN_MAX].name);

    if (warns_low || warns_high || is_stated(d, LIMITS, keys[WINDOW_MIN].name) ||
        is_stated(d, LIMITS, keys[WINDOW_MAX].name)) {
        settings_require(d->settings, LIMITS, keys[WINDOW_MIN].name);
        settings_require(d->settings, LIMITS, keys[WINDOW_MAX].name);
    }
    /* A warning level that is left out, or that a tightened limit has overtaken, warns at the limit. */
    if (warns_high && !warns_low) {
        set_field(d, keys[WINDOW_WARN_MIN].field, keys->form,
                  window->min < window->warn_max ? window->min : window->warn_max - 1);
    } else if (warns_low && !warns_high) {
        set_field(d, keys[WINDOW_WARN_MAX].field, keys->form,
                  window->max > window->warn_min ? window->max : window->warn_min + 1);
    } else if (warns_low && window->warn_min >= window->warn_max) {
        REJECT(d, LIMITS, keys[WINDOW_WARN_MIN].name, "must be below %s", keys[WINDOW_WARN_MAX].name);
    }
}

static void build_limits(description_t *d, const instance_t *instance)
{
    (void)instance;
    for (size_t i = 0; i < WINDOWS; i++) {
        build_window(d, &LIMIT_KEYS[i * WINDOW_KEYS]);
    }
}

const section_t SECTION_LIMITS = {
    .name = LIMITS,
    .help = "Each quantity that is measured needs its minimum and maximum, which have no default.",
    .keys = LIMIT_KEYS,
    .always = true,
    .build = build_limits,
};

static const pack_key_t TIMING_KEYS[] = {
    KEY("call_interval_ms", pack.call_interval_us, TIMES_1000, 0.01, 1e4,
        "The longest that the firmware is late with a step; for a periodic task, its period.", .fallback = 1,
        .rule = "must be at most 500 with monitor chips"),
    KEY("ride_through_ms", pack.protection.electrical_timing.ride_through_ms, WHOLE, 1, 60000,
        "A voltage or current may break a limit for this long.", .usual = "half the deadline, or what fits"),
    KEY("deadline_ms", pack.protection.electrical_timing.deadline_ms, WHOLE, 1, 60000,
        "From the onset of such a fault to the open circuit.", .usual = "500"),
    KEY("temperature_ride_through_ms", pack.protection.temperature_timing.ride_through_ms, WHOLE, 1, 60000,
        "The same for a temperature.", .usual = "half the deadline, or what fits"),
    KEY("temperature_deadline_ms", pack.protection.temperature_timing.deadline_ms, WHOLE, 1, 60000,
        "The same for a temperature.", .usual = "1000"),
    KEY("paused_step_ms", pack.paused_step_ms, WHOLE, 1, 60000,
        "Between the steps of a sleeping pack. Keep it below the watchdog's time.", .usual = "1000"),
    {0},
};

const section_t SECTION_TIMING = {.name = "timing",
                                  .help = "How the firmware is called, and how quickly it must react.",
                                  .keys = TIMING_KEYS,
                                  .always = true};

static const pack_key_t SCHEDULE_KEYS[] = {
    PLAIN_KEY("periodic", plan.periodic, FLAG, "Steps start on a fixed grid of `call_interval_ms`.",
              .sets = ANY_FAMILY "periodic"),
    {0},
};

const section_t SECTION_SCHEDULE = {.name = "timing", .keys = SCHEDULE_KEYS, .always = true};
