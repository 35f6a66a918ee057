/* The chip's own protections. Those on voltage and current are comparators, apart from the converters. */
#include "chips/bq/bq.h"

#define CELL_STEP_V 0.0506
#define CURRENT_STEP_V 2e-3
#define SHORT_CIRCUIT_STEP_US 15U
#define LOAD_DETECTED_V 2.0
#define CUV_DATASHEET_STEPS 80U

static const uint16_t SHORT_CIRCUIT_MV[] = {10,  20,  40,  60,  80,  100, 125, 150,
                                            175, 200, 250, 300, 350, 400, 450, 500};

/* The protections that latch when others have tripped too often. */
static const struct {
    protection_t latch;
    uint32_t causes;
    uint16_t limit;
} LATCHING[LATCHES] = {
    {COVL, 1U << COV, COVL_LIMIT},
    {OCDL, 1U << OCD1 | 1U << OCD2, OCDL_LIMIT},
    {SCDL, 1U << SCD, SCDL_LIMIT},
};

static bool is_enabled(const bq_t *bq, protection_t protection)
{
    return (setting_abc(bq, ENABLED_PROTECTIONS) & BIT(protection)) != 0;
}

static void set_fault(bms_sim_t *sim, protection_t protection)
{
    safety_t *safety = &sim->bq->ram.safety;
    safety->alerts &= ~BIT(protection);
    safety->faults |= BIT(protection);
    safety->since_us[protection] = sim->now_us;
    safety->tripped = true;
}

static void trip(bms_sim_t *sim, protection_t protection)
{
    bq_t *bq = sim->bq;
    safety_t *safety = &bq->ram.safety;
    set_fault(sim, protection);
    for (unsigned i = 0; i < LATCHES; i++) {
        if ((LATCHING[i].causes & BIT(protection)) && is_enabled(bq, LATCHING[i].latch)) {
            safety->counted_us[i] = sim->now_us;
            if (++safety->trips[i] >= setting_u8(bq, LATCHING[i].limit)) {
                set_fault(sim, LATCHING[i].latch);
            }
        }
    }
    bms_sim_bq_trip_fets(sim);
}

/* Raises the alert, and trips once it has lasted. */
static void judge(bms_sim_t *sim, protection_t protection, bool exceeded, uint64_t delay_us)
{
    safety_t *safety = &sim->bq->ram.safety;
    if (!exceeded || (safety->faults & BIT(protection)) || !is_enabled(sim->bq, protection)) {
        safety->alerts &= ~BIT(protection);
        return;
    }
    if (!(safety->alerts & BIT(protection))) {
        safety->alerts |= BIT(protection);
        safety->since_us[protection] = sim->now_us;
    }
    if (sim->now_us - safety->since_us[protection] >= delay_us) {
        trip(sim, protection);
    }
}

/* Ends a fault once its condition for that has held for so many seconds. */
static void recover(bms_sim_t *sim, protection_t protection, bool condition, unsigned seconds)
{
    safety_t *safety = &sim->bq->ram.safety;
    if (!(safety->faults & BIT(protection))) {
        return;
    }
    if (!condition) {
        safety->since_us[protection] = sim->now_us;
    } else if (sim->now_us - safety->since_us[protection] >= seconds * SECOND_US) {
        safety->faults &= ~BIT(protection);
    }
}

/* A delay of 0 is out of range, and is taken to switch the protection off. */
static void judge_comparator(bms_sim_t *sim, protection_t protection, bool exceeded, unsigned delay)
{
    judge(sim, protection, exceeded && delay != 0, (uint64_t)COMPARATOR_US * (delay + 2));
}

typedef struct {
    double over_v;  /* How far the highest cell is above COV. */
    double under_v; /* How far the lowest is below CUV. */
} excess_t;

