/* What the verdict of a diagnostic means for a device's readings. */
#include "ltc_checks.h"

#define ALL_CHECKS (2U * CHECK(THERMAL) - 1U)
/* The others ride along: two on the scan's reference, and THERMAL on any check of the status. */
#define SCHEDULED_CHECKS (ALL_CHECKS & ~(CHECK(REDUNDANCY) | CHECK(REFERENCE) | CHECK(THERMAL)))
/* The chip shuts down near 150 °C, and measures its die to about 5 °C. */
#define HOT_DIE_C 140U
/* In codes, beyond the datasheet's range: its noise, and in the fast modes their larger error too. */
#define REFERENCE_MARGIN 5U
#define FAST_REFERENCE_MARGIN 80U

/* A fault of the chip explains a failed test, and an open wire explains a wrong sum. */
static bms_status_t diagnose(const bms_ltc_device_t *device)
{
    const unsigned confirmed = device->confirmed;
    if ((confirmed & CHECK(THERMAL)) != 0) {
        return BMS_ERR_THERMAL_SHUTDOWN;
    }
    if ((confirmed & CHECK(SUPPLY)) != 0) {
        return BMS_ERR_SUPPLY;
    }
    if ((confirmed & CHECK(REFERENCE)) != 0) {
        return BMS_ERR_REFERENCE;
    }
    if (confirmed != 0) {
        return (confirmed & WIRE_CHECKS) != 0 ? BMS_ERR_OPEN_WIRE : BMS_ERR_SELF_TEST;
    }
    if (device->suspected != 0) {
        return BMS_ERR_SENSOR;
    }
    return device->untested != 0 ? BMS_ERR_NO_DATA : BMS_OK;
}

/* Does not wait for the next scan to take back what the last one stored. */
static void update_diagnosis(bms_ltc_t *ltc, bms_ltc_device_t *device)
{
    const bms_status_t diagnosis = diagnose(device);
    if (diagnosis != device->diagnosis && diagnosis != BMS_OK) {
        for (unsigned i = bms_count_bits(device->channels); i-- != 0;) {
            bms_snapshot_invalidate(ltc->snapshot, BMS_CELL_UV, (uint16_t)(device->first_cell + i),
                                    diagnosis);
        }
    }
    device->diagnosis = (uint8_t)diagnosis;
}

static void record(bms_ltc_t *ltc, bms_ltc_device_t *device, unsigned check, verdict_t verdict)
{
    const uint16_t bit = (uint16_t)check;
    const uint16_t others = (uint16_t)~check;
    if (verdict == VERDICT_PASSED && (device->confirmed & bit) != 0) {
        /* One pass may be luck: an open wire passes if the command to pull it was missed. */
        device->confirmed &= others;
        device->due |= bit;
    } else if (verdict == VERDICT_PASSED) {
        device->suspected &= others;
        device->untested &= others;
        device->due &= others;
    } else if (verdict == VERDICT_FAILED) {
        ltc->counters.failed_checks++;
        device->confirmed |= device->suspected & bit;
        device->suspected |= bit;
        device->untested &= others;
        device->due = (device->due & others) | (bit & (uint16_t)~device->confirmed);
    } else {
        /* A device that answers the scan but never this check must not pass for healthy. */
        if (verdict == VERDICT_NO_RESULT && device->fault == BMS_OK) {
            device->untested |= device->due & bit;
        }
        device->due |= bit;
    }
    update_diagnosis(ltc, device);
}

static verdict_t verdict_if(bool good)
{
    return good ? VERDICT_PASSED : VERDICT_FAILED;
}

static void inspect(bms_ltc_t *ltc, bms_ltc_device_t *device)
{
    const bms_ltc_chip_t *chip = config_of(ltc)->chip;
    const unsigned stored = device->aux[REFERENCE_SLOT];
    const unsigned code = stored - READING_FIRST_CODE;
    const bool measured = stored >= READING_FIRST_CODE;
    const unsigned margin = is_fast(config_of(ltc)->mode) ? FAST_REFERENCE_MARGIN : REFERENCE_MARGIN;
    const bool in_range = code >= chip->reference_min - margin && code <= chip->reference_max + margin;

    if (measured && in_range && (device->due | device->suspected) == 0) {
        return;
    }
    record(ltc, device, CHECK(REFERENCE), measured ? verdict_if(in_range) : VERDICT_NO_RESULT);
    if (measured || stored == BMS_ERR_SENSOR) {
        record(ltc, device, CHECK(REDUNDANCY), verdict_if(measured));
    }
    if (device->fault == BMS_ERR_CHIP_RESET) {
        device->due |= CHECK(SUPPLY); /* It may have been a thermal shutdown. */
    }
}

