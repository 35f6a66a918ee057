/* The filter's step. The matrices are written out, since most of their entries are 0 or 1. */
#include "../../hal/arith.h"
#include "ekf_state.h"

/* The model is looked up again when the state has moved this far. */
#define REFRESH_SOC 0.008F
#define PAST_BREAKPOINT 0.0002F
#define REFRESH_C 0.4F

/* Past full the OCV is made this much steeper, as a share of itself. A cell that rests above the model's top
 * then moves the state by a hair, and not by points that it would have to lose again. */
#define WALL_SLOPE 2.5F

#define ROUGH_ERRORS 2.0F /* a rough model misses the voltage by this many times the default */
#define ROUGH_LOAD_ERRORS 3.0F

#define MAX_DT_S 1e10F
#define MAX_CURRENT_C 200.0F
#define MAX_TEMPERATURE_C 150.0F
#define LONG_STEP_S 120.0F   /* a longer step may be a gap, whose mean current nobody measured */
#define LONG_STEP_DOUBT 0.1F /* of its charge */
#define BLIND_LOAD_C 0.5F    /* the doubt in a current that is missing */
#define MAX_BLIND_S 5.0F     /* after that long without one, the RC pairs are unknown */
#define SPIKE_C 10.0F
#define STRAY_SHARE 0.008F /* of the cell's voltage */
#define WORST_SAG 8.0F
#define LOOSEN_SOC 0.02F
#define LOOSEN_S 200.0F
#define MAX_VAR 1e12F
#define GATE_VAR 16.0F             /* an innovation counts in full up to 4 sigma */
#define MAX_DOUBT_S 30.0F          /* the voltage may contradict the estimate for this long */
#define MOST_DOUBT_AT_ONCE_S 11.0F /* so it takes three voltages, however long the steps */
/* A step gives its mean current, but the voltage at its end. The two part company after SHORT_STEP_S. */
#define SHORT_STEP_S 2.0F
#define PARTING_S 4.0F
#define SCATTER_SHARE 0.1F /* of each innovation in their running scatter */
#define NEGLIGIBLE_VAR 1e-12F
#define FROZEN_SHARE 0.008F /* a voltage that misses a change of this share of it is frozen */
#define REAL_LOAD_C 0.1F    /* more than any offset of the sensor */
#define SLOPE_SIGMAS 1.2F   /* the slope is taken this far either side of the SOC */
#define FAST_LASTS_S \
    10.0F /* the faster pair's error at a start lasts, so it counts as this much more noise */

/* A step needs it three times, so it is inlined unless flash matters more than time. */
static inline float settling(float x)
{
    return SMALL_CODE ? bms_settled(x) : settled(x);
}

/* The tangent would make the filter sure of itself on a steep spot that the cell may not be at, and so would
 * a chord that reaches a cliff. Of the chords to either side, the flatter one counts most. */
static float slope_across_doubt(const bms_ekf_t *ekf)
{
    const float reach = SLOPE_SIGMAS * bms_ekf_soc_sigma(ekf) + 0.5F * REFRESH_SOC;
    const float here_v = ekf->point.ocv_v + ekf->hysteresis * ekf->point.hysteresis_v;
    const float below_v = here_v - bms_slice_branch_v(&ekf->slice, ekf->soc - reach, ekf->hysteresis);
    const float above_v = bms_slice_branch_v(&ekf->slice, ekf->soc + reach, ekf->hysteresis) - here_v;
    if (below_v <= 0.0F || above_v <= 0.0F) {
        return 0.0F;
    }
    return 2.0F * below_v * above_v / ((below_v + above_v) * reach);
}

/* The OCV is straight only between two breakpoints, and beyond the outer ones. */
static void set_reach(bms_ekf_cache_t *cache, const bms_model_slice_t *slice)
{
    const float *ends = &slice->model->soc[slice->column];
    float low = rom_float(&ends[0]);
    float high = rom_float(&ends[1]);
    if (cache->soc > high) {
        low = high;
        high = 2.0F;
    } else if (cache->soc < low) {
        high = low;
        low = -1.0F;
    }
    low = bms_clamp(cache->soc - REFRESH_SOC, low - PAST_BREAKPOINT, cache->soc);
    high = bms_clamp(cache->soc + REFRESH_SOC, cache->soc, high + PAST_BREAKPOINT);
    cache->soc_middle = 0.5F * (low + high);
    cache->soc_reach = 0.5F * (high - low);
}

