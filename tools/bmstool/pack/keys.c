/* Reads keys as their rows describe them. */
#include "pack/keys.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/text.h"
#include "pack/description.h"

enum { MOST_CHOICES = 32, PINS_PER_PORT = 16 };

/* A key in a file. */
typedef struct {
    settings_t *settings;
    const char *section;
    const char *key;
} where_t;

#define FAIL(at, ...) settings_fail((at)->settings, (at)->section, (at)->key, __VA_ARGS__)

static list_t read_wholes(const where_t *at, double min, double max)
{
    list_t list;
    list.count = settings_list(at->settings, at->section, at->key, &list.values);
    for (size_t i = 0; i < list.count; i++) {
        const double value = list.values[i];
        if (value < min || value > max || value != floor(value)) {
            (void)FAIL(at, "%g is not a whole number from %g to %g", value, min, max);
            return (list_t){0};
        }
    }
    return list;
}

static uint32_t read_mask(const where_t *at, double highest)
{
    if (text_same_name(settings_text(at->settings, at->section, at->key, ""), "none")) {
        return 0;
    }
    const list_t numbers = read_wholes(at, 1, highest);
    uint32_t mask = 0;
    for (size_t i = 0; i < numbers.count; i++) {
        mask |= 1U << ((int)numbers.values[i] - 1);
    }
    return mask;
}

typedef struct {
    char text[64];
} device_key_t;

static device_key_t device_key(const char *key, unsigned device)
{
    device_key_t name;
    (void)snprintf(name.text, sizeof name.text, "%s_%u", key, device + 1);
    return name;
}

uint32_t device_mask(description_t *d, const char *section, const char *key, unsigned device, int highest)
{
    const device_key_t own = device_key(key, device);
    const where_t at = {d->settings, section, settings_has(d->settings, section, own.text) ? own.text : key};
    return read_mask(&at, highest);
}

/* The keys of devices that do not exist stay unknown. */
static void ask_for_each_device(description_t *d, const where_t *at)
{
    for (unsigned device = 0; device < d->plan.chips.device_count; device++) {
        (void)settings_has(at->settings, at->section, device_key(at->key, device).text);
    }
}

static double read_choice(const where_t *at, const form_t *form, double fallback)
{
    const char *words[MOST_CHOICES + 1] = {NULL};
    unsigned values[MOST_CHOICES];
    size_t count = 0;
    for (unsigned i = 0; i < form->choice_count; i++) {
        if (form->choices[i].word != NULL) {
            words[count] = form->choices[i].word;
            values[count++] = i;
        }
    }
    const int chosen = settings_choice(at->settings, at->section, at->key, words, -1);
    return chosen >= 0 && (size_t)chosen < count ? values[chosen] : fallback;
}

static uint32_t bit_of(const where_t *at, const form_t *form, const char *word)
{
    suggestion_t suggestion = {.typed = word};
    for (unsigned i = 0; i < form->choice_count; i++) {
        const char *known = form->choices[i].word;
        if (known != NULL && text_same_name(word, known)) {
            return 1U << i;
        }
        if (known != NULL) {
            suggestion_offer(&suggestion, known);
        }
    }
    if (!text_same_name(word, "none")) {
        (void)FAIL(at, "'%s' is not among its choices%s", word, suggestion_text(&suggestion));
    }
    return 0;
}

static double read_choices(const where_t *at, const form_t *form, const char *text)
{
    static const char SEPARATORS[] = " ,;\t\n" NO_BREAK_SPACE;
    char *words = copy_text(text);
    char *rest = NULL;
    uint32_t bits = 0;
    for (char *word = strtok_r(words, SEPARATORS, &rest); word != NULL;
         word = strtok_r(NULL, SEPARATORS, &rest)) {
        bits |= bit_of(at, form, word);
    }
    free(words);
    return bits;
}

/* "22", "PB6", "none" or the name of a FET; after a '!' the pin is active when low. */
static double read_pin(const where_t *at, const char *text)
{
    const bool inverted = *text == '!';
    const char *name = text + inverted + strspn(text + inverted, " ");
    const int port = toupper((unsigned char)name[0]) == 'P' ? toupper((unsigned char)name[1]) - 'A' : -1;
    const bool has_port = port >= 0 && port < PINS_PER_PORT;
    const char *digits = has_port ? name + 2 : name;
    char *end;
    const unsigned long number = strtoul(digits, &end, 10);
    if (text_same_name(text, "none")) {
        return 0;
    }
    for (const named_pin_t *named = FET_PINS; named->word != NULL; named++) {
        if (text_same_name(text, named->word)) {
            return named->pin;
        }
    }
    if (!isdigit((unsigned char)*digits) || *end != '\0' ||
        number > (has_port ? PINS_PER_PORT - 1 : UINT8_MAX)) {
        return FAIL(at,
                    "expected a pin such as 22, PB6 or none, after a ! if it is active when low, not '%.60s'",
                    text);
    }
    const unsigned pin = (unsigned)number + (has_port ? PINS_PER_PORT * (unsigned)port : 0);
    return inverted ? BMS_PIN_INVERTED(pin) : BMS_PIN(pin);
}

