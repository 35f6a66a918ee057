#include <errno.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <sys/ioctl.h>

#include "devices.h"

enum { MAX_ADDRESS = 0x7F, MS_PER_TIMEOUT_STEP = 10 };

static bms_status_t status_of(int cause)
{
    switch (cause) {
    case ENXIO:
    case EREMOTEIO:
        return BMS_ERR_NO_REPLY;
    case ETIMEDOUT:
    case EBUSY:  /* A line stayed low. */
    case EAGAIN: /* One went low during the transfer, which looks like another master. */
        return BMS_ERR_TIMEOUT;
    default:
        return BMS_ERR_HAL;
    }
}

static bms_status_t i2c_transfer(void *context, uint8_t bus, uint8_t address, uint8_t *data,
                                 uint8_t write_size, uint8_t read_size)
{
    const bms_linux_t *board = context;
    /* The kernel joins the messages of one call with a repeated start. */
    struct i2c_msg messages[2] = {
        {.addr = address, .len = write_size, .buf = data},
        {.addr = address, .flags = I2C_M_RD, .len = read_size, .buf = data},
    };
    struct i2c_rdwr_ioctl_data call = {.msgs = messages, .nmsgs = read_size > 0 ? 2 : 1};
    if (bus != 0 || write_size == 0 || address > MAX_ADDRESS) {
        return BMS_ERR_HAL;
    }
    const int moved = ioctl(board->i2c, I2C_RDWR, &call);
    return moved < 0 ? status_of(errno) : moved == (int)call.nmsgs ? BMS_OK : BMS_ERR_HAL;
}

bool bms_linux_open_i2c(bms_linux_t *board)
{
    unsigned long functions = 0;
    board->hal.i2c_transfer = i2c_transfer;
    if (!bms_linux_open_locked(&board->i2c, board->config->i2c_device, 0) ||
        ioctl(board->i2c, I2C_FUNCS, &functions) != 0) {
        return false;
    }
    if ((functions & I2C_FUNC_I2C) == 0) { /* It speaks only SMBus. */
        errno = EOPNOTSUPP;
        return false;
    }
    return ioctl(board->i2c, I2C_RETRIES, 0UL) == 0 &&
           ioctl(board->i2c, I2C_TIMEOUT, (unsigned long)BMS_LINUX_I2C_TIMEOUT_MS / MS_PER_TIMEOUT_STEP) == 0;
}
