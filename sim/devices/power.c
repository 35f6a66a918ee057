/* Contactors, the DC link, the load, the charger and the fan, as one plant. */
#include "bms/sim_power.h"

#include "battery/cells.h"
#include "battery/ripple.h"
#include "devices/link.h"

#define PRECHARGE_STEP_US 1000U
#define CHARGER_PERIOD_US 1000000U
#define CHARGER_TIMEOUT_US 5000000U
/* Keeps a constant-voltage charger's current finite when the cells' voltages are forced. */
#define CABLE_OHM 0.005
/* What is left of the link when its capacitors are cut off. */
#define STRAY_F 1e-7
#define BODY_DIODE_V 0.7

#define ELCON_COMMAND_ID 0x1806E5F4U
#define ELCON_STATUS_ID 0x18FF50E5U
#define ELCON_TIMED_OUT 0x10U

typedef struct {
    double voltage_v;
    double current_a;
} set_point_t;

struct bms_sim_power {
    bms_sim_t *sim;
    bms_sim_power_config_t config;
    bms_sim_power_state_t state;
    bool powered[BMS_SIM_SWITCHES];
    bool pulled_in[BMS_SIM_SWITCHES]; /* Where the contact would be without a fault. */
    uint64_t moves_us[BMS_SIM_SWITCHES];
    bool stopped;
    bool unplugged;
    double load_a;

    /* Until the next update the link follows dV/dt = link_v_per_s - link_per_s * V. */
    double link_v_per_s;
    double link_per_s;
    uint64_t link_us;
    bool connected;

    set_point_t commanded;
    set_point_t followed;
    uint64_t command_expires_us;
    uint64_t charger_due_us;
};

static const bms_sim_fault_t *find_fault(const bms_sim_power_t *power, bms_sim_fault_kind_t kind)
{
    return bms_sim_find_fault(power->sim, kind, BMS_SIM_ALL, BMS_SIM_ALL);
}

static bool is_enabled(const bms_sim_power_t *power, bms_pin_t pin)
{
    return pin == 0 || bms_sim_pin_active(power->sim, pin);
}

static bool conducts(const bms_sim_power_t *power, uint16_t index)
{
    const bool welded = bms_sim_find_fault(power->sim, BMS_SIM_CONTACTOR_WELDED, index, BMS_SIM_ALL) != NULL;
    const bool stuck =
        bms_sim_find_fault(power->sim, BMS_SIM_CONTACTOR_STUCK_OPEN, index, BMS_SIM_ALL) != NULL;
    return welded || (power->pulled_in[index] && !stuck);
}

static bool is_fet(const bms_sim_power_t *power, uint16_t index)
{
    return power->sim->fets.fitted && (index == BMS_SIM_CHARGE_SWITCH || index == BMS_SIM_DISCHARGE_SWITCH);
}

/* A FET follows its gate at once. */
static void move_fet(bms_sim_power_t *power, uint16_t index)
{
    const uint16_t fet = index == BMS_SIM_CHARGE_SWITCH ? FET_CHARGE : FET_DISCHARGE;
    const bool driven = power->sim->fets.driven[fet];
    const bool shorted = bms_sim_find_fault(power->sim, BMS_SIM_FET_SHORTED, 0, fet) != NULL;
    power->state.closings[index] += driven && !power->pulled_in[index];
    power->pulled_in[index] = driven;
    power->state.closed[index] = shorted || conducts(power, index);
}

/* Returns when a contact next moves. */
static uint64_t move_switch(bms_sim_power_t *power, uint16_t index, bool supplied)
{
    const bms_switch_config_t *pins = &power->config.switches[index];
    const uint64_t now_us = bms_sim_now_us(power->sim);
    const bool powered = supplied && bms_sim_pin_active(power->sim, pins->pin);

    if (is_fet(power, index)) {
        move_fet(power, index);
        return BMS_SIM_NEVER;
    }
    if (pins->pin == 0) {
        power->state.closed[index] = index != BMS_SIM_PRECHARGE;
        return BMS_SIM_NEVER;
    }
    if (powered != power->powered[index]) {
        power->powered[index] = powered;
        power->moves_us[index] = now_us + (powered ? power->config.close_us : power->config.open_us);
    }
    if (powered != power->pulled_in[index] && now_us >= power->moves_us[index]) {
        power->pulled_in[index] = powered;
        power->state.closings[index] += powered;
    }
    power->state.closed[index] = conducts(power, index);
    bms_sim_set_pin_active(power->sim, pins->feedback_pin, power->state.closed[index]);
    return powered != power->pulled_in[index] ? power->moves_us[index] : BMS_SIM_NEVER;
}

