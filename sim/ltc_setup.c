/* Wiring the chips to the cells and sensors, and what each injected fault does to them. */
#include "bms/units.h"

#include "world.h"

#define ADDRESSES 16U

static bms_sim_device_config_t device_config(const bms_sim_ltc_config_t *config, unsigned device)
{
    bms_sim_device_config_t result = config->devices != NULL ? config->devices[device] : config->each;
    unsigned addresses = 0;
    for (unsigned i = 0; i < config->device_count; i++) {
        addresses |= config->devices != NULL ? config->devices[i].address : config->each.address;
    }
    if (addresses == 0) {
        result.address = (uint8_t)device;
    }
    if (result.channel_mask == 0) {
        result.channel_mask = low_bits(bms_sim_part(config->chip)->channels);
    }
    return result;
}

static const char *check_mux(const part_t *part, const bms_sim_mux_config_t *mux)
{
    static const uint32_t BUS_PINS[] = {0x18, 0x18, 0x1C, 0};
    if ((unsigned)mux->kind > BMS_SIM_GPIO_MUX) {
        return "ltc.muxes.kind";
    }
    const bool by_gpio = mux->kind == BMS_SIM_GPIO_MUX;
    const unsigned lines = count_bits(mux->select_mask);
    if (by_gpio && (lines == 0 || lines > 5 || mux->select_mask >> part->gpios != 0)) {
        return "ltc.muxes.select_mask";
    }
    const uint32_t taken = by_gpio ? mux->select_mask : BUS_PINS[mux->kind];
    if (mux->output_gpio < 1 || mux->output_gpio > part->gpios || (taken & BIT(mux->output_gpio - 1))) {
        return "ltc.muxes.output_gpio";
    }
    if (bms_sim_mux_inputs(mux) > (by_gpio ? BIT(lines) : mux->kind == BMS_SIM_SPI_MUX ? 32 : 8)) {
        return "ltc.muxes.input_count";
    }
    return mux->address > 3 ? "ltc.muxes.address" : NULL;
}

static const char *check_devices(const bms_sim_ltc_config_t *config, uint32_t mux_outputs,
                                 unsigned *cell_count)
{
    const part_t *part = bms_sim_part(config->chip);
    uint32_t addresses = 0;
    for (unsigned i = 0; i < config->device_count; i++) {
        const bms_sim_device_config_t device = device_config(config, i);
        if (device.channel_mask >> part->channels != 0) {
            return "ltc.devices.channel_mask";
        }
        if (device.thermistor_mask >> part->gpios != 0 || (device.thermistor_mask & mux_outputs)) {
            return "ltc.devices.thermistor_mask";
        }
        if (bms_sim_timing(device.corner) == NULL) {
            return "ltc.devices.corner";
        }
        if (part->addressed && (device.address >= ADDRESSES || (addresses & BIT(device.address)))) {
            return "ltc.devices.address";
        }
        addresses |= BIT(device.address % ADDRESSES);
        *cell_count += count_bits(device.channel_mask);
    }
    return NULL;
}

static const char *check_wiring(const bms_sim_ltc_config_t *config, unsigned *cell_count)
{
    const part_t *part = bms_sim_part(config->chip);
    if (part == NULL) {
        return "ltc.chip";
    }
    if (config->device_count > (part->addressed ? ADDRESSES : MAX_DEVICES)) {
        return "ltc.device_count";
    }
    if (config->mux_count > MAX_MUXES || (config->mux_count > 0 && config->muxes == NULL)) {
        return "ltc.mux_count";
    }
    uint32_t mux_outputs = 0;
    for (unsigned i = 0; i < config->mux_count; i++) {
        const char *field = check_mux(part, &config->muxes[i]);
        if (field != NULL) {
            return field;
        }
        mux_outputs |= BIT(config->muxes[i].output_gpio - 1);
    }
    if (!bms_sim_table_valid(&config->ntc.table)) {
        return "ltc.ntc.table";
    }
    return check_devices(config, mux_outputs, cell_count);
}

