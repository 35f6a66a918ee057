#include "pack/verdict.h"

#include <stdio.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/text.h"
#include "pack/sections/sections.h"

#define LIMITS "limits"

const deadline_t DEADLINE[DEADLINES] = {
    [MISSED_TEMPERATURE] = {"temperature", "Temperature", "protection.temperature_timing", "timing",
                            "temperature_deadline_ms", BMS_TEMPERATURE_DEADLINE_MS},
    [MISSED_ELECTRICAL] = {"electrical", "Voltage and current", "protection.electrical_timing", "timing",
                           "deadline_ms", BMS_ELECTRICAL_DEADLINE_MS},
    [MISSED_CONVERTER] = {"converter", "Stuck converter", ANY_FAMILY "converter_deadline_ms", "monitor",
                          "converter_deadline_ms", BMS_TEMPERATURE_DEADLINE_MS},
    [MISSED_OPEN_WIRE] = {"open_wire", "Open wire", ANY_FAMILY "open_wire_deadline_ms", "monitor",
                          "open_wire_deadline_ms", BMS_ELECTRICAL_DEADLINE_MS},
};

/* Refusals that are about more than the field of one key. */
static const field_key_t OTHER_KEYS[] = {
    {"parts", "estimator", "enabled", NEEDS_CURRENT},
    {"contactors.link_mv", "link", "enabled", "contactors need the link's voltage"},
    {"snapshot.temperature_count", "thermistors", "gpios", "is empty, but a charge needs a temperature"},
    {"snapshot.cell_count", "monitor", "chip", "is missing, but a charge needs the voltage of each cell"},
    {"monitor.supply", "thermistors", "supply_V",
     "give either this or supply_gpio, on a GPIO without a thermistor"},
    {ANY_FAMILY "gpio_mask", "thermistors", "gpios",
     "this or monitor.read_gpios has a GPIO that a multiplexer uses"},
    {"estimator.margin_mv", LIMITS, "cell_max_V",
     "must be at least twice estimator.margin_V, which is usually 50 mV in all, above the lower limit"},
    {0},
};

static void blame(verdict_t *verdict, const char *section, const char *key, const char *format, ...)
    PRINTF_LIKE(4);

static void blame(verdict_t *verdict, const char *section, const char *key, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    (void)vsnprintf(verdict->cause, sizeof verdict->cause, format, values);
    va_end(values);
    (void)snprintf(verdict->section, sizeof verdict->section, "%s", section);
    (void)snprintf(verdict->key, sizeof verdict->key, "%s", key);
}

/* Whether `field` is some of the dotted parts of `path`, as "ltc.muxes" is of "monitor.ltc.muxes.kind". */
static bool is_part_of(const char *field, const char *path)
{
    const size_t length = strlen(field);
    for (const char *part = path; part != NULL; part = strchr(part + 1, '.')) {
        const char *start = part + (*part == '.');
        if (strncmp(start, field, length) == 0 && (start[length] == '\0' || start[length] == '.')) {
            return true;
        }
    }
    return false;
}

/* Of the keys that set a field, the first that the file states, or else the first. */
static bool blame_by_table(verdict_t *verdict, settings_t *settings, const char *field, const char *shared)
{
    bool is_found = false;
    for (const section_t *const *section = SECTIONS; *section != NULL; section++) {
        for (const pack_key_t *row = (*section)->keys; row->name != NULL; row++) {
            const key_path_t path = key_path(row);
            if (!is_part_of(field, path.text) && !is_part_of(shared, path.text)) {
                continue;
            }
            const bool is_given = settings_has(settings, (*section)->name, row->name);
            const char *usual = row->form == &PIN ? "is missing, or is a pin that has another job"
                                                  : "does not go with the rest of the file";
            if (is_given || !is_found) {
                blame(verdict, (*section)->name, row->name, "%s (the library refuses %s)",
                      row->rule != NULL ? row->rule : usual, field);
            }
            if (is_given) {
                return true;
            }
            is_found = true;
        }
    }
    return is_found;
}

static bool blame_by_list(verdict_t *verdict, const field_key_t *keys, const char *field)
{
    for (; keys != NULL && keys->field != NULL; keys++) {
        if (strncmp(field, keys->field, strlen(keys->field)) == 0) {
            blame(verdict, keys->section, keys->key, "%s", keys->rule);
            return true;
        }
    }
    return false;
}

/* `keys` are a window's own, and `part` is what follows its name in the refused field. */
static void blame_window(verdict_t *verdict, settings_t *settings, const pack_key_t *keys,
                         const bms_window_t *window, const char *part)
{
    const char *min = keys[WINDOW_MIN].name;
    const char *max = keys[WINDOW_MAX].name;
    if (!settings_has(settings, LIMITS, min)) {
        blame(verdict, LIMITS, min, "is missing, and so is %s; a limit has no default", max);
    } else if (strcmp(part, ".min") == 0) {
        blame(verdict, LIMITS, min, "must be negative, as positive current charges");
    } else if (strcmp(part, ".max") == 0) {
        blame(verdict, LIMITS, max, "must be above %s, which is %g, and not negative", min,
              form_from_field(keys->form, window->min));
    } else if (window->hysteresis >= window->max - window->min) {
        blame(verdict, LIMITS, keys[WINDOW_HYSTERESIS].name, "must be less than the gap between %s and %s",
              min, max);
    } else {
        blame(verdict, LIMITS, max, "nothing in this pack measures that");
    }
}

