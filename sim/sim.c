/* Building a simulator, its random numbers and its record of violations. */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "bms/units.h"

#include "world.h"

/* How long after a disturbance the firmware may still be out of step with the chips. */
#define RECOVERY_US 1000000U

const char *bms_sim_settle(const setting_t *settings, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        double *value = settings[i].value;
        if (!isfinite(*value) || *value < 0) {
            return settings[i].name;
        }
        if (*value == 0) {
            *value = settings[i].fallback;
        }
    }
    return NULL;
}

bool bms_sim_table_valid(const bms_sim_table_t *table)
{
    if (table->count == 0) {
        return true;
    }
    if (table->count < 2 || table->points == NULL) {
        return false;
    }
    for (unsigned i = 0; i < table->count; i++) {
        const bms_sim_point_t *row = &table->points[i];
        if (!isfinite(row->x) || !isfinite(row->y) || row->y <= 0 || (i > 0 && row->x <= row[-1].x)) {
            return false;
        }
    }
    return true;
}

uint16_t bms_sim_table_row(const bms_sim_table_t *table, double x, uint16_t near)
{
    while (near > 0 && x < table->points[near].x) {
        near--;
    }
    while (near + 2 < table->count && x >= table->points[near + 1].x) {
        near++;
    }
    return near;
}

/* The chips come first, since they say how many cells there are. */
static const char *configure(bms_sim_config_t *config)
{
    const char *field = bms_sim_ltc_configure(&config->ltc, &config->cells);
    if (field == NULL) {
        field = bms_sim_cells_configure(&config->cells);
    }
    if (field == NULL) {
        field = bms_sim_board_configure(&config->board);
    }
    if (field == NULL) {
        field = bms_sim_storage_configure(&config->storage);
    }
    return field;
}

static bool start(bms_sim_t *sim)
{
    sim->random = sim->config.seed;
    for (unsigned timer = 0; timer < TIMER_COUNT; timer++) {
        sim->due_us[timer] = BMS_SIM_NEVER;
    }
    bms_sim_board_start(sim);
    bms_sim_spi_start(sim);
    return bms_sim_cells_start(sim) && bms_sim_ltc_start(sim) && bms_sim_streams_start(sim) &&
           bms_sim_storage_start(sim);
}

bms_status_t bms_sim_create(bms_sim_t **sim, const bms_sim_config_t *config, const char **refused)
{
    *sim = NULL;
    bms_sim_config_t filled = *config;
    const char *field = configure(&filled);
    if (field != NULL) {
        if (refused != NULL) {
            *refused = field;
        }
        return BMS_ERR_CONFIG;
    }
    bms_sim_t *created = calloc(1, sizeof *created);
    if (created == NULL) {
        return BMS_ERR_FULL;
    }
    created->config = filled;
    if (!start(created)) {
        bms_sim_destroy(created);
        return BMS_ERR_FULL;
    }
    *sim = created;
    return BMS_OK;
}

void bms_sim_destroy(bms_sim_t *sim)
{
    if (sim == NULL) {
        return;
    }
    while (sim->plants != NULL) {
        plant_t *plant = sim->plants;
        sim->plants = plant->next;
        free(plant->state);
        free(plant);
    }
    bms_sim_streams_free(sim);
    free(sim->battery.cells);
    free(sim->chain.chips);
    free(sim->chain.sensors);
    free(sim->faults.list);
    free(sim->storage.bytes);
    free(sim->storage.wear);
    free(sim);
}

const bms_hal_t *bms_sim_hal(bms_sim_t *sim)
{
    return &sim->hal;
}

const bms_sim_config_t *bms_sim_config(const bms_sim_t *sim)
{
    return &sim->config;
}

/* SplitMix64. */
double bms_sim_random(bms_sim_t *sim)
{
    uint64_t z = sim->random += 0x9E3779B97F4A7C15U;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9U;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBU;
    return (double)((z ^ (z >> 31)) >> 11) * 0x1p-53;
}

/* Box and Muller's transform. */
double bms_sim_gaussian(bms_sim_t *sim)
{
    const double full_turn = 6.283185307179586;
    const double radius = sqrt(-2 * log(1 - bms_sim_random(sim)));
    return radius * cos(full_turn * bms_sim_random(sim));
}

void bms_sim_disturb(bms_sim_t *sim)
{
    sim->faults.excused_until_us = sim->now_us + RECOVERY_US;
}

static bool is_excused(const bms_sim_t *sim, bms_sim_violation_t cause)
{
    if (cause <= BMS_SIM_ADC_BUSY) {
        return sim->faults.disturbing || sim->now_us < sim->faults.excused_until_us;
    }
    return cause <= BMS_SIM_COMM_MISUSE && sim->chain.frame.garbled;
}

void bms_sim_violate(bms_sim_t *sim, bms_sim_violation_t cause, const char *format, ...)
{
    if (is_excused(sim, cause)) {
        return;
    }
    sim->violations[cause]++;
    char what[sizeof sim->last_violation - 40];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(what, sizeof what, format, arguments);
    va_end(arguments);
    (void)snprintf(sim->last_violation, sizeof sim->last_violation, "at %" PRIu64 ".%06" PRIu64 " s: %s",
                   sim->now_us / 1000000U, sim->now_us % 1000000U, what);
}

uint32_t bms_sim_violations(const bms_sim_t *sim, bms_sim_violation_t cause)
{
    uint32_t count = 0;
    for (unsigned i = 0; i < BMS_COUNT(sim->violations); i++) {
        if (cause == BMS_SIM_ANY_VIOLATION || (unsigned)cause == i) {
            count += sim->violations[i];
        }
    }
    return count;
}

const char *bms_sim_last_violation(const bms_sim_t *sim)
{
    return sim->last_violation;
}
