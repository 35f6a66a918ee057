/* The digital pins. */
#include "f4_private.h"

#define PORTS 5U
#define GPIO(pin, offset) (0x40020000U + 0x400U * ((pin) / 16U) + (offset))
#define MODER 0x00U
#define OSPEEDR 0x08U
#define PUPDR 0x0CU
#define IDR 0x10U
#define BSRR 0x18U
#define AFR 0x20U
#define MEDIUM_SPEED 1U

enum { INPUT, OUTPUT, ALTERNATE, ANALOG };

/* In a register with two bits for each pin. */
static void write_pair(unsigned pin, uint32_t offset, uint32_t value)
{
    write_bits(GPIO(pin, offset), 3U << pin % 16 * 2, value << pin % 16 * 2);
}

static uint32_t mode_of(unsigned pin)
{
    return REG(GPIO(pin, MODER)) >> pin % 16 * 2 & 3U;
}

static bool is_digital(unsigned pin)
{
    return pin < 16 * PORTS && mode_of(pin) <= OUTPUT;
}

static bms_status_t pin_write(void *context, uint8_t pin, bool high)
{
    (void)context;
    if (!is_digital(pin)) {
        return BMS_ERR_HAL;
    }
    REG(GPIO(pin, BSRR)) = BIT(pin % 16 + (high ? 0 : 16)); /* The level first, so that nothing glitches. */
    if (mode_of(pin) != OUTPUT) {
        write_pair(pin, MODER, OUTPUT);
    }
    return BMS_OK;
}

static bms_status_t pin_read(void *context, uint8_t pin, bool *high)
{
    (void)context;
    if (!is_digital(pin)) {
        return BMS_ERR_HAL;
    }
    *high = (REG(GPIO(pin, IDR)) & BIT(pin % 16)) != 0;
    return BMS_OK;
}

void bms_f4_connect(unsigned pin, unsigned function, bool pull_up)
{
    write_bits(GPIO(pin, AFR + pin % 16 / 8 * 4), 0xFU << pin % 8 * 4, function << pin % 8 * 4);
    write_pair(pin, PUPDR, pull_up);
    write_pair(pin, OSPEEDR, MEDIUM_SPEED);
    write_pair(pin, MODER, ALTERNATE);
}

bool bms_f4_make_analog(unsigned pin)
{
    if (mode_of(pin) == OUTPUT || mode_of(pin) == ALTERNATE) {
        return false;
    }
    write_pair(pin, MODER, ANALOG);
    return true;
}

void bms_f4_start_pins(bms_stm32f4_t *mcu)
{
    for (unsigned port = 0; port < PORTS; port++) {
        enable_clock(RCC_AHB1ENR, port);
    }
    mcu->hal.pin_write = pin_write;
    mcu->hal.pin_read = pin_read;
}
