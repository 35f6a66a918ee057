#include "../hal/arith.h"
#include "../hal/refuse.h"
#include "estimator_private.h"

#define DEFAULT_PERIOD_MS 100U
#define MAX_PERIOD_MS 2000U
/* Voltage and current are not sampled together. If that may have cost this much, the voltage is passed over.
 */
#define MAX_SKEW_V 0.015F
#define MAX_UNSTEADY_S 1.0F /* under a load that never settles, every voltage is used */

static bms_status_t init(void *state, const void *settings, bms_pack_t *pack, const char **refused)
{
    bms_estimator_t *estimator = state;
    const bms_estimator_config_t *config = settings;
    const uint16_t cell_count = pack->snapshot.config->cell_count;

    memset(estimator, 0, sizeof *estimator);
    estimator->config = config;
    estimator->estimate.status = BMS_ERR_NO_DATA;
    estimator->limits.series = config->series != 0 ? config->series : cell_count;
    estimator->limits.parallel = config->parallel != 0 ? config->parallel : 1U;
    if (estimator->limits.series == 0 || (cell_count != 0 && estimator->limits.series != cell_count)) {
        return REFUSE(refused, "estimator.series");
    }
    if (config->period_ms > MAX_PERIOD_MS) {
        return REFUSE(refused, "estimator.period_ms");
    }
    if (!bms_estimator_set_limits(estimator, &pack->config->protection)) {
        return REFUSE(refused, "estimator.margin_mv");
    }
    /* It needs a current from an earlier part, and a pack has one estimate. */
    if (pack->sampling.refresh_ms[BMS_CURRENT_MA] == 0 || pack->estimate != NULL) {
        return REFUSE(refused, "parts");
    }
    if (bms_ekf_init(&estimator->ekf, &config->ekf, refused) != BMS_OK ||
        bms_cell_soc_init(&estimator->cells, &config->cells, &pack->snapshot, refused) != BMS_OK) {
        return BMS_ERR_CONFIG;
    }
    bms_health_init(&estimator->health);
    bms_coulomb_init(&estimator->counted);
    bms_display_soc_init(&estimator->display, config->display_time_constant_s);
    bms_runtime_init(&estimator->runtime);
    pack->estimate = &estimator->estimate;
    return BMS_OK;
}

static bms_status_t follow_current(bms_estimator_t *estimator, const bms_pack_t *pack)
{
    const bms_snapshot_t *snapshot = &pack->snapshot;
    const uint32_t counted_ms = bms_coulomb_follow(&estimator->counted, snapshot, estimator->pack_mv);
    int32_t current_ma;
    const bms_status_t status = bms_snapshot_get(snapshot, BMS_CURRENT_MA, 0, &current_ma);
    if (status != BMS_OK || (counted_ms == 0 && estimator->estimate.status == BMS_OK)) {
        return status;
    }
    const float current_a = 1e-3F * (float)current_ma / (float)estimator->limits.parallel;
    const float counted_s = 1e-3F * (float)counted_ms;
    const uint16_t lag_ms =
        pack->sampling.refresh_ms[snapshot->config->cell_count != 0 ? BMS_CELL_UV : BMS_PACK_MV];
    const float share = counted_ms != 0 ? bms_model_settled((float)counted_ms, (float)lag_ms) : 1.0F;

    estimator->charge_as += 0.5F * (estimator->current_a + current_a) * counted_s;
    estimator->counted_s += counted_s;
    estimator->lagged_a += share * (current_a - estimator->lagged_a);
    estimator->current_a = current_a;
    return BMS_OK;
}

/* Steps the filter and the health. Leaves a voltage in `input` only if the filter used it. */
static void filter(bms_estimator_t *estimator, bms_cell_soc_input_t *input, float temperature_c)
{
    bms_ekf_t *ekf = &estimator->ekf;
    bms_health_t *health = &estimator->health;
    /* Within the lag, `lagged_a` has at least a third of a step still to go. */
    const float skew_a = 3.0F * fabsf(estimator->current_a - estimator->lagged_a) +
                         fabsf(estimator->current_a - input->current_a);
    const bool steady = within(skew_a * ekf->point.r0_ohm, MAX_SKEW_V);
    const float voltage_v = input->mean_v - estimator->cells.bend_v;
    bool used = false;

    estimator->unsteady_s = steady ? 0.0F : estimator->unsteady_s + input->dt_s;
    if (steady || estimator->unsteady_s > MAX_UNSTEADY_S) {
        used = bms_ekf_step(ekf, input->dt_s, input->current_a, voltage_v, temperature_c) == BMS_OK;
    } else {
        (void)bms_ekf_predict(ekf, input->dt_s, input->current_a, temperature_c);
    }
    if (!used) {
        input->mean_v = NAN;
    }
    /* Skew averages out in the filter, but it would make the resistance seem lower than it is. */
    if (bms_health_step(health, ekf, input->dt_s, input->current_a, steady && used ? voltage_v : NAN) &&
        !estimator->config->fixed_health) {
        (void)bms_ekf_set_health(ekf, health->capacity, health->resistance);
    }
}

