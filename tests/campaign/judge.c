/*
 * Runs a pack and holds each valid reading against the truth. Every cell and sensor has a value of its own.
 * The second cell of each device is a clock that rises by one code each millisecond, so that an old result
 * under a new date shows. A harsh run has no such clock, and its readings may be off by what it adds.
 */
#include "campaign.h"
#include "testing.h"

#define CLOCK_START_V 3.46
#define CODE_V 1e-4
/* Gain and noise in the fast modes, and what is left of bleeding. */
#define CHIP_ERROR_V 0.015
#define WATCH_MS 1200U

static double own_voltage(const run_t *run, unsigned cell)
{
    return 3.5 + 0.001 * (cell * 37 % (run->harsh ? 211 : 577));
}

/* How far a true reading may be from the value that is forced. */
static double slack(const run_t *run, means_t means)
{
    const ltc_rig_t *rig = run->rig;
    if (means == SENSOR_TEMPERATURE) {
        return run->harsh ? 1.5 : 0.2;
    }
    const double bar_v = (rig->sim_devices[0].bar_mask & rig->monitor_config.ltc.channel_mask) != 0
                             ? 0.001 * fabs(run->current_a)
                             : 0;
    return run->harsh ? rig->world.cells.ripple.cell_v + bar_v + CHIP_ERROR_V : 3 * CODE_V;
}

/* In a harsh run it lies so much further out that every true reading is beyond the limit. */
static double event_value(const run_t *run)
{
    const event_t *event = run->event;
    if (run->family == FAMILY_ADBMS && event->means == INJECTED && event->kind == BMS_SIM_ADC_MISMATCH) {
        return 2 * event->value; /* Its converters may differ by 20 mV. */
    }
    if (!run->harsh) {
        return event->value;
    }
    if (event->means == INJECTED) {
        /* The chip's own errors can hide as much as the tolerance again. */ return event->kind ==
                    BMS_SIM_CELL_OFFSET ||
                event->kind == BMS_SIM_ADC_MISMATCH
            ? 2 * event->value
            : event->value;
    }
    const bool upper = event->value > (event->means == CELL_VOLTAGE ? 4 : 0);
    return event->value + (upper ? 1 : -1) * slack(run, event->means);
}

static uint32_t or_else(uint32_t value, uint32_t fallback)
{
    return value != 0 ? value : fallback;
}

static uint32_t deadline_ms(const run_t *run)
{
    const bms_protection_config_t *protection = &run->rig->config.protection;
    const bms_ltc_config_t *ltc = &run->rig->monitor_config.ltc;
    switch (run->event->deadline) {
    case ELECTRICAL:
        return or_else(protection->electrical_timing.deadline_ms, 500);
    case THERMAL:
        return or_else(protection->temperature_timing.deadline_ms, 1000);
    case WIRE:
        return or_else(ltc->open_wire_deadline_ms, 500);
    case CONVERTER:
        return or_else(ltc->converter_deadline_ms, 1000);
    default:
        if (run->family == FAMILY_ADBMS) {
            return or_else(ltc->converter_deadline_ms, 1000);
        }
        return 9 * or_else(ltc->open_wire_deadline_ms, 500);
    }
}

static double own_temperature(unsigned sensor)
{
    return -10.0 + sensor * 11 % 67;
}

static unsigned cells_per_device(const run_t *run)
{
    return run->rig->monitor_config.ltc.chip->channel_count;
}

static bool is_moved(const run_t *run, means_t means, unsigned index)
{
    return run->event->means == means && index == run->index &&
           bms_sim_now_us(run->rig->sim) >= run->onset_us;
}

/* Whether a reading with this date may have been taken before, during or after the event. */
static void find_phases(const run_t *run, double dated_ms, double age_ms, bool *during, bool *outside)
{
    *during = dated_ms + age_ms + 1 >= (double)run->onset_us / 1e3 && dated_ms <= (double)run->ended_us / 1e3;
    *outside =
        dated_ms <= (double)run->onset_us / 1e3 || dated_ms + age_ms + 1 >= (double)run->ended_us / 1e3;
}

