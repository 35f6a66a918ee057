/* Chooses the serial log's next line and feeds it to the port. */
#include <string.h>

#include "../../comm/log_text.h"
#include "../../hal/refuse.h"
#include "../pack_config.h"

#define DEFAULT_PERIOD_MS 1000U
#define DEFAULT_HEADER_EVERY 20U
#define MAX_FIELDS_PER_STEP 16U
#define PORT_FULL_RETRY_US 2000U

static bms_status_t log_init(void *state, const void *config, bms_pack_t *pack, const char **refused)
{
    bms_serial_log_t *log = state;
    if (pack->hal->serial_write == NULL) {
        return REFUSE(refused, "hal.serial_write");
    }
    memset(log, 0, sizeof *log);
    log->config = config;
    log->line = LOG_NO_LINE;
    return log_config(log) == config ? BMS_OK : REFUSE_NOT_ONLY(refused);
}

static uint16_t period_ms(const bms_serial_log_t *log)
{
    return log_config(log)->period_ms != 0 ? log_config(log)->period_ms : DEFAULT_PERIOD_MS;
}

/* Makes the lowest kind in `set` the subject, and returns its bit. */
static bms_fault_set_t pick_fault(bms_serial_log_t *log, bms_fault_set_t set)
{
    bms_fault_set_t bit = 1;
    for (log->subject = 0; (set & bit) == 0; log->subject++) {
        bit <<= 1;
    }
    return bit;
}

static uint8_t choose_event(bms_serial_log_t *log, const bms_pack_t *pack)
{
    const bms_fault_set_t cleared = log->shown_faults & ~pack->protection.tripped;
    if (log->new_faults != 0) {
        const bms_fault_set_t bit = pick_fault(log, log->new_faults);
        log->new_faults ^= bit;
        log->shown_faults |= bit;
        return LOG_FAULT;
    }
    if (cleared != 0) {
        log->shown_faults ^= pick_fault(log, cleared);
        return LOG_CLEARED;
    }
    while (log->new_modes != 0) {
        const uint8_t oldest = (uint8_t)(log->new_modes >> 12);
        log->new_modes = (uint16_t)(log->new_modes << 4);
        if (oldest != 0) {
            log->subject = (uint8_t)(oldest - 1U);
            return LOG_MODE;
        }
    }
    return LOG_NO_LINE;
}

static uint8_t choose_line(bms_serial_log_t *log, const bms_pack_t *pack)
{
    const uint32_t elapsed_ms = pack->snapshot.now_ms - log->row_ms;
    const uint8_t event = choose_event(log, pack);
    if (event != LOG_NO_LINE || elapsed_ms < period_ms(log)) {
        return event;
    }
    if (log->rows_left == 0) {
        log->rows_left =
            log_config(log)->header_every != 0 ? log_config(log)->header_every : DEFAULT_HEADER_EVERY;
        return LOG_HEADER;
    }
    log->rows_left--;
    log->row_ms = pack->snapshot.now_ms - elapsed_ms % period_ms(log);
    return LOG_ROW;
}

static uint32_t log_step(void *state, bms_pack_t *pack)
{
    bms_serial_log_t *log = state;
    const bms_hal_t *hal = pack->hal;

    bms_log_count_charge(log, pack);
    if (log->mode != (uint8_t)pack->mode) {
        log->mode = (uint8_t)pack->mode;
        log->new_modes = (uint16_t)((unsigned)log->new_modes << 4 | (log->mode + 1U));
    }
    for (uint8_t fields = 0; fields < MAX_FIELDS_PER_STEP; fields++) {
        if (log->sent < log->size) {
            log->sent = (uint8_t)(log->sent + hal->serial_write(hal->context, log_config(log)->port,
                                                                (const uint8_t *)&log->text[log->sent],
                                                                (uint16_t)(log->size - log->sent)));
        }
        if (log->sent < log->size) {
            return PORT_FULL_RETRY_US;
        }
        if (log->line == LOG_NO_LINE) {
            bms_log_begin(log, choose_line(log, pack));
        }
        if (log->line == LOG_NO_LINE) {
            return (log->row_ms + period_ms(log) - pack->snapshot.now_ms) * 1000U;
        }
        bms_log_next_field(log, pack);
    }
    return 0;
}

static void log_trip(void *state, bms_pack_t *pack, bms_fault_t *fault)
{
    (void)pack;
    ((bms_serial_log_t *)state)->new_faults |= BMS_FAULT_BIT(fault->kind);
}

const bms_part_type_t bms_serial_log_part = {
    .init = log_init, .step = log_step, .trip = log_trip, .rank = RANK_SERIAL_LOG};
