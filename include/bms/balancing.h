/**
 * @file
 * @brief Passive balancing: which cells to bleed, by voltage or by state of charge.
 *
 * Once a period it picks the cells that stand furthest above the lowest, as far as the limits allow. A
 * cell must stand out at two decisions in a row, so that a sense wire that has come loose is diagnosed
 * before anything is bled on it. Bleeding stops at once on a fault, a missing reading or a warning of
 * heat. If the MCU dies, the watchdog of the monitor chips stops it.
 *
 * While current flows, cells differ by the drops across their resistances too. So whatever the spread of the
 * voltages has grown since the pack last rested is added to the delta, in proportion to the current.
 *
 * No floating point. A decision takes the cells times the switches closed on a chip. Use an object from
 * one context.
 */
#ifndef BMS_BALANCING_H
#define BMS_BALANCING_H

#include "bms/pack.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The bytes of bms_balancing_config_t::memory for a number of cells. */
#define BMS_BALANCING_BYTES(cells) (2U * (((cells) + 7U) / 8U))

/** The member of bms_balancing_config_t::modes for one #bms_mode_t. */
#define BMS_MODE_BIT(mode) (1U << (mode))

struct bms_ltc;

/** The policy and its limits. */
typedef struct {
    struct bms_ltc *ltc; /**< Optional: the part finds the pack's chips. If set, it must be `&monitor.ltc`. */
    uint8_t *memory;     /**< Required. #BMS_BALANCING_BYTES of the caller's memory. */
    int32_t floor_uv;    /**< Required. No cell is bled at or below this. */
    int32_t delta_uv;    /**< A cell more than this above the lowest is bled. 0: 10 mV. */
    /** Once a cell is above this, the last phase goes by voltage with `top_delta_uv`. 0: no last phase. */
    int32_t top_uv;
    int32_t top_delta_uv; /**< 0: 5 mV. */
    /**
     * If not 0, go by each cell's SOC with this delta in place of `delta_uv`. It needs an estimate that
     * counts what is bled, or a cell on a flat curve is drained. So the part goes by voltage after all if the
     * estimator has no `cells.bleed_ohm`, or a period longer than the switches are closed for at a time.
     */
    uint16_t soc_delta_cpct;
    uint16_t period_ms;   /**< Between decisions; longer than finding an open wire takes. 0: 2 s. */
    uint16_t duty_cpct;   /**< The share of each period for which bleeding is asked for. 0: 50 %. */
    int16_t die_max_cdeg; /**< No cell is picked on a die that is hotter, or unknown. 0: 85 °C. */
    uint8_t max_switches; /**< Closed at once on one chip. 0: no limit. */
    uint8_t modes;        /**< #BMS_MODE_BIT of standby, drive or charge, combined. 0: charge alone. */
    bool no_neighbours;   /**< Never bleed two adjacent cells at once. */
    /**
     * While overvoltage is the only fault, bleed the cells that are too high, whatever `modes`
     * says. Leave it off where no cell may be bled while the shutdown circuit is open.
     */
    bool bleed_overvoltage;
} bms_balancing_config_t;

/** The state. Read the first fields freely. */
typedef struct {
    uint8_t *bleeding; /**< The switches to close now: bit i % 8 of byte i / 8 for cell i. */
    bool balanced;     /**< At the latest decision every cell was known, and none stood out. */

    const bms_balancing_config_t *config; /**< @private */
    uint16_t decided_ms;                  /**< @private */
    bool active;                          /**< @private A switch is closed. */
    bool uncounted;                       /**< @private The estimate does not see what is bled. */
    /**
     * Set by the part: the share of the latest period for which switches were really closed. It is below
     * `duty_cpct`, because they open while the cells are measured.
     */
    uint16_t share_cpct;
    uint16_t bled_ms; /**< @private The driver's count at the latest decision. */
    /** @cond PRIVATE */
    /** @private What the current does to the voltages, in the snapshot's steps of 100 µV. */
    struct {
        uint16_t rest_mean; /* 0 until the cells have been seen. */
        uint16_t rest_spread;
        uint16_t growth; /* The most that the spread has grown since. */
        uint16_t peak;   /* The highest load since. */
    } drop;
    /** @endcond */
} bms_balancing_t;

/** The cells of one monitor chip. */
typedef struct {
    uint16_t cell_count; /**< From 1 to 32. They follow those of the chip before. */
    int16_t die_cdeg;    /**< The temperature of its die; INT16_MAX if that is unknown. */
} bms_balancing_chip_t;

/** What a step looks at. */
typedef struct {
    const bms_snapshot_t *snapshot;     /**< Cell voltages, taken with the bleed paused. */
    const bms_protection_t *protection; /**< The verdict. */
    const bms_estimate_t *estimate;     /**< For balancing by SOC; may be NULL. */
    /** Describes a chip. It is asked for chip 0, 1 and so on until every cell is covered. */
    bms_balancing_chip_t (*chip)(void *context, uint8_t index);
    void *context;   /**< For `chip`. */
    bms_mode_t mode; /**< What the pack is doing. */
} bms_balancing_input_t;

/** Checks the configuration against the limits, and starts with nothing bled. */
bms_status_t bms_balancing_init(bms_balancing_t *balancing, const bms_balancing_config_t *config,
                                const bms_protection_config_t *limits, const bms_snapshot_t *snapshot,
                                const char **refused);

/** Returns whether `bleeding` must be sent to the chips. Call it after each bms_protection_step(). */
bool bms_balancing_step(bms_balancing_t *balancing, const bms_balancing_input_t *input);

/** Balancing as a part. It drives the switches of bms_pack::chips, which need their bleeding and diagnostics,
 * and sets bms_pack::bleeding. */
extern const bms_part_type_t bms_balancing_part;

#ifdef __cplusplus
}
#endif

#endif
