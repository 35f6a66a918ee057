/**
 * @file
 * @brief The supervisor: runs the parts of a battery system and drives the shutdown circuit.
 *
 * A pack is limits, a shutdown pin and a list of parts: monitor chips, a current sensor, an estimator,
 * contactors, CAN and so on. Only the parts that are listed are linked. Each step runs the parts that
 * measure, then protection, then the other parts in the order of the list.
 *
 * Call every function of one pack from the same context, or guard them with one lock.
 */
#ifndef BMS_PACK_H
#define BMS_PACK_H

#include "bms/estimate.h"
#include "bms/hal.h"
#include "bms/protection.h"

#ifdef __cplusplus
extern "C" {
#endif

/** What the pack is doing. The numbers appear on CAN and in logs, and never change. */
typedef enum {
    BMS_MODE_STANDBY = 0,   /**< Measuring, with the contactors open. */
    BMS_MODE_PRECHARGE = 1, /**< Charging the DC link. */
    BMS_MODE_DRIVE = 2,     /**< Connected to the load. */
    BMS_MODE_CHARGE = 3,    /**< Connected to the charger. */
    BMS_MODE_FAULT = 4,     /**< Disconnected by a fault. */
    BMS_MODE_SLEEP = 5,     /**< Disconnected, and measuring only now and then. */
} bms_mode_t;

typedef struct bms_pack bms_pack_t; /**< See #bms_pack. */

/** What a kind of part does. The library has one for each module; an application can write its own. */
typedef struct {
    /** Checks `config` and starts `state`. A part that measures calls bms_pack_declare() here. */
    bms_status_t (*init)(void *state, const void *config, bms_pack_t *pack, const char **refused);
    /** Runs in every step, so it returns quickly when idle. Returns µs until it next has work. */
    uint32_t (*step)(void *state, bms_pack_t *pack);
    /** Optional. Sees every CAN frame received. */
    void (*receive)(void *state, bms_pack_t *pack, const bms_can_frame_t *frame);
    /** Optional. Sees each fault as it trips. Parts that measure come first and fill in where it is. */
    void (*trip)(void *state, bms_pack_t *pack, bms_fault_t *fault);
    /** It writes to the snapshot: it runs before protection, and not while the pack is paused. */
    bool measures;
} bms_part_type_t;

/** One part of a pack. Write it with BMS_PART(). */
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
} bms_pack_config_t;

/** The state of a pack. The application reads the first fields, and only parts write them. */
struct bms_pack {
    const bms_pack_config_t *config; /**< As given to `init`. */
    const bms_hal_t *hal;            /**< As given to `init`. */
    bms_snapshot_t snapshot;         /**< The measurements. */
    bms_protection_t protection;     /**< The verdict. */
    bms_sampling_t sampling;         /**< What the parts have declared. */
    uint32_t now_us;                 /**< The HAL's time, taken before each group of parts runs. */
    const bms_estimate_t *estimate;  /**< Set by the part that estimates; NULL without one. */
    const uint8_t *bleeding;         /**< Set by the balancer: bit i % 8 of byte i / 8 for cell i; or NULL. */
    uint16_t fan_duty_cpct;          /**< Set by the fan. */
    bms_mode_t mode;                 /**< Set by the part that switches; standby without one. */
    bms_mode_t requested_mode;       /**< See bms_pack_request(). */
    bool closed;                     /**< The shutdown circuit is closed. */
    bool paused;                     /**< See bms_pack_pause(). */
    uint16_t late_calls;             /**< Times that protection ran later than planned for. Wraps. */
    uint16_t hal_errors;             /**< Failures to drive a pin or to receive from CAN. Wraps. */

    uint32_t busy_us;   /**< @private */
    uint32_t judged_ms; /**< @private */
    uint16_t tick_ms;   /**< @private */
    bool running;       /**< @private `init` has succeeded. */
    bool listens;       /**< @private A part wants CAN frames. */
};

/**
 * Opens the shutdown circuit, checks the whole configuration and starts each part. It refuses a pack
 * whose worst-case reaction time exceeds a deadline. After a failure, steps do nothing and the circuit
 * stays open.
 */
bms_status_t bms_pack_init(bms_pack_t *pack, const bms_pack_config_t *config, const bms_hal_t *hal,
                           const char **refused);

/**
 * Does the work that is due, without waiting, and returns the microseconds until there is more. Calling
 * sooner is harmless. It kicks the watchdog each time protection has run and the output has been driven.
 */
uint32_t bms_pack_step(bms_pack_t *pack);

/**
 * Asks for standby, drive, charge or sleep; any other mode gives #BMS_ERR_ARGUMENT. A fault that latches
 * withdraws the request, so that nothing closes by itself after a reset. While it is in force, drive
 * and charge give #BMS_ERR_STATE.
 */
bms_status_t bms_pack_request(bms_pack_t *pack, bms_mode_t mode);

/** Clears the faults whose cause has gone. #BMS_ERR_STATE if any remain. */
bms_status_t bms_pack_reset(bms_pack_t *pack);

/** Trips with a fault found by a part or by the application, and opens the circuit before it returns. */
void bms_pack_raise(bms_pack_t *pack, bms_fault_kind_t kind, uint16_t index);

/**
 * Stops or resumes measuring, to save power. The circuit opens at once, and after the pause it closes
 * as it does at start-up. A paused pack asks for a step once a second, and kicks the watchdog then.
 */
void bms_pack_pause(bms_pack_t *pack, bool paused);

/** What a part that measures promises. */
typedef struct {
    bms_quantity_t quantity; /**< What it measures. */
    uint32_t refresh_ms;     /**< See bms_sampling_t::refresh_ms. */
    uint32_t startup_ms;     /**< From `init`, or the end of a pause, to its first whole set of readings. */
    uint32_t busy_us;        /**< The longest that its step blocks. Declare it once for a part. */
} bms_source_t;

/** For a part's `init`: declares a quantity that it measures. The slowest declaration counts. */
void bms_pack_declare(bms_pack_t *pack, const bms_source_t *source);

/** The mode in lower case, such as `"drive"`; `"unknown"` for any other number. */
const char *bms_mode_name(bms_mode_t mode);

#ifdef __cplusplus
}
#endif

#endif
