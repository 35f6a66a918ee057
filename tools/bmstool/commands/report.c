#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/command.h"
#include "cli/memory.h"
#include "cli/output.h"
#include "cli/text.h"
#include "read/log_account.h"
#include "report/log/other_state.h"
#include "report/log/own_state.h"

enum { PRINTED_FAULTS = 20 };

/* A pack sends at a steady rate, so a step this much longer than the mean is a gap. A cycler need not. */
static const double GAP_STEPS = 5;
static const double SHORTEST_GAP_S = 1;

static void add_facts(report_t *report, const log_t *log)
{
    const log_summary_t *summary = log_summary(log);
    const grid_t *grid = log_grid(log);
    if (grid->start[0] != '\0') {
        report_fact(report, "Begun", "%s", grid->start);
    }
    report_fact(report, "Duration", "%.1f s, %zu rows", summary->duration_s, summary->rows);
    if (summary->has_current) {
        report_fact(report, "Net charge", "%+.4g Ah", summary->net_ah);
    }
}

static void note_left_out(report_t *report, const grid_t *grid)
{
    for (left_reason_t reason = LEFT_ABOVE_HEADER; reason < LEFT_REASONS; reason++) {
        const tally_t *tally = &grid->left_out[reason];
        char lines[160];
        if (tally->count > 0) {
            report_note(report, "Left out: %s (%zu, %s).", left_reason_text(reason), tally->count,
                        tally_lines(lines, sizeof lines, tally));
        }
    }
}

static void draw(log_t *log, report_t *report, cJSON *result)
{
    const log_summary_t *summary = log_summary(log);
    const grid_t *grid = log_grid(log);
    const bool is_steady = grid->has_checksums || grid->form == FORM_CAN;
    trips_t *trips = trips_new();
    log_plots_t *plots = log_plots_new(report, summary);
    own_state_t *own = own_state_new(log, report, plots, trips);
    other_state_t *other = other_state_new(grid, report, plots, trips);
    double last_s = NAN;
    double mean_step_s = NAN;
    log_row_t row;
    for (size_t done = 0; log_next(log, &row);) {
        const double step_s = row.time_s - last_s;
        if (is_steady && step_s > SHORTEST_GAP_S && step_s > GAP_STEPS * mean_step_s) {
            report_event(report, last_s, EVENT_WARNING, "nothing was logged for %.1f s", step_s);
            log_plots_break(plots, last_s + step_s / 2);
            own_state_break(own, last_s + mean_step_s);
            last_s = NAN;
        }
        own_state_add(own, &row);
        if (row.event == NULL) {
            log_plots_add(plots, &row);
            other_state_add(other, row.time_s);
            mean_step_s = isnan(mean_step_s) ? step_s
                          : isnan(step_s)    ? mean_step_s
                                             : (3 * mean_step_s + step_s) / 4;
            last_s = row.time_s;
            progress_show("Drawing", (double)done++ / (double)summary->rows);
        }
    }
    trips_finish(trips, report, result);
    add_facts(report, log);
    log_plots_finish(plots, report);
    note_left_out(report, grid);
    other_state_free(other);
    own_state_free(own);
    log_plots_free(plots);
    trips_free(trips);
}

static void print_result(const cJSON *result)
{
    const double count = json_number(result, "fault_count");
    printf("Rows      %.0f\nDuration  %.10g s\n", json_number(result, "rows"),
           json_number(result, "duration_s"));
    if (count > 0) {
        printf("Faults    %.0f\n", count);
    } else {
        printf("Faults    %s\n", isnan(count) ? "not in this log" : "none logged");
    }
    const cJSON *fault = cJSON_GetObjectItem(result, "faults")->child;
    for (int i = 0; fault != NULL && i < PRINTED_FAULTS; i++, fault = fault->next) {
        printf("%12.3f s  ", json_number(fault, "at_s"));
        text_write(stdout, json_text(fault, "text"), AS_TERMINAL);
        puts(cJSON_IsTrue(cJSON_GetObjectItem(fault, "began_earlier")) ? ", in force when the log begins"
                                                                       : "");
    }
    fputs(fault != NULL ? "  ...\nPage      " : "Page      ", stdout);
    text_write(stdout, json_text(result, "page"), AS_TERMINAL);
    putchar('\n');
}

static bool write_page(const arguments_t *arguments, const char *page)
{
    const char *path = operand(arguments, 0);
    FILE *out = output_open(page);
    log_t *log = out != NULL ? log_open(path, arguments, LOG_NEEDS_BLANKS | LOG_NEEDS_EVENTS) : NULL;
    if (log == NULL) {
        return false;
    }
    report_t *report = report_new(strcmp(path, "-") == 0 ? "Log" : basename(path));
    cJSON *result = cJSON_CreateObject();
    cJSON_AddNumberToObject(result, "rows", (double)log_summary(log)->rows);
    json_add_number(result, "duration_s", log_summary(log)->duration_s, 12);
    cJSON_AddStringToObject(result, "page", page);
    draw(log, report, result);
    progress_end();
    const bool is_read = log_close(log);
    if (is_read) {
        report_write(report, out);
    }
    report_free(report);
    if (is_read && arguments->json) {
        json_print(result);
        return true;
    }
    if (is_read && out != stdout) {
        print_result(result);
    }
    cJSON_Delete(result);
    return is_read;
}

static bool run(const arguments_t *arguments)
{
    const char *given = option_text(arguments, "--output");
    if (given == NULL && strcmp(operand(arguments, 0), "-") == 0) {
        usage_error("a log on standard input needs -o FILE.html");
    }
    if (arguments->json && given != NULL && strcmp(given, "-") == 0) {
        usage_error("--json and -o - both want standard output");
    }
    char *page = given != NULL ? copy_text(given) : format_text("%s.html", operand(arguments, 0));
    const bool is_written = write_page(arguments, page);
    free(page);
    return is_written;
}

const command_t command_report = {
    .name = "report",
    .summary = "Make an HTML page of a log, with the firmware's own SOC, modes and faults",
    .usage = "LOG [-o FILE.html] [OPTION]...",
    .description =
        "Plots every cell, sensor, the current and the voltage of a log on one time line, and lists its "
        "faults. It "
        "needs no model or pack file, and estimates nothing: the SOC, limits, modes and faults are those "
        "that "
        "the firmware logged. LOG is any log that 'bmstool inspect' reads, such as a CAN log or a capture of "
        "the serial log; - is standard input. The page is one file with no script.",
    .notes =
        "JSON: rows, duration_s, page, fault_count (null if the log has no place for faults) and faults. "
        "Each "
        "of those has kind, at_s, cleared_at_s, began_earlier and text; a first cause also has place and "
        "index, from 1.",
    .example = "bmstool report candump.log -o run.html\n"
               "bmstool report drive.asc --dbc vehicle.dbc --positive discharge -o drive.html",
    .options = (const option_t[]){{.name = "--output",
                                   .alias = "-o",
                                   .value = "FILE",
                                   .help = "The page to write; by default the log's name with .html added"},
                                  {0}},
    .reader_options = log_options,
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
