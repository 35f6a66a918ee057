/* Thermistors behind multiplexers. */
#include "ltc_rig.h"
#include "testing.h"

#define MUX(type, ...)                          \
    {                                           \
        .kind = BMS_LTC_MUX_##type, __VA_ARGS__ \
    }

static const uint8_t LTC1380_CODES[] = {8, 9, 10, 11, 12, 0};
static const bms_ltc_mux_t SHARING[] = {MUX(ADG728, .address = 0, .output_gpio = 1, .input_count = 8),
                                        MUX(ADG728, .address = 3, .output_gpio = 1, .input_count = 7)};
static const bms_ltc_mux_t SIDE_BY_SIDE[] = {
    MUX(LTC1380, .address = 1, .output_gpio = 1, .input_count = 8),
    MUX(I2C, .address = 0x4A, .output_gpio = 2, .input_count = 5, .codes = LTC1380_CODES)};
static const bms_ltc_mux_t OVER_SPI[] = {MUX(SPI, .output_gpio = 2, .input_count = 13)};
static const bms_ltc_mux_t BY_GPIO[] = {MUX(GPIO, .output_gpio = 1, .input_count = 4, .select_mask = 0x18),
                                        MUX(GPIO, .output_gpio = 2, .input_count = 3, .select_mask = 0x18)};
static const bms_ltc_mux_t ON_UPPER_GPIOS[] = {
    MUX(GPIO, .output_gpio = 9, .input_count = 6, .select_mask = 0xE0),
    MUX(ADG728, .output_gpio = 1, .input_count = 4),
    MUX(ADG728, .address = 1, .output_gpio = 2, .input_count = 3),
    MUX(LTC1380, .output_gpio = 3, .input_count = 2)};

static ltc_rig_t *describe(bms_sim_chip_t chip, const bms_ltc_mux_t *muxes, size_t count)
{
    ltc_rig_t *rig = rig_describe(chip, 3);
    rig->monitor_config.ltc.multiplexing = &bms_ltc_multiplexing;
    rig->monitor_config.ltc.muxes = muxes;
    rig->monitor_config.ltc.mux_count = (uint8_t)count;
    rig->monitor_config.thermistor_mask = muxes == OVER_SPI ? 0x01 : muxes == ON_UPPER_GPIOS ? 0 : 0x04;
    for (size_t i = 0; i < count; i++) {
        rig->sim_muxes[i].settle_tau_us = 100;
    }
    if (muxes == ON_UPPER_GPIOS) {
        rig_allow_slow_scan(rig);
    }
    return rig;
}

#define DESCRIBE(chip, muxes) describe((bms_sim_chip_t)(chip), muxes, BMS_COUNT(muxes))

static void start_distinct(ltc_rig_t *rig)
{
    rig_start(rig);
    rig_make_distinct(rig);
    rig_run_ms(rig, rig->monitor.ltc.timing.gpio_ms);
}

static void check_every_sensor(ltc_rig_t *rig)
{
    int32_t value;
    start_distinct(rig);
    const uint16_t errors = rig->monitor.ltc.counters.mux_errors; /* The sensors have just jumped. */
    for (int look = 0; look < 100; look++) {
        rig_run_ms(rig, 3);
        assert_int_equal(rig_check_readings(rig), 0);
    }
    assert_int_equal(
        bms_ltc_gpio_uv(&rig->monitor.ltc, 0, rig->monitor_config.ltc.muxes[0].output_gpio, &value),
        BMS_ERR_MUX);
    assert_int_equal(rig->monitor.ltc.counters.mux_errors, errors);
    rig_assert_no_violation(rig);
}

TEST(every_kind_gives_each_sensor_its_own_temperature_within_the_default_deadlines)
{
    for (unsigned chip = 0; chip < 4; chip++) {
        check_every_sensor(DESCRIBE(chip, SHARING));
        check_every_sensor(DESCRIBE(chip, SIDE_BY_SIDE));
        check_every_sensor(DESCRIBE(chip, OVER_SPI));
        check_every_sensor(DESCRIBE(chip, BY_GPIO));
    }
}

TEST(kinds_can_be_mixed_on_all_nine_gpios)
{
    check_every_sensor(DESCRIBE(BMS_SIM_LTC6813, ON_UPPER_GPIOS));
}

TEST(the_round_counts_in_the_reaction_time)
{
    for (uint16_t sensor = 16; sensor < 32; sensor++) {
        ltc_rig_t *rig = DESCRIBE(BMS_SIM_LTC6811_1, SHARING);
        rig_start(rig);
        rig_run_ms(rig, 13U * sensor);
        bms_sim_force_sensor(rig->sim, sensor, 61);
        assert_between(rig_ms_until_open(rig, 2000), 500,
                       fmin(1000, rig->pack.protection.temperature_reaction_ms));
        const bms_fault_t *fault = &rig->pack.protection.first;
        assert_true(fault->kind == BMS_FAULT_OVERTEMPERATURE && fault->index == sensor);
        assert_true(fault->device == 1 && fault->channel == (sensor == 16 ? 3 : 1));
    }
    ltc_rig_t *rig = DESCRIBE(BMS_SIM_LTC6811_1, SHARING);
    rig->monitor_config.ltc.mux_inputs_per_scan = 1;
    rig->monitor_config.ltc.scan_period_ms = 30;
    assert_refuses(rig_init(rig, &refused), "protection.temperature_timing");
}

