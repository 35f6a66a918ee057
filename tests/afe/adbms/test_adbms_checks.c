/* What the ADBMS6830 driver makes of broken wires, faulty chips and lost commands. */
#include "ltc_rig.h"
#include "testing.h"

static ltc_rig_t *start_two(void)
{
    ltc_rig_t *rig = rig_describe(BMS_SIM_ADBMS6830, 2);
    rig_start(rig);
    return rig;
}

static bms_adbms_health_t health_of(const ltc_rig_t *rig, uint8_t device)
{
    bms_adbms_health_t health;
    (void)bms_adbms_health(&rig->adbms.adbms, device, &health);
    return health;
}

static void assert_trips(ltc_rig_t *rig, uint32_t deadline_ms, bms_fault_kind_t kind, bms_status_t cause)
{
    assert_between(rig_ms_until_open(rig, deadline_ms + 100), 0, deadline_ms);
    assert_string_equal(bms_status_name((bms_status_t)rig->pack.protection.first.cause),
                        bms_status_name(cause));
    assert_int_equal(rig->pack.protection.first.kind, kind);
    assert_int_equal(rig->pack.protection.first.device, 1);
    assert_int_equal(health_of(rig, 0).status, BMS_OK);
}

typedef struct {
    uint32_t cells;
    uint32_t bars;
    bool gaps_are_bars;
    uint16_t filter_nf;
} wiring_t;

static void break_wire(const wiring_t *wiring, uint8_t pin)
{
    ltc_rig_t *rig = rig_describe(BMS_SIM_ADBMS6830, 2);
    rig->monitor_config.ltc.channel_mask = wiring->cells;
    rig->monitor_config.ltc.filter_nf = wiring->filter_nf;
    rig->adbms_config.adbms.gaps_are_bars = wiring->gaps_are_bars;
    rig->sim_devices[1].bar_mask = wiring->bars;
    rig->world.adbms.variants = pin % 2 != 0 ? BMS_SIM_ADBMS_ALL_VARIANTS : 0;
    rig_start(rig);
    rig_run_ms(rig, 37U * pin % 160U);
    rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_OPEN_WIRE, .device = 1, .channel = pin});
    assert_trips(rig, rig_timing(rig).open_wire_ms + 8, BMS_FAULT_OPEN_WIRE, BMS_ERR_OPEN_WIRE);
    /* The pins around spare channels are all one wire. */
    unsigned named = rig->pack.protection.first.channel;
    while (named > pin && ((wiring->cells | wiring->bars) >> (named - 1U) & 1U) == 0) {
        named--;
    }
    assert_int_equal(named, pin);

    bms_sim_remove_faults(rig->sim, BMS_SIM_OPEN_WIRE);
    rig_run_ms(rig, 600);
    assert_int_equal(rig_check_readings(rig), 0);
}

TEST(every_open_wire_is_found_and_named)
{
    static const wiring_t wirings[] = {
        {.cells = 0xFFFF},
        {.cells = 0x3FFF, .filter_nf = 2200},
        {.cells = 0x03FF, .filter_nf = 500}, /* The most that a single conversion must empty. */
        {.cells = 0x0FFF, .filter_nf = 5000},
        {.cells = 0x7F9F}, /* Two spare channels. */
        {.cells = 0xF1DF}, /* One, and three. */
        {.cells = 0xF7DF, .bars = 0x0820},
        {.cells = 0xF7DF, .bars = 0x0820, .gaps_are_bars = true},
        {.cells = 0xF3E7, .bars = 0x0410}, /* A spare channel beside each bar. */
        {.cells = 0x3FFF, .bars = 0x8000, .gaps_are_bars = true},
    };
    for (const wiring_t *wiring = wirings; wiring != wirings + BMS_COUNT(wirings); wiring++) {
        for (uint8_t pin = 0; wiring->cells << 1 >> pin != 0; pin++) {
            if ((((wiring->cells | wiring->bars) << 1 | 1U) >> pin & 1U) != 0) {
                break_wire(wiring, pin);
            }
        }
    }
}

TEST(a_cell_that_the_configuration_leaves_out_keeps_the_circuit_open)
{
    for (unsigned channel = 0; channel < BMS_ADBMS_CHANNELS; channel++) {
        const uint32_t masks[] = {0xFFFF, 0xFFFFU & ~(1U << channel)};
        ltc_rig_t *rig = rig_describe(BMS_SIM_ADBMS6830, 2);
        assert_int_equal(rig_init(rig, NULL), BMS_OK);
        rig->adbms_config.adbms.channel_masks = masks;
        rig->config.snapshot.cell_count--;
        assert_int_equal(bms_pack_init(&rig->pack, &rig->config, bms_sim_hal(rig->sim), NULL), BMS_OK);
        rig_run_ms(rig, 1500);
        assert_int_equal(bms_sim_pin_edges(rig->sim, RIG_SHUTDOWN_PIN), 0);
        assert_int_equal(rig->pack.protection.first.kind, BMS_FAULT_OPEN_WIRE);
        assert_int_equal(rig->pack.protection.first.device, 1);
        assert_in_range(rig->pack.protection.first.channel, channel, channel + 1);
    }
}

