/* Reset, the modes of power, and CONFIG_UPDATE. */
#include "chips/bq/bq.h"

#define START_US 22000U
#define CHARGER_ABOVE_STACK_V 2.0
#define LD_WAKES_V 1.45

void bms_sim_bq_pause(bms_sim_t *sim, bms_sim_bq_mode_t mode)
{
    ram_t *ram = &sim->bq->ram;
    ram->mode = mode;
    ram->due_us[EVENT_SLOT] = ram->due_us[EVENT_COMPARATORS] = ram->due_us[EVENT_SHORT_CIRCUIT] =
        BMS_SIM_NEVER;
    ram->due_us[EVENT_STARTED] = BMS_SIM_NEVER;
    ram->safety = (safety_t){0};
    bms_sim_bq_review_balancing(sim, false);
    bms_sim_bq_drive_fets(sim, false);
}

void bms_sim_bq_apply_comm_type(bms_sim_t *sim)
{
    const bms_sim_bq_config_t *config = &sim->config.bq;
    port_t *port = &sim->bq->ram.port;
    const unsigned type = setting_u8(sim->bq, COMM_TYPE);
    const unsigned address = setting_u8(sim->bq, I2C_ADDRESS) >> 1;
    const unsigned factory_type =
        config->spi ? (config->crc ? COMM_SPI_CRC : COMM_SPI) : (config->crc ? COMM_I2C_CRC : COMM_I2C);
    port->comm_type = (uint8_t)(type != COMM_FACTORY ? type : factory_type);
    port->address = address != 0 ? (uint8_t)address : config->address;
}

/* These settings are copied when the chip starts or leaves CONFIG_UPDATE. All others act where they lie. */
void bms_sim_bq_apply_settings(bms_sim_t *sim)
{
    bq_t *bq = sim->bq;
    ram_t *ram = &bq->ram;
    ram->alarms_enabled = (uint16_t)setting_u16(bq, DEFAULT_ALARM_MASK);
    ram->sleep_enabled = (setting_u16(bq, POWER_CONFIG) & POWER_SLEEP) && !ram->sleep_refused;
    ram->sleep_refused = false;
    if (setting_u8(bq, FET_OPTIONS) & OPTION_INIT_OFF) {
        ram->host_blocks = FET_BOTH;
    }
}

static void lose_ram(bms_sim_t *sim, bms_sim_bq_mode_t mode)
{
    bq_t *bq = sim->bq;
    ram_t *ram = &bq->ram;
    memset(ram, 0, sizeof *ram);
    for (unsigned event = 0; event < EVENTS; event++) {
        ram->due_us[event] = BMS_SIM_NEVER;
    }
    ram->por = true;
    ram->security = sim->config.bq.sealed ? SEALED : FULL_ACCESS;
    ram->meter.coldest_c = ram->meter.hottest_c = ram->meter.fet_c = ram->meter.die_c = NAN;
    bms_sim_bq_load_defaults(bq);
    ram->manufacturing = (uint16_t)setting_u16(bq, MFG_STATUS_INIT);
    bms_sim_bq_apply_settings(sim);
    bms_sim_bq_apply_comm_type(sim);
    bms_sim_bq_reset_charge(sim);
    bms_sim_bq_pause(sim, mode);
    bms_sim_bq_raise_alarms(sim, 0);
}

void bms_sim_bq_reset(bms_sim_t *sim)
{
    sim->bq->record.resets++;
    lose_ram(sim, BMS_SIM_BQ_STARTING);
    plan(sim, EVENT_STARTED, START_US);
}

void bms_sim_bq_shut_down(bms_sim_t *sim)
{
    lose_ram(sim, BMS_SIM_BQ_SHUTDOWN);
    plan(sim, EVENT_QUARTER, QUARTER_US);
}

void bms_sim_bq_run(bms_sim_t *sim)
{
    ram_t *ram = &sim->bq->ram;
    ram->mode = BMS_SIM_BQ_NORMAL;
    ram->quarters = 0;
    ram->milestones = 0;
    ram->cool_us = ram->safety.heard_us = sim->now_us;
    ram->meter.measured = 0;
    ram->meter.cc1_window = (window_t){bms_sim_charge_as(sim), sim->now_us};
    bms_sim_bq_start_scan(sim);
    plan(sim, EVENT_COMPARATORS, COMPARATOR_US);
    plan(sim, EVENT_QUARTER, QUARTER_US);
    bms_sim_bq_raise_alarms(sim, ALARM_INITSTART);
}

