/* From the registers of a fresh scan to readings and faults. */
#include <string.h>

#include "../../hal/arith.h"
#include "../../hal/config_of.h"
#include "bq_private.h"

/* Above its range the converter may give the same value with a minus sign. */
#define OVER_RANGE_MV 6060
#define WRAPPED_BELOW_MV (-5000)
#define STRAY_CELL_MV 1000
#define CURRENT_CONVERSION_MS 3U
#define ZERO_C_IN_CENTIKELVIN INT32_C(27315)
#define RECOVERY_MS 5000U /* The chip's 3 s, which it checks once a second. */
#define CONFIRMED_BAD_REFERENCES 2U

/* A pin is converted against 5/3 of its divider's supply, and has this much in series with its thermistor. */
#define SUPPLY_COUNTS 19661U
#define PAD_OHM UINT32_C(526)

static int16_t cell_mv(uint16_t word)
{
    const int16_t mv = (int16_t)word;
    return (int16_t)(mv < WRAPPED_BELOW_MV ? OVER_RANGE_MV : mv);
}

bool bms_bq_has_stray_cell(const bms_bq_t *bq)
{
    const uint16_t *word = bq->registers.voltages;
    for (unsigned spare = bq->config->chip->inputs & ~(unsigned)bq->inputs; spare != 0; spare >>= 1, word++) {
        if ((spare & 1U) != 0 && cell_mv(*word) > STRAY_CELL_MV) {
            return true;
        }
    }
    return false;
}

static bms_status_t diagnosis(const bms_bq_t *bq)
{
    if (bms_bq_has_stray_cell(bq)) {
        return BMS_ERR_CONFIG;
    }
    if ((bq->registers.status & STATUS_PF) != 0) {
        return BMS_ERR_SELF_TEST;
    }
    return bq->bad_references >= CONFIRMED_BAD_REFERENCES ? BMS_ERR_REFERENCE : BMS_OK;
}

/*
 * The chip holds a voltage trip until the cell has been 100 mV inside its level for some seconds, and that
 * can be well inside the limit. It must not keep the pack from moving the cell, so such a trip counts only
 * when it is new. One that the readings do not explain counts for as long as it lasts.
 */
static unsigned trips_that_count(bms_bq_t *bq, int32_t lowest_uv, int32_t highest_uv)
{
    const int32_t band_uv = VOLTAGE_RECOVERY_STEPS * VOLTAGE_STEP_UV + VOLTAGE_ERROR_UV;
    const unsigned near = (highest_uv >= bq->levels.cov * VOLTAGE_STEP_UV - band_uv ? SAFETY_COV : 0U) |
                          (lowest_uv <= bq->levels.cuv * VOLTAGE_STEP_UV + band_uv ? SAFETY_CUV : 0U);
    bms_bq_scan_t *scan = &bq->scan;
    const unsigned old = scan->trips;

    scan->trips = bq_trips(bq);
    if ((scan->trips & near) != 0) {
        scan->explained_ms = bq_now_ms(bq);
    } else if (bq_now_ms(bq) - scan->explained_ms > RECOVERY_MS) {
        scan->explained = 0;
    }
    scan->explained = (uint8_t)((scan->explained | near) & scan->trips);
    return scan->trips & ~(scan->explained & old);
}

static void find_faults(bms_bq_t *bq, unsigned trips)
{
    bq->faults &= BMS_FAULT_BIT(BMS_FAULT_OUTPUT);
    bq->faults |= (trips & SAFETY_COV) != 0 ? BMS_FAULT_BIT(BMS_FAULT_CELL_OVERVOLTAGE) : 0;
    bq->faults |= (trips & SAFETY_CUV) != 0 ? BMS_FAULT_BIT(BMS_FAULT_CELL_UNDERVOLTAGE) : 0;
    bq->faults |= (trips & SAFETY_OCC) != 0 ? BMS_FAULT_BIT(BMS_FAULT_CHARGE_OVERCURRENT) : 0;
    bq->faults |= (trips & (SAFETY_OCD1 | SAFETY_OCD2 | SAFETY_SCD)) != 0
                      ? BMS_FAULT_BIT(BMS_FAULT_DISCHARGE_OVERCURRENT)
                      : 0;
}

static void store_cells(bms_bq_t *bq, uint16_t age_ms)
{
    const bms_bq_wires_t *wires = &bq->wires;
    int16_t mv[INPUTS];
    int32_t lowest_uv = INT32_MAX;
    int32_t highest_uv = 0;
    uint8_t count = 0;

    for (uint8_t input = 0; input < INPUTS; input++) {
        if ((bq->inputs & 1U << input) != 0) {
            mv[count] = cell_mv(bq->registers.voltages[input]);
            const int32_t uv = mv[count] > 0 ? mv[count] * (int32_t)1000 : 0;
            bms_snapshot_set(bq->snapshot, BMS_CELL_UV, count++, uv, age_ms);
            lowest_uv = uv < lowest_uv ? uv : lowest_uv;
            highest_uv = uv > highest_uv ? uv : highest_uv;
        }
    }
    find_faults(bq, trips_that_count(bq, lowest_uv, highest_uv));
    bms_bq_watch_wires(&bq->wires, mv, count);
    if (wires->open) {
        bms_snapshot_invalidate(bq->snapshot, BMS_CELL_UV, wires->cell, BMS_ERR_OPEN_WIRE);
        bms_snapshot_invalidate(bq->snapshot, BMS_CELL_UV, (uint16_t)(wires->cell + 1U), BMS_ERR_OPEN_WIRE);
    }
    if (bq_top_wire_is_open(wires)) {
        bms_snapshot_invalidate(bq->snapshot, BMS_CELL_UV, (uint16_t)(count - 1U), BMS_ERR_OPEN_WIRE);
    }
}

