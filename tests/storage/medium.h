/* A record store on simulated memory, with records whose contents follow from their id and a version. */
#ifndef MEDIUM_H
#define MEDIUM_H

#include "bms/sim.h"
#include "bms/store.h"

typedef struct {
    uint32_t sector_size;
    uint8_t sector_count;
    uint16_t unit;
    bool eeprom;
    bool background;
} geometry_t;

typedef struct {
    bms_sim_t *sim;
    bms_hal_t hal; /* A copy, in which a test may replace functions. */
    bms_store_config_t config;
    bms_store_t store;
    uint8_t page[256];
} medium_t;

void medium_create(medium_t *medium, geometry_t geometry);
/* Resets the MCU and opens the store. */
void medium_restart(medium_t *medium);
/* Steps until the store is idle or the power is cut. */
void medium_settle(medium_t *medium, bool may_erase);
/* Writes a version, from 1, of a record. */
bms_status_t medium_put(medium_t *medium, uint8_t id, unsigned version, bool may_erase);
/* The version that is stored, after checking every byte of it; 0 for no record. */
unsigned medium_get(const medium_t *medium, uint8_t id);
/* Checks that the simulator saw no misuse, and frees it. */
void medium_destroy(medium_t *medium);

#endif
