#include "sim/modular/outcome.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "cli/memory.h"

#define J_PER_WH 3600.0

struct outcome {
    const modular_t *pack;
    double first_spread_v;
    double balanced_s;                   /* when a round last finished; NaN until then */
    double isolated_s[BMS_MAX_SEGMENTS]; /* NaN until then */
    lane_t *lanes[BMS_MAX_SEGMENTS];
    series_t *cells[MODULAR_CELLS];
    series_t *auxiliaries[BMS_MAX_SEGMENTS];
    series_t *soc, *soc_true, *current, *power_limit;
};

/* Over every cell, except that `soc_mean` is of those in the string. */
typedef struct {
    double soc_min, soc_max, soc_mean;
    double ocv_min_v, ocv_max_v, peak_v;
    double auxiliary_min_v, auxiliary_max_v;
    double converter_j, bled_j;
    double violations, mistakes;
} truth_t;

static void add_segment(truth_t *truth, const segment_t *segment)
{
    const bms_sim_t *sim = segment->board.sim;
    const bms_sim_matrix_state_t *matrix = segment->matrix;
    for (uint16_t i = 0; i < bms_sim_cell_count(sim); i++) {
        const bms_sim_cell_t cell = bms_sim_cell(sim, i);
        truth->soc_min = fmin(truth->soc_min, cell.soc);
        truth->soc_max = fmax(truth->soc_max, cell.soc);
        truth->ocv_min_v = fmin(truth->ocv_min_v, cell.ocv_v);
        truth->ocv_max_v = fmax(truth->ocv_max_v, cell.ocv_v);
        truth->violations += segment->sim_nodes != NULL ? bms_sim_node(segment->sim_nodes, i)->violations : 0;
    }
    truth->peak_v = fmax(truth->peak_v, bms_sim_battery(sim).cell_peak_v);
    truth->auxiliary_min_v = fmin(truth->auxiliary_min_v, matrix->auxiliary_min_v);
    truth->auxiliary_max_v = fmax(truth->auxiliary_max_v, matrix->auxiliary_max_v);
    truth->converter_j += matrix->converter_loss_j;
    truth->bled_j += matrix->bled_j;
    truth->violations += bms_sim_violations(sim, BMS_SIM_ANY_VIOLATION);
    truth->mistakes += matrix->shorts + matrix->reversals + matrix->hot_switchings;
}

static truth_t truth_of(const modular_t *pack)
{
    truth_t truth = {.soc_min = NAN, .soc_max = NAN, .ocv_min_v = NAN, .auxiliary_min_v = NAN};
    double in_string = 0;
    for (uint8_t i = 0; i < pack->coordinator_config.segment_count; i++) {
        add_segment(&truth, &pack->segments[i]);
        if (modular_in_string(pack, i)) {
            truth.soc_mean += bms_sim_battery(pack->segments[i].board.sim).soc_mean;
            in_string++;
        }
    }
    truth.soc_mean = in_string > 0 && pack->job->log_path == NULL ? truth.soc_mean / in_string : NAN;
    return truth;
}

static double estimated_soc(const modular_t *pack)
{
    return pack->estimator.estimate.status == BMS_OK ? pack->estimator.estimate.soc_cpct / 1e4 : NAN;
}

static double power_limit_kw(const modular_t *pack)
{
    const bms_estimate_t *estimate = &pack->estimator.estimate;
    return estimate->status == BMS_OK ? estimate->available[BMS_HORIZON_10_S].discharge_w / 1e3 : 0;
}

outcome_t *outcome_new(const modular_t *pack)
{
    report_t *report = pack->job->report;
    outcome_t *outcome = allocate(1, sizeof *outcome);
    plot_t *cells = report_time_plot(report, "True SOC of each cell", "%");
    plot_t *auxiliaries = report_time_plot(report, "Auxiliary cells", "V");
    plot_t *soc = report_time_plot(report, "State of charge", "%");
    const truth_t truth = truth_of(pack);

    outcome->pack = pack;
    outcome->first_spread_v = truth.ocv_max_v - truth.ocv_min_v;
    outcome->balanced_s = NAN;
    for (int i = 0; i < pack->world.cells.count; i++) {
        char name[32];
        (void)snprintf(name, sizeof name, "cell %d", i + 1);
        outcome->cells[i] = plot_series(cells, name, SERIES_CROWD);
    }
    for (uint8_t i = 0; i < pack->coordinator_config.segment_count; i++) {
        outcome->isolated_s[i] = NAN;
        outcome->lanes[i] = report_lane(report, pack->segments[i].board.name);
        outcome->auxiliaries[i] = plot_series(auxiliaries, pack->segments[i].board.name, SERIES_LINE);
    }
    outcome->soc = plot_series(soc, "estimated", SERIES_LINE);
    outcome->soc_true = plot_series(soc, "true", SERIES_DASHED);
    outcome->current = plot_series(report_time_plot(report, "Current", "A"), "measured", SERIES_LINE);
    outcome->power_limit =
        plot_series(report_time_plot(report, "Power limit", "kW"), "for 10 s", SERIES_LINE);
    return outcome;
}

static const char *state_of(const modular_t *pack, uint8_t index)
{
    static const char *const PHASES[] = {"starting", "connected", "isolated", "rejoining"};
    const bms_active_balancer_t *balancer = &pack->segments[index].balancer;
    const bms_segment_phase_t phase = pack->coordinator.segments[index].phase;
    return phase == BMS_SEGMENT_CONNECTED && balancer->level_uv != 0 && !balancer->finished ? "balancing"
                                                                                            : PHASES[phase];
}

