#include <ctype.h>
#include <fnmatch.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/text.h"
#include "read/encoding.h"
#include "read/grid_private.h"

bool grid_open(grid_t *grid, const char *path, const arguments_t *arguments, header_score_t score)
{
    static const arguments_t none = {0};
    *grid = (grid_t){.arguments = arguments != NULL ? arguments : &none, .score = score};
    FILE *file = input_open(path);
    bool is_open = file != NULL;
    if (is_open && input_is_zip(file)) {
        is_open = grid_choose_sheet(grid, file, path);
    } else if (is_open) {
        file = input_as_text(file, path, option_text(grid->arguments, "--encoding"));
        is_open = file != NULL;
        if (is_open) {
            lines_start(&grid->lines, file, path);
            grid->lines.joins_quoted = true;
            is_open = grid_rewrite(grid);
        }
    }
    if (!is_open || !grid_survey(grid)) {
        grid_close(grid);
        return false;
    }
    grid->row = allocate(1, sizeof *grid->row);
    grid_rewind(grid);
    return true;
}

void grid_close(grid_t *grid)
{
    lines_close(&grid->lines);
    free(grid->sheet);
    free(grid->only);
    free(grid->headings);
    free(grid->row);
    *grid = (grid_t){0};
}

void grid_rewind(grid_t *grid)
{
    lines_rewind(&grid->lines);
    memcpy(grid->left_out, grid->not_rewritten, sizeof grid->left_out);
}

bool is_other_record(const grid_t *grid, const cells_t *row)
{
    const char *text = cell_at(row, grid->only_column);
    return grid->only != NULL && strcmp(grid->only, text) != 0 &&
           fnmatch(grid->only, text, FNM_CASEFOLD) != 0;
}

/* Whether the row has the header's names, or the same under a comment mark that stands alone. */
static bool is_same_header(const grid_t *grid)
{
    const cells_t *row = grid->row;
    size_t shift = grid->delimiter == ' ' && *without_comment_mark(row->text[0]) == '\0';
    for (size_t i = shift; i < row->filled; i++) {
        const char *name = i == 0 ? without_comment_mark(row->text[0]) : row->text[i];
        if (i - shift >= grid->column_count ||
            strncasecmp(name, grid->headings[i - shift].name, HEADING_BYTES - 1) != 0) {
            return false;
        }
    }
    return row->filled >= 2;
}

/* Rows under a second header with other columns would be misread, so that ends the reading. */
static void leave_out_text(grid_t *grid, bool is_comment)
{
    const cells_t *row = grid->row;
    if (is_same_header(grid)) {
        grid_leave_out(grid, LEFT_HEADER);
        return;
    }
    if (grid->header_score > 0 && row->filled >= 2 && row->filled <= MAX_COLUMNS && !is_comment &&
        !grid->has_checksums) {
        heading_t *headings = allocate(row->filled, sizeof *headings);
        for (size_t i = 0; i < row->filled; i++) {
            heading_parse(&headings[i], row->text[i], NULL);
        }
        int score = grid->score(headings, row->filled, grid->arguments);
        free(headings);
        if (4 * score >= 3 * grid->header_score) {
            grid->lines.failed =
                !fail(grid->lines.path, grid->lines.number,
                      "this header differs from the one on line %zu; split the file here", grid->header_line);
        }
    }
    grid_leave_out(grid, is_comment ? LEFT_COMMENT : LEFT_TEXT);
}

static bool has_value(const cells_t *row)
{
    for (size_t i = 0; i < row->filled; i++) {
        if (isdigit((unsigned char)row->text[i][0]) || cell_is_value(row->text[i])) {
            return true;
        }
    }
    return false;
}

bool is_summary_label(const char *text)
{
    static const char *const words[] = {
        "total", "totals",  "subtotal", "sum",  "summary", "average", "avg",    "mean",       "median", "min",
        "max",   "minimum", "maximum",  "step", "cycle",   "summe",   "gesamt", "mittelwert", NULL};
    bool is_label = false;
    for (const char *at = text; isalpha((unsigned char)*text) && *at != '\0' && !is_label;) {
        char word[16];
        size_t length = strcspn(at, " :.(");
        snprintf(word, sizeof word, "%.*s", (int)length, at);
        is_label = text_choice(word, words) >= 0;
        at += length + strspn(at + length, " :.(");
    }
    return is_label;
}

