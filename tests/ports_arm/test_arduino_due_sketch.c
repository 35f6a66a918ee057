/* The formula-144s sketch on the Arduino adapter, against stand-ins for the Due's Arduino API. */
#include <string.h>

#include "bms/hal_check.h"

#include "due_api/sketch.h"
#include "i2c_scenarios.h"
#include "scenarios.h"

enum { FAULT_LAMP = 13, SHUTDOWN = 22 };

static const car_t car = {
    .coils = {23, 24, 25},
    .contacts = {30, 31, 32},
    .interlock = 33,
    .drive_button = 34,
    .charge_button = 35,
    .current_channel = 0,
    .link_channel = 1,
    .fan_channel = 6,
};

static bms_sim_t *sim;

static bms_sim_power_t *start(sketch_variant_t variant)
{
    sim = sketch_start(&formula_world, variant);
    use_firmware(&(firmware_t){sim, sketch_run, SHUTDOWN, FAULT_LAMP});
    return attach_car(&car);
}

TEST(reads_every_cell_and_opens_on_an_overvoltage)
{
    start(SKETCH_AS_IT_IS);
    expect_every_cell_logged();
    expect_opening_on_overvoltage();
    assert_string_equal(bms_sim_last_violation(sim), "");
}

TEST(drives_beside_another_user_of_the_bus_and_opens_on_a_cut_link)
{
    bms_sim_power_t *power = start(SKETCH_AS_IT_IS);
    expect_driving(&car, power);
    sketch_share_bus();
    run_for(0.1);
    assert_string_equal(bms_sim_last_violation(sim), "");
    expect_opening_on_cut_link();
}

TEST(opens_on_an_open_wire)
{
    start(SKETCH_AS_IT_IS);
    expect_opening_on_open_wire();
}

TEST(opens_when_its_peripherals_are_switched_off)
{
    start(SKETCH_AS_IT_IS);
    expect_closing();
    sketch_switch_off();
    run_for(0.49);
    assert_false(bms_sim_pin(sim, SHUTDOWN));
}

TEST(refuses_to_run_without_a_watchdog)
{
    start(SKETCH_WITHOUT_WATCHDOG_SETUP);
    run_for(2);
    assert_string_equal(serial_text(), "# refused: the watchdog\r\n");
    assert_true(bms_sim_pin(sim, FAULT_LAMP));
    assert_int_equal(bms_sim_pin_edges(sim, SHUTDOWN), 0);
}

TEST(its_hal_passes_the_conformance_check)
{
    static const bms_hal_check_t checks[] = {BMS_HAL_CHECK_TIME, BMS_HAL_CHECK_SPI, BMS_HAL_CHECK_RATE,
                                             BMS_HAL_CHECK_ADC};
    uint8_t buffer[16];
    const bms_hal_check_config_t config = {
        .buffer = buffer,
        .buffer_size = sizeof buffer,
        .chip = &bms_ltc6811_2,
        .address = 9,
        .adc_min = 2048,
        .adc_max = 2048,
    };
    start(SKETCH_AS_IT_IS);
    for (size_t i = 0; i < sizeof checks / sizeof checks[0]; i++) {
        const char *finding = "";
        if (bms_hal_check(sketch_hal(), &config, checks[i], &finding) != BMS_OK) {
            fail_msg("%s: %s", bms_hal_check_name(checks[i]), finding);
        }
    }
}

TEST(its_i2c_conforms_and_survives_lines_that_are_held)
{
    sim = sketch_start(I2C_WORLD(true), SKETCH_AS_IT_IS);
    assert_null(sketch_with_i2c(sim, 400001));
    const bms_hal_t *hal = sketch_with_i2c(sim, 400000);
    bms_sim_advance(sim, 30000);
    expect_i2c_conforming(hal, &(bms_hal_check_i2c_config_t){.khz = 400, .crc = true});
    assert_string_equal(bms_sim_last_violation(sim), "");
    expect_i2c_surviving(sim, hal);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reads_every_cell_and_opens_on_an_overvoltage),
        cmocka_unit_test(drives_beside_another_user_of_the_bus_and_opens_on_a_cut_link),
        cmocka_unit_test(opens_on_an_open_wire),
        cmocka_unit_test(opens_when_its_peripherals_are_switched_off),
        cmocka_unit_test(refuses_to_run_without_a_watchdog),
        cmocka_unit_test(its_hal_passes_the_conformance_check),
        cmocka_unit_test(its_i2c_conforms_and_survives_lines_that_are_held),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
