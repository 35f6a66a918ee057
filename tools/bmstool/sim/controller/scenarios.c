/* The closed-loop runs that the [drive] and [charge] sections describe. */
#include <math.h>

#include "cli/memory.h"
#include "sim/controller/timeline.h"

/* The driver stops once the pack offers less than this share of the peak power for 10 s. */
#define EMPTY_SHARE 0.1
/* Until the estimator has run after the pack has connected, it may still offer nothing. */
#define FIRST_ESTIMATE_S 2.0
#define LONGEST_CHARGE_S (31 * 86400.0)

/* A lap of straights and corners: shares of its time, and of the peak power or, if negative, of the regen. */
static const struct {
    double until;
    double power;
} LAP[] = {{0.09, 1.0}, {0.13, -1.0}, {0.22, 0.15}, {0.28, 0.7}, {0.31, -0.6}, {0.42, 0.25}, {0.46, 0},
           {0.54, 0.9}, {0.58, -1.0}, {0.72, 0.2},  {0.78, 0.6}, {0.81, -0.4}, {0.92, 0.1},  {1.00, 0.4}};

static double demand_w(const drive_plan_t *plan, double driven_s)
{
    const double position = fmod(driven_s, plan->lap_s) / plan->lap_s;
    size_t i = 0;
    while (i + 1 < COUNT(LAP) && position >= LAP[i].until) {
        i++;
    }
    return -LAP[i].power * (LAP[i].power > 0 ? plan->peak_w : plan->regen_w);
}

/* As an inverter does that obeys the pack's limits. Without an estimator there are none. */
static double allowed_a(const bms_estimate_t *estimate, double wanted_a)
{
    if (estimate == NULL) {
        return wanted_a;
    }
    const bms_available_t *available = &estimate->available[BMS_HORIZON_2_S];
    return estimate->status == BMS_OK
               ? fmin(fmax(wanted_a, -available->discharge_ma / 1e3), available->charge_ma / 1e3)
               : 0;
}

static bool is_empty(const controller_t *controller)
{
    const bms_estimate_t *estimate = controller->pack.estimate;
    return estimate != NULL && estimate->status == BMS_OK &&
           estimate->available[BMS_HORIZON_10_S].discharge_w < EMPTY_SHARE * controller->d->plan.drive.peak_w;
}

/* Whether a scenario has come to its end: a latched fault and a finished charge both withdraw the request. */
static bool is_over(const controller_t *controller)
{
    return controller->pack.requested_mode == BMS_MODE_STANDBY;
}

/* Such a fault need not latch, and then it lasts for as long as the request. */
static bool has_lost_charger(const controller_t *controller)
{
    return (controller->pack.protection.tripped & BMS_FAULT_BIT(BMS_FAULT_CHARGER)) != 0;
}

/* A pack that switches nothing but its shutdown circuit stays in standby. */
static bool is_driving(const controller_t *controller)
{
    const bool switches = controller->d->state.contactors != NULL || controller->d->state.relay != NULL;
    return switches ? controller->pack.mode == BMS_MODE_DRIVE : controller->pack.closed;
}

/* --duration holds whatever happens; without it a run ends shortly after its scenario. */
static void run_on(const controller_t *controller, timeline_t *timeline)
{
    const double duration_s = controller->job->duration_s;
    const double end_s = isnan(duration_s) ? timeline_elapsed_s(timeline) + RUN_OVER_S : duration_s;
    while (timeline_run(timeline, end_s)) {
    }
}

/* An open interlock withdraws a request, so behind one the driver waits for the shutdown circuit to close. */
void request_mode(controller_t *controller, timeline_t *timeline, bms_mode_t mode, double end_s)
{
    const bms_pack_t *pack = &controller->pack;
    bool is_ready = controller->d->state.contactors == NULL || controller->d->contactors.interlock_pin == 0;
    while (!is_ready) {
        const bool is_decided = pack->closed || pack->protection.tripped != 0;
        is_ready = !timeline_run(timeline, end_s) || is_decided;
    }
    (void)bms_pack_request(&controller->pack, mode);
}

void run_drive(controller_t *controller, timeline_t *timeline)
{
    const drive_plan_t *plan = &controller->d->plan.drive;
    const job_t *job = controller->job;
    const double end_s = isnan(job->duration_s) ? plan->laps * plan->lap_s : job->duration_s;
    const bms_contactors_t *contactors = controller->d->state.contactors;
    double driven_s = 0;
    double limited_s = 0;
    double used_wh = 0;

    request_mode(controller, timeline, BMS_MODE_DRIVE, end_s);
    while (!is_over(controller) && timeline_run(timeline, end_s)) {
        const bms_sim_battery_t battery = bms_sim_battery(controller->rig.sim);
        const bool driving = is_driving(controller);
        const double wanted_a = driving ? demand_w(plan, driven_s) / fmax(battery.voltage_v, 1) : 0;
        const double load_a = allowed_a(controller->pack.estimate, wanted_a);

        bms_sim_power_set_load(controller->rig.power, load_a);
        driven_s += driving ? SLICE_S : 0;
        limited_s += load_a != wanted_a ? SLICE_S : 0;
        used_wh -= battery.voltage_v * battery.current_a * SLICE_S / 3600;
        if (driven_s > FIRST_ESTIMATE_S && driving && is_empty(controller)) {
            break;
        }
    }
    bms_sim_power_set_load(controller->rig.power, 0);
    (void)bms_pack_request(&controller->pack, BMS_MODE_STANDBY);
    run_on(controller, timeline);

    result_number(job->result, "precharge_s", "Precharge took", "%.2f s",
                  contactors != NULL && contactors->precharge_ms != 0 ? contactors->precharge_ms / 1e3 : NAN);
    result_number(job->result, "laps", "Laps", "%.1f", driven_s / plan->lap_s);
    result_number(job->result, "energy_used_Wh", "Energy used", "%.1f Wh", used_wh);
    result_number(job->result, "limited_s", "Held back by limits for", "%.1f s", limited_s);
}

void run_charge(controller_t *controller, timeline_t *timeline)
{
    const job_t *job = controller->job;
    const bms_balancing_t *balancing = controller->d->state.balancing;
    const double end_s = isnan(job->duration_s) ? LONGEST_CHARGE_S : job->duration_s;
    double bleed_share = 0;

    bms_sim_power_plug(controller->rig.power, true);
    request_mode(controller, timeline, BMS_MODE_CHARGE, end_s);
    while (!is_over(controller) && !has_lost_charger(controller) && timeline_run(timeline, end_s)) {
        bleed_share = fmax(bleed_share, balancing != NULL ? balancing->share_cpct / 1e4 : 0);
    }
    const bool done = controller->d->state.charge->phase == BMS_CHARGE_DONE;
    result_text(job->result, "charge", "Charge", done ? "done" : "unfinished");
    result_number(job->result, "charge_time_s", "Charge took", "%.0f s",
                  done ? timeline_elapsed_s(timeline) : NAN);
    run_on(controller, timeline);

    const bms_sim_battery_t battery = bms_sim_battery(controller->rig.sim);
    result_number(job->result, "bled_Wh", "Energy bled", "%.3f Wh", battery.bled_j / 3600);
    result_number(job->result, "bleed_share", "Highest bleed duty", "%.0f %%",
                  bleed_share != 0 ? bleed_share : NAN);
    result_number(job->result, "soc_spread", "SOC spread", "%.2f %%", battery.soc_max - battery.soc_min);
}
