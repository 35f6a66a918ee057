#include "../../hal/chip_pin.h"
#include "../../protection/switching/switching.h"
#include "../pack_config.h"

/* While it closes, the link is looked at this often whatever the deadlines. */
#define SEQUENCE_US (1000U * LONGEST_REST_MS)

static void claim(const void *settings, bms_pack_t *pack)
{
    const bms_contactors_config_t *config = settings;
    bms_pack_claim_pin(pack, config->positive.pin, BMS_ROLE_BOTH_WAYS, ROM_STRING("contactors.positive"));
    bms_pack_claim_pin(pack, config->negative.pin, BMS_ROLE_BOTH_WAYS, ROM_STRING("contactors.negative"));
    bms_pack_claim_pin(pack, config->precharge.pin, BMS_ROLE_BOTH_WAYS, ROM_STRING("contactors.precharge"));
    bms_pack_need(pack, BMS_LINK_MV, ROM_STRING("contactors.link_mv"));
}

static bool outruns_a_chip(const bms_contactors_config_t *config)
{
    return config->settle_ms < CHIP_PIN_CLOSING_MS &&
           is_chip_pin(config->positive.pin | config->negative.pin | config->precharge.pin);
}

static bms_status_t init(void *state, const void *config, bms_pack_t *pack, const char **refused)
{
    bms_contactors_t *contactors = state;
    const bms_status_t status = bms_contactors_init(contactors, config, pack->hal, refused);
    contactors->wishes = true;
    return status == BMS_OK && outruns_a_chip(config) ? REFUSE(refused, "contactors.settle_ms") : status;
}

static void publish(const bms_contactors_t *contactors, bms_pack_t *pack)
{
    const bms_contactors_config_t *config = contactors->config;
    bms_pack_wish(pack, config->positive.pin, contactors->switches[BMS_CONTACTOR_POSITIVE].on);
    bms_pack_wish(pack, config->negative.pin, contactors->switches[BMS_CONTACTOR_NEGATIVE].on);
    bms_pack_wish(pack, config->precharge.pin, contactors->switches[BMS_CONTACTOR_PRECHARGE].on);
    pack->mode = contactors->mode;
}

static uint32_t step(void *state, bms_pack_t *pack)
{
    bms_contactors_t *contactors = state;
    bms_contactors_step(contactors, &pack->protection, &pack->snapshot, pack_wanted_mode(pack));
    publish(contactors, pack);
    if (contactors->interlock_open && is_connecting(pack->requested_mode)) {
        pack->requested_mode = BMS_MODE_STANDBY;
    }
    if (contactors->config->interlock_pin == 0) {
        pack_allow_rest(pack);
    }
    return pack->mode == BMS_MODE_PRECHARGE ? SEQUENCE_US : BMS_IDLE_US;
}

static void trip(void *state, bms_pack_t *pack, bms_fault_t *fault)
{
    bms_contactors_t *contactors = state;
    int32_t link_mv;

    bms_contactors_trip(contactors, pack->snapshot.now_ms);
    publish(contactors, pack);
    const bms_status_t link = bms_snapshot_get(&pack->snapshot, BMS_LINK_MV, 0, &link_mv);
    if (fault->kind == BMS_FAULT_SENSOR && fault->quantity == BMS_NOWHERE && link != BMS_OK) {
        fault->quantity = BMS_LINK_MV;
        fault->cause = (uint8_t)link;
    }
}

const bms_part_type_t bms_contactors_part = {
    .init = init, .step = step, .trip = trip, .claim = claim, .rank = RANK_CONTACTORS};
