/* What the parts of the filter share. It is two filters: the fast one of ekf.c relies on its model at every
 * step, and the tracker (tracking.h) does not. Both always run, and `counts` says which gives the SOC. */
#ifndef BMS_EKF_STATE_H
#define BMS_EKF_STATE_H

#include "bms/ekf.h"

#include "../model/model_grid.h"
#include "tracking.h"

/* The covariance of S, the SOC; R, the slowest RC pair; B, the bias; and O, the OCV's error.
 * The plain filter uses the first three entries. */
enum { P_SS, P_SR, P_RR, P_SB, P_RB, P_BB, P_SO, P_RO, P_BO, P_OO, P_COUNT };

#define UNKNOWN_SIGMA 0.3F   /* of an SOC that could be anything */
#define SAME_CAPACITY 0.001F /* a capacity this close to the tracker's is its own, given back */
#define MAX_BIAS_C 1.0F
#define LEAST_SOC_VAR 1e-10F
#define UNFITTED_SHARE_PER_C 0.001F /* of the voltage */

/* The state may pass 0 and 1 by this much. Holding it at 1 would wind the bias up on a full cell. */
#define SOC_OVERRUN 0.05F

static inline bool may_count(const bms_ekf_t *ekf)
{
    return ekf->full && !ekf->config->always_trusts;
}

static inline float rest_v(const bms_ekf_t *ekf)
{
    const bms_model_point_t *point = &ekf->point;
    return point->ocv_v + point->ocv_slope_v * (ekf->soc - ekf->cache.soc) +
           ekf->hysteresis * point->hysteresis_v + ekf->ocv_error_v;
}

static inline float drop_v(const bms_ekf_t *ekf, float load_a)
{
    return ekf->point.r0_ohm * load_a + ekf->rc_v[0] + ekf->rc_v[1];
}

/* What one voltage may miss its prediction by, if the states are right. */
static inline float miss_variance(const bms_ekf_t *ekf, float drop)
{
    return ekf->cache.miss_var + ekf->cache.miss_load_var * squared(drop) + ekf->fast_var;
}

/* After a time in which anything may have happened: the next voltage is checked as at a start. */
static inline void lose_track(bms_ekf_t *ekf)
{
    ekf->unchecked = true;
    ekf->knows_pairs = false;
    ekf->borne_out = false;
    if (!ekf->wrong_model) { /* the sensors or the clock may have been at fault */
        ekf->suspicion = 0.0F;
    }
}

/* The lasting error of the voltage outside the fitted temperatures. It is added and not scaled, since how
 * closely a model follows its own logs says nothing of it. */
float bms_ekf_unfitted_v(const bms_ekf_t *ekf);

/* Adds to the variance of the SOC in both filters. */
void bms_ekf_doubt_soc(bms_ekf_t *ekf, float variance);

/* After a restore: the cell has been in use since, and its SOC may have moved by up to `drift`. */
void bms_ekf_distrust(bms_ekf_t *ekf, float drift);

/* Gives the steps since the last call to the tracker, and takes its SOC unless the model can be trusted. */
void bms_ekf_end_stretch(bms_ekf_t *ekf);

/* Decides `counts`, and passes the state from one filter to the other as that needs. */
void bms_ekf_choose_source(bms_ekf_t *ekf);

/* Starts the tracker's SOC and bias from the fast filter's. */
void bms_ekf_hand_over(bms_ekf_t *ekf);

/* A BMS wakes before its load does, so a small first reading says how large the offset may be. */
void bms_ekf_take_first_reading(bms_ekf_t *ekf, float current_a);

/* See sighting_t. */
float bms_ekf_roughness(const bms_ekf_t *ekf);
float bms_ekf_lasting_drop_v(const bms_ekf_t *ekf);

/* Looks the model up at the present state, and fills the cache. */
void bms_ekf_refresh(bms_ekf_t *ekf);

/* Makes the SOC independent of the other states, with this value and variance. */
void bms_ekf_place_soc(bms_ekf_t *ekf, float soc, float variance);

/* Compares an unchecked SOC with the voltage, and takes the SOC from the voltage if it has to. */
void bms_ekf_start(bms_ekf_t *ekf, float load_a, float voltage_v);

/* Keeps the SOC as a mere guess, and gives every other state a value that the arithmetic can go on from. */
void bms_ekf_start_over(bms_ekf_t *ekf);

#endif
