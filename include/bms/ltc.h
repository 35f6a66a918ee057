/**
 * @file
 * @brief Scans LTC6804 or LTC6810 to LTC6813 monitors into a snapshot, without blocking.
 *
 * It needs a HAL with `now_us` and `spi_transfer` (for DMA also `spi_poll` and `delay_us`) and a snapshot.
 * In a pack, use monitor.h, which wraps it.
 *
 * A cycle is a scan of GPIOs and cells, one or two diagnostics, and some multiplexer inputs. Cells are bled
 * meanwhile, except while they are being measured.
 * Before a scan the results are cleared and read back as cleared, and during it the configuration is read
 * back. So a chip that missed a command or was reset gives a cause, never a number. A bad reply is asked for
 * again, and a chip that has lost its configuration gets it back in the next cycle. Readings are dated from
 * the start of their scan. After 1.7 s without a step the driver starts as it does after `init`.
 *
 * Diagnostics, multiplexers and bleeding are linked only if the configuration points to them.
 * Devices count from 0, nearest to the MCU and lowest in the pack. Channels and GPIOs count from 1, as on
 * the chip; in a mask, bit 0 stands for the first. Call every function of one driver from the same context.
 */
#ifndef BMS_LTC_H
#define BMS_LTC_H

#include "bms/chips.h"
#include "bms/fault.h"
#include "bms/hal.h"
#include "bms/ltc_frame.h"
#include "bms/snapshot.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BMS_LTC_MAX_DEVICES 32U     /**< In a daisy chain. An addressed bus takes 16. */
#define BMS_LTC_MAX_MUXES 8U        /**< On each device. */
#define BMS_LTC_BLEED_HOLD_MS 1000U /**< How long a call of bms_ltc_bleed() stays in force. */

/** Bytes of bms_ltc_config_t::frame for a daisy chain. An addressed bus needs those of one device. */
#define BMS_LTC_FRAME_SIZE(device_count) (BMS_LTC_COMMAND_SIZE + BMS_LTC_GROUP_SIZE * (device_count))

/** The mask bit of a channel or GPIO, counted from 1. */
#define BMS_LTC_BIT(number) (1UL << ((number)-1))

/** The mask of the first `count` channels or GPIOs. */
#define BMS_LTC_FIRST(count) ((1UL << (count)) - 1U)

/** Optional code: the type of the one object below. */
typedef struct bms_ltc_diagnostics_code bms_ltc_diagnostics_t;
typedef struct bms_ltc_multiplexing_code bms_ltc_multiplexing_t; /**< Likewise. */
typedef struct bms_ltc_bleeding_code bms_ltc_bleeding_t;         /**< Likewise. */

extern const bms_ltc_diagnostics_t bms_ltc_diagnostics;   /**< For bms_ltc_config_t::diagnostics. */
extern const bms_ltc_multiplexing_t bms_ltc_multiplexing; /**< For bms_ltc_config_t::multiplexing. */
extern const bms_ltc_bleeding_t bms_ltc_bleeding;         /**< For bms_ltc_config_t::bleeding. */

/** The diagnostics. Each is the number of a bit in the sets of #bms_ltc_health_t. */
typedef enum {
    BMS_LTC_CHECK_WIRES_UP,      /**< The sense wires, pulled up; gives #BMS_ERR_OPEN_WIRE. */
    BMS_LTC_CHECK_WIRES_DOWN,    /**< The same, pulled down. */
    BMS_LTC_CHECK_CELL_TEST_1,   /**< The cell self-test. It and the next nine give #BMS_ERR_SELF_TEST. */
    BMS_LTC_CHECK_CELL_TEST_2,   /**< Its second pattern. */
    BMS_LTC_CHECK_AUX_TEST_1,    /**< The GPIO self-test. */
    BMS_LTC_CHECK_AUX_TEST_2,    /**< Its second pattern. */
    BMS_LTC_CHECK_STATUS_TEST_1, /**< The status self-test. */
    BMS_LTC_CHECK_STATUS_TEST_2, /**< Its second pattern. */
    BMS_LTC_CHECK_OVERLAP,       /**< Two converters agree on one cell. Not LTC6804, LTC6810. */
    BMS_LTC_CHECK_SUM,           /**< The cells add up to the measured stack. */
    BMS_LTC_CHECK_DECODER,       /**< MUXFAIL: the chip's input multiplexer. */
    BMS_LTC_CHECK_REDUNDANCY,    /**< The redundant digital filter agrees. Not LTC6804. */
    BMS_LTC_CHECK_REFERENCE,     /**< The second reference; gives #BMS_ERR_REFERENCE. */
    BMS_LTC_CHECK_SUPPLY,        /**< The analog and digital supplies; gives #BMS_ERR_SUPPLY. */
    BMS_LTC_CHECK_THERMAL,       /**< THSD, or a die above 140 °C; gives #BMS_ERR_THERMAL_SHUTDOWN. */
} bms_ltc_check_t;

