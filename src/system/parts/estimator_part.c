#include "../../hal/arith.h"
#include "../../hal/refuse.h"
#include "../pack_config.h"
#include "estimator_private.h"

#define DEFAULT_PERIOD_MS 100U
#define MAX_PERIOD_MS 2000U

static void claim(const void *settings, bms_pack_t *pack)
{
    (void)settings;
    bms_pack_need(pack, BMS_CURRENT_MA, "parts");
    bms_pack_need(pack, BMS_PACK_MV, "parts");
}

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
    if (pack->estimate != NULL) { /* a pack has one estimate */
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
    (void)bms_pack_declare_rare(pack, config->busy_us);
    pack->estimate = &estimator->estimate;
    return BMS_OK;
}

static void follow_current(bms_estimator_t *estimator, const bms_pack_t *pack)
{
    const bms_snapshot_t *snapshot = &pack->snapshot;
    const uint32_t counted_ms = bms_coulomb_follow(&estimator->counted, snapshot, estimator->pack_mv);
    int32_t current_ma;
    if ((counted_ms == 0 && estimator->estimate.status == BMS_OK) ||
        bms_snapshot_get(snapshot, BMS_CURRENT_MA, 0, &current_ma) != BMS_OK) {
        return;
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
}

static uint32_t step(void *state, bms_pack_t *pack)
{
    bms_estimator_t *estimator = state;
    const uint32_t period_ms =
        estimator->config->period_ms != 0 ? estimator->config->period_ms : DEFAULT_PERIOD_MS;
    const uint32_t elapsed_ms = pack->snapshot.now_ms - estimator->estimated_ms;

    follow_current(estimator, pack);
    if (elapsed_ms < period_ms) {
        pack_allow_rest(pack);
        return pack->paused ? BMS_IDLE_US : delay_ms_to_us(period_ms - elapsed_ms);
    }
    int32_t current_ma;
    const bms_status_t current = bms_snapshot_get(&pack->snapshot, BMS_CURRENT_MA, 0, &current_ma);
    if (current == BMS_OK && !pack->paused && estimator->counted_s == 0.0F &&
        estimator->estimate.status == BMS_OK) {
        return BMS_IDLE_US; /* The step that brings the next current will do. */
    }
    estimator->estimated_ms = pack->snapshot.now_ms;
    bms_estimator_update(estimator, pack, current, 1e-3F * (float)elapsed_ms);
    /* The deepest call, so it is made from here. */
    if (estimator->estimate.status == BMS_OK) {
        bms_power_predict(&estimator->ekf, &estimator->limits, estimator->estimate.available);
    }
    return pack->paused ? BMS_IDLE_US : delay_ms_to_us(period_ms);
}

const bms_part_type_t bms_estimator_part = {
    .init = init, .step = step, .claim = claim, .rank = RANK_ESTIMATOR};
