/* Limits and the sum check under ripple, on two LTC6811 from each kind of task. Many of the frequencies are
 * in step with them. */
#include "bms/analog.h"

#include "ltc_rig.h"
#include "testing.h"

static const uint32_t PERIODS_US[] = {1000, 2000, 5000, 10000};
static const double SLOW_HZ[] = {100, 200, 300, 500, 1000};
static const double FAST_HZ[] = {1300, 2000, 5000, 10000};

static ltc_rig_t *start(uint32_t period_us, double ripple_v, double hz, unsigned run)
{
    ltc_rig_t *rig = rig_describe(BMS_SIM_LTC6811_1, 2);
    rig->world.seed = run;
    rig->world.ltc.mode_noise = true;
    rig->world.cells.capacity_ah = 1000;
    rig->world.cells.step_us = 1000000;
    rig->config.protection.cell_uv.min = BMS_UV(2.5);
    rig_call_every(rig, period_us);
    rig_start(rig);
    bms_sim_advance(rig->sim, run * 977U % 10000U); /* The phase between the task and the ripple. */
    assert_int_equal(bms_sim_set_ripple(rig->sim, &(bms_sim_ripple_t){.hz = hz, .cell_v = ripple_v}), BMS_OK);
    rig_run_ms(rig, 1000 + run * 37U % 200U);
    return rig;
}

/* Even runs are over the upper limit, and odd ones under the lower. */
static double ms_to_trip(ltc_rig_t *rig, double beyond_v, unsigned run)
{
    const uint16_t cell = (uint16_t)(run * 7 % 24);
    bms_sim_force_voltage(rig->sim, cell, run % 2 ? 2.5 - beyond_v : 4.2 + beyond_v);
    const double taken_ms = rig_ms_until_open(rig, 3000);
    assert_int_equal(rig->pack.protection.first.kind,
                     run % 2 ? BMS_FAULT_CELL_UNDERVOLTAGE : BMS_FAULT_CELL_OVERVOLTAGE);
    assert_int_equal(rig->pack.protection.first.index, cell);
    return taken_ms;
}

TEST(above_1300_hz_a_limit_is_judged_on_the_mean_to_10_mv)
{
    for (unsigned run = 0; run < 32; run++) {
        ltc_rig_t *rig = start(PERIODS_US[run / 8], 0.25, FAST_HZ[run / 2 % 4], run);
        bms_sim_force_voltage(rig->sim, BMS_SIM_ALL, run % 2 ? 2.51 : 4.19);
        rig_run_ms(rig, 3000);
        assert_true(rig_is_closed(rig));
        assert_between(ms_to_trip(rig, 0.01, run), 150, 500);
    }
}

/* A steady error shows that the scans meet the ripple in one phase, and a wide range that they do not. */
static bms_ltc_ripple_t observe_scans(ltc_rig_t *rig)
{
    int32_t lowest_uv = INT32_MAX;
    int32_t highest_uv = 0;

    bms_sim_force_voltage(rig->sim, BMS_SIM_ALL, 3.7);
    assert_int_equal(bms_sim_set_ripple(rig->sim, &(bms_sim_ripple_t){.hz = 2000, .cell_v = 0.25}), BMS_OK);
    rig_run_ms(rig, 2000);
    for (unsigned look = 0; look < 30; look++) {
        int32_t cell_uv;
        rig_run_ms(rig, 100);
        assert_int_equal(bms_snapshot_get(&rig->pack.snapshot, BMS_CELL_UV, 0, &cell_uv), BMS_OK);
        lowest_uv = cell_uv < lowest_uv ? cell_uv : lowest_uv;
        highest_uv = cell_uv > highest_uv ? cell_uv : highest_uv;
    }
    if (lowest_uv > BMS_UV(3.67) && highest_uv < BMS_UV(3.73)) {
        return BMS_LTC_RIPPLE_FILTERED;
    }
    return highest_uv - lowest_uv > BMS_UV(0.3) ? BMS_LTC_RIPPLE_SAMPLED : BMS_LTC_RIPPLE_IGNORED;
}

