/* The kinds of fault, and their schedule. The piece that a fault strikes acts it out. */
#include "bms/units.h"

#include "world.h"

/* What the `device` and `channel` of a fault must name. */
typedef enum {
    ANYWHERE,
    ON_DEVICE,
    ON_PIN,
    ON_CHANNEL,
    ON_SENSOR,
    ON_MUX,
    ON_SELF_TEST,
    ON_HAL_PART,
} place_t;

typedef struct {
    const char *name;
    place_t place;
    bool disturbs;
    bool once;
    double value; /* The default. */
    double min;
    double max; /* 0 for any finite value. */
} kind_t;

static const kind_t KINDS[] = {
    [BMS_SIM_LINK_CUT] = {"link-cut", .place = ON_DEVICE, .disturbs = true},
    [BMS_SIM_OPEN_WIRE] = {"open-wire", .place = ON_PIN},
    [BMS_SIM_NTC_OPEN] = {"ntc-open", .place = ON_SENSOR},
    [BMS_SIM_NTC_SHORT] = {"ntc-short", .place = ON_SENSOR},
    [BMS_SIM_ADC_STUCK] = {"adc-stuck", .place = ON_DEVICE},
    [BMS_SIM_REFERENCE_DRIFT] = {"reference-drift", .place = ON_DEVICE, .value = -0.02, .min = -1, .max = 1},
    [BMS_SIM_CHIP_RESET] = {"chip-reset", .place = ON_DEVICE, .once = true},
    [BMS_SIM_BIT_ERRORS] = {"bit-errors", .value = 1e-5, .max = 1},
    [BMS_SIM_DATA_STUCK_LOW] = {"data-stuck-low", .disturbs = true},
    [BMS_SIM_DATA_STUCK_HIGH] = {"data-stuck-high", .disturbs = true},
    [BMS_SIM_MISSED_COMMAND] = {"missed-command", .place = ON_DEVICE, .once = true, .value = 1, .min = 1,
                                .max = 1e9},
    [BMS_SIM_MISSED_CONVERSION] = {"missed-conversion", .place = ON_DEVICE},
    [BMS_SIM_BLANK_REPLIES] = {"blank-replies", .place = ON_DEVICE},
    [BMS_SIM_SELF_TEST] = {"self-test", .place = ON_SELF_TEST},
    [BMS_SIM_ADC_MISMATCH] = {"adc-mismatch", .place = ON_DEVICE, .value = 0.02, .min = -1, .max = 1},
    [BMS_SIM_REDUNDANCY] = {"redundancy", .place = ON_DEVICE},
    [BMS_SIM_MUXFAIL] = {"muxfail", .place = ON_DEVICE},
    [BMS_SIM_THERMAL_SHUTDOWN] = {"thermal-shutdown", .place = ON_DEVICE, .once = true},
    [BMS_SIM_ANALOG_SUPPLY] = {"analog-supply", .place = ON_DEVICE, .value = 2.9, .max = 6},
    [BMS_SIM_DIGITAL_SUPPLY] = {"digital-supply", .place = ON_DEVICE, .value = 2.4, .max = 6},
    [BMS_SIM_CELL_OFFSET] = {"cell-offset", .place = ON_CHANNEL, .value = -0.5},
    [BMS_SIM_MUX_NACK] = {"mux-nack", .place = ON_MUX},
    [BMS_SIM_ANALOG_STUCK] = {"analog-stuck", .place = ANYWHERE},
    [BMS_SIM_ANALOG_RAIL] = {"analog-rail", .place = ANYWHERE},
    [BMS_SIM_HAL_FAILURE] = {"hal-failure", .place = ON_HAL_PART, .value = 1, .max = 1},
    [BMS_SIM_HAL_LATE] = {"hal-late", .disturbs = true, .value = 0.005, .max = 3600},
    [BMS_SIM_SPI_HANG] = {"spi-hang", .disturbs = true},
    [BMS_SIM_CAN_CUT] = {"can-cut", .place = ANYWHERE},
    [BMS_SIM_APP_STALL] = {"app-stall", .place = ANYWHERE},
    [BMS_SIM_CONTACTOR_WELDED] = {"contactor-welded", .place = ANYWHERE},
    [BMS_SIM_CONTACTOR_STUCK_OPEN] = {"contactor-stuck-open", .place = ANYWHERE},
    [BMS_SIM_DC_LINK_LEAK] = {"dc-link-leak", .value = 100, .min = 0.001, .max = 1e9},
    [BMS_SIM_DC_LINK_OPEN] = {"dc-link-open", .place = ANYWHERE},
    [BMS_SIM_CHARGER_SILENT] = {"charger-silent", .place = ANYWHERE},
    [BMS_SIM_CHARGER_RUNAWAY] = {"charger-runaway", .place = ANYWHERE},
    [BMS_SIM_FAN_STALL] = {"fan-stall", .place = ANYWHERE},
    [BMS_SIM_NODE_SILENT] = {"node-silent", .place = ANYWHERE},
    [BMS_SIM_NODE_GARBLED] = {"node-garbled", .place = ANYWHERE, .value = 0.5, .max = 1},
    [BMS_SIM_NODE_HUNG] = {"node-hung", .place = ANYWHERE},
    [BMS_SIM_NODE_NTC_OPEN] = {"node-ntc-open", .place = ANYWHERE},
    [BMS_SIM_NODE_NTC_SHORT] = {"node-ntc-short", .place = ANYWHERE},
    [BMS_SIM_MATRIX_WELDED] = {"matrix-welded", .place = ANYWHERE},
    [BMS_SIM_MATRIX_FEEDBACK] = {"matrix-feedback", .place = ANYWHERE},
};

