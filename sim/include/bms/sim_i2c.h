/**
 * @file
 * @brief The simulated I2C bus, byte by byte, for an emulated peripheral in place of the HAL.
 *
 * These calls take no time; move the clock between them with bms_sim_advance_to(). The HAL's `i2c_transfer`
 * is made of them, and blocks for nine clocks a byte and for as long as the chip stretches the clock.
 *
 * These faults strike the bus: bit-errors, data-stuck-low (no start is possible), data-stuck-high (nothing
 * is acknowledged), clock-held, i2c-stuck, and in the HAL hal-late and hal-failure.
 */
#ifndef BMS_SIM_I2C_H
#define BMS_SIM_I2C_H

#include "bms/sim_clock.h"

#ifdef __cplusplus
extern "C" {
#endif

/** A start, or a repeated start. False, and nothing happens, while a device holds a line low. */
bool bms_sim_i2c_start(bms_sim_t *sim);

/** Sends a byte, and returns whether it was acknowledged. After a start it is the address and direction. */
bool bms_sim_i2c_write(bms_sim_t *sim, uint8_t byte);

/**
 * Receives a byte; 0xFF if nobody sends. A device whose byte is acknowledged goes on sending, and may then
 * hold the data line low until the bus is recovered.
 */
uint8_t bms_sim_i2c_read(bms_sim_t *sim, bool acknowledge);

/** A stop. Nothing happens while a device holds a line low. */
void bms_sim_i2c_stop(bms_sim_t *sim);

/**
 * Whether a device holds the clock low, for which the next byte, start or stop must wait. A byte that does
 * not wait is lost, and is a #BMS_SIM_I2C_MISUSE.
 */
bool bms_sim_i2c_clock_held(const bms_sim_t *sim);

/** Whether a device holds the data line low between bytes. */
bool bms_sim_i2c_data_held(const bms_sim_t *sim);

/** One clock pulse outside a byte. Nine at most free a device that was left in the middle of one. */
void bms_sim_i2c_pulse(bms_sim_t *sim);

#ifdef __cplusplus
}
#endif

#endif
