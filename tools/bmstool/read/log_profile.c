/* Gives each column of a log the role that its name suggests, and surveys all that it holds. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "read/log_private.h"

/* What instruments write for "no reading". Each is also a possible reading: see is_missing(). */
static bool may_be_code(double raw, role_t role)
{
    static const double codes[] = {999,     999.25,    999.9, 999.99, 9999,  9999.9, 9999.99, 99999,  999999,
                                   9999999, 999999999, 1e9,   32767,  32768, 65535,  6553.5,  655.35, 6.5535};
    if (role != ROLE_CURRENT && role != ROLE_AH && (raw == -1 || raw == -99 || raw == -99.9)) {
        return true;
    }
    for (size_t i = 0; i < COUNT(codes) && fabs(raw) > 6; i++) {
        if (fabs(raw) == codes[i]) {
            return true;
        }
    }
    return false;
}

/* A code is one if it lies far from all else in its column. */
static bool is_missing(const column_t *column, double raw)
{
    if (!may_be_code(raw, column->role)) {
        return false;
    }
    if (column->role == ROLE_TEMPERATURE) {
        return raw != -1 && (column->readings == 0 || raw < column->min - 30 || raw > 1.5 * column->max);
    }
    bool is_voltage = column->role == ROLE_VOLTAGE || column->role == ROLE_CELL;
    if (is_voltage && raw < 0 && column->min >= 0) {
        return true;
    }
    return fabs(raw) > 1.5 * fmax(column->max, -column->min) &&
           (is_voltage || fabs(raw) * column->unit->scale > 7);
}

/* In the column's own unit. NaN also for an overload, a code from --missing, and below -100 °C. */
static double read_raw(const log_t *log, const column_t *column)
{
    double raw = 0;
    const char *rest = cell_scan(cell_at(log->grid.row, column->index), log->grid.decimal, &raw);
    if (rest == NULL || *rest != '\0' || column->heading->has_unit_beside) {
        raw = (grid_number(&log->grid, column->index, column->unit) - column->unit->offset) /
              column->unit->scale;
    }
    raw = raw == column->no_reading ? NAN : raw;
    for (size_t i = 0; i < log->code_count; i++) {
        raw = raw == log->codes[i] ? NAN : raw;
    }
    bool is_frozen =
        column->role == ROLE_TEMPERATURE && raw * column->unit->scale + column->unit->offset < -100;
    return fabs(raw) > 2e9 || is_frozen ? NAN : raw;
}

double log_read_value(const log_t *log, const column_t *column)
{
    double raw = read_raw(log, column);
    return is_missing(column, raw) ? NAN : raw * column->unit->scale + column->unit->offset;
}

double column_mean(const column_t *column)
{
    return column->sum / (double)column->readings * column->unit->scale + column->unit->offset;
}

static void profile_cell(const log_t *log, column_t *column)
{
    if (column->role == ROLE_TIME) {
        log_profile_time(log, column);
    } else if (column->role == ROLE_STATE) {
        bool is_named = column->rank == RANK_GIVEN && *cell_at(log->grid.row, column->index) != '\0';
        column->readings += is_named || log_read_direction(log, column) != 0;
    } else {
        double raw = read_raw(log, column);
        if (!isnan(raw) && !may_be_code(raw, column->role)) {
            column->min = column->readings == 0 || raw < column->min ? raw : column->min;
            column->max = column->readings == 0 || raw > column->max ? raw : column->max;
            column->sum += fabs(raw);
            column->signed_sum += raw;
            column->fractions += raw != floor(raw);
            column->readings++;
        } else if (raw == -1 && column->role == ROLE_TEMPERATURE) {
            column->readings++;
        }
    }
}

static bool profile_rows(log_t *log)
{
    size_t rows = 0;
    sources_t *sources = sources_open(log);
    while (grid_next(&log->grid)) {
        sources_watch(sources);
        for (size_t i = 0; i < log->grid.column_count; i++) {
            if (log->columns[i].role != ROLE_NONE) {
                profile_cell(log, &log->columns[i]);
            }
        }
        rows++;
        progress_show("Examining the log", lines_progress(&log->grid.lines) / 2);
    }
    if (!sources_close(sources)) {
        return false;
    }
    if (rows == 0 && !log->grid.lines.failed) {
        grid_warn_left_out(&log->grid);
        return fail(log->summary.path, log->grid.header_line, "no data rows below the header%s",
                    log->grid.only != NULL ? " that --only lets through" : "");
    }
    return !log->grid.lines.failed;
}

static void name_unit(const log_t *log, column_t *column, const char *makers_unit)
{
    static const char *const usual[] = {"s", "A", "A", "V", "C", "V", "Ah", "1"};
    unit_kind_t kind = role_kind(column->role);
    role_t unit_role = column->role == ROLE_DISCHARGE_CURRENT ? ROLE_CURRENT : column->role;
    const char *unit = column->heading->unit;
    column->unit = role_unit(log->grid.arguments, role_names[unit_role], kind);
    column->unit_source = UNIT_GIVEN;
    if (column->unit == NULL) {
        bool is_makers = makers_unit != NULL && unit_find(unit) == NULL;
        column->unit_source = is_makers ? UNIT_OF_MAKER : UNIT_STATED;
        unit = is_makers ? makers_unit : unit;
        column->unit = unit_of_kind(unit, kind);
    }
    if (column->unit == NULL) {
        column->unit = unit_find(usual[column->role]);
        column->unit_source = *unit == '\0' ? UNIT_ASSUMED : UNIT_UNKNOWN;
    }
}

static void name_column(log_t *log, size_t index)
{
    column_t *column = &log->columns[index];
    const heading_t *heading = &log->grid.headings[index];
    const maker_column_t *known = maker_column(log->grid.maker, heading);
    *column = (column_t){
        .heading = heading,
        .index = index,
        .counts = counts_of(heading),
        .no_reading = known != NULL && known->no_reading != NULL ? strtod(known->no_reading, NULL) : NAN};
    column->role = role_of(heading, index, log->grid.arguments, log->grid.maker, &column->rank);
    /* A signal in seconds, such as a run time, does not compete with the frames' own stamps. */
    if (log->grid.form == FORM_CAN && column->role == ROLE_TIME && index > 0 && column->rank != RANK_GIVEN) {
        column->role = ROLE_NONE;
    }
    if (column->role != ROLE_NONE && column->role != ROLE_STATE) {
        name_unit(log, column, known != NULL ? known->unit : NULL);
    }
}

bool log_profile(log_t *log)
{
    grid_t *grid = &log->grid;
    /* A make's units and sign are those of its own exports, not of a DBC file. */
    if (grid->maker == NULL && grid->form != FORM_CAN) {
        grid->maker = maker_of(grid->headings, grid->column_count);
    }
    log->columns = allocate(grid->column_count, sizeof *log->columns);
    for (size_t i = 0; i < grid->column_count; i++) {
        name_column(log, i);
    }
    return profile_rows(log);
}
