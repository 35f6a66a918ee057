/* USART2. */
#include "f4_private.h"

#define USART2_ENABLE_BIT 17U
#define USART2_FUNCTION 7U
#define USART_SR 0x40004400U
#define USART_DR 0x40004404U
#define USART_BRR 0x40004408U
#define USART_CR1 0x4000440CU
#define SR_RXNE BIT(5)
#define SR_TXE BIT(7)
#define CR1_RE BIT(2)
#define CR1_TE BIT(3)
#define CR1_UE BIT(13)
#define SAMPLES_PER_BIT 16U

void bms_f4_feed_serial(bms_stm32f4_t *mcu)
{
    queue_feed(&mcu->serial, USART_SR, SR_TXE, USART_DR);
}

static uint16_t serial_write(void *context, uint8_t port, const uint8_t *data, uint16_t size)
{
    bms_stm32f4_t *mcu = context;
    const uint16_t count = port == 0 ? queue_put(&mcu->serial, data, size) : 0;
    bms_f4_feed_serial(mcu);
    return count;
}

static uint16_t serial_read(void *context, uint8_t port, uint8_t *data, uint16_t size)
{
    (void)context;
    return port == 0 && size != 0 ? take_byte(USART_SR, SR_RXNE, USART_DR, data) : 0;
}

bms_status_t bms_f4_start_serial(bms_stm32f4_t *mcu, const char **refused)
{
    if (mcu->config->baud == 0) {
        return BMS_OK;
    }
    const uint32_t divider = baud_divider(mcu->config->baud, APB1_HZ);
    if (divider < SAMPLES_PER_BIT) {
        return blame(refused, "stm32f4.baud", BMS_ERR_CONFIG);
    }
    enable_clock(RCC_APB1ENR, USART2_ENABLE_BIT);
    bms_f4_connect(PIN('A', 2), USART2_FUNCTION, true);
    bms_f4_connect(PIN('A', 3), USART2_FUNCTION, true);
    REG(USART_BRR) = divider;
    REG(USART_CR1) = CR1_UE | CR1_TE | CR1_RE;
    mcu->hal.serial_write = serial_write;
    mcu->hal.serial_read = serial_read;
    return BMS_OK;
}
