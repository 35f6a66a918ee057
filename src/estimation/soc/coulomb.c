#include "bms/coulomb.h"

#include <string.h>

#include "../../hal/stored_fields.h"

#define US_PER_HOUR 3600000000UL
#define BRIDGED_MS 1000U

/* Divides by US_PER_HOUR, and leaves the remainder in `value`. Each 2^32 holds an hour and a little more, so
 * a pass takes five sixths of what is left. That spares small MCUs the compiler's 64-bit division. */
static uint64_t take_hours(uint64_t *value)
{
    uint64_t quotient = 0;
    while (*value >= US_PER_HOUR) {
        const uint32_t upper = (uint32_t)(*value >> 32);
        const uint64_t hours = upper != 0 ? upper : 1U;
        quotient += hours;
        *value -= hours * US_PER_HOUR;
    }
    return quotient;
}

/* Adds `rate`, in µA or µW, over a time. In two parts, as the whole product could overflow. */
static void accumulate(uint64_t *total, uint32_t *remainder, uint64_t rate, uint32_t elapsed_us)
{
    *total += take_hours(&rate) * elapsed_us;
    uint64_t rest = rate * elapsed_us + *remainder;
    *total += take_hours(&rest);
    *remainder = (uint32_t)rest;
}

static void count(bms_coulomb_t *coulomb, uint32_t elapsed_us, bool half)
{
    const bool out = coulomb->last_ma < 0;
    const uint64_t magnitude_ma = out ? 0U - (uint32_t)coulomb->last_ma : (uint32_t)coulomb->last_ma;
    const uint64_t power_uw = magnitude_ma * (uint32_t)(coulomb->last_mv > 0 ? coulomb->last_mv : 0);

    accumulate(out ? &coulomb->charge_out_uah : &coulomb->charge_in_uah, &coulomb->remainders[out],
               magnitude_ma * (half ? 500U : 1000U), elapsed_us);
    accumulate(out ? &coulomb->energy_out_uwh : &coulomb->energy_in_uwh, &coulomb->remainders[2 + out],
               half ? power_uw / 2 : power_uw, elapsed_us);
}

static void remember(bms_coulomb_t *coulomb, int32_t current_ma, int32_t voltage_mv)
{
    coulomb->last_ma = current_ma;
    coulomb->last_mv = voltage_mv;
    coulomb->has_last = true;
}

void bms_coulomb_init(bms_coulomb_t *coulomb)
{
    memset(coulomb, 0, sizeof *coulomb);
}

void bms_coulomb_hold(bms_coulomb_t *coulomb, int32_t current_ma, int32_t voltage_mv, uint32_t elapsed_us)
{
    remember(coulomb, current_ma, voltage_mv);
    count(coulomb, elapsed_us, false);
}

void bms_coulomb_sample(bms_coulomb_t *coulomb, int32_t current_ma, int32_t voltage_mv, uint32_t elapsed_us)
{
    const uint32_t counted_us = coulomb->has_last ? elapsed_us : 0;
    count(coulomb, counted_us, true);
    remember(coulomb, current_ma, voltage_mv);
    count(coulomb, counted_us, true);
}

uint32_t bms_coulomb_follow(bms_coulomb_t *coulomb, const bms_snapshot_t *snapshot, int32_t voltage_mv)
{
    const uint8_t updates = bms_snapshot_updates(snapshot, BMS_CURRENT_MA);
    int32_t current_ma;
    if (bms_snapshot_get(snapshot, BMS_CURRENT_MA, 0, &current_ma) != BMS_OK) {
        coulomb->missed = true;
        return 0;
    }
    if (coulomb->has_last && updates == coulomb->updates) {
        return 0;
    }
    uint32_t sampled_ms = snapshot->now_ms - bms_snapshot_age_ms(snapshot, BMS_CURRENT_MA, 0);
    if (coulomb->has_last && coulomb->last_ms - sampled_ms <= BMS_MAX_AGE_MS) {
        sampled_ms = coulomb->last_ms; /* Dated before its predecessor: no time may count twice. */
    }
    uint32_t elapsed_ms = sampled_ms - coulomb->last_ms;
    if (!coulomb->has_last || elapsed_ms > (coulomb->missed ? BRIDGED_MS : BMS_MAX_AGE_MS)) {
        elapsed_ms = 0;
    }
    bms_coulomb_sample(coulomb, current_ma, voltage_mv, elapsed_ms * 1000U);
    coulomb->last_ms = sampled_ms;
    coulomb->updates = updates;
    coulomb->missed = false;
    return elapsed_ms;
}

#define FIELD(member) STORED_FIELD(bms_coulomb_t, member)

static const stored_field_t stored[] ROM = {
    FIELD(charge_in_uah), FIELD(charge_out_uah), FIELD(energy_in_uwh), FIELD(energy_out_uwh), END_OF_FIELDS,
};

void bms_coulomb_save(const bms_coulomb_t *coulomb, uint8_t bytes[BMS_COULOMB_SAVED_SIZE])
{
    (void)bms_fields_save(coulomb, bytes, stored);
}

void bms_coulomb_restore(bms_coulomb_t *coulomb, const uint8_t bytes[BMS_COULOMB_SAVED_SIZE])
{
    bms_coulomb_init(coulomb);
    (void)bms_fields_restore(coulomb, bytes, stored);
}
