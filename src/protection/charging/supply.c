/* When to switch a plain CC-CV supply on and off. */
#include "bms/supply.h"

#include <string.h>

#include "../../hal/config_of.h"
#include "../../hal/refuse.h"
#include "charge.h"

#define DEFAULT_PAUSE_S 60U
/* Without a current sensor, the end is looked for after running for this many pauses. */
#define PAUSES_PER_LOOK 5U
/* The current has died away once it has been low this long. */
#define DIED_AWAY_MS 10000U
/* What 0.1 A drops in a small cell. A voltage that moves by less is at rest. */
#define REST_UV BMS_UV(0.003)

static const bms_supply_config_t *config_of(const bms_supply_t *supply)
{
    return ONLY(bms_supply, supply->config);
}

bms_status_t bms_supply_init(bms_supply_t *supply, const bms_supply_config_t *config, const bms_hal_t *hal,
                             const bms_protection_config_t *limits, const bms_snapshot_t *snapshot,
                             const char **refused)
{
    memset(supply, 0, sizeof *supply);
    supply->config = config;
    if (config_of(supply) != config) {
        return REFUSE_NOT_ONLY(refused);
    }
    supply->hal = hal;
    if (bms_hal_set_pin(hal, config->enable_pin, false) != BMS_OK) {
        return BMS_ERR_HAL;
    }
    if (config->full_uv <= limits->cell_uv.min) {
        return REFUSE(refused, "supply.full_uv");
    }
    if (config->pause_uv <= config->full_uv || config->pause_uv >= limits->cell_uv.max) {
        return REFUSE(refused, "supply.pause_uv");
    }
    if (config->pause_delta_uv < 0) {
        return REFUSE(refused, "supply.pause_delta_uv");
    }
    if (config->timeout_s == 0 || config->timeout_s > MAX_CHARGE_S) {
        return REFUSE(refused, "supply.timeout_s");
    }
    return bms_charge_check(snapshot, refused);
}

static uint32_t pause_ms(const bms_supply_config_t *config)
{
    return (uint32_t)(config->pause_s != 0 ? config->pause_s : DEFAULT_PAUSE_S) * 1000U;
}

static bool should_pause(const bms_supply_t *supply, const bms_summary_t *cells)
{
    const bms_supply_config_t *config = config_of(supply);
    const bms_charge_t *charge = &supply->charge;

    /* With the supply still off this is a voltage at rest, which the current would raise at once. */
    if (cells->max >= (supply->on ? config->pause_uv : config->full_uv)) {
        return true;
    }
    if (charge->phase_ms < pause_ms(config)) {
        return false;
    }
    if (cells->min >= config->full_uv ||
        (config->pause_delta_uv != 0 && cells->max - cells->min > config->pause_delta_uv)) {
        return true;
    }
    return supply->near_full && is_balanced(config->balancing) &&
           (config->end_ma != 0 ? charge->low_ms >= DIED_AWAY_MS
                                : charge->phase_ms / PAUSES_PER_LOOK >= pause_ms(config));
}

static void run(bms_supply_t *supply, bms_protection_t *protection, const bms_snapshot_t *snapshot,
                const bms_charge_look_t *look)
{
    const bms_supply_config_t *config = config_of(supply);
    bms_charge_t *charge = &supply->charge;
    bool low = false;

    if (config->end_ma != 0) {
        int32_t current_ma;
        low = bms_snapshot_get(snapshot, BMS_CURRENT_MA, 0, &current_ma) == BMS_OK &&
              current_ma < config->end_ma;
        charge->low_ms = time_held_ms(charge->low_ms, low, look->elapsed_ms);
    }
    supply->near_full = look->cells.max >= config->full_uv - NEAR_FULL_UV;
    supply->loaded_uv = look->cells.mean;
    if (low && !supply->near_full && charge->low_ms >= DIED_AWAY_MS + (uint32_t)config->outage_s * 1000U) {
        bms_charge_give_up(protection);
    } else if (should_pause(supply, &look->cells)) {
        charge->phase = BMS_CHARGE_PAUSED;
        charge->phase_ms = 0;
    }
}

static void rest(bms_supply_t *supply, const bms_summary_t *cells)
{
    const bms_supply_config_t *config = config_of(supply);
    bms_charge_t *charge = &supply->charge;
    const bool died_away =
        config->end_ma != 0 ? charge->low_ms >= DIED_AWAY_MS : supply->loaded_uv - cells->mean < REST_UV;
    const bool full = cells->max >= config->full_uv - REST_UV || (died_away && supply->near_full);

    if (charge->phase_ms < pause_ms(config)) {
        return;
    }
    if (full && is_balanced(config->balancing)) {
        charge->phase = BMS_CHARGE_DONE;
    } else if (cells->max < config->full_uv) {
        charge_run(charge);
    }
}

void bms_supply_step(bms_supply_t *supply, bms_protection_t *protection, const bms_snapshot_t *snapshot,
                     bms_mode_t requested, bms_mode_t mode)
{
    bms_charge_t *charge = &supply->charge;
    bms_charge_look_t look;

    if (bms_charge_step(charge, protection, snapshot, requested, mode, config_of(supply)->timeout_s, &look)) {
        if (charge->phase == BMS_CHARGE_RUNNING) {
            run(supply, protection, snapshot, &look);
        } else {
            rest(supply, &look.cells);
        }
    }
    supply->on = charge->phase == BMS_CHARGE_RUNNING && protection->may_charge;
    bms_protection_set_charger(protection, supply->on);
    if (!supply->wishes &&
        bms_hal_set_pin(supply->hal, config_of(supply)->enable_pin, supply->on) != BMS_OK) {
        bms_protection_raise(protection, BMS_FAULT_OUTPUT, 0);
    }
}
