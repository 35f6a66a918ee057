#include "bms/hal.h"

#include "chip_pin.h"

static bool is_inverted(bms_pin_t pin)
{
    return (pin & BMS_PIN_INVERTED(0)) == BMS_PIN_INVERTED(0);
}

bms_status_t bms_hal_set_pin(const bms_hal_t *hal, bms_pin_t pin, bool active)
{
    if (pin == 0) {
        return BMS_OK;
    }
    /* Only a pack's output stage reaches a chip's switch, and without one it is open. */
    if (is_chip_pin(pin)) {
        return active ? BMS_ERR_HAL : BMS_OK;
    }
    if (hal->pin_write == NULL) {
        return BMS_ERR_HAL;
    }
    return hal->pin_write(hal->context, (uint8_t)pin, active != is_inverted(pin));
}

bms_status_t bms_hal_get_pin(const bms_hal_t *hal, bms_pin_t pin, bool *active)
{
    bool high = false;
    *active = false;
    if (pin == 0) {
        return BMS_ERR_NO_DATA;
    }
    if (hal->pin_read == NULL || hal->pin_read(hal->context, (uint8_t)pin, &high) != BMS_OK) {
        return BMS_ERR_HAL;
    }
    *active = high != is_inverted(pin);
    return BMS_OK;
}
