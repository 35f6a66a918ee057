/**
 * @file
 * @brief Rare, small uplinks that tell a fleet server a battery's charge and use.
 *
 * The payload is 11 bytes, which fits the slowest data rate of every region. docs/reference/formats.md gives
 * its format, and tools/lorawan/decode_uplink.js decodes it. The radio stack, with its duty cycle, is yours.
 *
 * No floating point. Use an object from one context.
 */
#ifndef BMS_LORAWAN_H
#define BMS_LORAWAN_H

#include "bms/gauge.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_UPLINK_SIZE 11U /**< The bytes of a payload. */

/** Why an uplink is sent. The numbers are in the payload and never change; the highest due is named. */
typedef enum {
    BMS_UPLINK_PERIODIC = 0,        /**< The period is over, or the firmware has started. */
    BMS_UPLINK_CHARGE_COMPLETE = 1, /**< The battery has become full. */
    BMS_UPLINK_LOW_CHARGE = 2,      /**< The SOC has fallen below the warning level. */
    BMS_UPLINK_FAULT = 3, /**< Protection has tripped. It names that fault, even if it has cleared. */
} bms_uplink_reason_t;

/** What an uplink says. Any `int32_t` may be #BMS_NOT_KNOWN; one beyond the payload's range saturates. */
typedef struct {
    int32_t soc_cpct;         /**< State of charge. */
    int32_t pack_mv;          /**< The pack voltage. */
    int32_t temperature_cdeg; /**< The hottest sensor. */
    int32_t capacity_cpct;    /**< Capacity relative to a new battery. */
    int32_t mean_power_mw;    /**< See bms_gauge_t::mean_power_mw. */
    uint32_t discharged_mah;  /**< All the charge that the battery has given. */
    bool full;                /**< See bms_gauge_t::full. */
    bool tripped;             /**< A fault is in force. */
    uint8_t fault;            /**< If so, the #bms_fault_kind_t of the first cause. */
} bms_uplink_t;

/** Writes a payload. Any context. */
void bms_uplink_encode(const bms_uplink_t *uplink, bms_uplink_reason_t reason,
                       uint8_t payload[BMS_UPLINK_SIZE]);

/** When to send, and how. */
typedef struct {
    /**
     * Required. Copies the payload to the radio stack without waiting, and returns #BMS_OK if that took it.
     * Otherwise it is offered again, with fresh values, after `min_gap_s`.
     */
    bms_status_t (*send)(void *context, const uint8_t *payload, uint8_t size);
    void *context;            /**< For `send`. */
    const bms_gauge_t *gauge; /**< Required by the part: the gauge that it reports on. */
    uint32_t period_s;        /**< From any uplink to a periodic one, up to 40 days. 0: 6 hours. */
    /** Between two attempts, and before the first, so that a reset loop cannot flood. 0: 5 minutes. */
    uint16_t min_gap_s;
    uint16_t low_soc_cpct; /**< Warns below this, and again only after rising 5 points above. 0: 20 %. */
} bms_lorawan_config_t;

/** The state. The first fields are to be read and not written. */
typedef struct {
    uint16_t sent;     /**< Uplinks that the radio stack took. Wraps. */
    uint16_t refusals; /**< Uplinks that it did not. Wraps. */

    const bms_lorawan_config_t *config; /**< @private */
    bms_uplink_t latest;                /**< @private For the part. */
    uint32_t tried_ms;                  /**< @private */
    uint8_t due;                        /**< @private A bit for each reason. */
    uint8_t in_force;                   /**< @private Likewise. */
    uint8_t fault;                      /**< @private The one for which an uplink is due. */
} bms_lorawan_t;

/** The part: `BMS_PART(bms_lorawan, &lorawan, &lorawan_config)`, after the gauge. It also sends in a pause.
 */
extern const bms_part_type_t bms_lorawan_part;

/** Checks the configuration. `now_ms` is any millisecond clock that wraps at 2^32. */
bms_status_t bms_lorawan_init(bms_lorawan_t *lorawan, const bms_lorawan_config_t *config, uint32_t now_ms,
                              const char **refused);

/**
 * Notes events in the battery's present state, and sends if one is due. An event within the gap waits for
 * its end. Returns the milliseconds until the next uplink if nothing happens before.
 */
uint32_t bms_lorawan_step(bms_lorawan_t *lorawan, const bms_uplink_t *uplink, uint32_t now_ms);

#ifdef __cplusplus
}
#endif

#endif
