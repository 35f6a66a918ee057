/*
 * The fault campaign of the BQ769x2. A seed draws a pack, its way of being called and one event. Every valid
 * reading is held against the truth, and the true FETs against the deadline. BMS_CAMPAIGN_RUNS sets the
 * number of runs, and BMS_CAMPAIGN_SEED the first seed.
 */
#include <inttypes.h>
#include <string.h>

#include "bq_rig.h"

#define QUICK_RUNS 200
#define MOST_REFUSALS 0.1
#define THERMAL_MS 1000U
#define RELAXED_BY_MS 200U
#define WATCH_MS 1500U
#define CLOCK_CELL 1 /* It rises by 1 mV in each 10 ms, so that an old result under a new date shows. */
#define CLOCK_START_V 3.3
#define CLOCK_V_PER_MS 1e-4

typedef enum { NOTHING, INJECTED, CELL_VOLTAGE, SENSOR_TEMPERATURE, LOAD } means_t;

typedef struct {
    const char *name;
    means_t means;
    bms_sim_fault_kind_t kind;
    double value;
    uint32_t duration_ms;
    uint32_t deadline_ms; /* To the open shutdown circuit. 0: it must stay closed. */
    bms_fault_kind_t fault;
    uint32_t fets_ms; /* To the open FETs, if the bus cannot open them within the deadline. */
    bool distorts;    /* The chip itself measures wrongly. */
    bool may_either;  /* No driver could keep the pack closed, so only the readings are judged. */
} event_t;

#define BUS_LOST .deadline_ms = 500, .fault = BMS_FAULT_COMMUNICATION, .fets_ms = 3000

static const event_t EVENTS[] = {
    {"nothing", NOTHING, .value = 0},
    {"overvoltage", CELL_VOLTAGE, .value = 4.21, .deadline_ms = 500, .fault = BMS_FAULT_CELL_OVERVOLTAGE},
    {"undervoltage", CELL_VOLTAGE, .value = 2.79, .deadline_ms = 500, .fault = BMS_FAULT_CELL_UNDERVOLTAGE},
    {"brief dip", CELL_VOLTAGE, .value = 2.4, .duration_ms = 50},
    {"heat", SENSOR_TEMPERATURE, .value = 61, .deadline_ms = THERMAL_MS, .fault = BMS_FAULT_OVERTEMPERATURE},
    {"frost", SENSOR_TEMPERATURE, .value = -21, .deadline_ms = THERMAL_MS,
     .fault = BMS_FAULT_UNDERTEMPERATURE},
    {"brief heat", SENSOR_TEMPERATURE, .value = 80, .duration_ms = 100},
    {"overload", LOAD, .value = -31, .deadline_ms = 500, .fault = BMS_FAULT_DISCHARGE_OVERCURRENT},
    {"inrush", LOAD, .value = -70, .duration_ms = 50},
    {"short circuit", LOAD, .value = -250, .deadline_ms = 250, .fault = BMS_FAULT_DISCHARGE_OVERCURRENT},
    {"link cut", INJECTED, BMS_SIM_LINK_CUT, BUS_LOST},
    {"brief link cut", INJECTED, BMS_SIM_LINK_CUT, .duration_ms = 20},
    {"data stuck low", INJECTED, BMS_SIM_DATA_STUCK_LOW, BUS_LOST},
    {"data stuck high", INJECTED, BMS_SIM_DATA_STUCK_HIGH, BUS_LOST},
    {"clock held", INJECTED, BMS_SIM_CLOCK_HELD, BUS_LOST},
    {"blank replies", INJECTED, BMS_SIM_BLANK_REPLIES, .deadline_ms = 500, .fault = BMS_FAULT_COMMUNICATION},
    {"no conversions", INJECTED, BMS_SIM_MISSED_CONVERSION, .deadline_ms = 500,
     .fault = BMS_FAULT_COMMUNICATION},
    {"missed commands", INJECTED, BMS_SIM_MISSED_COMMAND, .value = 2},
    {"bus stuck once", INJECTED, BMS_SIM_I2C_STUCK, .value = 0},
    {"chip reset", INJECTED, BMS_SIM_CHIP_RESET, .deadline_ms = 500, .fault = BMS_FAULT_COMMUNICATION},
    {"burst of bit errors", INJECTED, BMS_SIM_BIT_ERRORS, .value = 1e-3, .duration_ms = 1000,
     .may_either = true},
    {"thermistor open", INJECTED, BMS_SIM_NTC_OPEN, .deadline_ms = THERMAL_MS, .fault = BMS_FAULT_SENSOR},
    {"thermistor shorted", INJECTED, BMS_SIM_NTC_SHORT, .deadline_ms = THERMAL_MS, .fault = BMS_FAULT_SENSOR},
    {"open wire", INJECTED, BMS_SIM_OPEN_WIRE, .deadline_ms = 1700, .fault = BMS_FAULT_OPEN_WIRE,
     .distorts = true},
    {"reference drift", INJECTED, BMS_SIM_REFERENCE_DRIFT, .value = -0.12, .deadline_ms = 2500,
     .fault = BMS_FAULT_MONITOR_CHIP, .distorts = true},
};

