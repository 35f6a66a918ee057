/* bmstool bench: tests a cell with an electronic load, a supply and a meter. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "bench/problem.h"
#include "bench/simulated.h"
#include "bench/summary.h"
#include "cli/command.h"
#include "cli/memory.h"
#include "read/log.h"

#define TRIP_SHARE 1.005 /* of the upper limit, so that the supply's own trip comes second */

static const struct {
    const char *address, *type, *sense;
} role_options[ROLES] = {{"--load", "--load-type", "--sense"},
                         {"--supply", "--supply-type", "--supply-sense"},
                         {"--meter", "--meter-type", NULL}};

static instrument_t read_instrument(const arguments_t *arguments, role_t role)
{
    const char *address = option_text(arguments, role_options[role].address);
    const char *type = option_text(arguments, role_options[role].type);
    const char *sense = role_options[role].sense;
    if (address != NULL && !link_address_is_valid(address)) {
        usage_error("%s must be tcp:HOST:PORT, a device, DEVICE@BAUD with a standard rate, or sim; not '%s'",
                    role_options[role].address, address);
    }
    const dialect_t *named = type != NULL ? dialect_by_name(role, type) : NULL;
    if (type != NULL && named == NULL) {
        usage_error("%s must be %s, not '%s'", role_options[role].type, dialect_names(role), type);
    }
    return (instrument_t){.link = {.address = address,
                                   .role = role,
                                   .baud = named != NULL ? named->baud : 0,
                                   .timeout_s = option_number(arguments, "--timeout-s", 0.2, 60, 3)},
                          .named = named,
                          .has_sense_wires = sense != NULL && option_text(arguments, sense) != NULL,
                          .values.channel = (double)option_integer(arguments, "--channel", 1, 6, 1)};
}

/* The simulator's time is virtual, so nothing real may take part in it. */
static void complete_simulation(rig_t *rig)
{
    for (role_t role = 0; role < ROLES; role++) {
        instrument_t *instrument = &rig->instruments[role];
        if (instrument->link.address != NULL &&
            (role == ROLE_METER || !link_address_is_sim(instrument->link.address))) {
            usage_error("sim is a load and a supply, and goes with no other instrument");
        }
        instrument->link.address = role != ROLE_METER ? "sim" : NULL;
        instrument->named = NULL;
    }
}

static rig_t read_rig(const arguments_t *arguments)
{
    rig_t rig = {.retry_s = option_number(arguments, "--retry-s", 0, 1e6, 120)};
    for (role_t role = 0; role < ROLES; role++) {
        rig.instruments[role] = read_instrument(arguments, role);
        rig.is_simulated = rig.is_simulated || link_address_is_sim(rig.instruments[role].link.address);
    }
    if (rig.is_simulated) {
        complete_simulation(&rig);
    }
    return rig;
}

static bool logs_to_stdout(const request_t *request)
{
    return strcmp(request->output, "-") == 0 || strcmp(request->output, "/dev/stdout") == 0;
}

static void fit_rig_to_request(rig_t *rig, const request_t *request, const arguments_t *arguments)
{
    if (request->test != TEST_CHARGE && rig_instrument(rig, ROLE_LOAD) == NULL) {
        usage_error("--load ADDRESS is required");
    }
    if (logs_to_stdout(request) && (arguments->json || request->test == TEST_CHARACTERISE)) {
        usage_error("only one result can go to standard output");
    }
    for (role_t role = 0; role < ROLES; role++) {
        values_t *values = &rig->instruments[role].values;
        values->backstop_v = request->backstop_v;
        values->charge_v = request->charge_v;
        values->trip_v = TRIP_SHARE * request->max_v;
    }
}

static bool open_journals(const request_t *request, const plan_t *plan, stage_result_t *results)
{
    if (plan->count > 1 && mkdir(request->output, 0777) != 0 && errno != EEXIST) {
        return problem("%s: cannot make the folder: %s", request->output, strerror(errno));
    }
    for (size_t i = 0; i < plan->count; i++) {
        if (!journal_open(&results[i].journal, plan->stages[i].path, request->drive)) {
            return false;
        }
    }
    return true;
}

