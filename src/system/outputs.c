/* The output stage: the one place that drives a pin that lets current flow. */
#include "../hal/arith.h"
#include "../hal/chip_pin.h"
#include "../protection/protection_private.h"
#include "supervisor.h"

#define PATHS (ROLE_BIT(BMS_ROLE_DISCHARGE) | ROLE_BIT(BMS_ROLE_BOTH_WAYS))
#define EITHER_WAY (ROLE_BIT(BMS_ROLE_BOTH_WAYS) | ROLE_BIT(BMS_ROLE_SEGMENT))

static unsigned plan_seal(const bms_plan_t *plan)
{
    return bms_seal(plan, sizeof *plan);
}

void bms_outputs_seal(bms_pack_t *pack)
{
    pack->seal = plan_seal(&pack->plan);
}

bool bms_outputs_are_sealed(const bms_pack_t *pack)
{
    return pack->plan.output_count <= BMS_COUNT(pack->plan.outputs) && pack->seal == plan_seal(&pack->plan);
}

OUT_OF_LINE bool bms_outputs_add(bms_pack_t *pack, bms_pin_t pin, bms_pin_role_t role, uint8_t index)
{
    bms_plan_t *plan = &pack->plan;
    if (plan->output_count >= BMS_COUNT(plan->outputs)) {
        return false;
    }
    const uint8_t role_bit = (uint8_t)ROLE_BIT(role);
    plan->outputs[plan->output_count++] = (bms_output_t){pin, role_bit, index};
    plan->roles |= role_bit;
    return true;
}

static FOLDED bool has_chip_pins(const bms_pack_t *pack)
{
    return may_have_chip_pins(pack_config(pack)) && pack->plan.drive_chip != NULL;
}

bool bms_outputs_write(bms_pack_t *pack, bms_pin_t pin, bool active, uint8_t index)
{
    if (bms_hal_set_pin(pack->hal, pin, active) == BMS_OK || (has_chip_pins(pack) && is_chip_pin(pin))) {
        return true;
    }
    pack->hal_errors++;
    if (pack->failed_output == 0) {
        pack->failed_output = (uint8_t)(index + 1U);
    }
    return false;
}

FOLDED bool bms_outputs_are_blind_to_charging(const bms_pack_t *pack)
{
    return has_charge_window(&pack_config(pack)->protection) &&
           pack->sampling.refresh_ms[BMS_CURRENT_MA] == 0 &&
           (pack->plan.roles & (ROLE_BIT(BMS_ROLE_CHARGE) | ROLE_BIT(BMS_ROLE_BOTH_WAYS))) == 0 &&
           pack->full_uv == 0;
}

/* The roles whose wishes are granted now. */
static uint8_t granted_roles(const bms_pack_t *pack)
{
    const bms_protection_t *protection = &pack->protection;
    uint8_t roles = protection->tripped == 0 ? ROLE_BIT(BMS_ROLE_SEGMENT) : 0;

    if (pack->paused || pack->interrupted != 0 || pack->dozing || pack->requested_mode == BMS_MODE_SLEEP) {
        return 0;
    }
    if (pack->requested_mode == BMS_MODE_CHARGE && !protection->may_charge &&
        bms_outputs_are_blind_to_charging(pack)) {
        return roles;
    }
    if (protection->safe) {
        roles |= ROLE_BIT(BMS_ROLE_WHILE_SAFE) | ROLE_BIT(BMS_ROLE_SEGMENT);
    }
    if (protection->may_charge) {
        roles |= ROLE_BIT(BMS_ROLE_CHARGE) | EITHER_WAY;
    }
    if (protection->may_discharge) {
        roles |= ROLE_BIT(BMS_ROLE_DISCHARGE) | EITHER_WAY;
    }
    return roles;
}

static void drive_shutdown_pin(bms_pack_t *pack, bool close)
{
    if (bms_outputs_write(pack, pack->plan.outputs[0].pin, close, 0)) {
        pack->closed = close;
    }
}

/* The shutdown circuit opens first and closes last, so that it is the one to make and break the current. */
static void drive_roles(bms_pack_t *pack, uint8_t granted)
{
    const bool close = (granted & ROLE_BIT(BMS_ROLE_WHILE_SAFE)) != 0;
    uint8_t active = 0;

    if (!close) {
        drive_shutdown_pin(pack, false);
    }
    for (uint8_t i = 1; i < pack->plan.output_count; i++) {
        const bms_output_t *output = &pack->plan.outputs[i];
        const uint8_t grant = pack->wishes[i] ? granted & output->role_bit : 0;
        (void)bms_outputs_write(pack, output->pin, grant != 0, output->index);
        active |= grant;
    }
    if (close) {
        drive_shutdown_pin(pack, true);
    }
    if (has_chip_pins(pack)) {
        pack->plan.drive_chip(pack->plan.chip, pack, granted);
    }
    /* Without switches of the stage's own, current can flow whenever protection allows it. */
    const uint8_t conducting = (pack->plan.roles & PATHS) != 0 ? active : granted;
    pack->protection.disconnected = (conducting & (PATHS | ROLE_BIT(BMS_ROLE_CHARGE))) == 0;
}

void bms_outputs_drive(bms_pack_t *pack)
{
    /* A corrupt plan could name any pin. The next tick stops the pack. */
    if (bms_outputs_are_sealed(pack)) {
        drive_roles(pack, granted_roles(pack));
        (void)bms_outputs_write(pack, pack_config(pack)->fault_pin, pack->protection.tripped != 0, 0);
    }
}

void bms_outputs_release(bms_pack_t *pack)
{
    if (bms_outputs_are_sealed(pack)) {
        drive_roles(pack, 0);
    }
}

void bms_pack_wish(bms_pack_t *pack, bms_pin_t pin, bool active)
{
    uint8_t i = 0;
    if (pin == 0 || !pack->running) {
        return;
    }
    while (i < pack->plan.output_count && (uint8_t)pack->plan.outputs[i].pin != (uint8_t)pin) {
        i++;
    }
    /* An application's part may wrap one of the library's without passing on its claims. */
    if (i == pack->plan.output_count) {
        if (!bms_outputs_are_sealed(pack) || !bms_outputs_add(pack, pin, BMS_ROLE_BOTH_WAYS, 0)) {
            return;
        }
        bms_outputs_seal(pack);
    }
    if (i < BMS_COUNT(pack->wishes) && pack->wishes[i] != active) {
        pack->wishes[i] = active;
        bms_outputs_drive(pack);
    }
}

void bms_pack_keep_alive(const bms_pack_t *pack)
{
    const bms_hal_t *hal = pack->hal;
    if ((pack->claims != NULL || pack->paused) && pack->failed_output == 0 && hal->watchdog_kick != NULL) {
        hal->watchdog_kick(hal->context);
    }
}
