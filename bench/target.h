/* An image of firmware/ on an emulated Cortex-M, whose HAL is that of a simulator on the desktop. */
#ifndef BENCH_TARGET_H
#define BENCH_TARGET_H

#include "bms/sim.h"
#include "emulator.h"

/* Memory of the target in which to pass an argument or a result. */
#define TARGET_SCRATCH 0x20008400U

/* It must not move between open and close. */
typedef struct {
    emulator_t emulator;
    bms_sim_t *sim;
    uint32_t step;         /* The address of image_step(). */
    uint64_t instructions; /* Executed by target_call_at(), and not in the HAL. */
    uint32_t lowest_sp;
} target_t;

/* Loads <build>/arm/bench_NAME.elf, and makes its simulator. */
void target_open(target_t *target, emulator_cpu_t cpu, const char *name, const bms_sim_config_t *world);

/* Ends the program if the firmware has broken a rule of the simulated hardware. */
void target_close(target_t *target);

/* Calls image_start() with the HAL and two more arguments. Ends the program if it fails. */
void target_start(target_t *target, uint32_t first, uint32_t second);

/* Calls a function, and counts its instructions. */
uint32_t target_call_at(target_t *target, uint32_t function, const uint32_t arguments[4]);

/* Calls a function by name, without counting. */
uint32_t target_call(target_t *target, const char *function, uint32_t first, uint32_t second);

/* The address of a symbol, or the value of one that image.ld defines. */
uint32_t target_symbol(const target_t *target, const char *name);

/* Calls image_step() whenever it asks to be called, for this long in the simulator's time. */
void target_run(target_t *target, double duration_s);

/* Looks at the stack pointer before each instruction, which slows the emulator. Call it before any code runs.
 */
void target_watch_stack(target_t *target);

/* The most stack that has been in use since the last call of this. */
uint32_t target_stack_bytes(target_t *target);

#endif
