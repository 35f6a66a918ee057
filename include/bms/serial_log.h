/**
 * @file
 * @brief A part that writes the pack's readings to a serial port, as CSV that `bmstool` reads back.
 *
 *     time_s,current_A,voltage_V,soc,display_soc,cell1_V,cell2_V,temperature1_C,check
 *     12.000,-1.500,7.400,0.5012,0.4990,3.7001,3.6999,-5.25,*HHHH
 *     # 12.345 fault cell_overvoltage index 2 value 4210000 *HHHH
 *
 * A column is there only if the pack has what it shows, and a field is empty while its reading is not
 * valid. `current_A` is the mean since the row before. `HHHH` is bms_serial_log_checksum() of all that
 * precedes the star. Lines that start with `#` report a `fault`, a `cleared` fault or a new `mode`.
 *
 * There is no line buffer: each field is read when the port has room for it, so a row spans the time that
 * it takes to send. A slow port makes the rows rarer, and never delays the pack or cuts a line short.
 * No floating point and no stdio. Needs the HAL's `serial_write`.
 */
#ifndef BMS_SERIAL_LOG_H
#define BMS_SERIAL_LOG_H

#include "bms/vehicle_soc.h"

#ifdef __cplusplus
extern "C" {
#endif

/** A further group of columns. Its contents are private. */
typedef struct bms_serial_log_columns bms_serial_log_columns_t;

/**
 * Columns that repeat the pack's state in every row, so that a terminal that joins late knows it too:
 * `mode_code` (a #bms_mode_t), `circuit_closed` (0 or 1), `fault_bits` and `warning_bits` (each a
 * #bms_fault_set_t in decimal), `charge_limit_A` and `discharge_limit_A` (for 2 s, as on CAN; empty if the
 * pack measures no current) and `bleeding_cells` (their numbers from 1, between blanks).
 */
extern const bms_serial_log_columns_t bms_serial_log_state_columns;

/** Where and how often to write. */
typedef struct {
    uint8_t port;         /**< The HAL's serial port. */
    uint8_t header_every; /**< Rows from one header to the next, for a terminal that joins late. 0: 20. */
    uint16_t period_ms;   /**< From one row to the next. 0: 1 s. */
    /** Optional. The state of a #bms_vehicle_soc_part, for a last column `vehicle_soc`. */
    const bms_vehicle_soc_t *vehicle_soc;
    /** Optional: &#bms_serial_log_state_columns. They follow the temperatures. */
    const bms_serial_log_columns_t *more_columns;
} bms_serial_log_config_t;

/** The state. Its fields are private. */
typedef struct {
    const bms_serial_log_config_t *config; /**< @private */
    uint32_t time_s;                       /**< @private Outlasts the wrap of the snapshot's clock. */
    uint32_t second_ms;                    /**< @private When that second began. */
    uint32_t row_ms;                       /**< @private When the latest row was due. */
    int32_t charge_ma_ms;                  /**< @private With `charge_a_ms`: the charge since then. */
    int32_t charge_a_ms;                   /**< @private */
    int32_t charge_ms;                     /**< @private The time that they cover. */
    bms_fault_set_t new_faults;            /**< @private Tripped and not yet written. */
    bms_fault_set_t shown_faults;          /**< @private Written and not yet written as cleared. */
    uint16_t stepped_ms;                   /**< @private */
    uint16_t new_modes;                    /**< @private A queue of modes + 1, four bits each. */
    uint16_t checksum;                     /**< @private */
    uint16_t index;                        /**< @private Within the group of columns. */
    uint8_t field;                         /**< @private The group of columns, or the word of an event. */
    uint8_t line;                          /**< @private What kind of line is being written. */
    uint8_t subject;                       /**< @private The fault or mode of an event. */
    uint8_t mode;                          /**< @private */
    uint8_t rows_left;                     /**< @private Until the next header. */
    uint8_t sent;                          /**< @private */
    uint8_t size;                          /**< @private */
    char text[26];                         /**< @private One field. */
    uint8_t more_column;                   /**< @private Within `more_columns`. */
    uint16_t more_index;                   /**< @private */
} bms_serial_log_t;

/** The part. A step formats at most 16 fields. */
extern const bms_part_type_t bms_serial_log_part;

/** The checksum of a line: CRC-16 with polynomial 0x1021, from 0xFFFF, not reflected. Any context. */
uint16_t bms_serial_log_checksum(const char *text, size_t size);

#ifdef __cplusplus
}
#endif

#endif
