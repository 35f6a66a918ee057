#include "arith.h"

OUT_OF_LINE unsigned bms_count_bits(uint32_t bits)
{
    unsigned count = 0;
    for (; bits != 0; bits &= bits - 1U) {
        count++;
    }
    return count;
}