static void store_current(bms_bq_t *bq)
{
    bms_bq_scan_t *scan = &bq->scan;
    if (scan->current_count != 0) {
        scan->current_ma = scan->current_sum * bms_bq_current_unit_ma(bq) / scan->current_count;
        scan->current_count = 0;
        bms_snapshot_set(bq->snapshot, BMS_CURRENT_MA, 0, scan->current_ma,
                         saturate_u16(bq_now_ms(bq) - scan->summed_ms + CURRENT_CONVERSION_MS));
    }
}

void bms_bq_store_readings(bms_bq_t *bq)
{
    bms_bq_scan_t *scan = &bq->scan;
    const uint32_t now_ms = bq_now_ms(bq);

    if (!scan->running) {
        scan->running = true;
        scan->running_ms = now_ms;
        scan->warm = false;
    }
    scan->warm = scan->warm || now_ms - scan->running_ms >= bq_temperature_lag_ms(bq);
    scan->read_ms = scan->unflagged_ms;
    scan->stored_ms = now_ms;
    bq->counters.scans++;
    if (diagnosis(bq) != BMS_OK) {
        scan->current_count = 0;
        bms_bq_withdraw(bq, diagnosis(bq));
        return;
    }
    memcpy(scan->temperatures, bq->registers.temperatures, sizeof scan->temperatures);
    bq->status = BMS_OK;
    bq->changes++;
    /* The loop that raised the flag ended after it was last seen to be clear. */
    store_cells(bq, saturate_u16(now_ms - scan->unflagged_ms + bq_loop_ms(bq)));
    store_current(bq);
}

static bms_status_t reason(const bms_bq_t *bq)
{
    return bq->status == BMS_PENDING ? BMS_ERR_NO_DATA : bq->status;
}

void bms_bq_withdraw(bms_bq_t *bq, bms_status_t cause)
{
    bq->status = cause;
    bq->faults = 0;
    bq->changes++;
    for (uint16_t cell = 0; cell < layout_of(bq->snapshot)->cell_count; cell++) {
        bms_snapshot_invalidate(bq->snapshot, BMS_CELL_UV, cell, reason(bq));
    }
    if (bq->config->shunt_uohm != 0) {
        bms_snapshot_invalidate(bq->snapshot, BMS_CURRENT_MA, 0, reason(bq));
    }
}

static bms_status_t temperature_status(const bms_bq_t *bq)
{
    if (bq->status != BMS_OK) {
        return reason(bq);
    }
    if (!bq->scan.running || !bq->scan.warm) {
        return BMS_ERR_NO_DATA;
    }
    return bq_now_ms(bq) - bq->scan.read_ms > bq->timing.cell_ms ? BMS_ERR_STALE : BMS_OK;
}

/* The share that the thermistor would have below a pull-up of the nominal size, and without the pad. */
static uint16_t share_of(const bms_bq_config_t *config, uint16_t word)
{
    const uint32_t nominal_ohm = bq_has_large_pull_up(config) ? LARGE_PULL_UP_OHM : SMALL_PULL_UP_OHM;
    const uint32_t below = (uint32_t)clamp_i32((int16_t)word, 0, SUPPLY_COUNTS);
    const uint32_t above = SUPPLY_COUNTS - below;
    /* Resistances, each times `above`. */
    const uint32_t with_pad = below * (config->pull_up_ohm != 0 ? config->pull_up_ohm : nominal_ohm);
    const uint32_t pad = min_u32(above * PAD_OHM, with_pad);
    const uint32_t thermistor = (with_pad - pad) / nominal_ohm;

    return (uint16_t)(thermistor * BMS_BQ_SUPPLY / max_u32(thermistor + above, 1));
}

bms_status_t bms_bq_thermistor(const bms_bq_t *bq, uint8_t pin, uint16_t *share)
{
    if (pin >= PINS || (bq->config->thermistor_mask & 1U << pin) == 0) {
        return BMS_ERR_ARGUMENT;
    }
    const bms_status_t status = temperature_status(bq);
    if (status == BMS_OK) {
        *share = share_of(bq->config, bq->scan.temperatures[1U + pin]);
    }
    return status;
}

int16_t bms_bq_die_cdeg(const bms_bq_t *bq)
{
    if (temperature_status(bq) != BMS_OK) {
        return INT16_MAX;
    }
    return (int16_t)clamp_i32((int16_t)bq->scan.temperatures[0] * (int32_t)10 - ZERO_C_IN_CENTIKELVIN,
                              INT16_MIN, INT16_MAX);
}
