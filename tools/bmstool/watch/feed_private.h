/* Shared by feed.c, feed_can.c and feed_table.c. */
#ifndef BMSTOOL_WATCH_FEED_PRIVATE_H
#define BMSTOOL_WATCH_FEED_PRIVATE_H

#include "read/can/dbc.h"
#include "read/can/inverter_frames.h"
#include "read/can/own.h"
#include "read/cells.h"
#include "watch/columns.h"
#include "watch/feed.h"

struct feed {
    const arguments_t *arguments;
    status_t status;
    live_columns_t columns;
    size_t lines, frames, damaged_lines;

    double clock_s;        /* of the status, at the latest data */
    double clock_offset_s; /* from the time of arrival */
    double stamp_s;        /* the latest in the source */

    can_log_t can_log;
    const char *bus; /* the only one to read, or NULL */
    own_t *own;
    finder_t *finder;
    inverter_finder_t inverter;
    dbc_t dbc;
    held_t *signals; /* for each of the DBC files' */

    char delimiter;
    bool has_checksums;
    cells_t cells;
};

/* The status's time for data with this stamp, which may be NaN. */
double feed_advance(feed_t *feed, double stamp_s, double arrival_s);

void feed_table_line(feed_t *feed, char *line, double arrival_s);

/* Puts the signals that have been heard into the status. */
void feed_place_signals(feed_t *feed);

#endif
