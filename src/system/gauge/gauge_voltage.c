/* What the gauge takes from the voltage: a first guess, corrections at rest, and a full or empty battery. */
#include "gauge_private.h"

#define MARK_SHIFT 8U
#define SHALLOWEST_CYCLE 0.2F
#define END_SIGMA 0.005F
#define MEASURED_GAIN_SIGMA 0.015F
#define RELAXED_C 0.2F
#define RELAXED_MS 1800000UL
/* In a longer cycle, self-discharge and the sensor's offset spoil a count from full to empty. */
#define LONGEST_CYCLE_MS 14400000UL
#define MOST_OFFSET_SHARE 0.01F

#define NOMINAL_CELL_V 3.7F
#define USUAL_DROP_V 0.15F
#define COLD_DOUBLING_C 20.0F
/* A voltage that moves by one part of the lasting drop in a first rest has this many C behind it. */
#define LOAD_PER_RELAXATION 8.0F
#define MOST_PAST_LOAD_C 2.0F
#define SLOW_DROP_SHARE 0.6F /* Of that drop, which outlasts the first half minute of a rest. */
#define SLOPE_REACH_SHARE 0.003F
#define CURVE_ERROR_SHARE 0.015F
#define RESTED_ERROR_SHARE 0.005F
#define LINE_ERROR_SOC 0.1F
#define RELAXED_LINE_ERROR_SOC 0.05F

static uint32_t mark_of(const bms_coulomb_t *counted, unsigned total)
{
    const uint64_t totals[TOTALS] = {counted->charge_in_uah, counted->charge_out_uah, counted->energy_in_uwh,
                                     counted->energy_out_uwh};
    return (uint32_t)(totals[total] >> MARK_SHIFT);
}

float bms_gauge_since_full(const bms_gauge_t *gauge, unsigned total)
{
    return (float)(mark_of(&gauge->counted, total) - gauge->at_full[total]) * (float)(1U << MARK_SHIFT);
}

/* The tracker thinks in the volts of one cell, and with an SOC of 1 where the charger stops. */
static float mv_per_cell_v(const bms_gauge_t *gauge)
{
    return bms_gauge_rest_mv(gauge->config, 0.5F) / NOMINAL_CELL_V;
}

static float soc_at(const void *state, float rest_v)
{
    const bms_gauge_t *gauge = state;
    return bms_gauge_soc_at(gauge->config, mv_per_cell_v(gauge) * rest_v) / gauge->full_soc;
}

static float rest_v_at(const void *state, float soc)
{
    const bms_gauge_t *gauge = state;
    return bms_gauge_rest_mv(gauge->config, soc * gauge->full_soc) / mv_per_cell_v(gauge);
}

static float unloaded_v(const bms_gauge_t *gauge, const gauge_sample_t *sample)
{
    const float drop_mv = (float)sample->current_ma * (float)gauge->config->resistance_mohm / 1000.0F;
    return ((float)sample->pack_mv - drop_mv) / mv_per_cell_v(gauge);
}

/* Under a lasting 1 C: at least the usual, and more in aged or cold cells. */
static float lasting_drop_v(const bms_gauge_t *gauge, const gauge_sample_t *sample)
{
    const bms_gauge_config_t *config = gauge->config;
    const float drop_mv = (float)config->resistance_mohm * (float)config->capacity_mah / 1000.0F;
    const float colder_c = bms_clamp(ROOM_TEMPERATURE_C - (float)sample->coldest_cdeg / 100.0F, 0.0F, 50.0F);
    return bms_clamp(drop_mv / mv_per_cell_v(gauge), USUAL_DROP_V, NOMINAL_CELL_V) *
           gauge->tracker.state[TRACK_GAIN] * (1.0F + colder_c / COLD_DOUBLING_C);
}

static bool shows_soc(const bms_gauge_t *gauge)
{
    return gauge->light_ms >= gauge_settle_ms(gauge->config);
}

