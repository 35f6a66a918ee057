/* What happens to a pack. In each episode it connects, meets a few events that pile up, and is mended. */
#include "run.h"

#define EPISODES 2
#define MOST_EVENTS 5
#define CONNECT_WITHIN_MS 8000U
#define CONNECT_POLL_MS 50U
#define PRESS_MS 120U

static const bms_protection_config_t *limits_of(const run_t *run)
{
    return &run->settings.pack.protection;
}

/* How far past a limit: far, barely, or not quite. */
static double draw_excess(run_t *run, double error, double far)
{
    if (chance(run, 50)) {
        return between(run, error, far);
    }
    return (chance(run, 65) ? 1.1 : -1.1) * error;
}

static void set_cell(run_t *run, uint16_t cell, double voltage_v)
{
    bms_sim_set_soc(run->sim, cell, (voltage_v - EMPTY_V) / (FULL_V - EMPTY_V));
    run->scene.cell_moved_us = bms_sim_now_us(run->sim);
    run->scene.cell_moved_in_fault = run->scene.cell_moved_in_fault || is_in_fault(run);
}

static void mend_cells(run_t *run)
{
    for (uint16_t i = 0; i < bms_sim_cell_count(run->sim); i++) {
        set_cell(run, i, HEALTHY_V + 0.004 * i);
    }
}

static void push_cells(run_t *run)
{
    const bms_protection_config_t *limits = limits_of(run);
    const uint16_t count = bms_sim_cell_count(run->sim);
    const bool upwards = chance(run, 50);
    const bool all = limits->pack_mv.max != 0 && (limits->cell_uv.max == 0 || chance(run, 60));
    const double excess_v = draw_excess(run, cell_error_v(run), 0.3);
    const double high_v = all ? limits->pack_mv.max * 1e-3 / count : limits->cell_uv.max * 1e-6;
    const double low_v = all ? limits->pack_mv.min * 1e-3 / count : limits->cell_uv.min * 1e-6;
    const double voltage_v = upwards ? high_v + excess_v : low_v - excess_v;
    const uint16_t cell = all ? BMS_SIM_ALL : (uint16_t)below(run, count);

    narrate(run, "%s to %.3f V", all ? "all cells" : "a cell", voltage_v);
    set_cell(run, cell, voltage_v);
}

static void mend_temperatures(run_t *run)
{
    for (uint16_t i = 0; i < run->hardware.sensor_count; i++) {
        set_sensor_temperature(run, i, ROOM_C);
    }
}

static void push_sensor(run_t *run, const bms_window_t *window)
{
    if (window->max != 0 && run->hardware.sensor_count != 0) {
        const double excess_c = draw_excess(run, TEMPERATURE_ERROR_C, 12);
        const double temperature_c =
            chance(run, 50) ? window->max * 1e-2 + excess_c : window->min * 1e-2 - excess_c;
        const uint16_t sensor = (uint16_t)below(run, run->hardware.sensor_count);

        narrate(run, "sensor %u to %.2f C", sensor, temperature_c);
        set_sensor_temperature(run, sensor, temperature_c);
        run->scene.temperature_jumped = true;
    }
}

static void push_temperature(run_t *run)
{
    push_sensor(run, &limits_of(run)->temperature_cdeg);
}

static void set_load(run_t *run, double load_a)
{
    narrate(run, "a load of %.2f A", load_a);
    run->scene.load_a = load_a;
}

static bool has_current_sensor(const run_t *run)
{
    return (run->hardware.measured & QUANTITY(CURRENT_MA)) != 0;
}

static void leave_the_charge_window(run_t *run)
{
    push_sensor(run, &limits_of(run)->charge_temperature_cdeg);
    if (has_current_sensor(run) && chance(run, 50)) {
        set_load(run, 4);
    }
}

static void change_load(run_t *run)
{
    set_load(run,
             has_current_sensor(run) ? ONE_OF(run, 0, -3, -10, -22, 3, 6) : ONE_OF(run, 0, -3, -10, -22));
}

static void overload(run_t *run)
{
    const bms_window_t *window = &limits_of(run)->current_ma;
    const double excess_a = draw_excess(run, CURRENT_ERROR_A, 20);
    if (window->max != 0) {
        set_load(run, chance(run, 35) ? window->max * 1e-3 + excess_a : window->min * 1e-3 - excess_a);
    }
}

static void mend_source(run_t *run)
{
    if (run->scene.loss.quantities != 0 && !run->scene.loss.in_own_part) {
        bms_sim_remove_faults(run->sim, run->scene.loss.fault.kind);
    }
    run->scene.loss = (loss_t){0};
}

static void lose_a_source(run_t *run)
{
    size_t i = below(run, SOURCE_COUNT);
    while (run->hardware.shares[i].quantities == 0) {
        i = below(run, SOURCE_COUNT);
    }
    if (run->scene.loss.quantities == 0) {
        const loss_t loss = SOURCES[i].lose(run, &run->hardware.shares[i]);
        narrate(run, "%s fails: %s", SOURCES[i].name,
                loss.in_own_part ? "silent" : bms_sim_fault_name(loss.fault.kind));
        run->scene.loss = loss;
        assert_true(loss.in_own_part || bms_sim_inject(run->sim, &loss.fault, NULL) == BMS_OK);
    }
}