/** Memory for one device. Its fields are private. */
typedef struct {
    uint8_t fault;       /**< @private Why nothing is believed in this cycle. */
    uint8_t diagnosis;   /**< @private What the diagnostics hold against it. */
    uint8_t link;        /**< @private The outcome of its latest reply. */
    uint8_t flags;       /**< @private Of the diagnostics. */
    uint8_t open_pin;    /**< @private */
    uint16_t first_cell; /**< @private */
    uint32_t channels;   /**< @private */
    uint32_t work;       /**< @private What the running stage has seen of it so far. */
    uint16_t aux[10];    /**< @private In the order of the registers, coded like a #bms_reading_t. */
    uint16_t stack;      /**< @private Coded likewise. */
    uint16_t die;        /**< @private Coded likewise. */
    uint16_t untested;   /**< @private */
    uint16_t suspected;  /**< @private */
    uint16_t confirmed;  /**< @private */
    uint16_t due;        /**< @private Checks to run out of turn. */
    uint8_t pulled[18];  /**< @private The high bytes of the latest open-wire test. */
    uint16_t unswitched; /**< @private Outputs whose multiplexer has failed to switch. */
    uint32_t switches;   /**< @private The bleed switches of this cycle. */
    /** @cond PRIVATE */
    /** @private What the running check has seen of it so far, beside `work`. */
    struct {
        uint16_t movement; /* In codes, of all cells together since the scan. */
        uint16_t next_cell;
        uint16_t rise; /* The most that one cell has moved with a pull, */
        uint16_t drop; /* and one against it. */
        uint8_t top;   /* The pin above the first. */
        uint8_t base;  /* The pin below the second. */
    } seen;
    /** @private A pin that the pulls move a little. */
    struct {
        uint16_t size;
        uint8_t pin;
        uint8_t count; /* Tests in a row. */
    } nudge;
    int8_t sum_run; /* Sums in a row with the stack too high, or if negative too low. */
    /** @endcond */
} bms_ltc_device_t;

/**
 * The worst cases, with one cycle's retries, the caller's lateness and the other parts' blocking. In a pack
 * that has no time for the retries `cell_ms` leaves them out, and a cycle that needs them lets the cells go
 * stale.
 */
typedef struct {
    uint32_t busy_us;      /**< The bus time of one step. */
    uint32_t cycle_ms;     /**< From one cycle to the next. */
    uint32_t cell_ms;      /**< The age that a cell reading reaches before the next is stored. */
    uint32_t gpio_ms;      /**< The same for a GPIO, over a whole round of any multiplexers. */
    uint32_t startup_ms;   /**< From the start until every reading has been stored. */
    uint32_t open_wire_ms; /**< Until an open wire is confirmed. 0 without diagnostics. */
    uint32_t converter_ms; /**< Until a stuck converter or a drifted reference is. Likewise. */
    /** Until any other failed check is. The sum takes 13 to 26 times as long under ripple, or on an LTC6804,
     * where it finds nothing without `delay_us`, on an AVR, or in a pack that has no time for random delays.
     */
    uint32_t any_check_ms;
} bms_ltc_timing_t;

