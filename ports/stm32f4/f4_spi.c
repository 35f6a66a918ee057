/* SPI1 in mode 3, with chip select on a plain pin. */
#include "f4_private.h"

#define SPI1_ENABLE_BIT 12U
#define SPI1_FUNCTION 5U
#define SPI_CR1 0x40013000U
#define SPI_SR 0x40013008U
#define SPI_DR 0x4001300CU
#define CR1_MODE_3 (BIT(0) | BIT(1))
#define CR1_MSTR BIT(2)
#define CR1_SPE BIT(6)
#define CR1_SOFTWARE_SELECT (BIT(8) | BIT(9))
#define SR_RXNE BIT(0)
#define SR_TXE BIT(1)
#define SR_BSY BIT(7)
#define SLOWEST_RATE 7U
#define BYTE_LOOKS LOOKS(100, CORE_MHZ)

static bool await_idle(void)
{
    return await_bits(SPI_SR, SR_TXE | SR_BSY, SR_TXE, BYTE_LOOKS);
}

static bool exchange(void *mcu, uint8_t *data, uint16_t size)
{
    if (!await_idle()) {
        return false;
    }
    (void)REG(SPI_DR); /* A transfer that was given up may have left a byte. */
    for (uint16_t i = 0; i < size; i++) {
        REG(SPI_DR) = data[i];
        bms_f4_feed_serial(mcu);
        if (!await_bits(SPI_SR, SR_RXNE, SR_RXNE, BYTE_LOOKS)) {
            return false;
        }
        data[i] = (uint8_t)REG(SPI_DR);
    }
    return await_idle();
}

static bms_status_t spi_transfer(void *context, uint8_t bus, uint8_t *data, uint16_t size)
{
    bms_stm32f4_t *mcu = context;
    return bus == 0 ? select_and_exchange(&mcu->hal, mcu->config->select_pin, exchange, data, size)
                    : BMS_ERR_HAL;
}

bms_status_t bms_f4_start_spi(bms_stm32f4_t *mcu, const char **refused)
{
    const bms_stm32f4_config_t *config = mcu->config;
    if (config->select_pin == 0) {
        return BMS_OK;
    }
    const uint32_t khz = config->spi_khz != 0 ? config->spi_khz : SPI_MAX_KHZ;
    uint32_t rate = 0;
    while (APB2_HZ / 2 >> rate > khz * 1000U) {
        rate++;
    }
    if (khz > SPI_MAX_KHZ || rate > SLOWEST_RATE) {
        return blame(refused, "stm32f4.spi_khz", BMS_ERR_CONFIG);
    }
    for (unsigned pin = PIN('A', 5); pin <= PIN('A', 7); pin++) {
        bms_f4_connect(pin, SPI1_FUNCTION, true);
    }
    if (!start_select_pin(&mcu->hal, config->select_pin)) {
        return blame(refused, "stm32f4.select_pin", BMS_ERR_CONFIG);
    }
    enable_clock(RCC_APB2ENR, SPI1_ENABLE_BIT);
    REG(SPI_CR1) = CR1_MODE_3 | CR1_MSTR | CR1_SOFTWARE_SELECT | rate << 3;
    REG(SPI_CR1) |= CR1_SPE;

    uint8_t idle = 0xFF; /* So that SCK is at its high idle level before the first frame. */
    if (!exchange(mcu, &idle, 1)) {
        return blame(refused, "stm32f4 SPI", BMS_ERR_HAL);
    }
    mcu->hal.spi_transfer = spi_transfer;
    return BMS_OK;
}
