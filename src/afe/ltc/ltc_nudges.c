/*
 * Open wires behind filters that are larger than declared. The test's current then moves an open pin too
 * little for the datasheet's test, but it does move it, by the same amount each time, while the other
 * channels stay where the scan has just found them. Neither ripple nor a load does that.
 */
#include "ltc_checks.h"

/* In codes. A conversion moves a pin with 2.5 µF by about this. */
#define LEAST_NUDGE 150U
#define PROVING_NUDGES 9U
/* Two cells that move 150 mV apart count more, so that the pin is named before they trip. */
#define HEAVY_NUDGE 1500U
#define HEAVY_COUNT 3U
/* Ripple moves the other channels by more than an eighth as much, if there are this many in all. */
#define NUDGE_PER_REST 8U
#define LEAST_CELLS 6U

/* A pin moves the cells on both its sides, if it has them. */
static uint8_t find_pin(const bms_ltc_device_t *device)
{
    const bool dropped = device->seen.drop >= LEAST_NUDGE;
    if (device->seen.rise >= LEAST_NUDGE) {
        return dropped || !has_cell(device, device->seen.top) ? device->seen.top : BMS_NOWHERE;
    }
    return dropped && (device->channels << 1 >> device->seen.base & 1U) == 0 ? device->seen.base
                                                                             : BMS_NOWHERE;
}

static void count_nudge(bms_ltc_t *ltc, bms_ltc_device_t *device)
{
    const unsigned size = (unsigned)device->seen.rise + device->seen.drop;
    const uint8_t pin =
        device->seen.movement - size <= size / NUDGE_PER_REST ? find_pin(device) : BMS_NOWHERE;

    if (pin == BMS_NOWHERE || pin != device->nudge.pin || distance(size, device->nudge.size) > size / 4U) {
        device->nudge.count = 0;
    }
    if (pin != BMS_NOWHERE && bms_count_bits(device->channels) >= LEAST_CELLS) {
        const bool both_sides = device->seen.rise >= LEAST_NUDGE && device->seen.drop >= LEAST_NUDGE;
        const unsigned count = device->nudge.count + (both_sides && size >= HEAVY_NUDGE ? HEAVY_COUNT : 1U);
        device->nudge.count = (uint8_t)min_u32(count, PROVING_NUDGES);
        ltc->nudged = true;
    }
    device->nudge.pin = pin;
    device->nudge.size = (uint16_t)size;
}

uint8_t bms_ltc_nudged_pin(bms_ltc_t *ltc, bms_ltc_device_t *device)
{
    /* The second test of a cycle has no scan to compare with. */
    if (!ltc->checks.is_second) {
        count_nudge(ltc, device);
    }
    return device->nudge.count == PROVING_NUDGES ? device->nudge.pin : BMS_NOWHERE;
}
