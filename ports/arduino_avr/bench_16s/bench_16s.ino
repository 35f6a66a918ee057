// Charges and balances a 16-cell module on an Uno or a Linduino. The limits are in bench_16s_pack.c.
//
//   D10  Chip select. CS of the LTC6820, or CSB of the LTC6813, with 10 kΩ to 5 V.
//   D11  MOSI. MOSI, or SDI.
//   D12  MISO. MISO, or SDO with 5 kΩ to 5 V.
//   D13  SCK. SCK. Tie POL and PHA of an LTC6820 high, for mode 3.
//   D7   Shutdown, high while the cells are within their limits. A transistor in series with the relay's
//        coil, with 10 kΩ to ground.
//   D6   Relay, high to connect the supply. A second transistor in series with that coil, with 10 kΩ to
//        ground.
//   D5   Error LED. The LED and its resistor.
//   D2   Button. A push button to ground.
//   D1   Log. The board's USB serial port.
//
// The two resistors to ground hold the relay open through a reset. Without an LTC6820, the pack's negative
// end is the Uno's ground, and so that of the computer on its USB port. The chip's channels 12 and 18 have
// no cell. GPIO1 to GPIO4 each have a 10 kΩ thermistor to V-, below 10 kΩ from VREF2.
//
// The log has a row each second and a line for each fault. The watchdog resets the board if the loop stops
// for 250 ms.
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
