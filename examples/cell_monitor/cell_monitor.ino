// Watches 16 cells and 4 thermistors on one LTC6813, prints them once a second at 115200 baud, and opens the
// shutdown circuit on a fault until the next reset. For an Uno or a Due. It has not run on hardware.
// The cells and their limits are in cell_monitor_pack.c.
//
// The Uno's wiring is in ports/arduino_avr/bench_16s, a sketch that also charges and balances. On a
// Due, use the six-pin SPI header. Pull the shutdown pin down with 4.7 kΩ, so that a reset opens the circuit.
#include <libbms.h>

#include "cell_monitor_pack.h"

static bms_arduino_t board;
static bms_pack_t pack;

#ifdef ARDUINO_ARCH_AVR
typedef const __FlashStringHelper *text_t; // The library keeps its texts in flash.
#else
typedef const char *text_t;

// Without this, the Due's core disables the watchdog for good.
void watchdogSetup()
{
}
#endif

void setup()
{
#ifdef ARDUINO_ARCH_AVR
    // After a reset by the watchdog it goes on running, with a time-out of 16 ms, until its flag is cleared.
    MCUSR = 0;
    wdt_disable();
#endif
    Serial.begin(115200);
    bms_arduino_init(&board);
    bms_arduino_add_spi(&board, CHIP_SELECT, 1000000);
    bms_arduino_add_serial(&board, Serial);

    const char *refused;
    if (bms_pack_init(&pack, &cell_monitor_config, &board.hal, &refused) == BMS_OK) {
        bms_arduino_add_watchdog(&board);
    } else {
        bms_hal_set_pin(&board.hal, BMS_PIN(FAULT_LED), true);
        Serial.print("# refused: ");
        Serial.println(reinterpret_cast<text_t>(refused));
    }
}

void loop()
{
    bms_pack_step(&pack);
}
