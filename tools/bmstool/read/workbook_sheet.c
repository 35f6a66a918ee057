#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "cli/message.h"
#include "cli/number.h"
#include "read/cells.h"
#include "read/workbook_private.h"

enum { MAX_ROWS = 1 << 20, DAY_MS = 86400000 };

typedef struct {
    FILE *out;
    size_t line, column; /* where the output stands, from 0 */
    size_t cell_column;  /* of the present cell, from 1 */
    bool is_shared, is_time, is_boolean;
} writer_t;

static void start_row(part_t *part, writer_t *writer, const char *reference)
{
    size_t number = strtoul(reference, NULL, 10);
    if (number > MAX_ROWS) {
        part->fault = "a row lies beyond the last that a sheet can have";
        return;
    }
    for (; writer->line + 1 < number; writer->line++) {
        fputc('\n', writer->out);
        part->workbook->unpacked++;
    }
    writer->column = writer->cell_column = 0;
}

static void start_cell(part_t *part, writer_t *writer, const char **attributes)
{
    size_t column = 0;
    for (const char *at = xml_attribute(attributes, "r"); *at >= 'A' && *at <= 'Z' && column <= MAX_COLUMNS;
         at++) {
        column = column * 26 + (size_t)(*at - 'A' + 1);
    }
    if (column != 0 && column <= writer->cell_column) {
        part->fault = "its cells are out of order";
    }
    const char *type = xml_attribute(attributes, "t");
    size_t style = strtoul(xml_attribute(attributes, "s"), NULL, 10);
    writer->cell_column = column != 0 ? column : writer->cell_column + 1;
    writer->is_shared = strcmp(type, "s") == 0;
    writer->is_boolean = strcmp(type, "b") == 0;
    writer->is_time = (*type == '\0' || *type == 'n') && style < part->workbook->style_count &&
                      part->workbook->style_is_time[style];
    part->length = 0;
}

static void on_start(part_t *part, const char *name, const char **attributes)
{
    if (strcmp(name, "c") == 0) {
        start_cell(part, part->context, attributes);
    } else if (strcmp(name, "row") == 0) {
        start_row(part, part->context, xml_attribute(attributes, "r"));
    }
}

/* A spreadsheet keeps both dates and durations as days; no test lasts ten years. */
static void format_days(char *out, double days, bool counts_from_1904)
{
    long long ms = llround(days * DAY_MS);
    if (days < 3653) {
        snprintf(out, CELL_BYTES, "%lld:%02lld:%02lld.%03lld", ms / 3600000, ms / 60000 % 60, ms / 1000 % 60,
                 ms % 1000);
        return;
    }
    time_t since_1970 = (time_t)(ms / 1000) - (time_t)(counts_from_1904 ? 24107 : 25569) * (DAY_MS / 1000);
    struct tm date;
    size_t length = strftime(out, CELL_BYTES, "%Y-%m-%d %H:%M:%S", gmtime_r(&since_1970, &date));
    snprintf(out + length, CELL_BYTES - length, ".%03lld", ms % 1000);
}

static void write_cell(part_t *part, writer_t *writer)
{
    workbook_t *book = part->workbook;
    const char *text = part->text;
    double days = 0;
    if (writer->is_shared) {
        size_t index = strtoul(text, NULL, 10);
        text = index < book->string_count ? book->strings + book->string_starts[index] : "";
    } else if (writer->is_boolean) {
        text = *text == '0' ? "FALSE" : "TRUE";
    } else if (writer->is_time && number_parse(text, &days) && days >= 0 && days < 1e6) {
        format_days(part->text, days, book->counts_from_1904);
    }
    if (writer->cell_column > MAX_COLUMNS) {
        part->fault = "it has more columns than the limit of 4096";
        return;
    }
    for (; writer->column + 1 < writer->cell_column; writer->column++) {
        fputc('\t', writer->out);
        book->unpacked++;
    }
    fputs(text, writer->out);
    book->unpacked += writer->is_shared ? strlen(text) : 0;
}

static void on_end(part_t *part, const char *name)
{
    writer_t *writer = part->context;
    if (strcmp(name, "c") == 0 && part->length > 0) {
        write_cell(part, writer);
    } else if (strcmp(name, "row") == 0) {
        fputc('\n', writer->out);
        writer->line++;
        progress_show("Unpacking the workbook",
                      (double)part->workbook->unpacked / (double)part->workbook->declared);
    }
}

bool workbook_write_sheet(workbook_t *workbook, size_t index, FILE *out)
{
    const sheet_t *sheet = &workbook->sheets[index];
    writer_t writer = {.out = out};
    part_t part = {.workbook = workbook, .start = on_start, .end = on_end, .context = &writer};
    if (sheet->part == NULL) {
        return fail(workbook->path, 0, "the workbook is damaged: sheet '%s' is missing", sheet->name);
    }
    return workbook_read_part(&part, sheet->part) &&
           (fflush(out) == 0 ||
            fail(workbook->path, 0, "cannot write a temporary file: %s", strerror(errno)));
}
