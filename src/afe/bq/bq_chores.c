/*
 * What takes a subcommand: balancing, sleep, the charge counter and the background checks. After each scan
 * the most urgent one is sent, and its answer is read after the next, so that nothing waits.
 */
#include "../../hal/bytes.h"
#include "../../hal/config_of.h"
#include "bq_private.h"

#define REQUEST_LAPSES_MS 1000U
#define RENEW_BLEED_MS 1000U /* Well within the chip's Balance Interval. */

/* One scan in this many is followed by a question. */
#define SCANS_PER_QUESTION 4U
enum { TURN_REFERENCE, TURN_CHARGE, TURN_SETTINGS, TURNS };
#define MOST_UNANSWERED 6U

/* The chip's 1.8 V supply, which comes from one of its references, as measured against the other. */
#define LEAST_REFERENCE 26223U
#define MOST_REFERENCE 32051U
#define CHARGE_WORDS 0x3FU

#define SECONDS_PER_HOUR 3600
#define MOST_COUNTS_PER_S 10 /* In units of the current times an hour: 32767 for 1 s. */
#define MOST_UNREAD_S 10000000UL

uint16_t bms_bq_bleed(bms_bq_t *bq, const uint8_t *cells)
{
    bq->bleed.asked = 0;
    if (cells != NULL) {
        bq->bleed.asked = layout_of(bq->snapshot)->cell_count > 8 ? get_le16(cells) : cells[0];
    }
    bq->bleed.asked_ms = bq_now_ms(bq);
    return bq->bleed.total_ms;
}

static bms_status_t send_bleed(bms_bq_t *bq, uint16_t inputs)
{
    uint8_t bytes[2];
    put_le16(bytes, inputs);
    const bms_status_t status = bms_bq_store(&bq->link, CODE_CB_ACTIVE_CELLS, bytes, sizeof bytes);
    if (status == BMS_OK) {
        bq->bleed.sent = inputs;
    }
    return status;
}

/* #BMS_ERR_NO_DATA if there is nothing to send. */
static bms_status_t tend_bleeding(bms_bq_t *bq)
{
    bms_bq_bleed_t *bleed = &bq->bleed;
    const uint32_t now_ms = bq_now_ms(bq);

    if (now_ms - bleed->asked_ms > REQUEST_LAPSES_MS) {
        bleed->asked = 0;
    }
    const bool may = bq->status == BMS_OK && !bq->wires.open;
    const uint16_t inputs = may ? bms_bq_spread(bleed->asked, bq->inputs) : 0U;
    if (bleed->sent != 0) {
        bleed->total_ms = (uint16_t)(bleed->total_ms + now_ms - bleed->counted_ms);
    }
    bleed->counted_ms = now_ms;
    if (inputs == bleed->sent && (inputs == 0 || now_ms - bleed->sent_ms < RENEW_BLEED_MS)) {
        return BMS_ERR_NO_DATA;
    }
    bleed->sent_ms = now_ms;
    return send_bleed(bq, inputs);
}

static bms_status_t ask(bms_bq_t *bq)
{
    const uint8_t turn = bq->turn;
    bq_code_t question = (bq_code_t)bq->block;

    bq->turn = (uint8_t)((turn + 1U) % (TURNS * SCANS_PER_QUESTION));
    if (turn % SCANS_PER_QUESTION != 0 || !bq->scan.running || !bq->scan.warm) {
        return BMS_OK;
    }
    if (turn / SCANS_PER_QUESTION != TURN_SETTINGS) {
        question = turn / SCANS_PER_QUESTION == TURN_REFERENCE ? CODE_DASTATUS5 : CODE_DASTATUS6;
    }
    const bms_status_t status = bms_bq_send(&bq->link, question);
    bq->question = (uint8_t)(status == BMS_OK ? question : CODE_NONE);
    return status;
}

static bms_status_t command(bms_bq_t *bq)
{
    bms_status_t status = bms_bq_tend_fets(bq);

    if (status == BMS_ERR_NO_DATA && (bq->registers.status & (STATUS_SLEEP | STATUS_SLEEP_EN)) != 0) {
        status = bms_bq_send(&bq->link, CODE_SLEEP_DISABLE);
    }
    if (status == BMS_ERR_NO_DATA) {
        status = tend_bleeding(bq);
    }
    if (status == BMS_ERR_NO_DATA) {
        status = ask(bq);
    }
    return status == BMS_OK ? bms_bq_go(bq, STAGE_SAMPLE_CURRENT, POLL_US) : status;
}

static uint32_t answer_u32(const bms_bq_t *bq, uint8_t word)
{
    return bq->registers.answer[word] | (uint32_t)bq->registers.answer[word + 1U] << 16;
}

