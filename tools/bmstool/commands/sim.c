/* bmstool sim: runs the library against a simulated pack. */
#include <math.h>
#include <stdlib.h>

#include "bms/sim.h"
#include "cli/memory.h"
#include "cli/output.h"
#include "pack/preset.h"
#include "pack/warnings.h"
#include "read/log.h"
#include "sim/advice.h"

static bool run_job(job_t *job)
{
    const char *name = option_text(job->arguments, "--pack");
    const char *report_path = option_text(job->arguments, "--report");
    const system_t *system = system_of(job->settings);
    FILE *page = report_path != NULL ? output_open(report_path) : NULL;
    if (system == NULL || (report_path != NULL && page == NULL)) {
        return false;
    }
    if (!system->is_controller && (job->serial_log_path != NULL || job->can_log_path != NULL)) {
        usage_error("--serial-log and --can-log need a pack whose system is a controller");
    }
    if (!system->is_controller && (job->restart_s != 0 || job->scenario == SCENARIO_SOLAR)) {
        usage_error("--restart and --scenario solar need a pack whose system is a controller");
    }
    if (page != NULL) {
        char *title = format_text("Simulation of %s", name);
        job->report = report_new(title);
        free(title);
    }
    job->result = result_new(job->report);
    result_text(job->result, "pack", "Pack", name);
    const bool completed = system->run(job);
    progress_end();
    if (completed) {
        result_print(job->result, job->arguments->json);
        report_write(job->report, page);
    }
    result_free(job->result);
    report_free(job->report);
    return completed;
}

static bool run(const arguments_t *arguments)
{
    static const char *const SCENARIOS[] = {"drive", "charge", "solar", NULL};
    job_t job = {
        .arguments = arguments,
        .scenario = (scenario_t)option_choice(arguments, "--scenario", SCENARIOS, SCENARIO_DEFAULT),
        .duration_s = option_number(arguments, "--duration", 0.001, 1e8, NAN),
        .restart_s = option_number(arguments, "--restart", 0.001, 1e8, 0),
        .log_path = option_text(arguments, "--log"),
        .model_path = option_text(arguments, "--model"),
        .serial_log_path = option_text(arguments, "--serial-log"),
        .can_log_path = option_text(arguments, "--can-log"),
    };
    if (job.log_path != NULL && job.scenario != SCENARIO_DEFAULT) {
        usage_error("--log and --scenario exclude each other: a log plays whatever the pack does");
    }
    job.settings = pack_open(arguments);
    if (job.settings == NULL) {
        return false;
    }
    verdict_t verdict = {0};
    job.verdict = &verdict;
    const bool completed = run_job(&job);
    if (verdict.missed != MISSED_NOTHING) {
        advice_t advice = advice_find(&job, &verdict);
        advice_print(&advice, job.settings);
    }
    if (verdict.judged && verdict.accepted == completed) {
        warn_of_unwise(job.settings, job.model_path, NULL);
    }
    settings_free(job.settings);
    return completed;
}

static const char *fault_kind(size_t index)
{
    return bms_sim_fault_name((bms_sim_fault_kind_t)index);
}

static const option_t OPTIONS[] = {
    PACK_OPTIONS,
    {.name = "--log", .value = "LOG", .help = "play these measurements into the simulated hardware"},
    {.name = "--scenario",
     .value = "drive|charge|solar",
     .help = "what happens in closed loop; by default the pack's own"},
    {.name = "--duration", .value = "S", .help = "run for this many seconds"},
    {.name = "--restart", .value = "S", .help = "restart the MCU this many seconds into the run"},
    {.name = "--fault",
     .value = "KIND@S[:DEVICE[:CHANNEL]]",
     .help = "inject a fault from second S on; append +S to end it after S seconds, and =X to set its size. "
             "KIND is one of",
     .choice = fault_kind,
     .repeats = true},
    {.name = "--report", .value = "FILE.html", .help = "write a page with plots of the run"},
    {.name = "--serial-log", .value = "FILE", .help = "write what the firmware prints on its serial port"},
    {.name = "--can-log", .value = "FILE", .help = "write the frames that it sends, as `candump -L` does"},
    {0},
};

const command_t command_sim = {
    .name = "sim",
    .summary = "Run the library against a simulated pack",
    .usage = "--pack NAME|FILE [OPTION]...",
    .description = "Runs the firmware of a pack on a virtual clock. The library sees only what its hardware "
                   "would show it. A battery fault is a result, not an error.",
    .notes = "A log drives the simulated chips. Its voltages and temperatures hold from their row's time, "
             "and a row's current covers the interval before it. A log of one cell is scaled to the pack. A "
             "missing current is 0, a missing temperature 25 °C, and a blank voltage keeps the one before. "
             "The log plays to its end whatever the contactors do, and the run goes on 2 s more. The "
             "estimator then keeps the model's resistance and capacity.\n"
             "In a scenario the estimator has the very model of the simulated cells, unless estimator.model "
             "names another. Without sim.all_parts, a drive leaves out charging and balancing.\n"
             "In --fault, DEVICE and CHANNEL count from 1, but for open-wire CHANNEL is the pin, from C0. In "
             "a modular pack they are the segment and the cell, and the coordinator follows the last "
             "segment. In a gauge, channels 1 to 3 are the current, the voltage and the thermistor.\n"
             "JSON: faults lists the trips in order, each with kind, index (from 1) and opened_at_s, and "
             "where known device, channel, cause, where and the value. opened_at_s is the time of the trip, "
             "even if the circuit was open already. soc and soc_true are the estimate and the truth at the "
             "end. cell_peak_V is the true highest cell, and cell_spread_V the spread at rest at the end. "
             "bus_violations counts the mistakes that the chips saw, states lists each change of state with "
             "at_s, and reaction_ms is the worst case from init.\n"
             "The firmware's own view is in measured_cell_min_V, measured_cell_max_V, "
             "measured_temperature_min_C, measured_temperature_max_C, fan_peak_duty and duration_s. A drive "
             "adds precharge_s, laps, energy_used_Wh and limited_s. A charge adds charge, charge_time_s, "
             "bled_Wh, bleed_share and soc_spread. A solar run adds full_charges, first_full_s, soc_error "
             "and told_soc_error (the worst of the estimate and of the SOC sent, since then), soc_unknown_s, "
             "soc_lowest, cell_lowest_V, charged_kWh, discharged_kWh, forced_s, inverter_stopped_s, bled_Wh "
             "and soc_spread, and a restart adds restart_s. A gauge adds uplinks.",
    .example =
        "bmstool sim --pack formula-144s --scenario drive --report run.html\n"
        "bmstool sim --pack bench-16s --log discharge.csv --set limits.cell_min_V=2.8 --json\n"
        "bmstool sim --pack home-16s --duration 259200 --restart 90000 --set solar.ignores=charge_current\n"
        "bmstool sim --pack formula-144s --duration 20 --fault open-wire@10:3:5",
    .options = OPTIONS,
    .reader_options = log_options,
    .run = run,
};