/* A deaf multiplexer may be stuck on any input, so the one that shares its output is not believed either. */
TEST(a_nack_invalidates_the_output_and_is_credited_to_no_sensor)
{
    for (unsigned run = 0; run < 16; run++) {
        const bool sharing = run % 2 == 0;
        ltc_rig_t *rig =
            sharing ? DESCRIBE(BMS_SIM_LTC6813, SHARING) : DESCRIBE(BMS_SIM_LTC6813, SIDE_BY_SIDE);
        start_distinct(rig);
        rig_run_ms(rig, 17U * run);
        rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_MUX_NACK, .device = 2, .channel = 0});
        for (int ms = 0; ms < 1000; ms += 2) {
            rig_run_ms(rig, 2);
            (void)rig_check_readings(rig);
        }
        assert_int_equal(rig_check_readings(rig), sharing ? 15 : 8);
        assert_false(rig_is_closed(rig));
        assert_true(rig->pack.protection.first.cause == BMS_ERR_MUX &&
                    rig->pack.protection.first.device == 2);
    }
}

TEST(an_output_that_has_not_settled_is_invalid_until_it_is_given_time)
{
    for (int patient = 0; patient < 2; patient++) {
        ltc_rig_t *rig = DESCRIBE(BMS_SIM_LTC6811_1, OVER_SPI);
        rig->sim_muxes[0].settle_tau_us = 1500;
        rig->monitor_config.ltc.mux_settle_us = patient ? 12000 : 0;
        rig->monitor_config.ltc.mux_tolerance_mv = 2;
        rig_allow_slow_scan(rig);
        assert_int_equal(rig_init(rig, NULL), BMS_OK);
        rig_make_distinct(rig);
        rig_run_ms(rig, rig->monitor.ltc.timing.startup_ms);
        assert_int_equal(rig_check_readings(rig), patient ? 0 : 3 * 13);
        assert_int_equal(rig_sensor_status(rig, 1), patient ? BMS_OK : BMS_ERR_MUX);
    }
}

TEST(a_failed_check_takes_back_every_sensor_of_its_chip)
{
    ltc_rig_t *rig = DESCRIBE(BMS_SIM_LTC6811_1, SHARING);
    start_distinct(rig);
    rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_ADC_STUCK});
    assert_between(rig_ms_until_open(rig, 2000), 0, 1000);
    assert_int_equal(rig_check_readings(rig), 12 + 16);
}

TEST(a_select_line_that_is_stuck_is_noticed)
{
    ltc_rig_t *rig = DESCRIBE(BMS_SIM_LTC6811_1, BY_GPIO);
    start_distinct(rig);
    bms_sim_force_gpio(rig->sim, 1, 4, 0);
    assert_between(rig_ms_until_open(rig, 2000), 250, 1000);
    assert_int_equal(rig->pack.protection.first.device, 1);
}

TEST(resets_and_missed_commands_never_mix_up_sensors)
{
    uint64_t seed = 3;
    for (unsigned run = 0; run < 3; run++) {
        ltc_rig_t *rig = run == 0   ? DESCRIBE(BMS_SIM_LTC6811_2, SHARING)
                         : run == 1 ? DESCRIBE(BMS_SIM_LTC6811_1, OVER_SPI)
                                    : DESCRIBE(BMS_SIM_LTC6813, ON_UPPER_GPIOS);
        start_distinct(rig);
        for (int ms = 0; ms < 10000; ms++) {
            if (random_below(&seed, 40) == 0) {
                rig_inject(rig,
                           (bms_sim_fault_t){.kind = random_below(&seed, 3) ? BMS_SIM_MISSED_COMMAND
                                                                            : BMS_SIM_CHIP_RESET,
                                             .at_us = bms_sim_now_us(rig->sim) + random_below(&seed, 1000),
                                             .device = (uint8_t)random_below(&seed, 3),
                                             .value = 1 + random_below(&seed, 4)});
            }
            rig_run_ms(rig, 1);
            (void)rig_check_readings(rig);
        }
    }
}

/* Between calls so far apart the reference has time to start, so a chip that was reset still converts. */
TEST(a_reset_that_releases_the_select_lines_mixes_up_no_sensors_from_a_slow_task)
{
    ltc_rig_t *rig = DESCRIBE(BMS_SIM_LTC6811_1, BY_GPIO);
    rig_call_every(rig, 10000);
    rig_allow_slow_scan(rig);
    start_distinct(rig);
    for (unsigned moment = 0; moment < 30; moment++) {
        rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_CHIP_RESET,
                                          .at_us = bms_sim_now_us(rig->sim) + 7000U * moment,
                                          .device = 1});
        for (int look = 0; look < 80; look++) {
            rig_run_ms(rig, 10);
            (void)rig_check_readings(rig);
        }
    }
}

