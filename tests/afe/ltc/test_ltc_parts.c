/* What sets the LTC6804 and the LTC6810 apart. The campaign has the faults that they share with the others.
 */
#include "ltc_rig.h"
#include "testing.h"

static const bms_sim_chip_t CHIPS[] = {BMS_SIM_LTC6804_1, BMS_SIM_LTC6804_2, BMS_SIM_LTC6810_1,
                                       BMS_SIM_LTC6810_2};

static bool is_6804(const ltc_rig_t *rig)
{
    return rig->world.ltc.chip <= BMS_SIM_LTC6804_2;
}

TEST(every_cell_and_gpio_reads_true_in_every_mode_that_the_chip_has)
{
    for (unsigned run = 0; run < 8 * BMS_COUNT(CHIPS); run++) {
        ltc_rig_t *rig = rig_describe(CHIPS[run / 8], 3);
        const bms_ltc_mode_t mode = (bms_ltc_mode_t)(run % 8);
        rig->monitor_config.ltc.mode = mode;
        rig->monitor_config.thermistor_mask = (uint16_t)BMS_LTC_FIRST(is_6804(rig) ? 5 : 4);
        rig_allow_slow_scan(rig);
        if (is_6804(rig) && (mode == BMS_LTC_422HZ || mode == BMS_LTC_1KHZ)) {
            assert_refuses(rig_init(rig, &refused), "ltc.mode");
            continue;
        }
        rig_start(rig);
        rig_make_distinct(rig);
        rig_run_ms(rig, rig->monitor.ltc.timing.any_check_ms);
        assert_int_equal(rig_check_readings(rig), 0);
        rig_assert_no_violation(rig);
    }
}

TEST(multiplexers_work_on_the_pins_that_an_ltc6810_has_for_them)
{
    static const bms_ltc_mux_t muxes[] = {
        {.kind = BMS_LTC_MUX_ADG728, .output_gpio = 2, .input_count = 8},
        {.kind = BMS_LTC_MUX_SPI, .output_gpio = 1, .input_count = 8},
        {.kind = BMS_LTC_MUX_GPIO, .output_gpio = 4, .input_count = 8, .select_mask = 0x07}};
    for (size_t i = 0; i < BMS_COUNT(muxes); i++) {
        ltc_rig_t *rig = rig_describe(BMS_SIM_LTC6810_1, 2);
        rig->monitor_config.ltc.multiplexing = &bms_ltc_multiplexing;
        rig->monitor_config.ltc.muxes = &muxes[i];
        rig->monitor_config.ltc.mux_count = 1;
        rig->monitor_config.ltc.spi_khz = 800;
        rig->monitor_config.thermistor_mask = 0;
        rig_start(rig);
        rig_make_distinct(rig);
        rig_run_ms(rig, 1000);
        assert_int_equal(rig_check_readings(rig), 0);
        rig_assert_no_violation(rig);

        rig->monitor_config.thermistor_mask = (uint16_t)BMS_LTC_BIT(3); /* Each of the three uses it. */
        assert_refuses(bms_pack_init(&rig->pack, &rig->config, bms_sim_hal(rig->sim), &refused),
                       "ltc.gpio_mask");
    }
}

static uint32_t bleed_odd_cells(void *context)
{
    static const uint8_t cells[] = {0x55, 0x55, 0x55};
    ltc_rig_t *rig = context;
    assert_int_equal(bms_ltc_bleed(&rig->monitor.ltc, cells), BMS_OK);
    return bms_pack_step(&rig->pack);
}

/* On an LTC6810 the bits above its six switches would change how it measures. */
TEST(only_the_cells_that_are_asked_for_are_bled)
{
    for (size_t i = 0; i < BMS_COUNT(CHIPS); i++) {
        ltc_rig_t *rig = rig_describe(CHIPS[i], 2);
        rig->monitor_config.ltc.bleeding = &bms_ltc_bleeding;
        rig_start(rig);
        bms_sim_run(rig->sim, bleed_odd_cells, rig, rig->period_us, BMS_SIM_SECONDS(2));
        for (uint16_t cell = 0; cell < bms_sim_cell_count(rig->sim); cell++) {
            assert_int_equal(bms_sim_cell(rig->sim, cell).bled_j > 0, cell % 2 == 0);
        }
        assert_int_equal(rig->monitor.ltc.counters.failed_checks, 0);
        rig_assert_no_violation(rig);
    }
}

/* It converts the stack apart from the cells, so only a long run of errors counts. */
TEST(an_ltc6804_finds_a_channel_that_is_off_and_takes_no_ripple_for_one)
{
    static const double hz[] = {100, 200, 1000, 3300};
    for (unsigned run = 0; run < 2 * BMS_COUNT(hz); run++) {
        ltc_rig_t *rig = rig_describe(CHIPS[run % 2], 1);
        rig->world.cells.ripple = (bms_sim_ripple_t){.hz = hz[run / 2], .cell_v = 0.25};
        rig_call_every(rig, run % 2 ? 10000 : 1000);
        rig_start(rig);
        rig_run_ms(rig, 100000);
        assert_int_equal(rig->monitor.ltc.counters.failed_checks, 0);
        assert_int_equal(bms_sim_set_ripple(rig->sim, &(bms_sim_ripple_t){.hz = 100}), BMS_OK);
        rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_CELL_OFFSET, .channel = 4, .value = -0.45});
        assert_between(rig_ms_until_open(rig, 60000), 0, 13.0 * rig->monitor.ltc.timing.any_check_ms);
        assert_int_equal(rig->pack.protection.first.cause, BMS_ERR_SELF_TEST);
        rig_assert_no_violation(rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_cell_and_gpio_reads_true_in_every_mode_that_the_chip_has),
        cmocka_unit_test(multiplexers_work_on_the_pins_that_an_ltc6810_has_for_them),
        cmocka_unit_test(only_the_cells_that_are_asked_for_are_bled),
        cmocka_unit_test(an_ltc6804_finds_a_channel_that_is_off_and_takes_no_ripple_for_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
