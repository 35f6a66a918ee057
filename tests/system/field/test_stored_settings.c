/* Settings across restarts, power cuts and new releases of a firmware. */
#include <string.h>

#include "owner.h"

static owner_t owner;
static rig_t *const rig = &owner.rig;
static bms_protection_config_t *const limits = &owner.rig.config.protection;

static const bms_change_t LOWER[] = {{"cell_max", BMS_UV(4.1)}, {"charge_to", BMS_UV(4.05)}};

/* Stores three settings, and loads the firmware anew. */
static void store_and_reload(void)
{
    owner_prepare(&owner, THREE_CONTACTORS);
    rig_start(rig);
    assert_int_equal(bms_settings_set(&owner.settings, LOWER, 2, NULL), BMS_OK);
    owner_keep(&owner, "hottest", BMS_CDEG(35));
    owner_reload(&owner, THREE_CONTACTORS);
}

static void assert_starts_with(bms_status_t fallback, double cell_max_v, double charge_to_v, double hottest_c)
{
    assert_int_equal(rig_init(rig, NULL), BMS_OK);
    assert_int_equal(owner.settings.fallback, fallback);
    assert_int_equal(limits->cell_uv.max, BMS_UV(cell_max_v));
    assert_int_equal(rig->charger_config.cell_uv, BMS_UV(charge_to_v));
    assert_int_equal(limits->temperature_cdeg.max, BMS_CDEG(hottest_c));
}

TEST(stored_settings_hold_before_the_circuit_first_closes)
{
    store_and_reload();
    owner_heat(&owner, 40);
    const uint32_t edges = bms_sim_pin_edges(rig->sim, (uint8_t)SHUTDOWN_PIN);
    assert_starts_with(BMS_OK, 4.1, 4.05, 35);
    rig_run(rig, 2);
    assert_latched(rig, OVERTEMPERATURE, 0);
    assert_int_equal(bms_sim_pin_edges(rig->sim, (uint8_t)SHUTDOWN_PIN), edges);
    rig_finish(rig);
}

TEST(a_release_may_reorder_the_list_and_change_what_was_never_set)
{
    owner_prepare(&owner, THREE_CONTACTORS);
    rig_start(rig);
    owner_keep(&owner, "hottest", BMS_CDEG(35));
    owner_reload(&owner, THREE_CONTACTORS);
    owner_offer(&owner, owner.list[CELL_MAX]);
    owner.list[CELL_MAX] = owner.list[HOTTEST];
    owner.list[HOTTEST] = (bms_setting_t){"coldest", &limits->temperature_cdeg.min, -2000, 0};
    limits->cell_uv.max = BMS_UV(4.18);
    assert_starts_with(BMS_OK, 4.18, 4.15, 35);

    owner_keep(&owner, "charge_to", BMS_UV(4.0));
    owner_reload(&owner, THREE_CONTACTORS);
    assert_starts_with(BMS_OK, 4.2, 4.0, 35);
    rig_finish(rig);
}

TEST(one_that_is_out_of_range_or_gone_falls_back_alone_and_is_not_lost)
{
    store_and_reload();
    owner.list[HOTTEST].min = BMS_CDEG(40);
    assert_starts_with(BMS_ERR_RANGE, 4.1, 4.05, 60);
    assert_string_equal(owner.settings.refused, "hottest");
    bms_storage_save(&owner.storage);
    rig_run(rig, 1);
    assert_int_equal(owner.storage.status, BMS_OK);

    owner_reload(&owner, THREE_CONTACTORS);
    owner.settings_config.count = HOTTEST;
    assert_starts_with(BMS_ERR_ARGUMENT, 4.1, 4.05, 60);
    owner_reload(&owner, THREE_CONTACTORS);
    assert_starts_with(BMS_OK, 4.1, 4.05, 35);
    rig_finish(rig);
}

TEST(a_set_that_init_would_refuse_falls_back_whole)
{
    store_and_reload();
    rig->balancing_config.top_uv = BMS_UV(4.12);
    assert_starts_with(BMS_ERR_CONFIG, 4.2, 4.15, 60);
    assert_string_equal(owner.settings.refused, "balancing.top_uv");
    rig_enter(rig, BMS_MODE_DRIVE);
    rig_enter(rig, BMS_MODE_STANDBY);
    owner_keep(&owner, "hottest", BMS_CDEG(50));
    assert_int_equal(owner.settings.fallback, BMS_OK);
    rig_finish(rig);
}

static void load_with_ride_through(uint32_t call_interval_us)
{
    owner_offer(&owner, (bms_setting_t){"ride", &limits->electrical_timing.ride_through_ms, 1, 500});
    rig->config.call_interval_us = call_interval_us;
    assert_int_equal(rig_init(rig, NULL), BMS_OK);
}

TEST(so_does_a_ride_through_that_a_slower_release_cannot_afford)
{
    int32_t longest_ms = 500;
    owner_prepare(&owner, THREE_CONTACTORS);
    load_with_ride_through(1000);
    while (owner_set(&owner, "ride", longest_ms, NULL) == BMS_ERR_CONFIG) {
        longest_ms--;
    }
    rig_run(rig, 0.2);
    owner_reload(&owner, THREE_CONTACTORS);
    load_with_ride_through(1000);
    assert_int_equal(rig->pack.protection.electrical_ride_through_ms, longest_ms);
    assert_int_equal(rig->pack.protection.electrical_reaction_ms, 500);

    owner_reload(&owner, THREE_CONTACTORS);
    load_with_ride_through(1001);
    assert_int_equal(owner.settings.fallback, BMS_ERR_CONFIG);
    assert_string_equal(owner.settings.refused, "protection.electrical_timing");
    assert_int_equal(limits->electrical_timing.ride_through_ms, 0);
    rig_finish(rig);
}

