#include "bench_16s_pack.h"

#include "bms/balancing.h"
#include "bms/button.h"
#include "bms/monitor.h"
#include "bms/only.h"
#include "bms/serial_log.h"
#include "bms/supply.h"
#include "bms/units.h"

/* An Uno has room only for a const configuration; see only.h. Other boards fill in their own wiring. */
#ifdef ARDUINO_ARCH_AVR
#define WIRED const
#else
#define WIRED
#endif

enum { CELLS = 16, THERMISTORS = 4 };

static bms_reading_t cells[CELLS];
static bms_reading_t temperatures[THERMISTORS];
static bms_ltc_device_t device;
static uint8_t frame[BMS_LTC_FRAME_SIZE(1)];
static uint8_t balancing_memory[BMS_BALANCING_BYTES(CELLS)];

static bms_monitor_t monitor;
static bms_button_t button;
static bms_balancing_t balancing;
static bms_supply_t supply;
static bms_serial_log_t serial_log;

/* 10 kΩ with a beta of 3435 K, below 10 kΩ, from -40 °C to 120 °C. `bmstool ntc` prints one for yours. */
static const bms_ntc_table_t ntc_table = {
    .shares = {62999, 62127, 61030, 59679, 58048, 56121, 53893, 51378, 48604, 45614, 42468,
               39233, 35977, 32768, 29664, 26713, 23949, 21395, 19060, 16947, 15049, 13355,
               11850, 10518, 9342,  8306,  7394,  6593,  5888,  5267,  4721,  4239,  3814},
    .first_cdeg = BMS_CDEG(-40),
    .step_cdeg = BMS_CDEG(5),
};
static const bms_ntc_t ntc = BMS_NTC(bms_ntc_table, &ntc_table, BMS_NTC_LOWER_LEG);

static WIRED bms_monitor_config_t monitor_config = {
    .ltc =
        {
            .chip = &bms_ltc6813,
            .devices = &device,
            .device_count = 1,
            .frame = frame,
            .frame_size = sizeof frame,
            .channel_mask = BMS_LTC_FIRST(18) & ~(BMS_LTC_BIT(12) | BMS_LTC_BIT(18)),
            .scan_period_ms = 60,
            .diagnostics = &bms_ltc_diagnostics,
            .bleeding = &bms_ltc_bleeding,
        },
    .ntc = &ntc,
    .thermistor_mask = BMS_LTC_FIRST(THERMISTORS),
};

static WIRED bms_button_config_t button_config = {
    .pin = BMS_PIN_INVERTED(UNO_BUTTON), .mode = BMS_MODE_CHARGE, .resets = true};

static const bms_balancing_config_t balancing_config = {
    .ltc = &monitor.ltc,
    .memory = balancing_memory,
    .floor_uv = BMS_UV(3.4),
    .delta_uv = BMS_UV(0.015),
    .top_uv = BMS_UV(4.0),
    .top_delta_uv = BMS_UV(0.005),
    .duty_cpct = BMS_CPCT(100),
};

/* Set the supply to 65.6 V and 2 A. */
static WIRED bms_supply_config_t supply_config = {
    .full_uv = BMS_UV(4.1),
    .pause_uv = BMS_UV(4.19),
    .pause_delta_uv = BMS_UV(0.15),
    .timeout_s = 12 * 3600UL,
    .balancing = &balancing,
    .enable_pin = BMS_PIN(UNO_RELAY),
};

/* The supply drives the relay and there is no load, so all that is left of bms_relay is to set the mode. */
static bms_status_t mode_init(void *state, const void *config, bms_pack_t *pack, const char **refused)
{
    (void)state;
    (void)config;
    (void)pack;
    (void)refused;
    return BMS_OK;
}

static uint32_t mode_step(void *state, bms_pack_t *pack)
{
    (void)state;
    if (pack->protection.safe) {
        pack->mode = pack->requested_mode;
    } else {
        pack->mode = pack->protection.tripped != 0 ? BMS_MODE_FAULT : BMS_MODE_STANDBY;
    }
    return BMS_IDLE_US;
}

static const bms_part_type_t mode_part = {.init = mode_init, .step = mode_step};

static const bms_serial_log_config_t serial_log_config = {.period_ms = 1000};

static const bms_part_t parts[] = {
    BMS_PART(bms_monitor, &monitor, &monitor_config),
    BMS_PART(bms_button, &button, &button_config),
    {&mode_part, &supply, &supply_config},
    BMS_PART(bms_balancing, &balancing, &balancing_config),
    BMS_PART(bms_supply, &supply, &supply_config),
    BMS_PART(bms_serial_log, &serial_log, &serial_log_config),
};

static WIRED bms_pack_config_t config = {
    .snapshot = {.cells = cells,
                 .temperatures = temperatures,
                 .cell_count = CELLS,
                 .temperature_count = THERMISTORS},
    .protection =
        {
            .cell_uv = {.min = BMS_UV(2.5), .max = BMS_UV(4.2)},
            .temperature_cdeg = {.min = BMS_CDEG(-20), .max = BMS_CDEG(60)},
        },
    .parts = parts,
    .part_count = BMS_COUNT(parts),
    .shutdown_pin = BMS_PIN(UNO_SHUTDOWN),
    .fault_pin = BMS_PIN(UNO_ERROR_LED),
    .call_interval_us = 5000,
};

#ifdef ARDUINO_ARCH_AVR
BMS_ONLY(bms_pack, &config)
BMS_ONLY(bms_snapshot, &config.snapshot)
BMS_ONLY(bms_protection, &config.protection)
BMS_ONLY(bms_monitor, &monitor_config)
BMS_ONLY(bms_ltc, &monitor_config.ltc)
BMS_ONLY(bms_balancing, &balancing_config)
BMS_ONLY(bms_supply, &supply_config)

bms_status_t bench_16s_init_uno(bms_pack_t *pack, const bms_hal_t *hal, const char **refused)
{
    return bms_pack_init(pack, &config, hal, refused);
}
#else
bms_status_t bench_16s_init(bms_pack_t *pack, const bench_16s_board_t *board, const bms_hal_t *hal,
                            const char **refused)
{
    config.shutdown_pin = board->shutdown_pin;
    config.fault_pin = board->error_led_pin;
    config.call_interval_us = board->call_interval_us;
    monitor_config.ltc.spi_khz = board->spi_khz;
    button_config.pin = board->button_pin;
    supply_config.enable_pin = board->relay_pin;
    return bms_pack_init(pack, &config, hal, refused);
}
#endif
