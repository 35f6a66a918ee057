/* What the files of the Cube adapter share. */
#ifndef BMS_CUBE_PRIVATE_H
#define BMS_CUBE_PRIVATE_H

#include "bms/stm32f4_cube.h"

#include "../cortex_m/cortex_m_private.h"

/* Catches most pin numbers that are given in place of a mask. */
static inline bool is_one_pin(bms_stm32f4_cube_pin_t pin)
{
    return pin.port != NULL && pin.mask != 0 && (pin.mask & (pin.mask - 1)) == 0;
}

static inline void write_pin(bms_stm32f4_cube_pin_t pin, bool high)
{
    HAL_GPIO_WritePin(pin.port, pin.mask, high ? GPIO_PIN_SET : GPIO_PIN_RESET);
}

#endif
