/* One run of the fault campaign: a pack, a way of calling it and an event, all drawn from one seed. */
#ifndef BMS_CAMPAIGN_H
#define BMS_CAMPAIGN_H

#include "ltc_rig.h"

typedef enum {
    MUST_HOLD,  /* The circuit stays closed. */
    MUST_OPEN,  /* It opens by the deadline, and not before the event. */
    MAY_EITHER, /* The firmware's promises to `init` are broken; only the readings are judged. */
} outcome_t;

typedef enum { FAMILY_LTC, FAMILY_ADBMS } family_t;

typedef enum { INJECTED, CELL_VOLTAGE, SENSOR_TEMPERATURE, NOTHING } means_t;

/* Which deadline of the configuration applies. */
typedef enum {
    ELECTRICAL,
    THERMAL,
    WIRE,
    CONVERTER,
    ANY_CHECK, /* The manual gives nine times that of an open wire. */
} deadline_t;

typedef struct {
    const char *name;
    outcome_t outcome;
    deadline_t deadline;
    bms_fault_kind_t fault; /* What must trip first, if the circuit must open. */
    means_t means;
    bms_sim_fault_kind_t kind;
    double value;
    uint32_t duration_ms;
    /* The chip itself measures wrongly. No driver can know that before a diagnostic has seen it. */
    bool distorts;
} event_t;

typedef struct {
    ltc_rig_t *rig;
    family_t family;
    uint64_t seed;
    const event_t *event;
    bool jittery; /* Calls come at any time within the declared interval. */
    bool noisy;   /* One bit in 100,000 is flipped, from the start. */
    bool harsh;   /* Ripple, noise, gain errors, bus bars and spare inputs. */
    double current_a;
    uint8_t device;
    uint8_t channel;
    uint16_t index; /* Of the cell or sensor. */
    uint32_t delay_us;

    uint64_t onset_us;
    uint64_t ended_us;
    uint32_t looked_scans;
    uint8_t bleed_cells[RIG_MAX_CELLS / 8];
    const char *failure;
} run_t;

extern const event_t EVENTS[];
extern const size_t EVENT_COUNT;

/* Draws until `init` accepts the pack with the default deadlines, or now and then others. */
void draw_run(run_t *run, family_t family, uint64_t seed);

/* The same for a harsh pack that has no event and whose cells follow the current. Most are small. */
void draw_healthy_pack(run_t *run, family_t family, uint64_t seed);

/* Up to ±250 mV from 100 Hz to 10 kHz, and often in step with a task. */
bms_sim_ripple_t draw_ripple(run_t *run);

/* Sets `failure`, and returns the milliseconds from the event to the open circuit, or NaN. */
double judge_run(run_t *run);

#endif
