/* Pacing and commands. test_dbc.py checks what the frames say. */
#include "bench.h"
#include "testing.h"

static bms_can_t can;
static bms_can_config_t config;
static uint8_t counter;

static bench_t *prepare(uint16_t cells, uint16_t sensors, bms_can_config_t with)
{
    bench_t *bench = bench_new(cells, sensors);
    config = with;
    bench_add(bench, (bms_part_t)BMS_PART(bms_can, &can, &config));
    return bench;
}

static bench_t *start(bms_can_config_t with)
{
    bench_t *bench = prepare(4, 2, with);
    bench_start(bench);
    bench_run(bench, 50);
    return bench;
}

/* Repeats a command every 50 ms. */
static void command(bench_t *bench, uint8_t mode, bool reset, int times)
{
    for (int i = 0; i < times; i++) {
        const bms_can_frame_t frame = {0x600, false, 8, {mode, reset, [7] = (uint8_t)(++counter << 4)}};
        bms_sim_can_inject(bench->sim, &frame);
        bench_run(bench, 50);
    }
}

typedef struct {
    unsigned frames[BMS_CAN_IDS];
    unsigned most_at_once;
    bms_can_frame_t latest[BMS_CAN_IDS];
} traffic_t;

static traffic_t take_traffic(bench_t *bench)
{
    traffic_t traffic = {0};
    bms_can_frame_t frame;
    uint64_t time_us;
    uint64_t burst_us = 0;
    unsigned burst = 0;
    while (bms_sim_can_take(bench->sim, &frame, &time_us)) {
        assert_between(frame.id, 0x601, 0x60D);
        traffic.frames[frame.id - 0x600]++;
        traffic.latest[frame.id - 0x600] = frame;
        burst = time_us == burst_us ? burst + 1 : 1;
        burst_us = time_us;
        traffic.most_at_once = burst > traffic.most_at_once ? burst : traffic.most_at_once;
    }
    return traffic;
}

TEST(rounds_keep_their_periods_at_any_call_rate_and_across_the_wrap)
{
    const uint32_t intervals_us[] = {200, 1000, 10000};
    for (size_t i = 0; i < BMS_COUNT(intervals_us); i++) {
        bench_t *bench = prepare(144, 48, (bms_can_config_t){0});
        bench->config.call_interval_us = intervals_us[i];
        bench->board.clock_start_us = UINT32_MAX - 2000000;
        bench_start(bench);
        bench_run(bench, 5012);
        const traffic_t traffic = take_traffic(bench);
        assert_int_equal(traffic.frames[BMS_CAN_STATUS], 50);
        assert_int_equal(traffic.frames[BMS_CAN_CELLS], 5 * 48);
        assert_int_equal(traffic.frames[BMS_CAN_TEMPERATURES], 5 * 16);
        assert_int_equal(traffic.latest[BMS_CAN_STATUS].data[7] >> 4, 49 % 16);
        assert_between(traffic.most_at_once, 1, 2);
        assert_int_equal(can.send_errors, 0);
    }
}

TEST(a_stall_is_not_made_good_with_a_flood)
{
    bench_t *bench = start((bms_can_config_t){0});
    bms_sim_advance(bench->sim, 5000000);
    const uint64_t before = bms_sim_counters(bench->sim)->can_sent;
    bench_run(bench, 10);
    assert_between(bms_sim_counters(bench->sim)->can_sent - before, 1, 6);
    assert_between(take_traffic(bench).most_at_once, 1, 3);
}

TEST(a_slow_bus_stretches_the_rounds_and_loses_no_cell)
{
    bool seen[48] = {false};
    bms_can_frame_t frame;
    bench_t *bench = prepare(144, 48, (bms_can_config_t){0});
    bench->board.can_bit_rate = 10000;
    bench_start(bench);
    bench_run(bench, 4000);
    while (bms_sim_can_take(bench->sim, &frame, NULL)) {
        if (frame.id == 0x600 + BMS_CAN_CELLS) {
            seen[frame.data[0]] = true;
        }
    }
    for (int i = 0; i < 48; i++) {
        assert_true(seen[i]);
    }
    assert_true(can.send_errors > 0 && bench->pack.closed);
}

