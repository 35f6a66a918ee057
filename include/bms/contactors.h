/**
 * @file
 * @brief Modes for a pack with a DC link: negative, precharge and positive contactors.
 *
 * The precharge relay and its resistor bridge the positive contactor. To connect, the negative closes,
 * then the precharge relay; once #BMS_LINK_MV is close to the pack voltage the positive closes and the
 * precharge relay opens. Contactors without feedback are first tested for a weld, by closing the others
 * one at a time and watching the link. A change between drive and charge opens them all first.
 * switch.h says when the pack may connect.
 *
 * Every failure opens all contactors and latches. The fault's `index` is a #bms_contactor_t; without
 * feedback it is the likeliest one. A link voltage that is missing for 250 ms while the pack is to
 * be connected, and after its source's start-up, latches #BMS_FAULT_SENSOR, and a pin that cannot be written
 * #BMS_FAULT_OUTPUT.
 *
 * No floating point. A step is linear in the cells. Use an object from one context.
 *
 * Without feedback, one weld shows only at the next request, and welds in both poles `discharge_ms` after
 * opening.
 */
#ifndef BMS_CONTACTORS_H
#define BMS_CONTACTORS_H

#include "bms/switch.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The contactors, as a fault's `index` counts them. */
typedef enum {
    BMS_CONTACTOR_POSITIVE = 0,  /**< In the positive pole. */
    BMS_CONTACTOR_NEGATIVE = 1,  /**< In the negative pole. */
    BMS_CONTACTOR_PRECHARGE = 2, /**< Across the positive one, with the resistor. */
} bms_contactor_t;

/** The contactors and the link. Each time in ms is at most 30 s, and no pin may be given twice. */
typedef struct {
    bms_switch_config_t positive;  /**< Required. */
    bms_switch_config_t negative;  /**< Optional. */
    bms_switch_config_t precharge; /**< Required. */
    /**
     * Optional. Active while the coils have power: the end of a shutdown circuit that others can open.
     * While it is not, the contactors are open without a fault.
     */
    bms_pin_t interlock_pin;
    uint16_t precharge_max_ms; /**< Required. Longer is #BMS_FAULT_PRECHARGE_SLOW. */
    /** Sooner from an empty link, in drive mode, is #BMS_FAULT_PRECHARGE_FAST. 0: not checked. */
    uint16_t precharge_min_ms;
    uint16_t precharge_cpct; /**< The share of the pack voltage to reach, from 80 to 99 %. 0: 95 %. */
    uint16_t settle_ms;      /**< For a contactor to move. 0: 100 ms. */
    /**
     * The link falls below a quarter of the pack voltage this long after opening, or it is a weld; and
     * nothing closes until it has. 0: the link may keep its charge, which hides a weld without feedback.
     */
    uint16_t discharge_ms;
    /** The resistor cools for this long after it has carried current, before the next precharge. 0: not at
     * all. */
    uint16_t cooldown_s;
} bms_contactors_config_t;

/** The state. Read the first fields freely. */
typedef struct {
    bms_mode_t mode;          /**< What the pack is doing. */
    bms_switch_t switches[3]; /**< Indexed by #bms_contactor_t. */
    uint16_t precharge_ms;    /**< How long the latest precharge that succeeded took. */
    bool interlock_open;      /**< `interlock_pin` is inactive or cannot be read. */

    /* The small fields stand here, where short instructions reach them. */
    uint8_t stage;          /**< @private */
    bool cooling;           /**< @private The resistor was in use within `cooldown_s`. */
    bool wishes;            /**< @private A pack's output stage drives the pins. */
    bool summed;            /**< @private The cells were all valid when they were last added up. */
    uint8_t summed_updates; /**< @private The snapshot's count of updates then. */
    bms_mode_t target;      /**< @private */

    const bms_contactors_config_t *config; /**< @private */
    const bms_hal_t *hal;                  /**< @private */
    bms_permit_t permit;                   /**< @private */
    uint32_t entered_ms;                   /**< @private When the stage began. */
    uint32_t expected_ms;                  /**< @private When the link was last as the stage expects. */
    uint32_t measured_ms;                  /**< @private When it was last valid. */
    uint32_t heated_ms;                    /**< @private When the resistor was last in use. */
    int32_t start_mv;                      /**< @private The link as the stage began. */
    uint32_t summed_ms;                    /**< @private When the cells were last added up. */
    int32_t summed_mv;                     /**< @private Their sum. */
} bms_contactors_t;

/** Opens the contactors and checks the configuration. */
bms_status_t bms_contactors_init(bms_contactors_t *contactors, const bms_contactors_config_t *config,
                                 const bms_hal_t *hal, const char **refused);

/** Moves the contactors and raises faults in `protection`. Call it after each bms_protection_step(). */
void bms_contactors_step(bms_contactors_t *contactors, bms_protection_t *protection,
                         const bms_snapshot_t *snapshot, bms_mode_t requested);

/**
 * The contactors as a part. It sets bms_pack::mode, and opens within the call that trips. An open
 * interlock withdraws a request for drive or charge. The pack must measure #BMS_LINK_MV.
 */
extern const bms_part_type_t bms_contactors_part;

#ifdef __cplusplus
}
#endif

#endif