/** The chips and how to scan them. Only the first five fields are required. */
typedef struct {
    const bms_ltc_chip_t *chip; /**< Such as `&bms_ltc6813`. */
    bms_ltc_device_t *devices;  /**< Memory: `device_count` elements. */
    uint8_t device_count;       /**< The number of chips. */
    uint8_t *frame;             /**< Memory that the SPI port, and its DMA, can reach. */
    uint16_t frame_size;        /**< Its bytes; see BMS_LTC_FRAME_SIZE(). */

    uint32_t channel_mask;         /**< The channels that have a cell. 0: all. */
    const uint32_t *channel_masks; /**< In place of that, one for each device. */
    const uint8_t *addresses;      /**< Of each -2 part. NULL: they count up from 0. */
    uint16_t gpio_mask;            /**< GPIOs to read in each scan. The monitor part adds those it needs. */
    bms_ltc_mode_t mode;           /**< For cells and GPIOs. Diagnostics use 7 kHz or 3 kHz. */
    uint8_t bus;                   /**< The HAL's SPI bus. */
    uint16_t spi_khz;              /**< Its clock, for working out times; at least 50. 0: 1000. */
    /**
     * Failed frames that are repeated in one cycle; multiplexers get as many again. 0: 3, and one more for
     * every two addressed chips.
     */
    uint8_t retries;

    uint16_t scan_period_ms;   /**< Up to 1000; each cycle is 0 to 7 ms less. 0: flat out. */
    uint32_t call_interval_us; /**< As in #bms_pack_config_t, whose value the monitor part uses instead. */
    bool periodic; /**< Steps start on a fixed grid of that interval, so the worst case is less. */
    /** Bus time in one step, though never less than one frame. 0: 2500, or 4/5 of a longer call interval. */
    uint16_t bus_time_us;
    /**
     * For the highest scan rate: for this long, up to 1000, further scans follow a cycle's first back to
     * back. They clear the results and check every PEC, but leave out the read-backs. So their readings are
     * dated from the first, since nothing proves that they are newer. 0: every scan has the read-backs.
     */
    uint16_t burst_ms;

    /**
     * `&bms_ltc_diagnostics`. A device's readings are withheld until it has passed every check. A check that
     * fails withholds them as #BMS_ERR_SENSOR and is repeated; if it fails again they have its own status.
     */
    const bms_ltc_diagnostics_t *diagnostics;
    uint16_t filter_nf;        /**< The capacitance on each C pin, up to 2500. 0: 10. */
    uint16_t sum_tolerance_mv; /**< Between the cells' sum and the stack, beyond 0.5 %. 0: 50. */
    uint16_t
        open_wire_deadline_ms; /**< `init` refuses an `open_wire_ms` that leaves no time to act. 0: 500. */
    uint16_t converter_deadline_ms; /**< The same for `converter_ms`. 0: 1000. */

    const bms_ltc_multiplexing_t *multiplexing; /**< `&bms_ltc_multiplexing`, if there are multiplexers. */
    const bms_ltc_mux_t *muxes;                 /**< Those of one device. */
    uint8_t mux_count;                          /**< Elements of `muxes`. */
    uint8_t mux_inputs_per_scan;                /**< More speeds up temperatures and slows cells. 0: 4. */
    uint16_t mux_settle_us;                     /**< From switching to converting. 0: 750. */
    /** An output is converted twice, and has not settled if it moved by more than this. 0: 10, or
     * 20 in the two fast modes. */
    uint16_t mux_tolerance_mv;

    const bms_ltc_bleeding_t *bleeding; /**< `&bms_ltc_bleeding`, for bms_ltc_bleed(). */
    /**
     * The switches close for what is left of `scan_period_ms`, and at least this long, up to 1000. 0: 15.
     * With both 0 and with diagnostics, bleeding sets the pace: its cycles last until it has 70 % of the
     * time, as far as the deadlines allow. That shortens a ride-through that is left out.
     */
    uint16_t bleed_ms;
    uint16_t bleed_settle_us; /**< From opening them to converting cells. 0: 5000. */

    /**
     * No masked channel below the top cell spans a bus bar. Otherwise the sum check allows each a drop of
     * 0.3 V, and so misses a cell that reads that much more too high.
     */
    bool no_bus_bars;
} bms_ltc_config_t;

