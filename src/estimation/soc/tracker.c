#include "../derived.h"
#include "tracking.h"

#define STATES BMS_TRACKER_STATES
#define NO_STATE STATES

/* The errors that last, beside WARP_SIGMA. */
#define SHIFT_SIGMA 0.004F
#define SAG_SIGMA 0.45F
#define LASTING_S 200.0F
#define LAG_SOC_PER_V 0.3F   /* under load the surface runs ahead of the bulk, by this much for 1 V of drop */
#define BORROWED_SIGMA 0.14F /* near empty, for each unit of roughness above 1 */
#define TILT_PER_WARP 3.0F   /* a curve that lies further off is likely to be more tilted */
#define LEAST_SAG (-1.0F)    /* below it a load would raise the voltage */

/* The errors that pass. They take this much charge or time to become new ones, so a stretch counts in part.
 */
#define PASSING_SHARE 0.005F /* of the voltage */
#define PASSING_SOC 0.007F
#define PASSING_DROP 0.28F /* of the drop under the recent load */
#define SCATTER_VARS 4.0F  /* generous, since a stray voltage on a steep end of the curve says much */
#define LIGHT_LOAD_C 0.2F  /* whose share is about as large as the other errors */
#define RENEWING_SOC 0.1F
#define RENEWING_S 10800.0F

#define GAIN_WALK 0.01F      /* in one capacity of throughput */
#define BIAS_WALK_SHARE 0.1F /* of the noise setting, which also has to cover the errors of a model */
#define LOOSEST_GAIN_SIGMA 0.1F
#define GAIN_TAIL 1.0F /* how much a capacity's distance from the model's adds to its first variance */

#define FLAT_SHARE 0.075F   /* a slope below this share of the voltage says nothing of the capacity */
#define FOREIGN_SHARE 0.04F /* a voltage this far beyond the curve is not of this kind of cell */
#define STRAINED 4.0F       /* a miss of 2 sigma shows that the count is worse than it was taken to be */
#define UNFIT 16.0F         /* and one of 4 sigma, that the model is */
#define CONTRADICTED 9.0F
#define LOOSENING_S 600.0F
#define IDLE_MISS 0.8F /* in sigmas of the SOC that the voltage shows */
#define IDLE_SIGMA 0.5F
#define OVERRUN 0.05F

typedef struct {
    float first_sigma;
    float loosest_sigma;
    float renewing; /* the share of it that is replaced in one capacity of throughput */
} doubt_t;

static const doubt_t doubts[STATES] BMS_MODEL_FLASH = {
    [TRACK_SOC] = {1.0F, 0.3F, 0.0F},
    [TRACK_BIAS] = {0.0F, 0.03F, 0.0F},
    [TRACK_GAIN] = {FIRST_GAIN_SIGMA, LOOSEST_GAIN_SIGMA, 0.0F},
    [TRACK_WARP] = {WARP_SIGMA, 0.0F, 0.01F},
    [TRACK_SHIFT] = {SHIFT_SIGMA, 0.0F, 0.01F},
    [TRACK_SAG] = {SAG_SIGMA, 2.0F, 1.0F},
};

static float first_variance(unsigned state)
{
    return squared(rom_float(&doubts[state].first_sigma));
}

/* The weight of the belief that the cell has its model's capacity, which fades as the estimate leaves it. */
static float belief_at(float gain)
{
    return 1.0F / (squared(FIRST_GAIN_SIGMA) + GAIN_TAIL * squared(gain - 1.0F));
}

void bms_tracker_place(bms_tracker_t *tracker, unsigned state, float value, float variance)
{
    for (unsigned i = 0; i < STATES; i++) {
        tracker->covariance[state][i] = tracker->covariance[i][state] = 0.0F;
    }
    tracker->state[state] = value;
    tracker->covariance[state][state] = variance;
    if (state == TRACK_GAIN) { /* a value far from 1 no longer rests on the first guess */
        tracker->belief =
            within(value - 1.0F, 0.5F * FIRST_GAIN_SIGMA) && variance <= squared(FIRST_GAIN_SIGMA)
                ? belief_at(value)
                : 0.0F;
    }
}

void bms_tracker_doubt_model(bms_tracker_t *tracker)
{
    for (unsigned state = TRACK_WARP; state < STATES; state++) {
        bms_tracker_place(tracker, state, 0.0F, first_variance(state));
    }
}

