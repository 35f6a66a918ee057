/* What report.c gathers, and page.c, plot.c and lanes.c draw. */
#ifndef BMSTOOL_REPORT_PRIVATE_H
#define BMSTOOL_REPORT_PRIVATE_H

#include "report/report.h"
#include "report/thinning.h"

#define STATE_BYTES 48

struct series {
    char *name;
    series_style_t style;
    thinning_t samples;
};

typedef struct {
    double y;
    char *label;
} limit_t;

struct plot {
    char *title, *unit;
    char *x_label; /* NULL on the time line */
    series_t **series;
    limit_t *limits;
    size_t series_count, limit_count;
};

typedef struct {
    double start_s;
    char state[STATE_BYTES]; /* "" is blank */
} stretch_t;

struct lane {
    char *name;
    stretch_t *stretches;
    size_t count;
    double end_s;
};

typedef struct {
    double time_s;
    event_level_t level;
    char *text;
} event_t;

typedef struct {
    char *label; /* NULL for a note */
    char *text;
} fact_t;

typedef struct {
    char *heading; /* NULL for the first */
    fact_t *facts;
    event_t *events; /* in order of time */
    lane_t **lanes;
    plot_t **plots;
    size_t fact_count, event_count, lane_count, plot_count;
    size_t events_of_level[EVENT_FAULT + 1]; /* those not kept too */
} section_t;

struct report {
    char *title;
    section_t *sections;
    size_t section_count;
};

/* `crowd_points` is the number of points that each series of a crowd may have. */
void chart_write_plot(FILE *out, const section_t *section, const plot_t *plot, size_t crowd_points);
void chart_write_lanes(FILE *out, const section_t *section);

#endif
