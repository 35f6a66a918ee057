/* How a kind of battery system plugs into `bmstool sim`.
 *
 * A pack file names its system in `pack.system`, and each sim/systems/NAME.c defines `system_NAME`. Each
 * packs/NAME.ini is built into the tool as a preset. CMake generates both lists. */
#ifndef BMSTOOL_SYSTEM_H
#define BMSTOOL_SYSTEM_H

#include "bms/sim.h"
#include "cli/command.h"
#include "pack/description.h"
#include "pack/verdict.h"
#include "report/report.h"
#include "sim/result.h"

#define RUN_OVER_S 2.0 /* A run goes on for this long after its end, so that a last fault can trip. */

typedef enum { SCENARIO_DEFAULT = -1, SCENARIO_DRIVE, SCENARIO_CHARGE, SCENARIO_SOLAR } scenario_t;

typedef struct {
    const arguments_t *arguments;
    settings_t *settings; /* the pack file after --set; the system reads its keys and finishes it */
    scenario_t scenario;
    double duration_s;      /* NaN: the system chooses */
    double restart_s;       /* when the MCU restarts; 0 for never */
    double start_s;         /* what the simulator's time 0 is called: 0, or a log's first time */
    const char *log_path;   /* or NULL */
    const char *model_path; /* or NULL */
    const char *serial_log_path, *can_log_path; /* or NULL */
    use_t use;                                  /* how much of a controller's firmware is started */
    report_t *report;                           /* or NULL */
    result_t *result;                           /* NULL if the pack is only started */
    verdict_t *verdict; /* optional: takes that of the first pack to be started, or to be refused */
} job_t;

/* An option that the system cannot honour is a usage error, never ignored. */
typedef struct {
    const char *name;
    bool (*run)(job_t *job);   /* false after a message */
    bool (*start)(job_t *job); /* the same, but it ends once the library has judged the pack */
    bool is_controller;        /* it honours --serial-log, --can-log, --restart and the solar scenario */
} system_t;

/* The system that the file names. NULL after a message. */
const system_t *system_of(settings_t *settings);

/* Starts the pack of a copy of `settings` without a word, and gives the library's verdict. */
verdict_t job_try(const job_t *job, const settings_t *settings);

/* pack_judge(), with a message if the pack is refused. */
bool job_start_pack(const job_t *job, bms_pack_t *pack, const bms_pack_config_t *config, bms_sim_t *sim,
                    const field_key_t *keys);

/* The value of one --fault. A bad one is a usage error. */
bms_sim_fault_t job_parse_fault(const char *text);

/* Says that the simulator has refused a --fault, and returns false. */
bool job_refuse_fault(const char *text, const bms_sim_t *sim, const char *refused, const char *place);

/* Schedules every --fault. False after a message. */
bool job_inject_faults(const job_t *job, bms_sim_t *sim);

/* Reads `sim.seed`. Call it before settings_finish(). */
uint64_t job_seed(const job_t *job);

/* NULL after a message that names what the simulator refused. */
bms_sim_t *job_create_sim(const job_t *job, const bms_sim_config_t *config);

/* bms_sim_attach(), which like allocate() never returns NULL. */
void *job_attach(bms_sim_t *sim, const bms_sim_plant_t *plant, size_t state_size)
    __attribute__((returns_nonnull));

#endif
