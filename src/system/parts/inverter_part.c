/* Runs the charge control, and tells a storage inverter the result. */
#include <string.h>

#include "bms/inverter.h"

#include "../../comm/can/can_frame.h"
#include "../../comm/inverter/inverter_frames.h"
#include "../../hal/arith.h"
#include "../../hal/hal_can.h"
#include "../../hal/refuse.h"
#include "../pack_config.h"
#include "can_ids.h"
#include "estimator_private.h"

#define PERIOD_MS 1000U
#define SHORTEST_PERIOD_MS 200U /* SMA takes no value more often. */
#define INTERLOCK_MS 500U       /* For the coils to get their power through the shutdown circuit. */

static void claim(const void *config, bms_pack_t *pack)
{
    (void)config;
    bms_pack_need(pack, BMS_CURRENT_MA, ROM_STRING("control.charge_ma"));
}

static bool name_fits(const char *name)
{
    for (unsigned length = 0; name != NULL && name[length] != '\0'; length++) {
        if (length == INVERTER_NAME_SIZE) {
            return false;
        }
    }
    return true;
}

static const char *check_battery(const bms_inverter_config_t *config, uint16_t cell_count)
{
    const bms_inverter_protocol_t protocol = config->battery.protocol;
    const int32_t full_mv = config->control.full_uv / 1000 * cell_count;
    const int32_t float_mv = config->control.float_uv / 1000 * cell_count;

    if ((unsigned)protocol > BMS_INVERTER_VICTRON || full_mv > INVERTER_MAX_MV ||
        (protocol == BMS_INVERTER_SMA && (float_mv < SMA_MIN_MV || full_mv > SMA_MAX_CHARGE_MV))) {
        return ROM_STRING("inverter.battery.protocol");
    }
    return name_fits(config->battery.name) ? NULL : ROM_STRING("inverter.battery.name");
}

static bms_status_t init(void *state, const void *settings, bms_pack_t *pack, const char **refused)
{
    bms_inverter_t *inverter = state;
    const bms_inverter_config_t *config = settings;

    memset(inverter, 0, sizeof *inverter);
    inverter->config = config;
    inverter->connecting = config->connect_at_start;
    const bms_status_t status = bms_charge_control_init(&inverter->control, &config->control,
                                                        &pack->config->protection, &pack->snapshot, refused);
    if (status != BMS_OK) {
        return status;
    }
    const char *flaw = bms_can_bus_lacks(pack->hal, config->bus, CAN_SENDS, ROM_STRING("inverter.bus"));
    flaw = flaw != NULL ? flaw : check_battery(config, pack->snapshot.config->cell_count);
    pack->full_uv = config->control.full_uv;
    return flaw != NULL ? refuse_field(refused, flaw) : BMS_OK;
}

static bool are_ids_taken(const bms_pack_config_t *config, uint8_t bus)
{
    for (uint8_t i = 0; i < config->part_count; i++) {
        for (uint32_t id = INVERTER_LIMITS; id <= INVERTER_CAPACITY; id++) {
            if (bms_part_uses_id(&config->parts[i], bus, id, false)) {
                return true;
            }
        }
    }
    return false;
}

static bms_status_t start(void *state, bms_pack_t *pack, const char **refused)
{
    const bms_inverter_config_t *config = ((const bms_inverter_t *)state)->config;
    const bms_part_t *estimator = bms_pack_find(pack, RANK_ESTIMATOR);

    if (are_ids_taken(pack->config, config->bus)) {
        return REFUSE(refused, "inverter.bus");
    }
    /* Two parts that each end a charge would tell the estimator different things. */
    if (bms_pack_find(pack, RANK_CHARGER) != NULL || bms_pack_find(pack, RANK_SUPPLY) != NULL ||
        bms_pack_find(pack, RANK_INVERTER)->state != state) {
        return refuse_field(refused, bms_field_parts);
    }
    /* The inverter acts on the SOC, which another chemistry's model gets wrong by half the range. */
    if (estimator != NULL &&
        !bms_estimator_fits_charge(estimator->state, config->control.restart_uv, config->control.full_uv)) {
        return REFUSE(refused, "estimator.ekf.model");
    }
    return pack->estimate != NULL ? BMS_OK : REFUSE(refused, "inverter.estimate");
}

/* An open interlock withdraws a request, so with contactors it waits for the shutdown circuit. */
static void connect_once(bms_inverter_t *inverter, bms_pack_t *pack)
{
    const uint32_t now_ms = pack->snapshot.now_ms;

    if (!pack->closed) {
        inverter->open_ms = now_ms;
    }
    if (pack->requested_mode != BMS_MODE_STANDBY) {
        inverter->connecting = false;
    } else if (pack->protection.tripped != 0 || now_ms - inverter->open_ms >= INTERLOCK_MS ||
               bms_pack_find(pack, RANK_CONTACTORS) == NULL) {
        inverter->connecting = false;
        (void)bms_pack_request(pack, BMS_MODE_DRIVE); /* A latch refuses it. */
    }
}