static void place_soc(bms_gauge_t *gauge, float soc, float sigma)
{
    (void)bms_gauge_end_stretch(gauge);
    bms_tracker_place(&gauge->tracker, TRACK_SOC, soc, squared(sigma));
    gauge->unproven = 0.0F;
    gauge->unseen_var = 0.0F;
}

/* True after charge has flowed unseen or the cells were changed. A wrong capacity must not make it so. */
static bool is_contradicted(const bms_gauge_t *gauge, const gauge_sample_t *sample)
{
    const float voltage_v = unloaded_v(gauge, sample);
    const bms_tracker_t *tracker = &gauge->tracker;
    const float error_v = CURVE_ERROR_SHARE * voltage_v +
                          lasting_drop_v(gauge, sample) * (tracker->recent_c + fabsf(tracker->lasting_c));
    const float reach =
        3.0F * gauge_sigma(gauge) + (1.0F / MIN_CAPACITY - 1.0F) * (gauge->unproven + gauge->through);
    float least = soc_at(gauge, voltage_v - error_v);
    float most = soc_at(gauge, voltage_v + error_v);

    /* A cell's curve lies above the line between its ends, or little below it. */
    if (gauge->config->rest_mv == NULL) {
        least = soc_at(gauge, voltage_v) >= 1.0F ? 1.0F - LINE_ERROR_SOC : 0.0F;
        most += LINE_ERROR_SOC;
    }
    return !bms_between(tracker->state[TRACK_SOC], least - reach, most + reach);
}

/* The load before a start is not known, but a voltage that still relaxes gives it away. */
static void infer_past_load(bms_gauge_t *gauge, const gauge_sample_t *sample)
{
    bms_tracker_t *tracker = &gauge->tracker;
    const float risen_v = (float)(sample->pack_mv - gauge->first_mv) / mv_per_cell_v(gauge);
    const float load_c = bms_clamp(-LOAD_PER_RELAXATION * risen_v / lasting_drop_v(gauge, sample),
                                   -MOST_PAST_LOAD_C, MOST_PAST_LOAD_C);
    if (fabsf(load_c) > tracker->recent_c) {
        tracker->recent_c = fabsf(load_c);
        tracker->lasting_c = load_c;
    }
    gauge->has_rested = true;
}

void bms_gauge_check_soc(bms_gauge_t *gauge, const gauge_sample_t *sample)
{
    const bool is_known = (gauge->flags & GAUGE_KNOWN) != 0;
    if (gauge->first_mv == 0) {
        gauge->first_mv = sample->pack_mv;
    }
    if (!gauge->has_rested && shows_soc(gauge)) {
        infer_past_load(gauge, sample);
    }
    if (is_known && !(shows_soc(gauge) && is_contradicted(gauge, sample))) {
        return;
    }
    place_soc(gauge, bms_clamp_share(soc_at(gauge, unloaded_v(gauge, sample))), GUESSED_SIGMA);
    if (is_known) {
        /* These may be other cells, and then most likely new ones. */
        const float gain = gauge->tracker.state[TRACK_GAIN];
        bms_tracker_doubt_model(&gauge->tracker);
        bms_tracker_place(&gauge->tracker, TRACK_GAIN, gain,
                          squared(FIRST_GAIN_SIGMA + 0.5F * fabsf(gain - 1.0F)));
    }
    gauge->tracker.news = 1.0F;
    gauge->topped = false;
    gauge->flags = (uint8_t)(GAUGE_KNOWN | (gauge->flags & GAUGE_CHARGED));
}

/* A small reading that has just turned out to last may be a load, or the sensor's zero may have moved. */
static void doubt_offset(bms_gauge_t *gauge, const stretch_t *stretch)
{
    bms_tracker_t *tracker = &gauge->tracker;
    const float variance = squared(stretch->mean_c - tracker->state[TRACK_BIAS]);
    if (gauge->resting_ms == 0 && gauge->light_ms < 2U * gauge_settle_ms(gauge->config) &&
        variance > tracker->covariance[TRACK_BIAS][TRACK_BIAS]) {
        tracker->covariance[TRACK_BIAS][TRACK_BIAS] = variance;
    }
}

