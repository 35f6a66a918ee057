/* The MCU's CAN controller and serial ports. Data arrive at once; the wire's rate limits the sender. */
#include "world.h"

#define CAPTURED_FRAMES 4096U
#define SERIAL_BYTES 65536U
#define BITS_PER_CHARACTER 10

typedef struct {
    bms_can_frame_t frame;
    uint64_t time_us;
} captured_t;

static bool ring_create(ring_t *ring, size_t item_size, size_t capacity)
{
    *ring = (ring_t){.items = malloc(item_size * capacity), .item_size = item_size, .capacity = capacity};
    return ring->items != NULL;
}

static bool ring_take(ring_t *ring, void *item)
{
    if (ring->count == 0) {
        return false;
    }
    memcpy(item, ring->items + ring->head * ring->item_size, ring->item_size);
    ring->head = (ring->head + 1) % ring->capacity;
    ring->count--;
    return true;
}

/* A full ring loses its oldest item. */
static void ring_put(ring_t *ring, const void *item)
{
    memcpy(ring->items + (ring->head + ring->count) % ring->capacity * ring->item_size, item,
           ring->item_size);
    if (ring->count < ring->capacity) {
        ring->count++;
    } else {
        ring->head = (ring->head + 1) % ring->capacity;
    }
}

static size_t ring_take_bytes(ring_t *ring, uint8_t *data, size_t size)
{
    size_t taken = 0;
    while (taken < size && ring_take(ring, &data[taken])) {
        taken++;
    }
    return taken;
}

static bool is_cut_off(const bms_sim_t *sim)
{
    return bms_sim_find_fault(sim, BMS_SIM_CAN_CUT, BMS_SIM_ALL, BMS_SIM_ALL) != NULL;
}

static void deliver(bms_sim_t *sim, const bms_can_frame_t *frame)
{
    if (is_cut_off(sim)) {
        return;
    }
    if (sim->can.received.count < sim->can.received.capacity) {
        ring_put(&sim->can.received, frame);
    } else {
        sim->counters.can_lost++;
    }
}

