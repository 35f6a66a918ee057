#include "testing.h"

#include <string.h>

#include "medium.h"

static const geometry_t FLASH = {.sector_size = 512, .sector_count = 3, .unit = 4};
static medium_t medium;

TEST(a_bad_configuration_is_named)
{
    static const struct {
        bms_store_config_t config;
        const char *field;
    } cases[] = {
        {{512, 1, 1, NULL}, "store.sector_count"},     {{512, 33, 1, NULL}, "store.sector_count"},
        {{512, 2, 3, NULL}, "store.write_unit"},       {{512, 2, 64, NULL}, "store.page"},
        {{510, 2, 4, NULL}, "store.sector_size"},      {{64, 2, 0, NULL}, "store.sector_size"},
        {{1U << 31, 2, 0, NULL}, "store.sector_size"},
    };
    medium_create(&medium, FLASH);
    for (size_t i = 0; i < sizeof cases / sizeof cases[0]; i++) {
        assert_refuses(bms_store_init(&medium.store, &cases[i].config, &medium.hal, &refused),
                       cases[i].field);
    }
    medium.hal.now_us = NULL;
    assert_refuses(bms_store_init(&medium.store, &medium.config, &medium.hal, &refused), "hal.now_us");
    medium.hal.storage_write = NULL;
    assert_refuses(bms_store_init(&medium.store, &medium.config, &medium.hal, &refused), "hal.storage_write");
    medium.hal.storage_read = NULL;
    assert_refuses(bms_store_init(&medium.store, &medium.config, &medium.hal, &refused), "hal.storage_read");
    medium_destroy(&medium);
}

TEST(bad_calls_change_nothing)
{
    uint8_t data[512] = {1};
    uint16_t size = 1;
    medium_create(&medium, (geometry_t){512, 2, 4, .background = true});
    assert_int_equal(medium_put(&medium, 1, 7, true), BMS_OK);
    assert_int_equal(bms_store_write(&medium.store, 0, data, 1), BMS_ERR_ARGUMENT);
    assert_int_equal(bms_store_write(&medium.store, BMS_STORE_MAX_ID + 1, data, 1), BMS_ERR_ARGUMENT);
    assert_int_equal(bms_store_write(&medium.store, 1, data, 0), BMS_ERR_ARGUMENT);
    assert_int_equal(bms_store_write(&medium.store, 2, data, 470), BMS_ERR_FULL);
    assert_int_equal(bms_store_read(&medium.store, 0, data, &size), BMS_ERR_ARGUMENT);
    assert_int_equal(bms_store_read(&medium.store, 1, data, &size), BMS_ERR_FULL);

    assert_int_equal(bms_store_write(&medium.store, 2, data, 100), BMS_PENDING);
    assert_int_equal(bms_store_write(&medium.store, 3, data, 100), BMS_ERR_STATE);
    (void)bms_store_step(&medium.store, false);
    size = 100;
    assert_int_equal(bms_store_read(&medium.store, 1, data + 100, &size), BMS_PENDING);
    medium_settle(&medium, false);
    assert_int_equal(medium_get(&medium, 1), 7);
    medium_destroy(&medium);
}

TEST(a_step_programs_one_unit_and_an_unchanged_record_none)
{
    static const uint8_t data[200] = {1, 2, 3};
    medium_create(&medium, (geometry_t){512, 2, 1, .eeprom = true});
    const uint64_t *bytes = &bms_sim_counters(medium.sim)->storage_bytes;
    for (uint16_t size = 190; size <= 200; size++) {
        assert_int_equal(bms_store_write(&medium.store, 1, data, size), BMS_PENDING);
        for (uint64_t before = *bytes; bms_store_step(&medium.store, true) != BMS_IDLE_US; before = *bytes) {
            assert_true(*bytes - before <= 1);
        }
    }
    assert_int_equal(medium_put(&medium, 1, 5, true), BMS_OK);
    const uint64_t before = *bytes;
    assert_int_equal(medium_put(&medium, 1, 5, true), BMS_OK);
    assert_int_equal(*bytes, before);
    medium_destroy(&medium);
}

