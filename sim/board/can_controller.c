/* The MCU's CAN controllers. Frames arrive at once; the wire's rate limits the sender. */
#include "board/board.h"
#include "board/ring.h"

#define CAPTURED_FRAMES 4096U

typedef struct controller {
    bms_sim_t *sim;
    uint8_t bus;
    struct controller *neighbour; /* The controllers on a wire form a circle. */
    ring_t sent;
    ring_t received;
    uint64_t sent_count;
    uint64_t mailbox_free_us[BOARD_LINES];
    uint64_t wire_free_us;
} controller_t;

typedef struct can {
    controller_t controllers[BMS_CAN_BUSES];
    bms_can_bus_t more[BMS_CAN_BUSES - 1];
} can_t;

typedef struct {
    bms_can_frame_t frame;
    uint64_t time_us;
} captured_t;

static bool is_cut_off(const bms_sim_t *sim)
{
    return bms_sim_find_fault(sim, BMS_SIM_CAN_CUT, BMS_SIM_ALL, BMS_SIM_ALL) != NULL;
}

static void deliver(controller_t *can, const bms_can_frame_t *frame)
{
    if (is_cut_off(can->sim)) {
        return;
    }
    if (can->received.count < can->received.capacity) {
        ring_put(&can->received, frame);
    } else {
        can->sim->counters.can_lost++;
    }
}

static void show_plants(const controller_t *can, const bms_can_frame_t *frame)
{
    bms_sim_t *sim = can->sim;
    for (plant_t *plant = sim->plants; plant != NULL; plant = plant->next) {
        const bool sees_bus_0 = can->bus == 0 && plant->type->can_receive != NULL;
        if (sees_bus_0) {
            plant->type->can_receive(plant->state, sim, frame);
        }
        if (plant->type->can_receive_on != NULL) {
            plant->type->can_receive_on(plant->state, sim, can->bus, frame);
        }
        if (sees_bus_0 || plant->type->can_receive_on != NULL) {
            plant->due_us = sim->now_us;
            set_timer(sim, TIMER_PLANTS, sim->now_us);
        }
    }
}

static unsigned frame_bits(const bms_can_frame_t *frame)
{
    const unsigned stuffed = (frame->extended ? 54U : 34U) + 8U * frame->size;
    const unsigned trailer = 13;
    return stuffed + (stuffed - 1) / 4 + trailer;
}

static bool is_well_formed(const bms_can_frame_t *frame)
{
    return frame->size <= sizeof frame->data && frame->id <= low_bits(frame->extended ? 29 : 11);
}

static bms_status_t bus_send(void *context, const bms_can_frame_t *frame)
{
    controller_t *can = context;
    bms_sim_t *sim = can->sim;
    if (bms_sim_hal_fails(sim, BMS_SIM_HAL_CAN) || !is_well_formed(frame)) {
        return BMS_ERR_HAL;
    }
    uint64_t *mailbox_us = &can->mailbox_free_us[can->sent_count % sim->config.board.can_mailboxes];
    if (*mailbox_us > sim->now_us) {
        return BMS_ERR_FULL;
    }
    const uint64_t bits = frame_bits(frame);
    can->wire_free_us =
        later(can->wire_free_us, sim->now_us) + bits * 1000000U / sim->config.board.can_bit_rate;
    *mailbox_us = can->wire_free_us;
    can->sent_count++;
    sim->counters.can_sent++;
    sim->counters.can_bits += bits;
    if (is_cut_off(sim)) {
        return BMS_OK;
    }
    ring_put(&can->sent, &(captured_t){*frame, sim->now_us});
    for (controller_t *other = can->neighbour; other != can; other = other->neighbour) {
        deliver(other, frame);
        show_plants(other, frame);
    }
    show_plants(can, frame);
    return BMS_OK;
}

static bms_status_t bus_receive(void *context, bms_can_frame_t *frame)
{
    controller_t *can = context;
    if (bms_sim_hal_fails(can->sim, BMS_SIM_HAL_CAN)) {
        return BMS_ERR_HAL;
    }
    return ring_take(&can->received, frame) ? BMS_OK : BMS_ERR_NO_DATA;
}