TEST(a_trip_is_the_next_thing_sent)
{
    for (uint32_t phase_ms = 0; phase_ms < 100; phase_ms += 9) {
        bench_t *bench = start((bms_can_config_t){0});
        bench_run(bench, phase_ms);
        (void)take_traffic(bench);
        bms_pack_raise(&bench->pack, BMS_FAULT_APPLICATION, 0);
        bench_run(bench, 30);
        const traffic_t traffic = take_traffic(bench);
        assert_int_equal(traffic.latest[BMS_CAN_FAULTS].data[2], 0x80);
        assert_int_equal(traffic.latest[BMS_CAN_FIRST_FAULT].data[0], BMS_FAULT_APPLICATION);
    }
}

TEST(without_an_estimator_the_limits_are_protections_own)
{
    bench_t *bench = start((bms_can_config_t){0});
    /* 14.8 V: 7400 W at 500 A, and 1776 W at 120 A. */
    const uint64_t expected = 740 | 177 << 16 | 5000ULL << 32 | 1200ULL << 46;
    bench_run(bench, 100);
    const traffic_t traffic = take_traffic(bench);
    for (int i = 0; i < 7; i++) {
        assert_int_equal(traffic.latest[BMS_CAN_LIMITS_10_S].data[i], expected >> 8 * i & 0xFF);
    }
}

TEST(commands_are_ignored_unless_accepted)
{
    bench_t *bench = start((bms_can_config_t){0});
    command(bench, BMS_MODE_STANDBY, false, 1);
    command(bench, BMS_MODE_DRIVE, false, 2);
    assert_int_equal(bench->pack.requested_mode, BMS_MODE_STANDBY);
}

TEST(repeating_drive_never_closes_after_a_start_a_fault_a_timeout_or_a_local_stop)
{
    bench_t *bench = start((bms_can_config_t){.accept_commands = true});
    for (int cause = 0; cause < 4; cause++) {
        if (cause == 1) {
            bms_pack_raise(&bench->pack, BMS_FAULT_APPLICATION, 0);
            assert_int_equal(bms_pack_reset(&bench->pack), BMS_OK);
        } else if (cause == 2) {
            bench_run(bench, 249);
            assert_int_equal(bench->pack.requested_mode, BMS_MODE_DRIVE);
            bench_run(bench, 2);
            assert_int_equal(can.command_timeouts, 1);
        } else if (cause == 3) {
            assert_int_equal(bms_pack_request(&bench->pack, BMS_MODE_STANDBY), BMS_OK);
        }
        command(bench, BMS_MODE_DRIVE, false, 5);
        assert_int_equal(bench->pack.requested_mode, BMS_MODE_STANDBY);
        command(bench, BMS_MODE_STANDBY, false, 1);
        command(bench, BMS_MODE_DRIVE, false, 20);
        assert_int_equal(bench->pack.requested_mode, BMS_MODE_DRIVE);
    }
    assert_int_equal(bench->pack.protection.tripped, 0);
}

TEST(bad_commands_do_not_keep_the_pack_closed)
{
    const bms_can_frame_t frames[] = {{0x600, false, 8, {BMS_MODE_DRIVE}},
                                      {0x600, false, 7, {BMS_MODE_DRIVE}},
                                      {0x600, false, 8, {BMS_MODE_FAULT}},
                                      {0x600, true, 8, {BMS_MODE_DRIVE}},
                                      {0x5F0, false, 8, {BMS_MODE_DRIVE}}};
    for (size_t kind = 0; kind < BMS_COUNT(frames); kind++) {
        bench_t *bench = start(
            (bms_can_config_t){.accept_commands = true, .trip_on_timeout = true, .command_timeout_ms = 120});
        command(bench, BMS_MODE_STANDBY, false, 1);
        command(bench, BMS_MODE_DRIVE, false, 1);
        for (int i = 0; i < 2; i++) {
            bms_can_frame_t frame = frames[kind];
            frame.data[7] = (uint8_t)((kind == 0 ? counter : ++counter) << 4);
            assert_true(bench->pack.closed);
            bms_sim_can_inject(bench->sim, &frame);
            bench_run(bench, 50);
        }
        assert_int_equal(bench->pack.protection.tripped, BMS_FAULT_BIT(BMS_FAULT_COMMUNICATION));
        assert_int_equal(can.bad_commands, kind < 3 ? 2 : 0);
    }
}

