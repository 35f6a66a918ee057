/* The diagnostics under ripple, on boards with bus bars and spare inputs, and with filters nobody declared.
 */
#include "ltc_rig.h"
#include "testing.h"

static void set_ripple(ltc_rig_t *rig, double cell_v, double hz)
{
    assert_int_equal(bms_sim_set_ripple(rig->sim, &(bms_sim_ripple_t){.hz = hz, .cell_v = cell_v}), BMS_OK);
}

static ltc_rig_t *describe(bms_sim_chip_t chip)
{
    ltc_rig_t *rig = rig_describe(chip, 2);
    rig->world.ltc.mode_noise = true;
    rig->world.cells.capacity_ah = 1000;
    rig->world.cells.step_us = 1000000;
    return rig;
}

static void expect_open_wire(ltc_rig_t *rig, uint8_t pin, uint32_t within_ms)
{
    rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_OPEN_WIRE, .device = 1, .channel = pin});
    assert_between(rig_ms_until_open(rig, within_ms), 0, within_ms);
    assert_int_equal(rig->pack.protection.first.kind, BMS_FAULT_OPEN_WIRE);
    assert_int_equal(rig->pack.protection.first.channel, pin);
}

/* Every one of these frequencies is in step with one of the tasks. */
TEST(ripple_trips_nothing_and_hides_no_open_wire)
{
    static const double hz[] = {100, 300, 500, 1000, 2000, 4000, 10000};
    static const uint32_t periods_us[] = {0, 1000, 2000, 10000};
    for (unsigned run = 0; run < BMS_COUNT(hz) * BMS_COUNT(periods_us); run++) {
        ltc_rig_t *rig = describe((bms_sim_chip_t)(run / 2 % 4));
        rig->world.ltc.tolerance = 1;
        rig->world.cells.ripple = (bms_sim_ripple_t){.hz = hz[run % BMS_COUNT(hz)], .cell_v = 0.25};
        rig->monitor_config.ltc.mode = run % 3 == 0 ? BMS_LTC_27KHZ : BMS_LTC_7KHZ;
        rig_call_every(rig, periods_us[run / BMS_COUNT(hz)]);
        rig_start(rig);
        rig_run_ms(rig, 20000);
        expect_open_wire(rig, (uint8_t)(run % 13), 500);
    }
}

/* The stack is converted after three cells, so these hardly move between a scan and the sum check. */
TEST(a_chip_with_few_cells_takes_no_ripple_for_a_wrong_sum_and_still_finds_one)
{
    static const uint32_t masks[] = {0x00B, 0x00F, 0x1C7};
    for (unsigned run = 0; run < 2 * BMS_COUNT(masks); run++) {
        ltc_rig_t *rig = describe(run < 4 ? BMS_SIM_LTC6810_1 : BMS_SIM_LTC6811_1);
        rig->monitor_config.ltc.channel_mask = masks[run / 2];
        rig->world.cells.ripple = (bms_sim_ripple_t){.hz = run % 2 ? 100 : 330, .cell_v = 0.25};
        rig_start(rig);
        rig_run_ms(rig, 60000);
        assert_int_equal(rig->monitor.ltc.counters.failed_checks, 0);
        set_ripple(rig, 0, 100);
        rig_run_ms(rig, 2000);
        rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_CELL_OFFSET, .value = -0.5});
        assert_between(rig_ms_until_open(rig, 5000), 0, rig->monitor.ltc.timing.any_check_ms);
    }
}

TEST(a_bus_bar_on_a_masked_channel_trips_nothing_and_both_its_wires_are_watched)
{
    for (unsigned run = 0; run < 24; run++) {
        ltc_rig_t *rig = describe((bms_sim_chip_t)(run % 4));
        rig->monitor_config.ltc.channel_mask = 0xFFF & ~BMS_LTC_BIT(5);
        rig->monitor_config.ltc.scan_period_ms = 80;
        rig->sim_devices[1].bar_mask = BMS_LTC_BIT(5);
        rig_start(rig);
        bms_sim_set_current(rig->sim, run / 4 % 2 ? 300 : -300);
        rig_run_ms(rig, 3000 + 53 * run);
        assert_int_equal(rig->monitor.ltc.counters.failed_checks, 0);
        expect_open_wire(rig, run % 3 ? 4 : 5, 500);
    }
}

TEST(a_board_without_bus_bars_can_say_so_and_get_a_stricter_sum)
{
    for (int declared = 0; declared < 2; declared++) {
        ltc_rig_t *rig = describe(BMS_SIM_LTC6811_1);
        rig->monitor_config.ltc.channel_mask = 0xFFF & ~BMS_LTC_BIT(6);
        rig->monitor_config.ltc.no_bus_bars = declared;
        rig_start(rig);
        rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_CELL_OFFSET, .channel = 2, .value = 0.4});
        rig_run_ms(rig, 2000);
        assert_int_equal(rig_is_closed(rig), !declared);
    }
}

