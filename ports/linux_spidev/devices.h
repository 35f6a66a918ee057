/* Each of these opens one device of the configuration and adds its functions to the HAL. It returns false
 * with the cause in errno, and leaves the descriptor for bms_linux_close(). */
#ifndef BMS_LINUX_DEVICES_H
#define BMS_LINUX_DEVICES_H

#include "bms/linux_spidev.h"

#define BMS_LINUX_MAX_SPI_HZ 1000000U

bool bms_linux_open_spi(bms_linux_t *board);
bool bms_linux_open_i2c(bms_linux_t *board);
bool bms_linux_open_gpio(bms_linux_t *board);
bool bms_linux_open_can(bms_linux_t *board);
bool bms_linux_open_storage(bms_linux_t *board);

/* Opens a file that no other board may use meanwhile; EBUSY if one does. */
bool bms_linux_open_locked(int *descriptor, const char *path, int flags);

/* Waits until no write uses the board's memory or the caller's. */
void bms_linux_await_storage(bms_linux_t *board);

#endif
