/* What the files of the storage part share. */
#ifndef BMS_STORAGE_PRIVATE_H
#define BMS_STORAGE_PRIVATE_H

#include "bms/storage.h"

#include "../../storage/logged_fault.h"
#include "../../storage/store_private.h"
#include "../pack_config.h"

/* Records 1 to 15 are the items, 16 to 30 the fault log. */
#define FIRST_FAULT_ID (BMS_MAX_ITEM_ID + 1U)
#define LIFETIME_ID BMS_STORE_MAX_ID
#define NOTE_ID STORE_LAST_ID
#define RECORD_BIT(id) ((uint32_t)1 << ((id)-1U))

#define LIFETIME_SIZE (BMS_LIFETIME_SAVED_SIZE + 4U) /* With the clock's time. */
#define NOTE_SIZE 10U
#define SOC_NOT_KNOWN UINT16_MAX

static inline uint8_t *storage_buffer(bms_storage_t *storage)
{
    const bms_storage_config_t *config = storage->config;
    return config->buffer != NULL && config->buffer_size > sizeof storage->buffer ? config->buffer
                                                                                  : storage->buffer;
}

static inline uint16_t storage_buffer_size(bms_storage_t *storage)
{
    return storage_buffer(storage) != storage->buffer ? storage->config->buffer_size
                                                      : (uint16_t)sizeof storage->buffer;
}

static inline uint32_t storage_clock_s(const bms_storage_t *storage, const bms_pack_t *pack)
{
    return storage->config->clock_s != NULL ? storage->config->clock_s(pack->hal->context) : 0;
}

static inline bool storage_may_erase(const bms_storage_t *storage, const bms_pack_t *pack)
{
    return storage->config->background_erase || storage->config->erase_us != 0 ||
           pack->hal->storage_erase == NULL || pack->paused;
}

/* storage_start.c */
bms_status_t bms_storage_init(void *state, const void *settings, bms_pack_t *pack, const char **refused);
bms_status_t bms_storage_start(void *state, bms_pack_t *pack, const char **refused);

/* storage_part.c. Whether a record of `size` bytes would leave `room`, or an erase could make it. */
bool bms_storage_has_room(const bms_storage_t *storage, const bms_pack_t *pack, uint16_t size, uint32_t room);

/* storage_one_item.c. Each gives #BMS_OK, or why an item of that size cannot be or has not been stored. */
bms_status_t bms_storage_can_save(const bms_storage_t *storage, const bms_pack_t *pack, uint16_t size);
bms_status_t bms_storage_item_status(const bms_storage_t *storage, uint8_t id);
void bms_storage_save_item(bms_storage_t *storage, uint8_t id);

/* storage_schedule.c */
void bms_storage_schedule(bms_storage_t *storage, const bms_pack_t *pack);
void bms_storage_trip(void *state, bms_pack_t *pack, bms_fault_t *fault);
bool bms_storage_is_flickering(const bms_storage_t *storage);

/* storage_log.c. Each returns the bit of the entry's record, or 0 if the log does not take it. */
uint32_t bms_storage_log_add(bms_storage_t *storage, const bms_pack_t *pack, const bms_fault_t *fault);
uint32_t bms_storage_log_restore(bms_storage_t *storage, unsigned slot,
                                 const uint8_t bytes[LOGGED_FAULT_SIZE]);

/* storage_note.c. Restoring takes NULL if no note is stored. */
void bms_storage_note_restore(bms_storage_t *storage, bms_pack_t *pack, const uint8_t *bytes);
void bms_storage_note_save(const bms_storage_t *storage, uint8_t bytes[NOTE_SIZE]);
void bms_storage_note_keep(bms_storage_t *storage, uint8_t kind, uint16_t index);
/* Makes the note due if it has changed. `saved` says that a whole save has just ended. */
void bms_storage_note_update(bms_storage_t *storage, const bms_pack_t *pack, bool saved);

#endif
