/* What the BQ769x2 driver measures, how it sets the chip up, and what it refuses. */
#include <string.h>

#include "bq_rig.h"

#define DOUBTS (sizeof(bms_sim_bq_doubts_t) / sizeof(bool))

static void check_readings(double current_error)
{
    const uint16_t cells = bms_sim_cell_count(rig.sim);
    for (uint16_t i = 0; i < cells; i++) {
        bms_sim_force_voltage(rig.sim, i, 3.5 + 0.013 * i);
    }
    bms_sim_force_sensor(rig.sim, 0, -15);
    bms_sim_force_sensor(rig.sim, 1, 58);
    bms_sim_power_set_load(rig.power, -25);
    rig_run_ms(500);
    for (uint16_t i = 0; i < cells; i++) {
        assert_near(rig_reading(BMS_CELL_UV, i), 3.5 + 0.013 * i, 0.001);
    }
    /* If the pad's resistance is not there, the readings err on the warm side, and most where it is hot. */
    const bool no_pad = rig.world.bq.doubts.no_pad_resistance;
    assert_between(rig_reading(BMS_TEMPERATURE_CDEG, 0), -15.1, no_pad ? -14.7 : -14.9);
    assert_between(rig_reading(BMS_TEMPERATURE_CDEG, 1), 57.9, no_pad ? 64 : 58.1);
    assert_near(rig_reading(BMS_CURRENT_MA, 0), -25, current_error);
    assert_int_equal(rig.pack.protection.warnings, no_pad ? FAULT(OVERTEMPERATURE) : 0);
    assert_between(rig.longest_step_us, 1, rig.bq.timing.busy_us);
    rig_assert_no_violation();
}

TEST(each_chip_is_read_with_and_without_crc)
{
    static const uint16_t MOST_CELLS[] = {10, 14, 16};
    for (unsigned i = 0; i < 3 * 4; i++) {
        rig_describe(RIG_CHIPS[i / 4], i % 2 == 0 ? MOST_CELLS[i / 4] : 3);
        rig.world.bq.crc = (i & 1U) != 0;
        rig.chip.no_crc = (i & 2U) != 0;
        rig_connect();
        check_readings(0.02);
        assert_int_equal(bms_sim_bq_state(rig.sim).crc, rig.world.bq.crc || !rig.chip.no_crc);
    }
}

TEST(either_reading_of_each_doubtful_fact_works)
{
    for (unsigned i = 0; i < 2 * DOUBTS; i++) {
        rig_describe(BMS_SIM_BQ76952, 13);
        ((bool *)&rig.world.bq.doubts)[i / 2] = true;
        rig.chip.no_crc = i % 2 != 0;
        rig_connect();
        check_readings(rig.world.bq.doubts.low_gain_constant ? 0.33 : 0.02);
    }
}

TEST(a_large_thermistor_is_read_below_the_large_pull_up)
{
    static const bms_ntc_beta_t curve = {.series_ohm = 180e3F, .r25_ohm = 100e3F, .beta_k = 3950};
    static const bms_ntc_t ntc = BMS_NTC(bms_ntc_beta, &curve, BMS_NTC_LOWER_LEG);
    rig_describe(BMS_SIM_BQ76942, 7);
    rig.world.ltc.ntc = (bms_sim_ntc_config_t){.r25_ohm = 100e3, .beta_k = 3950};
    rig.chip.ntc = &ntc;
    rig.chip.pull_up_ohm = 180000;
    rig_connect();
    check_readings(0.02);
}

TEST(a_pull_up_at_the_end_of_its_range_reads_right_once_it_is_stated)
{
    for (int sign = -1; sign <= 1; sign += 2) {
        rig_describe(BMS_SIM_BQ76942, 4);
        rig.world.bq.pull_up_error = 0.2 * sign;
        rig.config.protection.temperature_cdeg.max = BMS_CDEG(80);
        rig_connect();
        bms_sim_force_sensor(rig.sim, 0, 60);
        rig_run_ms(500);
        assert_between(sign * (rig_reading(BMS_TEMPERATURE_CDEG, 0) - 60), 7, 8.2);

        rig.chip.pull_up_ohm = (uint32_t)(18000 + 3600 * sign);
        rig_connect();
        check_readings(0.02);
    }
}

