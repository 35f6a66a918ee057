#include "pack/limits.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/text.h"

#define LIMITS "limits"
#define TIMING "timing"

/* A window's keys are NAME_min_UNIT, NAME_max_UNIT, NAME_warn_min_UNIT and so on. */
typedef struct {
    const char *name;
    const char *unit;
    double scale;
    double lowest;
    double highest;
    const char *field;
    size_t offset;
} window_keys_t;

#define FIELD(name) "protection." #name, offsetof(bms_protection_config_t, name)

static const window_keys_t WINDOWS[] = {
    {"cell", "V", 1e6, 0.1, 5, FIELD(cell_uv)},
    {"temperature", "C", 1e2, -60, 150, FIELD(temperature_cdeg)},
    {"current", "A", 1e3, -1e5, 1e5, FIELD(current_ma)},
    {"pack", "V", 1e3, 0.1, 1e4, FIELD(pack_mv)},
    {"charge_temperature", "C", 1e2, -60, 150, FIELD(charge_temperature_cdeg)},
};

typedef struct {
    char text[48];
} key_name_t;

static key_name_t key_of(const window_keys_t *window, const char *part)
{
    key_name_t key;
    (void)snprintf(key.text, sizeof key.text, "%s_%s_%s", window->name, part, window->unit);
    return key;
}

int32_t read_scaled(settings_t *settings, const char *section, const char *key, double scale, double min,
                    double max, double fallback)
{
    return (int32_t)lround(scale * settings_number(settings, section, key, min, max, fallback));
}

static int32_t read_level(settings_t *settings, const window_keys_t *keys, const char *part, int32_t fallback)
{
    const key_name_t key = key_of(keys, part);
    return read_scaled(settings, LIMITS, key.text, keys->scale, keys->lowest, keys->highest,
                       fallback / keys->scale);
}

static bms_window_t read_window(settings_t *settings, const window_keys_t *keys)
{
    const key_name_t min = key_of(keys, "min");
    const key_name_t max = key_of(keys, "max");
    const key_name_t warn_min = key_of(keys, "warn_min");
    const key_name_t warn_max = key_of(keys, "warn_max");
    const key_name_t hysteresis = key_of(keys, "hysteresis");
    bms_window_t window = {.min = read_level(settings, keys, "min", 0),
                           .max = read_level(settings, keys, "max", 0)};

    /* A warning level that is left out, or that a tightened limit has overtaken, warns at the limit. */
    window.warn_min = read_level(settings, keys, "warn_min", INT32_MIN / 2);
    window.warn_max = read_level(settings, keys, "warn_max", INT32_MAX / 2);
    window.hysteresis = read_scaled(settings, LIMITS, hysteresis.text, keys->scale, 0, keys->highest, 0);
    if (settings_has(settings, LIMITS, min.text) || settings_has(settings, LIMITS, max.text) ||
        settings_has(settings, LIMITS, warn_min.text) || settings_has(settings, LIMITS, warn_max.text)) {
        settings_require(settings, LIMITS, min.text);
        settings_require(settings, LIMITS, max.text);
    }
    if (window.warn_min >= window.warn_max) {
        (void)settings_fail(settings, LIMITS, warn_min.text, "must be below %s", warn_max.text);
    }
    return window;
}

static bms_fault_set_t read_self_clearing(settings_t *settings)
{
    char *words = copy_text(settings_text(settings, LIMITS, "self_clearing", ""));
    bms_fault_set_t set = 0;
    char *rest = NULL;
    for (char *word = strtok_r(words, " ,;\t\n", &rest); word != NULL;
         word = strtok_r(NULL, " ,;\t\n", &rest)) {
        suggestion_t suggestion = {.typed = word};
        int kind = 0;
        while (kind <= BMS_FAULT_MONITOR_CHIP &&
               !text_same_name(word, bms_fault_name((bms_fault_kind_t)kind))) {
            suggestion_offer(&suggestion, bms_fault_name((bms_fault_kind_t)kind++));
        }
        if (kind > BMS_FAULT_MONITOR_CHIP) {
            (void)settings_fail(settings, LIMITS, "self_clearing",
                                "'%s' is no fault that can clear by itself%s", word,
                                suggestion_text(&suggestion));
        }
        set |= BMS_FAULT_BIT(kind);
    }
    free(words);
    return set;
}

static uint16_t read_ms(settings_t *settings, const char *key)
{
    return (uint16_t)settings_integer(settings, TIMING, key, 1, 60000, 0);
}

