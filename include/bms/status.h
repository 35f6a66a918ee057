/**
 * @file
 * @brief The one way in which the library reports success and failure.
 *
 * A function that can fail returns a #bms_status_t, and so does every reading. Nothing halts.
 *
 * Each `init` checks its configuration. If it returns #BMS_ERR_CONFIG it has set its last argument,
 * `const char **refused` (which may be NULL), to the name of the field at fault, such as
 * `"protection.cell_uv.max"`. The configuration is not copied and must outlive the object.
 *
 * On AVR every string that the library returns lies in program memory, to spare RAM: print it with
 * `puts_P`, or cast it to `const __FlashStringHelper *` on Arduino.
 */
#ifndef BMS_STATUS_H
#define BMS_STATUS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/** @cond PRIVATE */
/* For an enum that is passed around much. On AVR it then takes one byte, as it does on a Cortex-M. */
#ifdef __AVR__
#define BMS_BYTE_ENUM __attribute__((__packed__))
#else
#define BMS_BYTE_ENUM
#endif
/** @endcond */

/** The outcome of a call, or the validity of a reading. The numbers appear in logs and never change. */
typedef enum BMS_BYTE_ENUM {
    BMS_OK = 0,                    /**< Done, or valid. */
    BMS_PENDING = 1,               /**< Started and not finished: ask again. */
    BMS_ERR_ARGUMENT = 2,          /**< An argument is out of range. */
    BMS_ERR_CONFIG = 3,            /**< `init` refused a field of the configuration. */
    BMS_ERR_STATE = 4,             /**< Not allowed in the present state. */
    BMS_ERR_HAL = 5,               /**< A HAL function failed or is missing. */
    BMS_ERR_FULL = 6,              /**< No room in a buffer, queue or memory. */
    BMS_ERR_VERSION = 7,           /**< Data in a format that this release does not know. */
    BMS_ERR_NO_DATA = 8,           /**< Never measured, not converted, not received or not stored. */
    BMS_ERR_STALE = 9,             /**< Too old to use. */
    BMS_ERR_NO_REPLY = 10,         /**< Nobody answered. */
    BMS_ERR_CORRUPT = 11,          /**< A checksum, counter or format check failed. */
    BMS_ERR_TIMEOUT = 12,          /**< It took too long. */
    BMS_ERR_CHIP_RESET = 13,       /**< The chip has lost its configuration. */
    BMS_ERR_BYPASSED = 14,         /**< Switched out of the pack on purpose: summaries leave it out. */
    BMS_ERR_RANGE = 15,            /**< Saturated, or outside what the sensor or table covers. */
    BMS_ERR_SENSOR_OPEN = 16,      /**< The sensor is disconnected. */
    BMS_ERR_SENSOR_SHORT = 17,     /**< The sensor is shorted. */
    BMS_ERR_SENSOR = 18,           /**< The sensor is stuck, or reports a fault of its own. */
    BMS_ERR_MUX = 19,              /**< A multiplexer did not acknowledge or has not settled. */
    BMS_ERR_OPEN_WIRE = 20,        /**< Confirmed: a sense wire is broken. */
    BMS_ERR_SELF_TEST = 21,        /**< Confirmed: the monitor chip's converter cannot be trusted. */
    BMS_ERR_REFERENCE = 22,        /**< Confirmed: the monitor chip's reference has drifted. */
    BMS_ERR_SUPPLY = 23,           /**< Confirmed: a supply of the monitor chip is out of range. */
    BMS_ERR_THERMAL_SHUTDOWN = 24, /**< Confirmed: the monitor chip overheated. */
} bms_status_t;

/** The status in lower case, such as `"stale"`; `"unknown"` for any other number. Any context. */
const char *bms_status_name(bms_status_t status);

#ifdef __cplusplus
}
#endif

#endif
