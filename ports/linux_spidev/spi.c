#include <linux/spi/spidev.h>
#include <sys/ioctl.h>

#include "devices.h"

enum { LEAD_US = 1, TRAIL_US = 4, GAP_US = 4 };

static bms_status_t spi_transfer(void *context, uint8_t bus, uint8_t *data, uint16_t size)
{
    const bms_linux_t *board = context;
    const uint32_t hz = board->config->spi_hz != 0 ? board->config->spi_hz : BMS_LINUX_MAX_SPI_HZ;
    /* One message is one chip select. A delay follows its transfer, so the lead needs an empty one. */
    struct spi_ioc_transfer message[2] = {
        {.speed_hz = hz, .bits_per_word = 8, .delay_usecs = LEAD_US},
        {.tx_buf = (uintptr_t)data,
         .rx_buf = (uintptr_t)data,
         .len = size,
         .speed_hz = hz,
         .bits_per_word = 8,
         .delay_usecs = TRAIL_US},
    };
    if (bus != 0) {
        return BMS_ERR_HAL;
    }
    const int moved = ioctl(board->spi, SPI_IOC_MESSAGE(2), message);
    board->hal.delay_us(context, GAP_US);
    return moved == size ? BMS_OK : BMS_ERR_HAL;
}

bool bms_linux_open_spi(bms_linux_t *board)
{
    /* All 32 bits, since the device keeps whatever its last user set. */
    uint32_t mode = SPI_MODE_3;
    board->hal.spi_transfer = spi_transfer;
    return bms_linux_open_locked(&board->spi, board->config->spi_device, 0) &&
           ioctl(board->spi, SPI_IOC_WR_MODE32, &mode) == 0;
}
