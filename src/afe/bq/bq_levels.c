/*
 * Turns the pack's limits into the levels of the chip's comparators. Each is rounded away from normal use, by
 * the comparator's error and then to its next step, so that the library is the first to trip.
 */
#include <string.h>

#include "../../hal/arith.h"
#include "../../hal/rom.h"
#include "bq_private.h"

#define LEAST_VOLTAGE_STEPS 20
#define MOST_CUV_STEPS 80 /* The manual says 90, and the datasheet 80. */
#define MOST_COV_STEPS 110
#define MOST_VOLTAGE_DELAY 2047U
#define DELAY_STEP_US 3300U

#define CURRENT_STEP_UV 2000U
#define CURRENT_ERROR_UV 2000U
#define LEAST_CURRENT_STEPS 2U
#define MOST_OCC_STEPS 62U
#define MOST_OCD_STEPS 100U
/* OCC and OCD1 wait 425 ms at the most. A pack that rides through more than this gets higher levels. */
#define LONGEST_COVERED_RIDE_MS 400U
#define USUAL_SHORT_CIRCUIT_PER_LIMIT 5U
#define LEAST_SHORT_CIRCUIT_PER_LIMIT 2U
#define SCD_LEVELS 16U

/* The codes of the current's unit. */
enum { SCALE_1_MA = 1, SCALE_10_MA, SCALE_100_MA };

static const uint16_t SCD_MV[SCD_LEVELS] ROM = {10,  20,  40,  60,  80,  100, 125, 150,
                                                175, 200, 250, 300, 350, 400, 450, 500};

bool bms_bq_limits_changed(bms_bq_t *bq)
{
    const bms_protection_config_t *now = bq->limits;
    bms_bq_limits_t *seen = &bq->seen_limits;

    if (seen->cell_min_uv == now->cell_uv.min && seen->cell_max_uv == now->cell_uv.max &&
        seen->current_min_ma == now->current_ma.min && seen->current_max_ma == now->current_ma.max &&
        seen->timing.ride_through_ms == now->electrical_timing.ride_through_ms &&
        seen->timing.deadline_ms == now->electrical_timing.deadline_ms) {
        return false;
    }
    *seen = (bms_bq_limits_t){now->cell_uv.min, now->cell_uv.max, now->current_ma.min, now->current_ma.max,
                              now->electrical_timing};
    return true;
}

static uint32_t deadline_ms(const bms_bq_limits_t *limits)
{
    return limits->timing.deadline_ms != 0 ? limits->timing.deadline_ms : BMS_ELECTRICAL_DEADLINE_MS;
}

static const char *find_voltages(const bms_bq_limits_t *limits, bms_bq_levels_t *levels)
{
    if (limits->cell_min_uv <= 0) {
        return ROM_STRING("protection.cell_uv.min");
    }
    if (limits->cell_max_uv <= limits->cell_min_uv ||
        limits->cell_max_uv > MOST_COV_STEPS * VOLTAGE_STEP_UV - VOLTAGE_ERROR_UV) {
        return ROM_STRING("protection.cell_uv.max");
    }
    const int32_t cov = (limits->cell_max_uv + VOLTAGE_ERROR_UV + VOLTAGE_STEP_UV - 1) / VOLTAGE_STEP_UV;
    const int32_t cuv = (limits->cell_min_uv - VOLTAGE_ERROR_UV) / VOLTAGE_STEP_UV;

    levels->cov = (uint8_t)clamp_i32(cov, LEAST_VOLTAGE_STEPS, MOST_COV_STEPS);
    levels->cuv = (uint8_t)clamp_i32(cuv, LEAST_VOLTAGE_STEPS, MOST_CUV_STEPS);
    levels->enabled = cuv >= LEAST_VOLTAGE_STEPS ? SAFETY_COV | SAFETY_CUV : SAFETY_COV;
    levels->voltage_delay =
        (uint16_t)min_u32(2U * deadline_ms(limits) * 1000U / DELAY_STEP_US, MOST_VOLTAGE_DELAY);
    return NULL;
}

/* Across the shunt, up to 1 V. */
static uint32_t drop_uv(uint32_t current_ma, uint32_t shunt_uohm)
{
    return min_u32(current_ma, 1000000000UL / shunt_uohm) * shunt_uohm / 1000U;
}

static uint32_t current_steps(uint32_t level_uv)
{
    return max_u32((level_uv + CURRENT_ERROR_UV + CURRENT_STEP_UV - 1U) / CURRENT_STEP_UV,
                   LEAST_CURRENT_STEPS);
}