static excess_t compare_cells(bms_sim_t *sim, uint32_t inputs, ripple_t ripple)
{
    bq_t *bq = sim->bq;
    double channel_v[MAX_CHANNELS];
    double lowest_v = INFINITY;
    double highest_v = -INFINITY;
    bms_sim_inputs_sample(sim, &bq->inputs, ripple, inputs, channel_v);
    for (uint32_t left = inputs; left != 0; left &= left - 1) {
        const double volts = channel_v[lowest_bit(left)] + bq->errors.comparator_v;
        lowest_v = volts < lowest_v ? volts : lowest_v;
        highest_v = volts > highest_v ? volts : highest_v;
    }
    unsigned under_steps = setting_u8(bq, CUV_THRESHOLD);
    if (sim->config.bq.doubts.cuv_ends_at_80 && under_steps > CUV_DATASHEET_STEPS) {
        under_steps = CUV_DATASHEET_STEPS;
    }
    return (excess_t){highest_v - setting_u8(bq, COV_THRESHOLD) * CELL_STEP_V,
                      under_steps * CELL_STEP_V - lowest_v};
}

static void judge_current(bms_sim_t *sim, protection_t protection, unsigned threshold, double shunt_v)
{
    const bq_t *bq = sim->bq;
    const double limit_v = setting_u8(bq, threshold) * CURRENT_STEP_V + bq->errors.overcurrent_v;
    judge_comparator(sim, protection, shunt_v > limit_v, setting_u8(bq, threshold + 1));
}

void bms_sim_bq_watch_short_circuit(bms_sim_t *sim)
{
    bq_t *bq = sim->bq;
    if (!is_running(bq)) {
        return;
    }
    const unsigned index = setting_u8(bq, SCD_THRESHOLD) % BMS_COUNT(SHORT_CIRCUIT_MV);
    const double limit_v = SHORT_CIRCUIT_MV[index] * 1e-3 * (1 + bq->errors.short_circuit_gain);
    const unsigned delay = setting_u8(bq, SCD_THRESHOLD + 1);
    const uint64_t delay_us = (uint64_t)SHORT_CIRCUIT_STEP_US * (delay - 1);
    judge(sim, SCD, delay != 0 && -bms_sim_bq_shunt_v(sim, bms_sim_rippling_current(sim)) > limit_v,
          delay_us);
    if (bq->ram.safety.alerts & BIT(SCD)) {
        plan(sim, EVENT_SHORT_CIRCUIT, bq->ram.safety.since_us[SCD] + delay_us - sim->now_us);
    }
}

/* A cell that balancing disturbs is left out, unless `every_cell`. */
void bms_sim_bq_compare(bms_sim_t *sim, bool every_cell)
{
    bq_t *bq = sim->bq;
    const ripple_t ripple = bms_sim_ripple(sim, 0);
    const uint32_t disturbed = every_cell ? 0 : bms_sim_bq_with_neighbours(bq, bq->ram.balancer.active);
    const excess_t excess = compare_cells(sim, used_inputs(bq) & ~disturbed, ripple);
    const double shunt_v = bms_sim_bq_shunt_v(sim, sim->battery->current_a + ripple.current_a);
    judge_comparator(sim, COV, excess.over_v > 0, setting_u16(bq, COV_THRESHOLD + 1));
    judge_comparator(sim, CUV, excess.under_v > 0, setting_u16(bq, CUV_THRESHOLD + 1));
    judge_current(sim, OCC, OCC_THRESHOLD, shunt_v);
    judge_current(sim, OCD1, OCD1_THRESHOLD, -shunt_v);
    judge_current(sim, OCD2, OCD2_THRESHOLD, -shunt_v);
    bms_sim_bq_watch_short_circuit(sim);
    if ((bq->ram.safety.alerts | bq->ram.safety.faults) != 0) {
        bms_sim_bq_review_balancing(sim, false);
    }
}

/* A temperature that is NaN, for want of a thermistor, trips nothing. */
static void guard_temperature(bms_sim_t *sim, protection_t protection, unsigned threshold,
                              double temperature_c)
{
    const bq_t *bq = sim->bq;
    const bool is_signed = protection != OTF;
    const int limit_c = is_signed ? setting_i8(bq, threshold) : (int)setting_u8(bq, threshold);
    const int recovery_c = is_signed ? setting_i8(bq, threshold + 2) : (int)setting_u8(bq, threshold + 2);
    const double sign = protection >= OTC ? 1 : -1;
    recover(sim, protection, !(sign * (temperature_c - recovery_c) > 0), setting_u8(bq, RECOVERY_TIME));
    judge(sim, protection, sign * (temperature_c - limit_c) >= 0, setting_u8(bq, threshold + 1) * SECOND_US);
}

