/* What the GPIOs see: thermistor dividers, multiplexers that take time to settle, and pull-ups. */
#include "world.h"

#define VREF2_V 3.0
#define PULL_UP_V 5.0
#define PULL_UP_OHM 4700.0
#define SHORT_SIEMENS 1e3

unsigned bms_sim_mux_inputs(const bms_sim_mux_config_t *mux)
{
    return mux->input_count != 0 ? mux->input_count : 8;
}

static double sensor_temperature_c(const sensor_t *sensor)
{
    return isnan(sensor->forced_c) ? sensor->cell->temperature_c : sensor->forced_c;
}

static double inverse_k(double temperature_c)
{
    return 1 / (temperature_c + ZERO_CELSIUS_K);
}

/* Between two rows of a table a thermistor follows the beta equation through both. */
static double thermistor_ohm(const bms_sim_ntc_config_t *ntc, sensor_t *sensor, double temperature_c)
{
    if (ntc->table.count == 0) {
        return ntc->r25_ohm * exp(ntc->beta_k * (inverse_k(temperature_c) - inverse_k(25)));
    }
    sensor->row = bms_sim_table_row(&ntc->table, temperature_c, sensor->row);
    const bms_sim_point_t *row = &ntc->table.points[sensor->row];
    const double share =
        (inverse_k(temperature_c) - inverse_k(row->x)) / (inverse_k(row[1].x) - inverse_k(row->x));
    return row->y * pow(row[1].y / row->y, share);
}

static double sensor_siemens(const bms_sim_t *sim, sensor_t *sensor)
{
    if (sensor->open || sensor->shorted) {
        return sensor->open ? 0 : SHORT_SIEMENS;
    }
    const double temperature_c = sensor_temperature_c(sensor);
    if (!(fabs(temperature_c - sensor->known_c) < 1e-4)) {
        sensor->known_c = temperature_c;
        sensor->siemens = 1 / thermistor_ohm(&sim->config.ltc.ntc, sensor, temperature_c);
    }
    return sensor->siemens;
}

static double divider_v(const bms_sim_ntc_config_t *ntc, double siemens, double test_a)
{
    const double supply_v = ntc->supply_v > 0 ? ntc->supply_v : VREF2_V;
    const double ratio = ntc->series_ohm * siemens;
    return (supply_v * (ntc->upper_leg ? ratio : 1) + test_a * ntc->series_ohm) / (1 + ratio);
}

static uint32_t closed_inputs(const chip_t *chip, const bms_sim_mux_config_t *config, const mux_t *mux)
{
    if (config->kind != BMS_SIM_GPIO_MUX) {
        return mux->closed;
    }
    unsigned input = 0;
    unsigned weight = 1;
    for (uint32_t left = config->select_mask; left != 0; left &= left - 1, weight *= 2) {
        input += released_gpios(chip) & BIT(lowest_bit(left)) ? weight : 0;
    }
    return BIT(input);
}

/* The voltage of a GPIO that multiplexers drive, or NaN if none does. */
static double mux_output_v(const bms_sim_t *sim, const chip_t *chip, unsigned gpio, double test_a)
{
    const bms_sim_ltc_config_t *config = &sim->config.ltc;
    sensor_t *sensors = &sim->chain.sensors[chip->first_sensor + count_bits(chip->thermistor_mask)];
    double siemens = 0;
    double from_v = NAN;
    double tau_us = 0;
    for (unsigned i = 0; i < config->mux_count; i++) {
        const bms_sim_mux_config_t *mux = &config->muxes[i];
        const unsigned inputs = bms_sim_mux_inputs(mux);
        if (mux->output_gpio == gpio + 1) {
            const uint32_t closed = closed_inputs(chip, mux, &chip->muxes[i]) & low_bits(inputs);
            for (uint32_t left = closed; left != 0; left &= left - 1) {
                siemens += sensor_siemens(sim, &sensors[lowest_bit(left)]);
            }
            from_v = chip->muxes[i].from_v;
            tau_us = fmax(tau_us, mux->settle_tau_us);
        }
        sensors += inputs;
    }
    if (isnan(from_v)) {
        return NAN;
    }
    const double target_v = divider_v(&config->ntc, siemens, test_a);
    const double remaining = tau_us > 0 ? exp(-(double)(sim->now_us - chip->selected_us) / tau_us) : 0;
    return target_v + (from_v - target_v) * remaining;
}

double bms_sim_gpio_v(bms_sim_t *sim, chip_t *chip, unsigned gpio, double test_a)
{
    if (!(released_gpios(chip) & BIT(gpio))) {
        return 0;
    }
    if (!isnan(chip->forced_gpio_v[gpio])) {
        return chip->forced_gpio_v[gpio];
    }
    if (chip->thermistor_mask & BIT(gpio)) {
        sensor_t *sensor =
            &sim->chain.sensors[chip->first_sensor + count_bits(chip->thermistor_mask & low_bits(gpio))];
        return divider_v(&sim->config.ltc.ntc, sensor_siemens(sim, sensor), test_a);
    }
    const double output_v = sim->config.ltc.mux_count > 0 ? mux_output_v(sim, chip, gpio, test_a) : NAN;
    return isnan(output_v) ? PULL_UP_V + test_a * PULL_UP_OHM : output_v;
}

void bms_sim_muxes_hold(bms_sim_t *sim, chip_t *chip)
{
    const bms_sim_ltc_config_t *config = &sim->config.ltc;
    double output_v[MAX_MUXES];
    for (unsigned i = 0; i < config->mux_count; i++) {
        output_v[i] = mux_output_v(sim, chip, config->muxes[i].output_gpio - 1U, 0);
    }
    for (unsigned i = 0; i < config->mux_count; i++) {
        chip->muxes[i].from_v = output_v[i];
    }
    chip->selected_us = sim->now_us;
}

uint16_t bms_sim_sensor_count(const bms_sim_t *sim)
{
    return sim->chain.sensor_count;
}

double bms_sim_sensor_temperature(const bms_sim_t *sim, uint16_t sensor)
{
    return sensor < sim->chain.sensor_count ? sensor_temperature_c(&sim->chain.sensors[sensor]) : NAN;
}

void bms_sim_force_sensor(bms_sim_t *sim, uint16_t sensor, double temperature_c)
{
    for (span_t span = span_of(sensor, sim->chain.sensor_count); span.first < span.end; span.first++) {
        sim->chain.sensors[span.first].forced_c = temperature_c;
    }
}

void bms_sim_force_gpio(bms_sim_t *sim, uint16_t device, uint8_t gpio, double voltage_v)
{
    if (gpio < 1 || gpio > sim->chain.part->gpios) {
        return;
    }
    for (span_t span = span_of(device, sim->config.ltc.device_count); span.first < span.end; span.first++) {
        sim->chain.chips[span.first].forced_gpio_v[gpio - 1] = voltage_v;
    }
}
