/* The simulated ADBMS6830 without its converters: link, counter, sleep, discharge, flags and COMM. */
#include "adbms_probe.h"

#define SECOND_US 1000000U

static unsigned counter(unsigned device)
{
    return get(RDCFGA, device)[6] >> 2U;
}

static uint32_t switches(void)
{
    return bms_sim_device(sim, 0).switches;
}

TEST(a_chain_of_32_wakes_in_16_ms)
{
    create(CONFIG(CHAIN(32), .board.spi_hz = 2000000));
    assert_int_equal(bms_sim_config(sim)->cells.count, 512);
    wake(400);
    command(MUTE);
    assert_violations(BMS_SIM_NOT_AWAKE, 1);
    start(CONFIG(CHAIN(32), .board.spi_hz = 2000000));
    bms_sim_force_voltage(sim, 31 * 16 + 15, 1.2);
    convert(START_C);
    assert_near(volts(word_at(get(RDCVF, 31), 0)), 1.2, 1e-4);
    assert_no_violation();
}

TEST(bad_settings_are_named)
{
    bms_sim_t *other = NULL;
    assert_refuses(bms_sim_create(&other, CONFIG(CHAIN(33)), &refused), "ltc.device_count");
    assert_refuses(bms_sim_create(&other, CONFIG(CHAIN(1, .each.channel_mask = 0x10000)), &refused),
                   "ltc.devices.channel_mask");
    assert_refuses(bms_sim_create(&other, CONFIG(CHAIN(1), .adbms.variants = 0x20000), &refused),
                   "adbms.variants");
    assert_refuses(bms_sim_create(&other, CONFIG(CHAIN(1), .adbms.open_wire_share = 2), &refused),
                   "adbms.open_wire_share");
    assert_refuses(bms_sim_create(&other, CONFIG(CHAIN(1), .adbms.device_id = 64), &refused),
                   "adbms.device_id");
}

TEST(the_counter_skips_0_and_shows_a_missed_command)
{
    start(CONFIG(CHAIN(2)));
    inject(FAULT(BMS_SIM_MISSED_COMMAND, .device = 1));
    for (unsigned i = 0; i < 62; i++) {
        command(UNSNAP);
    }
    assert_int_equal(counter(0), 1);
    assert_int_equal(counter(1), 63);
    inject(FAULT(BMS_SIM_CHIP_RESET, .device = 1));
    wake(500);
    assert_int_equal(counter(1), 0);
    command(RSTCC);
    assert_int_equal(counter(0), 0);
    assert_no_violation();
}

TEST(a_garbled_write_is_neither_stored_nor_blamed_on_the_firmware)
{
    start(CONFIG(CHAIN(1)));
    unsigned lost = 0;
    for (uint8_t dcc = 1; dcc < 60; dcc++) {
        const uint32_t before = switches();
        inject(FAULT(BMS_SIM_BIT_ERRORS, .value = 0.005));
        put(WRCFGB, GROUP(0, 0, 0, 0, dcc));
        bms_sim_remove_faults(sim, BMS_SIM_BIT_ERRORS);
        lost += switches() != dcc;
        assert_true(switches() == dcc || switches() == before);
        assert_int_equal(counter(0), 2 + dcc - lost);
    }
    assert_between(lost, 10, 40);
    assert_no_violation();
}

TEST(each_device_has_a_serial_number_with_the_id_of_its_part)
{
    start(CONFIG(CHAIN(2)));
    const uint8_t *both = get(RDSID, 0);
    assert_int_equal(both[1] >> 1 & 0x3F, 3);
    assert_memory_not_equal(both, both + 8, 6);
    start(CONFIG(CHAIN(1), .adbms.device_id = 6));
    assert_int_equal(get(RDSID, 0)[1] >> 1 & 0x3F, 6);
}

TEST(what_is_counted_depends_on_the_variant)
{
    for (unsigned other = 0; other < 2; other++) {
        start(CONFIG(CHAIN(1), .adbms.variants = other * BMS_SIM_ADBMS_ALL_VARIANTS));
        command(PLCADC);
        assert_int_equal(counter(0), 3 - other);
        command(RSTCC);
        uint8_t block[8] = {0, 0, 0, 0, 0x01};
        seal10(block, 6, 1); /* A write must carry the counter 0. */
        (void)send(WRCFGB, block, 8);
        assert_violations(BMS_SIM_DATA_PEC, 1);
        assert_int_equal(switches(), 0);
        assert_int_equal(counter(0), other);
        command(RSTCC);
        command(START_C | CONT | DCP);
        assert_int_equal(counter(0), other);
        assert_int_equal(bms_sim_violations(sim, BMS_SIM_UNKNOWN_COMMAND), 1 - other);
    }
}

