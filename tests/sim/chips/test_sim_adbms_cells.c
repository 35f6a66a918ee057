/* The converters of the simulated ADBMS6830: their timing, their results, and what faults do to them. */
#include "adbms_probe.h"

#define CODE_V 150e-6

static unsigned conversion_count(void)
{
    const uint8_t *group = get(STATC, 0);
    return (unsigned)group[2] << 6 | group[3] >> 2U;
}

TEST(each_conversion_takes_its_time)
{
    static const unsigned ROWS[][4] = {
        /* The command, its read, and the typical and the slowest time. */
        {START_C, RDCVA, 1000, 1110},       {START_C | RD, RDACA, 8000, 9100},
        {START_S, RDSVA, 8000, 9100},       {START_AUX | 1, RDGPIOA, 1000, 1110},
        {START_AUX, RDGPIOA, 18000, 19980}, {START_AUX2 | 1, RDRAXA, 8000, 9100},
    };
    for (size_t i = 0; i < 2 * BMS_COUNT(ROWS); i++) {
        const unsigned *row = ROWS[i / 2];
        start(CONFIG(CHAIN(1, .each.corner = i % 2 ? BMS_SIM_HARSH : BMS_SIM_TYPICAL)));
        bms_sim_force_gpio(sim, 0, 1, 3.6);
        command(row[0]);
        wait_us(row[2 + i % 2] - 60); /* The frames take 41 µs of that. */
        assert_int_equal(get_word(row[1], 0), CLEARED);
        assert_near(get_v(row[1], 0), 3.6, CODE_V);
        assert_violations(BMS_SIM_EARLY_READ, 1);
    }
}

TEST(the_reference_and_the_soak_time_delay_a_conversion)
{
    start(CONFIG(CHAIN(1)));
    put(WRCFGA, GROUP(0x01, 0, 0xC8, 0xFF, 0x03));
    const uint64_t start_us = bms_sim_now_us(sim);
    convert(START_AUX | 1);
    assert_near(bms_sim_now_us(sim) - start_us, 4400 + 8192 + 1110 + 100, 70);
    command(START_S);
    command(START_S);
    assert_violations(BMS_SIM_ADC_BUSY, 1);
}

TEST(a_poll_is_blind_for_two_bits_a_device)
{
    start(CONFIG(CHAIN(3)));
    command(START_C | CONT);
    wait_us(20000);
    assert_int_equal(send(PLCADC, NULL, 2)[1], 0x00);
    assert_int_equal(send(PLSADC, NULL, 2)[0], 0x03);
}

TEST(snap_freezes_results_and_their_count)
{
    for (unsigned drops = 0; drops < 2; drops++) {
        start(CONFIG(CHAIN(1, .each.corner = BMS_SIM_TYPICAL),
                     .adbms.variants = drops * BMS_SIM_ADBMS_ALL_VARIANTS));
        command(START_C | CONT);
        wait_us(10300);
        command(SNAP);
        bms_sim_force_voltage(sim, 0, 4.0);
        wait_us(20000);
        command(SNAP);
        assert_near(get_v(RDCVA, 0), 3.6, CODE_V);
        assert_int_equal(get(STATC, 0)[3], 10 << 2 | 1);
        assert_int_equal(get(RDCFGA, 0)[5], 0x20);
        command(UNSNAP);
        assert_int_equal(conversion_count(), drops ? 10 : 30);
        assert_near(get_v(RDCVA, 0), drops ? 3.6 : 4.0, CODE_V);
        assert_no_violation();
    }
}

TEST(only_the_count_tells_a_halted_converter)
{
    start(CONFIG(CHAIN(1, .each.corner = BMS_SIM_TYPICAL)));
    command(START_C | CONT);
    wait_us(1500000);
    assert_int_equal(conversion_count(), 1500);
    wait_us(600000);
    inject(FAULT(BMS_SIM_MISSED_CONVERSION));
    wait_us(10000);
    assert_int_equal(conversion_count(), 2100 - 2048);
    assert_near(get_v(RDCVA, 0), 3.6, CODE_V);
}

