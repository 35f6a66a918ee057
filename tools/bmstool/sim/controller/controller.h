/* A run of a pack controller: the firmware and the board that its pack file describes. */
#ifndef BMSTOOL_CONTROLLER_H
#define BMSTOOL_CONTROLLER_H

#include "pack/description.h"
#include "sim/system.h"

/* It points into itself, so it must not move. */
typedef struct {
    job_t *job;
    description_t *d;
    bms_pack_t pack;
    bms_sim_rig_t rig;
    bms_sim_inverter_t *inverter; /* of the solar scenario; or NULL */
    uint8_t late_signals;         /* those of the rig that are sent only once a log is attached */
    trip_recorder_t recorder;
} controller_t;

#endif
