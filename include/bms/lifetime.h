/**
 * @file
 * @brief The lifetime record of a battery: cycles, throughput and extremes.
 *
 * The storage part keeps one. Alone, step it from a snapshot and store it with #bms_lifetime_item.
 * Only valid readings count. No floating point and no hardware. Use an object from one context.
 */
#ifndef BMS_LIFETIME_H
#define BMS_LIFETIME_H

#include "bms/coulomb.h"
#include "bms/item.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The lowest and highest valid reading ever. While there has been none, `min` is above `max`. */
typedef struct {
    int32_t min; /**< The lowest. */
    int32_t max; /**< The highest. */
} bms_extremes_t;

/** The record. The first fields are to be read and not written. */
typedef struct {
    bms_coulomb_t throughput; /**< All charge and energy, in and out. */
    uint32_t operating_s;     /**< The time for which the firmware has run. */
    uint32_t starts;          /**< This start, and each earlier one that lasted until a save. */
    /** Indexed by #bms_quantity_t, in its unit: cells, temperatures, current and pack voltage. */
    bms_extremes_t extremes[BMS_PACK_MV + 1];

    uint32_t counted_ms; /**< @private The snapshot's time up to which `operating_s` counts. */
    uint32_t scanned_ms; /**< @private */
    int32_t pack_mv;     /**< @private 0 if not known. */
} bms_lifetime_t;

#define BMS_LIFETIME_SAVED_SIZE 73U /**< The bytes of a saved record. */

/** Saves and restores a #bms_lifetime_t. */
extern const bms_item_type_t bms_lifetime_item;

/** Starts the record of a new battery, at the snapshot's present time. */
void bms_lifetime_init(bms_lifetime_t *lifetime, const bms_snapshot_t *snapshot);

/** Takes in each new current sample, and every 100 ms all other readings. Call it after each update. */
void bms_lifetime_step(bms_lifetime_t *lifetime, const bms_snapshot_t *snapshot);

/** Equivalent full cycles, rounded down: the charge given over the rated capacity. 0 if that is 0. */
uint32_t bms_lifetime_cycles(const bms_lifetime_t *lifetime, uint32_t capacity_mah);

#ifdef __cplusplus
}
#endif

#endif
