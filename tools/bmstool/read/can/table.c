#include "read/can/table.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "cli/memory.h"
#include "read/grid_private.h"

/* Three years: more than any logger has run, and less than any clock that was set. */
static const double EARLIEST_DATE_S = 1e8;

can_format_t can_format_in(const sample_t *sample)
{
    can_format_t format = CAN_NO_LOG;
    for (size_t i = 0; i < sample->count && i < SIGNATURE_LINES && format == CAN_NO_LOG; i++) {
        format = can_format_of(sample->text[i]);
    }
    return format;
}

void can_table_rewind(can_table_t *table)
{
    grid_t *grid = table->grid;
    lines_rewind(&grid->lines);
    memset(grid->not_rewritten, 0, sizeof grid->not_rewritten);
    table->log = (can_log_t){.format = grid->can_format, .has_time_steps = table->has_time_steps};
    table->frames = table->untimed_frames = 0;
}

static void take_origin(can_table_t *table, double first_s)
{
    char *start = table->grid->start;
    const time_t seconds = (time_t)first_s;
    struct tm date;
    table->origin_s = first_s > EARLIEST_DATE_S ? first_s : 0;
    snprintf(start, START_TEXT_BYTES, "%s", table->log.start);
    if (table->origin_s != 0 && gmtime_r(&seconds, &date) != NULL) {
        /* A date that candump has spelt out is in the logger's own zone. */
        const bool is_local = strchr(table->grid->lines.text, ':') != NULL;
        (void)strftime(start, START_TEXT_BYTES, is_local ? "%F %T" : "%F %T UTC", &date);
    }
}

/* LEFT_REASONS for a frame to use, and LEFT_COMMENT for a line that is not counted. */
static left_reason_t read_frame(can_table_t *table, bus_frame_t *frame)
{
    lines_t *lines = &table->grid->lines;
    const line_kind_t kind = can_read_line(&table->log, without_terminal_stamp(lines->text), frame);
    /* A decimal byte may have lost digits unseen. */
    if (!lines->is_ended && (kind == LINE_BROKEN || (kind == LINE_FRAME && table->log.is_decimal))) {
        return LEFT_CUT_SHORT;
    }
    if (kind != LINE_FRAME) {
        return kind == LINE_BROKEN ? LEFT_NOT_FRAME : kind == LINE_EVENT ? LEFT_BUS_EVENT : LEFT_COMMENT;
    }
    if (isnan(frame->time_s)) {
        table->untimed_frames++;
        return LEFT_NO_TIME;
    }
    return table->bus != NULL && strcmp(table->bus, frame->bus) != 0 ? LEFT_OTHER_FRAME : LEFT_REASONS;
}

bool can_table_next(can_table_t *table, bus_frame_t *frame)
{
    lines_t *lines = &table->grid->lines;
    while (lines_next(lines)) {
        const left_reason_t reason = read_frame(table, frame);
        if (reason == LEFT_REASONS) {
            if (table->frames++ == 0) {
                take_origin(table, frame->time_s);
            }
            frame->time_s -= table->origin_s;
            progress_show("Decoding the frames", lines_progress(lines));
            return true;
        }
        if (reason != LEFT_COMMENT) {
            tally_add(&table->grid->not_rewritten[reason], lines->number);
        }
    }
    return false;
}

bool can_table_check_pass(const can_table_t *table)
{
    const grid_t *grid = table->grid;
    const char *path = grid->lines.path;
    const tally_t *broken = &grid->not_rewritten[LEFT_NOT_FRAME];
    if (grid->lines.failed || table->frames > 0) {
        return !grid->lines.failed;
    }
    if (table->untimed_frames > 0) {
        return fail(
            path, 0,
            "these frames from candump have no time stamps, which no DBC file can make up for; record "
            "them with candump -l or -ta");
    }
    if (grid->not_rewritten[LEFT_OTHER_FRAME].count > 0) {
        return fail(path, grid->not_rewritten[LEFT_OTHER_FRAME].lines[0],
                    "no frame is on a bus named '%s'; give --can-bus the name as this line has it",
                    table->bus);
    }
    return fail(path, broken->lines[0],
                "this %s log has no data frames to decode, with a DBC file or without%s",
                can_format_name(grid->can_format), broken->count > 0 ? "; this line is not understood" : "");
}

void can_table_leave_out(can_table_t *table)
{
    tally_add(&table->grid->not_rewritten[LEFT_OTHER_FRAME], table->grid->lines.number);
}

void can_table_add_column(can_table_t *table, const char *name, const held_t *held, const dbc_signal_t *named)
{
    fprintf(table->out, "\t%s", name);
    table->cells = grow(table->cells, table->cell_count, sizeof *table->cells);
    table->cells[table->cell_count++] = (table_cell_t){.held = held, .named = named, .written = NAN};
}

static void write_cell(table_cell_t *cell, double time_s, FILE *out)
{
    const double value = held_fresh(cell->held, time_s);
    putc_unlocked('\t', out);
    if (isnan(value)) {
        return;
    }
    if (value != cell->written) {
        const char *name = cell->named != NULL ? dbc_value_name(cell->named, value) : NULL;
        cell->written = value;
        if (name != NULL) {
            snprintf(cell->text, sizeof cell->text, "%s", name);
        } else {
            snprintf(cell->text, sizeof cell->text, "%.10g", value);
        }
    }
    fputs_unlocked(cell->text, out);
}

void can_table_end_row(can_table_t *table)
{
    if (table->row_line == 0) {
        return;
    }
    for (; table->written_lines < table->row_line; table->written_lines++) {
        putc_unlocked('\n', table->out);
    }
    fprintf(table->out, "%.6f", table->row_s);
    for (size_t i = 0; i < table->cell_count; i++) {
        write_cell(&table->cells[i], table->row_s, table->out);
    }
    table->row_line = 0;
}

void can_table_begin_row(can_table_t *table, double time_s)
{
    can_table_end_row(table);
    table->row_line = table->grid->lines.number;
    table->row_s = time_s;
}

bool grid_write_can(grid_t *grid, const sample_t *sample, FILE *out)
{
    can_table_t table = {.grid = grid,
                         .out = out,
                         .bus = option_text(grid->arguments, "--can-bus"),
                         .has_time_steps = grid->can_format == CAN_CANDUMP &&
                                           candump_has_time_steps(sample->text, sample->count)};
    const bool has_dbc = option_text(grid->arguments, "--dbc") != NULL;
    if (has_dbc && option_text(grid->arguments, "--can-base") != NULL) {
        usage_error("--can-base is for the frames of libbms, and --dbc for others; give one of them");
    }
    grid->lines.joins_quoted = false;
    const bool is_written = has_dbc ? can_table_of_signals(&table, NULL) : can_table_of_own(&table);
    putc_unlocked('\n', out);
    free(table.cells);
    progress_end();
    return is_written;
}
