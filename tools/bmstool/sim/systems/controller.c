/* A pack controller: monitor chips or CAN inputs, and whichever other parts its pack file lists. */
#include "sim/controller/controller.h"

#include <stdlib.h>

#include "cli/memory.h"
#include "sim/controller/timeline.h"
#include "sim/playback.h"

/* A board that cannot be built is mostly one whose firmware the library refuses too, with a better message.
 */
static bool explain_board(controller_t *controller, const char *refused)
{
    const job_t *job = controller->job;
    const bms_sim_config_t bare = {.storage = controller->d->rig.world.storage};
    bms_sim_t *sim;
    const bool is_explained = bms_sim_create(&sim, &bare, NULL) == BMS_OK &&
                              !job_start_pack(job, &controller->pack, &controller->d->pack, sim, NULL);
    bms_sim_destroy(sim);
    return !is_explained &&
           fail(option_text(job->arguments, "--pack"), 0, "the simulator refuses %s", refused);
}

static bool has_inverter(const job_t *job)
{
    return settings_flag(job->settings, "inverter", "enabled",
                         settings_has_section(job->settings, "inverter"));
}

static bool set_scene(const job_t *job, description_t *d)
{
    if (job->scenario == SCENARIO_CHARGE) {
        d->rig.world.cells.soc = d->plan.charge_soc;
        return d->state.charge != NULL ||
               settings_fail(job->settings, "charger", "enabled",
                             "the charge scenario needs a [supply] or a [charger]");
    }
    if (job->scenario == SCENARIO_SOLAR) {
        d->rig.world.cells.soc = d->plan.solar_soc;
        d->rig.world.cells.step_us = d->rig.power.step_us = (uint32_t)BMS_SIM_SECONDS(SOLAR_SLICE_S);
        return d->state.inverter != NULL ||
               settings_fail(job->settings, "inverter", "enabled", "the solar scenario needs an [inverter]");
    }
    return true;
}

static bool attach_inverter(controller_t *controller)
{
    const char *refused = "the memory it needs";
    return bms_sim_inverter_attach(&controller->inverter, controller->rig.sim, controller->rig.power,
                                   &controller->d->plan.solar, &refused) == BMS_OK ||
           fail(option_text(controller->job->arguments, "--pack"), 0, "the simulator refuses %s", refused);
}

static bool build(controller_t *controller, job_t *job)
{
    const pack_options_t options = {
        .use = job->use,
        .model_path = job->model_path,
        .with_can = job->can_log_path != NULL && !has_inverter(job), /* which has frames of its own */
        .with_serial_log = job->serial_log_path != NULL,
    };
    const char *refused = "the memory it needs";
    description_t *d = controller->d = description_read(job->settings, &options);

    controller->job = job;
    if (d == NULL) {
        return false;
    }
    if (!set_scene(job, d)) {
        return false;
    }
    if (job->log_path != NULL) {
        controller->late_signals = d->rig.signal_count;
        d->rig.signal_count = 0;
    }
    if (d->unsimulated != NULL) {
        warn_at(option_text(job->arguments, "--pack"), 0,
                "the simulator lacks %s, so a run will show faults that the real pack may not have",
                d->unsimulated);
    }
    return bms_sim_rig_create(&controller->rig, &d->rig, &refused) == BMS_OK ||
           explain_board(controller, refused);
}

static void free_controller(controller_t *controller)
{
    bms_sim_destroy(controller->rig.sim);
    description_free(controller->d);
    free(controller);
}

static bool start_firmware(controller_t *controller)
{
    return job_start_pack(controller->job, &controller->pack, &controller->d->pack, controller->rig.sim,
                          NULL);
}

static bool simulate(controller_t *controller, playback_t *playback)
{
    const job_t *job = controller->job;
    description_t *d = controller->d;
    bms_sim_t *sim = controller->rig.sim;

    controller->recorder = (trip_recorder_t){.result = job->result, .sim = sim, .start_s = job->start_s};
    d->parts[d->pack.part_count++] = trip_recorder_part(&controller->recorder);
    timeline_t *timeline =
        job_inject_faults(job, sim) && start_firmware(controller) ? timeline_new(controller) : NULL;
    if (timeline == NULL) {
        return false;
    }
    if (playback != NULL) {
        while (timeline_run(timeline, playback_end_s(playback))) {
        }
        result_played_battery(job->result, sim, controller->pack.estimate);
    } else {
        static void (*const RUNS[])(controller_t *, timeline_t *) = {
            [SCENARIO_DRIVE] = run_drive, [SCENARIO_CHARGE] = run_charge, [SCENARIO_SOLAR] = run_solar};
        RUNS[job->scenario](controller, timeline);
        result_battery(job->result, sim, controller->pack.estimate);
    }
    timeline_finish(timeline);
    timeline_free(timeline);
    return true;
}

/* A drive does not need the charging parts, so it goes ahead without them if only they are refused. */
static use_t choose_use(job_t *job)
{
    if (job->log_path != NULL || job->scenario != SCENARIO_DRIVE) {
        return job->log_path != NULL ? USE_LOG : USE_WHOLE;
    }
    if (!settings_flag(job->settings, "sim", "all_parts", false)) {
        return USE_DRIVING;
    }
    job->use = USE_WHOLE;
    const verdict_t whole = job_try(job, job->settings);
    job->use = USE_DRIVING;
    if (whole.accepted || !whole.judged || !job_try(job, job->settings).accepted) {
        return USE_WHOLE;
    }
    warn_at(option_text(job->arguments, "--pack"), 0,
            "driving without charging and balancing, since the whole firmware is refused: %s.%s: %s",
            whole.section, whole.key, whole.cause);
    return USE_DRIVING;
}

/* Senders that come after the log see a row's values at that row's own time. */
static bool send_after_playback(controller_t *controller)
{
    return bms_sim_rig_send(&controller->rig, controller->d->sim_signals, controller->late_signals) ==
               BMS_OK ||
           fail(NULL, 0, "out of memory");
}

static bool run(job_t *job)
{
    controller_t *controller = allocate(1, sizeof *controller);
    playback_t *playback = NULL;

    if (job->scenario == SCENARIO_DEFAULT && job->log_path == NULL) {
        job->scenario = has_inverter(job) ? SCENARIO_SOLAR : SCENARIO_DRIVE;
    }
    job->use = choose_use(job);
    bool completed =
        build(controller, job) && (job->scenario != SCENARIO_SOLAR || attach_inverter(controller));
    if (completed && job->log_path != NULL) {
        playback = playback_attach(job, controller->rig.sim, controller->d->cell_type.parallel,
                                   controller->d->rig.ambient_c);
        completed = playback != NULL && send_after_playback(controller);
    }
    completed = completed && simulate(controller, playback);
    completed = playback_close(playback) && completed;
    free_controller(controller);
    return completed;
}

static bool start(job_t *job)
{
    controller_t *controller = allocate(1, sizeof *controller);
    const bool started = build(controller, job) && start_firmware(controller);
    free_controller(controller);
    return started;
}

const system_t system_controller = {.name = "controller", .run = run, .start = start, .is_controller = true};
