/* The sun on a roof and the load of the house under it. Each depends on nothing but the seed and the time. */
#ifndef SIM_HOUSEHOLD_H
#define SIM_HOUSEHOLD_H

#include <stdint.h>

/* As a share of a clear noon. Time 0 is sunrise. */
double bms_sim_sun_share(uint64_t seed, double time_s);

/* As a multiple of its mean. */
double bms_sim_house_share(uint64_t seed, double time_s);

#endif
