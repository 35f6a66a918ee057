#include "read/settings.h"

#include <ini.h>
#include <stdlib.h>
#include <string.h>

#include "cli/command.h"
#include "cli/memory.h"
#include "cli/text.h"
#include "read/encoding.h"
#include "read/lines.h"
#include "read/settings_private.h"

/* What inih's two callbacks share. */
typedef struct {
    settings_t *settings;
    lines_t lines;
    bool continues; /* the present line goes on with the value above it */
} parser_t;

setting_t *settings_find(const settings_t *settings, const char *section, const char *key)
{
    for (size_t i = 0; i < settings->count; i++) {
        setting_t *entry = &settings->entries[i];
        if (text_same_name(entry->key, key) && text_same_name(entry->section, section)) {
            return entry;
        }
    }
    return NULL;
}

setting_t *settings_add(settings_t *settings, const char *section, const char *key)
{
    settings->entries = grow(settings->entries, settings->count, sizeof *settings->entries);
    setting_t *entry = &settings->entries[settings->count++];
    *entry = (setting_t){.section = copy_text(section), .key = copy_text(key)};
    return entry;
}

/* Cuts a comment after a value, and the quotes around it. */
static char *bare_value(char *value)
{
    value = text_trim(value);
    char *closing = *value == '"' || *value == '\'' ? strchr(value + 1, *value) : NULL;
    if (closing != NULL && strchr("#;", closing[1 + strspn(closing + 1, " \t")]) != NULL) {
        *closing = '\0';
        return value + 1;
    }
    for (char *at = value; *at != '\0'; at++) {
        /* "1 ; 2 ; 3" is a list, and so is "0,1 ; 0,2". */
        bool is_in_list = *at == ';' && at > value && (at[strspn(at, "+-0123456789.,; \t")] == '\0') &&
                          (strchr(at + 1, ';') != NULL || strchr(at, ',') != NULL);
        if ((*at == '#' || *at == ';') && !is_in_list && (at == value || at[-1] == ' ' || at[-1] == '\t')) {
            *at = '\0';
            break;
        }
    }
    return text_trim(value);
}

static bool continue_value(parser_t *parser, char *text)
{
    setting_t *entry = &parser->settings->entries[parser->settings->count - 1];
    if (strlen(entry->value) > MAX_LINE_BYTES) {
        return fail(parser->lines.path, entry->line, "the value is longer than the limit of %d bytes",
                    MAX_LINE_BYTES);
    }
    char *joined = format_text("%s%s%s", entry->value, *entry->value != '\0' ? " " : "", bare_value(text));
    free(entry->value);
    entry->value = joined;
    return true;
}

/* inih tells of a section only through its keys. */
static void note_heading(settings_t *settings, const char *text, size_t line)
{
    if (settings->heading_count < MAX_SETTINGS) {
        char *name = format_text("%.*s", (int)strcspn(text + 1, "]"), text + 1);
        settings->headings = grow(settings->headings, settings->heading_count, sizeof *settings->headings);
        settings->headings[settings->heading_count++] = (heading_t){copy_text(text_trim(name)), line};
        free(name);
    }
}

/* Gives inih the next line up to its '='. The value stays here, since inih cuts lines at 200 bytes. */
static char *read_line(char *out, int size, void *context)
{
    parser_t *parser = context;
    settings_t *settings = parser->settings;
    if (settings->failed || !lines_next(&parser->lines)) {
        return NULL;
    }
    char *line = text_trim(parser->lines.text);
    size_t length = strcspn(line, "=:#;");
    bool has_key = line[length] == '=' || line[length] == ':';
    if (*line == '\0' || length == 0 || strncmp(line, "```", 3) == 0) {
        length = has_key ? strlen(line) : 0;
    } else if (*line == '[') {
        note_heading(settings, line, parser->lines.number);
        parser->continues = false;
        length = strlen(line);
    } else if (has_key) {
        length++;
    } else if (parser->continues && (line != parser->lines.text || strchr("+-.0123456789", *line) != NULL)) {
        settings->failed = !continue_value(parser, line);
        length = 0;
    }
    snprintf(out, (size_t)size, "%.*s", (int)(length < 150 ? length : 150), line);
    memmove(parser->lines.text, line + length, strlen(line + length) + 1);
    return out;
}

static int take_key(void *context, const char *raw_section, const char *raw_key, const char *unused)
{
    (void)unused;
    parser_t *parser = context;
    settings_t *settings = parser->settings;
    char names[2][160];
    snprintf(names[0], sizeof names[0], "%s", raw_section);
    snprintf(names[1], sizeof names[1], "%s", raw_key);
    const char *section = text_trim(names[0]);
    const char *key = text_trim(names[1]);
    const setting_t *earlier = settings_find(settings, section, key);
    if (earlier != NULL) {
        settings->failed = !fail(settings->name, parser->lines.number,
                                 "%s.%s is given twice, first on line %zu", section, key, earlier->line);
    } else if (settings->count == MAX_SETTINGS) {
        settings->failed = !fail(settings->name, parser->lines.number, "more than %d keys", MAX_SETTINGS);
    } else {
        setting_t *entry = settings_add(settings, section, key);
        entry->line = parser->lines.number;
        entry->value = copy_text(bare_value(parser->lines.text));
        parser->continues = true;
    }
    return 1;
}

