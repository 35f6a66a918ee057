/* The register-level STM32F4 port, function by function, on an emulated STM32F407. */
#include "probe.h"

#include "bms/stm32f4.h"

#include "rules.h"

#define PIN BMS_STM32F4_PIN
#define SELECT BMS_PIN_INVERTED(PIN('B', 6))

static const bms_stm32f4_config_t everything = {
    .oscillator_mhz = 8,
    .select_pin = SELECT,
    .analog_inputs = 1U << 11,
    .pwm_hz = 1000,
    .baud = 115200,
    .storage = true,
    .can = PROBE_CAN,
    .can_pins = BMS_STM32F4_CAN_PA11_PA12,
    .second_can = PROBE_SECOND_CAN,
};

static const probe_t f407 = {
    .board = {.chip = &stm32f407, .image = "f4_probe", .select_line = 22},
    .init = "bms_stm32f4_init",
    .wait = "bms_stm32f4_wait",
    .start_watchdog = "bms_stm32f4_start_watchdog",
    .config = &everything,
    .config_size = sizeof everything,
    .core_hz = 168e6,
    .spi_khz = BMS_STM32F4_SPI_KHZ,
    .output = {PIN('E', 15), 79},
    .input = {PIN('C', 13), 45},
    .pwm = {0, 0},
    .adc = {11, 11},
    .taken_pin = PIN('A', 13),
    .counter_register = 0x40000024,
    .spi_stuck = {.address = 0x40013008, .clear = 1, .reads = true},
    .adc_stuck = {.address = 0x40012000, .clear = UINT32_MAX, .reads = true},
    .flash_stuck = {.address = 0x40023C0C, .set = 1U << 16, .reads = true},
    .store = BMS_STM32F4_STORE,
    .watchdog_share = 32.0 / 47,
};

TEST(refuses_a_wrong_field_by_name)
{
    static const struct {
        bms_stm32f4_config_t config;
        const char *name;
    } cases[] = {
        {{.oscillator_mhz = 27}, "stm32f4.oscillator_mhz"},
        {{.can = {.bit_rate = 500000}}, "stm32f4.oscillator_mhz"},
        {{.select_pin = BMS_PIN(PIN('B', 6))}, "stm32f4.select_pin"},
        {{.select_pin = BMS_PIN_INVERTED(PIN('A', 5))}, "stm32f4.select_pin"},
        {{.select_pin = SELECT, .spi_khz = 1001}, "stm32f4.spi_khz"},
        {{.select_pin = SELECT, .spi_khz = 328}, "stm32f4.spi_khz"},
        {{.baud = 115200, .analog_inputs = 1U << 2}, "stm32f4.analog_inputs"},
        {{.pwm_hz = 100001}, "stm32f4.pwm_hz"},
        {{.second_can = {.bit_rate = 250000}}, "stm32f4.oscillator_mhz"},
        {{.oscillator_mhz = 8, .second_can = {.bit_rate = 800000}}, "stm32f4.second_can"},
        {{.oscillator_mhz = 8,
          .select_pin = SELECT,
          .second_can = {.bit_rate = 250000},
          .second_can_on_pb5_pb6 = true},
         "stm32f4.select_pin"},
        {{.baud = 300}, "stm32f4.baud"},
        {{.oscillator_mhz = 8, .can = {.bit_rate = 800000}}, "stm32f4.can"},
        {{.oscillator_mhz = 8, .can = {.bit_rate = 500000}, .can_pins = 3}, "stm32f4.can_pins"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof cases[0]; i++) {
        probe_expect_failure(&f407, &cases[i].config, NO_DEFECT, BMS_ERR_CONFIG, cases[i].name);
    }
}

TEST(names_hardware_that_does_not_start)
{
    const bms_stm32f4_config_t no_such_signal = {.oscillator_mhz = 8, .oscillator_bypass = true};
    const tamper_t no_lock = {.address = 0x40023800, .clear = 1U << 25, .reads = true};
    const tamper_t can_asleep = {.address = 0x40006404, .set = 2, .reads = true};
    probe_expect_failure(&f407, &no_such_signal, NO_DEFECT, BMS_ERR_HAL, "stm32f4 oscillator");
    probe_expect_failure(&f407, &everything, no_lock, BMS_ERR_HAL, "stm32f4 PLL");
    probe_expect_failure(&f407, &everything, can_asleep, BMS_ERR_HAL, "stm32f4 CAN");
    probe_expect_failure(&f407, &everything, f407.spi_stuck, BMS_ERR_HAL, "stm32f4 SPI");
}

TEST(runs_on_the_internal_oscillator_with_nothing_else)
{
    const started_t started = probe_start(&f407, &(bms_stm32f4_config_t){0}, NO_DEFECT);
    assert_int_equal(started.status, BMS_OK);
    assert_near(started.board->core_hz, 168e6, 0);
    assert_null(started.hal->spi_transfer);
    assert_null(started.hal->storage_erase);
    expect_rules_kept(started.board);
}

TEST(can2_works_alone_and_on_its_other_pins)
{
    const bms_stm32f4_config_t config = {
        .oscillator_mhz = 8, .second_can = PROBE_SECOND_CAN, .second_can_on_pb5_pb6 = true};
    const started_t started = probe_start(&f407, &config, NO_DEFECT);
    bms_can_frame_t frame = {.id = 0x234};
    assert_null(started.hal->can_send);
    bms_sim_can_inject_on(started.board->sim, 1, &frame);
    assert_int_equal(started.hal->more_can[0].receive(started.board, &frame), BMS_OK);
    expect_rules_kept(started.board);
}

TEST(a_flash_error_fails_the_write)
{
    const tamper_t protected = {.address = 0x40023C0C, .set = 1U << 4, .reads = true};
    const started_t started = probe_start(&f407, &everything, protected);
    assert_int_equal(started.hal->storage_write(started.board, 0, (const uint8_t *)"data", 4), BMS_ERR_HAL);
    assert_int_equal(started.hal->storage_erase(started.board, 0), BMS_ERR_HAL);
    expect_rules_kept(started.board);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(refuses_a_wrong_field_by_name),
        cmocka_unit_test(names_hardware_that_does_not_start),
        cmocka_unit_test(runs_on_the_internal_oscillator_with_nothing_else),
        cmocka_unit_test(can2_works_alone_and_on_its_other_pins),
        cmocka_unit_test(a_flash_error_fails_the_write),
    };
    return probe_run_tests(&f407) + cmocka_run_group_tests(tests, NULL, NULL);
}
