#include "sim/controller/plots.h"

#include <math.h>
#include <stdio.h>

#include "cli/memory.h"

struct plots {
    lane_t *state, *balancing;
    series_t *cells[MONITOR_MAX_CELLS];
    series_t *sensors[MOST_SENSORS];
    series_t *current, *discharge_limit, *charge_limit;
    series_t *soc, *soc_band, *soc_true;
    series_t *pack, *link, *fan;
    lane_t *stage; /* NULL without an inverter, like the next two */
    series_t *told_v, *told_soc;
};

static plot_t *limited_plot(report_t *report, const char *title, const char *unit, const bms_window_t *limits,
                            double scale)
{
    plot_t *plot = report_time_plot(report, title, unit);
    if (limits->min != limits->max) {
        plot_limit(plot, limits->min / scale, "lower limit");
        plot_limit(plot, limits->max / scale, "upper limit");
    }
    return plot;
}

static void add_crowd(plot_t *plot, const char *noun, series_t **series, int count)
{
    for (int i = 0; i < count; i++) {
        char name[32];
        (void)snprintf(name, sizeof name, "%s %d", noun, i + 1);
        series[i] = plot_series(plot, name, SERIES_CROWD);
    }
}

plots_t *plots_new(const controller_t *controller)
{
    report_t *report = controller->job->report;
    const bms_protection_config_t *limits = &controller->d->pack.protection;
    const bms_snapshot_config_t *counts = &controller->d->pack.snapshot;
    const bool has_inverter = controller->d->state.inverter != NULL;
    plots_t *plots = allocate(1, sizeof *plots);

    plots->state = report_lane(report, "State");
    plots->balancing = report_lane(report, "Balancing");
    plots->stage = has_inverter ? report_lane(report, "Charge") : NULL;
    add_crowd(limited_plot(report, "Cell voltages", "V", &limits->cell_uv, 1e6), "cell", plots->cells,
              counts->cell_count);

    plot_t *plot = limited_plot(report, "Current", "A", &limits->current_ma, 1e3);
    plots->current = plot_series(plot, "measured", SERIES_LINE);
    plots->discharge_limit =
        plot_series(plot, has_inverter ? "discharge limit" : "discharge limit, 2 s", SERIES_DASHED);
    plots->charge_limit =
        plot_series(plot, has_inverter ? "charge limit" : "charge limit, 2 s", SERIES_DASHED);

    plot = report_time_plot(report, "State of charge", "%");
    plots->soc = plot_series(plot, "estimated", SERIES_LINE);
    plots->soc_band = plot_series(plot, "±3 sigma", SERIES_BAND);
    plots->soc_true = plot_series(plot, "true", SERIES_DASHED);
    plots->told_soc = has_inverter ? plot_series(plot, "sent to the inverter", SERIES_LINE) : NULL;

    add_crowd(limited_plot(report, "Temperatures", "°C", &limits->temperature_cdeg, 1e2), "sensor",
              plots->sensors, counts->temperature_count);
    plots->fan = plot_series(report_time_plot(report, "Fan", "%"), "duty", SERIES_LINE);

    plot = limited_plot(report, "Pack voltage", "V", &limits->pack_mv, 1e3);
    plots->pack = plot_series(plot, "pack", SERIES_LINE);
    plots->link = plot_series(plot, "DC link", SERIES_LINE);
    plots->told_v = has_inverter ? plot_series(plot, "charge voltage limit", SERIES_DASHED) : NULL;
    return plots;
}

static void add_inverter(plots_t *plots, const bms_charge_control_t *control, double time_s)
{
    static const char *const STAGES[] = {[BMS_STAGE_BULK] = "bulk", "absorption", "float"};
    const bms_inverter_limits_t *limits = &control->limits;

    lane_set(plots->stage, time_s, limits->force_charge ? "forced" : STAGES[control->stage]);
    series_add(plots->told_v, time_s, limits->charge_mv / 1e3);
    series_add(plots->told_soc, time_s, limits->has_soc ? limits->soc_cpct / 1e2 : NAN);
}

void plots_add(plots_t *plots, const controller_t *controller, const sample_t *sample)
{
    const bms_pack_t *pack = &controller->pack;
    const double time_s = sample->time_s;

    lane_set(plots->state, time_s, sample->state);
    lane_set(plots->balancing, time_s, sample->bleeding != 0 ? "bleeding" : NULL);
    for (uint16_t i = 0; i < pack->config->snapshot.cell_count; i++) {
        series_add(plots->cells[i], time_s, sample_reading(pack, BMS_CELL_UV, i));
    }
    for (uint16_t i = 0; i < pack->config->snapshot.temperature_count; i++) {
        series_add(plots->sensors[i], time_s, sample_reading(pack, BMS_TEMPERATURE_CDEG, i));
    }
    series_add(plots->current, time_s, sample->current_a);
    series_add(plots->discharge_limit, time_s, -sample->discharge_limit_a);
    series_add(plots->charge_limit, time_s, sample->charge_limit_a);
    series_add(plots->soc, time_s, 100 * sample->soc);
    series_add_band(plots->soc_band, time_s, 100 * (sample->soc - 3 * sample->soc_sigma),
                    100 * (sample->soc + 3 * sample->soc_sigma));
    if (controller->job->log_path == NULL) {
        series_add(plots->soc_true, time_s, 100 * bms_sim_battery(controller->rig.sim).soc_mean);
    }
    series_add(plots->fan, time_s, 100 * sample->fan_duty);
    series_add(plots->pack, time_s, sample->pack_v);
    series_add(plots->link, time_s, sample->link_v);
    if (plots->stage != NULL) {
        add_inverter(plots, &controller->d->state.inverter->control, time_s);
    }
}
