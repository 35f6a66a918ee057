/* What the library's parts may know of the pack that they are in. */
#ifndef BMS_PACK_CONFIG_H
#define BMS_PACK_CONFIG_H

#include "bms/pack.h"

#include "../hal/arith.h"
#include "../hal/config_of.h"

/* The order in which the parts run. Each kind has a rank of its own, so the list's order never shows. */
enum {
    RANK_VEHICLE_SOC = -32, /* It only listens. */
    /* These measure. The brief ones come first, while bms_pack::now_us is fresh. */
    RANK_CAN_INPUT = -17,
    RANK_COORDINATOR,
    RANK_CELL_NODES,
    RANK_ANALOG,
    RANK_MONITOR,
    RANK_BQ,
    /* These request, estimate and switch. */
    RANK_BUTTON,
    RANK_CONSOLE,
    RANK_ESTIMATOR,
    RANK_RELAY,
    RANK_CONTACTORS,
    RANK_GAUGE,
    RANK_SLEEP,
    RANK_OWN = 0,
    RANK_GUARD,
    /* These follow the mode. */
    RANK_BALANCING,
    RANK_SUPPLY,
    RANK_CHARGER,
    RANK_SEGMENT,
    RANK_ACTIVE_BALANCER,
    RANK_FAN,
    /* These report. */
    RANK_CAN_OUTPUT,
    RANK_ELCON,
    RANK_INVERTER,
    RANK_CAN,
    RANK_SERIAL_LOG,
    RANK_LORAWAN,
    RANK_STORAGE,
    RANK_SETTINGS,
};

/* A part whose `init` checks or keeps any of the limits must be listed in settings/settings_trial.c. */
static inline const bms_pack_config_t *pack_config(const bms_pack_t *pack)
{
    return ONLY(bms_pack, pack->config);
}

/* For `start`: how late a part's step can come, given the time for which the part itself blocks. */
static inline uint32_t pack_lateness_us(const bms_pack_t *pack, uint32_t own_busy_us)
{
    return pack_config(pack)->call_interval_us + pack->busy_us - own_busy_us;
}

/*
 * For `init`: declares a blocking time that comes at most once in a refresh of any reading, so it is counted
 * once and not in every step. Returns the sum so far, which `start` can ask for with 0.
 */
uint32_t bms_pack_declare_rare(bms_pack_t *pack, uint32_t busy_us);

/* Whether the analog part may take a burst as two halves, which an AVR has no room for. */
#ifdef __AVR__
#define TAKES_PAIRS 0
#else
#define TAKES_PAIRS 1
#endif

/* For `claim`: takes a signal's pin without writing it. Returns whether it is connected and was free. */
bool bms_pack_reserve_pin(bms_pack_t *pack, bms_pin_t pin, const char *field);

/* For `init`: has protection run at least this often. */
static inline void pack_limit_tick(bms_pack_t *pack, uint16_t tick_ms)
{
    if (pack->plan.tick_ms == 0 || tick_ms < pack->plan.tick_ms) {
        pack->plan.tick_ms = tick_ms;
    }
}

/*
 * `init` cannot know which readings a part without claims writes. So a part whose place in the snapshot the
 * user chooses keeps a copy of what it last wrote, and this latches a sensor fault if someone has written
 * over it.
 */
void bms_pack_check_writer(bms_pack_t *pack, bms_quantity_t quantity, uint16_t index,
                           const bms_reading_t *written);

/* A part rests for no longer than this, which is protection's tick by default. */
#define LONGEST_REST_MS 7U

/*
 * For the `step` of a part that polls no hardware, and acts only on readings, the verdict, the mode and time.
 * Most steps only serve the monitor chips and the ADC, and it may then be left out of those; see resting.h.
 */
static inline void pack_allow_rest(bms_pack_t *pack)
{
    if (!SMALL_CODE) {
        pack->may_rest = true;
    }
}

/* The mode that the switches are to follow. */
static inline bms_mode_t pack_wanted_mode(const bms_pack_t *pack)
{
    if (pack->dozing || pack->requested_mode == BMS_MODE_SLEEP) {
        return BMS_MODE_SLEEP;
    }
    return pack->interrupted != 0 ? BMS_MODE_STANDBY : pack->requested_mode;
}

/* The first part of a rank among those that do not measure; NULL if there is none. */
const bms_part_t *bms_pack_find(const bms_pack_t *pack, int rank);

#endif
