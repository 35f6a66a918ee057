/* Data memory: the factory's settings, and the range of those that have one. All others start as 0. */
#include "chips/bq/bq.h"

#define FACTORY_CC_GAIN 7.4768F
#define FACTORY_CAPACITY_GAIN 2230042.5F

typedef struct {
    uint16_t address;
    uint8_t size;
    int32_t value;
    uint16_t min;
    uint16_t max; /* 0 for any value. */
} entry_t;

#define ANY 0, 0
#define TEMPERATURE(address, limit_c, recovery_c)           \
    {address, 1, limit_c, ANY}, {(address) + 1, 1, 2, ANY}, \
    {                                                       \
        (address) + 2, 1, recovery_c, ANY                   \
    }

static const entry_t ENTRIES[] = {
    {POWER_CONFIG, 2, 0x2982, ANY},
    {SPI_CONFIGURATION, 1, 0x20, ANY},
    {SHUTDOWN_STACK_VOLTAGE, 2, 600, ANY},
    {SHUTDOWN_TEMPERATURE, 1, 85, ANY},
    {SHUTDOWN_TEMPERATURE_DELAY, 1, 5, ANY},
    {SLEEP_CURRENT, 2, 20, ANY},
    {VOLTAGE_TIME, 1, 5, ANY},
    {WAKE_COMPARATOR_CURRENT, 2, 500, ANY},
    {SLEEP_HYSTERESIS_TIME, 1, 10, ANY},
    {ENABLED_PROTECTIONS, 3, 0x000088, ANY},
    {CHG_FET_PROTECTIONS, 3, 0x56D598, ANY},
    {DSG_FET_PROTECTIONS, 3, 0xE2E6E4, ANY},
    {DEFAULT_ALARM_MASK, 2, 0xF800, ANY},
    {SF_ALERT_MASK, 3, 0xF4F7FC, ANY},
    {BODY_DIODE_THRESHOLD, 2, 50, ANY},
    {CUV_THRESHOLD, 1, 50, 20, 90},
    {CUV_THRESHOLD + 1, 2, 74, 1, 2047},
    {COV_THRESHOLD, 1, 86, 20, 110},
    {COV_THRESHOLD + 1, 2, 74, 1, 2047},
    {CUV_HYSTERESIS, 1, 2, 2, 20},
    {COV_HYSTERESIS, 1, 2, 2, 20},
    {COVL_LIMIT + 1, 1, 10, ANY},
    {COVL_RECOVERY_TIME, 1, 15, ANY},
    {OCC_THRESHOLD, 1, 2, 2, 62},
    {OCC_THRESHOLD + 1, 1, 4, 1, 127},
    {OCD1_THRESHOLD, 1, 4, 2, 100},
    {OCD1_THRESHOLD + 1, 1, 1, 1, 127},
    {OCD2_THRESHOLD, 1, 3, 2, 100},
    {OCD2_THRESHOLD + 1, 1, 7, 1, 127},
    {SCD_THRESHOLD, 1, 0, 0, 15},
    {SCD_THRESHOLD + 1, 1, 2, 1, 31},
    {OCC_RECOVERY, 2, -200, ANY},
    {OCD_RECOVERY, 2, 200, ANY},
    {OCDL_LIMIT + 1, 1, 10, ANY},
    {SCD_RECOVERY_TIME, 1, 5, ANY},
    {SCDL_LIMIT + 1, 1, 10, ANY},
    TEMPERATURE(OTC_THRESHOLD, 55, 50),
    TEMPERATURE(OTD_THRESHOLD, 60, 55),
    TEMPERATURE(OTF_THRESHOLD, 80, 65),
    TEMPERATURE(OTINT_THRESHOLD, 85, 80),
    TEMPERATURE(UTC_THRESHOLD, 0, 5),
    TEMPERATURE(UTD_THRESHOLD, 0, 5),
    TEMPERATURE(UTINT_THRESHOLD, -20, -15),
    {RECOVERY_TIME, 1, 3, ANY},
    {HWD_DELAY, 2, 60, ANY},
    {PIN_CONFIGS + BMS_SIM_BQ_TS1, 1, 0x07, ANY},
    {DA_CONFIGURATION, 1, 0x05, ANY},
    {FET_OPTIONS, 1, 0x0D, ANY},
    {CHG_PUMP_CONTROL, 1, 0x01, ANY},
    {OPEN_WIRE_CHECK_TIME, 1, 5, ANY},
    {BALANCING_MIN_CELL_TEMP, 1, -20, ANY},
    {BALANCING_MAX_CELL_TEMP, 1, 60, ANY},
    {BALANCING_MAX_DIE_TEMP, 1, 70, ANY},
    {BALANCE_INTERVAL, 1, 20, ANY},
    {MFG_STATUS_INIT, 2, 0x0040, ANY},
};

static void put(bq_t *bq, unsigned address, unsigned size, uint32_t value)
{
    for (unsigned i = 0; i < size; i++) {
        bq->ram.memory[address - MEMORY_START + i] = (uint8_t)(value >> 8 * i);
    }
}

static uint32_t get(const bq_t *bq, unsigned address, unsigned size)
{
    uint32_t value = 0;
    for (unsigned i = 0; i < size; i++) {
        value |= setting_u8(bq, address + i) << 8 * i;
    }
    return value;
}

static void put_float(bq_t *bq, unsigned address, float value)
{
    uint32_t bits = 0;
    memcpy(&bits, &value, sizeof bits);
    put(bq, address, sizeof bits, bits);
}

double bms_sim_bq_float(const bq_t *bq, unsigned address)
{
    const uint32_t bits = get(bq, address, sizeof bits);
    float value = 0;
    memcpy(&value, &bits, sizeof value);
    return isfinite(value) ? (double)value : 0;
}

void bms_sim_bq_load_defaults(bq_t *bq)
{
    for (size_t i = 0; i < BMS_COUNT(ENTRIES); i++) {
        put(bq, ENTRIES[i].address, ENTRIES[i].size, (uint32_t)ENTRIES[i].value);
    }
    put_float(bq, CC_GAIN, FACTORY_CC_GAIN);
    put_float(bq, CAPACITY_GAIN, FACTORY_CAPACITY_GAIN);
}

void bms_sim_bq_store(bms_sim_t *sim, unsigned address, const uint8_t *data, unsigned size)
{
    bq_t *bq = sim->bq;
    if (bq->ram.mode != BMS_SIM_BQ_CONFIG_UPDATE) {
        MISTAKE(sim, BMS_SIM_BAD_SETTING, "0x%04X was written outside CONFIG_UPDATE", address);
    }
    for (unsigned i = 0; i < size && address + i < MEMORY_END; i++) {
        put(bq, address + i, 1, data[i]);
    }
    for (const entry_t *entry = ENTRIES; entry < ENTRIES + BMS_COUNT(ENTRIES); entry++) {
        const unsigned last = entry->address + entry->size - 1U;
        const unsigned value = get(bq, entry->address, entry->size);
        if (entry->max != 0 && last >= address && last < address + size &&
            (value < entry->min || value > entry->max)) {
            MISTAKE(sim, BMS_SIM_BAD_SETTING, "0x%04X was set to %u, outside %u to %u", entry->address, value,
                    entry->min, entry->max);
        }
    }
}

uint32_t bms_sim_bq_setting(const bms_sim_t *sim, uint16_t address, uint8_t size)
{
    const bool exists =
        sim->bq != NULL && size <= 4 && address >= MEMORY_START && address + size <= MEMORY_END;
    return exists ? get(sim->bq, address, size) : 0;
}
