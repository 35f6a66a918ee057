/* Turns text that is no table as it stands into one, in a temporary file. Each line keeps its number, and a
 * header that the file lacks goes on line 0. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/pattern.h"
#include "read/encoding.h"
#include "read/grid_private.h"

/* The one cell of a line that is quoted whole and holds delimiters; or NULL. Changes `line`. */
static const char *unwrapped(cells_t *cells, char *line)
{
    const char *last = strrchr(line, '"');
    if (*line != '"' || last[1 + strspn(last + 1, ",;\t ")] != '\0') {
        return NULL;
    }
    for (const char *at = line + 1; at < last; at++) {
        if (*at == '"' && *++at != '"') {
            return NULL;
        }
    }
    line[last - line + 1] = '\0';
    cells_split(cells, line, ',');
    return strpbrk(cell_at(cells, 0), ",;\t") != NULL ? cells->text[0] : NULL;
}

static bool are_quoted_whole(sample_t *sample)
{
    size_t wrapped = 0;
    for (size_t i = sample->count / 2; i < sample->count; i++) {
        memcpy(sample->scratch, sample->text[i], strlen(sample->text[i]) + 1);
        wrapped += unwrapped(&sample->cells, sample->scratch) != NULL;
    }
    return 4 * wrapped > sample->count;
}

static void write_unwrapped(lines_t *lines, cells_t *cells, FILE *out)
{
    while (lines_next(lines)) {
        char *copy = copy_text(lines->text);
        const char *inside = unwrapped(cells, copy);
        /* A quote that is never closed belongs to a line that was cut short. */
        fputs(inside != NULL ? inside : lines->text + (*lines->text == '"' && !lines->is_ended), out);
        fputs(lines->is_ended ? "\n" : "", out);
        free(copy);
    }
}

static const maker_t *find_records(const sample_t *sample)
{
    for (const maker_t *maker = makers; maker->name != NULL; maker++) {
        for (size_t i = 0; maker->records.signature != NULL && i < sample->count && i < SIGNATURE_LINES;
             i++) {
            if (pattern_matches(maker->records.signature, sample->text[i])) {
                return maker;
            }
        }
    }
    return NULL;
}

static void write_cells(const cells_t *cells, size_t first, FILE *out)
{
    for (size_t i = first; i < cells->count; i++) {
        fprintf(out, "%s%s", i > first ? "\t" : "", cells->text[i]);
    }
}

static void write_names(const char *names, size_t width, FILE *out)
{
    size_t others = 0;
    for (const char *at = names; *at != '\0'; at++) {
        others += *at == '\t';
    }
    const char *star = strchr(names, '*');
    fwrite(names, 1, (size_t)(star - names), out);
    for (size_t cell = 1; others + cell <= width; cell++) {
        fprintf(out, "%scell%zu [mV]", cell > 1 ? "\t" : "", cell);
    }
    fputs(star + 1, out);
}

static bool write_record_header(grid_t *grid, cells_t *cells, FILE *out)
{
    const maker_records_t *records = &grid->maker->records;
    lines_t *lines = &grid->lines;
    while (lines_next(lines)) {
        char *line = without_terminal_stamp(lines->text);
        if (!pattern_matches(records->names != NULL ? records->signature : records->declaration, line)) {
            continue;
        }
        cells_split(cells, line, records->delimiter);
        if (records->names != NULL) {
            write_names(records->names, cells->count, out);
        } else {
            fputs("record\t", out);
            write_cells(cells, records->declared_after + 1, out);
        }
        fputc('\n', out);
        lines_rewind(lines);
        return true;
    }
    return !lines->failed &&
           fail(lines->path, 0, "this %s log has no records of a battery", grid->maker->name);
}

static void write_records(grid_t *grid, cells_t *cells, FILE *out)
{
    lines_t *lines = &grid->lines;
    while (lines_next(lines)) {
        char *line = without_terminal_stamp(lines->text);
        if (pattern_matches(grid->maker->records.readings, line)) {
            cells_split(cells, line, grid->maker->records.delimiter);
            write_cells(cells, 0, out);
        } else if (*line != '\0') {
            tally_add(&grid->not_rewritten[LEFT_OTHER_RECORD], lines->number);
        }
        fputs(lines->is_ended ? "\n" : "", out);
    }
}

static bool write_form(grid_t *grid, sample_t *sample, FILE *out)
{
    cells_t *cells = &sample->cells;
    bool is_written = true;
    lines_rewind(&grid->lines);
    if (grid->form == FORM_QUOTED_LINES) {
        write_unwrapped(&grid->lines, cells, out);
    } else if (grid->form == FORM_JSON_LINES) {
        is_written = grid_write_json_lines(grid, out);
    } else if (grid->form == FORM_CAN) {
        is_written = grid_write_can(grid, sample, out);
    } else if ((is_written = write_record_header(grid, cells, out))) {
        write_records(grid, cells, out);
    }
    return is_written && !grid->lines.failed &&
           ((fflush(out) == 0 && !ferror(out)) ||
            fail(grid->lines.path, 0, "cannot copy it to a temporary file: %s", strerror(errno)));
}

bool grid_rewrite(grid_t *grid)
{
    sample_t *sample = sample_take(&grid->lines);
    if (sample == NULL) {
        return false;
    }
    grid->maker = find_records(sample);
    grid->can_format = grid->maker == NULL ? can_format_in(sample) : CAN_NO_LOG;
    grid->form = grid->maker != NULL              ? FORM_RECORDS
                 : grid->can_format != CAN_NO_LOG ? FORM_CAN
                 : are_json_lines(sample)         ? FORM_JSON_LINES
                 : are_quoted_whole(sample)       ? FORM_QUOTED_LINES
                                                  : FORM_TABLE;
    FILE *out = grid->form != FORM_TABLE ? scratch_open() : NULL;
    bool is_sound = grid->form == FORM_TABLE || (out != NULL && write_form(grid, sample, out));
    sample_free(sample);
    if (out != NULL) {
        const char *path = grid->lines.path;
        lines_close(&grid->lines);
        lines_start(&grid->lines, out, path);
        grid->lines.has_line_zero = grid->form != FORM_QUOTED_LINES;
    }
    lines_rewind(&grid->lines);
    return is_sound;
}
