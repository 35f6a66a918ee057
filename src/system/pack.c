#include "bms/pack.h"

#include <string.h>

#include "../hal/arith.h"
#include "../hal/refuse.h"
#include "pack_config.h"

/* Protection runs this many times within the electrical deadline: every 7 ms by default. */
#define TICKS_PER_DEADLINE 64U
#define PAUSED_TICK_MS 1000U
/* Keeps a flooded bus from starving protection. */
#define MAX_FRAMES_PER_STEP 32U

/* Returns whether both pins were written. */
static bool drive_outputs(bms_pack_t *pack)
{
    const bms_pack_config_t *config = pack_config(pack);
    const bool close = pack->protection.safe;
    const bool driven = bms_hal_set_pin(pack->hal, config->shutdown_pin, close) == BMS_OK;
    if (driven) {
        pack->closed = close;
    }
    if (bms_hal_set_pin(pack->hal, config->fault_pin, pack->protection.tripped != 0) == BMS_OK && driven) {
        return true;
    }
    pack->hal_errors++;
    return false;
}

static void on_trip(void *context, bms_fault_t *fault)
{
    bms_pack_t *pack = context;
    const bms_part_t *parts = pack_config(pack)->parts;

    (void)drive_outputs(pack); /* Before any bookkeeping. A failure is retried at the next tick. */
    fault->time_ms = pack->snapshot.now_ms;
    /* So that nothing closes by itself once a latched fault has been reset. */
    if (pack->protection.latched != 0 && pack->requested_mode != BMS_MODE_SLEEP) {
        pack->requested_mode = BMS_MODE_STANDBY;
    }
    for (unsigned round = 0; round < 2; round++) {
        for (const bms_part_t *part = parts; part != parts + pack_config(pack)->part_count; part++) {
            if (part->type->trip != NULL && part->type->measures == (round == 0)) {
                part->type->trip(part->state, pack, fault);
            }
        }
    }
}

static bms_status_t check_config(const bms_pack_config_t *config, const bms_hal_t *hal, const char **refused)
{
    if (config->shutdown_pin < BMS_PIN(0)) {
        return REFUSE(refused, "shutdown_pin");
    }
    if (hal->pin_write == NULL) {
        return REFUSE(refused, "hal.pin_write");
    }
    if (hal->now_us == NULL) {
        return REFUSE(refused, "hal.now_us");
    }
    if (config->call_interval_us == 0) {
        return REFUSE(refused, "call_interval_us");
    }
    if (config->parts == NULL || config->part_count == 0) {
        return REFUSE(refused, "parts");
    }
    return BMS_OK;
}

static bms_status_t start_parts(bms_pack_t *pack, const char **refused)
{
    const bms_part_t *parts = pack_config(pack)->parts;
    unsigned sources = 0;
    for (const bms_part_t *part = parts; part != parts + pack_config(pack)->part_count; part++) {
        if (part->type == NULL || part->state == NULL || part->config == NULL) {
            return REFUSE(refused, "parts");
        }
        const bms_status_t status = part->type->init(part->state, part->config, pack, refused);
        if (status != BMS_OK) {
            return status;
        }
        pack->listens |= part->type->receive != NULL && pack->hal->can_receive != NULL;
        sources += part->type->measures;
    }
    /* One source can keep another waiting. */
    for (unsigned quantity = 0; sources > 1 && quantity < BMS_QUANTITIES; quantity++) {
        uint16_t *refresh_ms = &pack->sampling.refresh_ms[quantity];
        if (*refresh_ms != 0) {
            *refresh_ms = saturate_u16(*refresh_ms + ceil_us_to_ms(pack->busy_us));
        }
    }
    return BMS_OK;
}

static bms_status_t start_protection(bms_pack_t *pack, const char **refused)
{
    const bms_pack_config_t *config = pack_config(pack);
    const unsigned deadline_ms = config->protection.electrical_timing.deadline_ms;

    const unsigned tick_ms =
        (deadline_ms != 0 ? deadline_ms : BMS_ELECTRICAL_DEADLINE_MS) / TICKS_PER_DEADLINE;

    /* A part may have asked for a shorter one. */
    if (pack->tick_ms == 0 || tick_ms < pack->tick_ms) {
        pack->tick_ms = (uint16_t)(tick_ms != 0 ? tick_ms : 1U);
    }
    pack->sampling.interval_ms =
        saturate_u16(pack->tick_ms + ceil_us_to_ms(config->call_interval_us) + ceil_us_to_ms(pack->busy_us));
    return bms_protection_init(&pack->protection, &config->protection, &pack->snapshot, &pack->sampling,
                               refused);
}

static void read_clock(bms_pack_t *pack)
{
    pack->now_us = pack->hal->now_us(pack->hal->context);
    bms_snapshot_advance(&pack->snapshot, pack->now_us);
}

bms_status_t bms_pack_init(bms_pack_t *pack, const bms_pack_config_t *config, const bms_hal_t *hal,
                           const char **refused)
{
    memset(pack, 0, sizeof *pack);
    pack->config = config;
    if (pack_config(pack) != config) {
        return REFUSE_NOT_ONLY(refused);
    }
    pack->hal = hal;
    const bool opened = drive_outputs(pack);
    bms_status_t status = check_config(config, hal, refused);
    if (status == BMS_OK) {
        pack->now_us = hal->now_us(hal->context);
        status = opened ? bms_snapshot_init(&pack->snapshot, &config->snapshot, pack->now_us, refused)
                        : BMS_ERR_HAL;
    }
    if (status == BMS_OK) {
        status = start_parts(pack, refused);
    }
    if (status == BMS_OK) {
        read_clock(pack); /* A part may have taken long, erasing flash for one. */
        pack->judged_ms = pack->snapshot.now_ms;
        status = start_protection(pack, refused);
    }
    bms_protection_listen(&pack->protection, on_trip, pack);
    pack->running = status == BMS_OK;
    return status;
}

