#include "read/log_account.h"

#include <string.h>

#include "cli/pattern.h"
#include "cli/text.h"
#include "read/log_private.h"

enum { WARNED_COLUMNS = 4 };

static void warn_missing(const log_t *log)
{
    size_t count = 0;
    for (size_t i = 0; i < log->grid.column_count; i++) {
        const column_t *column = &log->columns[i];
        const tally_t *missing = &column->missing;
        if (missing->count > 0 && count++ < WARNED_COLUMNS) {
            bool is_empty = column->missing_text[0] == '\0';
            warn_at(log->summary.path, missing->lines[0], "column '%s' has no reading in %zu row%s (%s%s%s)",
                    column->heading->name, missing->count, missing->count == 1 ? "" : "s",
                    is_empty ? "empty" : "'", column->missing_text, is_empty ? "" : "'");
        }
    }
    if (count > WARNED_COLUMNS) {
        warn_at(log->summary.path, 0, "%zu more columns lack readings; 'bmstool inspect' lists them",
                count - WARNED_COLUMNS);
    }
}

/* A missing current counts as 0 in a simulation. Only the plain form may leave it out without a word. */
static void warn_no_current(const log_t *log)
{
    if (log->summary.has_current || role_option(log->grid.arguments, "--column", "current", 0) != NULL) {
        return;
    }
    char names[400] = "";
    for (size_t i = 0; i < log->grid.column_count; i++) {
        const heading_t *heading = &log->grid.headings[i];
        if (pattern_matches("curr|amp(s|er)", heading->key) ||
            unit_of_kind(heading->unit, KIND_CURRENT) != NULL) {
            text_append(names, sizeof names, "%s'%s' (%zu)",
                        *names != '\0' ? ", " : "; passed over: ", heading->name, i + 1);
        }
    }
    if (*names != '\0' || !log->is_plain) {
        warn_at(log->summary.path, log->grid.header_line,
                "no current of the battery was found%s; give --column current=NAME or its number, or "
                "current=none",
                names);
    }
}

static void warn_guess(const log_t *log, const column_t *column)
{
    if (column != NULL && column->rank <= (column->role == ROLE_TEMPERATURE ? RANK_PART : RANK_GUESS)) {
        warn_at(
            log->summary.path, log->grid.header_line,
            "column '%s' was taken for the battery's %s, though its name does not say so; --column %s=%zu "
            "confirms this",
            column->heading->name, role_names[column->role], role_names[column->role], column->index + 1);
    }
}

static void warn_doubtful_sensor(const log_t *log)
{
    const column_t *column = log->doubtful_sensor;
    if (column != NULL) {
        warn_at(
            log->summary.path, log->grid.header_line,
            "column '%s' was passed over, since its name does not say that it is the battery's temperature; "
            "give --column temperature=%zu if it is, or temperature=none",
            column->heading->name, column->index + 1);
    }
}

static double flowed_ah(const log_t *log)
{
    return log->evidence.flowed_ah[0] + log->evidence.flowed_ah[1];
}

/* The logger paused, or the clocks went forward, and the charge counted across that is a guess. */
static void warn_gap(const log_t *log)
{
    double others_s = log->summary.duration_s - log->longest_step_s;
    if (log->summary.rows > 10 && log->longest_step_s > 200 * others_s / (double)log->summary.rows &&
        log->longest_step_ah > 0.1 * flowed_ah(log)) {
        warn_at(log->summary.path, log->longest_step_line,
                "the time leaps by %.6g s, and the current is taken to flow all through the gap",
                log->longest_step_s);
    }
}

/* A cycler's counter cannot move much further than the charge that flowed. */
static void warn_time_unit(const log_t *log)
{
    const column_t *time = log->time.column;
    bool is_assumed = time != NULL && time->unit_source == UNIT_ASSUMED && time->clocks == 0;
    for (size_t i = 0; i < log->grid.column_count && is_assumed && flowed_ah(log) > 0; i++) {
        const column_t *column = &log->columns[i];
        if (column->unit_source == UNIT_STATED && column->unit != NULL && column->unit->kind == KIND_CHARGE &&
            (column->max - column->min) * column->unit->scale > 10 * flowed_ah(log)) {
            warn_at(log->summary.path, log->grid.header_line,
                    "column '%s' was taken as seconds, but '%s' counts far more charge than that gives; give "
                    "--unit time=min, h or s",
                    time->heading->name, column->heading->name);
            return;
        }
    }
}

