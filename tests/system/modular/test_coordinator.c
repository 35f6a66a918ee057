/* Three segments under their coordinator. */
#include "rig.h"

static board_t *const HEAD = &pack.head;
static board_t *const MIDDLE = &pack.segments[1].board;
static const bms_segment_view_t *const VIEW = &pack.coordinator.segments[1];

static void start(void)
{
    rig_build("cells.capacity_Ah=2.2", "balancing.start_V=0");
    rig_start();
    assert_true(HEAD->pack.closed);
}

/* The discharge power in the coordinator's latest frame of limits for 10 s. */
static double published_w(void)
{
    bms_can_frame_t frame;
    double power_w = NAN;
    while (bms_sim_can_take(HEAD->sim, &frame, NULL)) {
        if (frame.id == BMS_CAN_BASE_ID + BMS_CAN_LIMITS_10_S) {
            power_w = 10.0 * (frame.data[0] + 256 * frame.data[1]);
        }
    }
    return power_w;
}

TEST(the_segments_become_one_pack_with_one_estimate)
{
    int32_t value;
    start();
    bms_sim_force_temperature(MIDDLE->sim, 4, 45);
    modular_run(&pack, -11, 60);
    for (uint16_t i = 0; i < 42; i++) {
        const bms_sim_cell_t cell = bms_sim_cell(pack.segments[i / 14].board.sim, i % 14);
        assert_int_equal(bms_snapshot_get(&HEAD->pack.snapshot, BMS_CELL_UV, i, &value), BMS_OK);
        assert_near(value / 1e6, cell.voltage_v, 0.012);
        assert_int_equal(bms_snapshot_get(&HEAD->pack.snapshot, BMS_TEMPERATURE_CDEG, i, &value), BMS_OK);
        assert_near(value / 1e2, cell.temperature_c, 1);
    }
    assert_int_equal(bms_snapshot_get(&HEAD->pack.snapshot, BMS_CURRENT_MA, 0, &value), BMS_OK);
    assert_near(value, -11000, 75);
    assert_near(HEAD->pack.estimate->soc_cpct, 7000 - 1e4 * 11 / 60 / 2.2, 100);
    assert_int_equal(
        pack.coordinator.bad_frames + pack.coordinator.send_errors + pack.segments[0].segment.bad_orders, 0);
}

TEST(the_segments_may_have_a_bus_of_their_own)
{
    rig_build("cells.capacity_Ah=2.2", "balancing.start_V=0");
    pack.coordinator_config.bus = 1;
    for (uint8_t i = 0; i < pack.coordinator_config.segment_count; i++) {
        pack.segments[i].board.can_config.bus = 2;
        bms_sim_can_join_on(HEAD->sim, 1, pack.segments[i].board.sim, 2);
    }
    rig_start();
    modular_run(&pack, -5, 2);
    assert_true(HEAD->pack.closed && pack.coordinator.connected == 3);
    assert_true(pack.segments[1].segment.coordinated);
    assert_true(published_w() > 0); /* still on bus 0 */
}

TEST(a_failed_or_silent_segment_is_isolated_and_the_limits_fall_by_a_third)
{
    static const struct {
        bms_sim_fault_kind_t injected;
        bms_status_t cause;
        double within_s;
    } CASES[] = {{BMS_SIM_NODE_SILENT, BMS_ERR_STATE, 0.6},
                 {BMS_SIM_CAN_CUT, BMS_ERR_NO_REPLY, 0.28},
                 {BMS_SIM_APP_STALL, BMS_ERR_NO_REPLY, 0.28}};
    for (size_t i = 0; i < BMS_COUNT(CASES); i++) {
        for (int phase = 0; phase < 5; phase++) {
            start();
            modular_run(&pack, -5, 2 + 0.02 * phase);
            const double before_w = published_w();
            rig_inject(MIDDLE, CASES[i].injected, 0, 0);
            modular_run(&pack, -5, CASES[i].within_s);
            assert_false(bms_sim_pin(HEAD->sim, PIN_CONNECTS + 1));
            assert_int_equal(VIEW->cause, CASES[i].cause);
            modular_run(&pack, -5, 3);
            assert_int_equal(VIEW->faults, i == 0 ? BMS_FAULT_BIT(BMS_FAULT_COMMUNICATION) : 0);
            assert_true(HEAD->pack.closed && pack.coordinator.connected == 2);
            assert_near(published_w() / before_w, 2.0 / 3, 0.02);
        }
    }
}

