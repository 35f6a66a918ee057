/* Appends records, moves them to a fresh sector and erases used ones, a unit at a time. */
#include <string.h>

#include "../hal/arith.h"
#include "../hal/bytes.h"
#include "record.h"

#define POLL_US 500U
#define TIMEOUT_US 10000000UL /* Well past the erase of the largest sectors. */
#define CHECKED_PER_STEP 256U
#define MAX_FAILURES 3U

typedef enum { JOB_NONE, JOB_APPEND, JOB_COPY, JOB_SEAL, JOB_ERASE, JOB_CLEAN } job_t;

static uint8_t *unit_buffer(bms_store_t *store)
{
    return store->unit > sizeof store->buffer ? store->config->page : store->buffer;
}

uint32_t bms_store_capacity(const bms_store_t *store)
{
    return store->config->sector_size - SEAL_COPIES * bms_store_footprint(store, SEAL_SIZE);
}

/* What a sector has left once all records have moved to it. */
static uint32_t room_after_move(const bms_store_t *store)
{
    uint32_t used = 0;
    for (unsigned id = 1; id <= STORE_LAST_ID; id++) {
        used += store->sizes[id] != 0 ? bms_store_footprint(store, store->sizes[id]) : 0;
    }
    return bms_store_capacity(store) - min_u32(used, bms_store_capacity(store));
}

uint32_t bms_store_room(const bms_store_t *store)
{
    uint32_t room = store->left;
    for (uint32_t blank = store->blank; blank != 0; blank &= blank - 1) {
        room += room_after_move(store);
    }
    return store->hal != NULL ? room : 0;
}

bool bms_store_leaves(const bms_store_t *store, uint16_t size, uint32_t room)
{
    const uint32_t footprint = bms_store_footprint(store, size);
    const uint32_t wasted = footprint > store->left ? store->left : 0;
    return bms_store_room(store) >= wasted + footprint + room;
}

void bms_store_put(bms_store_t *store, uint8_t id, const uint8_t *data, uint16_t size)
{
    bms_record_frame(store->frame, id, data, size);
    /* After a failure the memory may hold a newer record than the index knows of. */
    if (store->sizes[id] == size && !store->busy && store->left != 0 &&
        bms_record_is_at(store, store->sources[id], store->frame, data)) {
        store->status = BMS_OK;
    } else if (bms_store_footprint(store, size) > room_after_move(store)) {
        store->status = BMS_ERR_FULL;
    } else {
        store->id = id;
        store->data = data;
        store->size = size;
        store->failures = 0;
        store->status = BMS_PENDING;
    }
}

bms_status_t bms_store_write(bms_store_t *store, uint8_t id, const uint8_t *data, uint16_t size)
{
    if (store->hal == NULL || store->status == BMS_PENDING) {
        return BMS_ERR_STATE;
    }
    if (id == SEAL_ID || id > BMS_STORE_MAX_ID || size == 0) {
        return BMS_ERR_ARGUMENT;
    }
    bms_store_put(store, id, data, size);
    return store->status;
}

/* Takes the next of these sectors in turn, out of their set. */
static void take_sector(bms_store_t *store, uint32_t *sectors)
{
    do {
        store->target = store->target + 1U < store->config->sector_count ? (uint8_t)(store->target + 1U) : 0;
    } while ((*sectors & sector_bit(store->target)) == 0);
    *sectors &= ~sector_bit(store->target);
    store->address = sector_start(store, store->target);
}

static void copy_next(bms_store_t *store)
{
    do {
        store->moving++;
    } while (store->moving <= STORE_LAST_ID && store->sizes[store->moving] == 0);
    store->job = JOB_COPY;
    if (store->moving > STORE_LAST_ID) {
        put_le32(store->seal, SEAL_SIGNATURE | FORMAT_VERSION << 24);
        put_le32(store->seal + 4, ++store->generation);
        bms_record_frame(store->frame, SEAL_ID, store->seal, SEAL_SIZE);
        store->moving = 0;
        store->job = JOB_SEAL;
    }
}

/* Only now does the index leave the old sector. */
static void finish_move(bms_store_t *store)
{
    uint32_t address = sector_start(store, store->target);
    for (unsigned id = 1; id <= STORE_LAST_ID; id++) {
        store->sources[id] = address;
        address += store->sizes[id] != 0 ? bms_store_footprint(store, store->sizes[id]) : 0;
    }
    if (store->active != store->config->sector_count) {
        store->dirty |= sector_bit(store->active);
    }
    store->active = store->target;
    store->left = room_after_move(store);
    store->job = JOB_NONE;
}

static bool can_append(const bms_store_t *store)
{
    return store->status == BMS_PENDING && bms_store_footprint(store, store->size) <= store->left;
}

/* Returns whether there is one. */
static bool choose_job(bms_store_t *store, bool may_erase)
{
    const bool waiting = store->status == BMS_PENDING;
    store->done = 0;
    if (can_append(store)) {
        bms_record_frame(store->frame, store->id, store->data, store->size);
        store->address = sector_start(store, store->active) + store->config->sector_size - store->left;
        store->job = JOB_APPEND;
    } else if (store->cleaning) {
        store->cleaning = false;
        store->address = sector_start(store, store->target);
        store->job = JOB_CLEAN;
    } else if (waiting && store->blank != 0 && store->generation != UINT32_MAX) {
        take_sector(store, &store->blank);
        store->left = 0;
        store->moving = 0;
        copy_next(store);
    } else if (may_erase && store->dirty != 0) {
        take_sector(store, &store->dirty);
        store->job = store->hal->storage_erase != NULL ? JOB_ERASE : JOB_CLEAN;
    } else if (waiting) {
        store->status = store->failures != 0 ? BMS_ERR_HAL : BMS_ERR_FULL;
    }
    return store->job != JOB_NONE;
}