static bms_status_t hal_can_send(void *context, const bms_can_frame_t *frame)
{
    return bus_send(((bms_sim_t *)context)->can->controllers, frame);
}

static bms_status_t hal_can_receive(void *context, bms_can_frame_t *frame)
{
    return bus_receive(((bms_sim_t *)context)->can->controllers, frame);
}

void bms_sim_can_inject_on(bms_sim_t *sim, uint8_t bus, const bms_can_frame_t *frame)
{
    if (bus >= BMS_CAN_BUSES) {
        return;
    }
    controller_t *first = &sim->can->controllers[bus];
    controller_t *node = first;
    do {
        deliver(node, frame);
        node = node->neighbour;
    } while (node != first);
}

bool bms_sim_can_take_on(bms_sim_t *sim, uint8_t bus, bms_can_frame_t *frame, uint64_t *time_us)
{
    captured_t captured = {0};
    if (bus >= BMS_CAN_BUSES || !ring_take(&sim->can->controllers[bus].sent, &captured)) {
        return false;
    }
    *frame = captured.frame;
    if (time_us != NULL) {
        *time_us = captured.time_us;
    }
    return true;
}

void bms_sim_can_join_on(bms_sim_t *sim, uint8_t bus, bms_sim_t *other, uint8_t other_bus)
{
    if (bus >= BMS_CAN_BUSES || other_bus >= BMS_CAN_BUSES) {
        return;
    }
    controller_t *ours = &sim->can->controllers[bus];
    controller_t *theirs = &other->can->controllers[other_bus];
    controller_t *node = ours;
    do {
        if (node == theirs) {
            return;
        }
        node = node->neighbour;
    } while (node != ours);
    /* Swapping two links makes one circle of two. */
    controller_t *next = ours->neighbour;
    ours->neighbour = theirs->neighbour;
    theirs->neighbour = next;
}

void bms_sim_can_inject(bms_sim_t *sim, const bms_can_frame_t *frame)
{
    bms_sim_can_inject_on(sim, 0, frame);
}

bool bms_sim_can_take(bms_sim_t *sim, bms_can_frame_t *frame, uint64_t *time_us)
{
    return bms_sim_can_take_on(sim, 0, frame, time_us);
}

void bms_sim_can_join(bms_sim_t *sim, bms_sim_t *other)
{
    bms_sim_can_join_on(sim, 0, other, 0);
}

bool bms_sim_can_start(bms_sim_t *sim)
{
    sim->can = bms_sim_allocate(sim, 1, sizeof *sim->can);
    if (sim->can == NULL) {
        return false;
    }
    bool allocated = true;
    for (uint8_t bus = 0; bus < BMS_CAN_BUSES; bus++) {
        controller_t *can = &sim->can->controllers[bus];
        can->sim = sim;
        can->bus = bus;
        can->neighbour = can;
        if (bus != 0) {
            sim->can->more[bus - 1] = (bms_can_bus_t){can, bus_send, bus_receive};
        }
        allocated = allocated && ring_create(sim, &can->sent, sizeof(captured_t), CAPTURED_FRAMES) &&
                    ring_create(sim, &can->received, sizeof(bms_can_frame_t), sim->config.board.can_queue);
    }
    sim->hal.can_send = hal_can_send;
    sim->hal.can_receive = hal_can_receive;
    sim->hal.more_can = sim->can->more;
    sim->hal.more_can_count = BMS_COUNT(sim->can->more);
    return allocated;
}

void bms_sim_can_flush(bms_sim_t *sim)
{
    for (unsigned bus = 0; bus < BMS_CAN_BUSES; bus++) {
        sim->can->controllers[bus].received.count = 0;
    }
}

void bms_sim_can_leave(bms_sim_t *sim)
{
    for (unsigned bus = 0; sim->can != NULL && bus < BMS_CAN_BUSES; bus++) {
        controller_t *leaving = &sim->can->controllers[bus];
        controller_t *node = leaving;
        while (node->neighbour != leaving) {
            node = node->neighbour;
        }
        node->neighbour = leaving->neighbour;
    }
}
