/* The balancer of a segment that has no coordinator. */
#include "rig.h"

static segment_t *const SEGMENT = &pack.segments[0];
static board_t *const BOARD = &pack.segments[0].board;
static bms_active_balancer_t *const BALANCER = &pack.segments[0].balancer;

/* A step of the coarsest node is 21.3 mV, on a slope of 9 mV a point. A burst can add 0.1 points. */
#define RESOLUTION_POINTS 2.5

#define start(...)                                                   \
    rig_build("segments.count=1", "segments.fewest=1", __VA_ARGS__); \
    assert_true(modular_start(&pack));                               \
    run(0, 1)

static void run(double current_a, double duration_s)
{
    bms_sim_set_current(BOARD->sim, current_a);
    bms_sim_run_pack(BOARD->sim, &BOARD->pack, 0, BMS_SIM_SECONDS(duration_s));
    assert_int_equal(SEGMENT->matrix->shorts + SEGMENT->matrix->reversals, 0);
}

static void run_until_transfer(void)
{
    for (int i = 0; SEGMENT->matrix->connected == 0; i++) {
        assert_true(i < 1000);
        run(0, 0.01);
    }
    run(0, 0.02);
}

static void run_round(void)
{
    run(0, 3);
    for (int i = 0; BALANCER->level_uv != 0; i++) {
        assert_true(i < 2000);
        run(0, 1);
    }
    assert_int_equal(SEGMENT->matrix->hot_switchings, 0);
    assert_between(SEGMENT->matrix->auxiliary_min_v, 3.4, 4.1);
    assert_between(SEGMENT->matrix->auxiliary_max_v, 3.4, 4.1);
}

static void assert_idle_for(double current_a, double duration_s)
{
    const uint32_t closings = SEGMENT->matrix->closings;
    run(current_a, duration_s);
    assert_int_equal(SEGMENT->matrix->closings, closings);
    assert_int_equal(SEGMENT->matrix->connected, 0);
}

TEST(one_round_levels_the_cells_and_none_follows)
{
    static const char *const CASES[] = {"sim.seed=1", "sim.seed=2", "auxiliary.soc_percent=85",
                                        "auxiliary.soc_percent=16", "balancing.converter=no"};
    for (size_t i = 0; i < BMS_COUNT(CASES); i++) {
        start(CASES[i]);
        run_round();
        assert_between(rig_spread(), 0, RESOLUTION_POINTS);
        assert_true(i == 4 ? SEGMENT->matrix->converter_loss_j == 0 : SEGMENT->matrix->bled_j == 0);
        assert_idle_for(0, 60);
    }
}

static void start_to_fill_the_auxiliary_cell(const char *setting)
{
    start("sim.soc_spread_percent=0", "auxiliary.capacity_Ah=0.01", setting);
    BOARD->config.part_count = 2; /* Without the segment part, the application gives the target. */
    BOARD->parts[BOARD->config.part_count++] =
        (bms_part_t)BMS_PART(bms_active_balancer, BALANCER, &SEGMENT->balancer_config);
    assert_int_equal(rig_init(BOARD, bms_sim_hal(BOARD->sim), NULL), BMS_OK);
    run(0, 1);
    BALANCER->target_uv = BMS_UV(3.85);
}

TEST(cells_are_bled_only_once_the_auxiliary_cell_is_full)
{
    start_to_fill_the_auxiliary_cell("balancing.current_A=1");
    for (int i = 0; !BALANCER->finished; i++) {
        assert_true(i < 1000);
        run(0, 1);
        assert_true(SEGMENT->matrix->bled_j == 0 || SEGMENT->matrix->auxiliary_v > 4.04);
    }
    assert_true(SEGMENT->matrix->bled_j > 0);
    assert_between(SEGMENT->matrix->auxiliary_max_v, 4.04, 4.1);
    for (uint16_t i = 0; i < 14; i++) {
        assert_near(bms_sim_cell(BOARD->sim, i).ocv_v, 3.85, 0.012);
    }
}