TEST(spare_inputs_may_be_left_open)
{
    for (unsigned run = 0; run < 8; run++) {
        ltc_rig_t *rig = describe((bms_sim_chip_t)(run % 4));
        rig->monitor_config.ltc.channel_mask = BMS_LTC_FIRST(9);
        rig->sim_devices[0].open_spares = true;
        rig->sim_devices[1].open_spares = true;
        rig_start(rig);
        rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_BIT_ERRORS, .value = run < 4 ? 1e-9 : 1e-5});
        rig_run_ms(rig, 10000);
        expect_open_wire(rig, 9, 500);
    }
}

static ltc_rig_t *open_a_wire_behind(double filter_nf, uint8_t pin, double ripple_v, uint32_t period_us)
{
    ltc_rig_t *rig = describe(BMS_SIM_LTC6811_1);
    rig->world.ltc.filter_nf = filter_nf;
    rig->world.cells.ripple = (bms_sim_ripple_t){.hz = 100.0 * (1 + pin * pin), .cell_v = ripple_v};
    rig_call_every(rig, period_us);
    rig_start(rig);
    rig_run_ms(rig, 311U * pin);
    rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_OPEN_WIRE, .device = 1, .channel = pin});
    return rig;
}

/* With a small filter the pulls may take a cell past a limit before the pin is named. */
TEST(an_open_wire_behind_larger_filters_than_declared_is_named_within_2_s)
{
    static const double filters_nf[] = {22, 47, 100, 220, 470, 1000, 2200};
    for (unsigned run = 0; run < 13 * BMS_COUNT(filters_nf); run++) {
        const double filter_nf = filters_nf[run / 13];
        const uint8_t pin = (uint8_t)(run % 13);
        ltc_rig_t *rig = open_a_wire_behind(filter_nf, pin, 0, run % 2 ? 1000 : 10000);
        const bms_fault_t *first = &rig->pack.protection.first;
        rig_run_ms(rig, 2000);
        assert_true(rig->pack.protection.tripped & BMS_FAULT_BIT(BMS_FAULT_OPEN_WIRE));
        if (filter_nf >= 220) {
            assert_true(first->kind == BMS_FAULT_OPEN_WIRE && first->device == 1 && first->channel == pin);
        }
    }
}

/* Ripple hides so small a movement, so the pin is taken away until a cell breaks a limit. */
TEST(under_ripple_it_opens_the_circuit_later_and_is_named_once_the_ripple_stops)
{
    for (uint8_t pin = 0; pin <= 12; pin += 2) {
        ltc_rig_t *rig = open_a_wire_behind(1000, pin, 0.1, 1000);
        assert_between(rig_ms_until_open(rig, 20000), 0, 20000);
        assert_int_equal(rig->pack.protection.first.device, 1);
        set_ripple(rig, 0, 100);
        rig_run_ms(rig, 2000);
        assert_true(rig->pack.protection.tripped & BMS_FAULT_BIT(BMS_FAULT_OPEN_WIRE));
    }
}

TEST(an_end_cell_that_ripples_alone_is_no_open_wire)
{
    ltc_rig_t *rig = describe(BMS_SIM_LTC6811_1);
    rig->sim_devices[0].bar_mask = BMS_LTC_BIT(1);
    rig->sim_devices[1].bar_mask = BMS_LTC_BIT(12);
    rig->world.cells.ripple = (bms_sim_ripple_t){.hz = 330, .current_a = 100, .wander = 0.1};
    rig_start(rig);
    rig_run_ms(rig, 60000);
    assert_int_equal(rig->monitor.ltc.counters.failed_checks, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ripple_trips_nothing_and_hides_no_open_wire),
        cmocka_unit_test(a_chip_with_few_cells_takes_no_ripple_for_a_wrong_sum_and_still_finds_one),
        cmocka_unit_test(a_bus_bar_on_a_masked_channel_trips_nothing_and_both_its_wires_are_watched),
        cmocka_unit_test(a_board_without_bus_bars_can_say_so_and_get_a_stricter_sum),
        cmocka_unit_test(spare_inputs_may_be_left_open),
        cmocka_unit_test(an_open_wire_behind_larger_filters_than_declared_is_named_within_2_s),
        cmocka_unit_test(under_ripple_it_opens_the_circuit_later_and_is_named_once_the_ripple_stops),
        cmocka_unit_test(an_end_cell_that_ripples_alone_is_no_open_wire),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
