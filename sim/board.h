/* The state of the simulated MCU. Each peripheral's `start` enters its functions in the HAL. */
#ifndef BMS_SIM_PRIVATE_BOARD_H
#define BMS_SIM_PRIVATE_BOARD_H

#include "bms/sim_board.h"
#include "bms/sim_storage.h"

#define BOARD_LINES 256 /* The HAL numbers pins, channels and buses with a byte. */

typedef struct {
    uint64_t changed_us;
    uint32_t edges;
    bool high;
    bool driven;
    bool pulled_high;
} pin_t;

typedef struct {
    pin_t pins[BOARD_LINES];
    uint16_t duty_cpct[BOARD_LINES];
    bms_sim_analog_t analog[BOARD_LINES];
    uint16_t frozen_code[BOARD_LINES];
    bool down;
} board_t;

const char *bms_sim_board_configure(bms_sim_board_config_t *config);
void bms_sim_board_start(bms_sim_t *sim);
void bms_sim_watchdog_tick(bms_sim_t *sim);
void bms_sim_analog_freeze(bms_sim_t *sim, uint8_t channel);

/* Stops the MCU, and with it whatever it was doing. */
void bms_sim_halt(bms_sim_t *sim);

typedef enum { SPI_IDLE, SPI_SELECT, SPI_COMMAND, SPI_PAYLOAD } spi_phase_t;

typedef struct {
    /* The transfer to the monitor chips: `phase` is what happens next. */
    spi_phase_t phase;
    uint8_t *data;
    uint16_t size;
    uint64_t start_us;
    uint32_t byte_ns;
    uint64_t free_us[BOARD_LINES];
    bool failed[BOARD_LINES];
    /* What the faults in force do. */
    bool faulty;
    int stuck_byte; /* Negative if the line is not stuck. */
    double flip_chance;
    double bits_to_flip;
} spi_t;

void bms_sim_spi_start(bms_sim_t *sim);
void bms_sim_spi_tick(bms_sim_t *sim);
void bms_sim_spi_afflict(bms_sim_t *sim);
void bms_sim_spi_abort(bms_sim_t *sim);

typedef struct {
    uint8_t *items;
    size_t item_size;
    size_t capacity;
    size_t head;
    size_t count;
} ring_t;

typedef struct {
    bms_sim_t *neighbour; /* The simulators on a bus form a circle. */
    ring_t sent;
    ring_t received;
    uint64_t mailbox_free_us[BOARD_LINES];
    uint64_t wire_free_us;
} can_t;

typedef struct {
    ring_t sent;
    ring_t received;
    double wire_free_us;
} serial_t;

bool bms_sim_streams_start(bms_sim_t *sim);
void bms_sim_streams_abort(bms_sim_t *sim);
void bms_sim_streams_free(bms_sim_t *sim);

typedef struct {
    uint8_t *bytes;
    uint32_t *wear;
    uint64_t bytes_to_cut;
    /* The operation in progress. */
    bool busy;
    bool failed;
    const uint8_t *data; /* NULL for an erase. */
    uint32_t address;
    uint32_t size;
} storage_t;

const char *bms_sim_storage_configure(bms_sim_storage_config_t *config);
bool bms_sim_storage_start(bms_sim_t *sim);
void bms_sim_storage_tick(bms_sim_t *sim);
void bms_sim_storage_abort(bms_sim_t *sim);

#endif
