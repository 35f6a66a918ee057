/* The SOC, modes and faults in anyone's log, told by their columns' names and shown as they are written. */
#ifndef BMSTOOL_REPORT_OTHER_STATE_H
#define BMSTOOL_REPORT_OTHER_STATE_H

#include "read/grid.h"
#include "report/log/log_plots.h"
#include "report/log/trips.h"

typedef struct other_state other_state_t;

other_state_t *other_state_new(const grid_t *grid, report_t *report, const log_plots_t *plots,
                               trips_t *trips);

/* Takes the grid's present row. */
void other_state_add(other_state_t *other, double time_s);
void other_state_free(other_state_t *other);

#endif
