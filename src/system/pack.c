/* Runs a pack: its step, its trips and what the application asks of it. */
#include "../hal/arith.h"
#include "../protection/protection_private.h"
#include "resting.h"
#include "supervisor.h"

#define DEFAULT_PAUSED_STEP_MS 1000U
#define RETRY_OUTPUT_US 1000U
/* The present step, which a part may already have had, and the next. */
#define INTERRUPTED_STEPS 2U

OUT_OF_LINE const bms_part_t *bms_pack_part_at(const bms_pack_t *pack, uint8_t place)
{
    return &pack_config(pack)->parts[part_number(pack, place)];
}

OUT_OF_LINE uintptr_t bms_pack_pointer_sum(const bms_pack_t *pack)
{
    return (uintptr_t)pack->config + (uintptr_t)pack->hal + (uintptr_t)pack->snapshot.config +
           (uintptr_t)pack->protection.config;
}

OUT_OF_LINE bool bms_pack_is_started(const bms_pack_t *pack)
{
    return pack->pointer_sum != 0 && pack->pointer_sum == bms_pack_pointer_sum(pack);
}

void bms_pack_read_clock(bms_pack_t *pack)
{
    pack->now_us = pack->hal->now_us(pack->hal->context);
    bms_snapshot_advance(&pack->snapshot, pack->now_us);
}

/* Every part sees the mode that the fault found, even after the part that switches has set the next. */
void bms_pack_on_trip(void *context, bms_fault_t *fault)
{
    bms_pack_t *pack = context;
    const bms_mode_t found = pack->mode;
    bms_mode_t next = found;

    bms_outputs_drive(pack); /* Before any bookkeeping. */
    fault->time_ms = pack->snapshot.now_ms;
    /* So that nothing closes by itself once a latched fault has been reset. */
    if (pack->protection.latched != 0 && pack->requested_mode != BMS_MODE_SLEEP) {
        pack->requested_mode = BMS_MODE_STANDBY;
    }
    for (uint8_t place = 0; place < pack_config(pack)->part_count; place++) {
        const bms_part_t *part = bms_pack_part_at(pack, place);
        if (part->type->trip != NULL) {
            part->type->trip(part->state, pack, fault);
            next = pack->mode != found ? pack->mode : next;
            pack->mode = found;
        }
    }
    pack->mode = next;
}

static void raise_failed_output(bms_pack_t *pack)
{
    if (pack->failed_output != 0) {
        bms_protection_raise(&pack->protection, BMS_FAULT_OUTPUT, (uint16_t)(pack->failed_output - 1U));
    }
}

static inline uint32_t step_parts(bms_pack_t *pack, bool measuring)
{
    const bms_part_t *parts = pack_config(pack)->parts;
    const unsigned count = pack_config(pack)->part_count;
    uint32_t delay_us = BMS_IDLE_US;

    for (unsigned place = 0; place < count; place++) {
        if (!measuring && is_resting(pack, place)) {
            continue;
        }
        const bms_part_t *part = &parts[part_number(pack, place)];
        if (part->type->measures == measuring) {
            raise_failed_output(pack); /* So that no part acts as if the outputs were sound. */
            const uint32_t asked_us = part->type->step(part->state, pack);
            delay_us = min_u32(delay_us, asked_us);
            if (measuring) {
                /* It may have blocked, and the next must date its samples truly. */
                bms_pack_read_clock(pack);
            } else {
                let_rest(pack, part, place, asked_us);
            }
        } else if (!SMALL_CODE && measuring && count <= BMS_COUNT(pack->plan.order)) {
            break; /* Those that measure are sorted first. */
        }
    }
    return delay_us;
}

static uint16_t unjudged_ms(const bms_pack_t *pack)
{
    return (uint16_t)((uint16_t)pack->snapshot.now_ms - pack->judged_ms);
}

/*
 * A closed circuit is looked at in every tick, even if the pack seems to be paused. The tick is also held to
 * the interval, which it never exceeds unless a bit has flipped.
 */
static uint16_t tick_left_ms(const bms_pack_t *pack)
{
    const uint16_t paused_ms = pack_config(pack)->paused_step_ms;
    uint16_t tick_ms = pack->plan.tick_ms < pack->sampling.interval_ms ? pack->plan.tick_ms : 1U;
    if (pack->paused && !pack->protection.started) {
        tick_ms = paused_ms != 0 ? paused_ms : DEFAULT_PAUSED_STEP_MS;
    }
    return unjudged_ms(pack) < tick_ms ? (uint16_t)(tick_ms - unjudged_ms(pack)) : 0;
}

