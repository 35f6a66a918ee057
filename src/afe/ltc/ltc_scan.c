/* The cycle, and the stages that every driver has: configuring the chips, the scan, and rest. */
#include "ltc_private.h"

#define WAKE_US 400U
#define REFERENCE_START_US 4400U
/* The chips' watchdog may reset them after 1.8 s. */
#define WATCHDOG_MS 1700U

/* The first word of the configuration group in hand. */
static unsigned first_word(const bms_ltc_t *ltc)
{
    const unsigned released = ((1U << config_of(ltc)->chip->gpio_count) - 1U) &
                              (may_have_muxes(ltc) ? ~(unsigned)ltc->mux.lines_low : UINT16_MAX);
    if (ltc->link.group == GROUP_CFGB) {
        return released >> CFGB0_GPIO_RIGHT & CFGB0_GPIO;
    }
    return (released << CFGA0_GPIO_LEFT & CFGA0_GPIO) | CFGA0_REFON |
           TO_FIELD(CFGA0_ADCOPT, bms_ltc_adc_option(config_of(ltc)->mode));
}

/*
 * The flags are not used. VOV is at its highest, so that the group differs from one that is all zero. The
 * discharge timer stays off, so that the watchdog opens the switches if the MCU falls silent.
 */
void bms_ltc_fill_config(bms_ltc_t *ltc, bms_ltc_device_t *device, uint8_t *group, bms_status_t link)
{
    const uint32_t switches = ltc->bleed.closed ? device->switches : 0;
    const bool is_a = ltc->link.group == GROUP_CFGA;
    (void)link;
    put_le16(group, (uint16_t)(first_word(ltc) | (is_a ? 0 : switches >> CFGB0_DCC_RIGHT & CFGB0_DCC)));
    put_le16(group + 2, is_a ? CFGA2_VOV : 0);
    put_le16(group + 4, is_a ? switches & CFGA4_DCC : 0);
}

/*
 * GPIO bits read the pin, so only select lines are compared. DTEN, DCTO and MUTE are the chip's to set. The
 * switches are compared only while they should be open.
 */
static inline bool is_configured(const bms_ltc_t *ltc, const uint8_t *group)
{
    const unsigned lines = may_have_muxes(ltc) ? ltc->mux.lines : 0;
    const unsigned open = may_have_muxes(ltc) && ltc->bleed.closed ? 0 : UINT16_MAX;
    const unsigned changed = get_le16(group) ^ first_word(ltc);
    if (ltc->link.group == GROUP_CFGB) {
        const unsigned dcc = config_of(ltc)->chip->channel_count > 15 ? CFGB0_DCC : CFGB0_DCC_6812;
        return (changed & (CFGB0_FDRF | CFGB0_PS | CFGB0_DTMEN | CFGB0_DCC0 | (dcc & open) |
                           lines >> CFGB0_GPIO_RIGHT)) == 0;
    }
    return (changed & (CFGA0_VUV | lines << CFGA0_GPIO_LEFT | CFGA0_REFON | CFGA0_ADCOPT)) == 0 &&
           get_le16(group + 2) == CFGA2_VOV && (get_le16(group + 4) & CFGA4_DCC & open) == 0;
}

#if !SMALL_CODE
unsigned bms_ltc_count_configured(const bms_ltc_t *ltc, const uint8_t *group, unsigned count)
{
    unsigned configured = 0;
    for (; configured != count; configured++, group += BMS_LTC_GROUP_SIZE) {
        /* Most replies repeat the one before to the last bit, PEC and all. */
        const uint8_t *before = configured != 0 ? group - BMS_LTC_GROUP_SIZE : NULL;
        if ((before == NULL || get_le32(group) != get_le32(before) ||
             get_le32(group + 4) != get_le32(before + 4)) &&
            !(pec_matches(group) && is_configured(ltc, group))) {
            break;
        }
    }
    return configured;
}
#endif

void bms_ltc_verify_config(bms_ltc_t *ltc, bms_ltc_device_t *device, uint8_t *group, bms_status_t link)
{
    if (link == BMS_OK && !is_configured(ltc, group)) {
        ltc->cycle.troubled = true;
        if (ltc->link.group == GROUP_CFGA && (group[0] & CFGA0_REFON) == 0) {
            ltc->counters.chip_resets++;
            link = BMS_ERR_CHIP_RESET;
        } else {
            ltc->counters.config_mismatches++;
            link = BMS_ERR_CORRUPT;
        }
    }
    distrust(device, link);
}

