/* Turns the lines or frames of a source into a status. The source may be a CAN log, the serial log or a
 * table.
 *
 * Time here is when the data arrived, in seconds on any steady clock. What a file already holds is a backlog,
 * with NaN for that time: its own stamps space it out, and its end is when the file was last written. */
#ifndef BMSTOOL_WATCH_FEED_H
#define BMSTOOL_WATCH_FEED_H

#include "cli/command.h"
#include "read/can/frames.h"
#include "read/status.h"

typedef struct feed feed_t;

/* NULL after a message. */
feed_t *feed_new(const arguments_t *arguments);
void feed_free(feed_t *feed);

/* `line` is clean UTF-8, and may be changed. */
void feed_line(feed_t *feed, char *line, double arrival_s);
void feed_frame(feed_t *feed, bus_frame_t *frame, double arrival_s);
void feed_begin_backlog(feed_t *feed, double now_s);
void feed_end_backlog(feed_t *feed, double written_s);

const status_t *feed_status(feed_t *feed);

/* That time on the clock of the status. */
double feed_time_s(const feed_t *feed, double arrival_s);

/* What the user should know, such as why nothing shows; or "". */
void feed_note(const feed_t *feed, char *buffer, size_t size);

#endif