static settings_t *parse(parser_t *parser)
{
    settings_t *settings = allocate(1, sizeof *settings);
    settings->name = copy_text(parser->lines.path);
    parser->settings = settings;
    int bad_line = ini_parse_stream(read_line, parser, take_key, parser);
    bool is_read = !settings->failed && !parser->lines.failed;
    lines_close(&parser->lines);
    if (is_read && bad_line != 0) {
        is_read = fail(settings->name, (size_t)bad_line, "expected [section] or key = value");
    } else if (is_read && settings->count == 0) {
        is_read = fail(settings->name, 0, "the file is empty: it holds no key = value");
    }
    if (!is_read) {
        settings_free(settings);
        return NULL;
    }
    return settings;
}

settings_t *settings_load(const char *path)
{
    parser_t parser = {0};
    return lines_open(&parser.lines, path, NULL) ? parse(&parser) : NULL;
}

settings_t *settings_parse(const char *name, const char *text)
{
    parser_t parser = {0};
    FILE *file = scratch_open();
    if (file == NULL) {
        return NULL;
    }
    fputs(text, file);
    lines_start(&parser.lines, file, name);
    return parse(&parser);
}

void settings_free(settings_t *settings)
{
    if (settings == NULL) {
        return;
    }
    for (size_t i = 0; i < settings->count; i++) {
        free(settings->entries[i].section);
        free(settings->entries[i].key);
        free(settings->entries[i].value);
        free(settings->entries[i].file);
        free(settings->entries[i].list);
    }
    for (size_t i = 0; i < settings->heading_count; i++) {
        free(settings->headings[i].section);
    }
    free(settings->headings);
    free(settings->entries);
    free(settings->name);
    free(settings);
}

static setting_t *put(settings_t *settings, const char *section, const char *key, const char *value)
{
    setting_t *entry = settings_find(settings, section, key);
    if (entry == NULL) {
        entry = settings_add(settings, section, key);
    }
    free(entry->value);
    free(entry->file);
    entry->value = copy_text(value);
    entry->file = NULL;
    entry->line = 0;
    return entry;
}

void settings_set(settings_t *settings, const char *section, const char *key, const char *value)
{
    put(settings, section, key, value);
}

void settings_unset(settings_t *settings, const char *section, const char *key)
{
    setting_t *entry = settings_find(settings, section, key);
    if (entry != NULL) {
        free(entry->value);
        entry->value = NULL;
    }
}

void settings_inherit(settings_t *settings, const settings_t *base)
{
    for (const setting_t *from = base->entries; from != base->entries + base->count; from++) {
        const setting_t *own = settings_find(settings, from->section, from->key);
        if (from->value != NULL && (own == NULL || own->value == NULL)) {
            setting_t *entry = put(settings, from->section, from->key, from->value);
            entry->file = copy_text(from->file != NULL ? from->file : base->name);
            entry->line = from->line;
        }
    }
}

settings_t *settings_copy(const settings_t *settings)
{
    settings_t *copy = allocate(1, sizeof *copy);
    copy->name = copy_text(settings->name);
    settings_inherit(copy, settings);
    return copy;
}

settings_place_t settings_place(const settings_t *settings, const char *section, const char *key)
{
    const setting_t *entry = settings_find(settings, section, key);
    return (settings_place_t){.file = entry != NULL && entry->file != NULL ? entry->file : settings->name,
                              .line = entry != NULL ? entry->line : 0};
}

char *settings_beside(const settings_t *settings, const char *section, const char *key, const char *name)
{
    const char *file = settings_place(settings, section, key).file;
    const char *slash = *name != '/' ? strrchr(file, '/') : NULL;
    return format_text("%.*s%s", slash != NULL ? (int)(slash + 1 - file) : 0, file, name);
}

bool settings_failed(const settings_t *settings)
{
    return settings->failed;
}

void settings_override(settings_t *settings, const char *assignment)
{
    const char *equals = strchr(assignment, '=');
    const char *dot = equals != NULL ? memrchr(assignment, '.', (size_t)(equals - assignment)) : NULL;
    if (dot == NULL) {
        usage_error("--set needs SECTION.KEY=VALUE, not '%s'", assignment);
    }
    char *copy = copy_text(assignment);
    copy[dot - assignment] = copy[equals - assignment] = '\0';
    settings_set(settings, text_trim(copy), text_trim(copy + (dot - assignment) + 1),
                 text_trim(copy + (equals - assignment) + 1));
    free(copy);
}

bool settings_has_section(const settings_t *settings, const char *section)
{
    for (size_t i = 0; i < settings->count; i++) {
        if (settings->entries[i].value != NULL && text_same_name(settings->entries[i].section, section)) {
            return true;
        }
    }
    return false;
}

size_t settings_heading_line(const settings_t *settings, const char *section)
{
    for (size_t i = 0; i < settings->heading_count; i++) {
        if (text_same_name(settings->headings[i].section, section)) {
            return settings->headings[i].line;
        }
    }
    return 0;
}

void settings_skip_section(settings_t *settings, const char *section)
{
    for (size_t i = 0; i < settings->count; i++) {
        settings->entries[i].is_known |= text_same_name(settings->entries[i].section, section);
    }
}

const char *settings_section(const settings_t *settings, size_t index)
{
    for (size_t i = 0; i < settings->count; i++) {
        const setting_t *entry = &settings->entries[i];
        bool is_first = entry->value != NULL;
        for (size_t j = i; is_first && j-- > 0;) {
            is_first = settings->entries[j].value == NULL ||
                       !text_same_name(settings->entries[j].section, entry->section);
        }
        if (is_first && index-- == 0) {
            return entry->section;
        }
    }
    return NULL;
}
