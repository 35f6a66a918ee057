/* The ADBMS6830 driver alone, reading every cell and five GPIOs of a chain. */
#include "bms/adbms.h"

#include "firmware.h"

bms_status_t image_start(const bms_hal_t *hal, const char **refused);
uint32_t image_step(void);
uint32_t scans(void);
int32_t cell_uv(uint16_t cell);

static bms_adbms_device_t devices[DEVICES];
static uint8_t frame[BMS_ADBMS_FRAME_SIZE(DEVICES)];
static bms_reading_t cells[BMS_ADBMS_CHANNELS * DEVICES];
static bms_snapshot_t snapshot;
static bms_adbms_t adbms;

bms_status_t image_start(const bms_hal_t *hal, const char **refused)
{
    static const bms_snapshot_config_t layout = {.cells = cells, .cell_count = BMS_ADBMS_CHANNELS * DEVICES};
    static const bms_adbms_config_t config = {.devices = devices,
                                              .device_count = DEVICES,
                                              .frame = frame,
                                              .frame_size = sizeof frame,
                                              .call_interval_us = 50,
                                              .gpio_mask = (1U << THERMISTORS_PER_DEVICE) - 1U};
    const bms_status_t status = bms_snapshot_init(&snapshot, &layout, hal->now_us(hal->context), refused);
    return status != BMS_OK ? status : bms_adbms_init(&adbms, &config, hal, &snapshot, refused);
}

uint32_t image_step(void)
{
    return bms_adbms_step(&adbms);
}

uint32_t scans(void)
{
    return adbms.counters.scans;
}

int32_t cell_uv(uint16_t cell)
{
    int32_t value;
    return bms_snapshot_get(&snapshot, BMS_CELL_UV, cell, &value) == BMS_OK ? value : -1;
}
