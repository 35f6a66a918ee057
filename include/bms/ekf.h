/**
 * @file
 * @brief State of charge from current, voltage and temperature, by an extended Kalman filter.
 *
 * The filter follows one cell. For a pack, give it the mean cell voltage, and the pack current divided by
 * the cells in parallel. It needs no HAL and no other module, so its inputs may as well come from CAN.
 *
 * Call bms_ekf_init(); then bms_ekf_restore() or bms_ekf_set_soc() if you know something; then
 * bms_ekf_step() with each sample. Steps may be uneven, from 1 ms to hours, and the settings hold at any
 * rate. Told nothing, the filter starts from its first voltage, under load too.
 *
 * A model that was fitted, or has noise settings of its own, is trusted, and every voltage corrects the SOC.
 * Any other is `rough`: the filter then counts charge, learns the sensor's offset and the capacity, and takes
 * the voltage only for what it can show. It does the same outside the fitted temperatures, and while it finds
 * a `wrong_model`. Step health.h beside it, which learns the resistance.
 *
 * No input makes an output infinite or NaN. Spikes count for little, a voltage that stands still while the
 * load changes is ignored, and if the voltage keeps contradicting the estimate the filter starts again from
 * the voltage. No call is reentrant: use a filter from one context, or guard it. docs/figures.md gives
 * accuracy. A first step or a restart costs about 30 usual steps, and one step in every 20 s about 10.
 *
 * With a rough model the filter relies on the voltage where the curve is steep and the load is light. It
 * takes a small steady current as a bound on the sensor's offset, so do not begin with a made-up current of
 * 0.
 *
 * A model is wrong when the resistance is under half or over twice a fitted model's, as in a worn-out cell,
 * or when the voltage contradicts it for some minutes. The filter then goes back to what it has counted and
 * widens its sigma. The flag clears once the model has held for a whole capacity of charge in and out.
 *
 * Its limits are these:
 * - Outside the fitted temperatures it allows for a lasting error of 0.1 % of the voltage for each °C, and
 *   from 3 °C outside the model counts as rough. At their edge sigma can be too small. A model from one
 *   temperature has no temperature law.
 * - Steps of 12 s or more teach it no resistance, and it then seldom notices another cell's model.
 * - The rated capacity is believed to about 3 % until a deep cycle shows otherwise.
 * - Over part of the range a tilted curve looks just like another capacity, so only the cell's own curve
 *   mends that.
 * - On the flat of an LFP curve a wrong SOC lasts until the curve bends, a new offset is learnt slowly, and a
 *   tiny standby load is hard to tell from an offset.
 * - Resistance does not depend on the current in the model, so a cold and nearly empty cell sags far more
 *   than predicted.
 * - A start with no SOC and no load takes the cell to have rested. Just after a load, the estimate is then
 *   too low and too sure.
 * - The first voltage after a restore is believed. If it is a spike, the saved SOC is dropped.
 */
#ifndef BMS_EKF_H
#define BMS_EKF_H

#include "bms/model.h"
#include "bms/tracker.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_EKF_SAVED_BYTES 68 /**< The size of a saved filter. */

/** What the filter estimates. */
typedef enum {
    BMS_EKF_FULL,  /**< SOC, the slowest RC pair, the current sensor's offset and the OCV table's error. */
    BMS_EKF_PLAIN, /**< SOC and the slowest RC pair: the textbook filter, which trusts any model. */
} bms_ekf_kind_t;

/** A filter's settings. */
typedef struct {
    const bms_model_t *model;       /**< The cell. */
    const bms_model_noise_t *noise; /**< NULL for the model's own. Giving them makes a model trusted. */
    bms_ekf_kind_t kind;            /**< The default is #BMS_EKF_FULL. */
    bool always_trusts; /**< Never fall back on counting, as when the noise settings are being tuned. */
} bms_ekf_config_t;

/** How often each thing went wrong. The counters wrap. */
typedef struct {
    uint32_t bad_time;   /**< Steps refused for their `dt_s`. */
    uint32_t no_current; /**< Steps without a usable current. */
    uint32_t no_voltage; /**< Steps without a usable voltage. */
    uint32_t frozen;     /**< Voltages ignored because they did not follow the load. */
    uint32_t outliers;   /**< Voltages far from the prediction, which were given less weight. */
    uint32_t restarts;   /**< Times that the SOC was given up and taken from the voltage. */
} bms_ekf_counters_t;

