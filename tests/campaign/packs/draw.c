/* Draws a pack that its user has configured rightly, and the hardware that it was written for. */
#include "run.h"

enum { SHUTDOWN_LINE = 1, FAULT_LINE, BUTTON_LINE, ENABLE_LINE, INSULATION_LINE };
enum { FIRST_COIL_LINE = 10, FIRST_FEEDBACK_LINE = 20 };

#define CHARGED_V 4.05
#define CHARGER_A 3.0

#define VOLTAGE_FAULTS \
    (FAULT(CELL_OVERVOLTAGE) | FAULT(CELL_UNDERVOLTAGE) | FAULT(PACK_OVERVOLTAGE) | FAULT(PACK_UNDERVOLTAGE))

void add_part(run_t *run, bms_part_t part)
{
    assert_true(run->settings.pack.part_count < MAX_PARTS);
    run->settings.parts[run->settings.pack.part_count++] = part;
}

bool has_part(const run_t *run, const bms_part_type_t *type)
{
    for (uint8_t i = 0; i < run->settings.pack.part_count; i++) {
        if (run->settings.parts[i].type == type) {
            return true;
        }
    }
    return false;
}

void shuffle_parts(run_t *run, uint64_t seed)
{
    bms_part_t *parts = run->settings.parts;
    for (uint32_t left = run->settings.pack.part_count; left > 1; left--) {
        const uint32_t chosen = random_below(&seed, left);
        const bms_part_t last = parts[left - 1];
        parts[left - 1] = parts[chosen];
        parts[chosen] = last;
    }
}

static bool is_measured(const run_t *run, unsigned quantities)
{
    return (run->hardware.measured & quantities) == quantities;
}

static bms_pin_t draw_pin(run_t *run, unsigned line)
{
    return chance(run, 25) ? BMS_PIN_INVERTED(line) : BMS_PIN(line);
}

static void draw_battery(run_t *run)
{
    static const bms_sim_point_t CURVE[] = {{0, EMPTY_V}, {1, FULL_V}};
    hardware_t *hardware = &run->hardware;
    bms_sim_cells_config_t *cells = &hardware->world.cells;

    *cells = (bms_sim_cells_config_t){.ocv = {CURVE, BMS_COUNT(CURVE)},
                                      .capacity_ah = 20,
                                      .soc = (HEALTHY_V - EMPTY_V) / (FULL_V - EMPTY_V),
                                      .soc_spread = 0.015,
                                      .r0_ohm = CELL_OHM,
                                      .step_us = 100 * MS};
    cells->count = (uint16_t)ONE_OF(run, 5, 6, 7, 8, 10, 12);
    hardware->world.seed = run->seed;
    hardware->noise = chance(run, 50) ? between(run, 0, 1) : 0;
    hardware->offset_a = between(run, -0.05, 0.05);
    hardware->chatter_us = (uint32_t)ONE_OF(run, 0, 0, 0, 0, 0, 0, 2000, 500);
    if (chance(run, 25)) {
        cells->ripple = (bms_sim_ripple_t){.cell_v = 0.015, .current_a = 1, .wander = 0.1, .full_at_a = 20};
        cells->ripple.hz = between(run, 90, 900);
    }
}

static void draw_task(run_t *run)
{
    bms_pack_config_t *pack = &run->settings.pack;
    bms_sim_board_config_t *board = &run->hardware.world.board;

    run->application.period_us = (uint32_t)ONE_OF(run, 0, 0, 0, 1, 2, 2, 4, 5, 5, 10) * MS;
    pack->call_interval_us = run->application.period_us;
    if (pack->call_interval_us == 0) {
        pack->call_interval_us = (uint32_t)ONE_OF(run, 200, 1000, 3000);
    }
    board->clock_start_us = chance(run, 50) ? UINT32_MAX - below(run, 5000 * MS) : 0;
    board->watchdog_us = (uint32_t)ONE_OF(run, 0, 100, 250, 500, 2000) * MS;
    if (board->watchdog_us < 2000 * MS) {
        pack->paused_step_ms = (uint16_t)(board->watchdog_us / 2 / MS);
    }
}

