/* A Formula Student accumulator with every timing at its default: 10 LTC6813, each with three multiplexers.
 */
#include "ltc_rig.h"
#include "testing.h"

static const uint32_t PERIODS_US[] = {1000, 2000, 5000, 10000};
static const uint8_t FIRST_CELL[RIG_MAX_CELLS / 8] = {1};
static uint64_t in_steps_us;

static ltc_rig_t *describe(uint32_t period_us, uint16_t spi_khz)
{
    static const bms_ltc_mux_t muxes[] = {
        {.kind = BMS_LTC_MUX_ADG728, .address = 0, .output_gpio = 1, .input_count = 8},
        {.kind = BMS_LTC_MUX_ADG728, .address = 1, .output_gpio = 2, .input_count = 8},
        {.kind = BMS_LTC_MUX_ADG728, .address = 2, .output_gpio = 3, .input_count = 8}};
    ltc_rig_t *rig = rig_describe(BMS_SIM_LTC6813, 10);
    bms_ltc_config_t *ltc = &rig->monitor_config.ltc;

    ltc->channel_mask = BMS_LTC_FIRST(16) & ~BMS_LTC_BIT(6) & ~BMS_LTC_BIT(12);
    ltc->spi_khz = spi_khz;
    ltc->bleeding = &bms_ltc_bleeding;
    ltc->multiplexing = &bms_ltc_multiplexing;
    ltc->muxes = muxes;
    ltc->mux_count = BMS_COUNT(muxes);
    rig->monitor_config.thermistor_mask = 0;
    rig->world.cells.step_us = 100000;
    rig_call_every(rig, period_us);
    return rig;
}

static ltc_rig_t *describe_variant(unsigned variant)
{
    return describe(PERIODS_US[variant % 4], variant / 4 % 2 ? 800 : 700);
}

static uint32_t bleed_and_step(void *context)
{
    ltc_rig_t *rig = context;
    const uint64_t began_us = bms_sim_now_us(rig->sim);
    assert_int_equal(bms_ltc_bleed(&rig->monitor.ltc, FIRST_CELL), BMS_OK);
    const uint32_t delay_us = bms_pack_step(&rig->pack);
    in_steps_us += bms_sim_now_us(rig->sim) - began_us;
    return delay_us;
}

static void bleed_for(ltc_rig_t *rig, uint64_t duration_ms)
{
    bms_sim_run(rig->sim, bleed_and_step, rig, rig->period_us, 1000 * duration_ms);
}

/* Each fault begins at another point of the cycle, while cells are being bled. */
static void check_deadlines(ltc_rig_t *rig, unsigned onset)
{
    static const uint32_t deadlines_ms[] = {500, 500, 500, 500, 1000, 1000};
    static const bms_fault_kind_t kinds[] = {BMS_FAULT_OPEN_WIRE,       BMS_FAULT_OPEN_WIRE,
                                             BMS_FAULT_OPEN_WIRE,       BMS_FAULT_CELL_OVERVOLTAGE,
                                             BMS_FAULT_OVERTEMPERATURE, BMS_FAULT_MONITOR_CHIP};
    static const uint8_t pins[] = {0, 16, 3};
    for (unsigned event = 0; event < BMS_COUNT(kinds); event++) {
        rig_start(rig);
        bleed_for(rig, 200 + 37U * (onset + event) % 300);
        const uint64_t onset_us = bms_sim_now_us(rig->sim);
        if (kinds[event] == BMS_FAULT_OPEN_WIRE) {
            rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_OPEN_WIRE, .channel = pins[event]});
        } else if (kinds[event] == BMS_FAULT_CELL_OVERVOLTAGE) {
            bms_sim_force_voltage(rig->sim, 139, 4.21);
        } else if (kinds[event] == BMS_FAULT_OVERTEMPERATURE) {
            bms_sim_force_sensor(rig->sim, (uint16_t)(239 - onset % 8), 61);
        } else {
            rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_ADC_STUCK, .device = 9});
        }
        bleed_for(rig, 1100);
        assert_false(rig_is_closed(rig));
        assert_int_equal(rig->pack.protection.first.kind, kinds[event]);
        assert_between(bms_sim_pin_changed_us(rig->sim, RIG_SHUTDOWN_PIN) - onset_us, 0,
                       1000 * deadlines_ms[event]);
        rig_assert_no_violation(rig);
    }
}

TEST(it_meets_the_deadlines_from_any_task_with_and_without_dma)
{
    for (unsigned variant = 0; variant < 16; variant++) {
        ltc_rig_t *rig = describe_variant(variant);
        rig->world.board.spi_dma = variant >= 8;
        check_deadlines(rig, variant);
    }
}

