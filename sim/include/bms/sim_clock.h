/**
 * @file
 * @brief The simulator's virtual time, running firmware on it, and adding hardware of your own.
 *
 * Time counts microseconds from creation in 64 bits. It passes only in the calls below, and in HAL calls
 * that take time on a real board: blocking transfers, delays, ADC conversions and blocking storage.
 */
#ifndef BMS_SIM_CLOCK_H
#define BMS_SIM_CLOCK_H

#include "bms/pack.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct bms_sim bms_sim_t; /**< A simulator; see bms_sim_create(). */

#define BMS_SIM_NEVER UINT64_MAX /**< A time or a delay that never comes to pass. */
#define BMS_SIM_ALL UINT16_MAX   /**< In place of the index in a setter: every cell, sensor or device. */

/** Seconds as the simulator's microseconds. */
#define BMS_SIM_SECONDS(seconds) ((uint64_t)((seconds)*1e6 + 0.5))

/** The time since creation. */
uint64_t bms_sim_now_us(const bms_sim_t *sim);

/** Lets time pass, with no firmware running. */
void bms_sim_advance(bms_sim_t *sim, uint64_t duration_us);

/** Lets time pass until `time_us`. Does nothing if that is over. */
void bms_sim_advance_to(bms_sim_t *sim, uint64_t time_us);

/**
 * Runs firmware for `duration_us`, or longer if its last call blocks past the end. `step` is called
 * every `period_us`, on a grid from time 0 and skipping the ticks that it overran. With a period of 0 it
 * is called at once, and then after each delay that it returns. It is not called while the application is
 * stalled or the MCU is down; see bms_sim_restart_mcu().
 */
void bms_sim_run(bms_sim_t *sim, uint32_t (*step)(void *context), void *context, uint32_t period_us,
                 uint64_t duration_us);

/** bms_sim_run() with bms_pack_step() as the firmware. */
void bms_sim_run_pack(bms_sim_t *sim, bms_pack_t *pack, uint32_t period_us, uint64_t duration_us);

/**
 * A kind of further hardware, such as a contactor or a charger. Every function is optional, receives the
 * plant's state first, and may call any simulator function that does not let time pass.
 */
typedef struct {
    /**
     * Brings the plant up to bms_sim_now_us() and returns the microseconds until it must run again, or
     * #BMS_SIM_NEVER. It also runs after the plant is attached, after an output pin or a PWM duty has
     * changed, after `can_receive` and when a fault begins or ends.
     */
    uint64_t (*advance)(void *state, bms_sim_t *sim);
    /** An output of the MCU has changed its level. */
    void (*pin_changed)(void *state, bms_sim_t *sim, uint8_t pin, bool high);
    /**
     * Answers a frame on a bus without monitor chips, in place and as the frame starts. Returns the
     * microseconds that it takes, or 0 if the bus is not this plant's.
     */
    uint32_t (*spi_transfer)(void *state, bms_sim_t *sim, uint8_t bus, uint8_t *data, uint16_t size);
    /** Gives an analog input in codes, which the ADC rounds and clips. False if it is not this plant's. */
    bool (*adc_read)(void *state, bms_sim_t *sim, uint8_t channel, double *code);
    /** Sees every frame that an MCU sends on CAN bus 0. */
    void (*can_receive)(void *state, bms_sim_t *sim, const bms_can_frame_t *frame);
    /** The same for every bus, with its number. */
    void (*can_receive_on)(void *state, bms_sim_t *sim, uint8_t bus, const bms_can_frame_t *frame);
} bms_sim_plant_t;

/**
 * Adds a plant, and returns `state_size` zeroed bytes for its state, or NULL if memory is short. Fill them
 * in before the next call to the simulator, which frees them when it is destroyed. `plant` must stay.
 */
void *bms_sim_attach(bms_sim_t *sim, const bms_sim_plant_t *plant, size_t state_size);

/** Has every plant's `advance` run before more time passes: call it after changing a plant's state. */
void bms_sim_wake_plants(bms_sim_t *sim);

#ifdef __cplusplus
}
#endif

#endif