static struct {
    uint64_t seed;
    const event_t *event;
    bool jittery; /* Calls come at any time within the declared interval. */
    bool noisy;   /* One bit in 100,000 is flipped, from the start. */
    bool harsh;   /* Ripple, noise and gain errors. */
    uint16_t index;
    uint16_t bleeding;
    uint64_t onset_us, ended_us, fets_open_us;
    const char *failure;
} run;

static uint32_t below(uint32_t count)
{
    return random_below(&run.seed, count);
}

static void draw_harshness(void)
{
    static const double HZ[] = {100, 120, 143, 333, 667, 1000, 10000};
    rig.world.ltc.mode_noise = true;
    rig.world.ltc.tolerance = 1;
    rig.world.bq.current_noise_a = 0.1;
    rig.world.cells.ripple.hz = below(2) == 0 ? HZ[below(BMS_COUNT(HZ))] : 100 + below(2000);
    rig.world.cells.ripple.cell_v = 0.001 * below(150);
    rig.world.cells.ripple.current_a = below(8);
}

static void draw_pack(uint64_t seed)
{
    static const uint32_t INTERVALS_US[] = {200, 1000, 1000, 2000, 5000, 10000};
    const unsigned chip = below(3);

    rig_describe(RIG_CHIPS[chip], (uint16_t)(3 + below(chip == 0 ? 8 : 10 + 2 * chip)));
    rig.world.seed = seed;
    rig.world.ltc.each.corner = (bms_sim_corner_t)below(3);
    rig.world.bq.crc = below(2) == 0;
    rig.chip.no_crc = below(2) == 0;
    for (size_t i = 0; i < sizeof rig.world.bq.doubts; i++) {
        ((bool *)&rig.world.bq.doubts)[i] = below(2) == 0;
    }
    rig.world.bq.doubts.no_pad_resistance = false; /* That one makes every temperature wrong. */
    rig.chip.i2c_khz = below(4) == 0 ? 100 : 400;
    rig.world.board.i2c_hz = 1000U * rig.chip.i2c_khz;
    rig.world.board.clock_start_us = UINT32_MAX - below(4000000);
    rig.config.call_interval_us = INTERVALS_US[below(BMS_COUNT(INTERVALS_US))];
    run.jittery = below(2) == 0;
    rig.period_us = run.jittery ? 0 : rig.config.call_interval_us;
    run.noisy = below(3) == 0;
    run.harsh = below(3) == 0;
    if (run.harsh) {
        draw_harshness();
    }
    run.bleeding = below(2) == 0 ? (uint16_t)below(0x10000) : 0;
    run.index = run.event->means == CELL_VOLTAGE ? (uint16_t)(2 + below(rig.world.cells.count - 2U))
                                                 : (uint16_t)below(2);
}

/* How far a true reading may be from the truth. */
static double slack(means_t means)
{
    if (means == LOAD) {
        return 0.4 + (run.harsh ? rig.world.cells.ripple.current_a + 0.5 : 0);
    }
    if (means == SENSOR_TEMPERATURE) {
        return run.harsh ? 0.8 : 0.2;
    }
    return (run.harsh ? rig.world.cells.ripple.cell_v + 0.008 : 0.001) + (run.bleeding != 0 ? 0.002 : 0);
}

