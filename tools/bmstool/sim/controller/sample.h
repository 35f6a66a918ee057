/* The pack as its firmware sees it at one moment. */
#ifndef BMSTOOL_SAMPLE_H
#define BMSTOOL_SAMPLE_H

#include "bms/pack.h"

/* In SI units and °C, with shares from 0 to 1. NaN for what is not known. */
typedef struct {
    double time_s;
    double current_a, pack_v, link_v;
    double cell_min_v, cell_max_v;
    double temperature_min_c, temperature_max_c;
    double soc, soc_sigma;
    double discharge_limit_a, charge_limit_a; /* for the next 2 s, or as an inverter is told */
    double fan_duty;
    int bleeding; /* cells */
    const char *state;
} sample_t;

sample_t sample_pack(const bms_pack_t *pack, double time_s);

/* One reading in volts, amperes or °C; NaN if it is not valid. */
double sample_reading(const bms_pack_t *pack, bms_quantity_t quantity, uint16_t index);

#endif
