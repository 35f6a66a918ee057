/* Where the columns of a running log, or the signals of a DBC file, go in a status. A log that is still being
 * written cannot be surveyed, so only names and options decide. */
#ifndef BMSTOOL_WATCH_COLUMNS_H
#define BMSTOOL_WATCH_COLUMNS_H

#include "cli/command.h"
#include "read/state_columns.h"
#include "read/status.h"

typedef struct {
    heading_t heading;
    held_t *held; /* NULL unless it is a number of the status */
    double scale, offset;
    state_kind_t kind;
} live_column_t;

typedef struct {
    live_column_t *items; /* the caller fills in the headings */
    size_t count;
    const char *doubt; /* a role that several columns fit equally well, or NULL */
} live_columns_t;

/* A usage error if --column, --unit or --positive is wrong. */
void columns_check_options(const arguments_t *arguments);

/* Also sets the status's numbers of cells and sensors. */
void columns_place(live_columns_t *columns, const arguments_t *arguments, status_t *status);

/* The column's number in the status's unit. */
double column_value(live_column_t *column, double written);

/* Before a row's texts: forgets the mode, fault and warning that the last row named. */
void columns_begin_texts(status_t *status);
void column_take_text(const live_column_t *column, const char *text, status_t *status, double time_s);

#endif
