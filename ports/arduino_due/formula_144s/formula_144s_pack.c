#include "formula_144s_pack.h"

#include "bms/bms.h"

enum { BOARDS = 16, CELLS = 9 * BOARDS, THERMISTORS = 3 * BOARDS };

#define V_PER_CODE (3.3 / 4096)

static bms_reading_t cells[CELLS];
static bms_reading_t temperatures[THERMISTORS];
static bms_ltc_device_t devices[BOARDS];
static uint8_t frame[BMS_LTC_FRAME_SIZE(1)];
static bms_analog_channel_t analog_channels[2];
static bms_cell_difference_t cell_differences[CELLS];
static uint16_t cell_soc_cpct[CELLS];
static uint8_t balancing_memory[BMS_BALANCING_BYTES(CELLS)];
static uint8_t record[BMS_ESTIMATOR_SAVED_BYTES];
static bms_logged_fault_t fault_log[8];

static bms_monitor_t monitor;
static bms_analog_t analog;
static bms_estimator_t estimator;
static bms_button_t drive_button;
static bms_button_t charge_button;
static bms_contactors_t contactors;
static bms_balancing_t balancing;
static bms_fan_t fan;
static bms_serial_log_t serial_log;
static bms_charger_t charger;
static bms_elcon_t elcon;
static bms_can_t can;
static bms_storage_t storage;

static bms_monitor_config_t monitor_config = {
    .ltc =
        {
            .chip = &bms_ltc6811_2,
            .devices = devices,
            .device_count = BOARDS,
            .frame = frame,
            .frame_size = sizeof frame,
            .channel_mask = BMS_LTC_FIRST(10) & ~BMS_LTC_BIT(6),
            .mode = BMS_LTC_27KHZ,
            .scan_period_ms = 70,
            .bus_time_us = 12000, /* Fewer, longer steps: the worst case has every one of them late. */
            .diagnostics = &bms_ltc_diagnostics,
            .bleeding = &bms_ltc_bleeding,
        },
    .ntc = &bms_ntc_103jt_22k,
    .thermistor_mask = BMS_LTC_FIRST(3),
};

static const bms_analog_input_t analog_inputs[] = {
    {.quantity = BMS_CURRENT_MA,
     .channel = FORMULA_CURRENT,
     .calibration = BMS_HALL(1.65, 0.015, V_PER_CODE)},
    {.quantity = BMS_LINK_MV, .channel = FORMULA_LINK, .calibration = BMS_DIVIDER(1990e3, 10e3, V_PER_CODE)},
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
    .parallel = 2,
    .period_ms = 500,
    .busy_us = 12000, /* The Due has no FPU. */
};

static const bms_button_config_t drive_button_config = {.pin = BMS_PIN_INVERTED(FORMULA_DRIVE_BUTTON),
                                                        .mode = BMS_MODE_DRIVE};

static const bms_button_config_t charge_button_config = {.pin = BMS_PIN_INVERTED(FORMULA_CHARGE_BUTTON),
                                                         .mode = BMS_MODE_CHARGE};

/* A link of 500 µF, charged through 1 kΩ and emptied through 3 kΩ. */
static const bms_contactors_config_t contactors_config = {
    .positive = {BMS_PIN(FORMULA_POSITIVE), BMS_PIN_INVERTED(FORMULA_POSITIVE_CLOSED)},
    .negative = {BMS_PIN(FORMULA_NEGATIVE), BMS_PIN_INVERTED(FORMULA_NEGATIVE_CLOSED)},
    .precharge = {BMS_PIN(FORMULA_PRECHARGE), BMS_PIN_INVERTED(FORMULA_PRECHARGE_CLOSED)},
    .interlock_pin = BMS_PIN_INVERTED(FORMULA_INTERLOCK),
    .precharge_min_ms = 500,
    .precharge_max_ms = 4000,
    .discharge_ms = 5000,
};

static const bms_balancing_config_t balancing_config = {
    .ltc = &monitor.ltc,
    .memory = balancing_memory,
    .floor_uv = BMS_UV(3.5),
    .top_uv = BMS_UV(4.05),
    .duty_cpct = BMS_CPCT(100),
};

