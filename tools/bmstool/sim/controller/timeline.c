#include "sim/controller/timeline.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "cli/output.h"
#include "sim/controller/history.h"
#include "sim/controller/plots.h"

struct timeline {
    controller_t *controller;
    history_t history;
    uint64_t slice_us;
    uint64_t restart_us; /* BMS_SIM_NEVER once it is over */
    sample_t extremes;
    cJSON *states;
    plots_t *plots;   /* or NULL */
    FILE *serial_log; /* or NULL */
    FILE *can_log;    /* or NULL */
};

static bool open_log(const char *path, FILE **file)
{
    *file = path != NULL ? output_open(path) : NULL;
    return path == NULL || *file != NULL;
}

timeline_t *timeline_new(controller_t *controller)
{
    const job_t *job = controller->job;
    timeline_t *timeline = allocate(1, sizeof *timeline);
    if (!open_log(job->serial_log_path, &timeline->serial_log) ||
        !open_log(job->can_log_path, &timeline->can_log)) {
        free(timeline);
        return NULL;
    }
    timeline->controller = controller;
    timeline->slice_us = BMS_SIM_SECONDS(controller->inverter != NULL ? SOLAR_SLICE_S : SLICE_S);
    timeline->restart_us = job->restart_s != 0 ? BMS_SIM_SECONDS(job->restart_s) : BMS_SIM_NEVER;
    timeline->extremes = sample_pack(&controller->pack, job->start_s);
    timeline->states = cJSON_AddArrayToObject(result_json(job->result), "states");
    timeline->plots = job->report != NULL ? plots_new(controller) : NULL;
    return timeline;
}

void timeline_free(timeline_t *timeline)
{
    free(timeline->plots);
    free(timeline);
}

double timeline_elapsed_s(const timeline_t *timeline)
{
    return (double)bms_sim_now_us(timeline->controller->rig.sim) / 1e6;
}

/* The next frame of a bus; `time_us` is BMS_SIM_NEVER if there is none. */
typedef struct {
    bms_can_frame_t frame;
    uint64_t time_us;
} sent_t;

static sent_t take_frame(bms_sim_t *sim, uint8_t bus)
{
    sent_t sent;
    if (!bms_sim_can_take_on(sim, bus, &sent.frame, &sent.time_us)) {
        sent.time_us = BMS_SIM_NEVER;
    }
    return sent;
}

/* The frames of all buses in order of time, in the form of `candump -L`, which most tools read. */
static void write_frames(FILE *log, bms_sim_t *sim)
{
    sent_t heads[BMS_CAN_BUSES];
    for (uint8_t bus = 0; bus < BMS_CAN_BUSES; bus++) {
        heads[bus] = take_frame(sim, bus);
    }
    for (;;) {
        uint8_t first = 0;
        for (uint8_t bus = 1; bus < BMS_CAN_BUSES; bus++) {
            first = heads[bus].time_us < heads[first].time_us ? bus : first;
        }
        if (heads[first].time_us == BMS_SIM_NEVER) {
            return;
        }
        const bms_can_frame_t *frame = &heads[first].frame;
        (void)fprintf(log, "(%.6f) can%u %0*" PRIX32 "#", (double)heads[first].time_us / 1e6, first,
                      frame->extended ? 8 : 3, frame->id);
        for (uint8_t i = 0; i < frame->size; i++) {
            (void)fprintf(log, "%02X", frame->data[i]);
        }
        (void)fputc('\n', log);
        heads[first] = take_frame(sim, first);
    }
}

static void write_logs(const timeline_t *timeline)
{
    bms_sim_t *sim = timeline->controller->rig.sim;
    const uint8_t port = timeline->controller->d->serial_log.port;
    char bytes[4096];
    size_t size;

    while (timeline->serial_log != NULL &&
           (size = bms_sim_serial_take(sim, port, bytes, sizeof bytes)) != 0) {
        (void)fwrite(bytes, 1, size, timeline->serial_log);
    }
    if (timeline->can_log != NULL) {
        write_frames(timeline->can_log, sim);
    }
}

