/* Reads what decoding needs of a DBC file: BO_, SG_, VAL_, SIG_VALTYPE_ and SG_MUL_VAL_. */
#include "read/can/dbc.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/text.h"
#include "read/lines.h"

/* Editors keep the signals that belong to no message under an identifier with this bit. */
#define ORPHANS_FLAG 0x40000000U

#define NAME_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_"

typedef struct {
    dbc_t *dbc;
    size_t first_message; /* of this file */
    bool is_in_text;      /* a comment's quotes are open */
    const char *at;
    bool is_broken; /* the line does not go on as it must */
} parser_t;

static char peek(parser_t *parser)
{
    parser->at += strspn(parser->at, " \t");
    return *parser->at;
}

/* Takes one of the characters, and returns it. */
static char take_mark(parser_t *parser, const char *marks)
{
    if (peek(parser) == '\0' || strchr(marks, *parser->at) == NULL) {
        parser->is_broken = true;
        return '\0';
    }
    return *parser->at++;
}

static double take_number(parser_t *parser)
{
    char *end = NULL;
    const double value = strtod(parser->at, &end);
    const bool is_number = end != parser->at && isfinite(value);
    parser->is_broken |= !is_number;
    parser->at = end;
    return is_number ? value : 0;
}

static uint32_t take_whole(parser_t *parser, uint32_t most)
{
    char *end = NULL;
    parser->is_broken |= !isdigit((unsigned char)peek(parser));
    const unsigned long long value = strtoull(parser->at, &end, 10);
    parser->is_broken |= value > most;
    parser->at = end;
    return value <= most ? (uint32_t)value : 0;
}

static char *take_name(parser_t *parser)
{
    (void)peek(parser);
    const size_t length = strspn(parser->at, NAME_CHARACTERS);
    parser->is_broken |= length == 0;
    parser->at += length;
    return format_text("%.*s", (int)length, parser->at - length);
}

/* The text is to become a cell of a table, so tabs and quotes in it turn into blanks. */
static char *take_text(parser_t *parser)
{
    (void)take_mark(parser, "\"");
    char *text = allocate(strlen(parser->at) + 1, 1);
    for (size_t i = 0; *parser->at != '\0' && *parser->at != '"'; parser->at++) {
        parser->at += parser->at[0] == '\\' && parser->at[1] == '"' && strchr(parser->at + 2, '"') != NULL;
        text[i++] = (char)(strchr("\t\"", *parser->at) != NULL ? ' ' : *parser->at);
    }
    (void)take_mark(parser, "\"");
    char *trimmed = copy_text(text_trim(text));
    free(text);
    return trimmed;
}

static uint32_t take_key(parser_t *parser)
{
    const uint32_t id = take_whole(parser, UINT32_MAX);
    return dbc_key(id, id > LAST_STANDARD_ID);
}

static void add_range(dbc_signal_t *signal, uint64_t first, uint64_t last)
{
    signal->ranges = grow(signal->ranges, signal->range_count, sizeof *signal->ranges);
    signal->ranges[signal->range_count++] = (dbc_range_t){first, last};
}

static void read_message(parser_t *parser)
{
    dbc_t *dbc = parser->dbc;
    dbc_message_t message = {.key = take_key(parser), .first_signal = dbc->signal_count};
    message.name = take_name(parser);
    (void)take_mark(parser, ":");
    dbc->messages = grow(dbc->messages, dbc->message_count, sizeof *dbc->messages);
    dbc->messages[dbc->message_count++] = message;
}

