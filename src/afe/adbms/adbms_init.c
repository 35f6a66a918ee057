/* Checks a driver's configuration and works out what follows from it. */
#include "adbms_private.h"

#define MAX_SPI_KHZ 2000U
#define MAX_PERIOD_MS 1000U /* Well inside the chips' watchdog. */
#define MAX_FILTER_NF 5000U
#define MAX_CALL_INTERVAL_US 250000UL
#define DEFAULT_BUS_TIME_US 3600U /* Three frames of ten chips at 600 kHz. */
#define ALL_CHANNELS 0xFFFFUL

static const char *find_flaw(const bms_adbms_t *adbms)
{
    const bms_adbms_config_t *config = adbms->config;
    const bms_hal_t *hal = adbms->hal;

    if (config->devices == NULL) {
        return ROM_STRING("adbms.devices");
    }
    if (config->device_count - 1U >= BMS_ADBMS_MAX_DEVICES) {
        return ROM_STRING("adbms.device_count");
    }
    if (config->frame == NULL || config->frame_size < BMS_ADBMS_FRAME_SIZE(config->device_count)) {
        return ROM_STRING("adbms.frame");
    }
    if (adbms->link.call_interval_us - 1U >= MAX_CALL_INTERVAL_US) {
        return ROM_STRING("call_interval_us");
    }
    if (config->spi_khz != 0 && (config->spi_khz < ISOSPI_MIN_KHZ || config->spi_khz > MAX_SPI_KHZ)) {
        return ROM_STRING("adbms.spi_khz");
    }
    if (config->scan_period_ms > MAX_PERIOD_MS) {
        return ROM_STRING("adbms.scan_period_ms");
    }
    if (adbms->aux.gpio_mask >> BMS_ADBMS_GPIOS != 0) {
        return ROM_STRING("adbms.gpio_mask");
    }
    if (config->filter_nf > MAX_FILTER_NF) {
        return ROM_STRING("adbms.filter_nf");
    }
    if (config->mux_count != 0 && config->multiplexing == NULL) {
        return ROM_STRING("adbms.multiplexing");
    }
    if (hal->spi_transfer == NULL) {
        return ROM_STRING("hal.spi_transfer");
    }
    if (hal->now_us == NULL) {
        return bms_field_now_us;
    }
    return hal->spi_poll != NULL && hal->delay_us == NULL ? ROM_STRING("hal.delay_us") : NULL;
}

/* Gives each device its channels and its first cell, and forgets all else about it. */
static bms_status_t lay_out(bms_adbms_t *adbms, const char **refused)
{
    const bms_adbms_config_t *config = adbms->config;
    unsigned cells = 0;

    for (unsigned i = 0; i < config->device_count; i++) {
        const uint32_t shared = config->channel_mask != 0 ? config->channel_mask : ALL_CHANNELS;
        const uint32_t channels = config->channel_masks != NULL ? config->channel_masks[i] : shared;
        if (channels == 0 || channels > ALL_CHANNELS) {
            return REFUSE(refused, "adbms.channel_mask");
        }
        config->devices[i] =
            (bms_adbms_device_t){.channels = (uint16_t)channels, .first_cell = (uint16_t)cells};
        cells += bms_count_bits(channels);
        adbms->cycle.probes =
            adbms->cycle.probes || (!config->gaps_are_bars && bms_adbms_needs_probe((unsigned)channels));
        for (unsigned group = 0; channels >> (WORDS_PER_GROUP * group) != 0; group++) {
            adbms->cycle.groups = (uint8_t)(adbms->cycle.groups | 1U << group);
        }
    }
    return cells == adbms->snapshot->config->cell_count ? BMS_OK
                                                        : refuse_field(refused, bms_field_cell_count);
}

void bms_adbms_bind(bms_adbms_t *adbms, const bms_adbms_config_t *config, const bms_hal_t *hal,
                    bms_snapshot_t *snapshot)
{
    *adbms = (bms_adbms_t){.config = config,
                           .hal = hal,
                           .snapshot = snapshot,
                           .link = {.call_interval_us = config->call_interval_us},
                           .aux = {.gpio_mask = config->gpio_mask}};
}

bms_status_t bms_adbms_prepare(bms_adbms_t *adbms, const char **refused)
{
    const bms_adbms_config_t *config = adbms->config;
    const char *flaw = find_flaw(adbms);
    if (flaw != NULL) {
        return refuse_field(refused, flaw);
    }
    adbms->link.bytes_us = isospi_bytes_us(or_default(config->spi_khz, ISOSPI_MAX_KHZ));
    adbms->link.bus_time_us = config->bus_time_us != 0
                                  ? config->bus_time_us
                                  : max_u32(DEFAULT_BUS_TIME_US, adbms->link.call_interval_us / 5U * 4U);
    const bms_status_t status = lay_out(adbms, refused);
    return status == BMS_OK && config->multiplexing != NULL ? config->multiplexing->prepare(adbms, refused)
                                                            : status;
}

bms_status_t bms_adbms_init(bms_adbms_t *adbms, const bms_adbms_config_t *config, const bms_hal_t *hal,
                            bms_snapshot_t *snapshot, const char **refused)
{
    bms_adbms_bind(adbms, config, hal, snapshot);
    bms_status_t status = bms_adbms_prepare(adbms, refused);
    if (status == BMS_OK) {
        status = bms_adbms_plan(adbms, 0, 0, refused);
    }
    if (status == BMS_OK) {
        bms_snapshot_set_max_age(snapshot, BMS_CELL_UV, adbms->timing.cell_ms + 1U);
    }
    return status;
}
