/*
 * How the driver's files work together. A cycle is a row of stages. A stage is a function that is called
 * again and again, and each time makes the next request; the link carries that request out over as many
 * steps as it takes.
 */
#ifndef BMS_LTC_PRIVATE_H
#define BMS_LTC_PRIVATE_H

#include "bms/ltc.h"

#include "../../hal/arith.h"
#include "../../hal/config_of.h"
#include "../../hal/reading.h"
#include "../../hal/refuse.h"
#include "ltc_bits.h"
#include "ltc_pec.h"
#include "ltc_time.h"

typedef enum {
    STAGE_OFF,
    STAGE_SETUP,
    STAGE_SCAN,
    STAGE_CHECK, /* Diagnostics, as far as they need the bleed switches open. */
    STAGE_BLEED,
    STAGE_VERDICT, /* The rest of the diagnostics. */
    STAGE_MUX,
    STAGE_END_BLEED,
    STAGE_REST
} ltc_stage_t;

/* The register groups. Those with results come first, three words each, in the order of their inputs. */
enum {
    GROUP_CVA = 0,
    GROUP_CVC = 2,
    GROUP_CVE = 4,
    GROUP_AUXA = 6,
    GROUP_AUXB,
    GROUP_AUXC,
    GROUP_AUXD,
    GROUP_STATA,
    GROUP_STATB,
    GROUP_CFGA,
    GROUP_CFGB,
    GROUP_COMM,
};

#define GROUP(name) (1U << GROUP_##name)
#define CHECK(name) (1U << BMS_LTC_CHECK_##name)
#define WIRE_CHECKS (CHECK(WIRES_UP) | CHECK(WIRES_DOWN))
#define WORDS_PER_GROUP 3U
#define REFERENCE_SLOT 5U      /* In bms_ltc_device_t::aux, between GPIO5 and GPIO6. */
#define LTC_PULSE 0xFFFFU      /* In place of a command: a frame that only wakes. */
#define LTC_MAX_PAUSE_MS 1000U /* Well inside the chips' watchdog. */

#define DEFAULT_BLEED_SETTLE_US 5000U

/* With steps further apart than this, each must do all that it can. */
#define BRISK_CALLS_US 2000U

/* An AVR has no room for ltc_ripple.c, ltc_nudges.c or ltc_plan.c. */
#ifdef __AVR__
#define LTC_RANDOM_INSTANTS 0
#define LTC_FINDS_NUDGES 0
#define LTC_PLANS 0
#define LTC_MAY_HAVE_DMA 0
#else
#define LTC_RANDOM_INSTANTS 1
#define LTC_FINDS_NUDGES 1
#define LTC_PLANS 1
#define LTC_MAY_HAVE_DMA 1
#endif

/* For a supervisor to come round and open the circuit, apart from its lateness. */
#define ACTING_MS 8U

/*
 * The longest times that `init` has found. Only `retries_ms` has retries in it. The others stop at
 * UINT16_MAX. A stage sees them only if they are within BMS_MAX_AGE_MS, so that two add up in 16 bits.
 */
typedef struct {
    uint16_t full_ms;    /* With bleeding and rest. */
    uint16_t plain_ms;   /* The same, but with no sum check and its delay. */
    uint16_t hurried_ms; /* With neither, but with the chips woken and configured. */
    uint16_t scan_ms;    /* The scan alone. */
    uint16_t wanted_ms;  /* What bleeding would like `plain_ms` to be. */
    uint32_t retries_ms; /* What all the retries of a cycle add. */
} ltc_cycles_t;

/* What a cycle has time for. Each includes those before it. */
enum {
    CARE_NONE,
    CARE_TWO_TURNS,     /* Of diagnostics, so that bleeding may lengthen the cycle. */
    CARE_SPREAD,        /* Conversions at random instants. */
    CARE_FILTERED_SUM,  /* Under ripple the sum check may use a slow mode, */
    CARE_FILTERED_SCAN, /* and so does the scan for the cells. */
};

/* Places in bms_ltc::longest_turn_ms. */
enum { TURN_OF_WIRES, TURN_OF_SUM, TURN_OF_OTHER };

