/* Setting the filter up, and giving it an SOC: told, or taken from a voltage. */
#include "../../hal/refuse.h"
#include "../derived.h"
#include "ekf_state.h"

/* The mean load before a start is taken to be the present one up to this, in C, and a share of the excess. */
#define USUAL_LOAD_C 0.4F
#define LASTING_SHARE 0.3F
/* What a drop of the whole voltage would leave of doubt, if the model were wrong. */
#define SOC_PER_DROP 4.0F
#define ON_BRANCH_C 0.1F /* a load of this size is taken to have set the hysteresis */
#define RULED_OUT_SIGMAS 2.5F
#define LOST_SIGMA 0.15F /* an SOC this unsure is worth less than one voltage */
#define LEAST_DROP 0.25F /* of the ohmic drop: the load may have only just begun */
#define MOST_DROP 2.5F   /* of the whole drop: a worn cell after a long load */
#define BISECTIONS 10
#define PROBES 10
#define HYSTERESIS_DOUBT 0.25F /* as a share of the range that the state may be in */
#define ON_BRANCH 0.8F         /* the hysteresis state that such a load suggests */
#define START_SIGMAS 2.5F
#define START_WIDTH 0.7F    /* the first sigma, as a share of how far off the voltage allows it to be */
#define DOUBTED_SIGMA 0.02F /* added when the voltage keeps missing but rules nothing out */

/* The tracker works on this much time at once. Beside a plain filter it never gives the SOC, and has no
 * hurry. */
#define STRETCH_S 19.9F
#define HEALTH_STRETCH_S 119.9F

const bms_model_noise_t bms_ekf_default_noise = {
    .voltage_v = 0.01F,
    .load_share = 0.3F,
    .miss_v = 0.007F,
    .miss_share = 0.07F,
    .rc_start_v = 0.005F,
    .rc_walk_v = 1e-4F,
    .rc_walk_share = 0.02F,
    .ocv_v = 0.01F,
    .ocv_span = 0.2F,
    .soc_floor = 0.004F,
    .soc_walk = 1e-6F,
    .count_error = 0.007F,
    .bias_c = 0.01F,
    .bias_walk_c = 1e-5F,
};

/* A table that was imported, by any release, carries the default settings, scaled if it is a whole pack's. */
static bool is_rough(const bms_ekf_config_t *config, const bms_model_noise_t *noise)
{
    return is_zero(noise->voltage_v) ||
           (config->noise == NULL && is_zero(config->model->fitted.soc_max) &&
            noise->ocv_v == noise->voltage_v && noise->load_share == bms_ekf_default_noise.load_share &&
            noise->rc_walk_share == bms_ekf_default_noise.rc_walk_share);
}

bms_status_t bms_ekf_init(bms_ekf_t *ekf, const bms_ekf_config_t *config, const char **refused)
{
    if (config == NULL || config->model == NULL) {
        return REFUSE(refused, "ekf.model");
    }
    if (bms_model_check(config->model, refused) != BMS_OK) {
        return BMS_ERR_CONFIG;
    }
    if (config->noise != NULL && !bms_model_noise_is_valid(config->noise)) {
        return REFUSE(refused, "ekf.noise");
    }
    if (config->kind != BMS_EKF_FULL && config->kind != BMS_EKF_PLAIN) {
        return REFUSE(refused, "ekf.kind");
    }
    const bms_model_noise_t *noise = config->noise != NULL ? config->noise : &config->model->noise;
    memset(ekf, 0, sizeof *ekf);
    ekf->config = config;
    ekf->slice.model = config->model;
    ekf->capacity_ah = config->model->capacity_ah;
    ekf->full = config->kind == BMS_EKF_FULL;
    ekf->noise = is_zero(noise->voltage_v) ? &bms_ekf_default_noise : noise;
    ekf->rough = is_rough(config, noise);
    ekf->counts = ekf->rough && may_count(ekf);
    ekf->stretch_s = ekf->full ? STRETCH_S : HEALTH_STRETCH_S;
    ekf->two_pairs = table_is_given(&config->model->r2_ohm);
    ekf->temperature_c = ROOM_TEMPERATURE_C;
    ekf->soc = 0.5F;
    bms_slice_move(&ekf->slice, ekf->soc, ekf->temperature_c);
    ekf->nominal_v = bms_table_ocv_v(ekf, ekf->soc);
    ekf->capacity_scale = 1.0F;
    ekf->resistance_scale = 1.0F;
    bms_ekf_start_over(ekf);
    return BMS_OK;
}

