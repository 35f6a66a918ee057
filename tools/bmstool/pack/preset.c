#include "pack/preset.h"

#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli/memory.h"
#include "cli/text.h"
#include "model/generic.h"

#define PACK_FORMAT 1
#define MOST_BASES 8
#define MOST_REPLACED 10

static const struct {
    const char *name;
    const char *text;
} PRESETS[] = {
#include "presets.inc"
    {NULL, NULL},
};

const char *preset_name(size_t index)
{
    return index < COUNT(PRESETS) ? PRESETS[index].name : NULL;
}

const char *preset_text(const char *name)
{
    for (size_t i = 0; PRESETS[i].name != NULL; i++) {
        if (text_same_name(name, PRESETS[i].name)) {
            return PRESETS[i].text;
        }
    }
    return NULL;
}

static settings_t *load(const char *name)
{
    char names[256] = "";
    if (preset_text(name) != NULL) {
        return settings_parse(name, preset_text(name));
    }
    if (access(name, F_OK) == 0) {
        return settings_load(name);
    }
    for (size_t i = 0; PRESETS[i].name != NULL; i++) {
        text_append(names, sizeof names, "%s%s", i == 0 ? "" : ", ", PRESETS[i].name);
    }
    print_error_at(name, 0, "no such file or preset; the presets are %s", names);
    return NULL;
}

static bool check_format(settings_t *settings)
{
    return (settings_integer(settings, "pack", "format", 1, INT32_MAX, PACK_FORMAT) <= PACK_FORMAT ||
            settings_fail(settings, "pack", "format",
                          "this release reads format %d; the file needs a later one", PACK_FORMAT)) &&
           !settings_failed(settings);
}

/* A file beside the one that names it comes before a preset. NULL after a message. */
static settings_t *load_base(settings_t *settings)
{
    const char *name = settings_text(settings, "pack", "base", "");
    char *path = settings_beside(settings, "pack", "base", name);
    settings_t *base = NULL;
    if (*name != '\0' && access(path, F_OK) == 0) {
        base = settings_load(path);
    } else if (preset_text(name) != NULL) {
        base = settings_parse(name, preset_text(name));
    } else {
        (void)settings_fail(settings, "pack", "base", "there is no file or preset '%s'", path);
    }
    free(path);
    return base;
}

/* Some things can be described in two ways that exclude each other. A file cannot delete a key of its base,
 * so each key here replaces those of the other way, in its own section. */
static const struct {
    const char *key;
    const char *replaced[MOST_REPLACED + 1];
    const char *const *unless; /* values with which it does not; or NULL */
} ALTERNATIVES[] = {
    {"model", {"capacity_Ah", "resistance_ohm", "soc_percent", "ocv_V"}, generic_chemistries},
    {"temperatures_C", {"r25_ohm", "beta_K"}, NULL},
    {"beta_K", {"temperatures_C", "resistances_ohm"}, NULL},
    {"gain_A", {"range_A"}, NULL},
    {"gain_V", {"range_V"}, NULL},
    {"range_A", {"gain_A", "offset_A"}, NULL},
    {"range_V", {"gain_V", "offset_V"}, NULL},
    {"signal", {"sensor", "input"}, NULL},
    {"sensor",
     {"signal", "factor", "offset", "multiplexer", "multiplexer_equals", "healthy", "healthy_equals",
      "unavailable", "unavailable_equals", "counter"},
     NULL},
};

static void drop_replaced(settings_t *base, const settings_t *heir)
{
    settings_t *stated = settings_copy(heir); /* Asking `heir` would make its unknown keys known. */
    const char *section;
    for (size_t s = 0; (section = settings_section(heir, s)) != NULL; s++) {
        for (size_t i = 0; i < COUNT(ALTERNATIVES); i++) {
            const char *value = settings_text(stated, section, ALTERNATIVES[i].key, NULL);
            const char *const *unless = ALTERNATIVES[i].unless;
            if (value == NULL || (unless != NULL && text_choice(value, unless) >= 0)) {
                continue;
            }
            for (const char *const *key = ALTERNATIVES[i].replaced; *key != NULL; key++) {
                settings_unset(base, section, *key);
            }
        }
    }
    settings_free(stated);
}

/* Follows `pack.base` from file to file. */
static bool inherit(settings_t *settings)
{
    settings_t *heir = settings;
    bool is_read = check_format(settings);
    for (int depth = 0; is_read && settings_has(heir, "pack", "base"); depth++) {
        settings_t *base = depth < MOST_BASES ? load_base(heir) : NULL;
        if (depth == MOST_BASES) {
            (void)settings_fail(settings, "pack", "base", "leads through over %d files, or in a circle",
                                MOST_BASES);
        }
        is_read = base != NULL && check_format(base);
        if (is_read) {
            drop_replaced(base, settings);
            settings_inherit(settings, base);
        }
        settings_free(heir != settings ? heir : NULL);
        heir = base;
    }
    settings_free(heir != settings ? heir : NULL);
    return is_read;
}

settings_t *pack_open(const arguments_t *arguments)
{
    settings_t *settings = load(option_text(arguments, "--pack"));
    if (settings == NULL) {
        return NULL;
    }
    for (size_t i = 0; i < arguments->count; i++) {
        if (argument_is(&arguments->items[i], "--set")) {
            settings_override(settings, arguments->items[i].text);
        }
    }
    if (!inherit(settings)) {
        settings_free(settings);
        return NULL;
    }
    return settings;
}
