/* A chart's frame: its ranges, grid and labels, and the marks of events. Sizes are in SVG user units. */
#ifndef BMSTOOL_FRAME_H
#define BMSTOOL_FRAME_H

#include <math.h>

#include "report/report_private.h"

enum { FULL_WIDTH = 1000, LEFT_MARGIN = 80, RIGHT_MARGIN = 16, TOP_MARGIN = 6 };

typedef struct {
    double low, high;
} range_t;

#define EMPTY_RANGE ((range_t){INFINITY, -INFINITY})

typedef struct {
    FILE *out;
    range_t x, y;
    double right, bottom;
} frame_t;

void range_include(range_t *range, double value);
range_t section_time_range(const section_t *section);

/* Opens the figure's <svg>. A range of one value is widened. */
frame_t frame_open(FILE *out, const char *label, range_t x, range_t y, int width, int height, int below);
void frame_close(const frame_t *frame);

double frame_x(const frame_t *frame, double x);
double frame_y(const frame_t *frame, double y);

/* `x_label` is NULL on the time line. */
void frame_write_axes(const frame_t *frame, const char *x_label);
void frame_write_events(const frame_t *frame, const section_t *section);

/* `attributes` is trusted markup, and `text` is escaped. */
void frame_write_text(const frame_t *frame, double x, double y, const char *attributes, const char *text);
void write_tooltip(FILE *out, const char *text);

#endif
