/* Listening to a SocketCAN interface. */
#ifndef BMSTOOL_WATCH_SOCKETCAN_H
#define BMSTOOL_WATCH_SOCKETCAN_H

#include <sys/types.h>

#include "read/can/frames.h"

/* A descriptor that does not block, or -1 with errno set. */
int socketcan_open(const char *interface);

/* Returns what read() does. `*is_data` tells whether `frame` now holds a data frame. */
ssize_t socketcan_read(int descriptor, const char *interface, bus_frame_t *frame, bool *is_data);

#endif
