/* What the files of the BQ769x2 driver share, with each other and with its part. */
#ifndef BMS_BQ_PRIVATE_H
#define BMS_BQ_PRIVATE_H

#include "bq_link.h"

#define INPUTS 16U
#define PINS 9U
#define PIN_DFETOFF 1U

/* Not a divisor of the periods of a charger's ripple, so that the current is sampled all along the wave. */
#define POLL_US 7000U
/* The chip converts each pin in one of three loops, and works out the registers at this interval. */
#define LOOPS_PER_FULL_SCAN 3U
#define TEMPERATURE_PERIOD_MS 250U
/* From sleep to the first new data. */
#define WAKE_MS 1000U

#define VOLTAGE_STEP_UV INT32_C(50600)
#define VOLTAGE_ERROR_UV INT32_C(30000) /* The comparator's 25 mV, and the converter's 5 mV. */
#define VOLTAGE_RECOVERY_STEPS 2        /* The least hysteresis that the chip has. */

#define OPEN_WIRE_PERIOD_S 1U
#define OPEN_WIRE_SCANS 4U
/* Longer than from one test to the next. */
#define LASTING_SCANS 100U

#define SMALL_PULL_UP_OHM UINT32_C(18000)
#define LARGE_PULL_UP_OHM UINT32_C(180000)

/* A stage makes at most two transfers. Each is followed by the next, unless it says otherwise. */
typedef enum {
    /* bq_setup.c */
    STAGE_WAKE,
    STAGE_SECURE,
    STAGE_PROBE,
    STAGE_BLOCK_FETS,
    STAGE_LEAVE_DEEPSLEEP,
    STAGE_STAY_AWAKE,
    STAGE_ASK_NUMBER,
    STAGE_AWAIT_NUMBER,
    STAGE_CHECK_NUMBER,
    STAGE_ENTER_UPDATE,
    STAGE_AWAIT_UPDATE,
    STAGE_WRITE_BLOCK,
    STAGE_ASK_BLOCK,
    STAGE_AWAIT_BLOCK,
    STAGE_CHECK_BLOCK,
    STAGE_LEAVE_UPDATE,
    STAGE_AWAIT_NORMAL,
    STAGE_SWAP_MODE,
    STAGE_BLOCK_AGAIN,
    STAGE_ASK_ENABLED,
    STAGE_AWAIT_ENABLED,
    STAGE_CHECK_ENABLED,
    /* bq_scan.c */
    STAGE_SAMPLE_CURRENT,
    STAGE_POLL,
    STAGE_READ_CELLS,
    STAGE_READ_TEMPERATURES,
    STAGE_READ_FETS,
    STAGE_READ_SAFETY,
    STAGE_READ_STATUS,
    STAGE_ENABLE_FLAG,
    STAGE_CLEAR_FLAG,
    STAGE_CONFIRM_CLEAR,
    /* bq_chores.c */
    STAGE_AWAIT_ANSWER,
    STAGE_READ_ANSWER,
    STAGE_COMMAND,
} bq_stage_t;

static inline uint32_t bq_now_ms(const bms_bq_t *bq)
{
    return bq->snapshot->now_ms;
}

/* A slot of the fast converter takes 1.5 ms. This allows for a clock that is 3 % slow. */
static inline uint16_t bq_loop_ms(const bms_bq_t *bq)
{
    return (uint16_t)((bq->config->chip->slots * 31U + 19U) / 20U);
}

static inline uint16_t bq_temperature_lag_ms(const bms_bq_t *bq)
{
    return (uint16_t)(LOOPS_PER_FULL_SCAN * bq_loop_ms(bq) + TEMPERATURE_PERIOD_MS);
}

static inline uint8_t bq_block_count(const bms_bq_t *bq)
{
    return bq->config->no_crc ? BLOCK_COMM_TYPE : BLOCK_COMM_TYPE + 1;
}