const char *bms_sim_fault_name(bms_sim_fault_kind_t kind)
{
    return (unsigned)kind < BMS_COUNT(KINDS) ? KINDS[kind].name : NULL;
}

bms_status_t bms_sim_fault_named(const char *name, bms_sim_fault_kind_t *kind)
{
    for (unsigned i = 0; i < BMS_COUNT(KINDS); i++) {
        if (strcmp(name, KINDS[i].name) == 0) {
            *kind = (bms_sim_fault_kind_t)i;
            return BMS_OK;
        }
    }
    return BMS_ERR_ARGUMENT;
}

static bool chip_has(const bms_sim_t *sim, const chip_t *chip, place_t place, unsigned channel)
{
    switch (place) {
    case ON_PIN:
        return channel <= MAX_CHANNELS && ((chip->channel_mask | chip->channel_mask << 1) & BIT(channel));
    case ON_CHANNEL:
        return channel < MAX_CHANNELS && (chip->channel_mask & BIT(channel));
    case ON_SENSOR:
        return channel < chip->sensor_count;
    case ON_MUX:
        return channel < sim->config.ltc.mux_count;
    case ON_SELF_TEST:
        return channel < RESULT_KINDS;
    default:
        return true;
    }
}

static const char *check(const bms_sim_t *sim, const bms_sim_fault_t *fault)
{
    if ((unsigned)fault->kind >= BMS_COUNT(KINDS)) {
        return "fault.kind";
    }
    const kind_t *kind = &KINDS[fault->kind];
    const bool in_range = kind->max == 0 || (fault->value >= kind->min && fault->value <= kind->max);
    if (!isfinite(fault->value) || (fault->value != 0 && !in_range)) {
        return "fault.value";
    }
    if (kind->place == ANYWHERE) {
        return NULL;
    }
    if (kind->place == ON_HAL_PART) {
        return fault->channel <= BMS_SIM_HAL_STORAGE ? NULL : "fault.channel";
    }
    if (fault->device >= sim->config.ltc.device_count) {
        return "fault.device";
    }
    return chip_has(sim, &sim->chain.chips[fault->device], kind->place, fault->channel) ? NULL
                                                                                        : "fault.channel";
}

static bool is_on_chip(const bms_sim_fault_t *fault)
{
    const place_t place = KINDS[fault->kind].place;
    return place != ANYWHERE && place != ON_HAL_PART;
}

/* Works out afresh what the faults in force add up to, so that any one of them can end first. */
static void apply(bms_sim_t *sim)
{
    faults_t *faults = &sim->faults;
    if (faults->disturbing) {
        bms_sim_disturb(sim);
    }
    faults->disturbing = false;
    bms_sim_ltc_heal(sim);
    for (size_t i = 0; i < faults->count; i++) {
        const bms_sim_fault_t *fault = &faults->list[i].fault;
        if (faults->list[i].in_force) {
            faults->disturbing |= KINDS[fault->kind].disturbs;
            if (is_on_chip(fault)) {
                bms_sim_ltc_afflict(sim, fault);
            }
        }
    }
    faults->stalled = bms_sim_find_fault(sim, BMS_SIM_APP_STALL, BMS_SIM_ALL, BMS_SIM_ALL) != NULL;
    bms_sim_spi_afflict(sim);
    bms_sim_wake_plants(sim);
}

static uint64_t end_us(const bms_sim_fault_t *fault)
{
    if (KINDS[fault->kind].once) {
        return fault->at_us;
    }
    return fault->duration_us == 0 ? BMS_SIM_NEVER : after(fault->at_us, fault->duration_us);
}

static void begin(bms_sim_t *sim, const bms_sim_fault_t *fault)
{
    if (is_on_chip(fault)) {
        bms_sim_ltc_strike(sim, fault);
    } else if (fault->kind == BMS_SIM_ANALOG_STUCK) {
        bms_sim_analog_freeze(sim, fault->channel);
    }
}

void bms_sim_faults_tick(bms_sim_t *sim)
{
    faults_t *faults = &sim->faults;
    uint64_t due_us = BMS_SIM_NEVER;
    for (size_t i = 0; i < faults->count;) {
        injection_t *entry = &faults->list[i];
        if (!entry->in_force && entry->fault.at_us <= sim->now_us) {
            begin(sim, &entry->fault);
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
        if (refused != NULL) {
            *refused = field;
        }
        return BMS_ERR_CONFIG;
    }
    injection_t entry = {.fault = *fault};
    entry.fault.at_us = later(fault->at_us, sim->now_us);
    entry.fault.value = fault->value != 0 ? fault->value : KINDS[fault->kind].value;
    injection_t *list = realloc(sim->faults.list, (sim->faults.count + 1) * sizeof *list);
    if (list == NULL) {
        return BMS_ERR_FULL;
    }
    list[sim->faults.count++] = entry;
    sim->faults.list = list;
    if (entry.fault.at_us == sim->now_us) {
        bms_sim_faults_tick(sim);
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
    bms_sim_faults_tick(sim);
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
    return sim->board.down || (fault != NULL && bms_sim_random(sim) < fault->value);
}
