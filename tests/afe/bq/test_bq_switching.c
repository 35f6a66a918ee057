/* The FETs of a BQ769x2 as a pack's switches, and the chip's own protections as a second layer. */
#include "bq_rig.h"

enum { CUV_THRESHOLD = 0x9275, COV_THRESHOLD = 0x9278, OCC_THRESHOLD = 0x9280 };

static void connect_usual_pack(void)
{
    rig_describe(BMS_SIM_BQ76952, 13);
    rig_connect();
}

TEST(whatever_releases_the_pins_opens_the_fets_before_it_returns)
{
    for (int way = 0; way < 6; way++) {
        connect_usual_pack();
        if (way == 0) {
            bms_pack_raise(&rig.pack, BMS_FAULT_APPLICATION, 0);
        } else if (way == 1) {
            bms_pack_pause(&rig.pack, true);
        } else if (way == 2) {
            assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_SLEEP), BMS_OK);
        } else if (way == 3) {
            rig.config.part_count = 0; /* Only the former plan knows of the chip. */
            assert_refuses(rig_start(&refused), "parts");
        } else if (way == 4) {
            rig.pack = (bms_pack_t){0}; /* The MCU has restarted, with bad settings. */
            rig.bq = (bms_bq_t){0};
            rig.chip.chip = NULL;
            assert_refuses(rig_start(&refused), "bq.chip");
        } else {
            ((uint8_t *)&rig.pack.plan)[1] ^= 4; /* A flipped bit in RAM. */
            rig_run_ms(10);
            assert_int_equal(rig.pack.protection.tripped, FAULT(MEMORY));
        }
        bms_sim_advance(rig.sim, 1000); /* For the chip to carry out the command. */
        assert_int_equal(rig_fets(), NO_FET);
        rig_assert_no_violation();
    }
}

TEST(the_chip_opens_the_fets_when_the_mcu_or_the_bus_is_dead_and_they_stay_open)
{
    static const bms_sim_fault_kind_t KINDS[] = {BMS_SIM_APP_STALL, BMS_SIM_LINK_CUT};
    for (size_t i = 0; i < BMS_COUNT(KINDS); i++) {
        connect_usual_pack();
        rig_inject((bms_sim_fault_t){.kind = KINDS[i], .duration_us = BMS_SIM_SECONDS(4)});
        assert_between(rig_await_fets(NO_FET, 3000), 1000, 3000);
        for (int ms = 0; ms < 4000; ms += 2) {
            rig_run_ms(2);
            assert_int_equal(rig_fets(), NO_FET);
        }
        assert_int_equal(rig.pack.protection.tripped, FAULT(COMMUNICATION));
    }
}

TEST(a_lost_command_is_repeated_and_fets_that_stay_off_are_an_output_fault)
{
    uint8_t toggle_fet_enable[] = {0x3E, 0x22, 0x00};

    connect_usual_pack();
    rig_inject((bms_sim_fault_t){.kind = BMS_SIM_MISSED_COMMAND});
    bms_pack_raise(&rig.pack, BMS_FAULT_APPLICATION, 0);
    assert_between(rig_await_fets(NO_FET, 100), 3, 100);

    rig_describe(BMS_SIM_BQ76952, 13);
    rig.chip.no_crc = true;
    rig_connect();
    assert_int_equal(bms_sim_hal(rig.sim)->i2c_transfer(rig.hal.context, 0, 0x08, toggle_fet_enable, 3, 0),
                     BMS_OK);
    rig_run_ms(2000);
    assert_int_equal(rig.pack.protection.tripped, FAULT(OUTPUT));
}

TEST(a_chip_that_answers_but_ignores_commands_is_noticed_before_it_has_to_open)
{
    for (uint32_t after_ms = 0; after_ms < 450; after_ms += 75) {
        rig_describe(BMS_SIM_BQ76952, 13);
        rig.chip.off_pin = true;
        rig.config.shutdown_pin = BMS_PIN_INVERTED(RIG_SHUTDOWN_LINE);
        rig.world.bq.dfetoff_pin = BMS_PIN(RIG_SHUTDOWN_LINE);
        rig_connect();
        rig_run_ms(1000 + after_ms);
        rig_inject((bms_sim_fault_t){.kind = BMS_SIM_MISSED_COMMAND, .value = 100000});
        (void)rig_await_fets(NO_FET, 3000);
        assert_int_equal(rig.pack.protection.first.kind, BMS_FAULT_COMMUNICATION);
    }
}

