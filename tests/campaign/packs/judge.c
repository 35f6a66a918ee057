/*
 * Holds the pins to the truth. The judge looks at every edge of a pin, at every event and every few
 * milliseconds, and judges each stretch of time by the state that it began with. Of the pack it reads only
 * `protection.tripped`, to see what a fault is called and when it clears.
 *
 * All that it excuses:
 * 1. A value within the sensors' error of a limit may trip or not; hazards.c has the errors.
 * 2. While no pin can be written, the pins stay as they are until the watchdog resets the MCU.
 * 3. With `allow_recovery`, a switch that conducts both ways may close over a fault that clears itself. A
 *    harmful current then has the 250 ms of switch.h and one more deadline.
 * 4. The watchdog may reset a pack that was refused, or whose pins cannot be written.
 * 5. A fault need not be named while the pack starts, pauses or sleeps or while readings are lost, nor a loss
 *    beside another fault. The pins are judged all the same.
 * 6. A pack with a mistake that `init` cannot see may trip, if it has never connected.
 * 7. After a jump in temperature, the guard's rate of rise may trip at any time.
 * 8. Cells here jump by a volt, on which a chip's diagnostics withhold readings for a moment. A limit
 *    that was broken just then may trip as `sensor`.
 * 9. A BQ769x2 holds a trip for some seconds after its cause has gone, and the pack reports it meanwhile.
 * 10. To that chip, two neighbours that jump apart by as much as each other are an open wire. The pack
 *     then has no readings of them by which to name another fault.
 * 11. Its FETs open up to 15 ms after the shutdown pin. If the bus or the MCU is dead they take its
 *     watchdog's 3 s, and may meanwhile trip as welded. No `off_pin` is drawn.
 * 12. Its FETs close up to 300 ms after they are told to, so an inverter's limits are held only to the
 *     shutdown pin there.
 *
 * Two things that no firmware can know are never drawn: a charge that was not requested in a pack without a
 * current sensor, and an own part that measures more cells or sensors than the snapshot has.
 */
#include <string.h>

#include "run.h"

#define LOOK_EVERY_US (4 * MS)
#define STARTUP_US (2500 * MS)      /* Longer than any source that is drawn needs. */
#define RECOVERY_HARM_US (250 * MS) /* From switch.h. */
#define FRAME_WAIT_US (50 * MS)     /* From making a frame until it is on the bus. */
#define INVERTER_LIMITS_ID 0x351U
#define WRITE_RETRY_US (30 * MS) /* For the next step to come. */
/* A timer runs down at half speed, so an excursion is forgotten after at most this many deadlines. */
#define DEADLINES_TO_FORGET 3U

uint32_t deadline_ms(const run_t *run, bool thermal)
{
    const bms_protection_config_t *limits = &run->settings.pack.protection;
    const uint32_t given_ms = (thermal ? limits->temperature_timing : limits->electrical_timing).deadline_ms;
    if (given_ms != 0) {
        return given_ms;
    }
    return thermal ? 1000 : 500;
}

uint32_t ride_through_ms(const run_t *run, bool thermal)
{
    const bms_protection_config_t *limits = &run->settings.pack.protection;
    const uint32_t given_ms =
        (thermal ? limits->temperature_timing : limits->electrical_timing).ride_through_ms;
    return given_ms != 0 ? given_ms : deadline_ms(run, thermal) / 10;
}

static uint64_t allowed_us(const run_t *run, unsigned hazard)
{
    return (uint64_t)(deadline_ms(run, HAZARDS[hazard].thermal) + HAZARDS[hazard].patience_ms) * MS;
}

/* For how long after its cause has gone a kind of fault can still be on its way. */
static uint64_t lingers_us(const run_t *run, unsigned kind)
{
    return (uint64_t)deadline_ms(run, kind >= BMS_LIMITS || HAZARDS[kind].thermal) * MS;
}

void judge_fail(run_t *run, const char *what, const char *detail)
{
    judge_t *judge = &run->judge;
    if (judge->failure[0] == '\0') {
        (void)snprintf(judge->failure, sizeof judge->failure, "%s: %s, at %.4f s", what, detail,
                       (double)bms_sim_now_us(run->sim) * 1e-6);
        narrate(run, "FAILED: %s", judge->failure);
    }
}

