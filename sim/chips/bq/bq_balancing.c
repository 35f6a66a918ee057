/* Balancing as the host commands it, and what makes the chip pause or stop it. */
#include "chips/bq/bq.h"

static bool is_allowed(const bq_t *bq)
{
    const ram_t *ram = &bq->ram;
    const meter_t *meter = &ram->meter;
    const bool awake =
        ram->mode == BMS_SIM_BQ_NORMAL ||
        (ram->mode == BMS_SIM_BQ_SLEEP && (setting_u8(bq, BALANCING_CONFIGURATION) & CB_SLEEP));
    const bool out_of_limits = meter->coldest_c < setting_i8(bq, BALANCING_MIN_CELL_TEMP) ||
                               meter->hottest_c > setting_i8(bq, BALANCING_MAX_CELL_TEMP) ||
                               meter->die_c > setting_i8(bq, BALANCING_MAX_DIE_TEMP);
    return awake && !out_of_limits && !((ram->safety.alerts | (ram->safety.faults & ~BIT(COV))) & SAFETY_A);
}

uint16_t bms_sim_bq_with_neighbours(const bq_t *bq, uint32_t inputs)
{
    uint32_t all = inputs;
    for (uint32_t left = inputs & bq->inputs.wired; left != 0; left &= left - 1) {
        const unsigned input = lowest_bit(left);
        all |= BIT(bq->inputs.lower[input].neighbour) | BIT(bq->inputs.upper[input].neighbour);
    }
    return (uint16_t)all;
}

void bms_sim_bq_set_switches(bms_sim_t *sim)
{
    bq_t *bq = sim->bq;
    const ram_t *ram = &bq->ram;
    uint32_t switches = ram->balancer.active;
    if (switches != 0 && ram->due_us[EVENT_SLOT] != BMS_SIM_NEVER && ram->meter.slot < BQ_INPUTS) {
        switches &= ~(uint32_t)bms_sim_bq_with_neighbours(bq, BIT(ram->meter.slot));
    }
    bms_sim_inputs_switch(sim, &bq->inputs, switches);
}

void bms_sim_bq_review_balancing(bms_sim_t *sim, bool whole_second)
{
    bq_t *bq = sim->bq;
    balancer_t *balancer = &bq->ram.balancer;
    if (whole_second) {
        const bool lapsed =
            sim->now_us - balancer->written_us >= setting_u8(bq, BALANCE_INTERVAL) * SECOND_US;
        balancer->active = balancer->wanted = lapsed ? 0 : balancer->wanted;
    }
    if ((balancer->active | balancer->wanted) != 0 && !is_allowed(bq)) {
        balancer->active = balancer->wanted = 0;
    }
    bms_sim_bq_set_switches(sim);
}

void bms_sim_bq_balance(bms_sim_t *sim, uint16_t inputs)
{
    bq_t *bq = sim->bq;
    balancer_t *balancer = &bq->ram.balancer;
    if (setting_u8(bq, BALANCING_CONFIGURATION) & CB_NO_CMD) {
        return;
    }
    balancer->wanted = inputs & bq->all_inputs;
    balancer->written_us = sim->now_us;
    bms_sim_bq_review_balancing(sim, bq->corner != BMS_SIM_HARSH);
}
