/* The Cube adapter's I2C. */
#include "cube_private.h"

#ifdef HAL_I2C_MODULE_ENABLED

#include "stm32_i2c.h"

static i2c_line_t line_of(bms_stm32f4_cube_pin_t pin)
{
    return (i2c_line_t){(uint32_t)(uintptr_t)pin.port, pin.mask};
}

static bms_status_t i2c_transfer(void *context, uint8_t bus, uint8_t address, uint8_t *data,
                                 uint8_t write_size, uint8_t read_size)
{
    const bms_stm32f4_cube_t *cube = context;
    const I2C_HandleTypeDef *handle = cube->i2c;
    if (bus != 0 || handle->State != HAL_I2C_STATE_READY) {
        return BMS_ERR_HAL;
    }
    i2c_t i2c = {
        .hal = &cube->hal,
        .base = (uint32_t)(uintptr_t)handle->Instance,
        .scl = line_of(cube->scl),
        .sda = line_of(cube->sda),
        .khz = handle->Init.ClockSpeed / 1000U,
    };
    return i2c_exchange(&i2c, address, data, write_size, read_size);
}

/* Freeing the bus drives these pins, so a wrong one must not get through. */
static bool is_bus_line(bms_stm32f4_cube_pin_t pin)
{
    const i2c_line_t line = line_of(pin);
    const uint32_t low_mode_bit = line.mask * line.mask;
    return is_one_pin(pin) && (REG(line.gpio + LINE_OTYPER_AT) & line.mask) != 0 &&
           (REG(line.gpio + LINE_MODER_AT) & 3U * low_mode_bit) == LINE_ALTERNATE * low_mode_bit;
}

static const char *find_mistake(const I2C_HandleTypeDef *i2c, bms_stm32f4_cube_pin_t scl,
                                bms_stm32f4_cube_pin_t sda)
{
    if (i2c == NULL || i2c->State != HAL_I2C_STATE_READY) {
        return "stm32f4_cube.i2c";
    }
    if (i2c->Init.ClockSpeed < I2C_MIN_KHZ * 1000U || i2c->Init.ClockSpeed > I2C_MAX_KHZ * 1000U) {
        return "stm32f4_cube.i2c.ClockSpeed";
    }
    if (!is_bus_line(scl)) {
        return "stm32f4_cube.scl";
    }
    return !is_bus_line(sda) || (sda.port == scl.port && sda.mask == scl.mask) ? "stm32f4_cube.sda" : NULL;
}

bms_status_t bms_stm32f4_cube_add_i2c(bms_stm32f4_cube_t *cube, I2C_HandleTypeDef *i2c,
                                      bms_stm32f4_cube_pin_t scl, bms_stm32f4_cube_pin_t sda,
                                      const char **refused)
{
    const char *mistake = find_mistake(i2c, scl, sda);
    if (mistake != NULL) {
        return blame(refused, mistake, BMS_ERR_CONFIG);
    }
    cube->i2c = i2c;
    cube->scl = scl;
    cube->sda = sda;
    cube->hal.i2c_transfer = i2c_transfer;
    return BMS_OK;
}

#endif
