/**
 * @file
 * @brief The energy left in a pack, and how long it lasts at the recent load.
 *
 * The pack is empty when its weakest cell, under the mean current of about the last two minutes, reaches
 * its lowest voltage or an SOC of 0. What that current loses in the cells is left out of the energy.
 * Use an object from one context.
 */
#ifndef BMS_RUNTIME_H
#define BMS_RUNTIME_H

#include "bms/power.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The state. The first fields are to be read and not written. */
typedef struct {
    float energy_wh; /**< Of the whole pack. */
    float time_s;    /**< At the mean power; INFINITY unless the mean discharge is above C/1000. */
    float current_a; /**< The mean current of one cell. */
    float power_w;   /**< The mean power of one cell. */
    float known_s;   /**< @private The time behind the means. */
    float empty_soc; /**< @private Of the weakest cell. */
} bms_runtime_t;

/** Starts with no load known. */
void bms_runtime_init(bms_runtime_t *runtime);

/**
 * Call it after each step of a filter that has started, with the same time and current. Of `limits` it
 * uses the counts, and the cell and voltage of `discharge`. A step with a NaN does nothing.
 */
void bms_runtime_step(bms_runtime_t *runtime, const bms_ekf_t *ekf, const bms_power_limits_t *limits,
                      float dt_s, float current_a);

#ifdef __cplusplus
}
#endif

#endif
