/* Joins the fast filter to the tracker: it judges the model, and decides which of them gives the SOC. */
#include "../derived.h"
#include "ekf_state.h"

#define FITTED_ROUGHNESS 0.5F
#define FITTED_DROP_DOUBT 0.3F /* as a share of the doubt in a rough model's drop */
#define SEARCHING_SIGMA 0.05F
#define WRONG_ROUGHNESS 2.0F
#define WRONG_SIGMA 0.02F
#define UNFITTED_C 3.0F /* this far outside the fitted temperatures, a model is no longer trusted */
#define FIRST_READING_SIGMA_C 0.001F
#define SLOPE_REACH_SHARE 0.003F /* of the voltage */
#define LEAST_SAG_SCALE 0.5F /* a low resistance to pulses does not promise as low a one to lasting loads */

#define LEAST_JUDGED_SOC 0.12F /* nearer empty every model is poor */
#define MISSED_SHARE 0.3F      /* of a stretch's voltages may be outliers */
#define APART_VAR 4.0F         /* the two filters may differ by 2 sigma */
/* A wrong SOC looks like a wrong model, but is put right sooner than this. A wrong resistance is no SOC's
 * doing. */
#define CONVICTING_S 400.0F
#define LOSING_S 3600.0F   /* if not even the tracker can follow the cell for this long, the SOC is unknown */
#define MOST_AT_ONCE 0.34F /* so it takes three voltages, however long the steps */
#define VOUCHING_S \
    400.0F /* once the model has held for this long, the fast filter tells the tracker the SOC */
#define FORGIVING_S 3000.0F
#define ACQUITTING_SOC 1.0F /* once convicted, a model must hold for this much throughput */

#define ADOPTING_SOC 2.0F /* of throughput, in which the plain count takes up the estimate */
#define IDLE_C 0.1F       /* and time counts as this current */

static bool is_searching(const bms_ekf_t *ekf)
{
    return ekf->tracker.covariance[TRACK_SOC][TRACK_SOC] > squared(SEARCHING_SIGMA);
}

float bms_ekf_roughness(const bms_ekf_t *ekf)
{
    if (ekf->wrong_model) {
        return WRONG_ROUGHNESS;
    }
    return ekf->rough ? bms_clamp(ekf->slice.model->error_scale.constant, 1.0F, WRONG_ROUGHNESS)
                      : FITTED_ROUGHNESS;
}

float bms_ekf_lasting_drop_v(const bms_ekf_t *ekf)
{
    const bms_model_point_t *point = &ekf->point;
    return (point->r0_ohm + point->r_ohm[0] + point->r_ohm[1]) * ekf->capacity_ah *
           bms_clamp(LEAST_SAG_SCALE / ekf->resistance_scale, 1.0F, 10.0F);
}

void bms_ekf_hand_over(bms_ekf_t *ekf)
{
    const float per_a = 1.0F / ekf->capacity_ah;
    bms_tracker_place(&ekf->tracker, TRACK_SOC, ekf->soc, ekf->covariance[P_SS]);
    bms_tracker_place(&ekf->tracker, TRACK_BIAS, ekf->bias_a * per_a, ekf->covariance[P_BB] * squared(per_a));
}

void bms_ekf_take_first_reading(bms_ekf_t *ekf, float current_a)
{
    const float sigma_c = fabsf(current_a) / ekf->capacity_ah + FIRST_READING_SIGMA_C;
    const bool is_good_sensor = ekf->noise->bias_c < FIRST_READING_SIGMA_C; /* so what it reads is a load */
    if (!is_good_sensor && sigma_c < AT_REST_C && (ekf->rough || sigma_c > ekf->noise->bias_c)) {
        bms_tracker_place(&ekf->tracker, TRACK_BIAS, 0.0F, squared(sigma_c));
    }
}

/* The other way round. The fast filter then corrects neither, and only follows the voltage. */
static void follow_tracker(bms_ekf_t *ekf)
{
    const bms_tracker_t *tracker = &ekf->tracker;
    float *p = ekf->covariance;
    const float before_v = bms_ekf_rest_v(ekf);
    if (!within(tracker->state[TRACK_SOC] - ekf->soc, 1e-5F)) { /* its own count is rounded less */
        ekf->soc = tracker->state[TRACK_SOC];
    }
    ekf->bias_a = tracker->state[TRACK_BIAS] * ekf->capacity_ah;
    p[P_SS] =
        bms_tracker_soc_variance(tracker, bms_ekf_roughness(ekf)) +
        (ekf->wrong_model ? squared(WRONG_SIGMA + UNKNOWN_SIGMA * bms_clamp_share(ekf->suspicion - 1.0F))
                          : 0.0F);
    p[P_BB] = tracker->covariance[TRACK_BIAS][TRACK_BIAS] * squared(ekf->capacity_ah);
    p[P_SR] = p[P_SB] = p[P_SO] = p[P_RB] = p[P_BO] = 0.0F;
    bms_ekf_refresh(ekf);
    ekf->ocv_error_v += before_v - bms_ekf_rest_v(ekf);
}

