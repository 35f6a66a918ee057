// A Formula Student accumulator on a Due. formula.c is exported from packs/boards/formula-144s-sketch.ini,
// and the wiring is in ../firmware/formula_144s.c.
#include <libbms.h>

#include "formula.h"

const uint32_t SPI_HZ = 1000000;
const bms_pin_t INPUTS[] = {
    FORMULA_CONTACTORS_POSITIVE_FEEDBACK_PIN, FORMULA_CONTACTORS_NEGATIVE_FEEDBACK_PIN,
    FORMULA_CONTACTORS_PRECHARGE_FEEDBACK_PIN, FORMULA_CONTACTORS_INTERLOCK_PIN, FORMULA_BUTTON_PIN};

static bms_arduino_t board;
static bool running;

// Without this, the core disables the watchdog for good.
void watchdogSetup()
{
}

static uint8_t numberOf(uint16_t pin)
{
    return pin & 0xFF;
}

void setup()
{
    for (bms_pin_t pin : INPUTS) {
        pinMode(numberOf(pin), INPUT_PULLUP);
    }
    analogReadResolution(12);
    Serial.begin(FORMULA_SERIAL_BAUD);
    bms_arduino_init(&board);
    bms_arduino_add_spi(&board, numberOf(FORMULA_SELECT_PIN), SPI_HZ);
    bms_arduino_add_serial(&board, Serial);
    bms_arduino_add_adc(&board);
    bms_arduino_add_pwm(&board);
    // For CAN and the charger, fill in board.hal.can_send and can_receive here, and see the pack file.

    const char *refused = "the watchdog";
    running = formula_init(&board.hal, &refused) == BMS_OK && bms_arduino_add_watchdog(&board) == BMS_OK;
    if (!running) {
        bms_hal_set_pin(&board.hal, FORMULA_FAULT_PIN, true);
        Serial.print("# refused: ");
        Serial.println(refused);
    }
}

void loop()
{
    if (running) {
        bms_pack_step(&formula);
    }
}
