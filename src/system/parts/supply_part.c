#include "bms/supply.h"
#include "bms/units.h"

#include "../../hal/arith.h"
#include "../../protection/protection_private.h"
#include "../pack_config.h"

/* Current that flows for this long while the supply should be off is a fault. */
#define DISOBEYED_MS 10000U
/* Without a current sensor it shows as a rise of the cells, beyond what they recover after a load. */
#define RISE_UV BMS_UV(0.05)

static const bms_supply_config_t *settings_of(const void *config)
{
    return ONLY(bms_supply, config);
}

static void claim(const void *config, bms_pack_t *pack)
{
    bms_pack_claim_pin(pack, settings_of(config)->enable_pin, BMS_ROLE_CHARGE,
                       ROM_STRING("supply.enable_pin"));
    if (settings_of(config)->end_ma != 0) {
        bms_pack_need(pack, BMS_CURRENT_MA, ROM_STRING("supply.end_ma"));
    }
}

/* Whether the library itself can switch the supply off. */
static FOLDED bool is_switched(const void *config, const bms_pack_t *pack)
{
    return settings_of(config)->enable_pin != 0 || bms_pack_find(pack, RANK_RELAY) != NULL;
}

static bms_status_t init(void *state, const void *config, bms_pack_t *pack, const char **refused)
{
    bms_supply_t *supply = state;
    const bms_status_t status =
        bms_supply_init(supply, config, pack->hal, &pack_config(pack)->protection, &pack->snapshot, refused);

    supply->wishes = true;
    pack->full_uv = settings_of(config)->full_uv;
    if (status != BMS_OK || is_switched(config, pack)) {
        return status;
    }
    supply->resting_uv = INT32_MAX;
    return bms_pack_find(pack, RANK_OWN) == NULL ? REFUSE(refused, "supply.enable_pin") : BMS_OK;
}

/* Only a part of the application's own can be obeying, so it is checked that one does. */
static void check_obedience(bms_supply_t *supply, bms_pack_t *pack)
{
    const uint16_t now_ms = (uint16_t)pack->snapshot.now_ms;
    int32_t current_ma;
    bms_summary_t cells;
    bool flows = false;

    if (supply->on || pack->mode != BMS_MODE_CHARGE) {
        supply->resting_uv = INT32_MAX;
    } else if (bms_snapshot_get(&pack->snapshot, BMS_CURRENT_MA, 0, &current_ma) == BMS_OK) {
        flows = current_ma > bms_protection_offset_ma(&pack->protection);
    } else if (bms_snapshot_summarise(&pack->snapshot, BMS_CELL_UV, &cells) == BMS_OK) {
        supply->resting_uv = cells.mean < supply->resting_uv ? cells.mean : supply->resting_uv;
        flows = cells.mean - supply->resting_uv > RISE_UV;
    }
    if (!flows) {
        supply->obeyed_ms = now_ms;
    } else if ((uint16_t)(now_ms - supply->obeyed_ms) >= DISOBEYED_MS) {
        bms_protection_raise(&pack->protection, BMS_FAULT_CHARGER, 0);
    }
}

static uint32_t step(void *state, bms_pack_t *pack)
{
    bms_supply_t *supply = state;
    bms_supply_step(supply, &pack->protection, &pack->snapshot, pack->requested_mode, pack->mode);
    bms_pack_wish(pack, settings_of(supply->config)->enable_pin, supply->on);
    if (!is_switched(supply->config, pack)) {
        check_obedience(supply, pack);
    }
    pack->charged = supply->charge.phase == BMS_CHARGE_DONE;
    if (pack->charged && pack->requested_mode == BMS_MODE_CHARGE) {
        pack->requested_mode = BMS_MODE_STANDBY;
    }
    return BMS_IDLE_US;
}

const bms_part_type_t bms_supply_part = {.init = init, .step = step, .claim = claim, .rank = RANK_SUPPLY};
