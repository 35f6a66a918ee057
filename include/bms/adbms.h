/**
 * @file
 * @brief Scans a chain of ADBMS6830 or ADES1830 monitors into a snapshot, without blocking.
 *
 * It needs a HAL with `now_us` and `spi_transfer` (for DMA also `spi_poll` and `delay_us`) and a snapshot.
 * In a pack, use adbms_monitor.h, which wraps it. It has not run on real chips.
 *
 * A cycle scans the cells, tests half of their wires and then rests, with the bleed switches closed on
 * request. A reading is the mean over 8 ms, so it keeps at most 35 % of a ripple from 100 Hz up, and 5 %
 * from 1 kHz up. The GPIOs have a converter of their own, and use the bus whenever the cells do not.
 *
 * Results are cleared before each conversion, and every reply must carry the right command counter. So a chip
 * that missed a command or was reset gives a cause, never a number. A bad reply is asked for again, and a
 * chip that has lost its configuration gets it back in the next cycle. After 1.7 s without a step the driver
 * starts as it does after `init`.
 *
 * A device's readings are withheld until it has passed these checks. One that fails withholds them as
 * #BMS_ERR_SENSOR, and gives the status below once repeats have confirmed it.
 *
 * | Status | Cause |
 * | --- | --- |
 * | #BMS_ERR_OPEN_WIRE | A cell reads less than half under a load, or under 0.2 V beside an end or a gap |
 * | #BMS_ERR_OPEN_WIRE | An unused channel reads over 0.9 V, as it also does if it has a cell after all |
 * | #BMS_ERR_SELF_TEST | The C-ADC and the S-ADC differ by 20 mV, or the load changes nothing |
 * | #BMS_ERR_SELF_TEST | The flag CMED, SMED, SPIFLT, TMODCHK or OSCCHK |
 * | #BMS_ERR_REFERENCE | VREF2 is more than 18 mV from 3 V |
 * | #BMS_ERR_SUPPLY | The flag VA_OV, VA_UV, VD_OV, VD_UV, VDE or VDEL |
 * | #BMS_ERR_THERMAL_SHUTDOWN | The flag THSD, which needs no repeat, or a die above 140 °C |
 *
 * Devices count from 0, nearest to the MCU and lowest in the pack. Channels and GPIOs count from 1, as on
 * the chip; in a mask, bit 0 stands for the first. Call every function of one driver from the same context.
 */
#ifndef BMS_ADBMS_H
#define BMS_ADBMS_H

#include "bms/chips.h"
#include "bms/fault.h"
#include "bms/hal.h"
#include "bms/snapshot.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_ADBMS_MAX_DEVICES 32U /**< In a chain. */
#define BMS_ADBMS_CHANNELS 16U    /**< Of each device. */
#define BMS_ADBMS_GPIOS 10U       /**< Of each device. An ADES1830 may lack the last. */

/** Bytes of bms_adbms_config_t::frame. */
#define BMS_ADBMS_FRAME_SIZE(device_count) ((device_count) > 1 ? 4U + 8U * (device_count) : 13U)

/** Optional code, which is linked only if a configuration points to it. */
typedef struct bms_adbms_multiplexing_code bms_adbms_multiplexing_t;

extern const bms_adbms_multiplexing_t bms_adbms_multiplexing; /**< For bms_adbms_config_t::multiplexing. */

/** Memory for one device. Its fields are private. */
typedef struct {
    /** @cond PRIVATE */
    uint16_t channels;
    uint16_t first_cell;
    uint8_t link;     /* The outcome of its latest reply. */
    uint8_t counter;  /* The command counter in that reply. */
    uint8_t doubt[2]; /* For each lane, why the work in hand cannot be believed. */
    uint8_t scanned;  /* The outcome of its latest scan. */
    uint16_t switches;
    uint16_t unswitched;                /* Outputs whose multiplexer has failed to switch. */
    uint16_t aux[BMS_ADBMS_GPIOS + 2U]; /* The GPIOs, VREF2 and the die, coded like a bms_reading_t. */
    struct {
        uint16_t untested;
        uint16_t owed;     /* Their latest turn gave no result. */
        uint16_t to_clear; /* Status flags. */
        uint16_t flags;    /* The latest that failed a check. */
        uint8_t strikes[9];
        uint8_t diagnosis;
    } checks;
    struct {
        int32_t balance[2];    /* Of each pass: the odd channels' results less the even channels'. */
        uint16_t collapsed[2]; /* Of each pass. */
        uint16_t found;        /* In the pass in hand. */
        bool had_balance;      /* The pass before it gave results. */
        uint8_t unloaded[BMS_ADBMS_CHANNELS]; /* The high bytes of the latest scan. */
    } wires;
    /** @endcond */
} bms_adbms_device_t;