TEST(a_strong_converter_leaves_room_for_the_jump_of_the_auxiliary_cell)
{
    start_to_fill_the_auxiliary_cell("balancing.current_A=4");
    run(0, 60);
    assert_true(SEGMENT->matrix->bled_j > 0);
    assert_between(SEGMENT->matrix->auxiliary_max_v, 4.04, 4.1);
}

TEST(cells_that_answer_never_stall_however_far_they_have_to_go)
{
    start("sim.soc_spread_percent=0", "balancing.stall_s=7", "balancing.burst_s=0.5");
    bms_sim_set_soc(BOARD->sim, 3, 0.6); /* 18 s of transfer */
    bms_sim_set_soc(BOARD->sim, 9, 0.8);
    for (int i = 0; i < 300; i++) {
        run(0, 0.5);
        assert_int_equal(BALANCER->stalled, 0);
    }
    assert_between(rig_spread(), 0, RESOLUTION_POINTS + 0.5);
}

TEST(the_auxiliary_cell_is_kept_up_while_it_feeds_the_controller)
{
    start("sim.soc_spread_percent=0", "auxiliary.soc_percent=25", "auxiliary.controller_A=0.05");
    run(-0.6, 60);
    run(0, 600); /* The controller takes 18 % of it meanwhile. */
    assert_between(SEGMENT->matrix->auxiliary_min_v, 3.45, 3.5);
}

TEST(nothing_is_balanced_under_load_below_the_floor_or_after_a_glitch)
{
    start("balancing.burst_s=5");
    run_until_transfer();
    run(-1, 0.2);
    assert_idle_for(-1, 5);
    assert_idle_for(0, 1.9);
    run_until_transfer();

    start("balancing.floor_V=3.88");
    assert_idle_for(0, 10);

    start("sim.soc_spread_percent=0");
    run(0, 5);
    bms_sim_force_voltage(BOARD->sim, 3, 3.5);
    run(0, 0.5);
    bms_sim_force_voltage(BOARD->sim, 3, NAN);
    assert_idle_for(0, 10);
}

TEST(a_round_is_given_up_when_the_whole_pack_has_moved)
{
    start("sim.seed=1");
    run_until_transfer();
    const int32_t level_uv = BALANCER->level_uv;
    run(0.3, 60); /* Too small a current to count as a load: 10 points. */
    assert_true(BALANCER->level_uv > level_uv + 40000);
}

TEST(a_trip_or_a_lost_reading_ends_a_burst)
{
    start("balancing.burst_s=5");
    run_until_transfer();
    bms_pack_raise(&BOARD->pack, BMS_FAULT_APPLICATION, 0);
    assert_idle_for(0, 0.02);

    start("balancing.burst_s=5");
    run_until_transfer();
    rig_inject(BOARD, BMS_SIM_NODE_SILENT, 9, 0);
    assert_idle_for(0, 0.2);
    assert_int_equal(SEGMENT->matrix->hot_switchings, 0);
}

TEST(without_a_true_auxiliary_voltage_it_falls_back_to_bleeding)
{
    static const struct {
        bms_sim_fault_kind_t injected;
        bms_status_t status;
    } CASES[] = {{BMS_SIM_ANALOG_RAIL, BMS_ERR_RANGE}, {BMS_SIM_ANALOG_STUCK, BMS_ERR_SENSOR}};
    for (size_t i = 0; i < BMS_COUNT(CASES); i++) {
        start("cells.capacity_Ah=0.2", "auxiliary.capacity_Ah=2", "balancing.burst_s=0.5");
        rig_inject(BOARD, CASES[i].injected, 1, 0);
        run(0, 250);
        const double converted_j = SEGMENT->matrix->converter_loss_j;
        run(0, 20);
        assert_int_equal(BALANCER->auxiliary_status, CASES[i].status);
        assert_true(SEGMENT->matrix->bled_j > 0 && SEGMENT->matrix->converter_loss_j == converted_j);
    }
}

