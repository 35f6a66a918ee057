/* Commands that are corrupt or old. test_can.c has those that arrive whole and in time. */
#include "bench.h"
#include "testing.h"

static bms_can_t can;
static bms_can_config_t config;
static uint8_t counter;

static bench_t *start(bool with_crc)
{
    bench_t *bench = bench_new(4, 2);
    config = (bms_can_config_t){.accept_commands = true, .allow_reset = true, .command_crc = with_crc};
    bench_add(bench, (bms_part_t)BMS_PART(bms_can, &can, &config));
    bench_start(bench);
    return bench;
}

static void queue(const bench_t *bench, uint8_t mode, bool reset)
{
    bms_sim_can_inject(bench->sim,
                       &(bms_can_frame_t){0x600, false, 8, {mode, reset, [7] = (uint8_t)(++counter << 4)}});
}

static void repeat(bench_t *bench, uint8_t mode, bool reset, int times)
{
    for (int i = 0; i < times; i++) {
        queue(bench, mode, reset);
        bench_run(bench, 50);
    }
}

/* The CRCs are from another implementation, which gives the catalogue's 0x4B for "123456789". */
static const bms_can_frame_t STANDBY = {0x600, false, 8, {BMS_MODE_STANDBY, [6] = 0x6E, 0x10}};
static const bms_can_frame_t DRIVE = {0x600, false, 8, {BMS_MODE_DRIVE, [6] = 0x9E, 0x20}};

TEST(with_a_crc_no_command_with_one_or_two_wrong_bits_counts)
{
    bench_t *bench = start(true);
    bench_run(bench, 50);
    bms_sim_can_inject(bench->sim, &STANDBY);
    for (unsigned first = 0; first < 64; first++) {
        for (unsigned second = first; second < 64; second++) {
            bms_can_frame_t frame = DRIVE;
            frame.data[first / 8] ^= (uint8_t)(1U << first % 8);
            frame.data[second / 8] ^= (uint8_t)((unsigned)(second != first) << second % 8);
            bms_sim_can_inject(bench->sim, &frame);
            (void)bms_pack_step(&bench->pack);
        }
    }
    assert_int_equal(can.crc_errors, 64 * 65 / 2);
    assert_int_equal(bench->pack.requested_mode, BMS_MODE_STANDBY);
    bms_sim_can_inject(bench->sim, &DRIVE);
    bench_run(bench, 10);
    assert_int_equal(bench->pack.requested_mode, BMS_MODE_DRIVE);
    repeat(bench, BMS_MODE_DRIVE, false, 7);
    assert_int_equal(bench->pack.requested_mode, BMS_MODE_STANDBY);
}

TEST(a_command_that_was_meant_for_another_pack_has_the_wrong_crc)
{
    bms_can_frame_t frame = STANDBY;
    bench_t *bench = start(true);
    config.address.base_id = frame.id = 0x610;
    bench_start(bench);
    bms_sim_can_inject(bench->sim, &frame);
    bench_run(bench, 10);
    assert_true(can.crc_errors == 1 && !can.commanded);
}

TEST(a_command_that_waited_out_a_stall_or_a_sleep_does_not_connect)
{
    /* 65.6 s is just beyond a wrap of 16 bits. */
    const uint32_t stalls_ms[] = {200, 330, 5000, 65600, 3000000};
    for (size_t i = 0; i < BMS_COUNT(stalls_ms); i++) {
        const bool is_late = stalls_ms[i] > 300;
        bench_t *bench = start(false);
        repeat(bench, BMS_MODE_STANDBY, false, 2);
        bms_pack_pause(&bench->pack, i % 2 != 0);
        queue(bench, BMS_MODE_STANDBY, false);
        queue(bench, BMS_MODE_DRIVE, false);
        bms_sim_advance(bench->sim, stalls_ms[i] * 1000ULL);
        bench_run(bench, 2);
        assert_int_equal(can.late_commands, is_late ? 2 : 0);
        assert_int_equal(bench->pack.requested_mode, is_late ? BMS_MODE_STANDBY : BMS_MODE_DRIVE);
        repeat(bench, BMS_MODE_DRIVE, false, 3);
        assert_int_equal(bench->pack.requested_mode, is_late ? BMS_MODE_STANDBY : BMS_MODE_DRIVE);
    }
}