TEST(a_flat_cell_is_no_open_wire)
{
    static const double volts[] = {0, 0.3, 1.49985, 2.2};
    for (size_t i = 0; i < BMS_COUNT(volts); i++) {
        ltc_rig_t *rig = start_two();
        bms_sim_force_voltage(rig->sim, 21, volts[i]);
        assert_between(rig_ms_until_open(rig, 600), 0, 500);
        rig_run_ms(rig, 500);
        assert_int_equal(rig->pack.protection.tripped, BMS_FAULT_BIT(BMS_FAULT_CELL_UNDERVOLTAGE));
        assert_int_equal(rig_check_readings(rig), 0);
    }
}

TEST(each_fault_of_a_chip_has_its_own_status)
{
    static const struct {
        bms_sim_fault_kind_t kind;
        double value;
        bms_status_t cause;
    } cases[] = {{BMS_SIM_CELL_OFFSET, 0.025, BMS_ERR_SELF_TEST},
                 {BMS_SIM_CELL_OFFSET, -0.025, BMS_ERR_SELF_TEST},
                 {BMS_SIM_ADC_MISMATCH, 0.007, BMS_ERR_SELF_TEST},
                 {BMS_SIM_ADC_STUCK, 0, BMS_ERR_SELF_TEST},
                 {BMS_SIM_REFERENCE_DRIFT, 0.007, BMS_ERR_REFERENCE},
                 {BMS_SIM_MUXFAIL, 0, BMS_ERR_REFERENCE},
                 {BMS_SIM_DIGITAL_SUPPLY, 0, BMS_ERR_SUPPLY},
                 {BMS_SIM_THERMAL_SHUTDOWN, 0, BMS_ERR_THERMAL_SHUTDOWN}};
    for (size_t i = 0; i < BMS_COUNT(cases); i++) {
        ltc_rig_t *rig = start_two();
        rig_inject(rig, (bms_sim_fault_t){
                            .kind = cases[i].kind, .device = 1, .channel = 15, .value = cases[i].value});
        assert_trips(rig, rig_timing(rig).converter_ms + 8, BMS_FAULT_MONITOR_CHIP, cases[i].cause);
    }
    ltc_rig_t *rig = start_two();
    bms_sim_force_die(rig->sim, 1, 143);
    assert_trips(rig, rig_timing(rig).converter_ms + 8, BMS_FAULT_MONITOR_CHIP, BMS_ERR_THERMAL_SHUTDOWN);
}

TEST(a_chip_whose_wires_are_probed_recovers_from_each_fault)
{
    static const bms_sim_fault_kind_t kinds[] = {BMS_SIM_ADC_STUCK, BMS_SIM_ADC_MISMATCH,
                                                 BMS_SIM_REFERENCE_DRIFT, BMS_SIM_DIGITAL_SUPPLY};
    for (size_t i = 0; i < BMS_COUNT(kinds); i++) {
        ltc_rig_t *rig = rig_describe(BMS_SIM_ADBMS6830, 1);
        rig->monitor_config.ltc.channel_mask = 0xFFDF;
        rig_start(rig);
        rig_inject(rig, (bms_sim_fault_t){.kind = kinds[i], .duration_us = 1000000});
        assert_between(rig_ms_until_open(rig, 1000), 0, rig_timing(rig).converter_ms + 8);
        rig_run_ms(rig, 1600);
        assert_int_equal(rig_check_readings(rig), 0);
    }
}

TEST(each_status_flag_is_judged)
{
    /* From OSCCHK to VA_OV. SLEEP is a reset, COMP is no fault, and SED and CED have been corrected. */
    static const bms_status_t causes[] = {BMS_ERR_SELF_TEST,        BMS_ERR_SELF_TEST,
                                          BMS_ERR_THERMAL_SHUTDOWN, BMS_ERR_CHIP_RESET,
                                          BMS_ERR_SELF_TEST,        BMS_OK,
                                          BMS_ERR_SUPPLY,           BMS_ERR_SUPPLY,
                                          BMS_ERR_SELF_TEST,        BMS_OK,
                                          BMS_ERR_SELF_TEST,        BMS_OK,
                                          BMS_ERR_SUPPLY,           BMS_ERR_SUPPLY,
                                          BMS_ERR_SUPPLY,           BMS_ERR_SUPPLY};
    for (unsigned bit = 0; bit < BMS_COUNT(causes); bit++) {
        ltc_rig_t *rig = start_two();
        bms_sim_adbms_force_flags(rig->sim, 1, (uint16_t)(1U << bit));
        if (causes[bit] == BMS_OK) {
            assert_true(isnan(rig_ms_until_open(rig, 700)));
        } else if (causes[bit] == BMS_ERR_CHIP_RESET) {
            assert_trips(rig, 500, BMS_FAULT_COMMUNICATION, causes[bit]);
        } else {
            assert_trips(rig, 500, BMS_FAULT_MONITOR_CHIP, causes[bit]);
            assert_int_equal(health_of(rig, 1).flags, 1U << bit);
        }
        bms_sim_adbms_force_flags(rig->sim, 1, 0);
        rig_run_ms(rig, 600);
        assert_int_equal(health_of(rig, 1).status, BMS_OK);
    }
}

