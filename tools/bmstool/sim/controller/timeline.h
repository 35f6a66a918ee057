/* Runs a controller's firmware, and keeps what people want to see of it. */
#ifndef BMSTOOL_TIMELINE_H
#define BMSTOOL_TIMELINE_H

#include "sim/controller/controller.h"

#define SLICE_S 0.1       /* How often a scenario acts, and the pack is looked at. */
#define SOLAR_SLICE_S 1.0 /* The same over days. The cells and the circuit then move in such steps too. */

typedef struct timeline timeline_t;

/* NULL after a message. */
timeline_t *timeline_new(controller_t *controller);
void timeline_free(timeline_t *timeline);

/* The time since the start of the run. */
double timeline_elapsed_s(const timeline_t *timeline);

/* Runs one slice, or up to `end_s` if that is sooner. False, without running, once `end_s` has come. */
bool timeline_run(timeline_t *timeline, double end_s);

/* Adds the pack's own view of the run to the result. */
void timeline_finish(timeline_t *timeline);

/* Asks for a mode as a person would, who may have to wait for the pack. */
void request_mode(controller_t *controller, timeline_t *timeline, bms_mode_t mode, double end_s);

/* The scenarios. Each adds its figures to the result. */
void run_drive(controller_t *controller, timeline_t *timeline);
void run_charge(controller_t *controller, timeline_t *timeline);
void run_solar(controller_t *controller, timeline_t *timeline);

#endif
