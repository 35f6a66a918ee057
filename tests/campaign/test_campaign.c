/*
 * The fault campaign. BMS_CAMPAIGN_RUNS sets the number of runs, and BMS_CAMPAIGN_SEED the first seed;
 * a failure names its seed, so that it can be run alone.
 */
#include <inttypes.h>

#include "campaign.h"
#include "testing.h"

#define QUICK_RUNS 340
#define QUICK_ADBMS_RUNS 170

static uint64_t from_environment(const char *name, uint64_t fallback)
{
    const char *text = getenv(name);
    return text != NULL ? strtoull(text, NULL, 10) : fallback;
}

static void report(uint64_t seed, const run_t *run, double opened_ms)
{
    const ltc_rig_t *rig = run->rig;
    const bms_fault_t *fault = &rig->pack.protection.first;
    printf("seed %" PRIu64 ", %s%s%s: %s\n  %u of chip %d, a cycle of %" PRIu32 " ms, calls within %" PRIu32
           " us; opened after %.0f ms by %s (%s)\n",
           seed, run->event->name, run->noisy ? ", bit errors" : "", run->harsh ? ", harsh" : "",
           run->failure, rig->world.ltc.device_count, rig->world.ltc.chip, rig_timing(rig).cycle_ms,
           rig->config.call_interval_us, opened_ms,
           rig->pack.protection.tripped != 0 ? bms_fault_name((bms_fault_kind_t)fault->kind) : "no fault",
           bms_status_name((bms_status_t)fault->cause));
}

static void run_campaign(family_t family, uint64_t quick_runs)
{
    const uint64_t first = from_environment("BMS_CAMPAIGN_SEED", 0);
    const uint64_t runs = from_environment("BMS_CAMPAIGN_RUNS", quick_runs);
    double slowest_ms[64] = {0};
    uint64_t failures = 0;

    assert_true(EVENT_COUNT <= BMS_COUNT(slowest_ms) && runs > 0);
    for (uint64_t seed = first; seed < first + runs; seed++) {
        run_t run;
        draw_run(&run, family, seed);
        const double opened_ms = judge_run(&run);
        if (run.rig->config.protection.electrical_timing.deadline_ms == 0) {
            slowest_ms[run.event - EVENTS] = fmax(slowest_ms[run.event - EVENTS], opened_ms);
        }
        if (run.failure != NULL && failures++ < 40) {
            report(seed, &run, opened_ms);
        }
    }
    for (size_t i = 0; i < EVENT_COUNT; i++) {
        if (EVENTS[i].outcome == MUST_OPEN) {
            printf("%-22s open after at most %4.0f ms\n", EVENTS[i].name, ceil(slowest_ms[i]));
        }
    }
    printf("%" PRIu64 " runs, %" PRIu64 " failed\n", runs, failures);
    assert_int_equal(failures, 0);
}

TEST(no_missed_deadline_no_wrong_reading_and_no_false_trip)
{
    run_campaign(FAMILY_LTC, QUICK_RUNS);
}

TEST(nor_with_adbms6830_chips)
{
    run_campaign(FAMILY_ADBMS, QUICK_ADBMS_RUNS);
}

/* An argument is a pattern for the tests to run. */
int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_missed_deadline_no_wrong_reading_and_no_false_trip),
        cmocka_unit_test(nor_with_adbms6830_chips),
    };
    cmocka_set_test_filter(argc > 1 ? argv[1] : NULL);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
