/* Comparing floats takes much code, with an FPU too, so these are called and not inlined. */
#include "floats.h"

bool bms_between(float value, float low, float high)
{
    return within(value, 1e30F) && value >= low && value <= high;
}

float bms_clamp(float value, float low, float high)
{
    if (value > high) {
        return high;
    }
    return value > low ? value : low;
}

float bms_clamp_share(float value)
{
    return bms_clamp(value, 0.0F, 1.0F);
}

float bms_distance_outside(float value, float low, float high)
{
    return fabsf(value - bms_clamp(value, low, high));
}

uint16_t bms_to_cpct(float share)
{
    return (uint16_t)(share * 1e4F + 0.5F);
}

float bms_settled(float x)
{
    return settled(x);
}