static bool is_summary(const grid_t *grid)
{
    for (size_t i = 0; i < grid->indent; i++) {
        const char *text = cell_at(grid->row, i);
        bool is_remark = isalpha((unsigned char)*text) && !is_summary_label(text) &&
                         strpbrk(text, "0123456789") == NULL &&
                         cell_is_value(cell_at(grid->row, grid->indent));
        if (*text != '\0' && !is_remark) {
            return true;
        }
    }
    return grid->labels_summaries && is_summary_label(grid->row->text[0]);
}

/* "#N/A" and "#DIV/0!" in the first cell are a spreadsheet's errors. */
static bool is_comment(const char *line)
{
    size_t length = strspn(line, "#/0ABCDEFGHIJKLMNOPQRSTUVWXYZ");
    bool is_error = strncmp(line, "#N/A", 4) == 0 || line[length] == '!' || line[length] == '?';
    return (*line == '#' && !is_error) || *line == '~' || strncmp(line, "//", 2) == 0;
}

/* LEFT_REASONS if the row, which holds a value, is whole. */
static left_reason_t fault_of_shape(const grid_t *grid, bool is_checked)
{
    const cells_t *row = grid->row;
    if (is_summary(grid)) {
        return LEFT_SUMMARY;
    }
    if (!grid->lines.is_ended && (row->count < grid->min_cells || !is_checked)) {
        return LEFT_CUT_SHORT;
    }
    if (!is_checked) {
        return LEFT_CHECKSUM;
    }
    if (row->count < grid->min_cells) {
        return LEFT_TOO_FEW;
    }
    return row->filled > grid->column_count && grid->sheet == NULL ? LEFT_TOO_MANY : LEFT_REASONS;
}

static bool take_line(grid_t *grid)
{
    char *line = without_terminal_stamp(grid->lines.text);
    grid->event = grid->has_checksums ? serial_event(line) : NULL;
    if (grid->event != NULL) {
        grid_leave_out(grid, LEFT_PACK_EVENT);
        return grid->gives_events;
    }
    bool is_checked = !grid->has_checksums || has_good_checksum(line);
    bool is_remark = is_comment(line);
    cells_split(grid->row, line, grid->delimiter);
    if (grid->row->filled == 0) {
        return false;
    }
    if (grid->row->filled > MAX_COLUMNS) {
        grid->lines.failed = true;
        return fail(grid->lines.path, grid->lines.number, "there are more columns than the limit of %d",
                    MAX_COLUMNS);
    }
    /* A capture may begin between two headers, and a checksum vouches for those rows too. */
    if (grid->lines.number < grid->first_line &&
        !(grid->has_checksums && is_checked && has_value(grid->row))) {
        if (grid->row->filled == grid->column_count && !is_remark &&
            grid->lines.number != grid->header_line && count_values(grid->row) > grid->column_count / 2) {
            grid_leave_out(grid, LEFT_ABOVE_HEADER);
        }
        return false;
    }
    if (!is_remark && is_other_record(grid, grid->row)) {
        grid_leave_out(grid, LEFT_OTHER_RECORD);
        return false;
    }
    if (is_remark || (!has_value(grid->row) && (grid->indent == 0 || !is_summary(grid)))) {
        leave_out_text(grid, is_remark);
        return false;
    }
    left_reason_t fault = fault_of_shape(grid, is_checked);
    if (fault != LEFT_REASONS) {
        grid_leave_out(grid, fault);
    }
    return fault == LEFT_REASONS;
}

bool grid_next(grid_t *grid)
{
    while (lines_next(&grid->lines)) {
        if (take_line(grid)) {
            return true;
        }
    }
    return false;
}

void tally_add(tally_t *tally, size_t line)
{
    if (tally->count < LISTED_LINES) {
        tally->lines[tally->count] = line;
    }
    tally->count++;
}

const char *tally_lines(char *buffer, size_t size, const tally_t *tally)
{
    snprintf(buffer, size, tally->count == 1 ? "line" : "lines");
    for (size_t i = 0; i < tally->count && i < LISTED_LINES; i++) {
        text_append(buffer, size, "%s %zu", i > 0 ? "," : "", tally->lines[i]);
    }
    text_append(buffer, size, "%s", tally->count > LISTED_LINES ? ", ..." : "");
    return buffer;
}

void grid_leave_out(grid_t *grid, left_reason_t reason)
{
    tally_add(&grid->left_out[reason], grid->lines.number);
}