static void draw_windows(run_t *run)
{
    bms_protection_config_t *limits = &run->settings.pack.protection;
    const int32_t cells = run->hardware.world.cells.count;
    const int32_t hysteresis = chance(run, 50);

    if (is_measured(run, QUANTITY(CELL_UV))) {
        limits->cell_uv.min = ONE_OF(run, BMS_UV(2.5), BMS_UV(2.8), BMS_UV(3.0));
        limits->cell_uv.max = ONE_OF(run, BMS_UV(4.2), BMS_UV(4.25));
        limits->cell_uv.hysteresis = hysteresis * BMS_UV(0.05);
        limits->recovery_min_uv = ONE_OF(run, 0, 0, limits->cell_uv.min - BMS_UV(0.15));
    }
    if (!is_measured(run, QUANTITY(CELL_UV)) || chance(run, 25)) {
        limits->pack_mv = (bms_window_t){
            .min = cells * BMS_MV(3.1), .max = cells * BMS_MV(4.15), .hysteresis = hysteresis * BMS_MV(0.3)};
    }
    if (is_measured(run, QUANTITY(TEMPERATURE_CDEG))) {
        limits->temperature_cdeg =
            (bms_window_t){.min = BMS_CDEG(-20), .max = BMS_CDEG(60), .hysteresis = hysteresis * BMS_CDEG(3)};
        if (chance(run, 60)) {
            limits->charge_temperature_cdeg = (bms_window_t){.max = BMS_CDEG(45)};
        }
    }
    if (is_measured(run, QUANTITY(CURRENT_MA))) {
        limits->current_ma.min = ONE_OF(run, BMS_MA(-25), BMS_MA(-40));
        limits->current_ma.max = ONE_OF(run, BMS_MA(10), BMS_MA(15));
        limits->charging_above_ma = ONE_OF(run, 0, 0, 300);
    }
}

static void draw_fault_handling(run_t *run)
{
    bms_protection_config_t *limits = &run->settings.pack.protection;

    limits->electrical_timing.deadline_ms = (uint16_t)ONE_OF(run, 0, 0, 0, 0, 400, 800);
    limits->electrical_timing.ride_through_ms = (uint16_t)ONE_OF(run, 0, 0, 0, 20, 100);
    limits->temperature_timing.deadline_ms = (uint16_t)ONE_OF(run, 0, 0, 0, 0, 600, 1500);
    limits->temperature_timing.ride_through_ms = (uint16_t)ONE_OF(run, 0, 0, 0, 50, 250);
    if (chance(run, 50)) {
        const bms_fault_set_t limits_and_losses = BMS_FAULT_BIT(BMS_FAULT_SENSOR + 1) - 1;
        limits->self_clearing = chance(run, 50) ? VOLTAGE_FAULTS : below(run, limits_and_losses + 1);
        limits->allow_recovery = chance(run, 60);
        limits->backoff_ms = (uint16_t)ONE_OF(run, 0, 300);
        limits->max_retries = (uint8_t)ONE_OF(run, 0, 0, 2);
    }
}

static bms_switch_config_t wire_switch(run_t *run, bms_sim_switch_t index)
{
    bms_switch_config_t *pins = &run->hardware.power.switches[index];
    pins->pin = draw_pin(run, FIRST_COIL_LINE + index);
    pins->feedback_pin = chance(run, 40) ? draw_pin(run, FIRST_FEEDBACK_LINE + index) : 0;
    return *pins;
}

