/* Latches that survive a restart. */
#include "testing.h"

#include "keeper.h"

#define UNDERVOLTAGE BMS_FAULT_BIT(BMS_FAULT_CELL_UNDERVOLTAGE)
#define OVERTEMPERATURE BMS_FAULT_BIT(BMS_FAULT_OVERTEMPERATURE)

static const bms_sim_storage_config_t FLASH = {.size = 4096, .sector_size = 2048, .write_unit = 4};
static const bms_sim_storage_config_t EEPROM = {.size = 2048};
static bms_pack_t *const pack = &keeper.bench.pack;

static void hold_cell(double voltage_v)
{
    bms_sim_force_voltage(keeper.bench.sim, 2, voltage_v);
    keeper_run(2);
}

static void overheat(void)
{
    bms_sim_force_temperature(keeper.bench.sim, 1, 80);
    keeper_run(1.5);
    bms_sim_force_temperature(keeper.bench.sim, 1, 25);
    keeper_run(3);
}

TEST(a_cell_that_was_too_deep_stays_latched_until_a_reset)
{
    for (int self_clearing = 0; self_clearing < 2; self_clearing++) {
        keeper_prepare(FLASH);
        keeper.config.log_count = 0;
        keeper.bench.config.protection.recovery_min_uv = BMS_UV(2.0);
        keeper.bench.config.protection.self_clearing = self_clearing ? UNDERVOLTAGE : 0;
        keeper_restart();
        hold_cell(2.9);
        keeper_restart();
        assert_int_equal(pack->protection.latched, 0);
        hold_cell(2.9);
        hold_cell(1.5);
        hold_cell(2.1);
        for (int start = 0; start < 3; start++) {
            keeper_restart();
            assert_int_equal(pack->protection.latched, UNDERVOLTAGE);
            assert_int_equal(pack->protection.first.index, 2);
            assert_int_equal(bms_pack_reset(pack), BMS_ERR_STATE);
            assert_false(keeper_connects());
            assert_int_equal(bms_pack_reset(pack), BMS_ERR_STATE);
        }
        hold_cell(3.6);
        assert_false(keeper_connects());
        assert_int_equal(bms_pack_reset(pack), BMS_OK);
        keeper_run(0.2);
        keeper_restart();
        assert_true(keeper_connects());
        bench_finish(&keeper.bench);
    }
}

TEST(only_the_listed_kinds_survive_and_they_are_logged_once)
{
    keeper_prepare(EEPROM);
    keeper.config.keep_latched = OVERTEMPERATURE | BMS_FAULT_BIT(BMS_FAULT_CONTACTOR_WELDED);
    keeper_restart();
    hold_cell(4.3);
    hold_cell(3.6);
    keeper_restart();
    assert_true(keeper_connects());
    bms_pack_raise(pack, BMS_FAULT_APPLICATION, 5);
    bms_pack_raise(pack, BMS_FAULT_CONTACTOR_WELDED, 1);
    overheat();
    keeper_restart();
    assert_int_equal(pack->protection.latched, keeper.config.keep_latched);
    assert_int_equal(pack->protection.first.kind, BMS_FAULT_CONTACTOR_WELDED);
    assert_int_equal(pack->protection.first.index, 1);
    assert_false(keeper_connects());
    assert_int_equal(keeper.storage.trips, 4);
    bench_finish(&keeper.bench);
}

TEST(what_is_logged_and_restored_is_the_same_in_every_order_of_the_parts)
{
    for (unsigned place = 0; place < 4; place++) {
        keeper_prepare(FLASH);
        const bms_part_t storage = keeper.bench.parts[3];
        keeper.bench.parts[3] = keeper.bench.parts[place];
        keeper.bench.parts[place] = storage;
        keeper.config.keep_latched = OVERTEMPERATURE;
        keeper_restart();
        assert_true(keeper_connects());
        overheat();
        keeper_restart();
        assert_int_equal(pack->protection.latched, OVERTEMPERATURE);
        assert_int_equal(keeper.meter.restored_cpct, 6000);
        assert_int_equal(keeper_logged(BMS_FAULT_OVERTEMPERATURE)->mode, BMS_MODE_DRIVE);
        assert_int_equal(keeper_logged(BMS_FAULT_OVERTEMPERATURE)->soc_cpct, 6000);
        bench_finish(&keeper.bench);
    }
}

