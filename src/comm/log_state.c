/* The serial log's optional columns of the pack's state. */
#include "../hal/rom.h"
#include "log_text.h"

/* In the order of their names. */
enum { MODE, CLOSED, FAULTS, WARNINGS, CHARGE_LIMIT, DISCHARGE_LIMIT, BLEEDING, COLUMNS };

/* A set may not fit a signed number, so its last digit goes apart. */
static void put_set(bms_serial_log_t *log, bms_fault_set_t set)
{
    if (set >= 10U) {
        bms_log_put_number(log, (int32_t)(set / 10U), 0);
    }
    bms_log_put_number(log, (int32_t)(set % 10U), 0);
}

/* Without an estimator, protection's own limit. */
static void put_limit(bms_serial_log_t *log, const bms_pack_t *pack, bool charges)
{
    const bms_window_t *window = &pack->config->protection.current_ma;
    const bms_estimate_t *estimate = pack->estimate;
    int32_t limit_ma = charges ? window->max : -window->min;
    if (window->min == 0) {
        return;
    }
    if (!(charges ? pack->protection.may_charge : pack->protection.may_discharge) ||
        (estimate != NULL && estimate->status != BMS_OK)) {
        limit_ma = 0;
    } else if (estimate != NULL) {
        const bms_available_t *available = &estimate->available[BMS_HORIZON_2_S];
        limit_ma = charges ? available->charge_ma : available->discharge_ma;
    }
    bms_log_put_number(log, limit_ma, 3);
}

/* One cell a field, from `more_index` on. False if no further cell bleeds. */
static bool put_bleeding_cell(bms_serial_log_t *log, const bms_pack_t *pack)
{
    const uint16_t count = pack->bleeding != NULL ? layout_of(&pack->snapshot)->cell_count : 0;
    for (uint16_t cell = log->more_index; cell < count; cell++) {
        if (((unsigned)pack->bleeding[cell / 8U] >> cell % 8U & 1U) != 0) {
            if (log->more_index != 0) {
                bms_log_put_char(log, ' ');
            }
            log->more_index = (uint16_t)(cell + 1U);
            bms_log_put_number(log, log->more_index, 0);
            return true;
        }
    }
    return false;
}

static bool put_field(bms_serial_log_t *log, const bms_pack_t *pack)
{
    const uint8_t column = log->more_column;
    if (column == COLUMNS) {
        log->more_column = 0;
        log->more_index = 0;
        return false;
    }
    if (log->line == LOG_HEADER) {
        bms_log_put_text(log, bms_rom_name(ROM_STRING("mode_code\0circuit_closed\0fault_bits\0warning_bits\0"
                                                      "charge_limit_A\0discharge_limit_A\0bleeding_cells\0"),
                                           column));
    } else if (column == MODE || column == CLOSED) {
        bms_log_put_number(log, column == MODE ? (int32_t)pack->mode : (int32_t)pack->closed, 0);
    } else if (column == FAULTS || column == WARNINGS) {
        put_set(log, column == FAULTS ? pack->protection.tripped : pack->protection.warnings);
    } else if (column != BLEEDING) {
        put_limit(log, pack, column == CHARGE_LIMIT);
    } else if (put_bleeding_cell(log, pack)) {
        return true;
    }
    bms_log_put_char(log, ',');
    log->more_column++;
    return true;
}

const bms_serial_log_columns_t bms_serial_log_state_columns = {put_field};