TEST(the_habits_of_an_ltc_driver_are_mistakes)
{
    start(CONFIG(CHAIN(2)));
    (void)send(RDAUXA, NULL, 16);
    assert_violations(BMS_SIM_ADDRESSING, 1);
    start(CONFIG(CHAIN(2)));
    command(DIAGN);
    assert_violations(BMS_SIM_FRAME_LENGTH, 1);
    start(CONFIG(CHAIN(2)));
    command(CLRSTAT);
    command(START_AUX | 11);
    command(START_AUX | 0x47);
    assert_violations(BMS_SIM_UNKNOWN_COMMAND, 3);
    start(CONFIG(CHAIN(2)));
    write_all(WRCFGA, REFON);
    assert_violations(BMS_SIM_DATA_PEC, 2);
}

TEST(sleep_and_srst_restore_the_power_on_state)
{
    for (unsigned soft = 0; soft < 2; soft++) {
        start(CONFIG(CHAIN(2)));
        command(START_C | CONT);
        put(WRCFGB, GROUP(0, 0, 0, 0, 0x01));
        if (soft) {
            command(SRST);
        } else {
            wait_us(1790000);
            assert_int_equal(switches(), 1);
            bms_sim_advance(sim, 20000);
        }
        assert_true(bms_sim_device(sim, 0).asleep && bms_sim_device(sim, 1).asleep);
        assert_int_equal(switches(), 0);
        wake(500);
        assert_memory_equal(get(RDCFGA, 1), BYTES(0x01, 0, 0, 0xFF, 0x03, 0, 0x00, 0x5A), 8);
        assert_memory_equal(get(STATC, 1), BYTES(0xFF, 0xFF, 0, 0, 0xFF, 0xDB), 6);
        assert_memory_equal(get(STATA, 1), BYTES(0x00, 0x80, 0xFF, 0x7F), 4);
        assert_int_equal(get_word(RDCVA, 0), CLEARED);
        assert_no_violation();
    }
}

TEST(comm_bk_and_a_cut_end_the_chain)
{
    start(CONFIG(CHAIN(3)));
    inject(FAULT(BMS_SIM_LINK_CUT, .device = 2));
    assert_int_equal(counter(1), 2);
    assert_int_equal(send(RDCFGA, NULL, 24)[16], 0xFF);
    put(WRCFGA, GROUP(0x81, 0, 0, 0xFF, 0x03, 0x08));
    assert_int_equal(send(RDCFGA, NULL, 24)[8], 0xFF);
    put(WRCFGA, REFON);
    assert_int_equal(counter(0), 4);
    assert_int_equal(counter(1), 3);
}

static double duty(unsigned channel)
{
    unsigned on = 0;
    for (unsigned ms = 0; ms < 937; ms++) {
        wait_us(1000 - 17); /* The pulse takes the rest. */
        pulse();
        on += switches() >> channel & 1U;
    }
    return on / 937.0;
}

TEST(pwm_needs_the_timer_and_outlives_the_host)
{
    for (unsigned other = 0; other < 2; other++) {
        start(CONFIG(CHAIN(1), .adbms.variants = other * BMS_SIM_ADBMS_ALL_VARIANTS));
        put(WRPWM, GROUP(0xF5));
        put(WRPWMB, GROUP(0, 0xF0));
        assert_memory_equal(get(RDPWMB, 0), BYTES(0, 0xF0, 0xFF, 0xFF, 0xFF, 0xFF), 6);
        assert_int_equal(switches(), 0);
        put(WRCFGB, GROUP(0x71, 0x52, 0x46, 0x82, 0x04)); /* VUV 3 V, DTMEN, 2 minutes, DCC3. */
        assert_near(duty(0), 5.0 / 15, 0.005);
        command(MUTE);
        assert_int_equal(switches(), other ? 0x04 : 0);
        command(UNMUTE);
        bms_sim_force_voltage(sim, 1, 2.9);
        bms_sim_advance(sim, 10 * SECOND_US);
        assert_int_equal(switches() & ~1U, other ? 0x8006 : 0x8002);
        bms_sim_advance(sim, 60 * SECOND_US);
        assert_int_equal(switches() & ~1U, other ? 0x8006 : 0x8000);
        wake(500);
        assert_int_equal(get(RDCFGB, 0)[3], 0x81);
        bms_sim_advance(sim, 50 * SECOND_US);
        assert_int_equal(switches(), 0);
        assert_no_violation();
    }
}

TEST(s_conversions_pause_pwm_and_never_dcc)
{
    start(CONFIG(CHAIN(1)));
    put(WRPWM, GROUP(0x0F));
    put(WRCFGB, GROUP(0, 0, 0, 0x01, 0x04));
    command(START_C | CONT);
    command(START_S | DCP);
    assert_int_equal(switches(), 0x05);
    wait_us(9200);
    command(START_S);
    assert_int_equal(switches(), 0x04);
    wait_us(9200);
    assert_int_equal(switches(), 0x05);
    command(START_S | CONT);
    wait_us(100000);
    assert_int_equal(switches(), 0x04);
    inject(FAULT(BMS_SIM_THERMAL_SHUTDOWN));
    assert_int_equal(switches(), 0);
    assert_int_equal(get_flags(), 0x0024);
    assert_no_violation();
}

