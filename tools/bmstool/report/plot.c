/* A plot's legend and curves. */
#include <stdlib.h>

#include "cli/memory.h"
#include "cli/text.h"
#include "report/frame.h"

/* Curves are written in whole steps of a quarter unit, each relative to the last, which keeps them short. */
enum { FINE = 4 };

static const char *const COLOURS[] = {"#1565c0", "#e07b00", "#2e7d32", "#8e44ad",
                                      "#00838f", "#c2185b", "#6d4c41", "#7f8c00"};
static const char CROWD_COLOUR[] = "#8fa1b8";
static const char REFERENCE_COLOUR[] = "#1c2430";

typedef struct {
    const series_t *series;
    slice_t all;
    const char *colour;
    const char *distinction; /* "highest" or "lowest" of a crowd */
} curve_t;

typedef struct {
    const frame_t *frame;
    bool is_down;
    long x, y;
} pen_t;

static void pen_to(pen_t *pen, point_t point)
{
    long x = lround(FINE * frame_x(pen->frame, point.x));
    long y = lround(FINE * frame_y(pen->frame, point.y));
    if (!pen->is_down) {
        fprintf(pen->frame->out, "M%ld %ldl0 0", x, y); /* the empty line shows a lone point as a dot */
    } else if (x != pen->x || y != pen->y) {
        fprintf(pen->frame->out, y < pen->y ? " %ld%ld" : " %ld %ld", x - pen->x, y - pen->y);
    }
    *pen = (pen_t){pen->frame, true, x, y};
}

static void trace_line(pen_t *pen, const series_t *series, size_t joined)
{
    for (size_t i = 0; i < SLICES; i += joined) {
        slice_t slice = thinning_join(&series->samples, i, joined);
        bool rises = slice.low.x <= slice.high.x;
        const point_t points[] = {slice.first, rises ? slice.low : slice.high, rises ? slice.high : slice.low,
                                  slice.last};
        for (size_t p = 0; slice.is_used && p < COUNT(points); p++) {
            bool is_new = p == 0 || points[p].x != points[p - 1].x || points[p].y != points[p - 1].y;
            pen->is_down &= !(series->style == SERIES_POINTS && is_new);
            pen_to(pen, points[p]);
        }
        pen->is_down &= !slice.has_gap;
    }
}

/* Along the top of each unbroken stretch, and back along its bottom. */
static void trace_band(pen_t *pen, const slice_t *slices)
{
    for (size_t start = 0, end = 0; start < SLICES; start = end) {
        do {
            if (slices[end].is_used) {
                pen_to(pen, (point_t){slices[end].first.x, slices[end].high.y});
            }
        } while (!slices[end++].has_gap && end < SLICES);
        for (size_t i = end; i-- > start;) {
            if (slices[i].is_used) {
                pen_to(pen, (point_t){slices[i].first.x, slices[i].low.y});
            }
        }
        pen->is_down = false;
    }
}

static const char *class_of(const curve_t *curve)
{
    static const char *const classes[] = {"line", "dashed", "points", "band", "crowd"};
    return curve->distinction != NULL ? "line" : classes[curve->series->style];
}

static bool is_in_crowd(const curve_t *curve)
{
    return curve->series->style == SERIES_CROWD && curve->distinction == NULL;
}

/* How many slices must be drawn as one, at up to four points each, to stay within `points`. */
static size_t slices_to_join(const series_t *series, size_t points)
{
    size_t used = 0;
    for (size_t i = 0; i < SLICES; i++) {
        used += series->samples.slices[i].is_used;
    }
    return 1 + 4 * used / (points + 1);
}

static void write_curve(const frame_t *frame, const curve_t *curve, size_t crowd_points)
{
    pen_t pen = {.frame = frame};
    fprintf(frame->out, "<path class=\"%s\" color=\"%s\" d=\"", class_of(curve), curve->colour);
    if (curve->series->style == SERIES_BAND) {
        trace_band(&pen, curve->series->samples.slices);
    } else {
        trace_line(&pen, curve->series, is_in_crowd(curve) ? slices_to_join(curve->series, crowd_points) : 1);
    }
    fputs("\">", frame->out);
    write_tooltip(frame->out, curve->series->name);
    fputs("</path>\n", frame->out);
}

/* Of series that reach the same extreme, the one that stays nearest to it stands for the crowd. */
static void distinguish(curve_t *curves, size_t count)
{
    curve_t *highest = NULL;
    curve_t *lowest = NULL;
    for (curve_t *curve = curves; curve < curves + count; curve++) {
        const slice_t *all = &curve->all;
        if (curve->series->style != SERIES_CROWD) {
            continue;
        }
        if (highest == NULL || all->high.y > highest->all.high.y ||
            (all->high.y == highest->all.high.y && all->low.y > highest->all.low.y)) {
            highest = curve;
        }
        if (lowest == NULL || all->low.y < lowest->all.low.y ||
            (all->low.y == lowest->all.low.y && all->high.y < lowest->all.high.y)) {
            lowest = curve;
        }
    }
    if (highest != NULL && lowest != NULL) {
        highest->colour = COLOURS[1];
        highest->distinction = "highest";
        lowest->colour = COLOURS[0];
        lowest->distinction = lowest == highest ? "highest and lowest" : "lowest";
    }
}

