/* The Linux port's library on the stand-in kernel. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bms/hal_check.h"
#include "bms/linux_spidev.h"
#include "linux/kernel.h"
#include "testing.h"

static const char *const FILES[] = {"spidev", "gpiochip", "watchdog", "records"};
static const bms_pin_t OUTPUTS[] = {BMS_PIN(8), BMS_PIN_INVERTED(20)};
static const bms_pin_t INPUT = BMS_PIN(9);
static const bms_linux_config_t EVERYTHING = {
    .spi_device = "spidev",
    .gpio_chip = "gpiochip",
    .outputs = OUTPUTS,
    .output_count = 2,
    .inputs = &INPUT,
    .input_count = 1,
    .can_interface = "mock0",
    .can_loopback = true,
    .storage_file = "records",
    .storage_size = 512,
    .watchdog_device = "watchdog",
};

static char folder[] = "linux_spidev_XXXXXX";
static char *trace;
static size_t trace_size;
static bms_linux_t board;

static int lowest_free_descriptor(void)
{
    const int descriptor = dup(STDOUT_FILENO);
    (void)close(descriptor);
    return descriptor;
}

static int first_byte(const char *path)
{
    FILE *file = fopen(path, "rb");
    assert_non_null(file);
    const int byte = fgetc(file);
    (void)fclose(file);
    return byte;
}

static int open_board(void **state)
{
    (void)state;
    for (size_t i = 0; i < sizeof FILES / sizeof FILES[0]; i++) {
        (void)fclose(fopen(FILES[i], "w"));
    }
    return bms_linux_open(&board, &EVERYTHING, NULL) == BMS_OK ? 0 : -1;
}

static int close_board(void **state)
{
    (void)state;
    (void)bms_linux_close(&board);
    return strstr(trace, "mistake") != NULL;
}

TEST(it_passes_the_conformance_check)
{
    uint8_t buffer[32];
    const bms_hal_check_config_t config = {.buffer = buffer,
                                           .buffer_size = sizeof buffer,
                                           .output_pin = OUTPUTS[0],
                                           .input_pin = INPUT,
                                           .chip = &bms_ltc6813,
                                           .can_loopback = true,
                                           .sector_size = 256,
                                           .write_unit = 32};
    for (bms_hal_check_t check = 0; check < BMS_HAL_CHECKS; check++) {
        const bool lacks =
            check == BMS_HAL_CHECK_PWM || check == BMS_HAL_CHECK_ADC || check == BMS_HAL_CHECK_SERIAL;
        const char *finding;
        (void)bms_hal_check(&board.hal, &config, check, &finding);
        assert_string_equal(finding, lacks ? "skipped" : "ok");
    }
    assert_int_equal(bms_sim_violations(world, BMS_SIM_ANY_VIOLATION), 0);
    assert_null(strstr(trace, "reset"));
}

TEST(outputs_start_and_end_inactive)
{
    assert_true(!bms_sim_pin(world, 8) && bms_sim_pin(world, 20));
    assert_int_equal(bms_hal_set_pin(&board.hal, OUTPUTS[0], true), BMS_OK);
    assert_int_equal(bms_hal_set_pin(&board.hal, OUTPUTS[1], true), BMS_OK);
    assert_true(bms_sim_pin(world, 8) && !bms_sim_pin(world, 20));
    assert_int_equal(bms_linux_close(&board), BMS_OK);
    assert_true(!bms_sim_pin(world, 8) && bms_sim_pin(world, 20));
    assert_int_equal(first_byte("watchdog"), 'V');
}

static void handler(void)
{
    (void)bms_linux_make_safe(&board);
}

TEST(a_write_cannot_undo_a_handler_that_interrupts_it)
{
    kernel_interrupt = handler;
    assert_int_equal(bms_hal_set_pin(&board.hal, OUTPUTS[0], true), BMS_ERR_HAL);
    assert_false(bms_sim_pin(world, 8));
    const uint32_t edges = bms_sim_pin_edges(world, 8);
    assert_int_equal(bms_hal_set_pin(&board.hal, OUTPUTS[0], true), BMS_ERR_HAL);
    assert_int_equal(bms_sim_pin_edges(world, 8), edges);
}

TEST(what_was_not_opened_fails)
{
    uint8_t byte = 0;
    bool high;
    assert_int_equal(board.hal.pin_write(&board, 9, true), BMS_ERR_HAL);
    assert_int_equal(board.hal.pin_read(&board, 10, &high), BMS_ERR_HAL);
    assert_int_equal(board.hal.spi_transfer(&board, 1, &byte, 1), BMS_ERR_HAL);
    assert_int_equal(board.hal.storage_write(&board, 512, &byte, 1), BMS_ERR_HAL);
    assert_int_equal(board.hal.storage_read(&board, UINT32_MAX, &byte, 1), BMS_ERR_HAL);
    assert_int_equal(board.hal.can_send(&board, &(bms_can_frame_t){.id = 0x800}), BMS_ERR_HAL);
    assert_int_equal(board.hal.can_send(&board, &(bms_can_frame_t){.size = 9}), BMS_ERR_HAL);
}

TEST(a_remote_frame_is_not_taken_for_data)
{
    bms_can_frame_t frame;
    kernel_can_arrive(&(struct can_frame){.can_id = 0x600 | CAN_RTR_FLAG, .can_dlc = 8});
    assert_int_equal(board.hal.can_receive(&board, &frame), BMS_ERR_NO_DATA);
}

TEST(closing_finishes_a_pending_write)
{
    const uint8_t byte = 42;
    assert_int_equal(first_byte("records"), 0xFF);
    assert_int_equal(board.hal.storage_write(&board, 0, &byte, 1), BMS_PENDING);
    assert_int_equal(board.hal.storage_write(&board, 1, &byte, 1), BMS_ERR_HAL);
    assert_int_equal(bms_linux_close(&board), BMS_OK);
    assert_int_equal(first_byte("records"), byte);
}

static void assert_refused(const bms_linux_config_t *config, const char *field, int cause)
{
    const int before = lowest_free_descriptor();
    const char *refused = "";
    bms_linux_t other;
    assert_int_equal(bms_linux_open(&other, config, &refused), cause == 0 ? BMS_ERR_CONFIG : BMS_ERR_HAL);
    assert_true(cause == 0 || errno == cause);
    assert_string_equal(refused, field);
    assert_int_equal(lowest_free_descriptor(), before);
}

#define ASSERT_REFUSED(field, cause, ...) \
    assert_refused(&(bms_linux_config_t){__VA_ARGS__}, "linux." field, cause)

TEST(a_refusal_names_the_field_and_leaves_nothing_open)
{
    ASSERT_REFUSED("spi_hz", 0, .spi_hz = 1000001);
    ASSERT_REFUSED("gpio_chip", 0, .outputs = OUTPUTS, .output_count = 1);
    ASSERT_REFUSED("outputs", 0, .gpio_chip = "gpiochip");
    ASSERT_REFUSED("outputs", 0, .gpio_chip = "gpiochip", .outputs = &(bms_pin_t){7}, .output_count = 1);
    ASSERT_REFUSED("inputs", 0, .gpio_chip = "gpiochip", .input_count = 1);
    ASSERT_REFUSED("storage_size", 0, .storage_file = "records");
    ASSERT_REFUSED("spi_device", EBUSY, .spi_device = "spidev");
    ASSERT_REFUSED("storage_file", EBUSY, .storage_file = "records", .storage_size = 512);
    assert_int_equal(bms_linux_close(&board), BMS_OK);
    ASSERT_REFUSED("storage_file", EMEDIUMTYPE, .storage_file = "records", .storage_size = 1024);
    ASSERT_REFUSED("can_interface", ENODEV, .spi_device = "spidev", .can_interface = "mock1");
    ASSERT_REFUSED("watchdog_device", ENOTTY, .watchdog_device = "records");
    assert_int_equal(first_byte("records"), 0xFF);
}

/* Last, as the kernel stays broken. */
TEST(lines_that_cannot_be_set_leave_the_watchdog_running)
{
    assert_true(kernel_verb("stuck-lines", 0));
    assert_int_equal(bms_linux_close(&board), BMS_ERR_HAL);
    assert_int_equal(first_byte("watchdog"), EOF);
}

#define ON_BOARD(name) cmocka_unit_test_setup_teardown(name, open_board, close_board)

int main(void)
{
    const struct CMUnitTest tests[] = {
        ON_BOARD(it_passes_the_conformance_check),
        ON_BOARD(outputs_start_and_end_inactive),
        ON_BOARD(a_write_cannot_undo_a_handler_that_interrupts_it),
        ON_BOARD(what_was_not_opened_fails),
        ON_BOARD(a_remote_frame_is_not_taken_for_data),
        ON_BOARD(closing_finishes_a_pending_write),
        ON_BOARD(a_refusal_names_the_field_and_leaves_nothing_open),
        ON_BOARD(lines_that_cannot_be_set_leave_the_watchdog_running),
    };
    if (mkdtemp(folder) == NULL || chdir(folder) != 0) {
        return 1;
    }
    kernel_start("bench", open_memstream(&trace, &trace_size));
    const int failures = cmocka_run_group_tests(tests, NULL, NULL);
    for (size_t i = 0; i < sizeof FILES / sizeof FILES[0]; i++) {
        (void)unlink(FILES[i]);
    }
    return chdir("..") != 0 || rmdir(folder) != 0 || failures != 0;
}
