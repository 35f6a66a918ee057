#include "bms/elcon.h"

#include "../hal/arith.h"
#include "../hal/bytes.h"
#include "elcon_ids.h"

static uint16_t to_tenths(int32_t thousandths)
{
    return (uint16_t)clamp_i32(thousandths / 100, 0, UINT16_MAX);
}

void bms_elcon_encode(uint8_t address, const bms_charger_command_t *command, bms_can_frame_t *frame)
{
    *frame = (bms_can_frame_t){.id = elcon_command_id(address), .extended = true, .size = 8};
    if (command->enable) {
        put_be16(&frame->data[0], to_tenths(command->voltage_mv));
        put_be16(&frame->data[2], to_tenths(command->current_ma));
    } else {
        frame->data[4] = 1;
    }
}

bms_status_t bms_elcon_decode(uint8_t address, const bms_can_frame_t *frame, bms_charger_status_t *status)
{
    if (!frame->extended || frame->id != elcon_status_id(address)) {
        return BMS_ERR_NO_DATA;
    }
    if (frame->size < 5) {
        return BMS_ERR_CORRUPT;
    }
    status->voltage_mv = (int32_t)get_be16(&frame->data[0]) * 100;
    status->current_ma = (int32_t)get_be16(&frame->data[2]) * 100;
    status->failed = frame->data[4] != 0;
    return BMS_OK;
}
