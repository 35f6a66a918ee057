/* What the simulated BQ769x2 measures, when, and how wrongly. */
#include "bq_probe.h"

static int input_mv(unsigned input)
{
    return get_signed((uint8_t)(CELL_1 + 2 * (input - 1)));
}

static double pin_c(uint8_t address)
{
    return get_signed(address) * 0.1 - 273.15;
}

TEST(each_part_has_its_cells_in_its_own_registers)
{
    static const struct {
        bms_sim_chip_t chip;
        uint32_t mask;
        uint32_t inputs;
    } PARTS[] = {
        {BMS_SIM_BQ76942, 0, 0x03FF}, {BMS_SIM_BQ769142, 0, 0xAFFF}, {BMS_SIM_BQ76952, 0x8FFF, 0x8FFF}};
    for (size_t i = 0; i < BMS_COUNT(PARTS); i++) {
        boot(
            CONFIG(.ltc = {.chip = PARTS[i].chip, .device_count = 1, .each = {.channel_mask = PARTS[i].mask}},
                   .cells = {.soc_spread = 0.5}));
        uint16_t cell = 0;
        for (unsigned input = 1; input <= 16; input++) {
            const bool used = PARTS[i].inputs >> (input - 1) & 1U;
            const double expected_mv = used ? bms_sim_cell(sim, cell++).voltage_v * 1000 : 0;
            assert_near(input_mv(input), expected_mv, used ? 0.5 : 2);
        }
        assert_int_equal(cell, bms_sim_cell_count(sim));
        assert_near(get_word(0x34) * 0.01, bms_sim_battery(sim).voltage_v, 0.01);
    }
    assert_true(input_mv(13) < 0);
    bms_sim_force_voltage(sim, 0, 6.2);
    wait_ms(60);
    assert_int_equal(input_mv(1), -6060);
}

TEST(cells_are_sampled_one_after_another_and_the_loop_says_when_it_ends)
{
    create(CONFIG(BQ76952(WITH_TS1)));
    bms_sim_force_voltage(sim, BMS_SIM_ALL, 3.5);
    bms_sim_advance_to(sim, 22000 + 57000 + 8 * 3000 + 1000);
    bms_sim_force_voltage(sim, BMS_SIM_ALL, 3.6);
    put_word(0x66, 0x0082);
    bms_sim_advance_to(sim, 22000 + 2 * 57000 - 1000);
    assert_int_equal(input_mv(8), 3500);
    assert_int_equal(input_mv(9), 3600);
    assert_int_equal(get_word(ALARM_STATUS), 0);
    wait_ms(1);
    assert_int_equal(get_word(ALARM_STATUS), 0x0002);
    put_word(ALARM_STATUS, 0x0002);
    assert_int_equal(get_word(ALARM_STATUS), 0);
    wait_ms(57);
    assert_int_equal(get_word(ALARM_STATUS), 0x0082);

    CONFIGURE({0x9234, 2, 0x2882 | 0x40 | 2 << 2}); /* Slots of 1.5 ms, and a loop four times as long. */
    const uint32_t loops = CHIP.loops;
    wait_ms(10 * 19 * 1.5 * 4);
    assert_int_equal(CHIP.loops - loops, 10);
}

TEST(ripple_noise_gain_and_bars_show_in_the_cells)
{
    boot(CONFIG(BQ76952(.each = {.bar_mask = 2}, .tolerance = 1)));
    bms_sim_force_voltage(sim, BMS_SIM_ALL, 4.2);
    bms_sim_set_current(sim, -9);
    wait_ms(60);
    assert_int_equal(abs(input_mv(1) - 4200), 5);
    assert_int_equal(input_mv(1) - input_mv(2), 9);

    const bms_sim_config_t worlds[] = {{BQ76952(WITH_TS1), .cells = {.ripple = {.hz = 100, .cell_v = 0.05}}},
                                       {BQ76952(.noise_v = 0.03)}};
    for (size_t i = 0; i < BMS_COUNT(worlds); i++) {
        double squares = 0;
        boot(&worlds[i]);
        bms_sim_set_current(sim, 0.1);
        for (int loop = 0; loop < 200; loop++) {
            wait_ms(57);
            squares += pow(input_mv(3) - bms_sim_cell(sim, 2).voltage_v * 1000, 2);
        }
        assert_near(sqrt(squares / 200), 30, 4); /* A mean over 3 ms keeps 86 % of 100 Hz. */
    }
}

