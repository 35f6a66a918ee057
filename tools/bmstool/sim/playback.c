#include "sim/playback.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/memory.h"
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

/* A log has one voltage, or one for each cell. */
static size_t voltage_count(const playback_t *playback)
{
    return playback->summary->cell_count > 1 ? playback->summary->cell_count : 1;
}

static const double *voltages_of(const playback_t *playback, const log_row_t *row)
{
    return voltage_count(playback) > 1 ? row->cells_v : &row->voltage_v;
}

static void apply_voltages(const playback_t *playback, bms_sim_t *sim, const double *voltages_v)
{
    const size_t count = voltage_count(playback);
    for (size_t i = 0; i < count; i++) {
        if (!isnan(voltages_v[i])) {
            bms_sim_force_voltage(sim, count > 1 ? (uint16_t)i : BMS_SIM_ALL,
                                  voltages_v[i] / playback->cells_per_voltage);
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
        apply_voltages(playback, sim, voltages_of(playback, &playback->row));
        apply_temperatures(playback, sim);
        playback->more = log_next(playback->log, &playback->row);
        const bool flows = playback->more && !isnan(playback->row.current_a);
        bms_sim_set_current(sim, flows ? playback->current_scale * playback->row.current_a : 0);
    }
    return playback->more ? row_time_us(playback) - bms_sim_now_us(sim) : BMS_SIM_NEVER;
}

/* Fills the blanks of `first_v` from a row, and returns the first that is left, or `count`. */
static size_t fill_blanks(double *first_v, const double *row_v, size_t count)
{
    size_t blank = count;
    for (size_t i = count; i-- != 0;) {
        first_v[i] = isnan(first_v[i]) ? row_v[i] : first_v[i];
        blank = isnan(first_v[i]) ? i : blank;
    }
    return blank;
}

/* A voltage that is blank at first starts at its first value. That is looked up apart, so that the playing
 * log keeps its place. */
static bool find_first_voltages(const playback_t *playback, double *first_v)
{
    const size_t count = voltage_count(playback);
    memcpy(first_v, voltages_of(playback, &playback->row), count * sizeof *first_v);
    size_t blank = fill_blanks(first_v, first_v, count);
    if (blank == count || !playback->summary->has_voltage) {
        return true;
    }
    log_t *log = log_open(playback->summary->path, playback->job->arguments, 0);
    log_row_t row;
    while (log != NULL && blank != count && log_next(log, &row)) {
        blank = fill_blanks(first_v, voltages_of(playback, &row), count);
    }
    (void)log_close(log);
    return blank == count ||
           fail(playback->summary->path, 0, "has no voltage for cell %zu in any row", blank + 1);
}

/* Decides whether the log is of one cell or of this pack. */
static bool choose_scale(playback_t *playback, const bms_sim_t *sim, int parallel, double first_v)
{
    const log_summary_t *summary = playback->summary;
    const int cells = bms_sim_cell_count(sim);
    const int sensors = bms_sim_sensor_count(sim) != 0 ? bms_sim_sensor_count(sim) : cells;
    const double voltage_v = summary->cell_count > 1 ? NAN : first_v;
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
    playback->cells_per_voltage = one_cell || summary->cell_count > 1 ? 1 : cells;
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
    double *first_v = allocate(voltage_count(&opened), sizeof *first_v);
    const bool fits =
        find_first_voltages(&opened, first_v) && choose_scale(&opened, sim, parallel, first_v[0]);
    if (fits) {
        apply_voltages(&opened, sim, first_v);
    }
    free(first_v);
    if (!fits) {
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

size_t playback_temperature_count(const playback_t *playback)
{
    return playback->summary->temperature_count;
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
