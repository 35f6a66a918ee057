#include "fit/circuit.h"

#include <cminpack.h>
#include <math.h>
#include <stdlib.h>

#include "cli/memory.h"
#include "fit/tables.h"

#define ROW_STEP_C 10.0
#define SEARCH_ROW_STEP_C 25.0 /* the search needs speed more than detail */
#define SEARCH_SAMPLES 15000
#define SEARCH_FITS 30
#define ROBUST_PASSES 2

enum { TAU1, TAU2, SPAN, CONSTANTS };

/* The search is unbounded; each constant follows it between these ends, from their geometric mean. */
static const double ends[CONSTANTS][2] = {[TAU1] = {1, 60}, [TAU2] = {60, 1500}, [SPAN] = {0.01, 0.4}};

typedef struct {
    evidence_t evidence;
    draft_t *draft;
    least_squares_t *problem;
    size_t stride;
    int fits;
} search_t;

static void set_constants(draft_t *draft, const survey_t *survey, const double *x, int digits)
{
    float values[CONSTANTS];
    for (size_t i = 0; i < CONSTANTS; i++) {
        values[i] = draft_rounded(ends[i][0] * pow(ends[i][1] / ends[i][0], 0.5 + 0.5 * tanh(x[i])), digits);
    }
    draft->model.tau1_s.constant = values[TAU1];
    draft->model.tau2_s.constant = values[TAU2];
    draft->model.hysteresis_span = survey->has_both_ways ? values[SPAN] : 0;
}

/* For cminpack: the weighted errors of the best tables for the constants `x`. */
static int residuals(void *context, int count, int unknowns, const double *x, double *errors, int flag)
{
    (void)count;
    (void)flag;
    search_t *search = context;
    progress_show("Fitting the time constants", (double)search->fits++ / (SEARCH_FITS + CONSTANTS));
    set_constants(search->draft, search->evidence.survey, x, 7);
    if (!tables_fit(search->draft, search->problem, &search->evidence, search->stride)) {
        return -1;
    }
    const double *weight = search->evidence.weights;
    EACH_LOG (log, search->evidence.data) {
        EACH_SAMPLE (sample, log) {
            const double error = *weight > 0 ? sample->error_v * sqrt(*weight) : 0;
            *errors++ = error;
            weight++;
        }
    }
    for (int i = 0; i < unknowns; i++) {
        *errors++ = x[i]; /* a constant that the logs do not decide stays in the middle */
    }
    return 0;
}

static bool find_constants(const evidence_t *evidence, double *x)
{
    const samples_t *data = evidence->data;
    search_t search = {.evidence = *evidence,
                       .draft = draft_new(evidence->survey, data->capacity_ah, SEARCH_ROW_STEP_C, false),
                       .stride = (data->sample_count / SEARCH_SAMPLES) | 1U};
    search.problem = tables_problem(search.draft, evidence->survey);
    const size_t count = data->sample_count + CONSTANTS;
    double *errors = allocate(count * (2 + CONSTANTS), sizeof *errors);
    double work[5][CONSTANTS];
    int pivots[CONSTANTS];
    int fits = 0;
    tables_weigh(evidence, false);
    int status = residuals(&search, (int)count, CONSTANTS, x, errors, 1);
    if (status == 0) {
        tables_weigh(evidence, true);
        status = lmdif(residuals, &search, (int)count, CONSTANTS, x, errors, 3e-3, 1e-2, 0, SEARCH_FITS, 1e-3,
                       work[0], 1, 1, 0, &fits, errors + 2 * count, (int)count, pivots, work[1], work[2],
                       work[3], work[4], errors + count);
    }
    free(errors);
    least_squares_free(search.problem);
    free(search.draft);
    return status >= 0;
}

/* Keeps the digits that mean something, for a file that people read. */
static void round_tables(draft_t *draft)
{
    for (size_t id = 0; id < TABLE_COUNT; id++) {
        float largest = 0;
        for (size_t node = 0; node < draft_nodes(draft); node++) {
            largest = fmaxf(largest, draft->tables[id][node]);
        }
        for (size_t node = 0; node < draft_nodes(draft); node++) {
            float *value = &draft->tables[id][node];
            *value = *value < 1e-4F * largest ? 0 : draft_rounded(*value, id == TABLE_OCV ? 6 : 3);
        }
    }
}

static bool fit_tables(draft_t *draft, const evidence_t *evidence)
{
    least_squares_t *problem = tables_problem(draft, evidence->survey);
    bool solved = true;
    for (int pass = 0; solved && pass < ROBUST_PASSES; pass++) {
        progress_show("Fitting the tables", (double)pass / ROBUST_PASSES);
        tables_weigh(evidence, true);
        solved = tables_fit(draft, problem, evidence, 1);
    }
    least_squares_free(problem);
    return solved;
}

draft_t *circuit_fit(const samples_t *data, const survey_t *survey, const bms_model_t *datasheet)
{
    const evidence_t evidence = {data, survey, datasheet, allocate(data->sample_count, sizeof(double))};
    draft_t *draft = draft_new(survey, data->capacity_ah, ROW_STEP_C, true);
    double x[CONSTANTS] = {0};
    bool solved = find_constants(&evidence, x);
    set_constants(draft, survey, x, 3);
    solved = solved && fit_tables(draft, &evidence);
    free(evidence.weights);
    if (!solved) {
        free(draft);
        print_error_at(NULL, 0, "the logs do not decide the model; add a log with rests and changes of load");
        return NULL;
    }
    round_tables(draft);
    if (!survey->has_both_ways) {
        draft->model.hysteresis_v.values = NULL;
    }
    draft_simulate(draft, data);
    return draft;
}
