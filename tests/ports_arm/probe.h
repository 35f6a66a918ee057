/* Tests that call a register-level port function by function, and those of them that suit either chip. */
#ifndef BMS_TEST_PROBE_H
#define BMS_TEST_PROBE_H

#include "testing.h"

#include "bms/cortex_m.h"
#include "bms/store.h"

#include "models/board.h"

#define NO_DEFECT ((tamper_t){0})

/* The CAN buses that the tests expect. The second has its own rate, and passes other frames. */
#define PROBE_SECOND_CAN                                                                       \
    {                                                                                          \
        .bit_rate = 250000, .standard = {0x200, 0x700}, .extended = { 0x18FF50E5, 0x1FFFFFFF } \
    }
#define PROBE_CAN                                                                              \
    {                                                                                          \
        .bit_rate = 500000, .standard = {0x100, 0x700}, .extended = { 0x1ABC0000, 0x1FFF0000 } \
    }

/* A pin or channel as the port numbers it, and as the chip does. */
typedef struct {
    uint8_t number, line;
} numbered_t;

/* A port with every peripheral started. It is the state of the tests below. */
typedef struct {
    board_config_t board;
    const char *init, *wait, *start_watchdog; /* The names of its functions. */
    const void *config;                       /* Laid out alike on the desktop and on Arm. */
    size_t config_size;
    double core_hz;
    uint16_t spi_khz; /* What its header promises. */
    numbered_t output, input, pwm, adc;
    uint8_t taken_pin; /* One that a peripheral has. */
    uint32_t counter_register;
    tamper_t spi_stuck, adc_stuck, flash_stuck;
    bms_store_config_t store;
    double watchdog_share; /* The time-out that the model gives, over the one asked for. */
} probe_t;

typedef struct {
    board_t *board;
    const bms_hal_t *hal;
    bms_status_t status; /* Of the port's init. */
    char refused[64];
} started_t;

/* Boots the image, and calls the port's init with a configuration and perhaps a defect. */
started_t probe_start(const probe_t *probe, const void *config, tamper_t defect);

/* Checks that init fails so, and leaves a HAL with which the shutdown pin can still be driven. */
void probe_expect_failure(const probe_t *probe, const void *config, tamper_t defect, bms_status_t status,
                          const char *name);

/* Runs the tests that suit either chip, and returns how many failed. */
int probe_run_tests(const probe_t *probe);

#endif
