/* The Linux port's I2C on the stand-in kernel, with a simulated BQ76952. */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "bms/hal_check.h"
#include "bms/linux_spidev.h"
#include "linux/kernel.h"
#include "testing.h"

static const char *const FILES[] = {"i2c", "smbus", "spidev"};
static const bms_linux_config_t CONFIG = {.i2c_device = "i2c"};

static char *trace;
static size_t trace_size;
static bms_linux_t board;

static bms_status_t read_cell(uint8_t bus)
{
    uint8_t data[4] = {0x14};
    const bms_status_t status = board.hal.i2c_transfer(&board, bus, 0x08, data, 1, sizeof data);
    if (status == BMS_OK) {
        assert_near(data[0] + 256 * data[2], bms_sim_cell(world, 0).voltage_v * 1000, 0.5);
    }
    return status;
}

TEST(it_passes_the_conformance_check)
{
    const char *finding = "";
    assert_int_equal(read_cell(0), BMS_ERR_NO_REPLY); /* The chip is still starting. */
    board.hal.delay_us(&board, 30000);
    (void)bms_hal_check_i2c(&board.hal, &(bms_hal_check_i2c_config_t){.crc = true}, &finding);
    assert_string_equal(finding, "ok");
    assert_int_equal(read_cell(0), BMS_OK);
    assert_int_equal(read_cell(1), BMS_ERR_HAL);
    assert_string_equal(bms_sim_last_violation(world), "");
}

TEST(a_held_line_ends_with_the_kernels_time_out_and_the_bus_comes_back)
{
    static const bms_sim_fault_kind_t KINDS[] = {BMS_SIM_CLOCK_HELD, BMS_SIM_I2C_STUCK,
                                                 BMS_SIM_DATA_STUCK_LOW};
    for (size_t i = 0; i < sizeof KINDS / sizeof KINDS[0]; i++) {
        assert_int_equal(bms_sim_inject(world, &(bms_sim_fault_t){.kind = KINDS[i]}, NULL), BMS_OK);
        const uint32_t start_us = board.hal.now_us(&board);
        assert_int_equal(read_cell(0), BMS_ERR_TIMEOUT);
        assert_near(board.hal.now_us(&board) - start_us, BMS_LINUX_I2C_TIMEOUT_MS * 1000, 200);
        bms_sim_remove_faults(world, KINDS[i]);
        assert_int_equal(read_cell(0), BMS_OK);
    }
    assert_true(kernel_verb("unplug", 0));
    assert_int_equal(read_cell(0), BMS_ERR_HAL);
    assert_null(strstr(trace, "mistake"));
}

TEST(a_device_that_cannot_serve_is_refused)
{
    static const struct {
        const char *path;
        int cause;
    } CASES[] = {{"i2c", EBUSY}, {"smbus", EOPNOTSUPP}, {"spidev", ENOTTY}, {"missing", ENOENT}};
    for (size_t i = 0; i < sizeof CASES / sizeof CASES[0]; i++) {
        const bms_linux_config_t config = {.i2c_device = CASES[i].path};
        const char *refused = "";
        bms_linux_t other;
        assert_int_equal(bms_linux_open(&other, &config, &refused), BMS_ERR_HAL);
        assert_int_equal(errno, CASES[i].cause);
        assert_string_equal(refused, "linux.i2c_device");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_passes_the_conformance_check),
        cmocka_unit_test(a_device_that_cannot_serve_is_refused),
        cmocka_unit_test(a_held_line_ends_with_the_kernels_time_out_and_the_bus_comes_back),
    };
    char folder[] = "linux_i2c_XXXXXX";
    if (mkdtemp(folder) == NULL || chdir(folder) != 0) {
        return 1;
    }
    for (size_t i = 0; i < sizeof FILES / sizeof FILES[0]; i++) {
        (void)fclose(fopen(FILES[i], "w"));
    }
    kernel_start("bq", open_memstream(&trace, &trace_size));
    const bool failed =
        bms_linux_open(&board, &CONFIG, NULL) != BMS_OK || cmocka_run_group_tests(tests, NULL, NULL) != 0;
    (void)bms_linux_close(&board);
    for (size_t i = 0; i < sizeof FILES / sizeof FILES[0]; i++) {
        (void)unlink(FILES[i]);
    }
    return chdir("..") != 0 || rmdir(folder) != 0 || failed;
}