float bms_ekf_unfitted_v(const bms_ekf_t *ekf)
{
    const bms_model_range_t *fitted = &ekf->slice.model->fitted;
    if (float_bits(fitted->soc_max) == 0) {
        return 0.0F;
    }
    return UNFITTED_SHARE_PER_C * ekf->nominal_v *
           bms_distance_outside(ekf->temperature_c, fitted->temperature_min_c, fitted->temperature_max_c);
}

void bms_ekf_doubt_soc(bms_ekf_t *ekf, float variance)
{
    ekf->covariance[P_SS] += variance;
    ekf->tracker.covariance[TRACK_SOC][TRACK_SOC] += variance;
}

void bms_ekf_refresh(bms_ekf_t *ekf)
{
    const bms_model_noise_t *noise = ekf->noise;
    bms_model_point_t *point = &ekf->point;
    bms_ekf_cache_t *cache = &ekf->cache;
    ekf->soc = bms_clamp(ekf->soc, -SOC_OVERRUN, 1.0F + SOC_OVERRUN);
    bms_slice_move(&ekf->slice, ekf->soc, ekf->temperature_c);
    bms_slice_lookup(&ekf->slice, ekf->soc, point);
    scale_resistances(point, ekf->resistance_scale);
    if (ekf->rough && ekf->counts) {
        point->error_scale = bms_clamp(point->error_scale, ROUGH_ERRORS, 1e6F);
        point->load_error_scale = ROUGH_LOAD_ERRORS;
    }

    cache->soc = ekf->soc;
    set_reach(cache, &ekf->slice);
    cache->soc_var = ekf->covariance[P_SS];
    cache->slope_v = ekf->counts ? 0.0F : slope_across_doubt(ekf);
    if (ekf->soc > 1.0F && !ekf->counts) {
        const float wall_v = WALL_SLOPE * point->ocv_v;
        point->ocv_v += wall_v * (ekf->soc - 1.0F);
        point->ocv_slope_v += wall_v;
        cache->slope_v = point->ocv_slope_v;
    }
    cache->soc_per_as = 1.0F / (3600.0F * ekf->capacity_ah * ekf->capacity_scale);
    cache->stray_v = STRAY_SHARE * ekf->nominal_v * point->error_scale;
    cache->per_tau[0] = 1.0F / point->tau_s[0];
    cache->per_tau[1] = 1.0F / point->tau_s[1];
    cache->voltage_var = squared(point->error_scale * noise->voltage_v);
    cache->load_var = squared(point->load_error_scale * noise->load_share);
    cache->miss_var = cache->voltage_var;
    cache->miss_load_var = cache->load_var;
    if (noise->miss_v > 0.0F) {
        cache->miss_var = squared(point->error_scale * noise->miss_v);
        cache->miss_load_var = squared(point->load_error_scale * noise->miss_share);
    }
    cache->rc_var = squared(point->error_scale * noise->rc_walk_v);
    cache->rc_load_var = squared(point->load_error_scale * noise->rc_walk_share);
    cache->ocv_var = squared(point->error_scale * noise->ocv_v) + squared(bms_ekf_unfitted_v(ekf));
}

/* Compensated summation: at 10 ms a small current moves the SOC by less than a float's last bit. */
static inline void add_soc(bms_ekf_t *ekf, float change)
{
    const float wanted = change + ekf->soc_carry;
    const float sum = ekf->soc + wanted;
    ekf->soc_carry = wanted - (sum - ekf->soc);
    ekf->soc = sum;
}

/* The bias and the OCV's error. `per_a` is the SOC that 1 A moves in this step, `kept` the RC pair's decay.
 */
