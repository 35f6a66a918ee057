/* Merges segments into one snapshot, isolates those that fail, and orders their balancing. */
#include "bms/coordinator.h"

#include <string.h>

#include "../../comm/can/can_messages.h"
#include "../../comm/can/segment_messages.h"
#include "../../hal/arith.h"
#include "../../hal/hal_can.h"
#include "../../hal/refuse.h"
#include "../../protection/protection_private.h"
#include "../pack_config.h"

#define DEFAULT_TIMEOUT_MS 250U
#define DEFAULT_READING_AGE_MS 150U
#define DEFAULT_STARTUP_MS 2000U
#define RESTART_PULSE_MS 10U
#define COUNTER_BITS 4U
#define COUNTER_MASK 0x0FU
#define POLL_US 5000U /* Keeps the HAL's receive queue short. */

/* Where a segment's readings of one quantity lie in the snapshot. */
typedef struct {
    uint16_t first;
    uint16_t count;
} span_t;

static uint16_t or_default(uint16_t value, uint16_t fallback)
{
    return value != 0 ? value : fallback;
}

static span_t span_of(const bms_coordinator_config_t *config, uint8_t segment, bms_quantity_t quantity)
{
    span_t span = {0, 0};
    for (const bms_segment_link_t *link = config->segments; link <= config->segments + segment; link++) {
        span.first = (uint16_t)(span.first + span.count);
        span.count = quantity == BMS_CELL_UV ? link->cell_count : link->temperature_count;
    }
    return span;
}

static bool overlap(const bms_can_address_t *a, const bms_can_address_t *b)
{
    return a->extended == b->extended && can_base_id(a) < can_base_id(b) + BMS_CAN_IDS &&
           can_base_id(b) < can_base_id(a) + BMS_CAN_IDS;
}

static bms_status_t check_links(const bms_coordinator_config_t *config, const bms_snapshot_config_t *readings,
                                const char **refused)
{
    const bool isolates = config->min_segments != 0 && config->min_segments < config->segment_count;
    uint32_t cells = 0;
    uint32_t temperatures = 0;
    for (uint8_t i = 0; i < config->segment_count; i++) {
        const bms_segment_link_t *link = &config->segments[i];
        bool fits = can_address_fits(&link->address);
        for (uint8_t earlier = 0; earlier < i; earlier++) {
            fits &= !overlap(&config->segments[earlier].address, &link->address);
        }
        if (!fits) {
            return REFUSE(refused, "coordinator.segments.address");
        }
        if (link->cell_count == 0) {
            return REFUSE(refused, "coordinator.segments.cell_count");
        }
        if (isolates && link->connect_pin < BMS_PIN(0)) {
            return REFUSE(refused, "coordinator.segments.connect_pin");
        }
        cells += link->cell_count;
        temperatures += link->temperature_count;
    }
    if (cells != readings->cell_count) {
        return REFUSE(refused, "snapshot.cell_count");
    }
    return temperatures > readings->temperature_count ? REFUSE(refused, "snapshot.temperature_count")
                                                      : BMS_OK;
}

static bms_status_t check_config(const bms_coordinator_config_t *config, const bms_pack_t *pack,
                                 const char **refused)
{
    const char *lacking =
        bms_can_bus_lacks(pack->hal, config->bus, CAN_SENDS | CAN_RECEIVES, ROM_STRING("coordinator.bus"));
    if (lacking != NULL) {
        return refuse_field(refused, lacking);
    }
    if (config->segments == NULL) {
        return REFUSE(refused, "coordinator.segments");
    }
    if (config->segment_count == 0 || config->segment_count > BMS_MAX_SEGMENTS) {
        return REFUSE(refused, "coordinator.segment_count");
    }
    if (config->min_segments > config->segment_count) {
        return REFUSE(refused, "coordinator.min_segments");
    }
    if (!bms_levelling_is_sound(&config->levelling)) {
        return REFUSE(refused, "coordinator.levelling");
    }
    return check_links(config, pack->snapshot.config, refused);
}

static void coordinator_claim(const void *configuration, bms_pack_t *pack)
{
    const bms_coordinator_config_t *config = configuration;
    if (config->segments == NULL || config->segment_count > BMS_MAX_SEGMENTS) {
        return;
    }
    for (uint8_t i = 0; i < config->segment_count; i++) {
        const bms_segment_link_t *link = &config->segments[i];
        bms_pack_claim_pin(pack, link->connect_pin, BMS_ROLE_SEGMENT,
                           ROM_STRING("coordinator.segments.connect_pin"));
        bms_pack_claim_pin(pack, link->reset_pin, BMS_ROLE_SIGNAL,
                           ROM_STRING("coordinator.segments.reset_pin"));
        for (unsigned quantity = BMS_CELL_UV; quantity <= BMS_TEMPERATURE_CDEG; quantity++) {
            const span_t span = span_of(config, i, (bms_quantity_t)quantity);
            bms_pack_claim_readings(pack, (bms_quantity_t)quantity, span.first, span.count,
                                    ROM_STRING("coordinator.segments"));
        }
    }
    if (!config->own_current) {
        bms_pack_claim_readings(pack, BMS_CURRENT_MA, 0, 1, ROM_STRING("coordinator.own_current"));
    }
}

