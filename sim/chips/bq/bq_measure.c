/*
 * The measurement loop. Each loop has a slot for every cell, one for the stack, PACK or LD, one for the die,
 * the reference or VSS, and up to three for pins. Three loops make a full scan. The current is converted
 * alongside.
 */
#include "chips/bq/bq.h"

#define LOOPS_PER_SCAN 3U
#define PIN_SLOTS 3U
#define IDLE SIGNALS
#define CAPACITY_PER_CC_GAIN 298261.6178
#define RAW_CURVE 3U
#define RAW_FULL_COUNTS 19660.8 /* The converter spans 5/3 of the pull-up's supply. */
#define USER_VOLTS_10_MV 0x04U

static uint16_t to_word(double value)
{
    return (uint16_t)(int16_t)floor(clamp(value, INT16_MIN, INT16_MAX) + 0.5);
}

static uint16_t temperature_word(double temperature_c)
{
    return to_word((temperature_c + ZERO_CELSIUS_K) * 10);
}

static double user_amps(const bq_t *bq)
{
    static const double UNITS_A[] = {1e-4, 1e-3, 1e-2, 1e-1};
    return UNITS_A[setting_u8(bq, DA_CONFIGURATION) & 3U];
}

uint16_t bms_sim_bq_current_word(const bq_t *bq, double current_a)
{
    return to_word(current_a / user_amps(bq));
}

/* The current that the chip makes of a voltage on the shunt. */
static double believed_a(const bms_sim_t *sim, double shunt_v, double cc_gain)
{
    return shunt_v * 1e3 * cc_gain / (sim->config.bq.doubts.low_gain_constant ? 7.4768 : 7.5684);
}

static unsigned cell_slots(const bq_t *bq)
{
    return bq->inputs.wiring.channels;
}

static uint32_t analog_pins(const bq_t *bq)
{
    uint32_t pins = 0;
    for (unsigned pin = 0; pin < BQ_PINS; pin++) {
        pins |= (setting_u8(bq, PIN_CONFIGS + pin) & PIN_FUNCTION) == PIN_ANALOG ? BIT(pin) : 0;
    }
    return pins;
}

static unsigned measuring_slots(const bq_t *bq)
{
    return cell_slots(bq) + 2 + (unsigned)earlier(count_bits(analog_pins(bq)), PIN_SLOTS);
}

/* A slowed loop ends in idle slots. */
static unsigned all_slots(const bq_t *bq)
{
    const unsigned slowing = setting_u16(bq, POWER_CONFIG) >> (bq->ram.balancer.active != 0 ? 4 : 2) & 3U;
    return measuring_slots(bq) << slowing;
}

static unsigned signal_in_slot(const bq_t *bq)
{
    const meter_t *meter = &bq->ram.meter;
    if (meter->slot < cell_slots(bq)) {
        return bq->all_inputs & BIT(meter->slot) ? meter->slot : IDLE;
    }
    const unsigned extra = meter->slot - cell_slots(bq);
    if (extra < 2) {
        return (extra == 0 ? SIGNAL_STACK : SIGNAL_DIE) + meter->third;
    }
    uint32_t pins = extra - 2 < PIN_SLOTS ? analog_pins(bq) : 0;
    for (unsigned skip = meter->third * PIN_SLOTS + extra - 2; skip > 0 && pins != 0; skip--) {
        pins &= pins - 1;
    }
    return pins != 0 ? SIGNAL_PINS + lowest_bit(pins) : IDLE;
}

static void measure(bms_sim_t *sim, unsigned signal)
{
    bq_t *bq = sim->bq;
    meter_t *meter = &bq->ram.meter;
    meter->results[signal] = bms_sim_bq_convert(sim, signal, slot_us(bq));
    meter->measured |= BIT(signal);
    if (signal <= SIGNAL_LD) {
        const bool coarse = signal >= SIGNAL_STACK && (setting_u8(bq, DA_CONFIGURATION) & USER_VOLTS_10_MV);
        meter->words[REG_CELLS / 2 + signal] = to_word(meter->results[signal] * (coarse ? 1e2 : 1e3));
    }
}

static void measure_current(bms_sim_t *sim)
{
    bq_t *bq = sim->bq;
    meter_t *meter = &bq->ram.meter;
    const double shunt_v = bms_sim_bq_mean_shunt_v(sim, &meter->cc2_window, sim->config.bq.current_noise_a);
    meter->cc2_a = believed_a(sim, shunt_v, bms_sim_bq_float(bq, CC_GAIN));
    meter->words[REG_CC2 / 2] = bms_sim_bq_current_word(bq, meter->cc2_a);
    if (bq->ram.fets != FET_BOTH) {
        bms_sim_bq_drive_fets(sim, false);
    }
}

