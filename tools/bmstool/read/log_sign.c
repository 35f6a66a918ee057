/* Settles which way a log's current flows. More charging current raises a battery's voltage at once, and
 * charge that has gone in raises it for good; a state column says so outright. */
#include <math.h>
#include <strings.h>

#include "read/log_private.h"

enum { AGAINST, FOR };

void log_start_sign(log_t *log)
{
    static const char *const names[] = {"charge", "discharge", "state", NULL};
    int given = option_choice(log->grid.arguments, "--positive", names, -1);
    log->sign = given >= 0 ? (sign_t)given : SIGN_AS_WRITTEN;
    log->sign_reason = given >= 0 ? "given by --positive" : NULL;
    log->evidence = (evidence_t){.first_v = NAN, .previous_a = NAN};
}

int log_read_direction(const log_t *log)
{
    const arguments_t *arguments = log->grid.arguments;
    const char *state = cell_at(log->grid.row, log->state->index);
    for (size_t i = 0; arguments != NULL && i < arguments->count; i++) {
        const argument_t *argument = &arguments->items[i];
        int direction = argument_is(argument, "--charging") - argument_is(argument, "--discharging");
        if (direction != 0 && strcasecmp(argument->text, state) == 0) {
            return direction;
        }
    }
    return state_direction(state);
}

static double peak_a(const column_t *column)
{
    return column == NULL ? 0 : fmax(column->max, -column->min) * column->unit->scale;
}

double log_peak_a(const log_t *log)
{
    return fmax(peak_a(log->current), peak_a(log->discharge_current));
}

static void weigh_step(evidence_t *evidence, const log_row_t *row, double peak)
{
    double step_a = row->current_a - evidence->previous_a;
    double step_v = row->voltage_v - evidence->previous_v;
    bool was_settled = 3 * evidence->drift_v < fabs(step_v);
    evidence->drift_v = fabs(step_v);
    if (!(fabs(step_a) > 0.05 * peak && fabs(step_v) > 0.0005 * fabs(row->voltage_v))) {
        return;
    }
    int side = step_a * step_v > 0 ? FOR : AGAINST;
    evidence->by_steps[side] += fabs(step_a * step_v);
    evidence->steps[side]++;
    evidence->rest_steps[side] += was_settled &&
                                  fmin(fabs(row->current_a), fabs(evidence->previous_a)) < 0.02 * peak &&
                                  fabs(step_a) > 0.1 * peak && fabs(step_v) > 0.002 * fabs(row->voltage_v);
}

/* One row proves nothing: the row that ends a step often has a state of its own. */
static void note_unknown_state(log_t *log, const log_row_t *row)
{
    evidence_t *evidence = &log->evidence;
    if (log->state == NULL || evidence->unknown_line != 0) {
        return;
    }
    const char *state = cell_at(log->grid.row, log->state->index);
    bool is_unknown =
        log->direction == 0 && state[0] != '\0' && fabs(row->current_a) > 0.02 * log_peak_a(log);
    evidence->unknown_rows = is_unknown ? evidence->unknown_rows + 1 : 0;
    if (evidence->unknown_rows > 2) {
        snprintf(evidence->unknown_state, sizeof evidence->unknown_state, "%s", state);
        evidence->unknown_line = row->line;
    }
}

void log_weigh_sign(log_t *log, const log_row_t *row, double step_ah)
{
    evidence_t *evidence = &log->evidence;
    evidence->flowed_ah[step_ah > 0] += fabs(step_ah);
    note_unknown_state(log, row);
    if (log->direction != 0) {
        evidence->by_state[row->current_a * log->direction > 0][log->direction > 0] += fabs(row->current_a);
    }
    if (!(row->voltage_v > 0)) {
        return;
    }
    weigh_step(evidence, row, log_peak_a(log));
    if (isnan(evidence->first_v)) {
        evidence->first_v = row->voltage_v;
        evidence->drift_v = 0;
    }
    evidence->previous_a = row->current_a;
    evidence->previous_v = row->voltage_v;
}

/* 1 if the voltage bears the sign out, -1 if it contradicts it, 0 if it does not tell. */
static int verdict_of_voltage(const evidence_t *evidence)
{
    double net_ah = evidence->flowed_ah[1] - evidence->flowed_ah[0];
    double rise = (evidence->previous_v - evidence->first_v) / evidence->first_v;
    bool is_one_way = fabs(net_ah) > 0.8 * (evidence->flowed_ah[0] + evidence->flowed_ah[1]);
    double trend = is_one_way && !isnan(rise) ? (net_ah > 0 ? rise : -rise) : 0;
    for (int side = AGAINST; side <= FOR; side++) {
        int verdict = side == FOR ? 1 : -1;
        if (evidence->by_steps[side] > 9 * evidence->by_steps[!side] &&
            (evidence->steps[side] >= 3 || evidence->rest_steps[side] >= 2 || trend * verdict > 0.002)) {
            return verdict;
        }
    }
    /* A log that starts under load and ends at rest has a trend against its current: the steps must agree. */
    double lead = evidence->by_steps[FOR] - evidence->by_steps[AGAINST];
    return trend > 0.02 && lead >= 0 ? 1 : trend < -0.05 && lead <= 0 ? -1 : 0;
}

