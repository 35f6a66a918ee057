/* Chooses the cells to bleed. */
#include "bms/balancing.h"

#include <string.h>

#include "bms/units.h"

#include "../../hal/arith.h"
#include "../../hal/config_of.h"
#include "../../hal/refuse.h"
#include "balancing_private.h"

#define BIT(name) BMS_FAULT_BIT(BMS_FAULT_##name)
#define STOPPING_WARNINGS \
    (BIT(OVERTEMPERATURE) | BIT(COMMUNICATION) | BIT(SENSOR) | BIT(OPEN_WIRE) | BIT(MONITOR_CHIP))
#define POSSIBLE_MODES \
    (BMS_MODE_BIT(BMS_MODE_STANDBY) | BMS_MODE_BIT(BMS_MODE_DRIVE) | BMS_MODE_BIT(BMS_MODE_CHARGE))

#define DEFAULT_DELTA_UV BMS_UV(0.010)
#define DEFAULT_TOP_DELTA_UV BMS_UV(0.005)
#define DEFAULT_DIE_MAX_CDEG BMS_CDEG(85)
#define MAX_PERIOD_MS 30000U
#define MAX_CHIP_CELLS 32U
/* The snapshot's step. Cells are ranked in it, so that a rank fits 16 bits. */
#define UV_PER_RANK 100U
/* A load is the current in these steps, so that it fits 16 bits. */
#define MA_PER_LOAD 16U
/*
 * A load below this part of the highest is rest, whatever the offset of the sensor. That is not the rest of
 * idle.h: it asks whether the drops across resistances are small beside those seen before.
 */
#define REST_PARTS 8U

/* One decision. */
typedef struct {
    const bms_snapshot_t *snapshot;
    const uint16_t *soc_cpct; /* NULL to go by voltage. */
    int32_t threshold;        /* A cell above this, in SOC or in µV, stands out. */
    bool permitted;
} decision_t;

static const bms_balancing_config_t *config_of(const bms_balancing_t *balancing)
{
    return ONLY(bms_balancing, balancing->config);
}

static bms_status_t check_delta(int32_t delta_uv, const char *field, const char **refused)
{
    /* The lower bound catches millivolts. */
    return delta_uv != 0 && (delta_uv < BMS_UV(0.001) || delta_uv > BMS_UV(1)) ? refuse_field(refused, field)
                                                                               : BMS_OK;
}

static bms_status_t check_config(const bms_balancing_config_t *config, const bms_window_t *cell_uv,
                                 const char **refused)
{
    if (IS_NULL(config->memory)) {
        return REFUSE(refused, "balancing.memory");
    }
    if (config->floor_uv <= cell_uv->min || config->floor_uv >= cell_uv->max) {
        return REFUSE(refused, "balancing.floor_uv");
    }
    if (config->top_uv != 0 && (config->top_uv < config->floor_uv || config->top_uv >= cell_uv->max)) {
        return REFUSE(refused, "balancing.top_uv");
    }
    if (config->period_ms > MAX_PERIOD_MS) {
        return REFUSE(refused, "balancing.period_ms");
    }
    if (config->duty_cpct > BMS_CPCT(100)) {
        return REFUSE(refused, "balancing.duty_cpct");
    }
    if ((config->modes & ~POSSIBLE_MODES) != 0) {
        return REFUSE(refused, "balancing.modes");
    }
    const bms_status_t status = check_delta(config->delta_uv, ROM_STRING("balancing.delta_uv"), refused);
    return status != BMS_OK
               ? status
               : check_delta(config->top_delta_uv, ROM_STRING("balancing.top_delta_uv"), refused);
}

/* The memory is two bit arrays of this size: the cells that bleed, then those that stood out last time. */
static FOLDED uint16_t array_size(const bms_snapshot_t *snapshot)
{
    return (uint16_t)(BMS_BALANCING_BYTES(layout_of(snapshot)->cell_count) / 2U);
}

bms_status_t bms_balancing_init(bms_balancing_t *balancing, const bms_balancing_config_t *config,
                                const bms_protection_config_t *limits, const bms_snapshot_t *snapshot,
                                const char **refused)
{
    memset(balancing, 0, sizeof *balancing);
    balancing->config = config;
    if (config_of(balancing) != config) {
        return REFUSE_NOT_ONLY(refused);
    }
    const bms_status_t status = check_config(config_of(balancing), &limits->cell_uv, refused);
    if (status == BMS_OK) {
        balancing->bleeding = config->memory;
        memset(config->memory, 0, 2U * (size_t)array_size(snapshot));
    }
    return status;
}

static uint8_t bit_of(uint16_t cell)
{
    return (uint8_t)(1U << cell % 8U);
}

static bool has_cell(const uint8_t *cells, uint16_t cell)
{
    return (cells[cell / 8U] & bit_of(cell)) != 0;
}

