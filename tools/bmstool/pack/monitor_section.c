#include "pack/monitor_section.h"

#include <math.h>
#include <stdio.h>

#define MONITOR "monitor"
#define THERMISTORS "thermistors"
#define MULTIPLEXERS "multiplexers"

/* Reads a list of whole numbers from `min` to `max`, and returns how many there are. */
static size_t read_integers(settings_t *settings, const char *section, const char *key, int min, int max,
                            const double **values)
{
    const size_t count = settings_list(settings, section, key, values);
    for (size_t i = 0; i < count; i++) {
        const double value = (*values)[i];
        if (value < min || value > max || value != floor(value)) {
            (void)settings_fail(settings, section, key, "%g is not a whole number from %d to %d", value, min,
                                max);
            return 0;
        }
    }
    return count;
}

/* A list of channels or GPIOs, counted from 1, as a mask. */
static uint32_t read_mask(settings_t *settings, const char *section, const char *key, int highest)
{
    const double *numbers;
    const size_t count = read_integers(settings, section, key, 1, highest, &numbers);
    uint32_t mask = 0;
    for (size_t i = 0; i < count; i++) {
        mask |= (uint32_t)BMS_LTC_BIT((int)numbers[i]);
    }
    return mask;
}

static void read_channels(settings_t *settings, monitor_setup_t *setup, int channel_count)
{
    bms_ltc_config_t *ltc = &setup->config.ltc;
    const uint32_t unused = read_mask(settings, MONITOR, "unused_channels", channel_count);
    for (int device = 0; device < ltc->device_count; device++) {
        char key[32];
        (void)snprintf(key, sizeof key, "unused_channels_%d", device + 1);
        const uint32_t skipped =
            settings_has(settings, MONITOR, key) ? read_mask(settings, MONITOR, key, channel_count) : unused;
        setup->channel_masks[device] = (uint32_t)BMS_LTC_FIRST(channel_count) & ~skipped;
        if (setup->channel_masks[device] == 0) {
            (void)settings_fail(settings, MONITOR, skipped == unused ? "unused_channels" : key,
                                "leaves a device with no cell");
        }
        setup->snapshot.cell_count =
            (uint16_t)(setup->snapshot.cell_count + __builtin_popcount(setup->channel_masks[device]));
    }
    ltc->channel_masks = setup->channel_masks;
}

static void read_addresses(settings_t *settings, monitor_setup_t *setup)
{
    bms_ltc_config_t *ltc = &setup->config.ltc;
    const double *addresses;
    const size_t count = read_integers(settings, MONITOR, "addresses", 0, 15, &addresses);
    uint32_t taken = 0;
    if (count == 0) {
        return;
    }
    if (ltc->chip != &bms_ltc6811_2 || count != ltc->device_count) {
        (void)settings_fail(settings, MONITOR, "addresses",
                            "needs chip = ltc6811-2, and one address for each device");
        return;
    }
    for (size_t i = 0; i < count; i++) {
        setup->addresses[i] = (uint8_t)addresses[i];
        if ((taken >> setup->addresses[i] & 1U) != 0) {
            (void)settings_fail(settings, MONITOR, "addresses", "%d is given twice", setup->addresses[i]);
        }
        taken |= 1U << setup->addresses[i];
    }
    ltc->addresses = setup->addresses;
}

/* Returns the number of GPIOs that the chip has. */
static int read_chips(settings_t *settings, monitor_setup_t *setup)
{
    static const char *const CHIP_NAMES[] = {"ltc6811-1", "ltc6811-2", "ltc6812", "ltc6813", NULL};
    static const struct {
        const bms_ltc_chip_t *chip;
        int channels, gpios, most;
    } CHIPS[] = {{&bms_ltc6811_1, 12, 5, 32},
                 {&bms_ltc6811_2, 12, 5, 16},
                 {&bms_ltc6812, 15, 9, 32},
                 {&bms_ltc6813, 18, 9, 32}};
    static const char *const MODES[] = {"7kHz", "3kHz",  "26Hz",  "2kHz", "422Hz",
                                        "1kHz", "27kHz", "14kHz", NULL};
    bms_ltc_config_t *ltc = &setup->config.ltc;

    settings_require(settings, MONITOR, "chip");
    settings_require(settings, MONITOR, "devices");
    const int chip = settings_choice(settings, MONITOR, "chip", CHIP_NAMES, 3);
    ltc->chip = CHIPS[chip].chip;
    ltc->device_count = (uint8_t)settings_integer(settings, MONITOR, "devices", 1, CHIPS[chip].most, 1);
    ltc->devices = setup->devices;
    ltc->frame = setup->frame;
    ltc->frame_size = sizeof setup->frame;
    ltc->mode = (bms_ltc_mode_t)settings_choice(settings, MONITOR, "mode", MODES, BMS_LTC_7KHZ);
    ltc->spi_khz = (uint16_t)settings_integer(settings, MONITOR, "spi_kHz", 50, 1000, 1000);
    ltc->scan_period_ms = (uint16_t)settings_integer(settings, MONITOR, "scan_period_ms", 0, 1000, 0);
    ltc->diagnostics = settings_flag(settings, MONITOR, "diagnostics", true) ? &bms_ltc_diagnostics : NULL;
    ltc->filter_nf = (uint16_t)settings_integer(settings, MONITOR, "filter_nF", 1, 2500, 10);
    ltc->open_wire_deadline_ms =
        (uint16_t)settings_integer(settings, MONITOR, "open_wire_deadline_ms", 1, 60000, 0);
    ltc->converter_deadline_ms =
        (uint16_t)settings_integer(settings, MONITOR, "converter_deadline_ms", 1, 60000, 0);
    read_channels(settings, setup, CHIPS[chip].channels);
    read_addresses(settings, setup);
    return CHIPS[chip].gpios;
}

