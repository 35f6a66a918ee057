/* The PEC of a register group, inline because a scan checks hundreds of them. */
#ifndef BMS_LTC_PEC_H
#define BMS_LTC_PEC_H

#include "bms/ltc_frame.h"

#include "../hal/bytes.h"
#include "../hal/rom.h"

#define LTC_DATA_SIZE 6U
/* The remainder is kept shifted left by one, as it is sent, so the seed of 16 doubles. */
#define LTC_PEC_SEED 0x20U
/* The highest code that the converter gives. */
#define LTC_MAX_CODE 0xE000U
#define LTC_CLEARED 0xFFFFU

extern const uint16_t bms_ltc_pec_table[] ROM;

/* Bits above the 16th are left for the caller to drop. */
static inline unsigned pec_add(unsigned pec, uint8_t byte)
{
#ifdef __AVR__
    /* Four bits at a time, which needs only the table's first 16 entries. */
    pec ^= (unsigned)byte << 8;
    pec = pec << 4 ^ rom_u16(&bms_ltc_pec_table[pec >> 12]);
    return pec << 4 ^ rom_u16(&bms_ltc_pec_table[pec >> 12]);
#else
    return pec << 8 ^ rom_u16(&bms_ltc_pec_table[(uint8_t)(pec >> 8) ^ byte]);
#endif
}

static inline bool pec_matches(const uint8_t *group)
{
#ifdef __OPTIMIZE_SIZE__
    return bms_ltc_pec(group, LTC_DATA_SIZE) == get_be16(group + LTC_DATA_SIZE);
#else
    const unsigned half = pec_add(pec_add(pec_add(LTC_PEC_SEED, group[0]), group[1]), group[2]);
    const unsigned pec = pec_add(pec_add(pec_add(half, group[3]), group[4]), group[5]);
    return (uint16_t)pec == get_be16(group + LTC_DATA_SIZE);
#endif
}

#endif