static bool is_never_negative(const log_t *log)
{
    return log->evidence.flowed_ah[0] <= 0.002 * log->evidence.flowed_ah[1];
}

static bool settle_by_state(log_t *log)
{
    const evidence_t *evidence = &log->evidence;
    double agreeing = evidence->by_state[FOR][0] + evidence->by_state[FOR][1];
    double disagreeing = evidence->by_state[AGAINST][0] + evidence->by_state[AGAINST][1];
    /* Unless it says "discharge" too, a C may stand for constant current: the voltage then has the last word.
     */
    if (evidence->by_state[FOR][0] + evidence->by_state[AGAINST][0] == 0 &&
        verdict_of_voltage(evidence) > 0) {
        log->sign_reason = agreeing > 4 * disagreeing ? "confirmed by the state column" : NULL;
        return log->sign_reason != NULL;
    }
    bool is_never_positive = evidence->flowed_ah[1] <= 0.002 * evidence->flowed_ah[0];
    if ((is_never_negative(log) && evidence->by_state[AGAINST][0] > 0.001 * agreeing) ||
        (is_never_positive && evidence->by_state[AGAINST][1] > 0.001 * agreeing)) {
        log->sign = SIGN_FROM_STATE;
        log->sign_reason = "the current is unsigned";
    } else if (disagreeing > 4 * agreeing) {
        log->sign = SIGN_REVERSED;
        log->looks_reversed = true;
        log->sign_reason = "shown by the state column";
    } else if (agreeing > 4 * disagreeing) {
        log->sign_reason = "confirmed by the state column";
    }
    return log->sign_reason != NULL;
}

static bool settle_by_voltage(log_t *log)
{
    const evidence_t *evidence = &log->evidence;
    size_t fewer = evidence->rest_steps[evidence->rest_steps[FOR] < evidence->rest_steps[AGAINST]];
    bool flows_both_ways =
        fewer > 0 && 5 * fewer >= evidence->rest_steps[FOR] + evidence->rest_steps[AGAINST];
    log->looks_unsigned = is_never_negative(log) && flows_both_ways;
    if (!log->is_plain && log->looks_unsigned) {
        return fail(
            log->summary.path, 0,
            "the current is never negative, yet the voltage shows both charge and discharge; name the "
            "column with its direction by --column state=NAME, or give --positive charge or discharge");
    }
    int verdict = verdict_of_voltage(evidence);
    log->looks_reversed = verdict < 0;
    if (verdict < 0 && !log->is_plain) {
        log->sign = SIGN_REVERSED;
    }
    log->sign_reason = verdict > 0     ? "confirmed by the voltage"
                       : log->is_plain ? "as the plain form has it"
                       : verdict < 0   ? "shown by the voltage"
                                       : "assumed; nothing in the file tells";
    return true;
}

/* Where the direction rests on the state column, each state with a current must have one. */
static bool check_states(const log_t *log)
{
    const evidence_t *evidence = &log->evidence;
    bool may_be_unsigned = !log->is_plain && is_never_negative(log) && evidence->by_state[FOR][1] > 0;
    return evidence->unknown_line == 0 || (log->sign != SIGN_FROM_STATE && !may_be_unsigned) ||
           fail(
               log->summary.path, evidence->unknown_line,
               "the current has no sign, and the state '%s' in column '%s' does not tell its direction; give "
               "--charging '%s' or --discharging '%s'",
               evidence->unknown_state, log->state->heading->name, evidence->unknown_state,
               evidence->unknown_state);
}

bool log_settle_sign(log_t *log)
{
    if (log->sign == SIGN_FROM_STATE && log->state == NULL) {
        return log_fail_absent(log, ROLE_STATE);
    }
    if (log->sign_reason == NULL && log->discharge_current != NULL) {
        log->sign_reason = "by the names of the columns";
    }
    if (log->sign_reason != NULL) {
        log->looks_reversed = log->sign == SIGN_AS_WRITTEN && verdict_of_voltage(&log->evidence) < 0;
        return log->sign != SIGN_FROM_STATE || check_states(log);
    }
    bool is_settled = settle_by_state(log);
    return check_states(log) && (is_settled || settle_by_voltage(log));
}