TEST(failed_relays_trip_until_they_work_again)
{
    const bms_sim_fault_kind_t kinds[] = {BMS_SIM_MATRIX_WELDED, BMS_SIM_MATRIX_FEEDBACK};
    for (size_t i = 0; i < BMS_COUNT(kinds); i++) {
        start("sim.seed=1");
        run_until_transfer();
        rig_inject(BOARD, kinds[i], BALANCER->cell, 0);
        for (int attempt = 0; attempt < 2; attempt++) {
            (void)bms_pack_reset(&BOARD->pack);
            run(0, 0.2);
            assert_int_equal(BOARD->pack.protection.latched, BMS_FAULT_BIT(BMS_FAULT_BALANCER));
            assert_int_equal(BALANCER->transfer, BMS_TRANSFER_NONE);
        }
        bms_sim_remove_faults(BOARD->sim, kinds[i]);
        run(0, 0.2);
        assert_int_equal(bms_pack_reset(&BOARD->pack), BMS_OK);
        run_round();
    }
}

TEST(failing_pins_never_short_a_cell_or_leave_a_path_on)
{
    for (int i = 0; i < 100; i++) {
        start("sim.seed=1");
        run(0, 2 + 0.0137 * i);
        rig_inject(BOARD, BMS_SIM_HAL_FAILURE, i % 4 == 0 ? BMS_SIM_HAL_PIN_READ : BMS_SIM_HAL_PIN_WRITE,
                   0.3);
        run(0, 2);
        assert_int_not_equal(BOARD->pack.protection.latched, 0);
        assert_idle_for(0, 0.1);
    }
}

TEST(init_names_the_field_that_it_refuses)
{
    bms_active_balancer_config_t *config = &SEGMENT->balancer_config;
    bms_converter_config_t *converter = &config->converter;
    assert_change_refused(BOARD, converter->charge_pin = 0, "active_balancer.converter");
    assert_change_refused(BOARD, converter->charge_pin = config->matrix.enable_pin,
                          "active_balancer.converter");
    assert_change_refused(BOARD, converter->code_uv = 0, "active_balancer.converter.code_uv");
    assert_change_refused(BOARD, converter->min_uv = 0, "active_balancer.converter.min_uv");
    assert_change_refused(BOARD, converter->max_uv = 3600000, "active_balancer.converter.max_uv");
    assert_change_refused(BOARD, config->bleed_pin = converter->charge_pin, "active_balancer.bleed_pin");
    assert_change_refused(BOARD, config->matrix.cell_count--, "relay_matrix.cell_count");
    assert_change_refused(BOARD, config->floor_uv = 0, "active_balancer.floor_uv");
    assert_change_refused(BOARD, config->floor_uv = 2700000, "active_balancer.floor_uv");
    assert_change_refused(BOARD, config->ceiling_uv = 0, "active_balancer.ceiling_uv");
    assert_change_refused(BOARD, config->ceiling_uv = 4200000, "active_balancer.ceiling_uv");
    assert_change_refused(BOARD, config->levelling.start_uv = -1, "active_balancer.levelling");
    assert_change_refused(BOARD, config->frozen_uv = 50000, "active_balancer.frozen_uv");
}

static void start_full_size(const char *soc, const char *setting)
{
    start("cells.capacity_Ah=2.2", "auxiliary.capacity_Ah=2", "balancing.burst_s=10",
          "balancing.resistor_ohm=15", "sim.soc_spread_percent=0", soc, setting);
}

TEST(a_cell_whose_reading_has_frozen_is_left_alone_and_sets_no_level)
{
    static const double MOVED_TO[] = {0.95, 0.35};
    for (size_t i = 0; i < BMS_COUNT(MOVED_TO); i++) {
        start_full_size("sim.soc_percent=65", "balancing.frozen_V=0");
        run(0, 2);
        bms_sim_force_voltage(BOARD->sim, 4, bms_sim_cell(BOARD->sim, 4).voltage_v);
        bms_sim_set_soc(BOARD->sim, BMS_SIM_ALL, MOVED_TO[i]);
        assert_idle_for(0, 30);
        assert_int_equal(BALANCER->stalled, 1U << 4);
        bms_sim_force_voltage(BOARD->sim, 4, NAN);
        assert_idle_for(0, 5);
        assert_int_equal(BALANCER->stalled, 0);
    }
}

