/**
 * @file
 * @brief The part that estimates a pack's state, and publishes it as `pack->estimate`.
 *
 * It counts every sample of the current, and once a period runs the filter (ekf.h) on the mean cell, then
 * cell_soc.h, health.h, display_soc.h, runtime.h and power.h. Its limits are those of the pack's protection.
 * It needs a current, and the cells or the pack voltage. Without a temperature sensor it assumes 25 °C.
 *
 * While the current is missing the estimate's `status` says why. While a temperature or voltage is missing,
 * the filter finds the voltage frozen or impossible, or protection bars a direction, the SOC goes on but no
 * current is available. A paused pack counts as resting. docs/figures.md gives accuracy and cost.
 *
 * The available current is the least of that which brings the limiting cell to `margin_mv` inside its limit,
 * that which empties or fills the cell, and 98 % of the current limit. Until the pack has been driven or its
 * state restored, a cell with 5 % more resistance than the model can pass its limit. Without `cells`, so can
 * one that has never had the lowest voltage.
 *
 * The displayed SOC is 0 at the lower voltage limit of the weakest cell. It is 100 % when the charge ends or,
 * with no part that charges, at the upper limit. It steps only there, and to an SOC given with
 * bms_ekf_set_soc().
 *
 * Stored health is dropped if the model's capacity, curve or resistance has changed; a record of release 1.0
 * does not name its model, and is kept. After a reset between two saves, sigma is widened. The state takes
 * about 1 KB of RAM.
 */
#ifndef BMS_ESTIMATOR_H
#define BMS_ESTIMATOR_H

#include "bms/coulomb.h"
#include "bms/display_soc.h"
#include "bms/health.h"
#include "bms/pack.h"
#include "bms/runtime.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The settings. Only `ekf.model` is always required. */
typedef struct {
    bms_ekf_config_t ekf;             /**< The model is that of one cell. */
    bms_cell_soc_config_t cells;      /**< Optional. Memory for an SOC of each cell. */
    uint16_t series;                  /**< Required if the snapshot has no cells; else 0 or their number. */
    uint8_t parallel;                 /**< Cells in parallel. 0: 1. */
    bool fixed_health;                /**< Report capacity and resistance, but estimate with the model's. */
    uint16_t period_ms;               /**< Between estimates, up to 2000. 0: 100 ms. */
    uint16_t display_time_constant_s; /**< See display_soc.h. 0: 60 s. */
    uint16_t margin_mv;               /**< Available current aims this far inside a cell's limits. 0: 25. */
    uint16_t derating_cdeg; /**< It falls to 0 over this band inside a temperature limit. 0: 10 °C. */
    /** The longest that one estimate computes on this MCU. 0 if the pack's `call_interval_us` includes it. */
    uint16_t busy_us;
} bms_estimator_config_t;

/** The state. The first fields are to be read; to tell it an SOC, call bms_ekf_set_soc() on `ekf`. */
typedef struct {
    bms_estimate_t estimate; /**< The result. */
    bms_ekf_t ekf;           /**< The mean cell. */
    bms_cell_soc_t cells;    /**< Keep it with `BMS_ITEM(bms_cell_soc, &estimator.cells, id)`. */
    bms_health_t health;     /**< Capacity and resistance. For new cells, call bms_health_reset(). */
    bms_coulomb_t counted;   /**< The pack's charge and energy since `init`. */

    const bms_estimator_config_t *config; /**< @private */
    bms_display_soc_t display;            /**< @private */
    bms_runtime_t runtime;                /**< @private */
    bms_power_limits_t limits;            /**< @private */
    float current_a;                      /**< @private The last sample, for one cell. */
    float lagged_a;                       /**< @private The same, as old as a voltage may be. */
    float charge_as;                      /**< @private Since the last estimate. */
    float counted_s;                      /**< @private The time that `charge_as` covers. */
    float unsteady_s;                     /**< @private Since the load was last steady. */
    int32_t pack_mv;                      /**< @private 0 if not known. */
    uint32_t estimated_ms;                /**< @private */
    bool rejected;    /**< @private The filter could not use the last voltage that it was given. */
    bool was_charged; /**< @private */
    float full_soc;   /**< @private Of the fullest cell, when the last charge ended; or 0. */
    float
        empty_soc; /**< @private Of the emptiest cell, at a cut-off that it has not yet left behind; or 0. */
} bms_estimator_t;

/** The part: `BMS_PART(bms_estimator, &estimator, &estimator_config)`. */
extern const bms_part_type_t bms_estimator_part;

/** The bytes that #bms_estimator_item saves. */
#define BMS_ESTIMATOR_SAVED_BYTES (4U + BMS_HEALTH_SAVED_BYTES + BMS_EKF_SAVED_BYTES)

/** Keeps the filter, the health and the displayed SOC: `BMS_ITEM(bms_estimator, &estimator, id)`. */
extern const bms_item_type_t bms_estimator_item;

#ifdef __cplusplus
}
#endif

#endif
