/* The MCU's clock, pins, PWM, ADC and watchdog. */
#include "world.h"

#define FULL_DUTY_CPCT 10000

static uint32_t hal_now_us(void *context)
{
    const bms_sim_t *sim = context;
    return (uint32_t)sim->now_us + sim->config.board.clock_start_us;
}

static void hal_delay_us(void *context, uint16_t duration_us)
{
    bms_sim_advance(context, duration_us);
}

static bool set_level(bms_sim_t *sim, pin_t *pin, bool high)
{
    if (pin->high == high) {
        return false;
    }
    pin->high = high;
    pin->changed_us = sim->now_us;
    pin->edges++;
    return true;
}

static void set_output(bms_sim_t *sim, uint8_t pin, bool high)
{
    if (!set_level(sim, &sim->board.pins[pin], high)) {
        return;
    }
    for (plant_t *plant = sim->plants; plant != NULL; plant = plant->next) {
        if (plant->type->pin_changed != NULL) {
            plant->type->pin_changed(plant->state, sim, pin, high);
        }
    }
    bms_sim_plants_refresh(sim);
}

/* Lets plants that are due act before the firmware looks at them, or changes what they see. */
static bool begin_call(bms_sim_t *sim, bms_sim_hal_part_t part)
{
    bms_sim_advance(sim, 0);
    return !bms_sim_hal_fails(sim, part);
}

static bms_status_t hal_pin_write(void *context, uint8_t pin, bool high)
{
    bms_sim_t *sim = context;
    if (!begin_call(sim, BMS_SIM_HAL_PIN_WRITE)) {
        return BMS_ERR_HAL;
    }
    sim->board.pins[pin].driven = true;
    set_output(sim, pin, high);
    return BMS_OK;
}

static bms_status_t hal_pin_read(void *context, uint8_t pin, bool *high)
{
    if (!begin_call(context, BMS_SIM_HAL_PIN_READ)) {
        return BMS_ERR_HAL;
    }
    *high = bms_sim_pin(context, pin);
    return BMS_OK;
}

static bms_status_t hal_pwm_write(void *context, uint8_t channel, uint16_t duty_cpct)
{
    bms_sim_t *sim = context;
    if (!begin_call(sim, BMS_SIM_HAL_PWM) || duty_cpct > FULL_DUTY_CPCT) {
        return BMS_ERR_HAL;
    }
    if (sim->board.duty_cpct[channel] != duty_cpct) {
        sim->board.duty_cpct[channel] = duty_cpct;
        bms_sim_plants_refresh(sim);
    }
    return BMS_OK;
}

static double analog_input(bms_sim_t *sim, uint8_t channel)
{
    double code = 0;
    for (plant_t *plant = sim->plants; plant != NULL; plant = plant->next) {
        if (plant->type->adc_read != NULL && plant->type->adc_read(plant->state, sim, channel, &code)) {
            return code;
        }
    }
    const bms_sim_analog_t *analog = &sim->board.analog[channel];
    code = analog->offset_codes;
    if (analog->signal == BMS_SIM_PACK_CURRENT) {
        code += analog->codes_per_unit * sim->battery.current_a;
    } else if (analog->signal == BMS_SIM_PACK_VOLTAGE) {
        code += analog->codes_per_unit * bms_sim_battery(sim).voltage_v;
    }
    return analog->noise_codes > 0 ? code + analog->noise_codes * bms_sim_gaussian(sim) : code;
}

static uint16_t convert(bms_sim_t *sim, uint8_t channel)
{
    const uint16_t full_scale = (uint16_t)low_bits(sim->config.board.adc_bits);
    const bms_sim_fault_t *rail = bms_sim_find_fault(sim, BMS_SIM_ANALOG_RAIL, BMS_SIM_ALL, channel);
    if (rail != NULL) {
        return rail->value > 0 ? full_scale : 0;
    }
    if (bms_sim_find_fault(sim, BMS_SIM_ANALOG_STUCK, BMS_SIM_ALL, channel) != NULL) {
        return sim->board.frozen_code[channel];
    }
    return (uint16_t)clamp(analog_input(sim, channel) + 0.5, 0, full_scale);
}

void bms_sim_analog_freeze(bms_sim_t *sim, uint8_t channel)
{
    sim->board.frozen_code[channel] = convert(sim, channel);
}

static bms_status_t hal_adc_read(void *context, uint8_t channel, uint16_t *code)
{
    bms_sim_t *sim = context;
    if (!begin_call(sim, BMS_SIM_HAL_ADC)) {
        return BMS_ERR_HAL;
    }
    *code = convert(sim, channel);
    bms_sim_advance(sim, sim->config.board.adc_us);
    return BMS_OK;
}

