/*
 * The FETs. The host can only block them and lift its blocks. FET_CONTROL could do both at once, but the
 * manual gives two orders for its bits, so it is not used.
 */
#include "bq_private.h"

#define ATTEMPTS 3U
/* The chip decides every 250 ms whether to turn a FET on. */
#define RELEASE_AGAIN_MS 400U
#define STUCK_OFF_MS 1500U
#define STUCK_ON_MS 600U

bms_status_t bms_bq_block_fets(bms_bq_t *bq)
{
    const uint8_t wanted = bq->configured ? bq->fets.wanted : 0U;
    bq_code_t code = CODE_ALL_FETS_OFF;

    if (wanted == FET_CHARGE || wanted == FET_DISCHARGE) {
        code = wanted == FET_CHARGE ? CODE_DSG_PDSG_OFF : CODE_CHG_PCHG_OFF;
    }
    bq->question = CODE_NONE; /* This takes the place of its answer. */
    const bms_status_t status = bms_bq_send(&bq->link, code);
    if (status == BMS_OK) {
        bq->fets.released &= wanted;
    }
    return status;
}

void bms_bq_set_fets(bms_bq_t *bq, bool charge, bool discharge)
{
    bms_bq_fets_t *fets = &bq->fets;
    const uint8_t wanted = (uint8_t)((charge ? FET_CHARGE : 0U) | (discharge ? FET_DISCHARGE : 0U));

    if (wanted == fets->wanted || bq->link.hal == NULL) {
        return;
    }
    fets->wanted = wanted;
    fets->wrong_ms = bq_now_ms(bq);
    /* A refused byte is worth a second attempt. A bus that hangs is left to the steps. */
    if ((fets->released & ~(unsigned)wanted) != 0 && bms_bq_block_fets(bq) == BMS_ERR_NO_REPLY) {
        bq->counters.bus_errors++;
        (void)bms_bq_block_fets(bq);
    }
}

static bms_status_t release(bms_bq_t *bq)
{
    bq->fets.released = FET_BOTH; /* Even a transfer that fails may have arrived. */
    bq->fets.released_ms = bq_now_ms(bq);
    const bms_status_t status = bms_bq_send(&bq->link, CODE_ALL_FETS_ON);
    const bms_status_t blocked = bq->fets.wanted != FET_BOTH ? bms_bq_block_fets(bq) : BMS_OK;
    return status != BMS_OK ? status : blocked;
}

/* The chip closes a blocked FET while the other one's current flows through its body diode. */
static unsigned spared(const bms_bq_t *bq)
{
    if (bq->config->parallel_fets) {
        return 0;
    }
    if (bq->fets.wanted == FET_CHARGE && bq->scan.current_ma > 0) {
        return FET_DISCHARGE;
    }
    return bq->fets.wanted == FET_DISCHARGE && bq->scan.current_ma < 0 ? FET_CHARGE : 0U;
}

static unsigned held_off(const bms_bq_t *bq)
{
    const unsigned trips = bq_trips(bq);
    if (bq->status != BMS_OK) {
        return FET_BOTH;
    }
    return ((trips & (SAFETY_SCD | SAFETY_OCC | SAFETY_COV)) != 0 ? FET_CHARGE : 0U) |
           ((trips & (SAFETY_SCD | SAFETY_OCD2 | SAFETY_OCD1 | SAFETY_CUV)) != 0 ? FET_DISCHARGE : 0U);
}

bms_status_t bms_bq_tend_fets(bms_bq_t *bq)
{
    bms_bq_fets_t *fets = &bq->fets;
    const unsigned wanted = fets->wanted;
    const unsigned excess = bq->registers.fets & FET_BOTH & ~wanted & ~spared(bq);
    const unsigned missing = wanted & ~(unsigned)bq->registers.fets & ~held_off(bq);
    const uint32_t now_ms = bq_now_ms(bq);

    if (excess == 0 && (missing == 0 || bq->config->off_pin)) {
        fets->wrong_ms = now_ms;
    }
    bq->faults &= ~BMS_FAULT_BIT(BMS_FAULT_OUTPUT);
    if (now_ms - fets->wrong_ms >= (excess != 0 ? STUCK_ON_MS : STUCK_OFF_MS)) {
        bq->faults |= BMS_FAULT_BIT(BMS_FAULT_OUTPUT);
    }
    if (excess != 0 || (fets->released & ~wanted) != 0) {
        return bms_bq_block_fets(bq);
    }
    const bool is_blocked = bq->status == BMS_OK && (wanted & ~(unsigned)fets->released) != 0;
    if (is_blocked || (missing != 0 && now_ms - fets->released_ms >= RELEASE_AGAIN_MS)) {
        return release(bq);
    }
    return BMS_ERR_NO_DATA;
}

void bms_bq_open_fets(const bms_bq_config_t *config, const bms_hal_t *hal)
{
    bms_bq_link_t link;
    uint16_t status;

    if (hal->i2c_transfer == NULL || hal->delay_us == NULL || hal->now_us == NULL) {
        return;
    }
    bms_bq_link_init(&link, config, hal);
    for (uint8_t i = 0; i < ATTEMPTS; i++) {
        if (bms_bq_probe(&link, &status) == BMS_OK) {
            hal->delay_us(hal->context, MODE_CHANGE_US); /* It may be busy with any command. */
            if (bms_bq_send(&link, CODE_ALL_FETS_OFF) == BMS_OK) {
                return;
            }
        }
    }
}
