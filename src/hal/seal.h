/* Finds a flipped bit in state that is not meant to change. */
#ifndef BMS_SEAL_H
#define BMS_SEAL_H

#include <stddef.h>
#include <stdint.h>

/*
 * A hash of the bytes, which any one flipped bit changes. It is a whole word wide, because it must also tell
 * a plan from whatever else lies in memory when `init` is called.
 */
unsigned bms_seal(const void *bytes, size_t size);

#endif
