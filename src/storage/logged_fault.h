/* An entry of the fault log, to and from its stored form. */
#ifndef BMS_LOGGED_FAULT_H
#define BMS_LOGGED_FAULT_H

#include "bms/storage.h"

#include "../hal/bytes.h"

#define LOGGED_FAULT_SIZE 57U

static inline uint32_t logged_fault_number(const uint8_t bytes[LOGGED_FAULT_SIZE])
{
    return get_le32(bytes + 1);
}

void bms_logged_fault_save(const bms_logged_fault_t *entry, uint8_t bytes[LOGGED_FAULT_SIZE]);

/* False, with `entry` unchanged, if the bytes are not a later entry of this version. */
bool bms_logged_fault_restore(bms_logged_fault_t *entry, const uint8_t bytes[LOGGED_FAULT_SIZE]);

#endif
