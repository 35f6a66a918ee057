/* The lines of the serial log, or of any table with a header of one line. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "read/grid_private.h"
#include "read/log_private.h"
#include "watch/feed_private.h"

static const double CLOCK_JITTER_S = 0.001;

/* The serial log's clock starts again with the firmware, and what that said before no longer holds. */
static double advance(feed_t *feed, double stamp_s, double arrival_s)
{
    status_t *status = &feed->status;
    if (feed->has_checksums && stamp_s < feed->stamp_s - CLOCK_JITTER_S) {
        memset(&status->values[STATUS_MODE], 0, (STATUS_VALUES - STATUS_MODE) * sizeof(held_t));
        status->other_fault[0] = '\0';
    }
    return feed_advance(feed, stamp_s, arrival_s);
}

static bool has_headings(const feed_t *feed, const heading_t *headings, size_t count)
{
    bool are_same = count == feed->columns.count;
    for (size_t i = 0; i < count && are_same; i++) {
        are_same = strcmp(headings[i].name, feed->columns.items[i].heading.name) == 0;
    }
    return are_same;
}

static void take_header(feed_t *feed, char delimiter)
{
    const cells_t *cells = &feed->cells;
    const size_t count = cells->filled;
    const bool has_checksums =
        strcmp(cells->text[0], "time_s") == 0 && strcmp(cells->text[count - 1], "check") == 0;
    heading_t *headings = allocate(count, sizeof *headings);
    for (size_t i = 0; i < count; i++) {
        heading_parse(&headings[i], i == 0 ? without_comment_mark(cells->text[0]) : cells->text[i], NULL);
    }
    if (!has_headings(feed, headings, count) &&
        (has_checksums || (!feed->has_checksums && log_header_score(headings, count, feed->arguments) > 0))) {
        free(feed->columns.items);
        feed->columns = (live_columns_t){.items = allocate(count, sizeof(live_column_t)), .count = count};
        feed->status.is_by_events = has_checksums;
        for (size_t i = 0; i < count; i++) {
            feed->columns.items[i].heading = headings[i];
            feed->status.is_by_events &= status_value_named(headings[i].name) != STATUS_FAULTS;
        }
        columns_place(&feed->columns, feed->arguments, &feed->status);
        feed->delimiter = delimiter;
        feed->has_checksums = has_checksums;
    }
    free(headings);
}

static double number_in(const char *text)
{
    double value = 0;
    const char *rest = cell_scan(text, EITHER_MARK, &value);
    return rest != NULL && *rest == '\0' ? value : NAN;
}

static void take_row(feed_t *feed, double arrival_s)
{
    const bool is_timed = strcmp(feed->columns.items[0].heading.name, "time_s") == 0;
    const double time_s = advance(feed, is_timed ? number_in(feed->cells.text[0]) : NAN, arrival_s);
    if (!feed->has_checksums) {
        columns_begin_texts(&feed->status);
    }
    for (size_t i = 0; i < feed->columns.count; i++) {
        live_column_t *column = &feed->columns.items[i];
        const char *text = cell_at(&feed->cells, i);
        if (column->held != NULL) {
            held_set(column->held, column_value(column, number_in(text)), time_s);
        } else {
            column_take_text(column, text, &feed->status, time_s);
        }
    }
}

/* That of the header, if the line has it at all. */
static char delimiter_of(const feed_t *feed, const char *line)
{
    if (feed->delimiter != '\0' && strchr(line, feed->delimiter) != NULL) {
        return feed->delimiter;
    }
    return (char)(strchr(line, '\t') != NULL ? '\t' : strchr(line, ';') != NULL ? ';' : ',');
}

void feed_table_line(feed_t *feed, char *line, double arrival_s)
{
    const char *event = serial_event(line);
    if (event != NULL) {
        const double time_s = advance(feed, strtod(event, NULL), arrival_s);
        status_take_event(&feed->status, strchr(event, ' ') != NULL ? strchr(event, ' ') + 1 : "", time_s);
        return;
    }
    const bool is_checked = !feed->has_checksums || has_good_checksum(line);
    const char delimiter = delimiter_of(feed, line);
    const cells_t *cells = &feed->cells;
    cells_split(&feed->cells, line, delimiter);
    if (cells->count < 2 || cells->count > MAX_COLUMNS || cells->filled == 0) {
        return;
    }
    if (count_values(cells) == 0) {
        take_header(feed, delimiter);
    } else if (is_checked && delimiter == feed->delimiter && cells->count >= feed->columns.count &&
               cells->filled <= feed->columns.count) {
        take_row(feed, arrival_s);
    } else {
        feed->damaged_lines += feed->columns.count > 0 && cells->text[0][0] != '#';
    }
}