TEST(a_flag_that_is_set_once_does_not_trip)
{
    ltc_rig_t *rig = start_two();
    bms_sim_adbms_force_flags(rig->sim, 1, 0x4000);
    rig_run_ms(rig, 1);
    bms_sim_adbms_force_flags(rig->sim, 1, 0);
    assert_true(isnan(rig_ms_until_open(rig, 700)));
    assert_int_equal(rig->adbms.adbms.counters.failed_checks, 1);
}

TEST(a_chip_that_resets_at_any_moment_is_noticed_and_restored)
{
    ltc_rig_t *rig = rig_describe(BMS_SIM_ADBMS6830, 3);
    rig->world.adbms.variants = BMS_SIM_ADBMS_GPIOS_START_HIGH;
    rig_start(rig);
    rig_make_distinct(rig);
    rig_run_ms(rig, 300);
    for (unsigned i = 0; i < 40; i++) {
        rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_CHIP_RESET, .device = (uint8_t)(i % 3)});
        for (unsigned ms = 0; ms < 600; ms += 10) {
            rig_run_ms(rig, 10);
            (void)rig_check_readings(rig);
        }
        assert_int_equal(rig_check_readings(rig), 0);
        assert_int_equal(rig->adbms.adbms.counters.chip_resets, i + 1);
        rig_run_ms(rig, i);
    }
    assert_true(rig_is_closed(rig));
}

static void assert_no_older_than_its_date(const ltc_rig_t *rig, bms_quantity_t quantity, uint16_t index,
                                          double start, double per_ms)
{
    const bms_snapshot_t *snapshot = &rig->pack.snapshot;
    int32_t value;
    if (bms_snapshot_get(snapshot, quantity, index, &value) == BMS_OK) {
        assert_true((value - start) / per_ms >=
                    snapshot->now_ms - bms_snapshot_age_ms(snapshot, quantity, index) - 15.0);
    }
}

/* A cell and a sensor rise steadily, so an old result under a new date shows. */
TEST(missed_commands_never_give_an_old_result)
{
    static const uint32_t variants[] = {BMS_SIM_ADBMS_KEEPS_RESULTS, BMS_SIM_ADBMS_ALL_VARIANTS};
    uint64_t seed = 1;
    for (size_t i = 0; i < 2 * BMS_COUNT(variants); i++) {
        ltc_rig_t *rig = rig_describe(BMS_SIM_ADBMS6830, 1);
        rig->world.adbms.variants = variants[i % 2];
        assert_int_equal(rig_init(rig, NULL), BMS_OK);
        for (unsigned ms = 0; ms < 12000; ms++) {
            bms_sim_force_voltage(rig->sim, 3, 3 + 1e-4 * (double)bms_sim_now_us(rig->sim) / 1e3);
            bms_sim_force_sensor(rig->sim, 0, 5e-3 * (double)bms_sim_now_us(rig->sim) / 1e3);
            if (random_below(&seed, 40) == 0) {
                rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_MISSED_COMMAND,
                                                  .value = 1 + random_below(&seed, 4)});
            }
            rig_run_ms(rig, 1);
            assert_no_older_than_its_date(rig, BMS_CELL_UV, 3, 3e6, 100);
            assert_no_older_than_its_date(rig, BMS_TEMPERATURE_CDEG, 0, -8, 0.5);
        }
        assert_between(rig->adbms.adbms.counters.wrong_counts, 10, 1000);
    }
}

TEST(a_cut_chain_keeps_the_chips_before_the_cut)
{
    ltc_rig_t *rig = start_two();
    rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_LINK_CUT, .device = 1});
    assert_trips(rig, 500, BMS_FAULT_COMMUNICATION, BMS_ERR_NO_REPLY);
    rig_run_ms(rig, 3000);
    assert_int_equal(rig_check_readings(rig), 18);
    assert_true(health_of(rig, 0).chip.answers && !health_of(rig, 1).chip.answers);
    bms_sim_remove_faults(rig->sim, BMS_SIM_LINK_CUT);
    rig_run_ms(rig, 400);
    assert_int_equal(rig_check_readings(rig), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_open_wire_is_found_and_named),
        cmocka_unit_test(a_cell_that_the_configuration_leaves_out_keeps_the_circuit_open),
        cmocka_unit_test(a_flat_cell_is_no_open_wire),
        cmocka_unit_test(each_fault_of_a_chip_has_its_own_status),
        cmocka_unit_test(a_chip_whose_wires_are_probed_recovers_from_each_fault),
        cmocka_unit_test(each_status_flag_is_judged),
        cmocka_unit_test(a_flag_that_is_set_once_does_not_trip),
        cmocka_unit_test(a_chip_that_resets_at_any_moment_is_noticed_and_restored),
        cmocka_unit_test(missed_commands_never_give_an_old_result),
        cmocka_unit_test(a_cut_chain_keeps_the_chips_before_the_cut),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
