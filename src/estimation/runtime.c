#include "bms/runtime.h"

#include "derived.h"

#define MEAN_OVER_S 120.0F
#define LEAST_LOAD_C 0.001F
#define SLICES 4U
#define EMPTY_SHARE 0.2F

void bms_runtime_init(bms_runtime_t *runtime)
{
    memset(runtime, 0, sizeof *runtime);
    runtime->time_s = INFINITY;
}

/* A cell's voltage under a lasting discharge. Also gives how far that lies below the table's OCV. */
static float loaded_v(const bms_ekf_t *ekf, float soc, float load_a, float *drop_v)
{
    bms_model_point_t point;
    bms_slice_lookup(&ekf->slice, soc, &point);
    *drop_v = load_a * ekf->resistance_scale * (point.r0_ohm + point.r_ohm[0] + point.r_ohm[1]) +
              point.hysteresis_v;
    return point.ocv_v - *drop_v;
}

/* Where the weakest cell ends depends on its resistance there, so each step comes a little closer. */
static void find_empty(bms_runtime_t *runtime, const bms_ekf_t *ekf, const bms_power_limit_t *limit,
                       float load_a)
{
    const bool first = runtime->known_s == 0.0F;
    float drop_v;
    (void)loaded_v(ekf, runtime->empty_soc - limit->cell.soc, load_a * (1.0F + limit->cell.resistance),
                   &drop_v);
    const float empty = bms_table_soc(ekf, limit->voltage_v + drop_v);
    runtime->empty_soc += (first ? 1.0F : EMPTY_SHARE) * (empty - runtime->empty_soc);
}

void bms_runtime_step(bms_runtime_t *runtime, const bms_ekf_t *ekf, const bms_power_limits_t *limits,
                      float dt_s, float current_a)
{
    if (!bms_between(dt_s, 0.0F, 1e10F) || !within(current_a, 1e6F)) {
        return;
    }
    const float capacity_ah = ekf->capacity_ah * ekf->capacity_scale;
    const float known_s = bms_clamp(runtime->known_s + dt_s, 1e-6F, MEAN_OVER_S);
    const float share = bms_clamp_share(dt_s / known_s);
    runtime->current_a += share * (current_a - runtime->current_a);
    runtime->power_w += share * (current_a * bms_ekf_voltage_v(ekf, current_a) - runtime->power_w);

    const float load_a = bms_clamp(-runtime->current_a, 0.0F, 1e6F);
    find_empty(runtime, ekf, &limits->discharge, load_a);
    runtime->known_s = known_s;
    const float soc = bms_ekf_soc(ekf);
    const float slice =
        bms_clamp_share(soc + limits->discharge.cell.soc - runtime->empty_soc) * (1.0F / (float)SLICES);
    float sum_v = 0.0F;
    for (unsigned i = 0; i < SLICES; i++) {
        float drop_v;
        sum_v += loaded_v(ekf, soc - ((float)i + 0.5F) * slice, load_a, &drop_v);
    }
    const float cell_wh = bms_clamp(sum_v * slice * capacity_ah, 0.0F, 1e9F);
    runtime->energy_wh = cell_wh * (float)limits->series * (float)limits->parallel;
    runtime->time_s = load_a > LEAST_LOAD_C * capacity_ah && runtime->power_w < 0.0F
                          ? -3600.0F * cell_wh / runtime->power_w
                          : INFINITY;
}
