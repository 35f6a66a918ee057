/* clang-format off */
/* A battery pack's memory and configuration. A comment after a value is its line in the pack file.
 * Written by `bmstool export` from adbms.ini. Change that, and export it again. */
#include "pack.h"

static bms_adbms_device_t devices[PACK_DEVICES];
static uint8_t frame[BMS_ADBMS_FRAME_SIZE(PACK_DEVICES)];
static bms_reading_t cells[PACK_CELLS];
static bms_reading_t temperatures[PACK_TEMPERATURES];

bms_pack_t pack;
bms_adbms_monitor_t pack_adbms_monitor;

static const bms_ntc_table_t ntc_table = {
    /* 65536 R / (R + 22000 ohm) */
    .shares = {
        61960, 60662, 59037, 57011, 54594, 51755, 48527, 44949, 41143, 37237, 33322,
        29543, 25963, 22670, 19673, 16995, 14641, 12589, 10817, 9290, 7987, 6873,
        5928, 5121, 4435, 3846, 3345, 2918, 2551, 2237, 1966, 1733, 1532,
    },
    .first_cdeg = BMS_CDEG(-50.5),
    .step_cdeg = BMS_CDEG(5.5),
};

static const bms_ntc_t ntc = BMS_NTC(bms_ntc_table, &ntc_table, BMS_NTC_LOWER_LEG);

static const bms_adbms_monitor_config_t adbms_monitor_config = {
    .adbms = {
        .devices = devices,
        .device_count = PACK_DEVICES,
        .frame = frame,
        .frame_size = sizeof frame,
        .spi_khz = 1000,
        .channel_mask = BMS_LTC_FIRST(12),
        .filter_nf = 10, /* filter_nF = 10 */
    },
    .ntc = &ntc,
    .thermistor_mask = BMS_LTC_FIRST(5),
};

static const bms_part_t parts[] = {
    BMS_PART(bms_adbms_monitor, &pack_adbms_monitor, &adbms_monitor_config),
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
    },
    .parts = parts,
    .part_count = BMS_COUNT(parts),
    .shutdown_pin = PACK_SHUTDOWN_PIN,
    .call_interval_us = 500, /* call_interval_ms = 0.5 */
};

bms_status_t pack_init(const bms_hal_t *hal, const char **refused)
{
    return bms_pack_init(&pack, &pack_config, hal, refused);
}
