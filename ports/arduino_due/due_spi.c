/* SPI0 in mode 3, with chip select on a plain pin. */
#include "due_private.h"

#define SPI0_ID 24U
#define SPI_CR 0x40008000U
#define SPI_MR 0x40008004U
#define SPI_RDR 0x40008008U
#define SPI_TDR 0x4000800CU
#define SPI_SR 0x40008010U
#define SPI_CSR0 0x40008030U
#define CR_SPIEN BIT(0)
#define MR_MSTR BIT(0)
#define MR_MODFDIS BIT(4)
#define MR_USE_CSR0 (0xEU << 16)
#define SR_RDRF BIT(0)
#define SR_TXEMPTY BIT(9)
#define CSR_MODE_3 BIT(0) /* CPOL, and not NCPHA, which is the inverse of the usual CPHA. */
#define CSR_CSAAT BIT(3)
#define BYTE_LOOKS LOOKS(100, CORE_MHZ)

static bool await_idle(void)
{
    return await_bits(SPI_SR, SR_TXEMPTY, SR_TXEMPTY, BYTE_LOOKS);
}

static bool exchange(void *due, uint8_t *data, uint16_t size)
{
    if (!await_idle()) {
        return false;
    }
    (void)REG(SPI_RDR); /* A transfer that was given up may have left a byte. */
    for (uint16_t i = 0; i < size; i++) {
        REG(SPI_TDR) = data[i];
        bms_due_feed_serial(due);
        if (!await_bits(SPI_SR, SR_RDRF, SR_RDRF, BYTE_LOOKS)) {
            return false;
        }
        data[i] = (uint8_t)REG(SPI_RDR);
    }
    return await_idle();
}

static bms_status_t spi_transfer(void *context, uint8_t bus, uint8_t *data, uint16_t size)
{
    bms_arduino_due_t *due = context;
    return bus == 0 ? select_and_exchange(&due->hal, due->config->select_pin, exchange, data, size)
                    : BMS_ERR_HAL;
}

bms_status_t bms_due_start_spi(bms_arduino_due_t *due, const char **refused)
{
    const bms_arduino_due_config_t *config = due->config;
    if (config->select_pin == 0) {
        return BMS_OK;
    }
    const uint32_t khz = config->spi_khz != 0 ? config->spi_khz : SPI_MAX_KHZ;
    const uint32_t divider = (CORE_MHZ * 1000U + khz - 1) / khz;
    if (khz > SPI_MAX_KHZ || divider > 255) {
        return blame(refused, "arduino_due.spi_khz", BMS_ERR_CONFIG);
    }
    if (!start_select_pin(&due->hal, config->select_pin)) {
        return blame(refused, "arduino_due.select_pin", BMS_ERR_CONFIG);
    }
    enable_clock(SPI0_ID);
    for (unsigned line = PA(25); line <= PA(27); line++) {
        bms_due_connect(line, PERIPHERAL_A);
    }
    REG(SPI_MR) = MR_MSTR | MR_MODFDIS | MR_USE_CSR0;
    REG(SPI_CSR0) = CSR_MODE_3 | CSR_CSAAT | divider << 8;
    REG(SPI_CR) = CR_SPIEN;

    uint8_t idle = 0xFF; /* SCK takes its high idle level only with the first byte. */
    if (!exchange(due, &idle, 1)) {
        return blame(refused, "arduino_due SPI", BMS_ERR_HAL);
    }
    due->hal.spi_transfer = spi_transfer;
    return BMS_OK;
}
