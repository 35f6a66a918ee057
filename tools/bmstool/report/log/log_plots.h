/* The plots of a log's readings, and their extremes as headline figures. */
#ifndef BMSTOOL_REPORT_LOG_PLOTS_H
#define BMSTOOL_REPORT_LOG_PLOTS_H

#include "read/log.h"
#include "report/report.h"

/* In the order of the page. */
typedef enum {
    PLOT_CELLS,
    PLOT_CELL_EXTREMES,
    PLOT_CURRENT,
    PLOT_SOC,
    PLOT_TEMPERATURES,
    PLOT_FAN,
    PLOT_VOLTAGE,
    PLOTS
} plot_name_t;

typedef struct log_plots log_plots_t;

log_plots_t *log_plots_new(report_t *report, const log_summary_t *summary);
void log_plots_free(log_plots_t *plots);

/* For adding further curves. */
plot_t *log_plot(const log_plots_t *plots, plot_name_t name);

void log_plots_add(log_plots_t *plots, const log_row_t *row);

/* Breaks every curve, where the log has a gap. */
void log_plots_break(log_plots_t *plots, double time_s);

void log_plots_finish(const log_plots_t *plots, report_t *report);

#endif
