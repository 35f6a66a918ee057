/*
 * A motorcycle's state of charge on an STM32F4DISCOVERY (STM32F407), logged every 100 ms and saved once a
 * minute. motorcycle.c is exported from packs/boards/motorcycle-84s-discovery.ini.
 *
 *   PD0, PD1  RX and TX of a CAN transceiver. 500 kbit/s.
 *   PA2       RX of a terminal or a display. 115200 baud, 8N1.
 *   PE7       Shutdown circuit. High while the readings arrive and are within their limits.
 *   PD14      The board's red LED. Lit by a fault.
 *
 * Frame 0x100 comes every 10 ms. Bytes 0 and 1 are the voltage in 0.1 V, bytes 2 and 3 the signed current in
 * 0.1 A, positive when charging, and bytes 4 and 5 the signed temperature in 0.1 °C, each with its high byte
 * first. Byte 0 of frame 0x101 may hold the vehicle's own SOC in 0.5 %, which is logged beside the estimate.
 */
#include "bms/stm32f4.h"

#include "motorcycle.h"

#define WATCHDOG_MS 100

static const bms_stm32f4_config_t board_config = {
    .oscillator_mhz = 8,
    .baud = MOTORCYCLE_SERIAL_BAUD,
    .storage = true,
    .can = {MOTORCYCLE_CAN_BIT_RATE, MOTORCYCLE_CAN_STANDARD_FILTER, MOTORCYCLE_CAN_EXTENDED_FILTER},
#ifdef MOTORCYCLE_CAN_BUS1_BIT_RATE
    .second_can = {MOTORCYCLE_CAN_BUS1_BIT_RATE, MOTORCYCLE_CAN_BUS1_STANDARD_FILTER,
                   MOTORCYCLE_CAN_BUS1_EXTENDED_FILTER},
#endif
    .can_pins = BMS_STM32F4_CAN_PD0_PD1,
};

static bms_stm32f4_t board;

int main(void)
{
    const char *refused = "the watchdog";
    if (bms_stm32f4_init(&board, &board_config, &refused) == BMS_OK &&
        motorcycle_init(&board.hal, &refused) == BMS_OK &&
        bms_stm32f4_start_watchdog(WATCHDOG_MS) == BMS_OK) {
        for (;;) {
            bms_stm32f4_wait(&board, bms_pack_step(&motorcycle));
        }
    }
    (void)bms_hal_set_pin(&board.hal, MOTORCYCLE_FAULT_PIN, true);
    bms_cortex_m_tell_refusal(&board.hal, refused);
    return 1;
}
