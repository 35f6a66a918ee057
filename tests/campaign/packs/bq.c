/* A BQ769x2 as a source, and its FETs as the relay. */
#include "run.h"

#define FAR_OUT_V 0.25
#define READING_LAG_MS 100U
#define FETS_OPEN_US (15 * MS)       /* From the shutdown pin, even as `init` begins. */
#define CHIP_WATCHDOG_US (3100 * MS) /* If the bus cannot tell them. */

static const bms_ntc_beta_t CURVE = {.series_ohm = 18e3F, .r25_ohm = 10e3F, .beta_k = 3435};
static const bms_ntc_t NTC = BMS_NTC(bms_ntc_beta, &CURVE, BMS_NTC_LOWER_LEG);

void configure_bq(run_t *run, const share_t *share)
{
    bms_sim_config_t *world = &run->hardware.world;
    bms_bq_config_t *bq = &run->settings.bq;
    const bool small = world->cells.count <= 10 && chance(run, 50);

    *bq = (bms_bq_config_t){
        .chip = small ? &bms_bq76942 : &bms_bq76952,
        .ntc = &NTC,
        .channel_mask = (uint16_t)(BMS_LTC_FIRST(world->cells.count - 1) | (small ? 0x200U : 0x8000U)),
        .thermistor_mask = (uint16_t)(BMS_LTC_FIRST(share->sensor_count) << BMS_SIM_BQ_TS1),
        .shunt_uohm = (share->quantities & QUANTITY(CURRENT_MA)) != 0 ? 1000 : 0,
    };
    bq->no_crc = chance(run, 30);
    world->ltc = (bms_sim_ltc_config_t){
        .chip = small ? BMS_SIM_BQ76942 : BMS_SIM_BQ76952,
        .device_count = 1,
        .each = {.channel_mask = bq->channel_mask, .thermistor_mask = bq->thermistor_mask},
        .mode_noise = run->hardware.noise > 0,
        .tolerance = run->hardware.noise / 2,
    };
    world->ltc.each.corner = (bms_sim_corner_t)ONE_OF(run, BMS_SIM_HARSH, BMS_SIM_TYPICAL, BMS_SIM_LENIENT);
    world->bq.crc = chance(run, 50);
    world->bq.current_offset_a = run->hardware.offset_a;
    world->bq.current_noise_a = run->hardware.noise * 0.01;
    run->hardware.chip_sensor_count = share->sensor_count;
    ADD_PART(run, bq);
}

loss_t lose_bq(run_t *run, const share_t *share)
{
    loss_t loss = {.quantities = share->quantities, .kinds = FAULT(COMMUNICATION)};
    if (share->sensor_count != 0 && chance(run, 40)) {
        loss = (loss_t){.quantities = QUANTITY(TEMPERATURE_CDEG), .kinds = FAULT(SENSOR)};
        loss.fault.kind = chance(run, 50) ? BMS_SIM_NTC_OPEN : BMS_SIM_NTC_SHORT;
        loss.fault.channel = (uint8_t)below(run, share->sensor_count);
        return loss;
    }
    loss.fault.kind =
        (bms_sim_fault_kind_t)ONE_OF(run, BMS_SIM_LINK_CUT, BMS_SIM_CLOCK_HELD, BMS_SIM_HAL_FAILURE);
    loss.fault.channel = BMS_SIM_HAL_I2C;
    /* FETs that cannot be told to open do go on conducting. */
    loss.kinds |= run->hardware.world.bq.fets ? FAULT(CONTACTOR_WELDED) : 0;
    return loss;
}

/* They are judged against the shutdown pin, which a recovery leaves open. */
bool draw_fets(run_t *run)
{
    bms_relay_config_t *relay = &run->settings.relay;

    if (!has_part(run, &bms_bq_part) || run->settings.pack.protection.allow_recovery || chance(run, 20)) {
        return false;
    }
    if (run->hardware.switching == ONE_RELAY) {
        relay->main.pin = BMS_BQ_BOTH_FETS;
    } else {
        relay->charge.pin = BMS_BQ_CHARGE_FET;
        relay->discharge.pin = BMS_BQ_DISCHARGE_FET;
    }
    run->hardware.world.bq.fets = true;
    return true;
}

unsigned fet_paths(const run_t *run)
{
    if (!run->hardware.world.bq.fets) {
        return 0;
    }
    const bms_sim_bq_state_t chip = bms_sim_bq_state(run->sim);
    return (chip.charge_on ? INWARDS : 0U) | (chip.discharge_on ? OUTWARDS : 0U);
}

bool chip_has_tripped(const run_t *run, unsigned kind)
{
    static const uint8_t BITS[BMS_LIMITS] = {[BMS_FAULT_CELL_OVERVOLTAGE] = 0x08,
                                             [BMS_FAULT_CELL_UNDERVOLTAGE] = 0x04,
                                             [BMS_FAULT_CHARGE_OVERCURRENT] = 0x10,
                                             [BMS_FAULT_DISCHARGE_OVERCURRENT] = 0xE0};
    return kind < BMS_LIMITS && (bms_sim_bq_state(run->sim).safety_status[0] & BITS[kind]) != 0;
}

static bool has_split_cells(const run_t *run)
{
    for (uint16_t i = 1; has_part(run, &bms_bq_part) && i < bms_sim_cell_count(run->sim); i++) {
        const double lower_v = bms_sim_cell(run->sim, (uint16_t)(i - 1)).voltage_v - HEALTHY_V;
        const double upper_v = bms_sim_cell(run->sim, i).voltage_v - HEALTHY_V;
        if (lower_v * upper_v < 0 && fmin(fabs(lower_v), fabs(upper_v)) > FAR_OUT_V) {
            return true;
        }
    }
    return false;
}

bool looks_like_open_wire(const run_t *run)
{
    return has_split_cells(run) || bms_sim_now_us(run->sim) < run->judge.split_until_us;
}

void judge_fets(run_t *run)
{
    judge_t *judge = &run->judge;
    const uint64_t now_us = bms_sim_now_us(run->sim);
    const bool is_unheard = (run->scene.loss.kinds & FAULT(COMMUNICATION)) != 0 &&
                            (run->scene.loss.quantities & QUANTITY(CELL_UV)) != 0;

    if (!has_part(run, &bms_bq_part)) {
        return;
    }
    if (has_split_cells(run)) {
        judge->split_until_us = now_us + 1000ULL * READING_LAG_MS;
    }
    if (bms_sim_bq_state(run->sim).irreversible != 0) {
        judge_fail(run, "an irreversible command arrived", "");
    }
    if (fet_paths(run) == 0 || bms_sim_pin_active(run->sim, run->hardware.shutdown_pin) ||
        judge->outputs.shutdown) {
        judge->fets_due_us =
            now_us + (is_unheard || bms_sim_mcu_down(run->sim) ? CHIP_WATCHDOG_US : FETS_OPEN_US);
    } else if (now_us > judge->fets_due_us) {
        judge_fail(run, "a FET is on", "the shutdown circuit is open");
    }
}