/** What has happened since `init`, over all devices. They wrap. */
typedef struct {
    uint32_t scans;             /**< Scans completed. */
    uint16_t corrupt_replies;   /**< Replies with a wrong PEC. */
    uint16_t missing_replies;   /**< Replies of all ones. */
    uint16_t hal_errors;        /**< Transfers that the HAL failed. */
    uint16_t retries;           /**< Frames that were repeated. */
    uint16_t missed_clears;     /**< Results that were still there after a clear. */
    uint16_t empty_results;     /**< Results that were not there after a conversion. */
    uint16_t bad_results;       /**< Results that failed the redundancy check, or were out of range. */
    uint16_t config_mismatches; /**< Configurations that read back wrong. */
    uint16_t chip_resets;       /**< Chips found with their configuration lost. */
    uint16_t mux_errors;        /**< Multiplexers that did not switch or settle. */
    uint16_t failed_checks;     /**< Diagnostics that failed, confirmed or not. */
    uint16_t bleeding_ms;       /**< The time for which bleed switches have been closed. */
} bms_ltc_counters_t;

/** The state of one device. The sets hold `1 << check` for each #bms_ltc_check_t. */
typedef struct {
    bms_status_t status; /**< #BMS_OK, or the gravest thing that is wrong with it. */
    uint16_t untested;   /**< Checks that have not run since the start, or twice gave no result. */
    uint16_t suspected;  /**< Checks that failed, and have not been cleared since. */
    uint16_t confirmed;  /**< Those of them that failed twice running. */
    uint8_t open_pin;    /**< n of a pin Cn that seems open, or #BMS_NOWHERE. */
} bms_ltc_health_t;

typedef struct bms_ltc bms_ltc_t; /**< See #bms_ltc. */

/** The driver. Read `config`, `counters` and `timing` freely. The rest is grouped by mechanism. */
struct bms_ltc {
    /** @cond PRIVATE */
    /** @private Where the cycle stands. */
    struct {
        uint8_t stage;   /* 0 until `init` succeeds. */
        uint8_t phase;   /* Within the stage. */
        uint8_t repeats; /* Conversions that the phase has left. */

        bool troubled;      /* The chips need waking and configuring. */
        bool hurried;       /* A diagnostic is waiting. */
        bool calm;          /* `init` is timing a cycle with bleeding and rest. */
        bool bursting;      /* A further scan follows this one. */
        bool confirming;    /* A check has failed once, and its repeat cannot wait for multiplexers. */
        uint16_t dither;    /* Its high bits are random, and change with each scan. */
        uint16_t settle_us; /* What the cell inputs need before their next conversion. */
        uint32_t now_ms;    /* The snapshot's clock as of the latest request, or that of a rehearsal. */
        uint32_t scan_ms;   /* When this cycle's scan began. */
    } cycle;
    /** @private The diagnostics' rota. */
    struct {
        uint8_t running;
        uint8_t phase;
        uint16_t turn;     /* Counts the checks of the rota. */
        uint16_t began_ms; /* The running check. */
        uint16_t stall_ms; /* For which other parts may block once. */

