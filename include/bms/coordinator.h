/**
 * @file
 * @brief A part that merges segments in series, heard over CAN, into one pack.
 *
 * It fills the snapshot with the segments' cells, temperatures and current, so protection, the estimator and
 * #bms_can_part work on the whole battery. Each segment guards its own cells within the usual deadlines.
 * The coordinator's limits are the second line: give them deadlines of 2 s, so that a segment trips first.
 *
 * A segment that opens, trips or falls silent is isolated: its `connect_pin` is released, and its readings
 * become #BMS_ERR_BYPASSED, so the pack's voltage and limits are those of the rest. The hardware must bypass
 * a segment, through a changeover contact, unless both that pin and its own shutdown pin are active.
 * With fewer than `min_segments` left, #BMS_FAULT_SEGMENT trips. A frame whose counter has not moved is
 * dropped, so its readings go stale. That holds for the first 720 cells and sensors.
 *
 * A round of balancing takes all segments to one level: the highest that every one of them can reach.
 * No charge passes between segments, so what a higher one cannot put in its auxiliary cell is bled. If
 * the spread outlasts a round, the next ones leave out each segment within half of `start_uv` of the level.
 *
 * No floating point. Needs the HAL's `can_send` and `can_receive`.
 *
 * A charge below `charging_above_ma` cannot be told from the sensor's offset, so make the charger obey the
 * published limits.
 */
#ifndef BMS_COORDINATOR_H
#define BMS_COORDINATOR_H

#include "bms/can.h"
#include "bms/levelling.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_MAX_SEGMENTS 12U /**< The most segments of one coordinator. */

/** One segment. Its cells and sensors follow those of the one before in the coordinator's snapshot. */
typedef struct {
    bms_can_address_t address;  /**< As in its #bms_can_config_t. */
    uint16_t cell_count;        /**< Required. A segment that reports another count is not connected. */
    uint16_t temperature_count; /**< Likewise; may be 0. */
    bms_pin_t connect_pin;      /**< Active puts it in the string. Required if it may be isolated. */
    bms_pin_t reset_pin;        /**< Optional. Active holds its MCU in reset. */
} bms_segment_link_t;

/** The segments. Each sends both of its CAN periods at least twice within `timeout_ms`. */
typedef struct {
    const bms_segment_link_t *segments; /**< Required. From the pack's negative end. */
    uint8_t segment_count;              /**< Required. Up to #BMS_MAX_SEGMENTS. */
    uint8_t min_segments;               /**< The fewest with which the pack goes on. 0: all. */
    bool own_current;                   /**< The current comes from another part, or is not measured. */
    bms_levelling_config_t levelling;   /**< When to balance. All zero: the segments are ordered not to. */
    uint16_t timeout_ms;                /**< A segment that is silent for this long is isolated. 0: 250 ms. */
    uint16_t reading_age_ms; /**< The greatest age of a cell reading when a segment sends it. 0: 150 ms. */
    uint16_t startup_ms;     /**< The time that a segment has to close its circuit. 0: 2 s. */
    /**
     * An isolated segment whose fault has cleared by itself is taken back as soon as the pack is not in use;
     * see bms_coordinator_rejoin(). To go on after too few were left, put #BMS_FAULT_SEGMENT in
     * `self_clearing`, and #BMS_FAULT_COMMUNICATION, which trips when no segment gives a reading.
     */
    bool takes_back;
    uint8_t bus; /**< The CAN bus of the segments; see bms_hal_t::more_can. */
} bms_coordinator_config_t;

/** Where a segment stands. */
typedef enum {
    BMS_SEGMENT_STARTING,  /**< Awaited since `init`. */
    BMS_SEGMENT_CONNECTED, /**< In the string. */
    BMS_SEGMENT_ISOLATED,  /**< Out of the string until bms_coordinator_rejoin(). */
    BMS_SEGMENT_REJOINING, /**< Awaited since that call. */
} bms_segment_phase_t;

/** What the coordinator knows of one segment. Read the first fields freely. */
typedef struct {
    bms_segment_phase_t phase; /**< Where it stands. */
    /**
     * Why it was last isolated: #BMS_ERR_NO_REPLY if silent, #BMS_ERR_STATE if its circuit was open, or
     * #BMS_ERR_CONFIG if it did not report the expected counts.
     */
    bms_status_t cause;
    bms_fault_set_t faults; /**< The faults that it last reported. */

    uint32_t heard_ms; /**< @private */
    uint32_t since_ms; /**< @private When the phase began. */
    uint8_t counter;   /**< @private */
    bool heard;        /**< @private A status has come since then. */
    bool closed;       /**< @private */
    bool matches;      /**< @private Its counts are the expected ones. */
    bool converts;     /**< @private It can raise its low cells. */
    bool balances;     /**< @private */
    bool finished;     /**< @private */
    bool restarting;   /**< @private Its reset pin is active. */
    bool restart_due;  /**< @private It is to be, from the next step. */
    bool in_round;     /**< @private It takes part in the round of balancing. */
} bms_segment_view_t;

/** The state. The first fields are for reading, and the counters wrap. */
typedef struct {
    bms_segment_view_t segments[BMS_MAX_SEGMENTS]; /**< One for each segment. */
    uint8_t connected;                             /**< How many are in the string. */
    bms_levelling_t levelling;                     /**< The round of balancing. */
    uint16_t bad_frames;                           /**< Frames that were too short or had a frozen counter. */
    uint16_t send_errors;                          /**< Orders that the HAL did not take. */

    const bms_coordinator_config_t *config; /**< @private */
    uint32_t stepped_ms;                    /**< @private */
    uint32_t ordered_ms;                    /**< @private */
    uint8_t next;                           /**< @private The segment to get the next order. */
    uint8_t counter;                        /**< @private */
    bool unmended;                          /**< @private The spread has lasted since a round began. */
    /** @private Of each frame of cells in the low half, and of temperatures in the high half. */
    uint8_t frame_counters[256];
} bms_coordinator_t;

/** The part, which measures. */
extern const bms_part_type_t bms_coordinator_part;

/**
 * Tries to take an isolated segment back: restarts it by its reset pin if it is silent, orders it to reset
 * its faults, and connects it if it closes within `startup_ms`. Since that raises the pack's voltage, it
 * gives #BMS_ERR_STATE while the pack is connected to a load or charger, as it does for a segment that is
 * not isolated. A pack counts as connected while a current flows. One that has only its shutdown pin also
 * does while that is closed, unless standby is requested and a measured current shows it idle.
 * #BMS_ERR_ARGUMENT if there is no such segment.
 */
bms_status_t bms_coordinator_rejoin(bms_coordinator_t *coordinator, const bms_pack_t *pack, uint8_t segment);

#ifdef __cplusplus
}
#endif

#endif
