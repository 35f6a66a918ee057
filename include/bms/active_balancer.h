/**
 * @file
 * @brief Active balancing: moves charge between a segment's cells through an auxiliary cell.
 *
 * It works in rounds, as levelling.h describes. The cells take turns, for a burst each through the relay
 * matrix, with a rest before each decision. Those above the level are discharged into the auxiliary cell,
 * and those below it are charged from it. A cell is bled only if the auxiliary cell is full or cannot be
 * used. One that runs low, as it does from powering the controller, is topped up from the highest cell.
 *
 * Voltages tell the state of charge only at low current and where the curve has a slope, so nothing is
 * balanced under load or below `floor_uv`. A burst ends within 50 ms once either is seen, if a reading is
 * lost, or if the auxiliary cell reaches a limit. The relays never switch under current.
 *
 * A burst starts only if the cell has room for the jump that the converter's current causes. That is measured
 * in each round, before a charge by a moment's discharge, and is taken to be 0.3 V until then. A cell whose
 * reading does not answer its transfers is left alone; see `stalled`. A round ends when no more can be done.
 *
 * No floating point. Linear in the cells. Use an object from one context.
 *
 * A round also ends on a trip of the coordinator, and outside the window of charge temperature. Set `rest_ma`
 * well above the current sensor's offset, or no round begins, and `start_uv` above two steps of a reading, or
 * rounds repeat and drain the pack. Raise `stall_s` if a cell has more than 2.5 Ah for each ampere of the
 * converter. A restart or a reset forgets the evidence for `frozen_uv`.
 */
#ifndef BMS_ACTIVE_BALANCER_H
#define BMS_ACTIVE_BALANCER_H

#include "bms/levelling.h"
#include "bms/pack.h"
#include "bms/relay_matrix.h"