TEST(the_filter_and_the_average_follow_a_step)
{
    start(CONFIG(CHAIN(1, .each.corner = BMS_SIM_TYPICAL)));
    put(WRCFGA, GROUP(0x81, 0, 0, 0xFF, 0x03, 0x03));
    command(START_C | CONT | RSTF);
    wait_us(6000);
    bms_sim_force_voltage(sim, 0, 4.0);
    wait_us(2000);
    assert_near(get_v(RDCVA, 0), 4.0, CODE_V);
    assert_near(get_v(RDACA, 0), 3.7, CODE_V);
    assert_near(get_v(RDFCA, 0), 4.0 - 0.4 * 7 / 8 * 7 / 8, CODE_V);
    convert(START_C | RSTF);
    assert_near(get_v(RDFCA, 0), 4.0, CODE_V);
    assert_no_violation();
}

TEST(what_is_cleared_depends_on_the_variant)
{
    for (unsigned other = 0; other < 2; other++) {
        start(CONFIG(CHAIN(1), .adbms.variants = other * BMS_SIM_ADBMS_ALL_VARIANTS));
        assert_int_equal(get_word(RDGPIOA, 0), other ? 0x7FFF : CLEARED);
        convert(START_C);
        assert_int_equal(get_word(RDACA, 0) != CLEARED, other);
        convert(START_C | RD);
        command(CLRCELL);
        assert_true(get_word(RDCVA, 0) == CLEARED && get_word(RDACA, 0) == CLEARED);
        assert_int_equal(get_word(RDSVA, 0) == CLEARED, other);
        assert_int_equal(get_word(RDFCA, 0) == CLEARED, other);
        command(CLRFC);
        command(CLRSPIN);
        assert_true(get_word(RDFCA, 0) == CLEARED && get_word(RDSVA, 0) == CLEARED);
        convert(START_C);
        command(START_C);
        assert_int_equal(bms_sim_device(sim, 0).cells[0] != CLEARED, other);
        assert_no_violation();
    }
}

TEST(thresholds_are_signed_and_their_flags_latch)
{
    start(CONFIG(CHAIN(1)));
    put(WRCFGB, GROUP(0x83, 0x5F, 0x46)); /* 1.2 V and 4.2 V. */
    put(CLOVUV, GROUP(0xFF, 0xFF, 0xFF, 0xFF));
    bms_sim_force_voltage(sim, 0, 1.199);
    bms_sim_force_voltage(sim, 1, 1.201);
    bms_sim_force_voltage(sim, 15, 4.201);
    convert(START_C);
    bms_sim_force_voltage(sim, BMS_SIM_ALL, 3.6);
    convert(START_C);
    assert_memory_equal(get(STATD, 0), BYTES(0x01, 0, 0, 0x80, 0xFF), 5);
}

TEST(c_and_s_agree_under_ripple_and_differ_under_a_fault)
{
    start(CONFIG(CHAIN(1, .mode_noise = true, .tolerance = 0.5), .cells.ripple = {.hz = 310, .cell_v = 0.1}));
    command(START_C | CONT);
    wait_us(3000);
    command(START_S | CONT);
    wait_us(18000);
    double swing_v = 0;
    for (unsigned i = 0; i < 100; i++) {
        wait_us(1000);
        swing_v = fmax(swing_v, get_v(RDCVA, 0) - 3.6);
        assert_near(get_v(RDSVA, 0), 3.6, 0.016);
    }
    assert_near(swing_v, 0.1 * 0.816, 0.003); /* The sinc of 310 Hz over 1.11 ms. */
    assert_int_equal(get_word(STATC, 0), 0);
    assert_int_equal(get_flags(), 0x0020);
    inject(FAULT(BMS_SIM_CELL_OFFSET, .channel = 9, .value = 0.015));
    wait_us(18000);
    assert_int_equal(get_word(STATC, 0), 1 << 9);
    inject(FAULT(BMS_SIM_ADC_MISMATCH));
    wait_us(18000);
    assert_int_equal(get_word(STATC, 0), 0xFFFF);
    assert_no_violation();
}

TEST(bleeding_spoils_the_s_result)
{
    for (unsigned other = 0; other < 2; other++) {
        start(CONFIG(CHAIN(1), .adbms.variants = other * BMS_SIM_ADBMS_S_IGNORES_BLEEDING));
        put(WRCFGB, GROUP(0, 0, 0, 0, 0x02));
        convert(START_C | RD);
        assert_between(get_v(RDCVA, 1), 3.53, 3.56);
        assert_int_equal(get_word(STATC, 0), other ? 0 : 0x02);
    }
}

