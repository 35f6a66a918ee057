// A Formula Student accumulator on a Due. The limits are in formula_144s_pack.c, and the wiring is in
// ports/arduino_due/README.md.
#include <libbms.h>

#include "formula_144s_pack.h"

const uint32_t SPI_HZ = 1000000;
const uint16_t ACHIEVED_SPI_KHZ = 700; // SPI.transfer() leaves a gap after each byte.

static bms_arduino_t board;
static bms_pack_t pack;
static bool running;

// Without this, the core disables the watchdog for good.
void watchdogSetup()
{
}

void setup()
{
    for (uint8_t pin = FORMULA_FIRST_INPUT; pin <= FORMULA_LAST_INPUT; pin++) {
        pinMode(pin, INPUT_PULLUP);
    }
    analogReadResolution(12);
    Serial.begin(115200);
    bms_arduino_init(&board);
    bms_arduino_add_spi(&board, FORMULA_SELECT, SPI_HZ);
    bms_arduino_add_serial(&board, Serial);
    bms_arduino_add_adc(&board);
    bms_arduino_add_pwm(&board);
    // For CAN and the charger, fill in board.hal.can_send and can_receive from a CAN library here.

    const char *refused = "the watchdog";
    running = formula_144s_init(&pack, &board.hal, ACHIEVED_SPI_KHZ, NULL, &refused) == BMS_OK &&
              bms_arduino_add_watchdog(&board) == BMS_OK;
    if (!running) {
        bms_hal_set_pin(&board.hal, BMS_PIN(FORMULA_FAULT_LAMP), true);
        Serial.print("# refused: ");
        Serial.println(refused);
    }
}

void loop()
{
    if (running) {
        bms_pack_step(&pack);
    }
}
