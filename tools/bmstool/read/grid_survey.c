/* Learns from the first rows how wide a row is and how its numbers are written. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/text.h"
#include "read/foreign.h"
#include "read/grid_private.h"

enum { POINT, COMMA, MARKS };

/* What the cells show of one mark. */
typedef struct {
    size_t decimal;        /* as in 0,5 and 12,34 */
    size_t grouping;       /* as in 1,234.5 and 1,234,567 */
    size_t unclear;        /* as in 1,234 */
    bool may_be_thousands; /* an unclear one is in neither V nor kohm, which come with three decimals */
    size_t line;
    char example[24]; /* of the first unclear one */
} votes_t;

typedef struct {
    votes_t votes[MARKS];
    size_t widths[MAX_COLUMNS + 2]; /* how many rows have each number of cells */
    size_t common_width;
    size_t rows, checked_rows;
    size_t numbered_rows; /* that start with a value, or are marked as records */
    bool has_zero_led;    /* a cell such as 05, which may be the decimals of the one before */
    size_t unnamed_rows;  /* with a cell beyond the names */
    size_t widest;        /* without empty cells at the end, of the rows of the common width */
} survey_t;

static void vote(survey_t *survey, const char *text, const char *unit, size_t line)
{
    double value = 0;
    const char *rest = cell_scan(text, EITHER_MARK, &value);
    const char *mark = strpbrk(text, ".,");
    if (rest == NULL || mark == NULL || mark >= rest || strpbrk(rest, "0123456789") != NULL) {
        return;
    }
    votes_t *votes = &survey->votes[*mark == ',' ? COMMA : POINT];
    const char *digits = text + strspn(text, "+-('");
    const char *next = strpbrk(mark + 1, ".,");
    if (next != NULL && next < rest) {
        votes->grouping++;
    } else if (*digits == '0' || mark == digits || mark - digits > 3 || strspn(mark + 1, "0123456789") != 3 ||
               mark + 4 != rest) {
        votes->decimal++;
    } else {
        const unit_t *known = unit_find(unit);
        votes->may_be_thousands |=
            known == NULL || (strcmp(known->symbol, "V") != 0 && strcmp(known->symbol, "kohm") != 0);
        if (votes->unclear++ == 0) {
            votes->line = line;
            snprintf(votes->example, sizeof votes->example, "%s", text);
        }
    }
}

static size_t leading_empty(const cells_t *cells)
{
    size_t count = 0;
    while (count < cells->filled && *cells->text[count] == '\0') {
        count++;
    }
    return count;
}

/* The header's empty first cells, if many rows have them too. Otherwise they head an unnamed index. */
static size_t find_indent(sample_t *sample, const layout_t *layout)
{
    size_t indent = leading_empty(sample_split(sample, layout->header, layout->delimiter));
    size_t rows = 0;
    size_t indented = 0;
    for (size_t i = layout->first_row; i < sample->count && indent > 0; i++) {
        const cells_t *cells = sample_split(sample, i, layout->delimiter);
        rows += count_values(cells) >= 2;
        indented += count_values(cells) >= 2 && leading_empty(cells) >= indent;
    }
    return indented > 0 && 4 * indented >= rows ? indent : 0;
}

static void survey_rows(survey_t *survey, const grid_t *grid, sample_t *sample, const layout_t *layout)
{
    for (size_t i = layout->first_row; i < sample->count; i++) {
        const cells_t *cells = sample_split(sample, i, layout->delimiter);
        if (count_values(cells) < 2 || *sample->text[i] == '#' || leading_empty(cells) < grid->indent ||
            is_other_record(grid, cells)) {
            continue;
        }
        survey->rows++;
        survey->unnamed_rows += cells->filled > grid->column_count;
        survey->numbered_rows +=
            cell_is_value(cells->text[0]) ||
            text_choice(cells->text[0], (const char *const[]){"record", "data", NULL}) >= 0;
        survey->checked_rows += has_good_checksum(sample->text[i]);
        if (++survey->widths[cells->count] > survey->widths[survey->common_width]) {
            survey->widest = cells->count == survey->common_width ? survey->widest : 0;
            survey->common_width = cells->count;
        }
        if (cells->count == survey->common_width && cells->filled > survey->widest) {
            survey->widest = cells->filled;
        }
        for (size_t column = 0; column < cells->filled; column++) {
            survey->has_zero_led |=
                column > 0 && cells->text[column][0] == '0' && isdigit((unsigned char)cells->text[column][1]);
            vote(survey, cells->text[column], column < grid->column_count ? grid->headings[column].unit : "",
                 sample->numbers[i]);
        }
    }
}