TEST(it_meets_them_with_100_nf_from_a_1_ms_task)
{
    for (unsigned onset = 0; onset < 8; onset++) {
        ltc_rig_t *rig = describe(1000, onset % 2 ? 800 : 700);
        rig->monitor_config.ltc.filter_nf = 100;
        check_deadlines(rig, onset);
    }
}

#define BLOCKING_US 100U

static bms_status_t declare_blocking(void *state, const void *config, bms_pack_t *pack, const char **refused)
{
    (void)state;
    (void)config;
    (void)refused;
    bms_pack_declare(pack, &(bms_source_t){.busy_us = BLOCKING_US});
    return BMS_OK;
}

static uint32_t block(void *state, bms_pack_t *pack)
{
    (void)pack;
    bms_sim_advance(((ltc_rig_t *)state)->sim, BLOCKING_US);
    return 0;
}

/* A frame takes 970 µs at 700 kHz, so beside this part it ends just after the next call. */
TEST(with_dma_and_100_nf_an_open_wire_is_found_in_time_beside_a_part_that_blocks)
{
    static const bms_part_type_t blocking = {.init = declare_blocking, .step = block};
    for (unsigned onset = 0; onset < 17; onset++) {
        ltc_rig_t *rig = describe(1000, 700);
        rig->monitor_config.ltc.filter_nf = 100;
        rig->world.board.spi_dma = true;
        rig->parts[rig->config.part_count++] = (bms_part_t){.type = &blocking, .state = rig, .config = rig};
        rig_start(rig);
        assert_int_equal(rig->pack.busy_us, rig->monitor.ltc.timing.busy_us + BLOCKING_US);
        bleed_for(rig, 200 + 37U * onset);
        assert_true(rig_is_closed(rig));
        rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_OPEN_WIRE, .channel = (uint8_t)onset});
        bleed_for(rig, 498);
        assert_false(rig_is_closed(rig));
        assert_true(rig->pack.protection.tripped & BMS_FAULT_BIT(BMS_FAULT_OPEN_WIRE));
        rig_assert_no_violation(rig);
    }
}

static void check_bleed_share(ltc_rig_t *rig)
{
    rig_start(rig);
    bleed_for(rig, 1000);
    const uint64_t from_us = bms_sim_now_us(rig->sim);
    const double before_j = bms_sim_cell(rig->sim, 0).bled_j;
    const uint16_t before_ms = rig->monitor.ltc.counters.bleeding_ms;
    for (int look = 0; look < 3000; look++) {
        bleed_for(rig, 10);
        assert_int_equal(rig->pack.protection.warnings, 0);
    }
    const bms_sim_cell_t cell = bms_sim_cell(rig->sim, 0);
    const double time_s = (double)(bms_sim_now_us(rig->sim) - from_us) / 1e6;
    const double share = (cell.bled_j - before_j) / (cell.ocv_v * cell.ocv_v / 33) / time_s;
    print_message("%5u us, %u kHz: %.1f %%\n", (unsigned)rig->period_us, rig->monitor_config.ltc.spi_khz,
                  100 * share);
    assert_between(share, 0.7, 1);
    assert_near((rig->monitor.ltc.counters.bleeding_ms - before_ms) / 1e3 / time_s, share, 0.02);
}

TEST(a_cell_is_bled_for_70_percent_of_the_time_and_no_reading_goes_stale)
{
    for (unsigned variant = 0; variant < 8; variant++) {
        check_bleed_share(describe_variant(variant));
    }
}

TEST(so_it_is_without_multiplexers)
{
    for (unsigned variant = 0; variant < 4; variant++) {
        ltc_rig_t *rig = describe(PERIODS_US[variant % 3], 800);
        rig->monitor_config.ltc.multiplexing = NULL;
        rig->monitor_config.ltc.muxes = NULL;
        rig->monitor_config.ltc.mux_count = 0;
        rig->monitor_config.ltc.scan_period_ms = variant == 3 ? 80 : 0;
        rig->monitor_config.thermistor_mask = BMS_LTC_FIRST(5);
        check_bleed_share(rig);
    }
}

