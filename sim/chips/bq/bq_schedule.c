/* What the chip does when: in each slot, every 3.3 ms, four times a second and once a second. */
#include "chips/bq/bq.h"

#define QUARTERS 4U
#define OPEN_WIRE_A 55e-6 /* It flows for one slot. */

static bool is_turn(unsigned seconds, unsigned period)
{
    return period != 0 && seconds % period == 0;
}

static void each_second(bms_sim_t *sim)
{
    bq_t *bq = sim->bq;
    const unsigned seconds = bq->ram.quarters / QUARTERS;
    if (is_turn(seconds, setting_u8(bq, OPEN_WIRE_CHECK_TIME))) {
        const double charge_as = OPEN_WIRE_A * slot_us(bq) * SECONDS_PER_US;
        bms_sim_inputs_pull(&bq->inputs, used_inputs(bq), -charge_as / (sim->config.ltc.filter_nf * 1e-9));
    }
    if (bq->ram.due_us[EVENT_SLOT] == BMS_SIM_NEVER && is_turn(seconds, setting_u8(bq, VOLTAGE_TIME))) {
        bms_sim_bq_start_scan(sim);
    }
    bms_sim_bq_protect_each_second(sim);
}

static void each_quarter(bms_sim_t *sim)
{
    bq_t *bq = sim->bq;
    const bool whole_second = ++bq->ram.quarters % QUARTERS == 0;
    plan(sim, EVENT_QUARTER, QUARTER_US);
    if (is_running(bq)) {
        bms_sim_bq_count_charge(sim);
        bms_sim_bq_compute_temperatures(sim);
        if (whole_second) {
            each_second(sim);
        }
    }
    bms_sim_bq_review_mode(sim, whole_second);
    bms_sim_bq_review_balancing(sim, whole_second);
    bms_sim_bq_drive_fets(sim, bq->ram.quarters > 0 && (whole_second || bq->ram.mode == BMS_SIM_BQ_NORMAL));
}

static void run_comparators(bms_sim_t *sim)
{
    const bq_t *bq = sim->bq;
    plan(sim, EVENT_COMPARATORS, COMPARATOR_US);
    bms_sim_bq_compare(sim, false);
    if (bq->ram.mode == BMS_SIM_BQ_SLEEP &&
        fabs(sim->battery->current_a) > setting_a(bq, WAKE_COMPARATOR_CURRENT)) {
        bms_sim_bq_leave_sleep(sim);
    }
}

static void tick(bms_sim_t *sim)
{
    static void (*const HANDLERS[EVENTS])(bms_sim_t *) = {
        [EVENT_STARTED] = bms_sim_bq_run,
        [EVENT_SUBCOMMAND] = bms_sim_bq_finish_job,
        [EVENT_SLOT] = bms_sim_bq_end_slot,
        [EVENT_COMPARATORS] = run_comparators,
        [EVENT_SHORT_CIRCUIT] = bms_sim_bq_watch_short_circuit,
        [EVENT_QUARTER] = each_quarter,
        [EVENT_RESET_HELD] = bms_sim_bq_shut_down,
    };
    ram_t *ram = &sim->bq->ram;
    for (unsigned event = 0; event < EVENTS; event++) {
        if (ram->due_us[event] <= sim->now_us) {
            ram->due_us[event] = BMS_SIM_NEVER;
            HANDLERS[event](sim);
        }
        hasten_timer(sim, TIMER_CHIPS, ram->due_us[event]);
    }
    if (ram->safety.tripped) {
        ram->safety.tripped = false;
        bms_sim_bq_leave_sleep(sim);
    }
    bms_sim_bq_raise_alarms(sim, 0);
}

static void current_changed(bms_sim_t *sim)
{
    plan(sim, EVENT_SHORT_CIRCUIT, 0);
}

static void warm_die(bms_sim_t *sim, double step_s)
{
    bms_sim_inputs_warm_die(sim, &sim->bq->inputs, step_s, &sim->bq->die_rise_k);
}

static void force_die(bms_sim_t *sim, uint16_t device, double temperature_c)
{
    if (device == 0 || device == BMS_SIM_ALL) {
        sim->bq->forced_die_c = temperature_c;
    }
}

static uint64_t follow_pins(void *state, bms_sim_t *sim)
{
    (void)state;
    bms_sim_bq_follow_reset_pin(sim);
    bms_sim_bq_drive_fets(sim, false);
    return BMS_SIM_NEVER;
}

bool bms_sim_bq_start_schedule(bms_sim_t *sim)
{
    static const listener_t LISTENER = {
        .cells_stepped = warm_die, .current_changed = current_changed, .die_forced = force_die};
    static const bms_sim_plant_t PINS = {.advance = follow_pins};
    sim->on_timer[TIMER_CHIPS] = tick;
    bms_sim_listen(sim, &LISTENER);
    return bms_sim_attach(sim, &PINS, 1) != NULL;
}
