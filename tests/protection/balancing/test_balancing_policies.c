/* Balancing by voltage against balancing by SOC, with the estimator in the loop. */
#include "control_rig.h"

#define POINTS 101
#define CAPACITY_AH 2.6

typedef struct {
    rig_t rig;
    float soc[POINTS];
    float ocv_v[POINTS];
    bms_model_t model;
    bms_estimator_config_t estimator_config;
    bms_estimator_t estimator;
    bms_cell_difference_t differences[RIG_CELLS];
    uint16_t soc_cpct[RIG_CELLS];
} bench_t;

/* Measures a cell of the simulator's chemistry. */
static void make_model(bench_t *bench, bms_sim_chemistry_t chemistry)
{
    const bms_sim_config_t one_cell = {.cells = {.count = 1, .chemistry = chemistry}};
    bms_sim_t *sim;
    assert_int_equal(bms_sim_create(&sim, &one_cell, NULL), BMS_OK);
    for (int i = 0; i < POINTS; i++) {
        bench->soc[i] = (float)i / (POINTS - 1);
        bms_sim_set_soc(sim, 0, bench->soc[i]);
        bench->ocv_v[i] = (float)bms_sim_cell(sim, 0).ocv_v;
    }
    bms_sim_destroy(sim);
    bench->model = (bms_model_t){.capacity_ah = (float)CAPACITY_AH,
                                 .soc = bench->soc,
                                 .soc_count = POINTS,
                                 .ocv_v.values = bench->ocv_v,
                                 .r0_ohm.constant = 0.02F,
                                 .r1_ohm.constant = 0.01F,
                                 .tau1_s.constant = 30};
}

static rig_t *prepare(bench_t *bench, bms_sim_chemistry_t chemistry, bool by_soc)
{
    rig_t *rig = &bench->rig;
    rig_bench(rig);
    rig_measure_current(rig);
    rig_slow_down(rig);
    make_model(bench, chemistry);
    bench->estimator_config = (bms_estimator_config_t){
        .ekf.model = &bench->model,
        .cells = {.differences = bench->differences, .soc_cpct = bench->soc_cpct, .bleed_ohm = 33},
        .period_ms = 1000};
    rig_add(rig, (bms_part_t)BMS_PART(bms_estimator, &bench->estimator, &bench->estimator_config));
    rig->world.seed = 1;
    rig->world.cells.chemistry = chemistry;
    rig->world.cells.r0_ohm = 0.02;
    rig->world.cells.soc = 0.07;
    rig->world.cells.soc_spread = 0.08;
    rig->world.cells.capacity_spread = 0.03;
    rig->world.cells.resistance_spread = 0.1;
    rig->world.ltc.noise_v = 0.0003;
    rig->supply_config.end_ma = 100;
    rig->balancing_config.soc_delta_cpct = by_soc ? BMS_CPCT(1) : 0;
    if (chemistry == BMS_SIM_LFP) {
        rig->config.protection.cell_uv.max = BMS_UV(3.65);
        rig->wiring.charger_v = 16 * 3.5;
        rig->supply_config.full_uv = BMS_UV(3.5);
        rig->supply_config.pause_uv = BMS_UV(3.6);
        rig->balancing_config.floor_uv = BMS_UV(3.1);
        rig->balancing_config.top_uv = BMS_UV(3.42);
    }
    return rig;
}

static double soc_spread(const rig_t *rig)
{
    return bms_sim_battery(rig->sim).soc_max - bms_sim_battery(rig->sim).soc_min;
}

/* What even the neediest cell was bled, every cell was bled for nothing. */
static double wasted_share(const rig_t *rig)
{
    double least_j = INFINITY;
    for (uint16_t i = 0; i < 16; i++) {
        least_j = fmin(least_j, bms_sim_cell(rig->sim, i).bled_j);
    }
    return 16 * least_j / bms_sim_battery(rig->sim).bled_j;
}

static double hours_to_charge(bms_sim_chemistry_t chemistry, bool by_soc)
{
    bench_t bench;
    rig_t *rig = prepare(&bench, chemistry, by_soc);
    rig_start(rig);
    rig_enter(rig, BMS_MODE_CHARGE);
    const double hours = rig_run_until_charged(rig, 8);
    print_message("%s by %s: %.2f h, %.2f Wh bled, %.1f %% of it for nothing\n",
                  chemistry == BMS_SIM_LFP ? "LFP" : "NMC", by_soc ? "SOC" : "voltage", hours,
                  bms_sim_battery(rig->sim).bled_j / 3600, 100 * wasted_share(rig));
    assert_int_equal(rig->supply.charge.phase, BMS_CHARGE_DONE);
    assert_int_equal(rig->pack.protection.tripped, 0);
    assert_between(rig_spread_v(rig), 0, 0.010);
    assert_between(wasted_share(rig), 0, 0.1);
    rig_finish(rig);
    return hours;
}

