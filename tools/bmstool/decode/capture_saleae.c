/* The SPI exports of Saleae Logic: a row for each byte. Logic 1 numbers its packets; Logic 2 has rows for
 * "enable" and "disable". */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/number.h"
#include "decode/capture.h"
#include "read/cells.h"
#include "read/units.h"

#define ABSENT ((size_t)-1)

typedef struct {
    cells_t cells;
    char delimiter;
    size_t time, packet, type, mosi, miso;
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

static bool read_byte(capture_t *capture, export_t *export, size_t line)
{
    const char *mosi_text = cell_at(&export->cells, export->mosi);
    const char *miso_text = cell_at(&export->cells, export->miso);
    const char *packet = cell_at(&export->cells, export->packet);
    int mosi = parse_byte(mosi_text);
    int miso = *miso_text != '\0' ? parse_byte(miso_text) : 0xFF;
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
    bool has_time = number_parse(cell_at(&export->cells, export->time), &time_s);
    return capture_add_byte(capture, (uint8_t)mosi, (uint8_t)miso,
                            has_time ? time_s * export->time_unit_s : NAN);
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
    capture->lacks_miso = true;
    bool is_read =
        export->mosi != ABSENT || fail(capture->path, lines->number, "the export has no MOSI column");
    while (is_read && lines_next(lines)) {
        cells_split(&export->cells, lines->text, export->delimiter);
        const char *type = cell_at(&export->cells, export->type);
        if (strcasecmp(type, "enable") == 0) {
            capture_start_transfer(capture, lines->number, true);
            export->is_selected = capture->has_chip_select = true;
        } else if (strcasecmp(type, "disable") == 0) {
            export->is_selected = false;
        } else if (export->cells.filled > 1 && (*type == '\0' || strcasecmp(type, "result") == 0)) {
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
