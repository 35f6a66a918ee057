/* Pins that are not the port's, but switches that a monitor chip drives. bq.h has their numbers. */
#ifndef BMS_CHIP_PIN_H
#define BMS_CHIP_PIN_H

#include "bms/hal.h"

/* From a wish until such a switch has closed: a scan, and the chip's own 250 ms. */
#define CHIP_PIN_CLOSING_MS 350U

static inline bool is_chip_pin(bms_pin_t pin)
{
    return (pin & 0x400U) != 0;
}

#endif