TEST(a_part_that_wraps_storage_as_1_0_allowed_still_restores)
{
    const bms_part_type_t wrapper = {
        .init = bms_storage_part.init, .step = bms_storage_part.step, .trip = bms_storage_part.trip};
    keeper_prepare(FLASH);
    keeper.bench.parts[3].type = &wrapper;
    keeper.config.keep_latched = OVERTEMPERATURE;
    keeper_restart();
    overheat();
    keeper_restart();
    assert_int_equal(pack->protection.latched, OVERTEMPERATURE);
    assert_int_equal(keeper.meter.restored_cpct, 6000);
    bench_finish(&keeper.bench);
}

TEST(a_latch_is_written_before_all_else)
{
    keeper_prepare(FLASH);
    keeper.config.keep_latched = BMS_FAULT_BIT(BMS_FAULT_APPLICATION);
    keeper_restart();
    bms_storage_save(&keeper.storage);
    keeper_run(2);
    bms_pack_raise(pack, BMS_FAULT_APPLICATION, 0);
    bms_sim_cut_power_after(keeper.bench.sim, 21);
    keeper_run(2);
    keeper_restart();
    assert_int_equal(pack->protection.latched, keeper.config.keep_latched);
    bench_finish(&keeper.bench);
}

TEST(a_memory_that_is_full_for_all_else_takes_a_latch)
{
    keeper_prepare(FLASH);
    keeper.config.keep_latched = OVERTEMPERATURE;
    keeper_restart();
    for (int round = 0; round < 60; round++) {
        bms_storage_save(&keeper.storage);
        overheat();
        assert_int_equal(bms_pack_reset(pack), BMS_OK);
        keeper_run(1);
    }
    bms_storage_save(&keeper.storage);
    keeper_run(2);
    assert_int_equal(keeper.storage.status, BMS_ERR_FULL);
    keeper.config.keep_latched |= BMS_FAULT_BIT(BMS_FAULT_CELL_OVERVOLTAGE);
    hold_cell(4.3);
    hold_cell(3.6);
    keeper_restart();
    assert_true((pack->protection.latched & BMS_FAULT_BIT(BMS_FAULT_CELL_OVERVOLTAGE)) != 0);
    bench_finish(&keeper.bench);
}

/* Returns the latches after a restart, if the power goes `bytes` into a trip, or else into a reset. */
static bms_fault_set_t cut(bms_sim_storage_config_t memory, int saves, bool resets, uint64_t bytes)
{
    keeper_prepare(memory);
    keeper.config.log_count = 2;
    keeper.config.keep_latched = BMS_FAULT_BIT(BMS_FAULT_APPLICATION) | BMS_FAULT_BIT(BMS_FAULT_CHARGER);
    keeper_restart();
    bms_pack_raise(pack, BMS_FAULT_CHARGER, 0);
    for (int save = 0; save <= saves; save++) {
        bms_storage_save(&keeper.storage);
        keeper_live(2, 1);
    }
    if (saves != 0) {
        keeper_restart();
        keeper_live(2, 1);
        /* A torn record makes the next write move all of them to the other sector. */
        bms_storage_save(&keeper.storage);
        bms_sim_cut_power_after(keeper.bench.sim, 9);
        keeper_run(0.5);
        keeper_restart();
        keeper_live(2, 1);
    }
    bms_sim_cut_power_after(keeper.bench.sim, bytes);
    if (resets) {
        assert_int_equal(bms_pack_reset(pack), BMS_OK);
    } else {
        bms_pack_raise(pack, BMS_FAULT_APPLICATION, 0);
    }
    for (int step = 0; step < 500 && !bms_sim_mcu_down(keeper.bench.sim); step++) {
        (void)bms_pack_step(pack);
    }
    bms_sim_cut_power_after(keeper.bench.sim, BMS_SIM_NEVER);
    keeper_restart();
    const bms_fault_set_t latched = pack->protection.latched;
    bench_finish(&keeper.bench);
    return latched;
}

TEST(a_power_cut_at_any_byte_leaves_the_old_latches_or_the_new)
{
    const bms_fault_set_t before = BMS_FAULT_BIT(BMS_FAULT_CHARGER);
    for (int variant = 0; variant < 8; variant++) {
        const bool resets = variant & 1;
        const int saves = variant >> 1 & 1;
        const bms_fault_set_t after = resets ? 0 : before | BMS_FAULT_BIT(BMS_FAULT_APPLICATION);
        bms_fault_set_t expected = before;
        for (uint64_t bytes = 0; bytes < (saves != 0 ? 360U : 40U); bytes++) {
            const bms_fault_set_t latched = cut(variant & 4 ? EEPROM : FLASH, saves, resets, bytes);
            expected = bytes != 0 && latched == after ? after : expected;
            assert_int_equal(latched, expected);
        }
        assert_int_equal(expected, after);
    }
}

