#include "read/held.h"

#include <math.h>

static const double ASSUMED_PERIOD_S = 2;
static const double LEAST_PATIENCE_S = 1;
static const double MISSED_PERIODS = 3;

void held_set(held_t *held, double value, double time_s)
{
    /* One long silence must not make the next one look normal. */
    const double step_s = fmin(fabs(time_s - held->heard_s), 4 * held->period_s + LEAST_PATIENCE_S);
    if (held->count < 2) {
        held->period_s = held->count == 0 ? ASSUMED_PERIOD_S : step_s;
    } else {
        held->period_s += (step_s - held->period_s) / 4;
    }
    held->value = value;
    held->heard_s = time_s;
    held->was_valid |= !isnan(value);
    held->count++;
}

double held_value(const held_t *held)
{
    return held->count > 0 ? held->value : NAN;
}

bool held_is_stale(const held_t *held, double now_s)
{
    return held->count > 0 &&
           fabs(now_s - held->heard_s) > fmax(MISSED_PERIODS * held->period_s, LEAST_PATIENCE_S);
}

double held_fresh(const held_t *held, double now_s)
{
    return held_is_stale(held, now_s) ? NAN : held_value(held);
}