/* An optional stage. */
typedef struct {
    /* Without `cycles`, checks its part of the configuration. With them, adds its share to the times. */
    bms_status_t (*prepare)(bms_ltc_t *ltc, ltc_cycles_t *cycles, const char **refused);
    /* Makes the next request, or returns false when the stage is over. `phase` starts at 0. */
    bool (*next)(bms_ltc_t *ltc);
} ltc_feature_t;

struct bms_ltc_multiplexing_code {
    ltc_feature_t feature;
};

struct bms_ltc_bleeding_code {
    ltc_feature_t feature;
};

struct bms_ltc_diagnostics_code {
    ltc_feature_t feature;
    /* Sets `timing` if the pack has time for the diagnostics, or leaves its shortest cycles. See ltc_plan.c.
     */
    bool (*find_plan)(bms_ltc_t *ltc, ltc_cycles_t *cycles);
    /* Gives the mode for a scan's cells, and may put their conversion off. See ltc_ripple.c. */
    bms_ltc_mode_t (*aim_scan)(bms_ltc_t *ltc);
    /* Forgets what a device has passed. */
    void (*restart)(bms_ltc_t *ltc, bms_ltc_device_t *device);
    /* Judges the reference that a scan has just read. */
    void (*inspect)(bms_ltc_t *ltc, bms_ltc_device_t *device);
};

/* Sees one device's bytes of `ltc->link.group`. They mean nothing unless `link` is BMS_OK. */
typedef void ltc_handler_t(bms_ltc_t *ltc, bms_ltc_device_t *device, uint8_t *group, bms_status_t link);

static inline const bms_ltc_config_t *config_of(const bms_ltc_t *ltc)
{
    return ONLY(bms_ltc, ltc->config);
}

/* Whether `init` is rehearsing, and in which half. */
static inline bool is_dry(const bms_ltc_t *ltc)
{
    return ltc->link.dry;
}

static inline bool is_calm(const bms_ltc_t *ltc)
{
    return ltc->cycle.calm;
}

static inline bool may_have_muxes(const bms_ltc_t *ltc)
{
    (void)ltc;
    return ONLY_IF(config_of(ltc)->multiplexing != NULL);
}

static inline bool spreads(const bms_ltc_t *ltc)
{
    return LTC_RANDOM_INSTANTS && ltc->ripple.care >= CARE_SPREAD;
}

/* With neither time set, the cycles are as long as bleeding needs and the deadlines allow. */
static inline bool bleeding_sets_the_pace(const bms_ltc_config_t *config)
{
    return LTC_PLANS && config->bleeding != NULL && config->scan_period_ms == 0 && config->bleed_ms == 0;
}

/* The counterpart of a mode without ADCOPT, where the scan's mode needs that bit. */
static inline bms_ltc_mode_t with_adc_option(const bms_ltc_t *ltc, unsigned mode)
{
    return (bms_ltc_mode_t)(mode | bms_ltc_adc_option(config_of(ltc)->mode));
}

/* ADAXD or ADSTATD, or the plain command on a chip that has no redundant filter. */
static inline uint16_t with_redundancy(const bms_ltc_t *ltc, unsigned command)
{
    return (uint16_t)(command | (config_of(ltc)->chip->first_generation ? BMS_LTC_ADAX ^ BMS_LTC_ADAXD : 0));
}

/* Requests; see ltc_link.c. A stage makes one at a time, which it may put after bms_ltc_await(). */
void bms_ltc_read(bms_ltc_t *ltc, unsigned groups, ltc_handler_t *take);
void bms_ltc_write(bms_ltc_t *ltc, unsigned groups, ltc_handler_t *fill);
void bms_ltc_convert(bms_ltc_t *ltc, uint16_t command, uint32_t duration_us);
void bms_ltc_pause(bms_ltc_t *ltc, uint32_t duration_us);

static inline void bms_ltc_send(bms_ltc_t *ltc, uint16_t command)
{
    ltc->link.command = command;
}

/* Holds what follows until the latest conversion has ended. */
static inline void bms_ltc_await(bms_ltc_t *ltc)
{
    ltc->link.waiting = true;
}