void bms_ekf_place_soc(bms_ekf_t *ekf, float soc, float variance)
{
    float *p = ekf->covariance;
    p[P_SS] = variance + LEAST_SOC_VAR;
    p[P_SR] = p[P_SB] = p[P_SO] = 0.0F;
    ekf->soc = ekf->counted_soc = soc;
    ekf->soc_carry = 0.0F;
    ekf->doubt_s = 0.0F;
    ekf->unchecked = true;
    ekf->told = ekf->borne_out = false;
    bms_tracker_place(&ekf->tracker, TRACK_SOC, soc, p[P_SS]);
    memset(&ekf->sums, 0, sizeof ekf->sums);
    bms_ekf_refresh(ekf);
    if (ekf->full && p[P_OO] < ekf->cache.ocv_var) {
        p[P_OO] = ekf->cache.ocv_var;
    }
}

/* A hysteresis state that was guessed is an error of the OCV, unless the SOC leaves it no choice. */
static void doubt_hysteresis(bms_ekf_t *ekf)
{
    const bms_model_t *model = ekf->slice.model;
    const float room =
        bms_model_hysteresis_at(model, ekf->soc, 1.0F) - bms_model_hysteresis_at(model, ekf->soc, -1.0F);
    if (ekf->full) {
        ekf->covariance[P_OO] += squared(HYSTERESIS_DOUBT * room * ekf->point.hysteresis_v);
    }
}

bms_status_t bms_ekf_set_soc(bms_ekf_t *ekf, float soc, float sigma)
{
    if (!bms_between(soc, 0.0F, 1.0F) || !bms_between(sigma, 0.0F, 1.0F)) {
        return BMS_ERR_ARGUMENT;
    }
    ekf->hysteresis = bms_model_hysteresis_at(ekf->slice.model, soc, ekf->hysteresis);
    if (!ekf->started) {
        ekf->covariance[P_OO] = 0.0F;
    }
    bms_ekf_place_soc(ekf, soc, squared(sigma));
    if (!ekf->started) {
        doubt_hysteresis(ekf);
    }
    ekf->started = true;
    ekf->told = true;
    return BMS_OK;
}

bms_status_t bms_ekf_set_health(bms_ekf_t *ekf, float capacity_scale, float resistance_scale)
{
    if (!bms_between(capacity_scale, 0.1F, 10.0F) || !bms_between(resistance_scale, 0.1F, 10.0F)) {
        return BMS_ERR_ARGUMENT;
    }
    if (!within(capacity_scale * ekf->tracker.state[TRACK_GAIN] - 1.0F, SAME_CAPACITY)) {
        bms_tracker_place(&ekf->tracker, TRACK_GAIN, 1.0F / capacity_scale, squared(FIRST_GAIN_SIGMA));
    }
    ekf->capacity_scale = capacity_scale;
    ekf->resistance_scale = resistance_scale;
    bms_ekf_refresh(ekf);
    return BMS_OK;
}

/* The SOC at which the cell would rest at `voltage_v`, if its hysteresis is as near to `guess` as it can be.
 */
static float soc_at_rest(const bms_ekf_t *ekf, float voltage_v, float guess)
{
    const bms_model_t *model = ekf->slice.model;
    float soc = 0.5F;
    float step = 0.25F;
    for (uint8_t i = 0; i < BISECTIONS; i++) {
        const float hysteresis = bms_model_hysteresis_at(model, soc, guess);
        soc += bms_slice_branch_v(&ekf->slice, soc, hysteresis) < voltage_v ? step : -step;
        step *= 0.5F;
    }
    return soc;
}

/* What is unknown of the voltage at a start, apart from the SOC. */
static float start_variance(const bms_ekf_t *ekf, float load_a)
{
    return ekf->covariance[P_RR] + ekf->covariance[P_OO] + miss_variance(ekf, drop_v(ekf, load_a));
}

static float usual_load_a(const bms_ekf_t *ekf)
{
    return USUAL_LOAD_C * ekf->capacity_ah;
}

static float past_load_a(const bms_ekf_t *ekf, float load_a)
{
    return bms_clamp(load_a, -usual_load_a(ekf), usual_load_a(ekf));
}

/* Allows for what the load may have been before now. */
static void doubt_pairs(bms_ekf_t *ekf, float load_a, float past_a)
{
    const bms_model_point_t *point = &ekf->point;
    ekf->covariance[P_RR] += squared(ekf->noise->rc_start_v);
    if (!ekf->knows_pairs) {
        ekf->covariance[P_RR] += squared(point->r_ohm[ekf->two_pairs] * past_a);
        ekf->fast_var +=
            ekf->two_pairs ? squared(point->r_ohm[0]) * (squared(0.5F * load_a) + squared(past_a)) : 0.0F;
    }
}

