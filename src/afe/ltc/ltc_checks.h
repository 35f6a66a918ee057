/* Between the diagnostics' rota, the checks themselves, and what is made of their verdicts. */
#ifndef BMS_LTC_CHECKS_H
#define BMS_LTC_CHECKS_H

#include "ltc_private.h"

/* Bits of bms_ltc_device_t::flags. */
#define FLAG_FAILED 0x01U     /* The running check has seen something wrong. */
#define FLAG_INCOMPLETE 0x02U /* It lacks a result. */
#define FLAG_PULLED 0x04U     /* `pulled` holds the whole of the previous open-wire test. */
#define FLAG_THSD 0x08U       /* The running check has read THSD as set. */
#define FLAG_CLIPPED 0x10U    /* A channel of this sum is off the scale, as beside an open pin. */
#define FLAG_DOUBTED 0x20U    /* Its latest sum was off, and needs a second look; see ltc_sum.c. */

#define SLOWEST_RIPPLE_US 10000U /* Its period. */

typedef enum BMS_BYTE_ENUM {
    VERDICT_PASSED,
    VERDICT_FAILED,
    VERDICT_NO_RESULT, /* The chip gave none. */
    VERDICT_NOT_YET,   /* There is nothing to compare with. */
} verdict_t;

/* How to run `ltc->checks.running`. */
typedef struct {
    uint16_t clear;      /* Or 0. */
    uint16_t conversion; /* Without its MD bits. */
    uint16_t groups;
    uint8_t repeats;
    uint8_t inputs; /* That one converter goes through; 0 for DIAGN. */
} procedure_t;

/* The mode of the diagnostics: 7 kHz, or 3 kHz where the scan's mode needs ADCOPT. */
static inline bms_ltc_mode_t check_mode(const bms_ltc_t *ltc)
{
    return with_adc_option(ltc, BMS_LTC_7KHZ);
}

/* That takes two converters, and a command for it. */
static inline bool has_overlap(const bms_ltc_chip_t *chip)
{
    return chip->channel_count > chip->channels_per_adc && !chip->first_generation;
}

static inline bool is_of_wires(unsigned check)
{
    return check <= BMS_LTC_CHECK_WIRES_DOWN;
}

/* Channels count from 0 here. */
static inline bool has_cell(const bms_ltc_device_t *device, unsigned channel)
{
    return (device->channels >> channel & 1U) != 0;
}

static inline unsigned distance(unsigned a, unsigned b)
{
    return a > b ? a - b : b - a;
}

static inline uint8_t slow_sum_mode(const bms_ltc_t *ltc)
{
    return ltc->ripple.care >= CARE_FILTERED_SUM ? BMS_LTC_422HZ : BMS_LTC_7KHZ;
}

/* The rota; see ltc_rota.c. */
bms_status_t bms_ltc_prepare_checks(bms_ltc_t *ltc, ltc_cycles_t *cycles, const char **refused);
bool bms_ltc_next_of_checks(bms_ltc_t *ltc);

/* See ltc_plan.c. */
bool bms_ltc_find_plan(bms_ltc_t *ltc, ltc_cycles_t *cycles);

/* The running check; see ltc_checks.c. */
procedure_t bms_ltc_procedure(const bms_ltc_t *ltc);
void bms_ltc_convert_for_check(bms_ltc_t *ltc, uint16_t command, unsigned inputs);
void bms_ltc_read_check(bms_ltc_t *ltc, unsigned groups);
verdict_t bms_ltc_end_check(bms_ltc_t *ltc, bms_ltc_device_t *device);

/* See ltc_sum.c. The first comes before the conversion. */
bms_ltc_mode_t bms_ltc_choose_sum_mode(bms_ltc_t *ltc);
bool bms_ltc_sum_agrees(bms_ltc_t *ltc, bms_ltc_device_t *device, uint16_t stack_code);

/* See ltc_nudges.c. Gives an open pin, or BMS_NOWHERE. */
uint8_t bms_ltc_nudged_pin(bms_ltc_t *ltc, bms_ltc_device_t *device);

/* See ltc_ripple.c. The first two come before a conversion, and the last after a sum check. */
void bms_ltc_aim_sum(bms_ltc_t *ltc);
bms_ltc_mode_t bms_ltc_aim_scan(bms_ltc_t *ltc);
void bms_ltc_follow_ripple(bms_ltc_t *ltc);

/* See ltc_diagnostics.c. The first gives the checks that devices within reach are waiting for. */
unsigned bms_ltc_due_checks(const bms_ltc_t *ltc);
void bms_ltc_conclude_check(bms_ltc_t *ltc, unsigned groups);

#endif
