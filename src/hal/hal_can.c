#include "hal_can.h"

#include "arith.h"
#include "refuse.h"

FOLDED bms_can_bus_t bms_hal_can_bus(const bms_hal_t *hal, uint8_t bus)
{
    if (bus == 0) {
        return (bms_can_bus_t){hal->context, hal->can_send, hal->can_receive};
    }
    if (bus < BMS_CAN_BUSES && bus <= hal->more_can_count && hal->more_can != NULL) {
        return hal->more_can[bus - 1U];
    }
    return (bms_can_bus_t){NULL, NULL, NULL};
}

const char *bms_can_bus_lacks(const bms_hal_t *hal, uint8_t bus, unsigned needs, const char *field)
{
    const bms_can_bus_t can = bms_hal_can_bus(hal, bus);
    if ((needs & CAN_SENDS) != 0 && can.send == NULL) {
        return bus != 0 ? field : ROM_STRING("hal.can_send");
    }
    if ((needs & CAN_RECEIVES) != 0 && can.receive == NULL) {
        return bus != 0 ? field : ROM_STRING("hal.can_receive");
    }
    return NULL;
}

bool bms_can_bus_send(const bms_hal_t *hal, uint8_t bus, const bms_can_frame_t *frame)
{
    const bms_can_bus_t can = bms_hal_can_bus(hal, bus);
    return can.send != NULL && can.send(can.context, frame) == BMS_OK;
}