/** The chips and how to scan them. Only the first five fields are required. */
typedef struct {
    bms_adbms_device_t *devices; /**< Memory: `device_count` elements. */
    uint8_t device_count;        /**< The number of chips. */
    uint8_t *frame;              /**< Memory that the SPI port, and its DMA, can reach. */
    uint16_t frame_size;         /**< Its bytes; see BMS_ADBMS_FRAME_SIZE(). */
    uint32_t call_interval_us;   /**< As in #bms_pack_config_t, whose value the monitor part uses instead. */

    bool periodic; /**< Steps start on a fixed grid of that interval, so the worst case is less. */
    /** Bus time in one step, though never less than one frame. 0: 3600, or 4/5 of a longer call interval. */
    uint16_t bus_time_us;
    uint8_t bus;      /**< The HAL's SPI bus. */
    uint16_t spi_khz; /**< Its clock, for working out times; 50 to 2000. 0: 1000. */
    /** Up to 1000. A cycle is 0 to 7 ms less, but rests for at least 20 ms. More bleeds better. 0: 80. */
    uint16_t scan_period_ms;

    uint32_t channel_mask;         /**< The channels that have a cell. 0: all. */
    const uint32_t *channel_masks; /**< In place of that, one for each device. */
    /**
     * Each gap between the cells spans a bus bar, and so has a wire on either side. Otherwise a gap of one,
     * three or more channels may have a single wire, whose break the chip's own test cannot show. The driver
     * then also closes every bleed switch in every other cycle, for about three frames or one call.
     */
    bool gaps_are_bars;
    uint16_t gpio_mask;       /**< GPIOs to read in each cycle. The monitor part adds those it needs. */
    uint16_t filter_nf;       /**< The capacitance on each cell input, up to 5000. It matters above 500. */
    uint16_t bleed_settle_us; /**< From opening the bleed switches to converting cells. 0: 5000. */
    uint16_t open_wire_deadline_ms; /**< `init` refuses an `open_wire_ms` with no time to act. 0: 500. */
    uint16_t converter_deadline_ms; /**< The same for `converter_ms`. 0: 1000. */

    const bms_adbms_multiplexing_t *multiplexing; /**< `&bms_adbms_multiplexing`, if there are any. */
    const bms_ltc_mux_t *muxes;                   /**< Those of one device. */
    uint8_t mux_count;                            /**< Elements of `muxes`, up to 8. */
    uint16_t mux_settle_us;                       /**< From switching to converting. 0: 750. */
    /** An output is converted twice, and has not settled if it moved by more than this. 0: 10. */
    uint16_t mux_tolerance_mv;
} bms_adbms_config_t;

/** The worst cases, with retries, the caller's lateness and the other parts' blocking. */
typedef struct {
    uint32_t busy_us;      /**< The bus time of one step. */
    uint32_t cycle_ms;     /**< From one cycle to the next. */
    uint32_t cell_ms;      /**< The age that a cell reading reaches before the next is stored. */
    uint32_t gpio_ms;      /**< The same for a GPIO, over a whole round of any multiplexers. */
    uint32_t startup_ms;   /**< From the start until every reading has been stored. */
    uint32_t open_wire_ms; /**< Until an open wire is confirmed. */
    uint32_t converter_ms; /**< Until any other failed check is. */
} bms_adbms_timing_t;

