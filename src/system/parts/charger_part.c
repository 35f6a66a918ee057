#include "bms/charger.h"

#include "../pack_config.h"

static bms_status_t init(void *state, const void *config, bms_pack_t *pack, const char **refused)
{
    pack->full_uv = ((const bms_charger_config_t *)config)->cell_uv;
    return bms_charger_init(state, config, &pack->config->protection, &pack->snapshot, refused);
}

static uint32_t step(void *state, bms_pack_t *pack)
{
    bms_charger_t *charger = state;
    bms_charger_step(charger, &pack->protection, &pack->snapshot, pack->requested_mode, pack->mode);
    pack->charged = charger->charge.phase == BMS_CHARGE_DONE;
    if (pack->charged && pack->requested_mode == BMS_MODE_CHARGE) {
        pack->requested_mode = BMS_MODE_STANDBY;
    }
    pack_allow_rest(pack);
    return BMS_IDLE_US;
}

const bms_part_type_t bms_charger_part = {.init = init, .step = step, .rank = RANK_CHARGER};
