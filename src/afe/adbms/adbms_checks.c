/* What the verdict of a check means for a device's readings, and the checks of flags, reference and die. */
#include "adbms_private.h"

#define BIT(name) (1U << CHECK_##name)
#define WIRE_CHECKS (BIT(EVEN_WIRES) | BIT(ODD_WIRES))
#define AUX_CHECKS (BIT(REFERENCE) | BIT(DIE))
#define ALL_CHECKS ((1U << CHECKS) - 1U)

#define SUPPLY_FLAGS (FLAG_VA_OV | FLAG_VA_UV | FLAG_VD_OV | FLAG_VD_UV | FLAG_VDE_AND_VDEL)
/* CED and SED are left out: they report an error that the chip has corrected. */
#define LOGIC_FLAGS (FLAG_CMED | FLAG_SMED | FLAG_SPIFLT | FLAG_TMODCHK | FLAG_OSCCHK)

/* The reference's own 12 mV, and the converter's error and noise. */
#define REFERENCE_CODE (READING_FIRST_CODE + 3000U * CODES_PER_MV)
#define REFERENCE_MARGIN (18U * CODES_PER_MV)
#define HOT_DIE_CDEG 14000L

/*
 * The failures in a row that confirm each check. An open wire can upset the converters' checks, so they take
 * long enough for both passes to look for one. A shutdown is over before it could be seen again.
 */
static unsigned strikes_needed(unsigned check)
{
    if (check == CHECK_SHUTDOWN) {
        return 1;
    }
    return (1U << check & (WIRE_CHECKS | AUX_CHECKS)) != 0 ? 2 : 3;
}

static unsigned checks_with(const bms_adbms_device_t *device, bool confirmed)
{
    unsigned checks = 0;
    for (unsigned check = 0; check < CHECKS; check++) {
        checks |= device->checks.strikes[check] >= (confirmed ? strikes_needed(check) : 1U) ? 1U << check : 0;
    }
    return checks;
}

/* A fault of the chip explains an open wire, and an open wire explains converters that disagree. */
static bms_status_t diagnose(const bms_adbms_device_t *device)
{
    const unsigned failed = checks_with(device, false);
    const unsigned confirmed = checks_with(device, true);

    if ((confirmed & (BIT(SHUTDOWN) | BIT(DIE))) != 0) {
        return BMS_ERR_THERMAL_SHUTDOWN;
    }
    if ((confirmed & (BIT(SUPPLY) | BIT(REFERENCE))) != 0) {
        return (confirmed & BIT(SUPPLY)) != 0 ? BMS_ERR_SUPPLY : BMS_ERR_REFERENCE;
    }
    if ((confirmed & BIT(LOGIC)) != 0 || (confirmed != 0 && (failed & WIRE_CHECKS) == 0)) {
        return BMS_ERR_SELF_TEST;
    }
    if (failed != 0) {
        return (confirmed & WIRE_CHECKS) != 0 ? BMS_ERR_OPEN_WIRE : BMS_ERR_SENSOR;
    }
    return device->checks.untested != 0 ? BMS_ERR_NO_DATA : BMS_OK;
}

/* Does not wait for the next scan to take back what the last one stored. */
static void update_diagnosis(bms_adbms_t *adbms, bms_adbms_device_t *device)
{
    const bms_status_t diagnosis = diagnose(device);
    if (diagnosis != device->checks.diagnosis && diagnosis != BMS_OK) {
        for (unsigned i = bms_count_bits(device->channels); i-- != 0;) {
            bms_snapshot_invalidate(adbms->snapshot, BMS_CELL_UV, (uint16_t)(device->first_cell + i),
                                    diagnosis);
        }
    }
    device->checks.diagnosis = (uint8_t)diagnosis;
}

void bms_adbms_record(bms_adbms_t *adbms, bms_adbms_device_t *device, unsigned check, adbms_verdict_t verdict)
{
    const uint16_t bit = (uint16_t)(1U << check);
    uint8_t *strikes = &device->checks.strikes[check];

    if (verdict == VERDICT_PASSED && *strikes == 0 && (device->checks.owed & bit) == 0) {
        return;
    }
    if (verdict == VERDICT_NONE) {
        /* A device that answers the scan but never this check must not pass for healthy. */
        if (device->scanned == BMS_OK && device->link == BMS_OK) {
            device->checks.untested |= device->checks.owed & bit;
        }
        device->checks.owed |= bit;
    } else {
        const unsigned needed = strikes_needed(check);
        device->checks.owed &= (uint16_t)~bit;
        device->checks.untested &= (uint16_t)~bit;
        if (verdict == VERDICT_FAILED) {
            adbms->counters.failed_checks++;
            *strikes = (uint8_t)min_u32(*strikes + 1U, needed);
        } else {
            *strikes = *strikes == needed && needed > 1; /* One pass may be luck. */
        }
    }
    update_diagnosis(adbms, device);
}

