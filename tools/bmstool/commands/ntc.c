/* bmstool ntc: from a thermistor's datasheet to a curve for the firmware. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/json.h"
#include "cli/memory.h"
#include "cli/output.h"
#include "cli/symbol.h"
#include "cli/text.h"
#include "ntc/curve.h"
#include "read/table.h"

#define MAX_VOLTS 1e3
#define NOTABLE_ERROR_C 1.0

static const char *const METHODS[] = {"table", "polynomial", "steinhart-hart", "beta", NULL};
static const char *const LEGS[] = {"lower", "upper", NULL};

/* How well the library's conversion gives back the datasheet. */
typedef struct {
    double max_error_c;
    double worst_at_c;
    size_t lost_rows; /* that give no temperature */
} accuracy_t;

static curve_t read_options(const arguments_t *arguments)
{
    const curve_t curve = {
        .method = (ntc_method_t)option_choice(arguments, "--method", METHODS, NTC_TABLE),
        .leg = (bms_ntc_leg_t)option_choice(arguments, "--leg", LEGS, BMS_NTC_LOWER_LEG),
        .series_ohm = option_number(arguments, "--series-ohm", 1, 1e9, NAN),
        .supply_v = option_number(arguments, "--vref", 0.01, MAX_VOLTS, NAN),
        .degree = (uint8_t)option_integer(arguments, "--degree", 1, BMS_MAX_DEGREE, 3),
        .focus_from_c = option_number(arguments, "--focus-from", -100, 300, -INFINITY),
        .focus_to_c = option_number(arguments, "--focus-to", -100, 300, INFINITY),
    };
    if (curve.method != NTC_POLYNOMIAL && (option_text(arguments, "--degree") != NULL ||
                                           isfinite(curve.focus_from_c) || isfinite(curve.focus_to_c))) {
        usage_error("--degree, --focus-from and --focus-to need --method polynomial");
    }
    if (curve.focus_from_c > curve.focus_to_c) {
        usage_error("--focus-from must not be above --focus-to");
    }
    for (size_t i = 0; i < arguments->count; i++) {
        if (argument_is(&arguments->items[i], "--at")) {
            (void)argument_number(&arguments->items[i], -MAX_VOLTS, MAX_VOLTS); /* before any output */
        }
    }
    return curve;
}

static accuracy_t measure(const curve_t *curve, const datasheet_t *sheet)
{
    accuracy_t accuracy = {.max_error_c = NAN, .worst_at_c = NAN};
    for (const bms_ntc_row_t *row = sheet->rows; row != sheet->rows + sheet->count; row++) {
        double celsius;
        if (curve_convert(curve, curve_volts(curve, row->resistance_ohm), &celsius) != BMS_OK) {
            accuracy.lost_rows++;
        } else if (!(fabs(celsius - row->temperature_c) <= accuracy.max_error_c)) {
            accuracy.max_error_c = fabs(celsius - row->temperature_c);
            accuracy.worst_at_c = row->temperature_c;
        }
    }
    if (accuracy.lost_rows != 0) {
        warn_at(sheet->path, 0, "%zu of %d rows read as open, shorted or out of range; check --series-ohm",
                accuracy.lost_rows, sheet->count);
    }
    if (accuracy.max_error_c > NOTABLE_ERROR_C) {
        warn_at(sheet->path, 0, "the curve is off by %.2f °C at %g °C", accuracy.max_error_c,
                accuracy.worst_at_c);
    }
    return accuracy;
}

/* Returns the C source, to be freed. */
static char *source_of(const curve_t *curve, const datasheet_t *sheet, const accuracy_t *accuracy,
                       const char *name)
{
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    if (out == NULL) {
        return NULL;
    }
    fputs("/* Made by `bmstool ntc` from ", out);
    text_write(out, basename(sheet->path), AS_C_COMMENT);
    if (sheet->had_choice) {
        fputs(", column ", out);
        text_write(out, sheet->resistance_column, AS_C_COMMENT);
    }
    fprintf(out, ", for %g ohm in series.\n * From %g to %g C it is within %.2f C of the table",
            curve->series_ohm, sheet->rows[0].temperature_c, sheet->rows[sheet->count - 1].temperature_c,
            accuracy->max_error_c);
    fputs(accuracy->lost_rows != 0 ? ", where it gives a temperature. */\n" : ". */\n", out);
    curve_write_c(curve, name, out);
    (void)fclose(out);
    return text;
}

/* Adds the conversions to `result`, or without one prints them as comments. */
static void convert_each(const curve_t *curve, const arguments_t *arguments, cJSON *result)
{
    cJSON *temperatures = result != NULL ? cJSON_AddArrayToObject(result, "temperatures_C") : NULL;
    cJSON *statuses = result != NULL ? cJSON_AddArrayToObject(result, "statuses") : NULL;
    for (const argument_t *argument = arguments->items; argument != arguments->items + arguments->count;
         argument++) {
        if (!argument_is(argument, "--at")) {
            continue;
        }
        const double volts = argument_number(argument, -MAX_VOLTS, MAX_VOLTS);
        double celsius;
        const bms_status_t status = curve_convert(curve, volts, &celsius);
        if (result != NULL) {
            json_add_number(temperatures, NULL, celsius, 5);
            cJSON_AddItemToArray(statuses, cJSON_CreateString(bms_status_name(status)));
        } else if (status == BMS_OK) {
            printf("/* %g V: %.2f C */\n", volts, celsius);
        } else {
            printf("/* %g V: %s */\n", volts, bms_status_name(status));
        }
    }
}

