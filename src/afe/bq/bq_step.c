/* Runs the stages within a step's time on the bus, and decides what a failure leads to. */
#include <string.h>

#include "bq_private.h"

/* In a row, before the chip is looked for anew. */
#define MOST_FAILURES 4U
/* Between two attempts on a chip that cannot be used. */
#define REFUSED_US 50000U

static uint32_t now_us(const bms_bq_t *bq)
{
    return bq->link.hal->now_us(bq->link.hal->context);
}

bms_status_t bms_bq_go(bms_bq_t *bq, bq_stage_t stage, uint16_t wait_us)
{
    bq->stage = (uint8_t)stage;
    bq->link.unsettled = 0;
    bq->failures = 0;
    bq->wait_us = wait_us;
    if (wait_us != 0) {
        bq->waiting_since_us = now_us(bq);
    }
    return BMS_OK;
}

bms_status_t bms_bq_advance(bms_bq_t *bq, bms_status_t status, uint16_t wait_us)
{
    return status == BMS_OK ? bms_bq_go(bq, (bq_stage_t)(bq->stage + 1), wait_us) : status;
}

bms_status_t bms_bq_start_over(bms_bq_t *bq, bms_status_t cause)
{
    if (cause == BMS_ERR_CHIP_RESET) {
        bq->counters.resets++;
    }
    bq->configured = false;
    bms_bq_withdraw(bq, cause);
    return bms_bq_go(bq, STAGE_SECURE,
                     cause == BMS_ERR_CONFIG || cause == BMS_ERR_STATE ? REFUSED_US : MODE_CHANGE_US);
}

static void note_failure(bms_bq_t *bq, bms_status_t cause)
{
    if (cause == BMS_ERR_CORRUPT || cause == BMS_ERR_NO_DATA) {
        bq->counters.corrupt++;
    } else {
        bq->counters.bus_errors++;
    }
    if (++bq->failures < MOST_FAILURES) {
        return;
    }
    /* A brief loss costs no readings, since they are still young enough. */
    if (!bq->configured || bq_now_ms(bq) - bq->scan.stored_ms > bq->timing.cell_ms / 2U) {
        bms_bq_withdraw(bq, cause);
    }
    (void)bms_bq_go(bq, STAGE_SECURE, POLL_US);
}

/* Returns whether the chip can be set to them. */
static bool follow_limits(bms_bq_t *bq)
{
    bms_bq_levels_t levels;

    if (!bms_bq_limits_changed(bq)) {
        return true;
    }
    if (bms_bq_find_levels(bq, &levels) != NULL) {
        bq->seen_limits.cell_min_uv = ~bq->seen_limits.cell_min_uv; /* So that they are tried again. */
        return false;
    }
    if (memcmp(&levels, &bq->levels, sizeof levels) != 0) {
        bq->levels = levels;
        bq->new_levels = true;
        (void)bms_bq_start_over(bq, BMS_PENDING);
    }
    return true;
}

static bms_status_t run_stage(bms_bq_t *bq)
{
    if (bq->stage < STAGE_SAMPLE_CURRENT) {
        return bms_bq_run_setup(bq);
    }
    return bq->stage < STAGE_AWAIT_ANSWER ? bms_bq_run_scan(bq) : bms_bq_run_chores(bq);
}

uint32_t bms_bq_step(bms_bq_t *bq)
{
    if (bq->link.hal == NULL) {
        return BMS_IDLE_US;
    }
    if (!follow_limits(bq)) {
        bms_bq_set_fets(bq, false, false);
        bms_bq_withdraw(bq, BMS_ERR_CONFIG);
        return REFUSED_US;
    }
    const uint32_t began_us = now_us(bq);
    for (uint32_t at_us = began_us;; at_us = now_us(bq)) {
        const uint32_t left_us = bms_time_left(at_us, bq->waiting_since_us, bq->wait_us);
        if (left_us != 0 || at_us - began_us >= bq->budget_us) {
            return left_us;
        }
        bq->wait_us = 0;
        const bms_status_t status = run_stage(bq);
        if (status > BMS_PENDING) {
            note_failure(bq, status);
        }
    }
}
