/**
 * @file
 * @brief A part for a push button that starts and stops a mode.
 *
 * A press of 50 ms requests the mode, or standby if the mode is requested already. A button that is held
 * at start-up, or whose pin cannot be read, does nothing until it has been seen released. A sleeping
 * pack looks at it only once a second.
 */
#ifndef BMS_BUTTON_H
#define BMS_BUTTON_H

#include "bms/pack.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The button. */
typedef struct {
    bms_pin_t pin;   /**< Required. Active while pressed. */
    bms_mode_t mode; /**< Required. Drive, charge or sleep. */
    bool resets;     /**< While a fault is latched, a press calls bms_pack_reset() and starts nothing. */
} bms_button_config_t;

/** The state. Its fields are private. */
typedef struct {
    const bms_button_config_t *config; /**< @private */
    uint16_t changed_ms;               /**< @private When `changing` began. */
    bool changing;                     /**< @private The pin disagrees with `pressed`. */
    bool pressed;                      /**< @private */
} bms_button_t;

/** The part. */
extern const bms_part_type_t bms_button_part;

#ifdef __cplusplus
}
#endif

#endif
