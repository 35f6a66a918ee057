/**
 * @file
 * @brief A simulated power tool and its charger, with the analog front end of a gauge in the battery.
 *
 * The user follows a routine, over and over. Current flows only while the battery's switch is closed.
 * The sensors are a Hall sensor, a divider and a thermistor on the first cell. #BMS_SIM_NTC_OPEN and
 * #BMS_SIM_NTC_SHORT need monitor chips; break any of these with #BMS_SIM_ANALOG_RAIL.
 */
#ifndef BMS_SIM_TOOL_H
#define BMS_SIM_TOOL_H

#include "bms/sim.h"

#ifdef __cplusplus
extern "C" {
#endif

/** What the user does. */
typedef enum {
    BMS_SIM_TOOL_SHELF, /**< Nothing is attached. */
    /** Seeded bursts of 1 to 8 s at 4 to 25 A after an inrush, with pauses, until the SOC is down to 8 %. */
    BMS_SIM_TOOL_DRILL,
    /** Pulses of 9, 6 and 2.7 A, 2 s each, leaving out those that would take a cell past 4.2 V. */
    BMS_SIM_TOOL_CHARGE,
    /** Something is attached whose current you set. Call bms_sim_tool_truth() before each change. */
    BMS_SIM_TOOL_OWN_LOAD,
} bms_sim_tool_activity_t;

/** One stretch of a routine. */
typedef struct {
    bms_sim_tool_activity_t activity; /**< What happens. */
    double duration_s;                /**< For how long: at least a second. */
} bms_sim_tool_stretch_t;

/** The routine and the wiring. */
typedef struct {
    const bms_sim_tool_stretch_t *routine; /**< NULL: 24 hours with four spells of work and three charges. */
    uint16_t routine_count;                /**< Elements of `routine`. */
    bms_pin_t switch_pin;                  /**< The MCU's output that lets current flow. 0: it always can. */
    bms_pin_t wake_pin;                    /**< Optional. Active while the tool or the charger is attached. */
    uint8_t current_channel;               /**< The ADC channel of `current`. */
    uint8_t voltage_channel;               /**< That of `voltage`. */
    uint8_t ntc_channel;      /**< That of a 10 kΩ thermistor of 3435 K below 22 kΩ from the reference. */
    bms_sim_analog_t current; /**< The current sensor; its `signal` is ignored. */
    bms_sim_analog_t voltage; /**< The divider, likewise. */
    double drift_codes;       /**< The current sensor's zero swings by this much either way, once a day. */
} bms_sim_tool_config_t;

/** The truth, since the tool was attached to the simulator. */
typedef struct {
    double charge_in_ah;      /**< Into the battery. */
    double charge_out_ah;     /**< Out of it. */
    double energy_in_wh;      /**< Into it. */
    double energy_out_wh;     /**< Out of it. */
    double discharging_s;     /**< The time for which the tool has run. */
    uint32_t bursts;          /**< How often its trigger was pulled. */
    uint64_t stretch_ends_us; /**< When the next stretch begins, and so the wake pin may change. */
} bms_sim_tool_truth_t;

typedef struct bms_sim_tool bms_sim_tool_t; /**< A tool; the simulator frees it. */

/** Adds the tool. `config` is copied, but not its routine. NULL for a bad routine, or if memory is short. */
bms_sim_tool_t *bms_sim_tool_attach(bms_sim_t *sim, const bms_sim_tool_config_t *config);

/** The truth up to now. */
bms_sim_tool_truth_t bms_sim_tool_truth(bms_sim_tool_t *tool, const bms_sim_t *sim);

#ifdef __cplusplus
}
#endif

#endif
