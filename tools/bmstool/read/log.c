#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/number.h"
#include "read/log_private.h"

const option_t log_options[] = {
    {.name = "--column",
     .value = "ROLE=NAME",
     .repeats = true,
     .help = "The column for time, current, discharge_current, voltage, temperature, cell, ah or state: "
             "its name, a pattern such as 'V*', its number, or none"},
    {.name = "--unit",
     .value = "ROLE=UNIT",
     .repeats = true,
     .help = "A role's unit or scale, such as current=mA or current=10mA"},
    {.name = "--positive",
     .value = "WAY",
     .help = "What a positive current does in the file: charge or discharge; or state, if a column says"},
    {.name = "--charging", .value = "WORD", .repeats = true, .help = "A state in which the current charges"},
    {.name = "--discharging", .value = "WORD", .repeats = true, .help = "A state in which it discharges"},
    {.name = "--period", .value = "S", .help = "The time between rows, for a log without a time column"},
    {.name = "--backward-time",
     .value = "WHAT",
     .help = "Where the time goes back: refuse, skip or continue"},
    {.name = "--date-order", .value = "ORDER", .help = "The order in 01/02/2024: dmy or mdy"},
    {.name = "--missing", .value = "NUMBER", .repeats = true, .help = "A number that stands for no reading"},
    CAN_OPTIONS,
    GRID_OPTIONS,
    {0},
};

static double read_column(log_t *log, column_t *column)
{
    double value = column != NULL ? log_read_value(log, column) : NAN;
    if (column != NULL && !isnan(value)) {
        column->has_begun = true;
    } else if (column != NULL && log->is_tallying &&
               (column->has_begun || column->readings == 0 || log->grid.form != FORM_CAN)) {
        /* The first rows of a CAN log come before the slower frames do, which is no fault. */
        tally_add(&column->missing, log->grid.lines.number);
        if (column->missing_text[0] == '\0') {
            snprintf(column->missing_text, sizeof column->missing_text, "%s",
                     cell_at(log->grid.row, column->index));
        }
    }
    return value;
}

static double read_current(log_t *log)
{
    if (log->discharge_current != NULL) {
        /* Whichever of the two is idle may be empty. */
        double in = log->current != NULL ? log_read_value(log, log->current) : NAN;
        double out = isnan(in) ? read_column(log, log->discharge_current)
                               : log_read_value(log, log->discharge_current);
        if (isnan(in)) {
            return log->discharge_current->max > -log->discharge_current->min ? -out : out;
        }
        return isnan(out) ? in : fabs(in) - fabs(out);
    }
    double current = read_column(log, log->current);
    if (log->sign == SIGN_FROM_STATE) {
        /* A row that ends a step often has a state of its own, and still that step's current. */
        return log->last_direction < 0 ? -fabs(current) : fabs(current);
    }
    return log->sign == SIGN_REVERSED ? -current : current;
}

static void read_channels(log_t *log, log_row_t *row)
{
    double *cells = log->values;
    double *temperatures = log->values + log->summary.cell_count;
    double total_v = log->summary.cell_count > 0 ? 0 : NAN;
    for (size_t i = 0; i < log->summary.cell_count; i++) {
        cells[i] = read_column(log, log->cells[i]);
        total_v += cells[i];
    }
    double total_c = 0;
    size_t valid = 0;
    for (size_t i = 0; i < log->summary.temperature_count; i++) {
        temperatures[i] = read_column(log, log->temperatures[i]);
        total_c += isnan(temperatures[i]) ? 0 : temperatures[i];
        valid += isnan(temperatures[i]) ? 0 : 1;
    }
    row->cells_v = cells;
    row->temperatures_c = temperatures;
    row->voltage_v = log->voltage != NULL ? read_column(log, log->voltage) : total_v;
    row->temperature_c = valid > 0 ? total_c / (double)valid : NAN;
}

/* A last line without its end may have lost digits. That shows if all earlier rows had the same number of
 * them. */
static bool is_cut_in_last_cell(log_t *log)
{
    size_t last = log->grid.column_count - 1;
    if (log->columns[last].role == ROLE_NONE || log->columns[last].role == ROLE_STATE) {
        return false;
    }
    const char *text = cell_at(log->grid.row, last);
    const char *mark = strpbrk(text, ".,");
    int shape = mark != NULL ? 1000 + (int)strlen(mark) : (int)strlen(text);
    if (!log->grid.lines.is_ended) {
        return log->same_shapes >= 8 && log->same_shapes == log->time.rows && log->last_cell_shape >= 4 &&
               shape < log->last_cell_shape;
    }
    log->same_shapes = shape == log->last_cell_shape ? log->same_shapes + 1 : 1;
    log->last_cell_shape = shape;
    return false;
}

