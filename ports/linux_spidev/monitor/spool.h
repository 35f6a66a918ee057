/* Writes to a file or terminal from a thread of its own, so that one that stalls cannot stall the pack. */
#ifndef MONITOR_SPOOL_H
#define MONITOR_SPOOL_H

#include <stdbool.h>
#include <stddef.h>

typedef struct spool spool_t;

/* Takes over `descriptor`, which messages call `name`. NULL after a message, which for -1 tells errno. */
spool_t *spool_open(int descriptor, const char *name);

/* Queues all of `text`, or none of it if there is no room. Never waits. */
bool spool_offer(spool_t *spool, const char *text);

/* Whether all that was queued has been written. */
bool spool_is_idle(const spool_t *spool);

/* Whether a write has failed. NULL is allowed. */
bool spool_has_failed(const spool_t *spool);

/* Waits until all is written. False, after a message, if that failed. NULL is allowed. */
bool spool_close(spool_t *spool);

#endif