TEST(the_driver_says_what_its_scans_do_about_ripple)
{
    static const struct {
        bms_sim_chip_t chip;
        uint8_t count;
        uint32_t period_us;
        bool may_delay;
    } packs[] = {{BMS_SIM_LTC6811_1, 2, 1000, true},
                 {BMS_SIM_LTC6811_1, 2, 10000, true},
                 {BMS_SIM_LTC6811_1, 12, 10000, true},
                 {BMS_SIM_LTC6804_1, 2, 1000, true},
                 {BMS_SIM_LTC6811_1, 2, 10000, false}};
    unsigned kinds = 0;
    for (size_t i = 0; i < BMS_COUNT(packs); i++) {
        ltc_rig_t *rig = rig_describe(packs[i].chip, packs[i].count);
        rig_call_every(rig, packs[i].period_us);
        assert_int_equal(rig_init(rig, NULL), BMS_OK);
        bms_hal_t hal = *bms_sim_hal(rig->sim);
        hal.delay_us = packs[i].may_delay ? hal.delay_us : NULL;
        assert_int_equal(bms_pack_init(&rig->pack, &rig->config, &hal, NULL), BMS_OK);

        const bms_ltc_ripple_t claimed = bms_ltc_ripple(&rig->monitor.ltc);
        assert_int_equal(observe_scans(rig), claimed);
        kinds |= 1U << claimed;
    }
    assert_int_equal(kinds, 7);
}

/* There the readings are random samples, so only their likelihood can be held to the deadline. */
TEST(below_that_a_cell_30_mv_beyond_a_limit_mostly_trips_in_time_and_the_rest_soon_after)
{
    for (size_t task = 0; task < BMS_COUNT(PERIODS_US); task++) {
        unsigned late = 0;
        unsigned very_late = 0;
        double slowest_ms = 0;
        for (unsigned run = 0; run < 100; run++) {
            const double taken_ms =
                ms_to_trip(start(PERIODS_US[task], 0.25, SLOW_HZ[run % 5], run), 0.03, run);
            late += taken_ms > 500;
            very_late += taken_ms > 1000;
            slowest_ms = fmax(slowest_ms, taken_ms);
        }
        print_message("%5u us: %u of 100 late, the slowest after %.0f ms\n", (unsigned)PERIODS_US[task], late,
                      slowest_ms);
        assert_between(late, 0, 20);
        assert_between(very_late, 0, 2);
    }
}

TEST(a_cell_whose_troughs_are_beyond_a_limit_trips_in_time_and_one_whose_peaks_are_inside_never)
{
    for (unsigned run = 0; run < 20; run++) {
        ltc_rig_t *rig = start(PERIODS_US[run / 5], 0.25, SLOW_HZ[run % 5], run);
        bms_sim_force_voltage(rig->sim, BMS_SIM_ALL, run % 2 ? 2.755 : 3.945);
        rig_run_ms(rig, 5000);
        assert_true(rig_is_closed(rig));
        assert_between(ms_to_trip(rig, 0.255, run), 150, 500);
    }
}

/* The offset is the tolerance, 0.1 V and a fifth of the stack's ripple. A run may be lost to the wrong mode.
 */
TEST(a_channel_that_is_off_is_found_under_any_ripple_from_any_task)
{
    static const double hz[] = {100, 500, 850, 1000, 4000};
    for (unsigned run = 0; run < 4 * BMS_COUNT(hz); run++) {
        const double ripple_v = run % 2 ? 0.25 : 0.025;
        ltc_rig_t *rig = start(PERIODS_US[run / 5], ripple_v, hz[run % 5], run);
        rig_inject(rig, (bms_sim_fault_t){
                            .kind = BMS_SIM_CELL_OFFSET, .channel = 4, .value = -(0.37 + 12 * ripple_v / 5)});
        const double taken_ms = rig_ms_until_open(rig, 60000);
        print_message("%5u us, %3.0f mV at %4.0f Hz: %4.1f s\n", (unsigned)rig->period_us, 1000 * ripple_v,
                      hz[run % 5], taken_ms / 1000);
        assert_between(taken_ms, 0, 26.0 * rig->monitor.ltc.timing.any_check_ms);
        assert_int_equal(rig->pack.protection.first.cause, BMS_ERR_SELF_TEST);
    }
}

