/* What the chip's data memory is to hold. The comments name the fields as the manual does. */
#include "../../hal/arith.h"
#include "../../hal/bytes.h"
#include "bq_private.h"

/* Each is divided by the shunt in µΩ. The manual also has a constant that is 1.2 % lower. */
#define CC_GAIN_TENTHS 75684UL
#define CAPACITY_GAIN 2257363228UL
#define SHUNT_IF_NONE_UOHM 1000U

/* As from the factory, but with the fast converter, no sleep until it is asked for, and the usual wake-up. */
#define POWER_CONFIG 0x28C0U
#define COMM_TYPE_I2C_CRC 0x12U

#define SAFETY_C_HWDF 0x02U
#define DEFAULT_WATCHDOG_S 2U

#define OCD1_DELAY 127U /* 425 ms, the longest. Also for OCC. */
#define OCD2_DELAY 13U  /* 50 ms */
#define SCD_DELAY 14U   /* 195 µs */
/* Below this across the shunt, no current flows: a trip can recover, and no body diode needs sparing. */
#define QUIET_NV 250000UL

#define PIN_THERMISTOR_RAW 0x3BU /* Reported as counts, and not used by the chip. */
#define PIN_PULL_UP_180K 0x40U
#define PIN_OPENS_BOTH_FETS 0x42U
#define DA_STACK_IN_10_MV 0x04U

#define FET_OPTION_SERIES 0x01U
#define FET_OPTION_OBEY_HOST 0x04U
#define FET_OPTION_DRIVE 0x08U
#define FET_OPTION_START_BLOCKED 0x20U
#define CHARGE_PUMP_ON 0x01U

#define BALANCE_MIN_C (-40)
#define BALANCE_MAX_C 70U
#define BALANCE_INTERVAL_S 3U

#define FLOAT_BIAS 127U
#define FLOAT_FRACTION_BITS 23U

static uint8_t *put8(uint8_t *at, unsigned value)
{
    *at = (uint8_t)value;
    return at + 1;
}

static uint8_t *put16(uint8_t *at, unsigned value)
{
    put_le16(at, (uint16_t)value);
    return at + 2;
}

/* A quotient as an IEEE 754 single, by long division, so that no floating point is linked. */
static uint8_t *put_quotient(uint8_t *at, uint32_t dividend, uint32_t divisor)
{
    uint32_t exponent = FLOAT_BIAS;
    uint32_t bits = 0;

    for (; dividend / 2U >= divisor; divisor *= 2U) {
        exponent++;
    }
    for (; dividend < divisor; dividend *= 2U) {
        exponent--;
    }
    dividend -= divisor; /* The leading one is not stored. */
    for (uint8_t i = 0; i < FLOAT_FRACTION_BITS; i++) {
        const bool one = dividend >= divisor - dividend;
        dividend = one ? dividend - (divisor - dividend) : 2U * dividend;
        bits = bits << 1 | one;
    }
    bits = (exponent << FLOAT_FRACTION_BITS | bits) + (dividend >= divisor - dividend);
    put_le16(at, (uint16_t)bits);
    return put16(at + 2, (uint16_t)(bits >> 16));
}

static uint32_t shunt_uohm(const bms_bq_t *bq)
{
    return bq->config->shunt_uohm != 0 ? bq->config->shunt_uohm : SHUNT_IF_NONE_UOHM;
}

static unsigned quiet_ma(const bms_bq_t *bq)
{
    return (unsigned)(QUIET_NV / shunt_uohm(bq));
}

static uint8_t *put_voltages(uint8_t *at, const bms_bq_t *bq)
{
    at = put16(at, quiet_ma(bq)); /* Body Diode Threshold */
    at = put16(put8(at, bq->levels.cuv), bq->levels.voltage_delay);
    at = put16(put8(at, bq->levels.cov), bq->levels.voltage_delay);
    return put8(put8(at, VOLTAGE_RECOVERY_STEPS), VOLTAGE_RECOVERY_STEPS);
}

static uint8_t *put_currents(uint8_t *at, const bms_bq_t *bq)
{
    at = put8(put8(at, bq->levels.occ), OCD1_DELAY);
    at = put8(put8(at, bq->levels.ocd1), OCD1_DELAY);
    at = put8(put8(at, bq->levels.ocd2), OCD2_DELAY);
    at = put8(put8(at, bq->levels.scd), SCD_DELAY);
    return put16(at, quiet_ma(bq)); /* OCC Recovery Threshold */
}

