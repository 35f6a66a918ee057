/* Finds the sheet of a workbook that holds the data. */
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/text.h"
#include "read/encoding.h"
#include "read/grid_private.h"
#include "read/workbook.h"

typedef struct {
    lines_t lines;
    const char *name;
    int rank; /* 0 without rows; higher with a better header */
    char *header;
} candidate_t;

static bool open_named_sheets(grid_t *grid, workbook_t *workbook, const char *path)
{
    FILE *text = scratch_open();
    bool is_written = text != NULL;
    char used[256] = "";
    for (size_t i = 0; i < grid->arguments->count && is_written; i++) {
        const argument_t *argument = &grid->arguments->items[i];
        if (!argument_is(argument, "--sheet")) {
            continue;
        }
        char names[512] = "";
        size_t index = 0;
        for (; workbook_sheet_name(workbook, index) != NULL &&
               !text_same_name(workbook_sheet_name(workbook, index), argument->text);
             index++) {
            text_append(names, sizeof names, "%s'%s'", index > 0 ? ", " : "",
                        workbook_sheet_name(workbook, index));
        }
        if (workbook_sheet_name(workbook, index) == NULL &&
            argument->text[strspn(argument->text, "0123456789")] == '\0') {
            index = strtoul(argument->text, NULL, 10) - 1;
        }
        const char *name = workbook_sheet_name(workbook, index);
        if (name == NULL) {
            is_written = fail(path, 0, "there is no sheet '%s'; the sheets are %s", argument->text, names);
        } else {
            is_written = workbook_write_sheet(workbook, index, text);
            text_append(used, sizeof used, "%s%s", used[0] != '\0' ? ", " : "", name);
        }
    }
    if (text != NULL) {
        lines_start(&grid->lines, text, path);
    }
    free(grid->sheet);
    grid->sheet = copy_text(used);
    return is_written;
}

static bool examine(const grid_t *grid, workbook_t *workbook, size_t index, const char *path,
                    candidate_t *sheet)
{
    *sheet = (candidate_t){.name = workbook_sheet_name(workbook, index)};
    FILE *text = scratch_open();
    if (text == NULL) {
        return false;
    }
    bool is_written = workbook_write_sheet(workbook, index, text);
    lines_start(&sheet->lines, text, path);
    sample_t *sample = is_written ? sample_take(&sheet->lines) : NULL;
    if (sample == NULL) {
        return false;
    }
    layout_t layout = layout_find(grid, sample);
    sheet->rank = layout.delimiter == '\0' || layout.first_row >= sample->count ? 0 : 1 + layout.score;
    sheet->header = copy_text(layout.has_header ? sample->text[layout.header] : "");
    sample_free(sample);
    return true;
}

static void drop(candidate_t *sheet)
{
    lines_close(&sheet->lines);
    free(sheet->header);
}

/* Of two equally good sheets, one several times smaller and with other columns is a summary. */
static bool are_rivals(const candidate_t *a, const candidate_t *b)
{
    bool are_alike = a->lines.size < 4 * b->lines.size && b->lines.size < 4 * a->lines.size;
    return a->rank > 0 && a->rank == b->rank && (are_alike || strcmp(a->header, b->header) == 0);
}

static bool open_best_sheet(grid_t *grid, workbook_t *workbook, const char *path)
{
    candidate_t best = {0};
    const char *rival = NULL;
    bool is_read = true;
    for (size_t i = 0; is_read && workbook_sheet_name(workbook, i) != NULL; i++) {
        candidate_t sheet;
        is_read = examine(grid, workbook, i, path, &sheet);
        if (are_rivals(&best, &sheet)) {
            rival = sheet.name;
        } else if (sheet.rank > best.rank ||
                   (sheet.rank == best.rank && sheet.lines.size > best.lines.size)) {
            candidate_t loser = best;
            best = sheet;
            sheet = loser;
            rival = NULL;
        }
        drop(&sheet);
    }
    grid->lines = best.lines;
    free(best.header);
    if (is_read && best.rank == 0) {
        return fail(path, 0, "no data rows: no sheet holds a table of numbers");
    }
    if (is_read && rival != NULL) {
        return fail(
            path, 0,
            "sheets '%s' and '%s' both hold data; choose with --sheet, or give it for each to join them",
            best.name, rival);
    }
    if (is_read) {
        free(grid->sheet);
        grid->sheet = copy_text(best.name);
    }
    return is_read;
}

bool grid_choose_sheet(grid_t *grid, FILE *file, const char *path)
{
    workbook_t *workbook = workbook_open(file, path);
    if (workbook == NULL) {
        return false;
    }
    grid->sheet = copy_text("");
    bool is_open = option_text(grid->arguments, "--sheet") != NULL ? open_named_sheets(grid, workbook, path)
                                                                   : open_best_sheet(grid, workbook, path);
    workbook_close(workbook);
    return is_open;
}