static bool is_own_value(const run_t *run, bms_quantity_t quantity, unsigned index, double value,
                         double dated_ms)
{
    if (quantity == BMS_TEMPERATURE_CDEG) {
        return fabs(value - own_temperature(index)) <= slack(run, SENSOR_TEMPERATURE);
    }
    if (run->harsh || index % cells_per_device(run) != 1) {
        return fabs(value - own_voltage(run, index)) <= slack(run, CELL_VOLTAGE);
    }
    /* The clock is set as a step begins, and a scan can begin as the step ends. */
    const double shown_ms = (value - CLOCK_START_V) / CODE_V;
    const double slack_ms =
        3 + (run->event->outcome == MAY_EITHER ? 200 : rig_timing(run->rig).busy_us / 1e3);
    return shown_ms >= dated_ms - slack_ms && shown_ms <= run->rig->pack.snapshot.now_ms + 3;
}

static bool is_excused(const run_t *run, bms_quantity_t quantity, unsigned index, double dated_ms)
{
    const ltc_rig_t *rig = run->rig;
    const bms_ltc_timing_t timing = rig_timing(rig);
    const unsigned per_device =
        bms_snapshot_count(&rig->pack.snapshot, quantity) / rig->monitor_config.ltc.device_count;
    const bool of_reference =
        run->event->kind == BMS_SIM_REFERENCE_DRIFT || run->event->kind == BMS_SIM_ANALOG_SUPPLY;
    double unseen_ms = deadline_ms(run);

    /* Every LTC scan checks the reference first, so only the cycle in which it drifts can be wrong. */
    if (of_reference && run->family == FAMILY_LTC) {
        unseen_ms =
            quantity == BMS_TEMPERATURE_CDEG && rig->monitor_config.ltc.mux_count != 0 ? timing.cycle_ms : 0;
    }
    /*
     * An ADBMS6830 has no test of its decoder, which shows only by misreading the reference. That is
     * converted with the direct GPIOs, apart from cells and multiplexers, and the first of two failures
     * withholds all.
     */
    const bool misreads = run->family == FAMILY_ADBMS && run->event->kind == BMS_SIM_MUXFAIL &&
                          quantity == BMS_TEMPERATURE_CDEG && rig->monitor_config.ltc.mux_count != 0;
    if (run->family == FAMILY_ADBMS && (of_reference || misreads)) {
        unseen_ms = timing.converter_ms / 2.0;
    }
    return (run->event->distorts || misreads) && index / per_device == run->device &&
           bms_sim_now_us(rig->sim) >= run->onset_us && dated_ms <= (double)run->onset_us / 1e3 + unseen_ms;
}

/* An ADBMS6830 gives the mean over 8 ms, in which the event may have begun or ended. */
static bool is_blend(const run_t *run, means_t means, unsigned index, double value, double dated_ms)
{
    const double window_ms =
        11 + (run->event->outcome == MAY_EITHER ? 200 : rig_timing(run->rig).busy_us / 1e3);
    const double own_v =
        index % cells_per_device(run) == 1 && !run->harsh ? CLOCK_START_V : own_voltage(run, index);
    bool during;
    bool outside;

    find_phases(run, dated_ms, window_ms, &during, &outside);
    return run->family == FAMILY_ADBMS && means == CELL_VOLTAGE && is_moved(run, means, index) && during &&
           outside && value >= fmin(own_v, event_value(run)) - slack(run, means) &&
           value <= fmax(own_v + CODE_V * (dated_ms + window_ms), event_value(run)) + slack(run, means);
}

