/* bmstool calibrate: a sensor's line, by the library's own regression. */
#include <math.h>
#include <stdlib.h>

#include "bms/regression.h"
#include "cli/command.h"
#include "cli/json.h"
#include "cli/memory.h"
#include "cli/text.h"
#include "read/grid.h"
#include "read/table.h"

#define DIGITS 7

/* The line in double, which a large offset needs. */
typedef struct {
    double gain, offset, max_error;
    int digits; /* of gain and offset, so that the line as printed keeps DIGITS over the table's range */
} line_t;

/* Less the first value, since a float cannot tell large, close readings apart. */
static float *as_floats(const table_column_t *column, size_t count)
{
    float *values = allocate(count, sizeof *values);
    for (size_t i = 0; i < count; i++) {
        values[i] = (float)(column->values[i] - column->values[0]);
    }
    return values;
}

/* The leading digits that all values of a column share. */
static int shared_digits(const table_column_t *column, size_t count)
{
    double span = 0;
    for (size_t i = 0; i < count; i++) {
        span = fmax(span, fabs(column->values[i] - column->values[0]));
    }
    return span > 0 ? (int)fmin(log10(fmax(fabs(column->values[0]) / span, 1)), 10) : 0;
}

static bool fit(const table_t *table, const table_column_t *value, const table_column_t *reading,
                line_t *line)
{
    if (table->row_count > UINT16_MAX) {
        return fail(table->path, 0, "%zu rows are too many; a fit takes up to %d", table->row_count,
                    UINT16_MAX);
    }
    float *x = as_floats(reading, table->row_count);
    float *y = as_floats(value, table->row_count);
    bms_line_t shifted;
    const bms_status_t status = bms_fit_line(&shifted, x, y, (uint16_t)table->row_count);
    free(x);
    free(y);
    if (status == BMS_OK) {
        *line = (line_t){.gain = shifted.gain,
                         .offset = value->values[0] + shifted.offset - shifted.gain * reading->values[0],
                         .max_error = shifted.max_error,
                         .digits = DIGITS + (int)fmax(shared_digits(reading, table->row_count),
                                                      shared_digits(value, table->row_count))};
    }
    return status == BMS_OK ||
           fail(table->path, 0,
                "no line fits: '%s' needs at least two different values, and no number may exceed 1e38",
                reading->name);
}

static size_t worst_line(const table_t *table, const table_column_t *value, const table_column_t *reading,
                         const line_t *line)
{
    size_t worst = 0;
    double largest = 0;
    for (size_t i = 0; i < table->row_count; i++) {
        const double error = fabs(line->gain * reading->values[i] + line->offset - value->values[i]);
        if (error > largest) {
            largest = error;
            worst = i;
        }
    }
    return table->lines[worst];
}

static void print_json(const table_t *table, const char *value, const char *reading, const line_t *line,
                       size_t worst)
{
    cJSON *result = cJSON_CreateObject();
    json_add_number(result, "gain", line->gain, line->digits);
    json_add_number(result, "offset", line->offset, line->digits);
    json_add_number(result, "max_error", line->max_error, DIGITS);
    cJSON_AddNumberToObject(result, "worst_line", (double)worst);
    cJSON_AddNumberToObject(result, "rows", (double)table->row_count);
    cJSON_AddStringToObject(result, "value_column", value);
    cJSON_AddStringToObject(result, "reading_column", reading);
    json_print(result);
}

static bool calibrate(table_t *table, bool json)
{
    const table_column_t *value;
    const table_column_t *reading;
    line_t line;
    if (!table_find(table, &(table_query_t){.role = "value", .position = 1}, &value) ||
        !table_find(table, &(table_query_t){.role = "reading", .position = 2}, &reading) ||
        !fit(table, value, reading, &line)) {
        return false;
    }
    if (value == reading) {
        return fail(table->path, 0, "column '%s' is both the value and the reading; give --column for each",
                    value->name);
    }
    if (table->column_count > 2 && option_text(table->arguments, "--column") == NULL) {
        warn_at(
            table->path, 0,
            "of %zu columns, '%s' is fitted over '%s'; --column value=NAME and reading=NAME choose others",
            table->column_count, value->name, reading->name);
    }
    const size_t worst = worst_line(table, value, reading, &line);
    if (json) {
        print_json(table, value->name, reading->name, &line, worst);
        return true;
    }
    text_write(stdout, value->name, AS_TERMINAL);
    printf(" = gain * ");
    text_write(stdout, reading->name, AS_TERMINAL);
    printf(" + offset, from %zu rows\n", table->row_count);
    printf("gain       %.*g\noffset     %.*g\nmax_error  %.4g, on line %zu\n", line.digits, line.gain,
           line.digits, line.offset, line.max_error, worst);
    return true;
}

static bool run(const arguments_t *arguments)
{
    table_t table;
    role_options_check(arguments, (const char *const[]){"value", "reading", NULL});
    if (!table_load(&table, operand(arguments, 0), arguments)) {
        return false;
    }
    const bool fitted = calibrate(&table, arguments->json);
    table_free(&table);
    return fitted;
}

const command_t command_calibrate = {
    .name = "calibrate",
    .summary = "Fit a sensor's line to measured points",
    .usage = "TABLE [OPTION]...",
    .description =
        "Fits first column = gain * second column + offset by least squares, in the table's own units. "
        "The roles for --column are value and reading.\n"
        "For amperes or volts over ADC codes, write the result as BMS_CALIBRATION(gain, offset). "
        "Negate both numbers if the table's current is positive on discharge.",
    .notes = "JSON: gain, offset and max_error. Subtract a base from large readings that lie close together, "
             "before firmware applies the line in float.",
    .example = "bmstool calibrate current.csv\n"
               "bmstool calibrate bench.xlsx --column value=V_ref --column reading=ADC --json",
    .options = (const option_t[]){{0}},
    .reader_options = table_options,
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