void bms_sim_bq_compute_temperatures(bms_sim_t *sim)
{
    bq_t *bq = sim->bq;
    meter_t *meter = &bq->ram.meter;
    meter->coldest_c = meter->hottest_c = meter->fet_c = NAN;
    if (meter->measured & BIT(SIGNAL_DIE)) {
        meter->die_c = meter->results[SIGNAL_DIE];
        meter->words[REG_DIE / 2] = temperature_word(meter->die_c);
    }
    for (uint32_t left = analog_pins(bq) & meter->measured >> SIGNAL_PINS; left != 0; left &= left - 1) {
        const unsigned pin = lowest_bit(left);
        const unsigned config = setting_u8(bq, PIN_CONFIGS + pin);
        const unsigned use = config >> 2 & 3U;
        const double ratio = meter->results[SIGNAL_PINS + pin];
        const double pin_c = bms_sim_bq_pin_c(sim, config, ratio);
        meter->words[REG_PINS / 2 + pin] = use == USE_VOLTAGE ? to_word(ratio * PULL_UP_V * 1e3)
                                           : (config >> 4 & 3U) == RAW_CURVE
                                               ? to_word(ratio * RAW_FULL_COUNTS)
                                               : temperature_word(pin_c);
        if (use == USE_CELL) {
            meter->coldest_c = fmin(meter->coldest_c, pin_c);
            meter->hottest_c = fmax(meter->hottest_c, pin_c);
        } else if (use == USE_FET) {
            meter->fet_c = fmax(meter->fet_c, pin_c);
        }
    }
}

static void end_loop(bms_sim_t *sim)
{
    bq_t *bq = sim->bq;
    meter_t *meter = &bq->ram.meter;
    uint16_t events = ALARM_ADSCAN;
    bq->record.loops++;
    if (meter->third == LOOPS_PER_SCAN - 1) {
        events |= ALARM_FULLSCAN;
        if (!(bq->ram.milestones & ALARM_INITCOMP)) {
            events |= ALARM_INITCOMP;
            bms_sim_bq_compute_temperatures(sim);
        }
    }
    bms_sim_bq_raise_alarms(sim, events);
}

void bms_sim_bq_end_slot(bms_sim_t *sim)
{
    bq_t *bq = sim->bq;
    meter_t *meter = &bq->ram.meter;
    bool goes_on = true;
    if (!bq->ailments.halted) {
        const unsigned signal = signal_in_slot(bq);
        if (signal != IDLE) {
            measure(sim, signal);
        }
        measure_current(sim);
        meter->slot++;
        if (meter->slot > cell_slots(bq) && meter->slot == measuring_slots(bq)) {
            end_loop(sim);
        }
        if (meter->slot > cell_slots(bq) && meter->slot >= all_slots(bq)) {
            meter->slot = 0;
            meter->third = (meter->third + 1) % LOOPS_PER_SCAN;
            goes_on = meter->third != 0 || bq->ram.mode != BMS_SIM_BQ_SLEEP;
        }
    }
    plan(sim, EVENT_SLOT, goes_on ? slot_us(bq) : BMS_SIM_NEVER);
    bms_sim_bq_set_switches(sim);
}

void bms_sim_bq_start_scan(bms_sim_t *sim)
{
    meter_t *meter = &sim->bq->ram.meter;
    meter->slot = meter->third = 0;
    meter->cc2_window = (window_t){bms_sim_charge_as(sim), sim->now_us};
    plan(sim, EVENT_SLOT, slot_us(sim->bq));
    bms_sim_bq_set_switches(sim);
}

void bms_sim_bq_count_charge(bms_sim_t *sim)
{
    bq_t *bq = sim->bq;
    meter_t *meter = &bq->ram.meter;
    const double hours = (double)(sim->now_us - meter->cc1_window.time_us) * SECONDS_PER_US / 3600;
    const double noise_a = sim->config.bq.current_noise_a * sqrt((double)SLOT_US / QUARTER_US);
    const double shunt_v = bms_sim_bq_mean_shunt_v(sim, &meter->cc1_window, noise_a);
    const double counting_gain = bms_sim_bq_float(bq, CAPACITY_GAIN) / CAPACITY_PER_CC_GAIN;
    meter->cc1_a = believed_a(sim, shunt_v, bms_sim_bq_float(bq, CC_GAIN));
    meter->passed += believed_a(sim, shunt_v, counting_gain) * hours / user_amps(bq);
}

void bms_sim_bq_reset_charge(bms_sim_t *sim)
{
    sim->bq->ram.meter.passed = 0.5;
    sim->bq->ram.meter.passed_since_us = sim->now_us;
}
