/**
 * @file
 * @brief The faults that open the shutdown circuit, as plain data.
 */
#ifndef BMS_FAULT_H
#define BMS_FAULT_H

#include "bms/status.h"

#ifdef __cplusplus
extern "C" {
#endif

/** What went wrong. The numbers appear in stored records and on CAN, and never change. */
typedef enum BMS_BYTE_ENUM {
    BMS_FAULT_CELL_OVERVOLTAGE = 0,        /**< `index` is the cell, `value` in µV. */
    BMS_FAULT_CELL_UNDERVOLTAGE = 1,       /**< `index` is the cell, `value` in µV. */
    BMS_FAULT_OVERTEMPERATURE = 2,         /**< `index` is the sensor, `value` in 0.01 °C. */
    BMS_FAULT_UNDERTEMPERATURE = 3,        /**< `index` is the sensor, `value` in 0.01 °C. */
    BMS_FAULT_CHARGE_OVERCURRENT = 4,      /**< `value` in mA. */
    BMS_FAULT_DISCHARGE_OVERCURRENT = 5,   /**< `value` in mA, negative. */
    BMS_FAULT_PACK_OVERVOLTAGE = 6,        /**< `value` in mV. */
    BMS_FAULT_PACK_UNDERVOLTAGE = 7,       /**< `value` in mV. */
    BMS_FAULT_CHARGE_OVERTEMPERATURE = 8,  /**< Charging while too hot for it. */
    BMS_FAULT_CHARGE_UNDERTEMPERATURE = 9, /**< Charging while too cold for it. */
    BMS_FAULT_COMMUNICATION = 10,          /**< Readings are lost, corrupt or stale. */
    BMS_FAULT_SENSOR = 11,                 /**< A sensor is open, shorted, stuck or out of range. */
    BMS_FAULT_OPEN_WIRE = 12,              /**< A cell's sense wire is broken. */
    BMS_FAULT_MONITOR_CHIP = 13,           /**< A monitor chip failed a diagnostic; see `cause`. */
    BMS_FAULT_OUTPUT = 14,                 /**< The HAL could not drive an output. */
    BMS_FAULT_PRECHARGE_SLOW = 15,         /**< The DC link did not charge in time. */
    BMS_FAULT_PRECHARGE_FAST = 16,         /**< The DC link charged sooner than its capacitance allows. */
    BMS_FAULT_CONTACTOR_WELDED = 17,       /**< A contactor did not open. */
    BMS_FAULT_CONTACTOR_STUCK_OPEN = 18,   /**< A contactor did not close. */
    BMS_FAULT_CHARGER = 19,                /**< The charger fell silent, failed or disobeyed. */
    BMS_FAULT_CHARGE_TIMEOUT = 20,         /**< The charge did not end in time. */
    BMS_FAULT_BALANCER = 21,               /**< The active balancer or its relays failed. */
    BMS_FAULT_SEGMENT = 22,                /**< Too few segments are left; `index` is one that failed. */
    BMS_FAULT_APPLICATION = 23,            /**< Raised by the application for reasons of its own. */
    BMS_FAULT_MEMORY = 24,                 /**< The supervisor found its own state corrupt. */
    BMS_FAULT_CELL_SPREAD = 25,      /**< `index` is the cell furthest out, `value` the spread in µV. */
    BMS_FAULT_TEMPERATURE_RISE = 26, /**< `index` is the sensor that warms too fast, `value` in 0.01 °C. */
    BMS_FAULT_PACK_MISMATCH = 27,    /**< `value` is the pack voltage less the sum of the cells, in mV. */
    BMS_FAULT_BLEED_STUCK = 28,      /**< `index` is a cell that sinks at rest, `value` in µV. */
    BMS_FAULT_INSULATION = 29,       /**< The insulation monitor reports a fault. */
} bms_fault_kind_t;

/** A set of fault kinds, one bit for each. */
typedef uint32_t bms_fault_set_t;

/** The set that holds just `kind`. */
#define BMS_FAULT_BIT(kind) ((bms_fault_set_t)1 << (kind))

/** The `device` or `channel` of a fault that has none. */
#define BMS_NOWHERE 0xFFU

/** One fault, with where and when. */
typedef struct {
    uint32_t time_ms; /**< When it tripped, on the snapshot's clock. */
    int32_t value;    /**< The reading that broke a limit, else 0. */
    uint16_t index;   /**< The cell, sensor, contactor or segment, from 0. */
    uint8_t kind;     /**< A #bms_fault_kind_t. */
    uint8_t cause;    /**< A #bms_status_t: why the reading was lost, else #BMS_OK. */
    uint8_t quantity; /**< The #bms_quantity_t that `index` counts in, or #BMS_NOWHERE. */
    uint8_t device;   /**< The monitor chip, from 0, or #BMS_NOWHERE. */
    uint8_t channel;  /**< The chip's pin (n of Cn or GPIOn), or #BMS_NOWHERE. */
} bms_fault_t;

/** The kind in lower case, such as `"cell_overvoltage"`; `"unknown"` for any other number. */
const char *bms_fault_name(bms_fault_kind_t kind);

#ifdef __cplusplus
}
#endif

#endif