TEST(a_latch_does_not_wait_for_a_used_half_of_an_eeprom_to_be_cleaned)
{
    keeper_prepare((bms_sim_storage_config_t){.size = 4096, .write_us = 3300});
    keeper.config.keep_latched = BMS_FAULT_BIT(BMS_FAULT_APPLICATION);
    keeper_restart();
    while (bms_sim_storage(keeper.bench.sim)[2048] == 0xFF) {
        bms_storage_save(&keeper.storage);
        while (keeper.storage.status == BMS_PENDING) {
            keeper_run(0.1);
        }
    }
    keeper_run(0.5);
    assert_int_not_equal(bms_sim_storage(keeper.bench.sim)[1900], 0xFF); /* It is being cleaned. */
    bms_pack_raise(pack, BMS_FAULT_APPLICATION, 0);
    keeper_run(0.3);
    keeper_restart();
    assert_int_equal(pack->protection.latched, keeper.config.keep_latched);
    bench_finish(&keeper.bench);
}

TEST(every_size_of_flash_that_is_accepted_keeps_room_for_a_latch)
{
    unsigned accepted = 0;
    for (uint32_t size = 2 * 384; size < 2 * 512; size += 2 * 16) {
        keeper_prepare((bms_sim_storage_config_t){.size = size, .sector_size = size / 2, .write_unit = 8});
        keeper.config.log_count = 1;
        keeper.config.keep_latched = OVERTEMPERATURE;
        if (bench_init(&keeper.bench, NULL) == BMS_OK) {
            accepted++;
            for (int save = 0; save < 8; save++) {
                bms_storage_save(&keeper.storage);
                keeper_run(1);
                bms_pack_raise(pack, (bms_fault_kind_t)(BMS_FAULT_OUTPUT + save), 0);
                keeper_run(1);
                assert_int_equal(bms_pack_reset(pack), BMS_OK);
            }
            bms_sim_set_soc(keeper.bench.sim, BMS_SIM_ALL, 0.5);
            overheat();
            keeper_restart();
            assert_int_equal(pack->protection.latched, OVERTEMPERATURE);
        }
        bench_finish(&keeper.bench);
    }
    assert_between(accepted, 2, 7);
}

TEST(a_log_that_is_shortened_for_a_latch_makes_room_and_keeps_its_newest_entries)
{
    keeper_prepare((bms_sim_storage_config_t){.size = 2 * 544, .sector_size = 544, .write_unit = 8});
    keeper.config.log_count = 3;
    keeper.config.background_erase = true;
    keeper_restart();
    for (int fault = 0; fault < 3; fault++) {
        bms_pack_raise(pack, (bms_fault_kind_t)(BMS_FAULT_OUTPUT + fault), 0);
        keeper_run(3);
    }
    keeper.bench.config.protection.recovery_min_uv = BMS_UV(2.0);
    assert_refuses(bench_init(&keeper.bench, &refused), "store.sector_size");
    keeper.config.log_count = 2;
    for (int start = 0; start < 4; start++) {
        keeper_restart();
        assert_int_equal(keeper.meter.restored_cpct, 6000 - 500 * start);
        assert_int_equal(bms_storage_fault(&keeper.storage, 0)->number, 3);
        assert_int_equal(bms_storage_fault(&keeper.storage, 1)->number, 2);
        keeper_run(1);
        bms_sim_set_soc(keeper.bench.sim, BMS_SIM_ALL, 0.55 - 0.05 * start);
        keeper_run(1);
        bms_storage_save(&keeper.storage);
        keeper_run(3);
        assert_int_equal(keeper.storage.status, BMS_OK);
    }
    bench_finish(&keeper.bench);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cell_that_was_too_deep_stays_latched_until_a_reset),
        cmocka_unit_test(only_the_listed_kinds_survive_and_they_are_logged_once),
        cmocka_unit_test(what_is_logged_and_restored_is_the_same_in_every_order_of_the_parts),
        cmocka_unit_test(a_part_that_wraps_storage_as_1_0_allowed_still_restores),
        cmocka_unit_test(a_latch_is_written_before_all_else),
        cmocka_unit_test(a_memory_that_is_full_for_all_else_takes_a_latch),
        cmocka_unit_test(a_power_cut_at_any_byte_leaves_the_old_latches_or_the_new),
        cmocka_unit_test(a_latch_does_not_wait_for_a_used_half_of_an_eeprom_to_be_cleaned),
        cmocka_unit_test(every_size_of_flash_that_is_accepted_keeps_room_for_a_latch),
        cmocka_unit_test(a_log_that_is_shortened_for_a_latch_makes_room_and_keeps_its_newest_entries),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
