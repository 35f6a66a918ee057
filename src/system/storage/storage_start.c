/* Checks the configuration, shares out the memory and restores what it holds. */
#include <string.h>

#include "../../hal/arith.h"
#include "../../hal/bytes.h"
#include "../../hal/refuse.h"
#include "storage_private.h"

#define DEFAULT_PERIOD_S 600U
#define DEFAULT_WRITE_US 5000U

/* What is set aside as flash runs out, from the last bytes up. */
#define SPARED_NOTES 3U
#define SPARED_FAULTS 2U
#define RESERVED_SAVES 4U
#define RARE_SAVES 12U /* With waits that triple from 10 minutes, these last five years. */
#define NOTES_PER_SAVE 4U

/* Ten years over 10,000 erases of flash, or over 100,000 writes of EEPROM, of which an erase is one. */
#define FLASH_CYCLE_S 31536UL
#define EEPROM_CYCLE_S 6307UL

/* Footprints in the memory. */
typedef struct {
    uint32_t save;    /* Of the items and the lifetime record together. */
    uint32_t largest; /* Of one of them. */
} sizes_t;

static bms_status_t check_items(bms_storage_t *storage, sizes_t *sizes, const char **refused)
{
    const bms_storage_config_t *config = storage->config;
    uint32_t ids = 0;

    sizes->save = bms_store_footprint(&storage->store, LIFETIME_SIZE);
    sizes->largest = sizes->save;
    for (unsigned i = 0; i < config->item_count; i++) {
        const bms_item_t *item = config->items != NULL ? &config->items[i] : NULL;
        if (item == NULL || item->type == NULL || item->state == NULL || item->id - 1U >= BMS_MAX_ITEM_ID ||
            (ids & RECORD_BIT(item->id)) != 0) {
            return REFUSE(refused, "storage.items");
        }
        const uint16_t size = item->type->save(item->state, NULL);
        if (size > storage_buffer_size(storage)) {
            return REFUSE(refused, "storage.buffer_size");
        }
        const uint32_t footprint = bms_store_footprint(&storage->store, size);
        ids |= RECORD_BIT(item->id);
        sizes->save += footprint;
        sizes->largest = max_u32(sizes->largest, footprint);
        storage->note.tracks_soc |= item->type->distrust != NULL;
    }
    return BMS_OK;
}

/* `payload` is what a sector takes between two erases. */
static uint32_t default_period_s(const bms_storage_config_t *config, const bms_hal_t *hal, uint32_t save,
                                 uint32_t payload)
{
    const uint32_t cycle_s = hal->storage_erase != NULL ? FLASH_CYCLE_S : EEPROM_CYCLE_S;
    return max_u32(DEFAULT_PERIOD_S, cycle_s * saturate_u16(save) / (payload * config->store.sector_count));
}

/*
 * Flash that can run out must hold the note, its last drift and then a latch. The latch of a deep cell asks
 * for no more than the note, so that the sectors of release 1.0 go on fitting.
 */
static unsigned notes_needed(const bms_storage_t *storage, const bms_pack_t *pack)
{
    if (storage->config->keep_latched == 0) {
        return pack->config->protection.recovery_min_uv != 0 ? 1U : 0U;
    }
    return storage_may_erase(storage, pack) ? 1U : 3U;
}

/* Everything must fit in a sector, with room to replace the largest record. `*spare` is what is left over. */
static bms_status_t plan(bms_storage_t *storage, const bms_pack_t *pack, uint32_t *spare,
                         const char **refused)
{
    const bms_storage_config_t *config = storage->config;
    const uint32_t fault = bms_store_footprint(&storage->store, LOGGED_FAULT_SIZE);
    const uint32_t note = bms_store_footprint(&storage->store, NOTE_SIZE);
    const uint32_t capacity = bms_store_capacity(&storage->store);
    sizes_t sizes;

    if (check_items(storage, &sizes, refused) != BMS_OK) {
        return BMS_ERR_CONFIG;
    }
    if (config->log_count > (config->log != NULL ? BMS_MAX_LOGGED_FAULTS : 0)) {
        return REFUSE(refused, "storage.log_count");
    }
    const uint32_t needed = sizes.save + sizes.largest + config->log_count * fault;
    if (needed + notes_needed(storage, pack) * note > capacity) {
        return REFUSE(refused, "store.sector_size");
    }
    /* A sector that is too tight for the note does without. */
    storage->note.tracks_soc &= needed + note <= capacity;
    const uint32_t slack = capacity - min_u32(needed + note, capacity);
    const uint32_t half = config->store.sector_size / 2U;
    const uint32_t save = sizes.save + (storage->note.tracks_soc ? NOTES_PER_SAVE * note : 0);

    storage->room.for_note = min_u32(SPARED_NOTES * note, slack);
    storage->room.for_log = min_u32(SPARED_NOTES * note + SPARED_FAULTS * fault, slack);
    *spare = slack - storage->room.for_log;
    storage->room.reserve = min_u32(RESERVED_SAVES * (sizes.save + fault), half);
    storage->room.low = min_u32(storage->room.reserve + RARE_SAVES * save, half);
    storage->schedule.lasting_s = default_period_s(config, pack->hal, save, slack + sizes.largest / 2U);
    return BMS_OK;
}