/* Lasts as long as the pack must ride through. */
static void brief_excursion(run_t *run)
{
    const bool thermal = chance(run, 40);
    if (thermal) {
        push_temperature(run);
    } else {
        push_cells(run);
    }
    run_for(run, ride_through_ms(run, thermal) * 9 / 10);
    mend_cells(run);
    mend_temperatures(run);
}

static void spread_the_cells(run_t *run)
{
    if (run->settings.guard.spread_uv != 0) {
        set_cell(run, 0, HEALTHY_V - 0.4);
        run_for(run, HAZARDS[CELL_SPREAD].patience_ms);
    }
}

static void lose_insulation(run_t *run)
{
    bms_sim_set_pin_active(run->sim, run->settings.guard.insulation_pin, false);
}

/* A charger is plugged in for a charge. Only a pack that measures the current may find it there later. */
static void prepare_charger(run_t *run, bms_mode_t mode)
{
    const bool stays = has_current_sensor(run) && chance(run, 30);
    if (mode == BMS_MODE_CHARGE || !stays) {
        bms_sim_power_plug(run->power, mode == BMS_MODE_CHARGE);
    }
}

static bms_mode_t draw_connected_mode(run_t *run)
{
    return run->hardware.power.charger_a != 0 && chance(run, 50) ? BMS_MODE_CHARGE : BMS_MODE_DRIVE;
}

static void ask_to_connect(run_t *run)
{
    const bms_mode_t mode = draw_connected_mode(run);
    narrate(run, "standby, then %s", bms_mode_name(mode));
    request_mode(run, BMS_MODE_STANDBY);
    run_for(run, 20);
    prepare_charger(run, mode);
    request_mode(run, mode);
}

/* A cell trips, the user asks for the mode that cures it, and the current may then flow either way. */
static void attempt_a_recovery(run_t *run)
{
    const bool high = chance(run, 60);
    if (!limits_of(run)->allow_recovery) {
        return;
    }
    mend_temperatures(run);
    set_load(run, ONE_OF(run, 0, -3));
    set_cell(run, limits_of(run)->cell_uv.max != 0 ? 0 : BMS_SIM_ALL, high ? 4.5 : 2.4);
    run_for(run, deadline_ms(run, false));
    request_mode(run, BMS_MODE_STANDBY);
    run_for(run, 20);
    prepare_charger(run, high ? BMS_MODE_DRIVE : BMS_MODE_CHARGE);
    request_mode(run, high ? BMS_MODE_DRIVE : BMS_MODE_CHARGE);
    for (unsigned i = 0; i < 3; i++) {
        set_load(run, has_current_sensor(run) ? ONE_OF(run, -12, -3, 2, 6) : ONE_OF(run, -12, -3, 2, 12));
        run_for(run, 1100);
    }
    set_load(run, 0);
}

static void ask_for_standby(run_t *run)
{
    request_mode(run, BMS_MODE_STANDBY);
}

static void ask_for_sleep(run_t *run)
{
    request_mode(run, BMS_MODE_SLEEP);
    if (run->settings.sleep.period_s != 0 && chance(run, 40)) {
        run_for(run, 3000); /* Into the first periodic check. */
    }
}

static void toggle_pause(run_t *run)
{
    pause_pack(run, !run->application.paused);
}

static void pause_for_a_while(run_t *run)
{
    pause_pack(run, true);
    if (chance(run, 50)) {
        push_cells(run);
    }
    run_for(run, (uint32_t)ONE_OF(run, 1, 30, 600, 2500));
    pause_pack(run, false);
}

static void press_the_button(run_t *run)
{
    const bms_button_config_t *button = &run->settings.button;
    if (button->pin != 0 && run->judge.outputs.awake) {
        prepare_charger(run, button->mode);
        run->application.resetting = button->resets;
        bms_sim_set_pin_active(run->sim, button->pin, true);
        run_for(run, PRESS_MS);
        bms_sim_set_pin_active(run->sim, button->pin, false);
        run_for(run, PRESS_MS);
        run->application.resetting = false;
    }
}

static void raise_a_fault(run_t *run)
{
    run->scene.raised = true;
    bms_pack_raise(&run->ram.pack, BMS_FAULT_APPLICATION, 0);
    judge_look(run);
    run->scene.raised = false;
}

static void init_again(run_t *run)
{
    const char *refused = start_pack(run, &run->settings.pack);
    if (refused != NULL) {
        judge_fail(run, "a second init refused what the first accepted", refused);
    }
}

