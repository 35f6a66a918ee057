/* The Thevenin cells. Currents are summed exactly between steps, so that changing one costs little. */
#include "battery/cells.h"

#define SECONDS_PER_HOUR 3600.0
#define SECONDS_PER_YEAR (365.25 * 24 * SECONDS_PER_HOUR)

/* What one step is for every cell, worked out once. */
typedef struct {
    double duration_s;
    double per_s;
    double per_hysteresis_soc;
    double calendar_fade;
    double loss_j_per_k;
    double k_per_j; /* With the loss, which makes it the implicit form that is stable for any step. */
} step_t;

static double seconds_since(const bms_sim_t *sim, uint64_t time_us)
{
    return (double)(sim->now_us - time_us) * SECONDS_PER_US;
}

void bms_sim_cell_evaluate(const bms_sim_t *sim, cell_t *cell)
{
    const bms_sim_cells_config_t *config = &sim->config.cells;
    cell->ocv_row = table_row(&config->ocv, cell->soc, cell->ocv_row);
    const bms_sim_point_t *row = &config->ocv.points[cell->ocv_row];
    const double ocv_v = row->y + (row[1].y - row->y) * (cell->soc - row->x) / (row[1].x - row->x);
    bms_sim_circuit_t circuit = {
        .ocv_v = ocv_v > 0 ? ocv_v : 0,
        .r0_ohm = config->r0_ohm,
        .rc_ohm = {config->rc_ohm[0], config->rc_ohm[1]},
        .tau_s = {config->tau_s[0], config->tau_s[1]},
    };
    if (config->model != NULL) {
        config->model(config->model_context, cell->soc, cell->temperature_c,
                      sim->battery->current_a + cell->side_a, &circuit);
    }
    cell->ocv_v = circuit.ocv_v + config->hysteresis_v * cell->hysteresis;
    cell->r0_ohm = circuit.r0_ohm * cell->resistance_factor;
    cell->inner_v = cell->ocv_v;
    for (unsigned i = 0; i < RC_PAIRS; i++) {
        cell->rc[i].ohm = circuit.rc_ohm[i] * cell->resistance_factor;
        cell->rc[i].tau_s = circuit.tau_s[i];
        cell->inner_v += cell->rc[i].voltage_v;
    }
}

static void book_pack_current(bms_sim_t *sim)
{
    battery_t *battery = sim->battery;
    const double charge_as = battery->current_a * seconds_since(sim, battery->current_us);
    battery->step_as += charge_as;
    battery->step_a2s += charge_as * battery->current_a;
    battery->current_us = sim->now_us;
}

void bms_sim_cell_load(bms_sim_t *sim, cell_t *cell, double extra_a, bool bleeding)
{
    const double bleed_ohm = sim->battery->bleed_ohm;
    const double elapsed_s = seconds_since(sim, cell->side_us);
    cell->side_as += cell->side_a * elapsed_s;
    cell->bled_j += cell->bleed_a * cell->bleed_a * bleed_ohm * elapsed_s;
    cell->side_us = sim->now_us;
    cell->extra_a = extra_a;
    cell->bleeding = bleeding;
    cell->side_a = extra_a;
    cell->bleed_a = bleeding ? cell_voltage(sim->battery, cell) / (bleed_ohm + cell->r0_ohm) : 0;
    cell->side_a -= cell->bleed_a;
}

/* Moves an RC pair on, and returns the power that it turns into heat. */
static double relax(rc_pair_t *pair, double current_a, double step_s)
{
    if (!(pair->ohm > 0)) {
        pair->voltage_v = 0;
        return 0;
    }
    if (pair->tau_s != pair->decay_tau_s || step_s != pair->decay_step_s) {
        pair->decay_tau_s = pair->tau_s;
        pair->decay_step_s = step_s;
        pair->decay = pair->tau_s > 0 ? exp(-step_s / pair->tau_s) : 0;
    }
    const double target_v = current_a * pair->ohm;
    pair->voltage_v = target_v + (pair->voltage_v - target_v) * pair->decay;
    if (fabs(pair->voltage_v) < 1e-15) {
        pair->voltage_v = 0; /* A long rest would end in subnormal numbers, which are slow. */
    }
    return pair->voltage_v * pair->voltage_v / pair->ohm;
}

/* Charge moves a cell towards one branch of its hysteresis, and time alone does not. */
static void follow_branch(const step_t *step, cell_t *cell, double soc_change)
{
    const double steps = fabs(soc_change) * step->per_hysteresis_soc;
    const double share =
        steps < 1e-3 ? steps : 1 - exp(-steps); /* The first is nearly the same, and quick. */
    cell->hysteresis += (copysign(1, soc_change) - cell->hysteresis) * share;
}

static void age(const bms_sim_cells_config_t *config, const step_t *step, cell_t *cell, double soc_change)
{
    const double lost = config->fade_per_cycle * fabs(soc_change) / 2 + step->calendar_fade;
    cell->capacity_ah /= 1 + lost;
    cell->resistance_factor *= 1 + config->resistance_growth * lost;
}

