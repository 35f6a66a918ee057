/* The [setting] and [console] sections: what an owner may change in the field. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/text.h"
#include "pack/sections/sections.h"

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_."
#define LONGEST_NAME 24

/* How the fields begin that the library lets change. It would refuse others too, but not say which. */
static const char *const CHANGEABLE[] = {
    "pack.protection.cell_uv.",
    "pack.protection.temperature_cdeg.",
    "pack.protection.current_ma.",
    "pack.protection.pack_mv.",
    "pack.protection.charge_temperature_cdeg.",
    "pack.protection.charging_above_ma",
    "pack.protection.electrical_timing.ride_through_ms",
    "pack.protection.temperature_timing.ride_through_ms",
    "pack.protection.backoff_ms",
    "charger.cell_uv",
    "charger.current_ma",
    "charger.end_ma",
    "charger.timeout_s",
    "supply.full_uv",
    "supply.pause_uv",
    "supply.pause_delta_uv",
    "supply.timeout_s",
    "inverter.control.full_uv",
    "inverter.control.float_uv",
    "inverter.control.restart_uv",
    "inverter.control.empty_uv",
    "inverter.control.charge_ma",
    "inverter.control.discharge_ma",
    "balancing.floor_uv",
    "balancing.delta_uv",
    "balancing.top_uv",
    "balancing.top_delta_uv",
    "fan.floor_cdeg",
    "fan.full_cdeg",
    "fan.floor_duty_cpct",
};

static const pack_key_t SETTING_KEYS[] = {
    SLOT_KEY("name", plan.offers, name, TEXT, 0, 0,
             "What the owner types. It also names the stored value, so keep it in every release.",
             .required = true),
    SLOT_KEY("key", plan.offers, key, TEXT, 0, 0,
             "The key whose value may change, such as `limits.cell_max_V`.", .required = true,
             .sets = "settings.list"),
    SLOT_KEY("min", plan.offers, min, NUMBER, -1e6, 1e6, "The lowest value that is safe, in that key's unit.",
             .required = true),
    SLOT_KEY("max", plan.offers, max, NUMBER, -1e6, 1e6, "The highest.", .required = true),
    {0},
};

static bool is_changeable(const pack_key_t *row)
{
    for (size_t i = 0; i < COUNT(CHANGEABLE); i++) {
        if (strncmp(row->field.path, CHANGEABLE[i], strlen(CHANGEABLE[i])) == 0) {
            return true;
        }
    }
    return false;
}

/* The row of "section.key", or NULL after a fault. */
static const pack_key_t *find_row(description_t *d, const char *from, const char *wanted)
{
    for (const section_t *const *section = SECTIONS; *section != NULL; section++) {
        for (const pack_key_t *row = (*section)->keys; row->name != NULL; row++) {
            char *name = format_text("%s.%s", (*section)->name, row->name);
            const bool is_it = text_same_name(name, wanted);
            free(name);
            if (!is_it) {
                continue;
            }
            if (!is_changeable(row)) {
                REJECT(d, from, "key", "%s cannot change while a pack runs", wanted);
            } else if (!(*section)->always && !section_is_on(d, (*section)->name)) {
                REJECT(d, from, "key", "this pack has no [%s]", (*section)->name);
            }
            return settings_failed(d->settings) ? NULL : row;
        }
    }
    REJECT(d, from, "key", "there is no key '%.60s'; give its section too, as in limits.cell_max_V", wanted);
    return NULL;
}

static int32_t present_value(const description_t *d, field_t field)
{
    const void *at = (const char *)d + field.offset;
    if (field.size == sizeof(int32_t)) {
        return *(const int32_t *)at;
    }
    return field.stored == STORED_SIGNED ? *(const int16_t *)at : *(const uint16_t *)at;
}