static void look_at(run_t *run, bms_quantity_t quantity, means_t means, double scale)
{
    const bms_snapshot_t *snapshot = &run->rig->pack.snapshot;
    const bms_ltc_timing_t timing = rig_timing(run->rig);
    for (uint16_t i = 0; i < bms_snapshot_count(snapshot, quantity); i++) {
        int32_t reading;
        if (bms_snapshot_get(snapshot, quantity, i, &reading) != BMS_OK) {
            if (run->event->means == NOTHING && !run->noisy && run->rig->pack.closed) {
                run->failure = "a reading of a healthy pack is missing";
            }
            continue;
        }
        const uint16_t age_ms = bms_snapshot_age_ms(snapshot, quantity, i);
        const double dated_ms = snapshot->now_ms - age_ms;
        bool during = false;
        bool outside = true;
        if (is_moved(run, means, i)) {
            find_phases(run, dated_ms, age_ms, &during, &outside);
        }
        if (age_ms > 1 + (quantity == BMS_CELL_UV ? timing.cell_ms : timing.gpio_ms)) {
            run->failure = "a stale reading is valid";
        } else if (!(during && fabs(reading * scale - event_value(run)) <= slack(run, means)) &&
                   !(outside && is_own_value(run, quantity, i, reading * scale, dated_ms)) &&
                   !is_blend(run, means, i, reading * scale, dated_ms) &&
                   !is_excused(run, quantity, i, dated_ms)) {
            run->failure =
                quantity == BMS_CELL_UV ? "a wrong voltage is valid" : "a wrong temperature is valid";
        }
    }
}

static void move_values(const run_t *run)
{
    bms_sim_t *sim = run->rig->sim;
    const uint64_t now_us = bms_sim_now_us(sim);
    const bool in_force = now_us >= run->onset_us && now_us < run->ended_us;

    if (run->event->means == CELL_VOLTAGE) {
        bms_sim_force_voltage(sim, run->index, own_voltage(run, run->index));
    }
    for (unsigned cell = 1; !run->harsh && cell < bms_sim_cell_count(sim); cell += cells_per_device(run)) {
        bms_sim_force_voltage(sim, (uint16_t)cell, CLOCK_START_V + CODE_V * floor((double)now_us / 1e3));
    }
    if (run->event->means == CELL_VOLTAGE && in_force) {
        bms_sim_force_voltage(sim, run->index, event_value(run));
    } else if (run->event->means == SENSOR_TEMPERATURE) {
        bms_sim_force_sensor(sim, run->index, in_force ? event_value(run) : own_temperature(run->index));
    }
}

/* A plant, so that the event begins and ends on time even within a step. */
static uint64_t time_event(void *state, bms_sim_t *sim)
{
    const run_t *run = *(run_t **)state;
    const uint64_t now_us = bms_sim_now_us(sim);
    move_values(run);
    /* Under ripple an offset has no deadline. It has one from the moment when the ripple pauses. */
    if (now_us >= run->onset_us && run->event->means == INJECTED && run->event->kind == BMS_SIM_CELL_OFFSET) {
        assert_int_equal(bms_sim_set_ripple(sim, &(bms_sim_ripple_t){.hz = 100}), BMS_OK);
    }
    if (now_us < run->onset_us) {
        return run->onset_us - now_us;
    }
    return now_us < run->ended_us && run->ended_us != BMS_SIM_NEVER ? run->ended_us - now_us : BMS_SIM_NEVER;
}

static uint32_t step(void *context)
{
    run_t *run = context;
    ltc_rig_t *rig = run->rig;

    move_values(run);
    rig_bleed(rig, run->bleed_cells);
    const uint32_t delay_us = bms_pack_step(&rig->pack);
    /* After every scan, and at random in between. */
    if (rig_scans(rig) != run->looked_scans || random_below(&run->seed, 16) == 0) {
        run->looked_scans = rig_scans(rig);
        look_at(run, BMS_CELL_UV, CELL_VOLTAGE, 1e-6);
        look_at(run, BMS_TEMPERATURE_CDEG, SENSOR_TEMPERATURE, 0.01);
    }
    return delay_us + (run->jittery ? random_below(&run->seed, rig->config.call_interval_us + 1) : 0);
}

static void stage(run_t *run)
{
    static const bms_sim_plant_t plant = {.advance = time_event};
    ltc_rig_t *rig = run->rig;
    const event_t *event = run->event;
    const uint64_t duration_us = 1000ULL * event->duration_ms;

    run->onset_us = 1000ULL * (rig_timing(rig).startup_ms + 250) + run->delay_us;
    run->ended_us = duration_us != 0 ? run->onset_us + duration_us : BMS_SIM_NEVER;
    for (uint16_t cell = 0; cell < bms_sim_cell_count(rig->sim); cell++) {
        bms_sim_force_voltage(rig->sim, cell, own_voltage(run, cell));
    }
    for (uint16_t sensor = 0; sensor < bms_sim_sensor_count(rig->sim); sensor++) {
        bms_sim_force_sensor(rig->sim, sensor, own_temperature(sensor));
    }
    bms_sim_set_current(rig->sim, run->current_a);
    run_t **state = bms_sim_attach(rig->sim, &plant, sizeof(run_t *));
    assert_non_null(state);
    *state = run;
    if (run->noisy) {
        rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_BIT_ERRORS, .value = 1e-5});
    }
    if (event->means == INJECTED) {
        rig_inject(rig, (bms_sim_fault_t){event->kind, run->onset_us, duration_us, run->device, run->channel,
                                          event_value(run)});
    }
}

