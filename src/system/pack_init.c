/* Starts a pack: releases its pins, gathers the claims, starts the parts and plans the timing. */
#include <string.h>

#include "../hal/arith.h"
#include "../hal/refuse.h"
#include "supervisor.h"

static FOLDED uint8_t part_count(const bms_pack_t *pack)
{
    return pack_config(pack)->parts != NULL ? pack_config(pack)->part_count : 0;
}

static bool is_whole(const bms_part_t *part)
{
    return part->type != NULL && part->state != NULL && part->config != NULL;
}

FOLDED const bms_part_t *bms_pack_find(const bms_pack_t *pack, int rank)
{
    for (uint8_t i = 0; i < part_count(pack); i++) {
        const bms_part_t *part = &pack_config(pack)->parts[i];
        if (part->type != NULL && part->type->rank == rank && !part->type->measures) {
            return part;
        }
    }
    return NULL;
}

/*
 * An own part without claims may count on its place in the list, to overrule a neighbour. So it runs before a
 * switch that is listed after it, and otherwise after all the parts that are listed before it.
 */
static int8_t rank_by_place(const bms_pack_t *pack, uint8_t place)
{
    int8_t rank = RANK_BUTTON - 1;
    for (uint8_t i = 0; i < part_count(pack); i++) {
        const bms_part_type_t *other = pack_config(pack)->parts[i].type;
        if (other == NULL || other->measures || other->rank == RANK_OWN) {
            continue;
        }
        if (i < place) {
            rank = (int8_t)(other->rank > rank ? other->rank : rank);
        } else if ((other->rank == RANK_RELAY || other->rank == RANK_CONTACTORS) && rank >= RANK_RELAY) {
            return RANK_RELAY - 1;
        }
    }
    return rank;
}

/* The parts that measure come before all others. */
static OUT_OF_LINE int precedence(const bms_pack_t *pack, uint8_t place)
{
    const bms_part_type_t *type = pack_config(pack)->parts[place].type;
    if (type == NULL || type->measures) {
        return type != NULL ? type->rank - (UINT8_MAX + 1) : 0;
    }
    return type->rank == RANK_OWN && type->claim == NULL ? rank_by_place(pack, place) : type->rank;
}

static void sort_parts(bms_pack_t *pack)
{
    uint8_t *order = pack->plan.order;
    for (uint8_t i = 0; i < part_count(pack) && i < BMS_COUNT(pack->plan.order); i++) {
        uint8_t place = i;
        for (; place != 0 && precedence(pack, order[place - 1U]) > precedence(pack, i); place--) {
            order[place] = order[place - 1U];
        }
        order[place] = i;
    }
}

void bms_pack_run_claims(bms_pack_t *pack, bms_claims_t *claims)
{
    const bms_pack_config_t *config = pack_config(pack);
    uint8_t pins[(UINT8_MAX + 1) / 8] = {0};

    memset(claims, 0, sizeof *claims);
    claims->pins = pins;
    pack->claims = claims;
    pack->plan.output_count = 0;
    sort_parts(pack);
    bms_pack_claim_pin(pack, config->shutdown_pin, BMS_ROLE_WHILE_SAFE, NULL);
    for (uint8_t place = 0; place < part_count(pack); place++) {
        const bms_part_t *part = bms_pack_part_at(pack, place);
        claims->pin_index = 0;
        if (!is_whole(part)) {
            claims->refused = bms_field_parts;
            claims->vetoed = true;
        } else if (part->type->claim != NULL) {
            claims->is_own = part->type->rank == RANK_OWN;
            part->type->claim(part->config, pack);
        }
    }
    bms_pack_claim_pin(pack, config->fault_pin, BMS_ROLE_SIGNAL, ROM_STRING("fault_pin"));
    claims->pins = NULL;
    if (may_have_chip_pins(config) && claims->release_chip != NULL) {
        claims->release_chip(claims->chip_config, pack->hal);
    }
}

static bms_status_t check_config(const bms_pack_t *pack, const char **refused)
{
    const bms_pack_config_t *config = pack_config(pack);
    if (config->shutdown_pin < BMS_PIN(0)) {
        return REFUSE(refused, "shutdown_pin");
    }
    if (pack->hal->pin_write == NULL) {
        return REFUSE(refused, "hal.pin_write");
    }
    if (pack->hal->now_us == NULL) {
        return refuse_field(refused, bms_field_now_us);
    }
    if (config->call_interval_us == 0) {
        return REFUSE(refused, "call_interval_us");
    }
    return part_count(pack) != 0 ? BMS_OK : refuse_field(refused, bms_field_parts);
}

