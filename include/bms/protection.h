/**
 * @file
 * @brief Limits and fault timing: from a snapshot to "may the circuit be closed?".
 *
 * Each limit has a timer that runs up while the limit is broken and down at half speed while it is
 * kept, so a short excursion rides through and a flickering one trips. The timer also runs up while a
 * reading is missing, since the limit may be broken unseen; if it expires then, the fault is the loss.
 *
 * Ripple takes a cell back and forth across its limit. So, except on an AVR, its distances beyond it
 * are also added up from the first crossing on, less a third of its distances inside it. Once the
 * ride-through time has passed, a further crossing trips while that sum is positive. Deep dips that repeat
 * within about twice that time therefore trip, even if the mean is inside the limit.
 *
 * A confirmed diagnosis (#BMS_ERR_OPEN_WIRE and above) trips at once. guard.h has further protections.
 *
 * No floating point and no hardware. Use an object from one context.
 */
#ifndef BMS_PROTECTION_H
#define BMS_PROTECTION_H

#include "bms/fault.h"
#include "bms/snapshot.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The allowed range of a quantity, in its unit. A value equal to a limit is allowed. */
typedef struct {
    int32_t min;        /**< Trips below this. */
    int32_t max;        /**< Trips above this. */
    int32_t warn_min;   /**< Warns below this. With both warning levels 0, only the limits warn. */
    int32_t warn_max;   /**< Warns above this. */
    int32_t hysteresis; /**< How far back inside a value must be before a trip or warning can clear. */
} bms_window_t;

#define BMS_ELECTRICAL_DEADLINE_MS 500U   /**< The default for voltage, current and their loss. */
#define BMS_TEMPERATURE_DEADLINE_MS 1000U /**< The default for temperature and its loss. */

/** How long a fault may last. */
typedef struct {
    /**
     * A single excursion this long does not trip. 0: half the deadline, or as much as the pack can afford,
     * down to a tenth of the deadline.
     */
    uint16_t ride_through_ms;
    uint16_t deadline_ms; /**< From the true onset to the open output. 0: the default. */
} bms_fault_timing_t;

/** The limits. Each measured quantity needs its window; an optional window is left all zero. */
typedef struct {
    bms_window_t cell_uv;          /**< Required if there are cells. */
    bms_window_t temperature_cdeg; /**< Required if there are sensors. Always applies. */
    bms_window_t current_ma;       /**< Required if it is measured. `min`, negative, limits discharge. */
    bms_window_t pack_mv;          /**< Required if there are no cells. */
    /** Optional. Outside it charging is barred, and trips if it goes on. A `hysteresis` of 0 is 1 °C here. */
    bms_window_t charge_temperature_cdeg;
    /**
     * A current above this counts as charging, so set it above the sensor's offset. 0: what the sensor read
     * while the pack's circuit was open, plus 1/1024 of the width of `current_ma`. While the circuit is open
     * it is at least an eighth of the charge limit.
     */
    int32_t charging_above_ma;
    bms_fault_timing_t electrical_timing;  /**< Voltage, current and their loss. */
    bms_fault_timing_t temperature_timing; /**< Temperature and its loss. */
    /** Limits and lost readings that clear when their cause has gone. All else latches until a reset. */
    bms_fault_set_t self_clearing;
    /** A self-clearing voltage, current or charge-temperature trip bars only the direction that harms. */
    bool allow_recovery;
    /**
     * A cell below this is not safe to charge: its undervoltage latches, whatever the two fields above say.
     * 0: a recovery charges any low cell.
     */
    int32_t recovery_min_uv;
    /**
     * A fault that is back within a minute of clearing by itself stays for at least this long. The time
     * doubles with each further return, up to 64 times. 0: 10 s.
     */
    uint16_t backoff_ms;
    uint8_t max_retries; /**< A fault that comes back this many times in a row latches. 0: never. */
} bms_protection_config_t;

/** How quickly measurements arrive and are looked at, from which the reaction time follows. */
typedef struct {
    /**
     * For each quantity, the greatest age that a reading reaches before its successor is stored, counted
     * from the sampling instant, with retries and diagnostics. 0 if the quantity is not measured.
     */
    uint16_t refresh_ms[BMS_QUANTITIES];
    uint16_t startup_ms;  /**< From the start until every reading has first been stored. */
    uint16_t interval_ms; /**< The longest time between two calls of bms_protection_step(). */
} bms_sampling_t;

#define BMS_LIMITS 10 /**< The number of limits: the first fault kinds, two for each window. */

/** @private What `init` has worked out. It is sealed, so that a flipped bit shows. */
typedef struct {
    void (*on_trip)(void *context, bms_fault_t *fault); /**< @private */
    void *context;                                      /**< @private */
    uint16_t threshold_ms[BMS_LIMITS / 2];              /**< @private 0 for a window that is not in use. */
    uint16_t startup_ms;                                /**< @private */
} bms_protection_plan_t;

