/* What the simulated chips' bleed switches really do. */
#include "control_rig.h"

/* The cells that are bled at some time. */
static uint32_t watch(rig_t *rig, double duration_s)
{
    const double end_s = rig_now_s(rig) + duration_s;
    uint32_t ever = 0;
    while (rig_now_s(rig) < end_s) {
        rig_run(rig, 0.007);
        ever |= rig_bleeding(rig);
    }
    return ever;
}

static void prepare(rig_t *rig, void (*pack)(rig_t *))
{
    pack(rig);
    rig->balancing_config.modes = BMS_MODE_BIT(BMS_MODE_STANDBY);
}

static void start_with_high_cells(rig_t *rig, uint32_t cells)
{
    rig_start(rig);
    for (uint16_t i = 0; i < bms_sim_cell_count(rig->sim); i++) {
        bms_sim_set_soc(rig->sim, i, (cells >> i & 1U) != 0 ? 0.7 + 0.002 * i : 0.5);
    }
}

TEST(only_cells_that_stand_out_are_bled_and_readings_stay_true)
{
    for (int car = 0; car < 2; car++) {
        rig_t rig;
        prepare(&rig, car ? rig_car : rig_bench);
        start_with_high_cells(&rig, 0x8C11);
        assert_int_equal(watch(&rig, 8), 0x8C11);
        assert_false(rig.balancing.balanced);
        assert_int_equal(rig.pack.bleeding[0] | rig.pack.bleeding[1] << 8, 0x8C11);
        for (uint16_t i = 0; i < bms_sim_cell_count(rig.sim); i++) {
            int32_t cell_uv;
            assert_int_equal(bms_snapshot_get(&rig.pack.snapshot, BMS_CELL_UV, i, &cell_uv), BMS_OK);
            assert_near(cell_uv * 1e-6, bms_sim_cell(rig.sim, i).ocv_v, 0.0005);
        }
        rig_finish(&rig);
    }
}

TEST(nothing_is_bled_below_the_floor_or_in_another_mode)
{
    rig_t rig;
    rig_car(&rig);
    rig.balancing_config.floor_uv = BMS_UV(3.8);
    start_with_high_cells(&rig, 0x2);
    bms_sim_set_soc(rig.sim, 2, 0.54);
    assert_int_equal(watch(&rig, 6), 0);
    rig_enter(&rig, BMS_MODE_CHARGE);
    assert_int_equal(watch(&rig, 6), 0x2);
    rig_enter(&rig, BMS_MODE_DRIVE);
    assert_int_equal(watch(&rig, 6), 0);
    rig_finish(&rig);
}

TEST(a_warning_of_heat_a_fault_or_a_lost_sensor_stops_it)
{
    for (int cause = 0; cause < 3; cause++) {
        rig_t rig;
        prepare(&rig, rig_car);
        rig.config.protection.temperature_cdeg.warn_max = BMS_CDEG(50);
        start_with_high_cells(&rig, 0x2);
        assert_int_equal(watch(&rig, 5), 0x2);
        if (cause == 0) {
            bms_sim_force_sensor(rig.sim, 3, 52);
        } else if (cause == 1) {
            bms_pack_raise(&rig.pack, BMS_FAULT_APPLICATION, 0);
        } else {
            rig_inject(&rig, BMS_SIM_NTC_OPEN, 1);
        }
        rig_run(&rig, 0.15);
        assert_int_equal(watch(&rig, 5), 0);
        rig_finish(&rig);
    }
}

TEST(nothing_is_bled_while_others_hold_the_shutdown_circuit_open)
{
    rig_t rig;
    rig_car(&rig);
    rig.wiring.interlock_pin = INTERLOCK_PIN;
    rig.contactors_config.interlock_pin = INTERLOCK_PIN;
    start_with_high_cells(&rig, 0x2);
    rig_enter(&rig, BMS_MODE_CHARGE);
    rig_run_until_bleeding(&rig);
    bms_sim_power_stop(rig.power, true);
    rig_run(&rig, 0.07);
    assert_int_equal(watch(&rig, 6), 0);
    assert_true(rig.pack.protection.safe);
    rig_finish(&rig);
}

