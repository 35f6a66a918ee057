/**
 * @file
 * @brief Faults that can be injected into the simulator, at a time and for a time.
 */
#ifndef BMS_SIM_FAULT_H
#define BMS_SIM_FAULT_H

#include "bms/sim_clock.h"

#ifdef __cplusplus
extern "C" {
#endif

/** What goes wrong. Each comment says what `device`, `channel` and `value` mean, and the default value. */
typedef enum {
    BMS_SIM_LINK_CUT,          /**< The cable is cut before `device`: it and all beyond it are silent. */
    BMS_SIM_OPEN_WIRE,         /**< Pin C`channel` of `device` floats, at first `value` volts too high. */
    BMS_SIM_NTC_OPEN,          /**< Sensor `channel` of `device`, counted within the device, is cut off. */
    BMS_SIM_NTC_SHORT,         /**< That sensor is shorted. */
    BMS_SIM_ADC_STUCK,         /**< Every conversion of `device` repeats the results from the onset. */
    BMS_SIM_REFERENCE_DRIFT,   /**< Every result of `device` is off by the share `value`: -0.02. */
    BMS_SIM_CHIP_RESET,        /**< `device` loses its power for a moment. Happens once. */
    BMS_SIM_BIT_ERRORS,        /**< Each SPI or I2C bit, either way, flips with chance `value`: 1e-5. */
    BMS_SIM_DATA_STUCK_LOW,    /**< The data line to the MCU reads 0. */
    BMS_SIM_DATA_STUCK_HIGH,   /**< The data line to the MCU reads 1. */
    BMS_SIM_MISSED_COMMAND,    /**< `device` misses the next `value` commands meant for it: 1. */
    BMS_SIM_MISSED_CONVERSION, /**< `device` misses every command that starts a conversion. */
    BMS_SIM_BLANK_REPLIES,     /**< `device` answers every read with all ones and a correct PEC. */
    BMS_SIM_SELF_TEST,         /**< Self-test `channel` of `device` fails: 0 cells, 1 aux, 2 status. */
    BMS_SIM_ADC_MISMATCH,      /**< The second ADC of `device` is off by the share `value`: 0.02. */
    BMS_SIM_REDUNDANCY,        /**< The redundant filter of `device` disagrees with the others. */
    BMS_SIM_MUXFAIL,           /**< `device` fails DIAGN. */
    BMS_SIM_THERMAL_SHUTDOWN,  /**< `device` shuts down as if its die had reached 150 °C. Happens once. */
    BMS_SIM_ANALOG_SUPPLY,     /**< VA of `device` is `value`: 2.9 V. Below 4.5 V other results sag too. */
    BMS_SIM_DIGITAL_SUPPLY,    /**< VD of `device` is `value`: 2.4 V. */
    BMS_SIM_CELL_OFFSET,       /**< Channel `channel` + 1 of `device` reads `value` too high: -0.5 V. */
    BMS_SIM_MUX_NACK,          /**< Multiplexer `channel` of `device` neither answers nor switches. */
    BMS_SIM_ANALOG_STUCK,      /**< ADC channel `channel` of the MCU repeats its result from the onset. */
    BMS_SIM_ANALOG_RAIL,       /**< That channel reads 0, or full scale if `value` is positive. */
    BMS_SIM_HAL_FAILURE,       /**< Calls of #bms_sim_hal_part_t `channel` fail, with chance `value`: 1. */
    BMS_SIM_HAL_LATE,          /**< An SPI or I2C transfer starts up to `value` seconds late: 0.005. */
    BMS_SIM_SPI_HANG,          /**< A DMA transfer does not end, and a blocking one fails. */
    BMS_SIM_CAN_CUT,           /**< The MCU is off every CAN bus: what it sends or should receive is lost. */
    BMS_SIM_APP_STALL,         /**< bms_sim_run() does not call the firmware. */
    BMS_SIM_CONTACTOR_WELDED,  /**< Switch `device`, a #bms_sim_switch_t, conducts whatever its coil does. */
    BMS_SIM_CONTACTOR_STUCK_OPEN, /**< That switch does not conduct. */
    BMS_SIM_DC_LINK_LEAK,         /**< `value` ohms lie across the DC link: 100. */
    BMS_SIM_DC_LINK_OPEN,         /**< The DC link has lost its capacitors. */
    BMS_SIM_CHARGER_SILENT,       /**< The charger neither hears set points nor answers. */
    BMS_SIM_CHARGER_RUNAWAY,      /**< The charger gives its full current, whatever the voltage. */
    BMS_SIM_FAN_STALL,            /**< The fan stands still. */
    BMS_SIM_NODE_SILENT,          /**< Cell node `channel` does not answer. */
    BMS_SIM_NODE_GARBLED,         /**< Each bit from cell node `channel` flips with chance `value`: 0.5. */
    BMS_SIM_NODE_HUNG,            /**< Cell node `channel` does not answer until it has been reset. */
    BMS_SIM_NODE_NTC_OPEN,        /**< The thermistor of cell node `channel` is cut off. */
    BMS_SIM_NODE_NTC_SHORT,       /**< That thermistor is shorted. */
    BMS_SIM_MATRIX_WELDED,        /**< The matrix's relays for cell `channel` stay closed once they close. */
    BMS_SIM_MATRIX_FEEDBACK,      /**< The matrix's feedback keeps the level that it has at the onset. */
    BMS_SIM_CAN_SENSOR_SILENT,    /**< CAN sensor `device` sends nothing. */
    BMS_SIM_CAN_SENSOR_ERROR,     /**< That sensor sets the error flag of each frame. */
    BMS_SIM_CAN_SENSOR_FROZEN,    /**< That sensor repeats its last frames, with their counters. */
    BMS_SIM_FET_SHORTED, /**< FET `channel` of `device` conducts whatever its gate does: 0 CHG, 1 DSG. */
    BMS_SIM_CLOCK_HELD,  /**< A device holds the I2C clock low. */
    BMS_SIM_I2C_STUCK, /**< A device holds the I2C data line low for `value` more clocks: 8. Happens once. */
} bms_sim_fault_kind_t;

/** The HAL functions that #BMS_SIM_HAL_FAILURE strikes. */
typedef enum {
    BMS_SIM_HAL_SPI,       /**< `spi_transfer`; with DMA, half the failures show only in `spi_poll`. */
    BMS_SIM_HAL_PIN_WRITE, /**< The pin keeps its level. */
    BMS_SIM_HAL_PIN_READ,  /**< `pin_read`. */
    BMS_SIM_HAL_PWM,       /**< `pwm_write`. */
    BMS_SIM_HAL_ADC,       /**< `adc_read`. */
    BMS_SIM_HAL_CAN,       /**< `can_send` and `can_receive`. */
    BMS_SIM_HAL_STORAGE,   /**< Reads, writes and erases, which change nothing. */
    BMS_SIM_HAL_I2C,       /**< `i2c_transfer`. */
} bms_sim_hal_part_t;

/** One fault. Fields that its kind does not mention are ignored. */
typedef struct {
    bms_sim_fault_kind_t kind; /**< What goes wrong. */
    uint64_t at_us;            /**< The onset. A time that is over means now. */
    uint64_t duration_us;      /**< From the onset. 0: until it is removed. */
    uint8_t device;            /**< From 0. */
    uint8_t channel;           /**< From 0. */
    double value;              /**< 0: the kind's default. */
} bms_sim_fault_t;

/**
 * Schedules a fault; any number can be in force together. #BMS_ERR_CONFIG names in `refused`, which may
 * be NULL, the field that fits nothing in this simulator, such as `"fault.device"`. #BMS_ERR_FULL if
 * memory is short.
 */
bms_status_t bms_sim_inject(bms_sim_t *sim, const bms_sim_fault_t *fault, const char **refused);

/** Ends every fault of a kind, whether it is in force or still to come. */
void bms_sim_remove_faults(bms_sim_t *sim, bms_sim_fault_kind_t kind);

/** For plants: a fault of this kind, device and channel that is in force, or NULL. #BMS_SIM_ALL fits any. */
const bms_sim_fault_t *bms_sim_find_fault(const bms_sim_t *sim, bms_sim_fault_kind_t kind, uint16_t device,
                                          uint16_t channel);

/** The kind as on the command line, such as `"link-cut"`. NULL past the last, so they can be listed. */
const char *bms_sim_fault_name(bms_sim_fault_kind_t kind);

/** Finds a kind by its name, or returns #BMS_ERR_ARGUMENT. */
bms_status_t bms_sim_fault_named(const char *name, bms_sim_fault_kind_t *kind);

#ifdef __cplusplus
}
#endif

#endif