void bms_tracker_init(bms_tracker_t *tracker, float bias_sigma_c)
{
    memset(tracker, 0, sizeof *tracker);
    tracker->covariance[TRACK_SOC][TRACK_SOC] = first_variance(TRACK_SOC);
    tracker->covariance[TRACK_BIAS][TRACK_BIAS] = squared(bias_sigma_c);
    bms_tracker_place(tracker, TRACK_GAIN, 1.0F, first_variance(TRACK_GAIN));
    bms_tracker_doubt_model(tracker);
}

/* The covariance after the error of `to` has gained `factor` times that of `from`. */
static void mix(bms_tracker_t *tracker, unsigned to, unsigned from, float factor)
{
    for (unsigned i = 0; i < STATES; i++) {
        tracker->covariance[to][i] += factor * tracker->covariance[from][i];
    }
    for (unsigned i = 0; i < STATES; i++) {
        tracker->covariance[i][to] += factor * tracker->covariance[i][from];
    }
}

void bms_tracker_count(bms_tracker_t *tracker, const bms_model_noise_t *noise, const stretch_t *stretch)
{
    float *state = tracker->state;
    const float hours = stretch->time_s * (1.0F / 3600.0F);
    const float current_c = stretch->mean_c - state[TRACK_BIAS];
    const float counted = current_c * hours;
    const float moved = fabsf(counted);

    state[TRACK_SOC] = bms_clamp(state[TRACK_SOC] + state[TRACK_GAIN] * counted, -OVERRUN, 1.0F + OVERRUN);
    mix(tracker, TRACK_SOC, TRACK_BIAS, -state[TRACK_GAIN] * hours);
    mix(tracker, TRACK_SOC, TRACK_GAIN, counted);
    tracker->covariance[TRACK_SOC][TRACK_SOC] +=
        squared(noise->count_error) * moved + squared(noise->soc_walk) * stretch->time_s;
    tracker->covariance[TRACK_BIAS][TRACK_BIAS] +=
        squared(BIAS_WALK_SHARE * noise->bias_walk_c) * stretch->time_s;
    /* The belief keeps its share of what is known, or more of it would be taken back than is there. */
    tracker->belief /= 1.0F + squared(GAIN_WALK) * moved / tracker->covariance[TRACK_GAIN][TRACK_GAIN];
    tracker->covariance[TRACK_GAIN][TRACK_GAIN] += squared(GAIN_WALK) * moved;
    for (unsigned i = TRACK_WARP; i < STATES; i++) {
        const float share = bms_clamp_share(moved * rom_float(&doubts[i].renewing));
        state[i] -= share * state[i];
        mix(tracker, i, i, -share);
        tracker->covariance[i][i] += share * (2.0F - share) * first_variance(i);
    }
    tracker->lasting_c += bms_model_settled(stretch->time_s, LASTING_S) * (current_c - tracker->lasting_c);
    const float rise_c = bms_model_settled(stretch->time_s, RECOVERY_S) *
                         (bms_clamp(stretch->magnitude_c, 0.0F, MAX_LOAD_C) - tracker->recent_c);
    tracker->recent_c += rise_c;
    /* A cell that recovers from a load shows more and more, though nothing else has changed. */
    tracker->news += moved * (1.0F / RENEWING_SOC) + stretch->time_s * (1.0F / RENEWING_S) +
                     bms_clamp_share(-2.0F * rise_c / (tracker->recent_c + LIGHT_LOAD_C));
}

/* A Kalman correction, given each state's covariance with what was missed. `held` keeps its value and doubt.
 */
static void update(bms_tracker_t *tracker, const float *covariance, float miss, float weight, unsigned held)
{
    float with[STATES]; /* since `covariance` may be a row of the tracker's */
    memcpy(with, covariance, sizeof with);
    for (unsigned i = 0; i < STATES; i++) {
        const float gain = with[i] * weight;
        if (i != held) {
            tracker->state[i] += gain * miss;
        }
        for (unsigned k = 0; k <= i; k++) {
            if (i != held || k != held) {
                tracker->covariance[k][i] = tracker->covariance[i][k] -= gain * with[k];
            }
        }
    }
    tracker->state[TRACK_GAIN] =
        bms_clamp(tracker->state[TRACK_GAIN], 1.0F / MAX_CAPACITY, 1.0F / MIN_CAPACITY);
}