static uint32_t scd_uv(uint8_t index)
{
    return rom_u16(&SCD_MV[index]) * (uint32_t)1000;
}

/* OCD2 lies midway between OCD1 and the short circuit. */
static const char *find_short_circuit(const bms_bq_config_t *config, uint32_t limit_uv,
                                      bms_bq_levels_t *levels)
{
    const bool given = config->short_circuit_ma != 0;
    const uint32_t level_uv = given ? drop_uv((uint32_t)config->short_circuit_ma, config->shunt_uohm)
                                    : USUAL_SHORT_CIRCUIT_PER_LIMIT * limit_uv;

    if (given && (level_uv < scd_uv(0) || level_uv > scd_uv(SCD_LEVELS - 1U))) {
        return ROM_STRING("bq.short_circuit_ma");
    }
    while (levels->scd < SCD_LEVELS - 1U && scd_uv(levels->scd) < level_uv) {
        levels->scd++;
    }
    /* A current that was stated must be cut off, so that one is rounded down. */
    if (given && scd_uv(levels->scd) > level_uv) {
        levels->scd--;
    }
    if (given && scd_uv(levels->scd) < LEAST_SHORT_CIRCUIT_PER_LIMIT * limit_uv) {
        return ROM_STRING("bq.short_circuit_ma");
    }
    const uint32_t midway = (levels->ocd1 + scd_uv(levels->scd) / CURRENT_STEP_UV) / 2U;
    levels->ocd2 = (uint8_t)min_u32(max_u32(midway, levels->ocd1), MOST_OCD_STEPS);
    return NULL;
}

static const char *find_currents(const bms_bq_config_t *config, const bms_bq_limits_t *limits,
                                 bms_bq_levels_t *levels)
{
    if (limits->current_min_ma >= 0) {
        return ROM_STRING("protection.current_ma.min");
    }
    if (limits->current_max_ma < 0) {
        return ROM_STRING("protection.current_ma.max");
    }
    const uint32_t discharge_ma = 0U - (uint32_t)limits->current_min_ma;
    const uint32_t largest_ma = max_u32(discharge_ma, (uint32_t)limits->current_max_ma);
    const uint32_t discharge_uv = drop_uv(discharge_ma, config->shunt_uohm);
    const uint32_t ride_ms =
        limits->timing.ride_through_ms != 0 ? limits->timing.ride_through_ms : deadline_ms(limits) / 2U;
    const uint32_t quarters = ride_ms <= LONGEST_COVERED_RIDE_MS ? 5U : 8U;
    const uint32_t occ =
        current_steps(drop_uv((uint32_t)limits->current_max_ma, config->shunt_uohm) * quarters / 4U);
    const uint32_t ocd1 = current_steps(discharge_uv * quarters / 4U);

    if (occ > MOST_OCC_STEPS || ocd1 > MOST_OCD_STEPS || largest_ma > INT16_MAX * 100UL / 2U) {
        return ROM_STRING("bq.shunt_uohm");
    }
    levels->occ = (uint8_t)occ;
    levels->ocd1 = (uint8_t)ocd1;
    levels->enabled = (uint8_t)(levels->enabled | SAFETY_OCC | SAFETY_OCD1 | SAFETY_OCD2 | SAFETY_SCD);
    /* The finest unit in which twice the limits fit 16 bits. */
    if (largest_ma > INT16_MAX / 2) {
        levels->current_scale = largest_ma > INT16_MAX * 10UL / 2U ? SCALE_100_MA : SCALE_10_MA;
    }
    return find_short_circuit(config, discharge_uv, levels);
}

const char *bms_bq_find_levels(const bms_bq_t *bq, bms_bq_levels_t *levels)
{
    *levels = (bms_bq_levels_t){.occ = LEAST_CURRENT_STEPS,
                                .ocd1 = LEAST_CURRENT_STEPS,
                                .ocd2 = LEAST_CURRENT_STEPS,
                                .current_scale = SCALE_1_MA};
    const char *flaw = find_voltages(&bq->seen_limits, levels);
    if (flaw != NULL) {
        return flaw;
    }
    if (bq->config->shunt_uohm == 0) {
        return bq->config->short_circuit_ma != 0 ? ROM_STRING("bq.short_circuit_ma") : NULL;
    }
    return find_currents(bq->config, &bq->seen_limits, levels);
}

int32_t bms_bq_current_unit_ma(const bms_bq_t *bq)
{
    if (bq->levels.current_scale == SCALE_1_MA) {
        return 1;
    }
    return bq->levels.current_scale == SCALE_10_MA ? 10 : 100;
}