static void drive_pins(const bms_coordinator_t *coordinator, bms_pack_t *pack, uint8_t segment)
{
    const bms_segment_link_t *link = &coordinator->config->segments[segment];
    const bms_segment_view_t *view = &coordinator->segments[segment];
    bms_pack_wish(pack, link->connect_pin, view->phase == BMS_SEGMENT_CONNECTED);
    if (bms_hal_set_pin(pack->hal, link->reset_pin, view->restarting) != BMS_OK) {
        bms_pack_raise(pack, BMS_FAULT_OUTPUT, segment);
    }
}

static bms_status_t coordinator_init(void *state, const void *configuration, bms_pack_t *pack,
                                     const char **refused)
{
    bms_coordinator_t *coordinator = state;
    const bms_coordinator_config_t *config = configuration;
    const uint32_t timeout_ms = or_default(config->timeout_ms, DEFAULT_TIMEOUT_MS);
    bms_source_t source = {.refresh_ms =
                               timeout_ms + or_default(config->reading_age_ms, DEFAULT_READING_AGE_MS),
                           .startup_ms = timeout_ms + or_default(config->startup_ms, DEFAULT_STARTUP_MS)};
    memset(coordinator, 0, sizeof *coordinator);
    const bms_status_t status = check_config(config, pack, refused);
    if (status != BMS_OK) {
        return status;
    }
    coordinator->config = config;
    for (uint8_t i = 0; i < config->segment_count; i++) {
        coordinator->segments[i].counter = CAN_NO_COUNTER;
    }
    for (unsigned quantity = 0; quantity <= (config->own_current ? BMS_TEMPERATURE_CDEG : BMS_CURRENT_MA);
         quantity++) {
        source.quantity = (bms_quantity_t)quantity;
        bms_pack_declare(pack, &source);
    }
    return status;
}

static void enter(bms_segment_view_t *view, bms_segment_phase_t phase, uint32_t now_ms)
{
    view->phase = phase;
    view->since_ms = now_ms;
}

static void mark_readings(const bms_coordinator_t *coordinator, bms_snapshot_t *snapshot, uint8_t segment,
                          bms_status_t status)
{
    for (unsigned quantity = BMS_CELL_UV; quantity <= BMS_TEMPERATURE_CDEG; quantity++) {
        const span_t span = span_of(coordinator->config, segment, (bms_quantity_t)quantity);
        for (uint16_t i = 0; i < span.count; i++) {
            bms_snapshot_invalidate(snapshot, (bms_quantity_t)quantity, (uint16_t)(span.first + i), status);
        }
    }
}

/* With no part to set its mode, a pack that is closed is in use unless it is in standby and seen to be idle.
 */
static bool is_connected(const bms_pack_t *pack)
{
    const int32_t offset_ma = bms_protection_offset_ma(&pack->protection);
    int32_t current_ma = 0;
    const bool unknown = bms_snapshot_get(&pack->snapshot, BMS_CURRENT_MA, 0, &current_ma) != BMS_OK;

    if (pack->mode == BMS_MODE_PRECHARGE || pack->mode == BMS_MODE_DRIVE || pack->mode == BMS_MODE_CHARGE ||
        current_ma > offset_ma || current_ma < -offset_ma) {
        return true;
    }
    return pack->protection.started && !pack->protection.disconnected &&
           (pack->requested_mode != BMS_MODE_STANDBY || unknown);
}

static bms_status_t health_of(const bms_segment_view_t *view)
{
    if (!view->heard) {
        return BMS_ERR_NO_REPLY;
    }
    if (!view->matches) {
        return BMS_ERR_CONFIG;
    }
    return view->closed ? BMS_OK : BMS_ERR_STATE;
}

