/* Modes for one relay, or for separate charge and discharge switches. */
#include <string.h>

#include "../../hal/config_of.h"
#include "../../hal/refuse.h"
#include "switching.h"

#define MAIN (1U << BMS_RELAY_MAIN)
#define CHARGE (1U << BMS_RELAY_CHARGE)
#define DISCHARGE (1U << BMS_RELAY_DISCHARGE)

static const bms_relay_config_t *config_of(const bms_relay_t *relay)
{
    return ONLY(bms_relay, relay->config);
}

static void find_bank(bms_bank_t *bank, bms_relay_t *relay)
{
    const bms_relay_config_t *config = config_of(relay);
    bank->configs[BMS_RELAY_MAIN] = &config->main;
    bank->configs[BMS_RELAY_CHARGE] = &config->charge;
    bank->configs[BMS_RELAY_DISCHARGE] = &config->discharge;
    bank->switches = relay->switches;
    bank->hal = relay->hal;
    bank->wishes = relay->wishes;
    bank->settle_ms = settle_or_default(config->settle_ms);
}

bms_status_t bms_relay_init(bms_relay_t *relay, const bms_relay_config_t *config, const bms_hal_t *hal,
                            const char **refused)
{
    const bool single = config->main.pin != 0;
    bms_bank_t bank;

    memset(relay, 0, sizeof *relay);
    relay->config = config;
    if (config_of(relay) != config) {
        return REFUSE_NOT_ONLY(refused);
    }
    relay->hal = hal;
    relay->supply = config->supply;
    find_bank(&bank, relay);
    const bms_status_t status = bms_bank_init(&bank, refused);
    if (status != BMS_OK) {
        return status;
    }
    /* A bare pin number, without BMS_PIN(), is refused too. */
    if (single ? config->main.pin < BMS_PIN(0) || config->charge.pin != 0 || config->discharge.pin != 0
               : config->charge.pin == 0 && config->discharge.pin == 0) {
        return REFUSE(refused, "relay.main");
    }
    if (!single && config->charge.pin < BMS_PIN(0)) {
        return REFUSE(refused, "relay.charge");
    }
    if (!single && (config->discharge.pin < BMS_PIN(0) ||
                    (uint8_t)config->discharge.pin == (uint8_t)config->charge.pin)) {
        return REFUSE(refused, "relay.discharge");
    }
    return config->settle_ms > MAX_SWITCH_TIME_MS ? REFUSE(refused, "relay.settle_ms") : BMS_OK;
}

/* Only a sample that was taken after the switch had time to open can show a weld. */
static void check_current(bms_relay_t *relay, bms_protection_t *protection, const bms_snapshot_t *snapshot,
                          int32_t current_ma)
{
    const bms_relay_config_t *config = config_of(relay);
    uint8_t blocking = current_ma > 0 ? BMS_RELAY_CHARGE : BMS_RELAY_DISCHARGE;
    if (config->main.pin != 0) {
        blocking = BMS_RELAY_MAIN;
    }
    if (config->weld_ma == 0 || relay->switches[blocking].on ||
        (current_ma <= config->weld_ma && current_ma >= -(int32_t)config->weld_ma)) {
        relay->blocked_ms = snapshot->now_ms;
    } else if (snapshot->now_ms - relay->blocked_ms >= (uint32_t)settle_or_default(config->settle_ms) +
                                                           bms_snapshot_age_ms(snapshot, BMS_CURRENT_MA, 0)) {
        bms_protection_raise(protection, BMS_FAULT_CONTACTOR_WELDED, blocking);
    }
}

static uint8_t allowed_directions(const bms_protection_t *protection)
{
    return (uint8_t)((protection->may_charge ? CHARGE : 0) | (protection->may_discharge ? DISCHARGE : 0));
}

/* This closes a switch on the word of the current sensor, which is believed only while no cell suffers. */
static uint8_t spare_diode(bms_relay_t *relay, const bms_protection_t *protection,
                           const bms_snapshot_t *snapshot, uint8_t closed, int32_t current_ma)
{
    const int32_t diode_ma = config_of(relay)->diode_ma;
    const bool through_diode =
        (closed == CHARGE && current_ma > diode_ma) || (closed == DISCHARGE && current_ma < -diode_ma);

    if (protection->safe) {
        bms_permit_forget(&relay->permit);
    } else if (closed == 0 ||
               !bms_permit_is_harmless(&relay->permit, protection, snapshot,
                                       closed == DISCHARGE ? BMS_MODE_DRIVE : BMS_MODE_CHARGE)) {
        return closed;
    }
    return through_diode ? CHARGE | DISCHARGE : closed;
}

void bms_relay_step(bms_relay_t *relay, bms_protection_t *protection, const bms_snapshot_t *snapshot,
                    bms_mode_t requested)
{
    const bms_relay_config_t *config = config_of(relay);
    const uint16_t now_ms = (uint16_t)snapshot->now_ms;
    int32_t current_ma = 0;
    uint8_t closed = 0;
    bms_bank_t bank;

    find_bank(&bank, relay);
    (void)bms_snapshot_get(snapshot, BMS_CURRENT_MA, 0, &current_ma);
    if ((config->main.feedback_pin | config->charge.feedback_pin | config->discharge.feedback_pin) != 0) {
        (void)bms_bank_check(&bank, protection, now_ms);
    }
    check_current(relay, protection, snapshot, current_ma);

    if (config->main.pin != 0) {
        closed = bms_permit_step(&relay->permit, protection, snapshot, requested,
                                 relay->switches[BMS_RELAY_MAIN].on)
                     ? MAIN
                     : 0;
    } else if (is_connecting(requested)) {
        closed = allowed_directions(protection);
    }
    const bool connected = closed != 0;
    if (requested == BMS_MODE_CHARGE && relay->supply != NULL && !relay->supply->on) {
        closed &= DISCHARGE;
    }
    if (config->main.pin == 0 && config->diode_ma != 0) {
        closed = spare_diode(relay, protection, snapshot, closed, current_ma);
    }
    bms_bank_drive(&bank, protection, closed, now_ms);
    /* A low cell that sinks back in a pause of the supply was not harmed, so its charge may go on. */
    if (protection->safe && !relay->switches[BMS_RELAY_MAIN].on) {
        relay->permit.barred = BMS_MODE_STANDBY;
    }
    relay->mode = connected && protection->latched == 0 ? requested : bms_open_mode(protection, requested);
}

void bms_relay_trip(bms_relay_t *relay, const bms_protection_t *protection, uint32_t now_ms)
{
    const bms_switch_t *switches = relay->switches;
    const uint8_t closed = (uint8_t)((switches[BMS_RELAY_CHARGE].on ? CHARGE : 0) |
                                     (switches[BMS_RELAY_DISCHARGE].on ? DISCHARGE : 0)) &
                           allowed_directions(protection);
    bms_bank_t bank;

    /* The time to settle runs from now, however long ago the last step was. */
    if (config_of(relay)->weld_ma != 0 &&
        (switches[BMS_RELAY_MAIN].on || switches[BMS_RELAY_CHARGE].on || switches[BMS_RELAY_DISCHARGE].on)) {
        relay->blocked_ms = now_ms;
    }
    find_bank(&bank, relay);
    (void)bms_bank_write(&bank, closed, (uint16_t)now_ms); /* The next step tries again. */
    if (closed == 0) {
        relay->mode = BMS_MODE_FAULT;
    }
}
