/* PEC15, which guards every command on isoSPI, and the data of the LTC chips too. */
#ifndef BMS_ISOSPI_PEC_H
#define BMS_ISOSPI_PEC_H

#include <stddef.h>

#include "../../hal/arith.h"
#include "../../hal/bytes.h"

/* The remainder is kept shifted left by one, as it is sent, so the seed of 16 doubles. */
#define PEC15_SEED 0x20U

uint16_t bms_isospi_pec(const uint8_t *data, size_t size);

#if SMALL_CODE

static inline uint16_t pec_of_command(const uint8_t *bytes)
{
    return bms_isospi_pec(bytes, 2);
}

#else

/* Each byte's remainder with its two bytes swapped, so that they lie like data that is read lowest byte
 * first. */
extern const uint16_t bms_isospi_pec_table[256];

/* Divides out the lowest of up to four bytes. */
static inline uint32_t pec_divide(uint32_t bytes)
{
    return bytes >> 8 ^ bms_isospi_pec_table[bytes & 0xFFU];
}

static inline uint16_t pec_of_command(const uint8_t *bytes)
{
    const uint32_t swapped = pec_divide(pec_divide(get_le16(bytes) ^ PEC15_SEED << 8));
    return (uint16_t)(swapped << 8 | swapped >> 8);
}

#endif

#endif