static void integrate_link(bms_sim_power_t *power)
{
    const uint64_t now_us = bms_sim_now_us(power->sim);
    const double elapsed_s = (double)(now_us - power->link_us) * 1e-6;
    const double rate = power->link_per_s;
    const double effective_s = rate > 0 ? -expm1(-rate * elapsed_s) / rate : elapsed_s;
    double *link_v = &power->state.link_v;

    *link_v = fmax(*link_v + (power->link_v_per_s - rate * *link_v) * effective_s, 0);
    power->link_us = now_us;
}

static void send_elcon_status(const bms_sim_power_t *power, bool timed_out)
{
    const long voltage = lround(fmin(power->state.link_v * 10, UINT16_MAX));
    const long current = lround(fmin(power->state.charger_a * 10, UINT16_MAX));
    const bms_can_frame_t frame = {
        .id = ELCON_STATUS_ID,
        .extended = true,
        .size = 8,
        .data = {(uint8_t)(voltage >> 8), (uint8_t)voltage, (uint8_t)(current >> 8), (uint8_t)current,
                 timed_out ? ELCON_TIMED_OUT : 0},
    };
    bms_sim_can_inject_on(power->sim, power->config.elcon_bus, &frame);
}

/* Returns when the charger next looks at its set points. */
static uint64_t follow_set_points(bms_sim_power_t *power)
{
    const uint64_t now_us = bms_sim_now_us(power->sim);
    const bool timed_out = now_us >= power->command_expires_us;

    power->state.charger_silent = power->unplugged || find_fault(power, BMS_SIM_CHARGER_SILENT) != NULL;
    if (!power->config.set_points) {
        return BMS_SIM_NEVER;
    }
    if (now_us >= power->charger_due_us) {
        power->charger_due_us = now_us + CHARGER_PERIOD_US;
        power->followed = timed_out ? (set_point_t){0, 0} : power->commanded;
        if (power->config.elcon && !power->state.charger_silent) {
            send_elcon_status(power, timed_out);
        }
    }
    return power->charger_due_us;
}

/* What the charger gives to a battery that shows `idle_v` without it. */
static double charger_current(const bms_sim_power_t *power, double idle_v, double r0_ohm)
{
    const bms_sim_power_config_t *config = &power->config;
    set_point_t limits = {config->charger_v, config->charger_a};

    if (power->unplugged || !is_enabled(power, config->enable_pin)) {
        return 0;
    }
    if (find_fault(power, BMS_SIM_CHARGER_RUNAWAY) != NULL) {
        return config->charger_a;
    }
    if (config->set_points) {
        limits.voltage_v = fmin(limits.voltage_v, power->followed.voltage_v);
        limits.current_a = fmin(limits.current_a, power->followed.current_a);
    }
    return fmax(fmin((limits.voltage_v - idle_v) / (r0_ohm + CABLE_OHM), limits.current_a), 0);
}

static double leak_siemens(const bms_sim_power_t *power)
{
    const bms_sim_fault_t *leak = find_fault(power, BMS_SIM_DC_LINK_LEAK);
    return leak != NULL ? 1 / leak->value : 0;
}

/*
 * The voltage outside the FETs, when `wanted_a` would flow if both were on. An open FET passes current one
 * way through its body diode. Where it blocks, a load pulls the terminal to 0, or a charger lifts it.
 */
static double beyond_fets_v(const bms_sim_power_t *power, double battery_v, double wanted_a)
{
    const bool *closed = power->state.closed;
    if (wanted_a > 0 && !closed[BMS_SIM_CHARGE_SWITCH]) {
        const double set_v = power->config.set_points ? power->followed.voltage_v : INFINITY;
        return fmax(battery_v, power->unplugged ? 0 : fmin(power->config.charger_v, set_v));
    }
    if (!closed[BMS_SIM_DISCHARGE_SWITCH]) {
        return wanted_a > 0 ? battery_v + BODY_DIODE_V : 0;
    }
    return wanted_a < 0 && !closed[BMS_SIM_CHARGE_SWITCH] ? battery_v - BODY_DIODE_V : battery_v;
}

