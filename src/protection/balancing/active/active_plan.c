/* Decides which cell is connected next, and what is done to it. */
#include "../../../hal/arith.h"
#include "active_private.h"

/* By how much the converter's current may move the voltage of a cell that it has not yet been tried on. */
#define UNTRIED_RISE_UV BMS_UV(0.3)
#define DEFAULT_CHECK_S 3600U

static bool may_balance(const bms_active_balancer_t *balancer, const bms_summary_t *cells)
{
    return balancer->levelling.resting && !balancer->unchargeable && cells->min > balancer->config->floor_uv;
}

void bms_active_plan(bms_active_balancer_t *balancer, const bms_snapshot_t *snapshot,
                     const bms_summary_t *cells)
{
    const bool own = balancer->target_uv == 0 && !balancer->barred;
    bms_cell_survey_t survey = {.finished = !own || balancer->finished};
    if (own && cells != NULL) {
        /* Without the converter nothing can be raised, so the lowest cell sets the level. */
        survey.level_uv = balancer->auxiliary_status == BMS_OK ? cells->mean : cells->min;
        survey.spread_uv = cells->max - cells->min;
    }
    bms_levelling_step(&balancer->levelling, &balancer->config->levelling, snapshot, &survey);

    const int32_t level_uv = own ? balancer->levelling.level_uv : balancer->target_uv;
    if (level_uv != balancer->level_uv) {
        const uint16_t all = (uint16_t)(((uint32_t)1 << balancer->config->matrix.cell_count) - 1U);
        balancer->level_uv = level_uv;
        balancer->waiting[RAISE] = balancer->waiting[LOWER] =
            (uint16_t)(level_uv != 0 ? all & ~balancer->stalled : 0);
        balancer->finished = false;
        balancer->tried = 0; /* Resistance changes with temperature and charge. */
    }
}

static bool suits_auxiliary(const bms_active_balancer_t *balancer, bms_transfer_t transfer, int32_t margin_uv)
{
    const bms_converter_config_t *converter = &balancer->config->converter;
    if (transfer == BMS_TRANSFER_BLEED) {
        return balancer->config->bleed_pin != 0;
    }
    /* Without a sensor of its own, it is taken to be as cold or hot as the cells. */
    if (balancer->unchargeable && balancer->config->sensors.auxiliary_max_cdeg == 0) {
        return false;
    }
    return balancer->auxiliary_status == BMS_OK &&
           (transfer == BMS_TRANSFER_CHARGE ? balancer->auxiliary_uv > converter->min_uv + margin_uv
                                            : balancer->auxiliary_uv < converter->max_uv - margin_uv);
}

/* How far a cell at `value_uv` is from where this transfer has to stop. */
static int32_t room_uv(const bms_active_balancer_t *balancer, bms_transfer_t transfer, int32_t value_uv)
{
    const bms_active_balancer_config_t *config = balancer->config;
    return transfer == BMS_TRANSFER_CHARGE
               ? clamp_i32(config->ceiling_uv, 0, balancer->highest_uv) - value_uv
               : value_uv - clamp_i32(config->floor_uv, balancer->lowest_uv, MAX_UV);
}

/* A voltage jumps as the current starts, before anything can read it, so there must be room for that. */
static bool has_room(const bms_active_balancer_t *balancer, const bms_snapshot_t *snapshot, uint8_t cell,
                     bms_transfer_t transfer)
{
    const int32_t value_uv = cell_uv(snapshot, cell);
    if (transfer == BMS_TRANSFER_BLEED) {
        return room_uv(balancer, transfer, value_uv) > 0;
    }
    if ((balancer->tried & cell_bit(cell)) != 0) {
        return room_uv(balancer, transfer, value_uv) > (int32_t)balancer->cells[cell].rise * UV_PER_STEP;
    }
    return room_uv(balancer, transfer, value_uv) > 0 &&
           (transfer == BMS_TRANSFER_CHARGE ? balancer->highest_uv - value_uv
                                            : value_uv - balancer->lowest_uv) > UNTRIED_RISE_UV;
}

static int32_t starting_margin_uv(const bms_active_balancer_t *balancer)
{
    return AUXILIARY_MARGIN_UV +
           clamp_i32(balancer->auxiliary_rise_uv, AUXILIARY_MARGIN_UV, 4 * AUXILIARY_MARGIN_UV);
}

static bool settle_on(bms_active_balancer_t *balancer, uint8_t cell, bms_transfer_t transfer, uint8_t purpose)
{
    balancer->cell = cell;
    balancer->transfer = transfer;
    balancer->purpose = purpose;
    return true;
}

/* With more room below a cell than above, a moment's discharge shows safely how a charge would lift it. */
static bool wants_trial(const bms_active_balancer_t *balancer, const bms_snapshot_t *snapshot, uint8_t cell)
{
    const int32_t value_uv = cell_uv(snapshot, cell);
    return (balancer->tried & cell_bit(cell)) == 0 && room_uv(balancer, BMS_TRANSFER_CHARGE, value_uv) > 0 &&
           value_uv - balancer->lowest_uv > balancer->highest_uv - value_uv &&
           has_room(balancer, snapshot, cell, BMS_TRANSFER_DISCHARGE) &&
           suits_auxiliary(balancer, BMS_TRANSFER_DISCHARGE,
                           starting_margin_uv(balancer) - AUXILIARY_MARGIN_UV);
}