TEST(with_too_few_segments_the_pack_trips)
{
    start();
    rig_inject(MIDDLE, BMS_SIM_CAN_CUT, 0, 0);
    rig_inject(&pack.segments[2].board, BMS_SIM_CAN_CUT, 0, 0);
    modular_run(&pack, 0, 0.5);
    assert_int_equal(HEAD->pack.protection.latched, BMS_FAULT_BIT(BMS_FAULT_SEGMENT));
    assert_int_equal(HEAD->pack.protection.first.index, 1);
    assert_near(published_w(), 0, 0);
    (void)bms_pack_reset(&HEAD->pack);
    modular_run(&pack, 0, 0.02);
    assert_false(HEAD->pack.closed);
    assert_int_equal(bms_sim_pin_edges(HEAD->sim, PIN_CIRCUIT), 2);
}

TEST(a_segment_without_its_coordinator_protects_and_balances_itself)
{
    rig_build("sim.seed=1");
    rig_start();
    rig_inject(HEAD, BMS_SIM_APP_STALL, 0, 0);
    modular_run(&pack, 0, 5);
    assert_false(pack.segments[1].segment.coordinated);
    assert_true(MIDDLE->pack.closed && pack.segments[1].matrix->closings > 0);
    bms_sim_force_voltage(MIDDLE->sim, 7, 2.6);
    modular_run(&pack, 0, 0.5);
    assert_false(modular_in_string(&pack, 1));
    assert_int_equal(MIDDLE->pack.protection.tripped, BMS_FAULT_BIT(BMS_FAULT_CELL_UNDERVOLTAGE));
}

TEST(a_stall_of_its_own_is_not_blamed_on_the_segments)
{
    start();
    const bms_sim_fault_t stall = {.kind = BMS_SIM_APP_STALL, .duration_us = 400000};
    assert_int_equal(bms_sim_inject(HEAD->sim, &stall, NULL), BMS_OK);
    modular_run(&pack, 0, 2);
    assert_int_equal(pack.coordinator.connected, 3);
}

TEST(a_segment_rejoins_only_when_asked_mended_and_unloaded)
{
    const bms_sim_fault_kind_t kinds[] = {BMS_SIM_NODE_SILENT, BMS_SIM_APP_STALL};
    for (size_t i = 0; i < BMS_COUNT(kinds); i++) {
        start();
        assert_int_equal(bms_coordinator_rejoin(&pack.coordinator, &HEAD->pack, 1), BMS_ERR_STATE);
        assert_int_equal(bms_coordinator_rejoin(&pack.coordinator, &HEAD->pack, 3), BMS_ERR_ARGUMENT);
        rig_inject(MIDDLE, kinds[i], 0, 0);
        modular_run(&pack, 0, 1);
        if (kinds[i] == BMS_SIM_NODE_SILENT) {
            assert_int_equal(bms_coordinator_rejoin(&pack.coordinator, &HEAD->pack, 1), BMS_OK);
            modular_run(&pack, 0, 2.5);
            bms_sim_remove_faults(MIDDLE->sim, kinds[i]);
        }
        modular_run(&pack, 0, 3);
        assert_int_equal(VIEW->phase, BMS_SEGMENT_ISOLATED);

        for (int current_a = -20; current_a <= 10; current_a += 30) {
            modular_run(&pack, current_a, 1);
            assert_int_equal(bms_coordinator_rejoin(&pack.coordinator, &HEAD->pack, 1), BMS_ERR_STATE);
        }
        modular_run(&pack, 0, 1);
        assert_int_equal(bms_pack_request(&HEAD->pack, BMS_MODE_DRIVE), BMS_OK);
        assert_int_equal(bms_coordinator_rejoin(&pack.coordinator, &HEAD->pack, 1), BMS_ERR_STATE);
        assert_int_equal(bms_pack_request(&HEAD->pack, BMS_MODE_STANDBY), BMS_OK);
        assert_int_equal(bms_coordinator_rejoin(&pack.coordinator, &HEAD->pack, 1), BMS_OK);
        modular_run(&pack, 0, 2);
        assert_true(modular_in_string(&pack, 1) && HEAD->pack.closed);
        assert_int_equal(bms_sim_pin_edges(HEAD->sim, PIN_RESETS + 1), kinds[i] == BMS_SIM_APP_STALL ? 2 : 0);
    }
}