static inline void predict_errors(bms_ekf_t *ekf, float dt_s, float per_a, float kept, float moved)
{
    const bms_model_noise_t *noise = ekf->noise;
    float *p = ekf->covariance;
    const float sb = p[P_SB] - per_a * p[P_BB];
    p[P_SS] -= per_a * (p[P_SB] + sb);
    p[P_SB] = sb;
    p[P_RB] *= kept;
    p[P_SR] -= per_a * p[P_RB];
    p[P_BB] += squared(noise->bias_walk_c * ekf->capacity_ah) * dt_s;

    const float renewed = float_bits(noise->ocv_span) != 0 ? settling(moved / noise->ocv_span) : 0.0F;
    const float ocv_kept = 1.0F - renewed;
    ekf->ocv_error_v *= ocv_kept;
    p[P_SO] = (p[P_SO] - per_a * p[P_BO]) * ocv_kept;
    p[P_RO] *= kept * ocv_kept;
    p[P_BO] *= ocv_kept;
    p[P_OO] += (ekf->cache.ocv_var - p[P_OO]) * renewed * (1.0F + ocv_kept);
}

static void predict(bms_ekf_t *ekf, float dt_s, float load_a)
{
    const bms_model_point_t *point = &ekf->point;
    const bms_ekf_cache_t *cache = &ekf->cache;
    float *p = ekf->covariance;
    const float per_a = dt_s * cache->soc_per_as;
    const float change = per_a * load_a;
    add_soc(ekf, change);
    if (!within(ekf->soc - cache->soc_middle, cache->soc_reach) ||
        !within(ekf->temperature_c - ekf->slice.temperature_c, REFRESH_C) ||
        within(p[P_SS] + p[P_SS], cache->soc_var)) {
        bms_ekf_refresh(ekf);
    }

    float share = settling(dt_s * cache->per_tau[0]);
    ekf->rc_v[0] += share * (point->r_ohm[0] * load_a - ekf->rc_v[0]);
    if (ekf->two_pairs) {
        if (!within(ekf->fast_var, NEGLIGIBLE_VAR)) {
            ekf->fast_var *= squared(1.0F - share);
        }
        share = settling(dt_s * cache->per_tau[1]);
        ekf->rc_v[1] += share * (point->r_ohm[1] * load_a - ekf->rc_v[1]);
    }
    const float span = ekf->slice.model->hysteresis_span;
    if (float_bits(span) != 0) {
        const float hysteresis = ekf->hysteresis + (change + change) / span;
        ekf->hysteresis = within(hysteresis, 1.0F) ? hysteresis : copysignf(1.0F, hysteresis);
    }

    /* A walk that the pair's own decay holds in: for a short step, the last factor is dt. */
    const float kept = 1.0F - share;
    const float walk_var = cache->rc_var + cache->rc_load_var * squared(drop_v(ekf, load_a));
    p[P_RR] += (0.5F * walk_var * point->tau_s[1] - p[P_RR]) * share * (1.0F + kept);
    p[P_SR] *= kept;
    ekf->rc_fix_v *= kept;
    p[P_SS] += squared(ekf->noise->soc_walk) * dt_s + squared(ekf->noise->count_error) * fabsf(change);
    if (ekf->full) {
        predict_errors(ekf, dt_s, per_a, kept, fabsf(change));
    }
}

/* With a very large current, an outlier may as well be a spike of that, which has already been counted. */
static void note_outlier(bms_ekf_t *ekf, float dt_s, float load_a)
{
    const bms_model_point_t *point = &ekf->point;
    const bms_ekf_cache_t *cache = &ekf->cache;
    if (within(dt_s, MAX_BLIND_S) && !within(load_a * cache->soc_per_as, SPIKE_C / 3600.0F)) {
        const float charge_as = load_a * dt_s;
        bms_ekf_doubt_soc(ekf, squared(charge_as * cache->soc_per_as));
        ekf->covariance[P_RR] += squared(charge_as * point->r_ohm[ekf->two_pairs] * cache->per_tau[1]);
        ekf->fast_var +=
            ekf->two_pairs ? squared(point->r_ohm[0] * load_a * settling(dt_s * cache->per_tau[0])) : 0.0F;
    }
    ekf->counters.outliers++;
    ekf->doubt_s += bms_clamp(dt_s, 0.0F, MOST_DOUBT_AT_ONCE_S);
    ekf->sums.missed_s += dt_s;
}