static void observe(timeline_t *timeline)
{
    const controller_t *controller = timeline->controller;
    const bms_inverter_t *inverter = controller->d->state.inverter;
    sample_t sample = sample_pack(&controller->pack, controller->job->start_s + timeline_elapsed_s(timeline));
    sample_t *extremes = &timeline->extremes;

    if (inverter != NULL) {
        sample.discharge_limit_a = inverter->control.limits.discharge_ma / 1e3;
        sample.charge_limit_a = inverter->control.limits.charge_ma / 1e3;
    }
    if (timeline->history.samples == 0 || strcmp(sample.state, timeline->history.last.state) != 0) {
        cJSON *change = json_append_object(timeline->states);
        cJSON_AddStringToObject(change, "state", sample.state);
        json_add_number(change, "at_s", round(sample.time_s * 1e3) / 1e3, 15);
    }
    extremes->cell_min_v = fmin(extremes->cell_min_v, sample.cell_min_v);
    extremes->cell_max_v = fmax(extremes->cell_max_v, sample.cell_max_v);
    extremes->temperature_min_c = fmin(extremes->temperature_min_c, sample.temperature_min_c);
    extremes->temperature_max_c = fmax(extremes->temperature_max_c, sample.temperature_max_c);
    /* At the start the fan runs flat out, only because no temperature is known yet. */
    extremes->fan_duty = isnan(extremes->temperature_max_c) ? NAN : fmax(extremes->fan_duty, sample.fan_duty);
    history_add(&timeline->history, &sample);
    if (timeline->plots != NULL) {
        plots_add(timeline->plots, controller, &sample);
    }
}

static void run_until(controller_t *controller, uint64_t until_us)
{
    const uint64_t now_us = bms_sim_now_us(controller->rig.sim);
    if (now_us < until_us) {
        bms_sim_run_pack(controller->rig.sim, &controller->pack,
                         controller->d->plan.periodic ? controller->d->pack.call_interval_us : 0,
                         until_us - now_us);
    }
}

/* Only the storage survives. If an injected fault makes `init` fail, the pack stays off, as a real one would.
 */
static void restart(timeline_t *timeline)
{
    controller_t *controller = timeline->controller;
    const job_t *job = controller->job;
    const double at_s = job->start_s + timeline_elapsed_s(timeline);

    timeline->restart_us = BMS_SIM_NEVER;
    bms_sim_restart_mcu(controller->rig.sim);
    description_clear_ram(controller->d);
    memset(&controller->pack, 0, sizeof controller->pack);
    if (bms_pack_init(&controller->pack, &controller->d->pack, bms_sim_hal(controller->rig.sim), NULL) !=
        BMS_OK) {
        warn_at(option_text(job->arguments, "--pack"), 0, "the firmware did not start again at %g s", at_s);
    }
    result_number(job->result, "restart_s", "MCU restarted at", "%.1f s", at_s);
}

bool timeline_run(timeline_t *timeline, double end_s)
{
    controller_t *controller = timeline->controller;
    const uint64_t now_us = bms_sim_now_us(controller->rig.sim);
    const uint64_t slice_us = timeline->slice_us;
    const uint64_t end_us = BMS_SIM_SECONDS(end_s);
    const uint64_t next_us = (now_us / slice_us + 1) * slice_us;
    if (now_us >= end_us) {
        return false;
    }
    const uint64_t until_us = next_us < end_us ? next_us : end_us;
    if (timeline->restart_us < until_us) {
        run_until(controller, timeline->restart_us);
        restart(timeline);
    }
    run_until(controller, until_us);
    observe(timeline);
    write_logs(timeline);
    progress_show("Simulating", (double)now_us / (double)end_us);
    return true;
}

void timeline_finish(timeline_t *timeline)
{
    const job_t *job = timeline->controller->job;
    const sample_t *extremes = &timeline->extremes;

    progress_end();
    if (!job->arguments->json) {
        history_print(&timeline->history);
    }
    result_number(job->result, "duration_s", "Simulated", "%.1f s", timeline_elapsed_s(timeline));
    result_number(job->result, "measured_cell_min_V", "Lowest cell read", "%.4f V", extremes->cell_min_v);
    result_number(job->result, "measured_cell_max_V", "Highest cell read", "%.4f V", extremes->cell_max_v);
    result_number(job->result, "measured_temperature_min_C", "Lowest temperature", "%.1f °C",
                  extremes->temperature_min_c);
    result_number(job->result, "measured_temperature_max_C", "Highest temperature", "%.1f °C",
                  extremes->temperature_max_c);
    result_number(job->result, "fan_peak_duty", "Highest fan duty", "%.0f %%", extremes->fan_duty);
    result_number(job->result, "reaction_ms", "Worst-case reaction", "%.0f ms",
                  timeline->controller->pack.protection.electrical_reaction_ms);
}