static bool blame_limit(verdict_t *verdict, settings_t *settings, const bms_pack_config_t *config,
                        const char *field)
{
    for (size_t i = 0; i < WINDOWS; i++) {
        const pack_key_t *keys = &SECTION_LIMITS.keys[i * WINDOW_KEYS];
        const char *name = keys->field.path + strlen("pack.");
        const size_t length = strlen(name) - strlen(".min");
        if (strncmp(field, name, length) == 0) {
            const size_t offset = keys->field.offset - offsetof(description_t, pack);
            blame_window(verdict, settings, keys, (const bms_window_t *)((const char *)config + offset),
                         field + length);
            return true;
        }
    }
    return false;
}

static bool blame_deadline(verdict_t *verdict, const char *field)
{
    for (int i = MISSED_NOTHING + 1; i < DEADLINES; i++) {
        if (strcmp(field, DEADLINE[i].field) == 0) {
            verdict->missed = (missed_t)i;
            blame(verdict, DEADLINE[i].section, DEADLINE[i].key,
                  i >= MISSED_CONVERTER
                      ? "finding this fault could take %u ms, which leaves no time to act within %u"
                      : "the pack could take %u ms to react, and %u are allowed",
                  verdict->needed_ms[i], verdict->allowed_ms[i]);
            return true;
        }
    }
    return false;
}

static void take_times(verdict_t *verdict, const bms_pack_t *pack, const bms_pack_config_t *config)
{
    verdict->electrical_ride_through_ms = pack->protection.electrical_ride_through_ms;
    verdict->temperature_ride_through_ms = pack->protection.temperature_ride_through_ms;
    verdict->sampling = pack->sampling;
    verdict->needed_ms[MISSED_ELECTRICAL] = pack->protection.electrical_reaction_ms;
    verdict->needed_ms[MISSED_TEMPERATURE] = pack->protection.temperature_reaction_ms;
    verdict->allowed_ms[MISSED_ELECTRICAL] = config->protection.electrical_timing.deadline_ms;
    verdict->allowed_ms[MISSED_TEMPERATURE] = config->protection.temperature_timing.deadline_ms;
    for (const bms_part_t *part = config->parts; part != config->parts + config->part_count; part++) {
        if (family_of(part) != NULL) {
            verdict->scan = family_of(part)->report(part);
            verdict->needed_ms[MISSED_OPEN_WIRE] = verdict->scan.open_wire_ms;
            verdict->needed_ms[MISSED_CONVERTER] = verdict->scan.converter_ms;
            verdict->allowed_ms[MISSED_OPEN_WIRE] = verdict->scan.open_wire_deadline_ms;
            verdict->allowed_ms[MISSED_CONVERTER] = verdict->scan.converter_deadline_ms;
        }
    }
    for (int i = 0; i < DEADLINES; i++) {
        verdict->allowed_ms[i] = verdict->allowed_ms[i] != 0 ? verdict->allowed_ms[i] : DEADLINE[i].usual_ms;
    }
}

/* A field as the keys that serve every family of chips name it. */
static key_path_t shared_name(const char *field)
{
    const char *member = family_field(field);
    key_path_t name;
    (void)snprintf(name.text, sizeof name.text, "%s%s", member != NULL ? ANY_FAMILY : "",
                   member != NULL ? member : field);
    return name;
}

verdict_t pack_judge(bms_pack_t *pack, const bms_pack_config_t *config, const bms_hal_t *hal,
                     settings_t *settings, const field_key_t *keys)
{
    const char *field = "";
    const bms_status_t status = bms_pack_init(pack, config, hal, &field);
    verdict_t verdict = {.judged = true, .accepted = status == BMS_OK};
    const key_path_t shared = shared_name(field);

    take_times(&verdict, pack, config);
    if (status != BMS_ERR_CONFIG) {
        blame(&verdict, "pack", "system", "the pack did not start: %s", bms_status_name(status));
    } else if (!blame_deadline(&verdict, shared.text) && !blame_limit(&verdict, settings, config, field) &&
               !blame_by_list(&verdict, keys, field) && !blame_by_list(&verdict, OTHER_KEYS, shared.text) &&
               !blame_by_table(&verdict, settings, field, shared.text)) {
        blame(&verdict, "pack", "system", "the file does not hold together: the library refuses %s", field);
    }
    return verdict;
}

settings_place_t verdict_place(const verdict_t *verdict, const settings_t *settings)
{
    static const struct {
        missed_t missed; /* MISSED_NOTHING for any deadline */
        const char *section, *key;
    } CAUSES[] = {
        {MISSED_ELECTRICAL, "timing", "ride_through_ms"},
        {MISSED_TEMPERATURE, "timing", "temperature_ride_through_ms"},
        {MISSED_TEMPERATURE, "multiplexers", "output_gpios"},
        {MISSED_OPEN_WIRE, "monitor", "filter_nF"},
        {MISSED_NOTHING, "monitor", "scan_period_ms"},
        {MISSED_NOTHING, "timing", "call_interval_ms"},
        {MISSED_NOTHING, "monitor", "devices"},
    };
    settings_place_t place = settings_place(settings, verdict->section, verdict->key);
    for (size_t i = 0; i < COUNT(CAUSES) && place.line == 0 && verdict->missed != MISSED_NOTHING; i++) {
        if (CAUSES[i].missed == MISSED_NOTHING || CAUSES[i].missed == verdict->missed) {
            place = settings_place(settings, CAUSES[i].section, CAUSES[i].key);
        }
    }
    return place;
}

bool verdict_tell(const verdict_t *verdict, settings_t *settings)
{
    if (settings_has(settings, verdict->section, verdict->key)) {
        return settings_fail(settings, verdict->section, verdict->key, "%s", verdict->cause);
    }
    const settings_place_t place = verdict_place(verdict, settings);
    return fail(place.file, place.line, "%s.%s: %s", verdict->section, verdict->key, verdict->cause);
}
