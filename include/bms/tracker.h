/**
 * @file
 * @brief The private state of the tracker, which counts charge and checks the count against the voltage.
 *
 * Nothing here is for applications: ekf.h, health.h and gauge.h give its results.
 */
#ifndef BMS_TRACKER_H
#define BMS_TRACKER_H

#include "bms/status.h"

#ifdef __cplusplus
extern "C" {
#endif

/** @cond PRIVATE */
#define BMS_TRACKER_STATES 6
/** @endcond */

/** @private A time in which the current has been small and steady. */
typedef struct {
    float time_s;    /**< @private How long it has lasted. */
    float reading_c; /**< @private What the sensor has read, on average. */
    float settled_v; /**< @private The voltage once the cell had settled. */
} bms_rest_t;

/** @private */
typedef struct {
    float state[BMS_TRACKER_STATES];                          /**< @private */
    float covariance[BMS_TRACKER_STATES][BMS_TRACKER_STATES]; /**< @private */
    float lasting_c; /**< @private The current of the last minutes. */
    float recent_c;  /**< @private The load from which the cell may not have recovered. */
    float belief;    /**< @private What is left of the weight of the first guess of the capacity. */
    float news;      /**< @private How far the voltage's error has become a new one; 1 is wholly. */
} bms_tracker_t;

#ifdef __cplusplus
}
#endif

#endif