static bool choose_decimal(grid_t *grid, const survey_t *survey)
{
    static const char *const names[] = {"point", "comma", "either", NULL};
    int chosen = option_choice(grid->arguments, "--decimal", names, -1);
    const votes_t *point = &survey->votes[POINT];
    const votes_t *comma = &survey->votes[COMMA];
    /* A workbook's own numbers always have a point; only its text may have a comma. */
    bool has_points =
        point->decimal > 0 || grid->sheet != NULL || grid->form == FORM_JSON_LINES || grid->form == FORM_CAN;
    const votes_t *unclear = NULL;
    grid->decimal = EITHER_MARK;
    if (chosen >= 0) {
        grid->decimal = (char)(chosen == POINT                          ? '.'
                               : chosen == COMMA && grid->sheet == NULL ? ','
                                                                        : EITHER_MARK);
    } else if (comma->decimal == 0 && (comma->grouping > 0 || (grid->delimiter == ',' && has_points))) {
        grid->decimal = '.';
    } else if (!has_points && point->grouping > 0) {
        grid->decimal = ',';
    } else if (comma->decimal == 0 && comma->unclear > 0 &&
               (grid->delimiter != ';' || has_points || comma->may_be_thousands)) {
        unclear = comma;
    } else if (!has_points && point->unclear > 0 &&
               (comma->decimal + comma->unclear > 0 || (grid->delimiter == ';' && point->may_be_thousands))) {
        unclear = point;
    }
    return unclear == NULL || fail(grid->lines.path, unclear->line,
                                   "the mark in '%s' may be decimal or may group thousands; give --decimal "
                                   "point, comma or either",
                                   unclear->example);
}

/* A comment mark that stands alone, as in "# time volts", is not a column. */
static void drop_lone_mark(grid_t *grid, sample_t *sample, const layout_t *layout, size_t width)
{
    const char *first = cell_at(sample_split(sample, layout->header, layout->delimiter), 0);
    if (*first != '\0' && first[strspn(first, "#~%;!/")] == '\0' && grid->column_count == width + 1) {
        memmove(grid->headings, grid->headings + 1, --grid->column_count * sizeof *grid->headings);
    }
}

/* R writes no name above its quoted row numbers. Otherwise the column without a name is likelier the last. */
static void place_unnamed_column(grid_t *grid, const char *first_row)
{
    if (strncmp(first_row, "\"1\"", 3) != 0 || first_row[4] == '"') {
        warn_at(grid->lines.path, grid->header_line,
                "the rows have one cell more than the header has names; the last was taken to have none");
        return;
    }
    grid->headings = reallocate(grid->headings, grid->column_count + 1, sizeof *grid->headings);
    memmove(grid->headings + 1, grid->headings, grid->column_count++ * sizeof *grid->headings);
    grid->headings[0] = (heading_t){0};
}

static bool set_columns(grid_t *grid, sample_t *sample, const layout_t *layout, const survey_t *survey)
{
    size_t width = survey->widest;
    if (grid->column_count > MAX_COLUMNS || survey->widths[MAX_COLUMNS + 1] > 0) {
        return fail(grid->lines.path, grid->header_line, "there are more columns than the limit of %d",
                    MAX_COLUMNS);
    }
    if (layout->has_header) {
        drop_lone_mark(grid, sample, layout, width);
    }
    /* Between blanks an empty cell or a name of two words shifts the columns unnoticed. */
    bool is_shifted = grid->delimiter == ' ' && width != grid->column_count && grid->score != NULL;
    bool is_split = grid->delimiter == ',' && width > grid->column_count &&
                    (layout->has_header || survey->has_zero_led) &&
                    survey->votes[POINT].decimal + survey->votes[POINT].unclear == 0;
    if (survey->rows > 0 && ((layout->has_header && is_shifted) || is_split)) {
        return fail(grid->lines.path, grid->header_line,
                    "the header has %zu names but the rows have %zu cells; %s", grid->column_count, width,
                    is_split ? "if the numbers have decimal commas, export with semicolons between them"
                             : "give --header-line 0, and --column with the columns' numbers");
    }
    if (grid->delimiter == ' ' && width != grid->column_count) {
        if (layout->has_header) {
            warn_at(grid->lines.path, grid->header_line,
                    "the words of this line do not match the %zu columns below, so no name or unit was taken "
                    "from it",
                    width);
        }
        grid->column_count = 0;
    } else if (layout->has_header && grid->sheet == NULL && width == grid->column_count + 1 &&
               survey->unnamed_rows > survey->rows / 2) {
        place_unnamed_column(grid, sample->text[layout->first_row]);
    }
    bool names_fit = survey->common_width >= grid->column_count && width <= grid->column_count + 1;
    grid->min_cells = names_fit && grid->column_count > 0 ? grid->column_count : width;
    grid->min_cells = grid->sheet != NULL ? 0 : grid->min_cells;
    if (width > grid->column_count) {
        grid->headings = reallocate(grid->headings, width, sizeof *grid->headings);
    }
    for (; grid->column_count < width; grid->column_count++) {
        heading_t *heading = memset(&grid->headings[grid->column_count], 0, sizeof *heading);
        snprintf(heading->name, sizeof heading->name, "column %zu", grid->column_count + 1);
    }
    return true;
}

