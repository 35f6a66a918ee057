#include "seal.h"

#include "arith.h"
#include "bytes.h"

/* It is odd, so that no change of one bit can be multiplied away, and it costs only a shift and an addition.
 */
#define MIX 257U

OUT_OF_LINE unsigned bms_seal(const void *bytes, size_t size)
{
    const uint8_t *byte = bytes;
    unsigned seal = 0;
    if (!SMALL_CODE && sizeof seal >= sizeof(uint32_t)) {
        for (; size >= sizeof(uint32_t); size -= sizeof(uint32_t), byte += sizeof(uint32_t)) {
            seal = seal * MIX + (unsigned)get_le32(byte);
        }
    }
    for (; size != 0; size--) {
        seal = seal * MIX + *byte++;
    }
    return seal;
}
