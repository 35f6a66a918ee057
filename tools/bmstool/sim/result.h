/* The outcome of a run, stated once and shown three ways: as text, as JSON and in the report. */
#ifndef BMSTOOL_RESULT_H
#define BMSTOOL_RESULT_H

#include "bms/sim.h"
#include "cli/json.h"
#include "report/report.h"

typedef struct result result_t;

result_t *result_new(report_t *report);
void result_print(result_t *result, bool json);
void result_free(result_t *result);

/* A figure: its JSON key, its label for people, and how it is printed, such as "%.3f V". A value whose
 * format ends in "%%" is a share, printed times 100. NaN is null in JSON, and not printed. */
void result_number(result_t *result, const char *key, const char *label, const char *format, double value);
void result_text(result_t *result, const char *key, const char *label, const char *text);

/* The object that --json prints, for what only scripts need. */
cJSON *result_json(result_t *result);

/* Appends a trip to `faults`. `where` is NULL, or names one pack among several, such as "segment 2". */
void result_fault(result_t *result, const bms_fault_t *fault, double opened_at_s, const char *where);

/* Adds `soc` (of `estimate`, which may be NULL), `soc_true`, `cell_peak_V`, `cell_spread_V` and
 * `bus_violations`. The spread is of the open-circuit voltages, which is what the cells show at rest. */
void result_battery(result_t *result, const bms_sim_t *sim, const bms_estimate_t *estimate);

/* The same after a log, which holds the voltages where it left them and knows no true SOC. */
void result_played_battery(result_t *result, const bms_sim_t *sim, const bms_estimate_t *estimate);

/* A part that passes each trip of its pack to result_fault(). */
typedef struct {
    result_t *result;
    const bms_sim_t *sim;
    const char *where;
    double start_s; /* what the simulator's time 0 is called */
} trip_recorder_t;

bms_part_t trip_recorder_part(trip_recorder_t *recorder);

#endif
