/**
 * @file
 * @brief Simulated current sensors on the CAN bus: the Isabellenhütte IVT-S and the LEM CAB.
 *
 * A current is the mean since the frame before. A voltage is the present one, with the mean of the ripple
 * over its period. The sensors take no commands, and share no code with the library's decoders. Their faults
 * are injected like any other; see sim_fault.h.
 */
#ifndef BMS_SIM_CAN_SENSOR_H
#define BMS_SIM_CAN_SENSOR_H

#include "bms/sim_power.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_SIM_TAPS 3 /**< The voltage inputs of an IVT-S. */

/** The make. */
typedef enum {
    BMS_SIM_IVT_S,   /**< Sends the current and up to three voltages, each with a rolling counter. */
    BMS_SIM_LEM_CAB, /**< Sends the current alone, with no counter. */
} bms_sim_can_sensor_kind_t;

/** What a voltage input is wired to. */
typedef enum {
    BMS_SIM_TAP_NONE, /**< Nothing, and its frame is not sent. */
    BMS_SIM_TAP_PACK, /**< The battery. */
    BMS_SIM_TAP_LINK, /**< The DC link of `power`. */
} bms_sim_tap_t;

/** A sensor. It is copied. */
typedef struct {
    bms_sim_can_sensor_kind_t kind;   /**< What it is. */
    uint8_t device;                   /**< What a fault's `device` calls it. */
    uint16_t id;                      /**< Of the current. 0: 0x521, or a CAB's 0x3C2. U1 to U3 follow it. */
    uint32_t period_us;               /**< Of the current. 0: 20 ms, or a CAB's 10 ms. */
    uint32_t voltage_period_us;       /**< 0: 60 ms. */
    uint32_t start_us;                /**< It begins to measure this long after it is attached. */
    bool inverted;                    /**< It is mounted so that a discharge reads positive. */
    double offset_a;                  /**< What it sends with no current. */
    double gain_error;                /**< Of the current, as a share between -1 and 1. */
    double noise_a;                   /**< The standard deviation of the current. */
    bms_sim_tap_t taps[BMS_SIM_TAPS]; /**< U1 to U3 of an IVT-S. */
    bms_sim_power_t *power;           /**< Needed for #BMS_SIM_TAP_LINK. */
    uint8_t bus;                      /**< The CAN bus. */
} bms_sim_can_sensor_config_t;

/**
 * Adds a sensor, which the simulator frees. #BMS_ERR_CONFIG names the field in `refused`, which may be NULL;
 * #BMS_ERR_FULL if memory is short.
 */
bms_status_t bms_sim_can_sensor_attach(bms_sim_t *sim, const bms_sim_can_sensor_config_t *config,
                                       const char **refused);

#ifdef __cplusplus
}
#endif

#endif
