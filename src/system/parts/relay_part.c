#include "../../protection/switching/switching.h"
#include "../pack_config.h"

static void claim(const void *settings, bms_pack_t *pack)
{
    const bms_relay_config_t *config = settings;
    /* To spare its diode, a switch may close against the direction that it blocks. */
    const bool one_way = config->diode_ma == 0;

    bms_pack_claim_pin(pack, config->main.pin, BMS_ROLE_BOTH_WAYS, ROM_STRING("relay.main"));
    bms_pack_claim_pin(pack, config->charge.pin, one_way ? BMS_ROLE_CHARGE : BMS_ROLE_BOTH_WAYS,
                       ROM_STRING("relay.charge"));
    bms_pack_claim_pin(pack, config->discharge.pin, one_way ? BMS_ROLE_DISCHARGE : BMS_ROLE_BOTH_WAYS,
                       ROM_STRING("relay.discharge"));
    if (config->weld_ma != 0) {
        bms_pack_need(pack, BMS_CURRENT_MA, ROM_STRING("relay.weld_ma"));
    }
    if (config->diode_ma != 0) {
        bms_pack_need(pack, BMS_CURRENT_MA, ROM_STRING("relay.diode_ma"));
    }
}

static bms_status_t init(void *state, const void *config, bms_pack_t *pack, const char **refused)
{
    bms_relay_t *relay = state;
    const bms_status_t status = bms_relay_init(relay, config, pack->hal, refused);
    const bms_part_t *supply = bms_pack_find(pack, RANK_SUPPLY);

    relay->wishes = true;
    if (relay->supply == NULL && supply != NULL &&
        ((const bms_supply_config_t *)supply->config)->enable_pin == 0) {
        relay->supply = supply->state;
    }
    return status;
}

static void publish(const bms_relay_t *relay, bms_pack_t *pack)
{
    bms_pack_wish(pack, relay->config->main.pin, relay->switches[BMS_RELAY_MAIN].on);
    bms_pack_wish(pack, relay->config->charge.pin, relay->switches[BMS_RELAY_CHARGE].on);
    bms_pack_wish(pack, relay->config->discharge.pin, relay->switches[BMS_RELAY_DISCHARGE].on);
    pack->mode = relay->mode;
}

static uint32_t step(void *state, bms_pack_t *pack)
{
    bms_relay_step(state, &pack->protection, &pack->snapshot, pack_wanted_mode(pack));
    publish(state, pack);
    return BMS_IDLE_US;
}

static void trip(void *state, bms_pack_t *pack, bms_fault_t *fault)
{
    (void)fault;
    bms_relay_trip(state, &pack->protection, pack->snapshot.now_ms);
    publish(state, pack);
}

const bms_part_type_t bms_relay_part = {
    .init = init, .step = step, .trip = trip, .claim = claim, .rank = RANK_RELAY};
