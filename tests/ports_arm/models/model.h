/* What the models of a chip are made of. */
#ifndef BMS_TEST_MODEL_H
#define BMS_TEST_MODEL_H

#include "board.h"

#define US 1000000ULL /* In the models' picoseconds. */
#define SECOND (1000000 * US)
#define PERIPHERALS 0x40000000U
#define PERIPHERALS_SIZE 0x100000U

/* The registers of one peripheral. Without `read` or `write` they simply hold their values. */
typedef struct {
    const char *name;
    uint32_t base, size;
    uint32_t clock_register; /* 0 if it needs no clock. */
    unsigned clock_bit;
    uint32_t (*read)(board_t *board, uint32_t address);
    void (*write)(board_t *board, uint32_t address, uint32_t value);
} block_t;

struct chip {
    emulator_cpu_t cpu;
    uint32_t flash, flash_size, ram, ram_size, storage, storage_size;
    uint32_t mirror_size;     /* So much below `ram` answers too, as another view of it. */
    bool request_spares_pins; /* SYSRESETREQ is trusted to reset only the core. */
    const char *wait_function;
    const block_t *const *blocks; /* Ends with NULL. */
    void (*reset)(board_t *board);
    void (*store)(board_t *board, uint32_t offset, uint32_t word); /* A write into the storage area. */
    void (*can_arrives)(board_t *board, unsigned bus, const bms_can_frame_t *frame);
};

static inline uint32_t *cell(board_t *board, uint32_t address)
{
    return &board->registers[(address - PERIPHERALS) / 4];
}

static inline uint32_t field(uint32_t word, unsigned high, unsigned low)
{
    return word >> low & (UINT32_MAX >> (31 - high + low));
}

static inline bool bit(uint32_t word, unsigned number)
{
    return (word >> number & 1U) != 0;
}

/* `condition` as bit `number` of a word. */
static inline uint32_t flag(bool condition, unsigned number)
{
    return (uint32_t)condition << number;
}

uint64_t now(board_t *board);
void skip_to(board_t *board, uint64_t time);
void set_core_hz(board_t *board, double hz);

/* Brings the simulator up to the present, and gives the HAL that stands for the wires into it. */
const bms_hal_t *wires(board_t *board);

/* Records a breach unless `kept`, which it returns. */
bool require(board_t *board, bool kept, rule_t rule, const char *what);

/* wires.c: what is the same on every chip. */
void timer_start(board_t *board, double hz);
uint32_t timer_count(board_t *board);
void watchdog_restart(board_t *board);
void pin_drive(board_t *board, unsigned line, bool high);
uint32_t pin_levels(board_t *board, unsigned first_line, unsigned count);
void spi_send(board_t *board, uint8_t byte, double hz);
void spi_look(board_t *board); /* Call it before giving `mcu.spi` to the firmware. */
uint8_t spi_take(board_t *board);
void serial_send(board_t *board, uint8_t byte, double baud);
bool serial_has_byte(board_t *board);
uint8_t serial_take(board_t *board);
bool can_timing_fits(board_t *board, unsigned bus, double quantum_hz, unsigned before_sample,
                     unsigned after_sample);
void can_send(board_t *board, unsigned bus, unsigned box, bms_can_frame_t frame, uint32_t low, uint32_t high);
uint32_t can_word(const bms_can_frame_t *frame, unsigned half);
void adc_start(board_t *board, unsigned channel, double duration_s);
bool adc_done(board_t *board);
uint32_t adc_take(board_t *board);
void pwm_drive(board_t *board, unsigned channel, double hz, double duty);
void flash_program(board_t *board, uint32_t offset, uint32_t word);
void flash_erase(board_t *board, uint32_t offset, uint32_t size);

#endif
