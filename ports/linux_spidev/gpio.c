/* All lines are one request to the GPIO character device: bit i of a mask is output i, then the inputs. */
#include <errno.h>
#include <fcntl.h>
#include <linux/gpio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "devices.h"

static uint8_t offset_of(const bms_linux_config_t *config, unsigned line)
{
    return (uint8_t)(line < config->output_count ? config->outputs[line]
                                                 : config->inputs[line - config->output_count]);
}

/* The mask of a pin that is among the first `count` lines, or 0. */
static uint64_t mask_of(const bms_linux_config_t *config, unsigned count, uint8_t pin)
{
    for (unsigned line = 0; line < count; line++) {
        if (offset_of(config, line) == pin) {
            return 1ULL << line;
        }
    }
    return 0;
}

static struct gpio_v2_line_values inactive_levels(const bms_linux_config_t *config)
{
    struct gpio_v2_line_values levels = {0};
    for (unsigned line = 0; line < config->output_count; line++) {
        levels.mask |= 1ULL << line;
        levels.bits |= (uint64_t)(config->outputs[line] >= BMS_PIN_INVERTED(0)) << line;
    }
    return levels;
}

bms_status_t bms_linux_make_safe(bms_linux_t *board)
{
    struct gpio_v2_line_values levels;
    board->held_safe = 1;
    if (board->lines < 0 || board->config->output_count == 0) {
        return BMS_OK;
    }
    levels = inactive_levels(board->config);
    return ioctl(board->lines, GPIO_V2_LINE_SET_VALUES_IOCTL, &levels) == 0 ? BMS_OK : BMS_ERR_HAL;
}

static bms_status_t pin_write(void *context, uint8_t pin, bool high)
{
    bms_linux_t *board = context;
    const uint64_t mask = mask_of(board->config, board->config->output_count, pin);
    struct gpio_v2_line_values level = {.mask = mask, .bits = high ? mask : 0};
    if (mask == 0 || board->held_safe) {
        return BMS_ERR_HAL;
    }
    const bool written = ioctl(board->lines, GPIO_V2_LINE_SET_VALUES_IOCTL, &level) == 0;
    if (board->held_safe) { /* a handler came between the test and the write */
        (void)bms_linux_make_safe(board);
        return BMS_ERR_HAL;
    }
    return written ? BMS_OK : BMS_ERR_HAL;
}

static bms_status_t pin_read(void *context, uint8_t pin, bool *high)
{
    const bms_linux_t *board = context;
    const bms_linux_config_t *config = board->config;
    const uint64_t mask = mask_of(config, (unsigned)config->output_count + config->input_count, pin);
    struct gpio_v2_line_values level = {.mask = mask};
    if (mask == 0 || ioctl(board->lines, GPIO_V2_LINE_GET_VALUES_IOCTL, &level) != 0) {
        return BMS_ERR_HAL;
    }
    *high = (level.bits & mask) != 0;
    return BMS_OK;
}

bool bms_linux_open_gpio(bms_linux_t *board)
{
    const bms_linux_config_t *config = board->config;
    const struct gpio_v2_line_values levels = inactive_levels(config);
    struct gpio_v2_line_request request = {
        .consumer = "libbms",
        .num_lines = (unsigned)config->output_count + config->input_count,
        .config = {.flags = GPIO_V2_LINE_FLAG_INPUT, .num_attrs = 2},
    };
    /* The levels are part of the request, so that no output is active for a moment. */
    request.config.attrs[0] = (struct gpio_v2_line_config_attribute){
        .attr = {.id = GPIO_V2_LINE_ATTR_ID_FLAGS, .flags = GPIO_V2_LINE_FLAG_OUTPUT}, .mask = levels.mask};
    request.config.attrs[1] = (struct gpio_v2_line_config_attribute){
        .attr = {.id = GPIO_V2_LINE_ATTR_ID_OUTPUT_VALUES, .values = levels.bits}, .mask = levels.mask};
    for (unsigned line = 0; line < request.num_lines; line++) {
        request.offsets[line] = offset_of(config, line);
    }
    board->hal.pin_write = pin_write;
    board->hal.pin_read = pin_read;

    const int chip = open(config->gpio_chip, O_RDWR | O_CLOEXEC | O_NOCTTY);
    if (chip < 0) {
        return false;
    }
    board->lines = ioctl(chip, GPIO_V2_GET_LINE_IOCTL, &request) == 0 ? request.fd : -1;
    const int cause = errno;
    (void)close(chip);
    errno = cause;
    return board->lines >= 0;
}
