/*
 * How the driver's files work together. The cells and the GPIOs have converters of their own, so each has a
 * lane: a row of stages, with a timer. A stage is called again and again, and each time makes at most one
 * request, which the link carries out over as many steps as it takes. The cells' lane goes first.
 */
#ifndef BMS_ADBMS_PRIVATE_H
#define BMS_ADBMS_PRIVATE_H

#include "bms/adbms.h"

#include "../../hal/arith.h"
#include "../../hal/reading.h"
#include "../../hal/refuse.h"
#include "../isospi/isospi.h"
#include "adbms_chip.h"

enum { LANE_CELLS, LANE_AUX };
enum { STAGE_SETUP, STAGE_SCAN, STAGE_WIRES, STAGE_REST };
enum { STAGE_OFF, STAGE_IDLE, STAGE_SWITCH, STAGE_CONVERT };

/* The groups that are read. */
enum {
    GROUP_ACA = 0,
    GROUP_SVA = 6,
    GROUP_CVA = 12,
    GROUP_AUXA = 18,
    GROUP_STATA = 22,
    GROUP_STATC,
    GROUP_CFGA,
    GROUP_CFGB,
    GROUP_COMM,
};

/* In bms_adbms_device_t::aux, after the GPIOs. */
#define AUX_REFERENCE BMS_ADBMS_GPIOS
#define AUX_DIE (BMS_ADBMS_GPIOS + 1U)

/* The first two are the passes of the wire test. */
typedef enum {
    CHECK_EVEN_WIRES,
    CHECK_ODD_WIRES,
    CHECK_LOAD,
    CHECK_COMPARISON,
    CHECK_LOGIC,
    CHECK_SUPPLY,
    CHECK_SHUTDOWN,
    CHECK_REFERENCE,
    CHECK_DIE,
    CHECKS
} adbms_check_t;

typedef enum { VERDICT_NONE, VERDICT_PASSED, VERDICT_FAILED } adbms_verdict_t;

/* Takes a device's bytes of `link.group`, which mean nothing if it is in doubt; or fills in its data. */
typedef void adbms_handler_t(bms_adbms_t *adbms, bms_adbms_device_t *device, uint8_t *group);

/* Makes the next request, or returns false when the stage is over. The lane's `phase` starts at 0. */
typedef bool adbms_stage_t(bms_adbms_t *adbms, bms_adbms_lane_t *lane);

struct bms_adbms_multiplexing_code {
    bms_status_t (*prepare)(bms_adbms_t *adbms, const char **refused);
    adbms_stage_t *next_of_switching;
};

#define EACH_DEVICE(device, adbms)                                 \
    for (bms_adbms_device_t * (device) = (adbms)->config->devices; \
         (device) != (adbms)->config->devices + (adbms)->config->device_count; (device)++)

/* Requests; see adbms_link.c. As the frame ends, the lane's timer gets at least `duration_us`. */
void bms_adbms_send(bms_adbms_t *adbms, uint16_t command, uint32_t duration_us);
void bms_adbms_write(bms_adbms_t *adbms, uint16_t command, adbms_handler_t *fill, uint32_t duration_us);
/* `groups` is a mask, with bit 0 for `first`. */
void bms_adbms_read(bms_adbms_t *adbms, unsigned first, unsigned groups, adbms_handler_t *take);
/* In place of a command: a frame that only wakes. */
#define WAKE_PULSE 0xFFFFU

/* Holds a lane for a time from now. */
void bms_adbms_pause(bms_adbms_t *adbms, bms_adbms_lane_t *lane, uint32_t duration_us);

/* Reads back a write. If its handler calls bms_adbms_reject(), the next call says whether to write again. */
void bms_adbms_read_back(bms_adbms_t *adbms, unsigned group, adbms_handler_t *verify);
bool bms_adbms_must_rewrite(bms_adbms_t *adbms, bms_adbms_lane_t *lane);
/* Returns true if there is no retry to mend it. */
bool bms_adbms_reject(bms_adbms_t *adbms);

/* Carries out requests for one step's bus time, and returns the microseconds until it can go on. */
uint32_t bms_adbms_work(bms_adbms_t *adbms);
/* Drops the request in hand, and assumes nothing about the chips. */
void bms_adbms_reset_link(bms_adbms_t *adbms);
/* The longest bus time of a step. */
uint32_t bms_adbms_busy_us(const bms_adbms_t *adbms);