const char *bms_sim_ltc_configure(bms_sim_ltc_config_t *config, bms_sim_cells_config_t *cells)
{
    const setting_t settings[] = {
        {&config->ntc.r25_ohm, 10000, "ltc.ntc.r25_ohm"},
        {&config->ntc.beta_k, 3435, "ltc.ntc.beta_k"},
        {&config->ntc.series_ohm, 10000, "ltc.ntc.series_ohm"},
        {&config->ntc.supply_v, 0, "ltc.ntc.supply_v"},
        {&config->filter_nf, 10, "ltc.filter_nf"},
        {&config->bleed_ohm, 33, "ltc.bleed_ohm"},
        {&config->wire_ohm, 0.25, "ltc.wire_ohm"},
        {&config->die_k_per_w, 8, "ltc.die_k_per_w"},
        {&config->noise_v, 0, "ltc.noise_v"},
    };
    if (config->filter_tau_us == 0) {
        config->filter_tau_us = 500;
    }
    unsigned cell_count = 0;
    const char *field = check_wiring(config, &cell_count);
    if (field != NULL) {
        return field;
    }
    if (cells->count == 0) {
        cells->count = (uint16_t)cell_count;
    }
    if (cell_count != 0 && cells->count != cell_count) {
        return "cells.count";
    }
    return bms_sim_settle(settings, BMS_COUNT(settings));
}

static void wire_chip(bms_sim_t *sim, unsigned device, cell_t *first_cell)
{
    chain_t *chain = &sim->chain;
    chip_t *chip = &chain->chips[device];
    const bms_sim_device_config_t config = device_config(&sim->config.ltc, device);
    chip->corner = config.corner;
    chip->timing = bms_sim_timing(config.corner);
    chip->channel_mask = config.channel_mask;
    chip->thermistor_mask = config.thermistor_mask;
    chip->forced_die_c = NAN;
    chain->at_address[config.address % ADDRESSES] = BIT(device);
    for (unsigned gpio = 0; gpio < MAX_GPIOS; gpio++) {
        chip->forced_gpio_v[gpio] = NAN;
    }
    unsigned cell_count = 0;
    for (uint32_t left = config.channel_mask; left != 0; left &= left - 1) {
        chip->cells[lowest_bit(left)] = &first_cell[cell_count++];
    }
    for (unsigned i = 0; i < chip->sensor_count; i++) {
        const unsigned cell = (2 * i + 1) * cell_count / (2U * chip->sensor_count);
        chain->sensors[chip->first_sensor + i] =
            (sensor_t){.cell = &first_cell[cell], .forced_c = NAN, .known_c = NAN};
    }
    bms_sim_chip_power_on(sim, chip);
}

bool bms_sim_ltc_start(bms_sim_t *sim)
{
    const bms_sim_ltc_config_t *config = &sim->config.ltc;
    chain_t *chain = &sim->chain;
    chain->part = bms_sim_part(config->chip);
    chain->connected = config->device_count;
    bms_sim_commands_start(chain);
    chain->chips = calloc(config->device_count + 1U, sizeof *chain->chips);
    if (chain->chips == NULL) {
        return false;
    }
    for (unsigned device = 0; device < config->device_count; device++) {
        unsigned count = count_bits(device_config(config, device).thermistor_mask);
        for (unsigned i = 0; i < config->mux_count; i++) {
            count += bms_sim_mux_inputs(&config->muxes[i]);
        }
        chain->chips[device].first_sensor = chain->sensor_count;
        chain->chips[device].sensor_count = (uint16_t)count;
        chain->sensor_count = (uint16_t)(chain->sensor_count + count);
    }
    chain->sensors = calloc(chain->sensor_count + 1U, sizeof *chain->sensors);
    if (chain->sensors == NULL) {
        return false;
    }
    cell_t *cell = sim->battery.cells;
    for (unsigned device = 0; device < config->device_count; device++) {
        wire_chip(sim, device, cell);
        cell += count_bits(chain->chips[device].channel_mask);
    }
    return true;
}