static void fail_unless_never_usable(run_t *run, const char *what, const char *detail)
{
    if (run->mistake == NULL || run->judge.ever_closed) {
        judge_fail(run, what, detail);
    }
}

static outputs_t observe_outputs(const run_t *run)
{
    const hardware_t *hardware = &run->hardware;
    const application_t *application = &run->application;
    const bool running = application->running && !bms_sim_mcu_down(run->sim);
    outputs_t outputs = {.shutdown = bms_sim_pin_active(run->sim, hardware->shutdown_pin),
                         .supply = bms_sim_pin_active(run->sim, hardware->power.enable_pin),
                         .awake = running && !application->paused && !application->asleep,
                         .tripped = running ? run->ram.pack.protection.tripped : 0};
    static const unsigned PATHS[BMS_SIM_SWITCHES] = {[BMS_SIM_POSITIVE] = BOTH_WAYS,
                                                     [BMS_SIM_PRECHARGE] = BOTH_WAYS,
                                                     [BMS_SIM_CHARGE_SWITCH] = INWARDS,
                                                     [BMS_SIM_DISCHARGE_SWITCH] = OUTWARDS};

    outputs.any = outputs.shutdown || outputs.supply;
    outputs.paths = outputs.shutdown ? fet_paths(run) : 0; /* judge_fets() has the rest. */
    for (unsigned i = 0; i < BMS_SIM_SWITCHES; i++) {
        if (bms_sim_pin_active(run->sim, hardware->power.switches[i].pin)) {
            outputs.any = true;
            outputs.paths |= PATHS[i];
        }
    }
    return outputs;
}

static bool was_possible(const run_t *run, bms_fault_set_t kinds, unsigned deadlines)
{
    for (unsigned kind = 0; kind < FAULT_KINDS && kinds >> kind != 0; kind++) {
        const spell_t *cause = &run->judge.causes[kind];
        if ((kinds >> kind & 1U) != 0 && cause->happened &&
            bms_sim_now_us(run->sim) - cause->last_us <= deadlines * lingers_us(run, kind)) {
            return true;
        }
    }
    return false;
}

static bool pins_are_stuck(const run_t *run)
{
    const spell_t *failure = &run->judge.causes[BMS_FAULT_OUTPUT];
    const uint64_t watchdog_us = run->hardware.world.board.watchdog_us;
    const uint64_t now_us = bms_sim_now_us(run->sim);
    return failure->happened && now_us <= failure->last_us + WRITE_RETRY_US &&
           (watchdog_us == 0 || now_us <= run->judge.writes_failed_us + watchdog_us + WRITE_RETRY_US);
}

static bool may_recover(const run_t *run, const hazard_t *hazard)
{
    const bms_protection_config_t *limits = &run->settings.pack.protection;
    return limits->allow_recovery && (limits->self_clearing & hazard->kinds) != 0 &&
           hazard->harmful != BOTH_WAYS;
}

static bool is_exposed(const run_t *run, const hazard_t *hazard, const outputs_t *outputs)
{
    if (hazard->needs_current) {
        return (outputs->paths & hazard->harmful) != 0;
    }
    if (!may_recover(run, hazard)) {
        return outputs->any;
    }
    const bool one_way = run->hardware.switching == SEPARATE_SWITCHES && run->settings.relay.diode_ma == 0;
    return outputs->shutdown || (outputs->supply && hazard->harmful == INWARDS) ||
           (one_way && (outputs->paths & hazard->harmful) != 0);
}

static void judge_naming(run_t *run, unsigned index, uint64_t now_us)
{
    const judge_t *judge = &run->judge;
    const hazard_t *hazard = &HAZARDS[index];
    const bool is_loss = hazard->kinds == LOSSES;
    const bool watched = judge->outputs.awake && now_us > judge->ready_us + allowed_us(run, index) &&
                         (is_loss || !was_possible(run, LOSSES, 1));

    if (watched && !hazard->needs_current &&
        (judge->outputs.tripped & (is_loss ? ~0U : hazard->kinds | FAULT(OPEN_WIRE))) == 0) {
        judge_fail(run, "a fault is not reported", hazard->name);
    }
}