/* Returns the size of the record, now in the buffer; 0 for none, or UINT16_MAX if it does not fit. */
static uint16_t load(bms_storage_t *storage, uint8_t id)
{
    uint16_t size = storage_buffer_size(storage);
    if (storage->store.hal == NULL) {
        return 0;
    }
    const bms_status_t status = bms_store_get(&storage->store, id, storage_buffer(storage), &size);
    if (status == BMS_ERR_HAL || status == BMS_ERR_CORRUPT) {
        storage->lost = status; /* It was whole a moment ago: do not save over what a restart may yet read. */
    }
    if (status != BMS_OK) {
        return status == BMS_ERR_FULL ? UINT16_MAX : 0;
    }
    return size;
}

/* The entries of a log that was longer stay where they are while the `spare` room lasts. The rest move. */
static void restore_faults(bms_storage_t *storage, bms_pack_t *pack, uint32_t spare)
{
    const bms_storage_config_t *config = storage->config;
    const uint8_t *bytes = storage_buffer(storage);
    const uint32_t footprint = bms_store_footprint(&storage->store, LOGGED_FAULT_SIZE);

    if (config->log_count != 0) {
        memset(config->log, 0, config->log_count * sizeof *config->log);
    }
    for (uint8_t id = FIRST_FAULT_ID; id < LIFETIME_ID; id++) {
        const unsigned slot = id - FIRST_FAULT_ID;
        if (load(storage, id) != LOGGED_FAULT_SIZE) {
            continue;
        }
        const uint32_t record = bms_storage_log_restore(storage, slot, bytes);
        if (slot >= config->log_count && spare < footprint) {
            store_forget(&storage->store, id);
            storage->queue.due |= record;
        } else if (slot >= config->log_count) {
            spare -= footprint;
        }
    }
    bms_storage_note_restore(storage, pack, load(storage, NOTE_ID) == NOTE_SIZE ? bytes : NULL);
}

static void restore_items(bms_storage_t *storage, uint32_t now_s)
{
    const bms_storage_config_t *config = storage->config;
    const uint8_t *bytes = storage_buffer(storage);
    uint32_t off_s = BMS_OFF_UNKNOWN;

    if (load(storage, LIFETIME_ID) == LIFETIME_SIZE &&
        bms_lifetime_item.restore(&storage->lifetime, bytes, BMS_LIFETIME_SAVED_SIZE, off_s) == BMS_OK) {
        const uint32_t saved_s = get_le32(bytes + BMS_LIFETIME_SAVED_SIZE);
        off_s = saved_s != 0 && now_s >= saved_s ? now_s - saved_s : BMS_OFF_UNKNOWN;
    }
    for (unsigned i = 0; i < config->item_count; i++) {
        const bms_item_t *item = &config->items[i];
        const uint16_t size = load(storage, item->id);
        if (size == 0) {
            continue;
        }
        const bool taken =
            size != UINT16_MAX && item->type->restore(item->state, bytes, size, off_s) == BMS_OK;
        *(taken ? &storage->restored : &storage->rejected) |= (uint16_t)(1U << item->id);
        if (taken && item->type->distrust != NULL && storage->note.drift_cpct != 0) {
            item->type->distrust(item->state, storage->note.drift_cpct);
        }
    }
}

static void erase_used_sectors(bms_storage_t *storage, const bms_pack_t *pack)
{
    uint32_t delay_us;
    while ((delay_us = bms_store_step(&storage->store, true)) != BMS_IDLE_US) {
        bms_pack_keep_alive(pack);
        if (delay_us != 0 && pack->hal->delay_us != NULL) {
            pack->hal->delay_us(pack->hal->context, saturate_u16(delay_us));
        }
    }
}

static void keep_alive(const void *pack)
{
    bms_pack_keep_alive(pack);
}

bms_status_t bms_storage_init(void *state, const void *settings, bms_pack_t *pack, const char **refused)
{
    bms_storage_t *storage = state;
    const bms_storage_config_t *config = settings;
    const bms_source_t blocking = {.quantity = (bms_quantity_t)BMS_QUANTITIES,
                                   .busy_us = config->write_us != 0 ? config->write_us : DEFAULT_WRITE_US};

    memset(storage, 0, sizeof *storage);
    storage->config = config;
    storage->store.on_read = keep_alive;
    storage->store.context = pack;
    storage->lost = bms_store_open(&storage->store, &config->store, pack->hal, refused);
    bms_pack_declare(pack, &blocking);
    (void)bms_pack_declare_rare(pack, config->erase_us);
    if (storage->lost == BMS_ERR_CONFIG) {
        return BMS_ERR_CONFIG;
    }
    /* An application's part that wraps this one may know nothing of `start`. */
    return bms_pack_find(pack, RANK_STORAGE) != NULL ? BMS_OK : bms_storage_start(state, pack, refused);
}

/* Only now are the items' sizes known, and no `init` can wipe what is restored. */
bms_status_t bms_storage_start(void *state, bms_pack_t *pack, const char **refused)
{
    bms_storage_t *storage = state;
    uint32_t spare = 0;
    if (storage->schedule.lasting_s != 0) {
        return BMS_OK; /* `init` has done it. */
    }
    if (plan(storage, pack, &spare, refused) != BMS_OK) {
        return BMS_ERR_CONFIG;
    }
    bms_lifetime_init(&storage->lifetime, &pack->snapshot);
    restore_faults(storage, pack, spare);
    restore_items(storage, storage_clock_s(storage, pack));
    if (storage->lost == BMS_OK && !storage->config->background_erase && pack->hal->storage_erase != NULL) {
        erase_used_sectors(storage, pack);
    }
    storage->status = storage->lost;
    storage->schedule.saved_s = storage->lifetime.operating_s;
    return BMS_OK;
}