/** @private Keeps a fault that clears by itself from chattering. */
typedef struct {
    bms_fault_set_t recent; /**< @private The kinds that have cleared within the last minute. */
    uint32_t since_ms;      /**< @private When one last cleared or came back. */
    uint8_t returns;        /**< @private How often in a row. */
    bool holding;           /**< @private Nothing clears by itself now. */
} bms_backoff_t;

/** @private A spell in which a window's readings lie beyond a limit on the whole, if not each of them. */
typedef struct {
    int32_t excess;     /**< @private Their total beyond it, less a third of their total inside. */
    uint16_t lasted_ms; /**< @private 0: there is none. */
    uint8_t kind;       /**< @private The limit. */
} bms_spell_t;

/** The state. The public fields are its verdict, to be read and not written. */
typedef struct {
    bms_fault_set_t tripped;  /**< The faults in force. */
    bms_fault_set_t latched;  /**< Those of them that only a reset clears. */
    bms_fault_set_t warnings; /**< Past a warning level or a limit, or missing, but perhaps only briefly. */
    bms_fault_t first;        /**< The earliest cause since `tripped` was last empty, if it ever was not. */
    bool safe;                /**< A whole valid scan has been within limits and nothing has tripped. */
    bool may_charge;          /**< Current may flow in. */
    bool may_discharge;       /**< Current may flow out. */
    bool started;             /**< @private */
    /** Worst case from the onset to the verdict. If `init` refuses the timing, the time that is needed. */
    uint16_t electrical_reaction_ms;
    uint16_t temperature_reaction_ms;     /**< The same for temperatures. */
    uint16_t electrical_ride_through_ms;  /**< The shortest in force, which `init` may have cut to fit. */
    uint16_t temperature_ride_through_ms; /**< The same for temperatures. */

    uint16_t causes;                       /**< @private The limits and losses whose cause is still there. */
    uint16_t startup_left_ms;              /**< @private */
    bms_spell_t spell;                     /**< @private Of the cells. */
    const bms_protection_config_t *config; /**< @private */
    bms_protection_plan_t plan;            /**< @private */
    bms_backoff_t backoff;                 /**< @private */
    bms_fault_set_t reported;              /**< @private As `causes`, for those that are watched elsewhere. */
    int32_t zero_ma;            /**< @private The size of the current sensor's offset; 0 until it is known. */
    uint32_t stepped_ms;        /**< @private */
    unsigned seal;              /**< @private Of the plan. */
    uint16_t level[BMS_LIMITS]; /**< @private In half milliseconds. */
    uint16_t upheld;            /**< @private The limits in `reported` that a chip's comparators hold. */
    bool awaiting;              /**< @private Something besides the readings is not ready yet. */
    bool seen_charging;         /**< @private As the latest valid current showed. */
    bool charger_on;            /**< @private */
    bool disconnected;          /**< @private The pack's switches are known to be open. */
} bms_protection_t;

/**
 * Checks the limits, works out the worst-case reaction times and refuses a deadline that they exceed.
 * A window whose quantity nothing measures is refused by its bare name, as in `"protection.current_ma"`.
 * Sets the snapshot's maximum ages from `sampling`.
 */
bms_status_t bms_protection_init(bms_protection_t *protection, const bms_protection_config_t *config,
                                 bms_snapshot_t *snapshot, const bms_sampling_t *sampling,
                                 const char **refused);

/** Has `on_trip` called for each kind as it trips. It may fill in the fault's `device` and `channel`. */
void bms_protection_listen(bms_protection_t *protection, void (*on_trip)(void *context, bms_fault_t *fault),
                           void *context);

/** Judges a snapshot that has just been advanced. Linear in its readings. */
void bms_protection_step(bms_protection_t *protection, const bms_snapshot_t *snapshot);

/** Trips at once with a fault found elsewhere. It latches; raise it again if it outlasts a reset. */
void bms_protection_raise(bms_protection_t *protection, bms_fault_kind_t kind, uint16_t index);

/** Clears the faults whose cause has gone. #BMS_ERR_STATE if any remain. */
bms_status_t bms_protection_reset(bms_protection_t *protection);

/** Says that a charger is connected, so the charge window applies even where no current is measured. */
void bms_protection_set_charger(bms_protection_t *protection, bool on);

/** After a planned pause in measuring: not safe until a whole new scan is in. Keeps the faults. */
void bms_protection_restart(bms_protection_t *protection, const bms_snapshot_t *snapshot);

#ifdef __cplusplus
}
#endif

#endif