TEST(a_sleeping_pack_may_be_left_alone)
{
    bench_t *bench = start((bms_can_config_t){.accept_commands = true, .trip_on_timeout = true});
    command(bench, BMS_MODE_SLEEP, false, 1);
    bench_run(bench, 1000);
    assert_int_equal(bench->pack.requested_mode, BMS_MODE_SLEEP);
    assert_int_equal(bench->pack.protection.tripped, 0);
}

TEST(a_reset_needs_permission_and_an_edge)
{
    for (int allowed = 0; allowed < 2; allowed++) {
        bench_t *bench = start((bms_can_config_t){.accept_commands = true, .allow_reset = allowed});
        bms_pack_raise(&bench->pack, BMS_FAULT_APPLICATION, 0);
        command(bench, BMS_MODE_STANDBY, true, 3);
        assert_false(bench->pack.closed);
        command(bench, BMS_MODE_STANDBY, false, 1);
        command(bench, BMS_MODE_DRIVE, true, 3);
        assert_int_equal(bench->pack.closed, allowed);
        assert_int_equal(bench->pack.requested_mode, BMS_MODE_STANDBY);
    }
}

#define REFUSES(field, missing, ...) \
    assert_refuses(bench_init(prepare(144, 48, (bms_can_config_t){__VA_ARGS__}), missing, &refused), field)

TEST(refusals)
{
    static bms_reading_t many[769];
    REFUSES("hal.can_send", WITHOUT(can_send), 0);
    REFUSES("hal.can_receive", WITHOUT(can_receive), .accept_commands = true);
    REFUSES("can.address", 0, .address = {0x7F1, false});
    REFUSES("can.address", 0, .address = {UINT32_MAX, true});
    REFUSES("can.accept_commands", 0, .allow_reset = true);
    REFUSES("can.period_ms", 0, .period_ms = 13);
    REFUSES("can.detail_period_ms", 0, .detail_period_ms = 135);
    bench_t *bench = prepare(769, 1, (bms_can_config_t){0});
    bench->config.snapshot.cells = many;
    assert_refuses(bench_init(bench, 0, &refused), "snapshot.cell_count");
    bench = prepare(1, 769, (bms_can_config_t){0});
    bench->config.snapshot.temperatures = many;
    assert_refuses(bench_init(bench, 0, &refused), "snapshot.temperature_count");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rounds_keep_their_periods_at_any_call_rate_and_across_the_wrap),
        cmocka_unit_test(a_stall_is_not_made_good_with_a_flood),
        cmocka_unit_test(a_slow_bus_stretches_the_rounds_and_loses_no_cell),
        cmocka_unit_test(a_trip_is_the_next_thing_sent),
        cmocka_unit_test(without_an_estimator_the_limits_are_protections_own),
        cmocka_unit_test(commands_are_ignored_unless_accepted),
        cmocka_unit_test(repeating_drive_never_closes_after_a_start_a_fault_a_timeout_or_a_local_stop),
        cmocka_unit_test(bad_commands_do_not_keep_the_pack_closed),
        cmocka_unit_test(a_sleeping_pack_may_be_left_alone),
        cmocka_unit_test(a_reset_needs_permission_and_an_edge),
        cmocka_unit_test(refusals),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
