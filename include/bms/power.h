/**
 * @file
 * @brief The current and power that a pack can give or take for the next 2, 10 and 30 s.
 *
 * Each current is the largest constant one that keeps the limiting cell within its voltage, and its SOC
 * within 0 to 1, for that time. It comes from the filter's model and state, at a temperature within 0.4 °C of
 * the filter's last; heating within that time is not modelled. A prediction does not replace protection.
 * Nothing here has state, so any context may call it.
 */
#ifndef BMS_POWER_H
#define BMS_POWER_H

#include "bms/cell_soc.h"
#include "bms/estimate.h"

#ifdef __cplusplus
extern "C" {
#endif

/** What limits one direction. */
typedef struct {
    bms_limiting_cell_t cell; /**< From a #bms_cell_soc_t; all zero for the mean cell. */
    float voltage_v;          /**< That cell may reach this voltage. */
    float current_a;          /**< The magnitude of the pack's current may reach this. */
    float share;              /**< From 0 to 1, scales the result; see bms_power_derating(). */
} bms_power_limit_t;

/** A pack and its limits. */
typedef struct {
    bms_power_limit_t discharge; /**< With the lowest voltage. */
    bms_power_limit_t charge;    /**< With the highest voltage. */
    uint16_t series;             /**< Cells in series. */
    uint8_t parallel;            /**< Cells in parallel. */
} bms_power_limits_t;

/**
 * Fills `available`, indexed by #bms_horizon_t, in 8 look-ups of the model and at most 54 of its OCV. A power
 * holds at the lower of the voltages at the start and the end. A NaN, or a filter that has not started,
 * gives 0.
 */
void bms_power_predict(const bms_ekf_t *ekf, const bms_power_limits_t *limits,
                       bms_available_t available[BMS_HORIZONS]);

/** A share that falls from 1 to 0 as the distance to a temperature limit falls from `band_cdeg` to 0. */
float bms_power_derating(int32_t distance_cdeg, uint16_t band_cdeg);

#ifdef __cplusplus
}
#endif

#endif
