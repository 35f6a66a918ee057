/* Checks a protection config and turns its deadlines into timer thresholds. */
#include <string.h>

#include "bms/units.h"

#include "../hal/arith.h"
#include "../hal/refuse.h"
#include "protection_private.h"
#include "windows.h"

/* Each time that is read off the millisecond clock can be short by one. */
#define ROUNDING_MS 1U
/* A timer counts half milliseconds in 16 bits. */
#define MAX_THRESHOLD_MS 32000U
/* A ride-through that is left out is the deadline divided by the first, or at the least by the second. */
#define DEFAULT_RIDE_DIVISOR 2U
#define LEAST_RIDE_DIVISOR 10U

typedef enum { FLAW_WINDOW, FLAW_MIN, FLAW_MAX, FLAW_NONE } flaw_t;

APART FOLDED bms_quantity_t bms_window_quantity(const bms_snapshot_t *snapshot, unsigned window)
{
    if (window == WINDOW_CHARGE_TEMPERATURE) {
        return BMS_TEMPERATURE_CDEG;
    }
    if (window == WINDOW_PACK && layout_of(snapshot)->cell_count != 0) {
        return BMS_CELL_UV;
    }
    return (bms_quantity_t)window;
}

#define NAME(field, flaw)                                          \
    ((flaw) == FLAW_MIN   ? ROM_STRING("protection." field ".min") \
     : (flaw) == FLAW_MAX ? ROM_STRING("protection." field ".max") \
                          : ROM_STRING("protection." field))

APART static FOLDED const char *name_of(unsigned window, flaw_t flaw)
{
    switch (window) {
    case WINDOW_CELL:
        return NAME("cell_uv", flaw);
    case WINDOW_TEMPERATURE:
        return NAME("temperature_cdeg", flaw);
    case WINDOW_CURRENT:
        return NAME("current_ma", flaw);
    case WINDOW_PACK:
        return NAME("pack_mv", flaw);
    default:
        return NAME("charge_temperature_cdeg", flaw);
    }
}

/* The bounds catch a limit that was left out or given in the wrong unit. */
APART static FOLDED flaw_t find_flaw(const bms_window_t *limits, unsigned window)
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

APART static FOLDED bool is_required(const bms_snapshot_t *snapshot, const bms_sampling_t *sampling,
                                     unsigned window)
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

static uint16_t ride_through_ms(const bms_fault_timing_t *timing, uint16_t deadline_ms, uint16_t overhead_ms)
{
    const uint16_t usual_ms = deadline_ms / DEFAULT_RIDE_DIVISOR;
    const uint16_t least_ms = deadline_ms / LEAST_RIDE_DIVISOR;

    if (timing->ride_through_ms != 0) {
        return timing->ride_through_ms;
    }
    if (overhead_ms <= deadline_ms - usual_ms) {
        return usual_ms;
    }
    return overhead_ms <= deadline_ms - least_ms ? (uint16_t)(deadline_ms - overhead_ms) : least_ms;
}

/*
 * An excursion can seem longer than it was by one refresh and one interval, so the threshold adds those
 * to the ride-through time. A fault shows within one refresh, and its timer is seen to have expired
 * within one interval. Returns whether the deadline is met.
 */
APART OUT_OF_LINE static bool plan_timer(bms_protection_t *protection, unsigned window, bool thermal,
                                         uint16_t lag_ms)
{
    const bms_protection_config_t *config = config_of(protection);
    const bms_fault_timing_t *timing = thermal ? &config->temperature_timing : &config->electrical_timing;
    uint16_t *worst_ms = thermal ? &protection->temperature_reaction_ms : &protection->electrical_reaction_ms;
    uint16_t *shortest_ms =
        thermal ? &protection->temperature_ride_through_ms : &protection->electrical_ride_through_ms;
    uint16_t deadline_ms = thermal ? BMS_TEMPERATURE_DEADLINE_MS : BMS_ELECTRICAL_DEADLINE_MS;
    if (timing->deadline_ms != 0) {
        deadline_ms = timing->deadline_ms;
    }
    const uint16_t overhead_ms = add_u16(lag_ms, add_u16(lag_ms, ROUNDING_MS));
    const uint16_t ride_ms = ride_through_ms(timing, deadline_ms, overhead_ms);
    const uint16_t threshold_ms = add_u16(ride_ms, lag_ms);
    const uint16_t reaction_ms = add_u16(ride_ms, overhead_ms);

    if (*worst_ms == 0 || ride_ms < *shortest_ms) {
        *shortest_ms = ride_ms;
    }
    if (reaction_ms > *worst_ms) {
        *worst_ms = reaction_ms;
    }
    protection->plan.threshold_ms[window] = threshold_ms;
    return reaction_ms <= deadline_ms && threshold_ms <= MAX_THRESHOLD_MS;
}

