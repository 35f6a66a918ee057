/* The frames of each protocol. Every number has 16 bits, with the low byte first. */
#include "inverter_frames.h"

#include "bms/version.h"

#include "../../hal/arith.h"
#include "../../hal/bytes.h"
#include "inverter_alarms.h"

enum { CHARGE_ALLOWED = 0x80, DISCHARGE_ALLOWED = 0x40, FORCE_CHARGE = 0x30, FULL_CHARGE = 0x08 };

#define VICTRON_FORCE 0xFFU
#define SMA_UNUSED 0xFFFFU
#define SMA_UNUSED_SIGNED 0x8000U
#define ZERO_C_IN_CK 27315

/* The limits come first, in case the bus takes no more. */
static const uint16_t PYLONTECH_SET[] = {INVERTER_LIMITS, INVERTER_REQUESTS, INVERTER_FLAGS,
                                         INVERTER_SOC,    INVERTER_READINGS, INVERTER_NAME};
static const uint16_t SMA_SET[] = {INVERTER_LIMITS,   INVERTER_ALARMS, INVERTER_SOC,
                                   INVERTER_READINGS, INVERTER_NAME,   INVERTER_TYPE};
static const uint16_t VICTRON_SET[] = {
    INVERTER_LIMITS,       INVERTER_ALARMS,  INVERTER_SOC,     INVERTER_READINGS, INVERTER_NAME,
    INVERTER_TYPE,         INVERTER_FORCE,   INVERTER_MODULES, INVERTER_EXTREMES, INVERTER_LOWEST_CELL,
    INVERTER_HIGHEST_CELL, INVERTER_COLDEST, INVERTER_HOTTEST, INVERTER_CAPACITY};

/* 0 past the end. */
static uint16_t id_at(bms_inverter_protocol_t protocol, uint8_t index)
{
    switch (protocol) {
    case BMS_INVERTER_PYLONTECH:
        return index < BMS_COUNT(PYLONTECH_SET) ? PYLONTECH_SET[index] : 0;
    case BMS_INVERTER_SMA:
        return index < BMS_COUNT(SMA_SET) ? SMA_SET[index] : 0;
    case BMS_INVERTER_VICTRON:
        return index < BMS_COUNT(VICTRON_SET) ? VICTRON_SET[index] : 0;
    default:
        return 0;
    }
}

/* The nearest whole number of `step`. The most negative is left out, since it means "unused". */
static void put_steps(uint8_t *data, int32_t value, int32_t step)
{
    const int32_t cut = clamp_i32(value, -INT16_MAX * step, INT16_MAX * step);
    put_le16(data, (uint16_t)((cut + (cut < 0 ? -step : step) / 2) / step));
}

static void put_limits(uint8_t *data, const bms_inverter_limits_t *limits, bool sma)
{
    const int32_t most_ma = sma ? SMA_MAX_MA : INT16_MAX * (int32_t)100;

    put_steps(&data[0], sma ? clamp_i32(limits->charge_mv, SMA_MIN_MV, SMA_MAX_CHARGE_MV) : limits->charge_mv,
              100);
    put_le16(&data[2], (uint16_t)(clamp_i32(limits->charge_ma, 0, most_ma) / 100));
    put_le16(&data[4], (uint16_t)(clamp_i32(limits->discharge_ma, 0, most_ma) / 100));
    put_steps(&data[6],
              clamp_i32(limits->discharge_mv, sma ? SMA_MIN_MV : 0, sma ? SMA_MAX_DISCHARGE_MV : INT32_MAX),
              100);
}

static void put_soc(uint8_t *data, const bms_inverter_report_t *report, bool sma)
{
    const uint16_t soc_cpct = (uint16_t)min_u32(report->limits.soc_cpct, BMS_CPCT(100));

    put_steps(&data[0], soc_cpct, 100);
    put_steps(&data[2], clamp_i32(report->health_cpct, 0, BMS_CPCT(100)), 100);
    if (sma) {
        put_le16(&data[4], soc_cpct);
        put_le16(&data[6], SMA_UNUSED);
    }
}

static void put_readings(uint8_t *data, const bms_inverter_report_t *report, bool sma)
{
    put_steps(&data[0], report->pack_mv, 10);
    put_steps(&data[2], report->current_ma, 100);
    put_steps(&data[4], report->temperatures.mean, 10);
    put_le16(&data[6], sma ? SMA_UNUSED_SIGNED : 0);
}

static uint8_t requests_of(const bms_inverter_limits_t *limits)
{
    return (uint8_t)((limits->may_charge ? CHARGE_ALLOWED : 0) |
                     (limits->may_discharge ? DISCHARGE_ALLOWED : 0) |
                     (limits->force_charge ? FORCE_CHARGE : 0) | (limits->wants_full ? FULL_CHARGE : 0));
}

