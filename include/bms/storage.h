/**
 * @file
 * @brief The part that keeps a pack's latched faults, lifetime record, fault log and any listed items.
 *
 * It restores them during bms_pack_init(). It saves periodically, on a trip, at the end of a drive or a
 * charge and on request, one unit in each step. A fault that keeps coming back is saved ever more rarely.
 * A failing memory never stops the pack: it shows in `status`.
 *
 * An erase stalls most MCUs. Without `erase_us` or `background_erase`, flash is therefore erased only in
 * `init` and while the pack is paused. When erased flash runs low, periodic saves become rare, `status` is
 * #BMS_ERR_FULL between them, and what is left serves latches, trips and requests. Stored records are
 * never lost.
 *
 * Room counts as low at about 16 saves, or half a sector if that is less, and each wait is then three times
 * the last. The default period takes flash to last 10,000 erases and EEPROM 100,000 writes. `init` kicks the
 * watchdog between erases, so the watchdog's time must exceed one.
 *
 * A latch is written as soon as the record or erase in hand is finished, or after a move to the next sector
 * if this one is full. It has room of its own. Its reset may reach the memory later, when there is no room to
 * store it again or after eight quick repeats. A restart in that time brings the latch back.
 *
 * A full fault log gives up its oldest repeat first, and a fault that clears itself never replaces the newest
 * entry of a kind that latches. A fault that keeps coming back is logged once in a window. The first lasts a
 * minute, and each is four times the last, up to 17 hours. An hour without a trip starts them again.
 *
 * Storage notes when the SOC has moved by more than 1, 3, 9 and 27 points since a save, and at the next start
 * gives that bound to each item's `distrust`. Given `clock_s`, items also learn for how long the MCU was off.
 *
 * | Record | Bytes |
 * | --- | --- |
 * | Lifetime, and the restart note | 77 and 10 |
 * | A logged fault | 57 |
 * | #bms_estimator_item, #bms_gauge_item | 80, 74 |
 * | #bms_cell_soc_item | 1, and 6 a cell |
 * | #bms_analog_item | 5, and 10 an input |
 */
#ifndef BMS_STORAGE_H
#define BMS_STORAGE_H

#include "bms/lifetime.h"
#include "bms/pack.h"
#include "bms/store.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_MAX_LOGGED_FAULTS 15U /**< The longest fault log. */
#define BMS_NOT_KNOWN INT32_MIN   /**< In a logged fault, stands for a reading that was not valid. */

/** A trip, with the readings at that moment. The extremes are over the valid readings. */
typedef struct {
    uint32_t number;              /**< Counts the logged trips, from 1. */
    uint32_t operating_s;         /**< See bms_lifetime_t::operating_s. */
    uint32_t clock_s;             /**< See bms_storage_config_t::clock_s; 0 without one. */
    int32_t cell_min_uv;          /**< The lowest cell. */
    int32_t cell_max_uv;          /**< The highest cell. */
    int32_t temperature_min_cdeg; /**< The coldest sensor. */
    int32_t temperature_max_cdeg; /**< The hottest sensor. */
    int32_t current_ma;           /**< The pack current. */
    int32_t pack_mv;              /**< The pack voltage. */
    int32_t soc_cpct;             /**< The estimated state of charge. */
    bms_fault_t fault;            /**< What tripped, and where. */
    uint8_t mode;                 /**< The #bms_mode_t before the trip. */
} bms_logged_fault_t;

/** What to keep, and where. */
typedef struct {
    bms_store_config_t store; /**< The memory. */
    const bms_item_t *items;  /**< Optional. What to keep beside the lifetime record and the fault log. */
    uint8_t item_count;       /**< Elements of `items`. */
    uint8_t *buffer;          /**< Room for the largest item, if that is above #BMS_STORAGE_SMALL_ITEM. */
    uint16_t buffer_size;     /**< Bytes of `buffer`. */
    bms_logged_fault_t *log;  /**< Optional. Memory for the fault log; read it with bms_storage_fault(). */
    uint8_t log_count;        /**< Elements of `log`, up to #BMS_MAX_LOGGED_FAULTS. */
    /** Between periodic saves. 0: 10 minutes, or longer if that would wear the memory out in ten years. */
    uint16_t period_s;
    uint16_t write_us;     /**< The longest that programming one unit blocks. 0: 5 ms. */
    bool background_erase; /**< An erase neither blocks nor stalls the MCU, so it may run at any time. */
    /** Optional. Seconds on a clock that runs while the MCU is off, or 0 if it is not set. */
    uint32_t (*clock_s)(void *hal_context);
    /**
     * Kinds whose latch survives a restart, until bms_pack_reset() clears it. That of a cell below
     * bms_protection_config_t::recovery_min_uv always does.
     */
    bms_fault_set_t keep_latched;
    /**
     * Optional. The longest that erasing one sector blocks. Flash is then also erased with the circuit
     * closed, and never runs out. The time counts in the reaction time, and the watchdog must allow for it.
     */
    uint32_t erase_us;
} bms_storage_config_t;

