#include "bms/runtime.h"

#include "derived.h"

#define MEAN_OVER_S 120.0F
#define LEAST_LOAD_C 0.001F
#define SLICES 6U

void bms_runtime_init(bms_runtime_t *runtime)
{
    memset(runtime, 0, sizeof *runtime);
    runtime->time_s = INFINITY;
}

/* The SOC that the weakest cell can give, where the mean cell's voltage lies `drop_v` below its table. */
static float usable_soc(const bms_ekf_t *ekf, const bms_power_limit_t *limit, float drop_v)
{
    const bms_limiting_cell_t *cell = &limit->cell;
    const float empty_v = limit->voltage_v + drop_v * (1.0F + cell->resistance);
    const float empty = bms_model_soc_at_ocv(ekf->config->model, empty_v, ekf->temperature_c);
    return bms_clamp_share(bms_ekf_soc(ekf) + cell->soc - empty);
}

void bms_runtime_step(bms_runtime_t *runtime, const bms_ekf_t *ekf, const bms_power_limits_t *limits,
                      float dt_s, float current_a)
{
    if (!between(dt_s, 0.0F, 1e10F) || !within(current_a, 1e6F)) {
        return;
    }
    const bms_model_point_t *point = &ekf->point;
    const float capacity_ah = ekf->config->model->capacity_ah * ekf->capacity_scale;
    runtime->known_s = bms_clamp(runtime->known_s + dt_s, 1e-6F, MEAN_OVER_S);
    const float share = bms_clamp_share(dt_s / runtime->known_s);
    runtime->current_a += share * (current_a - runtime->current_a);
    runtime->power_w += share * (current_a * bms_ekf_voltage_v(ekf, current_a) - runtime->power_w);

    const float load_a = bms_clamp(-runtime->current_a, 0.0F, 1e6F);
    const float drop_v = load_a * (point->r0_ohm + point->r_ohm[0] + point->r_ohm[1]) + point->hysteresis_v;
    const float slice = usable_soc(ekf, &limits->discharge, drop_v) * (1.0F / (float)SLICES);
    float sum_v = 0.0F;
    for (unsigned i = 0; i < SLICES; i++) {
        sum_v += bms_table_ocv_v(ekf, bms_ekf_soc(ekf) - ((float)i + 0.5F) * slice) - drop_v;
    }
    const float cell_wh = bms_clamp(sum_v * slice * capacity_ah, 0.0F, 1e9F);
    runtime->energy_wh = cell_wh * (float)limits->series * (float)limits->parallel;
    runtime->time_s = load_a > LEAST_LOAD_C * capacity_ah && runtime->power_w < 0.0F
                          ? -3600.0F * cell_wh / runtime->power_w
                          : INFINITY;
}
