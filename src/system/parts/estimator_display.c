/* The displayed SOC: the share of the charge between the pack's own ends, which may be inside the model's. */
#include "estimator_private.h"

#define NEAR_FULL_V 0.01F /* a cell this close to the end of a charge, */
#define TAPERED_C 0.05F   /* with no more current than this, is full */
#define NEAR_EMPTY 0.2F   /* the load counts towards the cut-off over this much SOC before it */
#define UNDERVOLTAGE (BMS_FAULT_BIT(BMS_FAULT_CELL_UNDERVOLTAGE) | BMS_FAULT_BIT(BMS_FAULT_PACK_UNDERVOLTAGE))

/* The SOC of the fullest cell at the end of a charge: where the last one ended, or else by the model. */
static float find_full(bms_estimator_t *estimator, const bms_pack_t *pack, const bms_cell_soc_input_t *input,
                       float highest)
{
    const bms_ekf_t *ekf = &estimator->ekf;
    const float full_v =
        pack->full_uv != 0 ? 1e-6F * (float)pack->full_uv : estimator->limits.charge.voltage_v;
    const bool has_tapered = within(input->mean_v, 1e6F) && input->max_v > full_v - NEAR_FULL_V &&
                             bms_between(input->current_a - ekf->bias_a, 0.0F, TAPERED_C * ekf->capacity_ah);
    if (has_tapered || (pack->charged && !estimator->was_charged)) {
        estimator->full_soc = highest;
        estimator->display.known = false;
    }
    estimator->was_charged = pack->charged;
    if (estimator->full_soc > 0.0F) {
        return estimator->full_soc;
    }
    return bms_table_soc(ekf, pack->full_uv != 0 ? full_v : full_v + bms_estimator_margin_v(estimator));
}

/* The SOC of the emptiest cell at the cut-off. A load brings that sooner, but far from it the display must
 * not dip with each one. */
static float find_empty(bms_estimator_t *estimator, const bms_pack_t *pack, float lowest)
{
    const float resting = bms_table_soc(&estimator->ekf, estimator->limits.discharge.voltage_v -
                                                             bms_estimator_margin_v(estimator));
    const float loaded = bms_clamp(estimator->runtime.empty_soc, resting, 1.0F);
    const float nearness = bms_clamp_share(1.0F - (lowest - loaded) * (1.0F / NEAR_EMPTY));
    if ((pack->protection.tripped & UNDERVOLTAGE) != 0 && nearness > 0.0F) {
        estimator->empty_soc = lowest;
        estimator->display.known = false;
    } else if (lowest > estimator->empty_soc + NEAR_EMPTY) {
        estimator->empty_soc = 0.0F;
    }
    return bms_clamp(resting + nearness * (loaded - resting), estimator->empty_soc, 1.0F);
}

void bms_estimator_show(bms_estimator_t *estimator, const bms_pack_t *pack, const bms_cell_soc_input_t *input,
                        float current_a)
{
    bms_ekf_t *ekf = &estimator->ekf;
    const float lowest = bms_ekf_soc(ekf) + estimator->cells.lowest.soc;
    const float highest = bms_ekf_soc(ekf) + estimator->cells.highest.soc;
    const float left = bms_clamp_share(lowest - find_empty(estimator, pack, lowest));
    const float span = left + bms_clamp(find_full(estimator, pack, input, highest) - highest, 1e-6F, 1.0F);

    if (ekf->told && !ekf->unchecked) { /* a voltage has let it stand */
        ekf->told = false;
        estimator->display.known = false;
    }
    bms_display_soc_step(&estimator->display, input->dt_s,
                         current_a * input->dt_s * ekf->cache.soc_per_as / bms_clamp(span, 0.1F, 1.0F),
                         left / span);
}