static void add_to_plots(const outcome_t *outcome, double time_s)
{
    const modular_t *pack = outcome->pack;
    int32_t current_ma;
    for (uint8_t i = 0; i < pack->coordinator_config.segment_count; i++) {
        const segment_t *segment = &pack->segments[i];
        lane_set(outcome->lanes[i], time_s, state_of(pack, i));
        series_add(outcome->auxiliaries[i], time_s, segment->matrix->auxiliary_v);
        for (uint16_t cell = 0; cell < pack->plan.cell_count; cell++) {
            series_add(outcome->cells[i * pack->plan.cell_count + cell], time_s,
                       100 * bms_sim_cell(segment->board.sim, cell).soc);
        }
    }
    const bool known = bms_snapshot_get(&pack->head.pack.snapshot, BMS_CURRENT_MA, 0, &current_ma) == BMS_OK;
    series_add(outcome->current, time_s, known ? current_ma / 1e3 : NAN);
    series_add(outcome->soc, time_s, 100 * estimated_soc(pack));
    series_add(outcome->soc_true, time_s, 100 * truth_of(pack).soc_mean);
    series_add(outcome->power_limit, time_s, power_limit_kw(pack));
}

void outcome_observe(outcome_t *outcome)
{
    const modular_t *pack = outcome->pack;
    const double time_s = pack->job->start_s + modular_time_s(pack);
    bool finished = pack->coordinator.connected != 0;
    for (uint8_t i = 0; i < pack->coordinator_config.segment_count; i++) {
        const bms_segment_phase_t phase = pack->coordinator.segments[i].phase;
        finished = finished && (phase != BMS_SEGMENT_CONNECTED || pack->segments[i].balancer.finished);
        if (phase == BMS_SEGMENT_ISOLATED && isnan(outcome->isolated_s[i])) {
            outcome->isolated_s[i] = time_s;
        }
    }
    outcome->balanced_s = finished ? time_s : outcome->balanced_s;
    if (pack->job->report != NULL) {
        add_to_plots(outcome, time_s);
    }
}

double outcome_progress(const outcome_t *outcome)
{
    bms_summary_t cells;
    (void)bms_snapshot_summarise(&outcome->pack->head.pack.snapshot, BMS_CELL_UV, &cells);
    return fmax(1 - (cells.max - cells.min) / 1e6 / outcome->first_spread_v, 0);
}

static void report_segments(const outcome_t *outcome, result_t *result)
{
    const modular_t *pack = outcome->pack;
    cJSON *list = cJSON_AddArrayToObject(result_json(result), "segments");
    for (uint8_t i = 0; i < pack->coordinator_config.segment_count; i++) {
        const bms_segment_view_t *view = &pack->coordinator.segments[i];
        cJSON *json = json_append_object(list);
        char label[32];
        char text[80];
        (void)snprintf(label, sizeof label, "Segment %d", i + 1);
        (void)snprintf(text, sizeof text, "%s", state_of(pack, i));
        cJSON_AddStringToObject(json, "state", text);
        if (view->phase == BMS_SEGMENT_ISOLATED) {
            const char *cause = view->cause == BMS_ERR_NO_REPLY ? "silent" : "open";
            cJSON_AddStringToObject(json, "cause", cause);
            json_add_number(json, "isolated_at_s", outcome->isolated_s[i], 12);
            (void)snprintf(text, sizeof text, "isolated at %.1f s, as it was %s", outcome->isolated_s[i],
                           cause);
        }
        result_text(result, NULL, label, text);
    }
}

void outcome_finish(outcome_t *outcome)
{
    const modular_t *pack = outcome->pack;
    result_t *result = pack->job->result;
    truth_t truth = truth_of(pack);

    if (pack->job->log_path != NULL) {
        const bms_sim_battery_t played = bms_sim_battery(pack->head.sim);
        truth.ocv_min_v = played.cell_min_v;
        truth.ocv_max_v = played.cell_max_v;
        truth.peak_v = played.cell_peak_v;
        truth.soc_max = NAN;
    }
    result_number(result, "soc", "SOC, estimated", "%.1f %%", estimated_soc(pack));
    result_number(result, "soc_true", "SOC, true", "%.1f %%", truth.soc_mean);
    result_number(result, "soc_spread", "SOC spread at the end", "%.2f %%", truth.soc_max - truth.soc_min);
    result_number(result, "cell_peak_V", "Highest cell ever", "%.4f V", truth.peak_v);
    result_number(result, "cell_spread_V", "Cell spread at the end", "%.4f V",
                  truth.ocv_max_v - truth.ocv_min_v);
    result_number(result, "balanced_at_s", "Balanced at", "%.0f s", outcome->balanced_s);
    result_number(result, "energy_lost_Wh", "Lost in balancing", "%.3f Wh",
                  (truth.converter_j + truth.bled_j) / J_PER_WH);
    result_number(result, "energy_bled_Wh", "Of that, bled", "%.3f Wh", truth.bled_j / J_PER_WH);
    result_number(result, "auxiliary_min_V", "Lowest auxiliary cell", "%.3f V", truth.auxiliary_min_v);
    result_number(result, "auxiliary_max_V", "Highest auxiliary cell", "%.3f V", truth.auxiliary_max_v);
    result_number(result, "power_limit_kW", "Power limit, 10 s", "%.2f kW", power_limit_kw(pack));
    result_number(result, "bus_violations", "Bus violations", "%.0f", truth.violations);
    result_number(result, "relay_violations", "Relay violations", "%.0f", truth.mistakes);
    result_number(result, "duration_s", "Simulated", "%.1f s", modular_time_s(pack));
    result_number(result, "reaction_ms", "Worst-case reaction", "%.0f ms",
                  pack->segments[0].board.pack.protection.electrical_reaction_ms);
    report_segments(outcome, result);
    free(outcome);
}
