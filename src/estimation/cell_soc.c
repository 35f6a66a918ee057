/* A cell's voltage error is shared between its two differences, by how much of it each could explain. */
#include "bms/cell_soc.h"

#include "../hal/refuse.h"
#include "soc_reading.h"

/* How far cells usually differ, and what their voltages differ by for other reasons. */
#define USUAL_SOC 0.02F
#define USUAL_RESISTANCE 0.1F
#define NOISE_V 0.003F

/* Below these, a channel's offset of a millivolt or two would pass for a large difference. */
#define LEAST_SLOPE_V 0.2F
#define LEAST_DROP_V 0.02F

#define TIME_CONSTANT_S 3.0F
#define HEAVY_DROP_V 0.5F /* the load at which cells are ranked */
#define NONE (-1e9F)

/* What all cells of a step share. */
typedef struct {
    const bms_ekf_t *ekf;
    float soc;
    float drop_v;
    float offset_v; /* the mean cell's voltage above its table and its drop */
    float share;    /* of an error that one correction removes */
} mean_cell_t;

static void start_round(bms_cell_soc_t *cells)
{
    cells->next = 0;
    for (unsigned side = 0; side < 2; side++) {
        cells->worst[side].soc = NONE;
        cells->worst[side].loaded_v = NONE;
    }
}

bms_status_t bms_cell_soc_init(bms_cell_soc_t *cells, const bms_cell_soc_config_t *config,
                               const bms_snapshot_t *snapshot, const char **refused)
{
    const uint16_t count = config->differences != NULL ? snapshot->config->cell_count : 0;
    if ((config->differences != NULL || config->soc_cpct != NULL) && count == 0) {
        return REFUSE(refused, "cell_soc.differences");
    }
    if (count != 0 && config->soc_cpct == NULL) {
        return REFUSE(refused, "cell_soc.soc_cpct");
    }
    if (config->bleed_ohm != 0.0F && !between(config->bleed_ohm, 0.1F, 1e9F)) {
        return REFUSE(refused, "cell_soc.bleed_ohm");
    }
    memset(cells, 0, sizeof *cells);
    cells->config = config;
    cells->snapshot = snapshot;
    cells->count = count;
    if (count != 0) {
        memset(config->differences, 0, count * sizeof *config->differences);
    }
    start_round(cells);
    return BMS_OK;
}

static float ocv_shown_v(const mean_cell_t *mean, const bms_cell_difference_t *cell, float voltage_v)
{
    return voltage_v - mean->offset_v - mean->drop_v * (1.0F + cell->resistance);
}

static void correct(const mean_cell_t *mean, bms_cell_difference_t *cell, float voltage_v)
{
    const soc_reading_t reading =
        bms_read_soc(mean->ekf, mean->soc + cell->soc, ocv_shown_v(mean, cell, voltage_v));
    const float by_soc_v = reading.slope_v > LEAST_SLOPE_V ? USUAL_SOC * reading.slope_v : 0.0F;
    const float by_resistance_v = within(mean->drop_v, LEAST_DROP_V) ? 0.0F : USUAL_RESISTANCE * mean->drop_v;
    const float step = mean->share * reading.error * reading.slope_v /
                       (square(by_soc_v) + square(by_resistance_v) + square(NOISE_V));
    cell->soc = clamp(cell->soc + step * by_soc_v * USUAL_SOC, -1.0F, 1.0F);
    cell->resistance = clamp(cell->resistance + step * by_resistance_v * USUAL_RESISTANCE, -0.5F, 3.0F);
}

/* `sign` is -1 for the lowest cell and 1 for the highest. Under a load of the other sign the extreme
 * voltage belongs to a cell of low resistance, which says nothing about this one. */
static void follow_extreme(const bms_cell_soc_t *cells, const mean_cell_t *mean, bms_limiting_cell_t *limiting,
                           float voltage_v, float sign)
{
    bms_cell_difference_t *cell = &limiting->difference;
    if (sign * mean->drop_v < -LEAST_DROP_V) {
        return;
    }
    if (!cells->complete && cells->snapshot->config->cell_count > 1) {
        correct(mean, cell, voltage_v);
    }
    const float beyond_v = ocv_shown_v(mean, cell, voltage_v) - bms_table_ocv_v(mean->ekf, mean->soc + cell->soc);
    if (sign * beyond_v > 0.0F) {
        limiting->error_v += beyond_v;
    }
}

static void count_bleeding(const bms_cell_soc_t *cells, const bms_ekf_t *ekf, const bms_cell_soc_input_t *input)
{
    const float bled = bms_ekf_rest_v(ekf) * input->dt_s * soc_per_as(ekf) /
                       (cells->config->bleed_ohm * (float)input->parallel);
    for (uint16_t i = 0; i < cells->count && within(bled, 1.0F); i++) {
        if ((input->bleeding[i / 8U] >> (i % 8U) & 1U) != 0) {
            cells->config->differences[i].soc -= bled;
        }
    }
}

