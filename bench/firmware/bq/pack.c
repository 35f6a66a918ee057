/* clang-format off */
/* A battery pack's memory and configuration. A comment after a value is its line in the pack file.
 * Written by `bmstool export` from bq.ini. Change that, and export it again. */
#include "pack.h"

static bms_reading_t cells[PACK_CELLS];
static bms_reading_t temperatures[PACK_TEMPERATURES];

bms_pack_t pack;
bms_bq_t pack_bq;

static const bms_ntc_table_t ntc_table = {
    /* 65536 R / (R + 18000 ohm) */
    .shares = {
        61255, 59767, 57920, 55689, 53069, 50083, 46781, 43238, 39551, 35821, 32150,
        28625, 25314, 22263, 19496, 17021, 14830, 12908, 11233, 9779, 8521, 7436,
        6501, 5694, 4999, 4400, 3881, 3433, 3044, 2706, 2412, 2155, 1931,
    },
    .first_cdeg = BMS_CDEG(-40.5),
    .step_cdeg = BMS_CDEG(5.19),
};

static const bms_ntc_t ntc = BMS_NTC(bms_ntc_table, &ntc_table, BMS_NTC_LOWER_LEG);

static const bms_bq_config_t bq_config = {
    .chip = &bms_bq76952,
    .ntc = &ntc,
    .channel_mask = BMS_LTC_FIRST(16),
    .thermistor_mask = BMS_LTC_BIT(4) | BMS_LTC_BIT(6),
    .shunt_uohm = 1000, /* shunt_ohm = 0.001 */
    .pull_up_ohm = 18000,
};

static const bms_part_t parts[] = {
    BMS_PART(bms_bq, &pack_bq, &bq_config),
};

const bms_pack_config_t pack_config = {
    .snapshot = {
        .cells = cells,
        .temperatures = temperatures,
        .cell_count = PACK_CELLS,
        .temperature_count = PACK_TEMPERATURES,
    },
    .protection = {
        .cell_uv = {
            .min = BMS_UV(3), /* cell_min_V = 3.0 */
            .max = BMS_UV(4.2), /* cell_max_V = 4.2 */
        },
        .temperature_cdeg = {
            .min = BMS_CDEG(-20), /* temperature_min_C = -20 */
            .max = BMS_CDEG(60), /* temperature_max_C = 60 */
        },
        .current_ma = {
            .min = BMS_MA(-30), /* current_min_A = -30 */
            .max = BMS_MA(10), /* current_max_A = 10 */
        },
    },
    .parts = parts,
    .part_count = BMS_COUNT(parts),
    .shutdown_pin = PACK_SHUTDOWN_PIN,
    .call_interval_us = 1000,
};

bms_status_t pack_init(const bms_hal_t *hal, const char **refused)
{
    return bms_pack_init(&pack, &pack_config, hal, refused);
}
