/* clang-format off */
/* A battery pack's memory and configuration. A comment after a value is its line in the pack file.
 * Written by `bmstool export` from full.ini. Change that, and export it again. */
#include "pack.h"

static bms_ltc_device_t devices[PACK_DEVICES];
static uint8_t frame[BMS_LTC_FRAME_SIZE(PACK_DEVICES)];
static bms_analog_channel_t analog_channels[2];
static bms_cell_difference_t cell_differences[PACK_CELLS];
static uint16_t cell_soc_cpct[PACK_CELLS];
static uint8_t balancing_memory[BMS_BALANCING_BYTES(PACK_CELLS)];
static bms_logged_fault_t fault_log[8];
static bms_reading_t cells[PACK_CELLS];
static bms_reading_t temperatures[PACK_TEMPERATURES];

bms_pack_t pack;
bms_monitor_t pack_monitor;
bms_analog_t pack_analog;
bms_estimator_t pack_estimator;
bms_balancing_t pack_balancing;
bms_charger_t pack_charger;
bms_elcon_t pack_elcon;
bms_contactors_t pack_contactors;
bms_fan_t pack_fan;
bms_can_t pack_can;
bms_storage_t pack_storage;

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

static const bms_monitor_config_t monitor_config = {
    .ltc = {
        .chip = &bms_ltc6811_1,
        .devices = devices,
        .device_count = PACK_DEVICES,
        .frame = frame,
        .frame_size = sizeof frame,
        .spi_khz = 1000,
        .diagnostics = &bms_ltc_diagnostics,
        .filter_nf = 10, /* filter_nF = 10 */
        .bleeding = &bms_ltc_bleeding,
    },
    .ntc = &ntc,
    .thermistor_mask = BMS_LTC_FIRST(5),
};

static const bms_analog_input_t analog_inputs[] = {
    {.quantity = BMS_CURRENT_MA, .calibration = BMS_CALIBRATION(0.02, -40.96)},
    {.quantity = BMS_LINK_MV, .channel = 1, .calibration = BMS_CALIBRATION(0.25, 0)},
};

static const bms_analog_config_t analog_config = {
    .inputs = analog_inputs,
    .channels = analog_channels,
    .input_count = BMS_COUNT(analog_inputs),
    .adc_bits = 12,
};

static const bms_estimator_config_t estimator_config = {
    .ekf = {
        .model = &bms_model_pan18650pf,
    },
    .cells = {
        .differences = cell_differences,
        .soc_cpct = cell_soc_cpct,
        .bleed_ohm = 0.0F, /* bleed_ohm = 0 */
    },
    .series = 192,
    .parallel = 1,
};

static const bms_balancing_config_t balancing_config = {
    .memory = balancing_memory,
    .floor_uv = BMS_UV(3.5), /* floor_V = 3.5 */
    .period_ms = 1000, /* period_ms = 1000 */
};

static const bms_charger_config_t charger_config = {
    .cell_uv = BMS_UV(4.15), /* cell_V = 4.15 */
    .current_ma = BMS_MA(2), /* current_A = 2 */
    .timeout_s = 43200, /* timeout_h = 12 */
    .balancing = &pack_balancing,
};

static const bms_elcon_config_t elcon_config = {
    .charger = &pack_charger,
};

static const bms_contactors_config_t contactors_config = {
    .positive = {
        .pin = PACK_CONTACTORS_POSITIVE_PIN,
    },
    .negative = {
        .pin = PACK_CONTACTORS_NEGATIVE_PIN,
    },
    .precharge = {
        .pin = PACK_CONTACTORS_PRECHARGE_PIN,
    },
    .precharge_max_ms = 2000, /* precharge_max_ms = 2000 */
};

static const bms_fan_config_t fan_config = {
    .floor_cdeg = BMS_CDEG(30), /* floor_C = 30 */
    .full_cdeg = BMS_CDEG(50), /* full_C = 50 */
    .channel = 2, /* channel = 2 */
};

static const bms_can_config_t can_config = {
    .address = {
        .base_id = 0x600, /* base_id = 0x600 */
    },
};

static const bms_item_t items[] = {
    BMS_ITEM(bms_estimator, &pack_estimator, 1),
};

static const bms_storage_config_t storage_config = {
    .store = {
        .sector_size = 4096, /* sector_bytes = 4096 */
        .sector_count = 2, /* sectors = 2 */
        .write_unit = 4, /* write_bytes = 4 */
    },
    .items = items,
    .item_count = BMS_COUNT(items),
    .log = fault_log,
    .log_count = 8, /* logged_faults = 8 */
    .write_us = 100, /* write_us = 100 */
};

static const bms_part_t parts[] = {
    BMS_PART(bms_monitor, &pack_monitor, &monitor_config),
    BMS_PART(bms_analog, &pack_analog, &analog_config),
    BMS_PART(bms_estimator, &pack_estimator, &estimator_config),
    BMS_PART(bms_balancing, &pack_balancing, &balancing_config),
    BMS_PART(bms_charger, &pack_charger, &charger_config),
    BMS_PART(bms_elcon, &pack_elcon, &elcon_config),
    BMS_PART(bms_contactors, &pack_contactors, &contactors_config),
    BMS_PART(bms_fan, &pack_fan, &fan_config),
    BMS_PART(bms_can, &pack_can, &can_config),
    BMS_PART(bms_storage, &pack_storage, &storage_config),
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
            .min = BMS_MA(-20), /* current_min_A = -20 */
            .max = BMS_MA(5), /* current_max_A = 5 */
        },
        .charge_temperature_cdeg = {
            .min = BMS_CDEG(0), /* charge_temperature_min_C = 0 */
            .max = BMS_CDEG(55), /* charge_temperature_max_C = 55 */
        },
        .charging_above_ma = BMS_MA(0.2), /* charging_above_A = 0.2 */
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
