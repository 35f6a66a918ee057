/* Checks a driver's configuration and works out what follows from it. */
#include "ltc_private.h"

#define MAX_ADDRESS 15U
#define MAX_CALL_INTERVAL_US 500000UL
#define DEFAULT_BUS_TIME_US 2500U

static bms_status_t check_config(const bms_ltc_t *ltc, const char **refused)
{
    const bms_ltc_config_t *config = config_of(ltc);
    const bms_hal_t *hal = ltc->hal;
    if (config != ltc->config) {
        return REFUSE_NOT_ONLY(refused);
    }
    if (IS_NULL(config->chip)) {
        return REFUSE(refused, "ltc.chip");
    }
    if (IS_NULL(config->devices)) {
        return REFUSE(refused, "ltc.devices");
    }
    if (config->device_count - 1U > (config->chip->addressed ? MAX_ADDRESS : BMS_LTC_MAX_DEVICES - 1U)) {
        return REFUSE(refused, "ltc.device_count");
    }
    if (IS_NULL(config->frame) || config->frame_size < BMS_LTC_FRAME_SIZE(bms_ltc_chain_length(config))) {
        return REFUSE(refused, "ltc.frame");
    }
    if (ltc->layout.gpio_mask >> config->chip->gpio_count != 0) {
        return REFUSE(refused, "ltc.gpio_mask");
    }
    if ((unsigned)config->mode > BMS_LTC_14KHZ ||
        (config->mode / 2 == BMS_LTC_422HZ / 2 && config->chip->first_generation)) {
        return REFUSE(refused, "ltc.mode");
    }
    if (or_default(config->spi_khz, ISOSPI_MAX_KHZ) - ISOSPI_MIN_KHZ > ISOSPI_MAX_KHZ - ISOSPI_MIN_KHZ) {
        return REFUSE(refused, "ltc.spi_khz");
    }
    if (config->scan_period_ms > LTC_MAX_PAUSE_MS) {
        return REFUSE(refused, "ltc.scan_period_ms");
    }
    if (config->burst_ms > LTC_MAX_PAUSE_MS) {
        return REFUSE(refused, "ltc.burst_ms");
    }
    if (ltc->link.call_interval_us - 1U >= MAX_CALL_INTERVAL_US) {
        return REFUSE(refused, "call_interval_us");
    }
    if (config->mux_count != 0 && config->multiplexing == NULL) {
        return REFUSE(refused, "ltc.multiplexing");
    }
    if (hal->spi_transfer == NULL) {
        return REFUSE(refused, "hal.spi_transfer");
    }
    if (hal->now_us == NULL) {
        return refuse_field(refused, bms_field_now_us);
    }
    if (hal->spi_poll != NULL && hal->delay_us == NULL) {
        return REFUSE(refused, "hal.delay_us");
    }
    return BMS_OK;
}

/* Gives each device its channels and its first cell, and forgets all else about it. */
static bms_status_t lay_out(bms_ltc_t *ltc, const char **refused)
{
    const bms_ltc_config_t *config = config_of(ltc);
    const uint32_t all = (uint32_t)BMS_LTC_FIRST(config->chip->channel_count);
    unsigned cells = 0;
    unsigned addresses = 0;

    for (unsigned i = 0; i < config->device_count; i++) {
        uint32_t channels = config->channel_mask != 0 ? config->channel_mask : all;
        if (config->channel_masks != NULL) {
            channels = config->channel_masks[i];
        }
        if (channels - 1U >= all) {
            return REFUSE(refused, "ltc.channel_mask");
        }
        if (config->addresses != NULL) {
            const unsigned address = config->addresses[i];
            if (!config->chip->addressed || address > MAX_ADDRESS || (addresses >> address & 1U) != 0) {
                return REFUSE(refused, "ltc.addresses");
            }
            addresses |= 1U << address;
        }
        config->devices[i] =
            (bms_ltc_device_t){.channels = channels, .first_cell = (uint16_t)cells, .link = BMS_ERR_NO_DATA};
        cells += bms_count_bits(channels);
        for (unsigned group = GROUP(CVA); channels != 0; channels >>= WORDS_PER_GROUP, group <<= 1) {
            ltc->layout.cell_groups = (uint16_t)(ltc->layout.cell_groups | group);
        }
    }
    return cells == layout_of(ltc->snapshot)->cell_count ? BMS_OK
                                                         : refuse_field(refused, bms_field_cell_count);
}