/* Has the next frame sent after a delay within its step. It needs the HAL's `delay_us`. */
static inline void bms_ltc_linger(bms_ltc_t *ltc, unsigned duration_us)
{
    ltc->link.linger_us = (uint16_t)duration_us;
}

/* Carries out requests for one step's bus time, and returns the microseconds until it can go on. */
uint32_t bms_ltc_work(bms_ltc_t *ltc);

/* Brings `cycle.now_ms` up to a time of the HAL's, and the snapshot too unless this is a rehearsal. */
void bms_ltc_advance(bms_ltc_t *ltc, uint32_t time_us);

/* Uses up one of the cycle's retries. Without one, the chips count as troubled. */
bool bms_ltc_take_retry(bms_ltc_t *ltc);

/* Drops the request in hand, and assumes that the chips' ports are idle. */
void bms_ltc_reset_link(bms_ltc_t *ltc);

/* The time of a frame, with the select line's margins. */
uint32_t bms_ltc_frame_us(const bms_ltc_t *ltc, unsigned size);

/* When a step comes at the latest that was asked for at a time, unless the steps are on a grid. */
uint32_t bms_ltc_late_us(const bms_ltc_t *ltc, uint32_t time_us);

/* With DMA, a short frame is over sooner than a step could come back for it. */
static inline bool bms_ltc_waits_for_frame(const bms_ltc_t *ltc, unsigned size)
{
    return size <= ISOSPI_SHORT_FRAME || ltc->link.call_interval_us > BRISK_CALLS_US ||
           (LTC_MAY_HAVE_DMA && ltc->waits_for_dma);
}

/* The devices that one frame passes through. */
static inline unsigned bms_ltc_chain_length(const bms_ltc_config_t *config)
{
    return config->chip->addressed ? 1U : config->device_count;
}

/* What the configuration has for an optional stage, or NULL. */
static inline const ltc_feature_t *bms_ltc_feature(const bms_ltc_config_t *config, uint8_t stage)
{
    if (stage == STAGE_MUX) {
        return (const ltc_feature_t *)config->multiplexing;
    }
    return stage == STAGE_CHECK || stage == STAGE_VERDICT ? (const ltc_feature_t *)config->diagnostics
                                                          : (const ltc_feature_t *)config->bleeding;
}

/* On a shared bus there are more frames to fail, and each is short. */
static inline unsigned bms_ltc_retries(const bms_ltc_config_t *config)
{
    return config->retries != 0 ? config->retries
                                : 3U + (config->chip->addressed ? config->device_count / 2U : 0);
}

/* The cycle; see ltc_scan.c. */
void bms_ltc_next_request(bms_ltc_t *ltc);
void bms_ltc_restart(bms_ltc_t *ltc);
ltc_handler_t bms_ltc_fill_config;
ltc_handler_t bms_ltc_verify_config;
ltc_handler_t bms_ltc_verify_cleared;
/* How many replies in a row are intact and hold the right configuration. Not with SMALL_CODE. */
unsigned bms_ltc_count_configured(const bms_ltc_t *ltc, const uint8_t *group, unsigned count);
void bms_ltc_deliver_gpios(bms_ltc_t *ltc, uint32_t sampled_ms);

/* Results; see ltc_results.c. */
ltc_handler_t bms_ltc_take_gpios;
ltc_handler_t bms_ltc_take_cells;

/*
 * A short cut for those two and the two read-backs, unless SMALL_CODE. Takes up to `count` replies in a
 * row, as the link and the handler would, while nothing at all is wrong. Returns how many.
 */
unsigned bms_ltc_take_plain(bms_ltc_t *ltc, bms_ltc_device_t *device, const uint8_t *group, unsigned count);

/* Of two statuses. */
static inline uint8_t graver(uint8_t a, uint8_t b)
{
    return a > b ? a : b;
}

static inline void distrust(bms_ltc_device_t *device, bms_status_t cause)
{
    device->fault = graver(device->fault, (uint8_t)cause);
}

