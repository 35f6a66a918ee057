/* The arithmetic that all of estimation shares. */
#ifndef BMS_FLOATS_H
#define BMS_FLOATS_H

#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

static inline uint32_t float_bits(float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* |value| <= limit, and false for NaN. Comparing bits is ten times cheaper without an FPU, and survives
 * -ffast-math. */
static inline bool within(float value, float limit)
{
    return (float_bits(value) & 0x7FFFFFFFUL) <= float_bits(limit);
}

static inline bool is_zero(float value)
{
    return within(value, 0.0F);
}

/* False for NaN and infinity. */
bool bms_between(float value, float low, float high);

/* These two give their lower end for a NaN. */
float bms_clamp(float value, float low, float high);
float bms_clamp_share(float value); /* to 0 to 1 */

float bms_distance_outside(float value, float low, float high);

/* For a share from 0 to 6.5. */
uint16_t bms_to_cpct(float share);

/* sqrtf() links the C library's errno. An ARM with an FPU has the same result in one instruction. */
static inline float square_root(float value)
{
#if defined(__GNUC__) && defined(__arm__) && defined(__ARM_FP) && !defined(__CC_ARM)
    __asm__("vsqrt.f32 %0, %0" : "+t"(value));
    return value;
#else
    return sqrtf(value);
#endif
}

static inline float squared(float value)
{
    return value * value;
}

/* 1 - exp(-x), as a ratio that keeps its precision for tiny x and stays below 1 for large x. */
static inline float settled(float x)
{
    if (!within(x, 16.0F)) {
        return 1.0F;
    }
    if (within(x, 0.004F)) {
        return x;
    }
    if (within(x, 0.125F)) {
        return x - 0.485F * x * x;
    }
    const float series = x * (1.0F + x * (0.5F + x * (0.09F + x * 0.115F)));
    return series / (1.0F + series);
}

/* The same, as a call. */
float bms_settled(float x);

#endif