/* So much further out that every true reading is beyond the limit. */
static double event_value(void)
{
    const event_t *event = run.event;
    const bool upper = event->value > (event->means == CELL_VOLTAGE ? 4 : 0);
    return event->value + (upper ? 1 : -1) * slack(event->means);
}

static double own_value(means_t means, unsigned index)
{
    if (means == LOAD) {
        return -12;
    }
    return means == CELL_VOLTAGE ? 3.5 + 0.001 * (index * 37 % 211) : 5.0 + 30 * index;
}

static double value_now(means_t means, unsigned index)
{
    const uint64_t now_us = bms_sim_now_us(rig.sim);
    const bool moved = run.event->means == means && (means == LOAD || index == run.index) &&
                       now_us >= run.onset_us && now_us < run.ended_us;
    if (means == CELL_VOLTAGE && index == CLOCK_CELL) {
        return CLOCK_START_V + CLOCK_V_PER_MS * (double)now_us / 1e3;
    }
    return moved ? event_value() : own_value(means, index);
}

/* A plant, so that the event begins and ends on time even within a step. */
static uint64_t move_world(void *state, bms_sim_t *sim)
{
    const uint64_t now_us = bms_sim_now_us(sim);
    const uint64_t next_us = now_us < run.onset_us ? run.onset_us : run.ended_us;
    double *load_a = state;

    for (uint16_t cell = 0; cell < bms_sim_cell_count(sim); cell++) {
        bms_sim_force_voltage(sim, cell, value_now(CELL_VOLTAGE, cell));
    }
    for (uint16_t sensor = 0; sensor < 2; sensor++) {
        bms_sim_force_sensor(sim, sensor, value_now(SENSOR_TEMPERATURE, sensor));
    }
    if (*load_a != value_now(LOAD, 0)) {
        *load_a = value_now(LOAD, 0);
        bms_sim_power_set_load(rig.power, *load_a);
    }
    if (now_us >= run.onset_us && run.fets_open_us == 0 && rig_fets() == NO_FET) {
        run.fets_open_us = now_us;
    }
    return next_us > now_us && next_us - now_us < 4000 ? next_us - now_us : 4000;
}

static bool is_true(means_t means, unsigned index, double value, double age_ms)
{
    if (means == CELL_VOLTAGE && index == CLOCK_CELL) {
        /* It is set every 4 ms, and the snapshot's clock may be a step behind. */
        const double oldest_v = CLOCK_START_V + CLOCK_V_PER_MS * (rig.pack.snapshot.now_ms - age_ms - 4);
        return value >= oldest_v - slack(means) && value <= value_now(means, index) + slack(means);
    }
    const double own = own_value(means, index);
    const bool moved =
        run.event->means == means && index == run.index && bms_sim_now_us(rig.sim) >= run.onset_us;
    const double other = moved ? event_value() : own; /* A conversion may straddle the change. */
    return value >= fmin(own, other) - slack(means) && value <= fmax(own, other) + slack(means);
}

static void look_at(bms_quantity_t quantity, means_t means)
{
    const bool struck = bms_sim_now_us(rig.sim) >= run.onset_us;
    for (uint16_t i = 0; i < bms_snapshot_count(&rig.pack.snapshot, quantity); i++) {
        const double value = rig_reading(quantity, i);
        if (isnan(value)) {
            if (rig.pack.closed && !run.noisy && (!struck || run.event->means != INJECTED)) {
                run.failure = "a reading of a sound chip is missing";
            }
        } else if (means != LOAD && !(struck && run.event->distorts) &&
                   !is_true(means, i, value, bms_snapshot_age_ms(&rig.pack.snapshot, quantity, i))) {
            run.failure = means == CELL_VOLTAGE ? "a wrong voltage is valid" : "a wrong temperature is valid";
        } else if (means == LOAD && run.event->means != LOAD && !run.event->distorts &&
                   (value > slack(LOAD) || value < own_value(LOAD, 0) - slack(LOAD))) {
            run.failure = "a wrong current is valid";
        }
    }
}