static void warn_sign(const log_t *log)
{
    const char *path = log->summary.path;
    if (log->current != NULL && log->current->rank != RANK_GIVEN && log_peak_a(log) == 0 && !log->is_plain) {
        warn_at(path, log->grid.header_line,
                "column '%s' reads 0 throughout: the battery rested, or no sensor was connected",
                log->current->heading->name);
    }
    if (log->is_sign_assumed && log_peak_a(log) > 0) {
        warn_at(path, 0,
                "nothing in the file shows the current's sign, so a positive current was assumed to charge; "
                "give --positive charge or --positive discharge");
    }
    if (log->looks_unsigned) {
        warn_at(path, 0, "the current is never negative, yet the voltage shows both charge and discharge");
    }
    if (log->looks_reversed && log->sign == SIGN_REVERSED) {
        warn_at(path, 0,
                "the current's sign is reversed, positive on discharge (%s), so it was negated; "
                "--positive charge keeps it as written, --positive discharge confirms this",
                log->sign_reason);
    } else if (log->looks_reversed) {
        warn_at(path, 0,
                "the current's sign is reversed, positive on discharge (shown by %s), but it was kept as "
                "written; give --positive discharge to negate it",
                log->sign_witness);
    }
}

void log_warn(const log_t *log)
{
    const char *path = log->summary.path;
    const tally_t *restarts = &log->time.restarts;
    grid_warn_left_out(&log->grid);
    warn_missing(log);
    warn_no_current(log);
    warn_guess(log, log->current);
    warn_guess(log, log->voltage);
    warn_guess(log, log->summary.temperature_count > 0 ? log->temperatures[0] : NULL);
    warn_doubtful_sensor(log);
    warn_gap(log);
    warn_time_unit(log);
    if (log->time.column != NULL && has_lost_seconds(log->time.column)) {
        warn_at(path, 0,
                "the dates in column '%s' have no seconds, so rows share their times; if the rows are evenly "
                "spaced, give --period",
                log->time.column->heading->name);
    }
    if (restarts->count > 0) {
        char lines[160];
        warn_at(path, restarts->lines[0], "the time starts again (%s); the pieces were joined end to end",
                tally_lines(lines, sizeof lines, restarts));
    }
    warn_sign(log);
}

static void add_tally(cJSON *object, const char *count_key, const tally_t *tally)
{
    cJSON_AddNumberToObject(object, count_key, (double)tally->count);
    cJSON *lines = cJSON_AddArrayToObject(object, "first_lines");
    for (size_t i = 0; i < tally->count && i < LISTED_LINES; i++) {
        json_add_number(lines, NULL, (double)tally->lines[i], 17);
    }
}

static void add_column(cJSON *list, const log_t *log, const column_t *column)
{
    static const char *const sources[] = {"file", "flag", "assumed", "values", "file", "maker"};
    if (column == NULL) {
        return;
    }
    const char *unit = column->unit != NULL ? column->unit->symbol : NULL;
    const char *source = sources[column->unit_source];
    if (column->role == ROLE_TIME && (log->time.is_dated || column == log->time.day || log->time.is_packed ||
                                      column->clocks > column->readings / 2)) {
        unit = log->time.is_dated || column == log->time.day ? "date" : "clock";
        source = "file";
    }
    cJSON *item = json_append_object(list);
    cJSON_AddStringToObject(item, "role", role_names[column->role]);
    cJSON_AddStringToObject(item, "name", column->heading->name);
    cJSON_AddNumberToObject(item, "number", (double)column->index + 1);
    if (unit != NULL) {
        cJSON_AddStringToObject(item, "unit", unit);
        cJSON_AddStringToObject(item, "unit_from", source);
    }
    if (column->missing.count > 0) {
        add_tally(item, "missing", &column->missing);
    }
}

