/**
 * @file
 * @brief Helpers that let a configuration read as 4.2 V while it holds integers.
 *
 * The unit ends every name: `_uv` (cells), `_mv` (the pack and the DC link, which could overflow in
 * microvolts), `_ma`, `_cdeg` (0.01 °C), `_cpct` (0.01 %), `_us`, `_ms`, `_s`. Positive current charges
 * the battery. Give these macros constants: the compiler folds them, so no floating point is linked.
 */
#ifndef BMS_UNITS_H
#define BMS_UNITS_H

#include <stdint.h>

/** `value` times `scale`, rounded to the nearest integer. */
#define BMS_SCALED(value, scale) ((int32_t)((value) * (scale) + ((value) < 0 ? -0.5 : 0.5)))

#define BMS_UV(volts) BMS_SCALED(volts, 1e6)                   /**< Volts as microvolts. */
#define BMS_MV(volts) BMS_SCALED(volts, 1e3)                   /**< Volts as millivolts. */
#define BMS_MA(amperes) BMS_SCALED(amperes, 1e3)               /**< Amperes as milliamperes. */
#define BMS_CDEG(celsius) ((int16_t)BMS_SCALED(celsius, 1e2))  /**< °C as hundredths of a degree. */
#define BMS_CPCT(percent) ((uint16_t)BMS_SCALED(percent, 1e2)) /**< Percent as hundredths of a percent. */

/** The number of elements of an array. */
#define BMS_COUNT(array) (sizeof(array) / sizeof((array)[0]))

#endif
