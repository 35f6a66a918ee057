#include "cell_filter.h"

#define FIRST_RESISTANCE_SIGMA 0.2F
#define SOC_WALK 0.02F         /* in one capacity of throughput, since capacities differ */
#define SOC_TIME_WALK 2e-5F    /* in 1 s, for leaks and uncounted balancing */
#define RESISTANCE_WALK 0.001F /* in 1 s, since temperatures differ */
#define RENEWING_S 1.0F        /* voltages closer in time share their error */
#define SMALL_ERROR_V 0.01F
#define GATE_VAR 25.0F

void bms_cell_filter_doubt(bms_cell_difference_t *cell)
{
    cell->soc_var = squared(FIRST_SOC_SIGMA);
    cell->cross_var = 0.0F;
    cell->resistance_var = squared(FIRST_RESISTANCE_SIGMA);
}

static void predict(bms_cell_difference_t *cell, const mean_cell_t *mean)
{
    if (cell->soc_var < squared(FIRST_SOC_SIGMA)) {
        cell->soc_var += (squared(SOC_WALK) * mean->moved + squared(SOC_TIME_WALK)) * mean->dt_s;
    }
    if (cell->resistance_var < squared(FIRST_RESISTANCE_SIGMA)) {
        cell->resistance_var += squared(RESISTANCE_WALK) * mean->dt_s;
    }
}

void bms_cell_filter_step(bms_cell_difference_t *cell, const mean_cell_t *mean, float voltage_v)
{
    const float soc = mean->soc + cell->soc;
    const float shown_v = ocv_shown_v(mean, cell->resistance, voltage_v);
    const float expected_v = bms_table_ocv_v(mean->ekf, soc);
    const float error_v = shown_v - expected_v;
    /* Near a knee, a slope that depended on the noise would let only one sign of it count. */
    const float curve_v =
        bms_read_soc(mean->ekf, soc, within(error_v, SMALL_ERROR_V) ? expected_v : shown_v).slope_v;
    const float slope_v = curve_v > LEAST_SLOPE_V ? curve_v : 0.0F;
    const float drop_v = within(mean->drop_v, LEAST_DROP_V) ? 0.0F : mean->drop_v;

    predict(cell, mean);
    const float by_soc = slope_v * cell->soc_var + drop_v * cell->cross_var;
    const float by_resistance = slope_v * cell->cross_var + drop_v * cell->resistance_var;
    const float expected_var = fabsf(slope_v * by_soc + drop_v * by_resistance);
    const float news = bms_clamp(mean->dt_s / RENEWING_S, 0.01F, 1.0F);
    const float weight = 1.0F / (expected_var + mean->error_var / news);

    cell->soc = bms_clamp(cell->soc + by_soc * weight * error_v, -1.0F, 1.0F);
    cell->resistance = bms_clamp(cell->resistance + by_resistance * weight * error_v, MIN_CELL_RESISTANCE,
                                 MAX_CELL_RESISTANCE);
    cell->soc_var -= by_soc * weight * by_soc;
    cell->cross_var -= by_soc * weight * by_resistance;
    cell->resistance_var -= by_resistance * weight * by_resistance;
    if (squared(error_v) > GATE_VAR * (expected_var + mean->error_var)) {
        bms_cell_filter_doubt(cell);
    }
}