TEST(a_value_tears_only_where_that_is_asked_for)
{
    for (int torn = 0; torn < 2; torn++) {
        create(CONFIG(BQ76952(WITH_TS1), .bq = {.doubts = {.torn_reads = torn}}));
        bms_sim_force_voltage(sim, 0, 0x0D00 * 1e-3);
        wait_ms(30);
        bms_sim_force_voltage(sim, 0, 0x0CFF * 1e-3);
        bms_sim_advance_to(sim, 22000 + 57000 + 3000 - 175);
        assert_int_equal(input_mv(1), torn ? 0x0C00 : 0x0D00);
    }
}

TEST(thermistors_read_by_the_settings_of_their_pins)
{
    boot(CONFIG(BQ76952(.each = {.thermistor_mask = 0x1F8})));
    CONFIGURE({0x92FE, 4, 0x070F4703}, {0x9302, 1, 0x07});
    bms_sim_force_sensor(sim, BMS_SIM_ALL, 45);
    bms_sim_force_die(sim, 0, 50);
    wait_ms(500);
    assert_near(pin_c(TS1), 45, 0.06);
    assert_near(get_word(TS1 + 2), 1800 * 5.373 / 23.373, 1);
    assert_true(pin_c(TS1 + 4) > 100); /* The wrong pull-up. */
    assert_near(pin_c(0x7A), 45, 0.06);
    assert_near(pin_c(0x68), 50, 0.06);
    assert_int_equal(get_word(0x6A), 0);
    inject(FAULT(BMS_SIM_NTC_OPEN, .channel = 0));
    inject(FAULT(BMS_SIM_NTC_SHORT, .channel = 5));
    wait_ms(500);
    assert_true(pin_c(TS1) < -50 && pin_c(0x7A) > 150);
}

TEST(raw_counts_include_the_pad_unless_that_is_doubted)
{
    for (int doubted = 0; doubted < 2; doubted++) {
        boot(CONFIG(BQ76952(WITH_TS1), .bq = {.doubts = {.no_pad_resistance = doubted}}));
        CONFIGURE({0x92FD, 2, 0x3B3B});
        assert_near(get_word(TS1), 19661 * (doubted ? 10 / 28.0 : 10.526 / 28.526), 1);
        assert_int_equal(get_word(TS1 + 2), 19661);
    }
}

TEST(current_and_charge_follow_the_gains_and_the_unit)
{
    for (int low = 0; low < 2; low++) {
        const double scale = low ? 7.5684 / 7.4768 : 1;
        boot(CONFIG(BQ76952(WITH_TS1), .bq = {.shunt_ohm = 0.5e-3, .doubts = {.low_gain_constant = low}}));
        CONFIGURE({0x91A8, 4, 0x41723055}, {0x91AC, 4, 0x4A89C74D}, {0x9303, 1, 0x06}, {0x9261, 1, 0});
        order(0x0082);
        bms_sim_set_current(sim, -40);
        wait_ms(9000);
        assert_near(get_signed(CC2), -4000 * scale, 1);
        bms_sim_set_current(sim, 0);
        wait_ms(300);
        const double passed = (int32_t)fetch(DASTATUS6, 0, 4) + fetch(DASTATUS6, 4, 4) * 0x1p-32;
        assert_near(passed - 0.5, bms_sim_battery(sim).charge_ah * 100 * scale, 1e-3);
        assert_int_equal(fetch(DASTATUS6, 8, 4), 9);
    }
    boot(CONFIG(BQ76952(WITH_TS1)));
    bms_sim_set_current(sim, 40);
    wait_ms(7);
    assert_int_equal(get_signed(CC2), 32767);
}

