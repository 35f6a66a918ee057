/* Pack and model files: INI, in any encoding, with names in any case and decimal points or commas.
 *
 * Ask for every key that you know, then call settings_finish(). A getter returns its fallback if the key is
 * absent or bad; the first fault is printed and remembered, so there is nothing to check in between. */
#ifndef BMSTOOL_SETTINGS_H
#define BMSTOOL_SETTINGS_H

#include <stdbool.h>
#include <stddef.h>

#include "cli/message.h"

typedef struct settings settings_t;

/* NULL after a message. `name` stands for the file in messages. */
settings_t *settings_load(const char *path);
settings_t *settings_parse(const char *name, const char *text);
void settings_free(settings_t *settings);

/* Applies "section.key=value" from --set. Any other form is a usage error. */
void settings_override(settings_t *settings, const char *assignment);

/* Gives a key a value, as --set does. */
void settings_set(settings_t *settings, const char *section, const char *key, const char *value);

/* Makes a key absent. */
void settings_unset(settings_t *settings, const char *section, const char *key);

/* Takes over the keys of `base` that `settings` lacks. Messages about them name their own file. */
void settings_inherit(settings_t *settings, const settings_t *base);

/* The same values, with nothing asked for yet and no fault. */
settings_t *settings_copy(const settings_t *settings);

typedef struct {
    const char *file;
    size_t line; /* 0 if the key is absent, or comes from --set */
} settings_place_t;

settings_place_t settings_place(const settings_t *settings, const char *section, const char *key);

/* The path `name`, counted from the folder of the file that holds the key. The caller frees it. */
char *settings_beside(const settings_t *settings, const char *section, const char *key, const char *name);

bool settings_has(settings_t *settings, const char *section, const char *key);
bool settings_has_section(const settings_t *settings, const char *section);

/* The line of `[section]` in the file itself, even if no key follows it; 0 if there is none. */
size_t settings_heading_line(const settings_t *settings, const char *section);

/* The sections that hold a key, in the order of the file; NULL past the last. */
const char *settings_section(const settings_t *settings, size_t index);

/* Accepts all keys of a section that means nothing to the caller. */
void settings_skip_section(settings_t *settings, const char *section);

/* Makes the key's absence a fault. It is reported by settings_finish(), unless a misspelt key explains it. */
void settings_require(settings_t *settings, const char *section, const char *key);

const char *settings_text(settings_t *settings, const char *section, const char *key, const char *fallback);
double settings_number(settings_t *settings, const char *section, const char *key, double min, double max,
                       double fallback);

/* Also takes 0x and 0b forms. */
long long settings_integer(settings_t *settings, const char *section, const char *key, long long min,
                           long long max, long long fallback);

/* yes, true, on or 1; no, false, off or 0. */
bool settings_flag(settings_t *settings, const char *section, const char *key, bool fallback);

/* The index of the value in `choices`, which ends with NULL. */
int settings_choice(settings_t *settings, const char *section, const char *key, const char *const *choices,
                    int fallback);

/* Numbers separated by spaces, commas or semicolons, on any number of lines. Returns how many; 0 if absent or
 * bad. `*values` lasts as long as `settings`. */
size_t settings_list(settings_t *settings, const char *section, const char *key, const double **values);

/* Records a fault that the caller found, as "FILE:LINE: section.key: cause", and returns false.
 * It also works after settings_finish(). */
bool settings_fail(settings_t *settings, const char *section, const char *key, const char *format, ...)
    PRINTF_LIKE(4);

/* Whether there has been a fault so far. */
bool settings_failed(const settings_t *settings);

/* False if there was a fault, a key that nobody asked for, or a required key missing. */
bool settings_finish(settings_t *settings);

#endif
