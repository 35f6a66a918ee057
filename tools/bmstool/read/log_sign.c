/* Settles which way a log's current flows: by a state column, by the evidence of the rows, or by the make. */
#include <math.h>
#include <string.h>

#include "cli/memory.h"
#include "read/log_private.h"

void log_start_sign(log_t *log)
{
    static const char *const names[] = {"charge", "discharge", "state", NULL};
    int given = option_choice(log->grid.arguments, "--positive", names, -1);
    log->sign = given >= 0 ? (sign_t)given : SIGN_AS_WRITTEN;
    log->sign_reason = given >= 0 ? "given by --positive" : NULL;
    log->evidence =
        (evidence_t){.first_v = NAN,
                     .previous_a = NAN,
                     .latest = {.current_a = NAN, .current_s = NAN, .voltage_s = NAN, .period_s = NAN}};
    log->witnesses = allocate(log->grid.column_count + 1, sizeof(column_t *));
    for (size_t i = 0, count = 0; i < log->grid.column_count; i++) {
        if (log->columns[i].counts != COUNTS_NOTHING) {
            log->columns[i].witness.last = NAN;
            log->witnesses[count++] = &log->columns[i];
        }
    }
}

int log_read_direction(const log_t *log, const column_t *column)
{
    const arguments_t *arguments = log->grid.arguments;
    const maker_t *maker = log->grid.maker;
    const char *state = cell_at(log->grid.row, column->index);
    for (size_t i = 0; arguments != NULL && i < arguments->count; i++) {
        const argument_t *argument = &arguments->items[i];
        int direction = argument_is(argument, "--charging") - argument_is(argument, "--discharging");
        if (direction != 0 && strcasecmp(argument->text, state) == 0) {
            return direction;
        }
    }
    if (maker != NULL && maker->charging != NULL) {
        return (strcmp(state, maker->charging) == 0) - (strcmp(state, maker->discharging) == 0);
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
    if (evidence->by_state[FOR][0] + evidence->by_state[AGAINST][0] == 0 && log_judge_sign(log) > 0) {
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

static void settle_by_verdict(log_t *log, int verdict)
{
    const maker_t *maker = log->grid.maker;
    positive_t usual = maker != NULL ? maker->positive : POSITIVE_UNKNOWN;
    bool is_reversed = verdict < 0 || (verdict == 0 && usual == POSITIVE_DISCHARGES);
    log->sign = is_reversed && !log->is_plain ? SIGN_REVERSED : SIGN_AS_WRITTEN;
    log->looks_reversed = verdict < 0 && (usual != POSITIVE_DISCHARGES || log->is_plain);
    log->sign_reason = log->sign_text;
    if (verdict > 0 || (verdict < 0 && !log->is_plain)) {
        snprintf(log->sign_text, sizeof log->sign_text, "%s by %s", verdict > 0 ? "confirmed" : "shown",
                 log->sign_witness);
    } else if (log->is_plain) {
        log->sign_reason = "as the plain form has it";
    } else if (log->grid.has_inverter_frames) {
        log->sign_reason = "as the inverter's protocol has it";
    } else if (usual != POSITIVE_UNKNOWN) {
        snprintf(log->sign_text, sizeof log->sign_text, "as is usual for %s", maker->name);
    } else {
        log->sign_reason = "assumed; nothing in the file tells";
        log->is_sign_assumed = true;
    }
}

static bool settle_by_evidence(log_t *log)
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
            "column with its direction by --column state=NAME and its codes by --charging and --discharging, "
            "or give --positive charge or discharge");
    }
    settle_by_verdict(log, log_judge_sign(log));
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
        log->looks_reversed = log->sign == SIGN_AS_WRITTEN && log_judge_sign(log) < 0;
        return log->sign != SIGN_FROM_STATE || check_states(log);
    }
    bool is_settled = settle_by_state(log);
    return check_states(log) && (is_settled || settle_by_evidence(log));
}
