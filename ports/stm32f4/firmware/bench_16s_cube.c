#include "bench_16s_cube.h"

#include "bms/stm32f4_cube.h"
#include "bms/units.h"

#include "../../arduino_avr/bench_16s/bench_16s_pack.h"

extern TIM_HandleTypeDef htim2;
extern SPI_HandleTypeDef hspi1;
extern UART_HandleTypeDef huart2;
extern IWDG_HandleTypeDef hiwdg;

enum { SHUTDOWN, RELAY, ERROR_LED, BUTTON };

static const bms_stm32f4_cube_pin_t pins[] = {
    [SHUTDOWN] = {GPIOA, GPIO_PIN_8},
    [RELAY] = {GPIOB, GPIO_PIN_10},
    [ERROR_LED] = {GPIOC, GPIO_PIN_7},
    [BUTTON] = {GPIOC, GPIO_PIN_13},
};

static const bms_stm32f4_cube_pin_t chip_select = {GPIOB, GPIO_PIN_6};

static bms_stm32f4_cube_t board;
static bms_pack_t pack;

bms_status_t bench_16s_cube_init(bool dma, const char **refused)
{
    bms_status_t status = bms_stm32f4_cube_init(&board, &htim2, pins, BMS_COUNT(pins), refused);
    if (status == BMS_OK) {
        status = bms_stm32f4_cube_add_spi(&board, &hspi1, chip_select, dma, refused);
    }
    if (status != BMS_OK) {
        return status;
    }
    bms_stm32f4_cube_add_serial(&board, &huart2);
    bms_stm32f4_cube_add_watchdog(&board, &hiwdg);

    const bench_16s_board_t wiring = {
        .shutdown_pin = BMS_PIN(SHUTDOWN),
        .relay_pin = BMS_PIN(RELAY),
        .error_led_pin = BMS_PIN(ERROR_LED),
        .button_pin = BMS_PIN_INVERTED(BUTTON),
        .spi_khz = board.spi_khz,
        .call_interval_us = 1000,
    };
    return bench_16s_init(&pack, &wiring, &board.hal, refused);
}

void bench_16s_cube_step(void)
{
    (void)bms_pack_step(&pack);
    bms_stm32f4_cube_flush(&board);
}
