/* The cells against closed-form solutions, and what a configuration may not hold. */
#include "probe.h"

static const bms_sim_point_t LINE[] = {{0, 3}, {1, 4}};

TEST(a_current_step_gives_the_thevenin_response)
{
    create(CONFIG(.cells = {.count = 2,
                            .ocv = {LINE, 2},
                            .capacity_ah = 2,
                            .r0_ohm = 0.02,
                            .rc_ohm = {0.01, 0.005},
                            .tau_s = {10, 100}}));
    bms_sim_set_current(sim, -4);
    assert_near(bms_sim_cell(sim, 0).voltage_v, 3.5 - 0.08, 1e-12);
    bms_sim_advance(sim, BMS_SIM_SECONDS(18));
    const double expected_v = 3.49 - 0.08 - 0.04 * (1 - exp(-1.8)) - 0.02 * (1 - exp(-0.18));
    assert_near(bms_sim_cell(sim, 1).voltage_v, expected_v, 1e-9);
    const bms_sim_battery_t battery = bms_sim_battery(sim);
    assert_near(battery.voltage_v, 2 * expected_v, 1e-9);
    assert_near(battery.r0_ohm, 0.04, 1e-12);
    assert_near(battery.charge_ah, -0.02, 1e-12);
    assert_near(battery.soc_mean, 0.49, 1e-12);
}

TEST(pulses_shorter_than_a_step_keep_their_charge)
{
    create(CONFIG(.cells = {.count = 2, .capacity_ah = 1}));
    for (unsigned i = 0; i < 1000; i++) {
        bms_sim_set_current(sim, 36);
        bms_sim_set_cell_current(sim, 1, -72);
        bms_sim_advance(sim, 100);
        bms_sim_set_current(sim, 0);
        bms_sim_set_cell_current(sim, 1, 0);
        bms_sim_advance(sim, 3033);
    }
    assert_near(bms_sim_cell(sim, 0).soc, 0.501, 1e-12);
    assert_near(bms_sim_cell(sim, 1).soc, 0.499, 1e-12);
}

TEST(cells_warm_to_where_cooling_balances_their_loss)
{
    create(CONFIG(.cells = {.count = 1,
                            .capacity_ah = 1000,
                            .r0_ohm = 0.02,
                            .rc_ohm = {0.01},
                            .tau_s = {0.01},
                            .heat_capacity_j_per_k = 30,
                            .cooling_w_per_k = 0.3}));
    bms_sim_set_ambient(sim, -5);
    bms_sim_set_current(sim, 10);
    bms_sim_advance(sim, BMS_SIM_SECONDS(100));
    assert_near(bms_sim_cell(sim, 0).temperature_c, -5 + 10 * (1 - exp(-1)), 0.01);
    bms_sim_set_cooling(sim, 3);
    bms_sim_advance(sim, BMS_SIM_SECONDS(200));
    assert_near(bms_sim_battery(sim).hottest_c, -4, 0.01);
}

TEST(a_spread_is_the_whole_range_and_the_seed_decides_the_order)
{
    double first_soc[2];
    for (unsigned seed = 0; seed < 2; seed++) {
        create(CONFIG(.cells = {.count = 17, .soc = 0.1, .soc_spread = 0.08, .capacity_spread = 0.03},
                      .seed = seed));
        assert_near(bms_sim_battery(sim).soc_min, 0.06, 1e-12);
        assert_near(bms_sim_battery(sim).soc_max, 0.14, 1e-12);
        double largest_ah = 0;
        for (uint16_t cell = 0; cell < 17; cell++) {
            largest_ah = fmax(largest_ah, bms_sim_cell(sim, cell).capacity_ah);
        }
        assert_near(largest_ah, 3 * 1.015, 1e-12);
        first_soc[seed] = bms_sim_cell(sim, 0).soc + 100 * bms_sim_cell(sim, 1).soc;
    }
    assert_true(first_soc[0] != first_soc[1]);
}

static void stiffen_in_the_cold(void *context, double soc, double temperature_c, double current_a,
                                bms_sim_circuit_t *circuit)
{
    (void)current_a;
    circuit->ocv_v = 2 + soc;
    circuit->r0_ohm = temperature_c < 0 ? *(const double *)context : 0.01;
}

TEST(a_model_can_depend_on_temperature_and_a_cell_can_age)
{
    static double cold_ohm = 0.1;
    create(CONFIG(.cells = {.count = 2, .model = stiffen_in_the_cold, .model_context = &cold_ohm}));
    bms_sim_force_temperature(sim, 0, -10);
    bms_sim_set_health(sim, 1, 2, 3);
    bms_sim_set_soc(sim, BMS_SIM_ALL, 0.25);
    bms_sim_set_current(sim, 1);
    assert_near(bms_sim_cell(sim, 0).voltage_v, 2.35, 1e-12);
    assert_near(bms_sim_cell(sim, 1).voltage_v, 2.28, 1e-12);
    assert_near(bms_sim_cell(sim, 1).capacity_ah, 2, 0);
}

