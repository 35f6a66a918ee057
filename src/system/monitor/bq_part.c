/* A BQ769x2 as a pack's monitor, and its FETs as switches of the output stage. */
#include "bms/bq.h"

#include "../../afe/bq/bq_private.h"
#include "../../hal/arith.h"
#include "../../hal/refuse.h"
#include "../../protection/protection_private.h"
#include "../supervisor.h"
#include "monitor_shared.h"

static thermistors_t thermistors_in(const bms_bq_config_t *config)
{
    return (thermistors_t){.ntc = config->ntc, .mask = config->thermistor_mask, .device_count = 1};
}

static bool describe(const void *driver, uint8_t device, bms_chip_t *chip)
{
    const bms_bq_t *bq = driver;
    uint8_t pin = 0;

    chip->channels = bms_bq_channels(bq->config);
    const uint16_t split = bms_bq_spread((uint16_t)(1U << bq->wires.cell % INPUTS), (uint16_t)chip->channels);
    for (uint32_t below = bq->wires.open ? split : chip->channels; below != 0; below >>= 1) {
        pin++;
    }
    chip->die_cdeg = bms_bq_die_cdeg(bq);
    chip->open_pin = bq->wires.open || bq_top_wire_is_open(&bq->wires) ? pin : BMS_NOWHERE;
    chip->answers = bq->status == BMS_OK || bq->status >= BMS_ERR_OPEN_WIRE;
    return device == 0;
}

static uint16_t bleed(void *driver, const uint8_t *cells)
{
    return bms_bq_bleed(driver, cells);
}

static unsigned fets_of(bms_pin_t pin)
{
    return (pin == BMS_BQ_CHARGE_FET || pin == BMS_BQ_BOTH_FETS ? FET_CHARGE : 0U) |
           (pin == BMS_BQ_DISCHARGE_FET || pin == BMS_BQ_BOTH_FETS ? FET_DISCHARGE : 0U);
}

/* Parts that measure have no steps in a pause, so the output stage's ticks are what puts the chip to sleep.
 */
static void drive_chip(void *chip, const bms_pack_t *pack, uint8_t granted_roles)
{
    unsigned named = 0;
    unsigned released = 0;

    if (pack->paused) {
        (void)bms_bq_sleep(chip);
        return;
    }
    for (uint8_t place = 0; place < pack->plan.output_count; place++) {
        const unsigned fets = fets_of(pack->plan.outputs[place].pin);
        named |= fets;
        released |= is_output_active(pack, place, granted_roles) ? 0U : fets;
    }
    const unsigned on = named & ~released;
    bms_bq_set_fets(chip, (on & FET_CHARGE) != 0, (on & FET_DISCHARGE) != 0);
}

/* The chip keeps its FETs on through a restart of the MCU. */
static void release_chip(const void *config, const bms_hal_t *hal)
{
    bms_bq_open_fets(config, hal);
}

static void claim(const void *settings, bms_pack_t *pack)
{
    const bms_bq_config_t *config = settings;
    const thermistors_t thermistors = thermistors_in(config);

    if (pack->claims != NULL) {
        pack->claims->release_chip = release_chip;
        pack->claims->chip_config = config;
    }
    bms_monitor_claim(&thermistors, pack);
    if (config->shunt_uohm != 0) {
        bms_pack_claim_readings(pack, BMS_CURRENT_MA, 0, 1, ROM_STRING("bq.shunt_uohm"));
    }
}

static void declare(const bms_bq_t *bq, bms_pack_t *pack, uint32_t busy_us)
{
    const bms_bq_timing_t *timing = &bq->timing;

    bms_pack_declare(pack, &(bms_source_t){BMS_CELL_UV, timing->cell_ms, timing->startup_ms, busy_us});
    if (bq->config->shunt_uohm != 0) {
        bms_pack_declare(pack, &(bms_source_t){BMS_CURRENT_MA, timing->cell_ms, 0, 0});
    }
    if (bq->config->thermistor_mask != 0) {
        bms_pack_declare(pack, &(bms_source_t){BMS_TEMPERATURE_CDEG, timing->temperature_ms, 0, 0});
    }
}

/* The library's own table is for 22 kΩ in series, and would read some 6 °C too cold. */
static bool suits_chip(const bms_ntc_t *ntc)
{
    return bms_ntc_is_set(ntc) && ntc->leg == BMS_NTC_LOWER_LEG && ntc->curve != &bms_ntc_103jt_22k_table;
}

static bms_status_t init(void *state, const void *settings, bms_pack_t *pack, const char **refused)
{
    bms_bq_t *bq = state;
    const bms_bq_config_t *config = settings;
    const thermistors_t thermistors = thermistors_in(config);
    const bms_status_t status = bms_bq_init(bq, config, &pack_config(pack)->protection, pack->hal,
                                            &pack->snapshot, pack_config(pack)->call_interval_us, refused);
    if (status != BMS_OK) {
        return status;
    }
    if (config->thermistor_mask != 0 && !suits_chip(config->ntc)) {
        return REFUSE(refused, "bq.ntc");
    }
    if (config->off_pin && pack_config(pack)->protection.allow_recovery) {
        return REFUSE(refused, "bq.off_pin");
    }
    bq->chips = (bms_chips_t){bq, describe, bleed, NULL};
    pack->chips = &bq->chips;
    pack->plan.drive_chip = drive_chip;
    pack->plan.chip = bq;
    declare(bq, pack, bq->timing.busy_us);
    return bms_monitor_check(&thermistors, pack, refused);
}

