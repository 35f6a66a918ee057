/* The simulated MCU. Each peripheral's `start` enters its functions in the HAL, or fails for lack of memory.
 */
#ifndef BMS_SIM_PRIVATE_BOARD_H
#define BMS_SIM_PRIVATE_BOARD_H

#include "core/core.h"

#define BOARD_LINES 256 /* The HAL numbers pins, channels and buses with a byte. */

const char *bms_sim_board_configure(bms_sim_board_config_t *config);
const char *bms_sim_storage_configure(bms_sim_storage_config_t *config);

/* Starts the MCU and each of the peripherals below. */
bool bms_sim_board_start(bms_sim_t *sim);

bool bms_sim_pins_start(bms_sim_t *sim);
bool bms_sim_adc_start(bms_sim_t *sim);
bool bms_sim_spi_start(bms_sim_t *sim);
bool bms_sim_i2c_bus_start(bms_sim_t *sim);
bool bms_sim_can_start(bms_sim_t *sim);
bool bms_sim_serial_start(bms_sim_t *sim);
bool bms_sim_storage_start(bms_sim_t *sim);

/* A restart loses what was received. */
void bms_sim_can_flush(bms_sim_t *sim);
void bms_sim_serial_flush(bms_sim_t *sim);

/* Takes the MCU off a bus that it shares with other simulators. */
void bms_sim_can_leave(bms_sim_t *sim);

/* Lets plants that are due act before the firmware looks at them, or changes what they see. */
static inline bool begin_call(bms_sim_t *sim, bms_sim_hal_part_t part)
{
    bms_sim_advance(sim, 0);
    return !bms_sim_hal_fails(sim, part);
}

#endif
