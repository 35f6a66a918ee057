/* Finds the chip, and writes and verifies its settings. Meanwhile its FETs are off and it does not measure.
 */
#include "bq_private.h"

#define MOST_SETBACKS 12U

/* Goes back to an earlier stage, unless that has been needed too often. */
static bms_status_t go_back(bms_bq_t *bq, bq_stage_t stage)
{
    bq->counters.corrupt++;
    return ++bq->setbacks < MOST_SETBACKS ? bms_bq_go(bq, stage, MODE_CHANGE_US)
                                          : bms_bq_start_over(bq, BMS_ERR_CORRUPT);
}

static bms_status_t command(bms_bq_t *bq, bq_code_t code, uint16_t wait_us)
{
    return bms_bq_advance(bq, bms_bq_send(&bq->link, code), wait_us);
}

/* Sends a command, and has its effect checked even if the transfer fails, since it may have arrived. */
static bms_status_t correct(bms_bq_t *bq, bq_code_t code, bq_stage_t check)
{
    if (++bq->setbacks >= MOST_SETBACKS) {
        return bms_bq_start_over(bq, BMS_ERR_CORRUPT);
    }
    if (bms_bq_send(&bq->link, code) != BMS_OK) {
        bq->counters.bus_errors++;
    }
    return bms_bq_go(bq, check, MODE_CHANGE_US);
}

/* The stage before has asked. */
static bms_status_t await_answer(bms_bq_t *bq, bq_code_t code)
{
    const bms_status_t status = bms_bq_is_answered(&bq->link, code);
    return status == BMS_ERR_NO_DATA ? go_back(bq, (bq_stage_t)(bq->stage - 1))
                                     : bms_bq_advance(bq, status, 0);
}

/* A pack must not start again on the readings from before a short sleep, since new ones take up to a second.
 */
static bms_status_t wake(bms_bq_t *bq)
{
    bms_bq_withdraw(bq, BMS_PENDING);
    return bms_bq_advance(bq, BMS_OK, MODE_CHANGE_US);
}

/* A chip whose replies are lost may still hear, so this does not wait for the probe. */
static bms_status_t secure(bms_bq_t *bq)
{
    if (((bq->fets.released | bq->registers.fets) & FET_BOTH & ~(unsigned)bq->fets.wanted) != 0) {
        (void)bms_bq_block_fets(bq);
        return bms_bq_go(bq, STAGE_PROBE, COMMAND_US);
    }
    return bms_bq_go(bq, STAGE_PROBE, 0);
}

static bms_status_t start_scanning(bms_bq_t *bq)
{
    bq->fets.wrong_ms = bq_now_ms(bq); /* A chip that could not hear has not disobeyed. */
    bq->scan.fresh = false;
    bq->scan.current_count = 0;
    bq->question = CODE_NONE;
    bq->setbacks = 0;
    return bms_bq_go(bq, STAGE_READ_FETS, 0);
}

/* A chip that has kept its settings is left as it is, so that its FETs stay on through a fault of the bus. */
static bms_status_t probe(bms_bq_t *bq)
{
    const bool had_crc = bq->link.crc;
    const bms_status_t status = bms_bq_probe(&bq->link, &bq->registers.status);

    if (status != BMS_OK) {
        return status;
    }
    if (!bq->configured) {
        bq->setbacks = 0;
        return bms_bq_advance(bq, BMS_OK, 0);
    }
    if (bq->link.crc != had_crc) {
        return bms_bq_start_over(bq, BMS_ERR_CHIP_RESET);
    }
    return start_scanning(bq);
}

static bms_status_t block_fets(bms_bq_t *bq)
{
    const bms_status_t status = bms_bq_send(&bq->link, CODE_ALL_FETS_OFF);
    if (status != BMS_OK) {
        return status;
    }
    bq->fets.released = 0;
    bq->registers.fets = 0;
    bq->charge_on = false;
    bq->discharge_on = false;
    if ((bq->registers.status & STATUS_SECURITY) == STATUS_SECURITY) {
        return bms_bq_start_over(bq, BMS_ERR_STATE);
    }
    return bms_bq_advance(bq, BMS_OK, COMMAND_US);
}

/* The numbers are not all documented, so only that of another part of the family is refused. */
static bms_status_t check_number(bms_bq_t *bq)
{
    const uint16_t expected = bq->config->chip->device_number;
    const bms_status_t status = bms_bq_fetch(&bq->link, REG_ANSWER, bq->registers.answer, 1);
    const uint16_t number = bq->registers.answer[0];

    if (status == BMS_OK && expected != 0 && number != expected &&
        (number == bms_bq76942.device_number || number == bms_bq76952.device_number)) {
        return bms_bq_start_over(bq, BMS_ERR_CONFIG);
    }
    return bms_bq_advance(bq, status, 0);
}

static bms_status_t await_update(bms_bq_t *bq)
{
    const bms_status_t status = bms_bq_fetch(&bq->link, REG_BATTERY_STATUS, &bq->registers.status, 1);
    if (status == BMS_OK && (bq->registers.status & STATUS_CFGUPDATE) == 0) {
        return go_back(bq, STAGE_ENTER_UPDATE);
    }
    bq->block = 0;
    return bms_bq_advance(bq, status, 0);
}

