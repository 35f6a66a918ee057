/* A Formula Student accumulator on a Due, without the Arduino core. The wiring is in ../README.md.
 * formula.c is exported from packs/boards/formula-144s-due.ini. */
#include "bms/arduino_due.h"

#include "formula.h"

#define WATCHDOG_MS 100

_Static_assert(FORMULA_SPI_KHZ <= BMS_ARDUINO_DUE_SPI_KHZ, "the pack counts on a faster bus");
_Static_assert(FORMULA_STORAGE_SECTOR_BYTES == BMS_ARDUINO_DUE_SECTOR_SIZE,
               "the pack counts on other sectors");

static const bms_arduino_due_config_t board_config = {
    .select_pin = FORMULA_SELECT_PIN,
    .analog_inputs = FORMULA_ADC_CHANNELS,
    .pwm_hz = 25000,
    .baud = FORMULA_SERIAL_BAUD,
    .can = {FORMULA_CAN_BIT_RATE, FORMULA_CAN_STANDARD_FILTER, FORMULA_CAN_EXTENDED_FILTER},
#ifdef FORMULA_CAN_BUS1_BIT_RATE
    .second_can = {FORMULA_CAN_BUS1_BIT_RATE, FORMULA_CAN_BUS1_STANDARD_FILTER,
                   FORMULA_CAN_BUS1_EXTENDED_FILTER},
#endif
};

static bms_arduino_due_t board;

int main(void)
{
    const char *refused = "the watchdog";
    if (bms_arduino_due_init(&board, &board_config, &refused) == BMS_OK &&
        formula_init(&board.hal, &refused) == BMS_OK &&
        bms_arduino_due_start_watchdog(WATCHDOG_MS) == BMS_OK) {
        for (;;) {
            bms_arduino_due_wait(&board, bms_pack_step(&formula));
        }
    }
    (void)bms_hal_set_pin(&board.hal, FORMULA_FAULT_PIN, true);
    bms_cortex_m_tell_refusal(&board.hal, refused);
    return 1;
}
