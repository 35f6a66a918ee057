/* What each injected fault does to the chip. */
#include "chips/bq/bq.h"

static const char *check(const bms_sim_t *sim, const bms_sim_fault_t *fault)
{
    const uint32_t wired = sim->bq->inputs.wired;
    const uint32_t channel = fault->channel <= BQ_INPUTS ? BIT(fault->channel) : 0;
    bool fits = true;
    switch (fault->kind) {
    case BMS_SIM_OPEN_WIRE:
        fits = ((wired | wired << 1) & channel) != 0;
        break;
    case BMS_SIM_CELL_OFFSET:
        fits = (wired & channel) != 0;
        break;
    case BMS_SIM_NTC_OPEN:
    case BMS_SIM_NTC_SHORT:
        fits = fault->channel < sim->thermistors->count;
        break;
    case BMS_SIM_FET_SHORTED:
        fits = sim->fets.fitted && fault->channel < FETS;
        break;
    case BMS_SIM_LINK_CUT:
    case BMS_SIM_ADC_STUCK:
    case BMS_SIM_REFERENCE_DRIFT:
    case BMS_SIM_CHIP_RESET:
    case BMS_SIM_MISSED_COMMAND:
    case BMS_SIM_MISSED_CONVERSION:
    case BMS_SIM_BLANK_REPLIES:
    case BMS_SIM_THERMAL_SHUTDOWN:
        break;
    default:
        return "fault.kind";
    }
    return fault->device != 0 ? "fault.device" : fits ? NULL : "fault.channel";
}

static void strike(bms_sim_t *sim, const bms_sim_fault_t *fault)
{
    bq_t *bq = sim->bq;
    switch (fault->kind) {
    case BMS_SIM_OPEN_WIRE:
        bms_sim_inputs_open(sim, &bq->inputs, fault->channel, fault->value);
        break;
    case BMS_SIM_ADC_STUCK:
        for (unsigned signal = 0; signal < SIGNALS; signal++) {
            bq->stuck_results[signal] = bms_sim_bq_convert(sim, signal, SLOT_US);
        }
        break;
    case BMS_SIM_CHIP_RESET:
        bms_sim_bq_reset(sim);
        bms_sim_disturb(sim);
        break;
    case BMS_SIM_MISSED_COMMAND:
        bq->commands_to_miss += (uint32_t)fault->value;
        break;
    case BMS_SIM_THERMAL_SHUTDOWN:
        bms_sim_bq_shut_down(sim);
        bms_sim_disturb(sim);
        break;
    default:
        break;
    }
}

static void add_fault(bms_sim_t *sim, const bms_sim_fault_t *fault)
{
    bq_t *bq = sim->bq;
    bq_ailments_t *ailments = &bq->ailments;
    switch (fault->kind) {
    case BMS_SIM_OPEN_WIRE:
        bq->inputs.open_pins |= BIT(fault->channel);
        break;
    case BMS_SIM_NTC_OPEN:
        sim->thermistors->sensors[fault->channel].open = true;
        break;
    case BMS_SIM_NTC_SHORT:
        sim->thermistors->sensors[fault->channel].shorted = true;
        break;
    case BMS_SIM_REFERENCE_DRIFT:
        ailments->drift += fault->value;
        break;
    case BMS_SIM_CELL_OFFSET:
        ailments->offset_v[fault->channel] += fault->value;
        break;
    default:
        ailments->cut_off |= fault->kind == BMS_SIM_LINK_CUT;
        ailments->stuck |= fault->kind == BMS_SIM_ADC_STUCK;
        ailments->halted |= fault->kind == BMS_SIM_MISSED_CONVERSION;
        ailments->blank |= fault->kind == BMS_SIM_BLANK_REPLIES;
        break;
    }
}

static void afflict(bms_sim_t *sim)
{
    sim->bq->ailments = (bq_ailments_t){0};
    sim->bq->inputs.open_pins = 0;
    for (unsigned i = 0; i < sim->thermistors->count; i++) {
        sim->thermistors->sensors[i].open = sim->thermistors->sensors[i].shorted = false;
    }
    for (size_t i = 0; i < sim->faults.count; i++) {
        if (sim->faults.list[i].in_force) {
            add_fault(sim, &sim->faults.list[i].fault);
        }
    }
}

void bms_sim_bq_listen_for_faults(bms_sim_t *sim)
{
    static const listener_t LISTENER = {
        .check_chip_fault = check, .fault_begins = strike, .faults_changed = afflict};
    bms_sim_listen(sim, &LISTENER);
}
