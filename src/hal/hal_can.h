/* How a part reaches the CAN bus that its configuration names. */
#ifndef BMS_HAL_CAN_H
#define BMS_HAL_CAN_H

#include "bms/hal.h"

enum { CAN_SENDS = 1, CAN_RECEIVES = 2 };

/* For `init`: NULL if the bus can do what is needed. Else what to refuse: `field`, or bus 0's function. */
const char *bms_can_bus_lacks(const bms_hal_t *hal, uint8_t bus, unsigned needs, const char *field);

/* Queues a frame on a bus, and returns whether it was taken. */
bool bms_can_bus_send(const bms_hal_t *hal, uint8_t bus, const bms_can_frame_t *frame);

#endif
