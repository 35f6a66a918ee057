/**
 * @file
 * @brief A fuel gauge that needs only the pack's current and voltage, and no cell model.
 *
 * It counts charge and energy by the trapezoid rule. At rest, the tracker that the estimator uses corrects
 * the SOC from the voltage, and learns the capacity and the current sensor's offset. A battery that rests
 * full or empty sets it right. It fills in `pack->estimate`, so use it in place of the estimator part. With a
 * wake pin it pauses the pack when nothing is attached. Any part may supply the current and voltage; see
 * analog.h.
 *
 * It uses `float`, for each new current sample only. The tracker runs once in 10 s.
 *
 * It looks at the voltage only after 30 s of a current below a tenth of 1 C.
 *
 * | Situation | What it does |
 * | --- | --- |
 * | Nothing is stored | It guesses from the voltage, with a sigma of 15 points |
 * | A charge has ended at or above `full_mv` | It calls that 100 %, wherever the charger stops |
 * | A rest at or below `empty_mv` | It calls that 0 %; within 4 hours of full, the count is the capacity |
 * | Weeks on the shelf | It follows the voltage down, and does not take that loss for age |
 * | The sensor's zero has moved | The voltage tells an offset from a small load within hours |
 * | The voltage rules out the stored SOC | It takes the cells to be new, and learns their capacity anew |
 *
 * In the first cycle of an aged battery with nothing stored, the SOC can be off by much of the lost capacity.
 * Without `rest_mv`, half an hour of rest lowers an SOC that is 5 points above the straight line, but raises
 * one only if the battery is full.
 */
#ifndef BMS_GAUGE_H
#define BMS_GAUGE_H

#include "bms/coulomb.h"
#include "bms/idle.h"
#include "bms/storage.h"
#include "bms/tracker.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The battery, and when to sleep and to save. */
typedef struct {
    uint32_t capacity_mah; /**< Required. The rated capacity, up to 1000 Ah. */
    int32_t empty_mv;      /**< Required. Resting at or below this, the battery is empty. */
    int32_t full_mv;       /**< Required. Resting at or above this after a charge, it is full. */
    /**
     * Optional, and advised. Rest voltages at even steps of SOC from empty to full. Without them the gauge
     * guesses from a line between `empty_mv` and `full_mv`, mends only gross errors of the SOC, and learns
     * the capacity only from full to empty.
     */
    const int32_t *rest_mv;
    uint8_t rest_count; /**< Elements of `rest_mv`: at least 2, and rising. */
    uint16_t rest_ma;   /**< A mean current within this is rest; see idle.h. 0: a fiftieth of 1 C. */
    uint16_t settle_s;  /**< The rest after which the voltage is believed. 0: 30 s. */
    float peukert;      /**< Peukert's exponent, from 1 to 1.5. 0: 1, which corrects nothing. */
    uint32_t rated_ma;  /**< The current at which the capacity holds. 0: a fifth of it an hour. */
    /** The pack's resistance under a sustained load, for `estimate.available`. 0: that stays 0. */
    uint16_t resistance_mohm;

    /**
     * Optional. Active while a tool or a charger is attached. While it is not and the battery rests, the
     * pack is paused, which opens its circuit. Wake the MCU on this pin's edge and step the pack.
     * While it is not active, a reading of up to a tenth of 1 C is taken for the sensor's offset.
     */
    bms_pin_t wake_pin;
    uint16_t sleep_after_s; /**< The rest before a pause; at least `settle_s`. 0: twice that. */
    uint16_t check_s;       /**< A pause is broken this often, for one reaction time. 0: 10 minutes. */

    /** Optional. Asked to save whenever the SOC has moved by `save_step_cpct`, and when a rest settles. */
    bms_storage_t *storage;
    uint16_t save_step_cpct; /**< The most that a power cut can lose. 0: 2 points. */
} bms_gauge_config_t;

/** The state. The first fields are to be read and not written, and hold while `estimate.status` is OK. */
typedef struct {
    /** SOC, capacity and energy left. Its run time has Peukert's correction; resistance is not tracked. */
    bms_estimate_t estimate;
    bms_coulomb_t counted;  /**< All charge and energy, in and out, as the sensor read them. */
    uint16_t depth_cpct;    /**< Depth of discharge: 100 % less the SOC. */
    int32_t c_rate_cpct;    /**< The current over the rated capacity: 1 C is 10000, and positive charges. */
    uint32_t mean_power_mw; /**< While discharging, since the battery was last full. */
    uint32_t use_left_s;    /**< The run time at the recent load, also at rest. UINT32_MAX before any. */
    /** Charge out over charge in, from full to full, for the last cycle of over 20 %. 0 before one. */
    uint16_t charge_efficiency_cpct;
    uint16_t energy_efficiency_cpct; /**< The same for energy. */
    bool full;                       /**< A charge has completed, and less than 2 % has been used since. */

    const bms_gauge_config_t *config; /**< @private */
    int64_t net_uah;                  /**< @private The count that the tracker includes. */
    int32_t left_uah;                 /**< @private */
    int32_t capacity_uah;             /**< @private */
    int32_t saved_uah;                /**< @private */
    uint32_t at_full[4];              /**< @private The totals when last full, in units of 256. */
    uint32_t discharging_ms;          /**< @private Since then. */
    uint32_t resting_ms;              /**< @private */
    uint32_t light_ms;                /**< @private For which the current has been small. */
    uint32_t since_full_ms;           /**< @private */
    uint32_t stretch_ms;              /**< @private That the tracker has yet to count. */
    uint32_t stepped_ms;              /**< @private */
    int32_t first_mv;                 /**< @private Since `init`. */
    bms_tracker_t tracker;            /**< @private */
    bms_rest_t rest;                  /**< @private */
    bms_idle_t idle;                  /**< @private */
    float through;                    /**< @private In `stretch_ms`, either way, in rated capacities. */
    float unproven;                   /**< @private The same, since a voltage last confirmed the SOC. */
    float paused_s;                   /**< @private That the tracker has yet to count. */
    float unseen_var;                 /**< @private Of the SOC, from the time for which the gauge was off. */
    float full_soc;                   /**< @private Where on the curve the last charge ended. */
    uint32_t switched_ms;             /**< @private When the pack was last paused or resumed. */
    float load_ma;                    /**< @private */
    uint8_t flags;                    /**< @private Those that are stored. */
    uint8_t updates;                  /**< @private */
    bool discharging;                 /**< @private */
    bool has_rested;                  /**< @private Since `init`. */
    bool topped;                      /**< @private It still relaxes from a full charge. */
    bool shown;                       /**< @private */
} bms_gauge_t;

/** The part: `BMS_PART(bms_gauge, &gauge, &gauge_config)`. */
extern const bms_part_type_t bms_gauge_part;

/** Keeps all that the gauge has counted and learned. A record for another rated capacity is refused. */
extern const bms_item_type_t bms_gauge_item;

/**
 * Call it when the cells have been replaced: the capacity is the rated one again, and the next voltage gives
 * the SOC. Without the call the gauge finds the SOC at its first rest, and the capacity within a few cycles.
 */
void bms_gauge_forget_cells(bms_gauge_t *gauge);

#ifdef __cplusplus
}
#endif

#endif
