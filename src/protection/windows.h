/* The windows of a protection config, by number. Window w holds fault kinds 2w (above) and 2w + 1 (below). */
#ifndef BMS_WINDOWS_H
#define BMS_WINDOWS_H

#include "bms/protection.h"

#include "../hal/config_of.h"

enum { WINDOW_CELL, WINDOW_TEMPERATURE, WINDOW_CURRENT, WINDOW_PACK, WINDOW_CHARGE_TEMPERATURE, WINDOWS };

static inline const bms_protection_config_t *config_of(const bms_protection_t *protection)
{
    return ONLY(bms_protection, protection->config);
}

/* The configuration begins with its windows, in this order. */
static inline const bms_window_t *window_at(const bms_protection_config_t *config, unsigned window)
{
    return (const void *)((const char *)config + window * sizeof(bms_window_t));
}

/* The readings that a window is judged on. The pack voltage is the sum of the cells, if there are any. */
bms_quantity_t bms_window_quantity(const bms_snapshot_t *snapshot, unsigned window);

#endif