static void derive(bms_ltc_t *ltc)
{
    const bms_ltc_config_t *config = config_of(ltc);
    const unsigned spi_khz = or_default(config->spi_khz, ISOSPI_MAX_KHZ);

    ltc->link.bytes_us = isospi_bytes_us(spi_khz);
    ltc->link.bus_time_us = config->bus_time_us != 0
                                ? config->bus_time_us
                                : max_u32(DEFAULT_BUS_TIME_US, ltc->link.call_interval_us / 5U * 4U);
    ltc->layout.aux_groups = aux_groups_of(ltc, ltc->layout.gpio_mask) | GROUP(AUXB);
    ltc->layout.config_groups = config->chip->gpio_count > 5 ? GROUP(CFGA) | GROUP(CFGB) : GROUP(CFGA);
}

/* Without `cycles` has each feature check its configuration; with them, add to the timing. */
static bms_status_t ask_features(bms_ltc_t *ltc, ltc_cycles_t *cycles, const char **refused)
{
    bms_status_t status = BMS_OK;
    static const uint8_t stages[] ROM = {STAGE_BLEED, STAGE_MUX, STAGE_CHECK};
    for (unsigned i = 0; status == BMS_OK && i < sizeof stages; i++) {
        const ltc_feature_t *feature = bms_ltc_feature(config_of(ltc), rom_u8(&stages[i]));
        if (feature != NULL) {
            status = feature->prepare(ltc, cycles, refused);
        }
    }
    return status;
}

FOLDED bms_status_t bms_ltc_add_up(bms_ltc_t *ltc, ltc_cycles_t *cycles, const char **refused)
{
    bms_ltc_timing_t *timing = &ltc->timing;

    timing->cycle_ms = max_unsigned(cycles->full_ms, cycles->hurried_ms) + cycles->retries_ms;
    timing->cell_ms = timing->cycle_ms + cycles->scan_ms;
    timing->gpio_ms = timing->cell_ms;
    timing->startup_ms = cycles->hurried_ms + timing->cell_ms;
    /*
     * Where it must be, the retries are left out. A cycle that needs them then lets the cells go stale for a
     * moment, which counts towards a trip as a broken limit does. So the deadline holds all the same.
     */
    const uint32_t over_ms = LTC_PLANS ? overrun_ms(ltc, timing->cell_ms, ltc->room.cell_ms) : 0;
    timing->cell_ms -= over_ms <= cycles->retries_ms ? over_ms : 0;
    return timing->cell_ms <= BMS_MAX_AGE_MS ? ask_features(ltc, cycles, refused)
                                             : REFUSE(refused, "ltc.mode");
}

static bms_status_t work_out_timing(bms_ltc_t *ltc, const char **refused)
{
    const bms_ltc_config_t *config = config_of(ltc);
    ltc_cycles_t cycles;

    if (!LTC_PLANS || config->diagnostics == NULL) {
        bms_ltc_rehearse(ltc, &cycles);
    } else if (config->diagnostics->find_plan(ltc, &cycles)) {
        return BMS_OK;
    }
    return bms_ltc_add_up(ltc, &cycles, refused);
}

bms_status_t bms_ltc_plan(bms_ltc_t *ltc, const char **refused)
{
    const bms_status_t status = work_out_timing(ltc, refused);
    bms_ltc_restart(ltc);
    if (status != BMS_OK) {
        ltc->cycle.stage = STAGE_OFF;
    }
    return status;
}

void bms_ltc_bind(bms_ltc_t *ltc, const bms_ltc_config_t *config, const bms_hal_t *hal,
                  bms_snapshot_t *snapshot)
{
    memset(ltc, 0, sizeof *ltc);
    ltc->config = config;
    ltc->hal = hal;
    ltc->snapshot = snapshot;
    ltc->layout.gpio_mask = config->gpio_mask;
    ltc->link.call_interval_us = config->call_interval_us;
}

bms_status_t bms_ltc_start(bms_ltc_t *ltc, const char **refused)
{
    bms_status_t status = check_config(ltc, refused);
    if (status == BMS_OK) {
        derive(ltc);
        status = lay_out(ltc, refused);
    }
    if (status == BMS_OK) {
        status = ask_features(ltc, NULL, refused);
    }
    return status == BMS_OK ? bms_ltc_plan(ltc, refused) : status;
}

bms_status_t bms_ltc_init(bms_ltc_t *ltc, const bms_ltc_config_t *config, const bms_hal_t *hal,
                          bms_snapshot_t *snapshot, const char **refused)
{
    bms_ltc_bind(ltc, config, hal, snapshot);
    ltc->room.cell_ms = UINT16_MAX;
    ltc->room.gpio_ms = UINT16_MAX;
    const bms_status_t status = bms_ltc_start(ltc, refused);
    if (status == BMS_OK) {
        memset(layout_of(snapshot)->cells, 0, layout_of(snapshot)->cell_count * sizeof(bms_reading_t));
        bms_snapshot_set_max_age(snapshot, BMS_CELL_UV, ltc->timing.cell_ms + 1U);
    }
    return status;
}
