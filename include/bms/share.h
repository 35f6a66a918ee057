/**
 * @file
 * @brief Gives one other task a consistent copy of a pack's results, and carries its requests to the pack.
 *
 * The pack's task calls bms_share_step() after each bms_pack_step(). One other task, or one interrupt, calls
 * the rest; give each such task a share of its own. There is no lock and neither side ever waits, whatever
 * their priorities and cores. A task that stalls or dies holds up nothing.
 *
 * The sides meet in single bytes. With GCC, Clang or a C11 compiler that has atomics these are ordered
 * across cores. Any other compiler treats them as `volatile`, which is right on one core only.
 * docs/reference/rtos.md shows it with FreeRTOS.
 *
 * A share takes 624 bytes on a Cortex-M and 12 for each reading, of which a step copies a third. The time of
 * a call that it carries out counts towards `call_interval_us`. Wake a pack's task that sleeps after a
 * request.
 */
#ifndef BMS_SHARE_H
#define BMS_SHARE_H

#include "bms/pack.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_SHARE_COPIES 3U   /**< One for the reader, the newest, and one to write. */
#define BMS_SHARE_REQUESTS 4U /**< How many can wait. */

/** The elements of memory that a share needs for a pack's readings. */
#define BMS_SHARE_READINGS(cells, temperatures) (BMS_SHARE_COPIES * ((cells) + (temperatures)))

/** A pack as one step left it. */
typedef struct {
    /** For the getters of snapshot.h. It does not age: if its `now_ms` stands still, so does the pack. */
    bms_snapshot_t snapshot;
    /** Its `status` is #BMS_ERR_NO_DATA in a pack that estimates nothing. `cell_soc_cpct` is NULL. */
    bms_estimate_t estimate;
    bms_fault_t first;         /**< See bms_protection_t::first. */
    bms_fault_set_t tripped;   /**< See bms_protection_t::tripped. */
    bms_fault_set_t latched;   /**< See bms_protection_t::latched. */
    bms_fault_set_t warnings;  /**< See bms_protection_t::warnings. */
    bms_mode_t mode;           /**< See bms_pack::mode. */
    bms_mode_t requested_mode; /**< See bms_pack::requested_mode. */
    bool may_charge;           /**< See bms_protection_t::may_charge. */
    bool may_discharge;        /**< See bms_protection_t::may_discharge. */
    bool closed;               /**< See bms_pack::closed. */
    bool paused;               /**< See bms_pack::paused. */
} bms_results_t;

/** Work that is done in the pack's task, where it may use the whole library. Keep it short. */
typedef bms_status_t (*bms_share_call_t)(bms_pack_t *pack, void *context);

/** @private */
typedef struct {
    bms_share_call_t call; /**< @private */
    void *context;         /**< @private */
    uint16_t index;        /**< @private */
    uint8_t kind;          /**< @private */
    uint8_t value;         /**< @private A mode or a kind of fault. */
    uint8_t outcome;       /**< @private */
} bms_share_request_t;

/** The state. Its fields are private. */
typedef struct {
    bms_pack_t *pack;                                 /**< @private NULL unless `init` has succeeded. */
    bms_snapshot_config_t layouts[BMS_SHARE_COPIES];  /**< @private */
    bms_results_t copies[BMS_SHARE_COPIES];           /**< @private */
    bms_share_request_t requests[BMS_SHARE_REQUESTS]; /**< @private */
    uint8_t newest;                                   /**< @private A copy. Set by the pack's task. */
    uint8_t held;                                     /**< @private A copy. Set by the other task. */
    uint8_t asked;                                    /**< @private Counts requests. Set by the other task. */
    uint8_t served; /**< @private Counts requests. Set by the pack's task. */
} bms_share_t;

/**
 * Call it after bms_pack_init(), and before the other task uses the share. `readings` has `count` elements,
 * at least BMS_SHARE_READINGS(), or it is refused as `"share.readings"`. The pack may later be initialised
 * again, with the same numbers of cells and sensors.
 */
bms_status_t bms_share_init(bms_share_t *share, bms_pack_t *pack, bms_reading_t *readings, size_t count,
                            const char **refused);

/**
 * For the pack's task. Carries out the waiting requests in order, and then copies the results, which is
 * linear in the readings. Returns whether there were requests, so that the pack should step again soon.
 */
bool bms_share_step(bms_share_t *share);

/** The newest results. They stay unchanged until the next call. NULL only if `init` has failed. */
const bms_results_t *bms_share_read(bms_share_t *share);

/** Asks for bms_pack_request(). Like the next three it gives #BMS_PENDING, or #BMS_ERR_FULL if too many wait.
 */
bms_status_t bms_share_request(bms_share_t *share, bms_mode_t mode);

/** Asks for bms_pack_reset(). */
bms_status_t bms_share_reset(bms_share_t *share);

/** Asks for bms_pack_raise(). One place in the queue is kept for it. */
bms_status_t bms_share_raise(bms_share_t *share, bms_fault_kind_t kind, uint16_t index);

/** Asks for a call. Leave what `context` points to alone while bms_share_outcome() is #BMS_PENDING. */
bms_status_t bms_share_call(bms_share_t *share, bms_share_call_t call, void *context);

/**
 * #BMS_PENDING while any request waits, and then what the latest one returned. From then on the results that
 * are read date from after it.
 */
bms_status_t bms_share_outcome(const bms_share_t *share);

#ifdef __cplusplus
}
#endif

#endif
