/*
 * Tries new settings. The checks are those of `init` itself: each part that looks at the limits is started
 * once more, through its type, in spare memory and on a copy of the pack whose pins lead nowhere. So a
 * firmware links no part that it does not list, and the running parts lose nothing.
 */
#include <string.h>

#include "bms/active_balancer.h"
#include "bms/bq.h"
#include "bms/charger.h"
#include "bms/estimator.h"
#include "bms/fan.h"
#include "bms/guard.h"
#include "bms/inverter.h"
#include "bms/supply.h"

#include "../../hal/refuse.h"
#include "../../protection/protection_private.h"
#include "../../protection/windows.h"
#include "../supervisor.h"
#include "settings_private.h"

typedef struct {
    bms_pack_t pack;
    bms_hal_t hal;
    bms_claims_t claims;
    bms_estimator_config_t estimator_config;
    union {
        bms_active_balancer_t active_balancer;
        bms_balancing_t balancing;
        bms_bq_t bq;
        bms_charger_t charger;
        bms_estimator_t estimator;
        bms_fan_t fan;
        bms_guard_t guard;
        bms_inverter_t inverter;
        bms_supply_t supply;
    } state;

    /* What the parts have worked out. */
    bms_power_limits_t power_limits;
    int32_t full_uv;
} trial_t;

static bms_status_t write_no_pin(void *context, uint8_t pin, bool high)
{
    (void)context;
    (void)pin;
    (void)high;
    return BMS_OK;
}

static bms_status_t try_part(trial_t *trial, const bms_pack_t *pack, const bms_part_t *part,
                             const char **refused)
{
    static const bms_snapshot_config_t no_readings = {0};
    const void *config = part->config;

    trial->pack = *pack;
    trial->pack.hal = &trial->hal;
    trial->pack.claims = &trial->claims;
    trial->pack.estimate = NULL;
    trial->pack.full_uv = trial->full_uv;
    /* Memory for each cell is in use by the running part, and must not be cleared. */
    switch (part->type->rank) {
    case RANK_ESTIMATOR:
        trial->estimator_config = *(const bms_estimator_config_t *)config;
        memset(&trial->estimator_config.cells, 0, sizeof trial->estimator_config.cells);
        config = &trial->estimator_config;
        break;
    case RANK_BALANCING:
    case RANK_GUARD:
        trial->pack.snapshot.config = &no_readings;
        break;
    case RANK_ACTIVE_BALANCER:
    case RANK_BQ:
    case RANK_CHARGER:
    case RANK_FAN:
    case RANK_INVERTER:
    case RANK_SUPPLY:
        break;
    default:
        return BMS_OK;
    }
    const bms_status_t status = part->type->init(&trial->state, config, &trial->pack, refused);
    if (part->type->rank == RANK_ESTIMATOR) {
        trial->power_limits = trial->state.estimator.limits;
    }
    trial->full_uv = trial->pack.full_uv;
    return status;
}

/* Leaves the protection that the new limits need in `trial->pack`. */
static bms_status_t try_pack(trial_t *trial, const bms_pack_t *pack, const char **refused)
{
    const bms_pack_config_t *config = pack_config(pack);
    bms_pack_t *copy = &trial->pack;

    memset(trial, 0, sizeof *trial);
    trial->hal = *pack->hal;
    trial->hal.pin_write = write_no_pin;
    trial->full_uv = pack->full_uv;
    for (uint8_t i = 0; i < config->part_count; i++) {
        const bms_status_t status = try_part(trial, pack, &config->parts[i], refused);
        if (status != BMS_OK) {
            return status;
        }
    }
    *copy = *pack;
    if (!pack->running) {
        /* `init` has yet to complete the timing. */
        pack_limit_tick(copy, longest_tick_ms(config));
        bms_claims_add_blocking(copy);
    }
    return bms_protection_init(&copy->protection, &config->protection, &copy->snapshot, &copy->sampling,
                               refused);
}

static void renew_protection(bms_pack_t *pack, const bms_protection_t *tried)
{
    bms_protection_t *protection = &pack->protection;
    const unsigned old_seal = protection_seal(protection);

    protection->electrical_reaction_ms = tried->electrical_reaction_ms;
    protection->temperature_reaction_ms = tried->temperature_reaction_ms;
    protection->electrical_ride_through_ms = tried->electrical_ride_through_ms;
    protection->temperature_ride_through_ms = tried->temperature_ride_through_ms;
    memcpy(protection->plan.threshold_ms, tried->plan.threshold_ms, sizeof protection->plan.threshold_ms);
    /* By the difference, so that a bit that has flipped still shows. */
    protection->seal += protection_seal(protection) - old_seal;

    /* As at start-up, the pack is safe only once a whole scan is within the limits. */
    if (protection->started) {
        protection->started = false;
        bms_protection_step(protection, &pack->snapshot);
        bms_outputs_drive(pack);
    }
}

static void renew_parts(bms_pack_t *pack, const trial_t *trial)
{
    pack->full_uv = trial->full_uv;
    for (uint8_t i = 0; i < pack_config(pack)->part_count; i++) {
        const bms_part_t *part = &pack_config(pack)->parts[i];
        if (part->type->rank == RANK_ESTIMATOR) {
            bms_power_limits_t *limits = &((bms_estimator_t *)part->state)->limits;
            limits->discharge.voltage_v = trial->power_limits.discharge.voltage_v;
            limits->discharge.current_a = trial->power_limits.discharge.current_a;
            limits->charge.voltage_v = trial->power_limits.charge.voltage_v;
            limits->charge.current_a = trial->power_limits.charge.current_a;
        } else if (part->type->rank == RANK_FAN) {
            /* The temperature that it follows may lie outside the new curve. */
            (void)part->type->init(part->state, part->config, pack, NULL);
        }
    }
}

/* A bit for each window that protects. */
static unsigned windows_in_use(const bms_protection_config_t *limits)
{
    unsigned used = 0;
    for (unsigned window = 0; window < WINDOWS; window++) {
        const bms_window_t *at = window_at(limits, window);
        used = used << 1 | (at->min != at->max);
    }
    return used;
}

/* Swaps the proposal's values with those in the fields, so a second call undoes the first. */
static void swap_values(const bms_settings_t *settings, proposal_t *proposal)
{
    for (uint8_t i = 0; i < settings->config->count; i++) {
        const bms_setting_t *setting = &settings->config->list[i];
        if ((proposal->given & SETTING_BIT(i)) != 0) {
            const int32_t former = bms_setting_read(settings->pack, setting);
            bms_setting_write(settings->pack, setting, proposal->values[i]);
            proposal->values[i] = former;
        }
    }
}

bms_status_t bms_settings_try(bms_settings_t *settings, proposal_t *proposal, const char **refused)
{
    bms_pack_t *pack = settings->pack;
    const bms_protection_config_t *limits = &pack_config(pack)->protection;
    const unsigned used = windows_in_use(limits);
    trial_t trial;

    swap_values(settings, proposal);
    bms_status_t status = try_pack(&trial, pack, refused);
    if (status == BMS_OK && windows_in_use(limits) != used) {
        status = REFUSE(refused, "protection");
    }
    if (status == BMS_OK && settings->config->accept != NULL && !settings->config->accept(pack)) {
        status = REFUSE(refused, "settings.accept");
    }
    if (status != BMS_OK) {
        swap_values(settings, proposal);
        return status;
    }
    settings->chosen |= proposal->given;
    renew_parts(pack, &trial);
    if (pack->running) {
        renew_protection(pack, &trial.pack.protection);
    }
    return BMS_OK;
}
