/*
 * Finds the worst-case times by running the driver itself on a make-believe bus, where frames are empty and
 * every call comes as late as it may. So no formula can drift from the schedule.
 */
#include "../isospi/isospi_dry_bus.h"
#include "ltc_private.h"

/* Enough for each kind of diagnostic to have a turn. */
#define CYCLES 16U

OUT_OF_LINE uint32_t bms_ltc_late_us(const bms_ltc_t *ltc, uint32_t time_us)
{
    return time_us + ltc->link.others_us + ltc->link.call_interval_us;
}

static uint32_t next_call_us(const bms_ltc_t *ltc, uint32_t asked_us)
{
    const uint32_t time_us = bms_ltc_late_us(ltc, asked_us);
    return config_of(ltc)->periodic ? time_us - time_us % ltc->link.call_interval_us : time_us;
}

static void time_step(bms_ltc_t *ltc, dry_bus_t *bus)
{
    const uint32_t start_us = bus->now_us;
    const uint32_t delay_us = bms_ltc_work(ltc);

    ltc->timing.busy_us = max_u32(ltc->timing.busy_us, bus->now_us - start_us);
    bus->now_us = next_call_us(ltc, bus->now_us + delay_us);
}

/* Times the calm cycles, or the hurried ones. */
static void time_cycles(bms_ltc_t *ltc, dry_bus_t *bus, ltc_cycles_t *cycles, bool calm)
{
    ltc->cycle.calm = calm;
    for (uint8_t count = 0; count <= CYCLES;) {
        const uint32_t began_ms = ltc->cycle.scan_ms;
        const bool scanning = ltc->cycle.stage == STAGE_SCAN;

        time_step(ltc, bus);
        if (scanning) {
            bms_raise_u16(&cycles->scan_ms, ltc->cycle.now_ms - began_ms);
        }
        if (ltc->cycle.scan_ms != began_ms) {
            const uint32_t cycle_ms = ltc->cycle.scan_ms - began_ms + 1U; /* The clock drops parts of one. */
            bms_raise_u16(calm ? &cycles->full_ms : &cycles->hurried_ms, cycle_ms);
            if (calm && ltc->checks.running != BMS_LTC_CHECK_SUM) {
                bms_raise_u16(&cycles->plain_ms, cycle_ms);
            }
            count++;
        }
    }
    ltc->cycle.calm = false;
}

/* Wherever they fall, they may push work into a later step. A multiplexer's retry is two frames. */
OUT_OF_LINE static uint32_t time_retries(const bms_ltc_t *ltc, bool dma)
{
    const bms_ltc_config_t *config = config_of(ltc);
    const unsigned size = BMS_LTC_FRAME_SIZE(bms_ltc_chain_length(config));
    const uint32_t frame_us = bms_ltc_frame_us(ltc, size);
    uint32_t time_us = 0;
    uint32_t spent_us = 0;

    for (unsigned left = bms_ltc_retries(config) << (config->multiplexing != NULL); left != 0; left--) {
        spent_us += frame_us;
        if (left == 1 || spent_us + frame_us > ltc->link.bus_time_us ||
            (dma && !bms_ltc_waits_for_frame(ltc, size))) {
            time_us = next_call_us(ltc, time_us + spent_us);
            spent_us = 0;
        }
    }
    return bms_ceil_us_to_ms(time_us);
}

void bms_ltc_rehearse(bms_ltc_t *ltc, ltc_cycles_t *cycles)
{
    const bms_hal_t *real_hal = ltc->hal;
    dry_bus_t bus;
    const bms_hal_t hal = dry_bus_hal(&bus, real_hal, ltc->link.bytes_us);

    ltc->hal = &hal;
    ltc->link.dry = true;
    bms_ltc_restart(ltc);
    ltc->cycle.scan_ms = 0;
    ltc->bleed.cycle_ms = 0;
    memset(&ltc->longest_turn_ms, 0, sizeof ltc->longest_turn_ms);
    ltc->timing.busy_us = 0;
    *cycles = (ltc_cycles_t){0};
    for (uint8_t pass = 0; pass < 2; pass++) {
        time_cycles(ltc, &bus, cycles, pass != 0);
    }
    cycles->retries_ms = time_retries(ltc, bus.dma);
    ltc->link.dry = false;
    ltc->link.transfer = 0;
    memset(&ltc->counters, 0, sizeof ltc->counters);
    ltc->hal = real_hal;
}
