/* The frames that a home battery sends its inverter, which may be all that its bus carries.
 * Their layout comes from dbc/inverter.dbc, which is built into the program. */
#ifndef BMSTOOL_CAN_INVERTER_FRAMES_H
#define BMSTOOL_CAN_INVERTER_FRAMES_H

#include "read/can/frames.h"

extern const char inverter_dbc[];

/* All zeros at first. */
typedef struct {
    unsigned heard; /* a bit for each frame of the present set */
    size_t sets;
} inverter_finder_t;

void inverter_finder_take(inverter_finder_t *finder, const bus_frame_t *frame);

/* True only after a few seconds, so that a pack that also sends its own frames is found by those. */
bool inverter_is_found(const inverter_finder_t *finder);

#endif