        uint8_t drifts;      /* Counts the extra pulls. */
        uint8_t out_of_turn; /* Checks that were due since the latest of the rota. */
        bool was_due;        /* The running check is one of them. */
        bool is_second;      /* It is the second of its cycle. */
        bool pulled_up;      /* The direction of the latest open-wire test. */
    } checks;
    /** @endcond */
    const bms_ltc_config_t *config; /**< As given to `init`. */
    const bms_hal_t *hal;           /**< @private */
    bms_snapshot_t *snapshot;       /**< @private */
    /** @cond PRIVATE */
    /** @private The request in hand, and the bus that carries it out. */
    struct {
        uint8_t group;        /* The register group in hand. */
        uint8_t device;       /* The first that has yet to be dealt with for this group. */
        uint8_t retries_left; /* In this cycle. */
        uint8_t transfer;     /* What the HAL has in hand. */
        bool dry;             /* `init` is timing the frames, and nothing is in them. */
        bool writing;
        bool waiting;       /* The request is held until the timer has run out. */
        uint16_t command;   /* To broadcast, or 0. */
        uint16_t groups;    /* To read or write, from `group` on. */
        uint16_t linger_us; /* To spend in the step before the next frame. */
        uint16_t bytes_us;  /* The time of 16 bytes. */
        /* Takes a device's reply, or fills in its data. */
        void (*handler)(bms_ltc_t *ltc, bms_ltc_device_t *device, uint8_t *group, bms_status_t link);
        uint32_t conversion_us; /* Of `command`. */
        uint32_t wait_from_us;
        uint32_t wait_us;
        uint32_t quiet_us; /* When the bus fell silent. */
        uint32_t spoke_ms; /* When the chips last heard a command. */
        uint32_t call_interval_us;
        uint32_t others_us; /* For which other parts block between two steps. */
        uint32_t bus_time_us;
    } link;
    /** @private The register groups and GPIOs that a scan reads, as masks. */
    struct {
        uint16_t cell_groups;
        uint16_t aux_groups;
        uint16_t config_groups;
        uint16_t gpio_mask;
    } layout;
    /** @private The GPIO readings that are stored. */
    struct {
        uint32_t sampled_ms;
        void (*listener)(void *context);
        void *context;
    } gpios;
    /** @private The multiplexers' round. */
    struct {
        bool ready;         /* Their outputs are being handed over. */
        bool switched;      /* They have been sent the inputs that are converted next. */
        uint8_t position;   /* In the round. */
        bool repeat;        /* A device has not taken its byte, which is sent again. */
        uint8_t switching;  /* The one that is being sent its byte. */
        uint8_t open;       /* Those known to connect nothing. */
        uint16_t lines;     /* The GPIOs that are select lines. */
        uint16_t lines_low; /* Those of them that are pulled down. */
        uint16_t outputs;
        uint16_t missing_replies; /* The counter, as the cycle before ended. */
        uint32_t sampled_ms;
        uint32_t switched_us;
        uint32_t converted_us;  /* When the second conversion began. */
        uint32_t conversion_us; /* How long it takes. */
        uint8_t inputs[BMS_LTC_MAX_MUXES];
    } mux;
    /** @private The bleed switches. */
    struct {
        uint32_t asked_ms; /* The latest call of bms_ltc_bleed(). */
        const uint8_t *cells;
        uint16_t closed_ms; /* When they closed. */
        uint16_t open_ms;   /* From the start of a scan until they close, as `init` has timed it. */
        uint16_t cycle_ms;  /* A cycle in which they close lasts this long at least. */
        bool closed;
    } bleed;
    /** @endcond */
    bms_ltc_counters_t counters; /**< A counter for each cause of error. */
    bms_ltc_timing_t timing;     /**< Worked out by `init`. */
    /** @cond PRIVATE */
    /** @private Measuring through ripple, as far as the deadlines leave time for it. */
    struct {
        uint16_t spread_us; /* Cells are converted up to this much later, at random. */
        uint8_t care;       /* How much there is time for. */
        uint8_t seen;       /* Counts down with each sum check that finds none. */
        uint8_t sum_mode;   /* Of the next sum check, but for ADCOPT. */
        uint8_t rest_ms;    /* The random part of the rest that ends this cycle. */
        bool opens_step;    /* No frame may come before the next in its step. */
        bool second_look;   /* The running sum check is in the fast mode, since a device is doubted. */
    } ripple;
    /** @private The most that protection can take of a reading's age and a step's blocking. */
    struct {
        uint16_t cell_ms;
        uint16_t gpio_ms;
        bool borrowed; /* To use it all would shorten the ride-through. */
    } room;
    uint16_t longest_turn_ms[3]; /* Of the wires, the sum and the other checks, as `init` has timed them. */
    bool nudged;                 /* The latest test of the wires has nudged a pin. */
    /** @endcond */
    bool waits_for_dma; /**< @private The deadlines leave no time to come back for a transfer. */
};

/**
 * Checks the configuration and works out `timing`, with no bus traffic. The snapshot must have one cell
 * for each channel in use, or `"snapshot.cell_count"` is refused. After a failure, steps do nothing.
 */
bms_status_t bms_ltc_init(bms_ltc_t *ltc, const bms_ltc_config_t *config, const bms_hal_t *hal,
                          bms_snapshot_t *snapshot, const char **refused);

