/* The status flags: what sets them, be it the supplies, a test bit or an injected fault. */
#include "chips/adbms/adbms.h"

#define ANALOG_SUPPLY_MAX_V 5.5
#define DIGITAL_SUPPLY_MIN_V 2.7
#define DIGITAL_SUPPLY_MAX_V 3.6

/* The bits of FLAG_D. */
enum {
    TEST_FAST = 0x01,
    TEST_SLOW = 0x02,
    TEST_SUPPLIES = 0x04,
    TEST_HIGH = 0x08,
    TEST_THSD = 0x10,
    TEST_ED = 0x20,
    TEST_MED = 0x40,
    TEST_TMODCHK = 0x80,
};

/* The oscillator is healthy from 52 to 71. */
enum { COUNT_SLOW = 40, COUNT_HEALTHY = 61, COUNT_FAST = 84 };

static const uint16_t SELF_TEST_FLAGS[SELF_TESTS] = {FLAG_CMED, FLAG_SMED, FLAG_OSCCHK};

void bms_sim_adbms_judge_supplies(adbms_chip_t *chip)
{
    const double analog_v = analog_supply_v(&chip->device);
    const double digital_v = digital_supply_v(&chip->device);
    chip->flags |= (uint16_t)((analog_v > ANALOG_SUPPLY_MAX_V ? FLAG_VA_OV : 0) |
                              (analog_v < ANALOG_SUPPLY_MIN_V ? FLAG_VA_UV : 0) |
                              (digital_v > DIGITAL_SUPPLY_MAX_V ? FLAG_VD_OV : 0) |
                              (digital_v < DIGITAL_SUPPLY_MIN_V ? FLAG_VD_UV : 0));
}

static unsigned tested_flags(unsigned tests)
{
    const unsigned supplies =
        tests & TEST_HIGH ? FLAG_VA_OV | FLAG_VD_OV | FLAG_VDE | FLAG_VDEL : FLAG_VA_UV | FLAG_VD_UV;
    return (tests & (TEST_FAST | TEST_SLOW) ? FLAG_OSCCHK : 0U) | (tests & TEST_SUPPLIES ? supplies : 0U) |
           (tests & TEST_THSD ? FLAG_THSD : 0U) | (tests & TEST_ED ? FLAG_CED | FLAG_SED : 0U) |
           (tests & TEST_MED ? FLAG_CMED | FLAG_SMED : 0U) | (tests & TEST_TMODCHK ? FLAG_TMODCHK : 0U);
}

void bms_sim_adbms_hold_flags(adbms_chip_t *chip)
{
    const ailments_t *ailments = &chip->device.ailments;
    unsigned held =
        chip->forced_flags | tested_flags(chip->cfga[1]) | (ailments->redundancy ? FLAG_SPIFLT : 0U);
    for (uint32_t left = ailments->failing_self_tests; left != 0; left &= left - 1) {
        held |= SELF_TEST_FLAGS[lowest_bit(left)];
    }
    chip->flags |= (uint16_t)held;
}

uint16_t bms_sim_adbms_order_flags(const bms_sim_t *sim, uint16_t flags)
{
    const bool differ = !(flags & FLAG_VDE) != !(flags & FLAG_VDEL);
    return differ && has_variant(sim, BMS_SIM_ADBMS_SWAPS_VDE) ? flags ^ (FLAG_VDE | FLAG_VDEL) : flags;
}

uint16_t bms_sim_adbms_flags(const bms_sim_t *sim, const adbms_chip_t *chip)
{
    const bool comparing = chip->comparing && sim->now_us < chip->s_adc.done_us;
    return bms_sim_adbms_order_flags(sim, comparing ? chip->flags | FLAG_COMP : chip->flags);
}

uint8_t bms_sim_adbms_oscillator_count(const adbms_chip_t *chip)
{
    const unsigned tests = chip->cfga[1];
    if (tests & TEST_FAST) {
        return COUNT_FAST;
    }
    const bool failing = (chip->device.ailments.failing_self_tests & BIT(SELF_TESTS - 1)) != 0;
    return (tests & TEST_SLOW) || failing ? COUNT_SLOW : COUNT_HEALTHY;
}