TEST(an_open_wire_hides_until_its_cells_are_loaded)
{
    start(CONFIG(CHAIN(1)));
    inject(FAULT(BMS_SIM_OPEN_WIRE, .channel = 2));
    convert(START_C | RD | OW_EVEN);
    assert_near(get_v(RDCVA, 1), 3.6, CODE_V);
    assert_near(get_v(RDSVA, 1), 3.6, CODE_V);
    convert(START_S | OW_EVEN);
    assert_near(get_v(RDSVA, 0), 3.6, CODE_V);
    assert_near(get_v(RDSVA, 1), 0, 0.05);
    assert_near(get_v(RDSVA, 2), 5.5, CODE_V);
    convert(START_S | OW_ODD);
    assert_near(get_v(RDSVA, 0), 3.6 * 0.9, CODE_V);
    assert_near(get_v(RDSVA, 2), 0, 0.05);
    convert(START_C | OW_ODD);
    assert_near(get_v(RDCVA, 0), 3.6 * 0.83, CODE_V);
    for (uint8_t pin = 0; pin <= 16; pin += 16) {
        start(CONFIG(CHAIN(1)));
        inject(FAULT(BMS_SIM_OPEN_WIRE, .channel = pin));
        convert(START_S | (pin == 0 ? OW_ODD : OW_EVEN));
        assert_near(volts(bms_sim_adbms_device(sim, 0).s_cells[pin == 0 ? 0 : 15]), 0, 0.05);
    }
}

/* Over 8 ms, 1.75 kΩ empties two capacitors of 2.2 µF to a mean of 62.2 %, and a single one to 42.1 %. */
TEST(a_large_filter_is_emptied_slowly)
{
    start(CONFIG(CHAIN(1, .filter_nf = 2200, .each.corner = BMS_SIM_TYPICAL)));
    inject(FAULT(BMS_SIM_OPEN_WIRE, .channel = 3));
    inject(FAULT(BMS_SIM_OPEN_WIRE, .channel = 0));
    convert(START_S | OW_ODD);
    assert_near(get_v(RDSVA, 2), 3.6 * 0.9 * 0.622, 0.01);
    assert_near(get_v(RDSVA, 0), 3.6 * 0.9 * 0.421, 0.01);
}

TEST(the_auxiliary_inputs_are_scaled_and_ordered)
{
    start(CONFIG(CHAIN(1, .each = {.channel_mask = 0x3FFF, .thermistor_mask = 0x201})));
    bms_sim_force_sensor(sim, BMS_SIM_ALL, 25);
    bms_sim_force_die(sim, 0, 47);
    convert(START_AUX);
    convert(START_AUX2);
    const double expected_v[] = {[0] = 1.5,    5,          [9] = 1.5, 0, 14 * 3.6 / 25, 1.5, [21] = 1.5, 3,
                                 320 * 7.5e-3, [25] = 3.3, 5,         3};
    const uint8_t *all = send(RDASALL, NULL, 70);
    for (unsigned word = 0; word < BMS_COUNT(expected_v); word++) {
        assert_true(expected_v[word] == 0 || fabs(volts(word_at(all, word)) - expected_v[word]) < CODE_V);
    }
    assert_memory_equal(all + 56, BYTES(0, 0, 0, 0, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 61, 0xFE, 0x1D), 12);
    assert_near(get_v(RDGPIOD, 1), 0, CODE_V);
    assert_near(25 * get_v(RDGPIOD, 2), 14 * 3.6, 25 * CODE_V);
    assert_near(get_v(STATB, 0), 3.3, CODE_V);
    convert(START_AUX | PULL_UP | 1);
    assert_near(get_v(RDGPIOA, 0), 1.5 + 200e-6 * 5000, CODE_V);
    inject(FAULT(BMS_SIM_NTC_OPEN, .channel = 1));
    convert(START_AUX | PULL_DOWN | 10);
    assert_near(get_v(RDGPIOD, 0), 3 - 200e-6 * 10000, CODE_V);
    inject(FAULT(BMS_SIM_MUXFAIL));
    convert(START_AUX | 0x40);
    assert_near(get_v(STATA, 0), 1.5, CODE_V);
    command(CLRAUX);
    assert_true(get_word(STATA, 1) == CLEARED && get_word(RDRAXA, 0) == CLEARED);
    assert_no_violation();
}

