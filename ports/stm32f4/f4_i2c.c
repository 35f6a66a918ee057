/* I2C1. A firmware that does not add it links none of this. */
#include "f4_private.h"
#include "stm32_i2c.h"

#define I2C1_AT 0x40005400U
#define I2C1_ENABLE_BIT 21U
#define I2C1_FUNCTION 4U
#define GPIOB_AT 0x40020400U
#define APB1_MHZ (APB1_HZ / 1000000U)
#define STANDARD_KHZ 100U
#define CCR_FAST BIT(15)
#define OAR1_ALWAYS_SET BIT(14)

/* Their numbers in port B. */
static const struct {
    uint8_t scl, sda;
} LINES[] = {
    [BMS_STM32F4_I2C_PB8_PB9] = {8, 9},
    [BMS_STM32F4_I2C_PB6_PB7] = {6, 7},
    [BMS_STM32F4_I2C_PB6_PB9] = {6, 9},
};

static bms_status_t i2c_transfer(void *context, uint8_t bus, uint8_t address, uint8_t *data,
                                 uint8_t write_size, uint8_t read_size)
{
    const bms_stm32f4_t *mcu = context;
    i2c_t i2c = {
        .hal = &mcu->hal,
        .base = I2C1_AT,
        .scl = {GPIOB_AT, BIT(LINES[mcu->i2c_pins].scl)},
        .sda = {GPIOB_AT, BIT(LINES[mcu->i2c_pins].sda)},
        .khz = mcu->i2c_khz,
    };
    return bus == 0 ? i2c_exchange(&i2c, address, data, write_size, read_size) : BMS_ERR_HAL;
}

static bool is_free(unsigned line)
{
    return (REG(GPIOB_AT + LINE_MODER_AT) >> 2 * line & 3U) == LINE_INPUT;
}

static void connect(unsigned line)
{
    REG(GPIOB_AT + LINE_OTYPER_AT) |= BIT(line); /* Open drain. */
    bms_f4_connect(PIN('B', line), I2C1_FUNCTION, true);
}

/* A period is two counts of CCR in standard mode, and three in fast mode. The lines rise in 1 or 0.3 µs. */
static void start_controller(uint32_t khz)
{
    const bool fast = khz > STANDARD_KHZ;
    const uint32_t counts_hz = khz * 1000U * (fast ? 3 : 2);
    enable_clock(RCC_APB1ENR, I2C1_ENABLE_BIT);
    REG(I2C1_AT + I2C_CR1_AT) = CR1_SWRST;
    REG(I2C1_AT + I2C_CR1_AT) = 0;
    REG(I2C1_AT + I2C_CR2_AT) = APB1_MHZ;
    REG(I2C1_AT + I2C_OAR1_AT) = OAR1_ALWAYS_SET;
    REG(I2C1_AT + I2C_CCR_AT) = (fast ? CCR_FAST : 0) | (APB1_HZ + counts_hz - 1) / counts_hz;
    REG(I2C1_AT + I2C_TRISE_AT) = (fast ? APB1_MHZ * 3 / 10 : APB1_MHZ) + 1;
    REG(I2C1_AT + I2C_CR1_AT) = CR1_PE;
}

bms_status_t bms_stm32f4_add_i2c(bms_stm32f4_t *mcu, bms_stm32f4_i2c_pins_t pins, uint16_t khz,
                                 const char **refused)
{
    if (mcu->hal.now_us == NULL || mcu->hal.i2c_transfer != NULL) {
        return BMS_ERR_STATE;
    }
    if (khz < I2C_MIN_KHZ || khz > I2C_MAX_KHZ) {
        return blame(refused, "stm32f4.i2c_khz", BMS_ERR_CONFIG);
    }
    if ((unsigned)pins >= sizeof LINES / sizeof LINES[0] || !is_free(LINES[pins].scl) ||
        !is_free(LINES[pins].sda)) {
        return blame(refused, "stm32f4.i2c_pins", BMS_ERR_CONFIG);
    }
    connect(LINES[pins].scl);
    connect(LINES[pins].sda);
    start_controller(khz);
    mcu->i2c_pins = (uint8_t)pins;
    mcu->i2c_khz = khz;
    mcu->hal.i2c_transfer = i2c_transfer;
    return BMS_OK;
}
