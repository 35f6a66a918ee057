/* Checks a log's charge counter against its current, row by row. A counter may be unsigned, stand still or
 * start again with each step, and is then worse than none. */
#include <math.h>

#include "read/log_private.h"

#define MAX_DRIFT 0.03 /* from the current's count, as a share of the charge that flowed */
#define MAX_LEAP 0.01  /* beyond what the peak current moves in a step, as a share of the counter's range */
#define GAP_S 30.0     /* in a step this long, the cycler may have done something that it did not log */

void log_weigh_counter(log_t *log, const log_row_t *row)
{
    counter_t *counter = &log->counter;
    if (isnan(row->ah) || isnan(row->current_a)) {
        return;
    }
    double step_h = (row->time_s - counter->time_s) / 3600;
    double counted_ah = row->ah - counter->ah;
    double expected_ah = row->current_a * step_h;
    bool is_first = counter->rows++ == 0;
    counter->time_s = row->time_s;
    counter->ah = row->ah;
    double leap_ah = fabs(counted_ah) - log_peak_a(log) * step_h;
    bool is_reset = fabs(row->ah) <= fabs(expected_ah) + 0.01 * fabs(counted_ah);
    bool spans_gap =
        step_h * 3600 >= GAP_S && fabs(counted_ah) > 2 * fabs(expected_ah) && leap_ah <= 0 && !is_reset;
    if (is_first || spans_gap) {
        return;
    }
    if (leap_ah > counter->leap_ah) {
        counter->leap_ah = leap_ah;
        counter->leap_line = row->line;
    }
    counter->flowed_ah += fabs(expected_ah);
    for (int is_negated = 0; is_negated <= 1; is_negated++) {
        drift_t *drift = &counter->drifts[is_negated];
        drift->ah += (is_negated ? -counted_ah : counted_ah) - expected_ah;
        if (fabs(drift->ah) > drift->worst_ah) {
            drift->worst_ah = fabs(drift->ah);
            drift->worst_line = row->line;
        }
    }
}

void log_settle_counter(log_t *log)
{
    const counter_t *counter = &log->counter;
    column_t *column = log->ah;
    if (column == NULL || !log->summary.has_current) {
        return;
    }
    bool is_given = column->rank == RANK_GIVEN;
    bool is_declared = log->is_plain || is_given;
    bool is_negated = counter->drifts[1].worst_ah < counter->drifts[0].worst_ah &&
                      (!is_declared || log->sign != SIGN_AS_WRITTEN);
    log->ah_sign = is_negated ? -1 : 1;
    const drift_t *drift = &counter->drifts[is_negated];
    /* A coarse counter leaps too, but towards the current's count. */
    bool leaps = fmin(counter->leap_ah, fabs(drift->ah)) >
                 MAX_LEAP * (column->max - column->min) * column->unit->scale;
    if (!leaps && drift->worst_ah <= MAX_DRIFT * counter->flowed_ah) {
        return;
    }
    if (is_declared) {
        warn_at(log->summary.path, leaps ? counter->leap_line : drift->worst_line,
                "column '%s' %s the current's count by %.3g Ah here; %s", column->heading->name,
                leaps ? "leaps away from" : "differs from", leaps ? counter->leap_ah : drift->worst_ah,
                is_given ? "it is used, as --column asks"
                         : "the current is used instead, unless --column ah=NAME names the column");
    }
    if (!is_given) {
        column->role = ROLE_NONE;
        log->ah = NULL;
    }
}
