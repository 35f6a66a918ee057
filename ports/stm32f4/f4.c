/* The order in which the port starts, and its watchdog. */
#include "f4_private.h"

#define IWDG_KR 0x40003000U
#define IWDG_PR 0x40003004U
#define IWDG_RLR 0x40003008U
#define IWDG_SR 0x4000300CU
#define KEY_START 0xCCCCU
#define KEY_UNLOCK 0x5555U
#define KEY_RELOAD 0xAAAAU
#define COUNTS_PER_MS 8U /* 32 kHz after the least divider. */
#define MAX_COUNTS 4096U

static void watchdog_kick(void *context)
{
    (void)context;
    REG(IWDG_KR) = KEY_RELOAD;
}

bms_status_t bms_stm32f4_start_watchdog(uint16_t timeout_ms)
{
    if (timeout_ms < 8 || timeout_ms > 32000) {
        return BMS_ERR_ARGUMENT;
    }
    uint32_t counts = timeout_ms * COUNTS_PER_MS;
    uint32_t halvings = 0;
    for (; counts > MAX_COUNTS; counts /= 2) {
        halvings++;
    }
    REG(IWDG_KR) = KEY_START;
    REG(IWDG_KR) = KEY_UNLOCK;
    REG(IWDG_PR) = halvings;
    REG(IWDG_RLR) = counts - 1;
    /* The values cross into the slow clock's domain within five periods of its divided clock. */
    const bool taken = await_bits(IWDG_SR, 3U, 0, LOOKS(1500U << halvings, CORE_MHZ));
    watchdog_kick(NULL);
    return taken ? BMS_OK : BMS_ERR_HAL;
}

bms_status_t bms_stm32f4_init(bms_stm32f4_t *mcu, const bms_stm32f4_config_t *config, const char **refused)
{
    /* Those whose pins the user chooses come last, so that a pin that is taken already is refused. */
    static bms_status_t (*const starts[])(bms_stm32f4_t *, const char **) = {
        bms_f4_start_clock, bms_f4_start_serial, bms_f4_start_can, bms_f4_start_second_can,
        bms_f4_start_pwm,   bms_f4_start_spi,    bms_f4_start_adc,
    };
    *mcu = (bms_stm32f4_t){.hal = {.context = mcu, .watchdog_kick = watchdog_kick}, .config = config};
    bms_f4_start_pins(mcu);
    const bms_hal_t pins_only = mcu->hal;
    for (size_t i = 0; i < sizeof starts / sizeof starts[0]; i++) {
        const bms_status_t status = starts[i](mcu, refused);
        if (status != BMS_OK) {
            mcu->hal = pins_only;
            return status;
        }
    }
    if (config->storage) {
        bms_f4_start_flash(mcu);
    }
    return BMS_OK;
}
