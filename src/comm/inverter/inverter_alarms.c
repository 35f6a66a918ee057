/* Gives each of the pack's faults its place among an inverter's alarms. */
#include "inverter_alarms.h"

#include "../../hal/bytes.h"

#define FAULT(name) BMS_FAULT_BIT(BMS_FAULT_##name)
#define HIGH_VOLTAGE (FAULT(CELL_OVERVOLTAGE) | FAULT(PACK_OVERVOLTAGE))
#define LOW_VOLTAGE (FAULT(CELL_UNDERVOLTAGE) | FAULT(PACK_UNDERVOLTAGE))
#define HOT (FAULT(OVERTEMPERATURE) | FAULT(TEMPERATURE_RISE))
#define SWITCHES \
    (FAULT(CONTACTOR_WELDED) | FAULT(CONTACTOR_STUCK_OPEN) | FAULT(PRECHARGE_SLOW) | FAULT(PRECHARGE_FAST))
#define INTERNAL                                                                                     \
    (FAULT(COMMUNICATION) | FAULT(SENSOR) | FAULT(OPEN_WIRE) | FAULT(MONITOR_CHIP) | FAULT(OUTPUT) | \
     FAULT(MEMORY) | FAULT(BALANCER) | FAULT(PACK_MISMATCH) | FAULT(BLEED_STUCK))

/* Pylontech's bits, for trips and again for warnings. */
enum { OVERVOLTAGE = 1, UNDERVOLTAGE, TOO_HOT, TOO_COLD, DISCHARGE_CURRENT = 7, CHARGE_CURRENT, SYSTEM = 11 };

/* The others' places, of two bits each. */
enum {
    AT_GENERAL,
    AT_HIGH_VOLTAGE,
    AT_LOW_VOLTAGE,
    AT_HOT,
    AT_COLD,
    AT_HOT_CHARGE,
    AT_COLD_CHARGE,
    AT_DISCHARGE_CURRENT,
    AT_CHARGE_CURRENT,
    AT_CONTACTOR,
    AT_SHORT_CIRCUIT,
    AT_INTERNAL,
    AT_IMBALANCE,
};

#define ALL_CLEAR 0xAAAAAAAAUL
#define CLEAR_TO_ACTIVE 3U /* Turns 2 into 1. */

/* Takes `kinds` out of `*faults`, and gives `value` if any was there. */
static uint32_t take(bms_fault_set_t *faults, bms_fault_set_t kinds, uint32_t value)
{
    const bool found = (*faults & kinds) != 0;
    *faults &= ~kinds;
    return found ? value : 0;
}

static uint32_t bit(unsigned number)
{
    return (uint32_t)1 << number;
}

/* The last bit stands for those of `others` that have no bit of their own. */
static uint16_t flags_of(bms_fault_set_t faults, bms_fault_set_t others)
{
    uint32_t flags = take(&faults, HIGH_VOLTAGE, bit(OVERVOLTAGE));
    flags |= take(&faults, LOW_VOLTAGE, bit(UNDERVOLTAGE));
    flags |= take(&faults, HOT | FAULT(CHARGE_OVERTEMPERATURE), bit(TOO_HOT));
    flags |= take(&faults, FAULT(UNDERTEMPERATURE) | FAULT(CHARGE_UNDERTEMPERATURE), bit(TOO_COLD));
    flags |= take(&faults, FAULT(DISCHARGE_OVERCURRENT), bit(DISCHARGE_CURRENT));
    flags |= take(&faults, FAULT(CHARGE_OVERCURRENT), bit(CHARGE_CURRENT));
    return (uint16_t)(flags | take(&faults, others, bit(SYSTEM)));
}

void bms_inverter_put_flags(uint8_t *data, const bms_inverter_report_t *report)
{
    put_le16(&data[0], flags_of(report->alarms, ~(bms_fault_set_t)0));
    /* Among the warnings that bit means lost communication. */
    put_le16(&data[2], flags_of(report->warnings, FAULT(COMMUNICATION)));
}

static uint32_t pair(unsigned place)
{
    return (uint32_t)CLEAR_TO_ACTIVE << 2U * place;
}

static uint32_t pairs_of(bms_fault_set_t faults)
{
    uint32_t active = take(&faults, HIGH_VOLTAGE, pair(AT_HIGH_VOLTAGE));
    active |= take(&faults, LOW_VOLTAGE, pair(AT_LOW_VOLTAGE));
    active |= take(&faults, HOT, pair(AT_HOT));
    active |= take(&faults, FAULT(UNDERTEMPERATURE), pair(AT_COLD));
    active |= take(&faults, FAULT(CHARGE_OVERTEMPERATURE), pair(AT_HOT_CHARGE));
    active |= take(&faults, FAULT(CHARGE_UNDERTEMPERATURE), pair(AT_COLD_CHARGE));
    active |= take(&faults, FAULT(DISCHARGE_OVERCURRENT), pair(AT_DISCHARGE_CURRENT));
    active |= take(&faults, FAULT(CHARGE_OVERCURRENT), pair(AT_CHARGE_CURRENT));
    active |= take(&faults, SWITCHES, pair(AT_CONTACTOR));
    active |= take(&faults, INTERNAL, pair(AT_INTERNAL));
    active |= take(&faults, FAULT(CELL_SPREAD), pair(AT_IMBALANCE));
    return ALL_CLEAR ^ (active | (faults != 0 ? pair(AT_GENERAL) : 0));
}

void bms_inverter_put_alarms(uint8_t *data, const bms_inverter_report_t *report)
{
    put_le32(&data[0], pairs_of(report->alarms));
    put_le32(&data[4], pairs_of(report->warnings));
}
