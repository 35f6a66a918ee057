/* Goes round the cells, and finds those that limit the string. */
#include "../../hal/refuse.h"
#include "cell_filter.h"

#define NOISE_V 0.002F
#define LEAST_ROOM_V 0.05F
#define BEND_ERROR 0.5F
#define SCATTER_SHARE 0.1F /* of a new difference between readings, in their mean */
#define RIPPLE_REACH \
    1.5F /* ripple takes the extreme reading this many times the scatter from its cell's voltage */
#define CALM_V 0.01F /* with more scatter than this, one reading does not decide the available current */
#define NONE 1e9F

enum { DOWN, UP, SIDES };

static float sign_of(unsigned side)
{
    return side == DOWN ? -1.0F : 1.0F;
}

static bms_limiting_cell_t *limiting_cell(bms_cell_soc_t *cells, unsigned side)
{
    return side == DOWN ? &cells->lowest : &cells->highest;
}

static void start_round(bms_cell_soc_t *cells)
{
    cells->next = 0;
    cells->ranked = 0;
    cells->soc_sum = 0.0F;
    cells->ocv_sum_v = 0.0F;
    cells->sides[DOWN].drop_v = NONE;
    cells->sides[UP].drop_v = NONE;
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
    if (config->bleed_ohm != 0.0F && !bms_between(config->bleed_ohm, 0.1F, 1e9F)) {
        return REFUSE(refused, "cell_soc.bleed_ohm");
    }
    memset(cells, 0, sizeof *cells);
    cells->config = config;
    cells->snapshot = snapshot;
    cells->count = count;
    for (uint16_t i = 0; i < count; i++) {
        memset(&config->differences[i], 0, sizeof config->differences[i]);
        bms_cell_filter_doubt(&config->differences[i]);
    }
    bms_cell_filter_doubt(&cells->sides[DOWN].extreme);
    bms_cell_filter_doubt(&cells->sides[UP].extreme);
    start_round(cells);
    return BMS_OK;
}

/* How far one cell's reading jumps from step to step, beyond what the load explains. An inverter's ripple can
 * make that a hundred times the noise. Returns the larger of its mean and a share of this step's. */
static float follow_scatter(bms_cell_soc_t *cells, float expected_v)
{
    int32_t cell_uv;
    if (bms_snapshot_get(cells->snapshot, BMS_CELL_UV, 0, &cell_uv) != BMS_OK) {
        return cells->scatter_v;
    }
    const float off_v = 1e-6F * (float)cell_uv - expected_v;
    const float jump_v = cells->started ? fabsf(off_v - cells->last_off_v) : 0.0F;
    cells->last_off_v = off_v;
    cells->scatter_v +=
        SCATTER_SHARE * (bms_clamp(jump_v, 0.0F, 4.0F * cells->scatter_v + NOISE_V) - cells->scatter_v);
    return bms_clamp(0.5F * jump_v, cells->scatter_v, NONE);
}

/* Returns the part of the mean voltage's error that is taken to be the model's. */
static float describe_mean(bms_cell_soc_t *cells, const bms_cell_soc_input_t *input, mean_cell_t *mean)
{
    const bms_ekf_t *ekf = mean->ekf;
    const float rest_v = bms_ekf_rest_v(ekf);
    mean->drop_v = bms_ekf_voltage_v(ekf, input->current_a) - rest_v;
    mean->moved = fabsf(input->current_a) * ekf->cache.soc_per_as;

    /* Beyond a point it is the filter's SOC that is wrong, and the cells would be read from the wrong part
     * of the curve. */
    const float plausible_v =
        cells->snapshot->config->cell_count > 1 ? NOISE_V + 0.5F * fabsf(mean->drop_v) : NONE;
    const float shared_v =
        bms_clamp(input->mean_v - cells->bend_v - rest_v - mean->drop_v, -plausible_v, plausible_v);
    mean->offset_v = rest_v - bms_table_ocv_v(ekf, mean->soc) + shared_v;
    mean->voltage_v = input->mean_v;
    mean->ocv_v = ocv_shown_v(mean, 0.0F, input->mean_v) + ekf->ocv_error_v + shared_v;
    mean->error_var = squared(NOISE_V) + squared(BEND_ERROR * cells->bend_v) + squared(shared_v) +
                      squared(follow_scatter(cells, rest_v + mean->drop_v));
    return shared_v;
}

