/* The MCU's clock and watchdog, and its start and restart. */
#include "board/board.h"

static uint32_t hal_now_us(void *context)
{
    const bms_sim_t *sim = context;
    return (uint32_t)sim->now_us + sim->config.board.clock_start_us;
}

static void hal_delay_us(void *context, uint16_t duration_us)
{
    bms_sim_advance(context, duration_us);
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
    if (!sim->mcu_down) {
        sim->counters.watchdog_kicks++;
        arm_watchdog(sim);
    }
}

static void watchdog_expires(bms_sim_t *sim)
{
    sim->counters.watchdog_resets++;
    bms_sim_halt(sim);
}

bool bms_sim_mcu_down(const bms_sim_t *sim)
{
    return sim->mcu_down;
}

void bms_sim_restart_mcu(bms_sim_t *sim)
{
    bms_sim_halt(sim);
    bms_sim_can_flush(sim);
    bms_sim_serial_flush(sim);
    sim->mcu_down = false;
    arm_watchdog(sim);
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
    config->i2c_hz = or_default(config->i2c_hz, 400000);
    if (config->i2c_hz < 1000 || config->i2c_hz > 1000000) {
        return "board.i2c_hz";
    }
    if (config->spi_hz < 1000) {
        return "board.spi_hz";
    }
    return config->adc_bits > 16 ? "board.adc_bits" : NULL;
}

bool bms_sim_board_start(bms_sim_t *sim)
{
    sim->hal = (bms_hal_t){
        .context = sim,
        .now_us = hal_now_us,
        .delay_us = hal_delay_us,
        .watchdog_kick = hal_watchdog_kick,
    };
    sim->on_timer[TIMER_WATCHDOG] = watchdog_expires;
    arm_watchdog(sim);
    /* A halt reaches them in this order, so the plants see the pins drop once all else has stopped. */
    return bms_sim_spi_start(sim) && bms_sim_i2c_bus_start(sim) && bms_sim_storage_start(sim) &&
           bms_sim_pins_start(sim) && bms_sim_adc_start(sim) && bms_sim_can_start(sim) &&
           bms_sim_serial_start(sim);
}
