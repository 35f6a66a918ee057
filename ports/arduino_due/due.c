/* The order in which the port starts, and its watchdog. */
#include "due_private.h"

#define WDT_CR 0x400E1A50U
#define WDT_MR 0x400E1A54U
#define WDT_RESTART 0xA5000001U
#define WDT_RESETS BIT(13)
#define WDT_NO_WINDOW (0xFFFU << 16)
#define WDT_COUNTS 0xFFFU
#define WDT_HZ 256U

static void watchdog_kick(void *context)
{
    (void)context;
    REG(WDT_CR) = WDT_RESTART;
}

bms_status_t bms_arduino_due_start_watchdog(uint16_t timeout_ms)
{
    if (timeout_ms < 8 || timeout_ms > 15000) {
        return BMS_ERR_ARGUMENT;
    }
    if ((REG(WDT_MR) & WDT_COUNTS) != WDT_COUNTS) {
        return BMS_ERR_STATE;
    }
    REG(WDT_MR) = WDT_NO_WINDOW | WDT_RESETS | (timeout_ms * WDT_HZ + 999U) / 1000U;
    return BMS_OK;
}

bms_status_t bms_arduino_due_init(bms_arduino_due_t *due, const bms_arduino_due_config_t *config,
                                  const char **refused)
{
    /* SPI comes last, so that a select pin that another peripheral has taken is refused. */
    static bms_status_t (*const starts[])(bms_arduino_due_t *, const char **) = {
        bms_due_start_clock, bms_due_start_serial, bms_due_start_can,
        bms_due_start_adc,   bms_due_start_pwm,    bms_due_start_spi,
    };
    *due = (bms_arduino_due_t){.hal = {.context = due, .watchdog_kick = watchdog_kick}, .config = config};
    bms_due_start_pins(due);
    const bms_hal_t pins_only = due->hal;
    for (size_t i = 0; i < sizeof starts / sizeof starts[0]; i++) {
        const bms_status_t status = starts[i](due, refused);
        if (status != BMS_OK) {
            due->hal = pins_only;
            return status;
        }
    }
    bms_due_start_flash(due);
    return BMS_OK;
}
