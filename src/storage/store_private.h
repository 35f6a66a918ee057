/* What the storage part may do with a store, beyond store.h. */
#ifndef BMS_STORE_PRIVATE_H
#define BMS_STORE_PRIVATE_H

#include "bms/store.h"

/* One record more than an application has. Release 1.0 passes over it. */
#define STORE_LAST_ID (BMS_STORE_MAX_ID + 1U)

/* bms_store_init() for a store that is all zeros, but for its `on_read` and `context`. */
bms_status_t bms_store_open(bms_store_t *store, const bms_store_config_t *config, const bms_hal_t *hal,
                            const char **refused);

/* bms_store_read() and bms_store_write() for any id up to that, with no check of the call. */
bms_status_t bms_store_get(const bms_store_t *store, uint8_t id, uint8_t *data, uint16_t *size);
void bms_store_put(bms_store_t *store, uint8_t id, const uint8_t *data, uint16_t size);

/* Frees a record's room. It stays in the memory, and is found by each `init`, until the next move. */
static inline void store_forget(bms_store_t *store, uint8_t id)
{
    store->sizes[id] = 0;
}

/* Whether a record of `size` bytes can be written without an erase, and leave `room`. */
bool bms_store_leaves(const bms_store_t *store, uint16_t size, uint32_t room);

#endif
