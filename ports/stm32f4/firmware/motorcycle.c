/* clang-format off */
/* A battery pack's memory and configuration. A comment after a value is its line in the pack file.
 * Written by `bmstool export` from motorcycle-84s-discovery.ini. Change that, and export it again. */
#include "motorcycle.h"

static bms_reading_t temperatures[MOTORCYCLE_TEMPERATURES];

bms_pack_t motorcycle;
bms_can_input_t motorcycle_can_current;
bms_can_input_t motorcycle_can_voltage;
bms_can_input_t motorcycle_can_temperature;
bms_vehicle_soc_t motorcycle_vehicle_soc;
bms_estimator_t motorcycle_estimator;
bms_serial_log_t motorcycle_serial_log;
bms_storage_t motorcycle_storage;

static const bms_can_input_config_t can_current_config = {
    .id = 0x100, /* id = 0x100 */
    .quantity = BMS_CURRENT_MA,
    .value = {.start_bit = 23, .bits = 16, .big_endian = true, .is_signed = true}, /* signal = 23|16@0- */
    .factor = 100,
};

static const bms_can_input_config_t can_voltage_config = {
    .id = 0x100, /* id = 0x100 */
    .quantity = BMS_PACK_MV,
    .value = {.start_bit = 7, .bits = 16, .big_endian = true}, /* signal = 7|16@0+ */
    .factor = 100,
};

static const bms_can_input_config_t can_temperature_config = {
    .id = 0x100, /* id = 0x100 */
    .quantity = BMS_TEMPERATURE_CDEG,
    .value = {.start_bit = 39, .bits = 16, .big_endian = true, .is_signed = true}, /* signal = 39|16@0- */
    .factor = 10,
};

static const bms_vehicle_soc_config_t vehicle_soc_config = {
    .signal = {
        .id = 0x101,
        .value = {.start_bit = 0, .bits = 8},
        .factor = 50,
    },
};

/* clang-format off */
/* A cell model, written by bmstool.
 */
#include "bms/model.h"

static const float motorcycle_model_soc[] BMS_MODEL_FLASH = {
    0.0F, 0.02F, 0.04F, 0.06F, 0.08F, 0.1F, 0.12F, 0.14F, 0.16F, 0.18F, 0.2F, 0.22F, 0.24F,
    0.26F, 0.28F, 0.3F, 0.32F, 0.34F, 0.36F, 0.38F, 0.4F, 0.42F, 0.44F, 0.46F, 0.48F, 0.5F,
    0.52F, 0.54F, 0.56F, 0.58F, 0.6F, 0.62F, 0.64F, 0.66F, 0.68F, 0.7F, 0.72F, 0.74F, 0.76F,
    0.78F, 0.8F, 0.82F, 0.84F, 0.86F, 0.88F, 0.9F, 0.92F, 0.94F, 0.96F, 0.98F, 1.0F,
};
static const float motorcycle_model_ocv_v[] BMS_MODEL_FLASH = {
    3.312F, 3.324F, 3.336F, 3.3555999F, 3.3828F, 3.41F, 3.4188F, 3.4276F, 3.4382F, 3.4506F,
    3.463F, 3.4754F, 3.4878F, 3.5006666F, 3.514F, 3.528F, 3.542F, 3.5516F, 3.5568F, 3.562F,
    3.5697143F, 3.5774286F, 3.5851429F, 3.5972F, 3.6136F, 3.63F, 3.648F, 3.6660001F, 3.6854286F,
    3.7062857F, 3.7271428F, 3.748F, 3.7665F, 3.785F, 3.8145F, 3.844F, 3.8665714F, 3.8891428F,
    3.9117143F, 3.9403334F, 3.975F, 3.981F, 3.987F, 3.993F, 3.999F, 4.005F, 4.0222F, 4.0394F,
    4.0965F, 4.1633334F, 4.2F,
};

