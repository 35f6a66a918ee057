/* The lane of the cells: set-up if there was trouble, the scan, the wire test, and rest. */
#include "adbms_private.h"

#define DEFAULT_PERIOD_MS 80U
#define LEAST_REST_US 20000UL
#define RETRIES_PER_CYCLE 4U

static void take_cells(bms_adbms_t *adbms, bms_adbms_device_t *device, uint8_t *group)
{
    const unsigned first = (unsigned)(adbms->link.group - GROUP_ACA) * WORDS_PER_GROUP;
    bms_reading_t *reading = &adbms->snapshot->config->cells[device->first_cell];
    uint8_t *unloaded = &device->wires.unloaded[first];

    reading += bms_count_bits(device->channels & ((1U << first) - 1U));
    for (unsigned left = (unsigned)device->channels >> first & 7U; left != 0;
         left >>= 1, group += 2, unloaded++) {
        if ((left & 1U) == 0) {
            continue;
        }
        const uint16_t result = get_le16(group);
        const uint16_t code = voltage_code(result);
        if (result == RESULT_CLEARED && doubt_of(adbms, device) == BMS_OK) {
            adbms->counters.empty_results++;
            distrust(adbms, device, BMS_ERR_NO_DATA);
        }
        const uint8_t cause = graver(doubt_of(adbms, device), device->checks.diagnosis);
        *unloaded = (uint8_t)(code >> 8);
        *reading++ = (bms_reading_t){cause != BMS_OK ? cause : (uint16_t)(code + READING_FIRST_CODE),
                                     (uint16_t)adbms->cycle.sampled_ms};
    }
}

static void end_scan(bms_adbms_t *adbms)
{
    EACH_DEVICE (device, adbms) {
        device->scanned = device->doubt[LANE_CELLS];
    }
    adbms->snapshot->updates[BMS_CELL_UV]++;
    adbms->counters.scans++;
}

enum { BEGIN, CLEAR_FLAGS, VERIFY_B, SETTLE, CLEAR, VERIFY_A, CONVERT, CLEAR_S, LOAD, READ_FLAGS, READ };

/*
 * The reply between the clear and the conversion proves by its counter that the clear was taken. So whatever
 * is there afterwards is new. The wire test's first conversion runs while the cells are read.
 */
static bool next_of_scan(bms_adbms_t *adbms, bms_adbms_lane_t *lane)
{
    switch (lane->phase++) {
    case BEGIN:
        EACH_DEVICE (device, adbms) {
            device->doubt[LANE_CELLS] = BMS_OK;
        }
        if (bms_adbms_open_switches(adbms)) {
            bms_adbms_write(adbms, WRCFGB, bms_adbms_fill_config_b, bleed_settle_us(adbms));
        }
        break;
    case CLEAR_FLAGS:
        bms_adbms_write(adbms, CLRFLAG, bms_adbms_fill_flags, 0);
        break;
    case VERIFY_B:
        bms_adbms_read_back(adbms, GROUP_CFGB, bms_adbms_verify_config);
        break;
    case SETTLE:
        if (bms_adbms_must_rewrite(adbms, lane)) {
            bms_adbms_write(adbms, WRCFGB, bms_adbms_fill_config_b, bleed_settle_us(adbms));
            lane->phase = VERIFY_B;
        }
        break;
    case CLEAR:
        bms_adbms_send(adbms, CLRCELL, 0);
        break;
    case VERIFY_A:
        bms_adbms_read(adbms, GROUP_CFGA, 1, bms_adbms_verify_config);
        lane->waiting = true;
        break;
    case CONVERT:
        bms_adbms_send(adbms, ADCV | ADCV_RD, AVERAGE_US);
        lane->waiting = true;
        break;
    case CLEAR_S:
        adbms->cycle.sampled_ms = lane->sent_ms;
        bms_adbms_send(adbms, CLRSPIN, 0);
        break;
    case LOAD:
        bms_adbms_load_wires(adbms);
        break;
    case READ_FLAGS:
        bms_adbms_read(adbms, GROUP_STATC, 1, bms_adbms_take_flags);
        break;
    case READ:
        bms_adbms_read(adbms, GROUP_ACA, adbms->cycle.groups, take_cells);
        break;
    default:
        end_scan(adbms);
        return false;
    }
    return true;
}