/* The charge goes on for ten minutes,  with and without a current sensor. */
TEST(a_drop_across_resistance_is_not_taken_for_charge)
{
    for (unsigned run = 0; run < 4; run++) {
        const bool one_is_high = run % 2 != 0;
        rig_t rig;
        rig_bench(&rig);
        if (run >= 2) {
            rig_measure_current(&rig);
        }
        rig_slow_down(&rig);
        rig.world.cells.r0_ohm = 0.025;
        rig.world.cells.soc = 0.5;
        rig.world.cells.resistance_spread = 0.6;
        rig_start(&rig);
        bms_sim_set_soc(rig.sim, 3, one_is_high ? 0.6 : 0.5);
        rig_run(&rig, 5);
        rig_enter(&rig, BMS_MODE_CHARGE);
        rig_run(&rig, 600);
        assert_between(bms_sim_battery(rig.sim).soc_mean, 0.58, 0.65);
        assert_int_equal(bms_sim_cell(rig.sim, 3).bled_j > 50, one_is_high);
        assert_true(one_is_high || bms_sim_battery(rig.sim).bled_j == 0);
        rig_finish(&rig);
    }
}

TEST(the_real_share_is_reported)
{
    for (int percent = 50; percent <= 100; percent += 50) {
        rig_t rig;
        prepare(&rig, rig_bench);
        rig.balancing_config.duty_cpct = (uint16_t)(100 * percent);
        start_with_high_cells(&rig, 0x2);
        assert_int_equal(rig.balancing.share_cpct, 0);
        rig_run(&rig, 10);
        const double before_j = bms_sim_cell(rig.sim, 1).bled_j;
        rig_run(&rig, 20);
        const bms_sim_cell_t cell = bms_sim_cell(rig.sim, 1);
        assert_near(rig.balancing.share_cpct / 1e4,
                    (cell.bled_j - before_j) / (cell.ocv_v * cell.ocv_v / 33 * 20), 0.03);
        assert_between(rig.balancing.share_cpct, 50 * percent, 100 * percent);
        rig_finish(&rig);
    }
}

TEST(refusals)
{
    static bms_ltc_t stranger;
    assert_rig_refuses(rig_bench, balancing_config.ltc = &stranger, "balancing.ltc");
    assert_rig_refuses(rig_bench, monitor_config.ltc.bleeding = NULL, "ltc.bleeding");
    assert_rig_refuses(rig_bench, monitor_config.ltc.diagnostics = NULL, "ltc.diagnostics");
    assert_rig_refuses(rig_bench, balancing_config.memory = NULL, "balancing.memory");
    assert_rig_refuses(rig_bench, balancing_config.floor_uv = 0, "balancing.floor_uv");
    assert_rig_refuses(rig_bench, balancing_config.top_uv = 4000, "balancing.top_uv");
    assert_rig_refuses(rig_bench, balancing_config.delta_uv = 10, "balancing.delta_uv");
    assert_rig_refuses(rig_bench, balancing_config.top_delta_uv = -1, "balancing.top_delta_uv");
    assert_rig_refuses(rig_bench, balancing_config.soc_delta_cpct = BMS_CPCT(1), "balancing.soc_delta_cpct");
    assert_rig_refuses(rig_bench, balancing_config.period_ms = 30001, "balancing.period_ms");
    assert_rig_refuses(rig_bench, balancing_config.duty_cpct = 10001, "balancing.duty_cpct");
    assert_rig_refuses(rig_bench, balancing_config.modes = BMS_MODE_BIT(BMS_MODE_SLEEP), "balancing.modes");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_cells_that_stand_out_are_bled_and_readings_stay_true),
        cmocka_unit_test(nothing_is_bled_below_the_floor_or_in_another_mode),
        cmocka_unit_test(a_warning_of_heat_a_fault_or_a_lost_sensor_stops_it),

        cmocka_unit_test(nothing_is_bled_while_others_hold_the_shutdown_circuit_open),
        cmocka_unit_test(a_drop_across_resistance_is_not_taken_for_charge),
        cmocka_unit_test(the_real_share_is_reported),
        cmocka_unit_test(refusals),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
