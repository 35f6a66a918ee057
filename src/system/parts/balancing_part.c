#include "bms/balancing.h"
#include "bms/estimator.h"
#include "bms/units.h"

#include "../../hal/arith.h"
#include "../../hal/refuse.h"
#include "../../protection/balancing/balancing_private.h"
#include "../pack_config.h"

static bms_status_t init(void *state, const void *config, bms_pack_t *pack, const char **refused)
{
    const bms_balancing_config_t *policy = ONLY(bms_balancing, config);
    pack->bleeding = policy->memory;
    return bms_balancing_init(state, config, &pack_config(pack)->protection, &pack->snapshot, refused);
}

/* The estimator looks at the switches once in its period, so it can miss every spell that is shorter. */
static bool misses_bleeding(const bms_pack_t *pack, const bms_balancing_config_t *policy)
{
    const bms_part_t *part = bms_pack_find(pack, RANK_ESTIMATOR);
    const bms_estimator_config_t *estimator = part != NULL ? part->config : NULL;
    return estimator != NULL &&
           (estimator->cells.bleed_ohm == 0.0F || estimator->period_ms > balancing_spell_ms(policy));
}

static bms_status_t start(void *state, bms_pack_t *pack, const char **refused)
{
    bms_balancing_t *balancing = state;
    const bms_balancing_config_t *policy = ONLY(bms_balancing, balancing->config);
    if (pack->chips == NULL || (policy->ltc != NULL && (void *)policy->ltc != pack->chips->driver)) {
        return REFUSE(refused, "balancing.ltc");
    }
    if (pack->chips->cannot_bleed != NULL) {
        return refuse_field(refused, pack->chips->cannot_bleed);
    }
    if (policy->soc_delta_cpct == 0) {
        return BMS_OK;
    }
    balancing->uncounted = misses_bleeding(pack, policy);
    return pack->estimate == NULL ? REFUSE(refused, "balancing.soc_delta_cpct") : BMS_OK;
}

static bms_balancing_chip_t describe_chip(void *context, uint8_t index)
{
    const bms_chips_t *chips = ((const bms_pack_t *)context)->chips;
    bms_chip_t chip;
    if (!chips->describe(chips->driver, index, &chip)) {
        return (bms_balancing_chip_t){.cell_count = 0, .die_cdeg = INT16_MAX};
    }
    return (bms_balancing_chip_t){.cell_count = (uint16_t)bms_count_bits(chip.channels),
                                  .die_cdeg = chip.die_cdeg};
}

static void report_share(bms_balancing_t *balancing, uint16_t total_ms, uint16_t period_ms)
{
    const uint16_t bled_ms = (uint16_t)(total_ms - balancing->bled_ms);
    balancing->bled_ms = total_ms;
    /* A spell is counted as it ends, so one may have begun in the period before. */
    balancing->share_cpct =
        bled_ms < period_ms ? (uint16_t)((uint32_t)bled_ms * BMS_CPCT(100) / period_ms) : BMS_CPCT(100);
}

static uint32_t step(void *state, bms_pack_t *pack)
{
    bms_balancing_t *balancing = state;
    const bms_balancing_input_t input = {
        .snapshot = &pack->snapshot,
        .protection = &pack->protection,
        .estimate = pack->estimate,
        .chip = describe_chip,
        .context = pack,
        /* A pack can sleep with a fault in force. */
        .mode = pack_wanted_mode(pack) == BMS_MODE_SLEEP ? BMS_MODE_SLEEP : pack->mode,
    };
    const uint16_t began_ms = balancing->decided_ms;
    (void)bms_balancing_step(balancing, &input);
    const uint16_t total_ms = pack->chips->bleed(pack->chips->driver, balancing->bleeding);
    if (balancing->decided_ms != began_ms) {
        report_share(balancing, total_ms, (uint16_t)(balancing->decided_ms - began_ms));
    }
    pack_allow_rest(pack);
    return BMS_IDLE_US;
}

const bms_part_type_t bms_balancing_part = {
    .init = init, .step = step, .start = start, .rank = RANK_BALANCING};