/** @private What changes slowly, and is worked out again only when the SOC or temperature has moved. */
typedef struct {
    float soc;                      /**< @private Where `point` was looked up. */
    float soc_middle;               /**< @private The middle of the range in which it holds. */
    float soc_reach;                /**< @private Half that range. */
    float soc_var;                  /**< @private The SOC's variance then. */
    float slope_v;                  /**< @private The OCV's slope across the SOC's uncertainty. */
    float stray_v;                  /**< @private More than the model's errors can explain. */
    float soc_per_as;               /**< @private The SOC that 1 A moves in 1 s. */
    float per_tau[BMS_MODEL_PAIRS]; /**< @private */
    float voltage_var;              /**< @private This and the rest are the noise settings as variances. */
    float load_var;                 /**< @private */
    float miss_var;                 /**< @private */
    float miss_load_var;            /**< @private */
    float rc_var;                   /**< @private */
    float rc_load_var;              /**< @private */
    float ocv_var;                  /**< @private */
} bms_ekf_cache_t;

/** @private What the steps have added up for the tracker, which works on stretches of them. */
typedef struct {
    float time_s;       /**< @private With a current. */
    float charge_as;    /**< @private As the sensor read it. */
    float through_as;   /**< @private In either direction. */
    float seen_s;       /**< @private With a voltage. */
    float error_vs;     /**< @private The voltage less that of the bare model, over `seen_s`. */
    float missed_s;     /**< @private With an outlier. */
    float scatter_v2s2; /**< @private The variance of `error_vs` that long steps bring. */
} bms_ekf_sums_t;

/** A filter. Read the public fields freely; they mean something once `started` is set. */
typedef struct {
    const bms_ekf_config_t *config; /**< As given to `init`. */
    bool started;                   /**< It has an SOC: told, restored or taken from a voltage. */
    bool rough;       /**< The model was not fitted to this kind of cell, and has no noise settings. */
    bool wrong_model; /**< The voltage has kept contradicting the model. It clears once they agree again. */
    bool other_model; /**< The restored state was saved with another model: drop its health too. */

    /* The flags stand here, where short instructions reach them. */
    bool full;        /**< @private It is of #BMS_EKF_FULL. */
    bool two_pairs;   /**< @private */
    bool frozen;      /**< @private */
    bool unchecked;   /**< @private No voltage has been compared with the SOC yet. */
    bool knows_pairs; /**< @private The RC pairs have followed the current without a break. */
    bool counts;      /**< @private The SOC and bias come from the tracker. */
    bool told; /**< @private The SOC was told, and no voltage has overruled it. For a display to clear. */
    bool odd_resistance; /**< @private The health has found one that age does not explain. */
    bool borne_out;      /**< @private The voltage has agreed with the SOC since it was placed or lost. */
    bool has_run;        /**< @private It has seen a current, now or before it was saved. */

    float rc_v[BMS_MODEL_PAIRS];    /**< The voltage across each RC pair. */
    float bias_a;                   /**< What the current sensor reads with no current. */
    float hysteresis;               /**< From -1, after discharge, to 1, after charge. */
    float ocv_error_v;              /**< What the cell's OCV has above the model's. */
    float innovation_v;             /**< The last voltage used, less its prediction. */
    float temperature_c;            /**< The last usable temperature; 25 °C before the first. */
    float capacity_scale;           /**< See bms_ekf_set_health(). */
    float resistance_scale;         /**< See bms_ekf_set_health(). */
    bms_model_point_t point;        /**< The model near the present state, with `resistance_scale` applied. */
    bms_ekf_counters_t counters;    /**< What went wrong. */
    const bms_model_noise_t *noise; /**< @private */
    bms_model_slice_t slice;        /**< @private Where `point` was looked up. */
    float capacity_ah;              /**< @private The model's. */
    bms_ekf_cache_t cache;          /**< @private */
    float soc;                      /**< @private Not held to 0 to 1. */
    float soc_carry;                /**< @private What rounding has kept out of `soc`. */
    float covariance[10];           /**< @private The upper triangle. */
    float blind_s;                  /**< @private How long the current has been unknown. */
    float nominal_v;                /**< @private The OCV at half charge. */
    float held_v;                   /**< @private The last voltage. */
    float held_drop_v; /**< @private The model's drop when it last changed, less the OCV's move since. */
    float
        rc_fix_v; /**< @private The part of the slowest pair that came from corrections. Full filter only. */
    float fast_var;        /**< @private Doubt in the faster RC pair, which dies away after a start. */
    float doubt_s;         /**< @private How long the voltage has contradicted the estimate. */
    float suspicion;       /**< @private Of the model: it is wrong from 1, and useless at 2. */
    float counted_soc;     /**< @private What a plain counter would give. */
    float stretch_s;       /**< @private The time that `sums` cover when they are used. */
    float agreed_s;        /**< @private How long the model has held while the tracker looked for the SOC. */
    float scatter_var;     /**< @private Of the innovations of long steps. */
    bms_ekf_sums_t sums;   /**< @private */
    bms_rest_t rest;       /**< @private */
    bms_tracker_t tracker; /**< @private */
} bms_ekf_t;

