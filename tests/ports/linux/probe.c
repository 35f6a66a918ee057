/* The least program that uses the port's bus and an output, for showing what the strict kernel catches. */
#include "bms/linux_spidev.h"

int main(void)
{
    static const bms_pin_t output = BMS_PIN(7);
    static const bms_linux_config_t config = {
        .spi_device = "spidev", .gpio_chip = "gpiochip", .outputs = &output, .output_count = 1};
    bms_linux_t board;
    if (bms_linux_open(&board, &config, NULL) != BMS_OK) {
        return 1;
    }
    board.hal.delay_us(&board, 10);
    (void)bms_hal_set_pin(&board.hal, output, true);
    for (int i = 0; i < 2; i++) {
        uint8_t wake_up = 0xFF;
        (void)board.hal.spi_transfer(&board, 0, &wake_up, 1);
    }
    (void)bms_linux_close(&board);
    return 0;
}
