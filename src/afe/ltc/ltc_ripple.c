/*
 * Measuring through an inverter's ripple, as far as ltc_plan.c has found time for it.
 *
 * Ripple that is in step with the calls would give the same error each time. So a step puts a conversion off
 * at random, by up to about the time between two calls, and a random rest between cycles covers the remainder
 * of the slowest period. The sum check shows whether there is ripple. If there is, scans
 * are put off too, and convert the cells in a mode that filters out what is above 1 kHz.
 */
#include "ltc_checks.h"

/* Of all a device's cells together: 100 mV. */
#define RIPPLE_MOVEMENT 1000U
/* It has gone when this many sums in a row find none: one may meet it in the same phase as its scan. */
#define QUIET_SUMS 2U
#define MAX_REST_MS 7U

/*
 * The instants are spread evenly only if they count from the start of a step. Those that a step cannot reach,
 * just before the next call, are moved to the nearer end of the span, which leaves little of the ripple's
 * mean.
 */
static void spread(bms_ltc_t *ltc, unsigned span_us)
{
    const uint32_t gap_us =
        ltc->ripple.seen != 0 ? min_u32(ltc->link.call_interval_us, SLOWEST_RIPPLE_US) : 0;
    const uint32_t whole_us = max_u32(gap_us, span_us);
    roll_dither(ltc);
    const uint32_t drawn_us = is_dry(ltc) ? whole_us : whole_us * ltc->cycle.dither >> 16;
    bms_ltc_linger(ltc, (unsigned)min_u32(bms_time_left((whole_us - span_us) / 2U, 0, drawn_us), span_us));
    ltc->ripple.opens_step = ltc->ripple.seen != 0;
}

/* A short delay is enough to show ripple, and keeps the bleed switches open for less time. */
void bms_ltc_aim_sum(bms_ltc_t *ltc)
{
    spread(ltc, ltc->ripple.seen != 0 ? ltc->ripple.spread_us : ltc->ripple.spread_us / 3U);
}

bms_ltc_mode_t bms_ltc_aim_scan(bms_ltc_t *ltc)
{
    const unsigned span_us = ltc->ripple.spread_us;
    const bool rests = span_us < 1000U * MAX_REST_MS;

    ltc->ripple.rest_ms = (uint8_t)(!rests ? 0 : is_dry(ltc) ? MAX_REST_MS : ltc->cycle.dither >> 13U);
    if (ltc->ripple.seen == 0) {
        return config_of(ltc)->mode;
    }
    /* With a little less, the conversion is over by the next call of a slow task. */
    spread(ltc, ltc->ripple.care == CARE_SPREAD ? span_us - span_us / 6U : span_us);
    return ltc->ripple.care == CARE_FILTERED_SCAN ? with_adc_option(ltc, BMS_LTC_422HZ)
                                                  : config_of(ltc)->mode;
}

/*
 * Under ripple the sum check takes turns between two modes. In the fast one slow ripple has no time to move,
 * and the slow one filters fast ripple out. It keeps to a mode for as long as a run of errors lasts.
 */
void bms_ltc_follow_ripple(bms_ltc_t *ltc)
{
    const bms_ltc_config_t *config = config_of(ltc);
    bool moved = false;
    bool in_a_run = false;

    for (const bms_ltc_device_t *device = config->devices; device != config->devices + config->device_count;
         device++) {
        moved |= device->seen.movement > RIPPLE_MOVEMENT && device->fault == BMS_OK;
        in_a_run |= device->sum_run != 0;
    }
    /* The slow mode can tell that ripple has gone only after a fast scan, whose noise would hide an error. */
    if (ltc->ripple.sum_mode != BMS_LTC_422HZ || is_fast(config->mode)) {
        ltc->ripple.seen = moved ? QUIET_SUMS : (uint8_t)(ltc->ripple.seen - (ltc->ripple.seen != 0));
    }
    if (ltc->ripple.seen == 0) {
        ltc->ripple.sum_mode = BMS_LTC_7KHZ;
    } else if (!in_a_run) {
        ltc->ripple.sum_mode =
            ltc->ripple.sum_mode == slow_sum_mode(ltc) ? BMS_LTC_27KHZ : slow_sum_mode(ltc);
    }
}