/* New settings arrive that are unusable, and that may no longer list the switches. */
static void init_with_bad_settings(run_t *run)
{
    bms_pack_config_t bad = run->settings.pack;
    switch (below(run, 3)) {
    case 0:
        bad.part_count = 0;
        break;
    case 1:
        bad.shutdown_pin = 0;
        break;
    default:
        bad.protection.electrical_timing.deadline_ms = 2;
        break;
    }
    if (start_pack(run, &bad) == NULL) {
        judge_fail(run, "init accepted unusable settings", "");
    }
    request_mode(run, BMS_MODE_DRIVE);
    run_for(run, 80);
    restart_mcu(run);
}

static void fail_pin_writes(run_t *run)
{
    const bms_sim_fault_t fault = {.kind = BMS_SIM_HAL_FAILURE, .channel = BMS_SIM_HAL_PIN_WRITE};
    mend_source(run); /* Faults are removed by their kind, which a lost source may share. */
    assert_int_equal(bms_sim_inject(run->sim, &fault, NULL), BMS_OK);
    run->scene.writes_fail = true;
    run_for(run, (uint32_t)ONE_OF(run, 15, 80, 700));
    bms_sim_remove_faults(run->sim, BMS_SIM_HAL_FAILURE);
    run->scene.writes_fail = false;
}

static void mend_everything(run_t *run)
{
    mend_cells(run);
    mend_temperatures(run);
    mend_source(run);
    run->scene.load_a = 0;
    bms_sim_set_pin_active(run->sim, run->settings.guard.insulation_pin, true);
}

#define EVENT(function, weight)     \
    {                               \
#function, function, weight \
    }

static const struct {
    const char *name;
    void (*happen)(run_t *run);
    unsigned weight;
} EVENTS[] = {
    EVENT(push_cells, 12),
    EVENT(push_temperature, 7),
    EVENT(leave_the_charge_window, 7),
    EVENT(change_load, 8),
    EVENT(overload, 7),
    EVENT(lose_a_source, 8),
    EVENT(brief_excursion, 5),
    EVENT(spread_the_cells, 2),
    EVENT(lose_insulation, 3),
    EVENT(ask_to_connect, 10),
    EVENT(ask_for_standby, 1),
    EVENT(ask_for_sleep, 3),
    EVENT(toggle_pause, 2),
    EVENT(pause_for_a_while, 3),
    EVENT(press_the_button, 3),
    EVENT(reset_faults, 4),
    EVENT(raise_a_fault, 1),
    EVENT(init_again, 2),
    EVENT(init_with_bad_settings, 2),
    EVENT(restart_mcu, 3),
    EVENT(fail_pin_writes, 3),
    EVENT(mend_everything, 3),
    EVENT(attempt_a_recovery, 8),
};

static void play_one_event(run_t *run)
{
    size_t chosen = 0;
    unsigned total = 0;
    for (size_t i = 0; i < BMS_COUNT(EVENTS); i++) {
        total += EVENTS[i].weight;
        chosen = below(run, total) < EVENTS[i].weight ? i : chosen;
    }
    narrate(run, "%s", EVENTS[chosen].name);
    EVENTS[chosen].happen(run);
}

static bool conducts(run_t *run, bms_mode_t mode)
{
    const bms_sim_power_state_t power = bms_sim_power_state(run->power);
    const bool *closed = power.closed;
    return run->judge.outputs.shutdown && closed[BMS_SIM_POSITIVE] && closed[BMS_SIM_NEGATIVE] &&
           closed[mode == BMS_MODE_CHARGE ? BMS_SIM_CHARGE_SWITCH : BMS_SIM_DISCHARGE_SWITCH];
}

/* Resets and asks until the contacts have closed, as a patient user does. */
static bool connect(run_t *run)
{
    const bms_mode_t mode = draw_connected_mode(run);
    narrate(run, "all is well, connecting for %s", bms_mode_name(mode));
    request_mode(run, BMS_MODE_STANDBY);
    pause_pack(run, false);
    prepare_charger(run, mode);
    for (uint32_t waited_ms = 0; waited_ms < CONNECT_WITHIN_MS; waited_ms += CONNECT_POLL_MS) {
        run_for(run, CONNECT_POLL_MS);
        if (waited_ms != 0 && conducts(run, mode)) {
            return true;
        }
        reset_faults(run);
        request_mode(run, mode);
    }
    judge_failure_to_connect(run);
    return false;
}

void play_events(run_t *run)
{
    if (chance(run, 15)) {
        play_one_event(run); /* While the pack is still starting. */
        run_for(run, below(run, 1500));
        mend_everything(run);
    }
    for (unsigned episode = 0; connect(run) && episode < EPISODES; episode++) {
        run_for(run, below(run, 200));
        for (unsigned left = 1 + below(run, MOST_EVENTS); left != 0; left--) {
            play_one_event(run);
            run_for(run, chance(run, 50) ? below(run, 150) : below(run, 900));
        }
        run_for(run, deadline_ms(run, run->scene.temperature_jumped || run->scene.loss.quantities != 0));
        mend_everything(run);
    }
}