static void step_cell(bms_sim_t *sim, const step_t *step, cell_t *cell)
{
    const bms_sim_cells_config_t *config = &sim->config.cells;
    battery_t *battery = sim->battery;
    if (cell->side_a != 0 || cell->bleeding) {
        bms_sim_cell_load(sim, cell, cell->extra_a, cell->bleeding);
    }
    const double charge_as = battery->step_as + cell->side_as;
    cell->side_as = 0;
    const double soc_change = charge_as / (cell->capacity_ah * SECONDS_PER_HOUR);
    cell->soc += soc_change;
    if (config->hysteresis_v > 0) {
        follow_branch(step, cell, soc_change);
    }
    if (config->fade_per_cycle > 0 || config->fade_per_year > 0) {
        age(config, step, cell, soc_change);
    }
    if (cell->temperature_forced && !isnan(cell->forced_v)) {
        return; /* A log is playing, and nothing would look at the model. */
    }
    double heat_j = battery->step_a2s * cell->r0_ohm;
    for (unsigned i = 0; i < RC_PAIRS; i++) {
        heat_j += relax(&cell->rc[i], charge_as * step->per_s, step->duration_s) * step->duration_s;
    }
    if (!cell->temperature_forced) {
        cell->temperature_c +=
            (heat_j - step->loss_j_per_k * (cell->temperature_c - battery->ambient_c)) * step->k_per_j;
    }
    bms_sim_cell_evaluate(sim, cell);
    const double voltage_v = cell_voltage(battery, cell);
    battery->peak_v = voltage_v > battery->peak_v ? voltage_v : battery->peak_v;
}

void bms_sim_cells_step(bms_sim_t *sim)
{
    battery_t *battery = sim->battery;
    const double step_s = seconds_since(sim, battery->stepped_us);
    if (step_s == 0) {
        return;
    }
    const bms_sim_cells_config_t *config = &sim->config.cells;
    const double loss_j_per_k = battery->cooling_w_per_k * step_s;
    const step_t step = {
        .duration_s = step_s,
        .per_s = 1 / step_s,
        .per_hysteresis_soc = 1 / config->hysteresis_soc,
        .calendar_fade = config->fade_per_year * step_s / SECONDS_PER_YEAR,
        .loss_j_per_k = loss_j_per_k,
        .k_per_j = 1 / (config->heat_capacity_j_per_k + loss_j_per_k),
    };
    book_pack_current(sim);
    for (unsigned i = 0; i < config->count; i++) {
        step_cell(sim, &step, &battery->cells[i]);
    }
    battery->total_as += battery->step_as;
    battery->step_as = 0;
    battery->step_a2s = 0;
    battery->stepped_us = sim->now_us;
    TELL_LISTENERS(sim, cells_stepped, sim, step_s)
}

void bms_sim_cells_tick(bms_sim_t *sim)
{
    bms_sim_cells_step(sim);
    set_timer(sim, TIMER_CELLS, sim->now_us + sim->config.cells.step_us);
}

uint16_t bms_sim_cell_count(const bms_sim_t *sim)
{
    return sim->config.cells.count;
}

/* The charge that has gone through the pack since the last step. */
static double unstepped_as(const bms_sim_t *sim)
{
    return sim->battery->step_as + sim->battery->current_a * seconds_since(sim, sim->battery->current_us);
}

double bms_sim_charge_as(const bms_sim_t *sim)
{
    return sim->battery->total_as + unstepped_as(sim);
}

terminals_t bms_sim_terminals(const bms_sim_t *sim)
{
    const battery_t *battery = sim->battery;
    terminals_t whole = {0, 0};
    for (unsigned i = 0; i < sim->config.cells.count; i++) {
        const cell_t *cell = &battery->cells[i];
        whole.voltage_v += cell_voltage(battery, cell);
        whole.r0_ohm += isnan(cell->forced_v) ? cell->r0_ohm : 0;
    }
    return whole;
}

bms_sim_cell_t bms_sim_cell(const bms_sim_t *sim, uint16_t cell)
{
    if (cell >= sim->config.cells.count) {
        return (bms_sim_cell_t){NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN, false};
    }
    const cell_t *state = &sim->battery->cells[cell];
    const double side_s = seconds_since(sim, state->side_us);
    const double charge_as = unstepped_as(sim) + state->side_as + state->side_a * side_s;
    return (bms_sim_cell_t){
        .voltage_v = cell_voltage(sim->battery, state),
        .ocv_v = state->ocv_v,
        .current_a = sim->battery->current_a + state->side_a,
        .soc = state->soc + charge_as / (state->capacity_ah * SECONDS_PER_HOUR),
        .temperature_c = state->temperature_c,
        .capacity_ah = state->capacity_ah,
        .r0_ohm = state->r0_ohm,
        .bled_j = state->bled_j + state->bleed_a * state->bleed_a * sim->battery->bleed_ohm * side_s,
        .bleeding = state->bleeding,
    };
}

