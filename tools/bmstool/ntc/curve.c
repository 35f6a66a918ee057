#include "ntc/curve.h"

#include <math.h>
#include <stdlib.h>

#include "cli/memory.h"

#define SUPPLY_CODE 65535
/* Lets the first and last rows convert in spite of rounding, as a share of the supply. */
#define POLYNOMIAL_MARGIN 0.0005
/* Enough to give back the same float. */
#define FLOAT "%#.9gF"

double curve_volts(const curve_t *curve, double resistance_ohm)
{
    const double lower_ohm = curve->leg == BMS_NTC_LOWER_LEG ? resistance_ohm : curve->series_ohm;
    return curve->supply_v * lower_ohm / (resistance_ohm + curve->series_ohm);
}

bms_status_t curve_convert(const curve_t *curve, double volts, double *celsius)
{
    const double share = fmin(fmax(volts / curve->supply_v, 0), 1);
    int16_t temperature_cdeg;
    const bms_status_t status =
        bms_ntc_convert(&curve->ntc, (uint16_t)lround(share * SUPPLY_CODE), SUPPLY_CODE, &temperature_cdeg);
    *celsius = status == BMS_OK ? temperature_cdeg / 100.0 : NAN;
    return status;
}

/* 1 within the focus, falling in a line to 0 at the first and the last row. */
static double weight_at(const curve_t *curve, const datasheet_t *sheet, double celsius)
{
    const double first_c = sheet->rows[0].temperature_c;
    const double last_c = sheet->rows[sheet->count - 1].temperature_c;
    if (celsius < curve->focus_from_c) {
        return (celsius - first_c) / (curve->focus_from_c - first_c);
    }
    return celsius > curve->focus_to_c ? (last_c - celsius) / (last_c - curve->focus_to_c) : 1;
}

static bms_status_t fit_polynomial(curve_t *curve, const datasheet_t *sheet)
{
    float *volts = allocate(3 * (size_t)sheet->count, sizeof *volts);
    float *celsius = volts + sheet->count;
    float *weights = celsius + sheet->count;
    for (size_t i = 0; i < sheet->count; i++) {
        volts[i] = (float)curve_volts(curve, sheet->rows[i].resistance_ohm);
        celsius[i] = sheet->rows[i].temperature_c;
        weights[i] = (float)weight_at(curve, sheet, celsius[i]);
    }
    const float margin_v = (float)(POLYNOMIAL_MARGIN * curve->supply_v);
    curve->fitted.polynomial = (bms_ntc_polynomial_t){
        .supply_v = (float)curve->supply_v,
        .min_v = fminf(volts[0], volts[sheet->count - 1]) - margin_v,
        .max_v = fmaxf(volts[0], volts[sheet->count - 1]) + margin_v,
    };
    const bms_status_t status = bms_fit_polynomial(curve->fitted.polynomial.coefficients, curve->degree,
                                                   volts, celsius, weights, sheet->count);
    free(volts);
    return status;
}

bool curve_fit(curve_t *curve, const datasheet_t *sheet)
{
    const float series_ohm = (float)curve->series_ohm;
    curve->ntc = (bms_ntc_t){.curve = &curve->fitted, .leg = (uint8_t)curve->leg};
    switch (curve->method) {
    case NTC_TABLE:
        curve->ntc.method = bms_ntc_table_method;
        return bms_ntc_table_from_rows(&curve->fitted.table, sheet->rows, sheet->count, series_ohm) ==
                   BMS_OK ||
               fail(sheet->path, 0,
                    "with %g ohm in series the voltage hardly changes over part of the table; check "
                    "--series-ohm and the table's unit, or narrow it with --from and --to",
                    curve->series_ohm);
    case NTC_POLYNOMIAL:
        curve->ntc.method = bms_ntc_polynomial_method;
        return fit_polynomial(curve, sheet) == BMS_OK ||
               fail(sheet->path, 0, "a polynomial of degree %d needs %d distinct rows with a weight above 0",
                    curve->degree, curve->degree + 1);
    case NTC_STEINHART_HART:
        curve->ntc.method = bms_ntc_steinhart_hart_method;
        return bms_ntc_fit_steinhart_hart(&curve->fitted.steinhart_hart, sheet->rows, sheet->count,
                                          series_ohm) == BMS_OK ||
               fail(sheet->path, 0, "the Steinhart-Hart equation needs three rows that lie well apart");
    default:
        curve->ntc.method = bms_ntc_beta_method;
        return bms_ntc_fit_beta(&curve->fitted.beta, sheet->rows, sheet->count, series_ohm) == BMS_OK ||
               fail(sheet->path, 0, "the beta equation needs two rows that lie well apart");
    }
}

static void write_field(FILE *out, const char *name, float value)
{
    fprintf(out, "    .%s = " FLOAT ",\n", name, value);
}

static void write_fields(const curve_t *curve, FILE *out)
{
    switch (curve->method) {
    case NTC_TABLE:
        fputs("    .shares = {", out);
        for (size_t i = 0; i < BMS_NTC_TABLE_POINTS; i++) {
            fprintf(out, "%s%d,", i % 11 == 0 ? "\n        " : " ", curve->fitted.table.shares[i]);
        }
        fprintf(out, "\n    },\n    .first_cdeg = %d,\n    .step_cdeg = %d,\n",
                curve->fitted.table.first_cdeg, curve->fitted.table.step_cdeg);
        break;
    case NTC_POLYNOMIAL:
        write_field(out, "supply_v", curve->fitted.polynomial.supply_v);
        write_field(out, "min_v", curve->fitted.polynomial.min_v);
        write_field(out, "max_v", curve->fitted.polynomial.max_v);
        for (size_t i = 0; i <= curve->degree; i++) {
            fprintf(out, "%s" FLOAT, i == 0 ? "    .coefficients = {" : ", ",
                    curve->fitted.polynomial.coefficients[i]);
        }
        fputs("},\n", out);
        break;
    case NTC_STEINHART_HART:
        write_field(out, "series_ohm", curve->fitted.steinhart_hart.series_ohm);
        write_field(out, "a", curve->fitted.steinhart_hart.a);
        write_field(out, "b", curve->fitted.steinhart_hart.b);
        write_field(out, "c", curve->fitted.steinhart_hart.c);
        break;
    default:
        write_field(out, "series_ohm", curve->fitted.beta.series_ohm);
        write_field(out, "r25_ohm", curve->fitted.beta.r25_ohm);
        write_field(out, "beta_k", curve->fitted.beta.beta_k);
    }
}

void curve_write_c(const curve_t *curve, const char *name, FILE *out)
{
    static const char *const METHODS[] = {"table", "polynomial", "steinhart_hart", "beta"};
    const char *method = METHODS[curve->method];
    fprintf(out, "#include \"bms/ntc.h\"\n\nstatic const bms_ntc_%s_t %s_curve = {\n", method, name);
    write_fields(curve, out);
    fprintf(out,
            "};\n\nextern const bms_ntc_t %s;\nconst bms_ntc_t %s = BMS_NTC(bms_ntc_%s, &%s_curve, "
            "BMS_NTC_%s_LEG);\n",
            name, name, method, name, curve->leg == BMS_NTC_LOWER_LEG ? "LOWER" : "UPPER");
}