static void add_columns(cJSON *result, const log_t *log)
{
    cJSON *list = cJSON_AddArrayToObject(result, "columns");
    add_column(list, log, log->time.day);
    add_column(list, log, log->time.column);
    add_column(list, log, log->current);
    add_column(list, log, log->discharge_current);
    add_column(list, log, log->voltage);
    add_column(list, log, log->ah);
    add_column(list, log, log->state);
    for (size_t i = 0; i < log->summary.temperature_count; i++) {
        add_column(list, log, log->temperatures[i]);
    }
    for (size_t i = 0; i < log->summary.cell_count; i++) {
        add_column(list, log, log->cells[i]);
    }
    cJSON *unused = cJSON_AddArrayToObject(result, "unused_columns");
    for (size_t i = 0; i < log->grid.column_count; i++) {
        if (log->columns[i].role == ROLE_NONE && log->grid.headings[i].name[0] != '\0') {
            cJSON_AddItemToArray(unused, cJSON_CreateString(log->grid.headings[i].name));
        }
    }
}

static void add_format(cJSON *result, const grid_t *grid)
{
    cJSON *format = cJSON_AddObjectToObject(result, "format");
    static const char *const forms[] = {"text", "text with each line quoted", "JSON lines", "records",
                                        "CAN log"};
    cJSON_AddStringToObject(format, "kind",
                            grid->sheet != NULL   ? "xlsx"
                            : grid->has_checksums ? "serial log"
                                                  : forms[grid->form]);
    if (grid->form == FORM_CAN) {
        cJSON_AddStringToObject(format, "can_format", can_format_name(grid->can_format));
    }
    if (grid->pack_base_id != 0) {
        cJSON_AddNumberToObject(format, "base_id", grid->pack_base_id);
    }
    if (grid->start[0] != '\0') {
        cJSON_AddStringToObject(format, "start", grid->start);
    }
    if (grid->maker != NULL) {
        cJSON_AddStringToObject(format, "maker", grid->maker->name);
    }
    if (grid->sheet != NULL) {
        cJSON_AddStringToObject(format, "sheet", grid->sheet);
    } else if (!grid->lines.has_line_zero) {
        cJSON_AddStringToObject(format, "delimiter", delimiter_name(grid->delimiter));
    }
    cJSON_AddNumberToObject(format, "header_line", (double)grid->header_line);
}

const grid_t *log_grid(const log_t *log)
{
    return &log->grid;
}

cJSON *log_account(const log_t *log)
{
    static const char *const ways[] = {"charge", "discharge", "state"};
    cJSON *result = cJSON_CreateObject();
    cJSON_AddNumberToObject(result, "rows", (double)log->summary.rows);
    json_add_number(result, "duration_s", log->summary.duration_s, 12);
    json_add_number(result, "net_ah", log->summary.net_ah, 10);
    json_add_number(result, "longest_step_s", log->longest_step_s, 7);
    cJSON_AddNumberToObject(result, "cells", (double)log->summary.cell_count);
    add_format(result, &log->grid);
    add_columns(result, log);
    if (log->summary.has_current) {
        cJSON *sign = cJSON_AddObjectToObject(result, "sign");
        cJSON_AddStringToObject(sign, "positive", ways[log->sign]);
        cJSON_AddStringToObject(sign, "reason", log->sign_reason);
        if (log->looks_reversed) {
            cJSON_AddStringToObject(sign, "warning", "the current's sign is reversed: positive on discharge");
        }
    }
    cJSON *left_out = cJSON_AddArrayToObject(result, "left_out");
    for (left_reason_t reason = 0; reason < LEFT_REASONS; reason++) {
        if (log->grid.left_out[reason].count > 0) {
            cJSON *item = json_append_object(left_out);
            cJSON_AddStringToObject(item, "reason", left_reason_text(reason));
            add_tally(item, "rows", &log->grid.left_out[reason]);
        }
    }
    return result;
}
