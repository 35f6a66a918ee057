/**
 * @file
 * @brief A state of charge for people: it never jumps, and never rises while the battery discharges.
 *
 * It follows the counted charge at once, and closes what is left of the gap to the estimate with a time
 * constant. It needs no filter. Use an object from one context.
 */
#ifndef BMS_DISPLAY_SOC_H
#define BMS_DISPLAY_SOC_H

#include "bms/status.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The state. */
typedef struct {
    float soc;             /**< What to show, from 0 to 1, once `known` is set. */
    bool known;            /**< It has been stepped or resumed. */
    bool resumed;          /**< @private `soc` has yet to be compared with an estimate. */
    float time_constant_s; /**< @private */
} bms_display_soc_t;

/** Starts with nothing to show. A time constant of 0 stands for 60 s. */
void bms_display_soc_init(bms_display_soc_t *display, uint16_t time_constant_s);

/** Takes up what was shown before a restart. It is dropped if the first estimate is over 5 points away. */
void bms_display_soc_resume(bms_display_soc_t *display, float soc);

/**
 * Moves towards `soc`, after `dt_s` in which the current moved the SOC by `counted`; below 0, that is a
 * discharge. A step closes no more of the gap than one of 1 s does, and one with a NaN does nothing.
 */
void bms_display_soc_step(bms_display_soc_t *display, float dt_s, float counted, float soc);

#ifdef __cplusplus
}
#endif

#endif