TEST(a_segment_of_another_size_is_never_connected)
{
    rig_build("sim.seed=1");
    pack.links[1].cell_count--;
    HEAD->config.snapshot.cell_count--;
    rig_start();
    modular_run(&pack, 0, 2);
    assert_int_equal(VIEW->cause, BMS_ERR_CONFIG);
    assert_int_equal(bms_sim_pin_edges(HEAD->sim, PIN_CONNECTS + 1), 0);
    assert_true(HEAD->pack.closed);
}

TEST(frames_that_are_short_or_only_repeated_keep_nothing_alive)
{
    const bms_can_frame_t status = {.id = 0x620 + BMS_CAN_STATUS, .size = 8, .data = {0, 1}};
    const bms_can_frame_t order = {.id = 0x620 + BMS_CAN_SEGMENT_ORDER, .size = 7};
    start();
    bms_sim_can_inject(HEAD->sim, &order);
    modular_run(&pack, 0, 0.02);
    assert_int_equal(pack.segments[1].segment.bad_orders, 1);
    rig_inject(MIDDLE, BMS_SIM_APP_STALL, 0, 0);
    for (int i = 0; i < 15; i++) {
        bms_sim_can_inject(HEAD->sim, &status);
        modular_run(&pack, 0, 0.02);
    }
    assert_int_equal(VIEW->cause, BMS_ERR_NO_REPLY);
    assert_true(pack.coordinator.bad_frames >= 15);
}

TEST(failures_of_the_hal_are_counted_or_trip)
{
    start();
    rig_inject(HEAD, BMS_SIM_HAL_FAILURE, BMS_SIM_HAL_CAN, 0.1);
    rig_inject(MIDDLE, BMS_SIM_HAL_FAILURE, BMS_SIM_HAL_CAN, 0.1);
    modular_run(&pack, 0, 20);
    assert_true(pack.coordinator.send_errors > 0 && pack.segments[1].segment.send_errors > 0);
    assert_int_equal(pack.coordinator.connected, 3);
    rig_inject(HEAD, BMS_SIM_HAL_FAILURE, BMS_SIM_HAL_PIN_WRITE, 0.1);
    modular_run(&pack, 0, 0.5);
    assert_int_equal(HEAD->pack.protection.first.kind, BMS_FAULT_OUTPUT);
}

TEST(a_spread_between_segments_is_levelled_once)
{
    rig_build("sim.sorted=yes");
    rig_start();
    modular_run(&pack, 0, 3);
    for (int i = 0; pack.coordinator.levelling.level_uv != 0; i++) {
        assert_true(i < 2000);
        modular_run(&pack, 0, 1);
    }
    assert_between(rig_spread(), 0, 2.5);
    const uint32_t closings = pack.segments[2].matrix->closings;
    modular_run(&pack, 0, 20);
    assert_int_equal(pack.segments[2].matrix->closings, closings);
}

TEST(a_segment_without_a_balancer_starts_no_round)
{
    rig_build("sim.soc_spread_percent=0");
    pack.segments[1].segment_config.balancer = NULL;
    pack.segments[1].balancer_config.levelling.start_uv = 0;
    bms_sim_set_soc(MIDDLE->sim, 3, 0.9);
    rig_start();
    modular_run(&pack, 0, 5);
    assert_int_equal(pack.segments[0].matrix->closings, 0);
}

TEST(init_names_the_field_that_it_refuses)
{
    bms_coordinator_config_t *config = &pack.coordinator_config;
    assert_change_refused(HEAD, hal.can_send = NULL, "hal.can_send");
    assert_change_refused(HEAD, hal.can_receive = NULL, "hal.can_receive");
    assert_change_refused(HEAD, config->segments = NULL, "coordinator.segments");
    assert_change_refused(HEAD, config->segment_count = 0, "coordinator.segment_count");
    config->segment_count = 3; /* For the rig to free. */
    assert_change_refused(HEAD, config->min_segments = 4, "coordinator.min_segments");
    assert_change_refused(HEAD, config->levelling.start_uv = -1, "coordinator.levelling");
    assert_change_refused(HEAD, pack.links[2].address.base_id = 0x62F, "coordinator.segments.address");
    assert_change_refused(HEAD, pack.links[2].cell_count = 0, "coordinator.segments.cell_count");
    assert_change_refused(HEAD, pack.links[2].connect_pin = 0, "coordinator.segments.connect_pin");
    assert_change_refused(HEAD, pack.links[2].cell_count++, "snapshot.cell_count");
    assert_change_refused(HEAD, pack.links[2].temperature_count++, "snapshot.temperature_count");
    assert_change_refused(MIDDLE, pack.segments[1].segment_config.can = NULL, "segment.can");
    assert_change_refused(MIDDLE, hal.can_receive = NULL, "hal.can_receive");
}

