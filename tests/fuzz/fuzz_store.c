/* Opens any memory contents, then writes to them: the other records must stay as they were found. */
#include <stdlib.h>
#include <string.h>

#include "bms/store.h"

enum { SECTOR = 256, SECTORS = 3 };

static uint8_t memory[SECTOR * SECTORS];

static void require(bool condition)
{
    if (!condition) {
        abort();
    }
}

static uint32_t now_us(void *context)
{
    (void)context;
    return 0;
}

static bms_status_t read_bytes(void *context, uint32_t address, uint8_t *data, uint16_t size)
{
    (void)context;
    require(address + size <= sizeof memory);
    memcpy(data, memory + address, size);
    return BMS_OK;
}

static bms_status_t program(void *context, uint32_t address, const uint8_t *data, uint16_t size)
{
    (void)context;
    require(address + size <= sizeof memory && address % size == 0);
    for (unsigned i = 0; i < size; i++) {
        require(memory[address + i] == 0xFF);
        memory[address + i] = data[i];
    }
    return BMS_OK;
}

static bms_status_t erase(void *context, uint32_t address)
{
    (void)context;
    require(address < sizeof memory && address % SECTOR == 0);
    memset(memory + address, 0xFF, SECTOR);
    return BMS_OK;
}

static const bms_hal_t hal = {
    .now_us = now_us, .storage_read = read_bytes, .storage_write = program, .storage_erase = erase};

static void write_record(bms_store_t *store, uint8_t id, const uint8_t *data, uint16_t size)
{
    (void)bms_store_write(store, id, data, size);
    while (bms_store_step(store, true) != BMS_IDLE_US) {
    }
}

static void read_all(const bms_store_t *store, uint8_t records[][SECTOR])
{
    for (uint8_t id = 1; id <= BMS_STORE_MAX_ID; id++) {
        uint16_t size = SECTOR;
        memset(records[id], 0, SECTOR);
        const bms_status_t status = bms_store_read(store, id, records[id], &size);
        require(status == BMS_OK || status == BMS_ERR_NO_DATA);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static uint8_t before[BMS_STORE_MAX_ID + 1][SECTOR];
    static uint8_t after[BMS_STORE_MAX_ID + 1][SECTOR];
    bms_store_t store;
    if (size < 16) {
        return 0;
    }
    const bms_store_config_t config = {SECTOR, SECTORS, (uint16_t)(1U << data[0] % 5), NULL};
    /* Chance finds no checksum, so the input is laid over sound records, bit by bit. */
    memset(memory, 0xFF, sizeof memory);
    require(bms_store_init(&store, &config, &hal, NULL) == BMS_OK);
    for (uint8_t i = 0; i < data[1] % 32; i++) {
        write_record(&store, (uint8_t)(1 + i % 4), data + i % 8, (uint16_t)(1 + i % 7));
    }
    for (size_t i = 2; i < size && i < sizeof memory; i++) {
        memory[(data[0] * 3U + i) % sizeof memory] ^= data[i];
    }
    if (bms_store_init(&store, &config, &hal, NULL) != BMS_OK) {
        return 0;
    }
    read_all(&store, before);
    write_record(&store, 2, data, 16);
    if (store.status == BMS_OK) {
        memset(before[2], 0, SECTOR);
        memcpy(before[2], data, 16);
    }
    require(bms_store_init(&store, &config, &hal, NULL) == BMS_OK);
    read_all(&store, after);
    require(memcmp(before, after, sizeof before) == 0);
    return 0;
}
