/* How a limit is set for a source or load that follows it with a delay. */
#ifndef BMS_SET_POINT_H
#define BMS_SET_POINT_H

#include <stdbool.h>

#include "bms/units.h"

#include "../../hal/arith.h"

/* A share of the current is counted in these parts, and the product fits 32 bits. */
#define WHOLE 1024
#define MAX_CURRENT_MA BMS_MA(2000)
#define DEFAULT_DERATE_CDEG 1000U
#define DEFAULT_RESPONSE_S 2U
#define DEFAULT_END_DIVISOR 20
/* A deeply discharged cell gets this part of the current. */
#define LOW_CELL_DIVISOR 10
/* A limit falls at once, and rises over this many response times. So a device that lags cannot ring. */
#define RISE_RESPONSES 16
/* So that the last of the rise does not drag on. */
#define LEAST_RISE_DIVISOR 4096

/* The lower bound catches millivolts. */
static inline bool is_low_cell_level(int32_t low_cell_uv, int32_t full_uv)
{
    return low_cell_uv == 0 || (low_cell_uv >= BMS_UV(0.1) && low_cell_uv < full_uv);
}

/* The whole current with `width` or more of room, and in proportion to the room below that. */
static inline int32_t taper(int32_t whole_ma, int32_t room, int32_t width)
{
    return whole_ma * (clamp_i32(room, 0, width) * WHOLE / width) / WHOLE;
}

/* The next value of a limit that is on its way to `allowed`, with a time constant of `looks`. */
static inline int32_t approach(int32_t present, int32_t allowed, int32_t whole, int32_t looks)
{
    const int32_t risen = present + (allowed - present) / looks + whole / LEAST_RISE_DIVISOR + 1;
    return risen < allowed ? risen : allowed;
}

#endif
