/* bench-16s in an STM32CubeMX project for the NUCLEO-F446RE. ../README.md has the settings, and
 * bench_16s.c the wiring. */
#ifndef BENCH_16S_CUBE_H
#define BENCH_16S_CUBE_H

#include "bms/status.h"

/*
 * Call it after the generated MX_..._Init functions, except MX_IWDG_Init: call that once this has succeeded.
 * If it fails, `refused` says why.
 */
bms_status_t bench_16s_cube_init(bool dma, const char **refused);

/* Call it from the main loop, or from a task of 1 ms. */
void bench_16s_cube_step(void);

#endif
