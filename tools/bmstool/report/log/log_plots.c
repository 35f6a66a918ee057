#include "report/log/log_plots.h"

#include <math.h>
#include <stdlib.h>

#include "cli/memory.h"

/* Up to this many cells or sensors each get a colour and a place in the legend. */
enum { MOST_NAMED = 4 };

typedef struct {
    double value;
    size_t number;
} extreme_t;

/* Readings of one kind. */
typedef struct {
    const char *title, *noun, *unit;
    int decimals;
    series_t **series;
    size_t count;
    extreme_t low, high;
} group_t;

enum { CELLS, TEMPERATURES, CURRENT, VOLTAGE, GROUPS };

struct log_plots {
    plot_t *plots[PLOTS];
    group_t groups[GROUPS];
};

static void start_group(group_t *group, plot_t *plot, size_t count)
{
    group->series = allocate(count, sizeof(series_t *));
    group->count = count;
    group->low.value = group->high.value = NAN;
    for (size_t i = 0; i < count; i++) {
        char name[48];
        snprintf(name, sizeof name, count > 1 ? "%s %zu" : "%s", group->noun, i + 1);
        group->series[i] = plot_series(plot, name, count > MOST_NAMED ? SERIES_CROWD : SERIES_LINE);
    }
}

log_plots_t *log_plots_new(report_t *report, const log_summary_t *summary)
{
    static const char *const titles[PLOTS][2] = {
        {"Cell voltages", "V"}, {"Extreme cells", "V"}, {"Current", "A"}, {"State of charge", "%"},
        {"Temperatures", "°C"}, {"Fan", "%"},           {"Voltage", "V"}};
    log_plots_t *plots = allocate(1, sizeof *plots);
    group_t *groups = plots->groups;
    for (size_t i = 0; i < PLOTS; i++) {
        plots->plots[i] = report_time_plot(report, titles[i][0], titles[i][1]);
    }
    groups[CELLS] = (group_t){.title = "Cells", .noun = "cell", .unit = "V", .decimals = 4};
    groups[TEMPERATURES] = (group_t){.title = "Temperatures", .noun = "sensor", .unit = "°C", .decimals = 1};
    groups[CURRENT] = (group_t){.title = "Current", .noun = "measured", .unit = "A", .decimals = 3};
    groups[VOLTAGE] = (group_t){.title = "Voltage", .noun = "battery", .unit = "V", .decimals = 3};
    start_group(&groups[CELLS], plots->plots[PLOT_CELLS], summary->cell_count);
    start_group(&groups[TEMPERATURES], plots->plots[PLOT_TEMPERATURES], summary->temperature_count);
    start_group(&groups[CURRENT], plots->plots[PLOT_CURRENT], summary->has_current);
    start_group(&groups[VOLTAGE], plots->plots[PLOT_VOLTAGE], summary->has_voltage);
    return plots;
}

void log_plots_free(log_plots_t *plots)
{
    for (size_t i = 0; i < GROUPS; i++) {
        free(plots->groups[i].series);
    }
    free(plots);
}

plot_t *log_plot(const log_plots_t *plots, plot_name_t name)
{
    return plots->plots[name];
}

static void add_to_group(group_t *group, double time_s, const double *values)
{
    for (size_t i = 0; i < group->count; i++) {
        series_add(group->series[i], time_s, values[i]);
        if (!isnan(values[i])) {
            group->low = group->low.value <= values[i] ? group->low : (extreme_t){values[i], i + 1};
            group->high = group->high.value >= values[i] ? group->high : (extreme_t){values[i], i + 1};
        }
    }
}

void log_plots_add(log_plots_t *plots, const log_row_t *row)
{
    add_to_group(&plots->groups[CELLS], row->time_s, row->cells_v);
    add_to_group(&plots->groups[TEMPERATURES], row->time_s, row->temperatures_c);
    add_to_group(&plots->groups[CURRENT], row->time_s, &row->current_a);
    add_to_group(&plots->groups[VOLTAGE], row->time_s, &row->voltage_v);
}

void log_plots_break(log_plots_t *plots, double time_s)
{
    for (const group_t *group = plots->groups; group < plots->groups + GROUPS; group++) {
        for (size_t i = 0; i < group->count; i++) {
            series_add(group->series[i], time_s, NAN);
        }
    }
}

void log_plots_finish(const log_plots_t *plots, report_t *report)
{
    for (const group_t *group = plots->groups; group < plots->groups + GROUPS; group++) {
        const int decimals = group->decimals;
        if (!isnan(group->low.value) && group->count == 1) {
            report_fact(report, group->title, "%.*f to %.*f %s", decimals, group->low.value, decimals,
                        group->high.value, group->unit);
        } else if (!isnan(group->low.value)) {
            report_fact(report, group->title, "%.*f (%s %zu) to %.*f %s (%s %zu)", decimals, group->low.value,
                        group->noun, group->low.number, decimals, group->high.value, group->unit, group->noun,
                        group->high.number);
        }
    }
}