TEST(wear_is_level_across_restarts)
{
    for (int eeprom = 0; eeprom < 2; eeprom++) {
        medium_create(&medium, (geometry_t){256, 4, 1, .eeprom = eeprom});
        assert_int_equal(medium_put(&medium, 2, 1, true), BMS_OK);
        const uint64_t *bytes = &bms_sim_counters(medium.sim)->storage_bytes;
        for (unsigned version = 1; version <= 2000; version++) {
            assert_int_equal(medium_put(&medium, 1, version, true), BMS_OK);
            if (version % 7 == 0) {
                medium_restart(&medium);
            }
        }
        const uint32_t first = bms_sim_storage_wear(medium.sim, 0);
        for (uint32_t address = 0; address < 1024; address++) {
            assert_true(bms_sim_storage_wear(medium.sim, address) <= first + 2);
        }
        assert_between(first, 50, 1.3 * (double)*bytes / 1024);
        assert_int_equal(medium_get(&medium, 2), 1);
        medium_destroy(&medium);
    }
}

TEST(without_leave_to_erase_it_fills_up_and_keeps_the_last_record)
{
    uint8_t data[23] = {0}; /* 32 bytes in memory. */
    medium_create(&medium, FLASH);
    unsigned written = 0;
    for (;; written++) {
        const uint32_t room = bms_store_room(&medium.store);
        data[0]++;
        (void)bms_store_write(&medium.store, 1, data, sizeof data);
        medium_settle(&medium, false);
        assert_int_equal(medium.store.status, room >= 32 ? BMS_OK : BMS_ERR_FULL);
        if (room < 32) {
            break;
        }
    }
    assert_int_equal(written, 14 + 13 + 13);
    for (uint32_t sector = 0; sector < 3; sector++) {
        assert_int_equal(bms_sim_storage_wear(medium.sim, sector * 512), 0);
    }
    uint16_t size = sizeof data;
    assert_int_equal(bms_store_read(&medium.store, 1, data, &size), BMS_OK);
    assert_int_equal(data[0], written);
    assert_int_equal(medium_put(&medium, 1, 99, true), BMS_OK);
    medium_destroy(&medium);
}

TEST(a_flipped_bit_costs_at_most_the_record_that_holds_it)
{
    medium_create(&medium, FLASH);
    uint8_t *bytes = bms_sim_storage(medium.sim);
    for (unsigned version = 1; version <= 8; version++) {
        assert_int_equal(medium_put(&medium, (uint8_t)(1 + version % 4), version, true), BMS_OK);
    }
    for (unsigned bit = 0; bit < 512 * 8; bit++) {
        bytes[bit / 8] ^= (uint8_t)(1U << bit % 8);
        medium_restart(&medium);
        unsigned sum = 0;
        for (uint8_t id = 1; id <= 4; id++) {
            sum += medium_get(&medium, id);
        }
        assert_true(sum == 5 + 6 + 7 + 8 || sum == 5 + 6 + 7 + 8 - 4);
        assert_true(medium.store.damaged >= 1);
        bytes[bit / 8] ^= (uint8_t)(1U << bit % 8);
    }
    uint8_t data[64];
    uint16_t size = sizeof data;
    medium_restart(&medium);
    memset(bytes, 0, 512);
    assert_int_equal(bms_store_read(&medium.store, 1, data, &size), BMS_ERR_CORRUPT);
    medium_destroy(&medium);
}

TEST(other_contents_count_as_empty_and_another_unit_keeps_the_records)
{
    medium_create(&medium, (geometry_t){512, 2, 1, .eeprom = true});
    memset(bms_sim_storage(medium.sim), 0, 1024);
    medium_restart(&medium);
    assert_int_equal(medium_get(&medium, 1), 0);
    for (unsigned version = 1; version < 60; version++) {
        assert_int_equal(medium_put(&medium, (uint8_t)(1 + version % 2), version, true), BMS_OK);
        medium.config.write_unit = (uint16_t)(1U << version % 5);
        medium_restart(&medium);
        assert_int_equal(medium_get(&medium, 1) + medium_get(&medium, 2), 2 * version - 1);
    }
    medium_destroy(&medium);
}

TEST(a_later_format_or_an_unreadable_memory_is_left_alone)
{
    static const uint8_t seal[] = {0x00, 0x08, 0x00, 0x1A, 0x53, 0x42, 0x4D, 0x53, 0x02,
                                   0x01, 0x00, 0x00, 0x00, 0x9B, 0xC3, 0x29, 0x74};
    uint8_t data[1] = {0};
    uint16_t size = 1;
    medium_create(&medium, FLASH);
    memcpy(bms_sim_storage(medium.sim) + 512, seal, sizeof seal);
    assert_int_equal(bms_store_init(&medium.store, &medium.config, &medium.hal, NULL), BMS_ERR_VERSION);
    assert_int_equal(bms_store_write(&medium.store, 1, data, 1), BMS_ERR_STATE);
    assert_int_equal(bms_store_read(&medium.store, 1, data, &size), BMS_ERR_STATE);
    assert_int_equal(bms_store_step(&medium.store, true), BMS_IDLE_US);
    assert_int_equal(bms_store_room(&medium.store), 0);
    const bms_sim_fault_t fault = {BMS_SIM_HAL_FAILURE, .channel = BMS_SIM_HAL_STORAGE};
    assert_int_equal(bms_sim_inject(medium.sim, &fault, NULL), BMS_OK);
    assert_int_equal(bms_store_init(&medium.store, &medium.config, &medium.hal, NULL), BMS_ERR_HAL);
    assert_int_equal(bms_sim_counters(medium.sim)->storage_bytes, 0);
    medium_destroy(&medium);
}

