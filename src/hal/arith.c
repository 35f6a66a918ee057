#include "arith.h"

OUT_OF_LINE unsigned bms_count_bits(uint32_t bits)
{
    unsigned count = 0;
    for (; bits != 0; bits &= bits - 1U) {
        count++;
    }
    return count;
}

OUT_OF_LINE void bms_raise_u16(uint16_t *most, uint32_t value)
{
    if (value > *most) {
        *most = saturate_u16(value);
    }
}

OUT_OF_LINE uint32_t bms_ceil_us_to_ms(uint32_t duration_us)
{
    return duration_us != 0 ? (duration_us - 1U) / 1000U + 1U : 0;
}
