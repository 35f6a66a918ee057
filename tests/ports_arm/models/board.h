/*
 * An emulated MCU, wired to a simulated battery. The models of its peripherals share nothing with the ports,
 * and record each rule that the firmware breaks. In the simulator a pin has the number of the chip's line:
 * 32 × port + bit on the SAM3X8E, 16 × port + bit on the STM32F4. ADC and PWM channels are the chip's too.
 */
#ifndef BMS_TEST_BOARD_H
#define BMS_TEST_BOARD_H

#include "bms/sim.h"

#include "emulator.h"

#define CAN_CONTROLLERS 2 /* Each is on the simulator's bus of the same number. */

typedef enum {
    RULE_CLOCK_OFF,     /* A peripheral was used without its clock. */
    RULE_CLOCK_SETUP,   /* A clock is out of range, or was chosen before it was ready. */
    RULE_WAIT_STATES,   /* The flash is too slow for the core. */
    RULE_FPU_OFF,       /* main() was reached with the FPU disabled. */
    RULE_NO_REGISTER,   /* An address that no model has, or an access that is not of 32 bits. */
    RULE_PIN_FUNCTION,  /* A peripheral was used while one of its pins had another function. */
    RULE_SPI_MODE,      /* Not master, mode 3, 8 bits, highest bit first. */
    RULE_SPI_TOO_FAST,  /* Above 1 MHz. */
    RULE_SPI_OVERRUN,   /* A byte was written before the last was done and read. */
    RULE_SELECT_EARLY,  /* Chip select rose during a byte. */
    RULE_SELECT_TIMING, /* Its lead, trail or gap was short, or it fell before SCK had its idle level. */
    RULE_SERIAL,        /* Not 115200 baud 8N1, or a byte was written over another. */
    RULE_CAN_TIMING,    /* Not 500 kbit/s (bus 1: 250), or a sample point outside 75 to 90 %. */
    RULE_ADC_SETUP,     /* Its clock is out of range, or it is not on. */
    RULE_FLASH,         /* Locked, busy, not erased, or outside the storage area. */
    RULE_WATCHDOG,      /* It expired, or was set up wrongly. */
    RULE_CAN_MAILBOX,   /* Its identifier or mask was written while it was enabled. */
    RULE_RAM_MIRROR,    /* The RAM was reached through its mirror below the stack. */
    RULE_CRASH,         /* The CPU faulted, and went on in its handler. */
    RULE_I2C,           /* Its timing or its sequence is wrong. */
} rule_t;

/* A mistake or a defect, put in between the firmware and one register. */
typedef struct {
    uint32_t address;
    uint32_t clear; /* These bits are forced to 0, */
    uint32_t set;   /* and these to 1, */
    bool reads;     /* in what is read, or else in what is written. */
} tamper_t;

#define SAM_LINE(port, bit) (32U * ((port) - 'A') + (bit))
#define STM_LINE(port, bit) (16U * ((port) - 'A') + (bit))

typedef struct chip chip_t;
extern const chip_t sam3x8e, stm32f407, stm32f446;

typedef struct {
    const chip_t *chip;
    const char *image;       /* Its name in <build>/arm. */
    uint8_t select_line;     /* Where the monitor chips' select is wired. */
    bool clock_signal;       /* The oscillator is a clock signal, not a crystal. */
    double call_interval_us; /* What the firmware declares. */
    uint32_t byte_us;        /* What it allows for an SPI byte: 8000 over its `spi_khz`. */
} board_config_t;

/* Times are in picoseconds. */
typedef struct board {
    bms_sim_t *sim;
    emulator_t emulator;
    tamper_t tamper;
    uint32_t i2c_interrupt_us; /* The firmware loses this before each read of the I2C controller. */
    uint32_t broken;           /* A bit for each rule. */
    char first_breach[160];    /* In words. */
    uint32_t resets;           /* By the watchdog or the firmware. */
    bool halted;               /* main() has returned. */
    double core_hz;
    double pwm_hz;
    double watchdog_s;
    double longest_step_us; /* From one call of the port's wait function to the next, less the time allowed
                               for SPI. */
    uint32_t long_steps;    /* Those above `call_interval_us`. */

    /* The rest is for the models. */
    board_config_t config;
    const bms_hal_t *wires;
    uint32_t *registers;
    uint8_t *storage;
    uint64_t time, timed_instructions, instruction_time, run_until;
    uint32_t main_address, halt_address, wait_address;
    struct {
        bool reset_requested, core_reset_requested, faulted, in_handler, fpu_enabled;
        uint32_t mpu_control, mpu_base, mpu_attributes; /* Of region 0. */
        uint32_t wait_return;
        uint64_t step_began; /* Moved on by the time allowed for each SPI byte and frame. */
        uint64_t wait_until, counter_read, watchdog_due, timer_started, clock_ready, adc_due, flash_due;
        double timer_hz;
        uint16_t adc_code;
        uint8_t flash_keys;
        uint32_t flash_latch[64];
        bool watchdog_unlocked, watchdog_set, adc_full;
        struct {
            uint64_t instructions, since;
            uint32_t pc;
            bool active;
        } spin;
        struct {
            uint64_t byte_due, edge; /* The end of the latest byte, and the latest edge of select. */
            uint8_t data;
            bool busy, full, selected, clock_idles_high;
        } spi;
        struct {
            uint64_t due, length, edge; /* Of the action in hand, and the latest edge on the plain pins. */
            uint32_t seen;              /* What SR1 last showed. */
            uint8_t action, shifted;
            bool master, reading, refused, earlier_ack, latched_busy, scl_low, sda_low;
        } i2c;
        struct {
            uint64_t ready;
            uint8_t received;
            bool full;
        } serial;
        struct {
            uint64_t sent[8], bus_free; /* When each mailbox, and the bus, will be free. */
            bms_can_frame_t fifo[3];
            uint8_t count;
        } can[CAN_CONTROLLERS];
    } mcu; /* What a reset clears. */
} board_t;

/* Builds a board, held at reset, and its simulator. Only one exists: the next call frees it. */
board_t *board_create(const board_config_t *config, const bms_sim_config_t *world);

/* Runs the firmware. CAN frames that were injected into the simulator arrive first. */
void board_run(board_t *board, uint64_t duration_us);

/* As the reset button does. The flash stays. */
void board_reset(board_t *board);

/* Runs a function of the firmware, in between its own work. */
uint32_t board_call(board_t *board, uint32_t function, const uint32_t arguments[4]);

/*
 * A HAL whose functions call those of the port in the image, which must be its variable `board`. The
 * firmware's own loop must not run in between.
 */
const bms_hal_t *board_hal(board_t *board);

/* RAM that no image uses, for arguments. */
uint32_t board_scratch(const board_t *board);

#endif
