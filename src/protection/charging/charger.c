/* The set points for a CC-CV charger, and the watch over what it does with them. */
#include "bms/charger.h"

#include <string.h>

#include "../../hal/arith.h"
#include "../../hal/refuse.h"
#include "charge.h"
#include "set_point.h"

#define TAPER_UV BMS_UV(0.03)
#define DEFAULT_SILENCE_MS 5000U
#define LOOKS_PER_S 10
#define EXCESS_DIVISOR 10
/* These two count from the end of the charger's response time. */
#define END_S 28U
#define EXCESS_S 8U

bms_status_t bms_charger_init(bms_charger_t *charger, const bms_charger_config_t *config,
                              const bms_protection_config_t *limits, const bms_snapshot_t *snapshot,
                              const char **refused)
{
    const bool limited = limits->current_ma.min != 0;

    memset(charger, 0, sizeof *charger);
    charger->config = config;
    if (config->cell_uv <= limits->cell_uv.min || config->cell_uv >= limits->cell_uv.max) {
        return REFUSE(refused, "charger.cell_uv");
    }
    if (config->current_ma <= 0 || config->current_ma > MAX_CURRENT_MA ||
        (limited && config->current_ma > limits->current_ma.max)) {
        return REFUSE(refused, "charger.current_ma");
    }
    if (config->end_ma < 0 || config->end_ma >= config->current_ma) {
        return REFUSE(refused, "charger.end_ma");
    }
    if (config->timeout_s == 0 || config->timeout_s > MAX_CHARGE_S) {
        return REFUSE(refused, "charger.timeout_s");
    }
    if (!is_low_cell_level(config->low_cell_uv, config->cell_uv)) {
        return REFUSE(refused, "charger.low_cell_uv");
    }
    return bms_charge_check(snapshot, refused);
}

void bms_charger_report(bms_charger_t *charger, const bms_charger_status_t *status)
{
    charger->status = *status;
    if (!status->failed) {
        charger->silent_ms = 0;
    }
}

APART static uint32_t response_s(const bms_charger_config_t *config)
{
    return config->response_s != 0 ? config->response_s : DEFAULT_RESPONSE_S;
}

APART static uint32_t silence_ms(const bms_charger_config_t *config)
{
    return config->silence_ms != 0 ? config->silence_ms : DEFAULT_SILENCE_MS;
}

static void regulate(bms_charger_t *charger, const bms_charge_look_t *look, int32_t flowing_ma)
{
    const bms_charger_config_t *config = charger->config;
    bms_charger_command_t *command = &charger->command;
    bms_charge_t *charge = &charger->charge;
    const int32_t whole_ma = config->current_ma;
    const int32_t end_ma = config->end_ma != 0 ? config->end_ma : whole_ma / DEFAULT_END_DIVISOR;
    const int32_t room_uv = config->cell_uv - look->cells.max;
    const int32_t fit_ma = taper(
        look->cells.min < config->low_cell_uv ? whole_ma / LOW_CELL_DIVISOR : whole_ma, look->margin_cdeg,
        (int32_t)(config->derate_cdeg != 0 ? config->derate_cdeg : DEFAULT_DERATE_CDEG));
    const int32_t tapered_ma = taper(whole_ma, room_uv, TAPER_UV);

    command->enable = true;
    command->voltage_mv = config->cell_uv / 1000 * look->cells.valid_count;
    command->current_ma = approach(command->current_ma, tapered_ma < fit_ma ? tapered_ma : fit_ma, whole_ma,
                                   (int32_t)response_s(config) * RISE_RESPONSES * LOOKS_PER_S);

    /* A current that is held low for the temperature or a low cell does not show that the cells are full. */
    const bool low = flowing_ma < end_ma && room_uv <= NEAR_FULL_UV && fit_ma > end_ma;
    charge->low_ms = time_held_ms(charge->low_ms, low, look->elapsed_ms);
    if (charge->low_ms >= (response_s(config) + END_S) * 1000U && is_balanced(config->balancing)) {
        charge->phase = BMS_CHARGE_DONE;
    }
}

static void supervise(bms_charger_t *charger, bms_protection_t *protection, uint16_t elapsed_ms,
                      int32_t flowing_ma)
{
    const bms_charger_config_t *config = charger->config;
    const bool excess = flowing_ma > charger->command.current_ma + config->current_ma / EXCESS_DIVISOR;

    charger->silent_ms += elapsed_ms;
    charger->excess_ms = time_held_ms(charger->excess_ms, excess, elapsed_ms);
    /* This always latches, since nothing but an open circuit stops such a charger. */
    if (charger->excess_ms >= (response_s(config) + EXCESS_S) * 1000U) {
        bms_protection_raise(protection, BMS_FAULT_CHARGER, 0);
    }
    if (charger->silent_ms >= silence_ms(config) && charger->charge.phase == BMS_CHARGE_RUNNING) {
        charger->charge.phase = BMS_CHARGE_WAITING;
    }
    if (charger->silent_ms >= silence_ms(config) + (uint32_t)config->outage_s * 1000U) {
        bms_charge_give_up(protection);
    }
}

void bms_charger_step(bms_charger_t *charger, bms_protection_t *protection, const bms_snapshot_t *snapshot,
                      bms_mode_t requested, bms_mode_t mode)
{
    bms_charge_t *charge = &charger->charge;
    /* What it said before a mains cut does not go on flowing. */
    int32_t flowing_ma = charger->silent_ms < silence_ms(charger->config) ? charger->status.current_ma : 0;
    bms_charge_look_t look;

    (void)bms_snapshot_get(snapshot, BMS_CURRENT_MA, 0, &flowing_ma);
    if (bms_charge_step(charge, protection, snapshot, requested, mode, charger->config->timeout_s, &look)) {
        regulate(charger, &look, flowing_ma);
    }
    if (mode == BMS_MODE_CHARGE) {
        supervise(charger, protection, look.elapsed_ms, flowing_ma);
    } else {
        charger->silent_ms = 0;
        charger->excess_ms = 0;
    }
    if (charge->phase != BMS_CHARGE_RUNNING || !protection->may_charge) {
        memset(&charger->command, 0, sizeof charger->command);
    }
    bms_protection_set_charger(protection, charger->command.enable);
}
