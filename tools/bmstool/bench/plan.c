#include "bench/plan.h"

#include <math.h>
#include <stdlib.h>

#include "bench/pace.h"
#include "cli/memory.h"

#define LAST_REST_S 5.0 /* shows the cell's recovery, and that it is still connected */
#define FULL_RESTS 3    /* the rest before a test, in rests between pulses */
#define SLOW_ROW_S 60.0
#define REFILL_ROW_S 10.0
#define SLOW_CHARGE_END 0.8 /* of its current: it ends soon after it reaches the voltage */
#define TAPER_S HOUR_S
#define PULSE_S 10.0
#define AFTER_PULSE_S 40.0
#define SET_EVERY 0.1 /* of the capacity */
#define CHARGE_MARGIN 1.25
#define TIME_MARGIN 2.0
#define UNKNOWN_CELL_S (48 * HOUR_S) /* leaves room for a discharge at C/40 */

void stage_add(stage_t *stage, step_t step)
{
    stage->steps = grow(stage->steps, stage->count, sizeof *stage->steps);
    stage->steps[stage->count++] = step;
}

double stage_peak_a(const stage_t *stage, role_t role)
{
    double peak_a = 0;
    for (size_t i = 0; role != ROLE_METER && i < stage->count; i++) {
        peak_a = fmax(peak_a, role == ROLE_LOAD ? -stage->steps[i].current_a : stage->steps[i].current_a);
    }
    return peak_a;
}

bool stage_uses(const stage_t *stage, role_t role)
{
    return role == ROLE_METER || stage_peak_a(stage, role) > 0;
}

bool stage_is_steady(const stage_t *stage)
{
    return stage->count == 1;
}

static stage_t *add_stage(plan_t *plan, const char *name)
{
    stage_t *stage = &plan->stages[plan->count++];
    *stage = (stage_t){.name = name, .rest_s = LAST_REST_S, .soc0 = NAN};
    return stage;
}

static stage_t *add_discharge(plan_t *plan, const char *name, double current_a)
{
    stage_t *stage = add_stage(plan, name);
    stage_add(stage, (step_t){.current_a = -current_a, .duration_s = INFINITY});
    return stage;
}

static stage_t *add_charge(plan_t *plan, const char *name, double current_a, double end_a)
{
    stage_t *stage = add_stage(plan, name);
    stage_add(stage, (step_t){.current_a = current_a, .duration_s = INFINITY, .end_a = end_a});
    return stage;
}

static stage_t *add_pulses(plan_t *plan, const request_t *request)
{
    stage_t *stage = add_stage(plan, "pulses");
    const double pulses_a[] = {fmin(request->capacity_ah / 2, request->peak_a), request->peak_a};
    double left_as = SET_EVERY * request->capacity_ah * HOUR_S;
    stage->repeats = true;
    stage->gives_resistance = true;
    stage_add(stage, (step_t){.duration_s = request->rest_s});
    for (size_t i = 0; i < COUNT(pulses_a); i++) {
        stage_add(stage, (step_t){.current_a = -pulses_a[i], .duration_s = PULSE_S, .is_pulse = true});
        stage_add(stage, (step_t){.duration_s = AFTER_PULSE_S});
        left_as -= pulses_a[i] * PULSE_S;
    }
    stage_add(stage, (step_t){.current_a = -request->discharge_a,
                              .duration_s = fmax(left_as / request->discharge_a, PULSE_S)});
    return stage;
}

static void add_refill(plan_t *plan, const request_t *request, const char *name)
{
    stage_t *stage = add_charge(plan, name, request->charge_a, request->end_a);
    stage->rest_s = FULL_RESTS * request->rest_s;
    stage->row_s = REFILL_ROW_S;
}

