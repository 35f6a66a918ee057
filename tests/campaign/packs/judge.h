/* What the judge looks for, and what it remembers. */
#ifndef JUDGE_H
#define JUDGE_H

#include "bms/protection.h"

typedef struct run run_t;

enum { FAULT_KINDS = 32 };

/* What the pack must disconnect from. The first are the limits, numbered as their faults are. */
enum {
    LOST_ELECTRICAL = BMS_LIMITS,
    LOST_TEMPERATURE,
    INSTANT_OVERCURRENT,
    SUSTAINED_OVERCURRENT,
    CELL_SPREAD,
    BAD_INSULATION,
    HAZARD_COUNT
};

/* Directions of the current, as bits. */
enum { INWARDS = 1, OUTWARDS = 2, BOTH_WAYS = 3 };

typedef struct {
    const char *name;
    bms_fault_set_t kinds; /* Any of them names it rightly. */
    unsigned harmful;      /* The directions that make it worse. */
    bool thermal;          /* The deadline for temperatures applies. */
    bool needs_current;    /* It ends as soon as the harmful path opens. */
    uint32_t
        patience_ms; /* The header has the pack watch it this long without a break, before the deadline. */
} hazard_t;

extern const hazard_t HAZARDS[HAZARD_COUNT];

/* The truth at one moment. */
typedef struct {
    unsigned certain;         /* A bit for each hazard that is present by more than the sensors' error. */
    bms_fault_set_t possible; /* The faults whose cause is present, or within that error of it. */
    unsigned flowing;         /* The direction of a current that the pack cannot miss. */
    bool charging; /* Any current flows in, without which no temperature is too high or low to charge. */
} truth_t;

/* The pins that let current flow, and what the pack reports beside them. */
typedef struct {
    bool shutdown;
    bool supply;
    bool any;
    unsigned paths; /* The directions in which the switches are told to conduct. */
    bool awake;     /* The pack runs, and is neither paused nor asked to sleep. */
    bms_fault_set_t tripped;
} outputs_t;

/* From the first to the last moment of something that has gone on with short breaks at most. */
typedef struct {
    uint64_t first_us;
    uint64_t last_us;
    bool happened;
} spell_t;

typedef struct {
    uint64_t inwards_us; /* When a path into the pack was last closed. */
    uint64_t outwards_us;
    uint64_t looked_us;
    truth_t truth;     /* Since then. */
    outputs_t outputs; /* Likewise. */
    uint64_t onset_us[HAZARD_COUNT];
    uint64_t harm_us[HAZARD_COUNT]; /* Since when a harmful current has flowed during a recovery. */
    spell_t causes[FAULT_KINDS];
    uint64_t charging_until_us; /* Until when a reading may still show the latest charging current. */
    uint64_t ready_us;          /* When the pack has certainly finished starting. */
    uint64_t writes_failed_us;  /* When the latest failure to write pins began. */
    uint64_t fets_due_us;       /* When a chip's FETs must be off, unless the shutdown circuit closes. */
    uint64_t split_until_us;    /* Until when a BQ769x2 may take two cells for an open wire. */
    double heat_a2s[2];         /* For the guard's sustained level: at least, and at most. */
    bms_fault_set_t ever_tripped;
    uint64_t watchdog_resets;
    bool ever_closed;

    uint64_t trace;       /* A hash of every pin edge, CAN frame and serial byte, with their times. */
    unsigned limits_told; /* Frames that allowed a motor controller any current. */
    unsigned openings[HAZARD_COUNT];
    double slowest[HAZARD_COUNT]; /* As a share of the deadline. */
    char failure[160];            /* The first; empty if there was none. */
} judge_t;

/* hazards.c */
truth_t observe_truth(run_t *run, double elapsed_s);
double cell_error_v(const run_t *run);
#define TEMPERATURE_ERROR_C 0.7
#define CURRENT_ERROR_A 0.5

/* judge.c */
void attach_judge(run_t *run);
/* Judges the time since the last look. Call it whenever the scene or the application has changed. */
void judge_look(run_t *run);
/* At that look, whether the pack had tripped or a cell was surely beyond a limit. */
bool is_in_fault(const run_t *run);
void judge_refusal(run_t *run);
/* For a pack that has stayed disconnected although it was reset and asked to connect. */
void judge_failure_to_connect(run_t *run);
void judge_finish(run_t *run);
void judge_fail(run_t *run, const char *what, const char *detail);
uint32_t deadline_ms(const run_t *run, bool thermal);
/* The longest excursion that the headers promise to ride through. */
uint32_t ride_through_ms(const run_t *run, bool thermal);

#endif
