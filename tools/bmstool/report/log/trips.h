/* The faults in a log, each from its trip until it cleared. */
#ifndef BMSTOOL_REPORT_TRIPS_H
#define BMSTOOL_REPORT_TRIPS_H

#include "cli/json.h"
#include "read/status.h"
#include "report/report.h"

typedef struct trips trips_t;

trips_t *trips_new(void);
void trips_free(trips_t *trips);

/* Notes what has changed since the call before. */
void trips_follow(trips_t *trips, const status_t *status, double time_s);

/* A fault that is only a name, such as another make's. */
void trips_add_named(trips_t *trips, const char *name, double time_s);

/* Whether the log can show faults at all, so that finding none means something. */
void trips_expect(trips_t *trips);

/* Puts them on the page, and into `result` as `faults` and `fault_count`. */
void trips_finish(const trips_t *trips, report_t *report, cJSON *result);

#endif
