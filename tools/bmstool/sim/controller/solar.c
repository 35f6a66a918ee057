/* The solar scenario: days of sun and cloud behind a simulated inverter, judged on the cells' true state. */
#include <math.h>

#include "sim/controller/timeline.h"

#define USUAL_DURATION_S (3 * 86400.0)
#define J_PER_KWH 3.6e6

typedef struct {
    double first_full_s; /* NaN until a charge has ended; the next three count from then on. */
    double soc_error;
    double told_soc_error;
    double soc_unknown_s;
    double lowest_v;
    double lowest_soc;
    double charged_j;
    double discharged_j;
    double forced_s;
    double stopped_s;
    unsigned full_charges;
    bool was_floating;
} tally_t;

static void count(tally_t *tally, const controller_t *controller, double now_s)
{
    const bms_estimate_t *estimate = controller->pack.estimate;
    const bms_sim_battery_t battery = bms_sim_battery(controller->rig.sim);
    const bms_sim_inverter_state_t inverter = bms_sim_inverter_state(controller->inverter);
    const bool floating = controller->d->state.inverter->control.stage == BMS_STAGE_FLOAT;
    const double energy_j = battery.voltage_v * battery.current_a * SOLAR_SLICE_S;

    if (floating && !tally->was_floating && tally->full_charges++ == 0) {
        tally->first_full_s = now_s;
    }
    tally->was_floating = floating;
    if (tally->full_charges != 0 && (estimate == NULL || estimate->status != BMS_OK)) {
        tally->soc_unknown_s += SOLAR_SLICE_S;
    } else if (tally->full_charges != 0) {
        tally->soc_error = fmax(tally->soc_error, fabs(estimate->soc_cpct / 1e4 - battery.soc_mean));
    }
    /* The inverter learns of that charge's end a few frames later. */
    if (inverter.soc >= 1 || !isnan(tally->told_soc_error)) {
        tally->told_soc_error = fmax(tally->told_soc_error, fabs(inverter.soc - battery.soc_mean));
    }
    tally->lowest_v = fmin(tally->lowest_v, battery.cell_min_v);
    tally->lowest_soc = fmin(tally->lowest_soc, battery.soc_mean);
    tally->charged_j += fmax(energy_j, 0);
    tally->discharged_j += fmax(-energy_j, 0);
    tally->forced_s += inverter.forced ? SOLAR_SLICE_S : 0;
    tally->stopped_s += inverter.timed_out || inverter.alarm ? SOLAR_SLICE_S : 0;
}

static void add_figures(result_t *result, const tally_t *tally, const bms_sim_battery_t *battery)
{
    result_number(result, "full_charges", "Full charges", "%.0f", tally->full_charges);
    result_number(result, "first_full_s", "The first ended at", "%.0f s", tally->first_full_s);
    result_number(result, "soc_error", "Worst SOC error since", "%.1f %%", tally->soc_error);
    result_number(result, "told_soc_error", "That of the SOC sent", "%.1f %%", tally->told_soc_error);
    result_number(result, "soc_unknown_s", "No SOC for", "%.0f s", tally->soc_unknown_s);
    result_number(result, "soc_lowest", "Lowest SOC, true", "%.1f %%", tally->lowest_soc);
    result_number(result, "cell_lowest_V", "Lowest cell ever", "%.4f V", tally->lowest_v);
    result_number(result, "charged_kWh", "Energy in", "%.1f kWh", tally->charged_j / J_PER_KWH);
    result_number(result, "discharged_kWh", "Energy out", "%.1f kWh", tally->discharged_j / J_PER_KWH);
    result_number(result, "forced_s", "Forced charge for", "%.0f s", tally->forced_s);
    result_number(result, "inverter_stopped_s", "Inverter stopped for", "%.0f s", tally->stopped_s);
    result_number(result, "bled_Wh", "Energy bled", "%.1f Wh", battery->bled_j / 3600);
    result_number(result, "soc_spread", "SOC spread", "%.2f %%", battery->soc_max - battery->soc_min);
}

void run_solar(controller_t *controller, timeline_t *timeline)
{
    const job_t *job = controller->job;
    const double end_s = isnan(job->duration_s) ? USUAL_DURATION_S : job->duration_s;
    tally_t tally = {
        .first_full_s = NAN, .soc_error = NAN, .told_soc_error = NAN, .lowest_v = NAN, .lowest_soc = NAN};

    /* Its owner connects a pack that does not do so itself, once. */
    if (!controller->d->inverter.connect_at_start) {
        request_mode(controller, timeline, BMS_MODE_DRIVE, end_s);
    }
    while (timeline_run(timeline, end_s)) {
        count(&tally, controller, timeline_elapsed_s(timeline));
    }
    const bms_sim_battery_t battery = bms_sim_battery(controller->rig.sim);
    add_figures(job->result, &tally, &battery);
}
