#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
#include "report/report_private.h"

enum { MAX_EVENTS_OF_LEVEL = 100, MAX_STRETCHES = 2048, LANE_RESOLUTION = 1024, MAX_BRIEF_STATES = 8 };

static section_t *present(report_t *report)
{
    return &report->sections[report->section_count - 1];
}

report_t *report_new(const char *title)
{
    report_t *report = allocate(1, sizeof *report);
    report->title = copy_text(title);
    report_section(report, NULL);
    return report;
}

void report_section(report_t *report, const char *heading)
{
    if (report != NULL) {
        report->sections = grow(report->sections, report->section_count, sizeof *report->sections);
        report->sections[report->section_count++] =
            (section_t){.heading = heading != NULL ? copy_text(heading) : NULL};
    }
}

static void add_fact(report_t *report, const char *label, const char *format, va_list values)
{
    if (report != NULL) {
        section_t *section = present(report);
        section->facts = grow(section->facts, section->fact_count, sizeof *section->facts);
        section->facts[section->fact_count++] =
            (fact_t){label != NULL ? copy_text(label) : NULL, format_values(format, values)};
    }
}

void report_fact(report_t *report, const char *label, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    add_fact(report, label, format, values);
    va_end(values);
}

void report_note(report_t *report, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    add_fact(report, NULL, format, values);
    va_end(values);
}

void report_event(report_t *report, double time_s, event_level_t level, const char *format, ...)
{
    /* Each level has its own limit, so that a flood of warnings cannot hide a fault. */
    if (report == NULL || !isfinite(time_s) ||
        present(report)->events_of_level[level]++ >= MAX_EVENTS_OF_LEVEL) {
        return;
    }
    section_t *section = present(report);
    section->events = grow(section->events, section->event_count, sizeof *section->events);
    size_t at = section->event_count++;
    for (; at > 0 && section->events[at - 1].time_s > time_s; at--) {
        section->events[at] = section->events[at - 1];
    }
    va_list values;
    va_start(values, format);
    section->events[at] = (event_t){time_s, level, format_values(format, values)};
    va_end(values);
}

lane_t *report_lane(report_t *report, const char *name)
{
    if (report == NULL) {
        return NULL;
    }
    section_t *section = present(report);
    lane_t *lane = allocate(1, sizeof *lane);
    lane->name = copy_text(name);
    lane->stretches = allocate(MAX_STRETCHES, sizeof *lane->stretches);
    section->lanes = grow(section->lanes, section->lane_count, sizeof(lane_t *));
    section->lanes[section->lane_count++] = lane;
    return lane;
}

/* Whether a stretch that starts after `since_s` shows this state. */
static bool is_shown_since(const stretch_t *stretches, size_t count, const char *state, double since_s)
{
    while (count-- > 0) {
        if (strcmp(stretches[count].state, state) == 0) {
            return true;
        }
        if (stretches[count].start_s < since_s) {
            break;
        }
    }
    return false;
}

/* Stretches too short to see go into the one before, unless their state would then be lost from that place.
 */
static void thin_lane(lane_t *lane, double shortest_s)
{
    size_t kept = 1;
    size_t brief = 0; /* kept in a row */
    for (size_t i = 1; i < lane->count; i++) {
        const stretch_t stretch = lane->stretches[i];
        const stretch_t *before = &lane->stretches[kept - 1];
        bool is_visible =
            i + 1 == lane->count || lane->stretches[i + 1].start_s - stretch.start_s > shortest_s;
        brief = stretch.start_s - before->start_s > shortest_s ? 0 : brief;
        bool is_news = brief < MAX_BRIEF_STATES &&
                       !is_shown_since(lane->stretches, kept, stretch.state, stretch.start_s - shortest_s);
        if (strcmp(stretch.state, before->state) != 0 && (is_visible || is_news)) {
            lane->stretches[kept++] = stretch;
            brief++;
        }
    }
    lane->count = kept;
}

