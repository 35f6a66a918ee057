/* The one reader of battery logs: the plain form, cyclers' exports, spreadsheets, CAN logs and terminal
 * captures. Rows come out in SI units and °C, with positive current charging and time never going back.
 *
 * It recognises these forms:
 * - Files: text, JSON lines (nested keys become a.b and a[0]) and xlsx, told by content. UTF-8, UTF-16,
 *   UTF-32 with a byte-order mark, or else Windows-1252. Colours and line stamps of a terminal are removed,
 *   and the serial log's checksums are checked.
 * - Headers: after any preamble or a comment mark, with a row of units or of groups beside them, or sharing a
 *   tag with their rows. Makes whose names mislead are described in makers.c.
 * - Units: in the name, beside the number or in the next column. Without one they are s, A, V and degrees
 *   Celsius, shown as assumed.
 * - Time: numbers, durations and dates. A total time beats a date, and a date beats a step's own time.
 *   Repeated stamps are kept. Dates without a zone leap when the clocks change.
 * - Current: signed, unsigned with a column for the state, or a column for each direction.
 * - Cells: by name, or V1, V2 and so on if they add up to the voltage. Taps, which rise in equal steps, are
 *   refused.
 * - Temperature: the mean of the battery's sensors; failing those its extremes, a sensor of unknown place, or
 *   the chamber's. The last two are passed over in a vehicle's log.
 * - No reading: empty cells, words, spreadsheet errors, below -100 degrees, and codes such as -999 far from
 *   the rest of their column.
 *
 * A cut inside the last number of a file shows only if that column has a fixed number of digits. A text log
 * is read two to four times with one line in memory. Workbooks, pipes, JSON lines and other encodings pass
 * through a file in TMPDIR.
 */
#ifndef BMSTOOL_LOG_H
#define BMSTOOL_LOG_H

#include <stdbool.h>
#include <stddef.h>

#include "cli/command.h"

/* For command_t.reader_options. */
extern const option_t log_options[];

/* What a command cannot do without. A log that lacks it is refused, with the flag that names a column. */
enum {
    LOG_NEEDS_CURRENT = 1,
    LOG_NEEDS_VOLTAGE = 2, /* a voltage column, or cells to add up */
    LOG_NEEDS_BLANKS = 4,  /* log_next() also gives the rows that have only a time; the summary omits them */
    LOG_NEEDS_EVENTS = 8,  /* and the events of the library's serial log, as such rows */
};

/* A value is NaN if the log has no such column, or if this row's cell holds no reading. */
typedef struct {
    size_t line;          /* in the file, for messages */
    double time_s;        /* as in the file; from the first row if the file has dates. May repeat. */
    double current_a;     /* over the interval that ends at this row */
    double voltage_v;     /* the sum of the cells if there is no column for it */
    double temperature_c; /* the mean of the row's temperatures */
    double ah;            /* only from a signed net counter, such as the plain form's `ah` */
    bool is_blank;        /* see LOG_NEEDS_BLANKS */
    const char *event;    /* such as "mode drive", or NULL; see LOG_NEEDS_EVENTS */
    const double *cells_v;
    const double *temperatures_c;
} log_row_t;

typedef struct {
    const char *path;
    size_t rows; /* at least 1 */
    size_t cell_count, temperature_count;
    bool has_current, has_voltage /* also by adding up cells */, has_ah;
    double start_s, duration_s;
    double net_ah; /* trapezoid rule; NaN without a current */
} log_summary_t;

typedef struct log log_t;

/* Reads the whole file once, in constant memory, so that every fault in it is reported here and the summary
 * is complete. Warns of rows left out and of a reversed sign. `arguments` may be NULL. NULL after a message.
 */
log_t *log_open(const char *path, const arguments_t *arguments, unsigned needs);

const log_summary_t *log_summary(const log_t *log);

/* The next row, whose arrays last until the next call. False at the end. */
bool log_next(log_t *log, log_row_t *row);

/* Takes NULL. False, after a message, if the file became unreadable between log_open() and now. */
bool log_close(log_t *log);

/* A whole log in memory. */
typedef struct {
    log_summary_t summary;
    log_row_t *rows;
    double *values; /* behind the rows' arrays */
} log_data_t;

bool log_load(log_data_t *data, const char *path, const arguments_t *arguments, unsigned needs);
void log_data_free(log_data_t *data);

#endif
