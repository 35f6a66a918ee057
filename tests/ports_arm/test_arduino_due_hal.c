/* The register-level Due port, function by function, on an emulated SAM3X8E. */
#include "probe.h"

#include "bms/arduino_due.h"

#include "rules.h"

static const bms_arduino_due_config_t everything = {
    .select_pin = BMS_PIN_INVERTED(10),
    .analog_inputs = 1U << 2 | 1U << 9,
    .pwm_hz = 1000,
    .baud = 115200,
    .can = PROBE_CAN,
    .second_can = PROBE_SECOND_CAN,
};

static const probe_t due = {
    .board = {.chip = &sam3x8e, .image = "due_probe", .select_line = SAM_LINE('C', 29)},
    .init = "bms_arduino_due_init",
    .wait = "bms_arduino_due_wait",
    .start_watchdog = "bms_arduino_due_start_watchdog",
    .config = &everything,
    .config_size = sizeof everything,
    .core_hz = 84e6,
    .spi_khz = BMS_ARDUINO_DUE_SPI_KHZ,
    .output = {13, SAM_LINE('B', 27)},
    .input = {12, SAM_LINE('D', 8)},
    .pwm = {7, 6},
    .adc = {2, 5},
    .taken_pin = 1,
    .counter_register = 0x40080010,
    .spi_stuck = {.address = 0x40008010, .clear = 1, .reads = true},
    .adc_stuck = {.address = 0x400C0030, .clear = UINT32_MAX, .reads = true},
    .flash_stuck = {.address = 0x400E0C08, .clear = 1, .reads = true},
    .store = BMS_ARDUINO_DUE_STORE,
    .watchdog_share = 1,
};

TEST(refuses_a_wrong_field_by_name)
{
    static const struct {
        bms_arduino_due_config_t config;
        const char *name;
    } cases[] = {
        {{.select_pin = BMS_PIN(10)}, "arduino_due.select_pin"},
        {{.select_pin = BMS_PIN_INVERTED(54)}, "arduino_due.select_pin"},
        {{.select_pin = BMS_PIN_INVERTED(1), .baud = 9600}, "arduino_due.select_pin"},
        {{.select_pin = BMS_PIN_INVERTED(10), .spi_khz = 1001}, "arduino_due.spi_khz"},
        {{.select_pin = BMS_PIN_INVERTED(10), .spi_khz = 329}, "arduino_due.spi_khz"},
        {{.analog_inputs = 1U << 12}, "arduino_due.analog_inputs"},
        {{.pwm_hz = 1}, "arduino_due.pwm_hz"},
        {{.baud = 2000000}, "arduino_due.baud"},
        {{.second_can = {.bit_rate = 800000}}, "arduino_due.second_can"},
        {{.select_pin = BMS_PIN_INVERTED(53), .second_can = {.bit_rate = 250000}}, "arduino_due.select_pin"},
        {{.can = {.bit_rate = 800000}}, "arduino_due.can"},
        {{.can = {.bit_rate = 500000, .standard = {.id = 0x800}}}, "arduino_due.can"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof cases[0]; i++) {
        probe_expect_failure(&due, &cases[i].config, NO_DEFECT, BMS_ERR_CONFIG, cases[i].name);
    }
}

TEST(names_hardware_that_does_not_start)
{
    const tamper_t no_crystal = {.address = 0x400E0668, .clear = 1, .reads = true};
    probe_expect_failure(&due, &everything, no_crystal, BMS_ERR_HAL, "arduino_due clock");
    probe_expect_failure(&due, &everything, due.spi_stuck, BMS_ERR_HAL, "arduino_due SPI");
}

TEST(the_upper_analog_inputs_have_their_own_channels)
{
    const started_t started = probe_start(&due, &everything, NO_DEFECT);
    uint16_t code = 0;
    bms_sim_set_analog(started.board->sim, 11, &(bms_sim_analog_t){.offset_codes = 4095});
    assert_int_equal(started.hal->adc_read(started.board, 9, &code), BMS_OK);
    assert_int_equal(code, 4095);
    expect_rules_kept(started.board);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(refuses_a_wrong_field_by_name),
        cmocka_unit_test(names_hardware_that_does_not_start),
        cmocka_unit_test(the_upper_analog_inputs_have_their_own_channels),
    };
    return probe_run_tests(&due) + cmocka_run_group_tests(tests, NULL, NULL);
}
