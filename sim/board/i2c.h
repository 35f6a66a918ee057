/* How a monitor chip is connected to the MCU's I2C. */
#ifndef BMS_SIM_PRIVATE_I2C_H
#define BMS_SIM_PRIVATE_I2C_H

#include "core/core.h"

/* A device sees every start and stop, and the bytes from its address until one is not acknowledged. */
typedef struct {
    void (*start)(bms_sim_t *sim, bool repeated);
    bool (*address)(bms_sim_t *sim, uint8_t byte); /* With the direction bit. Returns the acknowledgement. */
    bool (*write)(bms_sim_t *sim, uint8_t byte);
    uint8_t (*read)(bms_sim_t *sim);
    void (*stop)(bms_sim_t *sim);
} i2c_device_t;

void bms_sim_i2c_connect(bms_sim_t *sim, uint8_t bus, const i2c_device_t *device);

/* The device holds the clock low from now on. */
void bms_sim_i2c_stretch(bms_sim_t *sim, uint32_t duration_us);

#endif