/** What has happened since `init`, over all devices. They wrap. */
typedef struct {
    uint32_t scans;             /**< Scans completed. */
    uint16_t corrupt_replies;   /**< Replies with a wrong PEC. */
    uint16_t missing_replies;   /**< Replies of all ones. */
    uint16_t hal_errors;        /**< Transfers that the HAL failed. */
    uint16_t retries;           /**< Frames that were repeated. */
    uint16_t wrong_counts;      /**< Replies with a wrong command counter. */
    uint16_t empty_results;     /**< Results that were not there after a conversion. */
    uint16_t config_mismatches; /**< Configurations that read back wrong. */
    uint16_t chip_resets;       /**< Chips that were found to have slept or lost power. */
    uint16_t mux_errors;        /**< Multiplexers that did not switch or settle. */
    uint16_t failed_checks;     /**< Checks that failed, confirmed or not. */
    uint16_t bleeding_ms;       /**< The time for which cells have been bled on request. */
} bms_adbms_counters_t;

/** The state of one device. */
typedef struct {
    bms_status_t status; /**< #BMS_OK, or the gravest thing that is wrong with it. */
    /** The latest flags that failed a check: byte 4 of status group C in the high half, byte 5 in the low. */
    uint16_t flags;
    bms_chip_t chip; /**< Its cells, the temperature of its die, and any open pin. */
} bms_adbms_health_t;

typedef struct bms_adbms bms_adbms_t; /**< See #bms_adbms. */

/** @cond PRIVATE */
/* One of the two sequences that share the bus. */
typedef struct {
    uint8_t stage;
    uint8_t phase;    /* Within the stage. */
    bool waiting;     /* It goes on when its timer has run out. */
    bool may_repeat;  /* A retry is left for the write that is being read back. */
    bool repeat;      /* A device has not taken that write. */
    uint32_t sent_ms; /* When its latest frame began. */
    uint32_t wait_from_us;
    uint32_t wait_us;
} bms_adbms_lane_t;
/** @endcond */

/** The driver. Read the first three fields freely. */
struct bms_adbms {
    const bms_adbms_config_t *config; /**< As given to `init`. */
    bms_adbms_counters_t counters;    /**< A counter for each cause of error. */
    bms_adbms_timing_t timing;        /**< Worked out by `init`. */
    /** @cond PRIVATE */
    const bms_hal_t *hal;
    bms_snapshot_t *snapshot;
    bool running;
    bms_adbms_lane_t lanes[2];
    /* The request in hand, and the bus that carries it out. */
    struct {
        uint8_t lane;     /* Whose it is. */
        bool held;        /* That lane makes the next one too. */
        uint8_t request;  /* Its kind. */
        uint8_t transfer; /* What the HAL has in hand. */
        uint8_t group;
        uint8_t groups_left; /* A mask, from `group` on. */
        uint8_t device;      /* The first that has yet to answer for this group. */
        uint8_t retries_left;
        uint8_t counted; /* Commands since the latest read. */
        uint8_t slack;   /* How many of them a sound chip may not have counted. */
        bool dry;        /* `init` is timing the frames, and nothing is in them. */
        uint16_t command;
        uint16_t bytes_us;
        void (*handler)(bms_adbms_t *adbms, bms_adbms_device_t *device, uint8_t *group);
        uint32_t duration_us; /* Of what the request starts. */
        uint32_t quiet_us;    /* When the bus fell silent. */
        uint32_t spoke_ms;
        uint32_t call_interval_us;
        uint32_t bus_time_us;
    } link;
    /* The lane of the cells. */
    struct {
        uint8_t groups;  /* Those of results that hold a cell, as a mask. */
        uint8_t repeats; /* Of the phase. */
        uint8_t pass;    /* Of the wire test. */
        bool probes;     /* That test needs the bleed switches. */
        bool troubled;   /* The chips need waking and configuring. */
        bool hurried;    /* A check is waiting, so the cycle does not rest. */
        uint16_t dither;
        uint32_t began_ms;
        uint32_t sampled_ms;
    } cycle;
    struct {
        const uint8_t *cells;
        uint32_t asked_ms;
        uint16_t closed_ms;
        bool closed;    /* On request. */
        bool unsettled; /* A switch has been closed since the latest scan. */
    } bleed;
    /* The lane of the GPIOs. */
    struct {
        uint16_t gpio_mask;
        uint16_t inputs; /* Those of the job in hand, as a mask of bms_adbms_device_t::aux. */
        uint16_t left;   /* Those of them that have yet to be converted. */
        bool direct_due;
        bool round_due;
        bool second;     /* The outputs are being converted again. */
        bool flawed;     /* A result of this job is missing. */
        bool blank;      /* A device has answered this job with all ones. */
        bool may_redo;   /* One job in each round is done again if so. */
        bool delivering; /* The multiplexers' outputs are being handed over. */
        uint32_t sampled_ms;
        uint32_t direct_ms; /* When the GPIOs without a multiplexer were sampled. */
        void (*listener)(void *context);
        void *context;
    } aux;
    struct {
        uint8_t position; /* In the round. */
        uint8_t positions;
        uint8_t switching; /* The one that is being sent its byte. */
        uint8_t open;      /* Those known to connect nothing. */
        uint16_t lines;
        uint16_t lines_low;
        uint16_t outputs;
        uint8_t inputs[8];
    } mux;
    /** @endcond */
};

