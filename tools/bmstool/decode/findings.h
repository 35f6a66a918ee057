/* The usual mistakes of a bus that is being brought up, and how bytes with a wrong PEC give them away. */
#ifndef BMSTOOL_FINDINGS_H
#define BMSTOOL_FINDINGS_H

#include <stddef.h>
#include <stdint.h>

typedef enum {
    FINDING_NO_REPLY,
    FINDING_IDLE,
    FINDING_STUCK_LOW,
    FINDING_CLEARED,
    FINDING_BIT_SHIFT,
    FINDING_BIT_ORDER,
    FINDING_PEC_SWAPPED,
    FINDING_PEC_UNSHIFTED,
    FINDING_WIRES_SWAPPED,
    FINDING_BAD_PEC,
    FINDING_UNKNOWN_COMMAND,
    FINDING_INCOMPLETE,
    FINDING_CHIP_SELECT,
    FINDING_REDUNDANCY,
    FINDING_RANGE,
    FINDING_KINDS,
} finding_t;

typedef struct {
    const char *kind; /* for scripts */
    const char *summary;
    const char *advice;
} finding_text_t;

extern const finding_text_t finding_texts[FINDING_KINDS];

/* Explains the wrong PEC of a command (4 bytes) or a group (8). If undoing a mistake makes the PEC right, the
 * mended bytes are in `mended`; otherwise it is a copy. */
finding_t explain_bad_pec(const uint8_t *bytes, size_t size, uint8_t *mended);

#endif