/* Few of these cells are converted after the stack, so a scan can meet them all in the same phase. */
static const struct {
    bms_sim_chip_t chip;
    uint32_t channel_mask;
    uint32_t period_us;
    double hz;
} PART_FILLED[] = {{BMS_SIM_LTC6811_1, 0xC3, 1000, 373.8}, {BMS_SIM_LTC6811_1, 0x1C7, 2000, 642.6},
                   {BMS_SIM_LTC6811_1, 0x1C7, 1000, 4180}, {BMS_SIM_LTC6810_1, 0x0F, 2000, 1168},
                   {BMS_SIM_LTC6810_1, 0x07, 1000, 1911},  {BMS_SIM_LTC6812, 0x1CE7, 10000, 758.4},
                   {BMS_SIM_LTC6813, 0x71C7, 10000, 400}};

TEST(a_part_filled_chip_takes_no_ripple_for_a_wrong_sum_and_still_finds_one)
{
    for (unsigned run = 0; run < 2 * BMS_COUNT(PART_FILLED); run++) {
        ltc_rig_t *rig = rig_describe(PART_FILLED[run / 2].chip, 1);
        rig->world.seed = run;
        rig->world.ltc.mode_noise = true;
        rig->monitor_config.thermistor_mask = 0;
        rig->config.protection.temperature_cdeg = (bms_window_t){0};
        rig->monitor_config.ltc.channel_mask = PART_FILLED[run / 2].channel_mask;
        rig->monitor_config.ltc.no_bus_bars = true;
        rig_call_every(rig, PART_FILLED[run / 2].period_us);
        assert_int_equal(rig_init(rig, NULL), BMS_OK);
        bms_hal_t hal = *bms_sim_hal(rig->sim);
        hal.delay_us = run % 2 ? hal.delay_us : NULL;
        assert_int_equal(bms_pack_init(&rig->pack, &rig->config, &hal, NULL), BMS_OK);

        bms_sim_ripple_t ripple = {.hz = PART_FILLED[run / 2].hz, .cell_v = 0.25};
        assert_int_equal(bms_sim_set_ripple(rig->sim, &ripple), BMS_OK);
        rig_run_ms(rig, 20000);
        assert_int_equal(rig->monitor.ltc.counters.failed_checks, 0);

        ripple.cell_v = 0;
        assert_int_equal(bms_sim_set_ripple(rig->sim, &ripple), BMS_OK);
        rig_run_ms(rig, 3000);
        rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_CELL_OFFSET, .channel = 1, .value = -0.5});
        assert_between(rig_ms_until_open(rig, 5000), 0, rig->monitor.ltc.timing.any_check_ms);
        assert_int_equal(rig->pack.protection.first.cause, BMS_ERR_SELF_TEST);
    }
}

/* A single-phase inverter, whose current runs from nothing to twice its mean. The limit is 100 A. */
static ltc_rig_t *start_inverter(double hz, unsigned run)
{
    static const bms_analog_input_t input = {.quantity = BMS_CURRENT_MA,
                                             .calibration = BMS_CALIBRATION(0.125, -256)};
    static bms_analog_channel_t channel;
    static const bms_analog_config_t config = {
        .inputs = &input, .channels = &channel, .input_count = 1, .adc_bits = 12};
    static bms_analog_t analog;
    ltc_rig_t *rig = rig_describe(BMS_SIM_LTC6811_1, 2);

    rig->world.cells.capacity_ah = 1000;
    rig->world.cells.r0_ohm = 0.0002;
    rig->config.protection.current_ma = (bms_window_t){.min = BMS_MA(-100), .max = BMS_MA(100)};
    rig->parts[rig->config.part_count++] = (bms_part_t)BMS_PART(bms_analog, &analog, &config);
    rig_call_every(rig, 10000);
    assert_int_equal(rig_init(rig, NULL), BMS_OK);
    bms_sim_set_analog(rig->sim, 0, &(bms_sim_analog_t){BMS_SIM_PACK_CURRENT, 2048, 8, 0});
    rig_run_ms(rig, 2000);
    bms_sim_advance(rig->sim, run * 977U % 10000U);
    assert_int_equal(
        bms_sim_set_ripple(rig->sim, &(bms_sim_ripple_t){.hz = hz, .cell_v = 0.02, .current_a = 90}), BMS_OK);
    return rig;
}

