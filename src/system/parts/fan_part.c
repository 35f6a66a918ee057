#include "bms/fan.h"

#include "../pack_config.h"

static void claim(const void *config, bms_pack_t *pack)
{
    (void)config;
    bms_pack_need(pack, BMS_TEMPERATURE_CDEG, ROM_STRING("fan.full_cdeg"));
}

static bms_status_t init(void *state, const void *config, bms_pack_t *pack, const char **refused)
{
    return bms_fan_init(state, config, pack->hal, refused);
}

static uint32_t step(void *state, bms_pack_t *pack)
{
    bms_fan_t *fan = state;
    const bool hot = (pack->protection.warnings & BMS_FAULT_BIT(BMS_FAULT_OVERTEMPERATURE)) != 0;
    if (bms_fan_step(fan, &pack->snapshot, pack->requested_mode != BMS_MODE_SLEEP || hot) != BMS_OK) {
        pack->hal_errors++;
    }
    pack->fan_duty_cpct = fan->duty_cpct;
    pack_allow_rest(pack);
    return BMS_IDLE_US;
}

const bms_part_type_t bms_fan_part = {.init = init, .step = step, .claim = claim, .rank = RANK_FAN};
