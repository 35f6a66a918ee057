// Charges and balances a 16-cell module on an Uno or a Linduino. The limits are in bench_16s_pack.c, and
// the wiring is in ports/arduino_avr/README.md.
#include <libbms.h>

#include "bench_16s_pack.h"

static bms_arduino_t board;
static bms_pack_t pack;

static void print(const char *flash_text)
{
    for (uint8_t byte; (byte = pgm_read_byte(flash_text)) != 0;) {
        flash_text += board.hal.serial_write(&board, 0, &byte, 1);
    }
}

void setup()
{
    // After a reset by the watchdog it goes on running, with a time-out of 16 ms, until its flag is cleared.
    MCUSR = 0;
    wdt_disable();

    pinMode(UNO_BUTTON, INPUT_PULLUP);
    bms_arduino_init(&board);
    bms_arduino_add_spi(&board, UNO_CHIP_SELECT, 1000000);
    bms_arduino_add_uart(&board, 115200);

    const char *refused = PSTR("the pins");
    if (bench_16s_init_uno(&pack, &board.hal, &refused) == BMS_OK) {
        bms_arduino_add_watchdog(&board);
    } else {
        bms_hal_set_pin(&board.hal, BMS_PIN(UNO_ERROR_LED), true);
        print(PSTR("# refused: "));
        print(refused);
    }
}

void loop()
{
    bms_pack_step(&pack);
}
