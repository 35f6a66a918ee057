/**
 * @file
 * @brief The part that keeps a pack's lifetime record, its fault log and any listed items.
 *
 * It restores them in `init`, so list it after the parts whose state it keeps. It saves periodically, on
 * a trip, at the end of a drive or a charge and on request, one unit in each step. A failing memory never
 * stops the pack: it shows in `status`. A fault that clears itself is logged at most once a minute.
 *
 * An erase stalls most MCUs, so flash is erased only in `init`, with the circuit open, and while the pack
 * is paused. `init` can therefore take an erase time for each sector and one more: start the watchdog
 * after it. When erased flash runs low, periodic saves stop with #BMS_ERR_FULL, and what is left serves
 * trips and requests. When that is gone too they wait in RAM for a pause. Stored records are never lost.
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
    uint16_t period_s;        /**< Between periodic saves. 0: 10 minutes. */
    uint16_t write_us;        /**< The longest that programming one unit blocks. 0: 5 ms. */
    bool background_erase;    /**< An erase neither blocks nor stalls the MCU, so it may run at any time. */
    /** Optional. Seconds on a clock that runs while the MCU is off, or 0 if it is not set. */
    uint32_t (*clock_s)(void *hal_context);
} bms_storage_config_t;

#define BMS_STORAGE_SMALL_ITEM 80U /**< The largest item that needs no `buffer`. */

/** The state. The first fields are to be read and not written. */
typedef struct {
    /** #BMS_PENDING while a save runs, then #BMS_OK or why it failed. Wait for it before powering down. */
    bms_status_t status;
    uint16_t restored;       /**< Bit `id` is set for each item that `init` restored. */
    uint16_t rejected;       /**< Bit `id` is set for each item that was stored, but refused its record. */
    uint32_t trips;          /**< The number of the newest logged fault. */
    bms_lifetime_t lifetime; /**< The lifetime record. */
    bms_store_t store;       /**< Its counters tell of a failing memory. */

    const bms_storage_config_t *config;     /**< @private */
    uint32_t unsaved;                       /**< @private A bit for each record that is due. */
    uint32_t failed;                        /**< @private A bit for each that awaits another try. */
    uint32_t saved_ms;                      /**< @private */
    uint32_t reserve;                       /**< @private The room that periodic saves leave. */
    uint32_t tripped_ms;                    /**< @private */
    bms_fault_set_t recent;                 /**< @private Self-clearing kinds logged since then. */
    uint8_t writing;                        /**< @private The record in hand, or 0. */
    bms_status_t outcome;                   /**< @private */
    bms_status_t lost;                      /**< @private Why `init` gave up the memory, if it did. */
    bool was_paused;                        /**< @private */
    bool was_connected;                     /**< @private */
    uint8_t buffer[BMS_STORAGE_SMALL_ITEM]; /**< @private */
} bms_storage_t;

/** The part: `BMS_PART(bms_storage, &storage, &storage_config)`. */
extern const bms_part_type_t bms_storage_part;

/** Asks for a save of all that has changed. The pack's next steps carry it out; see `status`. */
void bms_storage_save(bms_storage_t *storage);

/** A logged fault, where `age` 0 is the newest; NULL if there is none of that age. */
const bms_logged_fault_t *bms_storage_fault(const bms_storage_t *storage, uint8_t age);

#ifdef __cplusplus
}
#endif

#endif
