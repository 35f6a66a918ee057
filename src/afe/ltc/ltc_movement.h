/*
 * How far the cells have moved between the scan and a check, for ltc_sum.c and ltc_nudges.c to judge. It is
 * inline because it sees every channel of most checks.
 */
#ifndef BMS_LTC_MOVEMENT_H
#define BMS_LTC_MOVEMENT_H

#include "ltc_checks.h"

/* The fast modes' noise, which is no movement. */
#define FAST_NOISE 20U
/* Of one cell, so that the total of 18 fits 16 bits. */
#define MAX_MOVEMENT 3600U

/* Takes every channel in order, and gives the codes by which its cell has risen since the scan. */
static inline int32_t note_movement(const bms_ltc_t *ltc, bms_ltc_device_t *device, unsigned channel,
                                    uint16_t code)
{
    if (!has_cell(device, channel)) {
        return 0;
    }
    const unsigned scanned = code_of_reading(&layout_of(ltc->snapshot)->cells[device->seen.next_cell++]);
    const unsigned noise = is_fast(config_of(ltc)->mode) ? FAST_NOISE : 0;
    const unsigned moved = distance(code, scanned);
    const unsigned counted = moved <= noise ? 0 : moved < MAX_MOVEMENT ? moved - noise : MAX_MOVEMENT;

    device->seen.movement = (uint16_t)(device->seen.movement + counted);
    return code > scanned ? (int32_t)counted : -(int32_t)counted;
}

/* Keeps the largest movements with a pull and against it. */
static inline void note_nudge(const bms_ltc_t *ltc, bms_ltc_device_t *device, unsigned channel, int32_t moved)
{
    const int32_t rise = ltc->checks.pulled_up ? moved : -moved;
    if (rise > device->seen.rise) {
        device->seen.rise = (uint16_t)rise;
        device->seen.top = (uint8_t)(channel + 1U);
    } else if (-rise > device->seen.drop) {
        device->seen.drop = (uint16_t)-rise;
        device->seen.base = (uint8_t)channel;
    }
}

#endif
