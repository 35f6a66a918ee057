/* The SPI exports of Saleae Logic: a row for each byte. Logic 1 numbers its packets, or in its list of
 * decoded protocols has both wires in one cell; Logic 2 has rows for "enable" and "disable". */
#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/number.h"
#include "decode/capture.h"
#include "read/cells.h"
#include "read/heading.h"

#define ABSENT ((size_t)-1)
#define LONE_QUOTE '\x01' /* stands for the byte 0x22 while a line is split */

typedef struct {
    cells_t cells;
    char delimiter;
    size_t time, packet, type, mosi, miso, decoded;
    const char *mosi_text, *miso_text; /* of the present row */
    bool is_ascii;                     /* a 5 is the character, not the number */
    double time_unit_s;
    char last_packet[24];
    bool is_selected;
} export_t;

static size_t find_column(const cells_t *cells, const char *word)
{
    for (size_t i = 0; i < cells->filled; i++) {
        if (strcasestr(cells->text[i], word) != NULL) {
            return i;
        }
    }
    return ABSENT;
}

/* "0x3D", "= (0x3D)", "0b 0011 1101", "'61'" or "61". Returns -1 for anything else. */
static int parse_byte(const char *text)
{
    const char *hex = strcasestr(text, "0x");
    int base = hex != NULL ? 16 : strncmp(text, "0b", 2) == 0 ? 2 : 10;
    char digits[16];
    size_t count = 0;
    for (const char *at = hex != NULL ? hex + 2
                          : base == 2 ? text + 2
                                      : text;
         *at != '\0' && count < 15; at++) {
        if (strchr(" ')", *at) == NULL) {
            digits[count++] = *at;
        }
    }
    digits[count] = '\0';
    char *end = NULL;
    long value = strtol(digits, &end, base);
    bool is_wide = base == 16 && count > 2;
    return count > 0 && *end == '\0' && value >= 0 && value <= 0xFF && !is_wide ? (int)value : -1;
}

/* A byte shown as a character, or -1. */
static int parse_character(const char *text)
{
    static const struct {
        const char *text;
        int byte;
    } spelled[] = {{"COMMA", ','}, {"' '", ' '}, {"\\t", '\t'}, {"\\n", '\n'}, {"\\r", '\r'}, {"\\0", 0}};
    for (size_t i = 0; i < COUNT(spelled); i++) {
        if (strcmp(text, spelled[i].text) == 0) {
            return spelled[i].byte;
        }
    }
    if (strncmp(text, "\\x", 2) == 0 && strlen(text) == 4 && isxdigit((unsigned char)text[2]) &&
        isxdigit((unsigned char)text[3])) {
        return (int)strtol(text + 2, NULL, 16);
    }
    return strlen(text) != 1 ? -1 : *text == LONE_QUOTE ? '"' : (unsigned char)*text;
}

static int parse_cell(const export_t *export, const char *text)
{
    int byte = export->is_ascii ? parse_character(text) : -1;
    return byte >= 0 ? byte : parse_byte(text);
}

/* Logic 1 quotes no cell, so a quote that fills one, or stands before its code, is a byte. */
static void hide_lone_quotes(char *line, char delimiter)
{
    for (char *at = strchr(line, '"'); at != NULL; at = strchr(at + 1, '"')) {
        bool starts = at > line && (at[-1] == delimiter || at[-1] == ' ');
        if (starts &&
            (at[1] == '\0' || at[1] == delimiter || at[1] == ';' || strncmp(at + 1, " (", 2) == 0)) {
            *at = LONE_QUOTE;
        }
    }
}

/* Logic 2 quotes a blank, which would be trimmed away. This spells it as Logic 1 does. */
static void spell_blanks(char *line)
{
    for (char *at = strstr(line, "\" \""); at != NULL; at = strstr(at, "\" \"")) {
        at[0] = at[2] = '\'';
    }
}

/* "MOSI: 0x03;  MISO: 0xFF". False for the row of another analyser. */
static bool split_wires(export_t *export, char *text)
{
    static const char MOSI[] = "MOSI: ";
    static const char MISO[] = "MISO: ";
    if (strncmp(text, MOSI, strlen(MOSI)) != 0) {
        return false;
    }
    char *miso = strstr(text, MISO);
    export->mosi_text = text + strlen(MOSI);
    export->miso_text = miso != NULL ? miso + strlen(MISO) : "";
    if (miso != NULL) {
        *miso = '\0';
        char *end = strrchr(text, ';');
        *(end != NULL ? end : miso) = '\0';
    }
    return true;
}

/* True if the row holds a byte. */
static bool split_row(export_t *export, char *line)
{
    if (export->type == ABSENT) {
        hide_lone_quotes(line, export->delimiter);
    } else {
        spell_blanks(line);
    }
    cells_split(&export->cells, line, export->delimiter);
    if (export->decoded != ABSENT) {
        return export->decoded < export->cells.count &&
               split_wires(export, export->cells.text[export->decoded]);
    }
    const char *type = cell_at(&export->cells, export->type);
    export->mosi_text = cell_at(&export->cells, export->mosi);
    export->miso_text = cell_at(&export->cells, export->miso);
    return export->cells.filled > 1 && (*type == '\0' || strcasecmp(type, "result") == 0);
}

