/*
 * The scan. The chip measures in an endless loop and raises a flag at the end of each. Readings are fresh
 * only if that flag was cleared, was seen to be clear, and has come back.
 */
#include "bq_private.h"

/* Without a flag for this many loops, the chip's status is read all the same. */
#define OVERDUE_LOOPS 2U
/* Without fresh readings for this long, it is set up anew. */
#define STALLED_MS (WAKE_MS + 500U)

static bms_status_t fetch(bms_bq_t *bq, uint8_t first_register, uint16_t *words, uint16_t wanted)
{
    return bms_bq_advance(bq, bms_bq_fetch(&bq->link, first_register, words, wanted), 0);
}

static bms_status_t sample_current(bms_bq_t *bq)
{
    bms_bq_scan_t *scan = &bq->scan;

    if (bq->config->shunt_uohm == 0) {
        return bms_bq_advance(bq, BMS_OK, 0);
    }
    /* It changes so often that only a read straight after another can vouch for it. */
    bq->link.seen = 0;
    bms_status_t status = fetch(bq, REG_CURRENT, &bq->registers.current, 1);
    if (status == BMS_PENDING) {
        status = fetch(bq, REG_CURRENT, &bq->registers.current, 1);
    }
    if (status == BMS_OK) {
        if (scan->current_count++ == 0) {
            scan->current_sum = 0;
            scan->summed_ms = bq_now_ms(bq);
        }
        scan->current_sum += (int16_t)bq->registers.current;
    }
    return status;
}

static bms_status_t poll(bms_bq_t *bq)
{
    bms_bq_scan_t *scan = &bq->scan;
    const bms_status_t status = bms_bq_fetch(&bq->link, REG_ALARM, &bq->registers.alarm, 1);

    if (status != BMS_OK) {
        return status;
    }
    scan->fresh = (bq->registers.alarm & ALARM_ADSCAN) != 0;
    if (scan->fresh) {
        return bms_bq_advance(bq, BMS_OK, 0);
    }
    scan->unflagged_ms = bq_now_ms(bq);
    if (scan->unflagged_ms - scan->cleared_ms <= OVERDUE_LOOPS * bq_loop_ms(bq) + bq->timing.cell_ms / 2U) {
        return bms_bq_go(bq, STAGE_SAMPLE_CURRENT, POLL_US);
    }
    if (scan->unflagged_ms - scan->stored_ms > STALLED_MS) {
        return bms_bq_start_over(bq, BMS_ERR_STALE);
    }
    if (bq->status == BMS_OK) {
        bms_bq_withdraw(bq, BMS_ERR_STALE);
    }
    scan->running = false;
    scan->current_count = 0;
    return bms_bq_go(bq, STAGE_READ_FETS, 0);
}

/* The spare inputs are looked at only after a start or a sleep, to save time on the bus. */
static bms_status_t read_cells(bms_bq_t *bq)
{
    const bool all = !bq->scan.warm || bms_bq_has_stray_cell(bq);
    return fetch(bq, REG_CELLS, bq->registers.voltages, all ? bq->config->chip->inputs : bq->inputs);
}

/* It is read last, so it vouches for all that was read before. */
static bms_status_t read_status(bms_bq_t *bq)
{
    const bms_status_t status = bms_bq_fetch(&bq->link, REG_BATTERY_STATUS, &bq->registers.status, 1);
    const unsigned bits = bq->registers.status;

    if (status != BMS_OK) {
        return status;
    }
    if (!is_plausible_status(bits)) {
        return BMS_ERR_CORRUPT;
    }
    if ((bits & (STATUS_POR | STATUS_CFGUPDATE)) != 0) {
        return bms_bq_start_over(bq, BMS_ERR_CHIP_RESET);
    }
    bq->charge_on = (bq->registers.fets & FET_CHARGE) != 0;
    bq->discharge_on = (bq->registers.fets & FET_DISCHARGE) != 0;
    if (!bq->scan.fresh || (bits & STATUS_SLEEP) != 0) {
        bq->scan.current_count = 0;
        return bms_bq_go(bq, STAGE_ENABLE_FLAG, 0);
    }
    bms_bq_store_readings(bq);
    return bms_bq_go(bq, STAGE_CLEAR_FLAG, 0);
}

static bms_status_t clear_flag(bms_bq_t *bq)
{
    const uint8_t failures = bq->failures;
    const bms_status_t status = bms_bq_advance(bq, bms_bq_clear_scan_flag(&bq->link), 0);
    bq->failures = failures; /* It has succeeded only once that is confirmed. */
    bq->registers.alarm = 0;
    return status;
}

/* A loop may end just after the clearing, but not twice in a row. */
static bms_status_t confirm_clear(bms_bq_t *bq)
{
    const bms_status_t status = bms_bq_fetch(&bq->link, REG_ALARM, &bq->registers.alarm, 1);

    if (status == BMS_OK && (bq->registers.alarm & ALARM_ADSCAN) != 0) {
        bq->stage = STAGE_CLEAR_FLAG;
        if (bq->failures != 0) {
            return BMS_ERR_CORRUPT;
        }
        bq->failures = 1;
        return BMS_PENDING;
    }
    bq->scan.cleared_ms = bq_now_ms(bq);
    bq->scan.unflagged_ms = bq->scan.cleared_ms;
    return bms_bq_advance(bq, status, 0);
}

bms_status_t bms_bq_run_scan(bms_bq_t *bq)
{
    bms_bq_registers_t *registers = &bq->registers;

    switch (bq->stage) {
    case STAGE_SAMPLE_CURRENT:
        return sample_current(bq);
    case STAGE_POLL:
        return poll(bq);
    case STAGE_READ_CELLS:
        return read_cells(bq);
    case STAGE_READ_TEMPERATURES:
        return fetch(bq, REG_TEMPERATURES, registers->temperatures,
                     (uint16_t)((unsigned)bq->config->thermistor_mask << 1 | 1U));
    case STAGE_READ_FETS:
        return fetch(bq, REG_FET_STATUS, &registers->fets, 1);
    case STAGE_READ_SAFETY:
        return fetch(bq, REG_SAFETY_A, &registers->safety, 1);
    case STAGE_READ_STATUS:
        return read_status(bq);
    case STAGE_ENABLE_FLAG:
        return bms_bq_advance(bq, bms_bq_enable_scan_flag(&bq->link), 0);
    case STAGE_CLEAR_FLAG:
        return clear_flag(bq);
    default:
        return confirm_clear(bq);
    }
}
