/**
 * @file
 * @brief Counts charge and energy, in and out.
 *
 * The sums are integers with their remainders carried, so a milliampere for a microsecond still counts
 * after years at full load. No floating point and no hardware. Use an object from one context.
 *
 * Feed a counter in one of three ways: bms_coulomb_sample() for instantaneous samples,
 * bms_coulomb_hold() for means over an interval, or bms_coulomb_follow() from a snapshot.
 * Where the voltage is not known, pass 0: the charge counts and the energy does not.
 */
#ifndef BMS_COULOMB_H
#define BMS_COULOMB_H

#include "bms/snapshot.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The totals only grow. For the amount in a period, subtract their values at its start. */
typedef struct {
    uint64_t charge_in_uah;  /**< Charge into the battery. */
    uint64_t charge_out_uah; /**< Charge out of it. */
    uint64_t energy_in_uwh;  /**< Energy into it. */
    uint64_t energy_out_uwh; /**< Energy out of it. */

    uint32_t remainders[4]; /**< @private */
    int32_t last_ma;        /**< @private */
    int32_t last_mv;        /**< @private */
    uint32_t last_ms;       /**< @private */
    uint8_t updates;        /**< @private */
    bool has_last;          /**< @private */
    bool missed;            /**< @private */
} bms_coulomb_t;

#define BMS_COULOMB_SAVED_SIZE 32U /**< The bytes of a saved counter. */

/** Starts from zero. */
void bms_coulomb_init(bms_coulomb_t *coulomb);

/** Counts a current and voltage that held for the last `elapsed_us`. */
void bms_coulomb_hold(bms_coulomb_t *coulomb, int32_t current_ma, int32_t voltage_mv, uint32_t elapsed_us);

/**
 * Counts the `elapsed_us` since the previous sample by the trapezoid rule: each of the two samples holds
 * for half of it. The first sample counts nothing. After a gap, give the next one an `elapsed_us` of 0.
 */
void bms_coulomb_sample(bms_coulomb_t *coulomb, int32_t current_ma, int32_t voltage_mv, uint32_t elapsed_us);

/**
 * Samples the snapshot's current if it is new, and returns the milliseconds that this counted. Call it
 * after every update of the current. A loss of the current is bridged if the valid samples on either
 * side are at most 1 s apart; nothing is counted across a longer one.
 */
uint32_t bms_coulomb_follow(bms_coulomb_t *coulomb, const bms_snapshot_t *snapshot, int32_t voltage_mv);

/** Charge in less charge out. Over the capacity, its change is the change in SOC. */
static inline int64_t bms_coulomb_net_uah(const bms_coulomb_t *coulomb)
{
    return (int64_t)(coulomb->charge_in_uah - coulomb->charge_out_uah);
}

/** Writes the four totals, in the order above, as little-endian integers: part of a record of yours. */
void bms_coulomb_save(const bms_coulomb_t *coulomb, uint8_t bytes[BMS_COULOMB_SAVED_SIZE]);

/** Starts from saved totals. */
void bms_coulomb_restore(bms_coulomb_t *coulomb, const uint8_t bytes[BMS_COULOMB_SAVED_SIZE]);

#ifdef __cplusplus
}
#endif

#endif