void lane_set(lane_t *lane, double time_s, const char *state)
{
    if (lane == NULL || !isfinite(time_s)) {
        return;
    }
    state = state != NULL ? state : "";
    lane->end_s = lane->count > 0 ? fmax(time_s, lane->end_s) : time_s;
    if (lane->count > 0 && strncmp(lane->stretches[lane->count - 1].state, state, STATE_BYTES - 1) == 0) {
        return;
    }
    if (lane->count == MAX_STRETCHES) {
        double shortest_s = (lane->end_s - lane->stretches[0].start_s) / LANE_RESOLUTION;
        while (lane->count > MAX_STRETCHES / 2) {
            thin_lane(lane, shortest_s);
            shortest_s *= 2;
        }
    }
    stretch_t *stretch = &lane->stretches[lane->count++];
    stretch->start_s = lane->end_s;
    snprintf(stretch->state, sizeof stretch->state, "%s", state);
}

plot_t *report_xy_plot(report_t *report, const char *title, const char *unit, const char *x_label)
{
    if (report == NULL) {
        return NULL;
    }
    section_t *section = present(report);
    plot_t *plot = allocate(1, sizeof *plot);
    plot->title = copy_text(title);
    plot->unit = copy_text(unit != NULL ? unit : "");
    plot->x_label = x_label != NULL ? copy_text(x_label) : NULL;
    section->plots = grow(section->plots, section->plot_count, sizeof(plot_t *));
    section->plots[section->plot_count++] = plot;
    return plot;
}

plot_t *report_time_plot(report_t *report, const char *title, const char *unit)
{
    return report_xy_plot(report, title, unit, NULL);
}

void plot_limit(plot_t *plot, double y, const char *label)
{
    if (plot != NULL) {
        plot->limits = grow(plot->limits, plot->limit_count, sizeof *plot->limits);
        plot->limits[plot->limit_count++] = (limit_t){y, copy_text(label)};
    }
}

series_t *plot_series(plot_t *plot, const char *name, series_style_t style)
{
    if (plot == NULL) {
        return NULL;
    }
    series_t *series = allocate(1, sizeof *series);
    series->name = copy_text(name != NULL ? name : "");
    series->style = style;
    plot->series = grow(plot->series, plot->series_count, sizeof(series_t *));
    plot->series[plot->series_count++] = series;
    return series;
}

void series_add(series_t *series, double x, double y)
{
    if (series != NULL) {
        thinning_add(&series->samples, x, y);
    }
}

void series_add_band(series_t *series, double x, double low, double high)
{
    series_add(series, x, low);
    series_add(series, x, high);
}

static void free_plot(plot_t *plot)
{
    for (size_t i = 0; i < plot->series_count; i++) {
        free(plot->series[i]->name);
        free(plot->series[i]);
    }
    for (size_t i = 0; i < plot->limit_count; i++) {
        free(plot->limits[i].label);
    }
    free(plot->series);
    free(plot->limits);
    free(plot->title);
    free(plot->unit);
    free(plot->x_label);
    free(plot);
}

static void free_section(section_t *section)
{
    for (size_t i = 0; i < section->fact_count; i++) {
        free(section->facts[i].label);
        free(section->facts[i].text);
    }
    for (size_t i = 0; i < section->event_count; i++) {
        free(section->events[i].text);
    }
    for (size_t i = 0; i < section->lane_count; i++) {
        free(section->lanes[i]->name);
        free(section->lanes[i]->stretches);
        free(section->lanes[i]);
    }
    for (size_t i = 0; i < section->plot_count; i++) {
        free_plot(section->plots[i]);
    }
    free(section->heading);
    free(section->facts);
    free(section->events);
    free(section->lanes);
    free(section->plots);
}

void report_free(report_t *report)
{
    if (report == NULL) {
        return;
    }
    for (size_t i = 0; i < report->section_count; i++) {
        free_section(&report->sections[i]);
    }
    free(report->sections);
    free(report->title);
    free(report);
}