static bms_hal_t sound_hal;
static uint32_t frozen_id;

/* A gateway that goes on repeating the first frame of one kind and group that it saw. */
static bms_status_t repeat_one_frame(void *context, const bms_can_frame_t *frame)
{
    static bms_can_frame_t kept;
    if (frame->id != frozen_id || frame->data[0] != 2) {
        return sound_hal.can_send(context, frame);
    }
    kept = kept.id == frozen_id ? kept : *frame;
    return sound_hal.can_send(context, &kept);
}

TEST(one_frame_of_readings_that_only_repeats_is_lost_within_the_deadline)
{
    static bms_hal_t hal;
    for (unsigned message = BMS_CAN_CELLS; message <= BMS_CAN_TEMPERATURES; message++) {
        start();
        frozen_id = 0;
        hal = sound_hal = *bms_sim_hal(MIDDLE->sim);
        hal.can_send = repeat_one_frame;
        assert_true(modular_start(&pack));
        assert_int_equal(rig_init(MIDDLE, &hal, NULL), BMS_OK);
        modular_run(&pack, 0, 1);
        frozen_id = 0x620 + message;
        modular_run(&pack, 0, 2);
        assert_int_equal(HEAD->pack.protection.first.kind, BMS_FAULT_COMMUNICATION);
        assert_int_equal(HEAD->pack.protection.first.index, 14 + 2 * 3);
        assert_true(!HEAD->pack.closed && pack.coordinator.bad_frames > 10);
    }
}

static void sag(uint8_t segment, double voltage_v)
{
    bms_sim_force_voltage(pack.segments[segment].board.sim, 3, voltage_v);
}

TEST(a_segment_that_has_cut_off_is_taken_back_but_never_under_load)
{
    rig_build("cells.capacity_Ah=2.2", "balancing.start_V=0", "segments.take_back=yes");
    rig_start();
    sag(1, 2.6);
    modular_run(&pack, -10, 1);
    sag(1, NAN);
    modular_run(&pack, -10, 5);
    assert_true(MIDDLE->pack.closed && !modular_in_string(&pack, 1));
    modular_run(&pack, 0, 1);
    assert_int_equal(pack.coordinator.connected, 3);

    for (uint8_t i = 0; i < 3; i++) {
        sag(i, 2.6);
    }
    modular_run(&pack, -10, 3);
    assert_true(!HEAD->pack.closed && HEAD->pack.protection.first.kind == BMS_FAULT_SEGMENT);
    for (uint8_t i = 0; i < 3; i++) {
        sag(i, NAN);
    }
    modular_run(&pack, 0, 15);
    assert_true(HEAD->pack.closed && pack.coordinator.connected == 3);
}

TEST(a_frozen_cell_does_not_drain_the_other_segments)
{
    rig_build("sim.soc_spread_percent=0", "sim.soc_percent=50");
    rig_start();
    sag(1, bms_sim_cell(MIDDLE->sim, 3).voltage_v);
    for (uint8_t i = 0; i < 3; i++) {
        bms_sim_set_soc(pack.segments[i].board.sim, BMS_SIM_ALL, 0.8);
    }
    modular_run(&pack, 0, 20);
    assert_near(rig_spread(), 0, 0.01);
}

TEST(a_pack_that_measures_no_current_takes_a_segment_back_only_when_open)
{
    rig_build("cells.capacity_Ah=2.2", "balancing.start_V=0", "segments.take_back=yes");
    pack.coordinator_config.own_current = true;
    HEAD->config.protection.current_ma = (bms_window_t){0};
    HEAD->config.protection.charge_temperature_cdeg = (bms_window_t){0};
    HEAD->config.protection.charging_above_ma = 0;
    HEAD->config.part_count = 1;
    rig_start();
    sag(1, 2.6);
    modular_run(&pack, -10, 1);
    sag(1, NAN);
    modular_run(&pack, -10, 3);
    assert_true(HEAD->pack.closed && MIDDLE->pack.closed && pack.coordinator.connected == 2);
    assert_int_equal(bms_coordinator_rejoin(&pack.coordinator, &HEAD->pack, 1), BMS_ERR_STATE);
    assert_int_equal(bms_pack_request(&HEAD->pack, BMS_MODE_SLEEP), BMS_OK);
    modular_run(&pack, -10, 1);
    assert_int_equal(pack.coordinator.connected, 3);
}

