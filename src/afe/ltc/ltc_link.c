/* Carries out requests on the bus: waking, addressing, DMA, retries, and each step's share of time. */
#include "ltc_private.h"

/* STCOMM needs 24 clocks for each of the two bytes that a multiplexer takes. */
#define STCOMM_SIZE (BMS_LTC_COMMAND_SIZE + 6U)

enum { TRANSFER_NONE, TRANSFER_PULSE, TRANSFER_FRAME };

static uint32_t now_us(const bms_ltc_t *ltc)
{
    return ltc->hal->now_us(ltc->hal->context);
}

OUT_OF_LINE void bms_ltc_advance(bms_ltc_t *ltc, uint32_t time_us)
{
    if (is_dry(ltc)) {
        ltc->cycle.now_ms = time_us / 1000U;
    } else {
        bms_snapshot_advance(ltc->snapshot, time_us);
        ltc->cycle.now_ms = ltc->snapshot->now_ms;
    }
}

OUT_OF_LINE uint32_t bms_ltc_frame_us(const bms_ltc_t *ltc, unsigned size)
{
    return isospi_frame_us(ltc->link.bytes_us, size);
}

OUT_OF_LINE void bms_ltc_read(bms_ltc_t *ltc, unsigned groups, ltc_handler_t *take)
{
    ltc->link.groups = (uint16_t)groups;
    ltc->link.group = 0;
    ltc->link.device = 0;
    ltc->link.writing = false;
    ltc->link.handler = take;
}

OUT_OF_LINE void bms_ltc_write(bms_ltc_t *ltc, unsigned groups, ltc_handler_t *fill)
{
    bms_ltc_read(ltc, groups, fill);
    ltc->link.writing = true;
}

OUT_OF_LINE void bms_ltc_convert(bms_ltc_t *ltc, uint16_t command, uint32_t duration_us)
{
    bms_ltc_await(ltc);
    ltc->link.command = command;
    ltc->link.conversion_us = duration_us;
}

OUT_OF_LINE static void start_timer(bms_ltc_t *ltc, uint32_t duration_us)
{
    ltc->link.wait_from_us = now_us(ltc);
    ltc->link.wait_us = duration_us;
}

void bms_ltc_pause(bms_ltc_t *ltc, uint32_t duration_us)
{
    start_timer(ltc, duration_us);
    bms_ltc_await(ltc);
}

void bms_ltc_reset_link(bms_ltc_t *ltc)
{
    ltc->link.groups = 0;
    ltc->link.command = 0;
    ltc->link.conversion_us = 0;
    ltc->link.linger_us = 0;
    bms_ltc_pause(ltc, 0);
    ltc->link.quiet_us = ltc->link.wait_from_us - ISOSPI_IDLE_US;
    if (ltc->link.transfer != TRANSFER_NONE) {
        ltc->link.transfer = TRANSFER_PULSE; /* It must still end, but its outcome is of no use. */
    }
}

static uint16_t group_command(const bms_ltc_t *ltc)
{
    static const uint16_t reads[] ROM = {BMS_LTC_RDCVA, BMS_LTC_RDCVB, BMS_LTC_RDCVC, BMS_LTC_RDCVD,
                                         BMS_LTC_RDCVE, BMS_LTC_RDCVF, BMS_LTC_RDAUXA, BMS_LTC_RDAUXB,
                                         BMS_LTC_RDAUXC, BMS_LTC_RDAUXD, BMS_LTC_RDSTATA, BMS_LTC_RDSTATB,
                                         BMS_LTC_RDCFGA, BMS_LTC_RDCFGB, BMS_LTC_RDCOMM,
                                         /* The last three again, to write them. */
                                         BMS_LTC_WRCFGA, BMS_LTC_WRCFGB, BMS_LTC_WRCOMM};
    return rom_u16(&reads[ltc->link.group + (ltc->link.writing ? 3 : 0)]);
}

static unsigned frame_size(const bms_ltc_t *ltc)
{
    if (ltc->link.groups != 0) {
        return BMS_LTC_FRAME_SIZE(bms_ltc_chain_length(config_of(ltc)));
    }
    if (ltc->link.command == LTC_PULSE) {
        return 1;
    }
    return ltc->link.command == BMS_LTC_STCOMM ? STCOMM_SIZE : BMS_LTC_COMMAND_SIZE;
}