static void draw_relay(run_t *run)
{
    bms_relay_config_t *relay = &run->settings.relay;
    const bool has_current = is_measured(run, QUANTITY(CURRENT_MA));

    if (draw_fets(run)) {
        /* They need no pins. */
    } else if (run->hardware.switching == ONE_RELAY) {
        relay->main = wire_switch(run, BMS_SIM_POSITIVE);
    } else {
        relay->charge = wire_switch(run, BMS_SIM_CHARGE_SWITCH);
        relay->discharge = wire_switch(run, BMS_SIM_DISCHARGE_SWITCH);
        relay->diode_ma = has_current && chance(run, 30) ? 1000 : 0;
    }
    relay->weld_ma = has_current && chance(run, 30) ? 1000 : 0;
    ADD_PART(run, relay);
}

/* The link reaches 95 % in 0.15 s, and a quarter 0.14 s after opening. */
static void draw_contactors(run_t *run)
{
    bms_contactors_config_t *contactors = &run->settings.contactors;
    bms_sim_power_config_t *power = &run->hardware.power;

    power->link_f = 0.5e-3;
    power->precharge_ohm = 100;
    power->discharge_ohm = 200;
    contactors->positive = wire_switch(run, BMS_SIM_POSITIVE);
    contactors->precharge = wire_switch(run, BMS_SIM_PRECHARGE);
    if (chance(run, 50)) {
        contactors->negative = wire_switch(run, BMS_SIM_NEGATIVE);
    }
    contactors->precharge_max_ms = 800;
    contactors->precharge_min_ms = (uint16_t)ONE_OF(run, 0, 60);
    contactors->discharge_ms = (uint16_t)ONE_OF(run, 0, 600);
    contactors->cooldown_s = (uint16_t)ONE_OF(run, 0, 0, 0, 1);
    ADD_PART(run, contactors);
}

static void draw_switches(run_t *run)
{
    hardware_t *hardware = &run->hardware;

    hardware->shutdown_pin = draw_pin(run, SHUTDOWN_LINE);
    run->settings.pack.shutdown_pin = hardware->shutdown_pin;
    run->settings.pack.fault_pin = chance(run, 40) ? draw_pin(run, FAULT_LINE) : 0;
    if (hardware->switching == SHUTDOWN_PIN_ALONE) {
        hardware->power.switches[BMS_SIM_POSITIVE].pin = hardware->shutdown_pin;
        return;
    }
    if (hardware->switching == CONTACTORS) {
        draw_contactors(run);
    } else {
        draw_relay(run);
    }
    /* Coils that the shutdown circuit feeds cannot recover. */
    if (!run->settings.pack.protection.allow_recovery && chance(run, 40)) {
        hardware->power.shutdown_pin = hardware->shutdown_pin;
    }
}

static void draw_balancing(run_t *run)
{
    bms_balancing_config_t *balancing = &run->settings.balancing;
    *balancing =
        (bms_balancing_config_t){.ltc = has_part(run, &bms_monitor_part) ? &run->ram.monitor.ltc : NULL,
                                 .memory = run->ram.bleed_memory,
                                 .floor_uv = BMS_UV(3.4)};
    balancing->modes = (uint8_t)ONE_OF(run, 0, BMS_MODE_BIT(BMS_MODE_STANDBY) | BMS_MODE_BIT(BMS_MODE_DRIVE));
    balancing->period_ms = (uint16_t)ONE_OF(run, 0, 600);
    balancing->bleed_overvoltage = chance(run, 30);
    run->settings.monitor.ltc.bleeding = &bms_ltc_bleeding;
    ADD_PART(run, balancing);
}