TEST(a_trip_of_the_coordinator_ends_its_round)
{
    rig_build("sim.seed=1");
    rig_start();
    modular_run(&pack, 0, 4);
    assert_int_not_equal(pack.coordinator.levelling.level_uv, 0);
    bms_pack_raise(&pack.head.pack, BMS_FAULT_APPLICATION, 0);
    for (int i = 0; i < 10; i++) {
        modular_run(&pack, 0, 0.5);
        assert_int_equal(pack.coordinator.levelling.level_uv, 0);
        assert_int_equal(pack.segments[0].balancer.level_uv, 0);
    }
}

TEST(a_coordinator_on_a_slow_task_still_restarts_a_silent_segment)
{
    start();
    rig_inject(MIDDLE, BMS_SIM_APP_STALL, 0, 0);
    modular_run(&pack, 0, 1);
    assert_int_equal(bms_coordinator_rejoin(&pack.coordinator, &HEAD->pack, 1), BMS_OK);
    for (int call = 0; call < 3; call++) {
        bms_sim_advance(HEAD->sim, 10000);
        (void)bms_pack_step(&HEAD->pack);
        assert_int_equal(bms_sim_pin(HEAD->sim, PIN_RESETS + 1), call == 0);
    }
}

TEST(a_spread_that_one_segment_cannot_mend_does_not_drain_the_others)
{
    rig_build("segments.count=2", "sim.soc_spread_percent=1", "auxiliary.controller_A=0");
    pack.segments[1].balancer_config.bleed_pin = 0;
    pack.segments[1].balancer_config.converter.max_uv = BMS_UV(3.7); /* Its auxiliary cell is full. */
    bms_sim_set_soc(MIDDLE->sim, BMS_SIM_ALL, 0.9);
    rig_start();
    modular_run(&pack, 0, 3);
    for (int i = 0; pack.coordinator.levelling.level_uv != 0; i++) {
        assert_true(i < 2000);
        modular_run(&pack, 0, 1);
    }
    const uint32_t closings = pack.segments[0].matrix->closings;
    const double soc = bms_sim_battery(pack.segments[0].board.sim).soc_mean;
    modular_run(&pack, 0, 20);
    assert_true(rig_spread() > 10);
    assert_near(bms_sim_battery(pack.segments[0].board.sim).soc_mean, soc, 1e-5);
    assert_int_equal(pack.segments[0].matrix->closings, closings);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_segments_become_one_pack_with_one_estimate),
        cmocka_unit_test(the_segments_may_have_a_bus_of_their_own),
        cmocka_unit_test(a_failed_or_silent_segment_is_isolated_and_the_limits_fall_by_a_third),
        cmocka_unit_test(with_too_few_segments_the_pack_trips),
        cmocka_unit_test(a_segment_without_its_coordinator_protects_and_balances_itself),
        cmocka_unit_test(a_stall_of_its_own_is_not_blamed_on_the_segments),
        cmocka_unit_test(a_segment_rejoins_only_when_asked_mended_and_unloaded),
        cmocka_unit_test(a_segment_of_another_size_is_never_connected),
        cmocka_unit_test(frames_that_are_short_or_only_repeated_keep_nothing_alive),
        cmocka_unit_test(failures_of_the_hal_are_counted_or_trip),
        cmocka_unit_test(a_spread_between_segments_is_levelled_once),
        cmocka_unit_test(a_segment_without_a_balancer_starts_no_round),
        cmocka_unit_test(init_names_the_field_that_it_refuses),
        cmocka_unit_test(one_frame_of_readings_that_only_repeats_is_lost_within_the_deadline),
        cmocka_unit_test(a_segment_that_has_cut_off_is_taken_back_but_never_under_load),
        cmocka_unit_test(a_frozen_cell_does_not_drain_the_other_segments),
        cmocka_unit_test(a_pack_that_measures_no_current_takes_a_segment_back_only_when_open),
        cmocka_unit_test(a_trip_of_the_coordinator_ends_its_round),
        cmocka_unit_test(a_coordinator_on_a_slow_task_still_restarts_a_silent_segment),
        cmocka_unit_test(a_spread_that_one_segment_cannot_mend_does_not_drain_the_others),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
