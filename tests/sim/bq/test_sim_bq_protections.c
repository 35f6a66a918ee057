/* The simulated BQ769x2's own protections, and its FETs in the pack's circuit. */
#include "bq_probe.h"

enum { CUV = 0x04, COV = 0x08, OCC = 0x10, OCD1 = 0x20, SCD = 0x80 };
enum { ENABLED_A = 0x9261, ENABLED_B, ENABLED_C };

static bms_sim_power_t *power;

static void build(bms_sim_bq_config_t chip)
{
    chip.fets = true;
    boot(CONFIG(BQ76952(WITH_TS1), .bq = chip));
    const bms_sim_power_config_t circuit = {.charger_v = 67.2, .charger_a = 5};
    assert_int_equal(bms_sim_power_attach(&power, sim, &circuit, NULL), BMS_OK);
    bms_sim_power_plug(power, false);
}

static void build_plain(void)
{
    build((bms_sim_bq_config_t){.crc = true});
}

#define assert_fets(charge, discharge)                  \
    do {                                                \
        assert_int_equal(CHIP.charge_on, charge);       \
        assert_int_equal(CHIP.discharge_on, discharge); \
    } while (0)

TEST(no_current_flows_until_the_fets_are_enabled_nor_during_config_update)
{
    build_plain();
    bms_sim_power_set_load(power, -2);
    wait_ms(500);
    assert_near(bms_sim_current(sim), 0, 0);
    assert_int_equal(get_word(0x36), 0);
    CONFIGURE({0x9308, 1, 0x2D});
    assert_fets(false, false);
    order(ALL_FETS_ON);
    wait_ms(450);
    assert_near(bms_sim_current(sim), -2, 0);
    assert_int_equal(get_word(0x7E) >> 8, 0x05);
    assert_near(get_word(0x36), get_word(0x34), 2);
    order(SET_CFGUPDATE);
    assert_near(bms_sim_current(sim), 0, 0);
    assert_no_violation();
}

TEST(an_open_fet_blocks_one_way_and_closes_to_spare_its_diode)
{
    build_plain();
    CONFIGURE({0x9308, 1, 0x0C}); /* Not told that they are in series. */
    order(0x0094);
    bms_sim_power_set_load(power, -2);
    wait_ms(300);
    assert_fets(false, true);
    assert_near(bms_sim_power_state(power).link_v, bms_sim_battery(sim).voltage_v - 0.7, 0.01);
    CONFIGURE({0x9308, 1, 0x0D});
    assert_fets(true, true);
    bms_sim_power_set_load(power, 0);
    bms_sim_power_plug(power, true);
    wait_ms(7);
    assert_fets(false, true);
    assert_near(bms_sim_current(sim), 0, 0);
    assert_near(bms_sim_power_state(power).link_v, 67.2, 0);
    inject(FAULT(BMS_SIM_FET_SHORTED, .channel = 0));
    wait_ms(1);
    assert_fets(false, true);
    assert_near(bms_sim_current(sim), 5, 0);
}

TEST(fet_control_has_either_order_of_bits)
{
    for (int other = 0; other < 2; other++) {
        build((bms_sim_bq_config_t){
            .doubts = {.fet_control_as_status = other, .fet_control_drops_both = other}});
        CONFIGURE({ENABLED_A, 1, 0x88});
        store(FET_CONTROL, 1, 0x04);
        assert_fets(false, !other);
        wait_ms(250);
        assert_fets(other, !other);
    }
}

TEST(pins_open_the_fets_and_show_an_alarm)
{
    build((bms_sim_bq_config_t){.dfetoff_pin = BMS_PIN(1), .alert_pin = BMS_PIN(2)});
    CONFIGURE({0x92FB, 2, 0x2A42}, {0x926D, 2, 0x0020});
    put_word(ALARM_STATUS, 0xFFFF);
    assert_false(bms_sim_pin(sim, 2));
    assert_int_equal(hal->pin_write(hal->context, 1, true), BMS_OK);
    assert_fets(false, false);
    wait_ms(3);
    assert_true(bms_sim_pin(sim, 2));
}

TEST(voltage_trips_after_its_delay_and_recovers_beyond_its_hysteresis)
{
    static const struct {
        double inside_v, outside_v, recovered_v;
        uint8_t bit;
    } CASES[] = {{4.19, 4.21, 4.09, COV}, {3.04, 3.03, 3.14, CUV}};
    for (size_t i = 0; i < BMS_COUNT(CASES); i++) {
        build_plain();
        CONFIGURE({ENABLED_A, 1, COV | CUV}, {0x9278, 3, 83 | 28 << 8}, {0x9275, 3, 60 | 28 << 8});
        bms_sim_force_voltage(sim, 7, CASES[i].inside_v);
        wait_ms(500);
        bms_sim_force_voltage(sim, 7, CASES[i].outside_v);
        wait_ms(98);
        assert_int_equal(get_word(0x02), CASES[i].bit);
        wait_ms(4.4);
        assert_fets(CASES[i].bit != COV, CASES[i].bit != CUV);
        assert_int_equal(get_word(0x02), CASES[i].bit << 8);
        bms_sim_force_voltage(sim, 7, CASES[i].inside_v);
        wait_ms(6000);
        bms_sim_force_voltage(sim, 7, CASES[i].recovered_v);
        wait_ms(1900);
        assert_int_equal(CHIP.safety_status[0], CASES[i].bit);
        wait_ms(2100);
        assert_fets(true, true);
    }
}