TEST(one_that_was_frozen_from_the_start_gets_no_more_than_the_stall_time)
{
    static const double FROZEN_V[] = {3.7, 4.1};
    for (size_t i = 0; i < BMS_COUNT(FROZEN_V); i++) {
        rig_build("segments.count=1", "segments.fewest=1", "sim.soc_spread_percent=0",
                  "balancing.stall_s=10");
        bms_sim_force_voltage(BOARD->sim, 4, FROZEN_V[i]);
        assert_true(modular_start(&pack));
        for (int interruption = 0; interruption < 8; interruption++) {
            run(0, 25);
            run(interruption % 2 == 0 ? 3 : -3, 0.2);
        }
        assert_int_equal(BALANCER->stalled, 1U << 4);
        assert_near(bms_sim_cell(BOARD->sim, 4).soc, 0.7, 10.5 / 3600 / 0.05);
        assert_idle_for(0, 10);
    }
}

static void assert_tripped_for_cell(uint16_t cell)
{
    assert_int_equal(BOARD->pack.protection.latched, BMS_FAULT_BIT(BMS_FAULT_BALANCER));
    assert_int_equal(BOARD->pack.protection.first.index, cell);
    assert_false(BOARD->pack.closed);
}

TEST(a_frozen_reading_opens_the_segment_before_its_cell_is_full_or_empty)
{
    static const struct {
        const char *start;
        double current_a;
    } CASES[] = {{"sim.soc_percent=40", 0.3}, {"sim.soc_percent=40", 2}, {"sim.soc_percent=80", -2}};
    for (size_t i = 0; i < BMS_COUNT(CASES); i++) {
        start(CASES[i].start, "sim.soc_spread_percent=0", "cells.capacity_Ah=0.2", "sim.ambient_C=10");
        bms_sim_force_voltage(BOARD->sim, 4, bms_sim_cell(BOARD->sim, 4).voltage_v);
        bms_sim_force_temperature(BOARD->sim, BMS_SIM_ALL, 20);
        while (BOARD->pack.closed) {
            run(CASES[i].current_a, 1);
            assert_between(bms_sim_cell(BOARD->sim, 4).soc, 0.2, 0.85);
        }
        assert_tripped_for_cell(4);
    }
}

TEST(one_that_was_far_off_from_the_start_trips_once_the_others_have_come_and_gone)
{
    rig_build("segments.count=1", "segments.fewest=1", "sim.soc_percent=90", "balancing.stall_s=2");
    bms_sim_force_voltage(BOARD->sim, 4, 3.6);
    assert_true(modular_start(&pack));
    run(0, 30);
    bms_sim_set_soc(BOARD->sim, BMS_SIM_ALL, 0.3);
    run(0, 10);
    assert_true(BOARD->pack.closed);
    bms_sim_set_soc(BOARD->sim, BMS_SIM_ALL, 0.7);
    run(0, 10);
    assert_tripped_for_cell(4);
}

TEST(a_new_cell_among_old_ones_is_not_taken_for_frozen)
{
    start_full_size("sim.soc_percent=30", "balancing.start_V=0");
    bms_sim_set_health(BOARD->sim, BMS_SIM_ALL, 1.5, 4);
    bms_sim_set_health(BOARD->sim, 4, 2.2, 1);
    bms_sim_set_soc(BOARD->sim, 4, 0.45);
    for (int i = 0; bms_sim_battery(BOARD->sim).soc_min > 0.02; i++) {
        run(-2.0 * (i % 8), 5);
    }
    run(0, 30);
    run(8, 30);
    assert_int_equal(BALANCER->failure, BMS_OK);
}

TEST(a_worn_out_cell_is_tried_downwards_before_it_is_charged)
{
    start_full_size("sim.soc_percent=80", "sim.seed=1");
    bms_sim_set_health(BOARD->sim, 4, 1.5, 110); /* 0.44 Ω */
    bms_sim_set_soc(BOARD->sim, 4, 0.62);
    run(0, 60);
    assert_true(SEGMENT->matrix->closings > 0);
    assert_between(bms_sim_battery(BOARD->sim).cell_peak_v, 3.9, 4.2);
    assert_int_equal(BOARD->pack.protection.tripped, 0);
}

