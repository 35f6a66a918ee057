/* What the I2C of every port must do, with a simulated BQ76952 on the bus. */
#ifndef BMS_TEST_I2C_SCENARIOS_H
#define BMS_TEST_I2C_SCENARIOS_H

#include "bms/hal_check.h"
#include "bms/sim.h"
#include "testing.h"

#define I2C_WORLD(with_crc)                                                         \
    (&(const bms_sim_config_t){.ltc = {.chip = BMS_SIM_BQ76952, .device_count = 1}, \
                               .bq = {.crc = (with_crc)}})

static inline void expect_i2c_conforming(const bms_hal_t *hal, const bms_hal_check_i2c_config_t *config)
{
    const char *finding = "";
    (void)bms_hal_check_i2c(hal, config, &finding);
    assert_string_equal(finding, "ok");
}

/* The published frame that reads 2920 mV from cell 1, with CRC. Checks the time that it takes at 400 kHz. */
static inline void expect_cell_read(bms_sim_t *sim, const bms_hal_t *hal, bms_status_t status)
{
    uint8_t data[4] = {0x14};
    const uint64_t start_us = bms_sim_now_us(sim);
    assert_int_equal(hal->i2c_transfer(hal->context, 0, 0x08, data, 1, 4), status);
    assert_between(bms_sim_now_us(sim) - start_us, 22, 7 * 22.5 + BMS_I2C_SLACK_US);
    if (status == BMS_OK) {
        assert_memory_equal(data, "\x68\x33\x0B\x31", 4);
    }
}

/* At 400 kHz and with CRC. */
static inline void expect_i2c_surviving(bms_sim_t *sim, const bms_hal_t *hal)
{
    static const struct {
        bms_sim_fault_t fault; /* Its onset counts from the start of the transfer. */
        bms_status_t status;
    } CASES[] = {
        {{.kind = BMS_SIM_LINK_CUT}, BMS_ERR_NO_REPLY},
        {{.kind = BMS_SIM_CLOCK_HELD, .at_us = 40, .duration_us = 1000}, BMS_OK},
        {{.kind = BMS_SIM_CLOCK_HELD}, BMS_ERR_TIMEOUT},
        {{.kind = BMS_SIM_CLOCK_HELD, .at_us = 40}, BMS_ERR_TIMEOUT},
        {{.kind = BMS_SIM_DATA_STUCK_LOW}, BMS_ERR_TIMEOUT},
        {{.kind = BMS_SIM_I2C_STUCK, .value = 9}, BMS_ERR_TIMEOUT},
    };
    bms_sim_force_voltage(sim, 0, 2.92);
    bms_sim_advance(sim, 100000);
    for (size_t i = 0; i < sizeof CASES / sizeof CASES[0]; i++) {
        bms_sim_fault_t fault = CASES[i].fault;
        fault.at_us += bms_sim_now_us(sim);
        assert_int_equal(bms_sim_inject(sim, &fault, NULL), BMS_OK);
        expect_cell_read(sim, hal, CASES[i].status);
        bms_sim_remove_faults(sim, fault.kind);
        /* A controller that saw the line still low after its reset needs one more. */
        uint8_t data[2] = {0x14};
        if (fault.kind != BMS_SIM_I2C_STUCK &&
            hal->i2c_transfer(hal->context, 0, 0x08, data, 1, 2) != BMS_OK) {
            assert_int_equal(CASES[i].status, BMS_ERR_TIMEOUT);
        }
        expect_cell_read(sim, hal, BMS_OK);
    }
    uint8_t wrong_crc[] = {0x66, 0x82, 0xAF, 0xF0, 0xDE};
    assert_int_equal(hal->i2c_transfer(hal->context, 0, 0x08, wrong_crc, 5, 0), BMS_ERR_NO_REPLY);
    assert_int_equal(hal->i2c_transfer(hal->context, 1, 0x08, wrong_crc, 1, 0), BMS_ERR_HAL);
    assert_int_equal(hal->i2c_transfer(hal->context, 0, 0x08, wrong_crc, 0, 1), BMS_ERR_HAL);
    expect_cell_read(sim, hal, BMS_OK);
}

#endif
