/* What the protections of guard.h share. */
#ifndef BMS_GUARD_PRIVATE_H
#define BMS_GUARD_PRIVATE_H

#include "bms/guard.h"

/* In the caller's memory: nothing is remembered of this cell or sensor. */
#define GUARD_UNKNOWN INT32_MIN

/* What one step of a guard sees. */
typedef struct {
    bms_protection_t *protection;
    const bms_snapshot_t *snapshot;
    const uint8_t *bleeding; /* As bms_pack::bleeding. */
    uint16_t elapsed_ms;     /* Of measuring, since the last such view. A pause does not count. */
} guard_view_t;

/* Reports `fault` while its cause is present, and otherwise withdraws it unless a chip holds it too. */
void bms_guard_judge(const guard_view_t *view, const bms_fault_t *fault, bool present);

/* Returns whether `condition` holds, and has for `confirm_ms` without a long break. */
bool bms_guard_confirm(const guard_view_t *view, bms_guard_timer_t *timer, bool condition,
                       uint16_t confirm_ms);

/* Names the setting that is refused, or gives NULL. `limit_ma` is the size of the limits' own level. */
const char *bms_overcurrent_flaw(const bms_overcurrent_t *levels, int32_t limit_ma, bool charging);

/* Lets the heat of both directions fall for a time in which the circuit was open. */
void bms_guard_cool(bms_guard_t *guard, uint32_t elapsed_ms);

/* The protections. The first two are for every step. */
void bms_guard_overcurrent(bms_guard_t *guard, const guard_view_t *view);
void bms_guard_insulation(bms_guard_t *guard, const guard_view_t *view, bool good);
void bms_guard_cells(bms_guard_t *guard, const guard_view_t *view);
void bms_guard_temperatures(bms_guard_t *guard, const guard_view_t *view);

#endif
