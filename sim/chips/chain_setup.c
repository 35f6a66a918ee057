/* Wiring the chips to the cells and sensors. */
#include "chips/chain.h"
#include "chips/wiring.h"

static bms_sim_device_config_t device_config(const model_t *model, const bms_sim_ltc_config_t *config,
                                             unsigned device)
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
        result.channel_mask = low_bits(model->channels);
    }
    return result;
}

static const char *check_mux(const model_t *model, const bms_sim_mux_config_t *mux)
{
    if ((unsigned)mux->kind > BMS_SIM_GPIO_MUX) {
        return "ltc.muxes.kind";
    }
    const bool by_gpio = mux->kind == BMS_SIM_GPIO_MUX;
    const unsigned lines = count_bits(mux->select_mask);
    if (by_gpio && (lines == 0 || lines > 5 || mux->select_mask >> model->gpios != 0)) {
        return "ltc.muxes.select_mask";
    }
    const uint32_t bus_pins = mux->kind == BMS_SIM_SPI_MUX ? model->spi_pins : model->i2c_pins;
    const uint32_t taken = by_gpio ? mux->select_mask : bus_pins;
    if (mux->output_gpio < 1 || mux->output_gpio > model->gpios || (taken & BIT(mux->output_gpio - 1))) {
        return "ltc.muxes.output_gpio";
    }
    if (bms_sim_mux_inputs(mux) > (by_gpio ? BIT(lines) : mux->kind == BMS_SIM_SPI_MUX ? 32 : 8)) {
        return "ltc.muxes.input_count";
    }
    return mux->address > 3 ? "ltc.muxes.address" : NULL;
}

static const char *check_devices(const model_t *model, const bms_sim_ltc_config_t *config,
                                 uint32_t mux_outputs, unsigned *cell_count)
{
    uint32_t addresses = 0;
    for (unsigned i = 0; i < config->device_count; i++) {
        const bms_sim_device_config_t device = device_config(model, config, i);
        if (device.channel_mask >> model->channels != 0) {
            return "ltc.devices.channel_mask";
        }
        if (device.bar_mask >> model->channels != 0) {
            return "ltc.devices.bar_mask";
        }
        if (device.thermistor_mask >> model->gpios != 0 || (device.thermistor_mask & mux_outputs)) {
            return "ltc.devices.thermistor_mask";
        }
        if ((unsigned)device.corner > BMS_SIM_LENIENT) {
            return "ltc.devices.corner";
        }
        if (model->addressed && (device.address >= ADDRESSES || (addresses & BIT(device.address)))) {
            return "ltc.devices.address";
        }
        addresses |= BIT(device.address % ADDRESSES);
        *cell_count += count_bits(device.channel_mask);
    }
    return NULL;
}

static const char *check_wiring(const model_t *model, const bms_sim_ltc_config_t *config,
                                unsigned *cell_count)
{
    if (config->device_count > (model->addressed ? ADDRESSES : MAX_DEVICES)) {
        return "ltc.device_count";
    }
    if (config->mux_count > MAX_MUXES || (config->mux_count > 0 && config->muxes == NULL)) {
        return "ltc.mux_count";
    }
    uint32_t mux_outputs = 0;
    for (unsigned i = 0; i < config->mux_count; i++) {
        const char *field = check_mux(model, &config->muxes[i]);
        if (field != NULL) {
            return field;
        }
        mux_outputs |= BIT(config->muxes[i].output_gpio - 1);
    }
    if (!bms_sim_table_valid(&config->ntc.table)) {
        return "ltc.ntc.table";
    }
    return check_devices(model, config, mux_outputs, cell_count);
}

const char *bms_sim_chain_configure(const model_t *model, bms_sim_ltc_config_t *config,
                                    bms_sim_cells_config_t *cells)
{
    unsigned cell_count = 0;
    const char *field = check_wiring(model, config, &cell_count);
    return field != NULL ? field : bms_sim_wiring_settle(config, cells, cell_count);
}