TEST(a_power_cut_at_any_byte_leaves_the_old_set_or_the_new)
{
    const bms_change_t next[] = {{"cell_max", BMS_UV(4.02)}, {"charge_to", BMS_UV(3.9)}, {"hottest", 4500}};
    unsigned olds = 0;
    bool cut = true;
    for (uint64_t bytes = 0; cut; bytes++) {
        store_and_reload();
        assert_int_equal(rig_init(rig, NULL), BMS_OK);
        bms_sim_cut_power_after(rig->sim, bytes);
        assert_int_equal(bms_settings_set(&owner.settings, next, 3, NULL), BMS_OK);
        rig_run(rig, 0.1);
        cut = bms_sim_mcu_down(rig->sim);
        const bool confirmed = owner.settings.status == BMS_OK;
        assert_true(confirmed || cut);

        owner_reload(&owner, THREE_CONTACTORS);
        assert_int_equal(rig_init(rig, NULL), BMS_OK);
        if (confirmed || limits->cell_uv.max == BMS_UV(4.02)) {
            assert_starts_with(BMS_OK, 4.02, 3.9, 45);
        } else {
            assert_starts_with(BMS_OK, 4.1, 4.05, 35);
            olds++;
        }
        bms_sim_destroy(rig->sim);
    }
    assert_in_range(olds, 19, 40);
}

static bms_status_t fail_to_read(void *context, uint32_t address, uint8_t *data, uint16_t size)
{
    (void)context;
    (void)address;
    memset(data, 0, size);
    return BMS_ERR_HAL;
}

static bms_status_t fail_to_write(void *context, uint32_t address, const uint8_t *data, uint16_t size)
{
    (void)context;
    (void)address;
    (void)data;
    (void)size;
    return BMS_ERR_HAL;
}

TEST(a_memory_that_fails_is_reported)
{
    store_and_reload();
    rig->hal.storage_read = fail_to_read;
    assert_starts_with(BMS_ERR_HAL, 4.2, 4.15, 60);
    assert_int_equal(owner_set(&owner, "hottest", BMS_CDEG(50), NULL), BMS_ERR_HAL);

    owner_reload(&owner, THREE_CONTACTORS);
    assert_starts_with(BMS_OK, 4.1, 4.05, 35);
    rig->hal.storage_write = fail_to_write;
    assert_int_equal(owner_set(&owner, "hottest", BMS_CDEG(50), NULL), BMS_OK);
    rig_run(rig, 1);
    assert_true(owner.settings.status > BMS_PENDING);
    rig_finish(rig);
}

TEST(flash_that_has_run_out_takes_no_change_until_it_is_erased)
{
    int32_t hottest_cdeg = BMS_CDEG(40);
    owner_prepare(&owner, THREE_CONTACTORS);
    rig_start(rig);
    while (owner_set(&owner, "hottest", ++hottest_cdeg, NULL) == BMS_OK) {
        rig_run(rig, 0.05);
        assert_int_equal(owner.settings.status, BMS_OK);
    }
    assert_int_equal(owner_set(&owner, "hottest", hottest_cdeg, NULL), BMS_ERR_FULL);
    assert_int_equal(limits->temperature_cdeg.max, hottest_cdeg - 1);
    bms_pack_pause(&rig->pack, true);
    owner_keep(&owner, "hottest", BMS_CDEG(33));
    owner_reload(&owner, THREE_CONTACTORS);
    assert_starts_with(BMS_OK, 4.2, 4.15, 33);
    rig_finish(rig);
}

static void store_record(const uint8_t *record, uint16_t size)
{
    bms_store_t store;
    owner_reload(&owner, THREE_CONTACTORS);
    assert_int_equal(bms_store_init(&store, &owner.storage_config.store, &rig->hal, NULL), BMS_OK);
    assert_int_equal(bms_store_write(&store, SETTINGS_ID, record, size), BMS_PENDING);
    while (store.status == BMS_PENDING) {
        (void)bms_store_step(&store, true);
    }
}

TEST(a_record_of_version_1_opens_and_no_other)
{
    /* hottest = 35 °C and one that was never set, worked out from docs/reference/formats.md with zlib. */
    uint8_t record[] = {1, 0x6C, 0x87, 0xAC, 0x0D, 0, 0, 0, 0, 0, 0, 0, 0};
    store_and_reload();
    store_record(record, sizeof record);
    assert_starts_with(BMS_OK, 4.2, 4.15, 35);
    store_record(record, sizeof record - 1);
    assert_starts_with(BMS_ERR_VERSION, 4.2, 4.15, 60);
    record[0] = 2;
    store_record(record, sizeof record);
    assert_starts_with(BMS_ERR_VERSION, 4.2, 4.15, 60);
    rig_finish(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(stored_settings_hold_before_the_circuit_first_closes),
        cmocka_unit_test(a_release_may_reorder_the_list_and_change_what_was_never_set),
        cmocka_unit_test(one_that_is_out_of_range_or_gone_falls_back_alone_and_is_not_lost),
        cmocka_unit_test(a_set_that_init_would_refuse_falls_back_whole),
        cmocka_unit_test(so_does_a_ride_through_that_a_slower_release_cannot_afford),
        cmocka_unit_test(a_power_cut_at_any_byte_leaves_the_old_set_or_the_new),
        cmocka_unit_test(a_memory_that_fails_is_reported),
        cmocka_unit_test(flash_that_has_run_out_takes_no_change_until_it_is_erased),
        cmocka_unit_test(a_record_of_version_1_opens_and_no_other),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