/* In ASCII a byte that is no character is written '255' or \xFF, and an idle wire has many. Leaves `lines`
 * where it was. */
static bool find_ascii(export_t *export, lines_t *lines)
{
    size_t header_line = lines->number;
    size_t marked = 0;
    size_t numbers = 0;
    while (lines_next(lines)) {
        const char *text = split_row(export, lines->text) ? export->mosi_text : "";
        marked += *text == '\\' || (*text == '\'' && strchr(text, '(') == NULL);
        numbers += strlen(text) > 1 && isdigit((unsigned char)*text);
    }
    lines_rewind(lines);
    while (lines->number < header_line && lines_next(lines)) {
    }
    return marked > numbers;
}

/* A unit in the cell outranks the heading's. An empty cell or a time of day leaves `time_s` as it is. */
static bool read_time(const capture_t *capture, const export_t *export, size_t line, double *time_s)
{
    const char *text = cell_at(&export->cells, export->time);
    double value = 0;
    const char *rest = cell_scan(text, export->delimiter == ',' ? '.' : EITHER_MARK, &value);
    if (*text == '\0' || strchr(text, ':') != NULL) {
        return true;
    }
    const unit_t *unit = rest != NULL ? unit_of_kind(rest + strspn(rest, " "), KIND_TIME) : NULL;
    *time_s = value * (unit != NULL ? unit->scale : export->time_unit_s);
    return unit != NULL || (rest != NULL && *rest == '\0') ||
           fail(capture->path, line, "'%.40s' is not a time", text);
}

static bool read_byte(capture_t *capture, export_t *export, size_t line)
{
    const char *mosi_text = export->mosi_text;
    const char *miso_text = export->miso_text;
    const char *packet = cell_at(&export->cells, export->packet);
    int mosi = parse_cell(export, mosi_text);
    int miso = *miso_text != '\0' ? parse_cell(export, miso_text) : 0xFF;
    if (mosi < 0 || miso < 0) {
        return fail(capture->path, line,
                    "'%.40s' is not a byte; export MOSI and MISO with 8 bits a word, in hexadecimal",
                    mosi < 0 ? mosi_text : miso_text);
    }
    if (!export->is_selected || strncmp(packet, export->last_packet, sizeof export->last_packet - 1) != 0) {
        capture_start_transfer(capture, line, true);
        export->is_selected = true;
        snprintf(export->last_packet, sizeof export->last_packet, "%s", packet);
    }
    capture->lacks_miso &= *miso_text == '\0';
    double time_s = NAN;
    return read_time(capture, export, line, &time_s) &&
           capture_add_byte(capture, (uint8_t)mosi, (uint8_t)miso, time_s);
}

/* An export of the pins themselves has a row for each edge. */
static bool holds_levels(const capture_t *capture)
{
    for (size_t i = 0; i < capture->size; i++) {
        if (capture->mosi[i] > 1 || (capture->miso[i] > 1 && !capture->lacks_miso)) {
            return false;
        }
    }
    return capture->size > 0;
}

bool capture_read_saleae(capture_t *capture, lines_t *lines)
{
    export_t *export = allocate(1, sizeof *export);
    export->delimiter = lines->text[strcspn(lines->text, ",;\t")];
    cells_split(&export->cells, lines->text, export->delimiter);
    export->time = find_column(&export->cells, "time");
    heading_t heading;
    heading_parse(&heading, cell_at(&export->cells, export->time), NULL);
    const unit_t *unit = unit_of_kind(heading.unit, KIND_TIME);
    export->time_unit_s = unit != NULL ? unit->scale : 1;
    export->packet = find_column(&export->cells, "packet");
    export->type = find_column(&export->cells, "type");
    export->mosi = find_column(&export->cells, "mosi");
    export->miso = find_column(&export->cells, "miso");
    export->decoded = find_column(&export->cells, "decoded");
    export->is_ascii = find_ascii(export, lines);
    capture->lacks_miso = true;
    bool is_read = export->mosi != ABSENT || export->decoded != ABSENT ||
                   fail(capture->path, lines->number, "the export has no MOSI column");
    while (is_read && lines_next(lines)) {
        bool has_byte = split_row(export, lines->text);
        const char *type = cell_at(&export->cells, export->type);
        if (strcasecmp(type, "enable") == 0) {
            capture_start_transfer(capture, lines->number, true);
            export->is_selected = capture->has_chip_select = true;
        } else if (strcasecmp(type, "disable") == 0) {
            export->is_selected = false;
        } else if (has_byte) {
            is_read = read_byte(capture, export, lines->number);
        }
    }
    capture->has_chip_select |= capture->transfer_count > 1;
    bool is_decoded = export->packet != ABSENT || export->type != ABSENT || !holds_levels(capture);
    free(export);
    return is_read &&
           (is_decoded ||
            fail(capture->path, 0,
                 "the export holds the pins' levels, not bytes; add the SPI analyser and export its table"));
}