/* SG_ Name m3 : 23|16@0- (0.1,0) [0|0] "A" Receiver */
static void read_signal(parser_t *parser)
{
    dbc_t *dbc = parser->dbc;
    if (dbc->message_count == parser->first_message) {
        parser->is_broken = true;
        return;
    }
    dbc_signal_t signal = {.name = take_name(parser), .multiplexer = NO_SIGNAL};
    if (peek(parser) == 'm') {
        parser->at++;
        const uint32_t code = take_whole(parser, UINT32_MAX);
        add_range(&signal, code, code);
    }
    signal.is_multiplexer = peek(parser) == 'M';
    parser->at += signal.is_multiplexer;
    (void)take_mark(parser, ":");
    signal.start_bit = take_whole(parser, UINT16_MAX);
    (void)take_mark(parser, "|");
    signal.bits = take_whole(parser, UINT16_MAX);
    (void)take_mark(parser, "@");
    signal.is_big_endian = take_mark(parser, "01") == '0';
    signal.is_signed = take_mark(parser, "+-") == '-';
    (void)take_mark(parser, "(");
    signal.factor = take_number(parser);
    (void)take_mark(parser, ",");
    signal.offset = take_number(parser);
    (void)take_mark(parser, ")");
    parser->at += strcspn(parser->at, "\""); /* The range is wrong too often to be obeyed. */
    signal.unit = take_text(parser);
    if (signal.bits == 0 || signal.bits > 64) { /* no number, such as a serial number's text */
        signal.bits = 1;
        signal.start_bit = 8 * FRAME_BYTES;
    }
    dbc->signals = grow(dbc->signals, dbc->signal_count, sizeof *dbc->signals);
    dbc->signals[dbc->signal_count++] = signal;
    dbc->messages[dbc->message_count - 1].signal_count++;
}

/* NULL if that message has no signal of the name that comes next. */
static dbc_signal_t *take_signal(parser_t *parser, uint32_t key)
{
    const dbc_t *dbc = parser->dbc;
    dbc_signal_t *found = NULL;
    char *name = take_name(parser);
    for (size_t m = parser->first_message; m < dbc->message_count; m++) {
        const dbc_message_t *message = &dbc->messages[m];
        for (size_t i = 0; message->key == key && i < message->signal_count; i++) {
            dbc_signal_t *signal = &dbc->signals[message->first_signal + i];
            found = strcmp(signal->name, name) == 0 ? signal : found;
        }
    }
    free(name);
    return found;
}

/* VAL_ 1537 Mode 0 "standby" 1 "precharge" ; */
static void read_names(parser_t *parser)
{
    dbc_signal_t *signal = take_signal(parser, take_key(parser));
    while (signal != NULL && !parser->is_broken && peek(parser) != ';' && peek(parser) != '\0') {
        const double code = take_number(parser);
        signal->names = grow(signal->names, signal->name_count, sizeof *signal->names);
        signal->names[signal->name_count++] = (dbc_name_t){code, take_text(parser)};
    }
}

/* SIG_VALTYPE_ 256 Current : 1; */
static void read_type(parser_t *parser)
{
    dbc_signal_t *signal = take_signal(parser, take_key(parser));
    parser->at += peek(parser) == ':';
    if (signal != NULL && take_whole(parser, 3) != 0) {
        signal->is_float = true;
        parser->is_broken |= signal->bits != 32 && signal->bits != 64;
    }
}

/* SG_MUL_VAL_ 256 Cell7 Page 2-2, 6-9; */
static void read_ranges(parser_t *parser)
{
    const uint32_t key = take_key(parser);
    dbc_signal_t *signal = take_signal(parser, key);
    const dbc_signal_t *multiplexer = take_signal(parser, key);
    if (signal == NULL || multiplexer == NULL) {
        return;
    }
    free(signal->ranges);
    signal->ranges = NULL;
    signal->range_count = 0;
    signal->multiplexer = (size_t)(multiplexer - parser->dbc->signals);
    do {
        const uint32_t first = take_whole(parser, UINT32_MAX);
        (void)take_mark(parser, "-");
        add_range(signal, first, take_whole(parser, UINT32_MAX));
    } while (!parser->is_broken && take_mark(parser, ",;") == ',');
}

/* A comment may go on over lines that look like anything. */
static void follow_quotes(parser_t *parser, const char *line)
{
    for (const char *at = line; *at != '\0'; at++) {
        if (*at == '\\' && at[1] == '"' && strcmp(at + 2, ";") != 0) {
            at++;
        } else if (*at == '"') {
            parser->is_in_text = !parser->is_in_text;
        }
    }
}

