/* The LTC68xx chips in a pack file. */
#include "pack/sections/sections.h"

#define MONITOR "monitor"

static const choice_t ADC_MODES[] = {{"7kHz", "BMS_LTC_7KHZ"},   {"3kHz", "BMS_LTC_3KHZ"},
                                     {"26Hz", "BMS_LTC_26HZ"},   {"2kHz", "BMS_LTC_2KHZ"},
                                     {"422Hz", "BMS_LTC_422HZ"}, {"1kHz", "BMS_LTC_1KHZ"},
                                     {"27kHz", "BMS_LTC_27KHZ"}, {"14kHz", "BMS_LTC_14KHZ"}};

static const char *const RIPPLE[] = {[BMS_LTC_RIPPLE_IGNORED] = "ignored",
                                     [BMS_LTC_RIPPLE_SAMPLED] = "sampled",
                                     [BMS_LTC_RIPPLE_FILTERED] = "filtered"};

static const form_t ADC_MODE = {.kind = FORM_CHOICE, CHOICES(ADC_MODES)};

static const pack_key_t KEYS[] = {
    KEY("addresses", plan.addresses, WHOLES, 0, 15, "Of each addressed LTC chip.", .usual = "0 1 2 ...",
        .sets = "monitor.ltc.addresses"),
    PLAIN_KEY("mode", monitor.ltc.mode, ADC_MODE, "Of an LTC chip's converter, for cells and GPIOs.",
              .usual = "7kHz",
              .rule =
                  "makes a cycle too slow for its readings to stay valid, or is 422Hz or 1kHz on an LTC6804"),
    KEY("burst_ms", monitor.ltc.burst_ms, WHOLE, 0, 1000,
        "For this long, the scans of LTC chips follow each other without read-backs."),
    KEY("sum_tolerance_V", monitor.ltc.sum_tolerance_mv, V_TO_MV, 0.001, 60,
        "Between the sum of an LTC chip's cells and its stack, beyond 0.5 %.", .usual = "0.05"),
    PLAIN_KEY("no_bus_bars", monitor.ltc.no_bus_bars, FLAG,
              "No unused channel spans a bus bar, so that check can be stricter."),
    {0},
};

const section_t SECTION_MONITOR_LTC = {.name = MONITOR, .keys = KEYS};

static void build_addresses(description_t *d)
{
    const list_t *addresses = &d->plan.addresses;
    uint32_t taken = 0;
    if (addresses->count == 0) {
        return;
    }
    if (!d->monitor.ltc.chip->addressed || addresses->count != d->monitor.ltc.device_count) {
        REJECT(d, MONITOR, "addresses",
               "needs an addressed chip such as ltc6811-2, and one address for each device");
        return;
    }
    for (size_t i = 0; i < addresses->count; i++) {
        SET(d, addresses[i], addresses->values[i]);
        if ((taken >> d->addresses[i] & 1U) != 0) {
            REJECT(d, MONITOR, "addresses", "%d is given twice", d->addresses[i]);
        }
        taken |= 1U << d->addresses[i];
    }
    SET_ARRAY(d, monitor.ltc.addresses, OBJECT_CONSTANT, uint8_t, addresses, addresses->count);
}

static void take_keys(description_t *d)
{
    TAKE(d, monitor.ltc.device_count, device_count);
    TAKE(d, monitor.ltc.channel_mask, channel_mask);
    TAKE(d, monitor.ltc.channel_masks, channel_masks);
    TAKE(d, monitor.ltc.gpio_mask, gpio_mask);
    TAKE(d, monitor.ltc.bus, bus);
    TAKE(d, monitor.ltc.spi_khz, spi_khz);
    TAKE(d, monitor.ltc.retries, retries);
    TAKE(d, monitor.ltc.scan_period_ms, scan_period_ms);
    TAKE(d, monitor.ltc.bus_time_us, bus_time_us);
    TAKE(d, monitor.ltc.filter_nf, filter_nf);
    TAKE(d, monitor.ltc.open_wire_deadline_ms, open_wire_deadline_ms);
    TAKE(d, monitor.ltc.converter_deadline_ms, converter_deadline_ms);
    TAKE(d, monitor.ltc.muxes, muxes);
    TAKE(d, monitor.ltc.mux_count, mux_count);
    TAKE(d, monitor.ltc.mux_inputs_per_scan, mux_inputs_per_scan);
    TAKE(d, monitor.ltc.mux_settle_us, mux_settle_us);
    TAKE(d, monitor.ltc.mux_tolerance_mv, mux_tolerance_mv);
    TAKE(d, monitor.ntc, ntc);
    TAKE(d, monitor.thermistor_mask, thermistor_mask);
    TAKE(d, monitor.thermistor_masks, thermistor_masks);
    TAKE(d, monitor.supply_mv, supply_mv);
    TAKE(d, monitor.supply_gpio, supply_gpio);
}

static void build(description_t *d)
{
    const bms_ltc_chip_t *chip = d->chip->kind;
    const size_t count = d->plan.chips.device_count;
    const size_t frame_size = BMS_LTC_FRAME_SIZE(chip->addressed ? 1 : count);

    take_keys(d);
    SET_TEXT(d, monitor.ltc.chip, chip, "%s", d->chip->kind_in_c);
    SET_MEMORY(d, monitor.ltc.devices, bms_ltc_device_t, "devices", count, "$_DEVICES");
    SET_MEMORY(d, monitor.ltc.frame, uint8_t, "frame", frame_size,
               chip->addressed ? "BMS_LTC_FRAME_SIZE(1)" : "BMS_LTC_FRAME_SIZE($_DEVICES)");
    SET_TEXT(d, monitor.ltc.frame_size, (uint16_t)frame_size, "sizeof frame");
    SET_AS(d, monitor.ltc.periodic, FLAG, d->plan.periodic);
    if (d->plan.diagnostics) {
        SET_NAME(d, monitor.ltc.diagnostics, &bms_ltc_diagnostics);
    }
    if (d->monitor.ltc.mux_count != 0) {
        SET_NAME(d, monitor.ltc.multiplexing, &bms_ltc_multiplexing);
    }
    build_addresses(d);
    SET(d, rig.world.board.spi_hz, 1000U * d->plan.chips.spi_khz);
    (void)ADD_PART(d, monitor);
}

static void add_bleeding(description_t *d)
{
    SET_NAME(d, monitor.ltc.bleeding, &bms_ltc_bleeding);
    TAKE(d, monitor.ltc.bleed_ms, bleed_ms);
    TAKE(d, monitor.ltc.bleed_settle_us, bleed_settle_us);
}

static monitor_report_t report(const bms_part_t *part)
{
    const bms_ltc_config_t *config = &((const bms_monitor_config_t *)part->config)->ltc;
    const bms_ltc_t *ltc = &((const bms_monitor_t *)part->state)->ltc;
    return (monitor_report_t){.cycle_ms = ltc->timing.cycle_ms,
                              .open_wire_ms = ltc->timing.open_wire_ms,
                              .converter_ms = ltc->timing.converter_ms,
                              .open_wire_deadline_ms = config->open_wire_deadline_ms,
                              .converter_deadline_ms = config->converter_deadline_ms,
                              .retries = ltc->counters.retries,
                              .ripple = RIPPLE[bms_ltc_ripple(ltc)]};
}

const family_t FAMILY_LTC = {.name = "ltc",
                             .part = &bms_monitor_part,
                             .own_keys = &SECTION_MONITOR_LTC,
                             .build = build,
                             .add_bleeding = add_bleeding,
                             .report = report};
