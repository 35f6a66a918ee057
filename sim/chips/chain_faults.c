/* What each injected fault does to the chips. */
#include "chips/chain.h"

static bool chip_has(const bms_sim_t *sim, const device_t *device, place_t place, unsigned channel)
{
    switch (place) {
    case ON_PIN:
        return channel <= MAX_CHANNELS && ((device->inputs.wired | device->inputs.wired << 1) & BIT(channel));
    case ON_CHANNEL:
        return channel < MAX_CHANNELS && (device->inputs.wired & BIT(channel));
    case ON_SENSOR:
        return channel < device->sensor_count;
    case ON_MUX:
        return channel < sim->config.ltc.mux_count;
    case ON_SELF_TEST:
        return channel < SELF_TESTS;
    case ON_FET:
        return false;
    default:
        return true;
    }
}

const char *bms_sim_chain_check_fault(const bms_sim_t *sim, const bms_sim_fault_t *fault)
{
    if (fault->device >= sim->config.ltc.device_count) {
        return "fault.device";
    }
    const place_t place = bms_sim_fault_kind(fault->kind)->place;
    return chip_has(sim, sim->chain->devices[fault->device], place, fault->channel) ? NULL : "fault.channel";
}

void bms_sim_chain_strike(bms_sim_t *sim, const bms_sim_fault_t *fault)
{
    if (!is_on_chip(fault)) {
        return;
    }
    device_t *device = sim->chain->devices[fault->device];
    sim->chain->family.collect(sim, device);
    switch (fault->kind) {
    case BMS_SIM_OPEN_WIRE:
        bms_sim_inputs_open(sim, &device->inputs, fault->channel, fault->value);
        break;
    case BMS_SIM_CHIP_RESET:
        bms_sim_device_power_on(sim, device);
        bms_sim_disturb(sim);
        break;
    case BMS_SIM_MISSED_COMMAND:
        device->commands_to_miss += (uint32_t)fault->value;
        break;
    case BMS_SIM_THERMAL_SHUTDOWN:
        sim->chain->family.overheat(sim, device);
        bms_sim_disturb(sim);
        break;
    default:
        sim->chain->family.strike(sim, device, fault->kind);
        break;
    }
}

static void heal(bms_sim_t *sim, device_t *device)
{
    sim->chain->family.collect(sim, device);
    device->ailments = (ailments_t){0};
    device->inputs.open_pins = 0;
    for (unsigned i = 0; i < device->sensor_count; i++) {
        device->sensors[i].open = device->sensors[i].shorted = false;
    }
}

static void add_fault(bms_sim_t *sim, const bms_sim_fault_t *fault)
{
    chain_t *chain = sim->chain;
    device_t *device = chain->devices[fault->device];
    ailments_t *ailments = &device->ailments;
    switch (fault->kind) {
    case BMS_SIM_LINK_CUT:
        chain->uncut = fault->device < chain->uncut ? fault->device : chain->uncut;
        break;
    case BMS_SIM_OPEN_WIRE:
        device->inputs.open_pins |= BIT(fault->channel);
        break;
    case BMS_SIM_NTC_OPEN:
        device->sensors[fault->channel].open = true;
        break;
    case BMS_SIM_NTC_SHORT:
        device->sensors[fault->channel].shorted = true;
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

void bms_sim_chain_afflict(bms_sim_t *sim)
{
    chain_t *chain = sim->chain;
    chain->uncut = sim->config.ltc.device_count;
    for (unsigned device = 0; device < chain->uncut; device++) {
        heal(sim, chain->devices[device]);
    }
    for (size_t i = 0; i < sim->faults.count; i++) {
        const injection_t *entry = &sim->faults.list[i];
        if (entry->in_force && is_on_chip(&entry->fault)) {
            add_fault(sim, &entry->fault);
        }
    }
    bms_sim_chain_relink(chain);
}