/* The other parts block between any two steps of the driver, so it is timed again. */
static bms_status_t start(void *state, bms_pack_t *pack, const char **refused)
{
    bms_bq_t *bq = state;

    (void)refused;
    bms_bq_plan(bq, pack_lateness_us(pack, bq->timing.busy_us));
    declare(bq, pack, 0);
    return BMS_OK;
}

static void store_temperatures(const bms_bq_t *bq, bms_snapshot_t *snapshot)
{
    const thermistors_t thermistors = thermistors_in(bq->config);
    dividers_t dividers = {.supply = READING_FIRST_CODE + BMS_BQ_SUPPLY,
                           .sampled_ms = (uint16_t)(bq->scan.stored_ms - bq_temperature_lag_ms(bq))};

    for (uint8_t pin = 0; pin < PINS; pin++) {
        uint16_t share = 0;
        const bms_status_t status = bms_bq_thermistor(bq, pin, &share);
        dividers.gpios[pin] = status == BMS_OK ? (uint16_t)(READING_FIRST_CODE + share) : (uint16_t)status;
    }
    (void)bms_thermistors_store(&thermistors, 0, &dividers, snapshot, 0);
}

static void report_limit(bms_pack_t *pack, bms_fault_kind_t kind)
{
    const bool upper = kind == BMS_FAULT_CELL_OVERVOLTAGE;
    const bms_quantity_t quantity = kind <= BMS_FAULT_CELL_UNDERVOLTAGE ? BMS_CELL_UV : BMS_CURRENT_MA;
    bms_summary_t summary;

    (void)bms_snapshot_summarise(&pack->snapshot, quantity, &summary);
    bms_protection_report(&pack->protection,
                          &(bms_fault_t){.kind = (uint8_t)kind,
                                         .quantity = (uint8_t)quantity,
                                         .index = upper ? summary.max_index : summary.min_index,
                                         .value = upper ? summary.max : summary.min});
}

static void report_faults(const bms_bq_t *bq, bms_pack_t *pack)
{
    const bms_fault_set_t faults = bq->faults;

    /* A guard runs after this, and reports again any cause of its own that is withdrawn here. */
    pack->protection.reported &= ~(pack->protection.upheld & ~faults);
    pack->protection.upheld = (uint16_t)(faults & (BMS_FAULT_BIT(BMS_LIMITS) - 1U));
    if (faults == 0) {
        return;
    }
    for (unsigned kind = 0; kind < BMS_LIMITS; kind++) {
        if ((faults & BMS_FAULT_BIT(kind)) != 0) {
            report_limit(pack, (bms_fault_kind_t)kind);
        }
    }
    if ((bq->scan.trips & SAFETY_SCD) != 0) {
        bms_pack_raise(pack, BMS_FAULT_DISCHARGE_OVERCURRENT, 0);
    }
    if ((faults & BMS_FAULT_BIT(BMS_FAULT_OUTPUT)) != 0) {
        bms_pack_raise(pack, BMS_FAULT_OUTPUT, 0);
    }
}

/* FETs that have opened behind the pack's back must not close again without its word, or its precharge. */
static void report_reset(bms_pack_t *pack, bms_status_t cause)
{
    const bms_fault_t fault = {
        .kind = BMS_FAULT_COMMUNICATION, .cause = (uint8_t)cause, .quantity = BMS_CELL_UV};
    bms_protection_report(&pack->protection, &fault);
    pack->protection.reported &= ~BMS_FAULT_BIT(BMS_FAULT_COMMUNICATION);
}

static uint32_t step(void *state, bms_pack_t *pack)
{
    bms_bq_t *bq = state;
    const uint32_t delay_us = bms_bq_step(bq);

    if (bq->changes != bq->seen_changes) {
        bq->seen_changes = bq->changes;
        store_temperatures(bq, &pack->snapshot);
    }
    if (bq->new_levels) {
        bq->new_levels = false;
        bms_protection_restart(&pack->protection, &pack->snapshot);
        bms_outputs_drive(pack);
    }
    if (!bq->configured && bq->fets.wanted != 0) {
        report_reset(pack, bq->status);
    }
    report_faults(bq, pack);
    return delay_us;
}

static void trip(void *state, bms_pack_t *pack, bms_fault_t *fault)
{
    const bms_bq_t *bq = state;
    const thermistors_t thermistors = thermistors_in(bq->config);
    (void)pack;
    bms_monitor_locate(&thermistors, &bq->chips, fault);
}

const bms_part_type_t bms_bq_part = {.init = init,
                                     .step = step,
                                     .trip = trip,
                                     .measures = true,
                                     .has_switches = true,
                                     .claim = claim,
                                     .start = start,
                                     .rank = RANK_BQ};