static void recover_comparators(bms_sim_t *sim)
{
    const bq_t *bq = sim->bq;
    const meter_t *meter = &bq->ram.meter;
    const unsigned seconds = setting_u8(bq, RECOVERY_TIME);
    const excess_t excess = compare_cells(sim, used_inputs(bq), bms_sim_ripple(sim, 0));
    const bool loaded = meter->results[SIGNAL_PACK] <= meter->results[SIGNAL_STACK] - LOAD_DETECTED_V;
    recover(sim, COV, -excess.over_v > setting_u8(bq, COV_HYSTERESIS) * CELL_STEP_V, seconds);
    recover(sim, CUV, -excess.under_v > setting_u8(bq, CUV_HYSTERESIS) * CELL_STEP_V, seconds);
    /* The chip compares whole milliamperes. */
    const double current_ma = round(meter->cc1_a * 1e3);
    recover(sim, OCC, current_ma <= setting_i16(bq, OCC_RECOVERY) || loaded, seconds);
    recover(sim, OCD1, current_ma >= setting_i16(bq, OCD_RECOVERY), seconds);
    recover(sim, OCD2, current_ma >= setting_i16(bq, OCD_RECOVERY), seconds);
    recover(sim, SCD, true, setting_u8(bq, SCD_RECOVERY_TIME));
    recover(sim, COVL, !(bq->ram.safety.faults & BIT(COV)), setting_u8(bq, COVL_RECOVERY_TIME));
}

static void forget_old_trips(bms_sim_t *sim)
{
    bq_t *bq = sim->bq;
    safety_t *safety = &bq->ram.safety;
    for (unsigned i = 0; i < LATCHES; i++) {
        if (safety->trips[i] == 0 || (safety->faults & LATCHING[i].causes)) {
            safety->counted_us[i] = sim->now_us;
        } else if (sim->now_us - safety->counted_us[i] >=
                   setting_u8(bq, LATCHING[i].limit + 1U) * SECOND_US) {
            safety->counted_us[i] = sim->now_us;
            safety->trips[i]--;
        }
    }
}

void bms_sim_bq_protect_each_second(bms_sim_t *sim)
{
    bq_t *bq = sim->bq;
    const meter_t *meter = &bq->ram.meter;
    const uint64_t patience_us = setting_u16(bq, HWD_DELAY) * SECOND_US;
    if (bq->ram.balancer.active != 0) {
        bms_sim_bq_compare(sim, true);
    }
    if (bq->ram.safety.faults != 0) {
        recover_comparators(sim);
    }
    forget_old_trips(sim);
    guard_temperature(sim, OTC, OTC_THRESHOLD, meter->hottest_c);
    guard_temperature(sim, OTD, OTD_THRESHOLD, meter->hottest_c);
    guard_temperature(sim, OTF, OTF_THRESHOLD, meter->fet_c);
    guard_temperature(sim, OTINT, OTINT_THRESHOLD, meter->die_c);
    guard_temperature(sim, UTC, UTC_THRESHOLD, meter->coldest_c);
    guard_temperature(sim, UTD, UTD_THRESHOLD, meter->coldest_c);
    guard_temperature(sim, UTINT, UTINT_THRESHOLD, meter->die_c);
    judge(sim, HWDF, patience_us != 0 && sim->now_us - bq->ram.safety.heard_us >= patience_us, 0);
}

void bms_sim_bq_release_latch(bq_t *bq, protection_t latch)
{
    bq->ram.safety.faults &= ~BIT(latch);
}

void bms_sim_bq_hear_host(bms_sim_t *sim)
{
    sim->bq->ram.safety.heard_us = sim->now_us;
    sim->bq->ram.safety.faults &= ~BIT(HWDF);
}
