#include "fit/coverage.h"

#include <math.h>
#include <stdlib.h>

#include "cli/memory.h"

#define COVERED_S 30.0 /* of samples around a node */
#define SLOW_S 150.0   /* errors that pass sooner than this average out in the filter */
#define UNCOVERED_SCALE 1.5
#define LEAST_SCALE 0.7
#define MAX_SCALE 50.0
#define USUAL_ERROR_V 0.005    /* with the next, the slow error that a scale of 1 stands for */
#define USUAL_ERROR_SHARE 0.05 /* of the drop across the resistances */

typedef struct {
    double seconds, squares;
} tally_t;

static void tally_errors(tally_t *tallies, const draft_t *draft, const fit_log_t *log, const survey_t *survey)
{
    double error_v = 0;
    double drop_v = 0;
    EACH_SAMPLE (sample, log) {
        const double weight_s = sample_weight_s(sample);
        if (weight_s == 0) {
            continue;
        }
        const double share = sample->dt_s / (sample->dt_s + SLOW_S);
        error_v += share * (sample->error_v - error_v);
        drop_v += share * (fabs(sample->drop_v) - drop_v);
        const double relative = error_v / hypot(USUAL_ERROR_V * survey->cells, USUAL_ERROR_SHARE * drop_v);
        const corners_t corners = draft_corners(draft, sample);
        for (size_t i = 0; i < corners.count; i++) {
            tallies[corners.node[i]].seconds += corners.share[i] * weight_s;
            tallies[corners.node[i]].squares += corners.share[i] * weight_s * relative * relative;
        }
    }
}

/* `node` itself if it is covered, or if none is. */
static size_t nearest_covered(const tally_t *tallies, size_t nodes, size_t node)
{
    size_t nearest = node;
    long least = INT32_MAX;
    for (size_t other = 0; other < nodes; other++) {
        const long distance = labs((long)(other % DRAFT_COLUMNS) - (long)(node % DRAFT_COLUMNS)) +
                              3 * labs((long)(other / DRAFT_COLUMNS) - (long)(node / DRAFT_COLUMNS));
        if (tallies[other].seconds >= COVERED_S && distance < least) {
            least = distance;
            nearest = other;
        }
    }
    return nearest;
}

/* Whether its SOC is covered at its own temperature, or both colder and warmer. */
static bool is_bracketed(const tally_t *tallies, size_t nodes, size_t node)
{
    bool colder = false;
    bool warmer = false;
    for (size_t other = node % DRAFT_COLUMNS; other < nodes; other += DRAFT_COLUMNS) {
        colder = colder || (other <= node && tallies[other].seconds >= COVERED_S);
        warmer = warmer || (other >= node && tallies[other].seconds >= COVERED_S);
    }
    return colder && warmer;
}

void coverage_set_error_scale(draft_t *draft, const samples_t *data, const survey_t *survey)
{
    tally_t tallies[DRAFT_MAX_NODES] = {0};
    EACH_LOG (log, data) {
        tally_errors(tallies, draft, log, survey);
    }
    for (size_t node = 0; node < draft_nodes(draft); node++) {
        const tally_t *tally = &tallies[nearest_covered(tallies, draft_nodes(draft), node)];
        const bool is_guess = !is_bracketed(tallies, draft_nodes(draft), node);
        const double scale = hypot(LEAST_SCALE, sqrt(tally->squares / fmax(tally->seconds, COVERED_S))) *
                             (is_guess ? UNCOVERED_SCALE : 1);
        draft->error_scale[node] = (float)(round(10 * fmin(scale, MAX_SCALE)) / 10);
    }
    draft->model.error_scale.values = draft->error_scale;
}

/* Marks each segment of SOC that has a sample, by its first node in the nearest row. */
static void mark_visits(bool *visited, const draft_t *draft, const samples_t *data)
{
    EACH_LOG (log, data) {
        EACH_SAMPLE (sample, log) {
            const corners_t corners = draft_corners(draft, sample);
            const bool is_nearer_warm = corners.share[2] + corners.share[3] > 0.5;
            visited[corners.node[is_nearer_warm ? 2 : 0]] |= !isnan(sample->voltage_v);
        }
    }
}

size_t coverage_find_gaps(const draft_t *draft, const samples_t *data, gap_t **gaps)
{
    const bms_model_t *model = &draft->model;
    bool visited[DRAFT_MAX_NODES] = {false};
    mark_visits(visited, draft, data);
    size_t count = 0;
    *gaps = allocate(DRAFT_MAX_NODES, sizeof **gaps);
    for (size_t node = 0; node < draft_nodes(draft); node++) {
        const size_t column = node % DRAFT_COLUMNS;
        const float temperature_c = model->temperature_c[node / DRAFT_COLUMNS];
        if (visited[node] || column + 1 == DRAFT_COLUMNS ||
            temperature_c < model->fitted.temperature_min_c - 1) {
            continue;
        }
        if (column == 0 || visited[node - 1]) {
            (*gaps)[count++] = (gap_t){.temperature_c = temperature_c, .soc_min = model->soc[column]};
        }
        (*gaps)[count - 1].soc_max = model->soc[column + 1];
    }
    return count;
}
