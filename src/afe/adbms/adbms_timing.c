/*
 * Finds the worst-case times by running a copy of the driver on a make-believe bus, where every call comes as
 * late as it may, cells are bled and every retry is used. So no formula can drift from the schedule.
 */
#include "../isospi/isospi_dry_bus.h"
#include "adbms_private.h"

#define DEFAULT_WIRE_DEADLINE_MS 500U
#define DEFAULT_CONVERTER_DEADLINE_MS 1000U
#define LEAST_CYCLES 6U
#define LEAST_ROUNDS 5U

typedef enum { CALM, TROUBLED, HURRIED } mood_t;

/* When something was last sampled, and the greatest age that it has reached. */
typedef struct {
    uint32_t sampled_ms;
    uint32_t age_ms;
    unsigned count;
} span_t;

typedef struct {
    bms_adbms_t *adbms;
    dry_bus_t bus;
    uint32_t others_us;
    span_t cycles;
    span_t direct;
    span_t round;
    uint32_t scan_ms; /* From the start of a cycle until its cells are stored. */
} rehearsal_t;

/* The first only starts the clock. */
static void renew(span_t *span, uint32_t now_ms, uint32_t sampled_ms)
{
    if (span->count++ != 0) {
        span->age_ms = max_u32(span->age_ms, now_ms - span->sampled_ms + 1U);
    }
    span->sampled_ms = sampled_ms;
}

static void on_gpios(void *context)
{
    rehearsal_t *rehearsal = context;
    const bms_adbms_t *adbms = rehearsal->adbms;
    if (!adbms->aux.delivering || adbms->mux.position == 0) {
        renew(adbms->aux.delivering ? &rehearsal->round : &rehearsal->direct, adbms->snapshot->now_ms,
              adbms->aux.sampled_ms);
    }
}

static uint32_t late_us(const rehearsal_t *rehearsal, uint32_t time_us)
{
    const uint32_t interval_us = rehearsal->adbms->link.call_interval_us;
    time_us += rehearsal->others_us + interval_us;
    return rehearsal->adbms->config->periodic ? time_us - time_us % interval_us : time_us;
}

static bool has_seen_enough(const rehearsal_t *rehearsal, mood_t mood)
{
    const bms_adbms_t *adbms = rehearsal->adbms;
    if (mood != CALM) {
        return rehearsal->cycles.count > LEAST_CYCLES;
    }
    if (adbms->mux.positions != 0 && adbms->snapshot->now_ms - rehearsal->round.sampled_ms > BMS_MAX_AGE_MS) {
        return true;
    }
    return rehearsal->direct.count > LEAST_CYCLES &&
           (adbms->mux.positions == 0 || rehearsal->round.count > LEAST_ROUNDS);
}

/* Returns the longest cycle. The one that is running as the mood changes does not count. */
static uint32_t rehearse(rehearsal_t *rehearsal, mood_t mood)
{
    bms_adbms_t *adbms = rehearsal->adbms;

    rehearsal->cycles = (span_t){0, 0, 0};
    while (!has_seen_enough(rehearsal, mood)) {
        const uint32_t began_ms = adbms->cycle.began_ms;
        const uint32_t scans = adbms->counters.scans;

        adbms->cycle.troubled = adbms->cycle.troubled || mood == TROUBLED;
        adbms->cycle.hurried = mood == HURRIED;
        const uint32_t delay_us = bms_adbms_work(adbms);
        rehearsal->bus.now_us = late_us(rehearsal, rehearsal->bus.now_us + delay_us);
        if (mood == CALM && adbms->counters.scans != scans && scans != 0) {
            rehearsal->scan_ms = max_u32(rehearsal->scan_ms, adbms->snapshot->now_ms - began_ms + 1U);
        }
        if (adbms->cycle.began_ms != began_ms) {
            renew(&rehearsal->cycles, adbms->cycle.began_ms, adbms->cycle.began_ms);
        }
    }
    return rehearsal->cycles.age_ms;
}

