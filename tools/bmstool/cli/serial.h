/* Serial ports. */
#ifndef BMSTOOL_SERIAL_H
#define BMSTOOL_SERIAL_H

#include <stdbool.h>

bool serial_has_baud(long baud);

/* Raw 8N1 with no flow control. False with errno set. */
bool serial_set_up(int descriptor, long baud);

#endif
