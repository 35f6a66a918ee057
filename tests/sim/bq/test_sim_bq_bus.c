/* The simulated I2C bus, and the BQ769x2's subcommands, data memory and modes. */
#include "bq_probe.h"

static bms_status_t try_read(uint8_t bus, uint8_t address, uint64_t *took_us)
{
    uint8_t data[2] = {CELL_1};
    const uint64_t start_us = bms_sim_now_us(sim);
    const bms_status_t status = hal->i2c_transfer(hal->context, bus, address, data, 1, 2);
    *took_us = bms_sim_now_us(sim) - start_us;
    return status;
}

TEST(a_transfer_takes_its_bytes_and_the_stretch)
{
    uint64_t took_us = 0;
    create(CONFIG(BQ76952(.each = {.corner = BMS_SIM_TYPICAL}), .board = {.i2c_hz = 100000}));
    assert_int_equal(try_read(0, BQ, &took_us), BMS_ERR_NO_REPLY);
    wait_ms(22);
    assert_int_equal(try_read(0, BQ, &took_us), BMS_OK);
    assert_int_equal(took_us, 5 * 90 + 50);
    assert_int_equal(try_read(0, BQ + 1, &took_us), BMS_ERR_NO_REPLY);
    assert_int_equal(took_us, 90);
    assert_int_equal(try_read(1, BQ, &took_us), BMS_ERR_NO_REPLY);
    assert_no_violation();

    boot(CONFIG(BQ76952(WITH_TS1), .board = {.i2c_hz = 1000000}));
    assert_int_equal(try_read(0, BQ, &took_us), BMS_ERR_NO_REPLY);
    assert_violations(BMS_SIM_I2C_MISUSE, 1);
}

TEST(a_broken_bus_fails_in_bounded_time_and_comes_back)
{
    static const struct {
        bms_sim_fault_t fault;
        bms_status_t status;
    } CASES[] = {
        {{.kind = BMS_SIM_LINK_CUT}, BMS_ERR_NO_REPLY},
        {{.kind = BMS_SIM_DATA_STUCK_HIGH}, BMS_ERR_NO_REPLY},
        {{.kind = BMS_SIM_DATA_STUCK_LOW}, BMS_ERR_TIMEOUT},
        {{.kind = BMS_SIM_CLOCK_HELD}, BMS_ERR_TIMEOUT},
        {{.kind = BMS_SIM_CLOCK_HELD, .at_us = 300050}, BMS_ERR_TIMEOUT},
        {{.kind = BMS_SIM_CLOCK_HELD, .duration_us = 1500}, BMS_OK},
        {{.kind = BMS_SIM_I2C_STUCK}, BMS_ERR_TIMEOUT},
        {{.kind = BMS_SIM_HAL_FAILURE, .channel = BMS_SIM_HAL_I2C}, BMS_ERR_HAL},
    };
    for (size_t i = 0; i < BMS_COUNT(CASES); i++) {
        uint64_t took_us = 0;
        boot(CONFIG(BQ76952(WITH_TS1), .bq = {.crc = true}));
        inject(&CASES[i].fault);
        assert_int_equal(try_read(0, BQ, &took_us), CASES[i].status);
        assert_between(took_us, 0, BMS_I2C_SLACK_US + 113);
        bms_sim_remove_faults(sim, CASES[i].fault.kind);
        assert_near(get_word(CELL_1), bms_sim_cell(sim, 0).voltage_v * 1000, 0.6);
        assert_no_violation();
    }
}

TEST(a_read_that_is_broken_off_leaves_the_data_line_low_until_it_is_clocked)
{
    boot(CONFIG(BQ76952(WITH_TS1)));
    assert_true(bms_sim_i2c_start(sim) && bms_sim_i2c_write(sim, 0x10) && bms_sim_i2c_write(sim, CELL_1));
    assert_true(bms_sim_i2c_start(sim) && bms_sim_i2c_write(sim, 0x11) && bms_sim_i2c_clock_held(sim));
    wait_ms(0.1);
    (void)bms_sim_i2c_read(sim, true);
    bms_sim_restart_mcu(sim);
    for (int pulse = 0; pulse < 4; pulse++) { /* The high byte is 0x0E. */
        assert_false(bms_sim_i2c_start(sim));
        bms_sim_i2c_pulse(sim);
    }
    assert_true(bms_sim_i2c_start(sim) && bms_sim_i2c_write(sim, 0x11));
    assert_int_equal(bms_sim_i2c_read(sim, false), 0xFF);
    assert_violations(BMS_SIM_I2C_MISUSE, 1);
}

TEST(bit_errors_strike_both_ways_and_are_no_mistake_of_the_firmware)
{
    unsigned refused = 0;
    boot(CONFIG(BQ76952(WITH_TS1), .bq = {.crc = true}));
    inject(FAULT(BMS_SIM_BIT_ERRORS, .value = 0.01));
    for (int i = 0; i < 200; i++) {
        uint8_t frame[] = {0x66, 0x82, 0xAE, 0xF0, 0xDE};
        refused += hal->i2c_transfer(hal->context, 0, BQ, frame, sizeof frame, 0) == BMS_ERR_NO_REPLY;
    }
    assert_near(refused, 200 * (1 - pow(0.99, 48)), 25);
    assert_no_violation();
}

