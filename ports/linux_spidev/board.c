/* Opening and closing, the clock and the watchdog. */
#include <errno.h>
#include <fcntl.h>
#include <linux/watchdog.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "devices.h"

static uint32_t now_us(void *context)
{
    struct timespec now;
    (void)context;
    (void)clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000000U + (uint32_t)(now.tv_nsec / 1000);
}

/* A sleep could last so long that the isoSPI link falls idle. */
static void delay_us(void *context, uint16_t duration_us)
{
    const uint32_t start_us = now_us(context);
    while (now_us(context) - start_us <= duration_us) {
    }
}

static void watchdog_kick(void *context)
{
    const bms_linux_t *board = context;
    (void)ioctl(board->watchdog, WDIOC_KEEPALIVE, NULL);
}

static bool open_watchdog(bms_linux_t *board)
{
    int timeout_s = BMS_LINUX_WATCHDOG_S;
    board->hal.watchdog_kick = watchdog_kick;
    board->watchdog = open(board->config->watchdog_device, O_WRONLY | O_CLOEXEC);
    if (board->watchdog < 0) {
        return false;
    }
    if (ioctl(board->watchdog, WDIOC_SETTIMEOUT, &timeout_s) == 0) {
        return true;
    }
    if (errno == ENOTTY) { /* some other file, which closing must not write to */
        (void)close(board->watchdog);
        board->watchdog = -1;
    }
    return false;
}

bool bms_linux_open_locked(int *descriptor, const char *path, int flags)
{
    *descriptor = open(path, flags | O_RDWR | O_CLOEXEC | O_NOCTTY, 0666);
    if (*descriptor >= 0 && flock(*descriptor, LOCK_EX | LOCK_NB) == 0) {
        return true;
    }
    errno = errno == EWOULDBLOCK ? EBUSY : errno;
    return false;
}

static bool are_connected(const bms_pin_t *pins, uint8_t count)
{
    for (uint8_t i = 0; i < count; i++) {
        if (pins == NULL || pins[i] < BMS_PIN(0)) {
            return false;
        }
    }
    return true;
}

static const char *find_bad_field(const bms_linux_config_t *config)
{
    const unsigned line_count = (unsigned)config->output_count + config->input_count;
    if (config->spi_hz > BMS_LINUX_MAX_SPI_HZ) {
        return "linux.spi_hz";
    }
    if (line_count > BMS_LINUX_MAX_LINES || !are_connected(config->outputs, config->output_count)) {
        return "linux.outputs";
    }
    if (!are_connected(config->inputs, config->input_count)) {
        return "linux.inputs";
    }
    if ((line_count != 0) != (config->gpio_chip != NULL)) {
        return line_count != 0 ? "linux.gpio_chip" : "linux.outputs";
    }
    return config->storage_file != NULL && config->storage_size == 0 ? "linux.storage_size" : NULL;
}

/* The outputs come first, so that they are inactive whatever else fails. Returns the field that did. */
static const char *open_devices(bms_linux_t *board)
{
    const bms_linux_config_t *config = board->config;
    if (config->gpio_chip != NULL && !bms_linux_open_gpio(board)) {
        return "linux.gpio_chip";
    }
    if (config->spi_device != NULL && !bms_linux_open_spi(board)) {
        return "linux.spi_device";
    }
    if (config->i2c_device != NULL && !bms_linux_open_i2c(board)) {
        return "linux.i2c_device";
    }
    if (config->can_interface != NULL && !bms_linux_open_can(board)) {
        return "linux.can_interface";
    }
    if (config->storage_file != NULL && !bms_linux_open_storage(board)) {
        return "linux.storage_file";
    }
    return config->watchdog_device != NULL && !open_watchdog(board) ? "linux.watchdog_device" : NULL;
}

bms_status_t bms_linux_open(bms_linux_t *board, const bms_linux_config_t *config, const char **refused)
{
    *board = (bms_linux_t){.hal = {.context = board, .now_us = now_us, .delay_us = delay_us},
                           .config = config,
                           .spi = -1,
                           .i2c = -1,
                           .lines = -1,
                           .can = -1,
                           .storage = -1,
                           .watchdog = -1};
    const char *field = find_bad_field(config);
    const bms_status_t status = field != NULL ? BMS_ERR_CONFIG : BMS_ERR_HAL;
    if (field == NULL) {
        field = open_devices(board);
    }
    if (field == NULL) {
        return BMS_OK;
    }
    const int cause = errno;
    (void)bms_linux_close(board);
    errno = cause;
    if (refused != NULL) {
        *refused = field;
    }
    return status;
}

static void close_device(int *descriptor)
{
    const int open_one = *descriptor;
    *descriptor = -1;
    if (open_one >= 0) {
        (void)close(open_one);
    }
}

bms_status_t bms_linux_close(bms_linux_t *board)
{
    const bms_status_t status = bms_linux_make_safe(board);
    if (status == BMS_OK && board->watchdog >= 0) {
        /* The kernel's sign of an intended close. Without it the machine resets, which is safe too. */
        (void)!write(board->watchdog, "V", 1);
    }
    close_device(&board->watchdog);
    bms_linux_await_storage(board);
    close_device(&board->storage);
    close_device(&board->can);
    close_device(&board->i2c);
    close_device(&board->spi);
    close_device(&board->lines);
    return status;
}
