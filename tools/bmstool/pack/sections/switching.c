/* The [contactors] and [relay] sections. A log plays whatever these would do, so it runs without. */
#include "pack/sections/sections.h"

#define CONTACTORS "contactors"
#define RELAY "relay"

/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names of members. */
/* clang-format off */
#define SWITCH_KEYS(part, which, what, usual_pin) \
    PLAIN_KEY(#which "_pin", part.which.pin, PIN, "Active closes " what ".", .usual = (usual_pin)), \
    PLAIN_KEY(#which "_feedback_pin", part.which.feedback_pin, PIN, "Active while it is closed.")
/* clang-format on */

/* Gives a switch the pins that the file leaves out, and wires it to the simulated circuit. */
#define WIRE(d, part, which, simulated, with_feedback)                                            \
    do {                                                                                          \
        default_pin(d, AT(d, part.which.pin), #part, #which "_pin", PIN_COILS + (simulated));     \
        if (with_feedback) {                                                                      \
            default_pin(d, AT(d, part.which.feedback_pin), #part, #which "_feedback_pin",         \
                        PIN_FEEDBACKS + (simulated));                                             \
        }                                                                                         \
        SET_AS(d, rig.power.switches[simulated].pin, PIN, (d)->part.which.pin);                   \
        SET_AS(d, rig.power.switches[simulated].feedback_pin, PIN, (d)->part.which.feedback_pin); \
    } while (0)

/* NOLINTEND(bugprone-macro-parentheses) */

#define FEEDBACK_HELP "Every switch has a feedback contact. Stating its pin is enough."

static const pack_key_t CONTACTOR_KEYS[] = {
    SWITCH_KEYS(contactors, positive, "the positive contactor", "10"),
    SWITCH_KEYS(contactors, negative, "the negative contactor; `none` if there is none", "11"),
    SWITCH_KEYS(contactors, precharge, "the precharge relay", "12"),
    PLAIN_KEY("feedback", plan.contactor_feedback, FLAG, FEEDBACK_HELP),
    PLAIN_KEY("interlock_pin", contactors.interlock_pin, PIN, "Active while the coils have power."),
    KEY("precharge_max_ms", contactors.precharge_max_ms, WHOLE, 1, 30000, "A longer precharge is a fault.",
        .required = true),
    KEY("precharge_min_ms", contactors.precharge_min_ms, WHOLE, 0, 30000,
        "So is a shorter one, from an empty link.", .rule = "must be below precharge_max_ms"),
    KEY("precharge_percent", contactors.precharge_cpct, PERCENT_TO_CPCT, 80, 99,
        "The share of the pack voltage to reach.", .usual = "95"),
    KEY("settle_ms", contactors.settle_ms, WHOLE, 1, 30000, "For a contactor to move.", .usual = "100"),
    KEY("discharge_ms", contactors.discharge_ms, WHOLE, 0, 30000,
        "The link falls to a quarter within this, or a contactor is welded."),
    KEY("cooldown_s", contactors.cooldown_s, WHOLE, 0, 65535,
        "The resistor cools for this long before the next precharge."),
    KEY("link_uF", rig.power.link_f, MICRO_TO_ONE, 1, 1e7, "The simulated link's capacitance.",
        .usual = "1000"),
    KEY("precharge_ohm", rig.power.precharge_ohm, NUMBER, 0.1, 1e6, "Its precharge resistor.",
        .usual = "100"),
    KEY("discharge_ohm", rig.power.discharge_ohm, NUMBER, 0.1, 1e7, "Its discharge resistor."),
    {0},
};

static void build_contactors(description_t *d, const instance_t *instance)
{
    const bool feedback = d->plan.contactor_feedback;
    SET_AS(d, rig.no_power, FLAG, d->options.use == USE_LOG);
    /* A coil that the shutdown circuit feeds could not close to cure a fault. */
    if (!d->pack.protection.allow_recovery) {
        SET_AS(d, rig.power.shutdown_pin, PIN, d->pack.shutdown_pin);
    }
    if (instance->on && section_is_on(d, RELAY)) {
        REJECT(d, CONTACTORS, "enabled",
               "a pack has [contactors] or a [relay], not both; give one `enabled = no`");
    }
    if (!instance->on || d->options.use == USE_LOG) {
        return;
    }
    const bool has_negative = d->contactors.negative.pin != 0 || !is_stated(d, CONTACTORS, "negative_pin");
    WIRE(d, contactors, positive, BMS_SIM_POSITIVE, feedback);
    WIRE(d, contactors, negative, BMS_SIM_NEGATIVE, feedback && has_negative);
    WIRE(d, contactors, precharge, BMS_SIM_PRECHARGE, feedback);
    SET_AS(d, rig.power.interlock_pin, PIN, d->contactors.interlock_pin);
    d->state.contactors = ADD_PART(d, contactors);
}

const section_t SECTION_CONTACTORS = {.name = CONTACTORS,
                                      .help = "Contactors with a precharge.",
                                      .keys = CONTACTOR_KEYS,
                                      .build = build_contactors};

static const pack_key_t RELAY_KEYS[] = {
    SWITCH_KEYS(relay, main, "the one relay", "10"),
    PLAIN_KEY("separate_switches", plan.separate_switches, FLAG,
              "One switch blocks each direction. Stating their pins is enough."),
    SWITCH_KEYS(relay, charge, "the switch that blocks charging", "13"),
    SWITCH_KEYS(relay, discharge, "the switch that blocks discharging", "14"),
    PLAIN_KEY("feedback", plan.relay_feedback, FLAG, FEEDBACK_HELP),
    KEY("settle_ms", relay.settle_ms, WHOLE, 1, 30000, "For a switch to move and the current to show it.",
        .usual = "100"),
    KEY("weld_A", relay.weld_ma, A_TO_MA, 0, 65, "More than this in a blocked direction means a weld.",
        .rule = NEEDS_CURRENT),
    KEY("diode_A", relay.diode_ma, A_TO_MA, 0, 65,
        "Above this the other transistor closes too, to spare its body diode.", .rule = NEEDS_CURRENT),
    {0},
};

static void build_relay(description_t *d, const instance_t *instance)
{
    const bool feedback = d->plan.relay_feedback;
    const bool is_declined = !instance->on && is_stated(d, RELAY, "enabled");
    if (is_declined || section_is_on(d, CONTACTORS) || d->options.use == USE_LOG) {
        return;
    }
    if (d->plan.separate_switches || d->relay.charge.pin != 0 || d->relay.discharge.pin != 0) {
        WIRE(d, relay, charge, BMS_SIM_CHARGE_SWITCH, feedback);
        WIRE(d, relay, discharge, BMS_SIM_DISCHARGE_SWITCH, feedback);
    } else {
        WIRE(d, relay, main, BMS_SIM_POSITIVE, feedback);
    }
    if (d->state.supply != NULL) {
        SET_TEXT(d, relay.supply, d->state.supply, "&@_supply");
    }
    d->state.relay = ADD_PART(d, relay);
}

const section_t SECTION_RELAY = {
    .name = RELAY,
    .help =
        "One relay, or two switches. A pack without contactors has a relay unless this says `enabled = no`.",
    .keys = RELAY_KEYS,
    .build = build_relay};
