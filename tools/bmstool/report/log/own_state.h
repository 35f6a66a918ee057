/* What a libbms firmware logged beside its readings: its SOC, limits, modes, warnings and faults. */
#ifndef BMSTOOL_REPORT_OWN_STATE_H
#define BMSTOOL_REPORT_OWN_STATE_H

#include "read/grid.h"
#include "read/log.h"
#include "report/log/log_plots.h"
#include "report/log/trips.h"

typedef struct own_state own_state_t;

/* Whether the column is one of these. The names count only in a log that has `time_s`. */
bool own_state_has(const grid_t *grid, size_t column);

own_state_t *own_state_new(const log_t *log, report_t *report, const log_plots_t *plots, trips_t *trips);

/* Takes the row that was read last, or an event. */
void own_state_add(own_state_t *own, const log_row_t *row);

/* Breaks the curves and blanks the lanes, where the log has a gap. */
void own_state_break(own_state_t *own, double time_s);

void own_state_free(own_state_t *own);

#endif