TEST(the_current_of_a_mains_inverter_is_judged_on_its_mean_from_a_10_ms_task)
{
    for (unsigned run = 0; run < 20; run++) {
        ltc_rig_t *rig = start_inverter(run < 10 ? 100 : 100.04, run);
        unsigned wrong = 0;
        bms_sim_set_current(rig->sim, -90);
        rig_run_ms(rig, 200);
        for (int look = 0; look < 500; look++) {
            int32_t current_ma;
            rig_run_ms(rig, 20);
            assert_int_equal(bms_snapshot_get(&rig->pack.snapshot, BMS_CURRENT_MA, 0, &current_ma), BMS_OK);
            wrong += fabs(current_ma / 1e3 - bms_sim_battery(rig->sim).current_a) > 4.5;
        }
        assert_int_equal(wrong, 0);
        assert_int_equal(rig->pack.late_calls, 0);
        bms_sim_set_current(rig->sim, -106);
        assert_between(rig_ms_until_open(rig, 1000), 100, 500);
        assert_int_equal(rig->pack.protection.first.kind, BMS_FAULT_DISCHARGE_OVERCURRENT);
    }
}

TEST(so_is_that_of_an_inverter_on_60_hz_mains_to_a_tenth_of_its_ripple)
{
    for (unsigned run = 0; run < 10; run++) {
        ltc_rig_t *rig = start_inverter(run < 5 ? 120 : 119.9, run);
        bms_sim_set_current(rig->sim, -90);
        rig_run_ms(rig, 200);
        for (int look = 0; look < 100; look++) {
            int32_t current_ma;
            rig_run_ms(rig, 20);
            assert_int_equal(bms_snapshot_get(&rig->pack.snapshot, BMS_CURRENT_MA, 0, &current_ma), BMS_OK);
            assert_near(current_ma / 1e3, -90, 9);
        }
        assert_int_equal(rig->pack.late_calls, 0);
        bms_sim_set_current(rig->sim, -110);
        assert_between(rig_ms_until_open(rig, 1000), 100, 500);
    }
}

TEST(the_noise_of_a_fast_scan_hides_no_wrong_sum_once_the_ripple_has_paused)
{
    for (unsigned run = 0; run < 12; run++) {
        ltc_rig_t *rig = rig_describe(BMS_SIM_LTC6813, 1);
        rig->monitor_config.ltc.mode = BMS_LTC_27KHZ;
        rig->config.protection.cell_uv.min = BMS_UV(2);
        rig->world.seed = run;
        rig->world.ltc.mode_noise = true;
        rig->world.ltc.tolerance = 1;
        rig->world.cells.step_us = 1000000;
        rig->world.cells.ripple = (bms_sim_ripple_t){.hz = 1000, .cell_v = 0.1};
        rig_start(rig);
        rig_run_ms(rig, 500 + 67 * run);
        assert_int_equal(bms_sim_set_ripple(rig->sim, &(bms_sim_ripple_t){.hz = 1000}), BMS_OK);
        rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_CELL_OFFSET, .channel = 2, .value = -1});
        /* The sums must first show that it has paused. */
        assert_between(rig_ms_until_open(rig, 5000), 0, 2.0 * rig->monitor.ltc.timing.any_check_ms);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(above_1300_hz_a_limit_is_judged_on_the_mean_to_10_mv),
        cmocka_unit_test(the_driver_says_what_its_scans_do_about_ripple),
        cmocka_unit_test(below_that_a_cell_30_mv_beyond_a_limit_mostly_trips_in_time_and_the_rest_soon_after),
        cmocka_unit_test(
            a_cell_whose_troughs_are_beyond_a_limit_trips_in_time_and_one_whose_peaks_are_inside_never),
        cmocka_unit_test(a_channel_that_is_off_is_found_under_any_ripple_from_any_task),
        cmocka_unit_test(a_part_filled_chip_takes_no_ripple_for_a_wrong_sum_and_still_finds_one),
        cmocka_unit_test(the_current_of_a_mains_inverter_is_judged_on_its_mean_from_a_10_ms_task),
        cmocka_unit_test(so_is_that_of_an_inverter_on_60_hz_mains_to_a_tenth_of_its_ripple),
        cmocka_unit_test(the_noise_of_a_fast_scan_hides_no_wrong_sum_once_the_ripple_has_paused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
