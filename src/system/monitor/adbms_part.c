/* ADBMS6830 chips in a pack. */
#include "bms/adbms_monitor.h"

#include "../../afe/adbms/adbms_private.h"
#include "../pack_config.h"
#include "monitor_shared.h"

#define MAX_SUPPLY_MV 5500U /* The converter's range. */

static thermistors_t thermistors_in(const bms_adbms_monitor_config_t *config)
{
    return (thermistors_t){.ntc = config->ntc,
                           .masks = config->thermistor_masks,
                           .muxes = config->adbms.muxes,
                           .mask = config->thermistor_mask,
                           .mux_count = config->adbms.mux_count,
                           .device_count = config->adbms.device_count};
}

static uint16_t supply_of(const bms_adbms_monitor_t *monitor, const bms_adbms_device_t *device)
{
    const bms_adbms_monitor_config_t *config = monitor->config;
    if (config->supply_mv != 0) {
        return (uint16_t)(config->supply_mv * CODES_PER_MV + READING_FIRST_CODE);
    }
    const unsigned input = config->supply_gpio != 0 ? config->supply_gpio - 1U : AUX_REFERENCE;
    return vet_supply(bms_adbms_aux_result(&monitor->adbms, device, input), MAX_SUPPLY_MV);
}

static void on_gpios(void *context)
{
    const bms_adbms_monitor_t *monitor = context;
    const bms_adbms_t *adbms = &monitor->adbms;
    const thermistors_t thermistors = thermistors_in(monitor->config);
    dividers_t dividers = {.connected = adbms->aux.delivering ? adbms->mux.inputs : NULL,
                           .sampled_ms = (uint16_t)adbms->aux.sampled_ms};
    unsigned sensor = 0;

    for (unsigned index = 0; index < thermistors.device_count; index++) {
        const bms_adbms_device_t *device = &adbms->config->devices[index];
        dividers.supply = supply_of(monitor, device);
        dividers.failed = device->checks.diagnosis != BMS_OK;
        for (unsigned input = 0, left = adbms->aux.gpio_mask | adbms->mux.outputs; left != 0;
             left >>= 1, input++) {
            dividers.gpios[input] = bms_adbms_aux_result(adbms, device, input);
        }
        sensor = bms_thermistors_store(&thermistors, index, &dividers, adbms->snapshot, sensor);
    }
}

static bool describe(const void *driver, uint8_t device, bms_chip_t *chip)
{
    bms_adbms_health_t health;
    if (bms_adbms_health(driver, device, &health) == BMS_ERR_ARGUMENT) {
        return false;
    }
    *chip = health.chip;
    return true;
}

static uint16_t bleed(void *driver, const uint8_t *cells)
{
    bms_adbms_t *adbms = driver;
    bms_adbms_bleed(adbms, cells);
    return adbms->counters.bleeding_ms;
}

static void claim(const void *config, bms_pack_t *pack)
{
    const thermistors_t thermistors = thermistors_in(config);
    bms_monitor_claim(&thermistors, pack);
}

static bms_status_t init(void *state, const void *given, bms_pack_t *pack, const char **refused)
{
    bms_adbms_monitor_t *monitor = state;
    bms_adbms_t *adbms = &monitor->adbms;
    const bms_adbms_monitor_config_t *config = given;
    const thermistors_t thermistors = thermistors_in(config);

    monitor->config = config;
    bms_adbms_bind(adbms, &config->adbms, pack->hal, &pack->snapshot);
    if (or_default(config->supply_mv, MIN_SUPPLY_MV) - MIN_SUPPLY_MV > MAX_SUPPLY_MV - MIN_SUPPLY_MV ||
        config->supply_gpio > BMS_ADBMS_GPIOS) {
        return REFUSE(refused, "monitor.supply");
    }
    adbms->link.call_interval_us = pack_config(pack)->call_interval_us;
    adbms->aux.gpio_mask |= (uint16_t)(1U << config->supply_gpio >> 1 | bms_thermistors_gpios(&thermistors));
    const bms_status_t status = bms_adbms_prepare(adbms, refused);
    if (status != BMS_OK) {
        return status;
    }
    bms_adbms_listen(adbms, on_gpios, monitor);
    monitor->chips = (bms_chips_t){.driver = adbms, .describe = describe, .bleed = bleed};
    pack->chips = &monitor->chips;
    /* The times follow in `start`. */
    bms_pack_declare(pack, &(bms_source_t){BMS_CELL_UV, 1, 0, bms_adbms_busy_us(adbms)});
    if (bms_thermistors_count(&thermistors) != 0) {
        bms_pack_declare(pack, &(bms_source_t){BMS_TEMPERATURE_CDEG, 1, 0, 0});
    }
    monitor_limit_tick(pack, config->adbms.periodic, ACTING_MS);
    return bms_monitor_check(&thermistors, pack, refused);
}

/* The other parts block between any two steps of the driver, so only now can it be timed. */
static bms_status_t start(void *state, bms_pack_t *pack, const char **refused)
{
    bms_adbms_monitor_t *monitor = state;
    bms_adbms_t *adbms = &monitor->adbms;
    const bms_adbms_timing_t *timing = &adbms->timing;
    const thermistors_t thermistors = thermistors_in(monitor->config);
    const bms_status_t status = bms_adbms_plan(adbms, pack->busy_us - bms_adbms_busy_us(adbms),
                                               bms_pack_declare_rare(pack, 0), refused);

    bms_pack_declare(pack, &(bms_source_t){BMS_CELL_UV, timing->cell_ms, timing->startup_ms, 0});
    if (bms_thermistors_count(&thermistors) != 0) {
        bms_pack_declare(pack, &(bms_source_t){BMS_TEMPERATURE_CDEG, timing->gpio_ms, timing->startup_ms, 0});
    }
    return status;
}

static uint32_t step(void *state, bms_pack_t *pack)
{
    (void)pack;
    return bms_adbms_step(&((bms_adbms_monitor_t *)state)->adbms);
}

static void trip(void *state, bms_pack_t *pack, bms_fault_t *fault)
{
    const bms_adbms_monitor_t *monitor = state;
    const thermistors_t thermistors = thermistors_in(monitor->config);
    (void)pack;
    bms_monitor_locate(&thermistors, &monitor->chips, fault);
}

const bms_part_type_t bms_adbms_monitor_part = {.init = init,
                                                .step = step,
                                                .trip = trip,
                                                .measures = true,
                                                .claim = claim,
                                                .start = start,
                                                .rank = RANK_MONITOR};