/* The SOC between a cell and the mean if their voltages differed for no other reason. Both are read from the
 * same curve, so an error of the model moves them alike. The flat counts as if it had the least slope. */
static float shown_lead(const mean_cell_t *mean, float voltage_v)
{
    const float mean_soc =
        bms_model_soc_at_ocv(mean->ekf->config->model, mean->ocv_v, mean->ekf->temperature_c);
    const soc_reading_t lead = bms_read_soc(mean->ekf, mean_soc, mean->ocv_v + (voltage_v - mean->voltage_v));
    return lead.error * bms_clamp_share(lead.slope_v * (1.0F / LEAST_SLOPE_V));
}

/* Beside a knee, a few millivolts of the model's error would pass for tens of points, and stay once the cell
 * is on the flat. So the extreme moves out only as far as the voltages differ. */
static void correct_extreme(bms_cell_difference_t *extreme, const mean_cell_t *mean, float sign,
                            float voltage_v)
{
    const float before = sign * extreme->soc;
    bms_cell_filter_step(extreme, mean, voltage_v);
    if (sign * extreme->soc > before) {
        extreme->soc = sign * bms_clamp(sign * shown_lead(mean, voltage_v), before, sign * extreme->soc);
    }
}

/* Under a load of the other sign the extreme voltage belongs to a cell of low resistance, which says nothing
 * about this side. */
static void follow_extreme(bms_cell_soc_t *cells, const mean_cell_t *mean, unsigned side, float voltage_v)
{
    bms_limiting_cell_t *limiting = limiting_cell(cells, side);
    bms_cell_difference_t *extreme = &cells->sides[side].extreme;
    if (sign_of(side) * mean->drop_v < -LEAST_DROP_V) {
        return;
    }
    if (!cells->complete && cells->snapshot->config->cell_count > 1) {
        correct_extreme(extreme, mean, sign_of(side), voltage_v);
        limiting->soc = extreme->soc;
        limiting->resistance = extreme->resistance;
    }
    const float beyond_v = ocv_shown_v(mean, limiting->resistance, voltage_v) -
                           bms_table_ocv_v(mean->ekf, mean->soc + limiting->soc);
    limiting->error_v +=
        sign_of(side) * bms_clamp(sign_of(side) * beyond_v - RIPPLE_REACH * cells->scatter_v, 0.0F, NONE);
}

static void count_bleeding(const bms_cell_soc_t *cells, const bms_ekf_t *ekf,
                           const bms_cell_soc_input_t *input)
{
    const float bled = bms_ekf_rest_v(ekf) * input->dt_s * ekf->cache.soc_per_as /
                       (cells->config->bleed_ohm * (float)input->parallel);
    for (uint16_t i = 0; i < cells->count && within(bled, 1.0F); i++) {
        if (((unsigned)input->bleeding[i / 8U] >> (i % 8U) & 1U) != 0) {
            cells->config->differences[i].soc -= bled;
        }
    }
}

static void rank(bms_cell_soc_t *cells, const bms_cell_difference_t *cell, float ocv_v, const float *limit_v)
{
    for (unsigned side = DOWN; side < SIDES; side++) {
        struct bms_cell_side *worst = &cells->sides[side];
        const float room_v = bms_clamp(sign_of(side) * (limit_v[side] - ocv_v), LEAST_ROOM_V, 10.0F);
        if (cells->ranked == 0 || sign_of(side) * (cell->soc - worst->soc) > 0.0F) {
            worst->soc = cell->soc;
            worst->room_v = room_v;
        }
        worst->drop_v = bms_clamp(room_v / (1.0F + cell->resistance), 0.0F, worst->drop_v);
    }
    cells->ranked++;
}

