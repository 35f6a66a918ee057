/* The monitor part: LTC68xx chips in a pack. */
#include "bms/monitor.h"

#include "../../afe/ltc/ltc_readout.h"
#include "../../protection/protection_private.h"
#include "../pack_config.h"
#include "monitor_shared.h"

#define MAX_SUPPLY_MV 5600U /* The converter saturates at 5.73 V. */

static const bms_monitor_config_t *settings_of(const bms_monitor_t *monitor)
{
    return ONLY(bms_monitor, monitor->config);
}

static FOLDED APART thermistors_t thermistors_in(const bms_monitor_config_t *config)
{
    return (thermistors_t){.ntc = config->ntc,
                           .masks = config->thermistor_masks,
                           .muxes = config->ltc.muxes,
                           .mask = config->thermistor_mask,
                           .mux_count = config->ltc.mux_count,
                           .device_count = config->ltc.device_count};
}

static uint16_t supply_of(const bms_monitor_t *monitor, const bms_ltc_device_t *device)
{
    const bms_monitor_config_t *config = settings_of(monitor);
    const unsigned supply = config->supply_mv != 0 ? config->supply_mv * CODES_PER_MV + READING_FIRST_CODE
                                                   : gpio_result(&monitor->ltc, device, config->supply_gpio);
    return vet_supply(supply, MAX_SUPPLY_MV);
}

static void read_gpios(const bms_ltc_t *ltc, const bms_ltc_device_t *device, uint16_t *results)
{
    /* A short cut for when nothing casts doubt on the results that the device holds. */
    const bool sound = !SMALL_CODE && vet_result(ltc, device, READING_FIRST_CODE) == READING_FIRST_CODE;

    for (unsigned gpio = 1; gpio <= config_of(ltc)->chip->gpio_count; gpio++) {
        const unsigned stored = device->aux[aux_slot(ltc, gpio)];
        *results++ =
            (uint16_t)(sound && stored >= READING_FIRST_CODE ? stored : vet_result(ltc, device, stored));
    }
}

static void on_gpios(void *context)
{
    const bms_monitor_t *monitor = context;
    const bms_ltc_t *ltc = &monitor->ltc;
    const thermistors_t thermistors = thermistors_in(settings_of(monitor));
    dividers_t dividers;
    unsigned sensor = 0;

    dividers.connected = thermistors.mux_count != 0 && ltc->mux.ready ? ltc->mux.inputs : NULL;
    dividers.sampled_ms = (uint16_t)ltc->gpios.sampled_ms;
    for (unsigned index = 0; index < thermistors.device_count; index++) {
        const bms_ltc_device_t *device = &settings_of(monitor)->ltc.devices[index];
        dividers.supply = supply_of(monitor, device);
        dividers.failed = device->diagnosis != BMS_OK;
        read_gpios(ltc, device, dividers.gpios);
        sensor = bms_thermistors_store(&thermistors, index, &dividers, ltc->snapshot, sensor);
    }
}

static bool describe(const void *driver, uint8_t index, bms_chip_t *chip)
{
    const bms_ltc_t *ltc = driver;
    if (index >= config_of(ltc)->device_count) {
        return false;
    }
    const bms_ltc_device_t *device = &config_of(ltc)->devices[index];
    const unsigned die = vet_result(ltc, device, device->die);
    const int32_t die_cdeg =
        die >= READING_FIRST_CODE
            ? bms_ltc_die_cdeg(config_of(ltc)->chip, (uint16_t)(die - READING_FIRST_CODE))
            : INT16_MAX;

    chip->channels = device->channels;
    chip->die_cdeg = (int16_t)(die_cdeg < INT16_MAX ? die_cdeg : INT16_MAX);
    chip->open_pin = device->open_pin;
    chip->answers = device->link == BMS_OK;
    return true;
}

static uint16_t bleed(void *driver, const uint8_t *cells)
{
    bms_ltc_t *ltc = driver;
    (void)bms_ltc_bleed(ltc, cells);
    return ltc->counters.bleeding_ms;
}

static const char *cannot_bleed(const bms_ltc_config_t *config)
{
    if (IS_NULL(config->bleeding)) {
        return ROM_STRING("ltc.bleeding");
    }
    /* They find open wires and measure the die. */
    return IS_NULL(config->diagnostics) ? ROM_STRING("ltc.diagnostics") : NULL;
}

/* A stall counts in a reading's refresh, and in the interval between two looks at it. */
static void find_room(bms_ltc_t *ltc, const bms_pack_t *pack)
{
    if (!LTC_PLANS) {
        return;
    }
    const bms_protection_config_t *limits = &pack_config(pack)->protection;
    const uint32_t taken_ms = pack->plan.tick_ms + bms_ceil_us_to_ms(ltc->link.call_interval_us) +
                              2U * (uint32_t)ltc->checks.stall_ms;
    ltc->room.cell_ms =
        bms_protection_room_ms(&limits->electrical_timing, BMS_ELECTRICAL_DEADLINE_MS, taken_ms);
    ltc->room.borrowed = limits->electrical_timing.ride_through_ms == 0;
    ltc->room.gpio_ms =
        bms_protection_room_ms(&limits->temperature_timing, BMS_TEMPERATURE_DEADLINE_MS, taken_ms);
}