/**
 * Advances the snapshot's clock, does the work that is due and returns the microseconds until there is
 * more. Calling sooner is harmless. It never waits for a conversion. With DMA it waits only for frames of
 * up to 13 bytes, unless it would not keep up otherwise: with a call interval above 2 ms, or where the
 * diagnostics would miss their deadlines.
 * If the HAL has `delay_us`, short delays count as bus time: with calls that far apart, up to 1.5 ms around
 * switching a multiplexer; and a random one before a sum check, and under ripple before a scan's cells. That
 * is up to 1 ms, or a call interval of up to 2 ms, or three quarters of a longer one, and never over 10 ms.
 */
uint32_t bms_ltc_step(bms_ltc_t *ltc);

/** After `init`: has a step call `on_gpios` each time there is a new set of GPIO readings. */
void bms_ltc_listen(bms_ltc_t *ltc, void (*on_gpios)(void *context), void *context);

/** In place of a GPIO's number: the second reference, which is always read and often feeds thermistors. */
#define BMS_LTC_REFERENCE 0U

/**
 * The latest voltage of a GPIO, or why there is none. #BMS_ERR_STALE after `timing.cell_ms`. The output of
 * a multiplexer gives #BMS_ERR_MUX except in `on_gpios`, while bms_ltc_mux_input() names its input.
 */
bms_status_t bms_ltc_gpio_uv(const bms_ltc_t *ltc, uint8_t device, uint8_t gpio, int32_t *voltage_uv);

/** The age of the latest GPIO readings, on the snapshot's clock. */
uint16_t bms_ltc_gpio_age_ms(const bms_ltc_t *ltc);

/** In `on_gpios`: the input, from 0, that a multiplexer has connected; #BMS_NOWHERE if none. */
uint8_t bms_ltc_mux_input(const bms_ltc_t *ltc, uint8_t mux);

/** The die temperature, or why there is none. The diagnostics measure it, in every 16th cycle or sooner. */
bms_status_t bms_ltc_die_temperature(const bms_ltc_t *ltc, uint8_t device, int32_t *temperature_cdeg);

/** The voltage across a device's cells as it measured it in one piece. Likewise. */
bms_status_t bms_ltc_stack_mv(const bms_ltc_t *ltc, uint8_t device, int32_t *stack_mv);

/** What the scans do against ripple on the cells. docs/reference/ltc.md says what holds with each. */
typedef enum {
    BMS_LTC_RIPPLE_IGNORED = 0,  /**< Nothing, so ripple in step with the task can hide a cell. */
    BMS_LTC_RIPPLE_SAMPLED = 1,  /**< They convert the cells at random instants. */
    BMS_LTC_RIPPLE_FILTERED = 2, /**< They also switch to the chip's 422 Hz filter. */
} bms_ltc_ripple_t;

/** After `init`: the most that the configuration, the HAL and the deadlines have allowed. */
bms_ltc_ripple_t bms_ltc_ripple(const bms_ltc_t *ltc);

/** Fills in a device's health and returns its `status`; #BMS_ERR_ARGUMENT if there is no such device. */
bms_status_t bms_ltc_health(const bms_ltc_t *ltc, uint8_t device, bms_ltc_health_t *health);

/** How many devices answer, counting up to the first that does not: a chain is broken just before it. */
uint8_t bms_ltc_reachable(const bms_ltc_t *ltc);

/** The channels of a device that have a cell, as a mask; 0 if there is no such device. */
uint32_t bms_ltc_channels(const bms_ltc_t *ltc, uint8_t device);

/** The number of cells on a device. */
uint8_t bms_ltc_cell_count(const bms_ltc_t *ltc, uint8_t device);

/** The device and channel that measure a cell of the pack. #BMS_ERR_ARGUMENT if there is no such cell. */
bms_status_t bms_ltc_locate(const bms_ltc_t *ltc, uint16_t cell, uint8_t *device, uint8_t *channel);

/**
 * Asks for cells to be bled: bit i % 8 of byte i / 8 for cell i, or NULL for none. The bits are not copied,
 * but read once in each cycle, after the scan; see bms_ltc_config_t::bleed_ms. A device with any
 * invalid reading or failed check does not bleed. The request lapses after #BMS_LTC_BLEED_HOLD_MS, and if
 * the steps stop the chips open their switches within 2.2 s. #BMS_ERR_STATE without `bleeding`.
 */
bms_status_t bms_ltc_bleed(bms_ltc_t *ltc, const uint8_t *cells);

#ifdef __cplusplus
}
#endif

#endif