static void guess_pairs(bms_ekf_t *ekf, float load_a)
{
    const float past_a = (1.0F - LASTING_SHARE) * past_load_a(ekf, load_a) + LASTING_SHARE * load_a;
    ekf->rc_v[0] = ekf->point.r_ohm[0] * (ekf->two_pairs ? 0.5F * (load_a + past_a) : past_a);
    ekf->rc_v[1] = ekf->point.r_ohm[1] * past_a;
    ekf->rc_fix_v = 0.0F;
}

/* How far the curve may be off along the SOC, beyond what the noise settings say. */
static float curve_sigma(const bms_ekf_t *ekf)
{
    return ekf->counts ? WARP_SIGMA * bms_ekf_roughness(ekf) : 0.0F;
}

/* Takes the SOC from the voltage, and its doubt from the range of SOCs that could give it. */
static void start_from_voltage(bms_ekf_t *ekf, float load_a, float voltage_v)
{
    const bms_model_t *model = ekf->slice.model;
    float *p = ekf->covariance;
    const float guess = bms_clamp(load_a / (ON_BRANCH_C * ekf->capacity_ah), -1.0F, 1.0F) * ON_BRANCH;
    float ocv_v = voltage_v;
    /* The resistances depend on the SOC: first as they are in the middle, then as they are there. */
    bms_ekf_place_soc(ekf, 0.5F, 0.0F);
    for (uint8_t pass = 0; pass < 2; pass++) {
        if (!ekf->knows_pairs) {
            guess_pairs(ekf, load_a);
        }
        ocv_v = voltage_v - drop_v(ekf, load_a);
        p[P_RR] = p[P_OO] = p[P_RB] = p[P_RO] = p[P_BO] = ekf->fast_var = 0.0F;
        bms_ekf_place_soc(ekf, soc_at_rest(ekf, ocv_v, guess), 0.0F);
    }
    /* Without a load, the cell has most likely been at rest, and then the voltage is exact. */
    const float loaded = bms_clamp_share(fabsf(load_a) / (AT_REST_C * ekf->capacity_ah) - 1.0F);
    doubt_pairs(ekf, load_a, loaded * (usual_load_a(ekf) + LASTING_SHARE * fabsf(load_a)));
    doubt_hysteresis(ekf);
    const float reach_v = START_SIGMAS * square_root(start_variance(ekf, load_a));
    const float low = soc_at_rest(ekf, ocv_v - reach_v, guess);
    const float high = soc_at_rest(ekf, ocv_v + reach_v, guess);
    const float soc = ekf->soc + loaded * (0.5F * (low + high) - ekf->soc);
    const float farthest = high - soc > soc - low ? high - soc : soc - low;
    ekf->hysteresis = bms_model_hysteresis_at(model, soc, guess);
    ekf->ocv_error_v = 0.0F;
    /* Wider than the voltage allows, since the correction that follows uses the same voltage. */
    bms_ekf_place_soc(ekf, soc, squared(START_WIDTH * farthest) + squared(curve_sigma(ekf)));
    if (!ekf->counts) { /* the model may yet turn out wrong */
        ekf->tracker.covariance[TRACK_SOC][TRACK_SOC] +=
            squared(SOC_PER_DROP * drop_v(ekf, load_a) / ekf->nominal_v);
    }
    ekf->tracker.news = 1.0F - 0.8F * loaded; /* under load the RC pairs are still a guess */
    ekf->tracker.lasting_c = past_load_a(ekf, load_a) / ekf->capacity_ah;
    ekf->tracker.recent_c = loaded * USUAL_LOAD_C;
}

/* The OCV rises, so an SOC that lies between the estimate and the voltage's, and is itself ruled out, rules
 * out the estimate too. That decides where the model is too unsure at the estimate, as near empty. */
static bool is_ruled_out_on_the_way(bms_ekf_t *ekf, float reach, float ocv_v, float slack_v)
{
    const bms_model_noise_t *noise = ekf->noise;
    const float miss_v = noise->miss_v > 0.0F ? noise->miss_v : noise->voltage_v;
    const float error_v = RULED_OUT_SIGMAS * square_root(squared(noise->ocv_v) + squared(miss_v));
    slack_v += RULED_OUT_SIGMAS * bms_ekf_unfitted_v(ekf);
    bms_model_point_t *point = &ekf->point; /* borrowed, to spare the stack */
    bool is_out = false;
    for (uint8_t i = 1; i < PROBES && !is_out; i++) {
        const float soc = (float)i * (1.0F / PROBES);
        bms_slice_lookup(&ekf->slice, soc, point);
        const float beyond_v = soc > ekf->soc ? ocv_v - point->ocv_v : point->ocv_v - ocv_v;
        is_out = !within(soc - ekf->soc, reach) &&
                 beyond_v > point->hysteresis_v + point->error_scale * error_v + slack_v;
    }
    bms_ekf_refresh(ekf);
    return is_out;
}

