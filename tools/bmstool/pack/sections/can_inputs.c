/* The sections for measurements that arrive on CAN. They share their keys. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "pack/sections/can_sections.h"

/* A factor is kept to a thousandth of the library's unit. */
#define DIVISOR 1000

enum { OWN_SIGNAL, LEM_CAB, IVT_S };
enum { VOLTAGE, CURRENT, LINK, SOC, FIRST_TEMPERATURE, FIRST_CELL = FIRST_TEMPERATURE + MOST_CAN_READINGS };

static const choice_t SENSOR_WORDS[] = {[LEM_CAB] = {"lem-cab", ""}, {"ivt-s", ""}};
static const form_t SENSOR = {.kind = FORM_CHOICE, CHOICES(SENSOR_WORDS)};

static const pack_key_t KEYS[] = {
    SLOT_KEY("id", can_input, id, HEX, 0, 0x1FFFFFFF, "The frame's identifier.", .required = true),
    SLOT_KEY("extended", can_input, extended, FLAG, 0, 0, "It has 29 bits.", .usual = "above 0x7FF"),
    SLOT_KEY("bus", can_input, bus, WHOLE, 0, BMS_CAN_BUSES - 1, "The CAN bus.", .usual = "0"),
    SLOT_KEY("sensor", plan.signals, sensor, SENSOR, 0, 0,
             "A ready description, in place of `signal` and the keys that go with it."),
    SLOT_KEY("input", plan.signals, input, WHOLE, 1, 3, "Which voltage of an IVT-S it is.", .usual = "1"),
    SLOT_KEY("inverted", can_input, inverted, FLAG, 0, 0,
             "Negate it, as for a current that is positive on discharge."),
    SLOT_KEY("signal", can_input, value, SIGNAL, 0, 0, "Where the value is."),
    SLOT_KEY("factor", plan.signals, scaling.factor, NUMBER, -1000, 1000,
             "Volts, amperes, °C or percent for each step.", .fallback = 1, .sets = "can_input.factor"),
    SLOT_KEY("offset", plan.signals, scaling.offset, NUMBER, -1e6, 1e6, "Added after that.",
             .sets = "can_input.offset"),
    SLOT_KEY("multiplexer", can_input, multiplexer.field, SIGNAL, 0, 0,
             "Frames carry some other signal unless this field ..."),
    SLOT_KEY("multiplexer_equals", can_input, multiplexer.equals, WHOLE, 0, UINT32_MAX,
             "... has this value."),
    SLOT_KEY("healthy", can_input, healthy.field, SIGNAL, 0, 0,
             "Frames report an error unless this field ..."),
    SLOT_KEY("healthy_equals", can_input, healthy.equals, WHOLE, 0, UINT32_MAX, "... has this value."),
    SLOT_KEY("unavailable", can_input, unavailable.field, SIGNAL, 0, 0,
             "Frames report an error if this field ..."),
    SLOT_KEY("unavailable_equals", can_input, unavailable.equals, HEX, 0, UINT32_MAX, "... has this value."),
    SLOT_KEY("counter", can_input, counter, SIGNAL, 0, 0, "A frame counts only if this field has changed."),
    SLOT_KEY("timeout_ms", can_input, timeout_ms, WHOLE, 1, 20000,
             "The longest gap between frames; part of the reaction time.", .usual = "80"),
    SLOT_KEY("startup_ms", can_input, startup_ms, WHOLE, 1, 60000, "The time that the sender needs to start.",
             .usual = "1000"),
    SLOT_KEY("period_ms", plan.signals, period_us, TIMES_1000, 1, 10000,
             "How often the simulated sender sends.", .fallback = 10),
    {0},
};

typedef struct {
    bms_quantity_t quantity;
    const char *in_c;
    double scale; /* from the file's unit to the library's */
} measured_t;

static measured_t measured_by(size_t slot)
{
    static const measured_t KINDS[] = {
        [VOLTAGE] = {BMS_PACK_MV, "BMS_PACK_MV", 1e3},
        [CURRENT] = {BMS_CURRENT_MA, "BMS_CURRENT_MA", 1e3},
        [LINK] = {BMS_LINK_MV, "BMS_LINK_MV", 1e3},
        [SOC] = {.scale = 1e2},
        [FIRST_TEMPERATURE] = {BMS_TEMPERATURE_CDEG, "BMS_TEMPERATURE_CDEG", 1e2},
    };
    if (slot >= FIRST_CELL) {
        return (measured_t){BMS_CELL_UV, "BMS_CELL_UV", 1e6};
    }
    return KINDS[slot < FIRST_TEMPERATURE ? slot : FIRST_TEMPERATURE];
}