/*
 * The period varies, so that scans cannot lock onto the gaps of a fault that repeats. At least one whole step
 * falls into the rest, so that the GPIOs always get the bus.
 */
static uint32_t rest_us(bms_adbms_t *adbms)
{
    adbms->cycle.dither = (uint16_t)(adbms->cycle.dither * 25173U + 13849U);
    const uint32_t spent_ms =
        adbms->snapshot->now_ms - adbms->cycle.began_ms + (adbms->link.dry ? 0U : adbms->cycle.dither >> 13);
    const uint32_t left_ms =
        bms_time_left(spent_ms, 0, or_default(adbms->config->scan_period_ms, DEFAULT_PERIOD_MS));
    return max_u32(1000U * left_ms, max_u32(LEAST_REST_US, 2U * adbms->link.call_interval_us));
}

static bool next_of_rest(bms_adbms_t *adbms, bms_adbms_lane_t *lane)
{
    if (lane->phase++ != 0 || adbms->cycle.hurried) {
        return false;
    }
    bms_adbms_pause(adbms, lane, rest_us(adbms));
    return true;
}

static void begin_cycle(bms_adbms_t *adbms)
{
    adbms->cycle.began_ms = adbms->snapshot->now_ms;
    adbms->link.retries_left = RETRIES_PER_CYCLE;
    adbms->aux.direct_due = true;
    adbms->aux.round_due = true;
    if (adbms->lanes[LANE_AUX].stage == STAGE_IDLE && adbms->lanes[LANE_AUX].phase != 0) {
        adbms->lanes[LANE_AUX].wait_us = 0;
    }
}

void bms_adbms_next_of_cells(bms_adbms_t *adbms, bms_adbms_lane_t *lane)
{
    bool goes_on;
    if (lane->stage == STAGE_SETUP) {
        goes_on = bms_adbms_next_of_setup(adbms, lane);
    } else if (lane->stage == STAGE_SCAN) {
        goes_on = next_of_scan(adbms, lane);
    } else {
        goes_on =
            lane->stage == STAGE_WIRES ? bms_adbms_next_of_wires(adbms, lane) : next_of_rest(adbms, lane);
    }
    if (goes_on) {
        return;
    }
    lane->phase = 0;
    if (lane->stage++ == STAGE_REST) {
        lane->stage = STAGE_SETUP;
        begin_cycle(adbms);
    }
}

void bms_adbms_restart(bms_adbms_t *adbms)
{
    memset(adbms->lanes, 0, sizeof adbms->lanes);
    bms_adbms_reset_link(adbms);
    adbms->cycle.troubled = true;
    adbms->cycle.hurried = false;
    adbms->bleed.cells = NULL;
    adbms->bleed.closed = false;
    adbms->mux.position = 0;
    adbms->aux.inputs = 0;
    EACH_DEVICE (device, adbms) {
        device->link = BMS_ERR_NO_DATA;
        device->scanned = BMS_ERR_NO_DATA;
        memset(device->aux, 0, sizeof device->aux);
        bms_adbms_forget_checks(adbms, device);
    }
    begin_cycle(adbms);
}

uint32_t bms_adbms_step(bms_adbms_t *adbms)
{
    if (!adbms->running) {
        return BMS_IDLE_US;
    }
    bms_snapshot_advance(adbms->snapshot, adbms->hal->now_us(adbms->hal->context));
    if (adbms->snapshot->now_ms - adbms->link.spoke_ms > WATCHDOG_MS) {
        bms_adbms_restart(adbms);
    }
    return bms_adbms_work(adbms);
}