static bool is_permitted(const bms_balancing_config_t *config, const bms_balancing_input_t *input)
{
    const bms_protection_t *protection = input->protection;
    const unsigned modes = config->modes != 0 ? config->modes : BMS_MODE_BIT(BMS_MODE_CHARGE);
    if ((protection->warnings & STOPPING_WARNINGS) != 0) {
        return false;
    }
    if (protection->safe) {
        return (modes & BMS_MODE_BIT(input->mode)) != 0;
    }
    return config->bleed_overvoltage && input->mode != BMS_MODE_SLEEP &&
           (protection->tripped & ~BIT(PACK_OVERVOLTAGE)) == BIT(CELL_OVERVOLTAGE);
}

/* Of the cells that have a reading: the others are bypassed. */
static uint16_t lowest_soc(const uint16_t *soc_cpct, const bms_snapshot_t *snapshot)
{
    uint16_t lowest = UINT16_MAX;
    for (uint16_t i = 0; i < layout_of(snapshot)->cell_count; i++) {
        int32_t cell_uv;
        if (soc_cpct[i] < lowest && bms_snapshot_get(snapshot, BMS_CELL_UV, i, &cell_uv) == BMS_OK) {
            lowest = soc_cpct[i];
        }
    }
    return lowest;
}

/* Without a sensor, all that is known is whether a charger is on. */
static uint16_t find_load(const bms_balancing_input_t *input)
{
    int32_t current_ma;
    if (input->mode == BMS_MODE_STANDBY) {
        return 0;
    }
    if (bms_snapshot_get(input->snapshot, BMS_CURRENT_MA, 0, &current_ma) != BMS_OK) {
        return input->protection->charger_on;
    }
    return saturate_u16((current_ma < 0 ? 0U - (uint32_t)current_ma : (uint32_t)current_ma) / MA_PER_LOAD);
}

/*
 * How much of the spread may be drops across resistances: its growth since the pack rested, though no more
 * than the mean voltage has moved.
 */
static int32_t find_drops_uv(bms_balancing_t *balancing, const bms_summary_t *cells, uint16_t load)
{
    const uint16_t mean = (uint16_t)((uint32_t)cells->mean / UV_PER_RANK);
    const uint16_t spread = (uint16_t)((uint32_t)(cells->max - cells->min) / UV_PER_RANK);
    const uint16_t rest_mean = balancing->drop.rest_mean;

    if (rest_mean == 0 || load <= balancing->drop.peak / REST_PARTS) {
        balancing->drop.rest_mean = mean;
        balancing->drop.rest_spread = spread;
        balancing->drop.growth = 0;
        /* What flows now, or twice that, goes on counting as rest. */
        balancing->drop.peak =
            (uint16_t)min_u32(balancing->drop.peak, REST_PARTS * (2U * (uint32_t)load + 1U));
        return 0;
    }
    const uint16_t moved = (uint16_t)(mean > rest_mean ? mean - rest_mean : rest_mean - mean);
    uint16_t growth =
        (uint16_t)(spread > balancing->drop.rest_spread ? spread - balancing->drop.rest_spread : 0);
    growth = growth < moved ? growth : moved;
    /* A current that has tapered off shows no more of the resistances. */
    if (growth > balancing->drop.growth && load > balancing->drop.peak / 2U) {
        balancing->drop.growth = growth;
    }
    if (load > balancing->drop.peak) {
        balancing->drop.peak = load;
    }
    return (int32_t)((uint32_t)balancing->drop.growth * load / balancing->drop.peak * UV_PER_RANK);
}

/* Returns whether all that the policy needs is known. */
static bool find_threshold(decision_t *decision, bms_balancing_t *balancing,
                           const bms_balancing_input_t *input)
{
    const bms_balancing_config_t *config = config_of(balancing);
    const bms_estimate_t *estimate = input->estimate;
    const int32_t delta_uv = config->delta_uv != 0 ? config->delta_uv : DEFAULT_DELTA_UV;
    bms_summary_t cells;

    if (bms_snapshot_summarise(input->snapshot, BMS_CELL_UV, &cells) != BMS_OK) {
        return false;
    }
    const int32_t lowest_uv = cells.min + find_drops_uv(balancing, &cells, find_load(input));
    if (input->protection->tripped != 0) {
        /* A little further than the fault needs to clear, as the cell rebounds. */
        const bms_window_t *limits = &input->protection->config->cell_uv;
        decision->threshold = limits->max - limits->hysteresis - DEFAULT_DELTA_UV;
    } else if (config->top_uv != 0 && cells.max > config->top_uv) {
        decision->threshold =
            lowest_uv + (config->top_delta_uv != 0 ? config->top_delta_uv : DEFAULT_TOP_DELTA_UV);
    } else if (config->soc_delta_cpct == 0 || balancing->uncounted) {
        decision->threshold = lowest_uv + delta_uv;
    } else if (estimate != NULL && estimate->status == BMS_OK && estimate->cell_soc_cpct != NULL) {
        decision->soc_cpct = estimate->cell_soc_cpct;
        decision->threshold =
            (int32_t)lowest_soc(estimate->cell_soc_cpct, input->snapshot) + config->soc_delta_cpct;
    } else {
        return false;
    }
    return true;
}