/* The main contacts are closed. Returns the pack current. */
static double feed_directly(bms_sim_power_t *power, double emf_v, double r0_ohm)
{
    const bool *closed = power->state.closed;
    const double load_a = power->load_a - emf_v * leak_siemens(power);
    const bool has_fets = power->sim->fets.fitted;
    const double diode_v = has_fets && !closed[BMS_SIM_DISCHARGE_SWITCH] ? BODY_DIODE_V : 0;
    const double wanted_a = load_a + charger_current(power, emf_v + diode_v + load_a * r0_ohm, r0_ohm);
    double current_a = wanted_a;

    if (!closed[current_a > 0 ? BMS_SIM_CHARGE_SWITCH : BMS_SIM_DISCHARGE_SWITCH]) {
        current_a = 0;
    }
    if (!power->connected) {
        power->state.inrush_v = fmax(power->state.inrush_v, fabs(emf_v - power->state.link_v));
    }
    power->state.charger_a = closed[BMS_SIM_CHARGE_SWITCH] ? fmax(current_a - load_a, 0) : 0;
    power->state.link_v = emf_v + current_a * r0_ohm;
    if (has_fets) {
        power->state.link_v = beyond_fets_v(power, power->state.link_v, wanted_a);
    }
    power->link_v_per_s = 0;
    power->link_per_s = 0;
    return current_a;
}

/* The link is fed through the precharge resistor, or not at all. Returns the pack current. */
static double feed_weakly(bms_sim_power_t *power, double emf_v, bool precharging)
{
    const bms_sim_power_config_t *config = &power->config;
    const double link_f = find_fault(power, BMS_SIM_DC_LINK_OPEN) != NULL ? STRAY_F : config->link_f;
    const double feed_siemens = precharging ? 1 / config->precharge_ohm : 0;
    const double drain_siemens = !precharging && config->discharge_ohm > 0 ? 1 / config->discharge_ohm : 0;

    power->state.charger_a = 0;
    power->link_v_per_s = (emf_v * feed_siemens + fmin(power->load_a, 0)) / link_f;
    power->link_per_s = (feed_siemens + drain_siemens + leak_siemens(power)) / link_f;
    return (power->state.link_v - emf_v) * feed_siemens;
}

/* Returns whether the precharge resistor carries the current. */
static bool set_current(bms_sim_power_t *power)
{
    const bool *closed = power->state.closed;
    const terminals_t battery = bms_sim_terminals(power->sim);
    const double emf_v = battery.voltage_v - bms_sim_current(power->sim) * battery.r0_ohm;
    const bool connected = closed[BMS_SIM_NEGATIVE] && closed[BMS_SIM_POSITIVE];
    const bool precharging = closed[BMS_SIM_NEGATIVE] && closed[BMS_SIM_PRECHARGE] && !connected;

    bms_sim_set_current(power->sim, connected ? feed_directly(power, emf_v, battery.r0_ohm)
                                              : feed_weakly(power, emf_v, precharging));
    power->connected = connected;
    power->sim->fets.in_circuit = power->sim->fets.fitted;
    power->sim->fets.terminal_v = power->state.link_v;
    return precharging;
}

static void turn_fan(const bms_sim_power_t *power)
{
    const bms_sim_power_config_t *config = &power->config;
    if (config->fan_w_per_k > 0) {
        const bool stalled = find_fault(power, BMS_SIM_FAN_STALL) != NULL;
        const double duty = stalled ? 0 : bms_sim_pwm(power->sim, config->fan_channel);
        bms_sim_set_cooling(power->sim,
                            bms_sim_config(power->sim)->cells.cooling_w_per_k + duty * config->fan_w_per_k);
    }
}

static uint64_t advance(void *state, bms_sim_t *sim)
{
    bms_sim_power_t *power = state;
    const uint64_t now_us = bms_sim_now_us(sim);
    const bool supplied = !power->stopped && is_enabled(power, power->config.shutdown_pin);

    integrate_link(power);
    uint64_t due_us = follow_set_points(power);
    bms_sim_set_pin_active(sim, power->config.interlock_pin, supplied);
    for (uint16_t i = 0; i < BMS_SIM_SWITCHES; i++) {
        due_us = earlier(due_us, move_switch(power, i, supplied));
    }
    turn_fan(power);
    return earlier(due_us - now_us, set_current(power) ? PRECHARGE_STEP_US : power->config.step_us);
}