/* Returns the sensors behind the multiplexers of one device. Their addresses count up from 0. */
static int read_multiplexers(settings_t *settings, monitor_setup_t *setup, int gpio_count)
{
    static const char *const KINDS[] = {"adg728", "ltc1380", NULL};
    bms_ltc_config_t *ltc = &setup->config.ltc;
    const double *outputs;
    if (!settings_has_section(settings, MULTIPLEXERS)) {
        return 0;
    }
    settings_require(settings, MULTIPLEXERS, "kind");
    settings_require(settings, MULTIPLEXERS, "output_gpios");
    const int kind = BMS_LTC_MUX_ADG728 + settings_choice(settings, MULTIPLEXERS, "kind", KINDS, 0);
    const int inputs = (int)settings_integer(settings, MULTIPLEXERS, "inputs", 1, 8, 8);
    const size_t count = read_integers(settings, MULTIPLEXERS, "output_gpios", 1, gpio_count, &outputs);
    ltc->mux_settle_us = (uint16_t)settings_integer(settings, MULTIPLEXERS, "settle_us", 1, 60000, 0);
    ltc->mux_inputs_per_scan = (uint8_t)settings_integer(settings, MULTIPLEXERS, "inputs_per_scan", 1, 32, 0);
    if (count > 4) {
        (void)settings_fail(settings, MULTIPLEXERS, "output_gpios", "one I2C bus takes at most 4 of these");
        return 0;
    }
    for (size_t i = 0; i < count; i++) {
        setup->muxes[i] = (bms_ltc_mux_t){.kind = (bms_ltc_mux_kind_t)kind,
                                          .address = (uint8_t)i,
                                          .output_gpio = (uint8_t)outputs[i],
                                          .input_count = (uint8_t)inputs};
    }
    ltc->multiplexing = &bms_ltc_multiplexing;
    ltc->muxes = setup->muxes;
    ltc->mux_count = (uint8_t)count;
    return inputs * (int)count;
}

static void read_rows(settings_t *settings, monitor_setup_t *setup)
{
    const double *temperatures;
    const double *resistances;
    const size_t count = settings_list(settings, THERMISTORS, "temperatures_C", &temperatures);
    if (settings_list(settings, THERMISTORS, "resistances_ohm", &resistances) != count ||
        count > THERMISTOR_MAX_ROWS) {
        (void)settings_fail(settings, THERMISTORS, "resistances_ohm",
                            "needs one value for each of temperatures_C, at most %d", THERMISTOR_MAX_ROWS);
        return;
    }
    for (size_t i = 0; i < count; i++) {
        setup->rows[i] = (bms_ntc_row_t){(float)temperatures[i], (float)resistances[i]};
    }
    setup->row_count = (uint16_t)count;
}

static void read_curve(settings_t *settings, monitor_setup_t *setup, bool needed)
{
    static const char *const LEGS[] = {"lower", "upper", NULL};
    bms_ntc_beta_t *beta = &setup->beta;

    beta->series_ohm = (float)settings_number(settings, THERMISTORS, "series_ohm", 10, 1e7, 10000);
    beta->r25_ohm = (float)settings_number(settings, THERMISTORS, "r25_ohm", 10, 1e7, 10000);
    beta->beta_k = (float)settings_number(settings, THERMISTORS, "beta_K", 1000, 10000, 3435);
    read_rows(settings, setup);
    setup->ntc =
        (bms_ntc_t)BMS_NTC(bms_ntc_table, &setup->table,
                           (uint8_t)settings_choice(settings, THERMISTORS, "leg", LEGS, BMS_NTC_LOWER_LEG));
    setup->config.ntc = &setup->ntc;
    setup->config.supply_mv = (uint16_t)read_scaled(settings, THERMISTORS, "supply_V", 1e3, 1, 5, 0);
    if (!needed) {
        return;
    }
    settings_require(settings, THERMISTORS, "series_ohm");
    if (setup->row_count == 0) {
        settings_require(settings, THERMISTORS, "r25_ohm");
        settings_require(settings, THERMISTORS, "beta_K");
    } else if (settings_has(settings, THERMISTORS, "beta_K") ||
               settings_has(settings, THERMISTORS, "r25_ohm")) {
        (void)settings_fail(settings, THERMISTORS, "temperatures_C",
                            "give either a table, or r25_ohm and beta_K");
    }
    const bms_status_t status =
        setup->row_count != 0
            ? bms_ntc_table_from_rows(&setup->table, setup->rows, setup->row_count, beta->series_ohm)
            : bms_ntc_table_from_beta(&setup->table, beta, -40, 125);
    if (status == BMS_ERR_RANGE) {
        (void)settings_fail(settings, THERMISTORS, "series_ohm",
                            "is too far from the thermistor's resistance");
    } else if (status != BMS_OK) {
        (void)settings_fail(settings, THERMISTORS, "resistances_ohm",
                            "needs at least 2 rows, in which the temperature rises and the resistance falls");
    }
}

void monitor_read(settings_t *settings, monitor_setup_t *setup)
{
    const int gpio_count = read_chips(settings, setup);
    setup->config.thermistor_mask = (uint16_t)read_mask(settings, THERMISTORS, "gpios", gpio_count);
    const int sensors =
        __builtin_popcount(setup->config.thermistor_mask) + read_multiplexers(settings, setup, gpio_count);
    read_curve(settings, setup, sensors != 0);
    setup->snapshot.cells = setup->cells;
    setup->snapshot.temperatures = setup->temperatures;
    setup->snapshot.temperature_count = (uint16_t)(sensors * setup->config.ltc.device_count);
}