TEST(an_aged_cell_stays_inside_its_limits_and_the_round_ends)
{
    static const double RESISTANCE_FACTORS[] = {10, 30, 60}; /* of 4 mΩ */
    for (size_t i = 0; i < BMS_COUNT(RESISTANCE_FACTORS); i++) {
        start("sim.soc_percent=96", "sim.soc_spread_percent=0", "balancing.burst_s=0.5");
        bms_sim_set_health(BOARD->sim, 4, 0.04, RESISTANCE_FACTORS[i]);
        bms_sim_set_soc(BOARD->sim, 4, 0.88);
        run_round();
        assert_between(bms_sim_battery(BOARD->sim).cell_peak_v, 4.1, 4.19);
        assert_int_equal(BOARD->pack.protection.tripped, 0);
        assert_true(i != 0 || bms_sim_cell(BOARD->sim, 4).soc > 0.9);
    }
}

TEST(a_noisy_current_sensor_does_not_stop_a_round)
{
    start("sim.current_noise_A=0.6");
    run_round();
    assert_between(rig_spread(), 0, RESOLUTION_POINTS);
}

TEST(no_cell_is_charged_in_frost)
{
    rig_build("segments.count=1", "segments.fewest=1", "sim.ambient_C=-5");
    assert_true(modular_start(&pack));
    assert_idle_for(0, 20);
    assert_true(BOARD->pack.closed);
}

TEST(nor_is_an_auxiliary_cell_that_has_no_sensor_of_its_own)
{
    start("sim.ambient_C=-5", "auxiliary.soc_percent=10");
    assert_idle_for(0, 5);
    bms_sim_force_temperature(BOARD->sim, BMS_SIM_ALL, 10);
    run_until_transfer();
    assert_int_equal(BALANCER->transfer, BMS_TRANSFER_DISCHARGE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_round_levels_the_cells_and_none_follows),
        cmocka_unit_test(cells_are_bled_only_once_the_auxiliary_cell_is_full),
        cmocka_unit_test(a_strong_converter_leaves_room_for_the_jump_of_the_auxiliary_cell),
        cmocka_unit_test(cells_that_answer_never_stall_however_far_they_have_to_go),
        cmocka_unit_test(the_auxiliary_cell_is_kept_up_while_it_feeds_the_controller),
        cmocka_unit_test(nothing_is_balanced_under_load_below_the_floor_or_after_a_glitch),
        cmocka_unit_test(a_round_is_given_up_when_the_whole_pack_has_moved),
        cmocka_unit_test(a_trip_or_a_lost_reading_ends_a_burst),
        cmocka_unit_test(without_a_true_auxiliary_voltage_it_falls_back_to_bleeding),
        cmocka_unit_test(failed_relays_trip_until_they_work_again),
        cmocka_unit_test(failing_pins_never_short_a_cell_or_leave_a_path_on),
        cmocka_unit_test(init_names_the_field_that_it_refuses),
        cmocka_unit_test(a_cell_whose_reading_has_frozen_is_left_alone_and_sets_no_level),
        cmocka_unit_test(one_that_was_frozen_from_the_start_gets_no_more_than_the_stall_time),
        cmocka_unit_test(a_frozen_reading_opens_the_segment_before_its_cell_is_full_or_empty),
        cmocka_unit_test(one_that_was_far_off_from_the_start_trips_once_the_others_have_come_and_gone),
        cmocka_unit_test(a_new_cell_among_old_ones_is_not_taken_for_frozen),
        cmocka_unit_test(a_worn_out_cell_is_tried_downwards_before_it_is_charged),
        cmocka_unit_test(an_aged_cell_stays_inside_its_limits_and_the_round_ends),
        cmocka_unit_test(a_noisy_current_sensor_does_not_stop_a_round),
        cmocka_unit_test(no_cell_is_charged_in_frost),
        cmocka_unit_test(nor_is_an_auxiliary_cell_that_has_no_sensor_of_its_own),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