TEST(a_cell_on_a_channel_that_is_said_to_be_spare_keeps_the_pack_open)
{
    for (unsigned i = 0; i < BMS_COUNT(RIG_CHIPS); i++) {
        rig_describe(RIG_CHIPS[i], 8);
        rig.chip.channel_mask &= (uint16_t) ~(1U << (2 + 2 * i));
        rig.config.snapshot.cell_count = 7;
        assert_int_equal(rig_start(NULL), BMS_OK);
        assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_DRIVE), BMS_OK);
        rig_run_ms(2500);
        assert_int_equal(rig.pack.protection.first.cause, BMS_ERR_CONFIG);
        assert_int_equal(bms_sim_pin_edges(rig.sim, RIG_SHUTDOWN_LINE), 0);
        assert_int_equal(rig_fets(), NO_FET);
    }
}

TEST(a_worn_cell_beside_a_new_one_is_no_open_wire_under_a_pulsed_load)
{
    static const double SAG_V[] = {0.6, 0.85, 0.35, 0.6, 0.6};
    for (uint16_t count = 3; count <= 5; count++) {
        rig_describe(BMS_SIM_BQ76942, count);
        rig_connect();
        for (unsigned turn = 0; turn < 6; turn++) {
            for (uint16_t i = 0; i < count; i++) {
                bms_sim_force_voltage(rig.sim, i, 3.7 - (turn % 2 != 0 ? SAG_V[i] : 0));
            }
            rig_run_ms(turn == 3 ? 20000 : 1000);
        }
        assert_int_equal(rig.pack.protection.tripped, 0);
    }
}

TEST(no_recovery_goes_on_charging_a_top_cell_whose_wire_is_open)
{
    rig_describe(BMS_SIM_BQ76942, 4);
    rig.config.protection.self_clearing = FAULT(CELL_UNDERVOLTAGE);
    rig.config.protection.allow_recovery = true;
    rig_connect();
    rig_inject((bms_sim_fault_t){.kind = BMS_SIM_OPEN_WIRE, .channel = 10});
    (void)rig_await_fets(NO_FET, 13000);
    assert_int_equal(rig.pack.protection.latched & FAULT(OPEN_WIRE), FAULT(OPEN_WIRE));
    bms_chip_t chip;
    assert_true(rig.pack.chips->describe(rig.pack.chips->driver, 0, &chip));
    assert_int_equal(chip.open_pin, 10);
}