static void judge_hazard(run_t *run, unsigned index, uint64_t now_us)
{
    judge_t *judge = &run->judge;
    const hazard_t *hazard = &HAZARDS[index];
    const bool overdue = now_us > judge->onset_us[index] + allowed_us(run, index);

    if (!overdue || (judge->truth.flowing & hazard->harmful) == 0 ||
        (judge->outputs.paths & hazard->harmful) == 0) {
        judge->harm_us[index] = now_us;
    }
    if (!overdue) {
        return;
    }
    if (is_exposed(run, hazard, &judge->outputs)) {
        judge_fail(run, "a harmful path is closed past the deadline", hazard->name);
    }
    if (now_us > judge->harm_us[index] + RECOVERY_HARM_US + allowed_us(run, index)) {
        judge_fail(run, "a recovery does harm", hazard->name);
    }
    judge_naming(run, index, now_us);
}

/* The time from the last look until now. */
static void judge_stretch(run_t *run, uint64_t now_us)
{
    const judge_t *judge = &run->judge;
    const outputs_t *outputs = &judge->outputs;

    if (pins_are_stuck(run)) {
        return;
    }
    if (outputs->any && !outputs->awake) {
        judge_fail(run, "a pin is active", "the pack is refused, paused or asleep");
    }
    if (outputs->any && (outputs->tripped & ~run->settings.pack.protection.self_clearing) != 0) {
        judge_fail(run, "a pin is active", "a fault is latched");
    }
    if (outputs->any && (judge->truth.possible & FAULT(OUTPUT)) != 0) {
        judge_fail(run, "a pin is active", "the watchdog is kicked although writes fail");
    }
    for (unsigned i = 0; judge->truth.certain >> i != 0; i++) {
        if ((judge->truth.certain >> i & 1U) != 0) {
            judge_hazard(run, i, now_us);
        }
    }
}

static void note_causes(run_t *run, bms_fault_set_t possible, uint64_t now_us)
{
    judge_t *judge = &run->judge;
    /* The timers stand still in a pause. */
    const bool frozen = !judge->outputs.awake && run->application.running;

    for (unsigned kind = 0; kind < FAULT_KINDS && (frozen || possible >> kind != 0); kind++) {
        spell_t *cause = &judge->causes[kind];
        const bool goes_on = was_possible(run, BMS_FAULT_BIT(kind), DEADLINES_TO_FORGET);
        if ((possible >> kind & 1U) != 0 || (frozen && goes_on && kind < BMS_LIMITS)) {
            *cause = (spell_t){goes_on ? cause->first_us : now_us, now_us, true};
        }
    }
}

static void note_onsets(run_t *run, const truth_t *truth, const outputs_t *outputs, uint64_t now_us)
{
    judge_t *judge = &run->judge;
    for (unsigned i = 0; truth->certain >> i != 0; i++) {
        const bool interrupted =
            HAZARDS[i].patience_ms != 0 && (now_us <= judge->ready_us || was_possible(run, LOSSES, 1));
        if ((judge->truth.certain >> i & 1U) == 0 || interrupted) {
            judge->onset_us[i] = judge->harm_us[i] = now_us;
        } else if ((truth->certain >> i & 1U) != 0 && is_exposed(run, &HAZARDS[i], &judge->outputs) &&
                   !is_exposed(run, &HAZARDS[i], outputs) && !pins_are_stuck(run)) {
            judge->openings[i]++;
            judge->slowest[i] =
                fmax(judge->slowest[i], (double)(now_us - judge->onset_us[i]) / (double)allowed_us(run, i));
        }
    }
}

/* Whether this was no more than a single excursion that the pack has promised to ride through. */
static bool was_brief(const run_t *run, unsigned kind)
{
    const spell_t *cause = &run->judge.causes[kind];
    return kind < BMS_LIMITS && !HAZARDS[kind].needs_current &&
           !was_possible(run, LOSSES, DEADLINES_TO_FORGET) &&
           cause->last_us - cause->first_us <= (uint64_t)ride_through_ms(run, HAZARDS[kind].thermal) * MS;
}

