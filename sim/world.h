/* The whole state of a simulator, and the services that its pieces share. */
#ifndef BMS_SIM_WORLD_H
#define BMS_SIM_WORLD_H

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "bms/sim.h"

#include "board.h"
#include "cells.h"
#include "faults.h"
#include "ltc.h"

/* Whatever acts at a time of its own. Timers that are due together run in this order. */
typedef enum {
    TIMER_CELLS,
    TIMER_FAULTS,
    TIMER_CHIPS,
    TIMER_SPI,
    TIMER_STORAGE,
    TIMER_WATCHDOG,
    TIMER_PLANTS,
    TIMER_COUNT,
} timer_id_t;

typedef struct plant {
    struct plant *next;
    const bms_sim_plant_t *type;
    void *state;
    uint64_t due_us;
} plant_t;

#define VIOLATION_CAUSES (BMS_SIM_STORAGE_MISUSE + 1)

struct bms_sim {
    uint64_t now_us;
    uint64_t next_us; /* No timer is due before this. */
    uint64_t due_us[TIMER_COUNT];
    uint64_t random;
    bms_sim_config_t config;
    bms_sim_counters_t counters;
    bms_hal_t hal;
    plant_t *plants;
    battery_t battery;
    faults_t faults;
    chain_t chain;
    spi_t spi;
    board_t board;
    can_t can;
    serial_t serial[BMS_SIM_SERIAL_PORTS];
    storage_t storage;
    uint32_t violations[VIOLATION_CAUSES];
    char last_violation[200];
};

#define BIT(n) ((uint32_t)1 << (n))
#define SECONDS_PER_US 1e-6
#define ZERO_CELSIUS_K 273.15

static inline uint32_t low_bits(unsigned count)
{
    return (uint32_t)(((uint64_t)1 << count) - 1);
}

static inline double clamp(double value, double low, double high)
{
    return value > low ? (value < high ? value : high) : low;
}

static inline uint64_t earlier(uint64_t a_us, uint64_t b_us)
{
    return a_us < b_us ? a_us : b_us;
}

static inline uint64_t later(uint64_t a_us, uint64_t b_us)
{
    return a_us > b_us ? a_us : b_us;
}

/* A time plus a duration, where too much is never. */
static inline uint64_t after(uint64_t time_us, uint64_t duration_us)
{
    return duration_us < BMS_SIM_NEVER - time_us ? time_us + duration_us : BMS_SIM_NEVER;
}

static inline void set_timer(bms_sim_t *sim, timer_id_t timer, uint64_t due_us)
{
    sim->due_us[timer] = due_us;
    sim->next_us = earlier(sim->next_us, due_us);
}

/* For a timer that serves several deadlines. */
static inline void hasten_timer(bms_sim_t *sim, timer_id_t timer, uint64_t due_us)
{
    set_timer(sim, timer, earlier(sim->due_us[timer], due_us));
}

/* The elements that a setter's index stands for: one, all or none. */
typedef struct {
    unsigned first;
    unsigned end;
} span_t;

static inline span_t span_of(uint16_t index, unsigned count)
{
    if (index == BMS_SIM_ALL) {
        return (span_t){0, count};
    }
    return (span_t){index, index < count ? index + 1U : 0};
}

/* Counts a mistake of the firmware, unless an injected fault explains it. */
void bms_sim_violate(bms_sim_t *sim, bms_sim_violation_t cause, const char *format, ...);

/* Runs every plant now. */
void bms_sim_plants_refresh(bms_sim_t *sim);

/* A number of a configuration: it must be finite and not negative, and 0 becomes the fallback. */
typedef struct {
    double *value;
    double fallback;
    const char *name;
} setting_t;

/* Fills in the fallbacks. Returns the name of the first setting that is refused, or NULL. */
const char *bms_sim_settle(const setting_t *settings, size_t count);

/* Whether a table is absent, or has rising rows with finite, positive values. */
bool bms_sim_table_valid(const bms_sim_table_t *table);

/* The first of the two rows that serve for `x`. The search starts from the row `near`. */
uint16_t bms_sim_table_row(const bms_sim_table_t *table, double x, uint16_t near);

#endif
