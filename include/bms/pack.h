/**
 * @file
 * @brief The supervisor: runs the parts of a battery system and drives every pin that lets current flow.
 *
 * A pack is limits, a shutdown pin and a list of parts: monitor chips, a current sensor, an estimator,
 * contactors, CAN and so on. Only the parts that are listed are linked, and among the first 32 their order
 * does not matter. Each step runs the parts that measure, then protection, then the other parts.
 *
 * A part claims the readings that it writes and needs, and the pins that it drives. `init` checks all the
 * claims together. From then on a part only wishes for its pins, and the supervisor grants a wish as far as
 * protection allows.
 *
 * Call every function of one pack from the same context. share.h serves other tasks.
 */
#ifndef BMS_PACK_H
#define BMS_PACK_H

#include "bms/chips.h"
#include "bms/estimate.h"
#include "bms/hal.h"
#include "bms/protection.h"

#ifdef __cplusplus
extern "C" {
#endif

/** What the pack is doing. The numbers appear on CAN and in logs, and never change. */
typedef enum BMS_BYTE_ENUM {
    BMS_MODE_STANDBY = 0,   /**< Measuring, with the contactors open. */
    BMS_MODE_PRECHARGE = 1, /**< Charging the DC link. */
    BMS_MODE_DRIVE = 2,     /**< Connected to the load. */
    BMS_MODE_CHARGE = 3,    /**< Connected to the charger. */
    BMS_MODE_FAULT = 4,     /**< Disconnected by a fault. */
    BMS_MODE_SLEEP = 5,     /**< Disconnected, and measuring only now and then. */
} bms_mode_t;

typedef struct bms_pack bms_pack_t; /**< See #bms_pack. */

/**
 * What a kind of part does. The library has one for each module; an application can write its own.
 *
 * The library's parts run in a fixed order. A part of your own that measures runs after the library's
 * sources. One that has a `claim` runs after the switches, and before charging, balancing and reports. Any
 * other runs before a switch that is listed after it, and otherwise after the parts that are listed before
 * it.
 */
typedef struct {
    /** Checks `config` and starts `state`. A part that measures calls bms_pack_declare() here. */
    bms_status_t (*init)(void *state, const void *config, bms_pack_t *pack, const char **refused);
    /** Runs in every step, so it returns quickly when idle. Returns µs until it next has work. */
    uint32_t (*step)(void *state, bms_pack_t *pack);
    /** Optional. Sees every frame received on its CAN bus, which is bus 0 unless `can_bus` names another. */
    void (*receive)(void *state, bms_pack_t *pack, const bms_can_frame_t *frame);
    /**
     * Optional. Sees each fault as it trips, with bms_pack::mode still as the fault found it. Parts that
     * measure come first and fill in where it is.
     */
    void (*trip)(void *state, bms_pack_t *pack, bms_fault_t *fault);
    /** It writes to the snapshot: it runs before protection, and not while the pack is paused. */
    bool measures;
    /** @cond PRIVATE */
    int8_t rank;       /* Of a library part, in pack_config.h. 0: it is the application's own. */
    bool has_switches; /* It runs a chip that has some of the pack's pins. */
    /** @endcond */
    /**
     * Optional. Calls bms_pack_claim_pin(), bms_pack_claim_readings() and bms_pack_need(), and does nothing
     * else. It runs before any `init`, on a configuration that has not been checked, and may run again.
     */
    void (*claim)(const void *config, bms_pack_t *pack);
    /** Optional. Runs once the `init` of every part has succeeded, for work that depends on the others. */
    bms_status_t (*start)(void *state, bms_pack_t *pack, const char **refused);
    /** Optional. The bus whose frames `receive` sees. `init` refuses one that is missing. */
    uint8_t (*can_bus)(const void *config);
} bms_part_type_t;

/** One part of a pack. Write it with BMS_PART(). None of the pointers may be NULL, even if it is not used. */
typedef struct {
    const bms_part_type_t *type; /**< What it is. */
    void *state;                 /**< The caller's memory for it. */
    const void *config;          /**< Its configuration. */
} bms_part_t;

/**
 * A part from a module's name, its state and its configuration: `BMS_PART(bms_fan, &fan, &fan_config)`.
 * The compiler checks that the pointers are a `bms_fan_t` and a `bms_fan_config_t`.
 */
#define BMS_PART(module, state, config)                                                            \
    {                                                                                              \
        &module##_part, 1 ? (state) : (module##_t *)0, 1 ? (config) : (const module##_config_t *)0 \
    }

/** A pack. */
typedef struct {
    bms_snapshot_config_t snapshot;     /**< Memory for the readings. */
    bms_protection_config_t protection; /**< The limits. */
    const bms_part_t *parts;            /**< At least one must measure. */
    uint8_t part_count;                 /**< Elements of `parts`. */
    bms_pin_t shutdown_pin;             /**< Required. Active closes the shutdown circuit. */
    bms_pin_t fault_pin;                /**< Optional. Active while a fault is in force. */
    /**
     * Required. The longest that the application is late: from the time at which bms_pack_step() asked
     * to be called until it is. For a periodic task, its period. Include the MCU's own computing time.
     */
    uint32_t call_interval_us;
    /** How often a paused pack asks for a step. Keep it below the watchdog's time. 0: 1 s. */
    uint16_t paused_step_ms;
} bms_pack_config_t;

/** @private A pin that the output stage drives. */
typedef struct {
    bms_pin_t pin;    /**< @private */
    uint8_t role_bit; /**< @private One shifted by its #bms_pin_role_t. */
    uint8_t index;    /**< @private Its place among the pins of its part. */
} bms_output_t;

/** @private What `init` has worked out. It is sealed, so that a flipped bit shows. */
typedef struct {
    /** @private Set by a part whose chip has switches. It follows each writing of the pins. */
    void (*drive_chip)(void *chip, const bms_pack_t *pack, uint8_t granted_roles);
    void *chip;                           /**< @private For that function. */
    void (*step_again)(bms_pack_t *pack); /**< @private Set by the analog part; see bms_pack::encore. */
    uint16_t tick_ms;                     /**< @private How often protection runs. */
    uint8_t listens;                      /**< @private A bit for each CAN bus whose frames a part wants. */
    uint8_t output_count;                 /**< @private */
    uint8_t roles;                        /**< @private The `role_bit`s of all outputs. */
    uint8_t order[32];                    /**< @private The first parts of the list, by rank. */
    bms_output_t outputs[20];             /**< @private The shutdown pin, then the pins of the parts. */
} bms_plan_t;

/**
 * The state of a pack. The application reads the public fields, and only parts write them. The small fields
 * come first, where an MCU reaches them with its shortest instructions.
 */
struct bms_pack {
    const bms_pack_config_t *config; /**< As given to `init`. */
    const bms_hal_t *hal;            /**< As given to `init`. */
    bms_mode_t mode;                 /**< Set by the part that switches; standby without one. */
    bms_mode_t requested_mode;       /**< See bms_pack_request(). */
    bool closed;                     /**< The shutdown circuit is closed. That needs no request. */
    bool paused;                     /**< See bms_pack_pause(). */

    bool running;          /**< @private `init` has succeeded. */
    bool dozing;           /**< @private A part has put the pack to sleep without a request. */
    uint8_t interrupted;   /**< @private Steps for which the pins stay released, so that the parts notice. */
    uint8_t failed_output; /**< @private 1 + the index of a pin that could not be written, or 0. */
    uint8_t unclaimed;     /**< @private A bit for each quantity that an own part writes without a claim. */
    bool encore;           /**< @private The plan's `step_again` is due at the end of this step. */
    bool charged;          /**< @private Set by the part that charges: the charge is done. */
    uint16_t judged_ms;    /**< @private When protection last ran. */

    uint16_t late_calls;     /**< Times that protection ran later than planned for. Wraps. */
    uint16_t hal_errors;     /**< Failures to drive a pin or to receive from CAN. Wraps. */
    bms_sampling_t sampling; /**< What the parts have declared. */
    uint32_t now_us;         /**< The HAL's time, taken anew after each part that measures. */

    struct bms_claims *claims; /**< @private Only during `init`. */
    uint32_t busy_us;          /**< @private The longest that all parts block in one step. */
    uintptr_t pointer_sum;     /**< @private Of the pointers that every step follows. */
    unsigned seal;             /**< @private Of the plan. */
    int32_t full_uv;           /**< @private Set by the part that charges: a full cell's voltage; or 0. */

    bms_protection_t protection;    /**< The verdict. */
    bms_snapshot_t snapshot;        /**< The measurements. */
    const bms_estimate_t *estimate; /**< Set by the part that estimates; NULL without one. */
    const bms_chips_t *chips;       /**< Set by the part that runs monitor chips; NULL without one. */
    const uint8_t *bleeding;        /**< Set by the balancer: bit i % 8 of byte i / 8 for cell i; or NULL. */
    uint16_t fan_duty_cpct;         /**< Set by the fan. */

    bool may_rest;      /**< @private The part that is being stepped has said so. */
    uint16_t resting;   /**< @private A bit for each place whose part is left out until there is news. */
    uint16_t situation; /**< @private What those parts have seen. */
    uint32_t drained_ms[BMS_CAN_BUSES]; /**< @private When each bus's queue of frames was last empty. */
    bool wishes[20];                    /**< @private One for each of the plan's outputs. */
    bms_plan_t plan;                    /**< @private */
};

/**
 * Releases every pin, checks the whole configuration and starts each part. It refuses claims that do not
 * fit together, and a pack whose worst-case reaction time exceeds a deadline. After a failure, steps do
 * nothing and every pin stays released. It kicks the watchdog between the parts.
 *
 * It may be called on a running pack, and then also releases the pins of the former configuration. To know
 * them it looks at `*pack`, so a memory checker is content only if that starts as zeros. Zero it yourself if
 * it may still hold a pack whose BQ769x2 has lost its state, as on the stack or in RAM that a reset leaves
 * alone.
 */
bms_status_t bms_pack_init(bms_pack_t *pack, const bms_pack_config_t *config, const bms_hal_t *hal,
                           const char **refused);

/**
 * Does the work that is due, without waiting, and returns the microseconds until there is more. Calling
 * sooner is harmless. It kicks the watchdog, unless a pin could not be written or the clock stands still.
 *
 * If it finds its own state corrupt, it releases the pins as far as it still can, shows #BMS_FAULT_MEMORY
 * and stops until the next `init`, so that the watchdog restarts the MCU.
 */
uint32_t bms_pack_step(bms_pack_t *pack);

/**
 * Asks for standby, drive, charge or sleep; any other mode gives #BMS_ERR_ARGUMENT. A fault that latches
 * withdraws the request, so that nothing closes by itself after a reset. While it is in force, drive
 * and charge give #BMS_ERR_STATE. While sleep is requested, every pin is released.
 */
bms_status_t bms_pack_request(bms_pack_t *pack, bms_mode_t mode);

/** Clears the faults whose cause has gone. #BMS_ERR_STATE if any remain. */
bms_status_t bms_pack_reset(bms_pack_t *pack);

/**
 * Trips with a fault found by a part or by the application, and opens the circuit before it returns.
 * From a part's `init` or `start` it restores a latch: the pack starts with it, and no `trip` is called.
 */
void bms_pack_raise(bms_pack_t *pack, bms_fault_kind_t kind, uint16_t index);

/**
 * Stops or resumes measuring, to save power. The circuit opens at once, and after the pause it closes
 * as it does at start-up. A paused pack asks for a step every `paused_step_ms`.
 */
void bms_pack_pause(bms_pack_t *pack, bool paused);

/** What a part that measures promises. */
typedef struct {
    bms_quantity_t quantity; /**< What it measures. */
    uint32_t refresh_ms;     /**< See bms_sampling_t::refresh_ms. */
    uint32_t startup_ms;     /**< From `init`, or the end of a pause, to its first whole set of readings. */
    uint32_t busy_us;        /**< The longest that its step blocks. Declare it once for a part. */
} bms_source_t;

/**
 * For a part's `init`: declares a quantity that it measures. The slowest declaration counts, and the
 * supervisor adds the time for which other parts block. A part that claims none of the readings is taken to
 * write all readings of the quantity that no other part claims, and is refused as `"parts"` if there are
 * none.
 */
void bms_pack_declare(bms_pack_t *pack, const bms_source_t *source);

/**
 * For a part's `claim`: it alone writes `count` readings from `first` on. If one is taken or does not exist,
 * `init` refuses `field`, a string that outlives the pack.
 */
void bms_pack_claim_readings(bms_pack_t *pack, bms_quantity_t quantity, uint16_t first, uint16_t count,
                             const char *field);

/** For a part's `claim`: `init` refuses `field` unless the quantity is measured. Cells give #BMS_PACK_MV. */
void bms_pack_need(bms_pack_t *pack, bms_quantity_t quantity, const char *field);

/** What an output does, and so when a wish for it is granted. No wish is granted in a pause or in sleep. */
typedef enum BMS_BYTE_ENUM {
    BMS_ROLE_SIGNAL = 0,     /**< Lets no current flow. Its part drives it through the HAL. */
    BMS_ROLE_WHILE_SAFE = 1, /**< Only while protection is `safe`, like the shutdown pin. */
    BMS_ROLE_CHARGE = 2,     /**< Lets current in: only with `may_charge`. */
    BMS_ROLE_DISCHARGE = 3,  /**< Lets current out: only with `may_discharge`. */
    BMS_ROLE_BOTH_WAYS = 4,  /**< With either, so during a recovery its part must watch the direction. */
    BMS_ROLE_SEGMENT = 5,    /**< Puts cells in the string: the same, and also before the first scan. */
} bms_pin_role_t;

/**
 * For a part's `claim`: it alone drives this pin, which is released at once. If it is taken, `init` refuses
 * `field`, as it does for a call from `init` or `start`. One that is not connected is skipped. Besides
 * signals, the parts can have 19 pins in all.
 *
 * #BMS_ROLE_DISCHARGE and #BMS_ROLE_BOTH_WAYS are for the switches of the pack's main path. While all of
 * those are released, the pack counts as disconnected, and a small current as the sensor's offset. So give a
 * lamp or a heater #BMS_ROLE_WHILE_SAFE.
 */
void bms_pack_claim_pin(bms_pack_t *pack, bms_pin_t pin, bms_pin_role_t role, const char *field);

/**
 * For a part's `step` or `trip`: asks for a pin to be active or not. Say it again in every step. A pin that
 * was not claimed counts as #BMS_ROLE_BOTH_WAYS, and is never driven if the 19 places are taken. One that
 * cannot be written latches #BMS_FAULT_OUTPUT.
 */
void bms_pack_wish(bms_pack_t *pack, bms_pin_t pin, bool active);

/** For a part that works for long in `init` or in a pause: kicks the watchdog if every pin is released. */
void bms_pack_keep_alive(const bms_pack_t *pack);

/** The mode in lower case, such as `"drive"`; `"unknown"` for any other number. */
const char *bms_mode_name(bms_mode_t mode);

#ifdef __cplusplus
}
#endif

#endif