static bool has_reading(const log_t *log, const log_row_t *row)
{
    bool has_any = !isnan(row->current_a) || !isnan(row->voltage_v) || !isnan(row->temperature_c);
    for (size_t i = 0; i < log->summary.cell_count && !has_any; i++) {
        has_any = !isnan(row->cells_v[i]);
    }
    return has_any;
}

/* A row with only a time has no say in the time line: one that is out of order takes the last time. */
static bool pass_blank(log_t *log, log_row_t *row)
{
    const timeline_t *time = &log->time;
    if (!log->keeps_blanks) {
        /* A pack sends its first rounds before it has measured. */
        if (log->grid.form != FORM_CAN || time->rows > 0) {
            grid_leave_out(&log->grid, LEFT_NO_READING);
        }
        return false;
    }
    row->is_blank = true;
    if (time->rows > 0) {
        row->time_s = fmax(row->time_s + time->offset_s, time->last_s);
    } else if (time->counts_from_first_row) {
        row->time_s = 0;
    }
    return log->is_streaming;
}

/* An event takes part in the time line, since it may be the first line after a restart. */
static bool read_event(log_t *log, log_row_t *row)
{
    *row = (log_row_t){.line = log->grid.lines.number,
                       .current_a = NAN,
                       .voltage_v = NAN,
                       .temperature_c = NAN,
                       .ah = NAN,
                       .is_blank = true};
    const char *space = strchr(log->grid.event, ' ');
    char time[32];
    snprintf(time, sizeof time, "%.*s", (int)strcspn(log->grid.event, " "), log->grid.event);
    row->event = space != NULL ? space + 1 : "";
    return number_parse(time, &row->time_s) && log_place_time(log, &row->time_s) && log->is_streaming;
}

static bool read_row(log_t *log, log_row_t *row)
{
    *row = (log_row_t){.line = log->grid.lines.number, .time_s = log_read_time(log)};
    if (isnan(row->time_s) || is_cut_in_last_cell(log)) {
        grid_leave_out(&log->grid, log->grid.lines.is_ended ? LEFT_NO_TIME : LEFT_CUT_SHORT);
        return false;
    }
    if (log->state != NULL) {
        log->direction = log_read_direction(log, log->state);
        log->last_direction = log->direction != 0 ? log->direction : log->last_direction;
    }
    row->current_a = read_current(log) + 0.0; /* adding 0 turns -0 into 0 */
    row->ah = log->ah != NULL ? log_read_value(log, log->ah) * log->ah_sign : NAN;
    read_channels(log, row);
    if (!has_reading(log, row)) {
        return pass_blank(log, row);
    }
    return log_place_time(log, &row->time_s);
}

static bool next_row(log_t *log, log_row_t *row)
{
    while (grid_next(&log->grid)) {
        if (log->grid.event != NULL ? read_event(log, row) : read_row(log, row)) {
            return true;
        }
    }
    return false;
}

static void start_pass(log_t *log)
{
    grid_rewind(&log->grid);
    log->time.rows = log->same_shapes = 0;
    log->time.restarts = (tally_t){0};
    log->direction = log->last_direction = 0;
}

/* Reads all rows for the summary. */
static bool sum_up(log_t *log)
{
    log_summary_t *summary = &log->summary;
    log_row_t row;
    log_row_t flowing = {.current_a = NAN}; /* the last row with a current */
    start_pass(log);
    log->counter = (counter_t){0};
    summary->rows = 0;
    summary->net_ah = summary->has_current ? 0 : NAN;
    for (; next_row(log, &row); summary->rows++) {
        if (summary->rows == 0) {
            summary->start_s = row.time_s;
            summary->duration_s = 0;
        }
        double step_s = row.time_s - summary->start_s - summary->duration_s;
        if (step_s > log->longest_step_s) {
            log->longest_step_s = step_s;
            log->longest_step_ah = fabs(row.current_a + flowing.current_a) / 2 * step_s / 3600;
            log->longest_step_line = row.line;
        }
        summary->duration_s = row.time_s - summary->start_s;
        log_weigh_counter(log, &row);
        log_weigh_witnesses(log, &row);
        if (!isnan(row.current_a)) {
            double step_ah = (row.current_a + flowing.current_a) / 2 * (row.time_s - flowing.time_s) / 3600;
            step_ah = isnan(step_ah) ? 0 : step_ah;
            summary->net_ah += step_ah;
            log_weigh_sign(log, &row, step_ah);
            flowing = row;
        }
        progress_show("Examining the log", (1 + lines_progress(&log->grid.lines)) / 2);
    }
    if (summary->rows == 0 && !log->grid.lines.failed) {
        grid_warn_left_out(&log->grid);
        return fail(summary->path, log->grid.header_line, "no data rows with both a time and a reading");
    }
    return !log->grid.lines.failed;
}

