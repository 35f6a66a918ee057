/* Plays a log into the simulated hardware, each row at its exact time. */
#ifndef BMSTOOL_PLAYBACK_H
#define BMSTOOL_PLAYBACK_H

#include "sim/system.h"

typedef struct playback playback_t;

/* Opens the job's log and sets the job's start. The simulator owns the result. NULL after a message. */
playback_t *playback_attach(job_t *job, bms_sim_t *sim, int parallel, double ambient_c);

size_t playback_temperature_count(const playback_t *playback);

/* The simulator's time at which the run ends. */
double playback_end_s(const playback_t *playback);

/* Closes the log; takes NULL. False after a message. */
bool playback_close(playback_t *playback);

#endif