static void print_json(const curve_t *curve, const datasheet_t *sheet, const arguments_t *arguments,
                       const accuracy_t *accuracy, const char *source)
{
    cJSON *result = cJSON_CreateObject();
    cJSON_AddStringToObject(result, "method", METHODS[curve->method]);
    cJSON_AddStringToObject(result, "temperature_column", sheet->temperature_column);
    cJSON_AddStringToObject(result, "resistance_column", sheet->resistance_column);
    json_add_number(result, "max_error_C", accuracy->max_error_c, 3);
    json_add_number(result, "worst_at_C", accuracy->worst_at_c, 6);
    cJSON_AddNumberToObject(result, "lost_rows", (double)accuracy->lost_rows);
    if (curve->method == NTC_POLYNOMIAL) {
        cJSON *coefficients = cJSON_AddArrayToObject(result, "coefficients");
        for (size_t i = 0; i <= curve->degree; i++) {
            json_add_number(coefficients, NULL, curve->fitted.polynomial.coefficients[i], 8);
        }
    }
    convert_each(curve, arguments, result);
    cJSON_AddStringToObject(result, "c_source", source);
    json_print(result);
}

static bool present(const curve_t *curve, const datasheet_t *sheet, const arguments_t *arguments,
                    const char *name)
{
    const char *path = option_text(arguments, "--output");
    if (sheet->had_choice) {
        warn_at(sheet->path, 0,
                "of several columns, '%s' was taken as the nominal resistance; --column resistance=NAME "
                "takes another",
                sheet->resistance_column);
    }
    const accuracy_t accuracy = measure(curve, sheet);
    if (accuracy.lost_rows == sheet->count) {
        return fail(sheet->path, 0, "no row gives a temperature with %g ohm in series", curve->series_ohm);
    }
    FILE *out = path != NULL ? output_open(path) : stdout;
    if (out == NULL) {
        return false;
    }
    char *source = source_of(curve, sheet, &accuracy, name);
    if (source == NULL) {
        return fail(NULL, 0, "out of memory");
    }
    if (out != stdout || !arguments->json) {
        fputs(source, out);
    }
    if (arguments->json) {
        print_json(curve, sheet, arguments, &accuracy, source);
    } else {
        convert_each(curve, arguments, NULL);
    }
    free(source);
    return true;
}

static bool run(const arguments_t *arguments)
{
    curve_t curve = read_options(arguments);
    const char *name = option_symbol(arguments, "--name", "thermistor");
    const double from_c = option_number(arguments, "--from", -100, 300, -INFINITY);
    const double to_c = option_number(arguments, "--to", -100, 300, INFINITY);
    datasheet_t sheet;
    if (from_c >= to_c) {
        usage_error("--from must be below --to");
    }
    if (!datasheet_load(&sheet, operand(arguments, 0), arguments, from_c, to_c)) {
        return false;
    }
    const bool done = curve_fit(&curve, &sheet) && present(&curve, &sheet, arguments, name);
    free(sheet.rows);
    return done;
}

static const option_t OPTIONS[] = {
    {.name = "--series-ohm", .value = "R", .help = "The divider's fixed resistor", .required = true},
    {.name = "--vref", .value = "V", .help = "The divider's supply", .required = true},
    {.name = "--at", .value = "VOLTS", .help = "Convert this voltage as the library does", .repeats = true},
    {.name = "--leg",
     .value = "lower|upper",
     .help = "Where the thermistor sits; by default lower, at ground"},
    {.name = "--method",
     .value = "METHOD",
     .help = "The curve: table (the default), steinhart-hart, beta or polynomial"},
    {.name = "--from", .value = "C", .help = "Leave out colder rows"},
    {.name = "--to", .value = "C", .help = "Leave out warmer rows"},
    {.name = "--degree", .value = "N", .help = "Of the polynomial; by default 3"},
    {.name = "--focus-from",
     .value = "C",
     .help = "Below this the polynomial's weights fall, to 0 at the first row"},
    {.name = "--focus-to", .value = "C", .help = "Above this they fall, to 0 at the last row"},
    {.name = "--name", .value = "NAME", .help = "Of the C object; by default thermistor"},
    {.name = "--output", .alias = "-o", .value = "FILE", .help = "Write the C source here"},
    {0},
};

const command_t command_ntc = {
    .name = "ntc",
    .summary = "Turn a thermistor's datasheet table into a curve for the firmware",
    .usage = "TABLE --series-ohm R --vref V [OPTION]...",
    .description =
        "Fits a curve to a table of temperature and resistance, checks it against every row through the "
        "library's own conversion, and prints it as C. Of minimum, nominal and maximum resistances it takes "
        "the nominal one. The roles for --column and --unit are "
        "temperature and resistance.",
    .notes = "For a column of ratios, give the resistance at 25 °C as its unit: --unit resistance=10kohm. A "
             "table of several parts needs --column resistance=NAME.\n"
             "JSON: temperatures_C has an entry for each --at, which is null for an open or shorted sensor. "
             "resistance_column names the column that was taken.",
    .example = "bmstool ntc 103jt.csv --series-ohm 22000 --vref 3 -o thermistor.c\n"
               "bmstool ntc 103jt.csv --series-ohm 10000 --vref 3.3 --leg upper --at 1.65 --json",
    .options = OPTIONS,
    .reader_options = table_options,
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