void bms_tracker_take_offset(bms_tracker_t *tracker, const offset_evidence_t *evidence)
{
    float *bias = tracker->covariance[TRACK_BIAS];
    const float miss = evidence->offset_c - tracker->state[TRACK_BIAS];
    const float variance = squared(evidence->sigma_c);
    if (squared(miss) > CONTRADICTED * (variance + bias[TRACK_BIAS])) {
        /* The offset has changed, and has been counted as charge for as long as the evidence goes back. */
        bms_tracker_place(tracker, TRACK_BIAS, tracker->state[TRACK_BIAS], squared(miss));
        mix(tracker, TRACK_SOC, TRACK_BIAS, -evidence->hours);
    }
    if (bias[TRACK_BIAS] <= variance) {
        return;
    }
    if (evidence->is_bound && within(miss, evidence->sigma_c)) { /* the same bound each day is no news */
        mix(tracker, TRACK_BIAS, TRACK_BIAS, square_root(variance / bias[TRACK_BIAS]) - 1.0F);
    } else {
        update(tracker, bias, miss, (bias[TRACK_BIAS] - variance) / squared(bias[TRACK_BIAS]), TRACK_GAIN);
    }
}

static float shown_soc(const sighting_t *sighting, float more_v)
{
    return sighting->soc_at(sighting->curve, sighting->ocv_v + more_v);
}

float bms_tracker_slope_v(const sighting_t *sighting, float error_v)
{
    const float soc = shown_soc(sighting, 0.0F);
    const float below = bms_clamp(soc - shown_soc(sighting, -error_v), 1e-4F, 1.0F);
    return error_v / bms_clamp(shown_soc(sighting, error_v) - soc, below, 1.0F);
}

/* Most sensors and cells are close to their data, and a few are far off. So the doubts start small, and grow
 * together while the voltage contradicts the count: the one that has built up most then takes the blame. */
static void loosen(bms_tracker_t *tracker, float share)
{
    tracker->belief /= squared(1.0F + share);
    for (unsigned i = 0; i < STATES; i++) {
        if (tracker->covariance[i][i] < squared(rom_float(&doubts[i].loosest_sigma))) {
            mix(tracker, i, i, share);
        }
    }
}

/* For the same reason the first guess of the capacity is taken back as the evidence leaves it behind, by a
 * correction of negative weight. */
static void take_back_belief(bms_tracker_t *tracker)
{
    const float *gain = tracker->covariance[TRACK_GAIN];
    if (gain[TRACK_GAIN] > squared(LOOSEST_GAIN_SIGMA)) {
        return;
    }
    const float change =
        bms_clamp(belief_at(tracker->state[TRACK_GAIN]) - tracker->belief, -0.1F / gain[TRACK_GAIN], 0.0F);
    tracker->belief += change;
    update(tracker, gain, 1.0F - tracker->state[TRACK_GAIN], change / (1.0F + change * gain[TRACK_GAIN]),
           NO_STATE);
}

/* The SOC that the voltage shows, as a sum of the states. */
typedef struct {
    float weights[STATES];
    float miss;      /* what it shows, less that sum */
    float noise_var; /* of the errors that pass */
    bool is_flat;
    bool is_idle;
} reading_t;

/* Curves agree best at full, where the charger fixes the voltage, and worst in the middle. */
static float warp_at(float soc)
{
    return 0.25F + (1.0F - soc) * (0.3F + 2.4F * soc);
}