TEST(a_forced_cell_holds_its_voltage_and_still_counts_charge)
{
    create(CONFIG(.cells = {.count = 2, .chemistry = BMS_SIM_LFP, .capacity_ah = 1}));
    bms_sim_force_voltage(sim, 1, 3.9);
    bms_sim_force_temperature(sim, 1, 40);
    bms_sim_set_current(sim, -10);
    bms_sim_advance(sim, BMS_SIM_SECONDS(36));
    assert_near(bms_sim_cell(sim, 1).voltage_v, 3.9, 0);
    bms_sim_set_current(sim, 0);
    bms_sim_force_voltage(sim, 1, NAN);
    assert_near(bms_sim_cell(sim, 1).voltage_v, 3.29, 1e-9);
    assert_near(bms_sim_battery(sim).cell_peak_v, 3.9, 0);
    assert_true(isnan(bms_sim_cell(sim, 2).voltage_v));
}

TEST(a_bleed_resistor_takes_its_charge_and_energy)
{
    power_up(
        CONFIG(.ltc = {.device_count = 1, .bleed_ohm = 40}, .cells = {.capacity_ah = 1, .r0_ohm = 1e-9}));
    bms_sim_force_voltage(sim, BMS_SIM_ALL, 4);
    write_all(WRCFGA, GROUP(0xFC, 0, 0, 0, 0x01));
    bms_sim_advance(sim, BMS_SIM_SECONDS(1));
    assert_near(bms_sim_battery(sim).bled_j, 0.4, 1e-5);
    assert_near(bms_sim_cell(sim, 0).soc, 0.5 - 0.1 / 3600, 1e-9);
    assert_near(bms_sim_cell(sim, 1).soc, 0.5, 0);
}

#define assert_field(field, ...)                                                        \
    do {                                                                                \
        bms_sim_t *created = sim;                                                       \
        assert_refuses(bms_sim_create(&created, CONFIG(__VA_ARGS__), &refused), field); \
        assert_null(created);                                                           \
    } while (0)

#define MUX(...) \
    .ltc = {.device_count = 1, .muxes = &(const bms_sim_mux_config_t){__VA_ARGS__}, .mux_count = 1}

TEST(a_bad_configuration_is_refused_by_name)
{
    static const bms_sim_point_t FALLING[] = {{1, 3}, {0, 4}};
    assert_field("cells.count", .cells.count = 11, .ltc.device_count = 1);
    assert_field("cells.capacity_ah", .cells.capacity_ah = -1);
    assert_field("cells.r0_ohm", .cells.r0_ohm = NAN);
    assert_field("cells.soc", .cells.soc = 50);
    assert_field("cells.capacity_spread", .cells.capacity_spread = 3);
    assert_field("cells.chemistry", .cells.chemistry = 7);
    assert_field("cells.ocv", .cells.ocv = {FALLING, 2});
    assert_field("ltc.chip", .ltc.chip = 99);
    assert_field("ltc.device_count", .ltc = {BMS_SIM_LTC6811_2, 17});
    assert_field("ltc.device_count", .ltc.device_count = 33);
    assert_field("ltc.devices.address", .ltc = {BMS_SIM_LTC6811_2, 2, .each.address = 3});
    assert_field("ltc.devices.channel_mask", .ltc = {.device_count = 1, .each.channel_mask = 0x1000});
    assert_field("ltc.devices.thermistor_mask", .ltc = {.device_count = 1, .each.thermistor_mask = 0x20});
    assert_field("ltc.devices.corner", .ltc = {.device_count = 1, .each.corner = 3});
    assert_field("ltc.ntc.table", .ltc.ntc.table = {LINE, 1});
    assert_field("ltc.mux_count", .ltc.mux_count = 1);
    assert_field("ltc.muxes.output_gpio", MUX(BMS_SIM_ADG728, .output_gpio = 4));
    assert_field("ltc.muxes.input_count", MUX(BMS_SIM_GPIO_MUX, .output_gpio = 1, .select_mask = 6));
    assert_field("ltc.muxes.select_mask", MUX(BMS_SIM_GPIO_MUX, .output_gpio = 1));
    assert_field("ltc.muxes.address", MUX(BMS_SIM_LTC1380, .address = 4, .output_gpio = 1));
    assert_field("board.adc_bits", .board.adc_bits = 17);
    assert_field("storage.sector_size", .storage = {.size = 100, .sector_size = 64});
    assert_field("storage.write_unit", .storage = {.size = 128, .write_unit = 3});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_current_step_gives_the_thevenin_response),
        cmocka_unit_test(pulses_shorter_than_a_step_keep_their_charge),
        cmocka_unit_test(cells_warm_to_where_cooling_balances_their_loss),
        cmocka_unit_test(a_spread_is_the_whole_range_and_the_seed_decides_the_order),
        cmocka_unit_test(a_model_can_depend_on_temperature_and_a_cell_can_age),
        cmocka_unit_test(a_forced_cell_holds_its_voltage_and_still_counts_charge),
        cmocka_unit_test(a_bleed_resistor_takes_its_charge_and_energy),
        cmocka_unit_test(a_bad_configuration_is_refused_by_name),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
