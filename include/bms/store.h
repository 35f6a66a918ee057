/**
 * @file
 * @brief Numbered records in flash or EEPROM that survive a power cut.
 *
 * Records are appended to one sector, each with a CRC-32. When it is full, the newest of each are copied
 * to the next sector, so all sectors wear alike. A power cut at any byte of a write or an erase leaves
 * the old record or the new one. docs/reference/formats.md gives the format.
 *
 * A write takes many steps. One step programs and reads back one unit, or starts one erase, and it erases
 * only when the caller allows it. No floating point. Use an object from one context.
 */
#ifndef BMS_STORE_H
#define BMS_STORE_H

#include "bms/hal.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_STORE_MAX_ID 31U     /**< Records are numbered from 1 to this. */
#define BMS_STORE_SMALL_UNIT 32U /**< The largest `write_unit` that needs no `page`. */

/** The memory, from the HAL's storage address 0. Without `storage_erase` in the HAL it is EEPROM. */
typedef struct {
    uint32_t sector_size; /**< What flash erases at once; for EEPROM, half of it. Must hold all records. */
    uint8_t sector_count; /**< From 2 to 32. */
    /** Bytes programmed in a step: a power of two, and a multiple of what the memory needs. 0: 1. */
    uint16_t write_unit;
    uint8_t *page; /**< `write_unit` bytes, if that is above #BMS_STORE_SMALL_UNIT. */
} bms_store_config_t;

/** The state. The first fields are to be read and not written. */
typedef struct {
    /** #BMS_PENDING while the latest write runs, then #BMS_OK, #BMS_ERR_FULL or #BMS_ERR_HAL. */
    bms_status_t status;
    uint16_t damaged;      /**< Places that `init` skipped: torn by a power cut, or decayed. Wraps. */
    uint16_t write_errors; /**< Units that failed or read back wrong. Wraps. */
    uint16_t erase_errors; /**< Sectors given up until the next `init`, as they would not erase. Wraps. */

    /* Small fields come first, where short instructions reach them. */
    uint8_t id;                             /**< @private */
    uint8_t active;                         /**< @private `sector_count` for none. */
    uint8_t target;                         /**< @private The sector being erased or filled. */
    uint8_t job;                            /**< @private */
    uint8_t moving;                         /**< @private The id being copied, or the seals written. */
    uint8_t failures;                       /**< @private Of the latest write. */
    bool busy;                              /**< @private The HAL has work pending. */
    bool cleaning;                          /**< @private Of `target`, put off for a record. */
    uint16_t size;                          /**< @private */
    uint16_t unit;                          /**< @private */
    const bms_store_config_t *config;       /**< @private */
    const bms_hal_t *hal;                   /**< @private NULL unless `init` has succeeded. */
    void (*on_read)(const void *context);   /**< @private Optional. Feeds a watchdog. */
    const void *context;                    /**< @private */
    const uint8_t *data;                    /**< @private The record that waits to be written. */
    uint32_t generation;                    /**< @private The highest that any sector may carry. */
    uint32_t left;                          /**< @private Free bytes at the end of the active sector. */
    uint32_t blank;                         /**< @private A bit for each erased sector. */
    uint32_t dirty;                         /**< @private A bit for each sector that awaits its erase. */
    uint32_t address;                       /**< @private Where the job in hand programs next. */
    uint32_t done;                          /**< @private Bytes of its present record. */
    uint32_t started_us;                    /**< @private */
    uint8_t frame[9];                       /**< @private The header and CRC of the record in hand. */
    uint8_t seal[8];                        /**< @private */
    uint8_t buffer[BMS_STORE_SMALL_UNIT];   /**< @private */
    uint32_t sources[BMS_STORE_MAX_ID + 2]; /**< @private The address of each record. */
    uint16_t sizes[BMS_STORE_MAX_ID + 2];   /**< @private 0 for none. */
} bms_store_t;

/**
 * Reads the whole memory once and finds the records; it writes nothing. Memory with other contents
 * counts as empty. After #BMS_ERR_HAL, or #BMS_ERR_VERSION for a later format, the store leaves the memory
 * alone and every call fails with #BMS_ERR_STATE.
 */
bms_status_t bms_store_init(bms_store_t *store, const bms_store_config_t *config, const bms_hal_t *hal,
                            const char **refused);

/**
 * Reads the newest whole record. `*size` is the room in `data`, and on success the record's size.
 * Fails with #BMS_ERR_NO_DATA, #BMS_ERR_FULL if it does not fit, #BMS_ERR_CORRUPT if it has decayed since
 * `init`, or #BMS_PENDING while the memory is busy.
 */
bms_status_t bms_store_read(const bms_store_t *store, uint8_t id, uint8_t *data, uint16_t *size);

/**
 * Starts to replace a record with `size` bytes, at least one, which must not change while `status` is
 * #BMS_PENDING. Returns that, or #BMS_OK if these bytes are already stored. #BMS_ERR_STATE while another
 * write runs; #BMS_ERR_FULL if a sector cannot hold all records and this one. Linear in `size`.
 */
bms_status_t bms_store_write(bms_store_t *store, uint8_t id, const uint8_t *data, uint16_t size);

/**
 * Does one piece of work and returns the microseconds until the next, or #BMS_IDLE_US. With `may_erase`
 * it also erases used sectors, EEPROM by writing 0xFF. A write that needs an erase and may not have
 * one ends with #BMS_ERR_FULL, and the old record stays.
 */
uint32_t bms_store_step(bms_store_t *store, bool may_erase);

/** The memory that a record of `size` bytes takes. */
uint32_t bms_store_footprint(const bms_store_t *store, uint16_t size);

/** What the footprints of all records, and that of one being written, may add up to. */
uint32_t bms_store_capacity(const bms_store_t *store);

/** The memory that can be filled without an erase, if no record grows. */
uint32_t bms_store_room(const bms_store_t *store);

#ifdef __cplusplus
}
#endif

#endif
