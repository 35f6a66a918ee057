/*
 * The campaign over whole packs. BMS_CAMPAIGN_RUNS sets the number of runs, and BMS_CAMPAIGN_SEED the first
 * seed. A failure names its seed, and a single run tells all that happens in it.
 */
#include <inttypes.h>
#include <string.h>

#include "run.h"

#define QUICK_RUNS 800
#define MISTAKE_PERCENT 15
#define SHUFFLE_EVERY 5 /* One pack in this many is run again with its parts in another order. */
#define FAILURES_SHOWN 40
/* Of the sound packs, so that the campaign cannot pass by refusing. */
#define MOST_TIMING_REFUSALS 0.15

typedef struct {
    uint64_t failures;
    uint64_t limits_told;
    uint64_t sound;
    uint64_t sound_refused;
    uint64_t mistaken;
    uint64_t mistaken_refused;
    uint64_t mistaken_never_closed;
    uint64_t shuffled;
    uint64_t openings[HAZARD_COUNT];
    double slowest[HAZARD_COUNT];
} tally_t;

static uint64_t from_environment(const char *name, uint64_t fallback)
{
    const char *text = getenv(name);
    return text != NULL ? strtoull(text, NULL, 10) : fallback;
}

static void describe(const run_t *run)
{
    static const char *const SWITCHING[] = {"the shutdown pin alone", "one relay", "separate switches",
                                            "contactors"};
    const bms_pack_config_t *pack = &run->settings.pack;

    printf("  %u cells, %s, %u parts, %s %" PRIu32 " us, watchdog %" PRIu32 " ms,%s mistake: %s; sources:",
           run->hardware.world.cells.count, SWITCHING[run->hardware.switching], pack->part_count,
           run->application.period_us != 0 ? "a task of" : "late by", pack->call_interval_us,
           run->hardware.world.board.watchdog_us / MS, pack->protection.allow_recovery ? " recovery," : "",
           run->mistake != NULL ? run->mistake : "none");

    for (size_t i = 0; i < SOURCE_COUNT; i++) {
        if (run->hardware.shares[i].quantities != 0) {
            printf(" %s (0x%02X)", SOURCES[i].name, run->hardware.shares[i].quantities);
        }
    }
    printf("%s\n", run->hardware.world.cells.ripple.hz != 0 ? ", with ripple" : "");
}

/* The seed decides everything but the order of the parts. The caller destroys the simulator. */
static void play(run_t *run, uint64_t seed, uint64_t order, bool narrates)
{
    memset(run, 0, sizeof *run);
    run->seed = run->random = seed;
    run->narrates = narrates;
    draw_pack(run);
    if (chance(run, MISTAKE_PERCENT)) {
        make_mistake(run);
    }
    shuffle_parts(run, order);
    build_hardware(run);
    run->refused = start_pack(run, &run->settings.pack);
    if (run->refused == NULL) {
        play_events(run);
    } else {
        judge_refusal(run);
        request_mode(run, BMS_MODE_DRIVE); /* An application that ignores the refusal. */
        run_for(run, 600);
    }
    judge_finish(run);
}

static void compare_another_order(run_t *run)
{
    static run_t other;
    play(&other, run->seed, ~run->seed, run->narrates);
    if (other.judge.failure[0] != '\0') {
        judge_fail(run, "in another order", other.judge.failure);
    } else if ((other.refused == NULL) != (run->refused == NULL) || other.judge.trace != run->judge.trace) {
        judge_fail(run, "the order of the parts matters", "pins, CAN frames or the log differ");
    }
    bms_sim_destroy(other.sim);
}

static void count(tally_t *tally, const run_t *run)
{
    const bool refused = run->refused != NULL;
    if (run->mistake == NULL) {
        tally->sound++;
        tally->sound_refused += refused;
    } else {
        tally->mistaken++;
        tally->mistaken_refused += refused;
        tally->mistaken_never_closed += !refused && !run->judge.ever_closed;
    }
    for (unsigned i = 0; i < HAZARD_COUNT; i++) {
        tally->openings[i] += run->judge.openings[i];
        tally->slowest[i] = fmax(tally->slowest[i], run->judge.slowest[i]);
    }
    if (run->judge.failure[0] != '\0' && tally->failures++ < FAILURES_SHOWN) {
        printf("seed %" PRIu64 ": %s\n", run->seed, run->judge.failure);
        describe(run);
    }
}

static void try_seed(tally_t *tally, uint64_t seed, bool narrates)
{
    static run_t run;

    play(&run, seed, seed, narrates);
    if (seed % SHUFFLE_EVERY == 0) {
        compare_another_order(&run);
        tally->shuffled++;
    }
    count(tally, &run);
    tally->limits_told += run.judge.limits_told;
    bms_sim_destroy(run.sim);
}

static void print_tally(const tally_t *tally)
{
    for (unsigned i = 0; i < HAZARD_COUNT; i++) {
        printf("%-24s opened %6" PRIu64 " times, within %3.0f %% of the deadline\n", HAZARDS[i].name,
               tally->openings[i], ceil(tally->slowest[i] * 100));
    }
    printf("%" PRIu64 " sound packs, %" PRIu64 " refused for their timing\n", tally->sound,
           tally->sound_refused);
    printf("%" PRIu64 " packs with a mistake, %" PRIu64 " refused, %" PRIu64 " accepted and never closed\n",
           tally->mistaken, tally->mistaken_refused, tally->mistaken_never_closed);
    printf("%" PRIu64 " runs, %" PRIu64 " also in another order, %" PRIu64 " failed\n",
           tally->sound + tally->mistaken, tally->shuffled, tally->failures);
}

TEST(a_pack_is_refused_or_protects_its_cells_and_never_trips_in_health)
{
    const uint64_t first = from_environment("BMS_CAMPAIGN_SEED", 0);
    const uint64_t runs = from_environment("BMS_CAMPAIGN_RUNS", QUICK_RUNS);
    tally_t tally = {0};

    assert_true(runs > 0);
    for (uint64_t seed = first; seed < first + runs; seed++) {
        try_seed(&tally, seed, runs == 1);
    }
    print_tally(&tally);
    assert_int_equal(tally.failures, 0);
    if (runs >= QUICK_RUNS) {
        assert_between(tally.sound_refused, 0, MOST_TIMING_REFUSALS * (double)tally.sound);
        assert_int_not_equal(tally.limits_told, 0);
        /* Nor by never meeting a hazard. The guard's are too rare to be sure of in a few hundred runs. */
        for (unsigned i = 0; i < (runs >= 10 * QUICK_RUNS ? HAZARD_COUNT : INSTANT_OVERCURRENT); i++) {
            assert_int_not_equal(tally.openings[i], 0);
        }
    }
}

/* A spread that one averaged reading hides, and two refused packs whose start takes time on the bus. */
TEST(rare_runs_beyond_the_quick_ones_pass)
{
    static const uint64_t SEEDS[] = {5545, 9635, 10310};
    tally_t tally = {0};

    for (size_t i = 0; i < BMS_COUNT(SEEDS); i++) {
        try_seed(&tally, SEEDS[i], false);
    }
    assert_int_equal(tally.failures, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_pack_is_refused_or_protects_its_cells_and_never_trips_in_health),
        cmocka_unit_test(rare_runs_beyond_the_quick_ones_pass),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
