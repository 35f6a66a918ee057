/* The check of I2C passes the simulator's HAL, and names each way in which that is broken here. */
#include <string.h>

#include "bms/hal_check.h"
#include "bms/sim.h"
#include "testing.h"

typedef enum {
    SOUND,
    BUFFER_OF_32,
    STOP_BEFORE_READ,
    ONE_BYTE_LOST,
    NACK_IGNORED,
    ADDRESS_OF_8_BITS,
    TOO_FAST,
    WAITS_25_MS,
    TIME_OUT_UNNAMED
} flaw_t;

static flaw_t flaw;
static bms_sim_t *sim;
static const bms_hal_t *good;

static uint32_t now_us(void *context)
{
    return good->now_us(context) / (flaw == TOO_FAST ? 2 : 1);
}

static bms_status_t read_after_stop(uint8_t address, uint8_t *data, uint8_t size)
{
    const bms_status_t status = good->i2c_transfer(sim, 0, address, data, 1, 0);
    assert_true(bms_sim_i2c_start(sim));
    (void)bms_sim_i2c_write(sim, (uint8_t)(address * 2 + 1));
    bms_sim_advance(sim, 100 + 23U * size);
    for (uint8_t i = 0; i < size; i++) {
        data[i] = bms_sim_i2c_read(sim, i + 1 < size);
    }
    bms_sim_i2c_stop(sim);
    return status;
}

static bms_status_t i2c_transfer(void *context, uint8_t bus, uint8_t address, uint8_t *data,
                                 uint8_t write_size, uint8_t read_size)
{
    if (flaw == STOP_BEFORE_READ && read_size > 0) {
        return read_after_stop(address, data, read_size);
    }
    if ((flaw == BUFFER_OF_32 && read_size > 32) || (flaw == ONE_BYTE_LOST && read_size == 1)) {
        read_size = flaw == BUFFER_OF_32 ? 32 : 0;
    }
    const bms_status_t status = good->i2c_transfer(
        context, bus, flaw == ADDRESS_OF_8_BITS ? address / 2 : address, data, write_size, read_size);
    bms_sim_advance(sim, flaw == WAITS_25_MS && status == BMS_ERR_TIMEOUT ? 25000 : 0);
    if (flaw == NACK_IGNORED) {
        return BMS_OK;
    }
    return flaw == TIME_OUT_UNNAMED && status != BMS_OK ? BMS_ERR_HAL : status;
}

static void expect(flaw_t wanted, bool crc, bool grounded, const char *words)
{
    const bms_sim_config_t world = {.ltc = {.chip = BMS_SIM_BQ76942, .device_count = 1}, .bq = {.crc = crc}};
    const bms_hal_check_i2c_config_t config = {.khz = 400, .crc = crc, .clock_grounded = grounded};
    const char *finding = "";
    bms_sim_destroy(sim);
    assert_int_equal(bms_sim_create(&sim, &world, NULL), BMS_OK);
    bms_sim_advance(sim, 30000);
    assert_int_equal(
        bms_sim_inject(sim, &(bms_sim_fault_t){.kind = grounded ? BMS_SIM_CLOCK_HELD : BMS_SIM_CAN_CUT},
                       NULL),
        BMS_OK);
    flaw = wanted;
    good = bms_sim_hal(sim);
    const bms_hal_t hal = {
        .context = sim, .now_us = now_us, .delay_us = good->delay_us, .i2c_transfer = i2c_transfer};
    assert_int_equal(bms_hal_check_i2c(&hal, &config, &finding), flaw == SOUND ? BMS_OK : BMS_ERR_HAL);
    if (strstr(finding, words) == NULL) {
        fail_msg("flaw %d: \"%s\" in place of \"%s\"", flaw, finding, words);
    }
}

TEST(a_sound_hal_passes_and_leaves_the_chip_as_it_was)
{
    for (int crc = 0; crc < 2; crc++) {
        uint8_t data[4] = {0x66};
        expect(SOUND, crc, true, "ok");
        expect(SOUND, crc, false, "ok");
        assert_int_equal(good->i2c_transfer(sim, 0, 0x08, data, 1, 4), BMS_OK);
        assert_int_equal(data[0] + 256 * data[1 + crc], 0xF800);
        assert_string_equal(bms_sim_last_violation(sim), "");
    }
}

TEST(each_flaw_is_named)
{
    const char *finding = "";
    expect(BUFFER_OF_32, false, false, "not what was written");
    expect(STOP_BEFORE_READ, true, false, "repeated start");
    expect(ONE_BYTE_LOST, false, false, "not what was written");
    expect(NACK_IGNORED, false, false, "BMS_ERR_NO_REPLY");
    expect(ADDRESS_OF_8_BITS, false, false, "does not acknowledge");
    expect(TOO_FAST, false, false, "above 400 kHz");
    expect(WAITS_25_MS, false, true, "too long");
    expect(TIME_OUT_UNNAMED, false, true, "BMS_ERR_TIMEOUT");
    assert_int_equal(bms_hal_check_i2c(&(bms_hal_t){0}, &(bms_hal_check_i2c_config_t){0}, &finding),
                     BMS_ERR_HAL);
    assert_non_null(strstr(finding, "is missing"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_sound_hal_passes_and_leaves_the_chip_as_it_was),
        cmocka_unit_test(each_flaw_is_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