/* A flag from before the start may be another firmware's CLRSTAT. The die's heat stands in for a lost one. */
static bool is_overheated(const bms_ltc_t *ltc, const bms_ltc_device_t *device)
{
    const bms_ltc_chip_t *chip = config_of(ltc)->chip;
    const unsigned hot_code = (chip->die_offset_k + HOT_DIE_C) * chip->die_codes_per_k;
    return ((device->flags & FLAG_THSD) != 0 && (device->untested & CHECK(THERMAL)) == 0) ||
           (device->die > hot_code + READING_FIRST_CODE && (device->suspected & CHECK(SUPPLY)) == 0);
}

/*
 * Reading the flag clears it, so it cannot be seen twice: it is confirmed at once. It then stands for two
 * clean reads, which is longer than a supervisor takes to look.
 */
OUT_OF_LINE static void judge_heat(bms_ltc_t *ltc, bms_ltc_device_t *device, verdict_t of_check)
{
    if (is_overheated(ltc, device)) {
        device->suspected |= CHECK(THERMAL);
        record(ltc, device, CHECK(THERMAL), VERDICT_FAILED);
        device->due |= CHECK(THERMAL);
    } else if ((device->due & device->confirmed & CHECK(THERMAL)) != 0) {
        device->due &= (uint16_t)~CHECK(THERMAL);
    } else if (of_check != VERDICT_NO_RESULT) {
        record(ltc, device, CHECK(THERMAL), VERDICT_PASSED);
    }
}

unsigned bms_ltc_due_checks(const bms_ltc_t *ltc)
{
    const bms_ltc_config_t *config = config_of(ltc);
    unsigned due = 0;
    for (unsigned i = 0; i < config->device_count; i++) {
        due |= config->devices[i].fault == BMS_OK ? config->devices[i].due : 0U;
    }
    return due & SCHEDULED_CHECKS;
}

void bms_ltc_conclude_check(bms_ltc_t *ltc, unsigned groups)
{
    const bms_ltc_config_t *config = config_of(ltc);
    unsigned repeats = 0;
    for (bms_ltc_device_t *device = config->devices; device != config->devices + config->device_count;
         device++) {
        const verdict_t verdict = bms_ltc_end_check(ltc, device);
        record(ltc, device, 1U << ltc->checks.running, verdict);
        if ((groups & GROUP(STATB)) != 0) {
            judge_heat(ltc, device, verdict);
        }
        repeats |= device->fault == BMS_OK ? device->suspected & device->due : 0U;
    }
    if (spreads(ltc) && ltc->checks.running == BMS_LTC_CHECK_SUM) {
        bms_ltc_follow_ripple(ltc);
    }
    /* The reference is repeated by the next scan, which must come before the ride-through is over. */
    ltc->cycle.confirming = (repeats & ~CHECK(THERMAL)) != 0;
    /* After a repeat too, since readings may have been withheld for it. */
    ltc->cycle.hurried = ltc->cycle.confirming || ltc->checks.was_due || bms_ltc_due_checks(ltc) != 0;
}

static void restart(bms_ltc_t *ltc, bms_ltc_device_t *device)
{
    device->untested = has_overlap(config_of(ltc)->chip) ? ALL_CHECKS : ALL_CHECKS & ~CHECK(OVERLAP);
    device->due = device->untested;
    device->flags = 0;
    device->die = 0;
    ltc->checks.out_of_turn = 0;
    if (LTC_RANDOM_INSTANTS) {
        ltc->ripple.seen = 0;
        ltc->ripple.sum_mode = BMS_LTC_7KHZ;
    }
    update_diagnosis(ltc, device);
}

const bms_ltc_diagnostics_t bms_ltc_diagnostics = {{bms_ltc_prepare_checks, bms_ltc_next_of_checks},
                                                   LTC_PLANS ? bms_ltc_find_plan : NULL,
                                                   LTC_RANDOM_INSTANTS ? bms_ltc_aim_scan : NULL,
                                                   restart,
                                                   inspect};