void bms_ekf_choose_source(bms_ekf_t *ekf)
{
    const bool counted = ekf->counts;
    const bool is_unfitted =
        !within(bms_ekf_unfitted_v(ekf), counted ? 0.0F : UNFITTED_C * UNFITTED_SHARE_PER_C * ekf->nominal_v);
    ekf->counts = may_count(ekf) && (ekf->rough || ekf->wrong_model || is_unfitted);
    if (ekf->counts && !counted && !ekf->wrong_model) {
        bms_ekf_hand_over(ekf); /* what the fast filter learnt while the model held is the better */
    }
    if (ekf->counts || counted) {
        follow_tracker(ekf);
    }
}

/* A plain count to fall back on, which slowly takes up the estimate while that is not in doubt. */
static void keep_count(bms_ekf_t *ekf, const stretch_t *stretch)
{
    const float hours = stretch->time_s * (1.0F / 3600.0F);
    const float share =
        ekf->covariance[P_SS] > squared(SEARCHING_SIGMA)
            ? 1.0F
            : bms_clamp_share(hours * (stretch->magnitude_c + IDLE_C) * (1.0F / ADOPTING_SOC));
    ekf->counted_soc += stretch->mean_c * hours / ekf->capacity_scale;
    ekf->counted_soc += share * (ekf->soc - ekf->counted_soc);
}

/* What both filters lately took from the voltage rested on trust in the model. */
static void fall_back(bms_ekf_t *ekf)
{
    bms_tracker_t *tracker = &ekf->tracker;
    bms_tracker_place(tracker, TRACK_SOC, ekf->counted_soc,
                      tracker->covariance[TRACK_SOC][TRACK_SOC] +
                          squared(0.5F * (tracker->state[TRACK_SOC] - ekf->counted_soc)));
    bms_tracker_place(tracker, TRACK_GAIN, 1.0F / ekf->capacity_scale, squared(FIRST_GAIN_SIGMA));
    if (!within(tracker->state[TRACK_BIAS], AT_REST_C)) {
        bms_tracker_place(tracker, TRACK_BIAS, 0.0F, squared(ekf->noise->bias_c));
    }
    bms_tracker_doubt_model(tracker);
}

static void note_agreement(bms_ekf_t *ekf, float time_s)
{
    /* Under a steady load the tracker would search for good, and learn no capacity. */
    if (ekf->borne_out && !ekf->counts && is_searching(ekf)) {
        ekf->agreed_s += time_s;
        if (ekf->agreed_s > VOUCHING_S) {
            bms_tracker_place(&ekf->tracker, TRACK_SOC, ekf->soc, ekf->covariance[P_SS]);
        }
    } else {
        ekf->agreed_s = 0.0F;
    }
    if (!ekf->borne_out && within(ekf->sums.error_vs, ekf->cache.stray_v * ekf->sums.seen_s) &&
        within(ekf->bias_a, 2.0F * AT_REST_C * ekf->capacity_ah)) {
        ekf->borne_out = true;
        ekf->counted_soc = ekf->soc;
    }
}

