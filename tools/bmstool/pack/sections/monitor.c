/* The [monitor] section: what the monitor chips of every family have. */
#include "pack/sections/sections.h"

#define MONITOR "monitor"
#define THERMISTORS "thermistors"

static const pack_key_t KEYS[] = {
    PLAIN_KEY("chip", plan.chip, MONITOR_CHIP, "A part whose name ends in -2 is addressed.", .required = true,
              .sets = ANY_FAMILY "chip"),
    CHIPS_KEY("devices", device_count, WHOLE, 1, MOST_DEVICES, "The number of chips.", .required = true,
              .rule = "must be at most 16 for addressed chips"),
    KEY("unused_channels", plan.mask, MASK, 1, MOST_CHANNELS, "The channels without a cell.",
        .per_device = true, .sets = ANY_FAMILY "channel_mask"),
    CHIPS_KEY("read_gpios", gpio_mask, MASK, 1, MOST_GPIOS,
              "Further GPIOs to read in each scan, for your own use.",
              .rule = "includes a GPIO that a multiplexer uses, or that the chip lacks"),
    CHIPS_KEY("bus", bus, WHOLE, 0, 255, "The HAL's SPI or I2C bus."),
    CHIPS_KEY("spi_kHz", spi_khz, WHOLE, 50, 2000,
              "The rate that the bus achieves, with the gaps between bytes. The ports stop at 1000.",
              .fallback = 1000,
              .rule = "must be at most 1000 for LTC chips, and enough to keep readings fresh"),
    CHIPS_KEY("retries", retries, WHOLE, 1, 255, "Failed frames that are repeated in one cycle.",
              .usual = "3 or more"),
    CHIPS_KEY("scan_period_ms", scan_period_ms, WHOLE, 0, 1000,
              "From one scan to the next. 0 is flat out on LTC chips, and otherwise the default."),
    CHIPS_KEY("bus_time_us", bus_time_us, WHOLE, 1, 65535, "The time that one step may spend on the bus.",
              .usual = "2500 or more"),
    PLAIN_KEY("diagnostics", plan.diagnostics, FLAG, "Look for open wires, and test the chips.",
              .fallback = true, .sets = ANY_FAMILY "diagnostics", .rule = "must be on for balancing"),
    CHIPS_KEY("filter_nF", filter_nf, WHOLE, 1, 2500, "The capacitance on each C pin.", .usual = "10"),
    CHIPS_KEY("open_wire_deadline_ms", open_wire_deadline_ms, WHOLE, 1, 60000,
              "To find an open wire and act.", .usual = "500"),
    CHIPS_KEY("converter_deadline_ms", converter_deadline_ms, WHOLE, 1, 60000,
              "To find a stuck converter or a drifted reference, and act.", .usual = "1000"),
    {0},
};

/* What the file says of each device. */
typedef struct {
    uint32_t channels[MOST_DEVICES];
    uint32_t thermistors[MOST_DEVICES];
    uint32_t bars[MOST_DEVICES];
    unsigned count;
} layout_t;

static bool are_alike(const uint32_t *masks, unsigned count)
{
    while (count > 1 && masks[count - 1] == masks[0]) {
        count--;
    }
    return count <= 1;
}

static void build_channels(description_t *d, layout_t *layout)
{
    const monitor_chip_t *chip = d->chip;
    const uint32_t all = (1U << chip->channel_count) - 1U;
    for (unsigned i = 0; i < layout->count; i++) {
        layout->channels[i] = all & ~device_mask(d, MONITOR, "unused_channels", i, chip->channel_count);
        layout->bars[i] = device_mask(d, "sim", "bar_channels", i, chip->channel_count);
        if (layout->channels[i] == 0) {
            REJECT(d, MONITOR, "unused_channels", "leaves device %u with no cell", i + 1);
        }
        SET(d, pack.snapshot.cell_count,
            d->pack.snapshot.cell_count + __builtin_popcount(layout->channels[i]));
        SET_AS(d, channel_masks[i], MASK, layout->channels[i]);
    }
    if (!are_alike(layout->channels, layout->count)) {
        SET_ARRAY(d, plan.chips.channel_masks, OBJECT_CONSTANT, uint32_t, channel_masks, layout->count);
    } else if (layout->channels[0] != all) {
        SET_AS(d, plan.chips.channel_mask, MASK, layout->channels[0]);
    }
}

