#include "report/log/own_state.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "bms/pack.h"
#include "cli/memory.h"
#include "read/log_account.h"

#define NO_COLUMN ((size_t)-1)

enum { LANE_MODE, LANE_CIRCUIT, LANE_FAULTS, LANE_WARNINGS, LANE_BALANCING, LANES };

static const double CLOCK_JITTER_S = 0.001;

static const struct {
    status_value_t value;
    plot_name_t plot;
    const char *name;
    series_style_t style;
    double scale;
} CURVES[] = {
    {STATUS_CELL_MIN, PLOT_CELL_EXTREMES, "lowest", SERIES_LINE, 1},
    {STATUS_CELL_MAX, PLOT_CELL_EXTREMES, "highest", SERIES_LINE, 1},
    {STATUS_DISCHARGE_LIMIT_A, PLOT_CURRENT, "discharge limit, 2 s", SERIES_DASHED, -1},
    {STATUS_CHARGE_LIMIT_A, PLOT_CURRENT, "charge limit, 2 s", SERIES_DASHED, 1},
    {STATUS_SOC, PLOT_SOC, "estimated", SERIES_LINE, 100},
    {STATUS_SOC_SIGMA, PLOT_SOC, "±3 sigma", SERIES_BAND, 100},
    {STATUS_DISPLAY_SOC, PLOT_SOC, "displayed", SERIES_DASHED, 100},
    {STATUS_VEHICLE_SOC, PLOT_SOC, "the vehicle's", SERIES_DASHED, 100},
    {STATUS_FAN, PLOT_FAN, "duty", SERIES_LINE, 100},
    {STATUS_LINK, PLOT_VOLTAGE, "DC link", SERIES_LINE, 1},
};

struct own_state {
    const grid_t *grid;
    const log_summary_t *summary;
    report_t *report;
    trips_t *trips;
    size_t columns[STATUS_VALUES], fault_names_column, bleeding_column;
    series_t *series[COUNT(CURVES)];
    lane_t *lanes[LANES];
    status_t status;
    int mode;
    bms_fault_set_t warnings;
    double clock_s; /* the firmware's own */
};

static bool is_named(const grid_t *grid, size_t column, const char *name)
{
    return strcmp(grid->headings[column].name, name) == 0;
}

/* NO_COLUMN if there is none. */
static size_t find_column(const grid_t *grid, const char *name)
{
    for (size_t i = 0; i < grid->column_count; i++) {
        if (is_named(grid, i, name) && own_state_has(grid, i)) {
            return i;
        }
    }
    return NO_COLUMN;
}

bool own_state_has(const grid_t *grid, size_t column)
{
    const status_value_t value = status_value_named(grid->headings[column].name);
    /* Anyone's `soc` may be in per cent. */
    const bool is_vouched = value != STATUS_SOC || grid->has_checksums || grid->pack_base_id != 0;
    return is_named(grid, 0, "time_s") &&
           ((value < STATUS_VALUES && is_vouched) || is_named(grid, column, FAULT_NAMES_COLUMN) ||
            is_named(grid, column, BLEEDING_COLUMN));
}

own_state_t *own_state_new(const log_t *log, report_t *report, const log_plots_t *plots, trips_t *trips)
{
    static const char *const lanes[LANES] = {"Mode", "Circuit", "Faults", "Warnings", "Balancing"};
    own_state_t *own = allocate(1, sizeof *own);
    const grid_t *grid = own->grid = log_grid(log);
    own->summary = log_summary(log);
    own->report = report;
    own->trips = trips;
    own->mode = -1;
    own->fault_names_column = find_column(grid, FAULT_NAMES_COLUMN);
    own->bleeding_column = find_column(grid, BLEEDING_COLUMN);
    for (status_value_t value = 0; value < STATUS_VALUES; value++) {
        own->columns[value] = find_column(grid, status_columns[value]);
    }
    for (size_t i = 0; i < COUNT(CURVES); i++) {
        if (own->columns[CURVES[i].value] != NO_COLUMN) {
            own->series[i] = plot_series(log_plot(plots, CURVES[i].plot), CURVES[i].name, CURVES[i].style);
        }
    }
    for (size_t i = 0; i < LANES; i++) {
        own->lanes[i] = report_lane(report, lanes[i]);
    }
    if (grid->has_checksums) {
        trips_expect(trips);
    }
    return own;
}

void own_state_free(own_state_t *own)
{
    free(own);
}

static void take_readings(held_t *held, size_t *held_count, const double *values, size_t count, double time_s)
{
    *held_count = count < STATUS_MAX_READINGS ? count : STATUS_MAX_READINGS;
    for (size_t i = 0; i < *held_count; i++) {
        held_set(&held[i], values[i], time_s);
    }
}

