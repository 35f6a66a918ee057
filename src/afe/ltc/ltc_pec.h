/* The PEC of a register group, inline because a scan checks hundreds of them. */
#ifndef BMS_LTC_PEC_H
#define BMS_LTC_PEC_H

#include "bms/ltc_frame.h"

#include "../../hal/rom.h"
#include "../isospi/isospi.h"

#define LTC_DATA_SIZE ISOSPI_DATA_SIZE
/* The highest code that the converter gives. */
#define LTC_MAX_CODE 0xE000U
#define LTC_CLEARED 0xFFFFU

#if SMALL_CODE

static inline bool pec_matches(const uint8_t *group)
{
    return bms_isospi_pec(group, LTC_DATA_SIZE) == get_be16(group + LTC_DATA_SIZE);
}

#else

/* The PEC that was sent cancels the remainder of the six bytes before it. */
static inline bool pec_matches(const uint8_t *group)
{
    const uint32_t first = get_le32(group) ^ PEC15_SEED << 8;
    const uint32_t rest = get_le32(group + 4) ^ pec_divide(pec_divide(pec_divide(pec_divide(first))));
    return pec_divide(pec_divide(rest)) == 0;
}

#endif

#endif
