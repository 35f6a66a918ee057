/**
 * @file
 * @brief A part with further protections: overcurrent with its own timing, cell spread, a fast rise of
 * temperature, the pack voltage against the cells, a stuck bleed switch, and an insulation monitor.
 *
 * Each is off while its settings are left out. Its fault latches unless it is in `self_clearing`, and no
 * reset clears it while the cause lasts. `init` refuses a setting whose input nothing measures.
 *
 * No floating point. The current and the pin are looked at in every step. The rest takes a time that is
 * linear in the readings, every 100 ms.
 *
 * Where cells or sensors must be out for some seconds, a break of less than 500 ms is taken off that time.
 * A longer one starts it anew.
 *
 * A stuck bleed switch is found only by its effect, which is slow on the flat of an LFP curve, and opening
 * the circuit does not stop the drain. A restart of the MCU forgets the heat of an overcurrent.
 */
#ifndef BMS_GUARD_H
#define BMS_GUARD_H

#include "bms/pack.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The elements of bms_guard_config_t::memory that a pack needs. */
#define BMS_GUARD_MEMORY(cells, sensors) ((cells) + (sensors))

/**
 * Overcurrent in one direction. Give the levels as positive numbers, up to 2000 A. The limits' `current_ma`
 * still applies with its own timing, so it must allow the surge.
 */
typedef struct {
    int32_t instant_ma; /**< One reading above this trips. The cause then counts as present for 1 s. */
    /**
     * The current that may flow for ever. Above it a heat builds up as I² less the square of this, and below
     * it the heat falls in the same way. After a trip, the cause lasts until half of it has gone.
     */
    int32_t sustained_ma;
    int32_t surge_ma;  /**< Required with `sustained_ma`. From cold, this current trips after `surge_ms`. */
    uint32_t surge_ms; /**< Likewise. Up to 10 minutes. */
} bms_overcurrent_t;

/** The protections. */
typedef struct {
    bms_overcurrent_t discharge; /**< Trips #BMS_FAULT_DISCHARGE_OVERCURRENT. */
    bms_overcurrent_t charge;    /**< Trips #BMS_FAULT_CHARGE_OVERCURRENT. */
    /** From 10 mV. Cells further apart for 5 s, also under load, trip #BMS_FAULT_CELL_SPREAD. */
    int32_t spread_uv;
    /**
     * #BMS_PACK_MV, measured on the cells' side of the switches, trips #BMS_FAULT_PACK_MISMATCH if for 2 s it
     * is missing or further than this from the sum of the cells.
     */
    int32_t mismatch_mv;
    /**
     * After 10 minutes with the circuit open, the lowest cell trips #BMS_FAULT_BLEED_STUCK if it is not being
     * bled and has sunk this much further than another. A short inside the cell shows in the same way. At
     * least 10 mV. It needs `memory`, and a relay, contactors or sleep, and is refused beside an active
     * balancer.
     */
    int32_t sinking_uv;
    /**
     * A sensor that for 1 s is 3 °C ahead of a rise at this rate trips #BMS_FAULT_TEMPERATURE_RISE. It needs
     * `memory`.
     */
    uint16_t rise_cdeg_per_min;
    /**
     * An input that is active while the insulation is good. The circuit does not close before it is, and if
     * it is inactive or unreadable for 50 ms, #BMS_FAULT_INSULATION trips.
     */
    bms_pin_t insulation_pin;
    uint16_t insulation_startup_ms; /**< The time that the monitor has to first report. 0: 5 s. */
    int32_t *memory;                /**< The caller's memory for each cell and sensor. */
    uint16_t memory_count;          /**< Its elements: at least BMS_GUARD_MEMORY(). */
} bms_guard_config_t;

/** @private The state of a #bms_overcurrent_t. */
typedef struct {
    int64_t heat;     /**< @private In mA² ms. */
    uint16_t hold_ms; /**< @private For which the instant level still counts as passed. */
    bool hot;         /**< @private The heat has reached its limit, and not yet halved. */
} bms_overcurrent_state_t;

/** @private The evidence for a condition that must last. */
typedef struct {
    uint16_t held_ms;   /**< @private For which it has held. */
    uint16_t absent_ms; /**< @private Since it last did. */
} bms_guard_timer_t;

/** The state. Its fields are private. */
typedef struct {
    const bms_guard_config_t *config;  /**< @private */
    bms_overcurrent_state_t discharge; /**< @private */
    bms_overcurrent_state_t charge;    /**< @private */
    uint32_t stepped_ms;               /**< @private */
    uint32_t looked_ms;                /**< @private When the cells and sensors were last looked at. */
    uint32_t cells_ms;                 /**< @private When the cells were last all valid. */
    uint32_t temperatures_ms;          /**< @private The same for the sensors. */
    uint32_t rest_ms;                  /**< @private For which no current has flowed. */
    bms_guard_timer_t spread;          /**< @private */
    bms_guard_timer_t mismatch;        /**< @private */
    bms_guard_timer_t sinking;         /**< @private */
    bms_guard_timer_t rise;            /**< @private */
    uint16_t insulation_ms;            /**< @private For which it has not been good. */
    bool insulation_seen;              /**< @private The monitor has reported good. */
} bms_guard_t;

/** The part. */
extern const bms_part_type_t bms_guard_part;

#ifdef __cplusplus
}
#endif

#endif