static bool examine(log_t *log)
{
    log->values = allocate(log->summary.cell_count + log->summary.temperature_count, sizeof *log->values);
    log_start_sign(log);
    sign_t first_sign = log->sign;
    log->is_tallying = true;
    if (!sum_up(log) || !log_settle_sign(log)) {
        return false;
    }
    log->is_tallying = false;
    if (log->sign != first_sign) {
        log->evidence = (evidence_t){0};
        if (!sum_up(log)) {
            return false;
        }
    }
    progress_end();
    log_settle_counter(log);
    log->summary.has_ah = log->ah != NULL;
    log_warn(log);
    return true;
}

static void take_options(log_t *log)
{
    const arguments_t *arguments = log->grid.arguments;
    log->codes = allocate(arguments->count, sizeof *log->codes);
    for (size_t i = 0; i < arguments->count; i++) {
        const argument_t *argument = &arguments->items[i];
        if (argument_is(argument, "--missing")) {
            log->codes[log->code_count++] = argument_number(argument, -HUGE_VAL, HUGE_VAL);
        }
    }
}

log_t *log_open(const char *path, const arguments_t *arguments, unsigned needs)
{
    if (arguments != NULL) {
        role_options_check(arguments, role_names);
    }
    log_t *log = allocate(1, sizeof *log);
    log->summary.path = path;
    log->ah_sign = 1;
    log->keeps_blanks = (needs & LOG_NEEDS_BLANKS) != 0;
    bool is_open = grid_open(&log->grid, path, arguments, log_header_score);
    if (is_open) {
        take_options(log);
    }
    is_open = is_open && log_choose_columns(log, needs);
    log->grid.gives_events = (needs & LOG_NEEDS_EVENTS) != 0 && log->is_plain;
    if (!is_open || !examine(log)) {
        log_close(log);
        return NULL;
    }
    return log;
}

const log_summary_t *log_summary(const log_t *log)
{
    return &log->summary;
}

bool log_next(log_t *log, log_row_t *row)
{
    if (!log->is_streaming) {
        log->is_streaming = true;
        start_pass(log);
    }
    return next_row(log, row);
}

bool log_close(log_t *log)
{
    if (log == NULL) {
        return true;
    }
    bool was_read = !log->grid.lines.failed;
    grid_close(&log->grid);
    free(log->columns);
    free(log->cells);
    free(log->temperatures);
    free(log->witnesses);
    free(log->codes);
    free(log->values);
    free(log);
    return was_read;
}

bool log_load(log_data_t *data, const char *path, const arguments_t *arguments, unsigned needs)
{
    *data = (log_data_t){0};
    log_t *log = log_open(path, arguments, needs);
    if (log == NULL) {
        return false;
    }
    data->summary = log->summary;
    size_t width = log->summary.cell_count + log->summary.temperature_count;
    data->rows = allocate(log->summary.rows, sizeof *data->rows);
    data->values = allocate(log->summary.rows * width, sizeof *data->values);
    size_t count = 0;
    for (; count < log->summary.rows && log_next(log, &data->rows[count]); count++) {
        double *values = memcpy(data->values + count * width, log->values, width * sizeof *values);
        data->rows[count].cells_v = values;
        data->rows[count].temperatures_c = values + log->summary.cell_count;
    }
    if (!log_close(log) ||
        (count < data->summary.rows && !fail(path, 0, "the file changed while it was read"))) {
        log_data_free(data);
        return false;
    }
    return true;
}

void log_data_free(log_data_t *data)
{
    free(data->rows);
    free(data->values);
    *data = (log_data_t){0};
}
