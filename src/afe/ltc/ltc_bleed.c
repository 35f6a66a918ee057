/* Closes the bleed switches while no cell is measured. They are written open again, so MUTE is not needed. */
#include "ltc_private.h"

#define DEFAULT_BLEED_MS 15U
/* A cycle of 7/2 times the time for which the switches are open leaves them closed for over 70 %. */
#define HALF_CYCLES_PER_OPEN 7U

bms_status_t bms_ltc_bleed(bms_ltc_t *ltc, const uint8_t *cells)
{
    if (ltc->cycle.stage == STAGE_OFF || config_of(ltc)->bleeding == NULL) {
        return BMS_ERR_STATE;
    }
    ltc->bleed.cells = cells;
    ltc->bleed.asked_ms = ltc->snapshot->now_ms;
    return BMS_OK;
}

/* A short cut: whether the bytes of the request that can hold this device's cells are all zero. */
static bool is_left_alone(const bms_ltc_t *ltc, const bms_ltc_device_t *device)
{
    const uint32_t end = min_u32((uint32_t)device->first_cell + config_of(ltc)->chip->channel_count,
                                 layout_of(ltc->snapshot)->cell_count);
    unsigned asked = 0;
    for (unsigned byte = device->first_cell / 8U; byte * 8U < end; byte++) {
        asked |= ltc->bleed.cells[byte];
    }
    return asked == 0;
}

/* The switches of a device that are asked for and may close. */
OUT_OF_LINE static uint32_t find_switches(const bms_ltc_t *ltc, const bms_ltc_device_t *device)
{
    uint16_t cell = device->first_cell;
    uint32_t switches = 0;
    int32_t cell_uv;

    if (ltc->bleed.cells == NULL || device->diagnosis != BMS_OK || device->fault != BMS_OK ||
        (!SMALL_CODE && is_left_alone(ltc, device))) {
        return 0;
    }
    for (uint32_t channel = 1; channel <= device->channels; channel <<= 1) {
        if ((device->channels & channel) != 0) {
            if (bms_snapshot_get(ltc->snapshot, BMS_CELL_UV, cell, &cell_uv) != BMS_OK) {
                return 0;
            }
            switches |= ((unsigned)ltc->bleed.cells[cell / 8U] >> cell % 8U & 1U) != 0 ? channel : 0;
            cell++;
        }
    }
    return switches;
}

/* Returns whether there are any. */
static bool choose_switches(bms_ltc_t *ltc)
{
    const bms_ltc_config_t *config = config_of(ltc);
    uint32_t any = 0;
    if (ltc->cycle.now_ms - ltc->bleed.asked_ms > BMS_LTC_BLEED_HOLD_MS) {
        ltc->bleed.cells = NULL;
    }
    for (bms_ltc_device_t *device = config->devices; device != config->devices + config->device_count;
         device++) {
        device->switches = find_switches(ltc, device);
        any |= device->switches;
    }
    return any != 0;
}

static uint16_t closed_for_ms(const bms_ltc_t *ltc)
{
    return (uint16_t)(ltc->cycle.now_ms - ltc->bleed.closed_ms);
}

static bool fills_cycles(const bms_ltc_config_t *config)
{
    return config->multiplexing != NULL || bleeding_sets_the_pace(config);
}

static unsigned spell_left_ms(const bms_ltc_t *ltc)
{
    const unsigned spell_ms = or_default(config_of(ltc)->bleed_ms, DEFAULT_BLEED_MS);
    const unsigned closed_ms = closed_for_ms(ltc);
    const unsigned cycle_left_ms = fills_cycles(config_of(ltc))
                                       ? (unsigned)bms_time_left(ltc->cycle.now_ms + ltc->ripple.rest_ms,
                                                                 ltc->cycle.scan_ms, ltc->bleed.cycle_ms)
                                       : 0;
    return max_unsigned(closed_ms < spell_ms ? spell_ms - closed_ms : 0, cycle_left_ms);
}

