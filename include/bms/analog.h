/**
 * @file
 * @brief Current, voltages and thermistors on the MCU's own ADC, averaged without blocking.
 *
 * A reading is the mean of a burst of samples, in which every input is converted in turn, so that current
 * and voltage belong together. Bursts follow each other quickly under load and slowly without one, and
 * each step says how long the MCU may sleep. As a part it writes the readings to the pack's snapshot.
 *
 * The default burst is tapered: 17 samples 1 ms apart, of which the middle ones weigh most, so that the
 * ripple of an inverter cancels. That needs a step at least every 4 ms; docs/reference/sensors.md has the
 * figures. A burst is plain, with equal weights, if `samples` or `spacing_us` is set, or `period_ms` is
 * outside 20 to 100.
 *
 * A task of 10 ms, or a multiple of that, would meet ripple of 100 Hz in the same phase each time. So there
 * the part takes a default burst with a current as two halves 5 ms apart, and waits at the end of the pack's
 * step for what is left of that time. From a 10 ms task the next step adds a third group of samples, against
 * 120 Hz. Until it finds ripple it does so for one burst in four. This needs the
 * HAL's `delay_us`, and is left out on an AVR.
 *
 * A reading is #BMS_ERR_RANGE if any of its samples was saturated or its sensor's supply is off by over a
 * quarter, #BMS_ERR_HAL if a conversion failed, and #BMS_ERR_SENSOR while the current sensor is stuck.
 *
 * No floating point, except in bms_analog_fit(). Use an object from one context.
 */
#ifndef BMS_ANALOG_H
#define BMS_ANALOG_H

#include "bms/idle.h"
#include "bms/item.h"
#include "bms/pack.h"
#include "bms/units.h"