static struct {
    const bms_hal_t *hal;
    unsigned reads_until; /* Of GPIOs. The last is spoiled, and then four commands. */
    unsigned commands_left;
} spoiler;

static bms_status_t spoil_commands(void *context, uint8_t bus, uint8_t *data, uint16_t size)
{
    uint16_t command = 0;
    uint8_t address;
    if (size >= BMS_LTC_COMMAND_SIZE && bms_ltc_get_command(data, &command, &address) == BMS_OK) {
        if (command == BMS_LTC_RDAUXA && spoiler.reads_until != 0 && --spoiler.reads_until == 0) {
            spoiler.commands_left = 4;
            data[3] ^= 2U;
        } else if (size == BMS_LTC_COMMAND_SIZE && spoiler.commands_left != 0) {
            spoiler.commands_left--;
            data[3] ^= 2U;
        }
    }
    return spoiler.hal->spi_transfer(context, bus, data, size);
}

TEST(on_a_bus_that_loses_commands_no_sensor_gets_the_result_of_the_one_before)
{
    ltc_rig_t *rig = DESCRIBE(BMS_SIM_LTC6811_1, OVER_SPI);
    rig_allow_slow_scan(rig);
    assert_int_equal(rig_init(rig, NULL), BMS_OK);
    spoiler.hal = bms_sim_hal(rig->sim);
    static bms_hal_t hal;
    hal = *spoiler.hal;
    hal.spi_transfer = spoil_commands;
    assert_int_equal(bms_pack_init(&rig->pack, &rig->config, &hal, NULL), BMS_OK);
    rig_make_distinct(rig);
    rig_run_ms(rig, rig_timing(rig).startup_ms);

    for (unsigned moment = 1; moment < 30; moment++) {
        spoiler.reads_until = moment;
        for (int look = 0; look < 60; look++) {
            rig_run_ms(rig, 10);
            (void)rig_check_readings(rig);
        }
    }
    assert_true(rig->monitor.ltc.counters.missed_clears > 0);
    assert_int_equal(rig_check_readings(rig), 0);
}

/* A cycle of so many chips has about one bit error, and a reading that is lost stays lost for a round. */
TEST(bit_errors_seldom_cost_the_longest_chain_a_sensor)
{
    static const bms_ltc_mux_t muxes[] = {MUX(ADG728, .address = 0, .output_gpio = 1, .input_count = 8),
                                          MUX(ADG728, .address = 1, .output_gpio = 2, .input_count = 8),
                                          MUX(ADG728, .address = 2, .output_gpio = 3, .input_count = 8)};
    ltc_rig_t *rig = rig_describe(BMS_SIM_LTC6813, 32);
    unsigned incomplete = 0;
    bms_summary_t sensors;

    rig->monitor_config.ltc.multiplexing = &bms_ltc_multiplexing;
    rig->monitor_config.ltc.muxes = muxes;
    rig->monitor_config.ltc.mux_count = BMS_COUNT(muxes);
    rig->monitor_config.thermistor_mask = 0;
    rig->world.cells.step_us = 1000000;
    rig_call_every(rig, 0);
    rig_start(rig);
    rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_BIT_ERRORS, .value = 1e-5});
    for (int look = 0; look < 1000; look++) {
        rig_run_ms(rig, 100);
        incomplete += bms_snapshot_summarise(&rig->pack.snapshot, BMS_TEMPERATURE_CDEG, &sensors) != BMS_OK;
    }
    assert_in_range(incomplete, 0, 30);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_kind_gives_each_sensor_its_own_temperature_within_the_default_deadlines),
        cmocka_unit_test(kinds_can_be_mixed_on_all_nine_gpios),
        cmocka_unit_test(the_round_counts_in_the_reaction_time),
        cmocka_unit_test(a_nack_invalidates_the_output_and_is_credited_to_no_sensor),
        cmocka_unit_test(an_output_that_has_not_settled_is_invalid_until_it_is_given_time),
        cmocka_unit_test(a_failed_check_takes_back_every_sensor_of_its_chip),
        cmocka_unit_test(a_select_line_that_is_stuck_is_noticed),
        cmocka_unit_test(resets_and_missed_commands_never_mix_up_sensors),
        cmocka_unit_test(a_reset_that_releases_the_select_lines_mixes_up_no_sensors_from_a_slow_task),
        cmocka_unit_test(on_a_bus_that_loses_commands_no_sensor_gets_the_result_of_the_one_before),
        cmocka_unit_test(bit_errors_seldom_cost_the_longest_chain_a_sensor),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