static void draw_charging(run_t *run)
{
    settings_t *settings = &run->settings;
    bms_sim_power_config_t *power = &run->hardware.power;
    const bms_balancing_t *balancing = has_part(run, &bms_balancing_part) ? &run->ram.balancing : NULL;

    power->charger_v = run->hardware.world.cells.count * CHARGED_V;
    power->charger_a = CHARGER_A;
    if (chance(run, 40)) {
        power->set_points = power->elcon = true;
        settings->charger = (bms_charger_config_t){.cell_uv = BMS_UV(CHARGED_V),
                                                   .current_ma = BMS_MA(CHARGER_A),
                                                   .timeout_s = 3600,
                                                   .balancing = balancing};
        settings->elcon.charger = &run->ram.charger;
        ADD_PART(run, charger);
        ADD_PART(run, elcon);
        return;
    }
    settings->supply = (bms_supply_config_t){
        .full_uv = BMS_UV(CHARGED_V), .pause_uv = BMS_UV(4.15), .timeout_s = 3600, .balancing = balancing};
    settings->supply.end_ma = is_measured(run, QUANTITY(CURRENT_MA)) && chance(run, 50) ? 200 : 0;
    if (run->hardware.switching == CONTACTORS || chance(run, 40)) {
        settings->supply.enable_pin = power->enable_pin = draw_pin(run, ENABLE_LINE);
    } else if (chance(run, 50)) {
        settings->relay.supply = &run->ram.supply;
    }
    ADD_PART(run, supply);
}

static void draw_guard(run_t *run)
{
    bms_guard_config_t *guard = &run->settings.guard;
    const int32_t limit_ma = -run->settings.pack.protection.current_ma.min;

    guard->memory = run->ram.guard_memory;
    guard->memory_count = BMS_COUNT(run->ram.guard_memory);
    guard->discharge.instant_ma = chance(run, 50) ? limit_ma * 5 / 4 : 0;
    if (chance(run, 50) && limit_ma != 0) {
        guard->discharge.sustained_ma = limit_ma / 2;
        guard->discharge.surge_ma = limit_ma * 4 / 5;
        guard->discharge.surge_ms = 400;
    }
    if (is_measured(run, QUANTITY(CELL_UV))) {
        guard->spread_uv = ONE_OF(run, 0, BMS_UV(0.3));
        guard->sinking_uv = run->hardware.switching != SHUTDOWN_PIN_ALONE ? ONE_OF(run, 0, BMS_UV(0.03)) : 0;
        guard->mismatch_mv = is_measured(run, QUANTITY(PACK_MV)) ? BMS_MV(1) : 0;
    }
    if (is_measured(run, QUANTITY(TEMPERATURE_CDEG)) && chance(run, 20)) {
        guard->rise_cdeg_per_min = BMS_CDEG(10);
    }
    if (chance(run, 50)) {
        guard->insulation_pin = draw_pin(run, INSULATION_LINE);
        guard->insulation_startup_ms = 1000;
    }
    ADD_PART(run, guard);
}

static void draw_storage(run_t *run)
{
    bms_sim_storage_config_t *memory = &run->hardware.world.storage;
    bms_storage_config_t *storage = &run->settings.storage;

    *storage = (bms_storage_config_t){.store = {.sector_size = 1024, .sector_count = 2},
                                      .log = run->ram.logged_faults,
                                      .log_count = LOGGED_FAULTS};
    if (chance(run, 60)) {
        *memory = (bms_sim_storage_config_t){
            .size = 2048, .sector_size = 1024, .write_unit = 4, .write_us = 25, .erase_us = 20 * MS};
        storage->store.write_unit = 4;
        storage->write_us = (uint16_t)ONE_OF(run, 0, 100);
    } else {
        *memory = (bms_sim_storage_config_t){.size = 2048, .write_us = 3400};
    }
    memory->background = chance(run, 40);
    storage->background_erase = memory->background;
    storage->erase_us = !memory->background && chance(run, 30) ? memory->erase_us : 0;
    storage->keep_latched = chance(run, 50) ? VOLTAGE_FAULTS | FAULT(OVERTEMPERATURE) : 0;
    storage->period_s = (uint16_t)ONE_OF(run, 0, 2);
    ADD_PART(run, storage);
}

