/* The divider and the integer table. No floating point may enter this file. */
#include "bms/ntc.h"

#define RAIL_SHARE 128U

bms_status_t bms_ntc_convert(const bms_ntc_t *ntc, uint16_t signal, uint16_t supply,
                             int16_t *temperature_cdeg)
{
    const int32_t margin = (int32_t)(supply / RAIL_SHARE);
    const int32_t across = ntc->leg == BMS_NTC_LOWER_LEG ? signal : (int32_t)supply - signal;
    if (margin == 0) {
        return BMS_ERR_RANGE;
    }
    if (across <= margin) {
        return BMS_ERR_SENSOR_SHORT;
    }
    if (across + margin >= supply) {
        return BMS_ERR_SENSOR_OPEN;
    }
    return ntc->method(ntc, (uint_fast16_t)(((uint32_t)across << 16) / supply), temperature_cdeg);
}

static const uint16_t *skip_if_colder(const uint16_t *point, unsigned count, uint_fast16_t share)
{
    return point[count] >= share ? point + count : point;
}

bms_status_t bms_ntc_table_method(const bms_ntc_t *ntc, uint_fast16_t share, int16_t *temperature_cdeg)
{
    const bms_ntc_table_t *table = ntc->curve;

    /* A binary search, written out because a loop would double the cost of the conversion. */
    const uint16_t *point = skip_if_colder(table->shares, 16, share);
    point = skip_if_colder(point, 8, share);
    point = skip_if_colder(point, 4, share);
    point = skip_if_colder(point, 2, share);
    point = skip_if_colder(point, 1, share);

    /* Beyond either end of the table, `past` wraps or exceeds the segment. */
    const unsigned past = point[0] - (unsigned)share;
    const unsigned span = (unsigned)point[0] - point[1];
    if (past >= span) {
        return BMS_ERR_RANGE;
    }
    const unsigned above_first_cdeg = (unsigned)(point - table->shares) * table->step_cdeg +
                                      (unsigned)((uint32_t)past * table->step_cdeg / span);
    *temperature_cdeg = (int16_t)(table->first_cdeg + (int32_t)above_first_cdeg);
    return BMS_OK;
}