static void protect(bms_pack_t *pack)
{
    if (pack->paused) {
        bms_protection_restart(&pack->protection, &pack->snapshot);
    } else {
        if (unjudged_ms(pack) > pack->sampling.interval_ms) {
            pack->late_calls++;
        }
        bms_protection_step(&pack->protection, &pack->snapshot);
    }
    pack->judged_ms = (uint16_t)pack->snapshot.now_ms;
}

/* The plan may be what is corrupt, so the pins are also found by running the claims again. */
static OUT_OF_LINE uint32_t halt(bms_pack_t *pack)
{
    bms_protection_t *protection = &pack->protection;
    bms_claims_t claims;

    bms_outputs_release(pack);
    bms_pack_run_claims(pack, &claims);
    pack->claims = NULL;
    (void)bms_hal_set_pin(pack->hal, pack_config(pack)->fault_pin, true);

    protection->plan.on_trip = NULL;
    protection->tripped = 0;
    bms_protection_raise(protection, BMS_FAULT_MEMORY, 0);
    pack->mode = BMS_MODE_FAULT;
    pack->closed = false;
    pack->running = false;
    pack->pointer_sum = 0;
    return BMS_IDLE_US;
}

uint32_t bms_pack_step(bms_pack_t *pack)
{
    /* Not started, or with a pointer that cannot be followed: only the watchdog can help then. */
    if (!bms_pack_is_started(pack)) {
        return BMS_IDLE_US;
    }
    const uint32_t before_us = pack->now_us;
    bms_pack_read_clock(pack);
    const bool backlog = may_listen(pack_config(pack)) && pack->plan.listens != 0 && bms_pack_receive(pack);
    uint32_t delay_us = pack->paused ? BMS_IDLE_US : step_parts(pack, true);

    const bool ticks = tick_left_ms(pack) == 0;
    if (ticks) {
        if (!pack->running || !bms_outputs_are_sealed(pack) ||
            pack->protection.seal != protection_seal(&pack->protection)) {
            return halt(pack);
        }
        protect(pack);
    }
    /* The circuit closes only after the parts have had their say: a cause of theirs may outlast a reset. */
    const bool closing = pack->protection.safe && !pack->closed;
    if (ticks && !closing) {
        bms_outputs_drive(pack);
    }
    const bool was_paused = pack->paused;
    wake_on_news(pack, ticks);
    delay_us = min_u32(delay_us, step_parts(pack, false));
    if (ticks && closing) {
        bms_outputs_drive(pack);
    }
    pack->interrupted = pack->interrupted == INTERRUPTED_STEPS ? 1 : 0;

    if (pack->failed_output != 0) {
        raise_failed_output(pack);
        pack->failed_output = 0;
        bms_outputs_drive(pack); /* If that fails too, the next step withholds the kick again. */
        delay_us = min_u32(delay_us, RETRY_OUTPUT_US);
    } else if (pack->now_us != before_us && pack->hal->watchdog_kick != NULL) {
        pack->hal->watchdog_kick(pack->hal->context);
    }
    if (TAKES_PAIRS && pack->encore && pack->plan.step_again != NULL) {
        pack->encore = false;
        pack->plan.step_again(pack);
    }
    if (backlog || was_paused != pack->paused) {
        return 0;
    }
    /* The tick falls on a whole millisecond, part of which has gone. */
    return min_u32(delay_us,
                   bms_time_left(pack->now_us, pack->snapshot.now_us, tick_left_ms(pack) * (uint32_t)1000));
}

/* However soon it is undone, contactors must see that they have opened, or they would skip the precharge. */
static void interrupt(bms_pack_t *pack)
{
    pack->interrupted = INTERRUPTED_STEPS;
    bms_outputs_drive(pack);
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
    if (mode == BMS_MODE_SLEEP) {
        interrupt(pack);
    }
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
    } else if (pack->claims != NULL && (unsigned)kind <= LAST_FAULT_KIND) {
        bms_claims_keep_latch(pack->claims, kind, index);
    }
}

void bms_pack_pause(bms_pack_t *pack, bool paused)
{
    if (pack->running && paused != pack->paused) {
        bms_pack_read_clock(pack);
        pack->paused = paused;
        pack->judged_ms = (uint16_t)pack->snapshot.now_ms;
        bms_protection_restart(&pack->protection, &pack->snapshot);
        interrupt(pack);
    }
}