/* Release 1.0 accepted these, with little to spare. */
TEST(a_ride_through_that_only_just_fits_is_accepted_and_keeps_the_deadline)
{
    for (unsigned onset = 0; onset < 8; onset++) {
        ltc_rig_t *rig = onset % 2 ? rig_describe(BMS_SIM_LTC6813, 1) : rig_describe(BMS_SIM_LTC6811_1, 12);
        bms_ltc_config_t *ltc = &rig->monitor_config.ltc;
        rig_call_every(rig, 10000);
        rig->config.protection.electrical_timing.ride_through_ms = 250;
        ltc->periodic = onset % 2 == 0;
        ltc->mode = onset % 2 ? BMS_LTC_27KHZ : BMS_LTC_7KHZ;
        ltc->scan_period_ms = onset % 2 ? 7 : 0;
        ltc->bleeding = onset % 2 ? NULL : &bms_ltc_bleeding;
        rig_start(rig);
        rig_run_ms(rig, 23U * onset);
        bms_sim_force_voltage(rig->sim, 3, 4.3);
        rig_run_ms(rig, 250);
        bms_sim_force_voltage(rig->sim, 3, 3.7);
        rig_run_ms(rig, 1000);
        rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_BIT_ERRORS, .value = 1e-4});
        bms_sim_force_voltage(rig->sim, 3, 4.3);
        assert_between(rig_ms_until_open(rig, 1000), 0, 500);
    }
}

TEST(a_diagnosis_is_not_followed_by_a_fault_of_the_multiplexers)
{
    ltc_rig_t *rig = describe(10000, 800);
    rig_start(rig);
    rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_OPEN_WIRE, .device = 2, .channel = 4});
    rig_run_ms(rig, 3000);
    assert_int_equal(rig->pack.protection.tripped, BMS_FAULT_BIT(BMS_FAULT_OPEN_WIRE));
    assert_int_equal(rig_sensor_status(rig, 2 * 24), BMS_ERR_OPEN_WIRE);
}

/* The scan that first reads it only casts suspicion, so the next must not wait for multiplexers or bleeding.
 */
TEST(a_low_supply_is_named_before_the_shortest_ride_through_is_over)
{
    for (unsigned onset = 0; onset < 80; onset++) {
        ltc_rig_t *rig = describe(2000, 700);
        rig_start(rig);
        rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_ANALOG_SUPPLY,
                                          .at_us = bms_sim_now_us(rig->sim) + 2100U * onset});
        bleed_for(rig, 700);
        assert_int_equal(rig->pack.protection.first.kind, BMS_FAULT_MONITOR_CHIP);
    }
}

TEST(with_dma_and_a_task_that_sleeps_steps_take_under_15_percent)
{
    static const uint32_t lateness_us[] = {100, 1000, 2000};
    for (unsigned run = 0; run < 2 * BMS_COUNT(lateness_us); run++) {
        ltc_rig_t *rig = describe(0, run % 2 ? 800 : 700);
        rig->world.board.spi_dma = true;
        rig->world.cells.ripple = (bms_sim_ripple_t){.hz = 1000, .cell_v = 0.1};
        rig->config.call_interval_us = lateness_us[run / 2];
        rig->monitor_config.ltc.periodic = run / 2 != 0; /* It has a tick as well. */
        rig_start(rig);
        in_steps_us = 0;
        bleed_for(rig, 5000);
        print_message("in steps: %.1f %%\n", (double)in_steps_us / 5e4);
        assert_between((double)in_steps_us / 5e6, 0, 0.15);
        assert_true(rig_is_closed(rig));
    }
}

TEST(a_multiplexer_that_misses_its_byte_once_costs_no_reading)
{
    ltc_rig_t *rig = describe(1000, 800);
    rig_start(rig);
    rig_make_distinct(rig);
    rig_run_ms(rig, 1000);
    const uint16_t errors = rig->monitor.ltc.counters.mux_errors;
    rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_MUX_NACK, .device = 4});
    while (rig->monitor.ltc.counters.mux_errors == errors) {
        rig_run_ms(rig, 1);
    }
    bms_sim_remove_faults(rig->sim, BMS_SIM_MUX_NACK);
    for (int look = 0; look < 50; look++) {
        rig_run_ms(rig, 10);
        assert_int_equal(rig_check_readings(rig), 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_meets_the_deadlines_from_any_task_with_and_without_dma),
        cmocka_unit_test(it_meets_them_with_100_nf_from_a_1_ms_task),
        cmocka_unit_test(with_dma_and_100_nf_an_open_wire_is_found_in_time_beside_a_part_that_blocks),
        cmocka_unit_test(a_cell_is_bled_for_70_percent_of_the_time_and_no_reading_goes_stale),
        cmocka_unit_test(so_it_is_without_multiplexers),
        cmocka_unit_test(a_ride_through_that_only_just_fits_is_accepted_and_keeps_the_deadline),
        cmocka_unit_test(a_diagnosis_is_not_followed_by_a_fault_of_the_multiplexers),
        cmocka_unit_test(a_low_supply_is_named_before_the_shortest_ride_through_is_over),
        cmocka_unit_test(with_dma_and_a_task_that_sleeps_steps_take_under_15_percent),
        cmocka_unit_test(a_multiplexer_that_misses_its_byte_once_costs_no_reading),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
