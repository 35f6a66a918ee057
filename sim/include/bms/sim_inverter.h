/**
 * @file
 * @brief A simulated storage inverter, with solar panels and a house.
 *
 * It charges the pack with what the sun gives beyond the house's load, and covers the rest from the pack,
 * within the limits that it last read from Pylontech, SMA or Victron frames. It acts once a second, with a
 * lag and an overshoot. It stands still until it has had limits and an SOC, when either is `timeout_s` old,
 * and while there is an alarm. It stops charging at an SOC of 100 %, and stops discharging at its reserve,
 * where it still takes 30 W for itself. On request it charges from the grid. A voltage limit below the pack's
 * voltage makes it discharge, past the discharge limit.
 */
#ifndef BMS_SIM_INVERTER_H
#define BMS_SIM_INVERTER_H

#include "bms/sim_power.h"

#ifdef __cplusplus
extern "C" {
#endif

/** A limit that an inverter pays no heed to. */
typedef enum {
    BMS_SIM_IGNORES_NOTHING,           /**< It heeds them all. */
    BMS_SIM_IGNORES_CHARGE_VOLTAGE,    /**< The charge voltage. */
    BMS_SIM_IGNORES_CHARGE_CURRENT,    /**< The charge current, and whether charging is allowed. */
    BMS_SIM_IGNORES_DISCHARGE_CURRENT, /**< All but the SOC, while it discharges. */
} bms_sim_ignored_t;

/** The inverter. It is copied. */
typedef struct {
    double rated_w;            /**< The most that it moves either way. 0: 8 kW. */
    double lag_s;              /**< The time constant with which it follows a change. 0: 2 s. */
    double overshoot;          /**< The share of a step by which it goes too far, below 1. */
    double reading_error_v;    /**< It reads the pack this much too high; may be negative. */
    double cable_ohm;          /**< Between it and the pack. 0: 2 mΩ. */
    double timeout_s;          /**< 0: 3 s. */
    double reserve_soc;        /**< From 0 to 1. At 0 it goes on until it is told an SOC of 0. */
    bms_sim_ignored_t ignores; /**< The limit that it ignores. */
    /**
     * The panels' power at noon on a clear day. Time 0 is 6 in the morning, when the sun rises for 12 hours.
     * The simulator's seed decides which days are clear, broken or overcast, and when each cloud passes.
     */
    double sun_w;
    double house_w; /**< The mean load, with peaks in the morning and evening and appliances that switch. */
    uint8_t bus;    /**< The CAN bus. */
} bms_sim_inverter_config_t;

/** What the inverter has been told. */
typedef struct {
    double charge_v;    /**< The voltage limit. */
    double charge_a;    /**< The charge limit. */
    double discharge_a; /**< The discharge limit. */
    double soc;         /**< From 0 to 1; NaN until it is told one. */
    bool forced;        /**< It is asked to charge from the grid. */
    bool alarm;         /**< The battery reports an alarm. */
    bool timed_out;     /**< It lacks fresh limits or a fresh SOC. */
} bms_sim_inverter_state_t;

typedef struct bms_sim_inverter bms_sim_inverter_t; /**< An inverter, which its simulator owns. */

/**
 * Adds an inverter, which from then on sets the load of `power`. #BMS_ERR_CONFIG names a number that is out
 * of range in `refused`, which may be NULL; #BMS_ERR_FULL if memory is short.
 */
bms_status_t bms_sim_inverter_attach(bms_sim_inverter_t **inverter, bms_sim_t *sim, bms_sim_power_t *power,
                                     const bms_sim_inverter_config_t *config, const char **refused);

/** The state as of its last second. */
bms_sim_inverter_state_t bms_sim_inverter_state(const bms_sim_inverter_t *inverter);

/** Adds this much to the sun less the house from now on; negative is a load. */
void bms_sim_inverter_set_surplus(bms_sim_inverter_t *inverter, double surplus_w);

#ifdef __cplusplus
}
#endif

#endif
