/* The injected faults, and what those in force add up to outside the chips. */
#ifndef BMS_SIM_PRIVATE_FAULTS_H
#define BMS_SIM_PRIVATE_FAULTS_H

#include "bms/sim_fault.h"

typedef struct {
    bms_sim_fault_t fault;
    bool in_force;
} injection_t;

typedef struct {
    injection_t *list;
    size_t count;
    uint64_t excused_until_us;
    bool disturbing; /* One in force can put the firmware out of step with the chips. */
    bool stalled;
} faults_t;

void bms_sim_faults_tick(bms_sim_t *sim);

/* Notes that the firmware may be out of step with the chips, through no mistake of its own. */
void bms_sim_disturb(bms_sim_t *sim);

/* Whether this call of a HAL function is to fail. */
bool bms_sim_hal_fails(bms_sim_t *sim, bms_sim_hal_part_t part);

#endif