static uint32_t step(void *context)
{
    const uint8_t cells[] = {(uint8_t)run.bleeding, (uint8_t)(run.bleeding >> 8)};
    (void)bms_bq_bleed(&rig.bq, cells);
    const uint32_t delay_us = rig_step(context);
    if (below(4) == 0) {
        look_at(BMS_CELL_UV, CELL_VOLTAGE);
        look_at(BMS_TEMPERATURE_CDEG, SENSOR_TEMPERATURE);
        look_at(BMS_CURRENT_MA, LOAD);
    }
    return delay_us + (run.jittery ? below(rig.config.call_interval_us + 1) : 0);
}

/* On a slow bus the temperatures need a longer deadline, as `init` says. */
static bool start(void)
{
    const char *refused = "";
    if (rig_start(&refused) == BMS_OK) {
        return true;
    }
    assert_non_null(strstr(refused, "_timing"));
    rig.config.protection.temperature_timing.deadline_ms = THERMAL_MS + RELAXED_BY_MS;
    return rig_start(NULL) == BMS_OK;
}

static uint32_t deadline_ms(void)
{
    const bool is_relaxed = rig.config.protection.temperature_timing.deadline_ms != 0;
    return run.event->deadline_ms + (is_relaxed && run.event->deadline_ms == THERMAL_MS ? RELAXED_BY_MS : 0);
}

static void stage(void)
{
    static const bms_sim_plant_t plant = {.advance = move_world};
    const event_t *event = run.event;
    const uint64_t duration_us = 1000ULL * event->duration_ms;

    run.onset_us = 1000ULL * rig.bq.timing.startup_ms + below(1000000);
    run.ended_us = duration_us != 0 ? run.onset_us + duration_us : BMS_SIM_NEVER;
    assert_non_null(bms_sim_attach(rig.sim, &plant, sizeof(double)));
    if (run.noisy) {
        rig_inject((bms_sim_fault_t){.kind = BMS_SIM_BIT_ERRORS, .value = 1e-5});
    }
    if (event->means == INJECTED) {
        const uint8_t channel = (uint8_t)(run.index + (event->kind == BMS_SIM_OPEN_WIRE));
        rig_inject((bms_sim_fault_t){event->kind, run.onset_us, duration_us, 0, channel, event->value});
    }
    assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_DRIVE), BMS_OK);
}

/* An open wire also drives its cells out of their limits. Under ripple, that may be what is seen first. */
static bool is_named(void)
{
    const bms_fault_t *fault = &rig.pack.protection.first;
    if (run.event->fault == BMS_FAULT_OPEN_WIRE && run.harsh && fault->kind <= BMS_FAULT_CELL_UNDERVOLTAGE) {
        return true;
    }
    /* If a bit error has cost a reading when a limit's time runs out, that loss is named. */
    if (run.noisy && fault->kind == BMS_FAULT_COMMUNICATION) {
        return true;
    }
    const bool has_place = run.event->fault <= BMS_FAULT_UNDERTEMPERATURE ||
                           run.event->fault == BMS_FAULT_SENSOR || run.event->fault == BMS_FAULT_OPEN_WIRE;
    return fault->kind == run.event->fault && (!has_place || fault->index == run.index);
}

static const char *judge(double opened_ms)
{
    const event_t *event = run.event;
    const uint32_t edges = bms_sim_pin_edges(rig.sim, RIG_SHUTDOWN_LINE);
    /* The plant looks every 4 ms. */
    const uint64_t fets_us = 1000ULL * (event->fets_ms != 0 ? event->fets_ms : deadline_ms() + 4);

    if (bms_sim_bq_state(rig.sim).irreversible != 0) {
        return "an irreversible command arrived";
    }
    if (event->may_either) {
        return NULL;
    }
    if (edges == 0 || opened_ms < 0 || (event->deadline_ms == 0 && (edges != 1 || run.fets_open_us != 0))) {
        return "a healthy pack was not kept closed";
    }
    if (event->deadline_ms != 0 && !(opened_ms <= deadline_ms())) {
        return "a deadline was missed";
    }
    if (event->deadline_ms != 0 && (run.fets_open_us - run.onset_us > fets_us || rig_fets() != NO_FET)) {
        return "the FETs did not open in time";
    }
    if (event->deadline_ms != 0 && !is_named()) {
        return "the wrong fault or place was named";
    }
    if (event->means != INJECTED && !run.noisy && bms_sim_violations(rig.sim, BMS_SIM_ANY_VIOLATION) != 0) {
        return bms_sim_last_violation(rig.sim);
    }
    return rig.longest_step_us > rig.bq.timing.busy_us ? "a step blocked for too long" : NULL;
}

