/* A segment's side of the exchange with its coordinator. */
#include "bms/segment.h"

#include "../../comm/can/segment_messages.h"
#include "../../hal/arith.h"
#include "../../hal/hal_can.h"
#include "../../hal/refuse.h"
#include "../pack_config.h"

#define ORDER_TIMEOUT_MS 1000U

static bms_status_t segment_init(void *state, const void *configuration, bms_pack_t *pack,
                                 const char **refused)
{
    const bms_segment_config_t *config = configuration;
    bool listed = false;
    for (uint8_t i = 0; i < pack->config->part_count; i++) {
        listed |=
            pack->config->parts[i].type == &bms_can_part && pack->config->parts[i].config == config->can;
    }
    if (!listed) {
        return REFUSE(refused, "segment.can");
    }
    const char *lacking = bms_can_bus_lacks(pack->hal, config->can->bus, CAN_RECEIVES, ROM_STRING("can.bus"));
    if (lacking != NULL) {
        return refuse_field(refused, lacking);
    }
    *(bms_segment_t *)state = (bms_segment_t){.config = config, .order_counter = CAN_NO_COUNTER};
    return BMS_OK;
}

static void send_status(bms_segment_t *segment, const bms_pack_t *pack)
{
    const bms_active_balancer_t *balancer = segment->config->balancer;
    segment_status_t status = {.cell_count = pack->snapshot.config->cell_count,
                               .temperature_count = pack->snapshot.config->temperature_count,
                               .coordinated = segment->coordinated};
    bms_can_frame_t frame;
    if (balancer != NULL) {
        /* A stalled cell must have no say in the level, or the others would be drained towards it. */
        status.balances = balancer->stalled == 0;
        status.finished = balancer->finished && balancer->level_uv == segment->target_uv;
        status.has_auxiliary = balancer->auxiliary_status == BMS_OK && balancer->failure == BMS_OK;
        status.auxiliary_uv = balancer->auxiliary_uv;
        status.transfer = (uint8_t)balancer->transfer;
        status.cell = balancer->transfer != BMS_TRANSFER_NONE ? (uint8_t)(balancer->cell + 1U) : 0;
    }
    can_writer_t writer =
        bms_can_begin(&frame, &segment->config->can->address, BMS_CAN_SEGMENT_STATUS, segment->counter++);
    bms_segment_put_status(&writer, &status);
    if (!bms_can_bus_send(pack->hal, segment->config->can->bus, &frame)) {
        segment->send_errors++;
        segment->sent_ms -= SEGMENT_PERIOD_MS - CAN_RETRY_MS;
    }
}

static uint32_t segment_step(void *state, bms_pack_t *pack)
{
    bms_segment_t *segment = state;
    bms_active_balancer_t *balancer = segment->config->balancer;
    const uint32_t now_ms = pack->snapshot.now_ms;

    if (now_ms - segment->ordered_ms >= ORDER_TIMEOUT_MS) {
        segment->coordinated = false;
        segment->alone = true;
        segment->target_uv = 0;
    }
    if (balancer != NULL) {
        balancer->target_uv = segment->target_uv;
        balancer->barred = !segment->alone;
    }
    if (now_ms - segment->sent_ms >= SEGMENT_PERIOD_MS) {
        segment->sent_ms = now_ms;
        send_status(segment, pack);
    }
    return delay_ms_to_us(bms_time_left(now_ms, segment->sent_ms, SEGMENT_PERIOD_MS));
}

static void segment_receive(void *state, bms_pack_t *pack, const bms_can_frame_t *frame)
{
    bms_segment_t *segment = state;
    if (can_message_of(&segment->config->can->address, frame) != BMS_CAN_SEGMENT_ORDER) {
        return;
    }
    if (!can_is_fresh(frame, &segment->order_counter) || pack->snapshot.backlog_ms >= ORDER_TIMEOUT_MS) {
        segment->bad_orders++;
        return;
    }
    const segment_order_t order = bms_segment_get_order(frame);
    if (segment->config->allow_reset && order.reset && !segment->reset) {
        (void)bms_pack_reset(pack);
    }
    segment->reset = order.reset;
    segment->target_uv = order.target_uv;
    segment->ordered_ms = pack->snapshot.now_ms;
    segment->coordinated = true;
    segment->alone = false;
}

static uint8_t segment_bus(const void *config)
{
    return ((const bms_segment_config_t *)config)->can->bus;
}

const bms_part_type_t bms_segment_part = {.init = segment_init,
                                          .step = segment_step,
                                          .receive = segment_receive,
                                          .rank = RANK_SEGMENT,
                                          .can_bus = segment_bus};