static double float_setting(uint16_t address)
{
    const uint32_t bits = bms_sim_bq_setting(rig.sim, address, 4);
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

TEST(current_and_charge_are_right_for_any_shunt)
{
    static const struct {
        uint32_t shunt_uohm;
        double limit_a;
    } CASES[] = {{50, 1500}, {333, 200}, {1000, 30}, {20000, 4}, {100000, 0.9}};

    for (size_t i = 0; i < BMS_COUNT(CASES); i++) {
        const double limit_a = CASES[i].limit_a;
        rig_describe(BMS_SIM_BQ76952, 8);
        rig.world.cells.capacity_ah = limit_a;
        rig.world.cells.r0_ohm = 0.05 / limit_a;
        rig.world.bq.shunt_ohm = CASES[i].shunt_uohm * 1e-6;
        rig.chip.shunt_uohm = CASES[i].shunt_uohm;
        rig.config.protection.current_ma = (bms_window_t){.min = BMS_MA(-limit_a), .max = BMS_MA(limit_a)};
        rig_connect();
        assert_near(float_setting(0x91A8) * CASES[i].shunt_uohm / 7568.4, 1, 1e-7);
        assert_near(float_setting(0x91AC) / float_setting(0x91A8) / 298261.6178, 1, 2e-7);
        rig_run_ms(1000);
        bms_sim_power_set_load(rig.power, -0.9 * limit_a);
        rig_run_ms(3000);
        assert_near(rig_reading(BMS_CURRENT_MA, 0) / limit_a, -0.9, 0.002);
        bms_sim_power_set_load(rig.power, 0.5 * limit_a);
        rig_run_ms(1000);
        bms_sim_power_set_load(rig.power, 0);
        rig_run_ms(1000);
        assert_near((double)rig.bq.charge_mas / 3.6e6 / bms_sim_battery(rig.sim).charge_ah, 1, 0.01);
        assert_int_equal(rig.pack.protection.tripped, 0);
    }
}

TEST(a_reset_is_noticed_and_the_settings_and_the_count_of_charge_outlast_it)
{
    for (unsigned i = 0; i < 4; i++) {
        rig_describe(BMS_SIM_BQ76952, 13);
        rig.world.bq.crc = (i & 1U) != 0;
        rig.chip.no_crc = (i & 2U) != 0;
        rig_connect();
        rig_run_ms(1000);
        bms_sim_power_set_load(rig.power, -20);
        rig_run_ms(1000);
        bms_sim_power_set_load(rig.power, 0);
        rig_run_ms(1000);
        rig_inject((bms_sim_fault_t){.kind = BMS_SIM_CHIP_RESET});
        rig_run_ms(2500);
        assert_int_equal(rig.bq.counters.resets, 1);
        assert_int_equal(rig.pack.protection.first.kind, BMS_FAULT_COMMUNICATION);
        assert_int_equal(rig.pack.protection.first.cause, BMS_ERR_CHIP_RESET);
        assert_int_equal(rig_fets(), NO_FET);
        assert_int_equal(bms_sim_bq_setting(rig.sim, 0x9261, 1), 0xFC);
        assert_near(rig.bq.charge_mas, -20000, 300);
        assert_int_equal(bms_pack_reset(&rig.pack), BMS_OK);
        assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_DRIVE), BMS_OK);
        (void)rig_await_fets(BOTH_FETS, 350);
    }
}

static void put(uint8_t *bytes, uint8_t size)
{
    assert_int_equal(bms_sim_hal(rig.sim)->i2c_transfer(rig.hal.context, 0, 0x08, bytes, size, 0), BMS_OK);
    bms_sim_advance(rig.sim, 4000);
}

TEST(a_setting_that_another_master_has_changed_is_put_back)
{
    rig_describe(BMS_SIM_BQ76952, 13);
    rig.chip.no_crc = true;
    rig_connect();
    put((uint8_t[]){0x3E, 0x90, 0x00}, 3);
    put((uint8_t[]){0x3E, 0x78, 0x92, 100}, 4);
    put((uint8_t[]){0x60, (uint8_t) ~(0x78 + 0x92 + 100), 5}, 3);
    put((uint8_t[]){0x3E, 0x92, 0x00}, 3);
    assert_int_equal(bms_sim_bq_setting(rig.sim, 0x9278, 1), 100);
    rig_run_ms(8000);
    assert_int_equal(bms_sim_bq_setting(rig.sim, 0x9278, 1), 84);
    assert_int_equal(rig.bq.counters.resets, 1);
}

TEST(an_open_wire_is_named_between_cells_and_is_an_empty_cell_at_the_top)
{
    static const uint8_t PINS[] = {1, 2, 3, 10};
    for (size_t i = 0; i < 2 * BMS_COUNT(PINS); i++) {
        const uint8_t pin = PINS[i / 2];
        rig_describe(BMS_SIM_BQ76942, 5);
        rig.world.ltc.filter_nf = i % 2 == 0 ? 100 : 220;
        rig_connect();
        rig_inject((bms_sim_fault_t){.kind = BMS_SIM_OPEN_WIRE, .channel = pin});
        (void)rig_await_fets(NO_FET, pin == 10 ? 3500 : rig.bq.timing.open_wire_ms);
        assert_int_equal(rig.pack.protection.first.kind,
                         pin == 10 ? BMS_FAULT_CELL_UNDERVOLTAGE : BMS_FAULT_OPEN_WIRE);
        assert_int_equal(rig.pack.protection.first.channel, pin);
        rig_run_ms(5000);
        assert_int_equal(bms_pack_reset(&rig.pack), BMS_ERR_STATE);
        bms_sim_remove_faults(rig.sim, BMS_SIM_OPEN_WIRE);
        rig_run_ms(5000);
        assert_int_equal(bms_pack_reset(&rig.pack), BMS_OK);
    }
}

