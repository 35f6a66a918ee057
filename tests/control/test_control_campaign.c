/*
 * Seeded runs of random commands and faults on every kind of switching, judged by the simulator's pins.
 * `test_control_campaign --runs N` makes more of them.
 */
#include <string.h>

#include "rig.h"

#define ACTIONS 30

static unsigned long runs = 200;

typedef struct {
    rig_t rig;
    unsigned long run;
    uint64_t seed;
    uint32_t period_us;
    bool hardware_failed; /* A switch or the link has been faulty. */
    bool unrequested;     /* A fault has latched, and no connection was requested since. */
    uint64_t opened_us;   /* When the last coil was released. */
} trial_t;

typedef struct {
    trial_t *trial;
} watcher_t;

static unsigned long closings;
static unsigned long onsets[BMS_MODE_SLEEP + 1];
static double slowest_s[2];

static void require(const trial_t *trial, bool holds, const char *what)
{
    if (!holds) {
        fail_msg("run %lu at %.3f s: %s", trial->run, rig_now_s(&trial->rig), what);
    }
}

static uint32_t pick(trial_t *trial, uint32_t count)
{
    return random_below(&trial->seed, count);
}

static void pin_changed(void *state, bms_sim_t *sim, uint8_t pin, bool high)
{
    trial_t *trial = ((watcher_t *)state)->trial;
    const bms_pack_t *pack = &trial->rig.pack;
    if (pin < (uint8_t)COIL_PIN(0) || pin >= (uint8_t)COIL_PIN(BMS_SIM_SWITCHES)) {
        return;
    }
    if (!high) {
        trial->opened_us = bms_sim_now_us(sim);
        return;
    }
    closings++;
    require(trial, pack->protection.latched == 0, "closed while a fault was latched");
    require(trial, pack->protection.safe || pack->config->protection.allow_recovery, "closed while unsafe");
    require(trial, !trial->unrequested, "closed by itself after a latched fault");
}

static uint32_t step(void *context)
{
    trial_t *trial = context;
    const uint32_t delay_us = bms_pack_step(&trial->rig.pack);
    if (trial->rig.pack.protection.latched != 0) {
        trial->unrequested = true;
        require(trial, rig_coils(&trial->rig) == 0, "a coil stayed on with a latched fault");
        require(trial, !trial->rig.charger.command.enable, "the charger stayed on with a latched fault");
    }
    return delay_us;
}

static void run_ms(trial_t *trial, uint32_t duration_ms)
{
    bms_sim_run(trial->rig.sim, step, trial, trial->period_us, duration_ms * 1000ULL);
}

static void start(trial_t *trial)
{
    static const bms_sim_plant_t watcher = {.pin_changed = pin_changed};
    rig_t *rig = &trial->rig;
    const uint32_t kind = pick(trial, 4);

    if (kind < 2) {
        rig_car(rig);
    } else {
        rig_bench(rig);
        rig_remove(rig, &bms_button_part);
        rig_add(rig, (bms_part_t)BMS_PART(bms_sleep, &rig->sleep, &rig->sleep_config));
        rig_measure_current(rig);
        if (kind == 3) {
            rig_separate_switches(rig);
        }
    }
    if (pick(trial, 2) != 0) {
        rig_wire_feedback(rig);
    }
    if (pick(trial, 2) != 0) {
        rig_allow_recovery(rig);
    }
    rig->sleep_config.period_s = 2;
    rig->balancing_config.modes = BMS_MODE_BIT(BMS_MODE_STANDBY) | BMS_MODE_BIT(BMS_MODE_CHARGE);
    rig->world.seed = trial->run;
    rig->world.cells.soc_spread = 0.05;
    rig->world.board.clock_start_us = UINT32_MAX - pick(trial, 20000000);
    trial->period_us = 1000 * pick(trial, 2);
    rig_start(rig);
    watcher_t *state = bms_sim_attach(rig->sim, &watcher, sizeof *state);
    assert_non_null(state);
    state->trial = trial;
}

static void request(trial_t *trial, bms_mode_t mode)
{
    if (bms_pack_request(&trial->rig.pack, mode) == BMS_OK &&
        (mode == BMS_MODE_DRIVE || mode == BMS_MODE_CHARGE)) {
        trial->unrequested = false;
    }
}

static void inject_briefly(trial_t *trial)
{
    static const bms_sim_fault_kind_t kinds[] = {BMS_SIM_LINK_CUT,
                                                 BMS_SIM_NTC_OPEN,
                                                 BMS_SIM_CHIP_RESET,
                                                 BMS_SIM_CHARGER_SILENT,
                                                 BMS_SIM_CHARGER_RUNAWAY,
                                                 BMS_SIM_CONTACTOR_WELDED,
                                                 BMS_SIM_CONTACTOR_STUCK_OPEN,
                                                 BMS_SIM_DC_LINK_LEAK,
                                                 BMS_SIM_DC_LINK_OPEN};
    bms_sim_fault_t fault = {.kind = kinds[pick(trial, BMS_COUNT(kinds))]};
    fault.duration_us = 1000 + pick(trial, 1500000);
    if (fault.kind >= BMS_SIM_CONTACTOR_WELDED && fault.kind <= BMS_SIM_DC_LINK_OPEN) {
        fault.device = (uint8_t)pick(trial, BMS_SIM_SWITCHES);
        trial->hardware_failed = true;
    }
    assert_int_equal(bms_sim_inject(trial->rig.sim, &fault, NULL), BMS_OK);
}

