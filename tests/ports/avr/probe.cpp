/* The least firmware that uses the adapter's bus and an output, for showing what the strict board catches. */
#include "bms/arduino.h"

static bms_arduino_t board;

void setup()
{
    bms_arduino_init(&board);
    bms_arduino_add_spi(&board, 10, 1000000);
    board.hal.pin_write(&board, 7, true);
}

void loop()
{
    uint8_t wake_up[] = {0xFF, 0xFF};
    delay(1);
    board.hal.spi_transfer(&board, 0, wake_up, sizeof wake_up);
}