static void finish_round(bms_cell_soc_t *cells, const bms_ekf_t *ekf)
{
    if (cells->ranked != 0) {
        const float share = 1.0F / (float)cells->ranked;
        cells->bend_v = share * cells->ocv_sum_v - bms_table_ocv_v(ekf, share * cells->soc_sum);
        for (unsigned side = DOWN; side < SIDES; side++) {
            const struct bms_cell_side *worst = &cells->sides[side];
            limiting_cell(cells, side)->soc = worst->soc;
            limiting_cell(cells, side)->resistance = worst->room_v / worst->drop_v - 1.0F;
        }
    }
    cells->complete = true;
    start_round(cells);
}

static void visit_cells(bms_cell_soc_t *cells, const mean_cell_t *mean, const float *limit_v, bool measured)
{
    for (unsigned visit = 0; visit < BMS_CELLS_PER_STEP && cells->next < cells->count; visit++) {
        const uint16_t index = cells->next++;
        bms_cell_difference_t *cell = &cells->config->differences[index];
        int32_t cell_uv;
        const bms_status_t status = bms_snapshot_get(cells->snapshot, BMS_CELL_UV, index, &cell_uv);
        if (status == BMS_OK && measured) {
            bms_cell_filter_step(cell, mean, (float)cell_uv * 1e-6F);
        }
        const float soc = bms_clamp_share(mean->soc + cell->soc);
        cells->config->soc_cpct[index] = bms_to_cpct(soc);
        if (status != BMS_ERR_BYPASSED) {
            const float ocv_v = bms_table_ocv_v(mean->ekf, soc);
            cells->soc_sum += soc;
            cells->ocv_sum_v += ocv_v;
            rank(cells, cell, ocv_v, limit_v);
        }
    }
    if (cells->next == cells->count) {
        finish_round(cells, mean->ekf);
    }
}

void bms_cell_soc_step(bms_cell_soc_t *cells, const bms_ekf_t *ekf, const bms_cell_soc_input_t *input)
{
    const bool measured = within(input->mean_v + input->min_v + input->max_v + input->current_a, 1e6F);
    mean_cell_t mean = {.ekf = ekf, .soc = bms_ekf_soc(ekf), .dt_s = bms_clamp(input->dt_s, 0.0F, 100.0F)};

    if (measured) {
        const float shared_v = describe_mean(cells, input, &mean);
        cells->shared_v += (shared_v - cells->shared_v) * CALM_V / bms_clamp(cells->scatter_v, CALM_V, NONE);
        cells->lowest.error_v = cells->highest.error_v = cells->shared_v;
        mean.dt_s = cells->started ? mean.dt_s : 1.0F;
        follow_extreme(cells, &mean, DOWN, input->min_v);
        follow_extreme(cells, &mean, UP, input->max_v);
        cells->started = true;
    }
    if (cells->count == 0 || !(measured || cells->complete)) {
        return;
    }
    if (input->bleeding != NULL && cells->config->bleed_ohm > 0.0F) {
        count_bleeding(cells, ekf, input);
    }
    const unsigned steps_in_round = (cells->count - 1U) / BMS_CELLS_PER_STEP + 1U;
    mean.dt_s *= (float)steps_in_round;
    visit_cells(cells, &mean, input->limit_v, measured);
}

float bms_cell_soc_usable(const bms_cell_soc_t *cells, const bms_ekf_t *ekf)
{
    const float soc = bms_ekf_soc(ekf);
    const float left = bms_clamp_share(soc + cells->lowest.soc);
    const float room = bms_clamp(1.0F - soc - cells->highest.soc, 1e-6F, 1.0F);
    return left / (left + room);
}
