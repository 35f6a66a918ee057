/* The measurements. Each prints its figures, and ends the program if the firmware's results are wrong. */
#ifndef BENCH_BENCH_H
#define BENCH_BENCH_H

#include "bms/sim.h"
#include "bms/units.h"

void measure_scan(void);
void measure_bq(void);
void measure_packs(void);
void measure_estimation(void);
void measure_adbms(void);

/* Prints a line of a key, made as by printf(), and a value, rounded up. */
__attribute__((format(printf, 2, 3))) void report(double value, const char *key, ...);

/* Ends the program with the message, unless the condition holds. */
__attribute__((format(printf, 2, 3))) void require(bool condition, const char *message, ...);

/* A Semitec 103JT under 22 kΩ, from its datasheet. */
extern const bms_sim_ntc_config_t semitec_103jt;

/* For bms_sim_cells_config_t::model: the cell of the #bms_model_t in `context`. */
void modelled_cell(void *context, double soc, double temperature_c, double current_a,
                   bms_sim_circuit_t *circuit);

#endif
