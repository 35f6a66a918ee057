/* The usual mistakes of a bus that is being brought up, and how bytes with a wrong PEC give them away. */
#ifndef BMSTOOL_FINDINGS_H
#define BMSTOOL_FINDINGS_H

#include <stdbool.h>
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
    const char *advice; /* NULL where each family has its own */
} finding_text_t;

extern const finding_text_t finding_texts[FINDING_KINDS];

/* How the last two bytes of a command or group follow from the others. */
typedef struct {
    uint16_t (*right_pec)(const uint8_t *bytes, size_t size);
    bool is_doubled; /* so its last bit is 0 */
} pec_rule_t;

/* Of every command. */
extern const pec_rule_t PEC15;
uint16_t pec15_of(const uint8_t *bytes, size_t size);

bool has_good_pec(const pec_rule_t *rule, const uint8_t *bytes, size_t size);

/* Explains the wrong PEC of a command or a group. If undoing a mistake makes the PEC right, the mended bytes
 * are in `mended`; otherwise it is a copy. */
finding_t explain_bad_pec(const pec_rule_t *rule, const uint8_t *bytes, size_t size, uint8_t *mended);

#endif