/* A battery that lies idle can lose any amount, and the tracker would blame its curve for much of that. */
static void allow_for_unseen_loss(bms_gauge_t *gauge, float voltage_v, bool is_alone)
{
    const bool is_idle = is_alone || gauge->resting_ms >= RELAXED_MS;
    bms_tracker_t *tracker = &gauge->tracker;
    float *variance = &tracker->covariance[TRACK_SOC][TRACK_SOC];
    const float lost = tracker->state[TRACK_SOC] - soc_at(gauge, (1.0F + RESTED_ERROR_SHARE) * voltage_v);

    if (gauge->unseen_var > 0.0F) {
        *variance += gauge->unseen_var;
        tracker->news = 1.0F;
        gauge->unseen_var = 0.0F;
    }
    if (is_idle && gauge->unproven == 0.0F && lost > 0.0F && squared(lost) > *variance) {
        *variance = squared(lost);
    }
}

/* Without a curve only a steady voltage can expose an offset, so every light reading has to be watched. */
static void follow_steady_reading(bms_gauge_t *gauge, const stretch_t *stretch)
{
    stretch_t watched = *stretch;
    if (gauge->config->rest_mv == NULL && shows_soc(gauge)) {
        watched.magnitude_c = bms_clamp(watched.magnitude_c, 0.0F, AT_REST_C);
    }
    bms_rest_step(&gauge->rest, &watched);
}

/* Without a curve: a relaxed battery holds no more than the line says. If the count does, charge has gone
 * unseen, and this cycle measures no capacity. */
static void keep_below_line(bms_gauge_t *gauge, float voltage_v)
{
    const float line_soc = soc_at(gauge, voltage_v);
    if (gauge->light_ms >= RELAXED_MS &&
        gauge->tracker.state[TRACK_SOC] > line_soc + RELAXED_LINE_ERROR_SOC) {
        place_soc(gauge, bms_clamp_share(line_soc), LINE_ERROR_SOC);
        gauge->flags &= (uint8_t)~GAUGE_WAS_FULL;
    }
}

void bms_gauge_correct(bms_gauge_t *gauge, const gauge_sample_t *sample)
{
    bms_tracker_t *tracker = &gauge->tracker;
    const float voltage_v = unloaded_v(gauge, sample);
    const sighting_t sighting = {.curve = gauge,
                                 .soc_at = soc_at,
                                 .ocv_at = rest_v_at,
                                 .ocv_v = voltage_v,
                                 .drop_v = SLOW_DROP_SHARE * lasting_drop_v(gauge, sample),
                                 .roughness = 1.0F,
                                 .error_scale = 1.0F};
    stretch_t stretch = bms_gauge_end_stretch(gauge);

    stretch.voltage_v = voltage_v;
    follow_steady_reading(gauge, &stretch);
    if (gauge->light_ms >= RELAXED_MS) {
        gauge->unproven = 0.0F; /* The tracker has had time to learn what this rest shows of the capacity. */
    }
    if (!shows_soc(gauge) || gauge->topped) {
        return;
    }
    doubt_offset(gauge, &stretch);
    /* A line is too far from any cell's curve to correct the SOC, but its slope will do for the offset. */
    const offset_evidence_t evidence = bms_rest_offset(
        &gauge->rest, voltage_v, bms_tracker_slope_v(&sighting, SLOPE_REACH_SHARE * voltage_v));
    bms_tracker_take_offset(tracker, &evidence);
    if (gauge->config->rest_mv == NULL) {
        keep_below_line(gauge, voltage_v);
        return;
    }
    if (tracker->recent_c < RELAXED_C) {
        allow_for_unseen_loss(gauge, voltage_v, sample->is_alone);
    }
    (void)bms_tracker_correct(tracker, &sighting, &stretch);
}

