/* Everything that a pack controller uses. */
#include "bms/bms.h"

#include "firmware.h"

bms_status_t image_start(const bms_hal_t *hal, const char **refused);
uint32_t image_step(void);

static bms_reading_t cells[CELLS];
static bms_reading_t temperatures[THERMISTORS];
static bms_ltc_device_t devices[DEVICES];
static uint8_t frame[BMS_LTC_FRAME_SIZE(DEVICES)];
static bms_analog_channel_t analog_channels[2];
static bms_cell_difference_t cell_differences[CELLS];
static uint16_t cell_soc_cpct[CELLS];
static uint8_t balancing_memory[BMS_BALANCING_BYTES(CELLS)];
static uint8_t record[BMS_ESTIMATOR_SAVED_BYTES];
static bms_logged_fault_t fault_log[8];

static bms_monitor_t monitor;
static bms_analog_t analog;
static bms_estimator_t estimator;
static bms_contactors_t contactors;
static bms_balancing_t balancing;
static bms_charger_t charger;
static bms_elcon_t elcon;
static bms_fan_t fan;
static bms_can_t can;
static bms_storage_t storage;
static bms_pack_t pack;

static const bms_monitor_config_t monitor_config = {
    .ltc = {.chip = &bms_ltc6811_1,
            .devices = devices,
            .device_count = DEVICES,
            .frame = frame,
            .frame_size = sizeof frame,
            .diagnostics = &bms_ltc_diagnostics,
            .bleeding = &bms_ltc_bleeding},
    .ntc = &bms_ntc_103jt_22k,
    .thermistor_mask = BMS_LTC_FIRST(THERMISTORS_PER_DEVICE),
};

static const bms_analog_input_t analog_inputs[] = {
    {.quantity = BMS_CURRENT_MA,
     .channel = CURRENT_CHANNEL,
     .calibration = BMS_CALIBRATION(AMPERES_PER_CODE, -AMPERES_PER_CODE *ZERO_CURRENT_CODE)},
    {.quantity = BMS_LINK_MV,
     .channel = LINK_CHANNEL,
     .calibration = BMS_CALIBRATION(LINK_VOLTS_PER_CODE, 0)},
};

static const bms_analog_config_t analog_config = {
    .inputs = analog_inputs,
    .channels = analog_channels,
    .input_count = BMS_COUNT(analog_inputs),
    .adc_bits = 12,
};

static const bms_estimator_config_t estimator_config = {
    .ekf = {.model = &bms_model_pan18650pf},
    .cells = {cell_differences, cell_soc_cpct},
};

static const bms_contactors_config_t contactors_config = {
    .positive = {BMS_PIN(POSITIVE_PIN)},
    .negative = {BMS_PIN(NEGATIVE_PIN)},
    .precharge = {BMS_PIN(PRECHARGE_PIN)},
    .precharge_max_ms = 2000,
};

static const bms_balancing_config_t balancing_config = {
    .ltc = &monitor.ltc,
    .memory = balancing_memory,
    .floor_uv = BMS_UV(3.5),
    .period_ms = 1000,
};

static const bms_charger_config_t charger_config = {
    .cell_uv = BMS_UV(4.15),
    .current_ma = BMS_MA(2),
    .timeout_s = 12 * 3600UL,
    .balancing = &balancing,
};

static const bms_elcon_config_t elcon_config = {.charger = &charger};

static const bms_fan_config_t fan_config = {
    .floor_cdeg = BMS_CDEG(30),
    .full_cdeg = BMS_CDEG(50),
    .channel = FAN_CHANNEL,
};

static const bms_can_config_t can_config = {.address = {.base_id = CAN_BASE_ID}};

static const bms_item_t items[] = {BMS_ITEM(bms_estimator, &estimator, 1)};

static const bms_storage_config_t storage_config = {
    .store = {.sector_size = SECTOR_BYTES, .sector_count = SECTORS, .write_unit = 4},
    .items = items,
    .item_count = BMS_COUNT(items),
    .buffer = record,
    .buffer_size = sizeof record,
    .log = fault_log,
    .log_count = BMS_COUNT(fault_log),
    .write_us = 100,
};

static const bms_part_t parts[] = {
    BMS_PART(bms_monitor, &monitor, &monitor_config),
    BMS_PART(bms_analog, &analog, &analog_config),
    BMS_PART(bms_estimator, &estimator, &estimator_config),
    BMS_PART(bms_contactors, &contactors, &contactors_config),
    BMS_PART(bms_balancing, &balancing, &balancing_config),
    BMS_PART(bms_charger, &charger, &charger_config),
    BMS_PART(bms_elcon, &elcon, &elcon_config),
    BMS_PART(bms_fan, &fan, &fan_config),
    BMS_PART(bms_can, &can, &can_config),
    BMS_PART(bms_storage, &storage, &storage_config),
};

static const bms_pack_config_t config = {
    .snapshot = {.cells = cells,
                 .temperatures = temperatures,
                 .cell_count = CELLS,
                 .temperature_count = THERMISTORS},
    .protection = {.cell_uv = {.min = BMS_UV(3.0), .max = BMS_UV(4.2)},
                   .temperature_cdeg = {.min = BMS_CDEG(-20), .max = BMS_CDEG(60)},
                   .charge_temperature_cdeg = {.min = BMS_CDEG(0), .max = BMS_CDEG(55)},
                   .current_ma = {.min = BMS_MA(-20), .max = BMS_MA(5)},
                   .charging_above_ma = BMS_MA(0.2)},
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