/* A wrong SOC can hide in the states for the model's errors, and leave the innovations small. While they
 * hold more than the model can be off by, the SOC and the bias are loosened. */
static inline void loosen_if_strayed(bms_ekf_t *ekf, float dt_s, float drop)
{
    const float hidden_v = ekf->rc_fix_v + ekf->ocv_error_v;
    if (within(hidden_v, ekf->cache.stray_v) || ekf->counts) {
        return;
    }
    /* A cold or nearly empty cell may sag several times as far as its model, but it cannot sag less than 0.
     */
    const float model_v = drop - ekf->rc_fix_v;
    if (fabsf(hidden_v) >
        ekf->cache.stray_v + fabsf(model_v) * (hidden_v * model_v > 0.0F ? WORST_SAG : 1.0F)) {
        const float share = settling(dt_s * (1.0F / LOOSEN_S));
        bms_ekf_doubt_soc(ekf, share * squared(LOOSEN_SOC));
        ekf->covariance[P_BB] += share * squared(ekf->bias_a);
    }
}

/* The load at the end of a long step was not its mean. Returns what the voltage may miss by for that, and
 * adds up for the tracker how far the voltages really scatter. */
static float allow_for_long_step(bms_ekf_t *ekf, float dt_s, float load_a, float innovation)
{
    ekf->scatter_var += SCATTER_SHARE * (0.5F * squared(innovation - ekf->innovation_v) - ekf->scatter_var);
    ekf->sums.scatter_v2s2 += ekf->scatter_var * squared(dt_s);
    const float swing_a = fabsf(load_a) + ekf->tracker.recent_c * ekf->capacity_ah;
    return squared(ekf->point.r0_ohm * swing_a * bms_clamp_share((dt_s - SHORT_STEP_S) * (1.0F / PARTING_S)));
}

static void correct(bms_ekf_t *ekf, float dt_s, float load_a, float drop, float voltage_v)
{
    const bms_ekf_cache_t *cache = &ekf->cache;
    float *p = ekf->covariance;
    const float innovation = voltage_v - rest_v(ekf) - drop;

    float variance = cache->voltage_var + cache->load_var * squared(drop) + FAST_LASTS_S * ekf->fast_var;
    float miss_var = miss_variance(ekf, drop);
    if (within(dt_s, 0.99F)) { /* samples less than 1 s apart share their error, so each tells less */
        variance = within(dt_s, 1e-6F) ? variance : variance / dt_s;
    } else if (!within(dt_s, SHORT_STEP_S)) {
        const float unseen_var = allow_for_long_step(ekf, dt_s, load_a, innovation);
        variance += unseen_var;
        miss_var += unseen_var;
    }
    ekf->innovation_v = innovation;
    /* Each state's covariance with the voltage. */
    const float slope = cache->slope_v;
    float s = slope * p[P_SS] + p[P_SR];
    float r = slope * p[P_SR] + p[P_RR];
    float b = 0.0F;
    float o = 0.0F;
    if (ekf->full) {
        s += p[P_SO];
        r += p[P_RO];
        b = slope * p[P_SB] + p[P_RB] + p[P_BO];
        o = slope * p[P_SO] + p[P_RO] + p[P_OO];
    }
    const float state_var = slope * s + r + o;
    variance += state_var;

    const float gate_var = GATE_VAR * (state_var + miss_var);
    const bool is_outlier = !within(squared(innovation), gate_var);
    /* An outlier on its own is a spike, but a run of them is news. */
    if (!is_outlier || !is_zero(ekf->doubt_s)) {
        ekf->sums.seen_s += dt_s;
        ekf->sums.error_vs += (innovation + ekf->ocv_error_v + ekf->rc_fix_v) * dt_s;
    }
    if (is_outlier) {
        variance *= squared(innovation) / gate_var;
        note_outlier(ekf, dt_s, load_a);
    } else if (!is_zero(ekf->doubt_s)) {
        ekf->doubt_s = bms_clamp(ekf->doubt_s - dt_s, 0.0F, MAX_DOUBT_S);
    }
    const float weight = 1.0F / variance;
    const float gain_s = s * weight;
    const float gain_r = r * weight;
    add_soc(ekf, gain_s * innovation);
    ekf->rc_v[ekf->two_pairs] += gain_r * innovation;
    ekf->rc_fix_v += gain_r * innovation;
    p[P_SS] -= gain_s * s;
    p[P_SR] -= gain_s * r;
    p[P_RR] -= gain_r * r;
    if (ekf->full) {
        const float gain_b = b * weight;
        const float gain_o = o * weight;
        ekf->bias_a += gain_b * innovation;
        ekf->ocv_error_v += gain_o * innovation;
        p[P_SB] -= gain_s * b;
        p[P_RB] -= gain_r * b;
        p[P_BB] -= gain_b * b;
        p[P_SO] -= gain_s * o;
        p[P_RO] -= gain_r * o;
        p[P_BO] -= gain_b * o;
        p[P_OO] -= gain_o * o;
        loosen_if_strayed(ekf, dt_s, drop);
    }
}