TEST(the_off_pin_opens_them_in_time_without_the_bus)
{
    rig_describe(BMS_SIM_BQ76952, 13);
    rig.chip.off_pin = true;
    rig.config.shutdown_pin = BMS_PIN_INVERTED(RIG_SHUTDOWN_LINE);
    rig.world.bq.dfetoff_pin = BMS_PIN(RIG_SHUTDOWN_LINE);
    rig_connect();
    rig_inject((bms_sim_fault_t){.kind = BMS_SIM_LINK_CUT});
    (void)rig_await_fets(NO_FET, 500);
}

TEST(the_fets_serve_as_the_shutdown_pin_or_one_relay_and_stay_off_if_unnamed)
{
    rig_describe(BMS_SIM_BQ76942, 10);
    rig.config.part_count = 1;
    assert_int_equal(rig_start(NULL), BMS_OK);
    rig_run_ms(2000);
    assert_true(rig.pack.closed);
    assert_int_equal(rig_fets(), NO_FET);

    rig.config.shutdown_pin = BMS_BQ_BOTH_FETS;
    rig_connect();
    bms_sim_force_voltage(rig.sim, 4, 4.21);
    assert_between(rig_await_fets(NO_FET, 500), 250, 500);

    rig_describe(BMS_SIM_BQ76942, 10);
    rig.relay_config = (bms_relay_config_t){.main.pin = BMS_BQ_BOTH_FETS};
    rig_connect();
    assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_STANDBY), BMS_OK);
    (void)rig_await_fets(NO_FET, 12);
}

static bool pin_was_active;

static void note_the_pin(const uint8_t *data, uint8_t write_size, uint8_t read_size)
{
    (void)data;
    (void)write_size;
    (void)read_size;
    pin_was_active = pin_was_active || bms_sim_pin_active(rig.sim, rig.relay_config.charge.pin);
}

TEST(the_ports_pins_are_released_before_init_waits_for_the_bus)
{
    connect_usual_pack();
    rig.pack = (bms_pack_t){0}; /* The MCU has restarted, and its pin has kept its level. */
    rig.relay_config.charge.pin = BMS_PIN(12);
    bms_sim_set_pin_active(rig.sim, BMS_PIN(12), true);
    rig.on_transfer = note_the_pin;
    assert_int_equal(rig_start(NULL), BMS_OK);
    bms_sim_advance(rig.sim, 1000);
    assert_int_equal(rig_fets(), NO_FET);
    assert_false(pin_was_active);
}

TEST(only_the_output_stage_can_close_a_fet)
{
    connect_usual_pack();
    assert_int_equal(bms_hal_set_pin(&rig.hal, BMS_BQ_CHARGE_FET, true), BMS_ERR_HAL);
    assert_int_equal(bms_hal_set_pin(&rig.hal, BMS_BQ_CHARGE_FET, false), BMS_OK);
}