/* The form of a DBC file, such as "7|16@0+". */
static bms_can_field_t read_signal(const where_t *at, const char *text)
{
    char *rest;
    const long start = strtol(text, &rest, 10);
    const long bits = rest != text && *rest == '|' ? strtol(rest + 1, &rest, 10) : 0;
    if (start < 0 || start > 63 || bits < 1 || bits > 32 || strlen(rest) != 3 || rest[0] != '@' ||
        strchr("01", rest[1]) == NULL || strchr("+-", rest[2]) == NULL) {
        (void)FAIL(at, "must be as in a DBC file, such as 7|16@0+, with at most 32 bits");
        return (bms_can_field_t){0};
    }
    return (bms_can_field_t){(uint8_t)start, (uint8_t)bits, rest[1] == '0', rest[2] == '-'};
}

/* The value of a key that is present, in the file's unit. */
static double read_number(const where_t *at, const pack_key_t *row, const char *text)
{
    switch (row->form->kind) {
    case FORM_NUMBER:
        return settings_number(at->settings, at->section, at->key, row->min, row->max, row->fallback);
    case FORM_FLAG:
        return settings_flag(at->settings, at->section, at->key, false);
    case FORM_CHOICE:
        return read_choice(at, row->form, row->fallback);
    case FORM_CHOICES:
        return read_choices(at, row->form, text);
    case FORM_MASK:
        return read_mask(at, row->max);
    case FORM_PIN:
        return read_pin(at, text);
    default:
        return (double)settings_integer(at->settings, at->section, at->key, (long long)row->min,
                                        (long long)row->max, (long long)row->fallback);
    }
}

static void read_key(description_t *d, const where_t *at, const pack_key_t *row, field_t field)
{
    const char *text = settings_text(at->settings, at->section, at->key, NULL);
    void *target = (char *)d + field.offset;
    list_t *list = target;

    if (row->form->kind == FORM_TEXT) {
        *(const char **)target = text;
    } else if (row->form->kind == FORM_LIST) {
        list->count = settings_list(at->settings, at->section, at->key, &list->values);
    } else if (row->form->kind == FORM_WHOLES) {
        *list = read_wholes(at, row->min, row->max);
    } else if (row->form->kind == FORM_SIGNAL) {
        set_signal(d, field, text != NULL ? read_signal(at, text) : (bms_can_field_t){0});
    } else if (text != NULL || row->fallback != 0) {
        const double value = text != NULL ? read_number(at, row, text) : row->fallback;
        set_field(d, field, row->form, form_to_field(row->form, value));
    }
    if (text != NULL) {
        note_origin(d, field, row, text);
    }
}

key_path_t key_path(const pack_key_t *row)
{
    const char *whole = row->sets != NULL ? row->sets : row->field.path;
    const char *index = strstr(whole, "[0].");
    key_path_t path = {""};
    if (strncmp(whole, "plan.", strlen("plan.")) != 0) {
        (void)snprintf(path.text, sizeof path.text, "%.*s%s",
                       (int)(index != NULL ? (size_t)(index - whole) : strlen(whole)), whole,
                       index != NULL ? index + strlen("[0]") : "");
    }
    return path;
}

bool section_instance(settings_t *settings, const section_t *section, unsigned index, instance_t *instance)
{
    *instance = (instance_t){.slot = section->first_slot + index, .on = true};
    (void)snprintf(instance->name, sizeof instance->name, index == 0 ? "%s" : "%s_%u", section->name,
                   index + 1);
    const bool is_present = settings_has_section(settings, instance->name);
    if (index != 0 && !is_present) {
        return false;
    }
    if (!section->always) {
        instance->on = settings_flag(settings, instance->name, "enabled", is_present);
    }
    return true;
}

void section_read(description_t *d, const section_t *section)
{
    instance_t instance;
    for (unsigned index = 0; index == 0 || index < section->most; index++) {
        if (!section_instance(d->settings, section, index, &instance)) {
            continue;
        }
        for (const pack_key_t *row = section->keys; row->name != NULL; row++) {
            const where_t at = {d->settings, instance.name, row->name};
            field_t field = row->field;
            field.offset += instance.slot * row->stride;
            read_key(d, &at, row, field);
            if (row->required && instance.on) {
                settings_require(d->settings, instance.name, row->name);
            }
            if (row->per_device) {
                ask_for_each_device(d, &at);
            }
        }
    }
}
