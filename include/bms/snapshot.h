/**
 * @file
 * @brief The latest measurements of a pack, each with its validity and age.
 *
 * Whatever measures (monitor chips, an ADC, CAN) writes here, and protection and estimation read here.
 * A getter gives a number only with #BMS_OK, and otherwise leaves its output alone.
 * No call is reentrant: use a snapshot from one context, or guard it.
 */
#ifndef BMS_SNAPSHOT_H
#define BMS_SNAPSHOT_H

#include "bms/status.h"

#ifdef __cplusplus
extern "C" {
#endif

/** What a reading measures, and the unit of its value. */
typedef enum BMS_BYTE_ENUM {
    BMS_CELL_UV,          /**< One for each cell, kept in steps of 100 µV from 0 to 6.5 V. */
    BMS_TEMPERATURE_CDEG, /**< One for each sensor, from -199 °C to 327 °C. */
    BMS_CURRENT_MA,       /**< The pack current; positive charges. */
    BMS_PACK_MV,          /**< The pack voltage, where it is measured apart from the cells. */
    BMS_LINK_MV,          /**< The voltage on the load's side of the contactors. */
} bms_quantity_t;

#define BMS_QUANTITIES 5      /**< The number of values of #bms_quantity_t. */
#define BMS_MAX_AGE_MS 30000U /**< The longest that a reading can stay valid. */

/** Memory for one cell voltage or temperature. Its fields are private. */
typedef struct {
    uint16_t code;    /**< @private A status, or a value. */
    uint16_t time_ms; /**< @private */
} bms_reading_t;

/** The caller's memory for a snapshot. */
typedef struct {
    bms_reading_t *cells;        /**< `cell_count` elements, from the pack's negative end. */
    bms_reading_t *temperatures; /**< `temperature_count` elements. */
    uint16_t cell_count;         /**< 0 if only the pack voltage is measured. */
    uint16_t temperature_count;  /**< 0 if no temperature is measured. */
} bms_snapshot_config_t;

/** The measurements. Read `config` and `now_ms` freely, and the rest through the functions. */
typedef struct {
    const bms_snapshot_config_t *config; /**< The counts of cells and sensors. */
    uint32_t now_ms;                     /**< Milliseconds since `init`, as of the last advance. Wraps. */
    uint32_t now_us;                     /**< @private The HAL's time at which `now_ms` began. */
    uint16_t backlog_ms;                 /**< @private Added to the age of what is being stored. */
    uint16_t unswept_ms;                 /**< @private */
    uint16_t max_age_ms[BMS_QUANTITIES]; /**< @private */
    bms_reading_t scalars[3];            /**< @private Validity of the current, pack and link. */
    int32_t values[3];                   /**< @private */
    uint8_t updates[BMS_QUANTITIES];     /**< @private */
} bms_snapshot_t;

/** The extremes of one quantity, over its valid readings. */
typedef struct {
    int32_t min;            /**< The lowest valid value. */
    int32_t max;            /**< The highest valid value. */
    int32_t mean;           /**< The mean of the valid values. */
    uint16_t min_index;     /**< Where `min` is. */
    uint16_t max_index;     /**< Where `max` is. */
    uint16_t valid_count;   /**< If 0, the fields above are 0 and mean nothing. */
    uint16_t invalid_index; /**< The first reading that has `status`, unless that is #BMS_OK. */
    bms_status_t status; /**< #BMS_OK if all but the bypassed are valid, else the highest-numbered cause. */
} bms_summary_t;

/** Starts a snapshot at the HAL's time `now_us`, with no data. Readings stay valid for 1 s. */
bms_status_t bms_snapshot_init(bms_snapshot_t *snapshot, const bms_snapshot_config_t *config, uint32_t now_us,
                               const char **refused);

/** Sets how long readings of a quantity stay valid, up to #BMS_MAX_AGE_MS. */
void bms_snapshot_set_max_age(bms_snapshot_t *snapshot, bms_quantity_t quantity, uint32_t max_age_ms);

/** Moves the snapshot's clock to the HAL's time. Call it before reading, and at least once an hour. */
void bms_snapshot_advance(bms_snapshot_t *snapshot, uint32_t now_us);

/** How many readings a quantity has: the cells, the sensors, or 1. */
uint16_t bms_snapshot_count(const bms_snapshot_t *snapshot, bms_quantity_t quantity);

/**
 * Stores a measurement that was sampled `age_ms` ago. `index` is 0 for the single quantities.
 * A value that cannot be held is stored as #BMS_ERR_RANGE; an index out of range is ignored.
 */
void bms_snapshot_set(bms_snapshot_t *snapshot, bms_quantity_t quantity, uint16_t index, int32_t value,
                      uint16_t age_ms);

/** Replaces a reading with the reason why there is none. */
void bms_snapshot_invalidate(bms_snapshot_t *snapshot, bms_quantity_t quantity, uint16_t index,
                             bms_status_t cause);

/** Gives a reading in the quantity's unit, or the reason why there is none. */
bms_status_t bms_snapshot_get(const bms_snapshot_t *snapshot, bms_quantity_t quantity, uint16_t index,
                              int32_t *value);

/** The time since a reading was sampled; UINT16_MAX if it is not valid. */
uint16_t bms_snapshot_age_ms(const bms_snapshot_t *snapshot, bms_quantity_t quantity, uint16_t index);

/** A counter that wraps and grows with each bms_snapshot_set(), for noticing a new sample. */
uint8_t bms_snapshot_updates(const bms_snapshot_t *snapshot, bms_quantity_t quantity);

/** Finds the extremes of a quantity and returns `summary->status`. Linear in its readings. */
bms_status_t bms_snapshot_summarise(const bms_snapshot_t *snapshot, bms_quantity_t quantity,
                                    bms_summary_t *summary);

/** The pack voltage: the sum of the cells if there are any (all must be valid), else #BMS_PACK_MV. */
bms_status_t bms_snapshot_pack_mv(const bms_snapshot_t *snapshot, int32_t *pack_mv);

#ifdef __cplusplus
}
#endif

#endif