static void widen(double *min, double *max, double value)
{
    *min = *min <= value ? *min : value;
    *max = *max >= value ? *max : value;
}

bms_sim_battery_t bms_sim_battery(const bms_sim_t *sim)
{
    const uint16_t count = sim->config.cells.count;
    const terminals_t terminals = bms_sim_terminals(sim);
    bms_sim_battery_t whole = {
        .voltage_v = terminals.voltage_v,
        .r0_ohm = terminals.r0_ohm,
        .current_a = sim->battery->current_a,
        .cell_min_v = NAN,
        .cell_max_v = NAN,
        .soc_min = NAN,
        .soc_max = NAN,
        .hottest_c = NAN,
        .charge_ah = bms_sim_charge_as(sim) / SECONDS_PER_HOUR,
    };
    double coldest_c = NAN;
    for (uint16_t i = 0; i < count; i++) {
        const bms_sim_cell_t cell = bms_sim_cell(sim, i);
        whole.soc_mean += cell.soc;
        whole.bled_j += cell.bled_j;
        widen(&whole.cell_min_v, &whole.cell_max_v, cell.voltage_v);
        widen(&whole.soc_min, &whole.soc_max, cell.soc);
        widen(&coldest_c, &whole.hottest_c, cell.temperature_c);
    }
    whole.soc_mean = count > 0 ? whole.soc_mean / count : NAN;
    whole.cell_peak_v = fmax(sim->battery->peak_v, whole.cell_max_v);
    return whole;
}

double bms_sim_current(const bms_sim_t *sim)
{
    return sim->battery->current_a;
}

void bms_sim_set_current(bms_sim_t *sim, double current_a)
{
    book_pack_current(sim);
    if (current_a != sim->battery->current_a) {
        sim->battery->current_a = current_a;
        TELL_LISTENERS(sim, current_changed, sim)
    }
}

void bms_sim_set_cell_current(bms_sim_t *sim, uint16_t cell, double current_a)
{
    for (span_t span = span_of(cell, sim->config.cells.count); span.first < span.end; span.first++) {
        cell_t *state = &sim->battery->cells[span.first];
        bms_sim_cell_load(sim, state, current_a, state->bleeding);
    }
}

void bms_sim_set_soc(bms_sim_t *sim, uint16_t cell, double soc)
{
    bms_sim_cells_step(sim);
    for (span_t span = span_of(cell, sim->config.cells.count); span.first < span.end; span.first++) {
        cell_t *state = &sim->battery->cells[span.first];
        state->soc = soc;
        state->hysteresis = 0;
        memset(state->rc, 0, sizeof state->rc);
        bms_sim_cell_evaluate(sim, state);
    }
}

void bms_sim_set_health(bms_sim_t *sim, uint16_t cell, double capacity_ah, double resistance_factor)
{
    if (!(capacity_ah > 0 && resistance_factor > 0)) {
        return;
    }
    bms_sim_cells_step(sim);
    for (span_t span = span_of(cell, sim->config.cells.count); span.first < span.end; span.first++) {
        cell_t *state = &sim->battery->cells[span.first];
        state->capacity_ah = capacity_ah;
        state->resistance_factor = resistance_factor;
        bms_sim_cell_evaluate(sim, state);
    }
}

void bms_sim_set_ambient(bms_sim_t *sim, double temperature_c)
{
    sim->battery->ambient_c = temperature_c;
    for (unsigned i = 0; sim->now_us == 0 && i < sim->config.cells.count; i++) {
        cell_t *cell = &sim->battery->cells[i];
        cell->temperature_c = cell->temperature_forced ? cell->temperature_c : temperature_c;
        bms_sim_cell_evaluate(sim, cell);
    }
}

void bms_sim_set_cooling(bms_sim_t *sim, double cooling_w_per_k)
{
    sim->battery->cooling_w_per_k = fmax(cooling_w_per_k, 0);
}

void bms_sim_force_voltage(bms_sim_t *sim, uint16_t cell, double voltage_v)
{
    for (span_t span = span_of(cell, sim->config.cells.count); span.first < span.end; span.first++) {
        cell_t *state = &sim->battery->cells[span.first];
        state->forced_v = voltage_v;
        if (isnan(voltage_v)) {
            bms_sim_cell_evaluate(sim, state);
        } else if (voltage_v > sim->battery->peak_v) {
            sim->battery->peak_v = voltage_v;
        }
    }
}

void bms_sim_force_temperature(bms_sim_t *sim, uint16_t cell, double temperature_c)
{
    for (span_t span = span_of(cell, sim->config.cells.count); span.first < span.end; span.first++) {
        cell_t *state = &sim->battery->cells[span.first];
        state->temperature_forced = !isnan(temperature_c);
        state->temperature_c = state->temperature_forced ? temperature_c : state->temperature_c;
    }
}