static bool close_switches(bms_ltc_t *ltc)
{
    if (ltc->cycle.phase++ != 0) {
        ltc->bleed.closed_ms = (uint16_t)ltc->cycle.now_ms;
        if (LTC_PLANS && is_dry(ltc) && ltc->checks.running != BMS_LTC_CHECK_SUM) {
            ltc->bleed.open_ms = (uint16_t)(ltc->cycle.now_ms - ltc->cycle.scan_ms);
        }
        return false;
    }
    if (bms_ltc_is_hurried(ltc) || !(is_calm(ltc) || choose_switches(ltc))) {
        return false;
    }
    ltc->bleed.closed = true;
    bms_ltc_await(ltc);
    bms_ltc_write(ltc, ltc->layout.config_groups, bms_ltc_fill_config);
    return true;
}

static bool open_switches(bms_ltc_t *ltc)
{
    if (ltc->bleed.closed) {
        ltc->bleed.closed = false;
        bms_ltc_rest(ltc, spell_left_ms(ltc));
        bms_ltc_write(ltc, ltc->layout.config_groups, bms_ltc_fill_config);
        /* The filters recover while the next scan converts its GPIOs. */
        ltc->cycle.settle_us = bleed_settle_us(config_of(ltc));
        ltc->cycle.phase++;
        return true;
    }
    if (ltc->cycle.phase != 0) {
        ltc->counters.bleeding_ms = (uint16_t)(ltc->counters.bleeding_ms + closed_for_ms(ltc));
    }
    return false;
}

static bool next(bms_ltc_t *ltc)
{
    return ltc->cycle.stage == STAGE_BLEED ? close_switches(ltc) : open_switches(ltc);
}

/* The longest from the end of a spell until the next scan begins. */
static uint32_t opening_ms(const bms_ltc_t *ltc)
{
    const bms_ltc_config_t *config = config_of(ltc);
    const unsigned frames =
        bms_count_bits(ltc->layout.config_groups) * (config->chip->addressed ? config->device_count : 1U);
    const uint32_t bus_us = frames * bms_ltc_frame_us(ltc, BMS_LTC_FRAME_SIZE(bms_ltc_chain_length(config)));
    const bool in_one_step =
        bus_us < ltc->link.bus_time_us / 2U && ltc->link.call_interval_us > BRISK_CALLS_US;
    return bms_ceil_us_to_ms(bus_us + (in_one_step ? 1U : frames + 1U) * bms_ltc_late_us(ltc, 0));
}

/* About what ripple adds to a scan. `init` times that too, but a charger makes little. */
static uint32_t ripple_ms(const bms_ltc_t *ltc)
{
    const bms_ltc_config_t *config = config_of(ltc);
    const unsigned inputs = ltc->ripple.care == CARE_FILTERED_SCAN ? config->chip->channels_per_adc - 1U : 0;
    return spreads(ltc)
               ? (ltc->ripple.spread_us + bms_ltc_inputs_us(with_adc_option(ltc, BMS_LTC_422HZ), inputs)) /
                     1000U
               : 0;
}

/* Most cycles are shorter than the longest, and bleeding may as well have that time. */
static void fill_cycles(bms_ltc_t *ltc, ltc_cycles_t *cycles)
{
    const uint32_t to_scan_ms = opening_ms(ltc);
    if (bleeding_sets_the_pace(config_of(ltc))) {
        const uint32_t open_ms = bms_time_left(ripple_ms(ltc), 0, ltc->bleed.open_ms) + to_scan_ms;
        cycles->wanted_ms = saturate_u16(open_ms * HALF_CYCLES_PER_OPEN / 2U);
    }
    ltc->bleed.cycle_ms = saturate_u16(bms_time_left(to_scan_ms + 1U, 0, cycles->plain_ms));
}

static bms_status_t prepare(bms_ltc_t *ltc, ltc_cycles_t *cycles, const char **refused)
{
    if (cycles != NULL && fills_cycles(config_of(ltc))) {
        fill_cycles(ltc, cycles);
    }
    return config_of(ltc)->bleed_ms <= LTC_MAX_PAUSE_MS ? BMS_OK : REFUSE(refused, "ltc.bleed_ms");
}

const bms_ltc_bleeding_t bms_ltc_bleeding = {{prepare, next}};