/* False if the line is broken. */
static bool read_line(parser_t *parser, const char *line)
{
    static const struct {
        const char *keyword;
        void (*read)(parser_t *);
    } entries[] = {{"BO_", read_message},
                   {"SG_", read_signal},
                   {"VAL_", read_names},
                   {"SIG_VALTYPE_", read_type},
                   {"SG_MUL_VAL_", read_ranges}};
    line += strspn(line, " \t");
    const size_t length = strcspn(line, " \t");
    parser->at = line + length;
    for (size_t i = 0; i < COUNT(entries) && !parser->is_in_text; i++) {
        /* The keywords stand alone in the list at the top, and VAL_ also serves variables. */
        const bool is_meant =
            peek(parser) != '\0' && (entries[i].read != read_names || isdigit((unsigned char)*parser->at));
        if (is_meant && strlen(entries[i].keyword) == length &&
            strncmp(line, entries[i].keyword, length) == 0) {
            entries[i].read(parser);
            return !parser->is_broken;
        }
    }
    if (parser->is_in_text || (strncmp(line, "CM_", length) == 0 && length > 0)) {
        follow_quotes(parser, line);
    }
    return true;
}

static int by_key(const void *a, const void *b)
{
    const uint32_t left = ((const dbc_message_t *)a)->key;
    const uint32_t right = ((const dbc_message_t *)b)->key;
    return (left > right) - (left < right);
}

/* Sorts the messages, and tells each signal its message and, unless SG_MUL_VAL_ has, its multiplexer. */
static void link_signals(dbc_t *dbc)
{
    qsort(dbc->messages, dbc->message_count, sizeof *dbc->messages, by_key);
    for (size_t m = 0; m < dbc->message_count; m++) {
        const size_t first = dbc->messages[m].first_signal;
        const size_t end = first + dbc->messages[m].signal_count;
        size_t multiplexer = first;
        while (multiplexer < end &&
               (!dbc->signals[multiplexer].is_multiplexer || dbc->signals[multiplexer].range_count > 0)) {
            multiplexer++;
        }
        for (size_t i = first; i < end; i++) {
            dbc->signals[i].message = m;
            if (dbc->signals[i].multiplexer == NO_SIGNAL && multiplexer < end) {
                dbc->signals[i].multiplexer = multiplexer;
            }
        }
    }
}

static bool check_unique(const dbc_t *dbc, const char *path)
{
    for (size_t m = 1; m < dbc->message_count; m++) {
        const dbc_message_t *message = &dbc->messages[m];
        if (message->key == message[-1].key && (message->key & ORPHANS_FLAG) == 0) {
            return fail(path, 0, "messages %s and %s both have the identifier 0x%X", message[-1].name,
                        message->name, message->key & LAST_EXTENDED_ID);
        }
    }
    return true;
}

static bool load_file(dbc_t *dbc, const char *path)
{
    parser_t parser = {.dbc = dbc, .first_message = dbc->message_count};
    lines_t lines;
    if (!lines_open(&lines, path, NULL)) {
        return false;
    }
    bool is_sound = true;
    while (is_sound && lines_next(&lines)) {
        is_sound =
            read_line(&parser, lines.text) ||
            fail(path, lines.number, "this is not the syntax of a DBC file: '%.100s'", text_trim(lines.text));
    }
    is_sound &= !lines.failed;
    lines_close(&lines);
    if (!is_sound || dbc->message_count == parser.first_message) {
        return is_sound && fail(path, 0, "no line starts with BO_, so this is no DBC file with messages");
    }
    link_signals(dbc);
    return check_unique(dbc, path);
}

bool dbc_load(dbc_t *dbc, const arguments_t *arguments)
{
    for (size_t i = 0; i < arguments->count; i++) {
        if (argument_is(&arguments->items[i], "--dbc") && !load_file(dbc, arguments->items[i].text)) {
            return false;
        }
    }
    return true;
}

void dbc_load_text(dbc_t *dbc, const char *text)
{
    parser_t parser = {.dbc = dbc};
    char *copy = copy_text(text);
    char *rest = NULL;
    for (char *line = strtok_r(copy, "\n", &rest); line != NULL; line = strtok_r(NULL, "\n", &rest)) {
        (void)read_line(&parser, line);
    }
    free(copy);
    link_signals(dbc);
}

void dbc_free(dbc_t *dbc)
{
    for (size_t i = 0; i < dbc->signal_count; i++) {
        dbc_signal_t *signal = &dbc->signals[i];
        for (size_t name = 0; name < signal->name_count; name++) {
            free(signal->names[name].name);
        }
        free(signal->name);
        free(signal->unit);
        free(signal->ranges);
        free(signal->names);
    }
    for (size_t i = 0; i < dbc->message_count; i++) {
        free(dbc->messages[i].name);
    }
    free(dbc->signals);
    free(dbc->messages);
    *dbc = (dbc_t){0};
}