#define BMS_STORAGE_SMALL_ITEM 80U /**< The largest item that needs no `buffer`. */

/** The state. The public fields are to be read and not written. */
typedef struct {
    /** #BMS_PENDING while a save runs, then #BMS_OK or why it failed. Wait for it before powering down. */
    bms_status_t status;
    uint16_t restored; /**< Bit `id` is set for each item that `init` restored. */
    uint16_t rejected; /**< Bit `id` is set for each item that was stored, but refused its record. */
    uint32_t trips;    /**< The number of the newest logged fault. */

    /* The private fields stand here, where short instructions reach them. */
    bms_status_t lost;                  /**< @private Why `init` gave up the memory, if it did. */
    const bms_storage_config_t *config; /**< @private */
    /** @private What the next start must know. */
    struct {
        bms_fault_set_t kept;   /**< The latches in force that are to survive. */
        bms_fault_set_t stored; /**< Those in the note, which may lag behind a reset. */
        uint16_t first_index;   /**< Where the first of them is. */
        uint16_t drift_cpct;    /**< How far the SOC may be from `saved_cpct`. */
        uint16_t saved_cpct;    /**< The SOC at the latest whole save. */
        uint16_t saving_cpct;   /**< The SOC at the save in hand. */
        uint8_t first_kind;     /**< What the first of them is. */
        bool tracks_soc;        /**< An item wants to know the drift, and the note fits. */
    } note;
    /** @private What is to be written, with a bit for each record. */
    struct {
        uint32_t due;         /**< In turn, from now on. */
        uint32_t held;        /**< With the next save that is not periodic. */
        uint32_t failed;      /**< With the next save. */
        uint8_t writing;      /**< The record in hand, or 0. */
        bms_status_t outcome; /**< What `status` becomes when all is done. */
    } queue;
    /** @private Sizes, in bytes of the memory. */
    struct {
        uint32_t for_note; /**< The room that only the restart note may use. */
        uint32_t for_log;  /**< The room that only it and the fault log may use. */
        uint32_t reserve;  /**< The room that periodic saves leave. */
        uint32_t low;      /**< The room below which they become rare. */
    } room;
    /** @private When to save. Times are those of bms_lifetime_t::operating_s. */
    struct {
        uint32_t lasting_s; /**< The default period. */
        uint32_t wait_s;    /**< The period while room is low. */
        uint32_t saved_s;   /**< The latest save. */
        uint32_t checked_s; /**< The latest look at these times. */
        uint32_t erased_ms; /**< The latest erase, on the snapshot's clock. */
        uint8_t was_mode;   /**< In the last step. */
        bool was_paused;    /**< In the last step. */
    } schedule;
    /** @private Tells a fault that keeps coming back from news. */
    struct {
        bms_fault_set_t seen[2]; /**< In this window: kinds that cleared themselves, and that latched. */
        uint32_t opened_s;       /**< The start of the window. */
        uint32_t tripped_s;      /**< The latest trip. */
        uint8_t windows;         /**< Those that have passed, each longer than the last. */
        uint8_t repeats;         /**< Repeated latches that were saved at once. */
    } flicker;

    bms_lifetime_t lifetime; /**< The lifetime record. */
    bms_store_t store;       /**< Its counters tell of a failing memory. */

    uint8_t buffer[BMS_STORAGE_SMALL_ITEM]; /**< @private */
} bms_storage_t;

/** The part: `BMS_PART(bms_storage, &storage, &storage_config)`. */
extern const bms_part_type_t bms_storage_part;

/** Asks for a save of all that has changed. The pack's next steps carry it out; see `status`. */
void bms_storage_save(bms_storage_t *storage);

/**
 * A logged fault, where `age` 0 is the newest; NULL if there is none of that age. A full log gives up
 * repeats first, so the numbers may have gaps.
 */
const bms_logged_fault_t *bms_storage_fault(const bms_storage_t *storage, uint8_t age);

#ifdef __cplusplus
}
#endif

#endif
