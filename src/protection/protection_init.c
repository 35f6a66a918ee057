/* Checks a protection config and turns its deadlines into timer thresholds. */
#include <string.h>

#include "bms/units.h"

#include "../hal/arith.h"
#include "../hal/refuse.h"
#include "windows.h"

/* Each time that is read off the millisecond clock can be short by one. */
#define ROUNDING_MS 1U
/* A timer counts half milliseconds in 16 bits. */
#define MAX_THRESHOLD_MS 32000U

typedef enum { FLAW_WINDOW, FLAW_MIN, FLAW_MAX, FLAWS, FLAW_NONE } flaw_t;

static bms_status_t refuse_window(const char **refused, unsigned window, flaw_t flaw)
{
    static const char names[] ROM =
        "protection.cell_uv\0protection.cell_uv.min\0protection.cell_uv.max\0"
        "protection.temperature_cdeg\0protection.temperature_cdeg.min\0protection.temperature_cdeg.max\0"
        "protection.current_ma\0protection.current_ma.min\0protection.current_ma.max\0"
        "protection.pack_mv\0protection.pack_mv.min\0protection.pack_mv.max\0"
        "protection.charge_temperature_cdeg\0protection.charge_temperature_cdeg.min\0"
        "protection.charge_temperature_cdeg.max\0";
    return refuse_field(refused, bms_rom_name(names, window * FLAWS + flaw));
}

/* The bounds catch a limit that was left out or given in the wrong unit. */
static flaw_t find_flaw(const bms_window_t *limits, unsigned window)
{
    int32_t floor = 1;
    int32_t ceiling = INT32_MAX / 2;
    if (window == WINDOW_CELL) {
        floor = BMS_UV(0.1);
        ceiling = BMS_UV(5.0);
    } else if (window == WINDOW_CURRENT) {
        floor = -ceiling;
    } else if (window != WINDOW_PACK) {
        floor = BMS_CDEG(-60);
        ceiling = BMS_CDEG(150);
    }
    if (limits->min < floor || (window == WINDOW_CURRENT && limits->min >= 0)) {
        return FLAW_MIN;
    }
    if (limits->max <= limits->min || limits->max < 0 || limits->max > ceiling) {
        return FLAW_MAX;
    }
    const bool warns = limits->warn_min != 0 || limits->warn_max != 0;
    if ((warns && limits->warn_min >= limits->warn_max) || limits->hysteresis < 0 ||
        limits->hysteresis >= limits->max - limits->min) {
        return FLAW_WINDOW;
    }
    return FLAW_NONE;
}

static bool is_required(const bms_snapshot_t *snapshot, const bms_sampling_t *sampling, unsigned window)
{
    switch (window) {
    case WINDOW_CELL:
        return layout_of(snapshot)->cell_count != 0;
    case WINDOW_TEMPERATURE:
        return layout_of(snapshot)->temperature_count != 0;
    case WINDOW_CURRENT:
        return sampling->refresh_ms[BMS_CURRENT_MA] != 0;
    default:
        return window == WINDOW_PACK && layout_of(snapshot)->cell_count == 0;
    }
}

/*
 * An excursion can seem longer than it was by one refresh and one interval, so the threshold adds those
 * to the ride-through time. A fault shows within one refresh, and its timer is seen to have expired
 * within one interval.
 */
static bms_status_t plan_timer(bms_protection_t *protection, unsigned window, bool thermal, uint32_t lag_ms,
                               const char **refused)
{
    const bms_protection_config_t *config = config_of(protection);
    const bms_fault_timing_t *timing = thermal ? &config->temperature_timing : &config->electrical_timing;
    uint16_t *worst_ms = thermal ? &protection->temperature_reaction_ms : &protection->electrical_reaction_ms;
    uint32_t deadline_ms = thermal ? BMS_TEMPERATURE_DEADLINE_MS : BMS_ELECTRICAL_DEADLINE_MS;
    if (timing->deadline_ms != 0) {
        deadline_ms = timing->deadline_ms;
    }
    const uint32_t threshold_ms =
        (timing->ride_through_ms != 0 ? timing->ride_through_ms : deadline_ms / 2U) + lag_ms;
    const uint32_t reaction_ms = threshold_ms + lag_ms + ROUNDING_MS;

    *worst_ms = saturate_u16(max_u32(*worst_ms, reaction_ms));
    protection->threshold_ms[window] = (uint16_t)threshold_ms;
    if (reaction_ms <= deadline_ms && threshold_ms <= MAX_THRESHOLD_MS) {
        return BMS_OK;
    }
    return thermal ? REFUSE(refused, "protection.temperature_timing")
                   : REFUSE(refused, "protection.electrical_timing");
}

bms_status_t bms_protection_init(bms_protection_t *protection, const bms_protection_config_t *config,
                                 bms_snapshot_t *snapshot, const bms_sampling_t *sampling,
                                 const char **refused)
{
    memset(protection, 0, sizeof *protection);
    protection->config = config;
    if (config_of(protection) != config) {
        return REFUSE_NOT_ONLY(refused);
    }
    if (sampling->interval_ms == 0) {
        return REFUSE(refused, "sampling.interval_ms");
    }
    for (unsigned window = 0; window < WINDOWS; window++) {
        const bms_window_t *limits = window_at(config, window);
        if (limits->min == 0 && limits->max == 0 && !is_required(snapshot, sampling, window)) {
            continue;
        }
        const bms_quantity_t quantity = window_quantity(snapshot, window);
        const uint32_t refresh_ms = sampling->refresh_ms[quantity];
        const flaw_t flaw = find_flaw(limits, window);
        if (flaw != FLAW_NONE) {
            return refuse_window(refused, window, flaw);
        }
        if (refresh_ms == 0 || bms_snapshot_count(snapshot, quantity) == 0) {
            return refuse_window(refused, window, FLAW_WINDOW);
        }
        const bms_status_t status = plan_timer(protection, window, quantity == BMS_TEMPERATURE_CDEG,
                                               refresh_ms + sampling->interval_ms + ROUNDING_MS, refused);
        if (status != BMS_OK) {
            return status;
        }
    }
    for (unsigned quantity = 0; quantity < BMS_QUANTITIES; quantity++) {
        if (sampling->refresh_ms[quantity] != 0) {
            bms_snapshot_set_max_age(snapshot, (bms_quantity_t)quantity,
                                     (uint32_t)sampling->refresh_ms[quantity] + ROUNDING_MS);
        }
    }
    protection->startup_ms = sampling->startup_ms;
    bms_protection_restart(protection, snapshot);
    return BMS_OK;
}
