/**
 * @file
 * @brief Simulated cell nodes: one on each cell, with its own 8-bit converter, thermistor and EEPROM.
 *
 * They share no code with the library's two ends of the protocol. Each has a reference of 1.1 V ±10 %, a
 * divider of 4.5 to 1 for its cell, and a 47 kΩ thermistor from the cell to 2.7 kΩ. Reading a code through
 * the node's line is wrong by up to half a code, plus the bow of its converter.
 */
#ifndef BMS_SIM_NODES_H
#define BMS_SIM_NODES_H

#include "bms/sim.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_SIM_NODE_DIVIDER (1 / 4.5) /**< The share of the cell's voltage at the converter. */
#define BMS_SIM_NODE_SERIES_OHM 2700.0 /**< The lower leg of the thermistor's divider. */

typedef struct bms_sim_nodes bms_sim_nodes_t; /**< The nodes of one simulator. */

/** The wiring. */
typedef struct {
    uint8_t first_pin; /**< The request pin of node 0, high during a pulse. The others follow it. */
    uint8_t port;      /**< The serial port. */
    double bow_codes;  /**< Each converter is off its line by a seeded amount up to this, at mid-scale. */
} bms_sim_nodes_config_t;

/** The truth about one node. A test may change the first fields. */
typedef struct {
    uint8_t eeprom[64];  /**< At first a seeded serial number, and zeros. */
    double clock_factor; /**< Stretches its times; 1 at first. */
    double slope;        /**< Its line is volts = (code - `intercept`) / `slope`. */
    double intercept;    /**< In codes. */
    uint32_t requests;   /**< How many it has answered. */
    uint32_t resets;     /**< How often it has been reset. */
    uint32_t violations; /**< Pulses of a wrong length or spacing, and replies that met another's. */
} bms_sim_node_t;

/** Puts a node on every cell, up to 32. NULL if there are none or more, or the pins or memory run out. */
bms_sim_nodes_t *bms_sim_attach_nodes(bms_sim_t *sim, const bms_sim_nodes_config_t *config);

/** The node on a cell; NULL if there is none. */
bms_sim_node_t *bms_sim_node(bms_sim_nodes_t *nodes, uint16_t cell);

/** The resistance of the nodes' thermistor. */
double bms_sim_node_ntc_ohm(double temperature_c);

#ifdef __cplusplus
}
#endif

#endif
