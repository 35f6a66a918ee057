/*
 * What every simulated piece stands on: the clock and its timers, the faults, the violations and the HAL
 * table. The core calls no piece by name. A piece's `start` enters its own timers, listener and HAL
 * functions.
 */
#ifndef BMS_SIM_CORE_H
#define BMS_SIM_CORE_H

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "bms/sim.h"
#include "bms/units.h"

#include "core/faults.h"
#include "core/numbers.h"
#include "core/settings.h"

/* Whatever acts at a time of its own. Timers that are due together run in this order. */
typedef enum {
    TIMER_CELLS,
    TIMER_FAULTS,
    TIMER_CHIPS,
    TIMER_SAMPLES,
    TIMER_SPI,
    TIMER_STORAGE,
    TIMER_WATCHDOG,
    TIMER_PLANTS,
    TIMER_COUNT,
} timer_id_t;

/* What a piece wants to be told. Every function is optional, and listeners hear in the order that they came.
 */
typedef struct {
    /* For a fault on a monitor chip: the field that fits nothing on these chips, or NULL. */
    const char *(*check_chip_fault)(const bms_sim_t *sim, const bms_sim_fault_t *fault);
    void (*fault_begins)(bms_sim_t *sim, const bms_sim_fault_t *fault);
    void (*faults_changed)(bms_sim_t *sim);
    void (*cells_stepped)(bms_sim_t *sim, double step_s);
    void (*current_changed)(bms_sim_t *sim);
    void (*die_forced)(bms_sim_t *sim, uint16_t device,
                       double temperature_c); /* Of a chip that is in no chain. */
    void (*mcu_halted)(bms_sim_t *sim);
} listener_t;

#define MAX_LISTENERS 12

/* Calls one function of each listener that has it. */
#define TELL_LISTENERS(sim, event, ...)                                                         \
    for (const listener_t *const *listener = (sim)->listeners; *listener != NULL; listener++) { \
        if ((*listener)->event != NULL) {                                                       \
            (*listener)->event(__VA_ARGS__);                                                    \
        }                                                                                       \
    }

typedef struct plant {
    struct plant *next;
    const bms_sim_plant_t *type;
    void *state;
    uint64_t due_us;
} plant_t;

/* Why a mistake on the link may not be the firmware's. */
typedef struct {
    uint64_t until_us;
    bool disturbing; /* A fault in force can put it out of step with the chips. */
    bool garbled;    /* A fault changed the frame that it is sending. */
} excuses_t;

enum { FET_CHARGE, FET_DISCHARGE, FETS };

/* The FETs that a monitor chip drives, where that chip and the power circuit meet. */
typedef struct {
    bool fitted;
    bool driven[FETS];
    bool in_circuit;   /* A power circuit has them, and keeps the next field up. */
    double terminal_v; /* On the side of the load. */
} fets_t;

#define VIOLATION_CAUSES (BMS_SIM_IRREVERSIBLE + 1)

struct bms_sim {
    uint64_t now_us;
    uint64_t next_us; /* No timer is due before this. */
    uint64_t due_us[TIMER_COUNT];
    void (*on_timer[TIMER_COUNT])(bms_sim_t *sim);
    uint64_t random;
    bms_sim_config_t config;
    bms_sim_counters_t counters;
    bms_hal_t hal;
    bool mcu_down;
    const listener_t *listeners[MAX_LISTENERS + 1]; /* Ends with NULL. */
    plant_t *plants;
    faults_t faults;
    fets_t fets;
    excuses_t excuses;
    uint32_t violations[VIOLATION_CAUSES];
    char last_violation[200];
    union block *blocks; /* From bms_sim_allocate(). */

    /* The state of the pieces, which the core cannot see into. */
    struct battery *battery;
    struct pins *pins;
    struct adc *adc;
    struct spi *spi;
    struct i2c *i2c;
    struct can *can;
    struct serial *serial;
    struct storage *storage;
    struct thermistors *thermistors;
    struct chain *chain; /* NULL if the monitor chips are not on isoSPI. */
    struct ltc *ltc;
    struct adbms *adbms;
    struct bq *bq;
};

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

/* SplitMix64. */
static inline uint64_t random_bits(bms_sim_t *sim)
{
    uint64_t z = sim->random += 0x9E3779B97F4A7C15U;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9U;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBU;
    return z ^ (z >> 31);
}

/* Noise with a limit, as a datasheet gives it: between -1 and 1, in a triangle around 0. */
static inline double bounded_noise(bms_sim_t *sim)
{
    const uint64_t bits = random_bits(sim);
    return (double)((int64_t)(bits >> 32) - (int64_t)(uint32_t)bits) * 0x1p-32;
}

/* Zeroed memory that lasts as long as the simulator. NULL if memory is short. */
void *bms_sim_allocate(bms_sim_t *sim, size_t count, size_t size);
void bms_sim_free_all(bms_sim_t *sim);

void bms_sim_listen(bms_sim_t *sim, const listener_t *listener);

/* Stops the MCU, and with it whatever it was doing. */
void bms_sim_halt(bms_sim_t *sim);

/* Counts a mistake of the firmware, unless an injected fault explains it. */
void bms_sim_violate(bms_sim_t *sim, bms_sim_violation_t cause, const char *format, ...);

/* Notes that the firmware may be out of step with the chips, through no mistake of its own. */
void bms_sim_disturb(bms_sim_t *sim);

/* Runs every plant now. */
void bms_sim_plants_refresh(bms_sim_t *sim);

#endif