/* Checks that these flags are set, and that they stay until they are cleared. */
static void assert_latched(unsigned flags)
{
    assert_int_equal(get_flags(), flags);
    assert_int_equal(get_flags(), flags);
    clear_flags();
    assert_int_equal(get_flags(), 0);
}

TEST(flags_latch_whatever_set_them)
{
    static const uint16_t TESTS[][2] = {{0x01, 0x0001}, {0x02, 0x0001}, {0x04, 0x5000}, {0x0C, 0xA0C0},
                                        {0x10, 0x0004}, {0x20, 0x0A00}, {0x40, 0x0500}, {0x80, 0x0002}};
    start(CONFIG(CHAIN(1)));
    for (size_t i = 0; i < BMS_COUNT(TESTS); i++) {
        put(WRCFGA, GROUP(0x81, (uint8_t)TESTS[i][0], 0, 0xFF, 0x03));
        const unsigned count = get(STATD, 0)[5];
        assert_int_equal(count < 52 || count > 71, TESTS[i][1] == 1);
        put(WRCFGA, REFON);
        assert_latched(TESTS[i][1]);
    }
    assert_int_equal(get(STATC_ERR, 0)[5], 0x10);
    assert_latched(0x0010);
    inject(FAULT(BMS_SIM_SELF_TEST, .duration_us = 10, .channel = 1));
    inject(FAULT(BMS_SIM_REDUNDANCY, .duration_us = 10));
    assert_latched(0x0110);
    inject(FAULT(BMS_SIM_ANALOG_SUPPLY));
    inject(FAULT(BMS_SIM_DIGITAL_SUPPLY, .value = 3.8));
    assert_int_equal(get_flags(), 0);
    convert(START_C);
    assert_latched(0x6000);
    for (unsigned swapped = 0; swapped < 2; swapped++) {
        start(CONFIG(CHAIN(1), .adbms.variants = swapped * BMS_SIM_ADBMS_SWAPS_VDE));
        bms_sim_adbms_force_flags(sim, 0, 0x0040);
        clear_flags();
        bms_sim_adbms_force_flags(sim, 0, 0);
        assert_latched(swapped ? 0x0080 : 0x0040);
    }
}

TEST(comm_selects_an_input_of_a_multiplexer)
{
    static const bms_sim_mux_config_t MUX = {.kind = BMS_SIM_ADG728, .output_gpio = 10};
    const uint8_t select[6] = {0x68, 0x98, 0x09, 0x04, 0x70, 0x00};
    start(CONFIG(CHAIN(1, .muxes = &MUX, .mux_count = 1)));
    bms_sim_force_sensor(sim, BMS_SIM_ALL, 60);
    bms_sim_force_sensor(sim, 2, 25);
    put(WRCOMM, select);
    (void)send(STCOMM, NULL, 9);
    assert_memory_equal(get(RDCOMM, 0), BYTES(0x67, 0x98, 0x71, 0x04), 4);
    convert(START_AUX | 10);
    assert_near(get_v(RDGPIOD, 0), 1.5, 2e-4);
    inject(FAULT(BMS_SIM_MUX_NACK));
    put(WRCOMM, select);
    (void)send(STCOMM, NULL, 9);
    assert_int_equal(get(RDCOMM, 0)[0], 0x6F);
    put(WRCFGA, GROUP(0x81, 0, 0, 0xF7, 0x03));
    assert_int_equal(get(STATE, 0)[4], 0xF7);
    put(WRCOMM, select);
    (void)send(STCOMM, NULL, 9);
    assert_violations(BMS_SIM_COMM_MISUSE, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_chain_of_32_wakes_in_16_ms),
        cmocka_unit_test(bad_settings_are_named),
        cmocka_unit_test(the_counter_skips_0_and_shows_a_missed_command),
        cmocka_unit_test(a_garbled_write_is_neither_stored_nor_blamed_on_the_firmware),
        cmocka_unit_test(each_device_has_a_serial_number_with_the_id_of_its_part),
        cmocka_unit_test(what_is_counted_depends_on_the_variant),
        cmocka_unit_test(the_habits_of_an_ltc_driver_are_mistakes),
        cmocka_unit_test(sleep_and_srst_restore_the_power_on_state),
        cmocka_unit_test(comm_bk_and_a_cut_end_the_chain),
        cmocka_unit_test(pwm_needs_the_timer_and_outlives_the_host),
        cmocka_unit_test(s_conversions_pause_pwm_and_never_dcc),
        cmocka_unit_test(flags_latch_whatever_set_them),
        cmocka_unit_test(comm_selects_an_input_of_a_multiplexer),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
