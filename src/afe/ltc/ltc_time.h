/* How long the chips take. */
#ifndef BMS_LTC_TIME_H
#define BMS_LTC_TIME_H

#include "bms/ltc_frame.h"

#define DIAGN_US 500U
/* Switching from the cells to another input takes a little longer than from cell to cell. */
#define SWITCH_US 32U

/* The time to allow for converting `inputs` inputs one after another. */
uint32_t bms_ltc_inputs_us(bms_ltc_mode_t mode, unsigned inputs);

/* Those that a conversion of all GPIOs goes through, with the reference. */
static inline unsigned aux_inputs_of(const bms_ltc_chip_t *chip)
{
    return (unsigned)chip->gpio_offset + chip->gpio_count + 1U;
}

#endif