/* A reading that is withheld has no use for a date, and keeps the chip's code there for the sum check. */
static inline unsigned code_of_reading(const bms_reading_t *reading)
{
    return reading->code >= READING_FIRST_CODE ? reading->code - READING_FIRST_CODE : reading->time_ms;
}

/* The two modes whose noise and error are some millivolts. */
static inline bool is_fast(bms_ltc_mode_t mode)
{
    return mode >= BMS_LTC_27KHZ;
}

/* A result as a reading holds it: the code plus READING_FIRST_CODE, or the reason why there is none. */
uint16_t bms_ltc_accept(bms_ltc_t *ltc, uint16_t code, uint8_t cause);

/* bms_ltc_init() in two halves. Between them the monitor part sets `gpio_mask`, `call_interval_us` and
 * `room`. */
void bms_ltc_bind(bms_ltc_t *ltc, const bms_ltc_config_t *config, const bms_hal_t *hal,
                  bms_snapshot_t *snapshot);
bms_status_t bms_ltc_start(bms_ltc_t *ltc, const char **refused);

/* Works out `timing` and restarts. It may be called again if `link.others_us` or `room` has changed. */
bms_status_t bms_ltc_plan(bms_ltc_t *ltc, const char **refused);

/* Times the cycles without a bus; see ltc_rehearsal.c. The driver must be restarted afterwards. */
void bms_ltc_rehearse(bms_ltc_t *ltc, ltc_cycles_t *cycles);

/* Works out `timing` from those cycles, and holds it against the diagnostics' deadlines. */
bms_status_t bms_ltc_add_up(bms_ltc_t *ltc, ltc_cycles_t *cycles, const char **refused);

static inline uint32_t blocking_ms(const bms_ltc_t *ltc)
{
    return bms_ceil_us_to_ms(ltc->timing.busy_us + ltc->link.others_us);
}

/* By how much an age, with a step's blocking, is more than protection has room for. */
static inline uint32_t overrun_ms(const bms_ltc_t *ltc, uint32_t age_ms, uint16_t room_ms)
{
    return bms_time_left(room_ms, 0, age_ms + blocking_ms(ltc));
}

static inline bool bms_ltc_is_hurried(const bms_ltc_t *ltc)
{
    return (ltc->cycle.troubled || ltc->cycle.hurried) && !is_calm(ltc);
}

static inline void roll_dither(bms_ltc_t *ltc)
{
    ltc->cycle.dither = (uint16_t)(ltc->cycle.dither * 25173U + 13849U); /* A linear congruence. */
}

/*
 * Pauses for what is left of `scan_period_ms`, less up to 7 ms, so that scans cannot lock onto the gaps of a
 * fault. That is never less than `least_ms` or the cycle's random rest, except that a hurried cycle has none.
 */
void bms_ltc_rest(bms_ltc_t *ltc, unsigned least_ms);

static inline unsigned aux_slot(const bms_ltc_t *ltc, unsigned gpio)
{
    if (gpio == BMS_LTC_REFERENCE) {
        return REFERENCE_SLOT;
    }
    return gpio <= REFERENCE_SLOT ? gpio - 1U + config_of(ltc)->chip->gpio_offset : gpio;
}

/* The groups that hold a mask of GPIOs. */
static inline uint16_t aux_groups_of(const bms_ltc_t *ltc, unsigned gpios)
{
    if (config_of(ltc)->chip->gpio_offset != 0) {
        gpios <<= 1;
    }
    return (uint16_t)(((gpios & 0x007U) != 0 ? GROUP(AUXA) : 0) | ((gpios & 0x018U) != 0 ? GROUP(AUXB) : 0) |
                      ((gpios & 0x0E0U) != 0 ? GROUP(AUXC) : 0) | ((gpios & 0x100U) != 0 ? GROUP(AUXD) : 0));
}

static inline unsigned or_default(unsigned value, unsigned fallback)
{
    return value != 0 ? value : fallback;
}

static inline uint16_t bleed_settle_us(const bms_ltc_config_t *config)
{
    return (uint16_t)or_default(config->bleed_settle_us, DEFAULT_BLEED_SETTLE_US);
}

#endif
