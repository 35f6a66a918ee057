/*
 * Runs the Due's sketch on a simulator, through stand-ins for the Arduino API. Pins have Arduino's numbers,
 * and select is D10. A misuse of the API fails the test that is running.
 */
#ifndef BMS_TEST_SKETCH_H
#define BMS_TEST_SKETCH_H

#include "bms/sim.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
    SKETCH_AS_IT_IS,
    SKETCH_WITHOUT_WATCHDOG_SETUP, /* The core's own runs in its place. */
} sketch_variant_t;

/* Builds a simulator, which the next call frees, and runs setup(). */
bms_sim_t *sketch_start(const bms_sim_config_t *world, sketch_variant_t variant);

/* Calls loop() for a time. */
void sketch_run(uint64_t duration_us);

/* The HAL that the sketch has made. */
const bms_hal_t *sketch_hal(void);

/* Another board, with only time and I2C, on the simulator of sketch_start(). NULL if the rate is refused. */
const bms_hal_t *sketch_with_i2c(bms_sim_t *started, uint32_t clock_hz);

/* As other code in a sketch might: uses the bus in mode 0, or switches off the SPI controller and the ADC. */
void sketch_share_bus(void);
void sketch_switch_off(void);

#ifdef __cplusplus
}
#endif

#endif