static void draw_inverter(run_t *run)
{
    bms_inverter_config_t *inverter = &run->settings.inverter;
    inverter->control = (bms_charge_control_config_t){.full_uv = BMS_UV(CHARGED_V),
                                                      .float_uv = BMS_UV(4.0),
                                                      .restart_uv = BMS_UV(3.9),
                                                      .empty_uv = BMS_UV(3.2),
                                                      .charge_ma = BMS_MA(8),
                                                      .discharge_ma = BMS_MA(20)};
    inverter->battery.protocol = chance(run, 50) ? BMS_INVERTER_PYLONTECH : BMS_INVERTER_VICTRON;
    inverter->connect_at_start = chance(run, 50);
    ADD_PART(run, inverter);
}

static void draw_accessories(run_t *run)
{
    settings_t *settings = &run->settings;
    if (is_measured(run, QUANTITY(TEMPERATURE_CDEG)) && chance(run, 30)) {
        settings->fan = (bms_fan_config_t){.floor_cdeg = BMS_CDEG(30), .full_cdeg = BMS_CDEG(50)};
        ADD_PART(run, fan);
    }
    if (chance(run, 40)) {
        settings->sleep.period_s = (uint16_t)ONE_OF(run, 0, 1);
        ADD_PART(run, sleep);
    }
    if (chance(run, 30)) {
        settings->button.pin = draw_pin(run, BUTTON_LINE);
        settings->button.mode = run->hardware.power.charger_a != 0 ? BMS_MODE_CHARGE : BMS_MODE_DRIVE;
        settings->button.resets = chance(run, 50);
        ADD_PART(run, button);
    }
    if (is_measured(run, QUANTITY(CURRENT_MA)) && chance(run, 30)) {
        settings->estimator =
            (bms_estimator_config_t){.ekf = {.model = &bms_model_pan18650pf}, .parallel = 7};
        settings->estimator.series =
            settings->pack.snapshot.cell_count == 0 ? run->hardware.world.cells.count : 0;
        ADD_PART(run, estimator);
        if (is_measured(run, QUANTITY(CELL_UV) | QUANTITY(TEMPERATURE_CDEG)) &&
            run->hardware.power.charger_a == 0) {
            draw_inverter(run);
        }
    }
    if (chance(run, 35)) {
        ADD_PART(run, can);
    }
    if (chance(run, 35)) {
        settings->serial_log.period_ms = (uint16_t)ONE_OF(run, 0, 200);
        ADD_PART(run, serial_log);
    }
    if (chance(run, 35)) {
        draw_storage(run);
    }
}

void draw_pack(run_t *run)
{
    hardware_t *hardware = &run->hardware;
    const bool has_cells = chance(run, 88);
    const bool guarded = chance(run, 35);
    unsigned quantities = has_cells ? QUANTITY(CELL_UV) : QUANTITY(PACK_MV);

    hardware->switching = (switching_t)below(run, CONTACTORS + 1);
    quantities |= chance(run, 92) ? QUANTITY(TEMPERATURE_CDEG) : 0;
    quantities |= chance(run, 75) ? QUANTITY(CURRENT_MA) : 0;
    quantities |= guarded && chance(run, 30) ? QUANTITY(PACK_MV) : 0;
    quantities |= hardware->switching == CONTACTORS ? QUANTITY(LINK_MV) : 0;

    run->settings.pack.parts = run->settings.parts;
    draw_battery(run);
    draw_task(run);
    draw_sources(run, quantities);
    run->settings.pack.snapshot =
        (bms_snapshot_config_t){run->ram.cells, run->ram.temperatures,
                                has_cells ? hardware->world.cells.count : 0, hardware->sensor_count};
    draw_windows(run);
    draw_fault_handling(run);
    draw_switches(run);
    if ((has_diagnostics(run) || has_part(run, &bms_bq_part)) && chance(run, 40)) {
        draw_balancing(run);
    }
    if (hardware->switching != SHUTDOWN_PIN_ALONE &&
        is_measured(run, QUANTITY(CELL_UV) | QUANTITY(TEMPERATURE_CDEG)) && chance(run, 60)) {
        draw_charging(run);
    }
    if (guarded) {
        draw_guard(run);
    }
    draw_accessories(run);
    draw_buses(run);
}
