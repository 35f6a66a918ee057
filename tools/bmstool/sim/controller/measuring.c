/* The [cells], [monitor] and [current] sections: the battery, and what measures it directly. */
#include <math.h>

#include "sim/controller/controller.h"

static void read_cells(controller_t *controller)
{
    settings_t *settings = controller->job->settings;
    bms_sim_cells_config_t *cells = &controller->world.cells;
    const int measured = controller->config.snapshot.cell_count;
    const int parallel = controller->cell_type.parallel;

    *cells = controller->cell_type.group;
    REQUIRE_KEYS(controller, measured == 0, "cells", "series");
    cells->count = (uint16_t)settings_integer(settings, "cells", "series", 1, MONITOR_MAX_CELLS, measured);
    if (measured != 0 && cells->count != measured) {
        (void)settings_fail(settings, "cells", "series",
                            "is %d, but the monitor chips have %d channels in use; leave it out, or see "
                            "monitor.unused_channels",
                            cells->count, measured);
    }
    cells->soc_spread = settings_number(settings, "sim", "soc_spread_percent", 0, 50, 0) / 100;
    cells->capacity_spread = settings_number(settings, "sim", "capacity_spread_percent", 0, 50, 0) / 100;
    cells->resistance_spread = settings_number(settings, "sim", "resistance_spread_percent", 0, 100, 0) / 100;
    cells->cooling_w_per_k = parallel * settings_number(settings, "sim", "cooling_W_per_K", 0.001, 1000, 0);
    /* The ohmic drop is exact at any step, and what remains has time constants of seconds. */
    cells->step_us = 100000;
    controller->ambient_c = settings_number(settings, "sim", "ambient_C", -50, 100, 25);
}

static bms_sim_chip_t simulated_chip(const bms_ltc_chip_t *chip)
{
    if (chip == &bms_ltc6811_1 || chip == &bms_ltc6811_2) {
        return chip == &bms_ltc6811_1 ? BMS_SIM_LTC6811_1 : BMS_SIM_LTC6811_2;
    }
    return chip == &bms_ltc6812 ? BMS_SIM_LTC6812 : BMS_SIM_LTC6813;
}

static void simulate_thermistors(controller_t *controller)
{
    const monitor_setup_t *setup = &controller->monitor;
    bms_sim_ltc_config_t *chips = &controller->world.ltc;

    for (uint16_t i = 0; i < setup->row_count; i++) {
        controller->sim_ntc_rows[i] =
            (bms_sim_point_t){setup->rows[i].temperature_c, setup->rows[i].resistance_ohm};
    }
    chips->ntc = (bms_sim_ntc_config_t){
        .table = {controller->sim_ntc_rows, setup->row_count},
        .r25_ohm = setup->beta.r25_ohm,
        .beta_k = setup->beta.beta_k,
        .series_ohm = setup->beta.series_ohm,
        .supply_v = setup->config.supply_mv / 1e3,
        .upper_leg = setup->ntc.leg == BMS_NTC_UPPER_LEG,
    };
    for (uint8_t i = 0; i < setup->config.ltc.mux_count; i++) {
        const bms_ltc_mux_t *mux = &setup->muxes[i];
        controller->sim_muxes[i] = (bms_sim_mux_config_t){
            .kind = mux->kind == BMS_LTC_MUX_ADG728 ? BMS_SIM_ADG728 : BMS_SIM_LTC1380,
            .address = mux->address,
            .output_gpio = mux->output_gpio,
            .input_count = mux->input_count,
        };
    }
    chips->muxes = controller->sim_muxes;
    chips->mux_count = setup->config.ltc.mux_count;
}

static void read_monitor(controller_t *controller)
{
    settings_t *settings = controller->job->settings;
    monitor_setup_t *setup = &controller->monitor;
    const bms_ltc_config_t *ltc = &setup->config.ltc;

    monitor_read(settings, setup);
    setup->config.ltc.periodic = controller->periodic;
    controller->config.snapshot = setup->snapshot;
    controller_add(controller, (bms_part_t)BMS_PART(bms_monitor, &setup->state, &setup->config));

    for (uint8_t i = 0; i < ltc->device_count; i++) {
        controller->sim_devices[i] = (bms_sim_device_config_t){
            .channel_mask = setup->channel_masks[i],
            .thermistor_mask = setup->config.thermistor_mask,
            .address = setup->addresses[i],
        };
    }
    controller->world.ltc = (bms_sim_ltc_config_t){
        .chip = simulated_chip(ltc->chip),
        .device_count = ltc->device_count,
        .devices = controller->sim_devices,
        .filter_nf = ltc->filter_nf,
        .noise_v = settings_number(settings, "sim", "voltage_noise_V", 0, 0.1, 0),
    };
    controller->world.board.spi_hz = 1000U * ltc->spi_khz;
    simulate_thermistors(controller);
}

void add_analog_input(controller_t *controller, bms_quantity_t quantity, uint8_t channel, double lowest,
                      double highest)
{
    bms_analog_config_t *config = &controller->analog_config;
    if (config->input_count == 0) {
        config->inputs = controller->analog_inputs;
        config->channels = controller->analog_channels;
        config->adc_bits = 12;
        config->samples = 4;
        config->spacing_us = 5000;
        ADD_PART(controller, analog);
    }
    controller->analog_inputs[config->input_count++] = (bms_analog_input_t){
        .quantity = quantity,
        .channel = channel,
        .calibration = BMS_CALIBRATION((highest - lowest) / ADC_CODES, lowest),
    };
}

static void read_current(controller_t *controller)
{
    settings_t *settings = controller->job->settings;
    const bool fitted = section_is_on(controller, "current");
    const double range_a = settings_number(settings, "current", "range_A", 0.1, 5000, 1);
    const double codes_per_a = ADC_CODES / (2 * range_a);
    const int32_t swing_mv = read_scaled(settings, "current", "stuck_swing_V", 1e3, 0, 60, 0);
    const bms_window_t *limits = &controller->config.protection.current_ma;

    REQUIRE_KEYS(controller, fitted, "current", "range_A");
    controller->current_sensor = (bms_sim_analog_t){
        .signal = BMS_SIM_PACK_CURRENT,
        .offset_codes = ADC_CODES / 2.0 +
                        codes_per_a * settings_number(settings, "sim", "current_offset_A", -100, 100, 0),
        .codes_per_unit = codes_per_a,
        .noise_codes = codes_per_a * settings_number(settings, "sim", "current_noise_A", 0, 100, 0),
    };
    if (!fitted) {
        return;
    }
    if (settings_has(settings, "current", "range_A") && fmax(limits->max, -limits->min) >= 1e3 * range_a) {
        (void)settings_fail(settings, "current", "range_A", "must exceed both current limits");
    }
    add_analog_input(controller, BMS_CURRENT_MA, ADC_CURRENT, -range_a, range_a);
    /* A log may well hold voltages that move without its current. */
    controller->analog_config.stuck_swing_mv = controller->run == RUN_LOG ? 0 : (uint16_t)swing_mv;
}

void read_measuring(controller_t *controller)
{
    settings_t *settings = controller->job->settings;
    controller->periodic = settings_flag(settings, "timing", "periodic", false);
    if (settings_has_section(settings, "monitor") || !settings_has_section(settings, "can_voltage")) {
        read_monitor(controller);
    }
    read_cells(controller);
    read_current(controller);
}