static void arm_watchdog(bms_sim_t *sim)
{
    if (sim->config.board.watchdog_us != 0) {
        set_timer(sim, TIMER_WATCHDOG, sim->now_us + sim->config.board.watchdog_us);
    }
}

static void hal_watchdog_kick(void *context)
{
    bms_sim_t *sim = context;
    if (!sim->board.down) {
        sim->counters.watchdog_kicks++;
        arm_watchdog(sim);
    }
}

void bms_sim_halt(bms_sim_t *sim)
{
    board_t *board = &sim->board;
    board->down = true;
    set_timer(sim, TIMER_WATCHDOG, BMS_SIM_NEVER);
    bms_sim_spi_abort(sim);
    bms_sim_storage_abort(sim);
    memset(board->duty_cpct, 0, sizeof board->duty_cpct);
    for (unsigned pin = 0; pin < BOARD_LINES; pin++) {
        board->pins[pin].driven = false;
        set_output(sim, (uint8_t)pin, board->pins[pin].pulled_high);
    }
    bms_sim_wake_plants(sim);
}

void bms_sim_watchdog_tick(bms_sim_t *sim)
{
    sim->counters.watchdog_resets++;
    bms_sim_halt(sim);
}

bool bms_sim_mcu_down(const bms_sim_t *sim)
{
    return sim->board.down;
}

void bms_sim_restart_mcu(bms_sim_t *sim)
{
    bms_sim_halt(sim);
    bms_sim_streams_abort(sim);
    sim->board.down = false;
    arm_watchdog(sim);
}

static uint32_t or_default(uint32_t value, uint32_t fallback)
{
    return value != 0 ? value : fallback;
}

const char *bms_sim_board_configure(bms_sim_board_config_t *config)
{
    config->spi_hz = or_default(config->spi_hz, 1000000);
    config->adc_bits = (uint8_t)or_default(config->adc_bits, 12);
    config->can_bit_rate = or_default(config->can_bit_rate, 500000);
    config->can_mailboxes = (uint8_t)or_default(config->can_mailboxes, 3);
    config->can_queue = (uint16_t)or_default(config->can_queue, 64);
    config->serial_baud = or_default(config->serial_baud, 115200);
    config->serial_buffer = (uint16_t)or_default(config->serial_buffer, 64);
    if (config->spi_hz < 1000) {
        return "board.spi_hz";
    }
    return config->adc_bits > 16 ? "board.adc_bits" : NULL;
}

void bms_sim_board_start(bms_sim_t *sim)
{
    for (unsigned pin = 0; pin < BOARD_LINES; pin++) {
        sim->board.pins[pin].changed_us = BMS_SIM_NEVER;
    }
    sim->hal = (bms_hal_t){
        .context = sim,
        .now_us = hal_now_us,
        .delay_us = hal_delay_us,
        .pin_write = hal_pin_write,
        .pin_read = hal_pin_read,
        .pwm_write = hal_pwm_write,
        .adc_read = hal_adc_read,
        .watchdog_kick = hal_watchdog_kick,
    };
    arm_watchdog(sim);
}

const bms_sim_counters_t *bms_sim_counters(const bms_sim_t *sim)
{
    return &sim->counters;
}

bool bms_sim_pin(const bms_sim_t *sim, uint8_t pin)
{
    return sim->board.pins[pin].high;
}

static bool is_active_low(bms_pin_t pin)
{
    return pin == BMS_PIN_INVERTED(pin & 0xFFU);
}

bool bms_sim_pin_active(const bms_sim_t *sim, bms_pin_t pin)
{
    return pin != 0 && bms_sim_pin(sim, (uint8_t)pin) != is_active_low(pin);
}

uint64_t bms_sim_pin_changed_us(const bms_sim_t *sim, uint8_t pin)
{
    return sim->board.pins[pin].changed_us;
}

uint32_t bms_sim_pin_edges(const bms_sim_t *sim, uint8_t pin)
{
    return sim->board.pins[pin].edges;
}

void bms_sim_set_pin(bms_sim_t *sim, uint8_t pin, bool high)
{
    pin_t *state = &sim->board.pins[pin];
    state->pulled_high = high;
    if (!state->driven) {
        (void)set_level(sim, state, high);
    }
}

void bms_sim_set_pin_active(bms_sim_t *sim, bms_pin_t pin, bool active)
{
    if (pin != 0) {
        bms_sim_set_pin(sim, (uint8_t)pin, active != is_active_low(pin));
    }
}

double bms_sim_pwm(const bms_sim_t *sim, uint8_t channel)
{
    return (double)sim->board.duty_cpct[channel] / FULL_DUTY_CPCT;
}

void bms_sim_set_analog(bms_sim_t *sim, uint8_t channel, const bms_sim_analog_t *analog)
{
    sim->board.analog[channel] = *analog;
}