static void supervise(bms_coordinator_t *coordinator, bms_pack_t *pack, uint8_t segment)
{
    const bms_coordinator_config_t *config = coordinator->config;
    bms_segment_view_t *view = &coordinator->segments[segment];
    const uint32_t now_ms = pack->snapshot.now_ms;
    const bool awaited = view->phase == BMS_SEGMENT_STARTING || view->phase == BMS_SEGMENT_REJOINING;

    view->heard &= now_ms - view->heard_ms < or_default(config->timeout_ms, DEFAULT_TIMEOUT_MS);
    /* The pulse is timed from the step that begins it, however long after the call that comes. */
    if (view->restart_due) {
        view->since_ms = now_ms;
    }
    view->restarting = (view->restarting || view->restart_due) && now_ms - view->since_ms < RESTART_PULSE_MS;
    view->restart_due = false;
    const bms_status_t health = health_of(view);
    const bool welcome = awaited || (config->takes_back && view->phase == BMS_SEGMENT_ISOLATED);
    if (welcome && health == BMS_OK && !is_connected(pack)) {
        enter(view, BMS_SEGMENT_CONNECTED, now_ms);
        mark_readings(coordinator, &pack->snapshot, segment, BMS_ERR_NO_DATA);
    } else if (awaited ? now_ms - view->since_ms >= or_default(config->startup_ms, DEFAULT_STARTUP_MS)
                       : view->phase == BMS_SEGMENT_CONNECTED && health != BMS_OK) {
        view->cause = health != BMS_OK ? health : BMS_ERR_STATE;
        enter(view, BMS_SEGMENT_ISOLATED, now_ms);
        mark_readings(coordinator, &pack->snapshot, segment, BMS_ERR_BYPASSED);
    }
}

/* Widens `range` to a segment's cells. Returns their mean if it can raise cells, else the lowest; or 0. */
static int32_t level_of(const bms_coordinator_t *coordinator, const bms_snapshot_t *snapshot, uint8_t segment,
                        bms_summary_t *range)
{
    const span_t span = span_of(coordinator->config, segment, BMS_CELL_UV);
    int32_t lowest_uv = INT32_MAX;
    int32_t sum_steps = 0;
    for (uint16_t i = 0; i < span.count; i++) {
        int32_t cell_uv;
        if (bms_snapshot_get(snapshot, BMS_CELL_UV, (uint16_t)(span.first + i), &cell_uv) != BMS_OK) {
            return 0;
        }
        lowest_uv = cell_uv < lowest_uv ? cell_uv : lowest_uv;
        range->min = cell_uv < range->min ? cell_uv : range->min;
        range->max = cell_uv > range->max ? cell_uv : range->max;
        sum_steps += cell_uv / 100;
    }
    return coordinator->segments[segment].converts && span.count != 0 ? sum_steps / span.count * 100
                                                                      : lowest_uv;
}

/* A spread that one segment cannot mend begins round after round. Those that are level must sit them out. */
static void choose_segments(bms_coordinator_t *coordinator, const bms_snapshot_t *snapshot)
{
    const int32_t level_uv = coordinator->levelling.level_uv;
    const int32_t reach_uv = coordinator->config->levelling.start_uv / 2;
    for (uint8_t i = 0; i < coordinator->config->segment_count; i++) {
        bms_summary_t range = {.min = INT32_MAX};
        (void)level_of(coordinator, snapshot, i, &range);
        coordinator->segments[i].in_round =
            !coordinator->unmended || range.max > level_uv + reach_uv || range.min < level_uv - reach_uv;
    }
    coordinator->unmended = true;
}

/*
 * A segment without a balancer has no say: a spread that nothing can mend would start round after round.
 * After a trip none has, which ends the round.
 */
static void plan_balancing(bms_coordinator_t *coordinator, const bms_pack_t *pack)
{
    const bms_snapshot_t *snapshot = &pack->snapshot;
    bms_summary_t range = {.min = INT32_MAX};
    bms_cell_survey_t survey = {.level_uv = INT32_MAX, .finished = true};
    const bool between_rounds = coordinator->levelling.level_uv == 0;
    for (uint8_t i = 0; i < coordinator->config->segment_count; i++) {
        const bms_segment_view_t *view = &coordinator->segments[i];
        if (pack->protection.safe && view->phase == BMS_SEGMENT_CONNECTED && view->balances) {
            survey.level_uv = clamp_i32(level_of(coordinator, snapshot, i, &range), 0, survey.level_uv);
            survey.finished &= view->finished || !view->in_round;
        }
    }
    survey.spread_uv = range.max - range.min;
    bms_levelling_step(&coordinator->levelling, &coordinator->config->levelling, snapshot, &survey);
    if (between_rounds && coordinator->levelling.level_uv != 0) {
        choose_segments(coordinator, snapshot);
    } else if (survey.level_uv != 0 && survey.spread_uv <= coordinator->config->levelling.start_uv) {
        coordinator->unmended = false;
    }
}