static uint8_t *put_inputs(uint8_t *at, const bms_bq_t *bq)
{
    const bms_bq_config_t *config = bq->config;
    const unsigned thermistor = PIN_THERMISTOR_RAW | (bq_has_large_pull_up(config) ? PIN_PULL_UP_180K : 0U);

    for (uint8_t pin = 0; pin < PINS; pin++) {
        const unsigned otherwise = pin == PIN_DFETOFF && config->off_pin ? PIN_OPENS_BOTH_FETS : 0U;
        at = put8(at, (config->thermistor_mask & 1U << pin) != 0 ? thermistor : otherwise);
    }
    at = put8(at, DA_STACK_IN_10_MV | bq->levels.current_scale);
    return put16(at, bq->inputs); /* Vcell Mode */
}

static uint8_t *put_fet_options(uint8_t *at, const bms_bq_config_t *config)
{
    const bool spares_diodes = !config->parallel_fets && config->shunt_uohm != 0;
    at = put8(at, FET_OPTION_OBEY_HOST | FET_OPTION_DRIVE | FET_OPTION_START_BLOCKED |
                      (spares_diodes ? FET_OPTION_SERIES : 0U));
    return put8(at, CHARGE_PUMP_ON);
}

static uint8_t *put_balancing(uint8_t *at)
{
    at = put8(at, 0); /* Only as the host says, and not in sleep. */
    at = put8(put8(put8(at, (uint8_t)BALANCE_MIN_C), BALANCE_MAX_C), BALANCE_MAX_C);
    return put8(at, BALANCE_INTERVAL_S);
}

/* A, B and C. */
static uint8_t *put_protections(uint8_t *at, unsigned a)
{
    return put8(put8(put8(at, a), 0), SAFETY_C_HWDF);
}

static uint8_t *put_block(uint8_t *at, const bms_bq_t *bq, bq_code_t block)
{
    switch (block) {
    case BLOCK_GAINS:
        at = put_quotient(at, CC_GAIN_TENTHS, 10U * shunt_uohm(bq));
        return put_quotient(at, CAPACITY_GAIN, shunt_uohm(bq));
    case BLOCK_POWER:
        return put16(at, POWER_CONFIG);
    case BLOCK_ENABLED:
        return put_protections(at, bq->levels.enabled);
    /* With any other choice of these two, a FET would take up to 250 ms to open. */
    case BLOCK_CHARGE_FET:
        return put_protections(at, SAFETY_SCD | SAFETY_OCC | SAFETY_COV);
    case BLOCK_DISCHARGE_FET:
        return put_protections(at, SAFETY_SCD | SAFETY_OCD2 | SAFETY_OCD1 | SAFETY_CUV);
    case BLOCK_ALARMS:
        return put16(at, ALARM_ADSCAN);
    case BLOCK_VOLTAGES:
        return put_voltages(at, bq);
    case BLOCK_CURRENTS:
        return put_currents(at, bq);
    case BLOCK_OCD_RECOVERY: /* Negative, or only a charger could end the trip. */
        return put16(at, 0U - quiet_ma(bq));
    case BLOCK_WATCHDOG:
        return put16(at, bq->config->watchdog_s != 0 ? bq->config->watchdog_s : DEFAULT_WATCHDOG_S);
    case BLOCK_INPUTS:
        return put_inputs(at, bq);
    case BLOCK_FET_OPTIONS:
        return put_fet_options(at, bq->config);
    case BLOCK_OPEN_WIRE:
        return put8(at, OPEN_WIRE_PERIOD_S);
    case BLOCK_BALANCING:
        return put_balancing(at);
    case BLOCK_MANUFACTURING:
        return put16(at, MFG_FET_EN | MFG_PF_EN);
    case BLOCK_COMM_TYPE:
        return put8(at, COMM_TYPE_I2C_CRC);
    default:
        return at;
    }
}

uint8_t bms_bq_block(const bms_bq_t *bq, bq_code_t block, uint8_t *bytes)
{
    return (uint8_t)(put_block(bytes, bq, block) - bytes);
}

bms_status_t bms_bq_verify_block(bms_bq_t *bq, bool *holds)
{
    uint16_t *answer = bq->registers.answer;
    uint8_t bytes[LARGEST_BLOCK] = {0};
    const uint8_t size = bms_bq_block(bq, (bq_code_t)bq->block, bytes);
    const uint8_t words = (uint8_t)((size + 1U) / 2U);

    /* So that one read is enough if it is as expected. */
    for (size_t i = 0; i < words && bq->link.unsettled == 0; i++) {
        answer[i] = get_le16(&bytes[2U * i]);
    }
    const bms_status_t status = bms_bq_fetch(&bq->link, REG_ANSWER, answer, (uint16_t)((1U << words) - 1U));
    *holds = true;
    for (uint8_t i = 0; i < size; i++) {
        *holds = *holds && bytes[i] == (uint8_t)(answer[i / 2U] >> (i % 2U * 8U));
    }
    return status;
}
