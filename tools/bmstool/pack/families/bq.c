/* The BQ769x2 chips in a pack file. */
#include <math.h>
#include <string.h>

#include "pack/sections/sections.h"

#define MONITOR "monitor"
#define THERMISTORS "thermistors"
#define USUAL_PULL_UP_OHM 18e3F
#define LARGE_PULL_UP_OHM 180e3F
#define MOST_PULL_UP_ERROR 0.25

static const form_t TIMES_MILLION = {.times = 1e6};

static const pack_key_t KEYS[] = {
    KEY("shunt_ohm", bq.shunt_uohm, TIMES_MILLION, 50e-6, 0.1, "With this a BQ chip measures the current.",
        .rule = "is too large for the limits of the current, or another sensor measures that already"),
    KEY("short_circuit_A", bq.short_circuit_ma, A_TO_MA, 0.1, 10000, "A BQ chip cuts this off within 0.2 ms.",
        .usual = "5 times the limit",
        .rule = "needs shunt_ohm, and must be at most 0.5 V on it, and at least twice the discharge limit "
                "once it is rounded down to a level of the chip (10 mV, then steps of 20 to 50 mV)"),
    KEY("pull_up_ohm", bq.pull_up_ohm, WHOLE, 14400, 216000, "The thermistors' pull-up in this very BQ chip.",
        .usual = "thermistors.series_ohm", .rule = "must be from 14400 to 21600, or from 140000 to 216000"),
    KEY("i2c_kHz", bq.i2c_khz, WHOLE, 50, 400, "The rate that a BQ chip's bus achieves.", .usual = "400"),
    KEY("i2c_address", bq.address, HEX, 1, 0x7F, "Of a BQ chip.", .usual = "0x08"),
    PLAIN_KEY("no_crc", bq.no_crc, FLAG, "Do not switch CRC on in a BQ chip that starts without."),
    KEY("watchdog_s", bq.watchdog_s, WHOLE, 1, 255, "A BQ chip opens its FETs after this long a silence.",
        .usual = "2"),
    PLAIN_KEY("parallel_fets", bq.parallel_fets, FLAG, "Each FET of a BQ chip has its own path."),
    PLAIN_KEY("off_pin", bq.off_pin, FLAG, "The shutdown pin is wired to a BQ chip's DFETOFF."),
    {0},
};

const section_t SECTION_MONITOR_BQ = {.name = MONITOR, .keys = KEYS};

const named_pin_t FET_PINS[] = {{"chg", "BMS_BQ_CHARGE_FET", BMS_BQ_CHARGE_FET},
                                {"dsg", "BMS_BQ_DISCHARGE_FET", BMS_BQ_DISCHARGE_FET},
                                {"fets", "BMS_BQ_BOTH_FETS", BMS_BQ_BOTH_FETS},
                                {0}};

const named_pin_t *fet_pin(bms_pin_t pin)
{
    const named_pin_t *named = FET_PINS;
    while (named->word != NULL && named->pin != pin) {
        named++;
    }
    return named->word != NULL ? named : NULL;
}

static void build_channels(description_t *d)
{
    const unsigned top = (unsigned)d->chip->channel_count;
    const uint32_t needed = 3U | 1U << (top - 1);
    const uint32_t channels = d->channel_masks[0];

    if ((channels & needed) != needed) {
        REJECT(d, MONITOR, "unused_channels", "cannot include 1, 2 or %u, which must have cells", top);
    }
    SET_AS(d, bq.channel_mask, MASK, channels);
}

static void build_thermistors(description_t *d)
{
    const float series_ohm = d->plan.ntc.beta.series_ohm;

    TAKE(d, bq.ntc, ntc);
    TAKE(d, bq.thermistor_mask, thermistor_mask);
    if (d->bq.thermistor_mask == 0) {
        return;
    }
    if (series_ohm != USUAL_PULL_UP_OHM && series_ohm != LARGE_PULL_UP_OHM) {
        REJECT(d, THERMISTORS, "series_ohm", "must be one of the chip's own pull-ups, 18000 or 180000");
    }
    if (d->plan.ntc.leg != BMS_NTC_LOWER_LEG) {
        REJECT(d, THERMISTORS, "leg", "must be lower, since the chip pulls its pins up");
    }
    if (d->bq.off_pin && (d->bq.thermistor_mask & 1U << BMS_SIM_BQ_DFETOFF) != 0) {
        REJECT(d, THERMISTORS, "gpios", "cannot include 2, which monitor.off_pin takes");
    }
    if (d->bq.pull_up_ohm == 0) {
        SET(d, bq.pull_up_ohm, (uint32_t)series_ohm);
    }
    const double error = d->bq.pull_up_ohm / (double)series_ohm - 1;
    if (fabs(error) > MOST_PULL_UP_ERROR) {
        REJECT(d, MONITOR, "pull_up_ohm", "is too far from thermistors.series_ohm to be that pull-up");
    }
    SET(d, rig.world.bq.pull_up_error, error);
}