static uint16_t efficiency_cpct(const bms_gauge_t *gauge, unsigned out, unsigned in)
{
    const float put_in = bms_gauge_since_full(gauge, in);
    const float share = put_in > 0.0F ? bms_gauge_since_full(gauge, out) / put_in : 0.0F;
    return (uint16_t)gauge_to_u32(share * (float)WHOLE_CPCT + 0.5F, WHOLE_CPCT);
}

static void reach_full(bms_gauge_t *gauge)
{
    if ((gauge->flags & GAUGE_WAS_FULL) != 0 &&
        bms_gauge_since_full(gauge, CHARGE_OUT) > SHALLOWEST_CYCLE * (float)gauge->capacity_uah) {
        gauge->charge_efficiency_cpct = efficiency_cpct(gauge, CHARGE_OUT, CHARGE_IN);
        gauge->energy_efficiency_cpct = efficiency_cpct(gauge, ENERGY_OUT, ENERGY_IN);
    }
    for (unsigned total = 0; total < TOTALS; total++) {
        gauge->at_full[total] = mark_of(&gauge->counted, total);
    }
    gauge->discharging_ms = 0;
    gauge->since_full_ms = 0;
    gauge->topped = true;
    gauge->flags = GAUGE_KNOWN | GAUGE_WAS_FULL | GAUGE_FULL;
}

/* From full to empty is the capacity by definition, so it needs no curve. */
static void measure_capacity(bms_gauge_t *gauge)
{
    const float put_in = bms_gauge_since_full(gauge, CHARGE_IN);
    const int32_t given_uah =
        (int32_t)gauge_to_u32(bms_gauge_since_full(gauge, CHARGE_OUT) - put_in, INT32_MAX);
    const float offset_share = gauge->tracker.state[TRACK_BIAS] * (float)gauge->since_full_ms / 3.6e6F;

    /* Without a curve there is no other way to learn, so a slow cycle has to do. */
    const bool is_quick = gauge->config->rest_mv == NULL || (gauge->since_full_ms <= LONGEST_CYCLE_MS &&
                                                             within(offset_share, MOST_OFFSET_SHARE));
    /* After many partial charges, the difference of the totals is mostly their error. */
    if ((gauge->flags & GAUGE_WAS_FULL) != 0 && is_quick && put_in < (float)gauge->capacity_uah &&
        gauge_is_plausible(gauge->config, given_uah)) {
        bms_tracker_place(&gauge->tracker, TRACK_GAIN,
                          (float)gauge_rated_uah(gauge->config) / (float)given_uah,
                          squared(MEASURED_GAIN_SIGMA));
    }
}

void bms_gauge_find_ends(bms_gauge_t *gauge, const gauge_sample_t *sample, bool has_settled)
{
    const bms_gauge_config_t *config = gauge->config;
    const bool is_high = sample->pack_mv >= config->full_mv;

    gauge->topped = gauge->topped && is_high && gauge->resting_ms < RELAXED_MS;
    if (is_high && (gauge->flags & GAUGE_CHARGED) != 0) {
        reach_full(gauge);
    }
    if (gauge->topped) {
        /* The voltage still sinks after a charge, and shows ever better where on the curve it stopped. */
        gauge->full_soc = bms_clamp(bms_gauge_soc_at(config, (float)sample->pack_mv), 0.5F, 1.0F);
        place_soc(gauge, 1.0F, END_SIGMA);
    } else if (sample->pack_mv <= config->empty_mv) {
        /* One that gets there later has run down by itself, which says nothing about its capacity. */
        if (has_settled) {
            measure_capacity(gauge);
        }
        place_soc(gauge, 0.0F, END_SIGMA);
    }
}