static void put_name(uint8_t *data, const bms_inverter_battery_t *battery)
{
    const char *name = battery->name;
    if (name == NULL) {
        name = battery->protocol == BMS_INVERTER_PYLONTECH ? "PYLON   " : "libbms";
    }
    for (unsigned i = 0; i < INVERTER_NAME_SIZE && name[i] != '\0'; i++) {
        data[i] = (uint8_t)name[i];
    }
}

static void put_type(uint8_t *data, uint16_t capacity_ah, bool sma)
{
    const uint16_t unused = sma ? SMA_UNUSED : 0;

    data[0] = 'L';
    data[1] = 'i';
    data[2] = BMS_VERSION_MAJOR;
    data[3] = BMS_VERSION_MINOR;
    put_le16(&data[4], capacity_ah != 0 ? capacity_ah : unused);
    put_le16(&data[6], unused);
}

static void put_extremes(uint8_t *data, const bms_inverter_report_t *report)
{
    put_steps(&data[0], report->cells.min, 1000);
    put_steps(&data[2], report->cells.max, 1000);
    put_steps(&data[4], clamp_i32(report->temperatures.min, -ZERO_C_IN_CK, INT16_MAX) + ZERO_C_IN_CK, 100);
    put_steps(&data[6], clamp_i32(report->temperatures.max, -ZERO_C_IN_CK, INT16_MAX) + ZERO_C_IN_CK, 100);
}

/* A cell or sensor as people count it, in digits. */
static void put_place(uint8_t *data, const bms_inverter_report_t *report, uint16_t id)
{
    const bms_summary_t *summary = id < INVERTER_COLDEST ? &report->cells : &report->temperatures;
    const bool lowest = id == INVERTER_LOWEST_CELL || id == INVERTER_COLDEST;
    const uint32_t number = (lowest ? summary->min_index : summary->max_index) + (uint32_t)1;
    uint32_t weight = 1;

    while (weight * 10U <= number) {
        weight *= 10U;
    }
    for (; weight != 0; weight /= 10U) {
        *data++ = (uint8_t)('0' + number / weight % 10U);
    }
}

/* Fills a frame that depends on no reading. Returns whether `id` is one, with something to say. */
static bool fill_from_state(uint8_t *data, uint16_t id, const bms_inverter_battery_t *battery,
                            const bms_inverter_report_t *report)
{
    const bool sma = battery->protocol == BMS_INVERTER_SMA;
    const uint8_t modules = battery->modules != 0 ? battery->modules : 1U;

    switch (id) {
    case INVERTER_LIMITS:
        put_limits(data, &report->limits, sma);
        /* Inverters take a voltage of 0 for an order to discharge. */
        return report->limits.charge_mv >= BMS_MV(1);
    case INVERTER_SOC:
        put_soc(data, report, sma);
        return report->limits.has_soc;
    case INVERTER_FLAGS:
        bms_inverter_put_flags(data, report);
        data[4] = modules;
        data[5] = 'P';
        data[6] = 'N';
        return true;
    case INVERTER_ALARMS:
        bms_inverter_put_alarms(data, report);
        return true;
    case INVERTER_REQUESTS:
        data[0] = requests_of(&report->limits);
        return true;
    case INVERTER_NAME:
        put_name(data, battery);
        return true;
    case INVERTER_TYPE:
        put_type(data, battery->capacity_ah, sma);
        return true;
    case INVERTER_FORCE:
        data[0] = report->limits.force_charge ? VICTRON_FORCE : 0;
        return true;
    case INVERTER_MODULES:
        data[0] = modules;
        data[2] = report->limits.may_charge ? 0 : modules;
        data[4] = report->limits.may_discharge ? 0 : modules;
        return true;
    default:
        put_le16(data, battery->capacity_ah);
        return battery->capacity_ah != 0;
    }
}

bms_status_t bms_inverter_encode(const bms_inverter_battery_t *battery, const bms_inverter_report_t *report,
                                 uint8_t index, bms_can_frame_t *frame)
{
    const uint16_t id = id_at(battery->protocol, index);
    bool known = report->has_readings;

    if (id == 0) {
        return BMS_ERR_ARGUMENT;
    }
    *frame = (bms_can_frame_t){.id = id, .size = 8};
    if (id == INVERTER_READINGS) {
        put_readings(frame->data, report, battery->protocol == BMS_INVERTER_SMA);
    } else if (id == INVERTER_EXTREMES) {
        put_extremes(frame->data, report);
    } else if (id >= INVERTER_LOWEST_CELL && id <= INVERTER_HOTTEST) {
        put_place(frame->data, report, id);
    } else {
        known = fill_from_state(frame->data, id, battery, report);
    }
    return known ? BMS_OK : BMS_ERR_NO_DATA;
}