/* Returns the milliseconds from the event to the open circuit, or NaN. */
static double play(void)
{
    const event_t *event = run.event;
    const uint32_t watch_ms = event->fets_ms != 0 ? event->fets_ms : deadline_ms();

    stage();
    bms_sim_run(rig.sim, step, NULL, rig.period_us,
                run.onset_us + 1000ULL * (watch_ms != 0 ? watch_ms + 100 : WATCH_MS));
    const double opened_ms =
        bms_sim_pin_edges(rig.sim, RIG_SHUTDOWN_LINE) == 2
            ? ((double)bms_sim_pin_changed_us(rig.sim, RIG_SHUTDOWN_LINE) - (double)run.onset_us) / 1e3
            : NAN;
    run.failure = run.failure != NULL ? run.failure : judge(opened_ms);
    return opened_ms;
}

static void report(uint64_t seed, double opened_ms)
{
    const bms_fault_t *fault = &rig.pack.protection.first;
    printf("seed %" PRIu64 ", %s%s%s: %s\n  %u cells on chip %d, %u kHz%s, calls within %" PRIu32
           " us; opened after %.0f ms by %s (%s)\n",
           seed, run.event->name, run.noisy ? ", bit errors" : "", run.harsh ? ", harsh" : "", run.failure,
           rig.world.cells.count, rig.world.ltc.chip, rig.chip.i2c_khz, rig.bq.link.crc ? "" : " without CRC",
           rig.config.call_interval_us, opened_ms,
           rig.pack.protection.tripped != 0 ? bms_fault_name((bms_fault_kind_t)fault->kind) : "no fault",
           bms_status_name((bms_status_t)fault->cause));
}

static uint64_t from_environment(const char *name, uint64_t fallback)
{
    const char *text = getenv(name);
    return text != NULL ? strtoull(text, NULL, 10) : fallback;
}

TEST(no_missed_deadline_no_wrong_reading_no_false_trip_and_nothing_irreversible)
{
    const uint64_t first = from_environment("BMS_CAMPAIGN_SEED", 0);
    const uint64_t runs = from_environment("BMS_CAMPAIGN_RUNS", QUICK_RUNS);
    double slowest_ms[BMS_COUNT(EVENTS)] = {0};
    uint64_t failures = 0;
    uint64_t refusals = 0;

    for (uint64_t seed = first; seed < first + runs; seed++) {
        const size_t event = seed % BMS_COUNT(EVENTS);
        memset(&run, 0, sizeof run);
        run.seed = seed;
        run.event = &EVENTS[event];
        draw_pack(seed);
        if (!start()) {
            refusals++;
            continue;
        }
        const double opened_ms = play();
        slowest_ms[event] = fmax(slowest_ms[event], deadline_ms() == run.event->deadline_ms ? opened_ms : 0);
        if (run.failure != NULL && failures++ < 40) {
            report(seed, opened_ms);
        }
    }
    for (size_t i = 0; i < BMS_COUNT(EVENTS); i++) {
        if (EVENTS[i].deadline_ms != 0) {
            printf("%-20s open after at most %4.0f ms\n", EVENTS[i].name, ceil(slowest_ms[i]));
        }
    }
    printf("%" PRIu64 " runs, %" PRIu64 " refused for their timing, %" PRIu64 " failed\n", runs, refusals,
           failures);
    assert_int_equal(failures, 0);
    assert_true(runs < QUICK_RUNS || (double)refusals < MOST_REFUSALS * (double)runs);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_missed_deadline_no_wrong_reading_no_false_trip_and_nothing_irreversible),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