/* Maccor's auxiliary inputs, and multimeters that change their range, have a column of units. */
static void find_unit_columns(grid_t *grid, sample_t *sample, const layout_t *layout)
{
    static const char *const names[] = {"unit", "units", "einheit", NULL};
    const cells_t *first_row = sample_split(sample, layout->first_row, layout->delimiter);
    for (size_t i = layout->first_row + 1; i < sample->count && is_other_record(grid, first_row); i++) {
        first_row = sample_split(sample, i, layout->delimiter);
    }
    for (size_t i = 0; i + 1 < grid->column_count; i++) {
        heading_t *heading = &grid->headings[i];
        const char *unit = cell_at(first_row, i + 1);
        if (*heading->unit == '\0' && text_choice(heading[1].key, names) >= 0 && unit_find(unit) != NULL) {
            snprintf(heading->unit, sizeof heading->unit, "%s", unit);
            heading->has_unit_beside = true;
        }
    }
}

/* Where each type of record has a header of its own, the type is the first cell of both. */
static bool is_tagged(const grid_t *grid, sample_t *sample, const layout_t *layout)
{
    const char *tag = grid->column_count > 0 ? grid->headings[0].name : "";
    size_t tagged = 0;
    for (size_t i = layout->first_row; i < sample->count && *tag != '\0' && tagged < 2; i++) {
        const cells_t *cells = sample_split(sample, i, layout->delimiter);
        tagged += strcmp(cell_at(cells, 0), tag) == 0 && count_values(cells) >= 2;
    }
    return tagged == 2 && !cell_is_value(tag);
}

static bool choose_records(grid_t *grid, sample_t *sample, const layout_t *layout)
{
    const char *given = option_text(grid->arguments, "--only");
    if (given == NULL) {
        grid->only = is_tagged(grid, sample, layout) ? copy_text(grid->headings[0].name) : NULL;
        return true;
    }
    const char *equals = strchr(given, '=');
    if (equals == NULL) {
        usage_error("--only needs NAME=VALUE, not '%s'", given);
    }
    char name[HEADING_BYTES];
    snprintf(name, sizeof name, "%.*s", (int)(equals - given), given);
    grid->only = copy_text(equals + 1);
    if (column_number(name) != 0) {
        grid->only_column = column_number(name) - 1;
        return true;
    }
    while (grid->only_column < grid->column_count && !heading_is(&grid->headings[grid->only_column], name)) {
        grid->only_column++;
    }
    return grid->only_column < grid->column_count ||
           fail(grid->lines.path, grid->header_line, "there is no column '%s' for --only", name);
}

static bool apply(grid_t *grid, sample_t *sample, const layout_t *layout)
{
    grid->delimiter = layout->delimiter;
    grid->header_score = layout->score;
    grid->has_header = layout->has_header;
    grid->first_line = layout->first_row < sample->count ? sample->numbers[layout->first_row] : (size_t)-1;
    if (layout->has_header) {
        grid->header_line = sample->numbers[layout->header];
        grid->indent = layout->has_groups || grid->lines.has_line_zero ? 0 : find_indent(sample, layout);
        grid->column_count = layout_headings(sample, layout, &grid->headings);
    }
    if (!choose_records(grid, sample, layout)) {
        return false;
    }
    find_unit_columns(grid, sample, layout);
    survey_t *survey = allocate(1, sizeof *survey);
    survey_rows(survey, grid, sample, layout);
    grid->labels_summaries = 2 * survey->numbered_rows > survey->rows;
    grid->has_checksums = survey->checked_rows > 0 && 4 * survey->checked_rows >= survey->rows;
    bool is_applied = set_columns(grid, sample, layout, survey) && choose_decimal(grid, survey);
    free(survey);
    return is_applied;
}

/* Only when nothing was found, since a sound log may have a preamble in JSON or XML. */
static bool check_format(const grid_t *grid, const sample_t *sample, const layout_t *layout)
{
    bool is_sound = true;
    bool is_found = layout->score > 0 || (grid->score == NULL && layout->delimiter != '\0') ||
                    option_text(grid->arguments, "--header-line") != NULL;
    for (size_t i = 0; i < sample->count && i < SIGNATURE_LINES && is_sound && !is_found; i++) {
        is_sound = foreign_check_line(grid->lines.path, sample->text[i]);
    }
    return is_sound;
}

bool grid_survey(grid_t *grid)
{
    sample_t *sample = sample_take(&grid->lines);
    if (sample == NULL) {
        return false;
    }
    layout_t layout = layout_find(grid, sample);
    if (!check_format(grid, sample, &layout)) {
        sample_free(sample);
        return false;
    }
    bool is_surveyed = false;
    if (sample->count == 0) {
        print_error_at(grid->lines.path, 0, "the file is empty");
    } else if (layout.delimiter == '\0') {
        print_error_at(grid->lines.path, 0, "no data rows: no line holds two or more numbers%s",
                       sample->count == SAMPLE_LINES ? " among the first 5000" : "");
    } else {
        is_surveyed = apply(grid, sample, &layout);
    }
    sample_free(sample);
    return is_surveyed;
}
