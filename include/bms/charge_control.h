/**
 * @file
 * @brief The limits for a storage inverter, which charges and discharges a pack as it likes.
 *
 * Inverters lag, and some ignore one limit, so each of the two charge limits protects the cells by itself.
 * The current limit tapers over the last 100 mV below `ceiling_uv` on the highest cell. The voltage limit is
 * `full_uv` for each cell, less whatever would take the highest cell past that ceiling, and it is lowered
 * while more current flows than is allowed. It is never 0: to stop a charge it is the pack's present voltage.
 * The discharge limit tapers over the last 100 mV above `empty_uv` on the lowest cell. Both currents are
 * derated towards the ends of their temperature windows (see charging.h). A limit falls at once and rises
 * slowly, so it does not oscillate.
 *
 * A charge ends once the highest cell has been within 25 mV of `full_uv`, with less than `end_ma` flowing,
 * for `hold_s` in all, and the balancer has finished or had `balance_s`. The voltage then sinks to
 * `float_uv`.
 *
 * A direction that protection bars has a limit of 0. So has charging while a reading is missing.
 *
 * No floating point. Linear in the cells, twice a second. Use an object from one context.
 */
#ifndef BMS_CHARGE_CONTROL_H
#define BMS_CHARGE_CONTROL_H

#include "bms/balancing.h"
#include "bms/item.h"

#ifdef __cplusplus
extern "C" {
#endif

/** The settings. The voltages are those of one cell, with usual values for LFP in brackets. */
typedef struct {
    int32_t full_uv;      /**< Required. The voltage of absorption (3.45 V). */
    int32_t float_uv;     /**< Required. The voltage after it, up to `full_uv` (3.375 V). */
    int32_t restart_uv;   /**< Required. A minute with all cells below this starts a new charge (3.3 V). */
    int32_t empty_uv;     /**< Required. No cell is discharged below this; above the cell limit (3.0 V). */
    int32_t charge_ma;    /**< Required. The most current in; below the limit, and up to 2000 A. */
    int32_t discharge_ma; /**< Required. The same for the current out, as a positive number. */
    int32_t ceiling_uv;   /**< No cell is charged past this; below the cell limit. 0: `full_uv` + 50 mV. */
    int32_t low_cell_uv;  /**< While a cell is below this, a tenth of `charge_ma` is allowed. 0: never. */
    int32_t end_ma;       /**< The current at which the cells are full. 0: a twentieth of `charge_ma`. */
    const bms_balancing_t *balancing; /**< Optional. Its `modes` must include the pack's, usually drive. */
    uint16_t hold_s;                  /**< The least time at the top. 0: 10 minutes. */
    uint16_t balance_s;               /**< The most, for the balancer. 0: 2 hours. */
    uint16_t restart_cpct;            /**< An SOC below this also starts a new charge. 0: 90 %. */
    uint16_t force_cpct;              /**< At this SOC, or when empty, it asks for a charge. 0: 5 %. */
    /** It stops asking at this. Have the inverter stop discharging no lower. 0: 5 points more. */
    uint16_t force_end_cpct;
    uint16_t derate_cdeg; /**< The width of the derating at each end of a window. 0: 10 °C. */
    uint8_t full_days;    /**< After this long without a full charge, it asks for one. 0: 30 days. */
    uint8_t response_s;   /**< The longest that the inverter takes to follow a limit. 0: 2 s. */
} bms_charge_control_config_t;

/** What an inverter is told. Currents are magnitudes. */
typedef struct {
    int32_t charge_mv;    /**< The highest pack voltage. Never 0. */
    int32_t charge_ma;    /**< The most current in. */
    int32_t discharge_ma; /**< The most current out. */
    int32_t discharge_mv; /**< The lowest pack voltage. */
    /**
     * The estimated SOC, as a share of what it was at the end of the last charge. If the lowest cell has been
     * empty for 30 s since then, it counts from there, until a restart. Inverters act on its ends, so it is
     * above 99 % only once the charge has ended, and below 1 % only while the lowest cell is empty.
     */
    uint16_t soc_cpct;
    bool has_soc;       /**< `soc_cpct` is known. */
    bool may_charge;    /**< Nothing but the taper limits a charge. */
    bool may_discharge; /**< The same for a discharge. */
    bool force_charge;  /**< The pack is nearly empty, and should be charged from the grid. */
    bool wants_full;    /**< It has not been full for `full_days`. */
} bms_inverter_limits_t;

/** The stage of the charge. The numbers are stored, and never change. */
typedef enum {
    BMS_STAGE_BULK = 0,       /**< On the way to full, or in use. */
    BMS_STAGE_ABSORPTION = 1, /**< Held at the top, where the cells fill and are balanced. */
    BMS_STAGE_FLOAT = 2,      /**< The charge has ended. Tell your estimator so, within 5 s. */
} bms_charge_stage_t;

/** The state. Read the first fields freely. */
typedef struct {
    bms_inverter_limits_t limits; /**< The result. */
    bms_charge_stage_t stage;     /**< How far the charge has come. */

    /** @cond PRIVATE */
    const bms_charge_control_config_t *config;
    uint32_t looked_ms;
    struct {
        uint32_t held_ms;     /* At the top with a low current, in this charge. */
        uint32_t run_down_ms; /* For which a new charge has been due. */
        uint32_t empty_ms;    /* For which the lowest cell has been empty. */
        uint32_t unfilled_ms; /* Since the last full charge, beyond `unfilled_h`. */
        uint16_t unfilled_h;
        uint16_t full_cpct;  /* The estimate at the end of the last charge. */
        uint16_t empty_cpct; /* The estimate at which the lowest cell has been empty since; or 0. */
        uint16_t drained_ms; /* For which `empty` has been set, up to the time that proves it. */
        uint16_t telling_ms; /* For which `full_cpct` is still being taken. */
        bool ended;          /* The charge has ended since `init`, and no other has begun. */
        bool empty;
        bool forced;
    } cycle;
    struct {
        int32_t target_uv;  /* Of the stage. It and the next two are for the mean cell. */
        int32_t aim_uv;     /* What the highest cell allows. */
        int32_t brake_uv;   /* What the current allows. */
        int32_t pack_mv;    /* At the last look. */
        uint32_t excess_ms; /* For which more has flowed than is allowed. */
        bool holding;       /* Charging was barred at the last look. */
    } voltage;
    /** @endcond */
} bms_charge_control_t;

/**
 * Checks the configuration against the limits and the snapshot's counts, and starts with no current allowed.
 * The pack must measure cells, a temperature and the current.
 */
bms_status_t bms_charge_control_init(bms_charge_control_t *control, const bms_charge_control_config_t *config,
                                     const bms_protection_config_t *limits, const bms_snapshot_t *snapshot,
                                     const char **refused);

/**
 * Renews `limits`. Call it after each bms_protection_step(). `estimate` may be NULL, and only its `status`
 * and `soc_cpct` are used. Unless the pack is `connected` to the inverter, no current is allowed.
 */
void bms_charge_control_step(bms_charge_control_t *control, const bms_protection_t *protection,
                             const bms_snapshot_t *snapshot, const bms_estimate_t *estimate, bool connected);

/**
 * Keeps the stage, a forced charge, and the time and SOC of the last full charge, in 7 bytes:
 * `BMS_ITEM(bms_charge_control, &inverter.control, id)`.
 */
extern const bms_item_type_t bms_charge_control_item;

#ifdef __cplusplus
}
#endif

#endif
