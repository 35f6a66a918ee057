/* The kinds of fault, and those that were injected. The piece that a fault strikes acts it out. */
#ifndef BMS_SIM_PRIVATE_FAULTS_H
#define BMS_SIM_PRIVATE_FAULTS_H

#include "bms/sim_fault.h"

/* What the `device` and `channel` of a fault must name. */
typedef enum {
    ANYWHERE,
    ON_DEVICE,
    ON_PIN,
    ON_CHANNEL,
    ON_SENSOR,
    ON_MUX,
    ON_SELF_TEST,
    ON_FET,
    ON_HAL_PART,
} place_t;

typedef struct {
    const char *name;
    place_t place;
    bool disturbs;
    bool once;
    double value; /* The default. */
    double min;
    double max; /* 0 for any finite value. */
} fault_kind_t;

typedef struct {
    bms_sim_fault_t fault;
    bool in_force;
} injection_t;

typedef struct {
    injection_t *list;
    size_t count;
    bool stalled;
} faults_t;

/* NULL past the last kind. */
const fault_kind_t *bms_sim_fault_kind(bms_sim_fault_kind_t kind);

static inline bool is_on_chip(const bms_sim_fault_t *fault)
{
    const place_t place = bms_sim_fault_kind(fault->kind)->place;
    return place != ANYWHERE && place != ON_HAL_PART;
}

/* Whether this call of a HAL function is to fail. */
bool bms_sim_hal_fails(bms_sim_t *sim, bms_sim_hal_part_t part);

#endif