TEST(a_sealed_chip_or_another_part_gives_no_readings)
{
    for (int sealed = 0; sealed < 2; sealed++) {
        rig_describe(BMS_SIM_BQ76952, 13);
        rig.world.bq.sealed = sealed;
        rig.world.bq.device_number = sealed ? 0 : 0x7694;
        assert_int_equal(rig_start(NULL), BMS_OK);
        rig_run_ms(2500);
        assert_int_equal(rig.bq.status, sealed ? BMS_ERR_STATE : BMS_ERR_CONFIG);
        assert_int_equal(rig.pack.protection.first.kind, BMS_FAULT_COMMUNICATION);
        assert_int_equal(rig.pack.protection.first.cause, rig.bq.status);
        assert_int_equal(bms_sim_pin_edges(rig.sim, RIG_SHUTDOWN_LINE), 0);
    }
}

static uint32_t step_alone(void *snapshot)
{
    static const uint8_t SECOND_AND_LAST[] = {0x02, 0x20};
    bms_snapshot_advance(snapshot, rig.hal.now_us(rig.hal.context));
    (void)bms_bq_bleed(&rig.bq, SECOND_AND_LAST);
    return bms_bq_step(&rig.bq);
}

TEST(the_driver_works_alone_and_bleeding_stops_without_it)
{
    bms_snapshot_t *snapshot = &rig.pack.snapshot;
    uint16_t share = 0;

    rig_describe(BMS_SIM_BQ769142, 14);
    rig.config.part_count = 0;
    assert_refuses(rig_start(&refused), "parts");
    assert_int_equal(bms_snapshot_init(snapshot, &rig.config.snapshot, 0, NULL), BMS_OK);
    assert_int_equal(bms_bq_init(&rig.bq, &rig.chip, &rig.config.protection, &rig.hal, snapshot, 1000, NULL),
                     BMS_OK);
    assert_int_equal(bms_bq_thermistor(&rig.bq, BMS_SIM_BQ_TS1, &share), BMS_ERR_NO_DATA);
    bms_bq_set_fets(&rig.bq, false, true);
    bms_sim_run(rig.sim, step_alone, snapshot, 0, BMS_SIM_SECONDS(9));

    assert_near(rig_reading(BMS_CELL_UV, 13), bms_sim_cell(rig.sim, 13).voltage_v, 0.005);
    assert_int_equal(bms_bq_thermistor(&rig.bq, BMS_SIM_BQ_TS1, &share), BMS_OK);
    assert_near(share, BMS_BQ_SUPPLY * 10.0 / 28, 20);
    assert_int_equal(bms_bq_thermistor(&rig.bq, BMS_SIM_BQ_TS2, &share), BMS_ERR_ARGUMENT);
    assert_int_equal(rig_fets(), DISCHARGE_FET);
    assert_true(rig.bq.discharge_on && !rig.bq.charge_on);
    assert_int_equal(bms_sim_bq_state(rig.sim).balancing, 0x8002);
    assert_between(bms_bq_bleed(&rig.bq, NULL), 8000, 9000);
    rig_assert_no_violation();

    bms_sim_advance(rig.sim, BMS_SIM_SECONDS(4));
    assert_int_equal(bms_sim_bq_state(rig.sim).balancing, 0);
}

#define assert_refused_with(change, field)          \
    do {                                            \
        rig_describe(BMS_SIM_BQ76952, 13);          \
        (change);                                   \
        assert_refuses(rig_start(&refused), field); \
    } while (0)

