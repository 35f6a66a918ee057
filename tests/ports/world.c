#include "world.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "bms/sim_power.h"

enum { SHUTDOWN_PIN = 7, RELAY_PIN = 6, LOOK_US = 5000 };

/* As in packs/bench-16s.ini and packs/formula-144s.ini, but with plain thermistors on both. */
static const bms_sim_config_t BENCH = {
    .cells = {.capacity_ah = 2.6, .soc_spread = 0.08},
    .ltc = {.chip = BMS_SIM_LTC6813,
            .device_count = 1,
            .each = {.channel_mask = 0x1F7FF, .thermistor_mask = 0xF}},
};
static const bms_sim_config_t FORMULA = {
    .cells = {.step_us = 100000},
    .ltc = {.chip = BMS_SIM_LTC6811_2,
            .device_count = 16,
            .each = {.channel_mask = 0x3DF, .thermistor_mask = 0x7},
            .ntc = {.series_ohm = 22000}},
};
static const bms_sim_config_t ADBMS = {
    .ltc = {.chip = BMS_SIM_ADBMS6830, .device_count = 2, .each = {.thermistor_mask = 0xF}}};
static const bms_sim_config_t BQ = {.ltc = {.chip = BMS_SIM_BQ76952, .device_count = 1}, .bq = {.crc = true}};
static const bms_sim_power_config_t SUPPLY = {
    .switches = {[BMS_SIM_POSITIVE] = {.pin = BMS_PIN(RELAY_PIN)}},
    .shutdown_pin = BMS_PIN(SHUTDOWN_PIN),
    .charger_v = 65.6,
    .charger_a = 2,
};

bms_sim_t *world;
static FILE *trace_file;
static board_verb_t *own_verb;
static const char *events;

void world_note(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    fprintf(trace_file, "%.6f ", (double)bms_sim_now_us(world) / 1e6);
    vfprintf(trace_file, format, values);
    fputc('\n', trace_file);
    fflush(trace_file);
    va_end(values);
}

void world_require(bool condition, const char *mistake)
{
    static const char *last;
    if (!condition && mistake != last) {
        world_note("mistake %s", mistake);
        last = mistake;
    }
}

void world_drive(uint8_t pin, bool high)
{
    const bms_hal_t *hal = bms_sim_hal(world);
    (void)hal->pin_write(hal->context, pin, high);
}

static void carry_out(const char *event)
{
    char verb[32] = "";
    double a = 0;
    double b = 0;
    bms_sim_fault_t fault = {0};
    (void)sscanf(event, ":%31[^: ]:%lf:%lf", verb, &a, &b);
    if (strcmp(verb, "cell") == 0) {
        bms_sim_force_voltage(world, (uint16_t)a, b);
    } else if (strcmp(verb, "pin") == 0) {
        bms_sim_set_pin(world, (uint8_t)a, b != 0);
    } else if (bms_sim_fault_named(verb, &fault.kind) == BMS_OK) {
        fault.device = (uint8_t)a;
        fault.channel = (uint8_t)b;
        world_require(bms_sim_inject(world, &fault, NULL) == BMS_OK, "the script's fault is refused");
    } else {
        world_require(own_verb != NULL && own_verb(verb, a), "the script has an unknown verb");
    }
}

static void note_changes(void)
{
    static uint32_t switches;
    static bool charging;
    const uint32_t closed = bms_sim_device(world, 0).switches;
    if (closed != switches) {
        switches = closed;
        world_note("bleed %u", switches);
    }
    if (charging != (bms_sim_current(world) > 1)) {
        charging = !charging;
        world_note("charging %d", charging);
    }
}

static uint64_t advance(void *state, bms_sim_t *sim)
{
    (void)state;
    note_changes();
    for (;;) {
        char *rest;
        const uint64_t due_us = BMS_SIM_SECONDS(strtod(events, &rest));
        const uint64_t now_us = bms_sim_now_us(sim);
        if (rest == events || due_us > now_us + LOOK_US) {
            return LOOK_US;
        }
        if (due_us > now_us) {
            return due_us - now_us;
        }
        events = rest + strcspn(rest, " ");
        carry_out(rest);
    }
}

static void pin_changed(void *state, bms_sim_t *sim, uint8_t pin, bool high)
{
    (void)state;
    (void)sim;
    world_note("pin %u %d", pin, high);
}

static const bms_sim_config_t *world_named(const char *script)
{
    if (strncmp(script, "bench", 5) == 0) {
        return &BENCH;
    }
    if (strncmp(script, "adbms", 5) == 0) {
        return &ADBMS;
    }
    return strncmp(script, "bq", 2) == 0 ? &BQ : &FORMULA;
}

void world_start(const char *script, FILE *trace, board_verb_t *board_verb)
{
    static const bms_sim_plant_t plant = {.advance = advance, .pin_changed = pin_changed};
    const bool is_bench = world_named(script) == &BENCH;
    bms_sim_power_t *power;
    trace_file = trace;
    own_verb = board_verb;
    events = script + strcspn(script, " ");
    if (bms_sim_create(&world, world_named(script), NULL) != BMS_OK ||
        (is_bench && bms_sim_power_attach(&power, world, &SUPPLY, NULL) != BMS_OK) ||
        bms_sim_attach(world, &plant, 1) == NULL) {
        abort();
    }
    for (uint16_t cell = 0; cell < bms_sim_cell_count(world); cell++) {
        if (!is_bench) {
            bms_sim_force_voltage(world, cell, 3.5 + 0.004 * (cell * 37 % 144));
        }
        world_note("cell %.6f", bms_sim_cell(world, cell).voltage_v);
    }
    for (uint16_t sensor = 0; sensor < bms_sim_sensor_count(world); sensor++) {
        bms_sim_force_sensor(world, sensor, 20 + sensor * 7 % 25);
        world_note("sensor %.2f", bms_sim_sensor_temperature(world, sensor));
    }
}

void world_finish(void)
{
    world_require(bms_sim_violations(world, BMS_SIM_ANY_VIOLATION) == 0, bms_sim_last_violation(world));
    world_note("end");
}
