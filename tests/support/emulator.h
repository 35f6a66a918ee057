/* Runs a Cortex-M ELF file under Unicorn and counts its instructions. A misuse ends the program. */
#ifndef BMS_EMULATOR_H
#define BMS_EMULATOR_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <unicorn/unicorn.h>

typedef enum { EMULATOR_M3, EMULATOR_M4F } emulator_cpu_t;

/* It must not move between open and close. */
typedef struct {
    uc_engine *uc;         /* For anything else, such as uc_mmio_map(). */
    uint64_t instructions; /* Executed so far. Those that an IT block skips are left out. */
    uint32_t pc;           /* The latest instruction. */
    /*
     * Optional. Called before each instruction that does not follow the last: after a jump, or a skip in an
     * IT block. True stops the run there; after a step forward of 16 bytes or less, at the next other jump.
     */
    bool (*on_jump)(void *context, uint32_t address);
    void *context;

    uint8_t *elf;
    size_t elf_size;
    uint32_t next_pc;
    bool stopping;
} emulator_t;

/* Reads the file. Map the memory next, then load it. */
void emulator_open(emulator_t *emulator, emulator_cpu_t cpu, const char *elf_path);
void emulator_close(emulator_t *emulator);

/* Adds zeroed memory, in multiples of 4 KiB, with UC_PROT_ flags. */
void emulator_map(emulator_t *emulator, uint32_t address, uint32_t size, uint32_t permissions);

/* Writes each segment at its load address, as a programmer would. Start-up code has to copy .data. */
void emulator_load(emulator_t *emulator);

/* Takes the stack pointer and the first instruction from a vector table. */
void emulator_reset(emulator_t *emulator, uint32_t vectors);

/* The address of a symbol, static ones too, without the Thumb bit. `size` may be NULL. */
uint32_t emulator_symbol(const emulator_t *emulator, const char *name, uint32_t *size);

void emulator_read(emulator_t *emulator, uint32_t address, void *data, size_t size);
void emulator_write(emulator_t *emulator, uint32_t address, const void *data, size_t size);
uint32_t emulator_register(emulator_t *emulator, uc_arm_reg name);
void emulator_set_register(emulator_t *emulator, uc_arm_reg name, uint32_t value);

/* Goes on until `on_jump` stops it, which gives UC_ERR_OK, or until the program faults. */
uc_err emulator_run(emulator_t *emulator);

/*
 * Calls a function with up to four integer arguments on the present stack, and returns r0. The registers are
 * as before afterwards. `on_jump` is still called; if it stops the run, the result means nothing.
 */
uint32_t emulator_call(emulator_t *emulator, uint32_t function, const uint32_t arguments[4]);

#endif
