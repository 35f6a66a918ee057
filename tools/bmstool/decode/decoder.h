/* Turns a capture into frames: a command, and the register groups that go with it. */
#ifndef BMSTOOL_DECODER_H
#define BMSTOOL_DECODER_H

#include "decode/capture.h"
#include "decode/family.h"

/*
 * Returns the result of `bmstool decode`, as docs/reference/commands.md describes it. `chip` is one of
 * bus_chip_names(), or NULL to judge by the commands and PECs. `reads` names the command to assume for groups
 * that come without one, or is NULL. decoder_knows_group() must have accepted the two.
 */
cJSON *decode_capture(const capture_t *capture, const char *chip, const char *reads);

/* Whether that chip, or with NULL any, has a command of this name that reads or writes a group. */
bool decoder_knows_group(const char *chip, const char *reads);

#endif
