/* The [monitor], [thermistors] and [multiplexers] sections of a pack file, as a bms_monitor part. */
#ifndef BMSTOOL_MONITOR_SECTION_H
#define BMSTOOL_MONITOR_SECTION_H

#include "bms/monitor.h"
#include "pack/limits.h"

enum {
    MONITOR_MAX_CELLS = BMS_LTC_MAX_DEVICES * 18,
    MONITOR_MAX_SENSORS = BMS_LTC_MAX_DEVICES * (9 + BMS_LTC_MAX_MUXES * 8),
    THERMISTOR_MAX_ROWS = 256
};

/* The part's configuration and all the memory behind it. It points into itself, so it must not move. */
typedef struct {
    bms_monitor_config_t config;
    bms_monitor_t state;
    bms_snapshot_config_t snapshot;

    /* The thermistor as the file gives it: by rows, or else by its beta value. */
    bms_ntc_row_t rows[THERMISTOR_MAX_ROWS];
    uint16_t row_count;
    bms_ntc_beta_t beta;

    bms_ntc_table_t table;
    bms_ntc_t ntc;
    bms_ltc_mux_t muxes[BMS_LTC_MAX_MUXES];
    uint32_t channel_masks[BMS_LTC_MAX_DEVICES];
    uint8_t addresses[BMS_LTC_MAX_DEVICES];
    bms_ltc_device_t devices[BMS_LTC_MAX_DEVICES];
    uint8_t frame[BMS_LTC_FRAME_SIZE(BMS_LTC_MAX_DEVICES)];
    bms_reading_t cells[MONITOR_MAX_CELLS];
    bms_reading_t temperatures[MONITOR_MAX_SENSORS];
} monitor_setup_t;

/* Fills in a zeroed `setup`. Faults are left in `settings`. */
void monitor_read(settings_t *settings, monitor_setup_t *setup);

#endif
