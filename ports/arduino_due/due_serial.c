/* The UART of the programming port. */
#include "due_private.h"

#define UART_ID 8U
#define UART_CR 0x400E0800U
#define UART_MR 0x400E0804U
#define UART_SR 0x400E0814U
#define UART_RHR 0x400E0818U
#define UART_THR 0x400E081CU
#define UART_BRGR 0x400E0820U
#define CR_RXEN BIT(4)
#define CR_TXEN BIT(6)
#define MR_NO_PARITY 0x800U
#define SR_RXRDY BIT(0)
#define SR_TXRDY BIT(1)

void bms_due_feed_serial(bms_arduino_due_t *due)
{
    queue_feed(&due->serial, UART_SR, SR_TXRDY, UART_THR);
}

static uint16_t serial_write(void *context, uint8_t port, const uint8_t *data, uint16_t size)
{
    bms_arduino_due_t *due = context;
    const uint16_t count = port == 0 ? queue_put(&due->serial, data, size) : 0;
    bms_due_feed_serial(due);
    return count;
}

static uint16_t serial_read(void *context, uint8_t port, uint8_t *data, uint16_t size)
{
    (void)context;
    return port == 0 && size != 0 ? take_byte(UART_SR, SR_RXRDY, UART_RHR, data) : 0;
}

bms_status_t bms_due_start_serial(bms_arduino_due_t *due, const char **refused)
{
    if (due->config->baud == 0) {
        return BMS_OK;
    }
    const uint32_t divider = baud_divider(due->config->baud, CORE_HZ / 16);
    if (divider == 0) {
        return blame(refused, "arduino_due.baud", BMS_ERR_CONFIG);
    }
    enable_clock(UART_ID);
    bms_due_connect(PA(8), PERIPHERAL_A);
    bms_due_connect(PA(9), PERIPHERAL_A);
    REG(UART_MR) = MR_NO_PARITY;
    REG(UART_BRGR) = divider;
    REG(UART_CR) = CR_RXEN | CR_TXEN;
    due->hal.serial_write = serial_write;
    due->hal.serial_read = serial_read;
    return BMS_OK;
}