const bms_model_t motorcycle_model = {
    .capacity_ah = 32.0F,
    .soc = motorcycle_model_soc,
    .soc_count = 51,
    .temperature_count = 1,
    .ocv_v = {.values = motorcycle_model_ocv_v},
    .r0_ohm = {.constant = 0.003F},
    .r1_ohm = {.constant = 0.0015F},
    .tau1_s = {.constant = 30.0F},
    .hysteresis_span = 0.0F,
    .noise = {
        .voltage_v = 0.0F,
        .load_share = 0.0F,
        .miss_v = 0.0F,
        .miss_share = 0.0F,
        .rc_start_v = 0.0F,
        .rc_walk_v = 0.0F,
        .rc_walk_share = 0.0F,
        .ocv_v = 0.0F,
        .ocv_span = 0.0F,
        .soc_floor = 0.0F,
        .soc_walk = 0.0F,
        .count_error = 0.0F,
        .bias_c = 0.0F,
        .bias_walk_c = 0.0F,
    },
    .fitted = {
        .soc_min = 0.0F,
        .soc_max = 0.0F,
        .temperature_min_c = 0.0F,
        .temperature_max_c = 0.0F,
    },
    .resistance_doubling_c = 0.0F,
};

static const bms_estimator_config_t estimator_config = {
    .ekf = {
        .model = &motorcycle_model,
    },
    .series = 84,
    .parallel = 2,
    .display_time_constant_s = 200, /* display_time_constant_s = 200 */
};

static const bms_serial_log_config_t serial_log_config = {
    .period_ms = 100, /* period_ms = 100 */
    .vehicle_soc = &motorcycle_vehicle_soc,
    .more_columns = &bms_serial_log_state_columns,
};

static const bms_item_t items[] = {
    BMS_ITEM(bms_estimator, &motorcycle_estimator, 1),
};

static const bms_storage_config_t storage_config = {
    .store = {
        .sector_size = 16384, /* sector_bytes = 16384 */
        .sector_count = 3, /* sectors = 3 */
        .write_unit = 4, /* write_bytes = 4 */
    },
    .items = items,
    .item_count = BMS_COUNT(items),
    .period_s = 60, /* period_s = 60 */
    .write_us = 200, /* write_us = 200 */
};

static const bms_part_t parts[] = {
    BMS_PART(bms_can_input, &motorcycle_can_current, &can_current_config),
    BMS_PART(bms_can_input, &motorcycle_can_voltage, &can_voltage_config),
    BMS_PART(bms_can_input, &motorcycle_can_temperature, &can_temperature_config),
    BMS_PART(bms_vehicle_soc, &motorcycle_vehicle_soc, &vehicle_soc_config),
    BMS_PART(bms_estimator, &motorcycle_estimator, &estimator_config),
    BMS_PART(bms_serial_log, &motorcycle_serial_log, &serial_log_config),
    BMS_PART(bms_storage, &motorcycle_storage, &storage_config),
};

const bms_pack_config_t motorcycle_config = {
    .snapshot = {
        .temperatures = temperatures,
        .temperature_count = MOTORCYCLE_TEMPERATURES,
    },
    .protection = {
        .temperature_cdeg = {
            .min = BMS_CDEG(-30), /* temperature_min_C = -30 */
            .max = BMS_CDEG(60), /* temperature_max_C = 60 */
        },
        .current_ma = {
            .min = BMS_MA(-400), /* current_min_A = -400 */
            .max = BMS_MA(150), /* current_max_A = 150 */
        },
        .pack_mv = {
            .min = BMS_MV(290), /* pack_min_V = 290 */
            .max = BMS_MV(350), /* pack_max_V = 350 */
        },
        .charge_temperature_cdeg = {
            .min = BMS_CDEG(0), /* charge_temperature_min_C = 0 */
            .max = BMS_CDEG(55), /* charge_temperature_max_C = 55 */
        },
        .charging_above_ma = BMS_MA(1), /* charging_above_A = 1 */
        .self_clearing = BMS_FAULT_BIT(BMS_FAULT_PACK_OVERVOLTAGE) | BMS_FAULT_BIT(BMS_FAULT_PACK_UNDERVOLTAGE) | BMS_FAULT_BIT(BMS_FAULT_CHARGE_OVERTEMPERATURE) | BMS_FAULT_BIT(BMS_FAULT_CHARGE_UNDERTEMPERATURE),
        .allow_recovery = true, /* allow_recovery = yes */
    },
    .parts = parts,
    .part_count = BMS_COUNT(parts),
    .shutdown_pin = MOTORCYCLE_SHUTDOWN_PIN,
    .fault_pin = MOTORCYCLE_FAULT_PIN,
    .call_interval_us = 10000, /* call_interval_ms = 10 */
};

bms_status_t motorcycle_init(const bms_hal_t *hal, const char **refused)
{
    return bms_pack_init(&motorcycle, &motorcycle_config, hal, refused);
}
