/* Any frames as a table, by DBC files: a column for each signal that occurs. One signal of the battery sets
 * the pace of the rows, and each row has the values that were sent nearest to its time. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "read/can/table.h"
#include "read/log_private.h"
#include "read/state_columns.h"

enum { OVERDUE_PERIODS = 2 };

typedef struct {
    dbc_t dbc;
    held_t *held;                  /* for each signal */
    char (*buses)[BUS_NAME_BYTES]; /* where each message was heard */
    bool *has_fault;               /* for each message */
    size_t pace;                   /* a signal */
} signals_t;

/* The likeliest signal of a role. */
typedef struct {
    size_t signal, count;
    int rank;
} candidate_t;

static bool survey(can_table_t *table, signals_t *signals)
{
    const lines_t *lines = &table->grid->lines;
    const dbc_t *dbc = &signals->dbc;
    size_t known = 0;
    bus_frame_t frame;
    bus_frame_t other = {0};
    for (can_table_rewind(table); can_table_next(table, &frame);) {
        const dbc_message_t *message = dbc_message_of(dbc, &frame);
        if (message == NULL) {
            other = frame;
            continue;
        }
        char *bus = signals->buses[message - dbc->messages];
        if (*bus != '\0' && strcmp(bus, frame.bus) != 0) {
            return fail(lines->path, lines->number,
                        "message %s comes on bus %s and on bus %s; choose one with --can-bus", message->name,
                        bus, frame.bus);
        }
        memcpy(bus, frame.bus, BUS_NAME_BYTES);
        dbc_take(dbc, message, &frame, signals->held);
        known++;
    }
    return can_table_check_pass(table) &&
           (known > 0 ||
            fail(lines->path, 0, "the DBC file describes none of these frames, such as 0x%X of %d bits",
                 other.id, other.is_extended ? 29 : 11));
}

/* The current sets the pace, unless another reading comes much more often. */
static size_t choose_pace(const candidate_t *candidates)
{
    static const role_t roles[] = {ROLE_CURRENT, ROLE_DISCHARGE_CURRENT, ROLE_VOLTAGE, ROLE_CELL,
                                   ROLE_TEMPERATURE};
    candidate_t best = {0};
    for (size_t i = 0; i < COUNT(roles); i++) {
        best = 2 * candidates[roles[i]].count > 3 * best.count ? candidates[roles[i]] : best;
    }
    return best.count > 0 ? best.signal : candidates[ROLE_NONE].signal;
}

static bool add_columns(can_table_t *table, signals_t *signals)
{
    const grid_t *grid = table->grid;
    candidate_t candidates[ROLE_NONE + 1] = {{0}};
    fputs("time [s]", table->out);
    for (size_t i = 0; i < signals->dbc.signal_count; i++) {
        const dbc_signal_t *signal = &signals->dbc.signals[i];
        const held_t *held = &signals->held[i];
        if (held->count == 0) {
            continue;
        }
        if (table->cell_count + 1 == MAX_COLUMNS) {
            return fail(grid->lines.path, 0,
                        "it has more signals than the limit of %d; give a smaller DBC file", MAX_COLUMNS - 1);
        }
        heading_t heading;
        int rank = 0;
        dbc_heading(&signals->dbc, i, signals->held, &heading);
        signals->has_fault[signal->message] |= state_kind(&heading) == STATE_FAULT;
        role_t role = role_of(&heading, table->cell_count + 1, grid->arguments, NULL, &rank);
        role = role == ROLE_TIME || role == ROLE_AH || role == ROLE_STATE ? ROLE_NONE : role;
        rank = role != ROLE_NONE && held->was_valid ? rank : 0;
        candidate_t *candidate = &candidates[role];
        if (rank > candidate->rank || (rank == candidate->rank && held->count > candidate->count)) {
            *candidate = (candidate_t){i, held->count, rank};
        }
        can_table_add_column(table, heading.name, held,
                             role == ROLE_NONE && *signal->unit == '\0' ? signal : NULL);
    }
    signals->pace = choose_pace(candidates);
    return table->cell_count > 0 ||
           fail(grid->lines.path, 0, "its frames carry none of the DBC file's signals");
}

/* A battery that has lost its readings may stop sending them, so its faults then make rows of their own. */
static void write_rows(can_table_t *table, signals_t *signals)
{
    const dbc_t *dbc = &signals->dbc;
    const dbc_signal_t *pace = &dbc->signals[signals->pace];
    const double period_s = signals->held[signals->pace].period_s;
    double paced_s = NAN;
    bus_frame_t frame;
    memset(signals->held, 0, dbc->signal_count * sizeof *signals->held);
    for (can_table_rewind(table); can_table_next(table, &frame);) {
        const dbc_message_t *message = dbc_message_of(dbc, &frame);
        uint64_t bits = 0;
        if (message == NULL) {
            can_table_leave_out(table);
            continue;
        }
        const bool sets_pace = message == &dbc->messages[pace->message] && dbc_carries(dbc, pace, &frame) &&
                               dbc_bits(pace, &frame, &bits);
        const bool is_past_row = fabs(frame.time_s - table->row_s) > period_s / 2;
        paced_s = sets_pace || isnan(paced_s) ? frame.time_s : paced_s;
        if (sets_pace || (is_past_row && signals->has_fault[message - dbc->messages] &&
                          frame.time_s - paced_s > OVERDUE_PERIODS * period_s)) {
            can_table_begin_row(table, frame.time_s);
        } else if (is_past_row) {
            can_table_end_row(table);
        }
        dbc_take(dbc, message, &frame, signals->held);
    }
    can_table_end_row(table);
}

bool can_table_of_signals(can_table_t *table, const char *dbc_text)
{
    signals_t signals = {0};
    if (dbc_text != NULL) {
        dbc_load_text(&signals.dbc, dbc_text);
    }
    bool is_written = dbc_text != NULL || dbc_load(&signals.dbc, table->grid->arguments);
    signals.held = allocate(signals.dbc.signal_count, sizeof *signals.held);
    signals.buses = allocate(signals.dbc.message_count, sizeof *signals.buses);
    signals.has_fault = allocate(signals.dbc.message_count, sizeof *signals.has_fault);
    is_written = is_written && survey(table, &signals) && add_columns(table, &signals);
    if (is_written) {
        write_rows(table, &signals);
    }
    dbc_free(&signals.dbc);
    free(signals.held);
    free(signals.buses);
    free(signals.has_fault);
    return is_written;
}