static void judge_model(bms_ekf_t *ekf, const stretch_t *stretch, bool fits)
{
    const bms_tracker_t *tracker = &ekf->tracker;
    const bool misses =
        ekf->odd_resistance || (!ekf->rough && ekf->sums.missed_s > MISSED_SHARE * ekf->sums.seen_s);
    const bool is_apart = squared(ekf->soc - tracker->state[TRACK_SOC]) >
                          APART_VAR * (tracker->covariance[TRACK_SOC][TRACK_SOC] + ekf->covariance[P_SS]);
    float change = -stretch->time_s * (ekf->wrong_model ? stretch->magnitude_c / (3600.0F * ACQUITTING_SOC)
                                                        : 1.0F / FORGIVING_S);
    if (fits && !misses && !is_apart) {
        note_agreement(ekf, stretch->time_s);
    } else if (!fits && ekf->suspicion >= 1.0F) {
        change = stretch->time_s * (1.0F / LOSING_S);
    } else if (ekf->rest.time_s > 0.0F && !ekf->counts && !ekf->odd_resistance) {
        ekf->borne_out =
            false; /* no model explains a voltage that wanders off at rest, but a dead sensor does */
    } else if (ekf->borne_out || ekf->odd_resistance || ekf->counts) { /* or else the SOC is the suspect */
        change = bms_clamp(ekf->odd_resistance ? 1.0F : stretch->time_s * (1.0F / CONVICTING_S), 0.0F,
                           bms_clamp(1.001F - ekf->suspicion, 0.0F, MOST_AT_ONCE));
    }
    ekf->suspicion = bms_clamp(ekf->suspicion + change, 0.0F, 2.0F);
    const bool is_wrong = ekf->suspicion >= 1.0F || (ekf->wrong_model && ekf->suspicion > 0.0F);
    if (is_wrong && !ekf->wrong_model) {
        fall_back(ekf);
    }
    ekf->wrong_model = is_wrong;
}

static float table_soc_at(const void *ekf, float ocv_v)
{
    return bms_table_soc(ekf, ocv_v);
}

static float table_ocv_at(const void *ekf, float soc)
{
    return bms_table_ocv_v(ekf, soc);
}

static void use_stretch(bms_ekf_t *ekf, const stretch_t *stretch)
{
    /* A tracker that is still looking for the SOC has no history against which the model could have failed.
     */
    const bool is_trusted = !ekf->counts && !ekf->rough && !is_searching(ekf);
    const sighting_t sighting = {
        .curve = ekf,
        .soc_at = table_soc_at,
        .ocv_at = table_ocv_at,
        .ocv_v = stretch->voltage_v - ekf->hysteresis * ekf->point.hysteresis_v,
        .drop_v = bms_ekf_lasting_drop_v(ekf) * (is_trusted         ? FITTED_DROP_DOUBT
                                                 : ekf->wrong_model ? WRONG_ROUGHNESS
                                                                    : 1.0F),
        .roughness = bms_ekf_roughness(ekf),
        .error_scale = is_trusted ? ekf->point.error_scale : 1.0F,
        .unfitted_v = bms_ekf_unfitted_v(ekf),
        .scatter_var = ekf->sums.scatter_v2s2 / squared(stretch->time_s),
    };
    const offset_evidence_t evidence = bms_rest_offset(
        &ekf->rest, stretch->voltage_v, bms_tracker_slope_v(&sighting, SLOPE_REACH_SHARE * ekf->nominal_v));
    bms_tracker_take_offset(&ekf->tracker, &evidence);
    const bool fits = bms_tracker_correct(&ekf->tracker, &sighting, stretch);
    /* A worn cell is empty before its estimate is. A voltage of another chemistry leaves the news unused. */
    const bool is_empty = ekf->soc < LEAST_JUDGED_SOC ||
                          (!ekf->counts && sighting.ocv_v < bms_table_ocv_v(ekf, LEAST_JUDGED_SOC));
    if (!is_empty || ekf->tracker.news > 0.0F) {
        judge_model(ekf, stretch, fits);
    }
}

void bms_ekf_end_stretch(bms_ekf_t *ekf)
{
    const bms_ekf_sums_t *sums = &ekf->sums;
    const float per_as = 1.0F / (ekf->capacity_ah * sums->time_s);
    const bool is_seen = sums->seen_s > 0.0F;
    const stretch_t stretch = {
        .time_s = sums->time_s,
        .mean_c = sums->charge_as * per_as,
        .magnitude_c = sums->through_as * per_as,
        .voltage_v = is_seen ? bms_ekf_rest_v(ekf) - ekf->ocv_error_v + sums->error_vs / sums->seen_s : NAN,
    };
    bms_tracker_count(&ekf->tracker, ekf->noise, &stretch);
    if (!ekf->counts) { /* or the two would part over a drifting offset, and the model take the blame */
        ekf->tracker.covariance[TRACK_BIAS][TRACK_BIAS] += squared(ekf->noise->bias_walk_c) * stretch.time_s;
    }
    keep_count(ekf, &stretch);
    bms_rest_step(&ekf->rest, &stretch);
    if (is_seen) {
        use_stretch(ekf, &stretch);
    }
    memset(&ekf->sums, 0, sizeof ekf->sums);
    if (!bms_between(ekf->tracker.covariance[TRACK_SOC][TRACK_SOC], 0.0F, 4.0F)) {
        bms_ekf_start_over(ekf);
    }
    bms_ekf_choose_source(ekf);
}