#ifdef __cplusplus
extern "C" {
#endif

/** From ADC codes to mA or mV. Write it with one of the macros below, which take constants. */
typedef struct {
    int32_t gain_q16; /**< mA or mV for each code, times 65536. Not 0. */
    int32_t offset;   /**< mA or mV at code 0. The whole range must stay within ±2^29. */
} bms_calibration_t;

/**
 * Amperes or volts = `gain` × code + `offset`, as `bmstool calibrate` prints it. Positive current charges,
 * so negate both for a sensor that was calibrated as positive on discharge.
 */
#define BMS_CALIBRATION(gain, offset)                      \
    {                                                      \
        BMS_SCALED(gain, 65536e3), BMS_SCALED(offset, 1e3) \
    }

/**
 * A Hall sensor that gives `zero_v` at rest, and `v_per_a` more for each ampere of charge: negative if
 * its output rises on discharge. `v_per_code` is the ADC's step, such as `3.3 / 4096`.
 */
#define BMS_HALL(zero_v, v_per_a, v_per_code) BMS_CALIBRATION((v_per_code) / (v_per_a), -(zero_v) / (v_per_a))

/** A shunt behind an amplifier, whose `gain` is negative if its output rises on discharge. */
#define BMS_SHUNT(ohm, gain, zero_v, v_per_code) BMS_HALL(zero_v, (ohm) * (gain), v_per_code)

/** A voltage divider. */
#define BMS_DIVIDER(upper_ohm, lower_ohm, v_per_code) \
    BMS_CALIBRATION((v_per_code) * ((upper_ohm) + (lower_ohm)) / (lower_ohm), 0)

struct bms_ntc;

/** One input. */
typedef struct {
    /** #BMS_CURRENT_MA, #BMS_PACK_MV or #BMS_LINK_MV, each at most once, or #BMS_TEMPERATURE_CDEG. */
    bms_quantity_t quantity;
    uint8_t channel;               /**< The HAL's ADC channel. */
    bms_calibration_t calibration; /**< Required for a current or a voltage. */
    /**
     * Codes this close to the ADC's top count as saturated, for a sensor that clips short of the rail. So
     * do those at the bottom, for a current sensor that rests above the lowest 1/32 of the range.
     */
    uint16_t margin_codes;
    bool ratiometric;          /**< It scales with the measured supply; see `supply_code`. */
    const struct bms_ntc *ntc; /**< Required for a temperature; see ntc.h. */
    uint16_t ntc_supply_code;  /**< The divider's supply, in this input's codes. 0: the ADC's reference. */
    uint16_t index;            /**< Which of the snapshot's temperatures it is. */
} bms_analog_input_t;

/** The memory for one input. The first fields are to be read and not written. */
typedef struct {
    bms_calibration_t calibration; /**< The one in force. */
    uint32_t code_q8;              /**< The last burst's mean code times 256, at the nominal supply. */
    bms_status_t status;           /**< Whether `code_q8` is valid. */

    uint32_t sum;          /**< @private */
    uint8_t flaw;          /**< @private The status of the burst in hand. */
    bool calibrated;       /**< @private At run time. */
    uint16_t earlier_code; /**< @private The last sample of the previous step. */
    bms_reading_t written; /**< @private What the part last put into the snapshot. */
} bms_analog_channel_t;

#define BMS_ANALOG_MAX_SAMPLES 64U /**< The longest burst. */

/** The inputs, and how to sample them. */
typedef struct {
    const bms_analog_input_t *inputs; /**< `input_count` elements. */
    bms_analog_channel_t *channels;   /**< Memory for as many. */
    uint8_t input_count;              /**< At least 1. */
    uint8_t adc_bits;                 /**< Required. From 8 to 16. */
    uint8_t samples;                  /**< In a plain burst. 0: 8. */
    uint16_t spacing_us;              /**< Between samples; a late step catches up. 0: 1 ms. */
    uint16_t period_ms;               /**< Between the starts of bursts. 0: 20 ms. */
    /** The same without a load, up to 20 s. The pack's deadlines must allow for it. 0: `period_ms`. */
    uint16_t idle_period_ms;
    /** After `rest_ms` at rest (see idle.h), a current within this reads as 0 and slows the sampling. 0: off.
     */
    uint16_t rest_ma;
    uint16_t rest_ms; /**< 0: 5 s. */
    /**
     * How far the current's zero may be moved from its calibration. It follows the sensor while there is
     * no load or the battery is disconnected, by 1/32 of the difference in each burst. 0: it stays.
     */
    uint16_t max_drift_ma;
    /**
     * The current sensor is stuck if the pack voltage swings by this within a second, three times in
     * alternate directions and under a minute apart, while the current keeps within 8 codes. Rest and
     * constant current cannot do that. Choose well above what noise, bleeding and those 8 codes do to the
     * voltage of a cold pack. The verdict lasts until the current moves or the swings stop. 0: off.
     */
    uint16_t stuck_swing_mv;
    uint8_t supply_channel; /**< The ADC channel that measures the supply of ratiometric inputs. */
    uint16_t supply_code;   /**< What it reads at the nominal supply. Required if an input is ratiometric. */
} bms_analog_config_t;

/** The state. The first fields are to be read and not written. */
typedef struct {
    uint32_t sampled_us;  /**< The mean time of the last burst's samples. */
    uint16_t bursts;      /**< Grows with each set of readings. Wraps. */
    uint16_t saturations; /**< Readings lost to #BMS_ERR_RANGE. Wraps. */
    uint16_t hal_errors;  /**< Failed conversions. Wraps. */
    bool idle;            /**< There is no load; see `rest_ma`. */
    bool stuck;           /**< The current sensor is stuck. */

    /* The small fields stand here, where short instructions reach them. */
    uint8_t taken;             /**< @private */
    uint8_t weights;           /**< @private The sum of those of the samples in hand. */
    uint8_t current_input;     /**< @private `input_count` if there is none. */
    bool waiting;              /**< @private */
    bool disconnected;         /**< @private */
    bool tapered;              /**< @private */
    uint8_t swings;            /**< @private */
    bool rose;                 /**< @private */
    uint8_t rippling;          /**< @private Bursts for which ripple is still taken to be there. */
    uint8_t barred_steps;      /**< @private For the part: steps that may not wait. */
    bool halfway;              /**< @private A pair lacks its second half. */
    bool waited;               /**< @private For the part: the previous step took a pair. */
    bool closing;              /**< @private The next step completes a pair. */
    uint16_t elapsed_ms;       /**< @private Between the last two bursts. */
    uint16_t quiet_ms;         /**< @private */
    uint16_t reference_age_ms; /**< @private */
    uint16_t swing_age_ms;     /**< @private */

    const bms_analog_config_t *config; /**< @private */
    const bms_hal_t *hal;              /**< @private */
    uint32_t started_us;               /**< @private */
    uint32_t delays_us;                /**< @private The samples' weighted times since `started_us`. */
    uint32_t supply_sum;               /**< @private */
    uint32_t stepped_ms;               /**< @private For the part. */
    int32_t drift_q8;                  /**< @private In mA. */
    uint32_t anchor_q8;                /**< @private The code from which the current has not moved. */
    int32_t reference_mv;              /**< @private 0 if there is none. */
    uint32_t earlier_us;               /**< @private The last step that took samples. */
    bms_idle_t load;                   /**< @private */
    uint32_t paired_us;                /**< @private When the first half of a pair was taken. */
    uint32_t called_us;                /**< @private For the part: its previous step. */
} bms_analog_t;

/** The part: `BMS_PART(bms_analog, &analog, &analog_config)`. */
extern const bms_part_type_t bms_analog_part;

/**
 * Keeps the zero and the calibrations made at run time, in 5 bytes and 10 for each input. A record from a
 * firmware with other inputs is refused.
 */
extern const bms_item_type_t bms_analog_item;

/** Checks the configuration. The first step starts a burst. */
bms_status_t bms_analog_init(bms_analog_t *analog, const bms_analog_config_t *config, const bms_hal_t *hal,
                             const char **refused);

/** Takes the samples that are due, and returns the microseconds for which the MCU may sleep. */
uint32_t bms_analog_step(bms_analog_t *analog, uint32_t now_us);

/** Drops the burst in hand and starts one at the next step, as after a sleep of the application's own. */
void bms_analog_restart(bms_analog_t *analog);

/**
 * The last reading of `inputs[input]`, in mA or mV, or the reason why there is none. For a thermistor,
 * which gives #BMS_ERR_ARGUMENT here, hand `code_q8` to bms_ntc_convert().
 */
bms_status_t bms_analog_get(const bms_analog_t *analog, uint8_t input, int32_t *value);

/** Without the part: says whether the battery is disconnected, so that the zero can be tracked. */
void bms_analog_set_disconnected(bms_analog_t *analog, bool disconnected);

/** Without the part: looks for a stuck current sensor. Call it after a burst, with a valid voltage. */
void bms_analog_check_stuck(bms_analog_t *analog, int32_t pack_mv);

/** Replaces a calibration, and for the current forgets the tracked zero. Else #BMS_ERR_ARGUMENT. */
bms_status_t bms_analog_calibrate(bms_analog_t *analog, uint8_t input, const bms_calibration_t *calibration);

/**
 * Fits a calibration to points noted on the device: `codes` are `code_q8` / 256, and `values` the true
 * amperes or volts. Uses `float`. #BMS_ERR_RANGE if a point lies further than `tolerance` from the line,
 * #BMS_ERR_ARGUMENT if there is no usable line; the calibration then stays as it was.
 */
bms_status_t bms_analog_fit(bms_analog_t *analog, uint8_t input, const float *codes, const float *values,
                            uint16_t count, float tolerance);

#ifdef __cplusplus
}
#endif

#endif