static void act(trial_t *trial)
{
    static const double voltages_v[] = {4.25, 2.45, NAN, NAN};
    rig_t *rig = &trial->rig;
    const uint32_t action = pick(trial, 16);

    if (action < 6) {
        request(trial, action < 4 ? (bms_mode_t)(BMS_MODE_DRIVE + action % 2) : (bms_mode_t)pick(trial, 6));
    } else if (action < 10) {
        (void)bms_pack_reset(&rig->pack);
    } else if (action < 12) {
        inject_briefly(trial);
    } else if (action < 14) {
        bms_sim_force_voltage(rig->sim, 3, voltages_v[pick(trial, 4)]);
    } else if (action == 14) {
        bms_pack_raise(&rig->pack, (bms_fault_kind_t)pick(trial, BMS_FAULT_APPLICATION + 1), 0);
        trial->unrequested = true;
        require(trial, rig_coils(rig) == 0, "a raised fault did not open at once");
    } else if (rig->pack.mode == BMS_MODE_DRIVE) {
        bms_sim_power_set_load(rig->power, (double)pick(trial, 10) - 6);
        run_ms(trial, pick(trial, 600));
        bms_sim_power_set_load(rig->power, 0);
    }
    /* Often the next follows before a single step has run. */
    run_ms(trial, pick(trial, 3) == 0 ? pick(trial, 3) : pick(trial, 1200));
}

/* Lets every fault end, and takes the pack to a random point on its way to a random mode. */
static void recover(trial_t *trial)
{
    static const bms_mode_t modes[] = {BMS_MODE_STANDBY, BMS_MODE_DRIVE, BMS_MODE_CHARGE, BMS_MODE_SLEEP};
    rig_t *rig = &trial->rig;
    bms_sim_force_voltage(rig->sim, 3, NAN);
    request(trial, BMS_MODE_STANDBY);
    run_ms(trial, 4000);
    require(trial, bms_pack_reset(&rig->pack) == BMS_OK, "no reset although every cause had gone");
    request(trial, modes[pick(trial, 4)]);
    run_ms(trial, pick(trial, 4000));
    require(trial, rig->pack.protection.tripped == 0, "a healthy pack tripped");
}

/* Starts a lasting fault, and returns its deadline. */
static uint32_t strike(trial_t *trial, unsigned *harmless)
{
    rig_t *rig = &trial->rig;
    const bool one_way = rig->config.protection.allow_recovery && rig->relay_config.charge.pin != 0;
    switch (pick(trial, 5)) {
    case 0:
        bms_sim_force_voltage(rig->sim, (uint16_t)pick(trial, 16), 4.22);
        *harmless = one_way ? 1U << BMS_SIM_DISCHARGE_SWITCH : 0;
        return 500;
    case 1:
        bms_sim_force_voltage(rig->sim, (uint16_t)pick(trial, 16), 2.48);
        *harmless = one_way ? 1U << BMS_SIM_CHARGE_SWITCH : 0;
        return 500;
    case 2:
        rig_inject(rig, BMS_SIM_LINK_CUT, 0);
        return 500;
    case 3:
        rig_inject(rig, BMS_SIM_OPEN_WIRE, 0);
        return 500;
    default:
        bms_sim_force_sensor(rig->sim, (uint16_t)pick(trial, RIG_SENSORS), 62);
        return 1000;
    }
}

static void check_deadline(trial_t *trial)
{
    rig_t *rig = &trial->rig;
    const uint64_t onset_us = bms_sim_now_us(rig->sim);
    const bool sleeping = rig->pack.requested_mode == BMS_MODE_SLEEP;
    const bool was_on = rig_coils(rig) != 0;
    unsigned harmless = 0;

    onsets[rig->pack.mode]++;
    const uint32_t deadline_ms = strike(trial, &harmless);
    run_ms(trial, deadline_ms);
    require(trial, !bms_sim_pin_active(rig->sim, SHUTDOWN_PIN), "the shutdown circuit missed its deadline");
    require(trial, (rig_coils(rig) & ~harmless) == 0, "a contactor missed its deadline");
    if (was_on && trial->opened_us > onset_us) {
        double *slowest = &slowest_s[deadline_ms == 1000];
        *slowest = fmax(*slowest, (double)(trial->opened_us - onset_us) * 1e-6);
    }
    run_ms(trial, sleeping ? 6000 : 1000);
    require(trial, rig->pack.protection.tripped != 0, "the fault was not reported");
    require(trial, (rig_coils(rig) & ~harmless) == 0, "a contactor closed again");
}

TEST(no_sequence_closes_on_a_latched_fault_or_misses_a_deadline)
{
    for (unsigned long run = 0; run < runs; run++) {
        trial_t trial = {.run = run, .seed = run};
        rig_t *rig = &trial.rig;
        start(&trial);
        for (int i = 0; i < ACTIONS; i++) {
            act(&trial);
        }
        recover(&trial);
        check_deadline(&trial);
        if (rig->contactors_config.positive.pin != 0 && !trial.hardware_failed) {
            require(&trial, bms_sim_power_state(rig->power).inrush_v < 0.06 * 18 * 3.8,
                    "closed without precharge");
        }
        rig_finish(rig);
    }
    print_message("%lu runs, %lu closings; slowest opening %.3f s, %.3f s for temperature\n", runs, closings,
                  slowest_s[0], slowest_s[1]);
    for (unsigned mode = 0; mode <= BMS_MODE_SLEEP; mode++) {
        assert_true(mode == BMS_MODE_FAULT || onsets[mode] > 0);
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_sequence_closes_on_a_latched_fault_or_misses_a_deadline)};
    if (argc > 1) {
        char *end = NULL;
        runs = argc == 3 && strcmp(argv[1], "--runs") == 0 ? strtoul(argv[2], &end, 10) : 0;
        if (runs < 100 || *end != '\0') {
            (void)fputs("usage: test_control_campaign [--runs N], with N from 100\n", stderr);
            return 2;
        }
    }
    return cmocka_run_group_tests(tests, NULL, NULL);
}