TEST(gpios_are_sampled_in_turn_and_their_variants_show)
{
    for (unsigned other = 0; other < 2; other++) {
        start(CONFIG(CHAIN(1), .adbms.variants = other * BMS_SIM_ADBMS_ALL_VARIANTS));
        command(START_AUX);
        wait_us(1100);
        bms_sim_force_gpio(sim, 0, 1, 1.0);
        bms_sim_force_gpio(sim, 0, 2, 1.0);
        wait_us(19000);
        assert_near(get_v(RDGPIOA, 0), 5, CODE_V);
        assert_near(get_v(RDGPIOA, 1), 1, CODE_V);
        assert_near(get_v(RDGPIOD, 0), other ? 0 : 5, CODE_V);
        command(SNAP);
        convert(START_AUX | 1);
        assert_near(get_v(RDGPIOA, 0), other ? 5 : 1, CODE_V);
        put(WRCFGA, GROUP(0x81, 0, 0, 0xFF, 0x03, 0x10));
        assert_int_equal(get(RDCFGA, 0)[5], other ? 0x10 : 0x20);
        assert_no_violation();
    }
}

TEST(the_widest_comparison_limit_is_disputed)
{
    for (unsigned wider = 0; wider < 2; wider++) {
        start(CONFIG(CHAIN(1), .adbms.variants = wider * BMS_SIM_ADBMS_WIDER_CTH));
        put(WRCFGA, GROUP(0x87, 0, 0, 0xFF, 0x03));
        inject(FAULT(BMS_SIM_CELL_OFFSET, .value = 0.042));
        convert(START_C | RD);
        assert_int_equal(get_word(STATC, 0), !wider);
    }
}

TEST(bus_bars_add_their_drop_and_spare_inputs_read_nothing)
{
    start(CONFIG(CHAIN(1, .each = {.channel_mask = 0x0FF9, .bar_mask = 0x0003})));
    bms_sim_set_current(sim, -100);
    convert(START_C | RD);
    const double expected_v[] = {3.5, -0.1, 0};
    for (unsigned word = 0; word < 3; word++) {
        assert_near(get_v(RDCVA, word), expected_v[word], CODE_V);
        assert_near(get_v(RDSVA, word), expected_v[word], CODE_V);
    }
}

TEST(drift_and_a_stuck_converter_reach_every_result)
{
    start(CONFIG(CHAIN(1)));
    inject(FAULT(BMS_SIM_REFERENCE_DRIFT));
    inject(FAULT(BMS_SIM_ADC_STUCK));
    bms_sim_remove_faults(sim, BMS_SIM_REFERENCE_DRIFT);
    bms_sim_force_voltage(sim, BMS_SIM_ALL, 4.0);
    convert(START_C | RD);
    convert(START_AUX);
    const uint8_t *all = send(RDCSALL, NULL, 66);
    for (unsigned word = 0; word < 32; word++) {
        assert_near(volts(word_at(all, word)), 3.6 * 0.98, CODE_V);
    }
    assert_near(get_v(STATA, 0), 3 * 0.98, CODE_V);
    assert_int_equal(conversion_count(), 8);
    inject(FAULT(BMS_SIM_BLANK_REPLIES));
    assert_int_equal(get_word(RDCVA, 0), 0xFFFF);
    assert_no_violation();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_conversion_takes_its_time),
        cmocka_unit_test(the_reference_and_the_soak_time_delay_a_conversion),
        cmocka_unit_test(a_poll_is_blind_for_two_bits_a_device),
        cmocka_unit_test(snap_freezes_results_and_their_count),
        cmocka_unit_test(only_the_count_tells_a_halted_converter),
        cmocka_unit_test(the_filter_and_the_average_follow_a_step),
        cmocka_unit_test(what_is_cleared_depends_on_the_variant),
        cmocka_unit_test(thresholds_are_signed_and_their_flags_latch),
        cmocka_unit_test(c_and_s_agree_under_ripple_and_differ_under_a_fault),
        cmocka_unit_test(bleeding_spoils_the_s_result),
        cmocka_unit_test(an_open_wire_hides_until_its_cells_are_loaded),
        cmocka_unit_test(a_large_filter_is_emptied_slowly),
        cmocka_unit_test(the_auxiliary_inputs_are_scaled_and_ordered),
        cmocka_unit_test(gpios_are_sampled_in_turn_and_their_variants_show),
        cmocka_unit_test(the_widest_comparison_limit_is_disputed),
        cmocka_unit_test(bus_bars_add_their_drop_and_spare_inputs_read_nothing),
        cmocka_unit_test(drift_and_a_stuck_converter_reach_every_result),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
