/**
 * @file
 * @brief The part that measures a pack's cells and temperatures with LTC68xx chips.
 *
 * List it as `BMS_PART(bms_monitor, &monitor, &monitor_config)`. It declares the driver's worst-case times,
 * so a scan too slow for the deadlines is refused as `"protection.electrical_timing"` or
 * `"protection.temperature_timing"`. It adds the device and pin to each fault that comes from its readings.
 *
 * Sensors are numbered device by device: first those on GPIOs, then the inputs of each multiplexer.
 * They are the first of the snapshot. Any further ones need another part that measures them, or
 * `"snapshot.temperature_count"` is refused.
 */
#ifndef BMS_MONITOR_H
#define BMS_MONITOR_H

#include "bms/ltc.h"
#include "bms/ntc.h"
#include "bms/pack.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The chips and their thermistors. */
typedef struct {
    bms_ltc_config_t ltc;             /**< The chips. */
    const bms_ntc_t *ntc;             /**< Required if there are sensors, such as `&bms_ntc_103jt_22k`. */
    uint16_t thermistor_mask;         /**< The GPIOs with a thermistor of their own, bit 0 for GPIO1. */
    const uint16_t *thermistor_masks; /**< In place of that, one for each device. */
    uint16_t supply_mv;               /**< A fixed supply of the dividers, 1000 to 5600. 0: measured. */
    uint8_t supply_gpio;              /**< The GPIO that measures it. 0: it is the chip's VREF2 pin. */
} bms_monitor_config_t;

/** The part's state. */
typedef struct {
    bms_ltc_t ltc;                      /**< The driver, for its readouts and bms_ltc_bleed(). */
    const bms_monitor_config_t *config; /**< @private */
    bms_chips_t chips;                  /**< @private */
} bms_monitor_t;

extern const bms_part_type_t bms_monitor_part; /**< For BMS_PART(). */

#ifdef __cplusplus
}
#endif

#endif