OUT_OF_LINE static void skip_to_group(bms_ltc_t *ltc)
{
    unsigned groups = ltc->link.groups;
    unsigned group = ltc->link.group;
    for (; groups != 0 && (groups & 1U) == 0; groups >>= 1) {
        group++;
    }
    ltc->link.groups = (uint16_t)groups;
    ltc->link.group = (uint8_t)group;
}

OUT_OF_LINE static void build_frame(bms_ltc_t *ltc, unsigned size)
{
    const bms_ltc_config_t *config = config_of(ltc);
    uint8_t *const frame = config->frame;
    uint16_t command = ltc->link.command;
    uint8_t address = BMS_LTC_BROADCAST;

    isospi_blank_groups(frame, size);
    if (ltc->link.groups != 0) {
        skip_to_group(ltc);
        command = group_command(ltc);
        if (config->chip->addressed) {
            address = config->addresses != NULL ? config->addresses[ltc->link.device] : ltc->link.device;
        }
        /* The first bytes of a write travel farthest. */
        bms_ltc_device_t *device = &config->devices[ltc->link.device];
        for (; ltc->link.writing && size > BMS_LTC_COMMAND_SIZE; device++) {
            size -= BMS_LTC_GROUP_SIZE;
            ltc->link.handler(ltc, device, &frame[size], BMS_OK);
            bms_ltc_seal_group(&frame[size]);
        }
    }
    bms_ltc_put_command(frame, command, address);
}

OUT_OF_LINE bool bms_ltc_take_retry(bms_ltc_t *ltc)
{
    if (ltc->link.retries_left == 0) {
        ltc->cycle.troubled = true;
        return false;
    }
    ltc->link.retries_left--;
    ltc->counters.retries++;
    return true;
}

static bms_status_t count_bad_reply(bms_ltc_t *ltc, const uint8_t *group)
{
    const bms_status_t link = bms_ltc_check_group(group);
    if (link == BMS_ERR_NO_REPLY) {
        ltc->counters.missing_replies++;
    } else {
        ltc->counters.corrupt_replies++;
    }
    return link;
}

/* Hands over the replies of devices up to `end`, and returns the first device that must be asked again. */
static unsigned take_replies(bms_ltc_t *ltc, unsigned end, bms_status_t status)
{
    const bms_ltc_config_t *config = config_of(ltc);
    unsigned left = end - ltc->link.device;
    bms_ltc_device_t *device = &config->devices[ltc->link.device];
    uint8_t *group = &config->frame[BMS_LTC_FRAME_SIZE(bms_ltc_chain_length(config) - left)];

#if !SMALL_CODE
    const unsigned plain = status == BMS_OK ? bms_ltc_take_plain(ltc, device, group, left) : 0;
    left -= plain;
    device += plain;
    group += (size_t)plain * BMS_LTC_GROUP_SIZE;
#endif
    for (; left != 0; left--, device++, group += BMS_LTC_GROUP_SIZE) {
        bms_status_t link = status;
        if (status != BMS_OK || !pec_matches(group)) {
            link = status != BMS_OK ? status : count_bad_reply(ltc, group);
            if (bms_ltc_take_retry(ltc)) {
                break;
            }
        }
        device->link = (uint8_t)link;
        ltc->link.handler(ltc, device, group, link);
    }
    return end - left;
}

static void finish_frame(bms_ltc_t *ltc, bms_status_t status)
{
    const bms_ltc_config_t *config = config_of(ltc);
    unsigned next = config->chip->addressed ? ltc->link.device + 1U : config->device_count;

    ltc->link.spoke_ms = ltc->cycle.now_ms;
    if (ltc->link.groups != 0 && !ltc->link.writing && !is_dry(ltc)) {
        next = take_replies(ltc, next, status);
    } else if (status != BMS_OK && bms_ltc_take_retry(ltc)) {
        return;
    }
    ltc->link.device = (uint8_t)next;
    if (next == config->device_count) {
        ltc->link.device = 0;
        ltc->link.groups &= (uint16_t)~1U;
    }
    if (ltc->link.conversion_us != 0) {
        start_timer(ltc, ltc->link.conversion_us);
    }
    ltc->link.command = 0;
    ltc->link.conversion_us = 0;
}