static bool had_cause(const run_t *run, unsigned kind)
{
    const uint64_t now_us = bms_sim_now_us(run->sim);
    const bms_fault_set_t limits = BMS_FAULT_BIT(BMS_LIMITS) - 1;

    if (kind == BMS_FAULT_SENSOR && has_diagnostics(run) &&
        now_us - run->scene.cell_moved_us < (uint64_t)deadline_ms(run, false) * MS &&
        was_possible(run, limits, 1)) {
        return true; /* Excuse 8. */
    }
    if (kind == BMS_FAULT_OPEN_WIRE && looks_like_open_wire(run)) {
        return true; /* Excuse 10. */
    }
    if (run->judge.causes[kind].happened && chip_has_tripped(run, kind)) {
        return true; /* Excuse 9. */
    }
    if (kind == BMS_FAULT_CHARGE_OVERTEMPERATURE || kind == BMS_FAULT_CHARGE_UNDERTEMPERATURE) {
        return was_possible(run, BMS_FAULT_BIT(kind), 1) && now_us < run->judge.charging_until_us;
    }
    return was_possible(run, BMS_FAULT_BIT(kind), 1);
}

static void judge_trips(run_t *run, const outputs_t *outputs)
{
    judge_t *judge = &run->judge;
    const bool restored = run->application.starting && has_part(run, &bms_storage_part);
    const bms_fault_set_t fresh = outputs->tripped & ~judge->outputs.tripped;
    const bms_fault_set_t cleared = judge->outputs.tripped & ~outputs->tripped;

    for (unsigned kind = 0; kind < FAULT_KINDS && fresh >> kind != 0; kind++) {
        const bms_fault_set_t bit = BMS_FAULT_BIT(kind);
        const char *name = bms_fault_name((bms_fault_kind_t)kind);
        if ((fresh & bit) == 0) {
            continue;
        }
        narrate(run, "  tripped: %s", name);
        if (restored && (judge->ever_tripped & bit) != 0) {
            continue;
        }
        if (!had_cause(run, kind)) {
            fail_unless_never_usable(run, "a trip without its cause", name);
        } else if (was_brief(run, kind)) {
            fail_unless_never_usable(run, "a trip on a brief excursion", name);
        }
    }
    if ((cleared & ~run->settings.pack.protection.self_clearing) != 0 && !run->application.resetting &&
        run->application.running && !bms_sim_mcu_down(run->sim)) {
        judge_fail(run, "a latch cleared", "there was no reset");
    }
    if (judge->outputs.shutdown && !outputs->shutdown && outputs->awake && outputs->tripped == 0) {
        judge_fail(run, "the shutdown circuit opened", "there is no fault");
    }
    if (run->scene.raised && outputs->awake && (outputs->tripped & FAULT(APPLICATION)) == 0) {
        judge_fail(run, "a fault is not reported", "the application raised it");
    }
    judge->ever_tripped |= outputs->tripped;
}

static void judge_watchdog(run_t *run)
{
    const uint64_t resets = bms_sim_counters(run->sim)->watchdog_resets;
    if (resets != run->judge.watchdog_resets && (run->application.running || run->application.starting) &&
        !was_possible(run, FAULT(OUTPUT), 1)) {
        judge_fail(run, "the watchdog reset the MCU", "the pack was sound");
    }
    run->judge.watchdog_resets = resets;
}

void judge_look(run_t *run)
{
    judge_t *judge = &run->judge;
    const uint64_t now_us = bms_sim_now_us(run->sim);
    const truth_t truth = observe_truth(run, (double)(now_us - judge->looked_us) * 1e-6);
    const outputs_t outputs = observe_outputs(run);

    note_causes(run, judge->truth.possible | truth.possible, now_us);
    if (now_us > judge->looked_us) {
        judge_stretch(run, now_us);
    }
    if ((judge->truth.possible & FAULT(OUTPUT)) == 0) {
        judge->writes_failed_us = now_us;
    }
    if (truth.charging) {
        judge->charging_until_us = now_us + (uint64_t)deadline_ms(run, false) * MS;
    }
    if (!outputs.awake || !judge->outputs.awake) {
        judge->ready_us = now_us + STARTUP_US;
    } else if (outputs.shutdown && now_us < judge->ready_us) {
        judge->ready_us = now_us;
    }
    note_onsets(run, &truth, &outputs, now_us);
    judge_trips(run, &outputs);
    judge_watchdog(run);
    judge_fets(run);
    if (((judge->outputs.paths | outputs.paths) & INWARDS) != 0) {
        judge->inwards_us = now_us;
    }
    if (((judge->outputs.paths | outputs.paths) & OUTWARDS) != 0) {
        judge->outwards_us = now_us;
    }
    judge->ever_closed = judge->ever_closed || outputs.paths != 0;
    judge->looked_us = now_us;
    judge->truth = truth;
    judge->outputs = outputs;
    run->scene.cell_moved_in_fault = run->scene.cell_moved_in_fault && is_in_fault(run);
}

