/* Between the cells and the pins of a monitor chip of any family: sense wires, filters and bleed switches. */
#ifndef BMS_SIM_CELL_INPUTS_H
#define BMS_SIM_CELL_INPUTS_H

#include "battery/cells.h"
#include "battery/ripple.h"

#define MAX_CHANNELS 18

#define NO_CHANNEL MAX_CHANNELS

/* The share of a cell's voltage that a closed bleed switch leaves between its own pins. */
#define BLEEDING_S_SHARE 0.03

/* The board of one chip. Channel k lies between pins k and k + 1. */
typedef struct {
    unsigned channels;
    uint32_t cell_mask;
    uint32_t bar_mask;
    bool open_spares;
    double bar_ohm;
    double wire_ohm;
    uint32_t filter_tau_us;
} wiring_t;

/* A sense wire, as the channel on one side of it has it. Spare channels are shorted. */
typedef struct {
    unsigned neighbour; /* The wired channel on the other side, or NO_CHANNEL. */
    double ohm;
} wire_t;

typedef struct {
    wiring_t wiring;
    uint32_t wired;                  /* The channels with a cell or a bar. */
    cell_t *cells[MAX_CHANNELS + 1]; /* NULL without a cell, and for NO_CHANNEL. */
    wire_t lower[MAX_CHANNELS];
    wire_t upper[MAX_CHANNELS];

    uint32_t switches;
    uint64_t switched_us;
    uint64_t settled_us;          /* From when the last bleeding no longer shows. */
    double bleed_a[MAX_CHANNELS]; /* As the filters saw it at `switched_us`. */

    uint32_t open_pins;
    double pin_v[MAX_CHANNELS + 1]; /* What each open pin's capacitor holds. */
    double spares_v;                /* How far floating spare inputs hold the top pin above the stack. */
} inputs_t;

/* Connects cells from `first_cell` on, and returns how many. */
unsigned bms_sim_inputs_wire(inputs_t *inputs, const wiring_t *wiring, cell_t *first_cell);

/* Closes the bleed switches of these channels, and opens the others. */
void bms_sim_inputs_switch(bms_sim_t *sim, inputs_t *inputs, uint32_t switches);

/* Fills in the voltage across these channels now, and perhaps across others. */
void bms_sim_inputs_sample(const bms_sim_t *sim, inputs_t *inputs, ripple_t ripple, uint32_t channels,
                           double *channel_v);

/* The voltage between the chip's top pin and its lowest. */
double bms_sim_inputs_stack_v(const bms_sim_t *sim, inputs_t *inputs, ripple_t ripple);

/* Lets the bleed power of the last step move the die's rise above the air. */
void bms_sim_inputs_warm_die(const bms_sim_t *sim, const inputs_t *inputs, double step_s, double *rise_k);

/* A wire breaks, and leaves its pin too high by `error_v`. */
void bms_sim_inputs_open(const bms_sim_t *sim, inputs_t *inputs, unsigned pin, double error_v);

/* A test current moves the open pins of these channels. */
void bms_sim_inputs_pull(inputs_t *inputs, uint32_t channels, double step_v);

/* Resistors across these channels empty them through their open pins, for `taus` times one resistor's RC. */
void bms_sim_inputs_load(const bms_sim_t *sim, inputs_t *inputs, uint32_t channels, double taus);

#endif
