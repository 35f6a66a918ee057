#include "seal.h"

#include "arith.h"
#include "bytes.h"

OUT_OF_LINE uint8_t bms_seal(const void *bytes, size_t size)
{
    const uint8_t *byte = bytes;
    unsigned sum = 0;
    if (!SMALL_CODE) {
        uint32_t words = 0;
        for (; size >= sizeof words; size -= sizeof words, byte += sizeof words) {
            words += get_le32(byte);
        }
        /* The carries between the bytes add at most 3 to a change of at most 128, so they cannot hide it. */
        sum = (unsigned)(words + (words >> 8) + (words >> 16) + (words >> 24));
    }
    for (; size != 0; size--) {
        sum += *byte++;
    }
    return (uint8_t)sum;
}