void bms_sim_ltc_strike(bms_sim_t *sim, const bms_sim_fault_t *fault)
{
    chip_t *chip = &sim->chain.chips[fault->device];
    bms_sim_chip_collect(sim, chip);
    switch (fault->kind) {
    case BMS_SIM_OPEN_WIRE:
        bms_sim_inputs_open(sim, chip, fault->channel, fault->value);
        break;
    case BMS_SIM_ADC_STUCK:
        bms_sim_chip_freeze(sim, chip);
        break;
    case BMS_SIM_CHIP_RESET:
        bms_sim_chip_power_on(sim, chip);
        bms_sim_disturb(sim);
        break;
    case BMS_SIM_MISSED_COMMAND:
        chip->commands_to_miss += (uint32_t)fault->value;
        break;
    case BMS_SIM_THERMAL_SHUTDOWN:
        bms_sim_chip_overheat(sim, chip);
        break;
    default:
        break;
    }
}

void bms_sim_ltc_heal(bms_sim_t *sim)
{
    chain_t *chain = &sim->chain;
    chain->connected = sim->config.ltc.device_count;
    for (unsigned device = 0; device < chain->connected; device++) {
        bms_sim_chip_collect(sim, &chain->chips[device]);
        chain->chips[device].ailments = (ailments_t){0};
    }
    for (unsigned i = 0; i < chain->sensor_count; i++) {
        chain->sensors[i].open = chain->sensors[i].shorted = false;
    }
}

void bms_sim_ltc_afflict(bms_sim_t *sim, const bms_sim_fault_t *fault)
{
    chain_t *chain = &sim->chain;
    chip_t *chip = &chain->chips[fault->device];
    ailments_t *ailments = &chip->ailments;
    switch (fault->kind) {
    case BMS_SIM_LINK_CUT:
        chain->connected = fault->device < chain->connected ? fault->device : chain->connected;
        break;
    case BMS_SIM_OPEN_WIRE:
        ailments->open_pins |= BIT(fault->channel);
        break;
    case BMS_SIM_NTC_OPEN:
        chain->sensors[chip->first_sensor + fault->channel].open = true;
        break;
    case BMS_SIM_NTC_SHORT:
        chain->sensors[chip->first_sensor + fault->channel].shorted = true;
        break;
    case BMS_SIM_REFERENCE_DRIFT:
        ailments->drift += fault->value;
        break;
    case BMS_SIM_SELF_TEST:
        ailments->failing_self_tests |= (uint8_t)BIT(fault->channel);
        break;
    case BMS_SIM_ADC_MISMATCH:
        ailments->mismatch += fault->value;
        break;
    case BMS_SIM_ANALOG_SUPPLY:
        ailments->analog_v = fault->value;
        break;
    case BMS_SIM_DIGITAL_SUPPLY:
        ailments->digital_v = fault->value;
        break;
    case BMS_SIM_CELL_OFFSET:
        ailments->offset_channels |= BIT(fault->channel);
        ailments->offset_v[fault->channel] += fault->value;
        break;
    case BMS_SIM_MUX_NACK:
        ailments->deaf_muxes |= (uint8_t)BIT(fault->channel);
        break;
    default:
        ailments->stuck |= fault->kind == BMS_SIM_ADC_STUCK;
        ailments->misses_conversions |= fault->kind == BMS_SIM_MISSED_CONVERSION;
        ailments->blank |= fault->kind == BMS_SIM_BLANK_REPLIES;
        ailments->redundancy |= fault->kind == BMS_SIM_REDUNDANCY;
        ailments->muxfail |= fault->kind == BMS_SIM_MUXFAIL;
        break;
    }
}