void bms_ltc_verify_cleared(bms_ltc_t *ltc, bms_ltc_device_t *device, uint8_t *group, bms_status_t link)
{
    if (ltc->link.group == GROUP_AUXA) {
        device->fault = BMS_OK; /* This is a cycle's first reply. */
    }
    if (link == BMS_OK && (get_le16(group) & get_le16(group + 2) & get_le16(group + 4)) != LTC_CLEARED) {
        ltc->counters.missed_clears++;
        link = BMS_ERR_STALE;
    }
    distrust(device, link);
}

void bms_ltc_deliver_gpios(bms_ltc_t *ltc, uint32_t sampled_ms)
{
    ltc->gpios.sampled_ms = sampled_ms;
    if (ltc->gpios.listener != NULL && !is_dry(ltc)) {
        ltc->gpios.listener(ltc->gpios.context);
    }
}

static FOLDED APART void convert(bms_ltc_t *ltc, unsigned command, bms_ltc_mode_t mode, unsigned inputs)
{
    bms_ltc_convert(ltc, bms_ltc_in_mode(command, mode),
                    max_u32(bms_ltc_inputs_us(mode, inputs), ltc->cycle.settle_us));
    ltc->cycle.settle_us = 0;
}

static void convert_gpios(bms_ltc_t *ltc)
{
    convert(ltc, with_redundancy(ltc, BMS_LTC_ADAXD), config_of(ltc)->mode,
            aux_inputs_of(config_of(ltc)->chip));
}

static void convert_cells(bms_ltc_t *ltc)
{
    const bms_ltc_mode_t mode =
        spreads(ltc) ? config_of(ltc)->diagnostics->aim_scan(ltc) : config_of(ltc)->mode;
    convert(ltc, BMS_LTC_ADCV, mode, config_of(ltc)->chip->channels_per_adc);
}

/*
 * From configuring the chips to the next scan. That may be what opens their bleed switches, and a conversion
 * from before a reset of the MCU must not end within the scan.
 */
static uint32_t setup_us(const bms_ltc_config_t *config)
{
    return max_u32(max_unsigned(REFERENCE_START_US, config->bleeding != NULL ? bleed_settle_us(config) : 0),
                   bms_ltc_inputs_us(config->mode, aux_inputs_of(config->chip)));
}

OUT_OF_LINE static bool set_up(bms_ltc_t *ltc)
{
    const bms_ltc_config_t *config = config_of(ltc);
    switch (ltc->cycle.phase++) {
    case 0:
        ltc->link.retries_left = (uint8_t)bms_ltc_retries(config);
        if (!ltc->cycle.troubled || is_calm(ltc)) {
            return false;
        }
        ltc->cycle.troubled = is_dry(ltc); /* `init` times cycles in lasting trouble. */
        ltc->mux.switched = false;
        bms_ltc_send(ltc, LTC_PULSE);
        return true;
    case 1: /* Each sleeping device wakes the next. */
        bms_ltc_pause(ltc, WAKE_US * (uint32_t)bms_ltc_chain_length(config));
        bms_ltc_write(ltc, ltc->layout.config_groups, bms_ltc_fill_config);
        return true;
    case 2:
        bms_ltc_pause(ltc, setup_us(config));
        return true;
    default:
        return false;
    }
}

/*
 * The bus reads one kind of result while the converter works on the other. The GPIOs come first, so that
 * the reference has been judged before a cell is stored.
 */
