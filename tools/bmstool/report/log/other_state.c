#include "report/log/other_state.h"

#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "read/state_columns.h"
#include "report/log/own_state.h"

enum { MOST_MODES = 4, MOST_FOLLOWED = 256, SHOWN_BYTES = 48 };

typedef struct {
    size_t column;
    state_kind_t kind;
    series_t *series;
    lane_t *lane;
    char last[SHOWN_BYTES];
} followed_t;

struct other_state {
    const grid_t *grid;
    report_t *report;
    trips_t *trips;
    followed_t items[MOST_FOLLOWED];
    size_t count;
};

other_state_t *other_state_new(const grid_t *grid, report_t *report, const log_plots_t *plots, trips_t *trips)
{
    other_state_t *other = allocate(1, sizeof *other);
    plot_t *unitless_soc = report_time_plot(report, "State of charge", "as logged");
    size_t modes = 0;
    other->grid = grid;
    other->report = report;
    other->trips = trips;
    for (size_t i = 0; i < grid->column_count && other->count < MOST_FOLLOWED; i++) {
        const heading_t *heading = &grid->headings[i];
        followed_t item = {.column = i, .kind = own_state_has(grid, i) ? STATE_NONE : state_kind(heading)};
        if (item.kind == STATE_NONE || (item.kind == STATE_MODE && modes++ >= MOST_MODES)) {
            continue;
        }
        if (item.kind == STATE_SOC) {
            plot_t *plot = is_per_cent(heading) ? log_plot(plots, PLOT_SOC) : unitless_soc;
            item.series = plot_series(plot, heading->name, SERIES_LINE);
        } else if (item.kind == STATE_MODE) {
            item.lane = report_lane(report, "State");
        } else if (item.kind == STATE_FAULT) {
            trips_expect(trips);
        }
        other->items[other->count++] = item;
    }
    return other;
}

static void follow_text(other_state_t *other, followed_t *item, double time_s)
{
    const char *name = other->grid->headings[item->column].name;
    const char *text = cell_at(other->grid->row, item->column);
    char shown[FAULT_TEXT_BYTES];
    /* Many loggers leave a cell empty while nothing changes. */
    if (*text == '\0' || strncmp(text, item->last, SHOWN_BYTES - 1) == 0) {
        return;
    }
    snprintf(item->last, sizeof item->last, "%s", text);
    snprintf(shown, sizeof shown, "%s: %s", name, item->last);
    if (item->kind == STATE_MODE) {
        lane_set(item->lane, time_s, shown);
    } else if (item->kind == STATE_FAULT && state_is_raised(text)) {
        trips_add_named(other->trips, shown, time_s);
    } else if (state_is_raised(text)) {
        report_event(other->report, time_s, EVENT_WARNING, "%s", shown);
    }
}

void other_state_add(other_state_t *other, double time_s)
{
    for (followed_t *item = other->items; item < other->items + other->count; item++) {
        if (item->kind != STATE_SOC) {
            follow_text(other, item, time_s);
        } else if (*cell_at(other->grid->row, item->column) != '\0') {
            series_add(item->series, time_s, grid_number(other->grid, item->column, NULL));
        }
    }
}

void other_state_free(other_state_t *other)
{
    free(other);
}
