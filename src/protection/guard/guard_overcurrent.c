/* Overcurrent at once, and by the heat that it builds up. */
#include "bms/units.h"

#include "../../hal/arith.h"
#include "../../hal/rom.h"
#include "guard_private.h"

/* With these the heat fits 63 bits. */
#define MAX_LEVEL_MA BMS_MA(2000)
#define MAX_COUNTED_MA BMS_MA(4000)
#define MAX_SURGE_MS 600000UL
#define MAX_COOLING_MS 1800000UL
#define INSTANT_HOLD_MS 1000U

enum { INSTANT, SUSTAINED, SURGE, SURGE_TIME, SETTINGS };

static unsigned find_flaw(const bms_overcurrent_t *levels, int32_t limit_ma)
{
    if (levels->sustained_ma == 0 && levels->surge_ma == 0 && levels->surge_ms == 0) {
        return levels->instant_ma < 0 || levels->instant_ma > MAX_LEVEL_MA ? INSTANT : SETTINGS;
    }
    if (levels->sustained_ma <= 0) {
        return SUSTAINED;
    }
    if (levels->surge_ma <= levels->sustained_ma || levels->surge_ma > limit_ma ||
        levels->surge_ma > MAX_LEVEL_MA) {
        return SURGE;
    }
    if (levels->surge_ms == 0 || levels->surge_ms > MAX_SURGE_MS) {
        return SURGE_TIME;
    }
    return levels->instant_ma != 0 &&
                   (levels->instant_ma < levels->surge_ma || levels->instant_ma > MAX_LEVEL_MA)
               ? INSTANT
               : SETTINGS;
}

const char *bms_overcurrent_flaw(const bms_overcurrent_t *levels, int32_t limit_ma, bool charging)
{
    static const char names[] ROM = "guard.discharge.instant_ma\0guard.discharge.sustained_ma\0"
                                    "guard.discharge.surge_ma\0guard.discharge.surge_ms\0"
                                    "guard.charge.instant_ma\0guard.charge.sustained_ma\0"
                                    "guard.charge.surge_ma\0guard.charge.surge_ms\0";
    const unsigned flaw = find_flaw(levels, limit_ma);
    return flaw != SETTINGS ? bms_rom_name(names, (charging ? SETTINGS : 0U) + flaw) : NULL;
}

static int64_t heating(const bms_overcurrent_t *levels, int32_t current_ma)
{
    return (int64_t)current_ma * current_ma - (int64_t)levels->sustained_ma * levels->sustained_ma;
}

/* `current_ma` is positive in the direction that is watched. Returns whether a cause is present. */
static bool follow(bms_overcurrent_state_t *state, const bms_overcurrent_t *levels, int32_t current_ma,
                   uint16_t elapsed_ms)
{
    state->hold_ms = (uint16_t)bms_time_left(elapsed_ms, 0, state->hold_ms);
    if (levels->instant_ma != 0 && current_ma > levels->instant_ma) {
        state->hold_ms = INSTANT_HOLD_MS;
    }
    if (levels->sustained_ma != 0) {
        const int64_t limit = heating(levels, levels->surge_ma) * levels->surge_ms;
        state->heat += heating(levels, clamp_i32(current_ma, 0, MAX_COUNTED_MA)) * elapsed_ms;
        if (state->heat >= limit) {
            state->heat = limit;
            state->hot = true;
        } else if (state->heat <= limit / 2) {
            state->heat = state->heat > 0 ? state->heat : 0;
            state->hot = false;
        }
    }
    return state->hold_ms != 0 || state->hot;
}

static void cool(bms_overcurrent_state_t *state, const bms_overcurrent_t *levels, uint32_t elapsed_ms)
{
    state->heat += heating(levels, 0) * min_u32(elapsed_ms, MAX_COOLING_MS);
    state->heat = state->heat > 0 ? state->heat : 0;
}

void bms_guard_cool(bms_guard_t *guard, uint32_t elapsed_ms)
{
    cool(&guard->discharge, &guard->config->discharge, elapsed_ms);
    cool(&guard->charge, &guard->config->charge, elapsed_ms);
}

void bms_guard_overcurrent(bms_guard_t *guard, const guard_view_t *view)
{
    bms_fault_t fault = {.quantity = BMS_CURRENT_MA};

    /* Nothing cools unseen. Protection decides for how long the reading may be missing. */
    const bool seen = bms_snapshot_get(view->snapshot, BMS_CURRENT_MA, 0, &fault.value) == BMS_OK;
    const uint16_t seen_ms = seen ? view->elapsed_ms : 0;
    const int32_t current_ma = clamp_i32(fault.value, -INT32_MAX, INT32_MAX);
    fault.kind = BMS_FAULT_DISCHARGE_OVERCURRENT;
    bms_guard_judge(view, &fault, follow(&guard->discharge, &guard->config->discharge, -current_ma, seen_ms));
    fault.kind = BMS_FAULT_CHARGE_OVERCURRENT;
    bms_guard_judge(view, &fault, follow(&guard->charge, &guard->config->charge, current_ma, seen_ms));
}
