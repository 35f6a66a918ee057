/*
 * Spends the time that the deadlines leave: first on measuring through ripple, then on bleeding. A pack that
 * has none to spare is still accepted, and does without.
 */
#include "ltc_checks.h"

/* Calls fall on whole milliseconds, even in a loop that comes when it is asked to. */
#define LEAST_SPREAD_US 1000U

/* How far a step must be able to put a conversion off, so that it can fall nearly anywhere between two calls.
 */
static uint16_t find_spread_us(const bms_ltc_t *ltc)
{
    const uint32_t call_us = ltc->link.call_interval_us;
    const uint32_t spread_us = call_us <= BRISK_CALLS_US ? max_u32(call_us, LEAST_SPREAD_US)
                                                         : min_u32(call_us / 4U * 3U, SLOWEST_RIPPLE_US);
    return ltc->hal->delay_us != NULL && spread_us < ltc->link.bus_time_us ? (uint16_t)spread_us : 0;
}

static bool fits(bms_ltc_t *ltc, ltc_cycles_t *cycles)
{
    return bms_ltc_add_up(ltc, cycles, NULL) == BMS_OK &&
           overrun_ms(ltc, ltc->timing.cell_ms, ltc->room.cell_ms) == 0 &&
           overrun_ms(ltc, ltc->timing.gpio_ms, ltc->room.gpio_ms) == 0;
}

/*
 * Filtering is not worth a dropout that no longer rides through. With a quarter of the room left, the usual
 * 250 ms still do while there is no ripple. Multiplexers have taken that away already.
 */
static bool costs_too_much(const bms_ltc_t *ltc)
{
    return ltc->room.borrowed && config_of(ltc)->multiplexing == NULL &&
           overrun_ms(ltc, ltc->timing.cell_ms, (uint16_t)(ltc->room.cell_ms - ltc->room.cell_ms / 4U)) != 0;
}

/* Bleeding fills each cycle up to the longest, so a longer one gives it a larger share. */
static void lengthen_cycles(bms_ltc_t *ltc, const ltc_cycles_t *shortest)
{
    ltc_cycles_t cycles = *shortest;
    const uint32_t spare_ms = bms_time_left(ltc->timing.cell_ms + blocking_ms(ltc), 0, ltc->room.cell_ms);
    uint16_t length_ms =
        (uint16_t)min_u32(max_u32(cycles.wanted_ms, cycles.plain_ms), cycles.full_ms + spare_ms);
    do {
        cycles.plain_ms = length_ms--;
        cycles.full_ms = (uint16_t)max_unsigned(shortest->full_ms, cycles.plain_ms);
    } while (!fits(ltc, &cycles));
}

static bool finds_a_plan(bms_ltc_t *ltc, ltc_cycles_t *cycles)
{
    uint8_t care = CARE_TWO_TURNS;
    if (ltc->ripple.spread_us != 0) {
        care = config_of(ltc)->mode <= BMS_LTC_3KHZ ? CARE_FILTERED_SCAN : CARE_FILTERED_SUM;
        care = config_of(ltc)->chip->first_generation ? CARE_SPREAD : care;
    }
    for (;; care--) {
        /* The cycles are timed as they are under ripple. */
        ltc->ripple.care = care;
        ltc->ripple.seen = 1;
        ltc->ripple.sum_mode = slow_sum_mode(ltc);
        ltc->ripple.rest_ms = 0;
        bms_ltc_rehearse(ltc, cycles);
        const bool found = fits(ltc, cycles) && !(care == CARE_FILTERED_SCAN && costs_too_much(ltc));
        if (found) {
            lengthen_cycles(ltc, cycles);
        }
        if (found || care == CARE_NONE) {
            return found;
        }
    }
}

bool bms_ltc_find_plan(bms_ltc_t *ltc, ltc_cycles_t *cycles)
{
    ltc->ripple.spread_us = find_spread_us(ltc);
    /* A DMA transfer that ends just after a call costs two calls, so the last resort is to wait for it. */
    while (!finds_a_plan(ltc, cycles)) {
        if (ltc->hal->spi_poll == NULL || ltc->waits_for_dma) {
            return false;
        }
        ltc->waits_for_dma = true;
    }
    return true;
}