static inline bool bq_has_large_pull_up(const bms_bq_config_t *config)
{
    return config->pull_up_ohm > LARGE_PULL_UP_OHM / 2U;
}

static inline bool bq_top_wire_is_open(const bms_bq_wires_t *wires)
{
    return wires->topless_scans >= LASTING_SCANS;
}

/* Safety Status A. */
static inline uint8_t bq_trips(const bms_bq_t *bq)
{
    return (uint8_t)(bq->registers.safety >> 8);
}

/* bq_init.c */

/* Works out `timing` for steps that come this late. */
void bms_bq_plan(bms_bq_t *bq, uint32_t lateness_us);

/* Moves bit i of `bits` to the place of the i-th set bit of `mask`. */
uint16_t bms_bq_spread(uint16_t bits, uint16_t mask);

/* The channels with a cell, as the configuration counts them. */
uint16_t bms_bq_channels(const bms_bq_config_t *config);

/* bq_step.c */

/* Goes to a stage after a wait. Returns #BMS_OK. */
bms_status_t bms_bq_go(bms_bq_t *bq, bq_stage_t stage, uint16_t wait_us);

/* Goes to the next stage if `status` is #BMS_OK. Returns `status`. */
bms_status_t bms_bq_advance(bms_bq_t *bq, bms_status_t status, uint16_t wait_us);

/* Takes the readings back, and has the chip set up from the beginning. Returns #BMS_OK. */
bms_status_t bms_bq_start_over(bms_bq_t *bq, bms_status_t cause);

/* Each runs the present stage. #BMS_PENDING asks for it again, and an error counts as a failed attempt. */
bms_status_t bms_bq_run_setup(bms_bq_t *bq);
bms_status_t bms_bq_run_scan(bms_bq_t *bq);
bms_status_t bms_bq_run_chores(bms_bq_t *bq);

/* bq_levels.c */

/* Whether the limits are other than `seen_limits`, which they then become. */
bool bms_bq_limits_changed(bms_bq_t *bq);

/* The comparators' levels for `seen_limits`. Names the field that makes them impossible, or gives NULL. */
const char *bms_bq_find_levels(const bms_bq_t *bq, bms_bq_levels_t *levels);

/* What one count of the current stands for. */
int32_t bms_bq_current_unit_ma(const bms_bq_t *bq);

/* bq_settings.c */

/* Writes what a block is to hold, and returns its size. */
uint8_t bms_bq_block(const bms_bq_t *bq, bq_code_t block, uint8_t *bytes);

/* Fetches the answer for the block that was asked for. With #BMS_OK, `*holds` says whether it is right. */
bms_status_t bms_bq_verify_block(bms_bq_t *bq, bool *holds);

/* bq_readings.c */

/* Whether an input that should be shorted was last read to have a cell, which nothing would protect. */
bool bms_bq_has_stray_cell(const bms_bq_t *bq);

/* Stores a scan that is fresh. */
void bms_bq_store_readings(bms_bq_t *bq);

/* Replaces the readings with the reason why there are none. */
void bms_bq_withdraw(bms_bq_t *bq, bms_status_t cause);

/* In 0.01 °C; INT16_MAX if it is not known. */
int16_t bms_bq_die_cdeg(const bms_bq_t *bq);

/* bq_wires.c */

/* Looks for an open wire in one scan. `mv` has the cells, and is overwritten. */
void bms_bq_watch_wires(bms_bq_wires_t *wires, int16_t *mv, uint8_t count);

/* bq_fets.c */

/* Blocks every FET that is not wanted. */
bms_status_t bms_bq_block_fets(bms_bq_t *bq);

/* After a scan: sends what the FETs need, or gives #BMS_ERR_NO_DATA if that is nothing. */
bms_status_t bms_bq_tend_fets(bms_bq_t *bq);

/* Opens the FETs with no driver, for a configuration that has not been checked. It blocks for some 5 ms. */
void bms_bq_open_fets(const bms_bq_config_t *config, const bms_hal_t *hal);

#endif
