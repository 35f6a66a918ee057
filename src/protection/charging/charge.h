/* What every way of charging does: start, wait for a fit temperature, keep time, and stop. */
#ifndef BMS_CHARGE_H
#define BMS_CHARGE_H

#include "bms/charging.h"
#include "bms/units.h"

#include "../protection_private.h"

/* In milliseconds this fits 32 bits. */
#define MAX_CHARGE_S (30UL * 24 * 3600)
/* A current that dies away further than this from full has not ended the charge. */
#define NEAR_FULL_UV BMS_UV(0.05)

/* A look at the pack. */
typedef struct {
    bms_summary_t cells;
    int32_t margin_cdeg; /* How far all temperatures are inside the charging window. */
    uint16_t elapsed_ms; /* Since the last look; 0 if none was due. */
} bms_charge_look_t;

/* Refuses a pack whose cells or temperatures are not measured. */
bms_status_t bms_charge_check(const bms_snapshot_t *snapshot, const char **refused);

/*
 * Moves between idle, waiting and running, and latches the time-out. Returns whether the charge is running or
 * paused and `look` is new, so that the caller has something to decide.
 */
bool bms_charge_step(bms_charge_t *charge, bms_protection_t *protection, const bms_snapshot_t *snapshot,
                     bms_mode_t requested, bms_mode_t mode, uint32_t timeout_s, bms_charge_look_t *look);

static inline void charge_run(bms_charge_t *charge)
{
    charge->phase = BMS_CHARGE_RUNNING;
    charge->low_ms = 0;
    charge->phase_ms = 0;
}

/* Trips for a source that gives nothing. If the limits let that clear, it does so with the request. */
void bms_charge_give_up(bms_protection_t *protection);

/* A timer that runs while `condition` holds, and otherwise starts again. */
static inline uint32_t time_held_ms(uint32_t timer_ms, bool condition, uint16_t elapsed_ms)
{
    return condition ? timer_ms + elapsed_ms : 0;
}

/* How far all temperatures are inside a range. */
static inline int32_t margin_cdeg(const bms_summary_t *temperatures, int32_t min_cdeg, int32_t max_cdeg)
{
    const int32_t cold_cdeg = temperatures->min - min_cdeg;
    const int32_t hot_cdeg = max_cdeg - temperatures->max;
    return cold_cdeg < hot_cdeg ? cold_cdeg : hot_cdeg;
}

/* The same for the charging window. Only one that is stated for charging reaches below 0 °C. */
static inline int32_t charge_margin_cdeg(const bms_protection_config_t *limits,
                                         const bms_summary_t *temperatures)
{
    const bool stated = has_charge_window(limits);
    const bms_window_t *window = stated ? &limits->charge_temperature_cdeg : &limits->temperature_cdeg;
    return margin_cdeg(temperatures, stated || window->min > 0 ? window->min : 0, window->max);
}

static inline bool is_balanced(const bms_balancing_t *balancing)
{
    return balancing == NULL || balancing->balanced;
}

#endif
