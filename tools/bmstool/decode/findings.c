#include "decode/findings.h"

#include <string.h>

#include "bms/ltc_frame.h"

const finding_text_t finding_texts[FINDING_KINDS] = {
    [FINDING_NO_REPLY] =
        {"no_reply", "no reply: nobody answered",
         "All ones is what an idle data line reads. Check power, the wake-up pulses, the isoSPI "
         "wiring and its polarity, the address, and the number of devices. If only the far devices "
         "are silent, the chain is cut before the first of them."},
    [FINDING_IDLE] =
        {"idle", "sent after a silence, with no wake-up",
         "The port shuts down after 4.3 ms without traffic. Pulse chip select once for each device "
         "before the next command."},
    [FINDING_STUCK_LOW] = {"stuck_low", "all zeros: the data line is stuck low", NULL},
    [FINDING_CLEARED] = {"cleared", "cleared register: not converted", NULL},
    [FINDING_BIT_SHIFT] =
        {"bit_shift", "shifted by one bit: wrong SPI mode",
         "The PEC is right once the bits are moved back. Use SPI mode 3 (CPOL 1, CPHA 1) at no more "
         "than 1 MHz on the host, on the LTC6820's POL and PHA pins, and in the analyser."},
    [FINDING_BIT_ORDER] = {"bit_order", "the bits of each byte are reversed",
                           "Send, and analyse, the most significant bit first."},
    [FINDING_PEC_SWAPPED] = {"pec_swapped", "the PEC's bytes are swapped", "The PEC goes high byte first."},
    [FINDING_PEC_UNSHIFTED] = {"pec_unshifted", "the PEC is not doubled",
                               "Shift the 15-bit remainder left once, so that the last bit is 0."},
    [FINDING_WIRES_SWAPPED] = {"wires_swapped", "the command is on MISO",
                               "MOSI and MISO are swapped, at the analyser or on the board."},
    [FINDING_BAD_PEC] = {"bad_pec", "corrupt", NULL},
    [FINDING_UNKNOWN_COMMAND] = {"unknown_command", "unknown command", NULL},
    [FINDING_INCOMPLETE] =
        {"incomplete", "incomplete frame",
         "A frame is 4 bytes of command, then 8 for each device. Chip select must stay low for "
         "all of it."},
    [FINDING_CHIP_SELECT] = {"chip_select", "a second command in the same transfer",
                             "Chip select must rise between commands, or the chip misses the second."},
    [FINDING_REDUNDANCY] = {"redundancy", "the converter's two filters disagreed",
                            "A result of FF0x is a fault of the chip, unless FDRF is set to test the check."},
    [FINDING_RANGE] =
        {"range", "a code that the converter cannot give",
         "Results end at E000, which is 5.7344 V. This may not be the register that you expect."},
};

uint16_t pec15_of(const uint8_t *bytes, size_t size)
{
    return bms_ltc_pec(bytes, size - 2);
}

const pec_rule_t PEC15 = {.right_pec = pec15_of, .is_doubled = true};

bool has_good_pec(const pec_rule_t *rule, const uint8_t *bytes, size_t size)
{
    return rule->right_pec(bytes, size) == (bytes[size - 2] << 8 | bytes[size - 1]);
}

static uint8_t reversed(uint8_t byte)
{
    unsigned result = 0;
    for (int bit = 0; bit < 8; bit++) {
        result = result << 1 | ((unsigned)byte >> bit & 1U);
    }
    return (uint8_t)result;
}

/* Bits that came late lost the PEC's last, and bits that came early the first: try both values. */
static bool undo_shift(const pec_rule_t *rule, const uint8_t *bytes, size_t size, uint8_t *mended)
{
    for (size_t i = 0; i < size; i++) {
        mended[i] = (uint8_t)(bytes[i] << 1 | (i + 1 < size ? bytes[i + 1] >> 7 : 0));
    }
    if (!rule->is_doubled && !has_good_pec(rule, mended, size)) {
        mended[size - 1] |= 1U;
    }
    for (int first_bit = 0; first_bit <= 1 && !has_good_pec(rule, mended, size); first_bit++) {
        for (size_t i = 0; i < size; i++) {
            mended[i] = (uint8_t)((i > 0 ? bytes[i - 1] : first_bit) << 7 | bytes[i] >> 1);
        }
    }
    return has_good_pec(rule, mended, size);
}

static bool is_all(const uint8_t *bytes, size_t size, uint8_t value)
{
    return bytes[0] == value && memcmp(bytes, bytes + 1, size - 1) == 0;
}

finding_t explain_bad_pec(const pec_rule_t *rule, const uint8_t *bytes, size_t size, uint8_t *mended)
{
    if (undo_shift(rule, bytes, size, mended)) {
        return FINDING_BIT_SHIFT;
    }
    for (size_t i = 0; i < size; i++) {
        mended[i] = reversed(bytes[i]);
    }
    if (has_good_pec(rule, mended, size)) {
        return FINDING_BIT_ORDER;
    }
    memcpy(mended, bytes, size);
    mended[size - 2] = bytes[size - 1];
    mended[size - 1] = bytes[size - 2];
    if (has_good_pec(rule, mended, size)) {
        return FINDING_PEC_SWAPPED;
    }
    mended[size - 2] = (uint8_t)(bytes[size - 2] << 1 | bytes[size - 1] >> 7);
    mended[size - 1] = (uint8_t)(bytes[size - 1] << 1);
    if (rule->is_doubled && bytes[size - 2] < 0x80 && has_good_pec(rule, mended, size)) {
        return FINDING_PEC_UNSHIFTED;
    }
    memcpy(mended, bytes, size);
    return is_all(bytes, size, 0xFF) ? FINDING_NO_REPLY
           : is_all(bytes, size, 0)  ? FINDING_STUCK_LOW
                                     : FINDING_BAD_PEC;
}
