#include "fit/draft.h"

#include <math.h>

#include "cli/memory.h"

/* Closer at the ends, where every chemistry's OCV bends. */
static const float breakpoints[DRAFT_COLUMNS] = {
    0,     0.015F, 0.035F, 0.06F, 0.1F,  0.15F, 0.2F,  0.25F, 0.3F,  0.35F, 0.4F,   0.45F, 0.5F,
    0.55F, 0.6F,   0.65F,  0.7F,  0.75F, 0.8F,  0.85F, 0.9F,  0.95F, 0.98F, 0.993F, 1};

#define LEAST_RANGE_C 8.0 /* a narrower one gets one row */
#define COLD_ROW_C                                                                          \
    15.0F /* below the coldest log: resistance climbs too fast there to hold its edge value \
           */

static uint8_t lay_rows(float *rows, const bms_model_range_t *range, double step_c, bool has_cold_row)
{
    const double range_c = range->temperature_max_c - range->temperature_min_c;
    if (range_c < LEAST_RANGE_C) {
        return 1;
    }
    uint8_t count = 0;
    if (has_cold_row) {
        rows[count++] = range->temperature_min_c - COLD_ROW_C;
    }
    const int steps = (int)fmax(1, fmin(round(range_c / step_c), DRAFT_MAX_ROWS - 2));
    for (int i = 0; i <= steps; i++) {
        rows[count++] = (float)round(range->temperature_min_c + range_c * i / steps);
    }
    return count;
}

draft_t *draft_new(const survey_t *survey, double capacity_ah, double row_step_c, bool has_cold_row)
{
    draft_t *draft = allocate(1, sizeof *draft);
    draft->temperature_c[0] = (float)round(survey->temperature_c);
    draft->model = (bms_model_t){
        .capacity_ah = (float)capacity_ah,
        .soc = breakpoints,
        .soc_count = DRAFT_COLUMNS,
        .temperature_c = draft->temperature_c,
        .temperature_count = lay_rows(draft->temperature_c, &survey->range, row_step_c, has_cold_row),
        .ocv_v.values = draft->tables[TABLE_OCV],
        .r0_ohm.values = draft->tables[TABLE_R0],
        .r1_ohm.values = draft->tables[TABLE_R1],
        .r2_ohm.values = draft->tables[TABLE_R2],
        .hysteresis_v.values = draft->tables[TABLE_HYSTERESIS],
        .fitted = survey->range,
    };
    return draft;
}

size_t draft_nodes(const draft_t *draft)
{
    return (size_t)draft->model.temperature_count * DRAFT_COLUMNS;
}

/* The segment of an axis that holds `value`, and how far along it that is. */
static size_t locate(const float *axis, size_t count, float value, double *along)
{
    size_t low = 0;
    while (low + 2 < count && value >= axis[low + 1]) {
        low++;
    }
    *along = count < 2 ? 0 : (value - axis[low]) / (axis[low + 1] - axis[low]);
    *along = *along < 0 ? 0 : *along > 1 ? 1 : *along;
    return low;
}

corners_t draft_corners(const draft_t *draft, const sample_t *sample)
{
    double fuller;
    double warmer;
    const size_t rows = draft->model.temperature_count;
    const size_t node = locate(breakpoints, DRAFT_COLUMNS, sample->soc, &fuller) +
                        DRAFT_COLUMNS * locate(draft->temperature_c, rows, sample->temperature_c, &warmer);
    return (corners_t){.count = warmer > 0 ? 4 : 2,
                       .node = {node, node + 1, node + DRAFT_COLUMNS, node + DRAFT_COLUMNS + 1},
                       .share = {(1 - fuller) * (1 - warmer), fuller * (1 - warmer), (1 - fuller) * warmer,
                                 fuller * warmer}};
}

double draft_hysteresis(const draft_t *draft, const fit_log_t *log, const sample_t *sample, double before)
{
    const float span = draft->model.hysteresis_span;
    if (span == 0) {
        return 0;
    }
    if (sample == log->samples) {
        return bms_model_hysteresis_at(&draft->model, sample->soc, 0);
    }
    const double moved = before + 2 * (sample->soc - sample[-1].soc) / span;
    return moved < -1 ? -1 : moved > 1 ? 1 : moved;
}

void draft_simulate(const draft_t *draft, const samples_t *data)
{
    EACH_LOG (log, data) {
        double rc_v[BMS_MODEL_PAIRS] = {0};
        double hysteresis = 0;
        EACH_SAMPLE (sample, log) {
            bms_model_point_t point;
            bms_model_lookup(&draft->model, sample->soc, sample->temperature_c, &point);
            double drop_v = point.r0_ohm * sample->current_a;
            for (size_t pair = 0; pair < BMS_MODEL_PAIRS; pair++) {
                rc_v[pair] += bms_model_settled(sample->dt_s, point.tau_s[pair]) *
                              (point.r_ohm[pair] * sample->current_a - rc_v[pair]);
                drop_v += rc_v[pair];
            }
            hysteresis = draft_hysteresis(draft, log, sample, hysteresis);
            sample->drop_v = (float)drop_v;
            sample->error_v =
                (float)(sample->voltage_v - point.ocv_v - hysteresis * point.hysteresis_v - drop_v);
        }
    }
}

float draft_rounded(double value, int digits)
{
    const double unit = value > 0 ? pow(10, floor(log10(value)) + 1 - digits) : 1;
    return (float)(unit * round(value / unit));
}
