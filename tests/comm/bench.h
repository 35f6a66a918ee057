/* A pack on the simulated board whose readings the test sets itself, with room for the parts under test. */
#ifndef BENCH_H
#define BENCH_H

#include "bms/bms.h"
#include "bms/sim.h"

enum { BENCH_READINGS = 144, BENCH_SHUTDOWN = 3 };

typedef struct {
    bool measured[BMS_QUANTITIES];
    int32_t value[BMS_QUANTITIES][BENCH_READINGS];
    bms_status_t status[BMS_QUANTITIES][BENCH_READINGS];
    const bms_estimate_t *estimate;

    bms_reading_t readings[2][BENCH_READINGS];
    bms_part_t parts[5];
    bms_pack_config_t config;
    bms_sim_board_config_t board;
    bms_pack_t pack;
    bms_sim_t *sim;
} bench_t;

/* Cells at 3.7 V, sensors at 25 °C and no current. The same memory serves each call. */
bench_t *bench_new(uint16_t cells, uint16_t sensors);
void bench_add(bench_t *bench, bms_part_t part);
/* The HAL is the simulator's, less the function that WITHOUT() names in `missing`, unless that is 0. */
bms_status_t bench_init(bench_t *bench, size_t missing, const char **refused);
/* Initialises, or aborts. */
void bench_start(bench_t *bench);
void bench_run(bench_t *bench, uint32_t duration_ms);

#define WITHOUT(function) offsetof(bms_hal_t, function)

/* A copy of the simulator's HAL, less a function. The same memory serves each call. */
const bms_hal_t *hal_without(bms_sim_t *sim, size_t missing);

#endif