/* A recovery starts from the latest reading, which may be from before the trip and miss a second jump. */
bool is_in_fault(const run_t *run)
{
    return run->judge.outputs.tripped != 0 ||
           (run->judge.truth.certain & (FAULT(CELL_OVERVOLTAGE) | FAULT(CELL_UNDERVOLTAGE))) != 0;
}

void judge_refusal(run_t *run)
{
    const bool for_timing =
        strstr(run->refused, "_timing") != NULL || strstr(run->refused, "deadline_ms") != NULL;
    if (run->mistake == NULL && !for_timing) {
        judge_fail(run, "sound settings are refused", run->refused);
    }
}

void judge_failure_to_connect(run_t *run)
{
    if (run->judge.truth.possible == 0) {
        fail_unless_never_usable(run, "a sound pack does not connect", "it was reset and asked to");
    }
}

/* FNV-1a, a word at a time. */
static void trace(run_t *run, uint64_t word)
{
    run->judge.trace = (run->judge.trace ^ word) * 0x100000001B3U;
}

static uint64_t on_time(void *state, bms_sim_t *sim)
{
    (void)sim;
    judge_look(*(run_t **)state);
    return LOOK_EVERY_US;
}

static void on_edge(void *state, bms_sim_t *sim, uint8_t pin, bool high)
{
    run_t *run = *(run_t **)state;
    narrate(run, "  pin %u goes %s", pin, high ? "high" : "low");
    trace(run, bms_sim_now_us(sim) << 9 | (uint64_t)pin << 1 | high);
}

/* An inverter is never told a voltage of 0, nor that current may flow through a switch that is open. */
static void judge_inverter_limits(run_t *run, const uint8_t *data)
{
    const uint64_t now_us = bms_sim_now_us(run->sim);
    const outputs_t outputs = observe_outputs(run);
    /* A chip's FETs close up to 300 ms after they are told to, and the telling is not seen here. */
    const unsigned paths = run->hardware.world.bq.fets && outputs.shutdown ? BOTH_WAYS : outputs.paths;
    const bool blocks_in = (paths & INWARDS) == 0 && now_us > run->judge.inwards_us + FRAME_WAIT_US;
    const bool blocks_out = (paths & OUTWARDS) == 0 && now_us > run->judge.outwards_us + FRAME_WAIT_US;

    if ((data[0] | data[1]) == 0) {
        judge_fail(run, "the inverter is misled", "its charge voltage is 0");
    }
    if ((blocks_in && (data[2] | data[3]) != 0) || (blocks_out && (data[4] | data[5]) != 0)) {
        judge_fail(run, "the inverter is misled", "it is allowed a current that cannot flow");
    }
}

static void on_frame(void *state, bms_sim_t *sim, uint8_t bus, const bms_can_frame_t *frame)
{
    run_t *run = *(run_t **)state;
    trace(run, bms_sim_now_us(sim) << 32 | (uint64_t)bus << 29 | frame->id);
    if (frame->id == INVERTER_LIMITS_ID && has_part(run, &bms_inverter_part)) {
        judge_inverter_limits(run, frame->data);
    }
    for (uint8_t i = 0; i < frame->size; i++) {
        trace(run, frame->data[i]);
    }
}

void attach_judge(run_t *run)
{
    static const bms_sim_plant_t JUDGE = {
        .advance = on_time, .pin_changed = on_edge, .can_receive_on = on_frame};
    run_t **state = bms_sim_attach(run->sim, &JUDGE, sizeof(run_t *));
    assert_non_null(state);
    *state = run;
}

void judge_finish(run_t *run)
{
    uint8_t byte;
    while (bms_sim_serial_take(run->sim, 0, &byte, 1) != 0) {
        trace(run, byte);
    }
}