TEST(a_shorted_input_trips_cuv_unless_vcell_mode_leaves_it_out)
{
    for (unsigned told = 0; told < 2; told++) {
        boot(CONFIG(BQ76952(.each = {.channel_mask = 0x8FFF})));
        CONFIGURE({ENABLED_A, 1, CUV}, {0x9304, 2, told * 0x8FFF});
        assert_int_equal(CHIP.safety_status[0], told ? 0 : CUV);
    }
}

TEST(a_short_circuit_opens_in_microseconds_and_latches_when_told_to)
{
    build_plain();
    CONFIGURE({0x9286, 2, 3 | 11 << 8}, {ENABLED_C, 1, 0x40}, {0x9295, 1, 2});
    bms_sim_power_set_load(power, -59);
    wait_ms(10);
    bms_sim_power_set_load(power, -61);
    bms_sim_advance(sim, 149);
    assert_near(bms_sim_current(sim), -61, 0);
    bms_sim_advance(sim, 1);
    assert_near(bms_sim_current(sim), 0, 0);
    wait_ms(20000);
    assert_int_equal(bms_sim_power_state(power).closings[BMS_SIM_DISCHARGE_SWITCH], 2);
    bms_sim_power_set_load(power, 0);
    assert_int_equal(CHIP.safety_status[2], 0x40);
    order(0x009C);
    wait_ms(250);
    assert_fets(true, true);
}

TEST(after_an_overcurrent_only_the_opposite_current_recovers)
{
    build_plain();
    CONFIGURE({ENABLED_A, 1, OCD1 | OCC}, {0x9282, 2, 10 | 8 << 8}, {0x9280, 1, 4});
    bms_sim_power_set_load(power, -21);
    wait_ms(32);
    assert_fets(true, true);
    wait_ms(5);
    assert_fets(true, false);
    bms_sim_power_set_load(power, 0);
    wait_ms(8000);
    assert_int_equal(CHIP.safety_status[0], OCD1);
    bms_sim_power_plug(power, true);
    wait_ms(4500);
    assert_int_equal(CHIP.safety_status[0], 0);
    bms_sim_power_set_load(power, 4);
    wait_ms(24);
    assert_int_equal(CHIP.safety_status[0], OCC);
    assert_near(bms_sim_current(sim), 0, 0);
}

TEST(an_unusual_choice_of_fet_protections_is_slow)
{
    build_plain();
    CONFIGURE({ENABLED_A, 1, SCD}, {0x9269, 1, 0xE0});
    bms_sim_power_set_load(power, -50);
    wait_ms(200);
    assert_true(CHIP.safety_status[0] == SCD && CHIP.discharge_on);
    wait_ms(50);
    assert_false(CHIP.discharge_on);
}

TEST(temperature_opens_the_fet_that_it_concerns)
{
    static const struct {
        double temperature_c;
        uint8_t status;
    } CASES[] = {{54, 0}, {56, 0x10}, {61, 0x30}, {52, 0x10}, {-1, 0x03}, {4, 0x03}, {6, 0}};
    build_plain();
    CONFIGURE({ENABLED_B, 1, 0x33});
    for (size_t i = 0; i < BMS_COUNT(CASES); i++) {
        const uint8_t before = CHIP.safety_status[1];
        bms_sim_force_sensor(sim, 0, CASES[i].temperature_c);
        wait_ms(1900);
        assert_int_equal(CHIP.safety_status[1], before);
        wait_ms(3100);
        assert_int_equal(CHIP.safety_status[1], CASES[i].status);
        assert_fets(!(CASES[i].status & 0x11), !(CASES[i].status & 0x22));
    }
    bms_sim_force_die(sim, 0, 86);
    wait_ms(7500);
    assert_int_equal(CHIP.mode, BMS_SIM_BQ_SHUTDOWN);
    bms_sim_force_die(sim, 0, NAN);
    bms_sim_power_plug(power, true);
    wait_ms(300);
    assert_true(CHIP.mode == BMS_SIM_BQ_NORMAL && CHIP.settings_lost);
}

TEST(the_watchdog_opens_both_fets_and_any_traffic_clears_it)
{
    build_plain();
    CONFIGURE({ENABLED_C, 1, 0x02}, {0x92B2, 2, 2});
    for (int i = 0; i < 4; i++) {
        (void)get_word(CELL_1);
        wait_ms(1990);
        assert_fets(true, true);
    }
    wait_ms(1020);
    assert_fets(false, false);
    (void)get_word(CELL_1);
    wait_ms(250);
    assert_fets(true, true);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_current_flows_until_the_fets_are_enabled_nor_during_config_update),
        cmocka_unit_test(an_open_fet_blocks_one_way_and_closes_to_spare_its_diode),
        cmocka_unit_test(fet_control_has_either_order_of_bits),
        cmocka_unit_test(pins_open_the_fets_and_show_an_alarm),
        cmocka_unit_test(voltage_trips_after_its_delay_and_recovers_beyond_its_hysteresis),
        cmocka_unit_test(a_shorted_input_trips_cuv_unless_vcell_mode_leaves_it_out),
        cmocka_unit_test(a_short_circuit_opens_in_microseconds_and_latches_when_told_to),
        cmocka_unit_test(after_an_overcurrent_only_the_opposite_current_recovers),
        cmocka_unit_test(an_unusual_choice_of_fet_protections_is_slow),
        cmocka_unit_test(temperature_opens_the_fet_that_it_concerns),
        cmocka_unit_test(the_watchdog_opens_both_fets_and_any_traffic_clears_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
