/**
 * @file
 * @brief What lies between the simulated cells and the world: contactors, DC link, load, charger and fan.
 *
 * The circuit sets the pack current, so use bms_sim_power_set_load() in place of bms_sim_set_current().
 * Measure the current with bms_sim_set_analog(). Its faults are injected like any other; see sim_fault.h.
 * A charger gives current only to a battery that is connected, and never holds the link up by itself.
 */
#ifndef BMS_SIM_POWER_H
#define BMS_SIM_POWER_H

#include "bms/sim.h"
#include "bms/switch.h"

#ifdef __cplusplus
extern "C" {
#endif

/**
 * The switches, as a fault's `device` counts them. One without a pin is a wire, except the precharge. With
 * bms_sim_bq_config_t::fets the last two are that chip's FETs, whose body diodes drop 0.7 V.
 */
typedef enum {
    BMS_SIM_POSITIVE,         /**< The positive contactor, or the one relay. */
    BMS_SIM_NEGATIVE,         /**< The negative contactor. */
    BMS_SIM_PRECHARGE,        /**< Bridges the positive one through the resistor. */
    BMS_SIM_CHARGE_SWITCH,    /**< Blocks only charging. */
    BMS_SIM_DISCHARGE_SWITCH, /**< Blocks only discharging. */
} bms_sim_switch_t;

#define BMS_SIM_SWITCHES 5 /**< The number of values of #bms_sim_switch_t. */

/** The circuit. It is copied. */
typedef struct {
    bms_switch_config_t switches[BMS_SIM_SWITCHES]; /**< Indexed by #bms_sim_switch_t. */
    bms_pin_t shutdown_pin;  /**< Optional. The coils have power only while this output is active. */
    bms_pin_t interlock_pin; /**< Optional. An input that shows whether the coils have power. */
    uint32_t close_us;       /**< From powering a coil to the contact. 0: 20 ms. */
    uint32_t open_us;        /**< The reverse. 0: 10 ms. */

    double link_f;           /**< The capacitance of the link. 0: 1 mF. */
    double precharge_ohm;    /**< 0: 100 Ω. */
    double discharge_ohm;    /**< Across the link while no path feeds it. 0: none. */
    double link_codes_per_v; /**< Of the divider that measures the link. 0: none. */
    uint8_t link_channel;    /**< Its ADC channel. */

    double charger_v;     /**< The setting of a plain supply, or the most that a charger gives. */
    double charger_a;     /**< Likewise. 0: there is none. */
    bms_pin_t enable_pin; /**< Optional. It gives current only while this output is active. */
    /** It follows set points, which it takes up once a second, and stops 5 s after the last. */
    bool set_points;
    bool elcon; /**< With `set_points`: it takes them from Elcon CAN frames, and sends its status. */

    double fan_w_per_k;  /**< The cooling that full duty adds to each cell's. 0: no fan. */
    uint8_t fan_channel; /**< Its PWM channel. */
    uint32_t step_us;    /**< How often the current follows the cells. 0: 50 ms. */
    uint8_t elcon_bus;   /**< The CAN bus of an `elcon` charger. */
} bms_sim_power_config_t;

/** The truth about the circuit. */
typedef struct {
    bool closed[BMS_SIM_SWITCHES];       /**< The contacts. */
    uint32_t closings[BMS_SIM_SWITCHES]; /**< How often each coil has closed its contact. */
    double link_v;                       /**< On the load's side. */
    double inrush_v;                     /**< The most that the link was off when it met the battery. */
    double charger_a;                    /**< What the charger gives. */
    bool charger_silent;                 /**< It would not answer. */
} bms_sim_power_state_t;

typedef struct bms_sim_power bms_sim_power_t; /**< A circuit, which its simulator owns. */

/**
 * Adds a circuit, with the link empty and any charger plugged in. #BMS_ERR_CONFIG names a number that is
 * negative or not finite in `refused`, which may be NULL; #BMS_ERR_FULL if memory is short.
 */
bms_status_t bms_sim_power_attach(bms_sim_power_t **power, bms_sim_t *sim,
                                  const bms_sim_power_config_t *config, const char **refused);

/** The true state now. */
bms_sim_power_state_t bms_sim_power_state(bms_sim_power_t *power);

/** Sets the current that the load asks for; positive charges. Without a path it empties the link. */
void bms_sim_power_set_load(bms_sim_power_t *power, double current_a);

/** Plugs the charger in, or unplugs it. */
void bms_sim_power_plug(bms_sim_power_t *power, bool plugged);

/** Gives set points to a charger that takes them. A current of 0 stops it. */
void bms_sim_power_command(bms_sim_power_t *power, double voltage_v, double current_a);

/** Presses or releases an emergency stop, which takes the power from the coils. */
void bms_sim_power_stop(bms_sim_power_t *power, bool pressed);

#ifdef __cplusplus
}
#endif

#endif