static void build_sensors(description_t *d, layout_t *layout)
{
    const int gpio_count = d->chip->gpio_count;
    unsigned sensors = layout->count * build_multiplexers(d, gpio_count);
    for (unsigned i = 0; i < layout->count; i++) {
        layout->thermistors[i] = device_mask(d, THERMISTORS, "gpios", i, gpio_count);
        sensors += (unsigned)__builtin_popcount(layout->thermistors[i]);
        SET_AS(d, thermistor_masks[i], MASK, layout->thermistors[i]);
    }
    if (are_alike(layout->thermistors, layout->count)) {
        SET_AS(d, plan.chips.thermistor_mask, MASK, layout->thermistors[0]);
    } else {
        SET_ARRAY(d, plan.chips.thermistor_masks, OBJECT_CONSTANT, uint16_t, thermistor_masks, layout->count);
    }
    if (sensors != 0) {
        use_thermistor_curve(d, AT(d, plan.chips.ntc));
    }
    if (d->plan.chips.supply_gpio != 0) {
        d->unsimulated = "a GPIO that measures the thermistors' supply";
    }
    SET(d, pack.snapshot.temperature_count, sensors);
}

static void simulate_chips(description_t *d, const layout_t *layout)
{
    const chips_plan_t *chips = &d->plan.chips;

    SET_TEXT(d, rig.world.ltc.chip, d->chip->simulated, "%s", d->chip->simulated_in_c);
    SET(d, rig.world.ltc.device_count, chips->device_count);
    SET(d, rig.world.ltc.bus, chips->bus);
    if (d->rig.world.ltc.filter_nf == 0) {
        SET(d, rig.world.ltc.filter_nf, chips->filter_nf);
    }
    if (chips->channel_masks == NULL && chips->thermistor_masks == NULL && d->plan.addresses.count == 0 &&
        are_alike(layout->bars, layout->count)) {
        SET_AS(d, rig.world.ltc.each.channel_mask, MASK, layout->channels[0]);
        SET_AS(d, rig.world.ltc.each.thermistor_mask, MASK, layout->thermistors[0]);
        SET_AS(d, rig.world.ltc.each.bar_mask, MASK, layout->bars[0]);
        SET_AS(d, rig.world.ltc.each.open_spares, FLAG, d->plan.open_spares);
        return;
    }
    for (unsigned i = 0; i < layout->count; i++) {
        SET_AS(d, sim_devices[i].channel_mask, MASK, layout->channels[i]);
        SET_AS(d, sim_devices[i].thermistor_mask, MASK, layout->thermistors[i]);
        SET(d, sim_devices[i].address, d->addresses[i]);
        SET_AS(d, sim_devices[i].bar_mask, MASK, layout->bars[i]);
        SET_AS(d, sim_devices[i].open_spares, FLAG, d->plan.open_spares);
    }
    SET_ARRAY(d, rig.world.ltc.devices, OBJECT_BOARD, bms_sim_device_config_t, sim_devices, layout->count);
}

static void build_without_chips(description_t *d)
{
    if (!section_is_on(d, "can_voltage") && !section_is_on(d, "voltage") && !section_is_on(d, "can_cell")) {
        REJECT(d, MONITOR, "chip",
               "is missing, and no [voltage], [can_voltage] or [can_cell] measures the battery");
    } else if (device_mask(d, THERMISTORS, "gpios", 0, MOST_GPIOS) != 0) {
        REJECT(d, THERMISTORS, "gpios", "needs a [monitor]");
    } else if (section_is_on(d, "multiplexers")) {
        REJECT(d, "multiplexers", "kind", "needs a [monitor]");
    }
}

static void refuse_keys_of_others(description_t *d)
{
    static const section_t *const SHARED[] = {MONITOR_SECTIONS, &SECTION_THERMISTORS, &SECTION_MULTIPLEXERS};
    for (size_t i = 0; i < BMS_COUNT(SHARED); i++) {
        refuse_untaken(d, SHARED[i]);
    }
}

static void build(description_t *d, const instance_t *instance)
{
    layout_t layout = {.count = d->plan.chips.device_count};
    if (!instance->on) {
        build_without_chips(d);
        return;
    }
    d->chip = &MONITOR_CHIPS[d->plan.chip];
    if (layout.count > (unsigned)d->chip->most_devices) {
        REJECT(d, MONITOR, "devices", "%u is outside 1 to %d", layout.count, d->chip->most_devices);
    }
    spell_field(d, AT(d, plan.chips.device_count), "$_DEVICES");
    build_channels(d, &layout);
    build_sensors(d, &layout);
    d->state.monitor = &d->parts[d->pack.part_count];
    d->chip->family->build(d);
    simulate_chips(d, &layout);
    refuse_keys_of_others(d);
}

const section_t SECTION_MONITOR = {
    .name = MONITOR, .help = "The monitor chips.", .keys = KEYS, .build = build};