static bms_status_t start_driver(bms_monitor_t *monitor, bms_pack_t *pack, const char **refused)
{
    const bms_monitor_config_t *config = settings_of(monitor);
    bms_ltc_t *ltc = &monitor->ltc;

    monitor_limit_tick(pack, config->ltc.periodic, ACTING_MS);
    bms_ltc_bind(ltc, &config->ltc, pack->hal, &pack->snapshot);
    if (config->supply_mv > MAX_SUPPLY_MV || config->supply_gpio > 9) {
        return REFUSE(refused, "monitor.supply");
    }
    const thermistors_t thermistors = thermistors_in(config);
    const unsigned gpios = 1U << config->supply_gpio >> 1 | bms_thermistors_gpios(&thermistors);
    ltc->layout.gpio_mask = (uint16_t)(config->ltc.gpio_mask | gpios);
    ltc->link.call_interval_us = pack_config(pack)->call_interval_us;
    find_room(ltc, pack);
    return bms_ltc_start(ltc, refused);
}

static void claim(const void *config, bms_pack_t *pack)
{
    const thermistors_t thermistors = thermistors_in(ONLY(bms_monitor, config));
    bms_monitor_claim(&thermistors, pack);
}

static void declare(const bms_monitor_t *monitor, bms_pack_t *pack)
{
    const bms_ltc_timing_t *timing = &monitor->ltc.timing;
    bms_source_t source = {BMS_CELL_UV, timing->cell_ms, timing->startup_ms, timing->busy_us};

    bms_pack_declare(pack, &source);
    if (monitor->ltc.gpios.listener != NULL) {
        source.quantity = BMS_TEMPERATURE_CDEG;
        source.refresh_ms = timing->gpio_ms;
        source.busy_us = 0;
        bms_pack_declare(pack, &source);
    }
}

static bms_status_t init(void *state, const void *config, bms_pack_t *pack, const char **refused)
{
    bms_monitor_t *monitor = state;

    monitor->config = config;
    if (settings_of(monitor) != config) {
        return REFUSE_NOT_ONLY(refused);
    }
    const thermistors_t thermistors = thermistors_in(settings_of(monitor));
    bms_status_t status = start_driver(monitor, pack, refused);
    if (status == BMS_OK) {
        status = bms_monitor_check(&thermistors, pack, refused);
    }
    if (status != BMS_OK) {
        return status;
    }
    if (bms_thermistors_count(&thermistors) != 0) {
        bms_ltc_listen(&monitor->ltc, on_gpios, monitor);
    }
    monitor->chips = (bms_chips_t){&monitor->ltc, describe, bleed, cannot_bleed(&settings_of(monitor)->ltc)};
    pack->chips = &monitor->chips;
    declare(monitor, pack);
    return BMS_OK;
}

/* The first plan may have used more room than is left now. No other source's time can be above that either.
 */
static APART void take_back(const bms_ltc_t *ltc, uint16_t *refresh_ms, uint32_t declared_ms,
                            uint16_t room_ms)
{
    if (LTC_PLANS && *refresh_ms == declared_ms) {
        *refresh_ms = (uint16_t)bms_time_left(overrun_ms(ltc, declared_ms, room_ms), 0, declared_ms);
    }
}

/* The other parts block between any two steps of the driver, so it is timed again. */
static bms_status_t start(void *state, bms_pack_t *pack, const char **refused)
{
    bms_monitor_t *monitor = state;
    bms_ltc_t *ltc = &monitor->ltc;
    uint16_t *refresh_ms = pack->sampling.refresh_ms;

    ltc->link.others_us = pack->busy_us - ltc->timing.busy_us;
    bms_raise_u16(&ltc->checks.stall_ms, bms_ceil_us_to_ms(bms_pack_declare_rare(pack, 0)));
    if (ltc->link.others_us == 0 && ltc->checks.stall_ms == 0) {
        return BMS_OK;
    }
    const uint32_t cell_ms = ltc->timing.cell_ms;
    const uint32_t gpio_ms = ltc->timing.gpio_ms;
    find_room(ltc, pack);
    const bms_status_t status = bms_ltc_plan(ltc, refused);
    take_back(ltc, &refresh_ms[BMS_CELL_UV], cell_ms, ltc->room.cell_ms);
    take_back(ltc, &refresh_ms[BMS_TEMPERATURE_CDEG], gpio_ms, ltc->room.gpio_ms);
    pack->busy_us = ltc->link.others_us;
    declare(monitor, pack);
    return status;
}

static uint32_t step(void *state, bms_pack_t *pack)
{
    (void)pack;
    return bms_ltc_step(&((bms_monitor_t *)state)->ltc);
}

static void trip(void *state, bms_pack_t *pack, bms_fault_t *fault)
{
    const bms_monitor_t *monitor = state;
    const thermistors_t thermistors = thermistors_in(settings_of(monitor));
    (void)pack;
    bms_monitor_locate(&thermistors, &monitor->chips, fault);
}

const bms_part_type_t bms_monitor_part = {.init = init,
                                          .step = step,
                                          .trip = trip,
                                          .measures = true,
                                          .claim = claim,
                                          .start = start,
                                          .rank = RANK_MONITOR};