static const bms_fan_config_t fan_config = {
    .floor_cdeg = BMS_CDEG(30),
    .full_cdeg = BMS_CDEG(50),
    .floor_duty_cpct = BMS_CPCT(20),
    .channel = FORMULA_FAN,
};

static const bms_serial_log_config_t serial_log_config = {.period_ms = 1000};

static const bms_charger_config_t charger_config = {
    .cell_uv = BMS_UV(4.15),
    .current_ma = BMS_MA(4),
    .timeout_s = 12 * 3600UL,
    .balancing = &balancing,
};

static const bms_elcon_config_t elcon_config = {.charger = &charger};

static const bms_can_config_t can_config = {.address = {.base_id = 0x600}};

static const bms_item_t items[] = {BMS_ITEM(bms_estimator, &estimator, 1)};

static bms_storage_config_t storage_config = {
    .items = items,
    .item_count = BMS_COUNT(items),
    .buffer = record,
    .buffer_size = sizeof record,
    .log = fault_log,
    .log_count = BMS_COUNT(fault_log),
    .write_us = 100,
    .background_erase = true,
};

static const bms_part_t basic_parts[] = {
    BMS_PART(bms_monitor, &monitor, &monitor_config),
    BMS_PART(bms_analog, &analog, &analog_config),
    BMS_PART(bms_estimator, &estimator, &estimator_config),
    BMS_PART(bms_button, &drive_button, &drive_button_config),
    BMS_PART(bms_contactors, &contactors, &contactors_config),
    BMS_PART(bms_balancing, &balancing, &balancing_config),
    BMS_PART(bms_fan, &fan, &fan_config),
    BMS_PART(bms_serial_log, &serial_log, &serial_log_config),
};

static const bms_part_t can_parts[] = {
    BMS_PART(bms_button, &charge_button, &charge_button_config),
    BMS_PART(bms_charger, &charger, &charger_config),
    BMS_PART(bms_elcon, &elcon, &elcon_config),
    BMS_PART(bms_can, &can, &can_config),
};

static const bms_part_t storage_part = BMS_PART(bms_storage, &storage, &storage_config);

static bms_part_t parts[BMS_COUNT(basic_parts) + BMS_COUNT(can_parts) + 1];

static bms_pack_config_t config = {
    .snapshot = {.cells = cells,
                 .temperatures = temperatures,
                 .cell_count = CELLS,
                 .temperature_count = THERMISTORS},
    .protection =
        {
            .cell_uv = {.min = BMS_UV(3.3), .max = BMS_UV(4.2)},
            .temperature_cdeg = {.min = BMS_CDEG(-20), .max = BMS_CDEG(60)},
            .charge_temperature_cdeg = {.min = BMS_CDEG(0), .max = BMS_CDEG(60)},
            .current_ma = {.min = BMS_MA(-60), .max = BMS_MA(20)},
            .charging_above_ma = BMS_MA(0.5),
            /* The usual 250 ms would leave too little of the 500 ms for the scan and an estimate. */
            .electrical_timing = {.ride_through_ms = 100},
        },
    .parts = parts,
    .shutdown_pin = BMS_PIN(FORMULA_SHUTDOWN),
    .fault_pin = BMS_PIN(FORMULA_FAULT_LAMP),
    .call_interval_us = 2500,
};

static void add_parts(const bms_part_t *more, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        parts[config.part_count++] = more[i];
    }
}

bms_status_t formula_144s_init(bms_pack_t *pack, const bms_hal_t *hal, uint16_t spi_khz,
                               const bms_store_config_t *store, const char **refused)
{
    monitor_config.ltc.spi_khz = spi_khz;
    config.part_count = 0;
    add_parts(basic_parts, BMS_COUNT(basic_parts));
    if (hal->can_send != NULL) {
        add_parts(can_parts, BMS_COUNT(can_parts));
    }
    if (store != NULL) {
        storage_config.store = *store;
        add_parts(&storage_part, 1);
    }
    return bms_pack_init(pack, &config, hal, refused);
}