/* Whether the voltage has stood still while the model's moved. It then stays frozen until it changes. */
static bool is_frozen(bms_ekf_t *ekf, float dt_s, float load_a, float drop, float voltage_v)
{
    if (float_bits(voltage_v) != float_bits(ekf->held_v)) {
        ekf->held_v = voltage_v;
        ekf->held_drop_v = drop;
        ekf->frozen = false;
    } else if (!ekf->frozen) {
        const float soc_per_s = load_a * ekf->cache.soc_per_as;
        if (!within(soc_per_s, REAL_LOAD_C / 3600.0F)) {
            ekf->held_drop_v -= ekf->point.ocv_slope_v * soc_per_s * dt_s;
        }
        ekf->frozen = !within(drop - ekf->held_drop_v, FROZEN_SHARE * voltage_v);
    }
    return ekf->frozen;
}

/* From 0 to `limit`, and not NaN. */
static inline bool is_up_to(float value, float limit)
{
    return float_bits(value) <= float_bits(limit);
}

/* The last guard, against rounding, overflow and a doubt that has grown past all meaning. */
static inline void keep_sound(bms_ekf_t *ekf)
{
    const float *p = ekf->covariance;
    bool is_sound = is_up_to(p[P_SS], 1.0F) && is_up_to(p[P_RR], MAX_VAR) && within(ekf->soc, 2.0F) &&
                    within(ekf->rc_v[ekf->two_pairs], MAX_VAR);
    if (is_sound && ekf->full) {
        is_sound = is_up_to(p[P_BB], MAX_VAR) && is_up_to(p[P_OO], MAX_VAR) &&
                   within(ekf->ocv_error_v, MAX_VAR) && within(ekf->bias_a, MAX_BIAS_C * ekf->capacity_ah);
    }
    if (!is_sound) {
        bms_ekf_start_over(ekf);
    }
}

/* Takes the cell to be at rest, while the doubt in its charge grows in step with the time. */
static void predict_blind(bms_ekf_t *ekf, float dt_s)
{
    predict(ekf, dt_s, 0.0F);
    bms_ekf_doubt_soc(ekf, squared(BLIND_LOAD_C / 3600.0F) * dt_s * (2.0F * ekf->blind_s + dt_s));
    ekf->blind_s += dt_s;
    const float full_v = ekf->point.r_ohm[ekf->two_pairs] * BLIND_LOAD_C * ekf->capacity_ah;
    ekf->covariance[P_RR] += 2.0F * squared(full_v) * settling(dt_s * ekf->cache.per_tau[1]) *
                             settling(ekf->blind_s * ekf->cache.per_tau[1]);
    if (ekf->blind_s > MAX_BLIND_S) {
        lose_track(ekf);
    }
}