/**
 * Checks the configuration and works out `timing`, with no bus traffic. The snapshot must have one cell
 * for each channel in use, or `"snapshot.cell_count"` is refused. After a failure, steps do nothing.
 */
bms_status_t bms_adbms_init(bms_adbms_t *adbms, const bms_adbms_config_t *config, const bms_hal_t *hal,
                            bms_snapshot_t *snapshot, const char **refused);

/**
 * Advances the snapshot's clock, does the work that is due and returns the microseconds until there is
 * more. Calling sooner is harmless. With DMA it waits only for frames of up to 13 bytes, unless the call
 * interval is above 2 ms, or 0.5 ms with multiplexers. If the HAL has `delay_us`, it sits out a wait of up
 * to 1.5 ms that is less than half the call interval, and counts that as bus time.
 */
uint32_t bms_adbms_step(bms_adbms_t *adbms);

/**
 * After `init`: has a step call `on_gpios` each time there is a new set of GPIO readings. There is one
 * listener, so do not call this on the driver of a monitor part, which would lose its temperatures.
 */
void bms_adbms_listen(bms_adbms_t *adbms, void (*on_gpios)(void *context), void *context);

/**
 * The latest voltage of a GPIO, or with 0 of VREF2, or why there is none. #BMS_ERR_STALE after
 * `timing.gpio_ms`. The output of a multiplexer gives #BMS_ERR_MUX except in `on_gpios`, while
 * bms_adbms_mux_input() names its input.
 */
bms_status_t bms_adbms_gpio_uv(const bms_adbms_t *adbms, uint8_t device, uint8_t gpio, int32_t *voltage_uv);

/** In `on_gpios`: the input, from 0, that a multiplexer has connected; #BMS_NOWHERE if none. */
uint8_t bms_adbms_mux_input(const bms_adbms_t *adbms, uint8_t mux);

/** Fills in a device's health and returns its `status`; #BMS_ERR_ARGUMENT if there is no such device. */
bms_status_t bms_adbms_health(const bms_adbms_t *adbms, uint8_t device, bms_adbms_health_t *health);

/**
 * Asks for cells to be bled: bit i % 8 of byte i / 8 for cell i, or NULL for none. The bits are not copied,
 * but read once in each cycle. A device with any invalid reading or failed check does not bleed. The request
 * lapses after 1 s, and if the steps stop the chips open their switches within 2.2 s.
 */
void bms_adbms_bleed(bms_adbms_t *adbms, const uint8_t *cells);

/**
 * The two bytes that follow data on the bus, high byte first: `counter << 10` and the PEC10 of both. A write
 * has the counter 0. Any context.
 */
uint16_t bms_adbms_trailer(const uint8_t *data, size_t size, uint8_t counter);

#ifdef __cplusplus
}
#endif

#endif
