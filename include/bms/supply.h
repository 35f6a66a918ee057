/**
 * @file
 * @brief Charging from a plain CC-CV supply, which the pack can only switch on and off.
 *
 * The charge pauses when a cell reaches `pause_uv` or stands far above the lowest. A pause lasts a fixed
 * time, because the differences shrink as soon as the current stops, and goes on for as long as a cell rests
 * above `full_uv`. Near the end it also pauses to see the cells at rest. It is done when the balancer has no
 * more to do and either the highest cell rests at `full_uv`, or the current has died away within 50 mV of it.
 * Without a current sensor, that shows as a pause in which the voltage hardly falls.
 *
 * With a current sensor, a supply that gives nothing to cells that are not full for 10 s and `outage_s` more
 * trips #BMS_FAULT_CHARGER. charging.h has the rules for temperature, time and this fault. A plain supply
 * cannot give a deeply discharged cell a smaller current: set `recovery_min_uv` in the limits.
 *
 * No floating point. Linear in the cells, every 100 ms. Use an object from one context.
 */
#ifndef BMS_SUPPLY_H
#define BMS_SUPPLY_H

#include "bms/charging.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The procedure. Set the supply itself to `full_uv` times the number of cells. */
typedef struct {
    int32_t full_uv; /**< Required. A cell is full when it rests at this. */
    /**
     * Required. A cell at this pauses the charge. Below the cell limit, and above `full_uv` by more than
     * the supply's current drops in a cell's resistance.
     */
    int32_t pause_uv;
    int32_t
        pause_delta_uv; /**< A cell this far above the lowest pauses it, half the time at most. 0: never. */
    uint32_t timeout_s; /**< Required. The longest charge, up to 30 days. */
    const bms_balancing_t *balancing; /**< Optional. The charge is not done until this is balanced. */
    uint16_t end_ma;                  /**< Below this the current has died away. 0: there is no sensor. */
    uint16_t pause_s;                 /**< The length of a pause. 0: 60 s. */
    bms_pin_t enable_pin;             /**< Active while `on`. Not needed with a relay part. */
    uint16_t outage_s;                /**< How long to wait for the mains, or for a slow supply to start. */
} bms_supply_config_t;

/** The state. Read the first fields freely. */
typedef struct {
    bms_charge_t charge; /**< The progress. */
    bool on;             /**< The supply should be connected now. */

    const bms_supply_config_t *config; /**< @private */
    const bms_hal_t *hal;              /**< @private */
    int32_t loaded_uv;                 /**< @private The mean cell as the pause began. */
    int32_t resting_uv;                /**< @private The lowest mean cell since the supply went off. */
    uint16_t obeyed_ms;                /**< @private When no current last flowed against its will. */
    bool wishes;                       /**< @private A pack's output stage drives the pin. */
    bool near_full;                    /**< @private As the pause began. */
} bms_supply_t;

/** Switches the supply off and checks the configuration against the limits and the snapshot's counts. */
bms_status_t bms_supply_init(bms_supply_t *supply, const bms_supply_config_t *config, const bms_hal_t *hal,
                             const bms_protection_config_t *limits, const bms_snapshot_t *snapshot,
                             const char **refused);

/** Decides `on` and raises faults in `protection`. Call it after each bms_protection_step(). */
void bms_supply_step(bms_supply_t *supply, bms_protection_t *protection, const bms_snapshot_t *snapshot,
                     bms_mode_t requested, bms_mode_t mode);

/**
 * The supply as a part. The pack also needs a part that sets its mode: the relay or the contactors. Without
 * an `enable_pin` it is refused, unless there is a relay or a part of the application's own to obey it. In
 * the last case #BMS_FAULT_CHARGER latches if current flows for 10 s, or the cells rise 50 mV, while it is
 * off.
 */
extern const bms_part_type_t bms_supply_part;

#ifdef __cplusplus
}
#endif

#endif
