/* The least that protects a pack: the driver, thermistors, limits and the supervisor. */
#include "bms/bms.h"

#include "firmware.h"

#ifndef DIAGNOSTICS
#define DIAGNOSTICS NULL
#endif

bms_status_t image_start(const bms_hal_t *hal, const char **refused);
uint32_t image_step(void);

static bms_reading_t cells[CELLS];
static bms_reading_t temperatures[THERMISTORS];
static bms_ltc_device_t devices[DEVICES];
static uint8_t frame[BMS_LTC_FRAME_SIZE(DEVICES)];
static bms_monitor_t monitor;
static bms_pack_t pack;

static const bms_monitor_config_t monitor_config = {
    .ltc = {.chip = &bms_ltc6811_1,
            .devices = devices,
            .device_count = DEVICES,
            .frame = frame,
            .frame_size = sizeof frame,
            .diagnostics = DIAGNOSTICS},
    .ntc = &bms_ntc_103jt_22k,
    .thermistor_mask = BMS_LTC_FIRST(THERMISTORS_PER_DEVICE),
};

static const bms_part_t parts[] = {BMS_PART(bms_monitor, &monitor, &monitor_config)};

static const bms_pack_config_t config = {
    .snapshot = {.cells = cells,
                 .temperatures = temperatures,
                 .cell_count = CELLS,
                 .temperature_count = THERMISTORS},
    .protection = {.cell_uv = {.min = BMS_UV(3.0), .max = BMS_UV(4.2)},
                   .temperature_cdeg = {.min = BMS_CDEG(-20), .max = BMS_CDEG(60)}},
    .parts = parts,
    .part_count = BMS_COUNT(parts),
    .shutdown_pin = BMS_PIN(SHUTDOWN_PIN),
    .call_interval_us = 500,
};

bms_status_t image_start(const bms_hal_t *hal, const char **refused)
{
    return bms_pack_init(&pack, &config, hal, refused);
}

uint32_t image_step(void)
{
    return bms_pack_step(&pack);
}
