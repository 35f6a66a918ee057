/* The state of the pack, for people and for scripts. */
#ifndef MONITOR_SCREEN_H
#define MONITOR_SCREEN_H

#include <stdio.h>

#include "cli/json.h"
#include "rig.h"

/* A summary, then every cell and sensor, in lines of at most `columns` characters where they fit. */
void screen_write(FILE *out, const rig_t *rig, double time_s, unsigned columns);

cJSON *screen_json(const rig_t *rig, double time_s);

#endif