static void use_ready_description(description_t *d, const char *section, size_t slot)
{
    static const char *const OWN_KEYS[] = {"signal", "factor", "offset", "multiplexer", "healthy", "counter"};
    const signal_plan_t *plan = &d->plan.signals[slot];
    const uint32_t voltage_input = plan->input != 0 ? plan->input : 1;
    const bms_can_input_config_t ready[] = {
        [LEM_CAB] = {BMS_LEM_CAB_CURRENT(0)},
        [IVT_S] = {BMS_IVT_S_RESULT(0, slot == CURRENT ? 0 : voltage_input, BMS_CURRENT_MA)},
    };
    const bms_can_input_config_t *sensor = &ready[plan->sensor];

    if (slot > LINK || (slot != CURRENT && plan->sensor == LEM_CAB)) {
        REJECT(d, section, "sensor", "does not measure this");
    }
    for (size_t i = 0; i < COUNT(OWN_KEYS); i++) {
        if (is_stated(d, section, OWN_KEYS[i])) {
            REJECT(d, section, OWN_KEYS[i], "give either this or sensor");
        }
    }
    set_signal(d, AT(d, can_input[slot].value), sensor->value);
    SET(d, can_input[slot].offset, sensor->offset);
    set_signal(d, AT(d, can_input[slot].multiplexer.field), sensor->multiplexer.field);
    SET(d, can_input[slot].multiplexer.equals, sensor->multiplexer.equals);
    set_signal(d, AT(d, can_input[slot].healthy.field), sensor->healthy.field);
    SET(d, can_input[slot].healthy.equals, sensor->healthy.equals);
    set_signal(d, AT(d, can_input[slot].counter), sensor->counter);
}

void set_scaling(description_t *d, const char *section, const scaling_plan_t *plan, double scale,
                 const scaling_fields_t *fields)
{
    const double factor = round(plan->factor * scale * DIVISOR);
    const double offset = plan->offset * scale;
    const double common = fmod(factor, DIVISOR) == 0 ? DIVISOR : 1;

    if (factor == 0 || fabs(factor / common) > INT32_MAX) {
        REJECT(d, section, "factor", factor == 0 ? "is too close to 0" : "is too large");
    } else if (fabs(offset) > INT32_MAX) {
        REJECT(d, section, "offset", "is too large");
    } else {
        set_field(d, fields->factor, &NUMBER, factor / common);
        set_field(d, fields->divisor, &NUMBER, common == 1 ? DIVISOR : 0);
        set_field(d, fields->offset, &NUMBER, offset);
    }
}

static void use_own_description(description_t *d, const char *section, size_t slot)
{
    need_key(d, section, "signal");
    set_scaling(d, section, &d->plan.signals[slot].scaling, measured_by(slot).scale,
                &(scaling_fields_t){AT(d, can_input[slot].factor), AT(d, can_input[slot].divisor),
                                    AT(d, can_input[slot].offset)});
}

static void check_fields(description_t *d, const char *section, size_t slot)
{
    bms_can_input_t trial;
    const char *refused = "can_input.value";
    if (bms_can_input_init(&trial, &d->can_input[slot], &refused) != BMS_OK) {
        const char *key = strrchr(refused, '.') + 1;
        REJECT(d, section, strcmp(key, "value") == 0 ? "signal" : key, "does not fit in the frame");
    }
}

/* The same quantity from two places would be overwritten in turn. */
static void check_alone(description_t *d, const instance_t *instance, size_t slot)
{
    static const char *const RIVALS[] = {[VOLTAGE] = "voltage", [CURRENT] = "current", [LINK] = "link"};
    const char *rival = slot <= LINK ? RIVALS[slot] : slot >= FIRST_CELL ? "monitor" : NULL;
    if (rival != NULL && section_is_on(d, rival)) {
        REJECT(d, instance->name, "id", "[%s] measures this already", rival);
    }
}

static void simulate_sender(description_t *d, size_t slot)
{
    const size_t i = d->rig.signal_count++;
    copy_fields(d, AT(d, sim_signals[i].signal), AT(d, can_input[slot]));
    SET_AS(d, sim_signals[i].is_soc, FLAG, slot == SOC);
    SET(d, sim_signals[i].period_us, d->plan.signals[slot].period_us);
    SET_ARRAY(d, rig.signals, OBJECT_BOARD, bms_sim_rig_signal_t, sim_signals, d->rig.signal_count);
    spell_field(d, AT(d, rig.signal_count), "BMS_COUNT(sim_signals)");
}

static void simulate_sensor(description_t *d)
{
    if (d->plan.signals[CURRENT].sensor == IVT_S) {
        SET_NAME(d, sim_can_sensor.kind, BMS_SIM_IVT_S);
    } else {
        SET_NAME(d, sim_can_sensor.kind, BMS_SIM_LEM_CAB);
    }
    SET_AS(d, sim_can_sensor.id, HEX, d->can_input[CURRENT].id);
    SET(d, sim_can_sensor.bus, d->can_input[CURRENT].bus);
    SET(d, sim_can_sensor.period_us, d->plan.signals[CURRENT].period_us);
    SET_AS(d, sim_can_sensor.inverted, FLAG, d->can_input[CURRENT].inverted);
    SET(d, sim_can_sensor.offset_a, d->plan.current_offset_a);
    SET(d, sim_can_sensor.noise_a, d->plan.current_noise_a);
    add_constant(d, OBJECT_BOARD, "bms_sim_can_sensor_config_t", "sim_can_sensor", &d->sim_can_sensor,
                 sizeof d->sim_can_sensor, 1, false);
    SET_TEXT(d, rig.can_sensor, &d->sim_can_sensor, "&sim_can_sensor");
}