static bool run_stages(rig_t *rig, const request_t *request, const plan_t *plan, stage_result_t *results)
{
    for (size_t i = 0; i < plan->count; i++) {
        double later_s = 0;
        for (size_t later = i + 1; later < plan->count; later++) {
            later_s += plan->stages[later].expected_s;
        }
        if (!stage_run(rig, request, &plan->stages[i], later_s, &results[i])) {
            return false;
        }
    }
    return true;
}

/* Returns why the test stopped, or NULL if it is complete. */
static char *run_on_rig(rig_t *rig, const request_t *request, const plan_t *plan, stage_result_t *results)
{
    const bool is_complete = open_journals(request, plan, results) && rig_open(rig) &&
                             rig_rehearse(rig, plan) && run_stages(rig, request, plan, results);
    char *cause = is_complete ? NULL : copy_text(problem_text());
    const bool is_off = rig_close(rig);
    if (!is_off || (cause != NULL && results->journal.rows > 0)) {
        char *whole = format_text("%s. %s", cause != NULL ? cause : "the test ran to its end",
                                  is_off ? "Everything is switched off" : "THE CURRENT MAY STILL BE ON");
        free(cause);
        return whole;
    }
    return cause;
}

static bool carry_out(rig_t *rig, const request_t *request, const plan_t *plan, bool as_json)
{
    stage_result_t results[MAX_STAGES] = {0};
    char *stopped_by = run_on_rig(rig, request, plan, results);
    for (size_t i = 0; i < plan->count; i++) {
        if (results[i].last_row.time_s > 0) {
            journal_write(&results[i].journal, results[i].last_row);
        }
        if (!journal_close(&results[i].journal, stopped_by == NULL) && stopped_by == NULL) {
            stopped_by = copy_text(problem_text());
        }
    }
    if (results->journal.rows > 0 && !logs_to_stdout(request)) {
        summary_print(request, plan, results, stopped_by, as_json);
    }
    for (size_t i = 0; i < plan->count; i++) {
        journal_free(&results[i].journal);
    }
    const bool is_complete = stopped_by == NULL || fail(NULL, 0, "%s", stopped_by);
    free(stopped_by);
    return is_complete;
}

static bool run(const arguments_t *arguments)
{
    rig_t rig = read_rig(arguments);
    const request_t request = request_read(arguments, rig_instrument(&rig, ROLE_SUPPLY) != NULL);
    fit_rig_to_request(&rig, &request, arguments);
    plan_t plan;
    bool is_done = plan_make(&plan, &request, arguments);
    if (is_done && option_text(arguments, "--dry-run") != NULL) {
        preview_print(&rig, &request, &plan, arguments->json);
    } else if (is_done) {
        is_done = (!rig.is_simulated || simulated_start(&request)) &&
                  carry_out(&rig, &request, &plan, arguments->json);
        simulated_end();
    }
    plan_free(&plan);
    return is_done;
}

