/* The text of the serial log, made one field at a time. */
#ifndef BMS_LOG_TEXT_H
#define BMS_LOG_TEXT_H

#include "bms/serial_log.h"

#include "../hal/config_of.h"

/* The values of bms_serial_log_t::line. Events are in the order of their names. */
enum { LOG_FAULT, LOG_CLEARED, LOG_MODE, LOG_HEADER, LOG_ROW, LOG_NO_LINE };

static inline const bms_serial_log_config_t *log_config(const bms_serial_log_t *log)
{
    return ONLY(bms_serial_log, log->config);
}

struct bms_serial_log_columns {
    /* Writes their next field. False after the last, with the log's `more_column` and `more_index` 0 again.
     */
    bool (*put_field)(bms_serial_log_t *log, const bms_pack_t *pack);
};

/* These append to `text`. A number gets a point before its last `decimals` digits. */
void bms_log_put_char(bms_serial_log_t *log, char character);
void bms_log_put_text(bms_serial_log_t *log, const char *rom_text);
void bms_log_put_number(bms_serial_log_t *log, int32_t value, uint8_t decimals);

/* Starts a line. An event is about the log's `subject`. */
void bms_log_begin(bms_serial_log_t *log, uint8_t line);

/* Replaces `text` with the line's next field, which may be empty. After the last, `line` is LOG_NO_LINE. */
void bms_log_next_field(bms_serial_log_t *log, const bms_pack_t *pack);

/* Adds the time since the last call to the mean current of the next row. */
void bms_log_count_charge(bms_serial_log_t *log, const bms_pack_t *pack);

#endif