static void check_offer(description_t *d, const instance_t *instance, const pack_key_t *row)
{
    const offer_t *offer = &d->plan.offers[instance->slot];
    const double value = present_value(d, row->field);
    const size_t length = strlen(offer->name);

    if (length == 0 || length > LONGEST_NAME || strspn(offer->name, NAME_CHARACTERS) != length) {
        REJECT(d, instance->name, "name", "must be up to %d letters, digits, dots and underscores",
               LONGEST_NAME);
    }
    for (const offer_t *earlier = d->plan.offers; earlier != offer; earlier++) {
        if (earlier->row != NULL && (earlier->row == row || strcmp(earlier->name, offer->name) == 0)) {
            REJECT(d, instance->name, earlier->row == row ? "key" : "name", "an earlier setting has it too");
        }
    }
    if (offer->min < row->min || offer->max > row->max || offer->min > offer->max) {
        REJECT(d, instance->name, offer->min < row->min ? "min" : "max",
               "min and max must be in order, and from %g to %g as %s is", row->min, row->max, row->name);
    }
    const bool is_below = value < round(form_to_field(row->form, offer->min));
    if (value != 0 && (is_below || value > round(form_to_field(row->form, offer->max)))) {
        REJECT(d, instance->name, is_below ? "min" : "max",
               "the range must hold the value of %s, which is %g", offer->key,
               form_from_field(row->form, value));
    }
    if (!section_is_on(d, "storage")) {
        REJECT(d, instance->name, "key", "a setting needs a [storage] section, to be kept");
    }
}

static void build_setting(description_t *d, const instance_t *instance)
{
    offer_t *offer = &d->plan.offers[instance->slot];
    if (instance->on && (offer->row = find_row(d, instance->name, offer->key)) != NULL) {
        check_offer(d, instance, offer->row);
    }
}

const section_t SECTION_SETTING = {
    .name = "setting",
    .help = "A value that the owner may [change in the field](storage.md#settings-in-the-field).",
    .keys = SETTING_KEYS,
    .most = BMS_MAX_SETTINGS,
    .build = build_setting};

/* Adds it to the list and to the list's C text, and takes the `const` from its configuration. */
static void list_offer(description_t *d, const offer_t *offer, char **text)
{
    const pack_key_t *row = offer->row;
    const char *member = strchr(row->field.path, '.');
    bms_setting_t *setting = &d->offered[d->owner.count++];
    const char *config = "@_config";

    *setting = (bms_setting_t){offer->name, (char *)d + row->field.offset,
                               (int32_t)round(form_to_field(row->form, offer->min)),
                               (int32_t)round(form_to_field(row->form, offer->max))};
    for (object_t *object = d->objects; object != d->objects + d->object_count; object++) {
        if (object->kind == OBJECT_CONSTANT && row->field.offset - object->offset < object->size) {
            object->is_changeable = true;
            config = object->name;
        }
    }
    d->is_changeable |= *config == '@';
    char *min = form_spell(row->form, row->field.stored, setting->min);
    char *max = form_spell(row->form, row->field.stored, setting->max);
    append_text(text, "    {\"%s\", &%s%s, %s, %s},\n", offer->name, config, member, min, max);
    free(min);
    free(max);
}

/* A run that leaves parts out has no use for settings, and may lack their fields. */
void build_settings(description_t *d)
{
    char *text = NULL;
    for (size_t i = 0; i < COUNT(d->plan.offers) && d->options.use == USE_WHOLE; i++) {
        if (d->plan.offers[i].row != NULL) {
            list_offer(d, &d->plan.offers[i], &text);
        }
    }
    if (text != NULL) {
        add_constant(d, OBJECT_CONSTANT, "bms_setting_t", "offered", d->offered, 0, 0, true)->text = text;
        SET_TEXT(d, owner.list, d->offered, "offered");
        spell_field(d, AT(d, owner.count), "BMS_COUNT(offered)");
        d->state.settings = ADD_NAMED_PART(d, settings, "settings", &d->owner);
    }
}

static const pack_key_t CONSOLE_KEYS[] = {
    KEY("port", console.port, WHOLE, 0, 255, "The HAL's serial port. It runs at `serial_log.baud`.",
        .rule = "must differ from serial_log.port"),
    PLAIN_KEY("allow_changes", console.allow_changes, FLAG,
              "It may change settings, reset faults and disconnect the pack. Otherwise it only reports."),
    PLAIN_KEY("echo", console.echo, FLAG, "It sends back what is typed."),
    {0},
};

static void build_console(description_t *d, const instance_t *instance)
{
    /* A log that only the command line asks for takes the port. */
    const bool gives_way = d->options.with_serial_log && !section_is_on(d, "serial_log");
    if (instance->on && d->options.use == USE_WHOLE && !gives_way) {
        (void)ADD_PART(d, console);
    }
}

const section_t SECTION_CONSOLE = {
    .name = "console",
    .help = "Answers [commands](storage.md#settings-in-the-field) on a serial port.",
    .keys = CONSOLE_KEYS,
    .build = build_console};
