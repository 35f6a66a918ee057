/**
 * @file
 * @brief A cooling fan on a PWM channel, driven by the hottest cell.
 *
 * The duty is a floor below one temperature, full above another and linear between. It changes only when
 * the hottest cell has moved by a dead band, or has reached either end. It is full while any temperature
 * is unknown.
 *
 * No floating point. Linear in the sensors, every 100 ms. Use an object from one context.
 *
 * In sleep it stands still, unless the latest check warned of heat.
 */
#ifndef BMS_FAN_H
#define BMS_FAN_H

#include "bms/pack.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The fan curve. */
typedef struct {
    int16_t floor_cdeg;       /**< Up to this the fan runs at `floor_duty_cpct`. */
    int16_t full_cdeg;        /**< Required. From this on it runs at full duty. */
    uint16_t floor_duty_cpct; /**< 0: it stands still. */
    uint16_t dead_band_cdeg;  /**< 0: 1 °C. */
    uint8_t channel;          /**< The HAL's PWM channel. */
} bms_fan_config_t;

/** The state. Read the first field freely. */
typedef struct {
    uint16_t duty_cpct; /**< As last written with success. */

    const bms_fan_config_t *config; /**< @private */
    const bms_hal_t *hal;           /**< @private */
    int16_t followed_cdeg;          /**< @private The temperature that the duty is for. */
    uint16_t looked_ms;             /**< @private */
} bms_fan_t;

/** Checks the configuration. The first step writes the duty. */
bms_status_t bms_fan_init(bms_fan_t *fan, const bms_fan_config_t *config, const bms_hal_t *hal,
                          const char **refused);

/** Writes the duty, or 0 if not `enabled`. After #BMS_ERR_HAL it tries again in 100 ms. */
bms_status_t bms_fan_step(bms_fan_t *fan, const bms_snapshot_t *snapshot, bool enabled);

/**
 * The fan as a part. It sets bms_pack::fan_duty_cpct and counts failures in bms_pack::hal_errors. While
 * sleep is requested it stands still, unless the latest check warned of heat.
 */
extern const bms_part_type_t bms_fan_part;

#ifdef __cplusplus
}
#endif

#endif