uint16_t bms_protection_room_ms(const bms_fault_timing_t *timing, uint16_t default_deadline_ms,
                                uint32_t taken_ms)
{
    const uint16_t deadline_ms = timing->deadline_ms != 0 ? timing->deadline_ms : default_deadline_ms;
    const uint32_t needed_ms =
        ride_through_ms(timing, deadline_ms, deadline_ms) + 2U * (taken_ms + ROUNDING_MS) + ROUNDING_MS;
    return needed_ms < deadline_ms ? (uint16_t)((deadline_ms - needed_ms) / 2U) : 0;
}

/* Names what is wrong with a window, or gives NULL. */
static FOLDED const char *check_window(const bms_protection_t *protection, const bms_snapshot_t *snapshot,
                                       const bms_sampling_t *sampling, unsigned window)
{
    const bms_window_t *limits = window_at(config_of(protection), window);
    if (limits->min == 0 && limits->max == 0 && !is_required(snapshot, sampling, window)) {
        return NULL;
    }
    const bms_quantity_t quantity = bms_window_quantity(snapshot, window);
    const flaw_t flaw = find_flaw(limits, window);
    if (flaw == FLAW_NONE && sampling->refresh_ms[quantity] != 0 &&
        bms_snapshot_count(snapshot, quantity) != 0) {
        return NULL;
    }
    return name_of(window, flaw);
}

/* Written out, since a compiler does not work through a loop to drop the checks of a constant window. */
static const char *check_windows(const bms_protection_t *protection, const bms_snapshot_t *snapshot,
                                 const bms_sampling_t *sampling)
{
    const char *flaw = check_window(protection, snapshot, sampling, WINDOW_CELL);
    flaw = flaw != NULL ? flaw : check_window(protection, snapshot, sampling, WINDOW_TEMPERATURE);
    flaw = flaw != NULL ? flaw : check_window(protection, snapshot, sampling, WINDOW_CURRENT);
    flaw = flaw != NULL ? flaw : check_window(protection, snapshot, sampling, WINDOW_PACK);
    return flaw != NULL ? flaw : check_window(protection, snapshot, sampling, WINDOW_CHARGE_TEMPERATURE);
}

/* A deadline that is missed does not end the planning, so that both reaction times are known. */
static const char *plan_timers(bms_protection_t *protection, const bms_snapshot_t *snapshot,
                               const bms_sampling_t *sampling)
{
    const char *missed = NULL;
    for (uint8_t window = 0; window < (uint8_t)WINDOWS; window++) {
        const bms_quantity_t quantity = bms_window_quantity(snapshot, window);
        const bool thermal = quantity == BMS_TEMPERATURE_CDEG;
        const bms_window_t *limits = window_at(config_of(protection), window);
        const uint16_t lag_ms =
            add_u16(sampling->refresh_ms[quantity], add_u16(sampling->interval_ms, ROUNDING_MS));

        if (limits->min != limits->max && !plan_timer(protection, window, thermal, lag_ms) &&
            missed == NULL) {
            missed = thermal ? ROM_STRING("protection.temperature_timing")
                             : ROM_STRING("protection.electrical_timing");
        }
    }
    return missed;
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
    if (config->recovery_min_uv != 0 &&
        (config->recovery_min_uv < BMS_UV(0.1) || layout_of(snapshot)->cell_count == 0)) {
        return REFUSE(refused, "protection.recovery_min_uv");
    }
    const char *flaw = check_windows(protection, snapshot, sampling);
    flaw = flaw != NULL ? flaw : plan_timers(protection, snapshot, sampling);
    if (flaw != NULL) {
        return refuse_field(refused, flaw);
    }
    for (unsigned quantity = 0; quantity < BMS_QUANTITIES; quantity++) {
        if (sampling->refresh_ms[quantity] != 0) {
            bms_snapshot_set_max_age(snapshot, (bms_quantity_t)quantity,
                                     add_u16(sampling->refresh_ms[quantity], ROUNDING_MS));
        }
    }
    protection->plan.startup_ms = sampling->startup_ms;
    protection->seal = protection_seal(protection);
    bms_protection_restart(protection, snapshot);
    return BMS_OK;
}