static void simulate_tap(description_t *d, size_t slot, unsigned input)
{
    static const char *const NAMES[] = {"BMS_SIM_TAP_NONE", "BMS_SIM_TAP_PACK", "BMS_SIM_TAP_LINK"};
    bms_sim_tap_t *taps = d->sim_can_sensor.taps;
    taps[input - 1] = slot == LINK ? BMS_SIM_TAP_LINK : BMS_SIM_TAP_PACK;
    spell_field(d, AT(d, sim_can_sensor.taps), "{%s, %s, %s}", NAMES[taps[0]], NAMES[taps[1]],
                NAMES[taps[2]]);
    SET(d, sim_can_sensor.voltage_period_us, d->plan.signals[slot].period_us);
}

/* The simulator's own sensors know their frames from their datasheets, and see ripple. Any other signal, and
 * one from a log, is sent as the firmware describes it. */
static void simulate(description_t *d, size_t slot)
{
    const signal_plan_t *plan = &d->plan.signals[slot];
    const bms_can_input_config_t *config = &d->can_input[slot];
    const unsigned input = plan->input != 0 ? plan->input : 1;
    const bool is_known = plan->sensor != OWN_SIGNAL && d->options.use != USE_LOG && !config->extended;

    if (is_known && slot == CURRENT && config->id != 0 && config->id + BMS_SIM_TAPS <= LARGEST_STANDARD_ID) {
        simulate_sensor(d);
    } else if (is_known && d->rig.can_sensor != NULL && d->sim_can_sensor.kind == BMS_SIM_IVT_S &&
               config->bus == d->sim_can_sensor.bus && config->id == d->sim_can_sensor.id + input &&
               !config->inverted) {
        simulate_tap(d, slot, input);
    } else {
        simulate_sender(d, slot);
    }
}

static void add_reading(description_t *d, const char *name, size_t slot)
{
    SET_TEXT(d, can_input[slot].quantity, measured_by(slot).quantity, "%s", measured_by(slot).in_c);
    if (slot >= FIRST_CELL) {
        SET(d, can_input[slot].index, d->pack.snapshot.cell_count++);
    } else if (slot >= FIRST_TEMPERATURE) {
        SET(d, can_input[slot].index, d->pack.snapshot.temperature_count++);
    }
    (void)ADD_NAMED_PART(d, can_input, name, &d->can_input[slot]);
}

static void build(description_t *d, const instance_t *instance)
{
    const size_t slot = instance->slot;
    if (!instance->on) {
        return;
    }
    check_alone(d, instance, slot);
    if (!is_stated(d, instance->name, "extended")) {
        SET_AS(d, can_input[slot].extended, FLAG, d->can_input[slot].id > LARGEST_STANDARD_ID);
    }
    (d->plan.signals[slot].sensor != OWN_SIGNAL ? use_ready_description
                                                : use_own_description)(d, instance->name, slot);
    check_fields(d, instance->name, slot);
    if (slot == SOC) {
        copy_fields(d, AT(d, vehicle_soc.signal), AT(d, can_input[slot]));
        d->state.vehicle_soc = ADD_PART(d, vehicle_soc);
    }
    /* A log knows neither the link's voltage nor a true SOC. */
    if ((slot == LINK || slot == SOC) && d->options.use == USE_LOG) {
        return;
    }
    if (slot != SOC) {
        add_reading(d, instance->name, slot);
    }
    simulate(d, slot);
}

#define CAN_SECTION(title, first, count, text)                                                 \
    {                                                                                          \
        .name = (title), .help = (text), .keys = KEYS, .most = (count), .first_slot = (first), \
        .build = build                                                                         \
    }

const section_t SECTION_CAN_VOLTAGE =
    CAN_SECTION("can_voltage", VOLTAGE, 0, "The pack voltage, from a CAN frame.");
const section_t SECTION_CAN_CURRENT =
    CAN_SECTION("can_current", CURRENT, 0, "The current, from a CAN frame.");
const section_t SECTION_CAN_LINK =
    CAN_SECTION("can_link", LINK, 0, "The voltage behind the contactors, from a CAN frame.");
const section_t SECTION_CAN_TEMPERATURE =
    CAN_SECTION("can_temperature", FIRST_TEMPERATURE, MOST_CAN_READINGS, "A temperature, from a CAN frame.");
const section_t SECTION_CAN_CELL =
    CAN_SECTION("can_cell", FIRST_CELL, MOST_CAN_READINGS,
                "A cell's voltage, from a CAN frame. The lowest cell comes first.");
const section_t SECTION_CAN_SOC = CAN_SECTION("can_soc", SOC, 0,
                                              "The state of charge that the vehicle's own BMS sends, for the "
                                              "serial log alone. Its timeout is 3 s by default.");
