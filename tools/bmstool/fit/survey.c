#include "fit/survey.h"

#include <math.h>

#define LEAST_STEP_C 0.06     /* above the current of a slow OCV test, whose steps say little */
#define LEAST_SOC_SPAN 0.2    /* without an OCV table */
#define LEAST_BRANCH 0.15     /* of SOC in one direction, to reach a branch of the hysteresis */
#define MAX_VOLTAGE_RATIO 1.6 /* between the means of two logs of one cell */
#define COLD_STEEPER 1.0      /* how much faster than in the logs resistance climbs below them, as a share */
#define FEW_STEPS 6
#define STEEPEST_PER_C (-0.06)

/* Sums for the line of ln(resistance) over temperature, through the steps of the current. */
typedef struct {
    double weight, t, tt, r, tr;
    double against; /* the weight of steps that the voltage went against */
    size_t count;   /* of those that it followed */
} steps_t;

static void add_steps(steps_t *steps, const fit_log_t *source, double capacity_ah)
{
    const sample_t *sample;
    for (const sample_t *before = source->samples; (sample = sample_later(source, before)) != NULL;
         before = sample) {
        const double step_a = sample->current_a - before->current_a;
        const double ohm = (sample->voltage_v - before->voltage_v) / step_a;
        if (fabs(step_a) < LEAST_STEP_C * capacity_ah || isnan(ohm)) {
            continue;
        }
        const double weight = fmin(fabs(step_a) / capacity_ah, 1);
        steps->against += ohm < 0 ? weight : 0;
        if (ohm > 0) {
            const double t = sample->temperature_c;
            steps->count++;
            steps->weight += weight;
            steps->t += weight * t;
            steps->tt += weight * t * t;
            steps->r += weight * log(ohm);
            steps->tr += weight * t * log(ohm);
        }
    }
}

static bool find_resistance(survey_t *survey, const samples_t *data)
{
    steps_t steps = {0};
    EACH_LOG (log, data) {
        const steps_t before = steps;
        add_steps(&steps, log, data->capacity_ah);
        if (steps.against - before.against > 2 * (steps.weight - before.weight) + 1) {
            return fail(log->path, 0,
                        "the voltage falls when the current rises; positive current must charge the cell");
        }
    }
    if (steps.weight == 0) {
        return fail(NULL, 0,
                    "no log has a step of at least %.3g A that the voltage follows, so the resistances are "
                    "unknown; add a pulse test or a drive log",
                    LEAST_STEP_C * data->capacity_ah);
    }
    if (steps.count < FEW_STEPS) {
        warn_at(NULL, 0,
                "the load changes only %zu time(s), so the resistances and the OCV are hard to tell apart; "
                "add a pulse test or a drive log",
                steps.count);
    }
    const double mean_c = steps.t / steps.weight;
    const double mean_r = steps.r / steps.weight;
    /* Adding (4 °C)² to the variance keeps a cell that merely warmed up as it emptied from giving a slope. */
    const double slope =
        (steps.tr / steps.weight - mean_c * mean_r) / (steps.tt / steps.weight - mean_c * mean_c + 16);
    survey->temperature_c = mean_c;
    survey->resistance_ohm = exp(mean_r);
    survey->resistance_per_c = fmax(STEEPEST_PER_C, fmin(slope, 0));
    return true;
}

static bool find_cells(survey_t *survey, const samples_t *data)
{
    const double first_v = log_mean_voltage_v(data->logs);
    survey->cells = 0;
    EACH_LOG (log, data) {
        const double mean_v = log_mean_voltage_v(log);
        if (fmax(mean_v / first_v, first_v / mean_v) > MAX_VOLTAGE_RATIO) {
            return fail(
                log->path, 0,
                "its voltage is about %.4g V, but that of %s is %.4g V; put --series before a pack's log",
                mean_v, data->logs->path, first_v);
        }
        survey->cells += mean_v / USUAL_CELL_V / (double)data->log_count;
    }
    return true;
}

static void find_range(survey_t *survey, const samples_t *data)
{
    bms_model_range_t range = {1, 0, INFINITY, -INFINITY};
    float charged = 0;
    float discharged = 0;
    EACH_LOG (log, data) {
        float lowest = log->samples->soc;
        float highest = lowest;
        EACH_SAMPLE (sample, log) {
            lowest = fminf(lowest, sample->soc);
            highest = fmaxf(highest, sample->soc);
            charged = fmaxf(charged, sample->soc - lowest);
            discharged = fmaxf(discharged, highest - sample->soc);
            range.temperature_min_c = fminf(range.temperature_min_c, sample->temperature_c);
            range.temperature_max_c = fmaxf(range.temperature_max_c, sample->temperature_c);
        }
        range.soc_min = fmaxf(fminf(range.soc_min, lowest), 0);
        range.soc_max = fminf(fmaxf(range.soc_max, highest), 1);
    }
    survey->range = (bms_model_range_t){roundf(100 * range.soc_min) / 100, roundf(100 * range.soc_max) / 100,
                                        roundf(range.temperature_min_c), roundf(range.temperature_max_c)};
    survey->has_both_ways = charged >= LEAST_BRANCH && discharged >= LEAST_BRANCH;
}

bool survey_logs(survey_t *survey, const samples_t *data, bool has_ocv_table)
{
    find_range(survey, data);
    if (!has_ocv_table && survey->range.soc_max - survey->range.soc_min < LEAST_SOC_SPAN) {
        return fail(NULL, 0,
                    "the logs cover only %.0f to %.0f %% SOC, too little for an OCV curve; add a full "
                    "discharge, give a datasheet's curve with --ocv, or check --capacity-ah",
                    100.0 * survey->range.soc_min, 100.0 * survey->range.soc_max);
    }
    return find_cells(survey, data) && find_resistance(survey, data);
}

double survey_resistance_ohm(const survey_t *survey, double temperature_c)
{
    const double below_c = fmax(survey->range.temperature_min_c - temperature_c, 0);
    const double from_mean_c = temperature_c - survey->temperature_c - COLD_STEEPER * below_c;
    return survey->resistance_ohm * exp(survey->resistance_per_c * from_mean_c);
}
