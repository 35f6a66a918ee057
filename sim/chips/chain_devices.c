/* What happens to a chip of any family as a whole: power, sleep and the die's heat. */
#include "chips/chain.h"

#define SHUTDOWN_C 150.0

void bms_sim_device_power_on(bms_sim_t *sim, device_t *device)
{
    sim->chain->family.reset(sim, device);
    bms_sim_muxes_hold(sim, device);
    for (unsigned i = 0; i < MAX_MUXES; i++) {
        device->muxes[i].closed = device->muxes[i].latched = 0; /* They share the chip's supply. */
    }
    device->done_us = device->ready_us = 0;
}

/* The port shuts down, even within a frame. */
void bms_sim_device_sleep(bms_sim_t *sim, device_t *device)
{
    chain_t *chain = sim->chain;
    device->asleep = true;
    device->watchdog_us = BMS_SIM_NEVER;
    device->i2c_phase = I2C_IDLE;
    device->idle_us = 0;
    chain->frame.hearing &= chain->model->addressed ? ~BIT(device->index) : low_bits(device->index);
}

void bms_sim_device_hurried(bms_sim_t *sim, const device_t *device, bms_sim_violation_t cause,
                            uint64_t done_us)
{
    bms_sim_violate(sim, cause, "%s came %u us before device %u had finished converting",
                    sim->chain->frame.command->name, (unsigned)(done_us - sim->now_us), device->index);
}

void bms_sim_device_serial(const device_t *device, uint8_t *data)
{
    memcpy(data, (const uint8_t[]){(uint8_t)(device->index + 1), 0x27, 0x5A, 0xC3, 0x68, 0x30}, GROUP_BYTES);
}

void bms_sim_devices_warm(bms_sim_t *sim, double step_s)
{
    const bms_sim_ltc_config_t *config = &sim->config.ltc;
    for (unsigned i = 0; i < config->device_count; i++) {
        device_t *device = sim->chain->devices[i];
        bms_sim_inputs_warm_die(sim, &device->inputs, step_s, &device->die_rise_k);
        if (die_c(sim, device) >= SHUTDOWN_C) {
            sim->chain->family.overheat(sim, device);
            bms_sim_disturb(sim);
        }
    }
}

static unsigned device_count(const bms_sim_t *sim)
{
    return sim->chain != NULL ? sim->config.ltc.device_count : 0;
}

void bms_sim_force_die(bms_sim_t *sim, uint16_t device, double temperature_c)
{
    TELL_LISTENERS(sim, die_forced, sim, device, temperature_c)
    for (span_t span = span_of(device, device_count(sim)); span.first < span.end; span.first++) {
        sim->chain->devices[span.first]->forced_die_c = temperature_c;
    }
}

void bms_sim_force_gpio(bms_sim_t *sim, uint16_t device, uint8_t gpio, double voltage_v)
{
    for (span_t span = span_of(device, device_count(sim)); span.first < span.end; span.first++) {
        if (gpio >= 1 && gpio <= sim->chain->model->gpios) {
            sim->chain->devices[span.first]->forced_gpio_v[gpio - 1] = voltage_v;
        }
    }
}

bms_sim_device_t bms_sim_device(bms_sim_t *sim, uint16_t device)
{
    if (device >= device_count(sim)) {
        return (bms_sim_device_t){.die_c = NAN};
    }
    device_t *chip = sim->chain->devices[device];
    bms_sim_device_t state = {
        .switches = chip->inputs.switches,
        .die_c = die_c(sim, chip),
        .asleep = chip->asleep,
        .ready = is_ready(chip, sim->now_us),
    };
    sim->chain->family.collect(sim, chip);
    sim->chain->family.describe(sim, chip, &state);
    return state;
}
