/* The ADBMS6830 and ADES1830 in a pack file. */
#include "pack/sections/sections.h"

#define MONITOR "monitor"
#define IN_DRIVER(d, field) TAKE(d, adbms_monitor.adbms.field, field)

static const pack_key_t KEYS[] = {
    PLAIN_KEY(
        "gaps_are_bars", adbms_monitor.adbms.gaps_are_bars, FLAG,
        "Each gap between an ADBMS6830's cells spans a bus bar, so the wire test needs no bleed switches."),
    {0},
};

const section_t SECTION_MONITOR_ADBMS = {.name = MONITOR, .keys = KEYS};

static void take_keys(description_t *d)
{
    IN_DRIVER(d, device_count);
    IN_DRIVER(d, channel_mask);
    IN_DRIVER(d, channel_masks);
    IN_DRIVER(d, gpio_mask);
    IN_DRIVER(d, bus);
    IN_DRIVER(d, spi_khz);
    IN_DRIVER(d, scan_period_ms);
    IN_DRIVER(d, bus_time_us);
    IN_DRIVER(d, filter_nf);
    IN_DRIVER(d, open_wire_deadline_ms);
    IN_DRIVER(d, converter_deadline_ms);
    IN_DRIVER(d, muxes);
    IN_DRIVER(d, mux_count);
    IN_DRIVER(d, mux_settle_us);
    IN_DRIVER(d, mux_tolerance_mv);
    TAKE(d, adbms_monitor.ntc, ntc);
    TAKE(d, adbms_monitor.thermistor_mask, thermistor_mask);
    TAKE(d, adbms_monitor.thermistor_masks, thermistor_masks);
    TAKE(d, adbms_monitor.supply_mv, supply_mv);
    TAKE(d, adbms_monitor.supply_gpio, supply_gpio);
}

static void build(description_t *d)
{
    const size_t count = d->plan.chips.device_count;
    const size_t frame_size = BMS_ADBMS_FRAME_SIZE(count);

    take_keys(d);
    SET_MEMORY(d, adbms_monitor.adbms.devices, bms_adbms_device_t, "devices", count, "$_DEVICES");
    SET_MEMORY(d, adbms_monitor.adbms.frame, uint8_t, "frame", frame_size, "BMS_ADBMS_FRAME_SIZE($_DEVICES)");
    SET_TEXT(d, adbms_monitor.adbms.frame_size, (uint16_t)frame_size, "sizeof frame");
    SET_AS(d, adbms_monitor.adbms.periodic, FLAG, d->plan.periodic);
    if (!d->plan.diagnostics) {
        REJECT(d, MONITOR, "diagnostics", "cannot be switched off for chip = %s", d->chip->word);
    }
    if (d->adbms_monitor.adbms.mux_count != 0) {
        SET_NAME(d, adbms_monitor.adbms.multiplexing, &bms_adbms_multiplexing);
    }
    SET(d, rig.world.board.spi_hz, 1000U * d->plan.chips.spi_khz);
    (void)ADD_PART(d, adbms_monitor);
}

static void add_bleeding(description_t *d)
{
    IN_DRIVER(d, bleed_settle_us);
}

static monitor_report_t report(const bms_part_t *part)
{
    const bms_adbms_config_t *config = &((const bms_adbms_monitor_config_t *)part->config)->adbms;
    const bms_adbms_t *adbms = &((const bms_adbms_monitor_t *)part->state)->adbms;
    return (monitor_report_t){.cycle_ms = adbms->timing.cycle_ms,
                              .open_wire_ms = adbms->timing.open_wire_ms,
                              .converter_ms = adbms->timing.converter_ms,
                              .open_wire_deadline_ms = config->open_wire_deadline_ms,
                              .converter_deadline_ms = config->converter_deadline_ms,
                              .retries = adbms->counters.retries};
}

const family_t FAMILY_ADBMS = {.name = "adbms",
                               .part = &bms_adbms_monitor_part,
                               .own_keys = &SECTION_MONITOR_ADBMS,
                               .build = build,
                               .add_bleeding = add_bleeding,
                               .report = report};