/* The tests that docs/guides/modelling-a-cell.md asks for, each from a full and rested cell. */
static bool add_characterisation(plan_t *plan, const request_t *request, const arguments_t *arguments)
{
    add_refill(plan, request, "charge");
    stage_t *stage = add_discharge(plan, "slow-discharge", request->slow_a);
    stage->row_s = SLOW_ROW_S;
    stage->rest_s = FULL_RESTS * request->rest_s;
    stage->soc0 = 1;
    stage->gives_capacity = true;
    stage = add_charge(plan, "slow-charge", request->slow_a, SLOW_CHARGE_END * request->slow_a);
    stage->row_s = SLOW_ROW_S;
    stage->soc0 = 0;
    add_refill(plan, request, "top-up");
    add_pulses(plan, request)->soc0 = 1;
    add_refill(plan, request, "charge");
    stage = add_stage(plan, "drive");
    stage->repeats = true;
    stage->soc0 = 1;
    return drive_add(stage, request, arguments);
}

static bool add_stages(plan_t *plan, const request_t *request, const arguments_t *arguments)
{
    switch (request->test) {
    case TEST_DISCHARGE:
        add_discharge(plan, "discharge", request->discharge_a);
        return true;
    case TEST_PULSES:
        add_pulses(plan, request);
        return true;
    case TEST_PROFILE:
        add_stage(plan, "profile")->repeats = request->repeats;
        return drive_add(plan->stages, request, arguments);
    case TEST_CHARGE:
        add_charge(plan, "charge", request->charge_a, request->end_a);
        return true;
    default:
        return add_characterisation(plan, request, arguments);
    }
}

/* How long the steps take with this much charge to move. NaN if that is not known. */
static double steps_duration_s(const stage_t *stage, double charge_ah)
{
    const step_t *first = stage->steps;
    if (isinf(first->duration_s)) {
        const bool tapers = first->end_a > 0 && first->end_a < SLOW_CHARGE_END * first->current_a;
        return HOUR_S * charge_ah / fabs(first->current_a) + (tapers ? TAPER_S : 0);
    }
    double round_s = 0;
    double drawn_as = 0;
    for (const step_t *step = first; step < first + stage->count; step++) {
        round_s += step->duration_s;
        drawn_as -= step->current_a * step->duration_s;
    }
    return stage->repeats ? round_s * HOUR_S * charge_ah / drawn_as : round_s;
}

static bool set_limits(stage_t *stage, const request_t *request, bool follows_charge)
{
    const double capacity_ah = request->capacity_ah > 0 ? request->capacity_ah : NAN;
    const double longest_s = steps_duration_s(stage, capacity_ah);
    if (longest_s <= 0 || isinf(longest_s)) {
        return fail(request->drive, 0, "it takes no charge out in all, so repeating it would never end");
    }
    stage->expected_s = (follows_charge ? steps_duration_s(stage, 0) : longest_s) + stage->rest_s;
    const double derived_s = isnan(longest_s) ? UNKNOWN_CELL_S : TIME_MARGIN * longest_s + HOUR_S;
    stage->max_s = request->max_s > 0 ? request->max_s : derived_s;
    const double peak_a = fmax(stage_peak_a(stage, ROLE_LOAD), stage_peak_a(stage, ROLE_SUPPLY));
    const double most_ah = isnan(capacity_ah) ? peak_a * stage->max_s / HOUR_S : capacity_ah;
    stage->max_ah = request->max_ah > 0 ? request->max_ah : CHARGE_MARGIN * most_ah;
    if (request->test == TEST_CHARACTERISE && (stage->max_s < longest_s || stage->max_ah < capacity_ah)) {
        return fail(NULL, 0,
                    "the %s takes about %.1f h and %g Ah, which --max-hours or --max-ah would cut short",
                    stage->name, longest_s / HOUR_S, capacity_ah);
    }
    return true;
}

bool plan_make(plan_t *plan, const request_t *request, const arguments_t *arguments)
{
    *plan = (plan_t){0};
    if (!add_stages(plan, request, arguments)) {
        return false;
    }
    for (size_t i = 0; i < plan->count; i++) {
        stage_t *stage = &plan->stages[i];
        stage->path = plan->count == 1 ? copy_text(request->output)
                                       : format_text("%s/%zu-%s.csv", request->output, i + 1, stage->name);
        if (!set_limits(stage, request, i > 0 && stage->steps->end_a > 0 && stage[-1].steps->end_a > 0)) {
            return false;
        }
    }
    return true;
}

void plan_free(plan_t *plan)
{
    for (size_t i = 0; i < plan->count; i++) {
        free(plan->stages[i].steps);
        free(plan->stages[i].path);
    }
}