/* A chip that resets loses ADCOPT, and so takes a 2 kHz command for 26 Hz. It is then busy for too long. */
static bool must_hold(const run_t *run)
{
    const bool slowed = run->family == FAMILY_LTC && run->event->kind == BMS_SIM_CHIP_RESET &&
                        run->rig->monitor_config.ltc.mode == BMS_LTC_2KHZ;
    return run->event->outcome == MUST_HOLD &&
           !(slowed && run->rig->pack.protection.first.kind != BMS_FAULT_MONITOR_CHIP);
}

static bool is_named(const run_t *run)
{
    const event_t *event = run->event;
    const bms_protection_t *protection = &run->rig->pack.protection;
    const bms_fault_t *fault = &protection->first;

    if (event->means == INJECTED && event->kind == BMS_SIM_APP_STALL) {
        return protection->tripped == 0; /* The watchdog has opened the circuit. */
    }
    /* A shutdown resets the chip too; see must_hold(). */
    if (run->family == FAMILY_LTC && event->kind == BMS_SIM_THERMAL_SHUTDOWN &&
        run->rig->monitor_config.ltc.mode == BMS_LTC_2KHZ) {
        return fault->device == run->device;
    }
    /* A check that the chip has left unconverted may have put it under suspicion. */
    if (event->kind == BMS_SIM_MISSED_CONVERSION && fault->kind == BMS_FAULT_SENSOR) {
        return fault->device == run->device;
    }
    /* If a bit error has cost a reading when a limit's time runs out, that loss is named. */
    if (run->noisy && event->deadline <= THERMAL && protection->tripped != 0 &&
        (fault->kind == BMS_FAULT_COMMUNICATION || fault->kind == BMS_FAULT_SENSOR)) {
        return true;
    }
    if (protection->tripped == 0 || fault->kind != event->fault) {
        return false;
    }
    if (event->means != INJECTED) {
        return fault->index == run->index;
    }
    /* Most faults of the bus take every chip with them. */ return event->fault == BMS_FAULT_COMMUNICATION ||
        (fault->device == run->device &&
         (event->fault != BMS_FAULT_OPEN_WIRE || fault->channel == run->channel));
}

double judge_run(run_t *run)
{
    ltc_rig_t *rig = run->rig;
    const event_t *event = run->event;

    stage(run);
    const uint64_t end_us =
        run->onset_us + 1000ULL * (event->outcome == MUST_OPEN ? deadline_ms(run) + 200 : WATCH_MS);
    bms_sim_run(rig->sim, step, run, rig->period_us, end_us);

    const uint32_t edges = bms_sim_pin_edges(rig->sim, RIG_SHUTDOWN_PIN);
    const double opened_ms =
        edges == 2
            ? ((double)bms_sim_pin_changed_us(rig->sim, RIG_SHUTDOWN_PIN) - (double)run->onset_us) / 1e3
            : NAN;
    if (edges == 0 || edges > 2 || opened_ms < 0 || (edges == 2 && must_hold(run))) {
        run->failure = "a healthy pack was not kept closed";
    } else if (event->outcome == MUST_OPEN && !(opened_ms <= deadline_ms(run))) {
        run->failure = "a deadline was missed";
    } else if (event->outcome == MUST_OPEN && !is_named(run)) {
        run->failure = "the wrong fault or place was named";
    } else if (event->means != INJECTED && !run->noisy &&
               bms_sim_violations(rig->sim, BMS_SIM_ANY_VIOLATION) != 0) {
        run->failure = bms_sim_last_violation(rig->sim);
    }
    return opened_ms;
}
