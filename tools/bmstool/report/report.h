/* One self-contained HTML page of facts and SVG plots, for --report.
 *
 * Feed it every sample: it thins them in constant memory and keeps the peaks. All text is copied and
 * escaped. Every function takes NULL for its object and then does nothing, so a run without a report
 * needs no branches. */
#ifndef BMSTOOL_REPORT_H
#define BMSTOOL_REPORT_H

#include <stdbool.h>
#include <stdio.h>

#include "cli/message.h"

typedef struct report report_t;
typedef struct plot plot_t;
typedef struct series series_t;
typedef struct lane lane_t;

typedef enum {
    SERIES_LINE,
    SERIES_DASHED, /* a reference, such as the true value */
    SERIES_POINTS,
    SERIES_BAND,  /* fed by series_add_band(); takes the colour of the series before it */
    SERIES_CROWD, /* one of many alike, such as cells: the legend names only the highest and the lowest */
} series_style_t;

typedef enum { EVENT_NOTE, EVENT_WARNING, EVENT_FAULT } event_level_t;

report_t *report_new(const char *title);

/* Writes the page to a stream from output_open(). */
void report_write(const report_t *report, FILE *out);
void report_free(report_t *report);

/* Starts a part of the page with its own facts, events and time line, such as one log of several. */
void report_section(report_t *report, const char *heading);

/* A headline figure, and a paragraph, at the top of the present section. */
void report_fact(report_t *report, const char *label, const char *format, ...) PRINTF_LIKE(3);
void report_note(report_t *report, const char *format, ...) PRINTF_LIKE(2);

/* A row in the section's table of events; warnings and faults also get a mark across its time plots. */
void report_event(report_t *report, double time_s, event_level_t level, const char *format, ...)
    PRINTF_LIKE(4);

/* A strip on the section's time line, such as "Mode" or "Balancing". It shows `state` from `time_s` until the
 * next call; NULL is blank. Repeating the present state is free. A lane that stays blank is not drawn. */
lane_t *report_lane(report_t *report, const char *name);
void lane_set(lane_t *lane, double time_s, const char *state);

/* A plot over the section's time line (x in seconds), or over an axis of its own. An empty one is not drawn.
 */
plot_t *report_time_plot(report_t *report, const char *title, const char *unit);
plot_t *report_xy_plot(report_t *report, const char *title, const char *unit, const char *x_label);

/* A labelled horizontal line, drawn if the data comes near it. */
void plot_limit(plot_t *plot, double y, const char *label);

series_t *plot_series(plot_t *plot, const char *name, series_style_t style);

/* Lines are drawn in the order of x. A NaN for y leaves a gap. */
void series_add(series_t *series, double x, double y);
void series_add_band(series_t *series, double x, double low, double high);

#endif
