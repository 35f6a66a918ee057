/* The running pack on the screen of `bmstool watch`, and for scripts. */
#ifndef MONITOR_VIEW_H
#define MONITOR_VIEW_H

#include "rig.h"
#include "watch/screen.h"

/* `layout` gives the size and the colours. Pages turn with the time. */
void view_write(FILE *out, const rig_t *rig, double time_s, screen_t layout);

cJSON *view_json(const rig_t *rig, double time_s);

#endif
