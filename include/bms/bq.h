/**
 * @file
 * @brief One BQ76942, BQ769142 or BQ76952 on I2C: cells, thermistors, current, FETs and balancing.
 *
 * List it as `BMS_PART(bms_bq, &bq, &bq_config)`, or use the driver alone through the functions below.
 * The driver writes the chip's settings at each start and after each reset of the chip, and reads them back
 * then and in the background. A reading is stored only after the chip has reported a new measurement. It
 * has no way to send the commands that burn OTP, seal the chip or blow its fuse.
 *
 * The chip's comparators are set a little outside the pack's limits, as a second layer. Their trips become
 * the pack's faults. docs/reference/bq769x2.md gives the levels.
 *
 * No floating point. It needs the HAL's `i2c_transfer`, of up to 32 bytes, and `delay_us`, for gaps of up to
 * 1.1 ms between commands. Use an object from one context.
 */
#ifndef BMS_BQ_H
#define BMS_BQ_H

#include "bms/pack.h"

#ifdef __cplusplus
extern "C" {
#endif

/** A part number. Its fields are private. */
typedef struct {
    uint16_t inputs;        /**< @private The chip's own mask of all its channels. */
    uint16_t device_number; /**< @private 0 if it is not known. */
    uint8_t slots;          /**< @private The most conversions in one loop. */
} bms_bq_chip_t;

extern const bms_bq_chip_t bms_bq76942;  /**< 3 to 10 cells. */
extern const bms_bq_chip_t bms_bq769142; /**< 3 to 14 cells. */
extern const bms_bq_chip_t bms_bq76952;  /**< 3 to 16 cells. */

/**
 * The gate of the charge FET, as a pin for a part's switch or for the pack's `shutdown_pin`. A FET is on
 * while every such pin that the pack names for it is active, and stays off if the pack names none. It opens
 * within the call that releases it, and can take 300 ms to close.
 */
#define BMS_BQ_CHARGE_FET ((bms_pin_t)0x5FDU)
#define BMS_BQ_DISCHARGE_FET ((bms_pin_t)0x5FEU) /**< The same for the discharge FET. */
#define BMS_BQ_BOTH_FETS ((bms_pin_t)0x5FFU)     /**< The same for both, as one switch. */

struct bms_ntc;

/** The chip and its board. */
typedef struct {
    const bms_bq_chip_t *chip; /**< Required, such as `&bms_bq76952`. */
    /** For the part; required with thermistors. The lower leg, with exactly 18 kΩ or 180 kΩ in series. */
    const struct bms_ntc *ntc;
    /** Bit 0 for channel 1: those with a cell, among them the lowest two and the top one. 0: all. */
    uint16_t channel_mask;
    /** The pins with a thermistor. From bit 0: CFETOFF, DFETOFF, ALERT, TS1, TS2, TS3, HDQ, DCHG, DDSG. */
    uint16_t thermistor_mask;
    /** From 50 µΩ to 100 mΩ. 0: there is none, and the chip neither measures nor limits the current. */
    uint32_t shunt_uohm;
    /**
     * It is rounded down to a level of the chip (10 mV on the shunt, then steps of 20 to 50 mV up to 0.5 V),
     * which must be at least twice the discharge limit. 0: five times that limit, rounded up.
     */
    int32_t short_circuit_ma;
    /**
     * The thermistors' pull-up in this very chip: 14400 to 21600 chooses the 18 kΩ one, and 140000 to 216000
     * the 180 kΩ one. 0: 18000. Each 4 % that it is wrong moves a temperature by 1 to 1.5 °C.
     */
    uint32_t pull_up_ohm;
    uint16_t i2c_khz;     /**< The rate that the bus achieves, from 50 to 400. 0: 400. */
    uint16_t bus_time_us; /**< A step starts no transfer after this long. 0: 2500, or the call interval. */
    uint8_t bus;          /**< The HAL's I2C bus. */
    uint8_t address;      /**< Of 7 bits. 0: 0x08. */
    /**
     * The chip opens its FETs after this long a silence, and up to 1 s more. 0: 2 s. Without `off_pin`, that
     * is how long they stay on once the bus has failed, whatever the pack's deadlines are.
     */
    uint8_t watchdog_s;
    /**
     * The driver finds out whether the chip uses CRC, and switches it on. This leaves it off in a chip that
     * starts without. Each value is then read until two reads agree, but a command has no protection: none
     * that the driver sends is one flipped bit away from an irreversible one, yet some are two away.
     */
    bool no_crc;
    bool parallel_fets; /**< Each FET has its own path, so the chip need not spare a body diode. */
    /**
     * A high level on DFETOFF opens both FETs. Wire an inverted `shutdown_pin` to it, with a pull-up. The
     * part then refuses `allow_recovery`, since any fault holds both off.
     */
    bool off_pin;
} bms_bq_config_t;

/** Worst cases, from `init`. They allow for one failed transfer in each scan. */
typedef struct {
    uint16_t cell_ms;        /**< The age of a cell or the current before its successor is stored. */
    uint16_t temperature_ms; /**< The same for a thermistor. */
    uint16_t startup_ms;     /**< From `init`, sleep or a change of limits to a whole set of readings. */
    /** Until an open wire between two cells is found: with 220 nF, a typical chip and a steady load. */
    uint16_t open_wire_ms;
    uint32_t busy_us; /**< The longest that a step blocks, however the chip stretches the clock. */
} bms_bq_timing_t;

/** What has happened since `init`. Each wraps. */
typedef struct {
    uint16_t scans;      /**< Sets of fresh readings. */
    uint16_t bus_errors; /**< Transfers that were not acknowledged, ran out of time or failed in the HAL. */
    uint16_t corrupt;    /**< Replies with a wrong CRC, or that made no sense. */
    uint16_t resets;     /**< Times that the chip was found to have lost its settings. */
} bms_bq_counters_t;

/** @cond PRIVATE */
typedef struct {
    const bms_hal_t *hal;
    uint32_t commanded_us; /* When the latest command was sent. */
    uint16_t unsettled;    /* The words of the present fetch that are not yet believed. */
    uint16_t seen;         /* Those that it has read. */
    uint8_t fetches;       /* Its transfers so far. */
    uint8_t bus;
    uint8_t address;
    bool crc;
} bms_bq_link_t;

/* The limits from which the levels were last worked out. */
typedef struct {
    int32_t cell_min_uv, cell_max_uv, current_min_ma, current_max_ma;
    bms_fault_timing_t timing;
} bms_bq_limits_t;

/* In the chip's own steps. */
typedef struct {
    uint16_t voltage_delay;
    uint8_t cuv, cov, occ, ocd1, ocd2, scd;
    uint8_t current_scale;
    uint8_t enabled;
} bms_bq_levels_t;

/* The chip's registers as last read. */
typedef struct {
    uint16_t voltages[16];
    uint16_t temperatures[10]; /* The die, then each pin. */
    uint16_t answer[6];        /* To a subcommand. */
    uint16_t safety, status, alarm, current, fets;
} bms_bq_registers_t;

typedef struct {
    uint32_t wrong_ms;    /* When they were last as wanted. */
    uint32_t released_ms; /* When the blocks were last lifted. */
    uint8_t wanted;
    uint8_t released; /* Those that the chip may not be blocking. */
} bms_bq_fets_t;

typedef struct {
    int16_t usual_mv[16]; /* How far each cell lies from the mean. */
    int16_t usual_mean_mv;
    int16_t unrest_mv;
    uint8_t topless_scans; /* For which the top cell has read as nothing. */
    uint8_t cell;          /* Below the wire that is suspected. */
    uint8_t scans;         /* For which it has been; once it is open, those left until it counts as mended. */
    bool open;
    bool learned;
} bms_bq_wires_t;

typedef struct {
    uint32_t asked_ms, sent_ms, counted_ms;
    uint16_t asked; /* By cell. */
    uint16_t sent;  /* By input. */
    uint16_t total_ms;
} bms_bq_bleed_t;

typedef struct {
    int64_t total;    /* In mAh / 2^32. */
    uint64_t counted; /* The chip's latest count. */
    uint32_t seconds; /* And its time. */
    bool known;
} bms_bq_charge_t;

typedef struct {
    uint32_t cleared_ms;   /* When the chip's flag for a new measurement was cleared. */
    uint32_t unflagged_ms; /* When it was last seen to be clear. */
    uint32_t read_ms;      /* The readings that are stored were all read after this. */
    uint32_t stored_ms;    /* When readings were last stored, or the wait for the first began. */
    uint32_t running_ms;   /* Since when the chip has measured without a break. */
    uint32_t summed_ms;    /* Since when the current has been summed. */
    uint32_t explained_ms; /* When the readings last explained a voltage trip. */
    int32_t current_sum;
    int32_t current_ma;
    uint16_t temperatures[10]; /* As of the latest storing. */
    uint8_t current_count;
    uint8_t trips;     /* Safety Status A at the scan before. */
    uint8_t explained; /* Those of its trips that they have explained. */
    bool fresh;
    bool running;
    bool warm; /* The temperatures were all measured in this run. */
} bms_bq_scan_t;
/** @endcond */

/** The state. Read the first fields freely. */
typedef struct {
    /**
     * #BMS_OK while it measures, and #BMS_PENDING while it starts or wakes. Otherwise why there are no
     * readings; among the causes are #BMS_ERR_STATE for a sealed chip, and #BMS_ERR_CONFIG for another part
     * number, for a cell on a channel that `channel_mask` leaves out, or for limits that were changed to what
     * `init` would refuse. It keeps trying.
     */
    bms_status_t status;
    /** What the chip's comparators have tripped on, and #BMS_FAULT_OUTPUT while a FET disobeys. */
    bms_fault_set_t faults;
    /** The chip's charge counter, in mA s since `init`; positive charges. It is read about twice a second. */
    int64_t charge_mas;
    bool charge_on;             /**< The chip drove this FET's gate at the latest scan. */
    bool discharge_on;          /**< Likewise. */
    bms_bq_timing_t timing;     /**< What it promises. */
    bms_bq_counters_t counters; /**< What has happened. */

    /** @cond PRIVATE */
    const bms_bq_config_t *config;
    const bms_protection_config_t *limits;
    bms_snapshot_t *snapshot;
    bms_bq_link_t link;
    bms_bq_limits_t seen_limits;
    bms_bq_levels_t levels;
    bms_bq_registers_t registers;
    bms_bq_scan_t scan;
    bms_bq_fets_t fets;
    bms_bq_wires_t wires;
    bms_bq_bleed_t bleed;
    bms_bq_charge_t charge;
    uint32_t waiting_since_us;
    uint16_t wait_us;
    uint16_t budget_us;
    uint16_t inputs; /* The chip's own mask of the channels with a cell. */
    uint8_t stage;
    uint8_t failures; /* In a row. */
    uint8_t setbacks; /* Answers that did not come, and settings that did not hold. */
    uint8_t block;    /* Of the settings: the next to write or to verify. */
    uint8_t question; /* Whose answer is awaited. */
    uint8_t turn;     /* Of the background checks. */
    uint8_t bad_references;
    uint8_t changes; /* Counts each storing and withdrawal of readings. */
    bool configured;
    bool new_levels; /* The limits have changed, so the chip is being set up again. */

    /* The part's. */
    bms_chips_t chips;
    uint8_t seen_changes;
    /** @endcond */
} bms_bq_t;

/**
 * Checks the configuration against the limits and the snapshot, which must have as many cells as the chip.
 * Nothing is sent until the first step, which opens the FETs. `call_interval_us` is the longest that a step
 * comes late. If `*limits` changes later, the FETs open and the readings pause while the chip is set anew.
 */
bms_status_t bms_bq_init(bms_bq_t *bq, const bms_bq_config_t *config, const bms_protection_config_t *limits,
                         const bms_hal_t *hal, bms_snapshot_t *snapshot, uint32_t call_interval_us,
                         const char **refused);

/**
 * Does the work that is due and returns the microseconds until there is more. Advance the snapshot first.
 * It stores the cells, and the mean current of each scan. A current beyond twice the limits may be clipped.
 */
uint32_t bms_bq_step(bms_bq_t *bq);

/** A thermistor's share of its divider's supply is given in parts of this. */
#define BMS_BQ_SUPPLY 32768U

/** For bms_ntc_convert(): the thermistor at a bit of `thermistor_mask`, or the reason why there is none. */
bms_status_t bms_bq_thermistor(const bms_bq_t *bq, uint8_t pin, uint16_t *share);

/**
 * Says which FETs are to be on; not for a driver that is a part. It opens a FET before it returns, and if
 * that fails the steps keep trying. The chip can only release both together, so when one alone closes, the
 * other may conduct for about a millisecond.
 */
void bms_bq_set_fets(bms_bq_t *bq, bool charge, bool discharge);

/** As bms_chips_t::bleed. The request lapses after 1 s. If the MCU dies, the chip stops within 4 s. */
uint16_t bms_bq_bleed(bms_bq_t *bq, const uint8_t *cells);

/**
 * Opens the FETs, stops bleeding and lets the chip sleep, until the next step. Its comparators go on working.
 * Call it again until it gives #BMS_OK. It blocks for about 5 ms at most at 400 kHz.
 */
bms_status_t bms_bq_sleep(bms_bq_t *bq);

/**
 * The driver as a part. Its thermistors are the first sensors of the snapshot. bms_pack_init() opens the FETs
 * even if it refuses the pack, and a pause lets the chip sleep. A reset of the chip while a FET is on trips
 * #BMS_FAULT_COMMUNICATION at once. A short circuit always latches.
 */
extern const bms_part_type_t bms_bq_part;

#ifdef __cplusplus
}
#endif

#endif
