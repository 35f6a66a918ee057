/* The bench-16s procedure. */
#include "control_rig.h"

static void prepare_uneven(rig_t *rig, uint64_t seed, bool sensor)
{
    rig_bench(rig);
    rig->world.seed = seed;
    rig->world.cells.soc = 0.08;
    rig->world.cells.soc_spread = 0.08;
    rig->world.cells.capacity_spread = 0.03;
    rig->world.cells.resistance_spread = 0.1;
    if (sensor) {
        rig_measure_current(rig);
        rig->supply_config.end_ma = 100;
    }
}

static double charge_to_the_end(rig_t *rig)
{
    rig_start(rig);
    rig_press(rig, 1);
    const double hours = rig_run_until_charged(rig, 9);
    assert_int_equal(rig->pack.protection.tripped, 0);
    assert_int_equal(rig->supply.charge.phase, BMS_CHARGE_DONE);
    assert_int_equal(rig->pack.mode, BMS_MODE_STANDBY);
    assert_int_equal(rig_coils(rig), 0);
    assert_between(bms_sim_battery(rig->sim).cell_peak_v, 0, 4.2);
    return hours;
}

static void check_uneven_charge(rig_t *rig, const char *policy)
{
    const double hours = charge_to_the_end(rig);
    const bms_sim_battery_t battery = bms_sim_battery(rig->sim);
    print_message("by %s: %.2f h, %.2f Wh bled, spread %.1f mV, peak %.3f V, relay closed %u times\n", policy,
                  hours, battery.bled_j / 3600, 1e3 * rig_spread_v(rig), battery.cell_peak_v,
                  bms_sim_power_state(rig->power).closings[BMS_SIM_POSITIVE]);
    assert_between(hours, 1.1, 5);
    assert_between(rig_spread_v(rig), 0, 0.010);
    assert_between(bms_sim_cell(rig->sim, 0).ocv_v, 4.085, 4.11);
    rig_finish(rig);
}

TEST(an_uneven_module_ends_full_and_balanced)
{
    rig_t rig;
    prepare_uneven(&rig, 1, false);
    rig.world.cells.step_us = 100000;
    check_uneven_charge(&rig, "voltage");
}

TEST(so_it_does_for_other_cells_with_noise_and_with_or_without_a_sensor)
{
    for (uint64_t seed = 2; seed < 8; seed++) {
        rig_t rig;
        prepare_uneven(&rig, seed, seed % 2 == 0);
        rig_slow_down(&rig);
        rig.world.ltc.noise_v = 0.0005;
        check_uneven_charge(&rig, "voltage");
    }
}

TEST(a_supply_that_is_set_wrong_still_ends_safely)
{
    for (unsigned i = 0; i < 4; i++) {
        const bool high = (i & 1U) != 0;
        rig_t rig;
        prepare_uneven(&rig, i, (i & 2U) != 0);
        rig_slow_down(&rig);
        rig.world.cells.soc = 0.8;
        rig.world.cells.soc_spread = 0.02;
        rig.wiring.charger_v = high ? 72 : 65.2;
        (void)charge_to_the_end(&rig);
        assert_between(rig_spread_v(&rig), 0, 0.010);
        assert_near(bms_sim_cell(rig.sim, 0).ocv_v, high ? 4.1 : 4.075, 0.015);
        rig_finish(&rig);
    }
}

TEST(a_cell_at_the_ceiling_pauses_and_is_not_charged_again)
{
    rig_t rig;
    rig_bench(&rig);
    rig_remove(&rig, &bms_balancing_part);
    rig.supply_config.balancing = NULL;
    rig.supply_config.pause_delta_uv = 0;
    rig.wiring.enable_pin = ENABLE_PIN;
    rig.supply_config.enable_pin = ENABLE_PIN;
    rig.relay_config.supply = NULL;
    assert_int_equal(rig_init(&rig, NULL), BMS_OK);
    bms_sim_set_soc(rig.sim, 9, 0.88);
    bms_sim_set_health(rig.sim, 9, 2.6, 1.3); /* It reaches the ceiling before the first look at rest. */
    (void)charge_to_the_end(&rig);
    assert_near(bms_sim_battery(rig.sim).cell_peak_v, 4.19, 0.001);
    assert_int_equal(bms_sim_pin_edges(rig.sim, (uint8_t)ENABLE_PIN), 2);

    /* Nor by a second press. */
    rig_press(&rig, 1);
    assert_between(rig_run_until_charged(&rig, 1) * 3600, 58, 75);
    assert_int_equal(bms_sim_pin_edges(rig.sim, (uint8_t)ENABLE_PIN), 2);
    rig_finish(&rig);
}

