#include "testing.h"

#include <string.h>

#include "bms/storage.h"

#include "rig.h"

static void assert_soc_within(double points)
{
    assert_int_equal(rig.estimate->status, BMS_OK);
    assert_near(rig.estimate->soc_cpct / 100.0, 100 * rig_truth().soc_mean, points);
}

TEST(a_pack_of_144_cells_is_followed_through_a_drive)
{
    rig_prepare((bms_sim_cells_config_t){.count = 144, .soc = 0.9, .soc_spread = 0.02});
    rig.bench.voltage_noise_v = 0.001;
    rig.bench.current_noise_a = 0.02;
    bench_start(&rig.bench);
    assert_ptr_equal(rig.bench.pack.estimate, rig.estimate);
    assert_int_equal(rig.estimate->status, BMS_ERR_NO_DATA);
    bench_run(&rig.bench, 0, 0.5);
    assert_soc_within(0.5);
    assert_null(rig.estimate->cell_soc_cpct);
    rig_drive(-6, 6, 300);
    assert_soc_within(0.5);
    assert_ptr_equal(rig.estimate->cell_soc_cpct, rig.soc_cpct);
    assert_near((double)bms_coulomb_net_uah(&rig.estimator.counted) / 1e6, rig_truth().charge_ah, 0.001);
    bench_finish(&rig.bench);
}

TEST(a_pack_voltage_and_two_in_parallel_will_do)
{
    rig_prepare((bms_sim_cells_config_t){.count = 84, .capacity_ah = 64, .soc = 0.8});
    rig_hide_cells();
    rig.model.capacity_ah /= 2;
    rig.model.r0_ohm.constant *= 2;
    rig.model.r1_ohm.constant *= 2;
    rig.config.parallel = 2;
    rig.bench.period_us = 10000;
    rig.bench.voltage_noise_v = 0.1;
    bench_start(&rig.bench);
    rig_drive(-80, 100, 200);
    assert_soc_within(0.5);
    assert_null(rig.estimate->cell_soc_cpct);
    assert_near(rig.estimate->resistance_cpct, 10000, 300);
    assert_int_equal(rig.estimate->available[BMS_HORIZON_2_S].discharge_ma / 1000, 196);
    bench_finish(&rig.bench);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_pack_of_144_cells_is_followed_through_a_drive),
        cmocka_unit_test(a_pack_voltage_and_two_in_parallel_will_do),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