TEST(on_a_sloping_curve_the_policies_do_equally_well)
{
    assert_near(hours_to_charge(BMS_SIM_NMC, true) / hours_to_charge(BMS_SIM_NMC, false), 1, 0.05);
}

TEST(on_a_flat_curve_a_charge_by_soc_ends_sooner)
{
    assert_between(hours_to_charge(BMS_SIM_LFP, true) / hours_to_charge(BMS_SIM_LFP, false), 0, 0.9);
}

TEST(only_by_soc_does_balancing_go_on_along_the_flat)
{
    for (int by_soc = 0; by_soc < 2; by_soc++) {
        bench_t bench;
        rig_t *rig = prepare(&bench, BMS_SIM_LFP, by_soc);
        rig->balancing_config.modes = BMS_MODE_BIT(BMS_MODE_STANDBY) | BMS_MODE_BIT(BMS_MODE_CHARGE);
        rig_start(rig);
        rig_enter(rig, BMS_MODE_CHARGE);
        rig_run(rig, 2200);
        rig_enter(rig, BMS_MODE_STANDBY);
        rig_run(rig, 4 * 3600);
        print_message("LFP at %.0f %%, by %s: %.1f points apart\n", 100 * bms_sim_battery(rig->sim).soc_mean,
                      by_soc ? "SOC" : "voltage", 100 * soc_spread(rig));
        assert_true(rig->balancing.balanced);
        assert_between(soc_spread(rig), by_soc ? 0 : 0.05, by_soc ? 0.04 : 0.1);
        rig_finish(rig);
    }
}

TEST(cells_that_were_only_ever_seen_on_the_flat_are_not_driven_apart)
{
    bench_t bench;
    rig_t *rig = prepare(&bench, BMS_SIM_LFP, true);
    rig->world.cells.soc = 0.42;
    rig->world.cells.soc_spread = 0;
    rig->world.cells.capacity_spread = 0;
    rig->world.cells.resistance_spread = 0.3;
    rig_start(rig);
    rig_enter(rig, BMS_MODE_CHARGE);
    rig_run(rig, 2000);
    print_message("%.2f points apart\n", 100 * soc_spread(rig));
    assert_between(soc_spread(rig), 0, 0.01);
    rig_finish(rig);
}

TEST(bleeding_that_the_estimate_cannot_count_does_not_drain_a_flat_cell)
{
    for (int is_slow = 0; is_slow < 2; is_slow++) {
        bench_t bench;
        rig_t *rig = prepare(&bench, BMS_SIM_LFP, true);
        rig->balancing_config.modes = BMS_MODE_BIT(BMS_MODE_STANDBY);
        rig->balancing_config.duty_cpct = BMS_CPCT(25);
        rig->config.call_interval_us = 20000;
        rig->world.cells.capacity_ah = bench.model.capacity_ah = 0.125F;
        bench.estimator_config.cells.bleed_ohm = is_slow ? 33 : 0;
        bench.estimator_config.period_ms = is_slow ? 2000 : 500;
        rig_start(rig);
        rig_enter(rig, BMS_MODE_CHARGE);
        rig_run(rig, 100);
        rig_enter(rig, BMS_MODE_STANDBY);
        const double lowest = bms_sim_battery(rig->sim).soc_min;
        /* On a task that keeps time, the periods of the estimator and of balancing lock. */
        bms_sim_run_pack(rig->sim, &rig->pack, 20000, BMS_SIM_SECONDS(3000));
        assert_int_equal(rig->pack.protection.tripped, 0);
        assert_between(bms_sim_battery(rig->sim).soc_min, lowest - 0.001, lowest);
        rig_finish(rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(on_a_sloping_curve_the_policies_do_equally_well),
        cmocka_unit_test(on_a_flat_curve_a_charge_by_soc_ends_sooner),
        cmocka_unit_test(only_by_soc_does_balancing_go_on_along_the_flat),
        cmocka_unit_test(cells_that_were_only_ever_seen_on_the_flat_are_not_driven_apart),
        cmocka_unit_test(bleeding_that_the_estimate_cannot_count_does_not_drain_a_flat_cell),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
