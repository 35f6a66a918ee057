/* clang-format off */
/* A battery pack's memory and configuration. A comment after a value is its line in the pack file.
 * Written by `bmstool export` from formula-144s-due.ini. Change that, and export it again. */
#include "formula.h"

static bms_ltc_device_t devices[FORMULA_DEVICES];
static uint8_t frame[BMS_LTC_FRAME_SIZE(1)];
static bms_analog_channel_t analog_channels[2];
static bms_cell_difference_t cell_differences[FORMULA_CELLS];
static uint16_t cell_soc_cpct[FORMULA_CELLS];
static uint8_t balancing_memory[BMS_BALANCING_BYTES(FORMULA_CELLS)];
static bms_logged_fault_t fault_log[8];
static bms_reading_t cells[FORMULA_CELLS];
static bms_reading_t temperatures[FORMULA_TEMPERATURES];

bms_pack_t formula;
bms_monitor_t formula_monitor;
bms_analog_t formula_analog;
bms_estimator_t formula_estimator;
bms_button_t formula_button;
bms_button_t formula_button_2;
bms_balancing_t formula_balancing;
bms_charger_t formula_charger;
bms_elcon_t formula_elcon;
bms_contactors_t formula_contactors;
bms_fan_t formula_fan;
bms_can_t formula_can;
bms_serial_log_t formula_serial_log;
bms_storage_t formula_storage;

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
        .chip = &bms_ltc6811_2,
        .devices = devices,
        .device_count = FORMULA_DEVICES,
        .frame = frame,
        .frame_size = sizeof frame,
        .channel_mask = BMS_LTC_FIRST(10) & ~BMS_LTC_BIT(6),
        .mode = BMS_LTC_27KHZ, /* mode = 27kHz */
        .spi_khz = 850, /* spi_kHz = 850 */
        .scan_period_ms = 70, /* scan_period_ms = 70 */
        .bus_time_us = 12000, /* bus_time_us = 12000 */
        .diagnostics = &bms_ltc_diagnostics,
        .filter_nf = 10, /* filter_nF = 10 */
        .bleeding = &bms_ltc_bleeding,
    },
    .ntc = &ntc,
    .thermistor_mask = BMS_LTC_FIRST(3),
};

static const bms_analog_input_t analog_inputs[] = {
    {.quantity = BMS_CURRENT_MA, .calibration = BMS_CALIBRATION(0.0537109375, -110)},
    {.quantity = BMS_LINK_MV, .channel = 1, .calibration = BMS_CALIBRATION(0.1611328125, 0)},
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
        .bleed_ohm = 33.0F,
    },
    .series = 144,
    .parallel = 2,
    .period_ms = 500, /* period_ms = 500 */
    .busy_us = 12000, /* busy_us = 12000 */
};

static const bms_button_config_t button_config = {
    .pin = FORMULA_BUTTON_PIN,
    .mode = BMS_MODE_DRIVE, /* mode = drive */
    .resets = true, /* resets = yes */
};

static const bms_button_config_t button_2_config = {
    .pin = FORMULA_BUTTON_2_PIN,
    .mode = BMS_MODE_CHARGE, /* mode = charge */
};

static const bms_balancing_config_t balancing_config = {
    .memory = balancing_memory,
    .floor_uv = BMS_UV(3.5), /* floor_V = 3.5 */
    .top_uv = BMS_UV(4.05), /* top_V = 4.05 */
    .duty_cpct = BMS_CPCT(100), /* duty_percent = 100 */
};

static const bms_charger_config_t charger_config = {
    .cell_uv = BMS_UV(4.15), /* cell_V = 4.15 */
    .current_ma = BMS_MA(4), /* current_A = 4 */
    .timeout_s = 43200, /* timeout_h = 12 */
    .balancing = &formula_balancing,
    .outage_s = 60, /* outage_s = 60 */
};

static const bms_elcon_config_t elcon_config = {
    .charger = &formula_charger,
};

static const bms_contactors_config_t contactors_config = {
    .positive = {
        .pin = FORMULA_CONTACTORS_POSITIVE_PIN,
        .feedback_pin = FORMULA_CONTACTORS_POSITIVE_FEEDBACK_PIN,
    },
    .negative = {
        .pin = FORMULA_CONTACTORS_NEGATIVE_PIN,
        .feedback_pin = FORMULA_CONTACTORS_NEGATIVE_FEEDBACK_PIN,
    },
    .precharge = {
        .pin = FORMULA_CONTACTORS_PRECHARGE_PIN,
        .feedback_pin = FORMULA_CONTACTORS_PRECHARGE_FEEDBACK_PIN,
    },
    .interlock_pin = FORMULA_CONTACTORS_INTERLOCK_PIN,
    .precharge_max_ms = 4000, /* precharge_max_ms = 4000 */
    .precharge_min_ms = 500, /* precharge_min_ms = 500 */
    .discharge_ms = 5000, /* discharge_ms = 5000 */
    .cooldown_s = 5, /* cooldown_s = 5 */
};

