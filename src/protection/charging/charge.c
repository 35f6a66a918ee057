#include "charge.h"

#include <string.h>

#include "../../hal/refuse.h"
#include "../protection_private.h"
#include "../windows.h"

#define LOOK_MS 100U
#define RESUME_MARGIN_CDEG BMS_CDEG(2)

bms_status_t bms_charge_check(const bms_snapshot_t *snapshot, const char **refused)
{
    if (layout_of(snapshot)->cell_count == 0) {
        return refuse_field(refused, bms_field_cell_count);
    }
    return layout_of(snapshot)->temperature_count == 0 ? refuse_field(refused, bms_field_temperature_count)
                                                       : BMS_OK;
}

static bool fault_clears(const bms_protection_t *protection)
{
    return (config_of(protection)->self_clearing & BMS_FAULT_BIT(BMS_FAULT_CHARGER)) != 0;
}

void bms_charge_give_up(bms_protection_t *protection)
{
    static const bms_fault_t fault = {.kind = BMS_FAULT_CHARGER, .quantity = BMS_NOWHERE};
    if (fault_clears(protection)) {
        bms_protection_report(protection, &fault);
    } else {
        bms_protection_raise(protection, BMS_FAULT_CHARGER, 0);
    }
}

/* Returns whether a charge is under way. */
static bool follow_request(bms_charge_t *charge, bool requested, uint16_t now_ms)
{
    if (requested && !charge->requested) {
        memset(charge, 0, sizeof *charge);
        charge->phase = BMS_CHARGE_WAITING;
        charge->looked_ms = now_ms;
    }
    charge->requested = requested;
    if (charge->phase == BMS_CHARGE_DONE) {
        return false;
    }
    if (!requested) {
        charge->phase = BMS_CHARGE_IDLE;
    }
    return requested;
}

bool bms_charge_step(bms_charge_t *charge, bms_protection_t *protection, const bms_snapshot_t *snapshot,
                     bms_mode_t requested, bms_mode_t mode, uint32_t timeout_s, bms_charge_look_t *look)
{
    const uint16_t now_ms = (uint16_t)snapshot->now_ms;
    bms_summary_t temperatures;

    look->elapsed_ms = 0;
    if (fault_clears(protection) && requested != BMS_MODE_CHARGE) {
        protection->reported &= ~BMS_FAULT_BIT(BMS_FAULT_CHARGER);
    }
    if (!follow_request(charge, requested == BMS_MODE_CHARGE, now_ms)) {
        return false;
    }
    if (mode != BMS_MODE_CHARGE || !protection->may_charge) {
        charge->phase = BMS_CHARGE_WAITING;
        charge->looked_ms = now_ms;
        return false;
    }
    /* A reading that is missing changes nothing here: protection decides how long that may last. */
    if ((uint16_t)(now_ms - charge->looked_ms) < LOOK_MS ||
        bms_snapshot_summarise(snapshot, BMS_CELL_UV, &look->cells) != BMS_OK ||
        bms_snapshot_summarise(snapshot, BMS_TEMPERATURE_CDEG, &temperatures) != BMS_OK) {
        return false;
    }
    look->elapsed_ms = (uint16_t)(now_ms - charge->looked_ms);
    look->margin_cdeg = charge_margin_cdeg(config_of(protection), &temperatures);
    charge->looked_ms = now_ms;

    const bool waiting = charge->phase == BMS_CHARGE_WAITING;
    if (look->margin_cdeg <= (waiting ? RESUME_MARGIN_CDEG : 0)) {
        charge->phase = BMS_CHARGE_WAITING;
        return false;
    }
    if (waiting) {
        charge_run(charge);
    }
    charge->elapsed_ms += look->elapsed_ms;
    charge->phase_ms += look->elapsed_ms;
    if (charge->elapsed_ms >= timeout_s * 1000U) {
        bms_protection_raise(protection, BMS_FAULT_CHARGE_TIMEOUT, 0);
        charge->phase = BMS_CHARGE_WAITING;
        return false;
    }
    return true;
}
