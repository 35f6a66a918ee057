/* A motorcycle's state of charge on an STM32F4DISCOVERY (STM32F407). The wiring is in ../README.md. */
#include "bms/stm32f4.h"

#include "motorcycle_84s_pack.h"

#define WATCHDOG_MS 100

static const bms_stm32f4_config_t board_config = {
    .oscillator_mhz = 8,
    .baud = 115200,
    .storage = true,
    .can = {.bit_rate = 500000, .standard = {MOTORCYCLE_FRAME_ID, 0x7FF}, .extended = {0, 0x1FFFFFFF}},
    .can_pins = BMS_STM32F4_CAN_PD0_PD1,
};

static const motorcycle_84s_board_t wiring = {
    .shutdown_pin = BMS_PIN(BMS_STM32F4_PIN('E', 7)),
    .fault_pin = BMS_PIN(BMS_STM32F4_PIN('D', 14)),
    .store = BMS_STM32F4_STORE,
};

static bms_stm32f4_t board;
static bms_pack_t pack;

int main(void)
{
    const char *refused = "the watchdog";
    if (bms_stm32f4_init(&board, &board_config, &refused) == BMS_OK &&
        motorcycle_84s_init(&pack, &wiring, &board.hal, &refused) == BMS_OK &&
        bms_stm32f4_start_watchdog(WATCHDOG_MS) == BMS_OK) {
        for (;;) {
            bms_stm32f4_wait(&board, bms_pack_step(&pack));
        }
    }
    (void)bms_hal_set_pin(&board.hal, wiring.fault_pin, true);
    bms_cortex_m_tell_refusal(&board.hal, refused);
    return 1;
}