static void send_order(bms_coordinator_t *coordinator, const bms_pack_t *pack)
{
    const bms_segment_phase_t phase = coordinator->segments[coordinator->next].phase;
    const bool balances = phase == BMS_SEGMENT_CONNECTED && coordinator->segments[coordinator->next].in_round;
    const segment_order_t order = {.target_uv = balances ? coordinator->levelling.level_uv : 0,
                                   .reset = phase == BMS_SEGMENT_REJOINING};
    bms_can_frame_t frame;
    can_writer_t writer = bms_can_begin(&frame, &coordinator->config->segments[coordinator->next].address,
                                        BMS_CAN_SEGMENT_ORDER, coordinator->counter);
    bms_segment_put_order(&writer, &order);
    if (!bms_can_bus_send(pack->hal, coordinator->config->bus, &frame)) {
        coordinator->send_errors++;
    } else if (++coordinator->next == coordinator->config->segment_count) {
        coordinator->next = 0;
        coordinator->counter++;
    }
}

/* After a pause or a stall, the silence was the coordinator's own. */
static void forgive_gap(bms_coordinator_t *coordinator, uint32_t now_ms)
{
    const bms_coordinator_config_t *config = coordinator->config;
    if (now_ms - coordinator->stepped_ms >= or_default(config->timeout_ms, DEFAULT_TIMEOUT_MS) / 2U) {
        for (uint8_t i = 0; i < config->segment_count; i++) {
            coordinator->segments[i].heard_ms = now_ms;
            coordinator->segments[i].since_ms = now_ms;
        }
    }
    coordinator->stepped_ms = now_ms;
}

static void report_too_few(const bms_coordinator_config_t *config, bms_pack_t *pack, uint8_t failed)
{
    if (config->takes_back) {
        bms_protection_report(
            &pack->protection,
            &(bms_fault_t){.index = failed, .kind = BMS_FAULT_SEGMENT, .quantity = BMS_NOWHERE});
    } else {
        bms_pack_raise(pack, BMS_FAULT_SEGMENT, failed);
    }
}

static uint32_t coordinator_step(void *state, bms_pack_t *pack)
{
    bms_coordinator_t *coordinator = state;
    const bms_coordinator_config_t *config = coordinator->config;
    const uint32_t now_ms = pack->snapshot.now_ms;
    uint8_t left = config->segment_count;
    uint8_t failed = 0;

    forgive_gap(coordinator, now_ms);
    coordinator->connected = 0;
    for (uint8_t i = config->segment_count; i-- != 0;) {
        supervise(coordinator, pack, i);
        drive_pins(coordinator, pack, i);
        if (coordinator->segments[i].phase == BMS_SEGMENT_CONNECTED) {
            coordinator->connected++;
        } else if (coordinator->segments[i].phase != BMS_SEGMENT_STARTING) {
            left--;
            failed = i;
        }
    }
    pack->protection.reported &= ~BMS_FAULT_BIT(BMS_FAULT_SEGMENT);
    if (left < or_default(config->min_segments, config->segment_count)) {
        report_too_few(config, pack, failed);
    }
    if ((now_ms - coordinator->ordered_ms) * config->segment_count >= SEGMENT_PERIOD_MS) {
        coordinator->ordered_ms = now_ms;
        plan_balancing(coordinator, pack);
        send_order(coordinator, pack);
    }
    return POLL_US;
}

static void take_status(bms_coordinator_t *coordinator, bms_snapshot_t *snapshot, bms_segment_view_t *view,
                        const bms_can_frame_t *frame)
{
    const bms_coordinator_config_t *config = coordinator->config;
    const can_status_t status = bms_can_decode_status(frame);
    view->heard = true;
    view->heard_ms = snapshot->now_ms;
    view->closed = status.closed && !status.tripped;
    if (view->phase == BMS_SEGMENT_CONNECTED && view->closed && status.has_current && !config->own_current) {
        bms_snapshot_set(snapshot, BMS_CURRENT_MA, 0, status.current_ma,
                         or_default(config->reading_age_ms, DEFAULT_READING_AGE_MS));
    }
}

