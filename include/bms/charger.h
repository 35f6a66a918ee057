/**
 * @file
 * @brief CC-CV charging with a charger that takes set points, whatever its protocol.
 *
 * Send `command` to the charger, and pass on what it answers with bms_charger_report(). The current rises
 * softly, and tapers over the last 30 mV of the highest cell, so no cell passes `cell_uv` however unbalanced
 * the pack is. It is derated to nothing towards both ends of the charging window. The charge is done when,
 * near `cell_uv`, the current has been below `end_ma` for `response_s` and 28 s more, and the balancer has no
 * more to do. The current is the pack's own reading, or else the charger's.
 *
 * When the charger is silent or reports a failure for `silence_ms`, it is told to stop. If it is back within
 * `outage_s` the charge starts again softly, and otherwise #BMS_FAULT_CHARGER trips. That also latches when
 * it gives a tenth of `current_ma` more than it was told for `response_s` and 8 s more. charging.h has the
 * rules for temperature, time and this fault.
 *
 * No floating point. Linear in the cells, every 100 ms. Use an object from one context.
 */
#ifndef BMS_CHARGER_H
#define BMS_CHARGER_H

#include "bms/charging.h"

#ifdef __cplusplus
extern "C" {
#endif

/** What the charger is to do. Everything is 0 unless it is to charge. */
typedef struct {
    int32_t voltage_mv; /**< Its voltage limit. */
    int32_t current_ma; /**< Its current limit. */
    bool enable;        /**< Charge. */
} bms_charger_command_t;

/** What the charger says of itself. */
typedef struct {
    int32_t voltage_mv; /**< At its output. */
    int32_t current_ma; /**< Into the pack. */
    bool failed;        /**< It is unable to charge. */
} bms_charger_status_t;

/** The charge. */
typedef struct {
    int32_t cell_uv;                  /**< Required. The highest cell ends at this; below the cell limit. */
    int32_t current_ma;               /**< Required. The constant current; within the limit and 2000 A. */
    int32_t end_ma;                   /**< The current at which it ends. 0: a twentieth of `current_ma`. */
    uint32_t timeout_s;               /**< Required. The longest charge, up to 30 days. */
    const bms_balancing_t *balancing; /**< Optional. The charge is not done until this is balanced. */
    uint16_t derate_cdeg;             /**< The width of the derating at each end of the window. 0: 10 °C. */
    uint16_t silence_ms;              /**< The longest time without a good report. 0: 5 s. */
    /** While a cell is below this, the current is at most a tenth of `current_ma`. 0: never. */
    int32_t low_cell_uv;
    /** How long to wait for the mains after `silence_ms`. It counts towards `timeout_s`. */
    uint16_t outage_s;
    /** The longest that the charger takes to follow a command. The rise takes 16 times this. 0: 2 s. */
    uint8_t response_s;
} bms_charger_config_t;

/** The state. Read the first fields freely. */
typedef struct {
    bms_charge_t charge;           /**< The progress. */
    bms_charger_command_t command; /**< For the charger. */
    bms_charger_status_t status;   /**< As last reported. */

    const bms_charger_config_t *config; /**< @private */
    uint32_t silent_ms;                 /**< @private */
    uint32_t excess_ms;                 /**< @private */
} bms_charger_t;

/** Checks the configuration against the limits and the snapshot's counts. */
bms_status_t bms_charger_init(bms_charger_t *charger, const bms_charger_config_t *config,
                              const bms_protection_config_t *limits, const bms_snapshot_t *snapshot,
                              const char **refused);

/** Takes a status that has just arrived from the charger. */
void bms_charger_report(bms_charger_t *charger, const bms_charger_status_t *status);

/** Decides `command` and raises faults in `protection`. Call it after each bms_protection_step(). */
void bms_charger_step(bms_charger_t *charger, bms_protection_t *protection, const bms_snapshot_t *snapshot,
                      bms_mode_t requested, bms_mode_t mode);

/** The charger as a part. The pack also needs a part that sets its mode: the relay or the contactors. */
extern const bms_part_type_t bms_charger_part;

#ifdef __cplusplus
}
#endif

#endif