TEST(the_fets_serve_as_a_contactor_with_a_precharge)
{
    static bms_analog_channel_t channel;
    static const bms_analog_input_t link = {BMS_LINK_MV, 0, .calibration = BMS_CALIBRATION(1 / 40.0, 0)};
    static const bms_analog_config_t sensor = {
        .inputs = &link, .channels = &channel, .input_count = 1, .adc_bits = 12};
    static bms_analog_t analog;
    static bms_contactors_t contactors;
    static bms_contactors_config_t config = {
        .positive.pin = BMS_BQ_BOTH_FETS, .precharge.pin = BMS_PIN(12), .precharge_max_ms = 1000};

    rig_describe(BMS_SIM_BQ76952, 13);
    /* The simulated link lies only behind a contactor, so the chip's gates drive one, through pin 10. */
    rig.world.bq.fets = false;
    rig.circuit = (bms_sim_power_config_t){.link_codes_per_v = 40, .discharge_ohm = 5000, .close_us = 100};
    rig.circuit.switches[BMS_SIM_POSITIVE].pin = BMS_PIN(10);
    rig.circuit.switches[BMS_SIM_PRECHARGE].pin = BMS_PIN(12);
    rig.config.part_count = 1;
    rig_add((bms_part_t)BMS_PART(bms_analog, &analog, &sensor));
    rig_add((bms_part_t)BMS_PART(bms_contactors, &contactors, &config));
    assert_refuses(rig_start(&refused), "contactors.settle_ms");
    config.settle_ms = 350;
    assert_int_equal(rig_start(NULL), BMS_OK);
    assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_DRIVE), BMS_OK);
    for (int ms = 0; ms < 3000; ms++) {
        rig_run_ms(1);
        assert_int_equal(bms_hal_set_pin(&rig.hal, BMS_PIN(10), rig_fets() == BOTH_FETS), BMS_OK);
    }
    assert_int_equal(rig.pack.protection.tripped, 0);
    assert_int_equal(rig_fets(), BOTH_FETS);
    assert_int_equal(rig.pack.mode, BMS_MODE_DRIVE);
    assert_between(bms_sim_power_state(rig.power).inrush_v, 0, 2.5);
}

TEST(a_cold_pack_drives_but_does_not_charge)
{
    rig_describe(BMS_SIM_BQ76952, 13);
    rig.config.protection.charge_temperature_cdeg.max = BMS_CDEG(45);
    rig_connect();
    bms_sim_force_sensor(rig.sim, 0, -5);
    (void)rig_await_fets(DISCHARGE_FET, 1000);
    bms_sim_power_set_load(rig.power, -10);
    rig_run_ms(2000);
    assert_int_equal(rig_fets(), BOTH_FETS); /* The chip spares the body diode. */
    bms_sim_power_set_load(rig.power, 0);
    (void)rig_await_fets(DISCHARGE_FET, 300);
    bms_sim_power_set_load(rig.power, 5);
    rig_run_ms(2000);
    assert_true(bms_sim_current(rig.sim) == 0);
    assert_int_equal(rig.pack.protection.tripped, 0);
    bms_sim_force_sensor(rig.sim, 0, 20);
    (void)rig_await_fets(BOTH_FETS, 1000);
}

TEST(a_cell_past_the_chips_level_can_be_discharged_out_of_it)
{
    rig_describe(BMS_SIM_BQ76952, 13);
    rig.config.protection.self_clearing = FAULT(CELL_OVERVOLTAGE);
    rig.config.protection.allow_recovery = true;
    rig_connect();
    bms_sim_force_voltage(rig.sim, 5, 4.3);
    rig_run_ms(2000);
    assert_int_equal(bms_sim_bq_state(rig.sim).safety_status[0], 0x08);
    assert_int_equal(rig_fets(), DISCHARGE_FET);
    /* Inside the limit, though not inside the chip's hysteresis. */
    bms_sim_force_voltage(rig.sim, 5, 4.18);
    rig_run_ms(3000);
    assert_int_equal(rig.pack.protection.tripped, 0);
    assert_int_equal(rig_fets(), DISCHARGE_FET);
    bms_sim_force_voltage(rig.sim, 5, 4.1);
    (void)rig_await_fets(BOTH_FETS, 5000);
    rig_run_ms(1000);
    assert_int_equal(rig.pack.protection.tripped, 0);
}