#ifdef __cplusplus
extern "C" {
#endif

/** What is done to a cell. The numbers appear on CAN and never change. */
typedef enum {
    BMS_TRANSFER_NONE = 0,      /**< Nothing. */
    BMS_TRANSFER_CHARGE = 1,    /**< From the auxiliary cell to the cell. */
    BMS_TRANSFER_DISCHARGE = 2, /**< From the cell to the auxiliary cell. */
    BMS_TRANSFER_BLEED = 3,     /**< From the cell to a resistor. */
} bms_transfer_t;

/** The converter and its auxiliary cell. Leave it all zero to balance by bleeding alone. */
typedef struct {
    bms_pin_t charge_pin;    /**< Active runs the converter towards the selected cell. */
    bms_pin_t discharge_pin; /**< Active runs it towards the auxiliary cell. */
    uint8_t adc_channel;     /**< The auxiliary cell's voltage. */
    uint16_t code_uv;        /**< Its voltage for each code of the ADC. */
    int32_t min_uv;          /**< It is never discharged below this. */
    int32_t max_uv;          /**< Nor charged above this, which is at least 0.3 V higher. */
} bms_converter_config_t;

/** An input of the MCU's ADC: microvolts or microamperes = `gain` × code + `offset`. */
typedef struct {
    uint8_t adc_channel; /**< The HAL's. */
    int32_t gain;        /**< 0: it is not fitted. */
    int32_t offset;      /**< At code 0. */
} bms_balancer_input_t;

/** What else the balancer measures. Each is optional. */
typedef struct {
    /**
     * The voltage of the selected cell, read at rest before each burst, and for every cell each `check_s`.
     * If it is `tolerance_uv` from the cell's own reading three times running, the balancer fails.
     */
    bms_balancer_input_t cell;
    int32_t tolerance_uv; /**< 0: 60 mV. */
    uint16_t check_s;     /**< 0: an hour. */
    /** Through the selected cell, bleeding included; positive charges it. */
    bms_balancer_input_t current;
    bms_balancer_input_t auxiliary_current; /**< Positive charges the auxiliary cell. */
    /**
     * Required with either current. From 100 ms into a burst each must flow the right way, and lie between
     * this and `max_ma`. Between bursts less than this may flow, but for the controller's supply. Three
     * readings that disagree fail the balancer.
     */
    uint16_t min_ma;
    uint16_t max_ma;            /**< Likewise. */
    uint16_t auxiliary_sensor;  /**< Which of the snapshot's temperatures is the auxiliary cell's. */
    int16_t auxiliary_min_cdeg; /**< The converter is not used below this. */
    int16_t auxiliary_max_cdeg; /**< Nor above this. 0: no sensor, so the pack's charge window applies. */
} bms_balancer_sensors_t;

/** The hardware and the policy. */
typedef struct {
    bms_relay_matrix_config_t matrix; /**< Required. It reaches every cell of the snapshot. */
    bms_converter_config_t converter; /**< Optional. */
    bms_pin_t bleed_pin;              /**< Required without a converter. Active bleeds the selected cell. */
    int32_t floor_uv;                 /**< Required. No cell is drained at or below this. */
    int32_t ceiling_uv;               /**< Required. No cell is charged at or above this. */
    bms_levelling_config_t levelling; /**< When it begins a round by itself, and what counts as rest. */
    uint16_t burst_ms;                /**< A cell can pass the level by what one burst moves it. 0: 10 s. */
    uint16_t rest_ms;                 /**< Longer than the cell readings take to refresh. 0: 1 s. */
    /**
     * A cell has stalled if this much transfer, or four times as much bleeding, does not move its reading on.
     * Allow half as long again as the converter needs for one step of a reading. 0: 5 minutes.
     */
    uint16_t stall_s;
    bms_balancer_sensors_t sensors; /**< Optional. */
    /**
     * A reading that stands still while the mean of the cells moves this much further away from it has
     * frozen, and fails the balancer after 3 s. Under load it takes twice as much, and what lies below
     * `floor_uv` does not count. From 0.1 V to 1 V, and only for cells whose curve has a slope. 0: never.
     */
    int32_t frozen_uv;
} bms_active_balancer_config_t;

/** The latest precise reading that agreed with the cell's own. */
typedef struct {
    int32_t cell_uv; /**< The voltage. */
    uint8_t cell;    /**< Of which cell. */
    uint8_t count;   /**< Grows with each one, and wraps. */
} bms_precise_reading_t;

/** @private What is kept for each cell. Voltages are in steps of 100 µV. */
typedef struct {
    int32_t unanswered_ms; /**< @private Of charging, less that of draining, since `marked`. */
    uint16_t marked;       /**< @private The reading when it last moved. */
    uint16_t marked_mean;  /**< @private The mean of the cells then, or the nearest since. */
    uint16_t rise;         /**< @private As the converter starts. */
} bms_balanced_cell_t;

/** The state. Read the first fields freely. */
typedef struct {
    int32_t target_uv; /**< Input: each new value begins a round at that level. 0, as after `init`: none. */
    bool barred;       /**< Input: it begins no round by itself. */

    int32_t level_uv;        /**< That of the present round; 0 for none. */
    bool finished;           /**< Each cell has crossed it, or cannot be moved now. */
    bms_transfer_t transfer; /**< What the present burst does. */
    uint8_t cell;            /**< To which cell. */
    int32_t auxiliary_uv;    /**< The auxiliary cell, if `auxiliary_status` is #BMS_OK. */
    /**
     * #BMS_ERR_NO_DATA without a converter, #BMS_ERR_HAL, #BMS_ERR_RANGE far outside its limits,
     * #BMS_ERR_SENSOR if two minutes of transfer did not move the reading, or #BMS_ERR_STATE while its
     * temperature is outside its window or not known. The converter is then not used.
     */
    bms_status_t auxiliary_status;
    /**
     * Not #BMS_OK once the relays or a pin have failed, a cell's reading has frozen or disagrees with the
     * precise one (#BMS_ERR_SENSOR), or a current is wrong (#BMS_ERR_RANGE). Everything is then off.
     */
    bms_status_t failure;
    /**
     * Bit i: cell i's reading did not answer `stall_s` of transfer, or stood still while the other cells
     * moved 0.1 V away. Until it moves by 30 mV, the cell gets no transfer and no say in the level.
     */
    uint16_t stalled;
    int32_t current_ma;            /**< Through the selected cell, or INT32_MIN if it is not known. */
    int32_t auxiliary_ma;          /**< Through the auxiliary cell, or INT32_MIN if it is not known. */
    bms_precise_reading_t precise; /**< cell_nodes.h can calibrate the nodes with it. */

    const bms_active_balancer_config_t *config; /**< @private */
    bms_relay_matrix_t matrix;                  /**< @private */
    bms_levelling_t levelling;                  /**< @private */
    uint16_t waiting[2];                        /**< @private The cells still to be raised, and lowered. */
    uint8_t turns[2];                           /**< @private The cell that each direction had last. */
    uint32_t since_ms;                          /**< @private When the phase began. */
    uint32_t looked_ms;                         /**< @private */
    uint32_t unmoved_ms;                        /**< @private */
    uint8_t phase;                              /**< @private */
    uint8_t driven;                             /**< @private The transfer whose pin is to be active. */
    bool wishes;                                /**< @private The output stage of a pack drives those pins. */
    bool unchargeable;                          /**< @private The pack's protection bars charging. */
    uint8_t purpose;                            /**< @private Of the present connection. */
    uint8_t mismatches;                         /**< @private */
    uint8_t bad_currents[2];                    /**< @private Between bursts, and in them. */
    uint16_t tried;                             /**< @private The cells whose `rise` is known. */
    uint16_t unchecked;                         /**< @private The cells that are due for a precise reading. */
    uint32_t checked_ms;                        /**< @private */
    int32_t lowest_uv;                          /**< @private No burst may take a cell below this. */
    int32_t highest_uv;                         /**< @private Nor above this. */
    int32_t before_uv;                          /**< @private The cell before the present burst. */
    int32_t auxiliary_before_uv;                /**< @private */
    int32_t auxiliary_rise_uv;                  /**< @private As the converter starts. */
    bms_balanced_cell_t cells[BMS_MATRIX_CELLS]; /**< @private */
    uint32_t suspected_ms;                       /**< @private Since when `suspects` have seemed frozen. */
    uint16_t suspects;                           /**< @private */
} bms_active_balancer_t;

/** Turns everything off and checks the configuration. Call it again to retry after a failure. */
bms_status_t bms_active_balancer_init(bms_active_balancer_t *balancer,
                                      const bms_active_balancer_config_t *config, const bms_hal_t *hal,
                                      const bms_snapshot_t *snapshot, const char **refused);

/** Balances while `safe`, and returns the microseconds until it has more to do. */
uint32_t bms_active_balancer_step(bms_active_balancer_t *balancer, const bms_snapshot_t *snapshot, bool safe);

/**
 * The balancer as a part. It works while the shutdown circuit is closed, and balances only inside the window
 * of charge temperature. A failure latches #BMS_FAULT_BALANCER, and a reset of that fault tries the hardware
 * again.
 */
extern const bms_part_type_t bms_active_balancer_part;

#ifdef __cplusplus
}
#endif

#endif
