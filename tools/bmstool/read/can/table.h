/* A CAN log as a table, in two passes over its frames: one finds the columns, and one writes the rows.
 * Each row goes on the line of the frame that gives it its time. */
#ifndef BMSTOOL_CAN_TABLE_H
#define BMSTOOL_CAN_TABLE_H

#include "read/can/dbc.h"
#include "read/grid.h"

enum { CELL_TEXT_BYTES = 48 };

typedef struct {
    const held_t *held;
    const dbc_signal_t *named; /* if its values are written by their names */
    double written;            /* most values repeat, and formatting is the slow part */
    char text[CELL_TEXT_BYTES];
} table_cell_t;

typedef struct {
    grid_t *grid;
    FILE *out;
    const char *bus; /* the only one to read, or NULL */
    bool has_time_steps;

    /* Of the present pass. */
    can_log_t log;
    size_t frames, untimed_frames;
    double origin_s;

    table_cell_t *cells;
    size_t cell_count;
    size_t written_lines;
    size_t row_line; /* of the row that is being gathered, or 0 */
    double row_s;
} can_table_t;

/* The two ways to make the table. Each is false after a message. */
bool can_table_of_own(can_table_t *table);
bool can_table_of_signals(can_table_t *table, const char *dbc_text); /* NULL: the files of --dbc */

/* Starts a pass, and moves to the next frame of the bus. Dates become seconds from the first frame. */
void can_table_rewind(can_table_t *table);
bool can_table_next(can_table_t *table, bus_frame_t *frame);

/* After a pass: false, after a message, if it failed or found no frame to use. */
bool can_table_check_pass(const can_table_t *table);

/* Counts the present frame as one of no use. */
void can_table_leave_out(can_table_t *table);

/* Writes a column's name, after the time's. */
void can_table_add_column(can_table_t *table, const char *name, const held_t *held,
                          const dbc_signal_t *named);

/* Writes the row that is being gathered, if any, with the values that are held now and are not stale. */
void can_table_end_row(can_table_t *table);
void can_table_begin_row(can_table_t *table, double time_s);

#endif
