/* What the files of the analog inputs share. */
#ifndef BMS_ANALOG_PRIVATE_H
#define BMS_ANALOG_PRIVATE_H

#include "bms/analog.h"

#include "../../hal/arith.h"

/*
 * A tapered burst is a mean over 10 ms of means over 8 ms, so its samples weigh 1, 2 ... 8, 8, 8 ... 2, 1.
 * The first cancels the ripple of an inverter on 50 Hz mains, and the second nearly all that of one on 60 Hz.
 */
#define TAPERED_SAMPLES 17U
#define TAPERED_TOP_WEIGHT 8U
#define TAPERED_MAX_PERIOD_MS 100U /* A longer period is chosen so that the MCU can sleep. */
#define DEFAULT_PERIOD_MS 20U

/* The samples of a plain burst, and the most that one step takes of any. */
static inline uint8_t analog_samples(const bms_analog_config_t *config)
{
    return config->samples != 0 ? config->samples : 8U;
}

static inline uint32_t analog_spacing_us(const bms_analog_config_t *config)
{
    return config->spacing_us != 0 ? config->spacing_us : 1000U;
}

static inline uint32_t analog_period_ms(const bms_analog_config_t *config, bool idle)
{
    return max_u32(config->period_ms != 0 ? config->period_ms : DEFAULT_PERIOD_MS,
                   idle ? config->idle_period_ms : 0U);
}

static inline bool analog_is_tapered(const bms_analog_config_t *config)
{
    const uint32_t period_ms = analog_period_ms(config, false);
    return config->samples == 0 && config->spacing_us == 0 && period_ms >= DEFAULT_PERIOD_MS &&
           period_ms <= TAPERED_MAX_PERIOD_MS;
}

static inline uint8_t analog_burst_samples(const bms_analog_config_t *config)
{
    return analog_is_tapered(config) ? TAPERED_SAMPLES : analog_samples(config);
}

/* From the first sample of a burst until the last is due. */
static inline uint32_t analog_burst_us(const bms_analog_config_t *config)
{
    return (analog_burst_samples(config) - 1U) * analog_spacing_us(config);
}

static inline uint16_t analog_top_code(const bms_analog_config_t *config)
{
    return (uint16_t)(((uint32_t)1 << config->adc_bits) - 1U);
}

/* The calibrated value of a code, in 256ths of a mA or mV. */
int64_t bms_analog_value_q8(const bms_calibration_t *calibration, uint32_t code_q8);

/* Half a period of the ripple on 50 Hz mains. */
#define PAIR_US 5000U

/* If a burst is due and there may be ripple, takes its first half and sets `halfway`. */
void bms_analog_begin_pair(bms_analog_t *analog, uint32_t now_us);

/* Waits until PAIR_US after that, and takes the second. If it is too late, the burst may stay due instead. */
void bms_analog_end_pair(bms_analog_t *analog, uint32_t now_us, bool close_later);

/*
 * A pair leaves 31 % of a ripple at 120 Hz. With `close_later` it sets `closing`, and this takes as many
 * samples again, PAIR_US after the second half. Weighted 1, 2 and 1, the three leave 10 %.
 */
void bms_analog_close_pair(bms_analog_t *analog, uint32_t now_us);

bool bms_analog_is_usable(const bms_analog_config_t *config, const bms_calibration_t *calibration);

/* Decides from a new burst whether there is a load, and tracks the zero. */
void bms_analog_follow_load(bms_analog_t *analog);

#endif
