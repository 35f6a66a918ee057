/* The stored form of a record, as docs/reference/formats.md describes it, and checked reads of the memory. */
#ifndef BMS_RECORD_H
#define BMS_RECORD_H

#include "store_private.h"

#define ERASED 0xFFU
#define HEADER_SIZE 5U /* The id, the size, and a check of both. */
#define CRC_SIZE 4U
#define FRAME_SIZE (HEADER_SIZE + CRC_SIZE)

/* The record that makes a sector count: a signature, the format's version and the generation. */
#define SEAL_ID 0U
#define SEAL_SIZE 8U
#define SEAL_COPIES 2U
#define SEAL_SIGNATURE 0x534D42UL /* "BMS" */
#define FORMAT_VERSION 1UL

static inline uint32_t sector_start(const bms_store_t *store, uint8_t sector)
{
    return sector * store->config->sector_size;
}

static inline uint32_t sector_bit(uint8_t sector)
{
    return (uint32_t)1 << sector;
}

/* Returns whether the memory could be read. */
bool bms_record_read(const bms_store_t *store, uint32_t address, uint8_t *bytes, uint32_t size);

/* Continues the CRC-32 of IEEE 802.3, which starts from 0. */
uint32_t bms_record_crc(uint32_t crc, const uint8_t *bytes, uint32_t size);

/* Makes the header of a record, and after it the CRC that follows the data. */
void bms_record_frame(uint8_t frame[FRAME_SIZE], uint8_t id, const uint8_t *data, uint16_t size);

/* Whether the memory can be read and holds these bytes. */
bool bms_record_matches(const bms_store_t *store, uint32_t address, const uint8_t *bytes, uint32_t size);

/* Whether the memory holds the record with this frame and data. */
bool bms_record_is_at(const bms_store_t *store, uint32_t address, const uint8_t frame[FRAME_SIZE],
                      const uint8_t *data);

/* Moves `*address` past erased bytes, at most to `end`. False if the memory cannot be read. */
bool bms_record_skip_erased(const bms_store_t *store, uint32_t *address, uint32_t end);

#endif