TEST(init_names_what_it_refuses)
{
    assert_refused_with(rig.chip.chip = NULL, "bq.chip");
    assert_refused_with(rig.chip.chip = &bms_bq76942, "bq.channel_mask");
    assert_refused_with(rig.chip.channel_mask = 0x1FFF, "bq.channel_mask");
    assert_refused_with(rig.chip.channel_mask = 0x9FFD, "bq.channel_mask");
    assert_refused_with(rig.chip.channel_mask = 0, "snapshot.cell_count");
    assert_refused_with(rig.chip.thermistor_mask = 0x208, "bq.thermistor_mask");
    assert_refused_with(rig.chip.thermistor_mask = 0x38, "snapshot.temperature_count");
    assert_refused_with(rig.chip.ntc = NULL, "bq.ntc");
    assert_refused_with(rig.chip.ntc = &bms_ntc_103jt_22k, "bq.ntc");
    assert_refused_with(rig.chip.pull_up_ohm = 22000, "bq.pull_up_ohm");
    assert_refused_with(rig.chip.off_pin = rig.config.protection.allow_recovery = true, "bq.off_pin");
    assert_refused_with(rig.chip.shunt_uohm = 1, "bq.shunt_uohm");
    assert_refused_with(rig.chip.shunt_uohm = 6000, "bq.shunt_uohm");
    assert_refused_with(rig.chip.shunt_uohm = 0, "protection.current_ma");
    assert_refused_with(rig.chip.short_circuit_ma = BMS_MA(50), "bq.short_circuit_ma");
    assert_refused_with(rig.chip.short_circuit_ma = BMS_MA(501), "bq.short_circuit_ma");
    assert_refused_with(rig.chip.short_circuit_ma = -BMS_MA(100), "bq.short_circuit_ma");
    assert_refused_with(rig.chip.i2c_khz = 1000, "bq.i2c_khz");
    assert_refused_with(rig.chip.address = 0x80, "bq.address");
    assert_refused_with(rig.config.protection.current_ma.min = 0, "protection.current_ma.min");
    assert_refused_with(rig.config.call_interval_us = 50000, "protection.electrical_timing");
    rig.hal.i2c_transfer = NULL;
    assert_refuses(rig_start(&refused), "hal.i2c_transfer");
}

TEST(a_temperature_from_before_a_stall_is_not_dated_from_after_it)
{
    rig_describe(BMS_SIM_BQ76952, 16);
    rig.chip.bus_time_us = 500; /* So that steps end all along a scan. */
    rig.config.call_interval_us = 200;
    rig_connect();
    for (unsigned moment = 0; moment < 60; moment++) {
        const double true_c = moment % 2 == 0 ? 40 : 20;
        const uint16_t scans = rig.bq.counters.scans;
        while (rig.bq.counters.scans == scans) {
            rig_run_ms(1);
        }
        rig_run_ms(moment);
        bms_sim_force_sensor(rig.sim, 0, true_c);
        bms_sim_advance(rig.sim, 900000);
        for (unsigned ms = 0; ms < 500; ms += 5) {
            rig_run_ms(5);
            const double read_c = rig_reading(BMS_TEMPERATURE_CDEG, 0);
            assert_true(isnan(read_c) || fabs(read_c - true_c) < 0.3);
        }
        assert_near(rig_reading(BMS_TEMPERATURE_CDEG, 0), true_c, 0.3);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_chip_is_read_with_and_without_crc),
        cmocka_unit_test(either_reading_of_each_doubtful_fact_works),
        cmocka_unit_test(a_large_thermistor_is_read_below_the_large_pull_up),
        cmocka_unit_test(a_pull_up_at_the_end_of_its_range_reads_right_once_it_is_stated),
        cmocka_unit_test(a_cell_on_a_channel_that_is_said_to_be_spare_keeps_the_pack_open),
        cmocka_unit_test(a_worn_cell_beside_a_new_one_is_no_open_wire_under_a_pulsed_load),
        cmocka_unit_test(no_recovery_goes_on_charging_a_top_cell_whose_wire_is_open),
        cmocka_unit_test(current_and_charge_are_right_for_any_shunt),
        cmocka_unit_test(a_reset_is_noticed_and_the_settings_and_the_count_of_charge_outlast_it),
        cmocka_unit_test(a_setting_that_another_master_has_changed_is_put_back),
        cmocka_unit_test(an_open_wire_is_named_between_cells_and_is_an_empty_cell_at_the_top),
        cmocka_unit_test(a_sealed_chip_or_another_part_gives_no_readings),
        cmocka_unit_test(the_driver_works_alone_and_bleeding_stops_without_it),
        cmocka_unit_test(init_names_what_it_refuses),
        cmocka_unit_test(a_temperature_from_before_a_stall_is_not_dated_from_after_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