TEST(the_chip_does_not_trip_at_the_limits_whatever_its_errors)
{
    for (uint64_t seed = 0; seed < 8; seed++) {
        rig_describe(BMS_SIM_BQ76942, 4);
        rig.world.seed = seed;
        rig.world.ltc.tolerance = 1;
        rig.config.protection.cell_uv.min += (int32_t)seed * 7000;
        rig.config.protection.cell_uv.max += (int32_t)seed * 7000;
        rig.config.protection.current_ma.min -= (int32_t)seed * 300;
        rig_connect();
        bms_sim_force_voltage(rig.sim, 0, rig.config.protection.cell_uv.min * 1e-6);
        bms_sim_force_voltage(rig.sim, 2, rig.config.protection.cell_uv.max * 1e-6);
        bms_sim_power_set_load(rig.power, seed % 2 == 0 ? rig.config.protection.current_ma.min * 1e-3 : 10);
        bms_sim_advance(rig.sim, 1000 * 1000); /* Without the library, which is free to trip. */
        const bms_sim_bq_state_t chip = bms_sim_bq_state(rig.sim);
        assert_int_equal(chip.safety_alert[0] | chip.safety_status[0], 0);
        /* Nor is it useless. */
        assert_between(bms_sim_bq_setting(rig.sim, COV_THRESHOLD, 1) * 50600.0 -
                           rig.config.protection.cell_uv.max,
                       30000, 81000);
        assert_between(rig.config.protection.cell_uv.min -
                           bms_sim_bq_setting(rig.sim, CUV_THRESHOLD, 1) * 50600.0,
                       30000, 81000);
    }
}

TEST(the_comparators_trip_when_the_converter_is_stuck)
{
    static const struct {
        double cell_v, load_a;
        bms_fault_kind_t kind;
        uint32_t within_ms;
    } CASES[] = {{4.3, 0, BMS_FAULT_CELL_OVERVOLTAGE, 1150},
                 {2.7, 0, BMS_FAULT_CELL_UNDERVOLTAGE, 1150},
                 {NAN, 18, BMS_FAULT_CHARGE_OVERCURRENT, 550},
                 {NAN, -42, BMS_FAULT_DISCHARGE_OVERCURRENT, 550},
                 {NAN, -110, BMS_FAULT_DISCHARGE_OVERCURRENT, 150}};

    for (size_t i = 0; i < BMS_COUNT(CASES); i++) {
        connect_usual_pack();
        rig_inject((bms_sim_fault_t){.kind = BMS_SIM_ADC_STUCK});
        rig_run_ms(100);
        bms_sim_force_voltage(rig.sim, 3, CASES[i].cell_v);
        bms_sim_power_set_load(rig.power, CASES[i].load_a);
        (void)rig_await_fets(NO_FET, CASES[i].within_ms);
        assert_int_equal(rig.pack.protection.tripped, BMS_FAULT_BIT(CASES[i].kind));
        assert_int_equal(bms_pack_reset(&rig.pack), BMS_ERR_STATE);
    }
}

TEST(a_guard_does_not_withdraw_an_overcurrent_that_the_chip_holds)
{
    /* One that never sees it, and one whose own cause ends before the chip's. */
    static const bms_guard_config_t GUARDS[] = {{.spread_uv = BMS_UV(0.5)},
                                                {.discharge.instant_ma = BMS_MA(40)}};
    static bms_guard_t guard;

    for (size_t i = 0; i < BMS_COUNT(GUARDS); i++) {
        rig_describe(BMS_SIM_BQ76952, 13);
        rig_add((bms_part_t)BMS_PART(bms_guard, &guard, &GUARDS[i]));
        rig_connect();
        bms_sim_power_set_load(rig.power, -45);
        rig_run_ms(150);
        bms_sim_power_set_load(rig.power, -110);
        rig_run_ms(200);
        assert_int_equal(rig.pack.protection.tripped, FAULT(DISCHARGE_OVERCURRENT));
        bms_sim_power_set_load(rig.power, 0);
        unsigned held_ms = 0;
        for (; bms_sim_bq_state(rig.sim).safety_status[0] != 0 && held_ms < 10000; held_ms++) {
            assert_int_equal(bms_pack_reset(&rig.pack), BMS_ERR_STATE);
            rig_run_ms(1);
        }
        rig_run_ms(1500);
        assert_int_equal(bms_pack_reset(&rig.pack), BMS_OK);
        assert_true(i != 0 || held_ms > 1000);
    }
}