void bms_adbms_forget_checks(bms_adbms_t *adbms, bms_adbms_device_t *device)
{
    device->checks.untested = ALL_CHECKS;
    device->checks.owed = ALL_CHECKS;
    device->wires.had_balance = false;
    device->checks.to_clear = ALL_FLAGS; /* They may be from another firmware's test. */
    update_diagnosis(adbms, device);
}

bool bms_adbms_is_urgent(const bms_adbms_device_t *device)
{
    if (device->scanned != BMS_OK || device->checks.diagnosis >= BMS_ERR_OPEN_WIRE) {
        return false;
    }
    const unsigned failed = device->checks.diagnosis != BMS_OK ? checks_with(device, false) : 0;
    return ((failed | device->checks.owed) & ~AUX_CHECKS) != 0;
}

/* Only flags that have been judged are cleared. The comparison's are all from the latest scan. */
void bms_adbms_fill_flags(bms_adbms_t *adbms, bms_adbms_device_t *device, uint8_t *group)
{
    (void)adbms;
    put_le16(group, UINT16_MAX);
    put_be16(group + 4, device->checks.to_clear);
}

static bool has_flags(const bms_adbms_device_t *device, const uint8_t *group)
{
    return device->link == BMS_OK && (group[2] & STATC2_RESERVED) == 0;
}

/* A chip wakes with nearly every flag set, but not THSD. */
void bms_adbms_take_flags_of_setup(bms_adbms_t *adbms, bms_adbms_device_t *device, uint8_t *group)
{
    if (has_flags(device, group) && (get_be16(group + 4) & ~device->checks.to_clear & FLAG_SLEEP) != 0) {
        adbms->counters.chip_resets++;
        device->checks.to_clear |= ALL_FLAGS & ~FLAG_THSD;
    }
}

void bms_adbms_take_flags(bms_adbms_t *adbms, bms_adbms_device_t *device, uint8_t *group)
{
    const unsigned flags = get_be16(group + 4) & ALL_FLAGS;
    const unsigned faults = flags & (SUPPLY_FLAGS | LOGIC_FLAGS | FLAG_THSD);

    if (!has_flags(device, group)) {
        distrust(adbms, device, BMS_ERR_NO_DATA);
        return;
    }
    /* A shutdown may have cost the chip its configuration too. */
    bms_adbms_record(adbms, device, CHECK_SHUTDOWN, verdict_if((flags & FLAG_THSD) == 0));
    device->checks.to_clear = (uint16_t)(flags & (device->checks.to_clear | FLAG_THSD));
    if ((flags & FLAG_SLEEP) != 0) {
        adbms->cycle.troubled = true;
        distrust(adbms, device, BMS_ERR_CHIP_RESET);
    }
    if (doubt_of(adbms, device) != BMS_OK) {
        return;
    }
    device->checks.to_clear = (uint16_t)flags;
    device->checks.flags = faults != 0 ? (uint16_t)faults : device->checks.flags;
    bms_adbms_record(adbms, device, CHECK_SUPPLY, verdict_if((flags & SUPPLY_FLAGS) == 0));
    bms_adbms_record(adbms, device, CHECK_LOGIC, verdict_if((flags & LOGIC_FLAGS) == 0));
    bms_adbms_record(adbms, device, CHECK_COMPARISON, verdict_if((get_le16(group) & device->channels) == 0));
}

void bms_adbms_judge_aux(bms_adbms_t *adbms, bms_adbms_device_t *device)
{
    const uint16_t reference = device->aux[AUX_REFERENCE];
    const uint16_t die = device->aux[AUX_DIE];
    const bool in_range =
        reference >= REFERENCE_CODE - REFERENCE_MARGIN && reference <= REFERENCE_CODE + REFERENCE_MARGIN;

    bms_adbms_record(adbms, device, CHECK_REFERENCE,
                     reference < READING_FIRST_CODE ? VERDICT_NONE : verdict_if(in_range));
    /* A converter that misreads the reference misreads the die too. */
    bms_adbms_record(adbms, device, CHECK_DIE,
                     die < READING_FIRST_CODE ? VERDICT_NONE
                                              : verdict_if(!in_range || die_cdeg_of(die) <= HOT_DIE_CDEG));
}