TEST(what_a_failing_memory_confirmed_is_kept)
{
    const bms_sim_fault_t fault = {BMS_SIM_HAL_FAILURE, .channel = BMS_SIM_HAL_STORAGE, .value = 0.01};
    unsigned errors = 0;
    unsigned stored = 0;
    medium_create(&medium, FLASH);
    assert_int_equal(medium_put(&medium, 2, 1, true), BMS_OK);
    for (unsigned version = 1; version < 3000; version += 3) {
        unsigned confirmed = stored;
        assert_int_equal(bms_sim_inject(medium.sim, &fault, NULL), BMS_OK);
        (void)bms_store_init(&medium.store, &medium.config, &medium.hal, NULL);
        for (unsigned i = 0; i < 3; i++) {
            confirmed = medium_put(&medium, 1, version + i, true) == BMS_OK ? version + i : confirmed;
        }
        errors += medium.store.write_errors;
        bms_sim_remove_faults(medium.sim, BMS_SIM_HAL_FAILURE);
        medium_restart(&medium);
        stored = medium_get(&medium, 1);
        assert_between(stored, confirmed, version + 2);
        assert_int_equal(medium_get(&medium, 2), 1);
    }
    assert_true(errors > 20 && stored > 2500);
    medium_destroy(&medium);
}

/* The middle sector takes no writes, the last no erase, and neither says so. */
static bms_status_t write_worn(void *sim, uint32_t address, const uint8_t *data, uint16_t size)
{
    return address / 512 == 1 ? BMS_OK : bms_sim_hal(sim)->storage_write(sim, address, data, size);
}

static bms_status_t erase_worn(void *sim, uint32_t address)
{
    return address / 512 == 3 ? BMS_OK : bms_sim_hal(sim)->storage_erase(sim, address);
}

TEST(worn_sectors_are_passed_over)
{
    medium_create(&medium, (geometry_t){.sector_size = 512, .sector_count = 4, .unit = 4});
    medium.hal.storage_write = write_worn;
    medium.hal.storage_erase = erase_worn;
    for (unsigned version = 1; version <= 200; version++) {
        assert_int_equal(medium_put(&medium, 1, version, true), BMS_OK);
    }
    assert_int_equal(medium.store.erase_errors, 1);
    assert_true(medium.store.write_errors > 0);
    medium_restart(&medium);
    assert_int_equal(medium_get(&medium, 1), 200);
    medium_destroy(&medium);
}

static bms_status_t never_done(void *sim)
{
    (void)sim;
    return BMS_PENDING;
}

TEST(a_memory_that_hangs_ends_the_write)
{
    medium_create(&medium, (geometry_t){512, 4, 4, .background = true});
    medium.hal.storage_poll = never_done;
    assert_int_equal(medium_put(&medium, 1, 1, true), BMS_ERR_HAL);
    assert_near(bms_sim_now_us(medium.sim), 30e6, 1e4);
    medium_destroy(&medium);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_bad_configuration_is_named),
        cmocka_unit_test(bad_calls_change_nothing),
        cmocka_unit_test(a_step_programs_one_unit_and_an_unchanged_record_none),
        cmocka_unit_test(wear_is_level_across_restarts),
        cmocka_unit_test(without_leave_to_erase_it_fills_up_and_keeps_the_last_record),
        cmocka_unit_test(a_flipped_bit_costs_at_most_the_record_that_holds_it),
        cmocka_unit_test(other_contents_count_as_empty_and_another_unit_keeps_the_records),
        cmocka_unit_test(a_later_format_or_an_unreadable_memory_is_left_alone),
        cmocka_unit_test(what_a_failing_memory_confirmed_is_kept),
        cmocka_unit_test(worn_sectors_are_passed_over),
        cmocka_unit_test(a_memory_that_hangs_ends_the_write),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
