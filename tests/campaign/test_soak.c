/*
 * Healthy packs in a harsh vehicle must never trip. BMS_SOAK_HOURS sets the simulated time, and
 * BMS_SOAK_SEED the first seed. Each seed is one pack for ten minutes, and a failure names it.
 */
#include <inttypes.h>

#include "campaign.h"
#include "testing.h"

#define PACK_S 600U
#define QUICK_HOURS 0.5
#define LONGEST_SPELL_MS 20000U

typedef struct {
    unsigned packs_of_size[BMS_LTC_MAX_DEVICES + 1];
    unsigned multiplexed;
    unsigned tripped;
    double scans;
    unsigned failed_checks;
} tally_t;

static uint32_t step(void *context)
{
    run_t *run = context;
    rig_bleed(run->rig, run->bleed_cells);
    return bms_pack_step(&run->rig->pack);
}

/* The current jumps, and turns round so that the cells stay near the middle. */
static void drive(run_t *run)
{
    ltc_rig_t *rig = run->rig;
    while (bms_sim_now_us(rig->sim) < BMS_SIM_SECONDS(PACK_S) && rig->pack.protection.tripped == 0) {
        const bms_sim_ripple_t ripple = draw_ripple(run);
        const bool charge = bms_sim_battery(rig->sim).soc_mean < rig->world.cells.soc;
        const uint32_t spell_ms =
            1U + random_below(&run->seed, random_below(&run->seed, 2) ? 200 : LONGEST_SPELL_MS);

        assert_int_equal(bms_sim_set_ripple(rig->sim, &ripple), BMS_OK);
        bms_sim_set_current(rig->sim,
                            charge ? random_below(&run->seed, 100) : -1.0 * random_below(&run->seed, 280));
        bms_sim_run(rig->sim, step, run, rig->period_us, 1000ULL * spell_ms);
    }
}

static void soak(family_t family, uint64_t seed, tally_t *tally)
{
    run_t run;
    draw_healthy_pack(&run, family, seed);
    drive(&run);

    const ltc_rig_t *rig = run.rig;
    const bms_fault_t *fault = &rig->pack.protection.first;
    tally->packs_of_size[rig->world.ltc.device_count]++;
    tally->multiplexed += rig->world.ltc.mux_count != 0;
    tally->scans += (double)rig_scans(rig) * rig->world.ltc.device_count;
    tally->failed_checks += family == FAMILY_LTC ? rig->monitor.ltc.counters.failed_checks
                                                 : rig->adbms.adbms.counters.failed_checks;
    if (bms_sim_pin_edges(rig->sim, RIG_SHUTDOWN_PIN) != 1) {
        bms_ltc_health_t health = {0};
        if (family == FAMILY_LTC) {
            (void)bms_ltc_health(&rig->monitor.ltc, fault->device, &health);
        }
        printf("seed %" PRIu64 ": %s (%s) after %" PRIu32 " ms, checks %04x\n", seed,
               bms_fault_name((bms_fault_kind_t)fault->kind), bms_status_name((bms_status_t)fault->cause),
               fault->time_ms, health.suspected);
        (void)fflush(stdout);
        tally->tripped++;
    }
}

static void soak_family(family_t family)
{
    const char *hours_text = getenv("BMS_SOAK_HOURS");
    const char *seed_text = getenv("BMS_SOAK_SEED");
    const uint64_t first = seed_text != NULL ? strtoull(seed_text, NULL, 10) : 0;
    const uint64_t packs =
        (uint64_t)ceil((hours_text != NULL ? strtod(hours_text, NULL) : QUICK_HOURS) * 3600 / PACK_S);
    tally_t tally = {0};

    assert_true(packs > 0);
    for (uint64_t seed = first; seed < first + packs; seed++) {
        soak(family, seed, &tally);
    }
    for (unsigned size = 1; size <= BMS_LTC_MAX_DEVICES; size++) {
        if (tally.packs_of_size[size] != 0) {
            printf("%2u chips: %6.1f h\n", size, tally.packs_of_size[size] * PACK_S / 3600.0);
        }
    }
    printf("%" PRIu64
           " packs, %u with multiplexers; %.0f scans of a chip, %u checks failed once, %u packs tripped\n",
           packs, tally.multiplexed, tally.scans, tally.failed_checks, tally.tripped);
    assert_int_equal(tally.tripped, 0);
}

TEST(no_healthy_pack_trips)
{
    soak_family(FAMILY_LTC);
}

TEST(nor_does_one_with_adbms6830_chips)
{
    soak_family(FAMILY_ADBMS);
}

/* Sixteen LTC6810 with four cells each, on which ripple of 130 Hz hardly moves the cells in the slow mode. */
TEST(slow_ripple_fails_no_sum_of_a_chip_with_few_cells)
{
    tally_t tally = {0};
    soak(FAMILY_LTC, 105593, &tally);
    assert_int_equal(tally.packs_of_size[16], 1);
    assert_int_equal(tally.tripped, 0);
}

/* An argument is a pattern for the tests to run. */
int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_healthy_pack_trips),
        cmocka_unit_test(nor_does_one_with_adbms6830_chips),
        cmocka_unit_test(slow_ripple_fails_no_sum_of_a_chip_with_few_cells),
    };
    cmocka_set_test_filter(argc > 1 ? argv[1] : NULL);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