static void fail_job(bms_store_t *store)
{
    if (store->job >= JOB_ERASE) {
        store->erase_errors++;
    } else {
        store->write_errors++;
        store->left = 0;
    }
    /* A sector that failed at its seal may yet count as the newest, so it must not be half erased. */
    if (store->job == JOB_COPY) {
        store->dirty |= sector_bit(store->target);
    }
    if (store->status == BMS_PENDING && ++store->failures == MAX_FAILURES) {
        store->status = BMS_ERR_HAL;
    }
    store->job = JOB_NONE;
}

static uint16_t size_in_hand(const bms_store_t *store)
{
    if (store->job == JOB_COPY) {
        return store->sizes[store->moving];
    }
    return store->job == JOB_SEAL ? (uint16_t)SEAL_SIZE : store->size;
}

static void finish_record(bms_store_t *store)
{
    if (store->job == JOB_APPEND) {
        store->sources[store->id] = store->address - store->done;
        store->sizes[store->id] = store->size;
        store->left -= store->done;
        store->status = BMS_OK;
        store->job = JOB_NONE;
    } else if (store->job == JOB_COPY) {
        copy_next(store);
    } else if (++store->moving == SEAL_COPIES) {
        finish_move(store);
    }
    store->done = 0;
}

/* Takes the result of a write or an erase. */
static void settle(bms_store_t *store, bms_status_t status)
{
    const bms_hal_t *hal = store->hal;
    store->busy = status == BMS_PENDING && hal->storage_poll != NULL &&
                  hal->now_us(hal->context) - store->started_us < TIMEOUT_US;
    if (store->busy) {
        return;
    }
    if (status == BMS_OK && store->job == JOB_ERASE) {
        store->job = JOB_CLEAN;
    } else if (status != BMS_OK ||
               !bms_record_matches(store, store->address, unit_buffer(store), store->unit)) {
        fail_job(store);
    } else {
        store->address += store->unit;
        store->done += store->unit;
        if (store->job != JOB_CLEAN && store->done == bms_store_footprint(store, size_in_hand(store))) {
            finish_record(store);
        }
    }
}

/* Puts the next unit of the record in hand over the erased bytes in `unit`. */
static bool fill_unit(const bms_store_t *store, uint8_t *unit)
{
    const uint32_t size = size_in_hand(store);
    const uint32_t count = min_u32(size + FRAME_SIZE - store->done, store->unit);
    const uint8_t *data = store->job == JOB_SEAL ? store->seal : store->data;
    if (store->job == JOB_COPY) {
        return bms_record_read(store, store->sources[store->moving] + store->done, unit, count);
    }
    for (uint32_t at = store->done; at < store->done + count; at++) {
        if (at < HEADER_SIZE) {
            *unit++ = store->frame[at];
        } else {
            *unit++ = at < HEADER_SIZE + size ? data[at - HEADER_SIZE] : store->frame[at - size];
        }
    }
    return true;
}

/* Checks part of a sector for erased bytes. #BMS_PENDING stops at a unit that has others. */
static bms_status_t check_clean(bms_store_t *store)
{
    const uint32_t end = sector_start(store, store->target) + store->config->sector_size;
    const uint32_t stop = min_u32(store->address + CHECKED_PER_STEP, end);
    if (!bms_record_skip_erased(store, &store->address, stop)) {
        return BMS_ERR_HAL;
    }
    if (store->address < stop) {
        store->address &= ~(uint32_t)(store->unit - 1U);
        return store->hal->storage_erase == NULL ? BMS_PENDING : BMS_ERR_HAL;
    }
    if (stop == end) {
        store->blank |= sector_bit(store->target);
        store->target = (uint8_t)min_u32(store->active, store->config->sector_count - 1U);
        store->job = JOB_NONE;
    }
    return BMS_OK;
}

static void work(bms_store_t *store)
{
    const bms_hal_t *hal = store->hal;
    uint8_t *unit = unit_buffer(store);
    bms_status_t status;

    store->started_us = hal->now_us(hal->context);
    if (store->job == JOB_ERASE) {
        settle(store, hal->storage_erase(hal->context, store->address));
        return;
    }
    memset(unit, ERASED, store->unit);
    if (store->job == JOB_CLEAN) {
        status = check_clean(store);
    } else {
        status = fill_unit(store, unit) ? BMS_PENDING : BMS_ERR_HAL;
    }
    if (status == BMS_PENDING) {
        settle(store, hal->storage_write(hal->context, store->address, unit, store->unit));
    } else if (status != BMS_OK) {
        fail_job(store);
    }
}

uint32_t bms_store_step(bms_store_t *store, bool may_erase)
{
    if (store->hal == NULL) {
        return BMS_IDLE_US;
    }
    /* Cleaning a sector can take many seconds, and the record may be a latch. */
    if (store->job == JOB_CLEAN && !store->busy && can_append(store)) {
        store->cleaning = true;
        store->job = JOB_NONE;
    }
    if (store->busy) {
        settle(store, store->hal->storage_poll(store->hal->context));
    } else if (store->job != JOB_NONE || choose_job(store, may_erase)) {
        work(store);
    } else {
        return BMS_IDLE_US;
    }
    return store->busy ? POLL_US : 0;
}
