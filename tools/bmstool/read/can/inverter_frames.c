#include "read/can/inverter_frames.h"

#include "cli/memory.h"

enum { SETS_NEEDED = 3 };

const char inverter_dbc[] = {
#include "inverter_dbc.inc"
};

/* The limits, the readings and the name, which every protocol has. */
static const uint32_t SET[] = {0x351, 0x356, 0x35E};

void inverter_finder_take(inverter_finder_t *finder, const bus_frame_t *frame)
{
    for (unsigned i = 0; i < COUNT(SET) && !frame->is_extended; i++) {
        finder->heard |= (unsigned)(frame->id == SET[i]) << i;
    }
    if (finder->heard == (1U << COUNT(SET)) - 1) {
        finder->heard = 0;
        finder->sets++;
    }
}

bool inverter_is_found(const inverter_finder_t *finder)
{
    return finder->sets >= SETS_NEEDED;
}