static void show_plants(bms_sim_t *sim, const bms_can_frame_t *frame)
{
    for (plant_t *plant = sim->plants; plant != NULL; plant = plant->next) {
        if (plant->type->can_receive != NULL) {
            plant->type->can_receive(plant->state, sim, frame);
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

static bms_status_t hal_can_send(void *context, const bms_can_frame_t *frame)
{
    bms_sim_t *sim = context;
    can_t *can = &sim->can;
    if (bms_sim_hal_fails(sim, BMS_SIM_HAL_CAN) || !is_well_formed(frame)) {
        return BMS_ERR_HAL;
    }
    uint64_t *mailbox_us = &can->mailbox_free_us[sim->counters.can_sent % sim->config.board.can_mailboxes];
    if (*mailbox_us > sim->now_us) {
        return BMS_ERR_FULL;
    }
    const uint64_t bits = frame_bits(frame);
    can->wire_free_us =
        later(can->wire_free_us, sim->now_us) + bits * 1000000U / sim->config.board.can_bit_rate;
    *mailbox_us = can->wire_free_us;
    sim->counters.can_sent++;
    sim->counters.can_bits += bits;
    if (is_cut_off(sim)) {
        return BMS_OK;
    }
    ring_put(&can->sent, &(captured_t){*frame, sim->now_us});
    for (bms_sim_t *other = can->neighbour; other != sim; other = other->can.neighbour) {
        deliver(other, frame);
        show_plants(other, frame);
    }
    show_plants(sim, frame);
    return BMS_OK;
}

static bms_status_t hal_can_receive(void *context, bms_can_frame_t *frame)
{
    bms_sim_t *sim = context;
    if (bms_sim_hal_fails(sim, BMS_SIM_HAL_CAN)) {
        return BMS_ERR_HAL;
    }
    return ring_take(&sim->can.received, frame) ? BMS_OK : BMS_ERR_NO_DATA;
}

void bms_sim_can_inject(bms_sim_t *sim, const bms_can_frame_t *frame)
{
    bms_sim_t *node = sim;
    do {
        deliver(node, frame);
        node = node->can.neighbour;
    } while (node != sim);
}

bool bms_sim_can_take(bms_sim_t *sim, bms_can_frame_t *frame, uint64_t *time_us)
{
    captured_t captured = {0};
    if (!ring_take(&sim->can.sent, &captured)) {
        return false;
    }
    *frame = captured.frame;
    if (time_us != NULL) {
        *time_us = captured.time_us;
    }
    return true;
}

void bms_sim_can_join(bms_sim_t *sim, bms_sim_t *other)
{
    bms_sim_t *node = sim;
    do {
        if (node == other) {
            return;
        }
        node = node->can.neighbour;
    } while (node != sim);
    /* Swapping two links makes one circle of two. */
    bms_sim_t *next = sim->can.neighbour;
    sim->can.neighbour = other->can.neighbour;
    other->can.neighbour = next;
}

static uint16_t hal_serial_write(void *context, uint8_t port, const uint8_t *data, uint16_t size)
{
    bms_sim_t *sim = context;
    if (port >= BMS_SIM_SERIAL_PORTS || sim->board.down) {
        return 0;
    }
    serial_t *serial = &sim->serial[port];
    const double character_us = BITS_PER_CHARACTER * 1e6 / sim->config.board.serial_baud;
    const double backlog_us = fmax(serial->wire_free_us - (double)sim->now_us, 0);
    const double waiting = ceil(backlog_us / character_us - 1e-3);
    const uint16_t taken = (uint16_t)clamp(sim->config.board.serial_buffer - waiting, 0, size);
    for (unsigned i = 0; i < taken; i++) {
        ring_put(&serial->sent, &data[i]);
    }
    serial->wire_free_us = (double)sim->now_us + backlog_us + taken * character_us;
    return taken;
}

static uint16_t hal_serial_read(void *context, uint8_t port, uint8_t *data, uint16_t size)
{
    bms_sim_t *sim = context;
    return port < BMS_SIM_SERIAL_PORTS ? (uint16_t)ring_take_bytes(&sim->serial[port].received, data, size)
                                       : 0;
}

size_t bms_sim_serial_inject(bms_sim_t *sim, uint8_t port, const void *data, size_t size)
{
    size_t given = 0;
    while (port < BMS_SIM_SERIAL_PORTS && given < size && sim->serial[port].received.count < SERIAL_BYTES) {
        ring_put(&sim->serial[port].received, (const uint8_t *)data + given++);
    }
    return given;
}

size_t bms_sim_serial_take(bms_sim_t *sim, uint8_t port, void *data, size_t size)
{
    return port < BMS_SIM_SERIAL_PORTS ? ring_take_bytes(&sim->serial[port].sent, data, size) : 0;
}

bool bms_sim_streams_start(bms_sim_t *sim)
{
    sim->can.neighbour = sim;
    sim->hal.can_send = hal_can_send;
    sim->hal.can_receive = hal_can_receive;
    sim->hal.serial_write = hal_serial_write;
    sim->hal.serial_read = hal_serial_read;
    bool created = ring_create(&sim->can.sent, sizeof(captured_t), CAPTURED_FRAMES) &&
                   ring_create(&sim->can.received, sizeof(bms_can_frame_t), sim->config.board.can_queue);
    for (unsigned port = 0; created && port < BMS_SIM_SERIAL_PORTS; port++) {
        created = ring_create(&sim->serial[port].sent, 1, SERIAL_BYTES) &&
                  ring_create(&sim->serial[port].received, 1, SERIAL_BYTES);
    }
    return created;
}

void bms_sim_streams_abort(bms_sim_t *sim)
{
    sim->can.received.count = 0;
    for (unsigned port = 0; port < BMS_SIM_SERIAL_PORTS; port++) {
        sim->serial[port].received.count = 0;
    }
}

void bms_sim_streams_free(bms_sim_t *sim)
{
    for (bms_sim_t *node = sim->can.neighbour; node != NULL; node = node->can.neighbour) {
        if (node->can.neighbour == sim) {
            node->can.neighbour = sim->can.neighbour;
            break;
        }
    }
    free(sim->can.sent.items);
    free(sim->can.received.items);
    for (unsigned port = 0; port < BMS_SIM_SERIAL_PORTS; port++) {
        free(sim->serial[port].sent.items);
        free(sim->serial[port].received.items);
    }
}
