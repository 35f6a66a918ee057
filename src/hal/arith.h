/* Small integer helpers. */
#ifndef BMS_ARITH_H
#define BMS_ARITH_H

#include <stdint.h>

/* For a function that avr-gcc would inline although that makes the image larger. */
#ifdef __AVR__
#define OUT_OF_LINE __attribute__((__noinline__))
#else
#define OUT_OF_LINE
#endif

static inline uint32_t min_u32(uint32_t a, uint32_t b)
{
    return a < b ? a : b;
}

static inline uint32_t max_u32(uint32_t a, uint32_t b)
{
    return a > b ? a : b;
}

static inline int32_t clamp_i32(int32_t value, int32_t low, int32_t high)
{
    if (value < low) {
        return low;
    }
    return value > high ? high : value;
}

static inline uint16_t saturate_u16(uint32_t value)
{
    return (uint16_t)min_u32(value, UINT16_MAX);
}

/* A delay as a step returns it. Long ones are cut to 30 minutes, well inside the counter's wrap. */
static inline uint32_t delay_ms_to_us(uint32_t delay_ms)
{
    return min_u32(delay_ms, 1800000UL) * 1000UL;
}

static inline uint32_t ceil_us_to_ms(uint32_t duration_us)
{
    return duration_us / 1000U + (duration_us % 1000U != 0 ? 1U : 0U);
}

#endif
