/* Chooses the columns of a log and their units, from their names and from all that they hold. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/text.h"
#include "read/log_private.h"

static const double HIGHEST_PACK_V = 2000;
static const double HIGHEST_CELL_V = 100;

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

static void profile_cell(const log_t *log, column_t *column)
{
    if (column->role == ROLE_TIME) {
        log_profile_time(log, column);
    } else if (column->role == ROLE_STATE) {
        column->readings += state_direction(cell_at(log->grid.row, column->index)) != 0;
    } else {
        double raw = read_raw(log, column);
        if (!isnan(raw) && !may_be_code(raw, column->role)) {
            column->min = column->readings == 0 || raw < column->min ? raw : column->min;
            column->max = column->readings == 0 || raw > column->max ? raw : column->max;
            column->sum += fabs(raw);
            column->signed_sum += raw;
            column->readings++;
        } else if (raw == -1 && column->role == ROLE_TEMPERATURE) {
            column->readings++;
        }
    }
}

static bool profile(log_t *log)
{
    size_t rows = 0;
    while (grid_next(&log->grid)) {
        for (size_t i = 0; i < log->grid.column_count; i++) {
            if (log->columns[i].role != ROLE_NONE) {
                profile_cell(log, &log->columns[i]);
            }
        }
        rows++;
        progress_show("Examining the log", lines_progress(&log->grid.lines) / 2);
    }
    if (rows == 0 && !log->grid.lines.failed) {
        grid_warn_left_out(&log->grid);
        return fail(log->summary.path, log->grid.header_line, "no data rows below the header");
    }
    return !log->grid.lines.failed;
}

static void name_column(log_t *log, size_t index)
{
    static const char *const usual[] = {"s", "A", "A", "V", "C", "V", "Ah", "1"};
    column_t *column = &log->columns[index];
    *column = (column_t){.heading = &log->grid.headings[index], .index = index};
    column->role = role_of(column->heading, index, log->grid.arguments, &column->rank);
    if (column->role == ROLE_NONE || column->role == ROLE_STATE) {
        return;
    }
    role_t unit_role = column->role == ROLE_DISCHARGE_CURRENT ? ROLE_CURRENT : column->role;
    column->unit = role_unit(log->grid.arguments, role_names[unit_role], role_kind(column->role));
    column->unit_source = column->unit != NULL ? UNIT_GIVEN : UNIT_STATED;
    if (column->unit == NULL) {
        column->unit = unit_of_kind(column->heading->unit, role_kind(column->role));
    }
    if (column->unit == NULL) {
        column->unit = unit_find(usual[column->role]);
        column->unit_source = *column->heading->unit == '\0' ? UNIT_ASSUMED : UNIT_UNKNOWN;
    }
}

bool log_fail_absent(const log_t *log, role_t role)
{
    char names[700] = "";
    for (size_t i = 0; i < log->grid.column_count; i++) {
        text_append(names, sizeof names, "%s'%s'", i > 0 ? ", " : "", log->grid.headings[i].name);
    }
    return fail(log->summary.path, log->grid.header_line,
                "no %s column with readings; name it with --column %s=NAME%s%s. The columns are %s",
                role_names[role], role_names[role], role == ROLE_TIME ? ", or give --period" : "",
                log->grid.lines.has_foreign_bytes ? " (for names in another script, give --encoding)" : "",
                names);
}

bool log_fail_unit(const log_t *log, const column_t *column, const char *cause)
{
    char list[128];
    role_t role = column->role == ROLE_DISCHARGE_CURRENT ? ROLE_CURRENT : column->role;
    return fail(log->summary.path, log->grid.header_line, "column '%s' %s; give --unit %s=UNIT with %s",
                column->heading->name, cause, role_names[role],
                unit_symbols(list, sizeof list, role_kind(role)));
}

static int best_rank(const log_t *log, role_t role)
{
    int best = 0;
    for (size_t i = 0; i < log->grid.column_count; i++) {
        const column_t *column = &log->columns[i];
        if (column->role == role && column->readings > 0 && column->rank > best) {
            best = column->rank;
        }
    }
    return best;
}

static double mean(const column_t *column)
{
    return column->sum / (double)column->readings * column->unit->scale + column->unit->offset;
}

/* Two columns that hold nearly the same, such as a current and its mean, are no dilemma. */
static bool are_alike(const column_t *a, const column_t *b)
{
    double tolerance = (a->role == ROLE_VOLTAGE ? 0.001 : 0.01) * mean(a);
    double signed_gap = a->signed_sum / (double)a->readings * a->unit->scale -
                        b->signed_sum / (double)b->readings * b->unit->scale;
    return fabs(mean(a) - mean(b)) <= tolerance && fabs(signed_gap) <= tolerance;
}