const char *left_reason_text(left_reason_t reason)
{
    static const char *const texts[LEFT_REASONS] = {
        [LEFT_COMMENT] = "comment",
        [LEFT_HEADER] = "repeated header",
        [LEFT_SUMMARY] = "summary row",
        [LEFT_ABOVE_HEADER] = "above the header",
        [LEFT_TEXT] = "no numbers",
        [LEFT_TOO_FEW] = "too few cells",
        [LEFT_TOO_MANY] = "too many cells",
        [LEFT_CUT_SHORT] = "cut short",
        [LEFT_CHECKSUM] = "wrong checksum",
        [LEFT_NO_TIME] = "no time",
        [LEFT_NO_READING] = "no reading",
        [LEFT_TIME_BACK] = "time goes back",
        [LEFT_OTHER_RECORD] = "another kind of record",
        [LEFT_NOT_JSON] = "no JSON object",
        [LEFT_PACK_EVENT] = "fault or mode of the pack, which 'bmstool report' shows",
        [LEFT_OTHER_FRAME] = "frame of another device",
        [LEFT_BUS_EVENT] = "no data frame",
        [LEFT_NOT_FRAME] = "damaged frame",
        [LEFT_FROZEN] = "frame whose counter stands still",
    };
    return texts[reason];
}

void grid_warn_left_out(const grid_t *grid)
{
    for (left_reason_t reason = LEFT_ABOVE_HEADER; reason < LEFT_REASONS; reason++) {
        const tally_t *tally = &grid->left_out[reason];
        char lines[160];
        if (tally->count > 0) {
            warn_at(grid->lines.path, tally->lines[0], "left out %zu row%s: %s (%s)", tally->count,
                    tally->count == 1 ? "" : "s", left_reason_text(reason),
                    tally_lines(lines, sizeof lines, tally));
        }
    }
}

double grid_number(const grid_t *grid, size_t column, const unit_t *unit)
{
    double value = 0;
    const char *rest = cell_scan(cell_at(grid->row, column), grid->decimal, &value);
    if (rest != NULL && *rest == '\0' && grid->headings[column].has_unit_beside) {
        rest = cell_at(grid->row, column + 1);
    }
    if (rest != NULL && *rest != '\0') {
        const unit_t *typed = unit != NULL ? unit_of_kind(rest, unit->kind) : unit_find(rest);
        rest = typed != NULL ? rest : NULL;
        unit = unit != NULL ? typed : NULL;
    }
    return rest == NULL ? NAN : unit != NULL ? value * unit->scale + unit->offset : value;
}

void role_options_check(const arguments_t *arguments, const char *const *roles)
{
    for (const argument_t *argument = arguments->items;
         argument != NULL && argument < arguments->items + arguments->count; argument++) {
        if (!argument_is(argument, "--column") && !argument_is(argument, "--unit")) {
            continue;
        }
        size_t length = strcspn(argument->text, "=");
        const char *const *role = roles;
        while (*role != NULL &&
               (strlen(*role) != length || strncasecmp(*role, argument->text, length) != 0)) {
            role++;
        }
        if (*role == NULL || argument->text[length] == '\0') {
            char list[256];
            usage_error("%s needs ROLE=..., where ROLE is %s; not '%s'", argument->option,
                        text_choices(list, sizeof list, roles), argument->text);
        }
    }
}

const char *role_option(const arguments_t *arguments, const char *option, const char *role, size_t index)
{
    size_t length = strlen(role);
    for (size_t i = 0; i < arguments->count; i++) {
        const char *text = arguments->items[i].text;
        if (argument_is(&arguments->items[i], option) && strncasecmp(text, role, length) == 0 &&
            text[length] == '=' && index-- == 0) {
            return text + length + 1;
        }
    }
    return NULL;
}

const unit_t *role_unit(const arguments_t *arguments, const char *role, unit_kind_t kind)
{
    const char *text = role_option(arguments, "--unit", role, 0);
    const unit_t *unit = text != NULL ? unit_scaled(text, kind) : NULL;
    if (text != NULL && unit == NULL) {
        char list[UNIT_LIST_BYTES];
        usage_error("--unit %s must be %s, not '%s'", role, unit_symbols(list, sizeof list, kind), text);
    }
    return unit;
}

size_t column_number(const char *name)
{
    return name[strspn(name, "0123456789")] == '\0' ? strtoul(name, NULL, 10) : 0;
}