static inline void add_to_stretch(bms_ekf_sums_t *sums, float dt_s, float charge_as)
{
    sums->time_s += dt_s;
    sums->charge_as += charge_as;
    sums->through_as += fabsf(charge_as);
}

static inline void end_step(bms_ekf_t *ekf)
{
    if (!within(ekf->sums.time_s, ekf->stretch_s)) {
        bms_ekf_end_stretch(ekf);
    }
    keep_sound(ekf);
}

static inline bms_status_t move_on(bms_ekf_t *ekf, float dt_s, float current_a, float temperature_c)
{
    if (!is_up_to(dt_s, MAX_DT_S) && !is_zero(dt_s)) {
        ekf->counters.bad_time++;
        return BMS_ERR_ARGUMENT;
    }
    if (within(temperature_c, MAX_TEMPERATURE_C)) {
        ekf->temperature_c = temperature_c;
    }
    const float soc_per_s = current_a * ekf->cache.soc_per_as;
    if (!within(soc_per_s, MAX_CURRENT_C / 3600.0F)) {
        ekf->counters.no_current++;
        if (ekf->started) {
            predict_blind(ekf, dt_s);
        }
        return BMS_ERR_NO_DATA;
    }
    ekf->blind_s = 0.0F;
    if (ekf->started) {
        predict(ekf, dt_s, current_a - ekf->bias_a);
        add_to_stretch(&ekf->sums, dt_s, current_a * dt_s);
    }
    if (!within(dt_s, LONG_STEP_S)) {
        bms_ekf_doubt_soc(ekf, squared(LONG_STEP_DOUBT * soc_per_s * dt_s));
        lose_track(ekf);
    }
    return BMS_OK;
}

static bms_status_t use_voltage(bms_ekf_t *ekf, float dt_s, float load_a, float voltage_v)
{
    if (!within(voltage_v - ekf->nominal_v, 0.75F * ekf->nominal_v)) {
        ekf->counters.no_voltage++;
        return BMS_ERR_NO_DATA;
    }
    float drop = drop_v(ekf, load_a);
    if (is_frozen(ekf, dt_s, load_a, drop - ekf->rc_fix_v, voltage_v)) {
        ekf->counters.frozen++;
        return BMS_ERR_SENSOR;
    }
    if (ekf->unchecked || (!within(ekf->doubt_s, MAX_DOUBT_S) && !ekf->counts)) {
        bms_ekf_start(ekf, load_a, voltage_v);
        drop = drop_v(ekf, load_a);
        ekf->held_drop_v = drop - ekf->rc_fix_v;
    }
    correct(ekf, dt_s, load_a, drop, voltage_v);
    return BMS_OK;
}

bms_status_t bms_ekf_predict(bms_ekf_t *ekf, float dt_s, float current_a, float temperature_c)
{
    const bms_status_t status = move_on(ekf, dt_s, current_a, temperature_c);
    end_step(ekf);
    return status;
}

bms_status_t bms_ekf_step(bms_ekf_t *ekf, float dt_s, float current_a, float voltage_v, float temperature_c)
{
    bms_status_t status = move_on(ekf, dt_s, current_a, temperature_c);
    if (status == BMS_OK) {
        status = use_voltage(ekf, dt_s, current_a - ekf->bias_a, voltage_v);
    }
    end_step(ekf);
    return status;
}

float bms_ekf_soc(const bms_ekf_t *ekf)
{
    return bms_clamp_share(ekf->soc);
}

float bms_ekf_soc_sigma(const bms_ekf_t *ekf)
{
    return square_root(bms_clamp(ekf->covariance[P_SS] + squared(ekf->noise->soc_floor), LEAST_SOC_VAR,
                                 squared(UNKNOWN_SIGMA)));
}

float bms_ekf_rest_v(const bms_ekf_t *ekf)
{
    return rest_v(ekf);
}

float bms_ekf_voltage_v(const bms_ekf_t *ekf, float current_a)
{
    return rest_v(ekf) + drop_v(ekf, current_a - ekf->bias_a);
}
