/* The schedule of the injected faults. */
#include "core/core.h"

static const char *check_on_chip(const bms_sim_t *sim, const bms_sim_fault_t *fault)
{
    for (const listener_t *const *listener = sim->listeners; *listener != NULL; listener++) {
        if ((*listener)->check_chip_fault != NULL) {
            return (*listener)->check_chip_fault(sim, fault);
        }
    }
    return "fault.device";
}

static const char *check(const bms_sim_t *sim, const bms_sim_fault_t *fault)
{
    const fault_kind_t *kind = bms_sim_fault_kind(fault->kind);
    if (kind == NULL) {
        return "fault.kind";
    }
    const bool in_range = kind->max == 0 || (fault->value >= kind->min && fault->value <= kind->max);
    if (!isfinite(fault->value) || (fault->value != 0 && !in_range)) {
        return "fault.value";
    }
    if (kind->place == ANYWHERE) {
        return NULL;
    }
    if (kind->place == ON_HAL_PART) {
        return fault->channel <= BMS_SIM_HAL_I2C ? NULL : "fault.channel";
    }
    return check_on_chip(sim, fault);
}

/* Works out afresh what the faults in force add up to, so that any one of them can end first. */
static void apply(bms_sim_t *sim)
{
    faults_t *faults = &sim->faults;
    if (sim->excuses.disturbing) {
        bms_sim_disturb(sim);
    }
    sim->excuses.disturbing = false;
    for (size_t i = 0; i < faults->count; i++) {
        const injection_t *entry = &faults->list[i];
        sim->excuses.disturbing |= entry->in_force && bms_sim_fault_kind(entry->fault.kind)->disturbs;
    }
    faults->stalled = bms_sim_find_fault(sim, BMS_SIM_APP_STALL, BMS_SIM_ALL, BMS_SIM_ALL) != NULL;
    TELL_LISTENERS(sim, faults_changed, sim)
    bms_sim_wake_plants(sim);
}

static uint64_t end_us(const bms_sim_fault_t *fault)
{
    if (bms_sim_fault_kind(fault->kind)->once) {
        return fault->at_us;
    }
    return fault->duration_us == 0 ? BMS_SIM_NEVER : after(fault->at_us, fault->duration_us);
}

static void tick(bms_sim_t *sim)
{
    faults_t *faults = &sim->faults;
    uint64_t due_us = BMS_SIM_NEVER;
    for (size_t i = 0; i < faults->count;) {
        injection_t *entry = &faults->list[i];
        if (!entry->in_force && entry->fault.at_us <= sim->now_us) {
            TELL_LISTENERS(sim, fault_begins, sim, &entry->fault)
            entry->in_force = true;
        }
        if (entry->in_force && end_us(&entry->fault) <= sim->now_us) {
            faults->count--;
            memmove(entry, entry + 1, (faults->count - i) * sizeof *entry);
        } else {
            due_us = earlier(due_us, entry->in_force ? end_us(&entry->fault) : entry->fault.at_us);
            i++;
        }
    }
    set_timer(sim, TIMER_FAULTS, due_us);
    apply(sim);
}

bms_status_t bms_sim_inject(bms_sim_t *sim, const bms_sim_fault_t *fault, const char **refused)
{
    const char *field = check(sim, fault);
    if (field != NULL) {
        return bms_sim_refuse(refused, field);
    }
    injection_t entry = {.fault = *fault};
    entry.fault.at_us = later(fault->at_us, sim->now_us);
    entry.fault.value = fault->value != 0 ? fault->value : bms_sim_fault_kind(fault->kind)->value;
    injection_t *list = realloc(sim->faults.list, (sim->faults.count + 1) * sizeof *list);
    if (list == NULL) {
        return BMS_ERR_FULL;
    }
    list[sim->faults.count++] = entry;
    sim->faults.list = list;
    sim->on_timer[TIMER_FAULTS] = tick;
    if (entry.fault.at_us == sim->now_us) {
        tick(sim);
    } else {
        hasten_timer(sim, TIMER_FAULTS, entry.fault.at_us);
    }
    return BMS_OK;
}

void bms_sim_remove_faults(bms_sim_t *sim, bms_sim_fault_kind_t kind)
{
    faults_t *faults = &sim->faults;
    size_t kept = 0;
    for (size_t i = 0; i < faults->count; i++) {
        if (faults->list[i].fault.kind != kind) {
            faults->list[kept++] = faults->list[i];
        }
    }
    faults->count = kept;
    tick(sim);
}

const bms_sim_fault_t *bms_sim_find_fault(const bms_sim_t *sim, bms_sim_fault_kind_t kind, uint16_t device,
                                          uint16_t channel)
{
    for (size_t i = 0; i < sim->faults.count; i++) {
        const bms_sim_fault_t *fault = &sim->faults.list[i].fault;
        if (sim->faults.list[i].in_force && fault->kind == kind &&
            (device == BMS_SIM_ALL || device == fault->device) &&
            (channel == BMS_SIM_ALL || channel == fault->channel)) {
            return fault;
        }
    }
    return NULL;
}

bool bms_sim_hal_fails(bms_sim_t *sim, bms_sim_hal_part_t part)
{
    const bms_sim_fault_t *fault = bms_sim_find_fault(sim, BMS_SIM_HAL_FAILURE, BMS_SIM_ALL, (uint16_t)part);
    return sim->mcu_down || (fault != NULL && bms_sim_random(sim) < fault->value);
}
