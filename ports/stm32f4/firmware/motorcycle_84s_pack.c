#include "motorcycle_84s_pack.h"

#include "bms/bms.h"

static uint8_t record[BMS_ESTIMATOR_SAVED_BYTES];

static bms_can_input_t voltage;
static bms_can_input_t current;
static bms_estimator_t estimator;
static bms_serial_log_t serial_log;
static bms_storage_t storage;

/* One cell. `bmstool fit --export-c` writes a fuller model from ride logs. */
static const float socs[] = {0.00F, 0.05F, 0.10F, 0.15F, 0.20F, 0.25F, 0.28F, 0.33F, 0.38F, 0.45F, 0.50F,
                             0.55F, 0.62F, 0.66F, 0.70F, 0.77F, 0.80F, 0.85F, 0.90F, 0.95F, 0.97F, 1.00F};
static const float ocv_v[BMS_COUNT(socs)] = {3.312F, 3.342F, 3.410F, 3.432F, 3.463F, 3.494F, 3.514F, 3.549F,
                                             3.562F, 3.589F, 3.630F, 3.675F, 3.748F, 3.785F, 3.844F, 3.923F,
                                             3.975F, 3.990F, 4.005F, 4.048F, 4.145F, 4.200F};
static const bms_model_t model = {
    .capacity_ah = 32,
    .soc = socs,
    .soc_count = BMS_COUNT(socs),
    .ocv_v = {.values = ocv_v},
    .r0_ohm = {.constant = 0.003F},
    .r1_ohm = {.constant = 0.0015F},
    .tau1_s = {.constant = 30},
};

static const bms_can_input_config_t voltage_config = {
    .id = MOTORCYCLE_FRAME_ID,
    .quantity = BMS_PACK_MV,
    .value = {.start_bit = 7, .bits = 16, .big_endian = true},
    .factor = 100,
};

static const bms_can_input_config_t current_config = {
    .id = MOTORCYCLE_FRAME_ID,
    .quantity = BMS_CURRENT_MA,
    .value = {.start_bit = 23, .bits = 16, .big_endian = true, .is_signed = true},
    .factor = 100,
};

static const bms_estimator_config_t estimator_config = {
    .ekf = {.model = &model},
    .series = 84,
    .parallel = 2,
    .display_time_constant_s = 200,
};

static const bms_serial_log_config_t serial_log_config = {.period_ms = 100};

static const bms_item_t items[] = {BMS_ITEM(bms_estimator, &estimator, 1)};

static bms_storage_config_t storage_config = {
    .items = items,
    .item_count = BMS_COUNT(items),
    .buffer = record,
    .buffer_size = sizeof record,
    .period_s = 60,
    .write_us = 200,
};

static const bms_part_t parts[] = {
    BMS_PART(bms_can_input, &voltage, &voltage_config),
    BMS_PART(bms_can_input, &current, &current_config),
    BMS_PART(bms_estimator, &estimator, &estimator_config),
    BMS_PART(bms_serial_log, &serial_log, &serial_log_config),
    BMS_PART(bms_storage, &storage, &storage_config),
};

static bms_pack_config_t config = {
    .protection =
        {
            .pack_mv = {.min = BMS_MV(290), .max = BMS_MV(350)},
            .current_ma = {.min = BMS_MA(-400), .max = BMS_MA(150)},
        },
    .parts = parts,
    .part_count = BMS_COUNT(parts),
    .call_interval_us = 10000,
};

bms_status_t motorcycle_84s_init(bms_pack_t *pack, const motorcycle_84s_board_t *board, const bms_hal_t *hal,
                                 const char **refused)
{
    config.shutdown_pin = board->shutdown_pin;
    config.fault_pin = board->fault_pin;
    storage_config.store = board->store;
    return bms_pack_init(pack, &config, hal, refused);
}
