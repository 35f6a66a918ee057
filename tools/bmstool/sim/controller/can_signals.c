/* The [can_voltage], [can_current] and [can_temperature] sections: measurements that arrive on CAN. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "sim/controller/controller.h"

/* A factor is kept to a thousandth of the library's unit. */
#define DIVISOR 1000

static const struct {
    const char *section;
    bms_quantity_t quantity;
    double scale; /* from the file's unit to the library's */
} SIGNALS[CAN_SIGNALS] = {{"can_voltage", BMS_PACK_MV, 1e3},
                          {"can_current", BMS_CURRENT_MA, 1e3},
                          {"can_temperature", BMS_TEMPERATURE_CDEG, 1e2}};

/* Reads the form of a DBC file, such as "7|16@0+". */
static bool parse_field(const char *text, bms_can_field_t *field)
{
    char *rest;
    const long start = strtol(text, &rest, 10);
    const long bits = rest != text && *rest == '|' ? strtol(rest + 1, &rest, 10) : 0;
    if (start < 0 || start > 63 || bits < 1 || bits > 32 || strlen(rest) != 3 || rest[0] != '@' ||
        strchr("01", rest[1]) == NULL || strchr("+-", rest[2]) == NULL) {
        return false;
    }
    *field = (bms_can_field_t){(uint8_t)start, (uint8_t)bits, rest[1] == '0', rest[2] == '-'};
    return true;
}

static bms_can_input_config_t read_description(controller_t *controller, size_t index, uint32_t id)
{
    settings_t *settings = controller->job->settings;
    const char *section = SIGNALS[index].section;
    const double scale = SIGNALS[index].scale;
    bms_can_input_config_t config = {
        .id = id,
        .quantity = SIGNALS[index].quantity,
        .factor = read_scaled(settings, section, "factor", scale * DIVISOR, -1000, 1000, 1),
        .divisor = DIVISOR,
        .offset = read_scaled(settings, section, "offset", scale, -1e6, 1e6, 0),
    };
    REQUIRE_KEYS(controller, true, section, "signal");
    if (!parse_field(settings_text(settings, section, "signal", "0|8@1+"), &config.value)) {
        (void)settings_fail(settings, section, "signal",
                            "must be as in a DBC file, such as 7|16@0+, with at most 32 bits");
    }
    if (config.factor == 0) {
        (void)settings_fail(settings, section, "factor", "is too close to 0");
    }
    return config;
}

static void read_signal(controller_t *controller, size_t index)
{
    static const char *const SENSORS[] = {"lem-cab", "ivt-s", NULL};
    settings_t *settings = controller->job->settings;
    const char *section = SIGNALS[index].section;
    can_signal_t *signal = &controller->signals[index];
    const uint32_t id = (uint32_t)settings_integer(settings, section, "id", 0, 0x1FFFFFFF, 0);
    const bms_can_input_config_t ready_made[] = {{BMS_LEM_CAB_CURRENT(id)}, {BMS_IVT_S_CURRENT(id)}};
    const int sensor = SIGNALS[index].quantity == BMS_CURRENT_MA
                           ? settings_choice(settings, section, "sensor", SENSORS, -1)
                           : -1;
    bms_can_input_t trial;

    REQUIRE_KEYS(controller, true, section, "id");
    signal->config = sensor >= 0 ? ready_made[sensor] : read_description(controller, index, id);
    signal->config.extended = settings_flag(settings, section, "extended", id > 0x7FF);
    signal->config.timeout_ms = (uint16_t)settings_integer(settings, section, "timeout_ms", 1, 20000, 0);
    signal->period_us = (uint32_t)read_scaled(settings, section, "period_ms", 1e3, 1, 10000, 10);
    if (bms_can_input_init(&trial, &signal->config, NULL) != BMS_OK) {
        (void)settings_fail(settings, section, id > 0x7FF && !signal->config.extended ? "id" : "signal",
                            "does not fit in the frame");
    }
    controller_add(controller, (bms_part_t)BMS_PART(bms_can_input, &signal->state, &signal->config));
}

static bool is_measured_already(controller_t *controller, bms_quantity_t quantity)
{
    if (quantity == BMS_CURRENT_MA) {
        return controller->analog_config.input_count != 0;
    }
    return quantity == BMS_TEMPERATURE_CDEG && controller->config.snapshot.temperature_count != 0;
}

void read_can_signals(controller_t *controller)
{
    for (size_t i = 0; i < CAN_SIGNALS; i++) {
        if (!settings_has_section(controller->job->settings, SIGNALS[i].section)) {
            continue;
        }
        if (is_measured_already(controller, SIGNALS[i].quantity)) {
            (void)settings_fail(controller->job->settings, SIGNALS[i].section, "id",
                                "another section measures this already");
        }
        read_signal(controller, i);
        if (SIGNALS[i].quantity == BMS_TEMPERATURE_CDEG) {
            controller->config.snapshot.temperatures = controller->monitor.temperatures;
            controller->config.snapshot.temperature_count = 1;
        }
    }
}
