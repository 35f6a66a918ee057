/**
 * @file
 * @brief A Thevenin model of one cell, as constant tables over state of charge and temperature.
 *
 *     voltage = ocv + h * hysteresis + r0 * current + v1 + v2
 *     dv/dt   = (r * current - v) / tau            for each RC pair
 *     dh      = 2 * dsoc / hysteresis_span         with h held between -1 and 1
 *
 * Positive current charges. `bmstool fit --export-c` writes a model from your test logs; chemistry.h makes
 * one from a datasheet. Every function but bms_model_check() needs a model that passes that check. None has
 * state, so any context may call them.
 */
#ifndef BMS_MODEL_H
#define BMS_MODEL_H

#include "bms/status.h"

#ifdef __cplusplus
extern "C" {
#endif

#ifdef __AVR__
#define BMS_MODEL_FLASH __attribute__((__progmem__))
#else
/** Marks every array of a model, as in `static const float ocv[] BMS_MODEL_FLASH`. AVR needs it. */
#define BMS_MODEL_FLASH
#endif

#define BMS_MODEL_PAIRS 2 /**< The most RC pairs that a model has. */

/** One quantity of a model: a table, or a constant. */
typedef struct {
    const float *values; /**< A row of `soc_count` values for each temperature; or NULL. */
    float constant;      /**< The value everywhere, if there is no table. */
} bms_model_table_t;

/**
 * How far the model and the sensors can be trusted, as standard deviations for one cell. A "walk" is what
 * builds up in 1 s, and grows with the root of time. Currents are in C, multiples of the capacity an hour.
 * If `voltage_v` is 0, the model is rough (ekf.h) and defaults stand for the struct. Otherwise 0 turns a term
 * off.
 */
typedef struct {
    float voltage_v;     /**< Noise of the voltage over 1 s. An error that lasts counts as more noise. */
    float load_share;    /**< More of that noise, as a share of the drop across the resistances. */
    float miss_v;        /**< What one voltage really misses the model by, to tell outliers. 0: the noise. */
    float miss_share;    /**< More of that, as a share of the drop across the resistances. */
    float rc_start_v;    /**< Error of the slowest RC pair at a start. */
    float rc_walk_v;     /**< Walk of that error. */
    float rc_walk_share; /**< More of that walk, as a share of the drop across the resistances. */
    float ocv_v;         /**< Error of the OCV table, which waiting does not average out. */
    float ocv_span;      /**< The change of SOC over which that error changes. */
    float soc_floor;     /**< Error of the SOC that stays however well the voltage matches. */
    float soc_walk;      /**< Walk of the SOC. */
    float count_error;   /**< Error of the SOC after counting one whole capacity. */
    float bias_c;        /**< Offset of the current sensor. */
    float bias_walk_c;   /**< Walk of that offset. */
} bms_model_noise_t;

/** What the logs behind a model covered. The filter is less sure outside. All 0 means everything. */
typedef struct {
    float soc_min;           /**< The lowest SOC. */
    float soc_max;           /**< The highest SOC. */
    float temperature_min_c; /**< The lowest temperature. */
    float temperature_max_c; /**< The highest temperature. */
} bms_model_range_t;

/** A cell. Tables are interpolated linearly and hold their edge values, but the OCV keeps its slope. */
typedef struct {
    float capacity_ah;              /**< The charge between SOC 0 and 1, when new. */
    const float *soc;               /**< Rising breakpoints within 0 to 1, evenly spaced or not. */
    const float *temperature_c;     /**< Rising breakpoints; may be NULL if there is one row. */
    uint8_t soc_count;              /**< At least 2. */
    uint8_t temperature_count;      /**< 0 or 1 if the temperature plays no part. */
    bms_model_table_t ocv_v;        /**< Open-circuit voltage, midway between its two branches. Must rise. */
    bms_model_table_t r0_ohm;       /**< Series resistance. */
    bms_model_table_t r1_ohm;       /**< The first RC pair. */
    bms_model_table_t tau1_s;       /**< Its time constant. */
    bms_model_table_t r2_ohm;       /**< The second, slower pair; leave it out for a 1RC model. */
    bms_model_table_t tau2_s;       /**< Its time constant. */
    bms_model_table_t hysteresis_v; /**< Half the gap between the OCV after charge and after discharge. */
    float hysteresis_span;          /**< The change of SOC that crosses that gap; 0 for no hysteresis. */
    bms_model_table_t error_scale;  /**< Multiplies the voltage terms of `noise`; 1 if left out. */
    bms_model_noise_t noise;        /**< The filter's settings. */
    bms_model_range_t fitted;       /**< Where the tables rest on measurements. */
    /** For resistances known only at 25 °C: they double with each this many °C less. 0: they do not. */
    float resistance_doubling_c;
} bms_model_t;

/** A model at one SOC and temperature. */
typedef struct {
    float ocv_v;                  /**< Open-circuit voltage, without hysteresis. */
    float ocv_slope_v;            /**< Its slope, in volts for the whole range of SOC. */
    float hysteresis_v;           /**< Half the gap between the branches. */
    float r0_ohm;                 /**< Series resistance. */
    float r_ohm[BMS_MODEL_PAIRS]; /**< 0 for a pair that the model lacks. */
    float tau_s[BMS_MODEL_PAIRS]; /**< Always above 0. */
    float error_scale;            /**< As in the model, and larger outside the fitted range. */
    float load_error_scale; /**< The same for the terms that grow with the load; larger still in the cold. */
} bms_model_point_t;

/** @private A model at one temperature, ready for many look-ups near one SOC. */
typedef struct {
    const bms_model_t *model; /**< @private */
    float temperature_c;      /**< @private */
    float warmer;             /**< @private The weight of the warmer of the two rows. */
    uint16_t row;             /**< @private Where the colder one begins in a table. */
    uint8_t next_row;         /**< @private From there to the warmer one; 0 if there is none. */
    uint8_t column;           /**< @private The segment of that SOC, where each search begins. */
} bms_model_slice_t;

/**
 * The Panasonic NCR18650PF (NCA, 2.9 Ah nominal), fitted from -10 to 33 °C to measurements by
 * P. Kollmeyer, University of Wisconsin-Madison, doi:10.17632/wykht8y7tg.1, CC BY 4.0.
 */
extern const bms_model_t bms_model_pan18650pf;

/**
 * The Samsung INR21700-30T (3 Ah), fitted from -23 to 46 °C to measurements by P. Kollmeyer and M. Skells,
 * McMaster University, doi:10.17632/9xyvy2njj3.2, CC BY 4.0.
 */
extern const bms_model_t bms_model_samsung30t;

/**
 * The LG INR21700 M50 (NMC, 5 Ah), fitted from -1 to 58 °C to measurements by W. D. Widanage, WMG,
 * University of Warwick, MIT licence.
 */
extern const bms_model_t bms_model_lgm50;

/**
 * The DMEGC INR18650 (NMC, 2.6 Ah nominal), fitted from 24 to 35 °C to measurements by L. Wang et al., IEEE
 * Transactions on Industrial Informatics, 2025, MIT licence.
 */
extern const bms_model_t bms_model_dmegc18650;

/** Checks every field and table entry. Gives #BMS_OK or #BMS_ERR_CONFIG, as an `init` does. */
bms_status_t bms_model_check(const bms_model_t *model, const char **refused);

/** Looks up everything at once. A temperature that is not a number counts as 25 °C, here and below. */
void bms_model_lookup(const bms_model_t *model, float soc, float temperature_c, bms_model_point_t *point);

/** The open-circuit voltage alone, without hysteresis. */
float bms_model_ocv_v(const bms_model_t *model, float soc, float temperature_c);

/** The SOC, from 0 to 1, at which the open-circuit voltage without hysteresis is `ocv_v`. */
float bms_model_soc_at_ocv(const bms_model_t *model, float ocv_v, float temperature_c);

/**
 * The hysteresis state, from -1 to 1, nearest to `guess` that a cell at this SOC can have: one that is
 * full has been charged, and one that is empty discharged. 0 for a model without hysteresis.
 */
float bms_model_hysteresis_at(const bms_model_t *model, float soc, float guess);

/** How far an RC pair moves to its final voltage in `time_s`: 1 - exp(-time_s / tau_s), within 0.005. */
float bms_model_settled(float time_s, float tau_s);

#ifdef __cplusplus
}
#endif

#endif