/* Whether the frame whose first reading is `index` has another counter than last time. */
static bool is_new(bms_coordinator_t *coordinator, const bms_snapshot_t *snapshot, uint8_t segment,
                   bms_quantity_t quantity, uint16_t index, uint8_t counter)
{
    /* A segment's last frame may be short, so each segment moves the slots on by one. */
    const unsigned slot = index / CAN_READINGS_PER_FRAME + segment;
    const unsigned shift = quantity == BMS_CELL_UV ? 0U : COUNTER_BITS;
    int32_t value;
    if (slot >= sizeof coordinator->frame_counters) {
        return true;
    }
    const unsigned change = ((unsigned)coordinator->frame_counters[slot] >> shift ^ counter) & COUNTER_MASK;
    coordinator->frame_counters[slot] = (uint8_t)(coordinator->frame_counters[slot] ^ change << shift);
    /* The first frame after a segment was connected has nothing to be compared with. */
    return change != 0 || bms_snapshot_get(snapshot, quantity, index, &value) == BMS_ERR_NO_DATA;
}

static void take_readings(bms_coordinator_t *coordinator, bms_snapshot_t *snapshot, uint8_t segment,
                          bms_quantity_t quantity, const bms_can_frame_t *frame)
{
    const bms_coordinator_config_t *config = coordinator->config;
    const can_readings_t readings = bms_can_decode_readings(frame, quantity);
    const span_t span = span_of(config, segment, quantity);
    if (readings.first >= span.count ||
        !is_new(coordinator, snapshot, segment, quantity, (uint16_t)(span.first + readings.first),
                frame->data[7] >> COUNTER_BITS)) {
        coordinator->bad_frames++;
        return;
    }
    for (unsigned i = 0; i < CAN_READINGS_PER_FRAME && readings.first + i < span.count; i++) {
        const uint16_t index = (uint16_t)(span.first + readings.first + i);
        if (readings.valid[i]) {
            bms_snapshot_set(snapshot, quantity, index, readings.values[i],
                             or_default(config->reading_age_ms, DEFAULT_READING_AGE_MS));
        } else {
            bms_snapshot_invalidate(snapshot, quantity, index, BMS_ERR_NO_DATA);
        }
    }
}

static void take_frame(bms_coordinator_t *coordinator, bms_snapshot_t *snapshot, uint8_t segment,
                       uint32_t message, const bms_can_frame_t *frame)
{
    const bms_segment_link_t *link = &coordinator->config->segments[segment];
    bms_segment_view_t *view = &coordinator->segments[segment];
    if (frame->size != 8 || (message == BMS_CAN_STATUS && !can_is_fresh(frame, &view->counter))) {
        coordinator->bad_frames++;
    } else if (message == BMS_CAN_STATUS) {
        take_status(coordinator, snapshot, view, frame);
    } else if (message == BMS_CAN_FAULTS) {
        view->faults = bms_can_decode_faults(frame);
    } else if (message == BMS_CAN_SEGMENT_STATUS) {
        const segment_status_t status = bms_segment_get_status(frame);
        view->matches =
            status.cell_count == link->cell_count && status.temperature_count == link->temperature_count;
        view->converts = status.has_auxiliary;
        view->balances = status.balances;
        view->finished = status.finished;
    } else if (view->phase == BMS_SEGMENT_CONNECTED &&
               (message == BMS_CAN_CELLS || message == BMS_CAN_TEMPERATURES)) {
        take_readings(coordinator, snapshot, segment,
                      message == BMS_CAN_CELLS ? BMS_CELL_UV : BMS_TEMPERATURE_CDEG, frame);
    }
}

static void coordinator_receive(void *state, bms_pack_t *pack, const bms_can_frame_t *frame)
{
    bms_coordinator_t *coordinator = state;
    for (uint8_t i = 0; i < coordinator->config->segment_count; i++) {
        const uint32_t message = can_message_of(&coordinator->config->segments[i].address, frame);
        if (message < BMS_CAN_IDS) {
            take_frame(coordinator, &pack->snapshot, i, message, frame);
        }
    }
}

static uint8_t coordinator_bus(const void *config)
{
    return ((const bms_coordinator_config_t *)config)->bus;
}

const bms_part_type_t bms_coordinator_part = {.init = coordinator_init,
                                              .step = coordinator_step,
                                              .receive = coordinator_receive,
                                              .measures = true,
                                              .claim = coordinator_claim,
                                              .rank = RANK_COORDINATOR,
                                              .can_bus = coordinator_bus};

bms_status_t bms_coordinator_rejoin(bms_coordinator_t *coordinator, const bms_pack_t *pack, uint8_t segment)
{
    if (coordinator->config == NULL || segment >= coordinator->config->segment_count) {
        return BMS_ERR_ARGUMENT;
    }
    bms_segment_view_t *view = &coordinator->segments[segment];
    if (view->phase != BMS_SEGMENT_ISOLATED || is_connected(pack)) {
        return BMS_ERR_STATE;
    }
    view->restart_due = !view->heard;
    enter(view, BMS_SEGMENT_REJOINING, pack->snapshot.now_ms);
    return BMS_OK;
}