TEST(a_short_circuit_is_cut_at_once_and_latches_though_the_chip_recovers)
{
    rig_describe(BMS_SIM_BQ76952, 13);
    rig.config.protection.self_clearing = FAULT(DISCHARGE_OVERCURRENT);
    rig_connect();
    bms_sim_power_set_load(rig.power, -200);
    bms_sim_advance(rig.sim, 400);
    assert_int_equal(rig_fets(), NO_FET);
    rig_run_ms(8000);
    assert_int_equal(bms_sim_bq_state(rig.sim).safety_status[0], 0);
    assert_int_equal(rig_fets(), NO_FET);
    assert_int_equal(rig.pack.protection.latched, FAULT(DISCHARGE_OVERCURRENT));
    bms_sim_power_set_load(rig.power, 0);
    assert_int_equal(bms_pack_reset(&rig.pack), BMS_OK);
    assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_DRIVE), BMS_OK);
    (void)rig_await_fets(BOTH_FETS, 350);
}

TEST(a_stated_short_circuit_current_is_cut_though_it_lies_between_two_levels)
{
    rig_describe(BMS_SIM_BQ76952, 13);
    rig.chip.short_circuit_ma = BMS_MA(105);
    rig_connect();
    bms_sim_power_set_load(rig.power, -105);
    bms_sim_advance(rig.sim, 400);
    assert_int_equal(rig_fets(), NO_FET);
}

TEST(limits_that_are_changed_in_the_field_reach_the_chip)
{
    static const bms_setting_t list[] = {
        {"cell_max", &rig.config.protection.cell_uv.max, BMS_UV(3.5), BMS_UV(4.2)},
        {"charge_max", &rig.config.protection.current_ma.max, BMS_MA(1), BMS_MA(200)}};
    static const bms_settings_config_t offer = {.list = list, .count = BMS_COUNT(list)};
    static bms_settings_t settings;
    static const bms_item_t item = BMS_ITEM(bms_settings, &settings, 1);
    static const bms_storage_config_t memory = {
        .store = {.sector_size = 1024, .sector_count = 2}, .items = &item, .item_count = 1};
    static bms_storage_t storage;

    rig_describe(BMS_SIM_BQ76952, 13);
    rig.world.storage = (bms_sim_storage_config_t){.size = 2048, .write_us = 10};
    rig_add((bms_part_t)BMS_PART(bms_storage, &storage, &memory));
    rig_add((bms_part_t)BMS_PART(bms_settings, &settings, &offer));
    assert_int_equal(rig_start(NULL), BMS_OK);
    rig_run_ms(2000);
    assert_refuses(bms_settings_set(&settings, &(bms_change_t){"charge_max", BMS_MA(120)}, 1, &refused),
                   "bq.shunt_uohm");
    const bms_change_t changes[] = {{"cell_max", BMS_UV(4.0)}, {"charge_max", BMS_MA(20)}};
    assert_int_equal(bms_settings_set(&settings, changes, 2, NULL), BMS_OK);
    assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_DRIVE), BMS_OK);
    (void)rig_await_fets(BOTH_FETS, 2000);
    assert_int_equal(rig.pack.protection.tripped, 0);
    assert_int_equal(bms_sim_bq_setting(rig.sim, COV_THRESHOLD, 1), 80);
    assert_int_equal(bms_sim_bq_setting(rig.sim, OCC_THRESHOLD, 1), 14);

    /* The stored values also reach a chip that has lost everything, after a restart. */
    rig_run_ms(2000);
    rig.config.protection.cell_uv.max = BMS_UV(4.2);
    rig_inject((bms_sim_fault_t){.kind = BMS_SIM_CHIP_RESET});
    rig_connect();
    assert_int_equal(bms_sim_bq_setting(rig.sim, COV_THRESHOLD, 1), 80);
}

TEST(a_sleeping_pack_lets_the_chip_sleep_and_still_finds_a_fault)
{
    static const bms_sleep_config_t config = {.period_s = 20};
    static bms_sleep_t sleep;

    rig_describe(BMS_SIM_BQ76952, 13);
    rig_add((bms_part_t)BMS_PART(bms_sleep, &sleep, &config));
    rig_connect();
    assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_SLEEP), BMS_OK);
    rig_run_ms(40000);
    assert_int_equal(bms_sim_bq_state(rig.sim).mode, BMS_SIM_BQ_SLEEP);
    assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_DRIVE), BMS_OK);
    (void)rig_await_fets(BOTH_FETS, rig.bq.timing.startup_ms + 300U);
    assert_int_equal(rig.pack.protection.tripped, 0);
    assert_int_equal(bms_sim_bq_state(rig.sim).config_updates, 1);

    assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_SLEEP), BMS_OK);
    rig_run_ms(10000);
    bms_sim_force_sensor(rig.sim, 1, 65);
    rig_run_ms(20000);
    assert_int_equal(rig.pack.protection.tripped, FAULT(OVERTEMPERATURE));
    assert_int_equal(rig.pack.protection.first.channel, BMS_SIM_BQ_TS3 + 1);
    rig_assert_no_violation();
}