TEST(balancing_bleeds_without_spoiling_the_readings_and_lapses)
{
    boot(CONFIG(BQ76952(WITH_TS1)));
    CONFIGURE({0x9339, 1, 10});
    store(CB_ACTIVE_CELLS, 2, 0x0030);
    assert_int_equal(CHIP.balancing, 0);
    for (int second = 0; second < 9; second++) {
        wait_ms(1000);
        assert_int_equal(fetch(CB_ACTIVE_CELLS, 0, 2), 0x0030);
        for (uint16_t cell = 3; cell < 7; cell++) {
            assert_near(input_mv(cell + 1U), bms_sim_cell(sim, cell).ocv_v * 1000, 1);
        }
    }
    wait_ms(2000);
    assert_int_equal(CHIP.balancing, 0);
    assert_near(bms_sim_cell(sim, 4).bled_j, 3.72 * 3.72 / 65 * 10 * 16 / 19, 0.05);
    assert_near(bms_sim_cell(sim, 3).bled_j, 0, 0);

    store(CB_ACTIVE_CELLS, 2, 1);
    wait_ms(1000);
    assert_int_equal(CHIP.balancing, 1);
    bms_sim_force_sensor(sim, 0, 61);
    wait_ms(500);
    assert_int_equal(CHIP.balancing, 0);
}

TEST(an_open_wire_sinks_with_each_check_until_a_protection_trips)
{
    boot(CONFIG(BQ76952(WITH_TS1)));
    CONFIGURE({0x9314, 1, 2});
    inject(FAULT(BMS_SIM_OPEN_WIRE, .channel = 4));
    wait_ms(1500);
    assert_int_equal(input_mv(4), input_mv(1));
    wait_ms(700);
    assert_near(input_mv(4), input_mv(1) - 750, 1);
    assert_near(input_mv(5), input_mv(1) + 750, 1);
    assert_int_equal(CHIP.safety_status[0], 0x08);
}

TEST(faults_of_the_converter_show_as_they_would)
{
    boot(CONFIG(BQ76952(WITH_TS1)));
    CONFIGURE({0x9314, 1, 0});
    bms_sim_force_voltage(sim, BMS_SIM_ALL, 4);
    inject(FAULT(BMS_SIM_REFERENCE_DRIFT, .duration_us = 300000));
    inject(FAULT(BMS_SIM_CELL_OFFSET, .channel = 1, .duration_us = 300000));
    wait_ms(200);
    assert_int_equal(input_mv(1), 3920);
    assert_int_equal(input_mv(2), 3430);
    assert_near(fetch(0x0075, 0, 2), 29137 * 0.98, 1);
    wait_ms(200);
    inject(FAULT(BMS_SIM_ADC_STUCK));
    bms_sim_force_voltage(sim, 0, 4.5);
    wait_ms(300);
    assert_int_equal(input_mv(1), 4000);
    assert_int_equal(CHIP.safety_status[0], 0x08);

    inject(FAULT(BMS_SIM_MISSED_CONVERSION));
    inject(FAULT(BMS_SIM_MISSED_COMMAND));
    const uint32_t loops = CHIP.loops;
    order(ALL_FETS_OFF);
    wait_ms(200);
    assert_true(CHIP.loops == loops && CHIP.discharge_on);
    inject(FAULT(BMS_SIM_BLANK_REPLIES));
    assert_int_equal(input_mv(1), -1);
    inject(FAULT(BMS_SIM_THERMAL_SHUTDOWN));
    assert_int_equal(CHIP.mode, BMS_SIM_BQ_SHUTDOWN);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_part_has_its_cells_in_its_own_registers),
        cmocka_unit_test(cells_are_sampled_one_after_another_and_the_loop_says_when_it_ends),
        cmocka_unit_test(ripple_noise_gain_and_bars_show_in_the_cells),
        cmocka_unit_test(a_value_tears_only_where_that_is_asked_for),
        cmocka_unit_test(thermistors_read_by_the_settings_of_their_pins),
        cmocka_unit_test(raw_counts_include_the_pad_unless_that_is_doubted),
        cmocka_unit_test(current_and_charge_follow_the_gains_and_the_unit),
        cmocka_unit_test(balancing_bleeds_without_spoiling_the_readings_and_lapses),
        cmocka_unit_test(an_open_wire_sinks_with_each_check_until_a_protection_trips),
        cmocka_unit_test(faults_of_the_converter_show_as_they_would),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