/* A pack that switches nothing but its shutdown circuit stays in standby. */
static bool is_connected(const bms_pack_t *pack)
{
    return pack->mode == BMS_MODE_DRIVE || pack->mode == BMS_MODE_CHARGE ||
           (pack->closed && bms_pack_find(pack, RANK_RELAY) == NULL &&
            bms_pack_find(pack, RANK_CONTACTORS) == NULL);
}

static void write_report(bms_inverter_report_t *report, const bms_inverter_t *inverter,
                         const bms_pack_t *pack)
{
    const bms_protection_t *protection = &pack->protection;
    const bms_snapshot_t *snapshot = &pack->snapshot;

    memset(report, 0, sizeof *report);
    report->limits = inverter->control.limits;
    report->health_cpct = pack->estimate->capacity_cpct;
    report->alarms = protection->may_charge || protection->may_discharge ? 0 : protection->tripped;
    report->warnings = protection->warnings | protection->tripped;
    report->has_readings =
        bms_snapshot_pack_mv(snapshot, &report->pack_mv) == BMS_OK &&
        bms_snapshot_get(snapshot, BMS_CURRENT_MA, 0, &report->current_ma) == BMS_OK &&
        bms_snapshot_summarise(snapshot, BMS_CELL_UV, &report->cells) == BMS_OK &&
        bms_snapshot_summarise(snapshot, BMS_TEMPERATURE_CDEG, &report->temperatures) == BMS_OK;
}

/* Sends as much of the set as the HAL takes. */
static void send_frames(bms_inverter_t *inverter, const bms_pack_t *pack)
{
    const bms_inverter_config_t *config = inverter->config;
    bms_inverter_report_t report;
    bms_can_frame_t frame;

    write_report(&report, inverter, pack);
    for (;; inverter->next++) {
        const bms_status_t status = bms_inverter_encode(&config->battery, &report, inverter->next, &frame);
        inverter->sending = status != BMS_ERR_ARGUMENT;
        if (!inverter->sending || (status == BMS_OK && !bms_can_bus_send(pack->hal, config->bus, &frame))) {
            return;
        }
    }
}

static void tell_estimator(const bms_inverter_t *inverter, bms_pack_t *pack)
{
    if (inverter->control.cycle.ended && !pack->charged) {
        const bms_part_t *estimator = bms_pack_find(pack, RANK_ESTIMATOR);
        if (estimator != NULL) {
            bms_estimator_note_full(estimator->state, &pack->snapshot);
        }
    }
    pack->charged = inverter->control.cycle.ended;
}

static uint32_t left_ms(const bms_inverter_t *inverter, uint32_t now_ms)
{
    const bms_inverter_limits_t *limits = &inverter->control.limits;
    const bool stops = (inverter->told_charge && !limits->may_charge) ||
                       (inverter->told_discharge && !limits->may_discharge);
    return bms_time_left(now_ms, inverter->began_ms, stops ? SHORTEST_PERIOD_MS : PERIOD_MS);
}

static uint32_t step(void *state, bms_pack_t *pack)
{
    bms_inverter_t *inverter = state;
    const uint32_t now_ms = pack->snapshot.now_ms;

    if (inverter->connecting) {
        connect_once(inverter, pack);
    }
    bms_charge_control_step(&inverter->control, &pack->protection, &pack->snapshot, pack->estimate,
                            is_connected(pack));
    tell_estimator(inverter, pack);
    if (!inverter->started || left_ms(inverter, now_ms) == 0) {
        inverter->unsent_sets = (uint16_t)(inverter->unsent_sets + inverter->sending);
        inverter->told_charge = inverter->control.limits.may_charge;
        inverter->told_discharge = inverter->control.limits.may_discharge;
        inverter->began_ms = now_ms;
        inverter->next = 0;
        inverter->sending = true;
    }
    inverter->started = true;
    if (inverter->sending) {
        send_frames(inverter, pack);
    }
    return delay_ms_to_us(inverter->sending ? CAN_RETRY_MS : left_ms(inverter, now_ms));
}

static void receive(void *state, bms_pack_t *pack, const bms_can_frame_t *frame)
{
    bms_inverter_t *inverter = state;
    (void)pack;
    if (frame->id == INVERTER_ALIVE && !frame->extended) {
        inverter->replies++;
    }
}

static uint8_t bus_of(const void *config)
{
    return ((const bms_inverter_config_t *)config)->bus;
}

const bms_part_type_t bms_inverter_part = {.init = init,
                                           .step = step,
                                           .receive = receive,
                                           .claim = claim,
                                           .start = start,
                                           .rank = RANK_INVERTER,
                                           .can_bus = bus_of};
