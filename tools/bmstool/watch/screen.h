/* The state of a pack as a screen of text, and for scripts. `bmstool watch` and bms-monitor both show it. */
#ifndef BMSTOOL_WATCH_SCREEN_H
#define BMSTOOL_WATCH_SCREEN_H

#include <stdio.h>

#include "cli/json.h"
#include "read/status.h"

typedef struct {
    const status_t *status;
    double now_s;      /* on the clock of the status */
    const char *title; /* starts the first line */
    const char *note;  /* a line of the program's own, or NULL */
    bool shows_age;
    unsigned columns;
    unsigned rows; /* 0 for as many as it takes */
    unsigned page; /* of the readings, if they do not fit; it wraps */
    bool has_keys; /* the last line names them */
    bool has_colour;
} screen_t;

/* A summary, then every cell and sensor. Each line ends with a line feed, and no text from the source can
 * control the terminal. */
void screen_write(FILE *out, const screen_t *screen);

/* The page to show at this time, if nobody turns them. */
unsigned screen_page_by_time(double time_s);

/* The time since anything was heard; NaN if nothing has been. */
double screen_age_s(const status_t *status, double now_s);

/* Whether all that has been heard is stale. */
bool screen_is_stale(const status_t *status, double now_s);

/* A reading that is stale is null. */
cJSON *screen_json(const status_t *status, double now_s);

#endif
