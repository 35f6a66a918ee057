/* Takes the frames from each CAN bus to the parts on that bus. */
#include "../hal/arith.h"
#include "supervisor.h"

/* A step takes as many frames as a bus of 1 Mbit/s can have brought, and no more, whatever the HAL does. */
#define MAX_FRAMES_PER_MS 22U

static uint8_t bus_of(const bms_part_t *part)
{
    return part->type->can_bus != NULL ? part->type->can_bus(part->config) : 0;
}

bool bms_pack_listen(bms_pack_t *pack, const bms_part_t *part)
{
    if (part->type->receive == NULL) {
        return true;
    }
    const uint8_t bus = bus_of(part);
    const bms_can_bus_t can = bms_hal_can_bus(pack->hal, bus);
    if (can.receive != NULL) {
        pack->plan.listens = (uint8_t)(pack->plan.listens | 1U << bus);
    }
    /* A part that only sends needs no receiver, and one on bus 0 may do without CAN altogether. */
    return can.receive != NULL || can.send != NULL || bus == 0;
}

static void hand_out(bms_pack_t *pack, uint8_t bus, const bms_can_frame_t *frame)
{
    for (uint8_t place = 0; place < pack_config(pack)->part_count; place++) {
        const bms_part_t *part = bms_pack_part_at(pack, place);
        if (part->type->receive != NULL && !(part->type->measures && pack->paused) && bus_of(part) == bus) {
            part->type->receive(part->state, pack, frame);
        }
    }
}

/*
 * A source has declared a wait of one interval. A frame may have waited for as long as the queue has not been
 * empty, and the rest of that goes into the age of its readings. Each bus has its own share of the step and
 * its own wait, so a flood on one neither starves nor ages another.
 */
static bool receive_from(bms_pack_t *pack, uint8_t bus)
{
    const bms_can_bus_t can = bms_hal_can_bus(pack->hal, bus);
    const uint32_t now_ms = pack->snapshot.now_ms;
    const uint16_t interval_ms = pack->sampling.interval_ms;
    const uint32_t waited_ms = now_ms - pack->drained_ms[bus];
    bms_status_t status = can.receive != NULL ? BMS_OK : BMS_ERR_HAL; /* A bit of the plan may flip. */

    pack->snapshot.backlog_ms = waited_ms > interval_ms ? saturate_u16(waited_ms - interval_ms) : 0;
    for (uint32_t left = (uint32_t)interval_ms * MAX_FRAMES_PER_MS; left != 0 && status == BMS_OK; left--) {
        bms_can_frame_t frame;
        status = can.receive(can.context, &frame);
        if (status == BMS_OK) {
            hand_out(pack, bus, &frame);
        }
    }
    pack->snapshot.backlog_ms = 0;
    if (status == BMS_ERR_NO_DATA) {
        pack->drained_ms[bus] = now_ms;
    } else if (status != BMS_OK) {
        pack->hal_errors++;
    }
    return status == BMS_OK;
}

bool bms_pack_receive(bms_pack_t *pack)
{
    bool frames_left = false;
    for (uint8_t bus = 0; pack->plan.listens >> bus != 0 && bus < BMS_CAN_BUSES; bus++) {
        if ((pack->plan.listens >> bus & 1) != 0 && receive_from(pack, bus)) {
            frames_left = true;
        }
    }
    return frames_left;
}
