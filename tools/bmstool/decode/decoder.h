/* Turns a capture into frames: a command, and the register groups that go with it. */
#ifndef BMSTOOL_DECODER_H
#define BMSTOOL_DECODER_H

#include "decode/capture.h"
#include "decode/registers.h"

/* Returns the result of `bmstool decode`, as docs/bmstool.md describes it. `chip` NULL is judged by the
 * commands used. `reads` is the command to assume for groups that come without one, or NULL. */
cJSON *decode_capture(const capture_t *capture, const bms_ltc_chip_t *chip, const ltc_command_t *reads);

#endif
