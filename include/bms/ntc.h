/**
 * @file
 * @brief Thermistors: from the voltage of a divider to a temperature.
 *
 * A #bms_ntc_t is a curve and the leg of the divider in which the thermistor sits. The default curve is
 * an integer table: take #bms_ntc_103jt_22k, have `bmstool ntc` print one for your sensor, or build one
 * at run time. The other three methods use `float`, and only the methods that you name are linked.
 *
 * Every function here is pure, and may be called from any context.
 */
#ifndef BMS_NTC_H
#define BMS_NTC_H

#include "bms/regression.h"

#ifdef __cplusplus
extern "C" {
#endif

/** Where the thermistor sits. A fixed series resistor is the other leg. */
typedef enum BMS_BYTE_ENUM {
    BMS_NTC_LOWER_LEG, /**< Between the input and ground: the voltage falls as it warms. */
    BMS_NTC_UPPER_LEG, /**< Between the supply and the input: the voltage rises as it warms. */
} bms_ntc_leg_t;

typedef struct bms_ntc bms_ntc_t; /**< See #bms_ntc. */

/** A method: turns `share`, the thermistor's part of the supply in 65536ths, into a temperature. */
typedef bms_status_t bms_ntc_method_t(const bms_ntc_t *ntc, uint_fast16_t share, int16_t *temperature_cdeg);

/** A thermistor in its divider. Write it with BMS_NTC(). */
struct bms_ntc {
    bms_ntc_method_t *method; /**< One of the four below, or your own. */
    const void *curve;        /**< The method's data. */
    uint8_t leg;              /**< A #bms_ntc_leg_t. */
};

/**
 * A thermistor from a method's name, its curve and its leg:
 * `BMS_NTC(bms_ntc_table, &my_table, BMS_NTC_LOWER_LEG)`. The compiler checks the curve's type.
 */
#define BMS_NTC(method, curve, leg)                               \
    {                                                             \
        method##_method, 1 ? (curve) : (const method##_t *)0, leg \
    }

/**
 * Converts the voltage at a divider's middle. `signal` and `supply` are in any one unit, such as ADC codes
 * or 100 µV. For a fixed supply pass a constant (4096 for a 12-bit ADC whose reference feeds the divider),
 * and for a measured one its reading.
 *
 * Within 1/128 of the supply from either end, the result is #BMS_ERR_SENSOR_OPEN or #BMS_ERR_SENSOR_SHORT.
 * It is #BMS_ERR_RANGE beyond the curve, or if `supply` is below 128. The output is written only with
 * #BMS_OK. With a table this takes two 32-bit divisions, and under 60 instructions on a Cortex-M3.
 */
bms_status_t bms_ntc_convert(const bms_ntc_t *ntc, uint16_t signal, uint16_t supply,
                             int16_t *temperature_cdeg);

/** For an `init`: whether `ntc` is not NULL and has a method and a curve. */
static inline bool bms_ntc_is_set(const bms_ntc_t *ntc)
{
    return ntc != NULL && ntc->method != NULL && ntc->curve != NULL;
}

#define BMS_NTC_TABLE_POINTS 33 /**< The points of a table. */

/** A curve that is interpolated between evenly spaced temperatures. It holds for either leg. */
typedef struct {
    /** 65536 R / (R + series resistance), falling strictly. */
    uint16_t shares[BMS_NTC_TABLE_POINTS];
    int16_t first_cdeg; /**< The temperature of the first point. */
    uint16_t step_cdeg; /**< From one point to the next. */
} bms_ntc_table_t;

/** The beta equation, 1/T = 1/298.15 K + ln(R / R25) / beta. Good near the range that beta is given for. */
typedef struct {
    float series_ohm; /**< The divider's other leg. */
    float r25_ohm;    /**< The resistance at 25 °C. */
    float beta_k;     /**< The B constant. */
} bms_ntc_beta_t;

/** The Steinhart-Hart equation, 1/T = a + b ln R + c (ln R)^3, in kelvin and ohms. */
typedef struct {
    float series_ohm; /**< The divider's other leg. */
    float a;          /**< The constant term. */
    float b;          /**< The linear term. */
    float c;          /**< The cubic term. */
} bms_ntc_steinhart_hart_t;

/** °C as a polynomial in the input's voltage, as from bms_fit_polynomial(). It holds for one leg. */
typedef struct {
    float supply_v; /**< The supply for which it was fitted. Readings are scaled to it. */
    float min_v;    /**< The lowest voltage for which it holds. */
    float max_v;    /**< The highest. Required, since a polynomial is meaningless beyond its data. */
    float coefficients[BMS_MAX_DEGREE + 1]; /**< The constant first; those left out are 0. */
} bms_ntc_polynomial_t;

bms_ntc_method_t bms_ntc_table_method;          /**< For a #bms_ntc_table_t. */
bms_ntc_method_t bms_ntc_beta_method;           /**< For a #bms_ntc_beta_t, from -100 °C to 300 °C. */
bms_ntc_method_t bms_ntc_steinhart_hart_method; /**< For a #bms_ntc_steinhart_hart_t, likewise. */
bms_ntc_method_t bms_ntc_polynomial_method;     /**< For a #bms_ntc_polynomial_t, likewise. */

/** The Semitec 103JT with 22 kΩ in series, from -50 °C to 125 °C. */
extern const bms_ntc_table_t bms_ntc_103jt_22k_table;

/** That table, with the thermistor as the lower leg. */
extern const bms_ntc_t bms_ntc_103jt_22k;

/** One row of a datasheet. */
typedef struct {
    float temperature_c;  /**< From -100 °C to 300 °C, rising from row to row. */
    float resistance_ohm; /**< Falling from row to row. */
} bms_ntc_row_t;

/**
 * Builds a table that reaches half a degree beyond at least two rows. Uses `float`. #BMS_ERR_ARGUMENT for
 * bad rows or a bad resistor; #BMS_ERR_RANGE if the resistor is so far from the thermistor that points
 * cannot be told apart. A failure leaves the table alone.
 */
bms_status_t bms_ntc_table_from_rows(bms_ntc_table_t *table, const bms_ntc_row_t *rows, uint16_t count,
                                     float series_ohm);

/** The same from a beta value, for the temperatures from `min_c` to `max_c`. */
bms_status_t bms_ntc_table_from_beta(bms_ntc_table_t *table, const bms_ntc_beta_t *beta, float min_c,
                                     float max_c);

/** Fits the beta equation to at least two rows, with the least squares in °C. Else #BMS_ERR_ARGUMENT. */
bms_status_t bms_ntc_fit_beta(bms_ntc_beta_t *curve, const bms_ntc_row_t *rows, uint16_t count,
                              float series_ohm);

/** The same for the Steinhart-Hart equation, which needs at least three rows. */
bms_status_t bms_ntc_fit_steinhart_hart(bms_ntc_steinhart_hart_t *curve, const bms_ntc_row_t *rows,
                                        uint16_t count, float series_ohm);

#ifdef __cplusplus
}
#endif

#endif