static bool choose_one(log_t *log, role_t role, column_t **chosen)
{
    int rank = best_rank(log, role);
    for (size_t i = 0; i < log->grid.column_count; i++) {
        column_t *column = &log->columns[i];
        if (column->role != role || column->rank != rank || column->readings == 0) {
            continue;
        }
        if (*chosen == NULL || (role == ROLE_STATE && column->readings > (*chosen)->readings)) {
            *chosen = column;
        } else if (role != ROLE_STATE && !are_alike(column, *chosen)) {
            return fail(log->summary.path, log->grid.header_line,
                        "both '%s' and '%s' may be the %s; choose with --column %s=NAME, or %s=none",
                        (*chosen)->heading->name, column->heading->name, role_names[role], role_names[role],
                        role_names[role]);
        }
    }
    return true;
}

/* Orders cell2 before cell10, and cell09 too. */
static int by_number(const void *a, const void *b)
{
    const column_t *left = *(column_t *const *)a;
    const column_t *right = *(column_t *const *)b;
    int order = strverscmp(left->heading->key, right->heading->key);
    return order != 0 ? order : left->index < right->index ? -1 : 1;
}

/* An empty column keeps its place, so that the others keep their numbers. Outside the plain form those at the
 * end are dropped, like a charger's unused channels, which read 0. */
static size_t choose_all(log_t *log, role_t role, column_t **chosen)
{
    int rank = best_rank(log, role);
    size_t count = 0;
    for (size_t i = 0; i < log->grid.column_count; i++) {
        if (log->columns[i].role == role && log->columns[i].rank == rank) {
            chosen[count++] = &log->columns[i];
        }
    }
    qsort(chosen, count, sizeof(column_t *), by_number);
    while (count > 0 && !log->is_plain && rank != RANK_GIVEN && chosen[count - 1]->sum == 0 &&
           (role == ROLE_CELL || chosen[count - 1]->readings == 0)) {
        count--;
    }
    return role == ROLE_CELL && rank == RANK_GUESS && count < 2 ? 0 : count;
}

static bool settle_voltage_unit(const log_t *log, column_t *column)
{
    double highest = column->role == ROLE_CELL ? HIGHEST_CELL_V : HIGHEST_PACK_V;
    if (column->readings == 0 || mean(column) <= highest) {
        return true;
    }
    /* Above 5000 it may as well be tenths of a millivolt, or hundredths of a volt. */
    if (column->unit_source == UNIT_ASSUMED && mean(column) < 5000 && mean(column) > 1000) {
        column->unit = unit_find("mV");
        column->unit_source = UNIT_INFERRED;
        return true;
    }
    return log_fail_unit(log, column, "holds values too large for volts");
}

static bool settle_current_unit(const log_t *log, const column_t *column)
{
    const column_t *voltage = log->voltage != NULL          ? log->voltage
                              : log->summary.cell_count > 0 ? log->cells[0]
                                                            : NULL;
    bool is_in_milli = voltage != NULL && voltage->unit_source == UNIT_INFERRED;
    bool is_one_cell = log->voltage != NULL && mean(log->voltage) < 5;
    if (column->unit_source == UNIT_ASSUMED &&
        (is_in_milli || fmax(column->max, -column->min) >= (is_one_cell ? 400 : 1500))) {
        return log_fail_unit(log, column, "states no unit, and may be in A or mA");
    }
    return true;
}

static bool settle_unit(const log_t *log, column_t *column)
{
    if (column->unit_source == UNIT_GIVEN) {
        return true;
    }
    if (column->role == ROLE_TEMPERATURE && column->unit_source != UNIT_STATED) {
        column->unit_source = UNIT_ASSUMED;
        return !(mean(column) > 150) || log_fail_unit(log, column, "holds values too large for °C");
    }
    if (column->unit_source == UNIT_UNKNOWN) {
        return log_fail_unit(log, column, "has a unit that is not understood");
    }
    if (role_kind(column->role) == KIND_VOLTAGE) {
        return settle_voltage_unit(log, column);
    }
    return role_kind(column->role) != KIND_CURRENT || settle_current_unit(log, column);
}

/* Settles the units of the chosen columns, voltages before currents, and takes the role from all others. */
static bool keep_chosen(log_t *log)
{
    column_t *singles[] = {log->voltage, log->current, log->discharge_current, log->ah};
    bool *is_kept = allocate(log->grid.column_count, sizeof *is_kept);
    size_t cells = log->summary.cell_count;
    size_t channels = cells + log->summary.temperature_count;
    bool is_settled = true;
    for (size_t i = 0; i < channels + COUNT(singles) && is_settled; i++) {
        column_t *column = i < cells      ? log->cells[i]
                           : i < channels ? log->temperatures[i - cells]
                                          : singles[i - channels];
        if (column != NULL) {
            is_kept[column->index] = true;
            is_settled = settle_unit(log, column);
        }
    }
    for (size_t i = 0; i < log->grid.column_count; i++) {
        column_t *column = &log->columns[i];
        if (!is_kept[i] && column != log->state && column != log->time.column && column != log->time.day) {
            column->role = ROLE_NONE;
        }
    }
    free(is_kept);
    return is_settled;
}

