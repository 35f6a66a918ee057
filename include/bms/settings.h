/**
 * @file
 * @brief The part that lets an owner change chosen settings of a running pack, and keeps them.
 *
 * The firmware names each field that may change, and its range. Such a field lies in a configuration that is
 * not `const`, and keeps the firmware's value until it is first set. The pack needs the storage part, with
 * `BMS_ITEM(bms_settings, &settings, id)` among its items. bms_pack_init() then restores what was set.
 *
 * A change restarts nothing, so the faults, the estimates and the counters stay as they are. Any other
 * change to a named field or to the pack's configuration after `init` trips #BMS_FAULT_MEMORY.
 *
 * Use it from the pack's context. Only these fields can be named. The deadlines cannot change, and no
 * change can switch a window on or off. LTC chips keep the schedule that `init` gave them, so a longer
 * ride-through can be refused although it would fit as the firmware's own value.
 *
 * | Configuration | Fields |
 * | --- | --- |
 * | Protection | Those of the five windows, `charging_above_ma`, both `ride_through_ms`, `backoff_ms` |
 * | Charger | `cell_uv`, `current_ma`, `end_ma`, `timeout_s` |
 * | Supply | `full_uv`, `pause_uv`, `pause_delta_uv`, `timeout_s` |
 * | Inverter | Of `control`: `full_uv`, `float_uv`, `restart_uv`, `empty_uv`, `charge_ma`, `discharge_ma` |
 * | Balancing | `floor_uv`, `delta_uv`, `top_uv`, `top_delta_uv` |
 * | Fan | `floor_cdeg`, `full_cdeg`, `floor_duty_cpct` |
 *
 * A range must hold the firmware's own value, unless that was left out. Values are stored by name, so a later
 * firmware may add to the list or reorder it. The checks of a change run in the caller's task, and delay its
 * next step. They do not cover a library part that a part of yours wraps: put those in `accept`.
 */
#ifndef BMS_SETTINGS_H
#define BMS_SETTINGS_H

#include "bms/storage.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_MAX_SETTINGS 32U /**< The longest list. With more than 13, storage needs a `buffer`. */

/** A field that may change. Every value in its range must be safe for the pack. */
typedef struct {
    /** Up to 24 letters, digits, dots and underscores. It names the stored value: keep it in each release. */
    const char *name;
    void *field; /**< Such as `&config.protection.cell_uv.max`. Read the present value there. */
    int32_t min; /**< The lowest value, in the field's unit. */
    int32_t max; /**< The highest value. */
} bms_setting_t;

/** What may change. */
typedef struct {
    const bms_setting_t *list; /**< Required. */
    uint8_t count;             /**< Elements of `list`. */
    /**
     * Optional, for the checks of your own parts. It is called last, with the new values in their fields,
     * and they come into force if it returns true.
     */
    bool (*accept)(const bms_pack_t *pack);
} bms_settings_config_t;

/** The state. The first fields are to be read and not written. */
typedef struct {
    /** #BMS_PENDING while the latest change is being stored, then #BMS_OK or why it is not stored yet. */
    bms_status_t status;
    /**
     * #BMS_OK, or why `init` used the firmware's value in place of a stored one. #BMS_ERR_RANGE and
     * #BMS_ERR_ARGUMENT: one is outside its range or no longer listed, and the others hold. With any other
     * cause none holds: #BMS_ERR_CONFIG if they were refused together, or else they could not be read.
     * The memory keeps them until the next change, which clears this.
     */
    bms_status_t fallback;
    const char *refused; /**< With #BMS_ERR_RANGE the setting, with #BMS_ERR_CONFIG the field; else NULL. */

    const bms_settings_config_t *config; /**< @private */
    bms_pack_t *pack;                    /**< @private NULL unless `init` has succeeded. */
    bms_storage_t *storage;              /**< @private */
    uint32_t chosen;                     /**< @private A bit for each setting that the owner has set. */
    uint32_t looked_ms;                  /**< @private When the seal was last checked. */
    unsigned seal;                       /**< @private Of the configuration, which lies in RAM. */
    uint8_t id;                          /**< @private Of the item. */
    bool changed;                        /**< @private Since `init`. */
} bms_settings_t;

/** A new value for one setting. */
typedef struct {
    const char *name; /**< As in the list. */
    int32_t value;    /**< In the field's unit. */
} bms_change_t;

/**
 * Makes all of `count` changes or none, and starts to store them; see bms_settings_t::status. If a reading
 * breaks a new limit, the circuit opens without a ride-through. It needs over 2 KB of stack.
 *
 * | Failure | Cause |
 * | --- | --- |
 * | #BMS_ERR_ARGUMENT | A name is not in the list, or is given twice. `*refused` is that name |
 * | #BMS_ERR_RANGE | A value is outside its range. `*refused` is its name |
 * | #BMS_ERR_CONFIG | `init` would refuse the result. `*refused` is the field that it would name |
 * | #BMS_ERR_STATE | The pack is not running, is connected, or is asked to connect |
 * | #BMS_ERR_CORRUPT | The configuration in RAM has been overwritten |
 * | Any other | The memory is full or has failed, so the change could not be kept |
 *
 * A pack without switches counts as connected while its circuit is closed, unless it measures no current
 * flowing. `refused` may be NULL.
 */
bms_status_t bms_settings_set(bms_settings_t *settings, const bms_change_t *changes, uint8_t count,
                              const char **refused);

/** The part: `BMS_PART(bms_settings, &settings, &settings_config)`. */
extern const bms_part_type_t bms_settings_part;

/** Its record: `BMS_ITEM(bms_settings, &settings, id)`. It takes 1 byte, and 6 for each setting. */
extern const bms_item_type_t bms_settings_item;

#ifdef __cplusplus
}
#endif

#endif