/* Returns whether the transfer is over. */
OUT_OF_LINE static bool conclude(bms_ltc_t *ltc, bms_status_t status)
{
    const bool is_frame = ltc->link.transfer == TRANSFER_FRAME;
    if (status == BMS_PENDING) {
        return false;
    }
    ltc->link.transfer = TRANSFER_NONE;
    if (status != BMS_OK) {
        ltc->counters.hal_errors++;
        status = BMS_ERR_HAL;
    }
    if (is_frame) {
        finish_frame(ltc, status);
    }
    return true;
}

static bool exchange(bms_ltc_t *ltc, uint8_t kind, unsigned size)
{
    const bms_hal_t *hal = ltc->hal;
    const bms_ltc_config_t *config = config_of(ltc);

    ltc->link.transfer = kind;
    bms_status_t status = isospi_start(hal, config->bus, config->frame, size);
    uint32_t left_us = 0;
    if (status == BMS_PENDING) {
        left_us = bms_ltc_frame_us(ltc, size);
        if (bms_ltc_waits_for_frame(ltc, size)) {
            status = isospi_await(hal, config->bus, &left_us);
            left_us = status == BMS_PENDING ? left_us : 0;
        }
    }
    ltc->link.quiet_us = now_us(ltc) + left_us;
    return conclude(ltc, status);
}

static uint16_t linger_us(const bms_ltc_t *ltc)
{
    return LTC_RANDOM_INSTANTS || config_of(ltc)->multiplexing != NULL ? ltc->link.linger_us : 0;
}

static void send_frame(bms_ltc_t *ltc, unsigned pulses, unsigned size)
{
    if (linger_us(ltc) != 0) {
        ltc->hal->delay_us(ltc->hal->context, ltc->link.linger_us);
        ltc->link.linger_us = 0;
    }
    if (LTC_RANDOM_INSTANTS) {
        ltc->ripple.opens_step = false;
    }
    for (; pulses != 0; pulses--) {
        config_of(ltc)->frame[0] = ISOSPI_PULSE;
        if (!exchange(ltc, TRANSFER_PULSE, 1)) {
            return;
        }
    }
    if (is_dry(ltc)) {
        skip_to_group(ltc);
    } else {
        build_frame(ltc, size);
    }
    (void)exchange(ltc, TRANSFER_FRAME, size);
}

uint32_t bms_ltc_work(bms_ltc_t *ltc)
{
    const bms_hal_t *hal = ltc->hal;
    uint32_t spent_us = 0;
    for (;;) {
        const uint32_t time_us = now_us(ltc);
        const int32_t silence_us = (int32_t)(time_us - ltc->link.quiet_us);
        if (ltc->link.transfer != TRANSFER_NONE) {
            if (!conclude(ltc, hal->spi_poll(hal->context, config_of(ltc)->bus))) {
                return silence_us < 0 ? ltc->link.quiet_us - time_us : 10U * ISOSPI_POLL_US;
            }
            continue;
        }
        if (ltc->link.waiting) {
            const uint32_t left_us = bms_time_left(time_us, ltc->link.wait_from_us, ltc->link.wait_us);
            if (left_us != 0) {
                return left_us;
            }
            ltc->link.waiting = false;
        }
        if (ltc->link.command == 0 && ltc->link.groups == 0) {
            bms_ltc_advance(ltc, time_us);
            bms_ltc_next_request(ltc);
        } else {
            const unsigned size = frame_size(ltc);
            const unsigned pulses = silence_us >= ISOSPI_IDLE_US - (int32_t)linger_us(ltc)
                                        ? isospi_wake_pulses(bms_ltc_chain_length(config_of(ltc)))
                                        : 0;
            const uint32_t cost_us =
                linger_us(ltc) + pulses * bms_ltc_frame_us(ltc, 1) + bms_ltc_frame_us(ltc, size);
            if (spent_us != 0 && (spent_us + cost_us > ltc->link.bus_time_us ||
                                  (LTC_RANDOM_INSTANTS && ltc->ripple.opens_step))) {
                return 0;
            }
            spent_us += cost_us;
            send_frame(ltc, pulses, size);
        }
    }
}
