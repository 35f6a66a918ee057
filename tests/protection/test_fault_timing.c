/* Deadlines and ride-through, over every sampling rate that init accepts and any phase of the clock. */
#include "core_rig.h"
#include "testing.h"

enum { RUNS = 1500 };

static rig_t rig;

/* Starts a pack with random rates, near the clock's wrap, and lets it run for a random time. */
static void start_random(uint64_t *seed)
{
    do {
        rig_prepare(&rig);
        rig.now_us = UINT32_MAX - random_below(seed, 1500000);
        rig.period_us = 1000 + random_below(seed, 120000);
        rig.config.call_interval_us = 300 + random_below(seed, 20000);
    } while (rig_init(&rig, NULL) != BMS_OK);
    rig_run(&rig, 200 + random_below(seed, 200));
    assert_true(rig.pins[RIG_SHUTDOWN]);
}

TEST(a_lasting_fault_opens_within_the_computed_time)
{
    uint64_t seed = 1;
    for (int run = 0; run < RUNS; run++) {
        start_random(&seed);
        const bms_protection_t *protection = &rig.pack.protection;
        const bool thermal = run % 4 == 0;
        rig.value[BMS_TEMPERATURE_CDEG][1] = BMS_CDEG(thermal ? 61 : 25);
        rig.value[BMS_CELL_UV][0] = BMS_UV(run % 4 == 1 ? 4.3 : 3.7);
        rig.value[BMS_CURRENT_MA][0] = BMS_MA(run % 4 == 2 ? -101 : 0);
        rig.silent = run % 4 == 3;
        assert_between(rig_run_until_open(&rig, 2000), 250,
                       thermal ? protection->temperature_reaction_ms : protection->electrical_reaction_ms);
        assert_true(protection->electrical_reaction_ms <= 500 && protection->temperature_reaction_ms <= 1000);
    }
}

TEST(a_single_excursion_rides_through)
{
    uint64_t seed = 2;
    for (int run = 0; run < RUNS; run++) {
        start_random(&seed);
        rig.value[BMS_TEMPERATURE_CDEG][0] = BMS_CDEG(70);
        rig.value[BMS_CELL_UV][1] = BMS_UV(2.0);
        rig_run(&rig, 250);
        rig.value[BMS_CELL_UV][1] = BMS_UV(3.7);
        rig_run(&rig, 250);
        rig.value[BMS_TEMPERATURE_CDEG][0] = BMS_CDEG(25);
        assert_int_equal(rig_run_until_open(&rig, 1000), UINT32_MAX);
    }
}

TEST(a_fault_that_a_lost_link_hides_in_part_still_opens_in_time)
{
    uint64_t seed = 3;
    for (int run = 0; run < RUNS; run++) {
        start_random(&seed);
        const uint32_t onset_us = rig.now_us;
        rig.value[BMS_CELL_UV][1] = BMS_UV(4.3);
        while (rig.pins[RIG_SHUTDOWN]) {
            rig.silent = !rig.silent && random_below(&seed, 2) != 0;
            (void)rig_run_until_open(&rig, random_below(&seed, 240));
            assert_between(rig.now_us - onset_us, 0, 500000);
        }
    }
}

TEST(a_flickering_fault_trips_if_it_is_mostly_present)
{
    const uint32_t present_ms[] = {240, 120, 60, 40};
    const uint32_t absent_ms[] = {60, 100, 40, 160};
    for (size_t i = 0; i < BMS_COUNT(present_ms); i++) {
        rig_prepare(&rig);
        rig_start(&rig);
        for (uint32_t ms = 0; ms < 1500; ms += present_ms[i] + absent_ms[i]) {
            rig.value[BMS_CELL_UV][0] = BMS_UV(4.3);
            rig_run(&rig, present_ms[i]);
            rig.value[BMS_CELL_UV][0] = BMS_UV(3.7);
            rig_run(&rig, absent_ms[i]);
        }
        assert_int_equal(rig.pins[RIG_SHUTDOWN], present_ms[i] < absent_ms[i]);
    }
}

TEST(tall_pulses_of_current_ride_through_while_they_are_short_and_rare)
{
    rig_prepare(&rig);
    rig_start(&rig);
    for (int pulse = 0; pulse < 20; pulse++) {
        rig.value[BMS_CURRENT_MA][0] = BMS_MA(-300);
        rig_run(&rig, 80);
        rig.value[BMS_CURRENT_MA][0] = BMS_MA(-20);
        rig_run(&rig, 220);
    }
    assert_int_equal(rig.pack.protection.tripped, 0);
}

TEST(resetting_over_and_over_does_not_delay_a_trip)
{
    rig_prepare(&rig);
    rig_start(&rig);
    rig.value[BMS_CELL_UV][0] = BMS_UV(4.3);
    for (int ms = 0; ms < 500; ms++) {
        (void)bms_pack_reset(&rig.pack);
        rig_run(&rig, 1);
    }
    assert_false(rig.pins[RIG_SHUTDOWN]);
    assert_int_equal(rig.closings, 1);
}

TEST(the_timing_can_be_changed)
{
    rig_prepare(&rig);
    rig.config.protection.electrical_timing = (bms_fault_timing_t){.ride_through_ms = 20, .deadline_ms = 100};
    rig_start(&rig);
    rig.value[BMS_CELL_UV][0] = BMS_UV(4.3);
    assert_between(rig_run_until_open(&rig, 1000), 20, 100);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_lasting_fault_opens_within_the_computed_time),
        cmocka_unit_test(a_single_excursion_rides_through),
        cmocka_unit_test(a_fault_that_a_lost_link_hides_in_part_still_opens_in_time),
        cmocka_unit_test(a_flickering_fault_trips_if_it_is_mostly_present),
        cmocka_unit_test(tall_pulses_of_current_ride_through_while_they_are_short_and_rare),
        cmocka_unit_test(resetting_over_and_over_does_not_delay_a_trip),
        cmocka_unit_test(the_timing_can_be_changed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