OUT_OF_LINE static bool scan(bms_ltc_t *ltc)
{
    enum {
        CLEAR_CELLS,
        CLEAR_GPIOS,
        VERIFY_GPIOS,
        CONVERT_GPIOS,
        VERIFY_CELLS,
        VERIFY_CONFIG,
        CONVERT_CELLS,
        READ_GPIOS,
        DELIVER_GPIOS,
        CONVERT_NEXT_GPIOS,
        READ_CELLS
    };
    switch (ltc->cycle.phase++) {
    case CLEAR_CELLS:
        ltc->cycle.scan_ms = ltc->cycle.now_ms;
        roll_dither(ltc);
        bms_ltc_send(ltc, BMS_LTC_CLRCELL);
        break;
    case CLEAR_GPIOS:
        bms_ltc_send(ltc, BMS_LTC_CLRAUX);
        break;
    case VERIFY_GPIOS:
        bms_ltc_read(ltc, GROUP(AUXA), bms_ltc_verify_cleared);
        break;
    case CONVERT_GPIOS:
    case CONVERT_NEXT_GPIOS:
        convert_gpios(ltc);
        break;
    case VERIFY_CELLS: /* The overlap test leaves results in the third group, and none in the first. */
        bms_ltc_read(ltc, config_of(ltc)->chip->channel_count > 6 ? GROUP(CVC) : GROUP(CVA),
                     bms_ltc_verify_cleared);
        break;
    case VERIFY_CONFIG:
        bms_ltc_read(ltc, ltc->layout.config_groups, bms_ltc_verify_config);
        break;
    case CONVERT_CELLS:
        convert_cells(ltc);
        break;
    case READ_GPIOS:
        bms_ltc_read(ltc, ltc->layout.aux_groups, bms_ltc_take_gpios);
        break;
    case DELIVER_GPIOS:
        bms_ltc_deliver_gpios(ltc, ltc->cycle.scan_ms);
        ltc->cycle.bursting = ONLY_IF(config_of(ltc)->burst_ms != 0) &&
                              ltc->cycle.now_ms - ltc->cycle.scan_ms < config_of(ltc)->burst_ms;
        if (ltc->cycle.bursting) {
            bms_ltc_send(ltc, BMS_LTC_CLRAUX);
        } else {
            bms_ltc_await(ltc);
            ltc->cycle.phase = READ_CELLS;
        }
        break;
    case READ_CELLS:
        bms_ltc_read(ltc, ltc->layout.cell_groups, bms_ltc_take_cells);
        break;
    default:
        ltc->counters.scans++;
        if (!is_dry(ltc)) {
            ltc->snapshot->updates[BMS_CELL_UV]++;
        }
        if (!ltc->cycle.bursting) {
            return false;
        }
        bms_ltc_send(ltc, BMS_LTC_CLRCELL);
        ltc->cycle.phase = CONVERT_CELLS;
    }
    return true;
}

static bool rest(bms_ltc_t *ltc)
{
    /* Inputs that must settle have just been bled, and that was the rest. */
    if (ltc->cycle.phase++ != 0 || bms_ltc_is_hurried(ltc) || ltc->cycle.settle_us != 0) {
        return false;
    }
    bms_ltc_rest(ltc, 0);
    return true;
}

static bool run_stage(bms_ltc_t *ltc)
{
    if (ltc->cycle.stage == STAGE_SETUP) {
        return set_up(ltc);
    }
    if (ltc->cycle.stage == STAGE_SCAN) {
        return scan(ltc);
    }
    if (ltc->cycle.stage == STAGE_REST) {
        return rest(ltc);
    }
    const ltc_feature_t *feature = bms_ltc_feature(config_of(ltc), ltc->cycle.stage);
    return feature != NULL && feature->next(ltc);
}

OUT_OF_LINE void bms_ltc_next_request(bms_ltc_t *ltc)
{
    while (!run_stage(ltc)) {
        ltc->cycle.stage = (uint8_t)(ltc->cycle.stage == STAGE_REST ? STAGE_SETUP : ltc->cycle.stage + 1);
        ltc->cycle.phase = 0;
    }
}

void bms_ltc_restart(bms_ltc_t *ltc)
{
    const bms_ltc_config_t *config = config_of(ltc);
    bms_ltc_reset_link(ltc);
    ltc->cycle.stage = STAGE_SETUP;
    ltc->cycle.phase = 0;
    ltc->cycle.troubled = true;
    ltc->checks.phase = 0;
    ltc->checks.is_second = false;
    ltc->bleed.closed = false;
    ltc->link.spoke_ms = ltc->snapshot->now_ms;
    for (unsigned i = 0; config->diagnostics != NULL && !is_dry(ltc) && i < config->device_count; i++) {
        config->diagnostics->restart(ltc, &config->devices[i]);
    }
}

uint32_t bms_ltc_step(bms_ltc_t *ltc)
{
    if (ltc->cycle.stage == STAGE_OFF) {
        return BMS_IDLE_US;
    }
    bms_ltc_advance(ltc, ltc->hal->now_us(ltc->hal->context));
    if (ltc->cycle.now_ms - ltc->link.spoke_ms > WATCHDOG_MS) {
        bms_ltc_restart(ltc);
    }
    return bms_ltc_work(ltc);
}

void bms_ltc_rest(bms_ltc_t *ltc, unsigned least_ms)
{
    const uint32_t taken_ms =
        ltc->cycle.now_ms - ltc->cycle.scan_ms + (is_calm(ltc) ? 0U : ltc->cycle.dither >> 13U);
    const unsigned period_ms = config_of(ltc)->scan_period_ms;
    unsigned rest_ms = max_unsigned(least_ms, LTC_RANDOM_INSTANTS ? ltc->ripple.rest_ms : 0);

    if (taken_ms < period_ms) {
        rest_ms = max_unsigned(rest_ms, period_ms - (unsigned)taken_ms);
    }
    bms_ltc_pause(ltc, bms_ltc_is_hurried(ltc) ? 0 : (uint32_t)rest_ms * 1000U);
}
