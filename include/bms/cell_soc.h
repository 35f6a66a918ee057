/**
 * @file
 * @brief How each cell of a string differs from the mean cell, in state of charge and in resistance.
 *
 * One filter (ekf.h) follows the mean cell, and each cell's voltage corrects only its two differences, at
 * 22 bytes a cell. Where the OCV is flat, as in the middle of an LFP cell's range, the SOC differences that
 * were learnt at its ends are held, and bled charge is counted. Without memory for the cells it follows
 * only the lowest and the highest voltage. Use an object from one context.
 *
 * The voltage is not used for the SOC where the curve rises by less than 2.5 mV a point. Readings that
 * scatter, as under an inverter's ripple, count for less. As a part, eight cells are corrected in each
 * period.
 */
#ifndef BMS_CELL_SOC_H
#define BMS_CELL_SOC_H

#include "bms/ekf.h"
#include "bms/item.h"
#include "bms/snapshot.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_CELLS_PER_STEP 8U /**< The most cells that a step corrects. */

/** A cell less the mean cell. */
typedef struct {
    float soc;        /**< -0.02 is two points lower. */
    float resistance; /**< 0.1 is 10 % more. */

    float soc_var;        /**< @private */
    float cross_var;      /**< @private */
    float resistance_var; /**< @private */
} bms_cell_difference_t;

/** The bound of a string in one direction, as a cell less the mean cell. */
typedef struct {
    float soc;        /**< That of the emptiest or fullest cell. */
    float resistance; /**< Such that it reaches the voltage limit with the first real cell that does. */
    float error_v;    /**< The measured voltage less what the model gives for it. */
} bms_limiting_cell_t;

/** Memory for the cells. All zero follows only the extremes. */
typedef struct {
    bms_cell_difference_t *differences; /**< One for each cell of the snapshot. */
    uint16_t *soc_cpct;                 /**< One for each cell, for the result. */
    /**
     * The bleed resistor, divided by the share of the time that a chosen cell really bleeds; 0 counts no
     * bleeding. Balancing by SOC on a flat OCV needs it. Too low a value only ends the bleeding early.
     */
    float bleed_ohm;
} bms_cell_soc_config_t;

/** What a step sees. Voltages are those of one cell. */
typedef struct {
    float dt_s;              /**< Since the last step. */
    float current_a;         /**< At the time of the voltages. */
    float mean_v;            /**< NAN if the voltages are missing, or do not belong to that current. */
    float min_v;             /**< The lowest cell. */
    float max_v;             /**< The highest cell. */
    float limit_v[2];        /**< The lowest and highest that a cell may reach, for ranking them. */
    const uint8_t *bleeding; /**< Bit i % 8 of byte i / 8 is set if cell i bleeds; or NULL. */
    uint8_t parallel;        /**< The cells that share a bleed resistor; at least 1. */
} bms_cell_soc_input_t;

/** The state. The first fields are to be read and not written. */
typedef struct {
    bms_limiting_cell_t lowest;  /**< What limits a discharge. */
    bms_limiting_cell_t highest; /**< What limits a charge. */
    /** The cells' mean OCV less the OCV of their mean SOC. Take it off the voltage that the filter gets. */
    float bend_v;
    bool complete; /**< `soc_cpct` holds a value for every cell. */

    bool started;                        /**< @private It has seen a voltage. */
    const bms_cell_soc_config_t *config; /**< @private */
    const bms_snapshot_t *snapshot;      /**< @private */
    uint16_t count;                      /**< @private Cells with memory. */
    uint16_t next;                       /**< @private The cell that the round has come to. */
    uint16_t ranked;                     /**< @private Those before it that are not bypassed. */
    float soc_sum;                       /**< @private Over them. */
    float ocv_sum_v;                     /**< @private Over them. */
    /** @private Downwards, then upwards. */
    struct bms_cell_side {
        bms_cell_difference_t extreme; /**< @private Follows the extreme voltage, until `complete`. */
        float soc;                     /**< @private The round's extreme difference. */
        float room_v;                  /**< @private From that cell's OCV to the limit. */
        float drop_v;                  /**< @private The mean cell's, when the first cell is at the limit. */
    } sides[2];
    float scatter_v;  /**< @private How far a cell's reading usually jumps from step to step. */
    float last_off_v; /**< @private That cell's last reading, less the mean cell's expected voltage. */
    float shared_v;   /**< @private The error of the model that all cells share. */
} bms_cell_soc_t;

/** Keeps the differences, in 1 byte and 6 for each cell. Worth its room where the OCV is flat. */
extern const bms_item_type_t bms_cell_soc_item;

/** Starts with all cells alike. The snapshot gives their number now, and their voltages in each step. */
bms_status_t bms_cell_soc_init(bms_cell_soc_t *cells, const bms_cell_soc_config_t *config,
                               const bms_snapshot_t *snapshot, const char **refused);

/** Corrects the next #BMS_CELLS_PER_STEP cells. Call it after each step of a filter that has started. */
void bms_cell_soc_step(bms_cell_soc_t *cells, const bms_ekf_t *ekf, const bms_cell_soc_input_t *input);

/** The string's SOC: 0 when its lowest cell is empty, 1 when its highest is full. */
float bms_cell_soc_usable(const bms_cell_soc_t *cells, const bms_ekf_t *ekf);

#ifdef __cplusplus
}
#endif

#endif
