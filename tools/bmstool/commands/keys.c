/* bmstool keys: prints the reference of a pack file's keys, which is docs/reference/pack-keys.md. */
#include <stdio.h>
#include <string.h>

#include "cli/command.h"
#include "cli/json.h"
#include "cli/text.h"
#include "pack/description.h"

#define PREFACE                                                                                             \
    "# The keys of a pack file\n\n"                                                                         \
    "This page is the output of `bmstool keys`. It lists the keys of a controller; [Pack "                  \
    "files](pack-files.md) says\n"                                                                          \
    "how to write them. A key's unit ends its name. A key in **bold** is required in its section. Without " \
    "a default,\n"                                                                                          \
    "a key that is left out is off or 0. The last column is the field of the C configuration that the key " \
    "sets, where\n"                                                                                         \
    "`rig` is the simulated board.\n"

typedef struct {
    char text[768];
} words_t;

static words_t values_of(const pack_key_t *row)
{
    static const char *const PLAIN[] = {[FORM_FLAG] = "yes or no",
                                        [FORM_PIN] = "a pin",
                                        [FORM_SIGNAL] = "a signal",
                                        [FORM_LIST] = "a list",
                                        [FORM_TEXT] = "text"};
    const form_kind_t kind = row->form->kind;
    words_t words = {""};

    if (kind == FORM_CHOICE || kind == FORM_CHOICES) {
        const char *before = kind == FORM_CHOICES ? "any of " : "";
        for (const choice_t *choice = row->form->choices;
             choice != row->form->choices + row->form->choice_count; choice++) {
            if (choice->word != NULL) {
                text_append(words.text, sizeof words.text, "%s%s", before, choice->word);
                before = ", ";
            }
        }
    } else if (kind == FORM_HEX) {
        text_append(words.text, sizeof words.text, "0x%lX to 0x%lX", (unsigned long)row->min,
                    (unsigned long)row->max);
    } else if (row->min != row->max) {
        text_append(words.text, sizeof words.text, "%s%.10g to %.10g",
                    kind == FORM_MASK || kind == FORM_WHOLES ? "a list of " : "", row->min, row->max);
    } else {
        text_append(words.text, sizeof words.text, "%s", PLAIN[kind]);
    }
    return words;
}

static words_t default_of(const pack_key_t *row)
{
    words_t words = {""};
    if (row->usual != NULL) {
        text_append(words.text, sizeof words.text, "%s", row->usual);
    } else if (row->fallback != 0) {
        text_append(words.text, sizeof words.text, row->form->kind == FORM_FLAG ? "yes" : "%g",
                    row->fallback);
    }
    return words;
}

static void print_row(const pack_key_t *row)
{
    const char *bold = row->required ? "**" : "";
    const key_path_t path = key_path(row);
    const char *quote = *path.text != '\0' ? "`" : "";
    printf("| %s`%s`%s | %s | %s | %s", bold, row->name, bold, values_of(row).text, default_of(row).text,
           row->help);
    if (row->per_device) {
        printf(" `%s_3` holds for device 3 alone.", row->name);
    }
    printf(" | %s%s%s |\n", quote, path.text, quote);
}

static void add_row(cJSON *keys, const section_t *section, const pack_key_t *row)
{
    cJSON *key = json_append_object(keys);
    cJSON_AddStringToObject(key, "section", section->name);
    cJSON_AddStringToObject(key, "key", row->name);
    cJSON_AddBoolToObject(key, "required", row->required);
    cJSON_AddStringToObject(key, "values", values_of(row).text);
    cJSON_AddStringToObject(key, "default", default_of(row).text);
    cJSON_AddStringToObject(key, "meaning", row->help);
    cJSON_AddStringToObject(key, "field", key_path(row).text);
}

/* Into `keys`, or as text if that is NULL. */
static void put_rows(const char *name, cJSON *keys)
{
    for (const section_t *const *section = SECTIONS; *section != NULL; section++) {
        for (const pack_key_t *row = (*section)->keys;
             row->name != NULL && strcmp((*section)->name, name) == 0; row++) {
            if (keys != NULL) {
                add_row(keys, *section, row);
            } else {
                print_row(row);
            }
        }
    }
}

/* `above` is the section that was printed before it, or NULL. */
static void print_section(const section_t *section, const section_t *above)
{
    printf("\n## %s\n\n%s", section->name, section->help);
    if (section->most != 0) {
        printf(" Further ones are `[%s_2]` to `[%s_%u]`.", section->name, section->name, section->most);
    }
    if (above != NULL && above->keys == section->keys) {
        puts(" It has the keys of the section above.");
        return;
    }
    puts("\n\n| Key | Values | Default | Meaning | In C |\n| --- | --- | --- | --- | --- |");
    put_rows(section->name, NULL);
}

static void check_section(const char *name)
{
    suggestion_t suggestion = {.typed = name};
    for (const section_t *const *section = SECTIONS; *section != NULL; section++) {
        if (text_same_name((*section)->name, name)) {
            return;
        }
        suggestion_offer(&suggestion, (*section)->name);
    }
    usage_error("there is no section '%s'%s", name, suggestion_text(&suggestion));
}

static bool run(const arguments_t *arguments)
{
    const char *only = operand(arguments, 0);
    const section_t *above = NULL;
    if (only != NULL) {
        check_section(only);
    } else if (!arguments->json) {
        (void)fputs(PREFACE, stdout);
    }
    cJSON *result = arguments->json ? cJSON_CreateObject() : NULL;
    cJSON *keys = result != NULL ? cJSON_AddArrayToObject(result, "keys") : NULL;
    for (const section_t *const *section = SECTIONS; *section != NULL; section++) {
        if ((*section)->help == NULL || (only != NULL && !text_same_name((*section)->name, only))) {
            continue;
        }
        if (keys != NULL) {
            put_rows((*section)->name, keys);
        } else {
            print_section(*section, above);
        }
        above = *section;
    }
    if (result != NULL) {
        json_print(result);
    }
    return true;
}

const command_t command_keys = {
    .name = "keys",
    .summary = "List the keys of a pack file",
    .usage = "[SECTION]",
    .description = "Prints each key's range, default, meaning and C field, as Markdown.",
    .notes = "JSON: keys, with one entry for each.",
    .example = "bmstool keys monitor",
    .options = (const option_t[]){{0}},
    .max_operands = 1,
    .run = run,
};