/* The lanes; see adbms_cycle.c and adbms_aux.c. */
void bms_adbms_next_of_cells(bms_adbms_t *adbms, bms_adbms_lane_t *lane);
void bms_adbms_next_of_aux(bms_adbms_t *adbms, bms_adbms_lane_t *lane);
/* Clears the results of the job in hand, and converts one of its inputs. */
void bms_adbms_clear_aux(bms_adbms_t *adbms);
void bms_adbms_convert_aux(bms_adbms_t *adbms, unsigned input);
void bms_adbms_restart(bms_adbms_t *adbms);

/* The configuration and the bleed switches; see adbms_setup.c and adbms_bleed.c. */
adbms_stage_t bms_adbms_next_of_setup;
adbms_handler_t bms_adbms_fill_config_a;
adbms_handler_t bms_adbms_fill_config_b;
adbms_handler_t bms_adbms_verify_config;
/* Each sets every device's `switches`, and returns whether they must be written. */
bool bms_adbms_choose_switches(bms_adbms_t *adbms);
bool bms_adbms_open_switches(bms_adbms_t *adbms);

/* The wire test; see adbms_wires.c. The scan starts its first conversion. */
void bms_adbms_load_wires(bms_adbms_t *adbms);
adbms_stage_t bms_adbms_next_of_wires;
bool bms_adbms_needs_probe(unsigned channels);
/* n of a pin Cn that seems open, or BMS_NOWHERE. */
uint8_t bms_adbms_open_pin(const bms_adbms_device_t *device);

/* The checks; see adbms_checks.c. */
void bms_adbms_record(bms_adbms_t *adbms, bms_adbms_device_t *device, unsigned check,
                      adbms_verdict_t verdict);
void bms_adbms_forget_checks(bms_adbms_t *adbms, bms_adbms_device_t *device);
/* Whether a check of the cells' lane wants another cycle at once. */
bool bms_adbms_is_urgent(const bms_adbms_device_t *device);
adbms_handler_t bms_adbms_take_flags;
adbms_handler_t bms_adbms_take_flags_of_setup;
adbms_handler_t bms_adbms_fill_flags;
void bms_adbms_judge_aux(bms_adbms_t *adbms, bms_adbms_device_t *device);

/* bms_adbms_init() in three parts, for the monitor part. The last may be called again. */
void bms_adbms_bind(bms_adbms_t *adbms, const bms_adbms_config_t *config, const bms_hal_t *hal,
                    bms_snapshot_t *snapshot);
bms_status_t bms_adbms_prepare(bms_adbms_t *adbms, const char **refused);
/* Other parts block for `others_us` between any two steps, and once for `stall_us`. */
bms_status_t bms_adbms_plan(bms_adbms_t *adbms, uint32_t others_us, uint32_t stall_us, const char **refused);

/* For a supervisor to come round and open the circuit, apart from its lateness. */
#define ACTING_MS 8U

/* An element of a device's `aux`, or the reason why it cannot be trusted. */
uint16_t bms_adbms_aux_result(const bms_adbms_t *adbms, const bms_adbms_device_t *device, unsigned input);

static inline uint8_t graver(unsigned a, unsigned b)
{
    return (uint8_t)(a > b ? a : b);
}

static inline unsigned or_default(unsigned value, unsigned fallback)
{
    return value != 0 ? value : fallback;
}

static inline adbms_verdict_t verdict_if(bool good)
{
    return good ? VERDICT_PASSED : VERDICT_FAILED;
}

/* Why the lane that has the bus cannot believe a device, or BMS_OK. */
static inline uint8_t doubt_of(const bms_adbms_t *adbms, const bms_adbms_device_t *device)
{
    return device->doubt[adbms->link.lane];
}

static inline void distrust(const bms_adbms_t *adbms, bms_adbms_device_t *device, bms_status_t cause)
{
    device->doubt[adbms->link.lane] = graver(doubt_of(adbms, device), cause);
}

/* A result in steps of 100 µV, of which the highest fits a reading. Less than 0 V gives 0. */
static inline uint16_t voltage_code(uint16_t result)
{
    const int32_t steps = (int32_t)(result ^ 0x8000U) - INT32_C(0x8000);
    const int32_t halves = 30001 + 3 * steps;
    return (uint16_t)(halves > 0 ? (uint32_t)halves / 2U : 0);
}

/* The chip gives 7.5 mV for each kelvin. */
static inline int32_t die_cdeg_of(uint16_t stored)
{
    return (int32_t)(stored - READING_FIRST_CODE) * 4 / 3 - 27300;
}

static inline uint16_t bleed_settle_us(const bms_adbms_t *adbms)
{
    return (uint16_t)or_default(adbms->config->bleed_settle_us, 5000U);
}

static inline uint16_t mux_settle_us(const bms_adbms_t *adbms)
{
    return (uint16_t)or_default(adbms->config->mux_settle_us, 750U);
}

#endif
