/* What the GPIOs see: thermistor dividers, multiplexers that take time to settle, and pull-ups. */
#include "chips/chain.h"

#define PULL_UP_V 5.0
#define PULL_UP_OHM 4700.0
#define THRESHOLD_V 1.95 /* Midway between the specified low and high levels. */

unsigned bms_sim_mux_inputs(const bms_sim_mux_config_t *mux)
{
    return mux->input_count != 0 ? mux->input_count : 8;
}

static uint32_t closed_inputs(const device_t *device, const bms_sim_mux_config_t *config, const mux_t *mux)
{
    if (config->kind != BMS_SIM_GPIO_MUX) {
        return mux->closed;
    }
    unsigned input = 0;
    unsigned weight = 1;
    for (uint32_t left = config->select_mask; left != 0; left &= left - 1, weight *= 2) {
        input += device->released_gpios & BIT(lowest_bit(left)) ? weight : 0;
    }
    return BIT(input);
}

void bms_sim_muxes_wire(bms_sim_t *sim, device_t *device)
{
    sensor_t *sensors = &device->sensors[count_bits(device->thermistor_mask)];
    for (unsigned i = 0; i < sim->config.ltc.mux_count; i++) {
        const bms_sim_mux_config_t *mux = &sim->config.ltc.muxes[i];
        mux_output_t *output = &sim->chain->outputs[mux->output_gpio - 1];
        output->muxes |= (uint8_t)BIT(i);
        output->settle_tau_us = (uint32_t)later(output->settle_tau_us, mux->settle_tau_us);
        sim->chain->settling_gpios |= mux->settle_tau_us > 0 ? BIT(mux->output_gpio - 1) : 0;
        device->muxes[i].sensors = sensors;
        sensors += bms_sim_mux_inputs(mux);
    }
}

static double mux_output_v(const bms_sim_t *sim, const device_t *device, unsigned gpio, double test_a)
{
    const bms_sim_ltc_config_t *config = &sim->config.ltc;
    const mux_output_t *output = &sim->chain->outputs[gpio];
    double siemens = 0;
    for (uint32_t muxes = output->muxes; muxes != 0; muxes &= muxes - 1) {
        const bms_sim_mux_config_t *kind = &config->muxes[lowest_bit(muxes)];
        const mux_t *mux = &device->muxes[lowest_bit(muxes)];
        const uint32_t closed = closed_inputs(device, kind, mux) & low_bits(bms_sim_mux_inputs(kind));
        for (uint32_t left = closed; left != 0; left &= left - 1) {
            siemens += bms_sim_sensor_siemens(sim, &mux->sensors[lowest_bit(left)]);
        }
    }
    const double target_v = divider_v(&config->ntc, device->reference_v, siemens, test_a);
    if (output->settle_tau_us == 0) {
        return target_v;
    }
    const double remaining = exp(-(double)(sim->now_us - device->selected_us) / output->settle_tau_us);
    return target_v + (device->selected_v[gpio] - target_v) * remaining;
}

double bms_sim_gpio_v(bms_sim_t *sim, device_t *device, unsigned gpio, double test_a)
{
    if (!(device->released_gpios & BIT(gpio))) {
        return 0;
    }
    if (!isnan(device->forced_gpio_v[gpio])) {
        return device->forced_gpio_v[gpio];
    }
    if (device->thermistor_mask & BIT(gpio)) {
        sensor_t *sensor = &device->sensors[count_bits(device->thermistor_mask & low_bits(gpio))];
        return divider_v(&sim->config.ltc.ntc, device->reference_v, bms_sim_sensor_siemens(sim, sensor),
                         test_a);
    }
    return sim->chain->outputs[gpio].muxes != 0 ? mux_output_v(sim, device, gpio, test_a)
                                                : PULL_UP_V + test_a * PULL_UP_OHM;
}

void bms_sim_muxes_hold(bms_sim_t *sim, device_t *device)
{
    for (uint32_t left = sim->chain->settling_gpios; left != 0; left &= left - 1) {
        device->selected_v[lowest_bit(left)] = mux_output_v(sim, device, lowest_bit(left), 0);
    }
    device->selected_us = sim->now_us;
}

void bms_sim_gpios_release(bms_sim_t *sim, device_t *device, uint32_t released)
{
    if (released != device->released_gpios) {
        bms_sim_muxes_hold(sim, device);
        device->released_gpios = released;
    }
}

unsigned bms_sim_gpio_levels(bms_sim_t *sim, device_t *device, unsigned first, unsigned count)
{
    unsigned levels = 0;
    for (unsigned i = 0; i < count; i++) {
        levels |= bms_sim_gpio_v(sim, device, first + i, 0) > THRESHOLD_V ? BIT(i) : 0;
    }
    return levels;
}