static void read_voltage(const bms_tracker_t *tracker, sighting_t *sighting, float load_v, reading_t *reading)
{
    const float *state = tracker->state;
    const float rough_v = bms_clamp_share(sighting->roughness) * sighting->ocv_v;
    const float shifted_v = rough_v + sighting->unfitted_v * (1.0F / SHIFT_SIGMA);
    const float sagged_v = sighting->drop_v * tracker->lasting_c;
    const float passing_var =
        squared(sighting->error_scale) * (squared(PASSING_SHARE * rough_v) + squared(PASSING_DROP * load_v)) +
        SCATTER_VARS * sighting->scatter_var;
    const float error_v =
        square_root(passing_var + squared(shifted_v) * tracker->covariance[TRACK_SHIFT][TRACK_SHIFT] +
                    squared(sagged_v) * tracker->covariance[TRACK_SAG][TRACK_SAG]);

    /* The slope is that of the curve where the voltage is, since the estimate may be on another part. */
    sighting->ocv_v -= shifted_v * state[TRACK_SHIFT] + sagged_v * state[TRACK_SAG];
    const float per_v = 1.0F / bms_tracker_slope_v(sighting, error_v + error_v);
    const float warped = sighting->roughness * warp_at(bms_clamp_share(state[TRACK_SOC]));
    reading->weights[TRACK_SOC] = 1.0F;
    reading->weights[TRACK_BIAS] = reading->weights[TRACK_GAIN] = 0.0F;
    reading->weights[TRACK_WARP] = warped;
    reading->weights[TRACK_SHIFT] = shifted_v * per_v;
    reading->weights[TRACK_SAG] = sagged_v * (per_v + LAG_SOC_PER_V);
    reading->miss = shown_soc(sighting, 0.0F) - state[TRACK_SOC] - warped * state[TRACK_WARP] -
                    LAG_SOC_PER_V * sagged_v * state[TRACK_SAG];
    reading->noise_var = passing_var * squared(per_v) + squared(sighting->roughness * PASSING_SOC) +
                         squared(LAG_SOC_PER_V * load_v);
    reading->is_flat = FLAT_SHARE * sighting->ocv_v * per_v > 1.0F;
    /* A count that is surer than a flat curve, and agrees with it, gains nothing from seeing it again. */
    reading->is_idle = reading->is_flat && within(reading->miss, IDLE_MISS * error_v * per_v) &&
                       tracker->covariance[TRACK_SOC][TRACK_SOC] < squared(IDLE_SIGMA * error_v * per_v);
}

static bool is_foreign(const sighting_t *sighting, float load_v)
{
    const float curve_v = sighting->ocv_at(sighting->curve, shown_soc(sighting, 0.0F));
    return !within(sighting->ocv_v - curve_v, FOREIGN_SHARE * curve_v + 2.0F * load_v);
}

bool bms_tracker_correct(bms_tracker_t *tracker, const sighting_t *sighting, const stretch_t *stretch)
{
    const float load_v = sighting->drop_v * bms_clamp(stretch->magnitude_c, tracker->recent_c, 1e3F);
    if (is_foreign(sighting, load_v)) {
        return false;
    }
    sighting_t mended = *sighting;
    reading_t reading;
    read_voltage(tracker, &mended, load_v, &reading);
    if (reading.is_idle) {
        tracker->news = 0.0F;
        return true;
    }

    float with[STATES];
    float state_var = 0.0F;
    for (unsigned i = 0; i < STATES; i++) {
        with[i] = 0.0F;
        for (unsigned k = 0; k < STATES; k++) {
            with[i] += tracker->covariance[i][k] * reading.weights[k];
        }
        state_var += with[i] * reading.weights[i];
    }
    update(tracker, with, reading.miss,
           1.0F / (state_var + reading.noise_var / bms_clamp(tracker->news, 1e-6F, 1.0F)),
           reading.is_flat ? TRACK_GAIN : NO_STATE);
    tracker->news = 0.0F;
    take_back_belief(tracker);

    const float strain = squared(reading.miss) / (state_var + reading.noise_var);
    if (strain > STRAINED) {
        loosen(tracker, bms_clamp(stretch->time_s * strain * (1.0F / (LOOSENING_S * STRAINED)), 0.0F, 0.5F));
    }
    return strain < UNFIT && tracker->state[TRACK_SAG] > LEAST_SAG &&
           within(tracker->state[TRACK_WARP], 4.0F * WARP_SIGMA) &&
           within(tracker->state[TRACK_BIAS], 2.0F * AT_REST_C) &&
           bms_between(tracker->state[TRACK_GAIN], 1.01F / MAX_CAPACITY, 0.99F / MIN_CAPACITY);
}

/* It comes in as far as the curve has been relied on, and is larger for a cell that has proved unlike it. */
float bms_tracker_tilt_variance(const bms_tracker_t *tracker, float roughness)
{
    const float relied =
        bms_clamp_share(1.0F - tracker->covariance[TRACK_WARP][TRACK_WARP] * (1.0F / squared(WARP_SIGMA)));
    return squared(bms_clamp_share(roughness - 1.0F) * relied) *
           (squared(BORROWED_SIGMA) + squared(TILT_PER_WARP * tracker->state[TRACK_WARP]));
}

float bms_tracker_soc_variance(const bms_tracker_t *tracker, float roughness)
{
    return tracker->covariance[TRACK_SOC][TRACK_SOC] +
           bms_tracker_tilt_variance(tracker, roughness) * squared(1.0F - tracker->state[TRACK_SOC]);
}