static bms_status_t write_block(bms_bq_t *bq)
{
    uint8_t bytes[LARGEST_BLOCK];
    const uint8_t size = bms_bq_block(bq, (bq_code_t)bq->block, bytes);
    const bms_status_t status = bms_bq_store(&bq->link, (bq_code_t)bq->block, bytes, size);

    if (status != BMS_OK) {
        return status;
    }
    if (++bq->block < bq_block_count(bq)) {
        return bms_bq_go(bq, STAGE_WRITE_BLOCK, COMMAND_US);
    }
    /* Only now are they read back, since straight after its write a block's data are still in the buffer. */
    bq->block = 0;
    return bms_bq_advance(bq, BMS_OK, COMMAND_US);
}

static bms_status_t check_block(bms_bq_t *bq)
{
    bool holds;
    const bms_status_t status = bms_bq_verify_block(bq, &holds);

    if (status != BMS_OK) {
        return status;
    }
    if (!holds) {
        return go_back(bq, STAGE_WRITE_BLOCK);
    }
    return bms_bq_go(bq, ++bq->block < bq_block_count(bq) ? STAGE_ASK_BLOCK : STAGE_LEAVE_UPDATE, 0);
}

/* The manual is of two minds on whether CRC begins on leaving the update, or has to be asked for. */
static bms_status_t await_normal(bms_bq_t *bq)
{
    const bms_status_t status = bms_bq_probe(&bq->link, &bq->registers.status);

    if (status != BMS_OK) {
        return status;
    }
    if ((bq->registers.status & STATUS_CFGUPDATE) != 0) {
        return go_back(bq, STAGE_LEAVE_UPDATE);
    }
    if ((bq->registers.status & STATUS_POR) != 0) {
        return bms_bq_start_over(bq, BMS_ERR_CHIP_RESET);
    }
    return bms_bq_go(bq, bq->link.crc || bq->config->no_crc ? STAGE_BLOCK_AGAIN : STAGE_SWAP_MODE, 0);
}

static bms_status_t finish(bms_bq_t *bq)
{
    bq->configured = true;
    bq->block = 0;
    bq->turn = 0;
    bq->bleed.sent = 0;
    bq->charge.known = false;
    bq->scan.running = false;
    bq->scan.stored_ms = bq_now_ms(bq);
    return start_scanning(bq);
}

/* The setting that enables the FETs may count only from the next update. The command for it toggles. */
static bms_status_t check_enabled(bms_bq_t *bq)
{
    const bms_status_t status = bms_bq_fetch(&bq->link, REG_ANSWER, bq->registers.answer, 1);

    if (status != BMS_OK) {
        return status;
    }
    return (bq->registers.answer[0] & MFG_FET_EN) != 0 ? finish(bq)
                                                       : correct(bq, CODE_FET_ENABLE, STAGE_ASK_ENABLED);
}

bms_status_t bms_bq_run_setup(bms_bq_t *bq)
{
    switch (bq->stage) {
    case STAGE_WAKE:
        return wake(bq);
    case STAGE_SECURE:
        return secure(bq);
    case STAGE_PROBE:
        return probe(bq);
    case STAGE_BLOCK_FETS:
        return block_fets(bq);
    case STAGE_LEAVE_DEEPSLEEP:
        return command(bq, CODE_EXIT_DEEPSLEEP, COMMAND_US);
    case STAGE_STAY_AWAKE:
        return command(bq, CODE_SLEEP_DISABLE, COMMAND_US);
    case STAGE_ASK_NUMBER:
        return command(bq, CODE_DEVICE_NUMBER, COMMAND_US);
    case STAGE_AWAIT_NUMBER:
        return await_answer(bq, CODE_DEVICE_NUMBER);
    case STAGE_CHECK_NUMBER:
        return check_number(bq);
    case STAGE_ENTER_UPDATE:
        return command(bq, CODE_SET_CFGUPDATE, MODE_CHANGE_US);
    case STAGE_AWAIT_UPDATE:
        return await_update(bq);
    case STAGE_WRITE_BLOCK:
        return write_block(bq);
    case STAGE_ASK_BLOCK:
        return command(bq, (bq_code_t)bq->block, COMMAND_US);
    case STAGE_AWAIT_BLOCK:
        return await_answer(bq, (bq_code_t)bq->block);
    case STAGE_CHECK_BLOCK:
        return check_block(bq);
    case STAGE_LEAVE_UPDATE:
        return command(bq, CODE_EXIT_CFGUPDATE, MODE_CHANGE_US);
    case STAGE_AWAIT_NORMAL:
        return await_normal(bq);
    case STAGE_SWAP_MODE:
        return correct(bq, CODE_SWAP_COMM_MODE, STAGE_AWAIT_NORMAL);
    case STAGE_BLOCK_AGAIN: /* In case the update has lifted the blocks. */
        return command(bq, CODE_ALL_FETS_OFF, COMMAND_US);
    case STAGE_ASK_ENABLED:
        return command(bq, CODE_MANUFACTURING_STATUS, COMMAND_US);
    case STAGE_AWAIT_ENABLED:
        return await_answer(bq, CODE_MANUFACTURING_STATUS);
    default:
        return check_enabled(bq);
    }
}
