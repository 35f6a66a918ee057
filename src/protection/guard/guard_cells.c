/* Holds the cells against each other, against the pack voltage, and against their own past. */
#include "../../hal/arith.h"
#include "../protection_private.h"
#include "guard_private.h"

#define SPREAD_CONFIRM_MS 5000U
#define MISMATCH_CONFIRM_MS 2000U
#define SINKING_CONFIRM_MS 5000U
#define SETTLED_MS 600000UL
/* If even the steadiest cell has moved by this share of `sinking_uv`, the whole pack is moving. */
#define DRIFT_DIVISOR 4

static void judge_spread(bms_guard_t *guard, const guard_view_t *view, const bms_summary_t *cells)
{
    const bms_fault_t fault = {
        .value = cells->max - cells->min,
        .index = cells->max - cells->mean > cells->mean - cells->min ? cells->max_index : cells->min_index,
        .kind = BMS_FAULT_CELL_SPREAD,
        .quantity = BMS_CELL_UV};
    const bool wide = fault.value > guard->config->spread_uv;
    bms_guard_judge(view, &fault, bms_guard_confirm(view, &guard->spread, wide, SPREAD_CONFIRM_MS));
}

static void judge_mismatch(bms_guard_t *guard, const guard_view_t *view)
{
    const int32_t allowed_mv = guard->config->mismatch_mv;
    bms_fault_t fault = {.kind = BMS_FAULT_PACK_MISMATCH, .quantity = BMS_PACK_MV};
    int32_t measured_mv = 0;
    int32_t sum_mv = 0;
    const bms_status_t status = bms_snapshot_get(view->snapshot, BMS_PACK_MV, 0, &measured_mv);
    bool wrong = view->protection->startup_left_ms == 0;

    if (status == BMS_OK && bms_snapshot_pack_mv(view->snapshot, &sum_mv) == BMS_OK) {
        fault.value = clamp_i32(measured_mv, -INT32_MAX / 2, INT32_MAX) - sum_mv;
        wrong = fault.value > allowed_mv || fault.value < -allowed_mv;
    }
    fault.cause = (uint8_t)status;
    bms_guard_judge(view, &fault, bms_guard_confirm(view, &guard->mismatch, wrong, MISMATCH_CONFIRM_MS));
}

/*
 * A load too small to measure can take one cell down the knee of its curve, so the circuit must be open. This
 * is stricter than the rest of idle.h, whose mean would hide a short load through a welded switch.
 */
static bool is_at_rest(const guard_view_t *view)
{
    const int32_t offset_ma = bms_protection_offset_ma(view->protection);
    int32_t current_ma = 0;
    (void)bms_snapshot_get(view->snapshot, BMS_CURRENT_MA, 0, &current_ma);
    return view->protection->disconnected && current_ma <= offset_ma && current_ma >= -offset_ma;
}

static void forget_cells(const bms_guard_t *guard, const guard_view_t *view)
{
    for (uint16_t cell = 0; cell < view->snapshot->config->cell_count; cell++) {
        guard->config->memory[cell] = GUARD_UNKNOWN;
    }
}

/*
 * Puts into `fault` how far its cell has sunk since it was last bled. Returns the same of the steadiest cell.
 */
static int32_t find_sinking(const bms_guard_t *guard, const guard_view_t *view, bms_fault_t *fault)
{
    int32_t *before_uv = guard->config->memory;
    int32_t least_uv = INT32_MAX;
    for (uint16_t cell = 0; cell < view->snapshot->config->cell_count; cell++) {
        int32_t cell_uv;
        if (bms_snapshot_get(view->snapshot, BMS_CELL_UV, cell, &cell_uv) != BMS_OK ||
            (view->bleeding != NULL && ((unsigned)view->bleeding[cell / 8U] >> cell % 8U & 1U) != 0)) {
            before_uv[cell] = GUARD_UNKNOWN;
            continue;
        }
        if (before_uv[cell] == GUARD_UNKNOWN) {
            before_uv[cell] = cell_uv;
        }
        const int32_t sunk_uv = before_uv[cell] - cell_uv;
        least_uv = sunk_uv < least_uv ? sunk_uv : least_uv;
        if (cell == fault->index) {
            fault->value = sunk_uv;
        }
    }
    return least_uv != INT32_MAX ? least_uv : 0;
}

static void judge_sinking(bms_guard_t *guard, const guard_view_t *view, const bms_summary_t *cells,
                          uint32_t since_look_ms)
{
    const int32_t allowed_uv = guard->config->sinking_uv;
    /* Any but the lowest may only be relaxing after a charge. */
    bms_fault_t fault = {.index = cells->min_index, .kind = BMS_FAULT_BLEED_STUCK, .quantity = BMS_CELL_UV};
    bool sinks = false;

    guard->rest_ms = is_at_rest(view) ? min_u32(guard->rest_ms + since_look_ms, SETTLED_MS) : 0;
    const int32_t least_uv = find_sinking(guard, view, &fault);
    if (guard->rest_ms < SETTLED_MS || least_uv > allowed_uv / DRIFT_DIVISOR) {
        forget_cells(guard, view);
    } else {
        /* A cell that relaxes upwards says nothing about the others. */
        fault.value -= least_uv > 0 ? least_uv : 0;
        sinks = fault.value > allowed_uv;
    }
    if (bms_guard_confirm(view, &guard->sinking, sinks, SINKING_CONFIRM_MS)) {
        bms_guard_judge(view, &fault, true);
        forget_cells(guard, view); /* The cell will not rise again, so the evidence must begin anew. */
    } else {
        bms_guard_judge(view, &fault, false);
    }
}

void bms_guard_cells(bms_guard_t *guard, const guard_view_t *view)
{
    const bms_guard_config_t *config = guard->config;
    bms_summary_t cells;

    /* Protection decides for how long a reading may be missing. */
    if (bms_snapshot_summarise(view->snapshot, BMS_CELL_UV, &cells) != BMS_OK) {
        return;
    }
    if (config->spread_uv != 0) {
        judge_spread(guard, view, &cells);
    }
    if (config->mismatch_mv != 0) {
        judge_mismatch(guard, view);
    }
    if (config->sinking_uv != 0) {
        judge_sinking(guard, view, &cells, view->snapshot->now_ms - guard->cells_ms);
    }
    guard->cells_ms = view->snapshot->now_ms;
}
