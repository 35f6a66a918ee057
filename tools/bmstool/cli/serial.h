/* Serial ports. */
#ifndef BMSTOOL_SERIAL_H
#define BMSTOOL_SERIAL_H

#include <stdbool.h>

bool serial_has_baud(long baud);

/* Keeps `bench` and `watch` off a device that one of them has. False, with errno EBUSY, if it is taken. */
bool serial_lock(int descriptor);

/* Raw 8N1 with no flow control. False with errno set. */
bool serial_set_up(int descriptor, long baud);

#endif