/* Fills `curves` with the series that have samples, and returns how many. */
static size_t gather(const plot_t *plot, curve_t *curves)
{
    size_t count = 0;
    size_t colour = 0;
    for (size_t i = 0; i < plot->series_count; i++) {
        colour = plot->series[i]->style == SERIES_CROWD ? 2 : colour;
    }
    for (size_t i = 0; i < plot->series_count; i++) {
        const series_t *series = plot->series[i];
        curve_t curve = {series, thinning_join(&series->samples, 0, SLICES), CROWD_COLOUR, NULL};
        if (!curve.all.is_used) {
            continue;
        }
        if (series->style == SERIES_BAND && count > 0) {
            curve.colour = curves[count - 1].colour;
        } else if (series->style == SERIES_DASHED && plot->x_label == NULL && plot->series_count <= 4) {
            curve.colour = REFERENCE_COLOUR;
        } else if (series->style != SERIES_CROWD) {
            curve.colour = COLOURS[colour++ % COUNT(COLOURS)];
        }
        curves[count++] = curve;
    }
    distinguish(curves, count);
    return count;
}

static void write_key(FILE *out, const curve_t *curve, bool is_alone)
{
    fprintf(out, "<span><i class=\"%s\" style=\"color:%s\"></i>", class_of(curve), curve->colour);
    text_write(out, curve->series->name, AS_HTML);
    if (curve->distinction != NULL && curve->colour == COLOURS[1]) {
        fprintf(out, ", highest at %.5g", curve->all.high.y);
    } else if (curve->distinction != NULL && curve->distinction[0] == 'l') {
        fprintf(out, ", lowest at %.5g", curve->all.low.y);
    } else if (curve->distinction != NULL || is_alone) {
        fprintf(out, ", between %.4g and %.4g", curve->all.low.y, curve->all.high.y);
    }
    fputs("</span>", out);
}

static void write_caption(FILE *out, const plot_t *plot, const curve_t *curves, size_t count)
{
    size_t others = 0;
    fprintf(out, "<figure%s><figcaption><b>", plot->x_label != NULL ? " class=\"half\"" : "");
    text_write(out, plot->title, AS_HTML);
    fputs("</b>", out);
    text_write(out, plot->unit, AS_HTML);
    for (size_t i = 0; i < count; i++) {
        if (is_in_crowd(&curves[i])) {
            others++;
        } else if (curves[i].series->name[0] != '\0') {
            write_key(out, &curves[i], count == 1);
        }
    }
    if (others > 0) {
        fprintf(out, "<span><i style=\"color:%s\"></i>%zu more</span>", CROWD_COLOUR, others);
    }
    fputs("</figcaption>\n", out);
}

/* Takes in the limits that lie within a quarter of the data's height from it, and adds a margin. */
static range_t with_limits(const plot_t *plot, range_t data)
{
    range_t range = data;
    double reach = fmax(data.high - data.low, 0.02 * fabs(data.high)) / 4;
    for (size_t i = 0; i < plot->limit_count; i++) {
        if (plot->limits[i].y >= data.low - reach && plot->limits[i].y <= data.high + reach) {
            range_include(&range, plot->limits[i].y);
        }
    }
    double margin = 0.06 * (range.high - range.low);
    return (range_t){range.low - margin, range.high + margin};
}

static void write_limits(const frame_t *frame, const plot_t *plot)
{
    for (size_t i = 0; i < plot->limit_count; i++) {
        const limit_t *limit = &plot->limits[i];
        if (limit->y >= frame->y.low && limit->y <= frame->y.high) {
            double y = frame_y(frame, limit->y);
            fprintf(frame->out, "<path class=\"limit\" d=\"M%d %.1fH%.0f\"/>", LEFT_MARGIN, y, frame->right);
            frame_write_text(frame, LEFT_MARGIN + 6, fmax(y - 4, 10), "class=\"limit\"", limit->label);
        }
    }
}

static void write_curves(const frame_t *frame, const curve_t *curves, size_t count, size_t crowd_points)
{
    fprintf(frame->out, "<g transform=\"scale(%g)\">\n", 1.0 / FINE);
    for (int in_front = 0; in_front <= 1; in_front++) {
        for (size_t i = 0; i < count; i++) {
            bool is_behind = is_in_crowd(&curves[i]) || curves[i].series->style == SERIES_BAND;
            if (is_behind != in_front) {
                write_curve(frame, &curves[i], crowd_points);
            }
        }
    }
    fputs("</g>\n", frame->out);
}

void chart_write_plot(FILE *out, const section_t *section, const plot_t *plot, size_t crowd_points)
{
    curve_t *curves = allocate(plot->series_count, sizeof *curves);
    size_t count = gather(plot, curves);
    bool is_time = plot->x_label == NULL;
    range_t x = is_time ? section_time_range(section) : EMPTY_RANGE;
    range_t y = EMPTY_RANGE;
    for (size_t i = 0; i < count; i++) {
        range_include(&x, curves[i].all.first.x);
        range_include(&x, curves[i].all.last.x);
        range_include(&y, curves[i].all.low.y);
        range_include(&y, curves[i].all.high.y);
    }
    if (count > 0) {
        write_caption(out, plot, curves, count);
        frame_t frame =
            frame_open(out, plot->title, x, with_limits(plot, y), is_time ? FULL_WIDTH : FULL_WIDTH / 2,
                       is_time ? 150 : 220, is_time ? 20 : 38);
        frame_write_axes(&frame, plot->x_label);
        write_curves(&frame, curves, count, crowd_points);
        write_limits(&frame, plot);
        if (is_time) {
            frame_write_events(&frame, section);
        }
        frame_close(&frame);
    }
    free(curves);
}