TEST(mistakes_are_ignored_and_counted)
{
    boot(CONFIG(BQ76952(WITH_TS1), .bq = {.crc = true}));
    uint8_t bad_crc[] = {0x66, 0x82, 0xAF};
    assert_int_equal(hal->i2c_transfer(hal->context, 0, BQ, bad_crc, 3, 0), BMS_ERR_NO_REPLY);
    assert_int_equal(hal->i2c_transfer(hal->context, 0, BQ, bad_crc, 2, 0), BMS_OK);
    assert_int_equal(get_word(0x66), 0xF800);
    order(0x0123);
    put_word(SUBCOMMAND, 0x0001);
    assert_int_equal(get_word(0x40), 0);
    order(SET_CFGUPDATE);
    put_bytes(SUBCOMMAND, BYTES(0x78, 0x92, 83), 3);
    put_word(0x60, 0x05A3);
    wait_ms(1);
    assert_int_equal(fetch(0x9278, 0, 1), 86);
    put_bytes(SUBCOMMAND, BYTES(0x78, 0x92, 83), 3);
    put_word(0x60, 0x05A2);
    store(0x9275, 1, 60); /* Too soon. */
    assert_int_equal(fetch(0x9275, 0, 4), 50 | 74 << 8 | 83 << 24);
    store(0x9278, 1, 111);
    static const bms_sim_violation_t MADE[] = {
        BMS_SIM_COMMAND_PEC, BMS_SIM_FRAME_LENGTH, BMS_SIM_UNKNOWN_COMMAND, BMS_SIM_EARLY_READ,
        BMS_SIM_DATA_PEC,    BMS_SIM_ADC_BUSY,     BMS_SIM_BAD_SETTING};
    for (size_t i = 0; i < BMS_COUNT(MADE); i++) {
        assert_int_equal(bms_sim_violations(sim, MADE[i]), 1);
    }
}

TEST(a_subcommand_takes_the_time_of_its_corner)
{
    for (unsigned corner = BMS_SIM_HARSH; corner <= BMS_SIM_LENIENT; corner++) {
        boot(CONFIG(BQ76952(.each = {.corner = (bms_sim_corner_t)corner})));
        put_word(SUBCOMMAND, SET_CFGUPDATE);
        wait_ms(2.7 - corner);
        assert_int_equal(get_word(SUBCOMMAND), 0xFFFF);
        wait_ms(0.3);
        assert_int_equal(get_word(SUBCOMMAND), SET_CFGUPDATE);
        assert_int_equal(get_word(BATTERY_STATUS) & 1U, 1);
    }
}

TEST(what_cannot_be_undone_is_recorded_and_never_excused)
{
    static const uint16_t CODES[] = {0x00A1, 0x001D, 0x2857, 0x29A3, 0x0030};
    boot(CONFIG(BQ76952(WITH_TS1)));
    inject(FAULT(BMS_SIM_CHIP_RESET));
    wait_ms(30);
    for (size_t i = 0; i < BMS_COUNT(CODES); i++) {
        order(CODES[i]);
        assert_int_equal(CHIP.irreversible, i + 1);
        assert_int_equal(CHIP.last_irreversible, CODES[i]);
    }
    assert_violations(BMS_SIM_IRREVERSIBLE, 5);
    order(SET_CFGUPDATE);
    assert_int_equal(get_word(BATTERY_STATUS) & 0x1701U, 0x1700); /* PF, FUSE and sealed. */
    order(0x0414);
    order(0x3672);
    assert_false(CHIP.sealed);
}

TEST(a_reset_loses_the_settings_and_the_bus_mode)
{
    for (int injected = 0; injected < 2; injected++) {
        boot(CONFIG(BQ76952(WITH_TS1)));
        CONFIGURE({0x9239, 1, 0x12}, {0x9278, 1, 83});
        assert_false(CHIP.crc || CHIP.settings_lost);
        order(0x29BC);
        assert_true(CHIP.crc && CHIP.charge_on);
        assert_int_equal(fetch(0x9278, 0, 1), 83);
        if (injected) {
            inject(FAULT(BMS_SIM_CHIP_RESET));
        } else {
            order(RESET);
        }
        wait_ms(500);
        assert_false(CHIP.crc || CHIP.charge_on || CHIP.discharge_on);
        assert_int_equal(get_word(BATTERY_STATUS), 0x018C);
        assert_int_equal(fetch(0x9278, 0, 1), 86);
        assert_int_equal(CHIP.resets, 1);
        assert_no_violation();
    }
}

TEST(it_sleeps_without_current_and_then_measures_every_five_seconds)
{
    boot(CONFIG(BQ76952(WITH_TS1)));
    CONFIGURE({0x9234, 2, 0x2982});
    wait_ms(1500);
    assert_true(CHIP.mode == BMS_SIM_BQ_SLEEP && !CHIP.charge_on && CHIP.discharge_on);
    const uint32_t loops = CHIP.loops;
    wait_ms(10000);
    assert_int_equal(CHIP.loops - loops, 6);
    bms_sim_set_current(sim, -1);
    wait_ms(255);
    assert_true(CHIP.mode == BMS_SIM_BQ_NORMAL && CHIP.charge_on);
}