static void take_row(own_state_t *own, const log_row_t *row)
{
    status_t *status = &own->status;
    for (status_value_t value = 0; value < STATUS_VALUES; value++) {
        if (own->columns[value] != NO_COLUMN) {
            held_set(&status->values[value], grid_number(own->grid, own->columns[value], NULL), row->time_s);
        }
    }
    if (own->fault_names_column != NO_COLUMN) {
        status_take_fault_names(status, cell_at(own->grid->row, own->fault_names_column), row->time_s);
    }
    if (own->bleeding_column != NO_COLUMN) {
        status_take_bleeding(status, cell_at(own->grid->row, own->bleeding_column), row->time_s);
    }
    take_readings(status->cells, &status->cell_count, row->cells_v, own->summary->cell_count, row->time_s);
    take_readings(status->temperatures, &status->temperature_count, row->temperatures_c,
                  own->summary->temperature_count, row->time_s);
    const double soc = held_value(&status->values[STATUS_SOC]);
    for (size_t i = 0; i < COUNT(CURVES); i++) {
        const double scale = CURVES[i].scale;
        const double value = held_value(&status->values[CURVES[i].value]);
        if (CURVES[i].style == SERIES_BAND) {
            series_add_band(own->series[i], row->time_s, scale * (soc - 3 * value),
                            scale * (soc + 3 * value));
        } else {
            series_add(own->series[i], row->time_s, scale * value);
        }
    }
}

/* The serial log's clock starts again with the firmware, which then has no mode and no faults. */
static void notice_restart(own_state_t *own, double time_s)
{
    const grid_t *grid = own->grid;
    const double clock_s = strtod(grid->event != NULL ? grid->event : cell_at(grid->row, 0), NULL);
    if (grid->has_checksums && clock_s < own->clock_s - CLOCK_JITTER_S) {
        report_event(own->report, time_s, EVENT_WARNING, "the firmware has started again");
        memset(&own->status, 0, sizeof own->status);
        status_set_faults(&own->status, 0, time_s);
        trips_follow(own->trips, &own->status, time_s);
    }
    own->clock_s = clock_s;
}

static void set_fault_lane(lane_t *lane, double time_s, const char *start, bms_fault_set_t faults)
{
    char state[FAULT_TEXT_BYTES];
    const size_t length = (size_t)snprintf(state, sizeof state, "%s", start);
    (void)fault_names(state + length, sizeof state - length, faults);
    lane_set(lane, time_s, faults != 0 ? state : NULL);
}

static void set_lanes(own_state_t *own, double time_s)
{
    const status_t *status = &own->status;
    const int closed = status_code(status, STATUS_CLOSED);
    const int bleeding = status_code(status, STATUS_BLEEDING);
    char cells[FAULT_NAME_BYTES];
    snprintf(cells, sizeof cells, "%d cell%s", bleeding, bleeding == 1 ? "" : "s");
    lane_set(own->lanes[LANE_MODE], time_s, own->mode >= 0 ? bms_mode_name((bms_mode_t)own->mode) : NULL);
    lane_set(own->lanes[LANE_CIRCUIT], time_s, closed < 0 ? NULL : closed != 0 ? "closed" : "open");
    set_fault_lane(own->lanes[LANE_FAULTS], time_s, "fault: ", status_set(status, STATUS_FAULTS));
    set_fault_lane(own->lanes[LANE_WARNINGS], time_s, "", own->warnings);
    lane_set(own->lanes[LANE_BALANCING], time_s, bleeding > 0 ? cells : NULL);
}

static void note_changes(own_state_t *own, double time_s)
{
    const status_t *status = &own->status;
    const int mode = status_code(status, STATUS_MODE);
    const bms_fault_set_t warnings = status_set(status, STATUS_WARNINGS) & ~status_set(status, STATUS_FAULTS);
    char names[FAULT_TEXT_BYTES];
    if (mode >= 0 && mode != own->mode) {
        const bool is_only_sign = mode == BMS_MODE_FAULT && status->values[STATUS_FAULTS].count == 0;
        report_event(own->report, time_s, is_only_sign ? EVENT_FAULT : EVENT_NOTE, "mode %s",
                     bms_mode_name((bms_mode_t)mode));
    }
    if ((warnings & ~own->warnings) != 0) {
        report_event(own->report, time_s, EVENT_WARNING, "%s",
                     fault_names(names, sizeof names, warnings & ~own->warnings));
    }
    own->mode = mode;
    own->warnings = warnings;
}

void own_state_add(own_state_t *own, const log_row_t *row)
{
    notice_restart(own, row->time_s);
    if (row->event != NULL) {
        own->status.is_by_events = true;
        status_take_event(&own->status, row->event, row->time_s);
    } else {
        take_row(own, row);
    }
    trips_follow(own->trips, &own->status, row->time_s);
    note_changes(own, row->time_s);
    set_lanes(own, row->time_s);
}

void own_state_break(own_state_t *own, double time_s)
{
    for (size_t i = 0; i < COUNT(CURVES); i++) {
        series_add(own->series[i], time_s, NAN);
    }
    for (size_t i = 0; i < LANES; i++) {
        lane_set(own->lanes[i], time_s, NULL);
    }
}