TEST(a_cell_far_above_the_lowest_pauses_for_a_minute_by_the_clock)
{
    rig_t rig;
    rig_bench(&rig);
    rig.world.board.clock_start_us = UINT32_MAX - 90000000U;
    rig_start(&rig);
    /* Its lead of 0.19 V is all resistance, and goes with the current. */
    bms_sim_set_health(rig.sim, 7, 2.6, 6);
    rig_enter(&rig, BMS_MODE_CHARGE);
    rig_run(&rig, 30);
    for (int minute = 0; minute < 4; minute++) {
        const uint64_t before_us = bms_sim_pin_changed_us(rig.sim, (uint8_t)COIL_PIN(BMS_SIM_POSITIVE));
        assert_near(bms_sim_current(rig.sim), minute % 2 == 0 ? 2 : 0, 1e-9);
        assert_int_equal(rig.pack.mode, BMS_MODE_CHARGE);
        rig_run(&rig, 60);
        assert_near(bms_sim_pin_changed_us(rig.sim, (uint8_t)COIL_PIN(BMS_SIM_POSITIVE)) - before_us, 60e6,
                    0.2e6);
    }
    rig_finish(&rig);
}

TEST(frost_and_heat_make_it_wait)
{
    static const struct {
        double temperature_c;
        double current_a;
    } steps[] = {{-15, 0}, {-9.5, 0}, {-6, 2}, {-8.5, 2}, {-11.5, 0}, {-9.5, 0},
                 {25, 2},  {44, 2},   {46, 0}, {44, 0},   {42, 2}};
    rig_t rig;
    rig_bench(&rig);
    rig.config.protection.charge_temperature_cdeg = (bms_window_t){.min = BMS_CDEG(-10), .max = BMS_CDEG(45)};
    rig.supply_config.timeout_s = 20;
    rig_start(&rig);
    for (unsigned i = 0; i < BMS_COUNT(steps); i++) {
        bms_sim_force_sensor(rig.sim, 3, steps[i].temperature_c);
        rig_run(&rig, 0.2);
        assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_CHARGE), BMS_OK);
        rig_run(&rig, 3);
        assert_near(bms_sim_current(rig.sim), steps[i].current_a, 1e-9);
        assert_int_equal(rig.supply.charge.phase,
                         steps[i].current_a > 0 ? BMS_CHARGE_RUNNING : BMS_CHARGE_WAITING);
    }
    /* Only the 16 s of charging have counted. */
    assert_between(rig_run_until_trip(&rig, 10), 3, 5);
    assert_latched(&rig, CHARGE_TIMEOUT, 0);
    rig_finish(&rig);
}

TEST(a_dead_supply_is_a_fault_with_a_sensor)
{
    rig_t rig;
    prepare_uneven(&rig, 0, true);
    rig_start(&rig);
    rig_enter(&rig, BMS_MODE_CHARGE);
    rig_run(&rig, 5);
    bms_sim_power_plug(rig.power, false);
    assert_between(rig_run_until_trip(&rig, 20), 9.9, 10.3);
    assert_latched(&rig, CHARGER, 0);
    rig_finish(&rig);
}

TEST(refusals)
{
    assert_rig_refuses(rig_bench, supply_config.full_uv = 4100, "supply.full_uv");
    assert_rig_refuses(rig_bench, supply_config.pause_uv = 0, "supply.pause_uv");
    assert_rig_refuses(rig_bench, supply_config.pause_uv = BMS_UV(4.2), "supply.pause_uv");
    assert_rig_refuses(rig_bench, supply_config.pause_delta_uv = -1, "supply.pause_delta_uv");
    assert_rig_refuses(rig_bench, supply_config.timeout_s = 0, "supply.timeout_s");
    assert_rig_refuses(rig_bench, supply_config.timeout_s = UINT32_MAX, "supply.timeout_s");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_uneven_module_ends_full_and_balanced),
        cmocka_unit_test(so_it_does_for_other_cells_with_noise_and_with_or_without_a_sensor),
        cmocka_unit_test(a_supply_that_is_set_wrong_still_ends_safely),
        cmocka_unit_test(a_cell_at_the_ceiling_pauses_and_is_not_charged_again),
        cmocka_unit_test(a_cell_far_above_the_lowest_pauses_for_a_minute_by_the_clock),
        cmocka_unit_test(frost_and_heat_make_it_wait),
        cmocka_unit_test(a_dead_supply_is_a_fault_with_a_sensor),
        cmocka_unit_test(refusals),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