void bms_pack_declare(bms_pack_t *pack, const bms_source_t *source)
{
    bms_sampling_t *sampling = &pack->sampling;
    if (source->quantity < BMS_QUANTITIES) {
        uint16_t *refresh_ms = &sampling->refresh_ms[source->quantity];
        *refresh_ms = saturate_u16(max_u32(*refresh_ms, source->refresh_ms));
    }
    sampling->startup_ms = saturate_u16(max_u32(sampling->startup_ms, source->startup_ms));
    pack->busy_us += source->busy_us;
}

static bool is_active(const bms_pack_t *pack, const bms_part_t *part)
{
    return !(part->type->measures && pack->paused);
}

/* Returns whether frames may be left in the queue. */
static bool receive_frames(bms_pack_t *pack)
{
    const bms_part_t *parts = pack_config(pack)->parts;
    for (unsigned i = 0; i < MAX_FRAMES_PER_STEP; i++) {
        bms_can_frame_t frame;
        const bms_status_t status = pack->hal->can_receive(pack->hal->context, &frame);
        if (status != BMS_OK) {
            pack->hal_errors = (uint16_t)(pack->hal_errors + (status != BMS_ERR_NO_DATA));
            return false;
        }
        for (const bms_part_t *part = parts; part != parts + pack_config(pack)->part_count; part++) {
            if (part->type->receive != NULL && is_active(pack, part)) {
                part->type->receive(part->state, pack, &frame);
            }
        }
    }
    return true;
}

static uint32_t step_parts(bms_pack_t *pack, bool measuring)
{
    const bms_part_t *parts = pack_config(pack)->parts;
    uint32_t delay_us = BMS_IDLE_US;
    for (const bms_part_t *part = parts; part != parts + pack_config(pack)->part_count; part++) {
        if (part->type->measures == measuring && is_active(pack, part)) {
            delay_us = min_u32(delay_us, part->type->step(part->state, pack));
        }
    }
    return delay_us;
}

static uint32_t tick_left_ms(const bms_pack_t *pack)
{
    return bms_time_left(pack->snapshot.now_ms, pack->judged_ms,
                         pack->paused ? PAUSED_TICK_MS : pack->tick_ms);
}

static void protect(bms_pack_t *pack)
{
    if (!pack->paused) {
        if (pack->snapshot.now_ms - pack->judged_ms > pack->sampling.interval_ms) {
            pack->late_calls++;
        }
        bms_protection_step(&pack->protection, &pack->snapshot);
    }
    pack->judged_ms = pack->snapshot.now_ms;
    if (!drive_outputs(pack)) {
        bms_pack_raise(pack, BMS_FAULT_OUTPUT, 0);
    } else if (pack->hal->watchdog_kick != NULL) {
        pack->hal->watchdog_kick(pack->hal->context);
    }
}

uint32_t bms_pack_step(bms_pack_t *pack)
{
    if (!pack->running) {
        return BMS_IDLE_US;
    }
    read_clock(pack);
    const bool backlog = pack->listens && receive_frames(pack);
    uint32_t delay_us = step_parts(pack, true);

    read_clock(pack);
    if (tick_left_ms(pack) == 0) {
        protect(pack);
    }
    const bool was_paused = pack->paused;
    delay_us = min_u32(delay_us, step_parts(pack, false));
    if (backlog || was_paused != pack->paused) {
        return 0;
    }
    /* The tick falls on a whole millisecond, part of which has gone. */
    return min_u32(delay_us, bms_time_left(pack->now_us, pack->snapshot.now_us, tick_left_ms(pack) * 1000U));
}

bms_status_t bms_pack_request(bms_pack_t *pack, bms_mode_t mode)
{
    const bool connects = mode == BMS_MODE_DRIVE || mode == BMS_MODE_CHARGE;
    if (!connects && mode != BMS_MODE_STANDBY && mode != BMS_MODE_SLEEP) {
        return BMS_ERR_ARGUMENT;
    }
    if (!pack->running || (connects && pack->protection.latched != 0)) {
        return BMS_ERR_STATE;
    }
    pack->requested_mode = mode;
    return BMS_OK;
}

bms_status_t bms_pack_reset(bms_pack_t *pack)
{
    return pack->running ? bms_protection_reset(&pack->protection) : BMS_ERR_STATE;
}

void bms_pack_raise(bms_pack_t *pack, bms_fault_kind_t kind, uint16_t index)
{
    if (pack->running) {
        bms_protection_raise(&pack->protection, kind, index);
    }
}

void bms_pack_pause(bms_pack_t *pack, bool paused)
{
    if (pack->running && paused != pack->paused) {
        read_clock(pack);
        pack->paused = paused;
        pack->judged_ms = pack->snapshot.now_ms;
        bms_protection_restart(&pack->protection, &pack->snapshot);
        (void)drive_outputs(pack);
    }
}
