/* Where a running pack is heard: a serial port, a SocketCAN interface, a file that grows, or a pipe.
 * Nothing is ever sent to it. */
#ifndef BMSTOOL_WATCH_SOURCE_H
#define BMSTOOL_WATCH_SOURCE_H

#include "watch/feed.h"

typedef struct source source_t;

/* Seconds on a clock that never goes back, and that runs on while the computer sleeps. */
double steady_time_s(void);

/* `name` is DEVICE, DEVICE@BAUD, an interface, a file or "-". Feeds all that a file holds. NULL after a
 * message. */
source_t *source_open(const char *name, feed_t *feed);
void source_close(source_t *source);

/* What to poll, or -1 if it must simply be read now and then. */
int source_descriptor(const source_t *source);

/* Feeds what has arrived, without waiting. A port that went away is opened again when it is back. */
void source_read(source_t *source);

/* For after the program was suspended: what waits in the queue is of unknown age. */
void source_drop_queue(source_t *source);

/* Whether a pipe has been closed. */
bool source_has_ended(const source_t *source);

/* Why it cannot be read just now, or NULL. */
const char *source_trouble(const source_t *source);

#endif