static unsigned count_sensors(const model_t *model, const bms_sim_ltc_config_t *config, unsigned device)
{
    unsigned count = count_bits(device_config(model, config, device).thermistor_mask);
    for (unsigned i = 0; i < config->mux_count; i++) {
        count += bms_sim_mux_inputs(&config->muxes[i]);
    }
    return count;
}

static void wire_chip(bms_sim_t *sim, unsigned device, cell_t *first_cell, sensor_t *first_sensor)
{
    const bms_sim_ltc_config_t *board = &sim->config.ltc;
    chain_t *chain = sim->chain;
    const model_t *model = chain->model;
    const bms_sim_device_config_t config = device_config(model, board, device);
    device_t *chip = chain->devices[device];
    chip->index = device;
    chip->corner = config.corner;
    chip->timing = &model->timings[config.corner];
    const wiring_t wiring = {
        .channels = model->channels,
        .cell_mask = config.channel_mask,
        .bar_mask = config.bar_mask,
        .open_spares = config.open_spares,
        .bar_ohm = board->bar_ohm,
        .wire_ohm = board->wire_ohm,
        .filter_tau_us = board->filter_tau_us,
    };
    const unsigned cell_count = bms_sim_inputs_wire(&chip->inputs, &wiring, first_cell);
    chip->thermistor_mask = config.thermistor_mask;
    chip->sensors = first_sensor;
    chip->sensor_count = (uint16_t)count_sensors(model, board, device);
    chip->forced_die_c = NAN;
    chain->at_address[config.address % ADDRESSES] = BIT(device);
    for (unsigned gpio = 0; gpio < MAX_GPIOS; gpio++) {
        chip->forced_gpio_v[gpio] = NAN;
    }
    bms_sim_thermistors_place(chip->sensors, chip->sensor_count, first_cell, cell_count);
    bms_sim_muxes_wire(sim, chip);
    chain->family.draw_errors(sim, chip);
    bms_sim_device_power_on(sim, chip);
}

static void connect_chips(bms_sim_t *sim)
{
    static const listener_t LISTENER = {
        .check_chip_fault = bms_sim_chain_check_fault,
        .fault_begins = bms_sim_chain_strike,
        .faults_changed = bms_sim_chain_afflict,
        .cells_stepped = bms_sim_devices_warm,
    };
    cell_t *cell = sim->battery->cells;
    sensor_t *sensor = sim->thermistors->sensors;
    sim->battery->bleed_ohm = sim->config.ltc.bleed_ohm;
    for (unsigned device = 0; device < sim->config.ltc.device_count; device++) {
        wire_chip(sim, device, cell, sensor);
        cell += count_bits(sim->chain->devices[device]->inputs.wiring.cell_mask);
        sensor += sim->chain->devices[device]->sensor_count;
    }
    sim->on_timer[TIMER_CHIPS] = sim->chain->family.tick;
    sim->on_timer[TIMER_SAMPLES] = sim->chain->family.sample;
    bms_sim_listen(sim, &LISTENER);
    bms_sim_commands_start(sim);
    bms_sim_chain_connect(sim);
}

bool bms_sim_chain_start(bms_sim_t *sim, const family_t *family, const model_t *model)
{
    const bms_sim_ltc_config_t *config = &sim->config.ltc;
    unsigned sensor_count = 0;
    for (unsigned device = 0; device < config->device_count; device++) {
        sensor_count += count_sensors(model, config, device);
    }
    chain_t *chain = bms_sim_allocate(sim, 1, sizeof *chain);
    char *chips = bms_sim_allocate(sim, config->device_count, family->chip_size);
    if (chain == NULL || chips == NULL ||
        !bms_sim_thermistors_start(sim, &config->ntc, (uint16_t)sensor_count)) {
        return false;
    }
    chain->family = *family;
    chain->model = model;
    for (unsigned device = 0; device < config->device_count; device++) {
        chain->devices[device] = (void *)(chips + device * family->chip_size);
    }
    chain->uncut = chain->connected = config->device_count;
    sim->chain = chain;
    if (config->device_count > 0) {
        connect_chips(sim);
    }
    return true;
}