static bool offer(bms_active_balancer_t *balancer, const bms_snapshot_t *snapshot, uint8_t cell,
                  bms_transfer_t transfer)
{
    if (!suits_auxiliary(balancer, transfer, starting_margin_uv(balancer))) {
        return false;
    }
    if (transfer == BMS_TRANSFER_CHARGE && wants_trial(balancer, snapshot, cell)) {
        return settle_on(balancer, cell, BMS_TRANSFER_DISCHARGE, TO_TRY);
    }
    return has_room(balancer, snapshot, cell, transfer) && settle_on(balancer, cell, transfer, TO_LEVEL);
}

/* Gives the transfer to the next waiting cell that it does not harm. Taking turns lets the cells relax. */
static bool take_turn(bms_active_balancer_t *balancer, const bms_snapshot_t *snapshot,
                      bms_transfer_t transfer)
{
    const unsigned direction = transfer == BMS_TRANSFER_CHARGE ? RAISE : LOWER;
    for (unsigned i = 1; i <= BMS_MATRIX_CELLS; i++) {
        const uint8_t cell = (uint8_t)((balancer->turns[direction] + i) % BMS_MATRIX_CELLS);
        if ((balancer->waiting[direction] & cell_bit(cell)) != 0 &&
            offer(balancer, snapshot, cell, transfer)) {
            balancer->turns[direction] = cell;
            return true;
        }
    }
    return false;
}

static void strike_off_levelled(bms_active_balancer_t *balancer, const bms_snapshot_t *snapshot)
{
    for (uint8_t cell = 0; cell < balancer->config->matrix.cell_count; cell++) {
        const int32_t value_uv = cell_uv(snapshot, cell);
        const uint16_t others = (uint16_t)~cell_bit(cell);
        balancer->waiting[RAISE] &= value_uv < balancer->level_uv ? UINT16_MAX : others;
        balancer->waiting[LOWER] &= value_uv > balancer->level_uv ? UINT16_MAX : others;
    }
}

static bool choose_in_round(bms_active_balancer_t *balancer, const bms_snapshot_t *snapshot)
{
    const bms_converter_config_t *converter = &balancer->config->converter;
    /* With work in both directions, keep the auxiliary cell near the middle of its range. */
    const bool fill = balancer->auxiliary_uv < (converter->min_uv + converter->max_uv) / 2;
    strike_off_levelled(balancer, snapshot);
    return take_turn(balancer, snapshot, fill ? BMS_TRANSFER_DISCHARGE : BMS_TRANSFER_CHARGE) ||
           take_turn(balancer, snapshot, fill ? BMS_TRANSFER_CHARGE : BMS_TRANSFER_DISCHARGE) ||
           take_turn(balancer, snapshot, BMS_TRANSFER_BLEED);
}

static bool choose_top_up(bms_active_balancer_t *balancer, const bms_snapshot_t *snapshot, uint8_t highest)
{
    const int32_t low_uv =
        balancer->config->converter.min_uv + starting_margin_uv(balancer) + AUXILIARY_MARGIN_UV;
    if (!suits_auxiliary(balancer, BMS_TRANSFER_DISCHARGE, 0) || balancer->auxiliary_uv >= low_uv ||
        !has_room(balancer, snapshot, highest, BMS_TRANSFER_DISCHARGE)) {
        return false;
    }
    /* Or it would be raised with its own charge for ever. */
    balancer->waiting[RAISE] &= (uint16_t)~cell_bit(highest);
    return settle_on(balancer, highest, BMS_TRANSFER_DISCHARGE, TO_TOP_UP);
}

static bool choose_check(bms_active_balancer_t *balancer, uint32_t now_ms)
{
    const bms_active_balancer_config_t *config = balancer->config;
    const uint32_t period_ms =
        (config->sensors.check_s != 0 ? config->sensors.check_s : DEFAULT_CHECK_S) * 1000UL;
    if (now_ms - balancer->checked_ms >= period_ms) {
        balancer->checked_ms = now_ms;
        balancer->unchecked = UINT16_MAX;
    }
    for (uint8_t cell = 0; config->sensors.cell.gain != 0 && cell < config->matrix.cell_count; cell++) {
        if ((balancer->unchecked & cell_bit(cell)) != 0 && balancer->levelling.quiet) {
            return settle_on(balancer, cell, BMS_TRANSFER_NONE, TO_CHECK);
        }
    }
    return false;
}

bool bms_active_choose(bms_active_balancer_t *balancer, const bms_snapshot_t *snapshot,
                       const bms_summary_t *cells)
{
    if (choose_check(balancer, snapshot->now_ms) ||
        (cells != NULL && choose_top_up(balancer, snapshot, (uint8_t)cells->max_index))) {
        return true;
    }
    /* Noise must not end a burst, but it may put one off, and that way a light load is heeded at once. */
    if (balancer->level_uv == 0 || !balancer->levelling.quiet) {
        return false;
    }
    if (cells != NULL && may_balance(balancer, cells) && choose_in_round(balancer, snapshot)) {
        return true;
    }
    /* A cell for which nothing can be done now waits for the next round. */
    balancer->waiting[RAISE] = balancer->waiting[LOWER] = 0;
    balancer->finished = true;
    return false;
}

bool bms_active_may_go_on(const bms_active_balancer_t *balancer, const bms_snapshot_t *snapshot,
                          const bms_summary_t *cells)
{
    const bms_transfer_t transfer = balancer->transfer;
    return cells != NULL &&
           (balancer->purpose == TO_TOP_UP || (balancer->level_uv != 0 && may_balance(balancer, cells))) &&
           room_uv(balancer, transfer, cell_uv(snapshot, balancer->cell)) > 0 &&
           suits_auxiliary(balancer, transfer, balancer->purpose == TO_TRY ? 0 : AUXILIARY_MARGIN_UV);
}
