/* A Formula Student accumulator on a Due, without the Arduino core. The wiring is in ../README.md. */
#include "bms/arduino_due.h"

#include "../formula_144s/formula_144s_pack.h"

#define WATCHDOG_MS 100

static const bms_arduino_due_config_t board_config = {
    .select_pin = BMS_PIN_INVERTED(FORMULA_SELECT),
    .analog_inputs = 1U << FORMULA_CURRENT | 1U << FORMULA_LINK,
    .pwm_hz = 25000,
    .baud = 115200,
    /* It takes only commands, and the charger's status. */
    .can = {.bit_rate = 500000, .standard = {0x600, 0x7FF}, .extended = {0x18FF50E5, 0x1FFFFFFF}},
};

static const bms_store_config_t store = BMS_ARDUINO_DUE_STORE;

static bms_arduino_due_t board;
static bms_pack_t pack;

int main(void)
{
    const char *refused = "the watchdog";
    if (bms_arduino_due_init(&board, &board_config, &refused) == BMS_OK &&
        formula_144s_init(&pack, &board.hal, BMS_ARDUINO_DUE_SPI_KHZ, &store, &refused) == BMS_OK &&
        bms_arduino_due_start_watchdog(WATCHDOG_MS) == BMS_OK) {
        for (;;) {
            bms_arduino_due_wait(&board, bms_pack_step(&pack));
        }
    }
    (void)bms_hal_set_pin(&board.hal, BMS_PIN(FORMULA_FAULT_LAMP), true);
    bms_cortex_m_tell_refusal(&board.hal, refused);
    return 1;
}
