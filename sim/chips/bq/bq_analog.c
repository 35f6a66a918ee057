/* What the converters find at their inputs, with ripple, noise, errors and injected faults. */
#include "chips/bq/bq.h"

#define CELL_NOISE_V 1e-3
#define CELL_RANGE_V 6.06
#define SHUNT_RANGE_V 0.2
#define REFERENCE_COUNTS 29137
#define PAD_OHM 526.0
#define NO_PULL_UP 2U
/* What an open and a shorted thermistor read is an estimate. */
#define COLDEST_C (-55.0)
#define HOTTEST_C 170.0

/* The chip's two pull-ups, each with the curve that is meant for it. */
static const struct {
    double pull_up_ohm;
    double r25_ohm;
    double beta_k;
} MODELS[] = {{18e3, 10e3, 3435}, {180e3, 200e3, 4470}};

double bms_sim_bq_die_c(const bms_sim_t *sim)
{
    const bq_t *bq = sim->bq;
    return isnan(bq->forced_die_c) ? sim->battery->ambient_c + bq->die_rise_k : bq->forced_die_c;
}

double bms_sim_bq_shunt_v(const bms_sim_t *sim, double current_a)
{
    return current_a * sim->config.bq.shunt_ohm * (1 + sim->config.bq.shunt_error);
}

/* On the pack's side of the FETs. Without a circuit nothing is connected there. */
double bms_sim_bq_terminal_v(const bms_sim_t *sim)
{
    if (sim->fets.in_circuit) {
        return sim->fets.terminal_v;
    }
    return !sim->fets.fitted || sim->fets.driven[FET_DISCHARGE] ? bms_sim_terminals(sim).voltage_v : 0;
}

static double gaussian(bms_sim_t *sim, double deviation)
{
    return deviation > 0 ? deviation * bms_sim_gaussian(sim) : 0;
}

static double cell_v(bms_sim_t *sim, unsigned input, uint32_t window_us)
{
    bq_t *bq = sim->bq;
    double channel_v[MAX_CHANNELS];
    bms_sim_inputs_sample(sim, &bq->inputs, bms_sim_ripple(sim, window_us), BIT(input), channel_v);
    double volts = channel_v[input] + bq->ailments.offset_v[input] + gaussian(sim, sim->config.ltc.noise_v);
    if (sim->config.ltc.mode_noise) {
        volts += CELL_NOISE_V * bounded_noise(sim);
    }
    if (!(bq->inputs.wired & BIT(input))) {
        volts += input % 2 == 0 ? -2e-3 : 1e-3; /* A shorted input shows the converter's offset. */
    }
    volts *= (1 + bq->errors.cell_gain) * (1 + bq->ailments.drift);
    return volts > CELL_RANGE_V ? -CELL_RANGE_V : volts;
}

/* Inside the chip, in series with each thermistor. The chip's own curves allow for it. */
static double pad_ohm(const bms_sim_t *sim)
{
    return sim->config.bq.doubts.no_pad_resistance ? 0 : PAD_OHM;
}

/* The factory measures it for the chip's own curves. Raw counts are taken not to be corrected. */
static double pull_up_ohm(const bms_sim_t *sim, unsigned model)
{
    return MODELS[model].pull_up_ohm * (1 + sim->config.bq.pull_up_error);
}

/* A pin's share of the supply of its pull-up, which is also the converter's reference. */
static double pin_ratio(bms_sim_t *sim, unsigned pin)
{
    const bq_t *bq = sim->bq;
    const unsigned pull_up = setting_u8(bq, PIN_CONFIGS + pin) >> 6;
    if (pull_up >= NO_PULL_UP) {
        return 0;
    }
    const double siemens = bq->sensors[pin] != NULL ? bms_sim_sensor_siemens(sim, bq->sensors[pin]) : 0;
    return 1 / (1 + pull_up_ohm(sim, pull_up) * siemens / (1 + pad_ohm(sim) * siemens)) +
           gaussian(sim, sim->config.ltc.noise_v) / PULL_UP_V;
}

double bms_sim_bq_pin_c(const bms_sim_t *sim, unsigned config, double ratio)
{
    const unsigned curve = config >> 4 & 3U;
    if (curve >= BMS_COUNT(MODELS)) {
        return -ZERO_CELSIUS_K;
    }
    const double share = clamp(ratio, 0, 1 - 1e-6);
    const double ohm = fmax(pull_up_ohm(sim, curve) * share / (1 - share) - pad_ohm(sim), 10);
    const double inverse_k =
        1 / (25 + ZERO_CELSIUS_K) + log(ohm / MODELS[curve].r25_ohm) / MODELS[curve].beta_k;
    return clamp(1 / inverse_k - ZERO_CELSIUS_K, COLDEST_C, HOTTEST_C);
}

double bms_sim_bq_convert(bms_sim_t *sim, unsigned signal, uint32_t window_us)
{
    bq_t *bq = sim->bq;
    const double gain = 1 + bq->ailments.drift;
    if (bq->ailments.stuck) {
        return bq->stuck_results[signal];
    }
    switch (signal) {
    case SIGNAL_STACK:
        return (bms_sim_inputs_stack_v(sim, &bq->inputs, bms_sim_ripple(sim, window_us)) +
                bq->errors.stack_v) *
               gain;
    case SIGNAL_PACK:
    case SIGNAL_LD:
        return (bms_sim_bq_terminal_v(sim) + bq->errors.stack_v) * gain;
    case SIGNAL_DIE:
        return (bms_sim_bq_die_c(sim) + ZERO_CELSIUS_K) * gain - ZERO_CELSIUS_K;
    case SIGNAL_REFERENCE:
        return REFERENCE_COUNTS * gain;
    case SIGNAL_VSS:
        return 0;
    case SIGNAL_SHUNT:
        return bms_sim_bq_shunt_v(sim, sim->battery->current_a);
    default:
        return signal < BQ_INPUTS ? cell_v(sim, signal, window_us) : pin_ratio(sim, signal - SIGNAL_PINS);
    }
}

/* The mean since the window began, which then begins again. */
double bms_sim_bq_mean_shunt_v(bms_sim_t *sim, window_t *window, double noise_a)
{
    const window_t now = {bms_sim_charge_as(sim), sim->now_us};
    const uint64_t span_us = later(now.time_us - window->time_us, 1);
    const double current_a = (now.charge_as - window->charge_as) / ((double)span_us * SECONDS_PER_US) +
                             bms_sim_ripple(sim, (uint32_t)span_us).current_a +
                             sim->config.bq.current_offset_a + gaussian(sim, noise_a);
    *window = now;
    if (sim->bq->ailments.stuck) {
        return sim->bq->stuck_results[SIGNAL_SHUNT];
    }
    return clamp(bms_sim_bq_shunt_v(sim, current_a), -SHUNT_RANGE_V, SHUNT_RANGE_V);
}
