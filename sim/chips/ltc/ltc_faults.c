/* What each injected fault does to the chips. */
#include "chips/ltc/ltc.h"

static bool chip_has(const bms_sim_t *sim, const chip_t *chip, place_t place, unsigned channel)
{
    switch (place) {
    case ON_PIN:
        return channel <= MAX_CHANNELS && ((chip->inputs.wired | chip->inputs.wired << 1) & BIT(channel));
    case ON_CHANNEL:
        return channel < MAX_CHANNELS && (chip->inputs.wired & BIT(channel));
    case ON_SENSOR:
        return channel < chip->sensor_count;
    case ON_MUX:
        return channel < sim->config.ltc.mux_count;
    case ON_SELF_TEST:
        return channel < RESULT_KINDS;
    case ON_FET:
        return false;
    default:
        return true;
    }
}

const char *bms_sim_ltc_check_fault(const bms_sim_t *sim, const bms_sim_fault_t *fault)
{
    if (fault->device >= sim->config.ltc.device_count) {
        return "fault.device";
    }
    const place_t place = bms_sim_fault_kind(fault->kind)->place;
    return chip_has(sim, &sim->ltc->chips[fault->device], place, fault->channel) ? NULL : "fault.channel";
}

void bms_sim_ltc_strike(bms_sim_t *sim, const bms_sim_fault_t *fault)
{
    if (!is_on_chip(fault)) {
        return;
    }
    chip_t *chip = &sim->ltc->chips[fault->device];
    bms_sim_chip_collect(sim, chip);
    switch (fault->kind) {
    case BMS_SIM_OPEN_WIRE:
        bms_sim_inputs_open(sim, &chip->inputs, fault->channel, fault->value);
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

static void heal(bms_sim_t *sim, chip_t *chip)
{
    bms_sim_chip_collect(sim, chip);
    chip->ailments = (ailments_t){0};
    chip->inputs.open_pins = 0;
    for (unsigned i = 0; i < chip->sensor_count; i++) {
        chip->sensors[i].open = chip->sensors[i].shorted = false;
    }
}

static void add_fault(bms_sim_t *sim, const bms_sim_fault_t *fault)
{
    chain_t *chain = sim->ltc;
    chip_t *chip = &chain->chips[fault->device];
    ailments_t *ailments = &chip->ailments;
    switch (fault->kind) {
    case BMS_SIM_LINK_CUT:
        chain->connected = fault->device < chain->connected ? fault->device : chain->connected;
        break;
    case BMS_SIM_OPEN_WIRE:
        chip->inputs.open_pins |= BIT(fault->channel);
        break;
    case BMS_SIM_NTC_OPEN:
        chip->sensors[fault->channel].open = true;
        break;
    case BMS_SIM_NTC_SHORT:
        chip->sensors[fault->channel].shorted = true;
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

void bms_sim_ltc_afflict(bms_sim_t *sim)
{
    chain_t *chain = sim->ltc;
    chain->connected = sim->config.ltc.device_count;
    for (unsigned device = 0; device < chain->connected; device++) {
        heal(sim, &chain->chips[device]);
    }
    for (size_t i = 0; i < sim->faults.count; i++) {
        const injection_t *entry = &sim->faults.list[i];
        if (entry->in_force && is_on_chip(&entry->fault)) {
            add_fault(sim, &entry->fault);
        }
    }
}