TEST(a_late_command_opens_but_resets_nothing)
{
    bench_t *bench = start(false);
    repeat(bench, BMS_MODE_STANDBY, false, 2);
    bms_pack_raise(&bench->pack, BMS_FAULT_APPLICATION, 0);
    queue(bench, BMS_MODE_SLEEP, true);
    bms_sim_advance(bench->sim, 400000);
    bench_run(bench, 2);
    assert_int_equal(bench->pack.requested_mode, BMS_MODE_SLEEP);
    repeat(bench, BMS_MODE_STANDBY, true, 3);
    assert_int_equal(bench->pack.protection.tripped, BMS_FAULT_BIT(BMS_FAULT_APPLICATION));
    repeat(bench, BMS_MODE_STANDBY, false, 1);
    repeat(bench, BMS_MODE_STANDBY, true, 1);
    repeat(bench, BMS_MODE_DRIVE, false, 1);
    assert_int_equal(bench->pack.requested_mode, BMS_MODE_DRIVE);
}

TEST(old_repeats_do_not_keep_the_pack_closed)
{
    bench_t *bench = start(false);
    repeat(bench, BMS_MODE_STANDBY, false, 2);
    repeat(bench, BMS_MODE_DRIVE, false, 2);
    queue(bench, BMS_MODE_DRIVE, false);
    bms_sim_advance(bench->sim, 400000);
    bench_run(bench, 2);
    assert_true(bench->pack.requested_mode == BMS_MODE_STANDBY && can.command_timeouts == 1);
}

TEST(commands_from_before_init_do_not_connect)
{
    bench_t *bench = start(false);
    queue(bench, BMS_MODE_STANDBY, false);
    queue(bench, BMS_MODE_DRIVE, false);
    bms_sim_advance(bench->sim, 60000000);
    assert_int_equal(bms_pack_init(&bench->pack, &bench->config, bms_sim_hal(bench->sim), NULL), BMS_OK);
    repeat(bench, BMS_MODE_DRIVE, false, 3);
    assert_int_equal(bench->pack.requested_mode, BMS_MODE_STANDBY);
}

TEST(a_segment_on_its_own_bus_takes_orders_unless_they_are_old)
{
    static bms_segment_t segment;
    static const bms_segment_config_t segment_config = {.can = &config};
    for (uint32_t stall_ms = 500; stall_ms < 2000; stall_ms += 1000) {
        bench_t *bench = start(false);
        config.bus = 2;
        bench_add(bench, (bms_part_t)BMS_PART(bms_segment, &segment, &segment_config));
        bench_start(bench);
        bench_run(bench, 50);
        bms_sim_can_inject_on(bench->sim, 2, &(bms_can_frame_t){0x60E, false, 8, {0x88, 0x90}});
        bms_sim_advance(bench->sim, stall_ms * 1000ULL);
        bench_run(bench, 2);
        assert_int_equal(segment.target_uv, stall_ms < 1000 ? BMS_UV(3.7) : 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(with_a_crc_no_command_with_one_or_two_wrong_bits_counts),
        cmocka_unit_test(a_command_that_was_meant_for_another_pack_has_the_wrong_crc),
        cmocka_unit_test(a_command_that_waited_out_a_stall_or_a_sleep_does_not_connect),
        cmocka_unit_test(a_late_command_opens_but_resets_nothing),
        cmocka_unit_test(old_repeats_do_not_keep_the_pack_closed),
        cmocka_unit_test(commands_from_before_init_do_not_connect),
        cmocka_unit_test(a_segment_on_its_own_bus_takes_orders_unless_they_are_old),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