void limits_read(settings_t *settings, bms_pack_config_t *config)
{
    bms_protection_config_t *protection = &config->protection;
    for (size_t i = 0; i < COUNT(WINDOWS); i++) {
        const bms_window_t window = read_window(settings, &WINDOWS[i]);
        memcpy((char *)protection + WINDOWS[i].offset, &window, sizeof window);
    }
    protection->charging_above_ma = read_scaled(settings, LIMITS, "charging_above_A", 1e3, 0, 1e4, 0);
    protection->self_clearing = read_self_clearing(settings);
    protection->allow_recovery = settings_flag(settings, LIMITS, "allow_recovery", false);
    protection->recovery_min_uv = read_scaled(settings, LIMITS, "recovery_min_V", 1e6, 0, 5, 0);
    protection->electrical_timing.ride_through_ms = read_ms(settings, "ride_through_ms");
    protection->electrical_timing.deadline_ms = read_ms(settings, "deadline_ms");
    protection->temperature_timing.ride_through_ms = read_ms(settings, "temperature_ride_through_ms");
    protection->temperature_timing.deadline_ms = read_ms(settings, "temperature_deadline_ms");
    config->call_interval_us = (uint32_t)read_scaled(settings, TIMING, "call_interval_ms", 1e3, 0.01, 1e4, 1);
}

static bool explain_window(settings_t *settings, const window_keys_t *keys, const bms_window_t *window,
                           const char *part)
{
    const key_name_t min = key_of(keys, "min");
    const key_name_t max = key_of(keys, "max");
    const key_name_t hysteresis = key_of(keys, "hysteresis");
    if (!settings_has(settings, LIMITS, min.text)) {
        return settings_fail(settings, LIMITS, min.text, "is missing, and so is %s; a limit has no default",
                             max.text);
    }
    if (strcmp(part, ".min") == 0) {
        return settings_fail(settings, LIMITS, min.text, "must be negative, as positive current charges");
    }
    if (strcmp(part, ".max") == 0) {
        return settings_fail(settings, LIMITS, max.text, "must be above %s, which is %g, and not negative",
                             min.text, window->min / keys->scale);
    }
    if (window->hysteresis >= window->max - window->min) {
        return settings_fail(settings, LIMITS, hysteresis.text, "must be less than the gap between %s and %s",
                             min.text, max.text);
    }
    return settings_fail(settings, LIMITS, max.text, "nothing in this pack measures that");
}

#define TOO_SLOW "the scan cannot keep this deadline; scan faster, or allow a longer one"
#define TOO_MANY_FRAMES "needs more than 500 frames a second"

/* Of the sections that more than one system reads. */
static const field_key_t SHARED_KEYS[] = {
    {"ltc.open_wire_deadline_ms", "monitor", "open_wire_deadline_ms", TOO_SLOW},
    {"ltc.converter_deadline_ms", "monitor", "converter_deadline_ms", TOO_SLOW},
    {"ltc.mode", "monitor", "mode", "makes a cycle too slow for its readings to stay valid"},
    {"ltc.mux", "multiplexers", "output_gpios", "must not be GPIO4 or GPIO5, which carry the I2C bus"},
    {"ltc.gpio_mask", "thermistors", "gpios", "includes a GPIO that a multiplexer uses"},
    {"call_interval_us", TIMING, "call_interval_ms", "must be at most 500 with monitor chips"},
    {"can.address", "can", "base_id", "leaves no room for 16 identifiers"},
    {"can.period_ms", "can", "period_ms", TOO_MANY_FRAMES},
    {"can.detail_period_ms", "can", "detail_period_ms", TOO_MANY_FRAMES},
    {0},
};

static const field_key_t *find_key(const field_key_t *keys, const char *field)
{
    for (; keys != NULL && keys->field != NULL; keys++) {
        if (strncmp(field, keys->field, strlen(keys->field)) == 0) {
            return keys;
        }
    }
    return NULL;
}

static bool explain(settings_t *settings, const bms_pack_t *pack, const char *field, const field_key_t *keys)
{
    const bool thermal = strcmp(field, "protection.temperature_timing") == 0;
    if (thermal || strcmp(field, "protection.electrical_timing") == 0) {
        return settings_fail(settings, TIMING, thermal ? "temperature_deadline_ms" : "deadline_ms",
                             "the pack could take %d ms to react; measure faster, ride through less, or "
                             "allow a longer deadline",
                             thermal ? pack->protection.temperature_reaction_ms
                                     : pack->protection.electrical_reaction_ms);
    }
    for (size_t i = 0; i < COUNT(WINDOWS); i++) {
        const size_t length = strlen(WINDOWS[i].field);
        if (strncmp(field, WINDOWS[i].field, length) == 0) {
            bms_window_t window;
            memcpy(&window, (const char *)&pack->config->protection + WINDOWS[i].offset, sizeof window);
            return explain_window(settings, &WINDOWS[i], &window, field + length);
        }
    }
    const field_key_t *key = find_key(keys, field);
    key = key != NULL ? key : find_key(SHARED_KEYS, field);
    if (key != NULL) {
        return settings_fail(settings, key->section, key->key, "%s", key->rule);
    }
    return fail(NULL, 0, "the pack file does not hold together: the library refuses %s", field);
}

bool pack_start(bms_pack_t *pack, const bms_pack_config_t *config, const bms_hal_t *hal, settings_t *settings,
                const field_key_t *keys)
{
    const char *refused = "";
    const bms_status_t status = bms_pack_init(pack, config, hal, &refused);
    if (status == BMS_ERR_CONFIG) {
        return explain(settings, pack, refused, keys);
    }
    return status == BMS_OK || fail(NULL, 0, "the pack did not start: %s", bms_status_name(status));
}