/* In the order of the list, on which an application's own parts may count. */
static bms_status_t init_parts(bms_pack_t *pack, bms_claims_t *claims, const char **refused)
{
    for (uint8_t i = 0; i < part_count(pack); i++) {
        const bms_part_t *part = &pack_config(pack)->parts[i];
        const uint32_t before_us = pack->busy_us;

        const bms_status_t status = part->type->init(part->state, part->config, pack, refused);
        /* After a refusal too, or the last kick would depend on the list's order. */
        bms_pack_keep_alive(pack);
        if (status != BMS_OK) {
            return status;
        }
        bms_claims_note_source(claims, pack, part->type, pack->busy_us - before_us);
        if (may_listen(pack_config(pack)) && !bms_pack_listen(pack, part)) {
            return REFUSE(refused, "hal.more_can");
        }
    }
    return BMS_OK;
}

static bms_status_t start_parts(bms_pack_t *pack, const char **refused)
{
    bms_status_t status = BMS_OK;
    for (uint8_t place = 0; status == BMS_OK && place < part_count(pack); place++) {
        const bms_part_t *part = bms_pack_part_at(pack, place);
        if (part->type->start != NULL) {
            status = part->type->start(part->state, pack, refused);
            bms_pack_keep_alive(pack);
        }
    }
    return status;
}

static bms_status_t start_protection(bms_pack_t *pack, const char **refused)
{
    const bms_pack_config_t *config = pack_config(pack);
    const uint16_t tick_ms = longest_tick_ms(config);

    bms_pack_read_clock(pack); /* A part may have taken long, erasing flash for one. */
    pack->judged_ms = (uint16_t)pack->snapshot.now_ms;
    pack_limit_tick(pack, tick_ms);
    bms_claims_add_blocking(pack);
    return bms_protection_init(&pack->protection, &config->protection, &pack->snapshot, &pack->sampling,
                               refused);
}

static bms_status_t start(bms_pack_t *pack, bms_claims_t *claims, const char **refused)
{
    bms_status_t status = check_config(pack, refused);
    if (status == BMS_OK) {
        pack->now_us = pack->hal->now_us(pack->hal->context);
        status = bms_snapshot_init(&pack->snapshot, &pack_config(pack)->snapshot, pack->now_us, refused);
    }
    bms_pack_run_claims(pack, claims); /* Whatever was refused, the pins must be released. */
    if (status != BMS_OK) {
        return status;
    }
    if (!claims->vetoed) {
        status = pack->failed_output == 0 ? init_parts(pack, claims, refused) : BMS_ERR_HAL;
        if (status != BMS_OK) {
            return status;
        }
        bms_claims_check(claims, pack);
    }
    if (claims->refused == NULL) {
        status = start_parts(pack, refused);
    }
    if (claims->refused != NULL) {
        return refuse_field(refused, claims->refused);
    }
    if (status == BMS_OK) {
        status = start_protection(pack, refused);
    }
    /* Nothing could heed the setting. A part with an output of its own might, so that pack is let pass. */
    if (status == BMS_OK && pack_config(pack)->protection.charging_above_ma != 0 &&
        bms_outputs_are_blind_to_charging(pack) && pack->plan.output_count == 1) {
        return REFUSE(refused, "protection.charging_above_ma");
    }
    return status;
}

OUT_OF_LINE bms_status_t bms_pack_init(bms_pack_t *pack, const bms_pack_config_t *config,
                                       const bms_hal_t *hal, const char **refused)
{
    bms_claims_t claims;

    /* The former configuration may have gone, or have been edited, but the plan knows what it drove. */
    if (bms_pack_is_started(pack)) {
        pack->hal = hal;
        bms_outputs_release(pack);
    }
    memset(pack, 0, sizeof *pack);
    pack->config = config;
    if (pack_config(pack) != config) {
        return REFUSE_NOT_ONLY(refused);
    }
    pack->hal = hal;
    const bms_status_t status = start(pack, &claims, refused);
    if (status == BMS_OK) {
        if (claims.restore != NULL) {
            claims.restore(pack);
        }
        bms_protection_listen(&pack->protection, bms_pack_on_trip, pack);
        bms_outputs_seal(pack);
        pack->pointer_sum = bms_pack_pointer_sum(pack);
        pack->protection.disconnected = true;
        pack->running = true;
    }
    pack->claims = NULL;
    return status;
}