/** The cautious settings that stand in for a model without any. They suit one lithium cell. */
extern const bms_model_noise_t bms_ekf_default_noise;

/** Checks the configuration and its model, and starts a filter that knows nothing. */
bms_status_t bms_ekf_init(bms_ekf_t *ekf, const bms_ekf_config_t *config, const char **refused);

/**
 * Tells the filter its SOC, from 0 to 1, with the standard deviation `sigma`, from 0 to 1; anything else is
 * #BMS_ERR_ARGUMENT. It may be called at any time. A value that the next voltage rules out is dropped.
 */
bms_status_t bms_ekf_set_soc(bms_ekf_t *ekf, float soc, float sigma);

/**
 * Sets the cell's capacity and resistances as multiples of the model's; both start at 1.
 * Gives #BMS_ERR_ARGUMENT, and changes nothing, unless both are from 0.1 to 10.
 */
bms_status_t bms_ekf_set_health(bms_ekf_t *ekf, float capacity_scale, float resistance_scale);

/**
 * Moves on by `dt_s`, in which the mean current was `current_a`, and corrects with the voltage at its end.
 * Pass NAN for what was not measured. The last usable temperature stands in for a missing one.
 *
 * @retval BMS_OK The voltage was used.
 * @retval BMS_ERR_NO_DATA The current or voltage is missing or impossible. Without a voltage the filter
 *         counts charge; without a current it only grows less sure.
 * @retval BMS_ERR_SENSOR The voltage is frozen, so the filter only counted charge.
 * @retval BMS_ERR_ARGUMENT `dt_s` is negative or not finite. Nothing has changed but a counter.
 */
bms_status_t bms_ekf_step(bms_ekf_t *ekf, float dt_s, float current_a, float voltage_v, float temperature_c);

/** A step with no voltage, for currents that come more often than voltages. Counts no missing voltage. */
bms_status_t bms_ekf_predict(bms_ekf_t *ekf, float dt_s, float current_a, float temperature_c);

/** The state of charge, from 0 to 1; 0.5 until `started`. */
float bms_ekf_soc(const bms_ekf_t *ekf);

/** Its standard deviation; 0.3 until `started`. */
float bms_ekf_soc_sigma(const bms_ekf_t *ekf);

/** The voltage that the cell would settle to at rest: the OCV with its hysteresis and estimated error. */
float bms_ekf_rest_v(const bms_ekf_t *ekf);

/** The terminal voltage that the filter expects now, if the sensor reads `current_a`. */
float bms_ekf_voltage_v(const bms_ekf_t *ekf, float current_a);

/**
 * Writes the filter's state, the same on every MCU and with a version but no checksum. The health scales
 * are not part of it. Gives #BMS_ERR_STATE, and writes nothing, until `started`.
 */
bms_status_t bms_ekf_save(const bms_ekf_t *ekf, uint8_t bytes[BMS_EKF_SAVED_BYTES]);

/**
 * Takes up a saved state after `off_s` seconds at rest; pass UINT32_MAX if that time is not known. If the
 * next voltage shows that the cell was charged or changed meanwhile, the filter starts from that voltage.
 * A state that was saved with another model gives only a doubtful SOC, and sets `other_model`.
 * Gives #BMS_ERR_VERSION or #BMS_ERR_CORRUPT, and changes nothing, if the bytes cannot be a saved state.
 */
bms_status_t bms_ekf_restore(bms_ekf_t *ekf, const uint8_t bytes[BMS_EKF_SAVED_BYTES], uint32_t off_s);

#ifdef __cplusplus
}
#endif

#endif
