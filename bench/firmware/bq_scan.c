/* The driver alone, reading 16 cells, two thermistors and the current from a BQ76952, with CRC. */
#include "bms/bq.h"
#include "bms/units.h"

bms_status_t image_start(const bms_hal_t *hal, const char **refused);
uint32_t image_step(void);
uint32_t scans(void);
int32_t cell_uv(uint16_t cell);

static bms_reading_t cells[16];
static bms_snapshot_t snapshot;
static bms_bq_t bq;
static const bms_hal_t *board;

bms_status_t image_start(const bms_hal_t *hal, const char **refused)
{
    static const bms_snapshot_config_t layout = {.cells = cells, .cell_count = BMS_COUNT(cells)};
    static const bms_bq_config_t config = {.chip = &bms_bq76952, .thermistor_mask = 0x28, .shunt_uohm = 1000};
    static const bms_protection_config_t limits = {.cell_uv = {.min = BMS_UV(3.0), .max = BMS_UV(4.2)},
                                                   .current_ma = {.min = BMS_MA(-30), .max = BMS_MA(10)}};
    board = hal;
    const bms_status_t status = bms_snapshot_init(&snapshot, &layout, hal->now_us(hal->context), refused);
    return status != BMS_OK ? status : bms_bq_init(&bq, &config, &limits, hal, &snapshot, 50, refused);
}

uint32_t image_step(void)
{
    bms_snapshot_advance(&snapshot, board->now_us(board->context));
    return bms_bq_step(&bq);
}

uint32_t scans(void)
{
    return bq.counters.scans;
}

int32_t cell_uv(uint16_t cell)
{
    int32_t value;
    return bms_snapshot_get(&snapshot, BMS_CELL_UV, cell, &value) == BMS_OK ? value : -1;
}
