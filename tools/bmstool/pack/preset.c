#include "pack/preset.h"

#include <stdint.h>
#include <unistd.h>

#include "cli/memory.h"
#include "cli/text.h"

#define PACK_FORMAT 1

static const struct {
    const char *name;
    const char *text;
} PRESETS[] = {
#include "presets.inc"
    {NULL, NULL},
};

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
    if (settings_integer(settings, "pack", "format", 1, INT32_MAX, PACK_FORMAT) > PACK_FORMAT) {
        (void)settings_fail(settings, "pack", "format",
                            "this release reads format %d; the file needs a later one", PACK_FORMAT);
        settings_free(settings);
        return NULL;
    }
    return settings;
}