/* Only differences count, and only those that a current could have made, since a reset upsets the counter. */
static void count_charge(bms_bq_t *bq)
{
    bms_bq_charge_t *charge = &bq->charge;
    const uint64_t counted = (uint64_t)answer_u32(bq, 0) << 32 | answer_u32(bq, 2);
    const uint32_t seconds = answer_u32(bq, 4);
    const uint32_t elapsed_s = seconds - charge->seconds;
    const int64_t moved = (int64_t)(counted - charge->counted);
    const int32_t whole = (int32_t)(uint32_t)((uint64_t)moved >> 32);

    if (charge->known && elapsed_s < MOST_UNREAD_S && bq->config->shunt_uohm != 0) {
        const int32_t most = (int32_t)(elapsed_s + 2U) * MOST_COUNTS_PER_S;
        if (whole >= -most && whole <= most) {
            charge->total += moved * bms_bq_current_unit_ma(bq);
            bq->charge_mas = charge->total / 0x10000L * SECONDS_PER_HOUR / 0x10000L;
        }
    }
    charge->counted = counted;
    charge->seconds = seconds;
    charge->known = true;
}

static void check_reference(bms_bq_t *bq)
{
    const uint16_t reference = bq->registers.answer[0];
    if (reference >= LEAST_REFERENCE && reference <= MOST_REFERENCE) {
        bq->bad_references = 0;
    } else if (bq->bad_references < UINT8_MAX) {
        bq->bad_references++;
    }
}

static bms_status_t await_answer(bms_bq_t *bq)
{
    const bms_status_t status =
        bq->question != CODE_NONE ? bms_bq_is_answered(&bq->link, (bq_code_t)bq->question) : BMS_OK;

    if (status == BMS_ERR_NO_DATA) {
        bq->counters.corrupt++;
        bq->question = CODE_NONE;
        /* A chip that takes no subcommand would not open its FETs either. */
        return ++bq->setbacks < MOST_UNANSWERED ? BMS_PENDING : bms_bq_start_over(bq, BMS_ERR_NO_REPLY);
    }
    return bms_bq_advance(bq, status, 0);
}

static bms_status_t read_answer(bms_bq_t *bq)
{
    const uint8_t question = bq->question;
    bms_status_t status;
    bool holds = true;

    if (question == CODE_NONE) {
        return bms_bq_advance(bq, BMS_OK, 0);
    }
    if (question == CODE_DASTATUS5 || question == CODE_DASTATUS6) {
        status = bms_bq_fetch(&bq->link, REG_ANSWER, bq->registers.answer,
                              question == CODE_DASTATUS5 ? 1U : CHARGE_WORDS);
    } else {
        status = bms_bq_verify_block(bq, &holds);
    }
    if (status != BMS_OK) {
        return status;
    }
    bq->question = CODE_NONE;
    /* A chip that ignores commands keeps its last echo, so one question in three still seems answered. */
    bq->setbacks = (uint8_t)(bq->setbacks - (bq->setbacks != 0));
    if (question == CODE_DASTATUS5) {
        check_reference(bq);
    } else if (question == CODE_DASTATUS6) {
        count_charge(bq);
    } else {
        bq->block = (uint8_t)((bq->block + 1U) % bq_block_count(bq));
    }
    return holds ? bms_bq_advance(bq, BMS_OK, 0) : bms_bq_start_over(bq, BMS_ERR_CHIP_RESET);
}

bms_status_t bms_bq_run_chores(bms_bq_t *bq)
{
    if (bq->stage == STAGE_AWAIT_ANSWER) {
        return await_answer(bq);
    }
    return bq->stage == STAGE_READ_ANSWER ? read_answer(bq) : command(bq);
}

/* Each call reads the chip and sends what is still missing, so a command that is lost is made up for. */
static bms_status_t settle_down(bms_bq_t *bq)
{
    bms_bq_registers_t *registers = &bq->registers;
    bms_status_t status = bq->bleed.sent != 0 ? send_bleed(bq, 0) : BMS_OK;

    bms_bq_let_finish(&bq->link);
    if (status == BMS_OK) {
        status = bms_bq_fetch_now(&bq->link, REG_FET_STATUS, &registers->fets);
    }
    bq->charge_on = (registers->fets & FET_CHARGE) != 0;
    bq->discharge_on = (registers->fets & FET_DISCHARGE) != 0;
    if (bq->charge_on || bq->discharge_on || bq->fets.released != 0) {
        status = bms_bq_block_fets(bq);
        return status == BMS_OK ? BMS_PENDING : status;
    }
    if (status == BMS_OK) {
        status = bms_bq_fetch_now(&bq->link, REG_BATTERY_STATUS, &registers->status);
    }
    if (status == BMS_OK && (registers->status & STATUS_SLEEP_EN) == 0) {
        status = bms_bq_send(&bq->link, CODE_SLEEP_ENABLE);
        return status == BMS_OK ? BMS_PENDING : status;
    }
    return status;
}

bms_status_t bms_bq_sleep(bms_bq_t *bq)
{
    if (bq->link.hal == NULL) {
        return BMS_ERR_STATE;
    }
    bms_bq_set_fets(bq, false, false);
    bq->status = BMS_PENDING;
    bq->bleed.asked = 0;
    bq->scan.running = false;
    bq->scan.stored_ms = bq_now_ms(bq);
    (void)bms_bq_go(bq, STAGE_WAKE, 0);
    /* A chip that is not set up has its FETs blocked, or is not known to listen. */
    return bq->configured ? settle_down(bq) : BMS_OK;
}