static void rank(bms_cell_soc_t *cells, const mean_cell_t *mean, const bms_cell_difference_t *cell)
{
    float soc = cell->soc;
    float ocv_v = bms_table_ocv_v(mean->ekf, mean->soc + soc);
    for (unsigned side = 0; side < 2; side++) {
        soc = -soc;
        ocv_v = -ocv_v;
        if (soc > cells->worst[side].soc) {
            cells->worst[side].soc = soc;
            cells->worst[side].ocv_v = ocv_v;
        }
        const float loaded_v = ocv_v + cell->resistance * HEAVY_DROP_V;
        if (loaded_v > cells->worst[side].loaded_v) {
            cells->worst[side].loaded_v = loaded_v;
        }
    }
}

/* A limiting cell is as bad as the worst at rest and as the worst under a heavy load, and so bounds all
 * cells in between. */
static void finish_round(bms_cell_soc_t *cells)
{
    for (unsigned side = 0; side < 2 && cells->worst[side].soc > NONE; side++) {
        bms_cell_difference_t *cell = side == 0 ? &cells->lowest.difference : &cells->highest.difference;
        cell->soc = side == 0 ? -cells->worst[side].soc : cells->worst[side].soc;
        cell->resistance = (cells->worst[side].loaded_v - cells->worst[side].ocv_v) * (1.0F / HEAVY_DROP_V);
    }
    cells->complete = true;
    start_round(cells);
}

static void visit_cells(bms_cell_soc_t *cells, const mean_cell_t *mean, bool measured)
{
    for (unsigned visit = 0; visit < BMS_CELLS_PER_STEP && cells->next < cells->count; visit++) {
        const uint16_t index = cells->next++;
        bms_cell_difference_t *cell = &cells->config->differences[index];
        int32_t cell_uv;
        const bms_status_t status = bms_snapshot_get(cells->snapshot, BMS_CELL_UV, index, &cell_uv);
        if (status == BMS_OK && measured) {
            correct(mean, cell, (float)cell_uv * 1e-6F);
        }
        if (status != BMS_ERR_BYPASSED) {
            rank(cells, mean, cell);
        }
        cells->config->soc_cpct[index] = (uint16_t)(clamp(mean->soc + cell->soc, 0.0F, 1.0F) * 1e4F + 0.5F);
    }
    if (cells->next == cells->count) {
        finish_round(cells);
    }
}

void bms_cell_soc_step(bms_cell_soc_t *cells, const bms_ekf_t *ekf, const bms_cell_soc_input_t *input)
{
    const bool measured = within(input->mean_v + input->min_v + input->max_v + input->current_a, 1e6F);
    const float dt_s = clamp(input->dt_s, 0.0F, 1e6F);
    mean_cell_t mean = {.ekf = ekf, .soc = bms_ekf_soc(ekf)};

    if (measured) {
        const float expected_v = bms_ekf_voltage_v(ekf, input->current_a);
        mean.drop_v = expected_v - bms_ekf_rest_v(ekf);
        /* An error that all cells share is the model's, up to a point. Beyond it the filter's SOC is wrong,
         * and the cells must not be read from the wrong part of the curve. */
        const float plausible_v = NOISE_V + 0.5F * fabsf(mean.drop_v);
        const float error_v = input->mean_v - expected_v;
        const float shared_v = cells->snapshot->config->cell_count > 1 ? clamp(error_v, -plausible_v, plausible_v)
                                                                       : error_v;
        mean.offset_v = bms_ekf_rest_v(ekf) - bms_table_ocv_v(ekf, mean.soc) + shared_v;
        mean.share = cells->started ? bms_model_settled(dt_s, TIME_CONSTANT_S) : 1.0F;
        cells->lowest.error_v = shared_v;
        cells->highest.error_v = shared_v;
        follow_extreme(cells, &mean, &cells->lowest, input->min_v, -1.0F);
        follow_extreme(cells, &mean, &cells->highest, input->max_v, 1.0F);
        cells->started = true;
    }
    if (cells->count == 0 || !(measured || cells->complete)) {
        return;
    }
    if (input->bleeding != NULL && cells->config->bleed_ohm > 0.0F) {
        count_bleeding(cells, ekf, input);
    }
    const unsigned steps = (cells->count - 1U) / BMS_CELLS_PER_STEP + 1U;
    mean.share =
        cells->complete || cells->restored ? bms_model_settled(dt_s * (float)steps, TIME_CONSTANT_S) : 1.0F;
    visit_cells(cells, &mean, measured);
}

float bms_cell_soc_usable(const bms_cell_soc_t *cells, const bms_ekf_t *ekf)
{
    const float soc = bms_ekf_soc(ekf);
    const float left = clamp(soc + cells->lowest.difference.soc, 0.0F, 1.0F);
    const float room = clamp(1.0F - soc - cells->highest.difference.soc, 1e-6F, 1.0F);
    return left / (left + room);
}