/* V1 and V2 may be a cycler's auxiliary inputs. As cells they must add up to the voltage, in V or in mV. */
static void doubt_cells(log_t *log)
{
    double total = 0;
    if (log->voltage == NULL || log->summary.cell_count == 0 || log->cells[0]->rank >= RANK_EXACT) {
        return;
    }
    for (size_t i = 0; i < log->summary.cell_count; i++) {
        total += mean(log->cells[i]);
    }
    double ratio = total / mean(log->voltage);
    ratio = ratio > 100 ? ratio / 1000 : ratio < 0.002 ? ratio * 1000 : ratio;
    if (fabs(ratio - 1) > 0.1) {
        log->summary.cell_count = 0;
    }
}

static bool choose_readings(log_t *log)
{
    log->cells = allocate(log->grid.column_count, sizeof(column_t *));
    log->temperatures = allocate(log->grid.column_count, sizeof(column_t *));
    log->summary.cell_count = choose_all(log, ROLE_CELL, log->cells);
    log->summary.temperature_count = choose_all(log, ROLE_TEMPERATURE, log->temperatures);
    /* The cells' sum is better than a guess. */
    bool wants_voltage = log->summary.cell_count == 0 || best_rank(log, ROLE_VOLTAGE) > RANK_GUESS;
    int current_rank = best_rank(log, ROLE_CURRENT);
    int discharge_rank = best_rank(log, ROLE_DISCHARGE_CURRENT);
    bool is_split = discharge_rank == RANK_GIVEN || (discharge_rank > 0 && current_rank <= RANK_PART);
    if (wants_voltage && !choose_one(log, ROLE_VOLTAGE, &log->voltage)) {
        return false;
    }
    doubt_cells(log);
    return ((is_split && current_rank < RANK_PART) || choose_one(log, ROLE_CURRENT, &log->current)) &&
           (!is_split || choose_one(log, ROLE_DISCHARGE_CURRENT, &log->discharge_current)) &&
           (best_rank(log, ROLE_AH) == RANK_GUESS || choose_one(log, ROLE_AH, &log->ah)) &&
           choose_one(log, ROLE_STATE, &log->state);
}

static bool check_given(const log_t *log)
{
    for (role_t role = 0; role < ROLE_NONE; role++) {
        for (size_t use = 0; role_option(log->grid.arguments, "--column", role_names[role], use) != NULL;
             use++) {
            const char *name = role_option(log->grid.arguments, "--column", role_names[role], use);
            suggestion_t suggestion = {.typed = name};
            bool is_found = strcmp(name, "none") == 0;
            for (size_t i = 0; i < log->grid.column_count; i++) {
                const column_t *column = &log->columns[i];
                bool is_meant = column_number(name) == i + 1 || heading_is(column->heading, name);
                is_found |= is_meant && column->role == role && column->readings > 0;
                if (!is_meant) {
                    suggestion_offer(&suggestion, column->heading->name);
                }
            }
            if (!is_found) {
                return fail(log->summary.path, log->grid.header_line,
                            "there is no column '%s' with a %s in it%s", name, role_names[role],
                            suggestion_text(&suggestion));
            }
        }
    }
    return true;
}

bool log_choose_columns(log_t *log, unsigned needs)
{
    log_summary_t *summary = &log->summary;
    log->columns = allocate(log->grid.column_count, sizeof *log->columns);
    for (size_t i = 0; i < log->grid.column_count; i++) {
        name_column(log, i);
    }
    if (!profile(log) || !check_given(log) || !log_choose_time(log) || !choose_readings(log) ||
        !keep_chosen(log)) {
        return false;
    }
    summary->has_current = log->current != NULL || log->discharge_current != NULL;
    summary->has_voltage = log->voltage != NULL || summary->cell_count > 0;
    bool has_nothing = !summary->has_current && !summary->has_voltage && summary->temperature_count == 0;
    if (!summary->has_current && ((needs & LOG_NEEDS_CURRENT) != 0 || has_nothing)) {
        return log_fail_absent(log, ROLE_CURRENT);
    }
    return summary->has_voltage || (needs & LOG_NEEDS_VOLTAGE) == 0 || log_fail_absent(log, ROLE_VOLTAGE);
}