/*
 * The lanes can meet in other ways than they did here, which the margins allow for. GPIOs are timed in calm
 * cycles only: in the others a reading is missing already, so one that goes stale changes nothing.
 */
static void work_out_timing(rehearsal_t *rehearsal, bms_adbms_timing_t *timing)
{
    const bms_adbms_t *adbms = rehearsal->adbms;
    const uint32_t margin_ms = bms_ceil_us_to_ms(late_us(rehearsal, bms_adbms_busy_us(adbms)));
    const uint32_t calm_ms = rehearse(rehearsal, CALM) + margin_ms;
    const uint32_t direct_age_ms = rehearsal->direct.age_ms;
    const bool endless = adbms->mux.positions != 0 && rehearsal->round.count <= LEAST_ROUNDS;
    const uint32_t round_ms = endless ? BMS_MAX_AGE_MS : rehearsal->round.age_ms;
    const uint32_t troubled_ms = rehearse(rehearsal, TROUBLED);
    const uint32_t hurried_ms = rehearse(rehearsal, HURRIED);
    /* A job that just misses its turn waits for all the work of a cycle. */
    const uint32_t direct_ms = direct_age_ms + hurried_ms;

    timing->busy_us = bms_adbms_busy_us(adbms);
    timing->cycle_ms = max_u32(calm_ms, troubled_ms);
    timing->cell_ms = timing->cycle_ms + rehearsal->scan_ms;
    timing->gpio_ms = max_u32(direct_ms, round_ms);
    timing->gpio_ms += timing->gpio_ms / 16U;
    timing->startup_ms =
        troubled_ms + direct_ms + timing->cycle_ms + max_u32(timing->cell_ms, timing->gpio_ms);
    /* A wire can break just after its pass. The other pass and a repeat follow the one that finds it. */
    timing->open_wire_ms = 2U * calm_ms + 3U * hurried_ms;
    /* The same goes for a stuck converter, which may then be seen a cycle later. */
    timing->converter_ms = max_u32(timing->open_wire_ms + calm_ms, 2U * direct_ms);
}

static const char *find_missed_deadline(const bms_adbms_t *adbms, uint32_t acting_ms)
{
    const bms_adbms_config_t *config = adbms->config;
    const bms_adbms_timing_t *timing = &adbms->timing;

    if (timing->open_wire_ms + acting_ms >
        or_default(config->open_wire_deadline_ms, DEFAULT_WIRE_DEADLINE_MS)) {
        return ROM_STRING("adbms.open_wire_deadline_ms");
    }
    if (timing->converter_ms + acting_ms >
        or_default(config->converter_deadline_ms, DEFAULT_CONVERTER_DEADLINE_MS)) {
        return ROM_STRING("adbms.converter_deadline_ms");
    }
    return max_u32(timing->cell_ms, timing->gpio_ms) > BMS_MAX_AGE_MS ? ROM_STRING("adbms.spi_khz") : NULL;
}

bms_status_t bms_adbms_plan(bms_adbms_t *adbms, uint32_t others_us, uint32_t stall_us, const char **refused)
{
    bms_adbms_t copy = *adbms;
    bms_snapshot_t snapshot = {.config = adbms->snapshot->config};
    rehearsal_t rehearsal = {.adbms = &copy, .others_us = others_us};
    const bms_hal_t hal = dry_bus_hal(&rehearsal.bus, adbms->hal, adbms->link.bytes_us);

    copy.hal = &hal;
    copy.snapshot = &snapshot;
    copy.link.dry = true;
    bms_adbms_listen(&copy, on_gpios, &rehearsal);
    bms_adbms_restart(&copy);
    work_out_timing(&rehearsal, &adbms->timing);

    const uint32_t lateness_us = adbms->link.call_interval_us + others_us + stall_us;
    const char *missed = find_missed_deadline(adbms, ACTING_MS + bms_ceil_us_to_ms(lateness_us));
    bms_adbms_restart(adbms);
    adbms->running = missed == NULL;
    return missed == NULL ? BMS_OK : refuse_field(refused, missed);
}
