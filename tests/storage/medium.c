#include "testing.h"

#include "medium.h"

#define MAX_SIZE 48

void medium_create(medium_t *medium, geometry_t geometry)
{
    const bms_sim_config_t config = {
        .storage = {.size = geometry.sector_size * geometry.sector_count,
                    .sector_size = geometry.eeprom ? 0 : geometry.sector_size,
                    .write_unit = geometry.unit,
                    .write_us = 4,
                    .erase_us = 2000,
                    .background = geometry.background},
        .seed = geometry.unit,
    };
    assert_int_equal(bms_sim_create(&medium->sim, &config, NULL), BMS_OK);
    medium->hal = *bms_sim_hal(medium->sim);
    medium->config =
        (bms_store_config_t){geometry.sector_size, geometry.sector_count, geometry.unit, medium->page};
    medium_restart(medium);
}

void medium_restart(medium_t *medium)
{
    bms_sim_restart_mcu(medium->sim);
    assert_int_equal(bms_store_init(&medium->store, &medium->config, &medium->hal, NULL), BMS_OK);
}

void medium_settle(medium_t *medium, bool may_erase)
{
    uint32_t delay_us;
    while (!bms_sim_mcu_down(medium->sim) &&
           (delay_us = bms_store_step(&medium->store, may_erase)) != BMS_IDLE_US) {
        bms_sim_advance(medium->sim, delay_us);
    }
}

/* Sizes vary, and some records are mostly 0xFF or 0x00, like erased or worn memory. */
static uint16_t contents(uint8_t id, unsigned version, uint8_t *data)
{
    uint64_t seed = version * 32ULL + id;
    const uint16_t size = (uint16_t)(2 + random_below(&seed, MAX_SIZE - 1));
    const uint32_t pattern = random_below(&seed, 4);
    data[0] = (uint8_t)version;
    data[1] = (uint8_t)(version >> 8);
    for (unsigned i = 2; i < size; i++) {
        data[i] = (uint8_t)(pattern < 2 ? pattern * 0xFF : random_below(&seed, 256));
    }
    return size;
}

bms_status_t medium_put(medium_t *medium, uint8_t id, unsigned version, bool may_erase)
{
    uint8_t data[MAX_SIZE];
    const bms_status_t status = bms_store_write(&medium->store, id, data, contents(id, version, data));
    if (status != BMS_PENDING) {
        return status;
    }
    medium_settle(medium, may_erase);
    return medium->store.status;
}

unsigned medium_get(const medium_t *medium, uint8_t id)
{
    uint8_t data[MAX_SIZE];
    uint8_t expected[MAX_SIZE];
    uint16_t size = sizeof data;
    const bms_status_t status = bms_store_read(&medium->store, id, data, &size);
    if (status == BMS_ERR_NO_DATA) {
        return 0;
    }
    assert_int_equal(status, BMS_OK);
    const unsigned version = data[0] | (unsigned)data[1] << 8;
    assert_int_equal(size, contents(id, version, expected));
    assert_memory_equal(data, expected, size);
    return version;
}

void medium_destroy(medium_t *medium)
{
    assert_string_equal(bms_sim_last_violation(medium->sim), "");
    bms_sim_destroy(medium->sim);
}
