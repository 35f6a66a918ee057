/* A pack controller: monitor chips or CAN inputs, and whichever other parts its pack file lists. */
#include "sim/controller/controller.h"

#include <stdlib.h>

#include "cli/memory.h"
#include "sim/controller/timeline.h"
#include "sim/playback.h"

static bool read_pack(controller_t *controller)
{
    job_t *job = controller->job;
    if (!cell_type_read(job, &controller->cell_type)) {
        return false;
    }
    controller->config.parts = controller->parts;
    controller->config.shutdown_pin = BMS_PIN(PIN_SHUTDOWN);
    controller->world.seed = job_seed(job);
    limits_read(job->settings, &controller->config);
    read_measuring(controller);
    read_can_signals(controller);
    read_estimator(controller);
    read_charging(controller);
    read_switching(controller);
    read_reporting(controller);
    read_scenarios(controller);
    return settings_finish(job->settings);
}

static bool build_hardware(controller_t *controller)
{
    const char *refused = "the memory it needs";
    controller->world.cells.soc =
        controller->run == RUN_CHARGE ? controller->charge_soc : controller->drive.soc;
    controller->sim = job_create_sim(controller->job, &controller->world);
    if (controller->sim == NULL) {
        return false;
    }
    controller->cell_type.sim = controller->sim;
    bms_sim_set_ambient(controller->sim, controller->ambient_c);
    bms_sim_set_analog(controller->sim, ADC_CURRENT, &controller->current_sensor);
    return controller->run == RUN_LOG ||
           bms_sim_power_attach(&controller->power, controller->sim, &controller->wiring, &refused) ==
               BMS_OK ||
           fail(NULL, 0, "the simulator refuses %s", refused);
}

static bool start_firmware(controller_t *controller)
{
    const job_t *job = controller->job;
    controller->recorder =
        (trip_recorder_t){.result = job->result, .sim = controller->sim, .start_s = job->start_s};
    controller_add(controller, trip_recorder_part(&controller->recorder));
    attach_can_senders(controller);
    return job_inject_faults(job, controller->sim) &&
           pack_start(&controller->pack, &controller->config, bms_sim_hal(controller->sim), job->settings,
                      CONTROLLER_KEYS);
}

static bool simulate(controller_t *controller, playback_t *playback)
{
    timeline_t *timeline = start_firmware(controller) ? timeline_new(controller) : NULL;
    if (timeline == NULL) {
        return false;
    }
    if (playback != NULL) {
        while (timeline_run(timeline, playback_end_s(playback))) {
        }
        result_played_battery(controller->job->result, controller->sim, controller->pack.estimate);
    } else {
        (controller->run == RUN_CHARGE ? run_charge : run_drive)(controller, timeline);
        result_battery(controller->job->result, controller->sim, controller->pack.estimate);
    }
    timeline_finish(timeline);
    timeline_free(timeline);
    return true;
}

static bool run(job_t *job)
{
    controller_t *controller = allocate(1, sizeof *controller);
    playback_t *playback = NULL;

    controller->job = job;
    if (job->log_path == NULL) {
        controller->run = job->scenario == SCENARIO_CHARGE ? RUN_CHARGE : RUN_DRIVE;
    }
    bool completed = read_pack(controller) && build_hardware(controller);
    if (completed && controller->run == RUN_LOG) {
        playback =
            playback_attach(job, controller->sim, controller->cell_type.parallel, controller->ambient_c);
        completed = playback != NULL;
    }
    completed = completed && simulate(controller, playback);
    completed = playback_close(playback) && completed;

    bms_sim_destroy(controller->sim);
    cell_type_free(&controller->cell_type);
    free(controller->estimator_memory);
    free(controller);
    return completed;
}

const system_t system_controller = {.name = "controller", .run = run, .writes_logs = true};