static void derive(bms_estimator_t *estimator, const bms_cell_soc_input_t *input)
{
    const bms_ekf_t *ekf = &estimator->ekf;
    /* A period that ends in a discharge counts as one, whatever its mean. */
    const float shown_a =
        estimator->current_a < 0.0F && input->current_a >= 0.0F ? estimator->current_a : input->current_a;
    bms_cell_soc_step(&estimator->cells, ekf, input);
    estimator->limits.discharge.cell = estimator->cells.lowest;
    estimator->limits.charge.cell = estimator->cells.highest;
    bms_display_soc_step(&estimator->display, input->dt_s, shown_a * input->dt_s * bms_soc_per_as(ekf),
                         bms_cell_soc_usable(&estimator->cells, ekf));
    bms_runtime_step(&estimator->runtime, ekf, &estimator->limits, input->dt_s, input->current_a);
    bms_power_predict(ekf, &estimator->limits, estimator->estimate.available);
    bms_estimator_publish(estimator);
}

static void estimate(bms_estimator_t *estimator, const bms_pack_t *pack, bms_status_t current,
                     float elapsed_s)
{
    bms_cell_soc_input_t input = {
        .dt_s = elapsed_s,
        .current_a = NAN,
        .limit_v = {estimator->limits.discharge.voltage_v, estimator->limits.charge.voltage_v},
        .bleeding = pack->bleeding,
        .parallel = estimator->limits.parallel,
    };
    const float temperature_c = bms_estimator_read(estimator, pack, &input);

    if (pack->paused) { /* The circuit is open, so the sensor would read its offset. */
        (void)bms_ekf_predict(&estimator->ekf, elapsed_s, estimator->ekf.bias_a, temperature_c);
        (void)bms_health_step(&estimator->health, &estimator->ekf, elapsed_s, 0.0F, NAN);
        input.current_a = estimator->current_a = estimator->lagged_a = 0.0F;
        input.mean_v = NAN;
        current = BMS_OK;
    } else {
        if (current == BMS_OK) {
            input.dt_s = estimator->counted_s;
            input.current_a = input.dt_s > 0.0F ? estimator->charge_as / input.dt_s : estimator->current_a;
            estimator->charge_as = 0.0F;
            estimator->counted_s = 0.0F;
        }
        filter(estimator, &input, temperature_c);
    }
    /* A restored SOC is not published until a voltage has borne it out. */
    if (current == BMS_OK && (estimator->cells.started || within(input.mean_v, 1e6F))) {
        derive(estimator, &input);
    } else {
        estimator->estimate.status = current != BMS_OK ? current : BMS_ERR_NO_DATA;
        memset(estimator->estimate.available, 0, sizeof estimator->estimate.available);
    }
}

static uint32_t step(void *state, bms_pack_t *pack)
{
    bms_estimator_t *estimator = state;
    const uint32_t period_ms =
        estimator->config->period_ms != 0 ? estimator->config->period_ms : DEFAULT_PERIOD_MS;
    const uint32_t elapsed_ms = pack->snapshot.now_ms - estimator->estimated_ms;
    const bms_status_t current = follow_current(estimator, pack);

    if (elapsed_ms < period_ms) {
        return pack->paused ? BMS_IDLE_US : delay_ms_to_us(period_ms - elapsed_ms);
    }
    if (current == BMS_OK && !pack->paused && estimator->counted_s == 0.0F &&
        estimator->estimate.status == BMS_OK) {
        return BMS_IDLE_US; /* The step that brings the next current will do. */
    }
    estimator->estimated_ms = pack->snapshot.now_ms;
    estimate(estimator, pack, current, 1e-3F * (float)elapsed_ms);
    return pack->paused ? BMS_IDLE_US : delay_ms_to_us(period_ms);
}

const bms_part_type_t bms_estimator_part = {.init = init, .step = step};