static const bms_fan_config_t fan_config = {
    .floor_cdeg = BMS_CDEG(30), /* floor_C = 30 */
    .full_cdeg = BMS_CDEG(50), /* full_C = 50 */
    .floor_duty_cpct = BMS_CPCT(20), /* floor_duty_percent = 20 */
    .channel = 6, /* channel = 6 */
};

static const bms_can_config_t can_config = {
    .address = {
        .base_id = 0x600, /* base_id = 0x600 */
    },
    .command_crc = true, /* command_crc = yes */
};

static const bms_serial_log_config_t serial_log_config = {
    .period_ms = 1000, /* period_ms = 1000 */
    .more_columns = &bms_serial_log_state_columns,
};

static const bms_item_t items[] = {
    BMS_ITEM(bms_estimator, &formula_estimator, 1),
};

static const bms_storage_config_t storage_config = {
    .store = {
        .sector_size = 16384, /* sector_bytes = 16384 */
        .sector_count = 4, /* sectors = 4 */
        .write_unit = 32, /* write_bytes = 32 */
    },
    .items = items,
    .item_count = BMS_COUNT(items),
    .log = fault_log,
    .log_count = 8, /* logged_faults = 8 */
    .write_us = 100, /* write_us = 100 */
    .background_erase = true, /* background_erase = yes */
    .keep_latched = BMS_FAULT_BIT(BMS_FAULT_CELL_OVERVOLTAGE) | BMS_FAULT_BIT(BMS_FAULT_CELL_UNDERVOLTAGE) | BMS_FAULT_BIT(BMS_FAULT_OVERTEMPERATURE) | BMS_FAULT_BIT(BMS_FAULT_CONTACTOR_WELDED),
};

static const bms_part_t parts[] = {
    BMS_PART(bms_monitor, &formula_monitor, &monitor_config),
    BMS_PART(bms_analog, &formula_analog, &analog_config),
    BMS_PART(bms_estimator, &formula_estimator, &estimator_config),
    BMS_PART(bms_button, &formula_button, &button_config),
    BMS_PART(bms_button, &formula_button_2, &button_2_config),
    BMS_PART(bms_balancing, &formula_balancing, &balancing_config),
    BMS_PART(bms_charger, &formula_charger, &charger_config),
    BMS_PART(bms_elcon, &formula_elcon, &elcon_config),
    BMS_PART(bms_contactors, &formula_contactors, &contactors_config),
    BMS_PART(bms_fan, &formula_fan, &fan_config),
    BMS_PART(bms_can, &formula_can, &can_config),
    BMS_PART(bms_serial_log, &formula_serial_log, &serial_log_config),
    BMS_PART(bms_storage, &formula_storage, &storage_config),
};

const bms_pack_config_t formula_config = {
    .snapshot = {
        .cells = cells,
        .temperatures = temperatures,
        .cell_count = FORMULA_CELLS,
        .temperature_count = FORMULA_TEMPERATURES,
    },
    .protection = {
        .cell_uv = {
            .min = BMS_UV(3.3), /* cell_min_V = 3.3 */
            .max = BMS_UV(4.2), /* cell_max_V = 4.2 */
        },
        .temperature_cdeg = {
            .min = BMS_CDEG(-20), /* temperature_min_C = -20 */
            .max = BMS_CDEG(60), /* temperature_max_C = 60 */
        },
        .current_ma = {
            .min = BMS_MA(-60), /* current_min_A = -60 */
            .max = BMS_MA(20), /* current_max_A = 20 */
        },
        .charge_temperature_cdeg = {
            .min = BMS_CDEG(0), /* charge_temperature_min_C = 0 */
            .max = BMS_CDEG(60), /* charge_temperature_max_C = 60 */
        },
        .charging_above_ma = BMS_MA(0.5), /* charging_above_A = 0.5 */
    },
    .parts = parts,
    .part_count = BMS_COUNT(parts),
    .shutdown_pin = FORMULA_SHUTDOWN_PIN,
    .fault_pin = FORMULA_FAULT_PIN,
    .call_interval_us = 2500, /* call_interval_ms = 2.5 */
};

bms_status_t formula_init(const bms_hal_t *hal, const char **refused)
{
    return bms_pack_init(&formula, &formula_config, hal, refused);
}