double bms_sim_rippling_link(bms_sim_power_t *power, uint32_t window_us)
{
    const double cell_v = power->connected ? bms_sim_ripple(power->sim, window_us).cell_v : 0;
    integrate_link(power);
    return power->state.link_v + bms_sim_cell_count(power->sim) * cell_v;
}

static bool adc_read(void *state, bms_sim_t *sim, uint8_t channel, double *code)
{
    bms_sim_power_t *power = state;
    (void)sim;
    if (power->config.link_codes_per_v == 0 || channel != power->config.link_channel) {
        return false;
    }
    *code = bms_sim_rippling_link(power, 0) * power->config.link_codes_per_v;
    return true;
}

static void can_receive(void *state, bms_sim_t *sim, uint8_t bus, const bms_can_frame_t *frame)
{
    bms_sim_power_t *power = state;
    const uint8_t *data = frame->data;
    (void)sim;
    if (power->config.elcon && bus == power->config.elcon_bus && frame->extended &&
        frame->id == ELCON_COMMAND_ID && frame->size == 8) {
        bms_sim_power_command(power, (data[0] * 256 + data[1]) * 0.1,
                              data[4] == 0 ? (data[2] * 256 + data[3]) * 0.1 : 0);
    }
}

static const char *configure(bms_sim_power_config_t *config)
{
    const setting_t settings[] = {
        {&config->link_f, 1e-3, "power.link_f"},
        {&config->precharge_ohm, 100, "power.precharge_ohm"},
        {&config->discharge_ohm, 0, "power.discharge_ohm"},
        {&config->link_codes_per_v, 0, "power.link_codes_per_v"},
        {&config->charger_v, 0, "power.charger_v"},
        {&config->charger_a, 0, "power.charger_a"},
        {&config->fan_w_per_k, 0, "power.fan_w_per_k"},
    };
    config->close_us = or_default(config->close_us, 20000);
    config->open_us = or_default(config->open_us, 10000);
    config->step_us = or_default(config->step_us, 50000);
    return bms_sim_settle(settings, BMS_COUNT(settings));
}

bms_status_t bms_sim_power_attach(bms_sim_power_t **power, bms_sim_t *sim,
                                  const bms_sim_power_config_t *config, const char **refused)
{
    static const bms_sim_plant_t plant = {
        .advance = advance, .adc_read = adc_read, .can_receive_on = can_receive};
    bms_sim_power_config_t settled = *config;
    const char *flaw = configure(&settled);

    *power = NULL;
    if (flaw != NULL) {
        return bms_sim_refuse(refused, flaw);
    }
    bms_sim_power_t *added = bms_sim_attach(sim, &plant, sizeof *added);
    if (added == NULL) {
        return BMS_ERR_FULL;
    }
    added->sim = sim;
    added->config = settled;
    added->link_us = bms_sim_now_us(sim);
    (void)advance(added, sim);
    *power = added;
    return BMS_OK;
}

bms_sim_power_state_t bms_sim_power_state(bms_sim_power_t *power)
{
    integrate_link(power);
    return power->state;
}

/* Takes a change into account at once, and has the simulator ask for the next time. */
static void update(bms_sim_power_t *power)
{
    (void)advance(power, power->sim);
    bms_sim_wake_plants(power->sim);
}

void bms_sim_power_set_load(bms_sim_power_t *power, double current_a)
{
    if (current_a != power->load_a) {
        power->load_a = current_a;
        update(power);
    }
}

void bms_sim_power_plug(bms_sim_power_t *power, bool plugged)
{
    power->unplugged = !plugged;
    update(power);
}

void bms_sim_power_command(bms_sim_power_t *power, double voltage_v, double current_a)
{
    if (!power->state.charger_silent) {
        power->commanded = (set_point_t){voltage_v, current_a};
        power->command_expires_us = bms_sim_now_us(power->sim) + CHARGER_TIMEOUT_US;
    }
}

void bms_sim_power_stop(bms_sim_power_t *power, bool pressed)
{
    power->stopped = pressed;
    update(power);
}
