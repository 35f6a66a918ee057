/* Which bleed switches close while a cycle rests. */
#include "adbms_private.h"

#define HOLD_MS 1000U

void bms_adbms_bleed(bms_adbms_t *adbms, const uint8_t *cells)
{
    if (adbms->running) {
        adbms->bleed.cells = cells;
        adbms->bleed.asked_ms = adbms->snapshot->now_ms;
    }
}

static uint16_t switches_of(const bms_adbms_device_t *device, const uint8_t *cells)
{
    unsigned cell = device->first_cell;
    unsigned switches = 0;

    if (cells == NULL || device->checks.diagnosis != BMS_OK || device->scanned != BMS_OK) {
        return 0;
    }
    for (unsigned left = device->channels; left != 0; left &= left - 1U, cell++) {
        switches |= ((unsigned)cells[cell / 8U] >> cell % 8U & 1U) != 0 ? left & ~(left - 1U) : 0;
    }
    return (uint16_t)switches;
}

bool bms_adbms_choose_switches(bms_adbms_t *adbms)
{
    bool any = adbms->link.dry;

    if (adbms->snapshot->now_ms - adbms->bleed.asked_ms > HOLD_MS) {
        adbms->bleed.cells = NULL;
    }
    EACH_DEVICE (device, adbms) {
        device->switches = switches_of(device, adbms->bleed.cells);
        any = any || device->switches != 0;
    }
    adbms->bleed.closed = any;
    adbms->bleed.closed_ms = (uint16_t)adbms->snapshot->now_ms;
    adbms->bleed.unsettled = adbms->bleed.unsettled || any;
    return any;
}

bool bms_adbms_open_switches(bms_adbms_t *adbms)
{
    const bool any = adbms->bleed.unsettled;

    if (adbms->bleed.closed) {
        const uint16_t spell_ms = (uint16_t)(adbms->snapshot->now_ms - adbms->bleed.closed_ms);
        adbms->counters.bleeding_ms = (uint16_t)(adbms->counters.bleeding_ms + spell_ms);
    }
    EACH_DEVICE (device, adbms) {
        device->switches = 0;
    }
    adbms->bleed.closed = false;
    adbms->bleed.unsettled = false;
    return any;
}
