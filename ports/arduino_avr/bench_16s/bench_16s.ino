// Charges and balances a 16-cell module on an Uno or a Linduino. The limits are in bench_16s_pack.c, and
// the wiring is in ports/arduino_avr/README.md.
#include <libbms.h>

#include "bench_16s_pack.h"

const uint8_t BUTTON = 2;
const uint8_t ERROR_LED = 5;
const uint8_t RELAY = 6;
const uint8_t SHUTDOWN = 7;
const uint8_t CHIP_SELECT = 10;
const uint16_t SPI_KHZ = 1000;
const uint16_t CALL_INTERVAL_US = 5000;

static bms_arduino_t board;
static bms_pack_t pack;

void setup()
{
    // After a reset by the watchdog it goes on running, with a time-out of 16 ms, until its flag is cleared.
    MCUSR = 0;
    wdt_disable();

    pinMode(BUTTON, INPUT_PULLUP);
    Serial.begin(115200);
    bms_arduino_init(&board);
    bms_arduino_add_spi(&board, CHIP_SELECT, SPI_KHZ * 1000UL);
    bms_arduino_add_serial(&board, Serial);

    const bench_16s_board_t wiring = {
        BMS_PIN(SHUTDOWN),        BMS_PIN(RELAY), BMS_PIN(ERROR_LED),
        BMS_PIN_INVERTED(BUTTON), SPI_KHZ,        CALL_INTERVAL_US,
    };
    const char *refused = PSTR("the pins");
    if (bench_16s_init(&pack, &wiring, &board.hal, &refused) == BMS_OK) {
        bms_arduino_add_watchdog(&board);
    } else {
        bms_hal_set_pin(&board.hal, BMS_PIN(ERROR_LED), true);
        Serial.print(F("# refused: "));
        Serial.println(reinterpret_cast<const __FlashStringHelper *>(refused));
    }
}

void loop()
{
    bms_pack_step(&pack);
}