/* How urgently a cell should be bled; 0 if it should not. Notes whether it stands out. */
static uint16_t rank_cell(bms_balancing_t *balancing, const decision_t *decision, uint16_t cell)
{
    uint8_t *stood_out = balancing->bleeding + array_size(decision->snapshot);
    const bool again = has_cell(stood_out, cell);
    int32_t cell_uv = 0;

    (void)bms_snapshot_get(decision->snapshot, BMS_CELL_UV, cell, &cell_uv);
    const int32_t level = decision->soc_cpct != NULL ? decision->soc_cpct[cell] : cell_uv;
    if (level <= decision->threshold || cell_uv <= config_of(balancing)->floor_uv) {
        stood_out[cell / 8U] &= (uint8_t)~bit_of(cell);
        return 0;
    }
    stood_out[cell / 8U] |= bit_of(cell);
    balancing->balanced = false;
    if (!again) {
        return 0;
    }
    return (uint16_t)(decision->soc_cpct != NULL ? (uint32_t)level : (uint32_t)level / UV_PER_RANK);
}

static bool has_bleeding_neighbour(const bms_balancing_t *balancing, uint16_t cell, uint16_t cell_count)
{
    return (cell > 0 && has_cell(balancing->bleeding, (uint16_t)(cell - 1U))) ||
           (cell + 1U < cell_count && has_cell(balancing->bleeding, (uint16_t)(cell + 1U)));
}

/* Closes the switches of one chip's cells, the highest first. */
static void choose_on_chip(bms_balancing_t *balancing, const decision_t *decision, uint16_t first,
                           uint8_t count, int16_t die_cdeg)
{
    const bms_balancing_config_t *config = config_of(balancing);
    uint8_t switches_left = config->max_switches != 0 ? config->max_switches : count;
    uint16_t ranks[MAX_CHIP_CELLS];

    for (uint8_t i = 0; i < count; i++) {
        ranks[i] = rank_cell(balancing, decision, (uint16_t)(first + i));
    }
    if (!decision->permitted || die_cdeg == INT16_MAX ||
        die_cdeg > (config->die_max_cdeg != 0 ? config->die_max_cdeg : DEFAULT_DIE_MAX_CDEG)) {
        return;
    }
    while (switches_left != 0) {
        uint8_t best = 0;
        for (uint8_t i = 1; i < count; i++) {
            best = ranks[i] > ranks[best] ? i : best;
        }
        if (ranks[best] == 0) {
            return;
        }
        ranks[best] = 0;
        const uint16_t cell = (uint16_t)(first + best);
        if (!config->no_neighbours ||
            !has_bleeding_neighbour(balancing, cell, layout_of(decision->snapshot)->cell_count)) {
            balancing->bleeding[cell / 8U] |= bit_of(cell);
            balancing->active = true;
            switches_left--;
        }
    }
}

static void decide(bms_balancing_t *balancing, const bms_balancing_input_t *input, bool permitted)
{
    const uint16_t size = array_size(input->snapshot);
    decision_t decision = {.snapshot = input->snapshot, .permitted = permitted};
    uint16_t left = layout_of(input->snapshot)->cell_count;

    balancing->balanced = find_threshold(&decision, balancing, input);
    if (!balancing->balanced) {
        memset(balancing->bleeding + size, 0, size);
        return;
    }
    for (uint16_t first = 0, index = 0; left != 0; index++) {
        const bms_balancing_chip_t chip = input->chip(input->context, (uint8_t)index);
        if (chip.cell_count == 0 || chip.cell_count > MAX_CHIP_CELLS || chip.cell_count > left) {
            balancing->balanced = false;
            return;
        }
        choose_on_chip(balancing, &decision, first, (uint8_t)chip.cell_count, chip.die_cdeg);
        first = (uint16_t)(first + chip.cell_count);
        left = (uint16_t)(left - chip.cell_count);
    }
}

bool bms_balancing_step(bms_balancing_t *balancing, const bms_balancing_input_t *input)
{
    const bms_balancing_config_t *config = config_of(balancing);
    const uint16_t elapsed_ms = (uint16_t)(input->snapshot->now_ms - balancing->decided_ms);
    /* The first decision comes with the first readings, which are taken at rest. */
    const bool is_due = elapsed_ms >= balancing_period_ms(config) ||
                        (balancing->drop.rest_mean == 0 && input->protection->safe);
    if (!is_due && !balancing->active) {
        return false;
    }
    const bool permitted = is_permitted(config, input);
    const bool stop = balancing->active && (!permitted || elapsed_ms >= balancing_spell_ms(config));

    if (stop) {
        memset(balancing->bleeding, 0, array_size(input->snapshot));
        balancing->active = false;
    }
    if (!is_due) {
        return stop;
    }
    balancing->decided_ms = (uint16_t)input->snapshot->now_ms;
    decide(balancing, input, permitted);
    return stop || balancing->active;
}