void bms_sim_bq_leave_sleep(bms_sim_t *sim)
{
    ram_t *ram = &sim->bq->ram;
    if (ram->mode != BMS_SIM_BQ_SLEEP) {
        return;
    }
    ram->mode = BMS_SIM_BQ_NORMAL;
    ram->sleep_after_us = sim->now_us + setting_u8(sim->bq, SLEEP_HYSTERESIS_TIME) * SECOND_US;
    if (ram->due_us[EVENT_SLOT] == BMS_SIM_NEVER) {
        bms_sim_bq_start_scan(sim);
    }
    bms_sim_bq_raise_alarms(sim, ALARM_WAKE);
}

static bool sees_charger(const bms_sim_t *sim)
{
    return bms_sim_bq_terminal_v(sim) > bms_sim_terminals(sim).voltage_v + CHARGER_ABOVE_STACK_V;
}

static bool may_sleep(const bms_sim_t *sim)
{
    const bq_t *bq = sim->bq;
    const ram_t *ram = &bq->ram;
    const unsigned balancing = setting_u8(bq, BALANCING_CONFIGURATION);
    const bool kept_up = ram->balancer.active != 0 && (balancing & CB_SLEEP) && (balancing & CB_NOSLEEP);
    return ram->sleep_enabled && fabs(ram->meter.cc1_a) < setting_a(bq, SLEEP_CURRENT) && !kept_up &&
           ram->safety.alerts == 0 && sim->now_us >= ram->sleep_after_us && !sees_charger(sim);
}

static bool must_shut_down(bms_sim_t *sim)
{
    bq_t *bq = sim->bq;
    ram_t *ram = &bq->ram;
    const bool guards_die =
        (setting_u16(bq, POWER_CONFIG) & POWER_OTSD) && setting_u8(bq, SHUTDOWN_TEMPERATURE) != 0;
    if (!(guards_die && ram->meter.die_c > setting_u8(bq, SHUTDOWN_TEMPERATURE))) {
        ram->cool_us = sim->now_us;
    }
    const bool starved = (ram->meter.measured & BIT(SIGNAL_STACK)) &&
                         ram->meter.results[SIGNAL_STACK] < setting_i16(bq, SHUTDOWN_STACK_VOLTAGE) * 0.01;
    return starved || sim->now_us - ram->cool_us > setting_u8(bq, SHUTDOWN_TEMPERATURE_DELAY) * SECOND_US;
}

void bms_sim_bq_review_mode(bms_sim_t *sim, bool whole_second)
{
    ram_t *ram = &sim->bq->ram;
    if (ram->mode == BMS_SIM_BQ_SHUTDOWN) {
        if (sim->fets.in_circuit && sim->fets.terminal_v > LD_WAKES_V && !sim->bq->reset_high) {
            bms_sim_bq_reset(sim);
        }
    } else if (ram->mode == BMS_SIM_BQ_DEEPSLEEP && sees_charger(sim)) {
        bms_sim_bq_run(sim);
    } else if (is_running(sim->bq) && whole_second) {
        if (must_shut_down(sim)) {
            bms_sim_bq_shut_down(sim);
        } else if (may_sleep(sim)) {
            ram->mode = BMS_SIM_BQ_SLEEP;
        } else {
            bms_sim_bq_leave_sleep(sim);
        }
    }
}

/* A pulse restarts the bus logic and spoils the charge count. The FETs stay as they are. */
void bms_sim_bq_follow_reset_pin(bms_sim_t *sim)
{
    bq_t *bq = sim->bq;
    ram_t *ram = &bq->ram;
    const bool high = bms_sim_pin_active(sim, sim->config.bq.reset_pin);
    if (high == bq->reset_high) {
        return;
    }
    bq->reset_high = high;
    plan(sim, EVENT_RESET_HELD, high ? SECOND_US : BMS_SIM_NEVER);
    if (!high) {
        return;
    }
    ram->mailbox = (mailbox_t){0};
    ram->meter.passed = 0;
    if (ram->mode == BMS_SIM_BQ_DEEPSLEEP) {
        bms_sim_bq_run(sim);
    } else if (ram->mode == BMS_SIM_BQ_SHUTDOWN && bq->sensors[BMS_SIM_BQ_TS2] != NULL) {
        bms_sim_bq_reset(sim);
    }
}

/* A thermistor holds TS2 low already, so that the button does nothing. */
void bms_sim_bq_wake(bms_sim_t *sim)
{
    if (sim->bq != NULL && sim->bq->ram.mode == BMS_SIM_BQ_SHUTDOWN &&
        sim->bq->sensors[BMS_SIM_BQ_TS2] == NULL) {
        bms_sim_bq_reset(sim);
    }
}
