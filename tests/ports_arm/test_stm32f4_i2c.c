/* The I2C of the register-level port and of the Cube adapter, on an emulated STM32F407. */
#include "bms/stm32f4.h"

#include "i2c_scenarios.h"
#include "rules.h"

enum { PB7_MASK = 1 << 7, PB9_MASK = 1 << 9, PB10_MASK = 1 << 10 };

static const struct {
    const char *start;
    uint32_t pins;
} PORTS[] = {{"start_registers", BMS_STM32F4_I2C_PB8_PB9},
             {"start_registers", BMS_STM32F4_I2C_PB6_PB9},
             {"start_cube", PB9_MASK}};

static board_t *board;
static char refused[32];

static bms_status_t start(const char *function, uint32_t pins, uint32_t khz, bool crc)
{
    const board_config_t config = {.chip = &stm32f407, .image = "i2c_probe", .select_line = STM_LINE('B', 7)};
    uint32_t text = 0;
    board = board_create(&config, I2C_WORLD(crc));
    board_run(board, 30000);
    const uint32_t status = board_call(board, emulator_symbol(&board->emulator, function, NULL),
                                       (const uint32_t[4]){pins, khz, board_scratch(board)});
    if (status == BMS_ERR_CONFIG) {
        emulator_read(&board->emulator, board_scratch(board), &text, sizeof text);
        emulator_read(&board->emulator, text, refused, sizeof refused - 1);
    }
    return (bms_status_t)status;
}

TEST(each_passes_the_conformance_check)
{
    for (size_t i = 0; i < sizeof PORTS / sizeof PORTS[0]; i++) {
        const bms_hal_check_i2c_config_t config = {.khz = i == 1 ? 100 : 400, .crc = i != 1};
        assert_int_equal(start(PORTS[i].start, PORTS[i].pins, config.khz, config.crc), BMS_OK);
        board->i2c_interrupt_us = 1; /* Spares the emulator most of the polling. */
        expect_i2c_conforming(board_hal(board), &config);
        expect_rules_kept(board);
    }
}

TEST(each_survives_a_nack_and_lines_that_are_held)
{
    for (size_t i = 0; i < sizeof PORTS / sizeof PORTS[0]; i++) {
        assert_int_equal(start(PORTS[i].start, PORTS[i].pins, 400, true), BMS_OK);
        expect_i2c_surviving(board->sim, board_hal(board));
        expect_rules_kept(board);
    }
}

TEST(interrupts_that_outlast_a_byte_do_not_spoil_a_read)
{
    assert_int_equal(start("start_registers", BMS_STM32F4_I2C_PB8_PB9, 400, false), BMS_OK);
    const bms_hal_t *hal = board_hal(board);
    board->i2c_interrupt_us = 30;
    for (uint8_t size = 2; size <= 6; size++) {
        uint8_t data[6] = {(uint8_t)(0x68 - size)};
        assert_int_equal(hal->i2c_transfer(board, 0, 0x08, data, 1, size), BMS_OK);
        assert_memory_equal(data + size - 2, "\x00\xF8", 2);
    }
    expect_rules_kept(board);
}

TEST(a_wrong_rate_or_pin_is_refused)
{
    static const struct {
        const char *start;
        uint32_t pins, khz;
        const char *name;
    } CASES[] = {
        {"start_registers", BMS_STM32F4_I2C_PB8_PB9, 401, "stm32f4.i2c_khz"},
        {"start_registers", BMS_STM32F4_I2C_PB6_PB7, 400, "stm32f4.i2c_pins"},
        {"start_registers", 3, 400, "stm32f4.i2c_pins"},
        {"start_cube", PB9_MASK, 1000, "stm32f4_cube.i2c.ClockSpeed"},
        {"start_cube", PB7_MASK, 400, "stm32f4_cube.sda"},
        {"start_cube", PB10_MASK, 400, "stm32f4_cube.sda"},
    };
    for (size_t i = 0; i < sizeof CASES / sizeof CASES[0]; i++) {
        assert_int_equal(start(CASES[i].start, CASES[i].pins, CASES[i].khz, true), BMS_ERR_CONFIG);
        assert_string_equal(refused, CASES[i].name);
        assert_null(board_hal(board)->i2c_transfer);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_passes_the_conformance_check),
        cmocka_unit_test(each_survives_a_nack_and_lines_that_are_held),
        cmocka_unit_test(interrupts_that_outlast_a_byte_do_not_spoil_a_read),
        cmocka_unit_test(a_wrong_rate_or_pin_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
