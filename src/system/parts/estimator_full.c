/* What the end of a charge tells the filter. Only a part that holds the cells at the top links this. */
#include "estimator_private.h"

/* What the model's own curve may be off by, near its top. */
#define LEAST_SIGMA 0.01F
#define LEAST_FULL_SOC 0.4F
#define ROOM_C 25.0F

static float soc_at(const bms_ekf_t *ekf, int32_t cell_uv)
{
    return bms_table_soc(ekf, 1e-6F * (float)cell_uv);
}

bool bms_estimator_fits_charge(const bms_estimator_t *estimator, int32_t restart_uv, int32_t full_uv)
{
    const bms_model_t *model = estimator->config->ekf.model;
    return 1e-6F * (float)restart_uv < bms_model_ocv_v(model, 1.0F, ROOM_C) &&
           1e-6F * (float)full_uv > bms_model_ocv_v(model, LEAST_FULL_SOC, ROOM_C);
}

void bms_estimator_note_full(bms_estimator_t *estimator, const bms_snapshot_t *snapshot)
{
    bms_ekf_t *ekf = &estimator->ekf;
    bms_summary_t cells;

    if (estimator->estimate.status != BMS_OK ||
        bms_snapshot_summarise(snapshot, BMS_CELL_UV, &cells) != BMS_OK) {
        return;
    }
    /* The further the lowest cell lags, the less the mean voltage says. */
    const float soc = bms_clamp_share(soc_at(ekf, cells.mean));
    const float sigma =
        bms_clamp_share(LEAST_SIGMA + 0.25F * (soc_at(ekf, cells.max) - soc_at(ekf, cells.min)));

    /* A filter that agrees is left alone, so that it goes on learning the capacity from its own count. */
    if (!within(bms_ekf_soc(ekf) - soc, sigma)) {
        (void)bms_ekf_set_soc(ekf, soc, sigma);
        bms_estimator_publish(estimator);
    }
}