TEST(deepsleep_keeps_the_settings_and_shutdown_does_not)
{
    uint64_t took_us = 0;
    boot(CONFIG(BQ76952(WITH_TS1), .bq = {.reset_pin = BMS_PIN(3)}));
    CONFIGURE({0x9278, 1, 83});
    order(0x000F);
    assert_true(CHIP.discharge_on);
    order(0x000F);
    assert_true(get_word(0x00) == 4 && !CHIP.discharge_on);
    order(0x000E);
    wait_ms(510);
    assert_true(CHIP.discharge_on);
    assert_int_equal(hal->pin_write(hal->context, 3, true), BMS_OK);
    wait_ms(990);
    assert_true(CHIP.discharge_on);
    wait_ms(20);
    assert_int_equal(try_read(0, BQ, &took_us), BMS_ERR_NO_REPLY);
    assert_int_equal(hal->pin_write(hal->context, 3, false), BMS_OK);
    bms_sim_bq_wake(sim);
    wait_ms(30);
    assert_int_equal(fetch(0x9278, 0, 1), 86);
}

TEST(each_doubt_has_both_readings)
{
    for (int i = 0; i < 2; i++) {
        const bool on = i == 1;
        boot(CONFIG(BQ76952(WITH_TS1), .bq = {.doubts = {.comm_type_on_exit = on,
                                                         .sleep_disable_kept = on,
                                                         .length_loads_next = on,
                                                         .only_reads_echo = on,
                                                         .mfg_status_on_entry_only = on}}));
        order(SET_CFGUPDATE);
        assert_int_equal(get_word(SUBCOMMAND), on ? 0xFFFF : SET_CFGUPDATE);
        store(0x9239, 1, 0x12);
        store(0x9343, 2, 0x0050);
        order(0x009A);
        order(EXIT_CFGUPDATE);
        assert_int_equal(CHIP.crc, on);
        assert_int_equal(get_word(BATTERY_STATUS) & 4U, on ? 0 : 4);
        assert_int_equal(fetch(0x0057, 0, 2), on ? 0x40 : 0x50);
        (void)fetch(0x9180, 0, 1);
        wait_ms(1);
        assert_int_equal(get_word(SUBCOMMAND), on ? 0x91A0 : 0x9180);
    }
}

TEST(a_board_that_cannot_be_built_is_refused)
{
    bms_sim_t *other = NULL;
    assert_refuses(bms_sim_create(&other, CONFIG(BQ76952(.each = {.channel_mask = 0x1FFF})), &refused),
                   "ltc.devices.channel_mask");
    assert_refuses(
        bms_sim_create(&other, CONFIG(.ltc = {.chip = BMS_SIM_BQ76942, .device_count = 2}), &refused),
        "ltc.device_count");
    assert_refuses(bms_sim_create(&other, CONFIG(BQ76952(WITH_TS1), .bq = {.shunt_ohm = -1}), &refused),
                   "bq.shunt_ohm");
    create(CONFIG(BQ76952(WITH_TS1)));
    assert_refuses(bms_sim_inject(sim, FAULT(BMS_SIM_MUXFAIL), &refused), "fault.kind");
    assert_refuses(bms_sim_inject(sim, FAULT(BMS_SIM_NTC_OPEN, .channel = 1), &refused), "fault.channel");
    assert_refuses(bms_sim_inject(sim, FAULT(BMS_SIM_FET_SHORTED), &refused), "fault.channel");
    assert_refuses(bms_sim_inject(sim, FAULT(BMS_SIM_LINK_CUT, .device = 1), &refused), "fault.device");
    bms_sim_force_gpio(sim, 0, 1, 1);
    assert_int_equal(bms_sim_device(sim, 0).conversions, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_transfer_takes_its_bytes_and_the_stretch),
        cmocka_unit_test(a_broken_bus_fails_in_bounded_time_and_comes_back),
        cmocka_unit_test(a_read_that_is_broken_off_leaves_the_data_line_low_until_it_is_clocked),
        cmocka_unit_test(bit_errors_strike_both_ways_and_are_no_mistake_of_the_firmware),
        cmocka_unit_test(mistakes_are_ignored_and_counted),
        cmocka_unit_test(a_subcommand_takes_the_time_of_its_corner),
        cmocka_unit_test(what_cannot_be_undone_is_recorded_and_never_excused),
        cmocka_unit_test(a_reset_loses_the_settings_and_the_bus_mode),
        cmocka_unit_test(it_sleeps_without_current_and_then_measures_every_five_seconds),
        cmocka_unit_test(deepsleep_keeps_the_settings_and_shutdown_does_not),
        cmocka_unit_test(each_doubt_has_both_readings),
        cmocka_unit_test(a_board_that_cannot_be_built_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