static void build(description_t *d)
{
    if (!d->plan.diagnostics) {
        REJECT(d, MONITOR, "diagnostics", "cannot be switched off for chip = %s", d->chip->word);
    }
    SET_TEXT(d, bq.chip, (const bms_bq_chip_t *)d->chip->kind, "%s", d->chip->kind_in_c);
    TAKE(d, bq.bus, bus);
    TAKE(d, bq.bus_time_us, bus_time_us);
    TAKE(d, plan.bq_filter_nf, filter_nf);
    build_channels(d);
    build_thermistors(d);
    (void)ADD_PART(d, bq);
}

static bool is_switch(const char *path)
{
    const char *last = strrchr(path, '.');
    return strcmp(path, "pack.shutdown_pin") == 0 || strcmp(path, "supply.enable_pin") == 0 ||
           (last != NULL && strcmp(last, ".pin") == 0 &&
            (strncmp(path, "relay.", strlen("relay.")) == 0 ||
             strncmp(path, "contactors.", strlen("contactors.")) == 0));
}

/* The simulator counts by input, of which the BQ769142 skips the 13th and the 15th. */
static void simulate_chip(description_t *d)
{
    const uint32_t channels = d->channel_masks[0];

    if (d->chip->simulated == BMS_SIM_BQ769142) {
        SET_AS(d, rig.world.ltc.each.channel_mask, MASK,
               (channels & 0x0FFFU) | (channels & 0x1000U) << 1 | (channels & 0x2000U) << 2);
    }
    SET(d, rig.world.board.i2c_hz, 1000U * d->bq.i2c_khz);
    SET_AS(d, rig.world.bq.address, HEX, d->bq.address);
    SET(d, rig.world.bq.shunt_ohm, d->bq.shunt_uohm / 1e6);
    SET(d, rig.world.bq.current_offset_a, d->plan.current_offset_a);
    SET(d, rig.world.bq.current_noise_a, d->plan.current_noise_a);
    SET_AS(d, rig.world.bq.dfetoff_pin, PIN, d->bq.off_pin ? BMS_PIN((uint8_t)d->pack.shutdown_pin) : 0);
    if (fet_pin(d->contactors.positive.pin) != NULL || fet_pin(d->contactors.negative.pin) != NULL ||
        fet_pin(d->contactors.precharge.pin) != NULL) {
        d->unsimulated = "a DC link behind the chip's FETs";
    }
}

bool finish_bq(description_t *d)
{
    const bool has_chip = d->state.monitor != NULL && d->chip->family == &FAMILY_BQ;

    for (size_t i = 0; i < d->assignment_count; i++) {
        const field_t field = d->assignments[i].field;
        const named_pin_t *named =
            d->assignments[i].is_pin ? fet_pin(*(const bms_pin_t *)((const char *)d + field.offset)) : NULL;
        if (named == NULL) {
            continue;
        }
        /* The simulated FETs are the chip's own, and not on a pin of the MCU. */
        if (strncmp(field.path, "rig.", strlen("rig.")) == 0) {
            set_field(d, field, &PIN, 0);
        } else if (!has_chip || !is_switch(field.path)) {
            return settings_fail(d->settings, MONITOR, "chip", "the pin `%s` is a FET of a BQ chip, %s %s",
                                 named->word, has_chip ? "and cannot be" : "which this pack lacks for",
                                 field.path);
        } else {
            SET_AS(d, rig.world.bq.fets, FLAG, true);
        }
    }
    if (d->bq.off_pin && d->pack.shutdown_pin != BMS_PIN_INVERTED((uint8_t)d->pack.shutdown_pin)) {
        return settings_fail(d->settings, MONITOR, "off_pin",
                             "needs a board.shutdown_pin with a !, since a high level opens the FETs");
    }
    if (d->bq.off_pin && d->pack.protection.allow_recovery) {
        return settings_fail(d->settings, MONITOR, "off_pin",
                             "holds both FETs off in any fault, so limits.allow_recovery could not work");
    }
    if (has_chip) {
        simulate_chip(d);
    }
    return true;
}

static void add_bleeding(description_t *d)
{
    (void)d; /* The driver always has it. */
}

static monitor_report_t report(const bms_part_t *part)
{
    const bms_bq_t *bq = part->state;
    /* The chip tests its wires once a second, and no deadline can make that sooner. */
    return (monitor_report_t){.cycle_ms = bq->timing.cell_ms / 2U,
                              .open_wire_ms = bq->timing.open_wire_ms,
                              .open_wire_deadline_ms = bq->timing.open_wire_ms,
                              .retries = (unsigned)bq->counters.bus_errors + bq->counters.corrupt};
}

const family_t FAMILY_BQ = {.name = "bq",
                            .part = &bms_bq_part,
                            .own_keys = &SECTION_MONITOR_BQ,
                            .build = build,
                            .add_bleeding = add_bleeding,
                            .report = report};
