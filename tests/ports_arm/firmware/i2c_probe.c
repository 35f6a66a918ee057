/* The I2C of both STM32F4 ports. A test calls one of the two starts, which leaves its HAL in `board`. */
#include "bms/stm32f4.h"
#include "bms/stm32f4_cube.h"

bms_hal_t board;

static bms_stm32f4_t mcu;
static bms_stm32f4_cube_t cube;

bms_status_t start_registers(bms_stm32f4_i2c_pins_t pins, uint16_t khz, const char **refused);
bms_status_t start_cube(uint16_t sda_mask, uint16_t khz, const char **refused);

/* Chip select has taken PB7. */
bms_status_t start_registers(bms_stm32f4_i2c_pins_t pins, uint16_t khz, const char **refused)
{
    static const bms_stm32f4_config_t config = {.select_pin = BMS_PIN_INVERTED(BMS_STM32F4_PIN('B', 7))};
    (void)bms_stm32f4_init(&mcu, &config, NULL);
    const bms_status_t status = bms_stm32f4_add_i2c(&mcu, pins, khz, refused);
    board = mcu.hal;
    return status;
}

/* The register-level port stands in for the code that CubeMX generates. */
bms_status_t start_cube(uint16_t sda_mask, uint16_t khz, const char **refused)
{
    static TIM_HandleTypeDef timer = {TIM2, {.Prescaler = 83, .Period = UINT32_MAX}};
    static I2C_HandleTypeDef i2c = {.Instance = I2C1, .State = HAL_I2C_STATE_READY};
    i2c.Init.ClockSpeed = khz * 1000U;
    (void)start_registers(BMS_STM32F4_I2C_PB8_PB9, khz <= 400 ? khz : 400, NULL);
    (void)bms_stm32f4_cube_init(&cube, &timer, NULL, 0, NULL);
    const bms_status_t status =
        bms_stm32f4_cube_add_i2c(&cube, &i2c, (bms_stm32f4_cube_pin_t){GPIOB, GPIO_PIN_8},
                                 (bms_stm32f4_cube_pin_t){GPIOB, sda_mask}, refused);
    board = cube.hal;
    return status;
}

uint32_t HAL_RCC_GetHCLKFreq(void)
{
    return 168000000;
}

uint32_t HAL_RCC_GetPCLK1Freq(void)
{
    return 42000000;
}

HAL_StatusTypeDef HAL_TIM_Base_Start(TIM_HandleTypeDef *timer)
{
    (void)timer;
    return HAL_OK;
}

uint32_t cube_read_counter(const TIM_HandleTypeDef *timer)
{
    (void)timer;
    return mcu.hal.now_us(&mcu);
}

void HAL_GPIO_WritePin(GPIO_TypeDef *port, uint16_t mask, GPIO_PinState state)
{
    (void)port, (void)mask, (void)state;
    __builtin_trap();
}

GPIO_PinState HAL_GPIO_ReadPin(GPIO_TypeDef *port, uint16_t mask)
{
    (void)port, (void)mask;
    __builtin_trap();
}

int main(void)
{
    return 0;
}
