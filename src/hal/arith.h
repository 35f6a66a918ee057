/* Small integer helpers. */
#ifndef BMS_ARITH_H
#define BMS_ARITH_H

#include <stdint.h>

#include "avr_tuning.h"

/*
 * The first is for a function that avr-gcc would inline although that makes the image or the stack larger.
 * The second is for one that it must inline to see that, with BMS_ONLY(), nothing is left of it. The third is
 * the same in a header.
 */
#ifdef __AVR__
#define OUT_OF_LINE __attribute__((__noinline__))
#define FOLDED inline __attribute__((__always_inline__))
#define FOLDED_INLINE FOLDED
#else
#define OUT_OF_LINE
#define FOLDED
#define FOLDED_INLINE inline
#endif

/* Whether flash matters more than time: the short cuts are then left out. */
#if defined(__OPTIMIZE_SIZE__) || defined(__AVR__)
#define SMALL_CODE 1
#else
#define SMALL_CODE 0
#endif

/*
 * For a function whose branches GCC would weave into its caller's when it inlines it, with a copy of the code
 * between them for each way through. It does that even when it optimises for size.
 */
#if defined(__GNUC__) && defined(__OPTIMIZE_SIZE__) && !defined(__AVR__)
#define APART __attribute__((__noinline__))
#else
#define APART
#endif

unsigned bms_count_bits(uint32_t bits);

/* Raises `*most` to a value, or to UINT16_MAX if that is less. */
void bms_raise_u16(uint16_t *most, uint32_t value);

uint32_t bms_ceil_us_to_ms(uint32_t duration_us);

static inline uint32_t min_u32(uint32_t a, uint32_t b)
{
    return a < b ? a : b;
}

static inline uint32_t max_u32(uint32_t a, uint32_t b)
{
    return a > b ? a : b;
}

static inline unsigned max_unsigned(unsigned a, unsigned b)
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

/* The sum, or UINT16_MAX if that is less. */
static inline uint16_t add_u16(uint16_t a, uint16_t b)
{
    const uint16_t sum = (uint16_t)(a + b);
    return sum >= a ? sum : UINT16_MAX;
}

/* A delay as a step returns it. Long ones are cut to 30 minutes, well inside the counter's wrap. */
static inline uint32_t delay_ms_to_us(uint32_t delay_ms)
{
    return min_u32(delay_ms, 1800000UL) * 1000UL;
}

#endif
