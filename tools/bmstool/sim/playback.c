#include "sim/playback.h"

#include <math.h>

#include "read/log.h"

/* A log's voltage below this is that of one cell. */
#define MAX_CELL_V 6.5
#define MIN_CELL_V 1.0
#define LONGEST_LOG_S 1e9

struct playback {
    const job_t *job;
    log_t *log;
    const log_summary_t *summary;
    log_row_t row; /* the next to take effect */
    bool more;
    double cells_per_voltage; /* that the log's voltage spans */
    double current_scale;
};

static void apply_voltages(const playback_t *playback, bms_sim_t *sim)
{
    const log_row_t *row = &playback->row;
    if (playback->summary->cell_count <= 1) {
        if (!isnan(row->voltage_v)) {
            bms_sim_force_voltage(sim, BMS_SIM_ALL, row->voltage_v / playback->cells_per_voltage);
        }
        return;
    }
    for (size_t i = 0; i < playback->summary->cell_count; i++) {
        if (!isnan(row->cells_v[i])) {
            bms_sim_force_voltage(sim, (uint16_t)i, row->cells_v[i]);
        }
    }
}

/* Fewer columns than sensors are spread along the pack. Without monitor chips the cells take them. */
static void apply_temperatures(const playback_t *playback, bms_sim_t *sim)
{
    const size_t columns = playback->summary->temperature_count;
    const bool has_sensors = bms_sim_sensor_count(sim) != 0;
    const uint16_t count = has_sensors ? bms_sim_sensor_count(sim) : bms_sim_cell_count(sim);
    for (uint16_t i = 0; columns != 0 && i < count; i++) {
        const double temperature_c = playback->row.temperatures_c[i * columns / count];
        if (!isnan(temperature_c)) {
            (has_sensors ? bms_sim_force_sensor : bms_sim_force_temperature)(sim, i, temperature_c);
        }
    }
}

static uint64_t row_time_us(const playback_t *playback)
{
    return BMS_SIM_SECONDS(playback->row.time_s - playback->summary->start_s);
}

/* A row's current covers the interval before it, so it flows while that row is still to come. */
static uint64_t advance(void *state, bms_sim_t *sim)
{
    playback_t *playback = state;
    while (playback->more && row_time_us(playback) <= bms_sim_now_us(sim)) {
        apply_voltages(playback, sim);
        apply_temperatures(playback, sim);
        playback->more = log_next(playback->log, &playback->row);
        const bool flows = playback->more && !isnan(playback->row.current_a);
        bms_sim_set_current(sim, flows ? playback->current_scale * playback->row.current_a : 0);
    }
    return playback->more ? row_time_us(playback) - bms_sim_now_us(sim) : BMS_SIM_NEVER;
}

/* The first voltage that the log has, or NaN. It is looked up apart, so that the playing log keeps its place.
 */
static double first_voltage(const playback_t *playback)
{
    if (!isnan(playback->row.voltage_v) || !playback->summary->has_voltage) {
        return playback->row.voltage_v;
    }
    log_t *log = log_open(playback->summary->path, playback->job->arguments, 0);
    log_row_t row = {.voltage_v = NAN};
    while (log != NULL && isnan(row.voltage_v) && log_next(log, &row)) {
    }
    (void)log_close(log);
    return row.voltage_v;
}

/* Decides whether the log is of one cell or of this pack. */
static bool choose_scale(playback_t *playback, const bms_sim_t *sim, int parallel)
{
    const log_summary_t *summary = playback->summary;
    const int cells = bms_sim_cell_count(sim);
    const int sensors = bms_sim_sensor_count(sim) != 0 ? bms_sim_sensor_count(sim) : cells;
    const double voltage_v = summary->cell_count > 1 ? NAN : first_voltage(playback);
    const bool one_cell = voltage_v <= MAX_CELL_V;

    if (summary->cell_count > 1 && summary->cell_count != (size_t)cells) {
        return fail(
            summary->path, 0,
            "has %zu cells, but the pack has %d; set monitor.devices and monitor.unused_channels to match",
            summary->cell_count, cells);
    }
    if (summary->temperature_count > (size_t)sensors) {
        return fail(summary->path, 0,
                    "has %zu temperatures, but the pack has room for %d; add sensors with thermistors.gpios",
                    summary->temperature_count, sensors);
    }
    if (!one_cell && (voltage_v < MIN_CELL_V * cells || voltage_v > MAX_CELL_V * cells)) {
        return fail(summary->path, playback->row.line,
                    "%g V is the voltage neither of one cell nor of the pack's %d", voltage_v, cells);
    }
    if (summary->duration_s > LONGEST_LOG_S) {
        return fail(summary->path, 0, "lasts %g s, which is too long to simulate", summary->duration_s);
    }
    playback->cells_per_voltage = one_cell ? 1 : cells;
    playback->current_scale = one_cell ? parallel : 1;
    return true;
}

playback_t *playback_attach(job_t *job, bms_sim_t *sim, int parallel, double ambient_c)
{
    static const bms_sim_plant_t plant = {.advance = advance};
    playback_t opened = {.job = job, .log = log_open(job->log_path, job->arguments, 0)};
    if (opened.log == NULL) {
        return NULL;
    }
    opened.summary = log_summary(opened.log);
    opened.more = log_next(opened.log, &opened.row);
    if (!choose_scale(&opened, sim, parallel)) {
        (void)log_close(opened.log);
        return NULL;
    }
    job->start_s = opened.summary->start_s;
    /* The cells must not warm up or peak on their own: only the log speaks. */
    bms_sim_force_temperature(sim, BMS_SIM_ALL, ambient_c);
    (void)advance(&opened, sim);

    playback_t *playback = job_attach(sim, &plant, sizeof *playback);
    *playback = opened;
    return playback;
}

double playback_end_s(const playback_t *playback)
{
    const double duration_s = playback->job->duration_s;
    return isnan(duration_s) ? playback->summary->duration_s + RUN_OVER_S : duration_s;
}

bool playback_close(playback_t *playback)
{
    return playback == NULL || log_close(playback->log);
}
