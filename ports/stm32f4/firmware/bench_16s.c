/*
 * Charges and balances a 16-cell module on a NUCLEO-F446RE.
 *
 *   PA5, PA6, PA7  D13, D12, D11. SCK, MISO, MOSI of the LTC6820. Strap POL and PHA high, for mode 3.
 *   PB6            D10. LTC6820 CS.
 *   PA8            D7. Supply of the relay's coil. High while the cells are within their limits.
 *   PB10           D6. Relay driver. High connects the supply.
 *   PC7            D9. Error LED.
 *   PC13           The board's blue button. Starts and stops the charge, and resets a fault.
 *   PA2, PA3       The debugger's serial port. 115200 baud, 8N1.
 *
 * The clock is the debugger's 8 MHz signal. The LTC6813 has cells on all channels but 12 and 18, and
 * thermistors on GPIO1 to GPIO4. If it cannot start, it lights the LED, leaves the circuit open and prints
 * "# refused:" with the name of the field.
 */
#include "bms/stm32f4.h"

#include "../../arduino_avr/bench_16s/bench_16s_pack.h"

#define WATCHDOG_MS 100

static const bms_stm32f4_config_t board_config = {
    .oscillator_mhz = 8,
    .oscillator_bypass = true,
    .select_pin = BMS_PIN_INVERTED(BMS_STM32F4_PIN('B', 6)),
    .baud = 115200,
};

static const bench_16s_board_t wiring = {
    .shutdown_pin = BMS_PIN(BMS_STM32F4_PIN('A', 8)),
    .relay_pin = BMS_PIN(BMS_STM32F4_PIN('B', 10)),
    .error_led_pin = BMS_PIN(BMS_STM32F4_PIN('C', 7)),
    .button_pin = BMS_PIN_INVERTED(BMS_STM32F4_PIN('C', 13)),
    .spi_khz = BMS_STM32F4_SPI_KHZ,
    .call_interval_us = 1000,
};

static bms_stm32f4_t board;
static bms_pack_t pack;

int main(void)
{
    const char *refused = "the watchdog";
    if (bms_stm32f4_init(&board, &board_config, &refused) == BMS_OK &&
        bench_16s_init(&pack, &wiring, &board.hal, &refused) == BMS_OK &&
        bms_stm32f4_start_watchdog(WATCHDOG_MS) == BMS_OK) {
        for (;;) {
            bms_stm32f4_wait(&board, bms_pack_step(&pack));
        }
    }
    (void)bms_hal_set_pin(&board.hal, wiring.error_led_pin, true);
    bms_cortex_m_tell_refusal(&board.hal, refused);
    return 1;
}