/* Whether no SOC near the estimate can give this voltage, with a drop across the resistances anywhere
 * between the two given. It asks the curve and not its slope, since an LFP cell's is flat and then steep. */
static bool is_ruled_out(bms_ekf_t *ekf, float voltage_v, float one_drop_v, float other_drop_v)
{
    const float reach = RULED_OUT_SIGMAS * (bms_ekf_soc_sigma(ekf) + curve_sigma(ekf));
    const float ocv_v = voltage_v - 0.5F * (one_drop_v + other_drop_v);
    const float recovering_v = ekf->tracker.recent_c * bms_ekf_lasting_drop_v(ekf);
    const float slack_v = 0.5F * fabsf(one_drop_v - other_drop_v) + (ekf->unchecked ? recovering_v : 0.0F);
    const float reach_v =
        RULED_OUT_SIGMAS * square_root(ekf->covariance[P_OO] + ekf->cache.miss_var) + slack_v;
    return ocv_v + reach_v < bms_slice_branch_v(&ekf->slice, ekf->soc - reach, -1.0F) ||
           ocv_v - reach_v > bms_slice_branch_v(&ekf->slice, ekf->soc + reach, 1.0F) ||
           is_ruled_out_on_the_way(ekf, reach, ocv_v, slack_v);
}

/* The bias may have been learned from whatever misled the SOC. */
static void doubt_bias(bms_ekf_t *ekf)
{
    if (ekf->covariance[P_BB] < squared(ekf->bias_a)) {
        ekf->covariance[P_BB] = squared(ekf->bias_a);
    }
}

void bms_ekf_start(bms_ekf_t *ekf, float load_a, float voltage_v)
{
    const bms_model_point_t *point = &ekf->point;
    const float past_a = past_load_a(ekf, load_a);
    if (!ekf->has_run) {
        ekf->has_run = true;
        bms_ekf_choose_source(ekf);
        bms_ekf_take_first_reading(ekf, load_a);
    }
    /* Where the voltage has kept missing, the slow pair has taken up part of the miss. */
    ekf->knows_pairs = ekf->knows_pairs && ekf->unchecked;
    const float least_v = LEAST_DROP * point->r0_ohm * load_a;
    const float most_v = MOST_DROP * (drop_v(ekf, load_a) + (point->r_ohm[0] + point->r_ohm[1]) * past_a);
    if (!ekf->started || bms_ekf_soc_sigma(ekf) > LOST_SIGMA ||
        is_ruled_out(ekf, voltage_v, least_v, most_v)) {
        ekf->counters.restarts += ekf->started ? 1U : 0U;
        doubt_bias(ekf);
        start_from_voltage(ekf, load_a, voltage_v);
    } else if (ekf->unchecked) {
        doubt_pairs(ekf, load_a, past_a);
    } else {
        /* The model may be what is wrong, so the voltages to come decide. */
        bms_ekf_doubt_soc(ekf, squared(DOUBTED_SIGMA));
        doubt_bias(ekf);
    }
    ekf->started = true;
    ekf->unchecked = false;
    ekf->knows_pairs = true;
    bms_ekf_refresh(ekf);
    ekf->doubt_s = 0.0F;
}

void bms_ekf_distrust(bms_ekf_t *ekf, float drift)
{
    bms_ekf_doubt_soc(ekf, squared(0.5F * drift));
    ekf->covariance[P_RR] += squared(ekf->point.r_ohm[ekf->two_pairs] * usual_load_a(ekf));
    ekf->tracker.recent_c += USUAL_LOAD_C;
    doubt_hysteresis(ekf);
}

void bms_ekf_start_over(bms_ekf_t *ekf)
{
    memset(ekf->covariance, 0, sizeof ekf->covariance);
    ekf->covariance[P_BB] = ekf->full ? squared(ekf->noise->bias_c * ekf->capacity_ah) : 0.0F;
    bms_tracker_init(&ekf->tracker, ekf->noise->bias_c);
    bms_tracker_place(&ekf->tracker, TRACK_GAIN, 1.0F / ekf->capacity_scale, squared(FIRST_GAIN_SIGMA));
    ekf->rest = (bms_rest_t){0};
    ekf->wrong_model = false;
    ekf->scatter_var = 0.0F;
    ekf->rc_v[0] = ekf->rc_v[1] = ekf->rc_fix_v = ekf->ocv_error_v = ekf->innovation_v = ekf->fast_var = 0.0F;
    if (!within(ekf->bias_a, MAX_BIAS_C * ekf->capacity_ah)) {
        ekf->bias_a = 0.0F;
    }
    lose_track(ekf);
    bms_ekf_place_soc(ekf, bms_clamp_share(ekf->soc), squared(UNKNOWN_SIGMA));
}
