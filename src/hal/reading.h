/* How a bms_reading_t holds either a value or the reason why there is none. */
#ifndef BMS_READING_H
#define BMS_READING_H

#include "bms/snapshot.h"

/* A code below this is a status, with 0 for no data. From here on it is a value: for a cell, in 100 µV. */
#define READING_FIRST_CODE 32U
#define CODES_PER_MV 10U /* The isoSPI drivers keep all their voltages in the same way. */

#define READING_MIN_CDEG (-19900L)

/* The code that holds a temperature, or the status that says that none can. */
static inline uint16_t temperature_code(int32_t temperature_cdeg)
{
    if (temperature_cdeg < READING_MIN_CDEG || temperature_cdeg > INT16_MAX) {
        return BMS_ERR_RANGE;
    }
    return (uint16_t)((uint16_t)(temperature_cdeg - READING_MIN_CDEG) + READING_FIRST_CODE);
}

/* The memory of one reading, or NULL if there is no such reading. */
bms_reading_t *bms_snapshot_reading(bms_snapshot_t *snapshot, bms_quantity_t quantity, uint16_t index);

#endif
