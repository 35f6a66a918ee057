/**
 * @file
 * @brief Least-squares fits that are small enough for calibration on the device.
 *
 * They centre and scale the data and solve by Givens rotations, so `float` is enough even for ADC codes
 * far from zero. Time is linear in the points, and the stack holds about 350 bytes. Any context.
 *
 * A fit gives #BMS_ERR_ARGUMENT, and leaves its output alone, if a number is not finite or if the points
 * do not decide the curve: it takes one more distinct `x` than the degree.
 */
#ifndef BMS_REGRESSION_H
#define BMS_REGRESSION_H

#include "bms/status.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_MAX_DEGREE 5 /**< The highest degree of a polynomial. */

/** A fitted line: y = gain × x + offset. */
typedef struct {
    float gain;      /**< The slope. */
    float offset;    /**< `y` where `x` is 0. */
    float max_error; /**< The largest distance in `y` of a point from the line. */
} bms_line_t;

/** Fits a line to `count` points. */
bms_status_t bms_fit_line(bms_line_t *line, const float *x, const float *y, uint16_t count);

/**
 * Fits a polynomial and writes its `degree` + 1 coefficients, the constant first. Each residual is
 * multiplied by its weight before it is squared; a weight of 0 leaves the point out, and a negative one is
 * refused. `weights` may be NULL.
 */
bms_status_t bms_fit_polynomial(float *coefficients, uint8_t degree, const float *x, const float *y,
                                const float *weights, uint16_t count);

/** The value at `x` of a polynomial with `degree` + 1 coefficients, the constant first. */
float bms_polynomial_at(const float *coefficients, uint8_t degree, float x);

#ifdef __cplusplus
}
#endif

#endif