const command_t command_bench = {
    .name = "bench",
    .summary = "Test a cell with an electronic load and a supply",
    .usage = "TEST [DRIVE] --load ADDRESS --cutoff-v V -o LOG [OPTION]...",
    .description =
        "Runs a test over SCPI and logs it in the plain form. TEST is one of these:\n"
        "discharge: a constant --current-a down to --cutoff-v.\n"
        "pulses: a rest and two pulses at every tenth of --capacity-ah.\n"
        "profile: the current of the log DRIVE.\n"
        "charge: a constant --current-a, then a constant --charge-v, from --supply.\n"
        "characterise: all that fit needs, into the folder -o, with DRIVE or a made-up drive.\n"
        "An ADDRESS is tcp:HOST:PORT, a serial or usbtmc device, DEVICE@BAUD, or sim for a simulated cell. "
        "No real instrument has been tried, and neither temperature nor single cells are watched: stay with "
        "the first run, fit a fuse, and keep the cell where a fire can do no harm.",
    .notes = "A charge above 4.45 V a cell or 4 C is refused, and so is a cell below 55 % of its charge "
             "voltage. The current may exceed a stage's highest by 10 % and 50 mA. Reaching a --max-ah or "
             "--max-hours that you gave completes a test, and reaching a default fails it. A stopped test "
             "exits with status 1 and does not resume. characterise leaves the cell empty. A profile's "
             "charging parts are rests unless --supply, --charge-v and --charge-a are given.\n"
             "The type of an instrument is taken from *IDN?. Serial ports run at 8N1, and try 9600 and "
             "115200 baud. *RST is never sent, because it switches an N3300A on. That load also needs its "
             "sense switch set by hand. The voltage is read from the meter, or else the load, or else the "
             "supply.\n"
             "Each row is written at once, so a power cut loses at most 5 s. If the log exists, the rows go "
             "to NAME.partial-XXXXXX until the test is complete. Some loads renew their readings only once a "
             "second, so their log lags a fast profile.\n"
             "JSON: completed, capacity_Ah, energy_Wh, resistance_ohm (the median over the steps of the "
             "current), fit (the words of that command), stopped_by and stages. A stage has name, log, "
             "duration_s, the same three figures, and ended, which is cutoff, full, last_step, charge_limit, "
             "time_limit or stopped.",
    .example = "bmstool bench discharge --load /dev/ttyUSB0 --current-a 1.5 --cutoff-v 2.8 -o run.csv\n"
               "bmstool bench characterise --load sim --capacity-ah 3 --cutoff-v 2.8 --charge-v 4.2 "
               "--peak-a 6 -o cell",
    .options =
        (const option_t[]){
            {.name = "--output",
             .alias = "-o",
             .value = "LOG",
             .help = "the log; a folder for characterise",
             .required = true},
            {.name = "--dry-run", .help = "print the steps, their duration and the commands; open nothing"},
            {.name = "--load", .value = "ADDRESS", .help = "the electronic load"},
            {.name = "--supply", .value = "ADDRESS", .help = "the supply that charges, on its channel 1"},
            {.name = "--meter", .value = "ADDRESS", .help = "a 34411A that reads the cell's voltage"},
            {.name = "--load-type",
             .value = "TYPE",
             .help = "the load's commands, if its identity does not tell: n3300a, dl3021, dl3031, sdl1000x, "
                     "bk8600, it8500 or kel103"},
            {.name = "--supply-type",
             .value = "TYPE",
             .help = "the same for the supply: dp800, dp811, spd3303x or spd1000x"},
            {.name = "--meter-type", .value = "TYPE", .help = "the same for the meter: 34411a"},
            {.name = "--channel", .value = "N", .help = "the module of an N3300A (default 1)"},
            {.name = "--sense", .help = "the load has sense wires on the cell"},
            {.name = "--supply-sense", .help = "the supply has sense wires on the cell"},
            {.name = "--cutoff-v", .value = "V", .help = "the lower voltage limit"},
            {.name = "--charge-v", .value = "V", .help = "the voltage to charge to"},
            {.name = "--capacity-ah",
             .value = "Q",
             .help = "the rated capacity, from which limits are derived"},
            {.name = "--series", .value = "N", .help = "cells in series, to charge a pack (default 1)"},
            {.name = "--current-a",
             .value = "I",
             .help = "of a discharge or charge; between pulses (default C/2)"},
            {.name = "--peak-a", .value = "I", .help = "the highest current of the pulses and the drive"},
            {.name = "--charge-a",
             .value = "I",
             .help = "for characterise (default C/2), and the most in a drive"},
            {.name = "--end-a", .value = "I", .help = "the current at which a charge ends (default C/20)"},
            {.name = "--slow-a", .value = "I", .help = "of the slow discharge and charge (default C/20)"},
            {.name = "--rest-s",
             .value = "S",
             .help = "before pulses (default 1200); three times it after a charge"},
            {.name = "--scale", .value = "X", .help = "multiply the drive's current"},
            {.name = "--repeat", .help = "play the profile until the cut-off"},
            {.name = "--max-v",
             .value = "V",
             .help = "stop above this (default 1 % over --charge-v, or about twice --cutoff-v)"},
            {.name = "--max-ah",
             .value = "Q",
             .help = "stop after this charge (default 1.25 times the capacity)"},
            {.name = "--max-hours",
             .value = "H",
             .help = "stop after this time (default from the capacity, or 48)"},
            {.name = "--backstop-v",
             .value = "V",
             .help = "the load's own cut-off (default 5 % under --cutoff-v)"},
            {.name = "--period-s", .value = "S", .help = "between readings (default 1)"},
            {.name = "--timeout-s", .value = "S", .help = "how long to wait for a reply (default 3)"},
            {.name = "--retry-s",
             .value = "S",
             .help = "how long to try switching off over a lost link (default 120)"},
            {0}},
    .reader_options = log_options,
    .max_operands = 2,
    .run = run,
};
