#include "record.h"

#include "../hal/arith.h"
#include "../hal/bytes.h"

#define CHUNK 16U

bool bms_record_read(const bms_store_t *store, uint32_t address, uint8_t *bytes, uint32_t size)
{
    if (store->on_read != NULL) {
        store->on_read(store->context);
    }
    return store->hal->storage_read(store->hal->context, address, bytes, (uint16_t)size) == BMS_OK;
}

uint32_t bms_record_crc(uint32_t crc, const uint8_t *bytes, uint32_t size)
{
    crc = ~crc;
    for (uint32_t i = 0; i < size; i++) {
        crc ^= bytes[i];
        for (unsigned bit = 0; bit < 8; bit++) {
            crc = crc >> 1 ^ (0xEDB88320U & (0U - (crc & 1U)));
        }
    }
    return ~crc;
}

void bms_record_frame(uint8_t frame[FRAME_SIZE], uint8_t id, const uint8_t *data, uint16_t size)
{
    frame[0] = id;
    put_le16(frame + 1, size);
    put_le16(frame + 3, (uint16_t)bms_record_crc(0, frame, 3));
    put_le32(frame + HEADER_SIZE, bms_record_crc(bms_record_crc(0, frame, HEADER_SIZE), data, size));
}

bool bms_record_matches(const bms_store_t *store, uint32_t address, const uint8_t *bytes, uint32_t size)
{
    for (uint32_t done = 0; done < size; done += CHUNK) {
        uint8_t chunk[CHUNK];
        const uint32_t count = min_u32(size - done, CHUNK);
        if (!bms_record_read(store, address + done, chunk, count)) {
            return false;
        }
        for (unsigned i = 0; i < count; i++) {
            if (chunk[i] != bytes[done + i]) {
                return false;
            }
        }
    }
    return true;
}

bool bms_record_is_at(const bms_store_t *store, uint32_t address, const uint8_t frame[FRAME_SIZE],
                      const uint8_t *data)
{
    const uint16_t size = get_le16(frame + 1);
    return bms_record_matches(store, address, frame, HEADER_SIZE) &&
           bms_record_matches(store, address + HEADER_SIZE + size, frame + HEADER_SIZE, CRC_SIZE) &&
           bms_record_matches(store, address + HEADER_SIZE, data, size);
}

bool bms_record_skip_erased(const bms_store_t *store, uint32_t *address, uint32_t end)
{
    while (*address < end) {
        uint8_t chunk[CHUNK];
        const uint32_t count = min_u32(end - *address, CHUNK);
        if (!bms_record_read(store, *address, chunk, count)) {
            return false;
        }
        for (unsigned i = 0; i < count; i++, ++*address) {
            if (chunk[i] != ERASED) {
                return true;
            }
        }
    }
    return true;
}