TEST(short_pauses_do_not_add_up_to_a_lost_reading)
{
    connect_usual_pack();
    for (uint32_t i = 0; i < 8; i++) {
        bms_pack_pause(&rig.pack, true);
        rig_run_ms(1 + 4 * i);
        bms_pack_pause(&rig.pack, false);
        rig_run_ms(500);
    }
    assert_int_equal(rig.pack.protection.tripped, 0);
    (void)rig_await_fets(BOTH_FETS, rig.bq.timing.startup_ms + 300U);
}

TEST(balancing_bleeds_the_high_cell_and_a_pause_stops_it)
{
    static uint8_t memory[BMS_BALANCING_BYTES(13)];
    static const bms_balancing_config_t config = {
        .memory = memory, .floor_uv = BMS_UV(3.3), .duty_cpct = 10000, .modes = BMS_MODE_BIT(BMS_MODE_DRIVE)};
    static bms_balancing_t balancing;

    rig_describe(BMS_SIM_BQ76952, 13);
    rig_add((bms_part_t)BMS_PART(bms_balancing, &balancing, &config));
    rig_connect();
    bms_sim_set_soc(rig.sim, 12, 0.6);
    rig_run_ms(12000);
    assert_int_equal(bms_sim_bq_state(rig.sim).balancing, 0x8000);
    assert_between(balancing.share_cpct, 9500, 10000);
    bms_pack_pause(&rig.pack, true);
    bms_sim_advance(rig.sim, 1100 * 1000);
    assert_int_equal(bms_sim_bq_state(rig.sim).balancing, 0);
    rig_assert_no_violation();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(whatever_releases_the_pins_opens_the_fets_before_it_returns),
        cmocka_unit_test(the_chip_opens_the_fets_when_the_mcu_or_the_bus_is_dead_and_they_stay_open),
        cmocka_unit_test(a_lost_command_is_repeated_and_fets_that_stay_off_are_an_output_fault),
        cmocka_unit_test(a_chip_that_answers_but_ignores_commands_is_noticed_before_it_has_to_open),
        cmocka_unit_test(the_off_pin_opens_them_in_time_without_the_bus),
        cmocka_unit_test(the_fets_serve_as_the_shutdown_pin_or_one_relay_and_stay_off_if_unnamed),
        cmocka_unit_test(only_the_output_stage_can_close_a_fet),
        cmocka_unit_test(the_fets_serve_as_a_contactor_with_a_precharge),
        cmocka_unit_test(a_cold_pack_drives_but_does_not_charge),
        cmocka_unit_test(a_cell_past_the_chips_level_can_be_discharged_out_of_it),
        cmocka_unit_test(the_chip_does_not_trip_at_the_limits_whatever_its_errors),
        cmocka_unit_test(the_comparators_trip_when_the_converter_is_stuck),
        cmocka_unit_test(a_guard_does_not_withdraw_an_overcurrent_that_the_chip_holds),
        cmocka_unit_test(a_short_circuit_is_cut_at_once_and_latches_though_the_chip_recovers),
        cmocka_unit_test(a_stated_short_circuit_current_is_cut_though_it_lies_between_two_levels),
        cmocka_unit_test(limits_that_are_changed_in_the_field_reach_the_chip),
        cmocka_unit_test(a_sleeping_pack_lets_the_chip_sleep_and_still_finds_a_fault),
        cmocka_unit_test(short_pauses_do_not_add_up_to_a_lost_reading),
        cmocka_unit_test(balancing_bleeds_the_high_cell_and_a_pause_stops_it),
        cmocka_unit_test(the_ports_pins_are_released_before_init_waits_for_the_bus),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
