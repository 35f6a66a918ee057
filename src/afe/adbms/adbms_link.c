/* Carries out the lanes' requests on the bus: waking, DMA, retries, the command counter and bus time. */
#include "adbms_private.h"

/* With steps further apart than this, each must do all that it can. */
#define BRISK_CALLS_US 2000U
#define BRISK_MUX_CALLS_US 500U /* Multiplexers take so many frames that none can wait for a call. */
#define MAX_LINGER_US 1500U
#define COUNT_UNKNOWN 0xFFU

enum { REQUEST_NONE, REQUEST_SEND, REQUEST_WRITE, REQUEST_READ };
enum { TRANSFER_NONE, TRANSFER_PULSE, TRANSFER_FRAME };

static uint32_t now_us(const bms_adbms_t *adbms)
{
    return adbms->hal->now_us(adbms->hal->context);
}

static uint32_t frame_us(const bms_adbms_t *adbms, unsigned size)
{
    return isospi_frame_us(adbms->link.bytes_us, size);
}

void bms_adbms_send(bms_adbms_t *adbms, uint16_t command, uint32_t duration_us)
{
    adbms->link.request = REQUEST_SEND;
    adbms->link.command = command;
    adbms->link.duration_us = duration_us;
}

void bms_adbms_write(bms_adbms_t *adbms, uint16_t command, adbms_handler_t *fill, uint32_t duration_us)
{
    bms_adbms_send(adbms, command, duration_us);
    adbms->link.request = REQUEST_WRITE;
    adbms->link.handler = fill;
}

/* Moves on to the next group that is wanted, or ends the request. */
static void find_group(bms_adbms_t *adbms)
{
    /* RDAC, RDSV and RDCV A to F; RDAUX A to D; RDSTATA, RDSTATC, RDCFGA, RDCFGB and RDCOMM. */
    static const uint16_t reads[] ROM = {0x044, 0x046, 0x048, 0x04A, 0x049, 0x04B, 0x003, 0x005, 0x007,
                                         0x00D, 0x00E, 0x00F, 0x004, 0x006, 0x008, 0x00A, 0x009, 0x00B,
                                         0x019, 0x01A, 0x01B, 0x01F, 0x030, 0x032, 0x002, 0x026, 0x722};
    adbms->link.device = 0;
    if (adbms->link.groups_left == 0) {
        adbms->link.request = REQUEST_NONE;
        return;
    }
    for (; (adbms->link.groups_left & 1U) == 0; adbms->link.groups_left >>= 1) {
        adbms->link.group++;
    }
    adbms->link.command = rom_u16(&reads[adbms->link.group]);
}

void bms_adbms_read(bms_adbms_t *adbms, unsigned first, unsigned groups, adbms_handler_t *take)
{
    adbms->link.request = REQUEST_READ;
    adbms->link.group = (uint8_t)first;
    adbms->link.groups_left = (uint8_t)groups;
    adbms->link.handler = take;
    find_group(adbms);
}

void bms_adbms_pause(bms_adbms_t *adbms, bms_adbms_lane_t *lane, uint32_t duration_us)
{
    lane->wait_from_us = now_us(adbms);
    lane->wait_us = duration_us;
    lane->waiting = true;
}

static bool take_retry(bms_adbms_t *adbms)
{
    if (adbms->link.retries_left == 0) {
        return false;
    }
    adbms->link.retries_left--;
    adbms->counters.retries++;
    return true;
}

void bms_adbms_read_back(bms_adbms_t *adbms, unsigned group, adbms_handler_t *verify)
{
    adbms->lanes[adbms->link.lane].may_repeat = adbms->link.retries_left != 0;
    bms_adbms_read(adbms, group, 1, verify);
}

bool bms_adbms_reject(bms_adbms_t *adbms)
{
    bms_adbms_lane_t *lane = &adbms->lanes[adbms->link.lane];
    lane->repeat = lane->may_repeat;
    return !lane->repeat;
}

bool bms_adbms_must_rewrite(bms_adbms_t *adbms, bms_adbms_lane_t *lane)
{
    const bool repeat = lane->repeat;
    if (repeat) {
        (void)take_retry(adbms);
    }
    lane->repeat = false;
    lane->may_repeat = false;
    return repeat;
}

void bms_adbms_reset_link(bms_adbms_t *adbms)
{
    adbms->link.request = REQUEST_NONE;
    adbms->link.held = false;
    adbms->link.quiet_us = now_us(adbms) - ISOSPI_IDLE_US;
    adbms->link.spoke_ms = adbms->snapshot->now_ms;
    if (adbms->link.transfer != TRANSFER_NONE) {
        adbms->link.transfer = TRANSFER_PULSE; /* It must still end, but its outcome is of no use. */
    }
    EACH_DEVICE (device, adbms) {
        device->counter = COUNT_UNKNOWN;
    }
}

/*
 * A chip counts the commands that it takes, reads apart. It may leave out a write that arrived damaged, and
 * only one source says that it counts CLRSPIN, WRCOMM and STCOMM. A lane keeps the bus from any of these
 * until its next read. So the slack can never hide that a chip has missed both a clear and its conversion.
 */
static void count_command(bms_adbms_t *adbms, bool sent)
{
    const uint16_t command = adbms->link.command;
    if (command == WAKE_PULSE) {
        return;
    }
    adbms->link.counted++;
    if (!sent || command == CLRSPIN || command == STCOMM ||
        (adbms->link.request == REQUEST_WRITE && adbms->link.slack == 0)) {
        adbms->link.slack++;
    }
}

static bool is_count_right(const bms_adbms_t *adbms, unsigned before, unsigned count)
{
    for (unsigned missed = 0; missed <= adbms->link.slack; missed++) {
        const unsigned sum = before + adbms->link.counted - missed;
        if (count == (sum > LAST_COUNT ? sum - LAST_COUNT : sum)) {
            return true;
        }
    }
    return false;
}

/* Either lane's command may be the one that was missed. */
static void check_count(bms_adbms_t *adbms, bms_adbms_device_t *device, unsigned count)
{
    const unsigned before = device->counter;

    device->counter = (uint8_t)count;
    if (before != COUNT_UNKNOWN) {
        if (is_count_right(adbms, before, count)) {
            return;
        }
        adbms->counters.wrong_counts++;
    }
    const bms_status_t cause = count == 0 ? BMS_ERR_CHIP_RESET : BMS_ERR_STALE;
    adbms->cycle.troubled = adbms->cycle.troubled || count == 0;
    device->doubt[LANE_CELLS] = graver(device->doubt[LANE_CELLS], cause);
    device->doubt[LANE_AUX] = graver(device->doubt[LANE_AUX], cause);
}

static bms_status_t check_reply(bms_adbms_t *adbms, const uint8_t *group)
{
    const uint16_t trailer = get_be16(group + ISOSPI_DATA_SIZE);
    if (trailer == bms_adbms_trailer(group, ISOSPI_DATA_SIZE, (uint8_t)(trailer >> COUNTER_SHIFT))) {
        return BMS_OK;
    }
    const bms_status_t cause = isospi_cause_of_failure(group);
    if (cause == BMS_ERR_NO_REPLY) {
        adbms->counters.missing_replies++;
    } else {
        adbms->counters.corrupt_replies++;
    }
    return cause;
}

/*
 * A chip without its supplies can answer all ones, with a right PEC. But that is also 1.49985 V, which is far
 * too little for a cell and just what a thermistor gives at 25 °C. So for GPIOs the configuration decides.
 */
static void check_for_blank(bms_adbms_t *adbms, bms_adbms_device_t *device, const uint8_t *group)
{
    if (get_le32(group) != UINT32_MAX || get_le16(group + 4) != UINT16_MAX ||
        adbms->link.group == GROUP_COMM) {
        return;
    }
    if (adbms->link.group >= GROUP_AUXA && adbms->link.group < GROUP_STATA) {
        adbms->aux.blank = true;
    } else {
        distrust(adbms, device, BMS_ERR_NO_DATA);
    }
}

/* Hands over the replies. Returns false at the first device that must be asked again. */
static bool take_replies(bms_adbms_t *adbms, bms_status_t status)
{
    const bms_adbms_config_t *config = adbms->config;

    for (unsigned index = adbms->link.device; index < config->device_count; index++) {
        bms_adbms_device_t *device = &config->devices[index];
        uint8_t *group = &config->frame[ISOSPI_COMMAND_SIZE + ISOSPI_GROUP_SIZE * index];
        const bms_status_t link = status != BMS_OK ? status : check_reply(adbms, group);

        if (link == BMS_OK) {
            check_count(adbms, device, get_be16(group + ISOSPI_DATA_SIZE) >> COUNTER_SHIFT);
            check_for_blank(adbms, device, group);
        } else if (take_retry(adbms)) {
            adbms->link.device = (uint8_t)index;
            return false;
        } else {
            adbms->cycle.troubled = true;
            device->counter = COUNT_UNKNOWN;
            distrust(adbms, device, link);
        }
        device->link = (uint8_t)link;
        adbms->link.handler(adbms, device, group);
    }
    return true;
}

static void finish_frame(bms_adbms_t *adbms, bms_status_t status)
{
    bms_adbms_lane_t *lane = &adbms->lanes[adbms->link.lane];

    adbms->link.held = adbms->link.request != REQUEST_READ;
    if (adbms->link.request == REQUEST_READ) {
        /* A rehearsal uses up every retry. */
        if (adbms->link.dry ? !take_retry(adbms) : take_replies(adbms, status)) {
            adbms->link.counted = 0;
            adbms->link.slack = 0;
            adbms->link.groups_left &= (uint8_t)~1U;
            find_group(adbms);
        }
        return;
    }
    count_command(adbms, status == BMS_OK);
    if (status != BMS_OK && take_retry(adbms)) {
        return;
    }
    adbms->link.request = REQUEST_NONE;
    if (adbms->link.duration_us != 0) {
        const uint32_t time_us = now_us(adbms);
        lane->wait_us =
            max_u32(adbms->link.duration_us, bms_time_left(time_us, lane->wait_from_us, lane->wait_us));
        lane->wait_from_us = time_us;
    }
}

/* Returns whether the transfer is over. */
static bool conclude(bms_adbms_t *adbms, bms_status_t status)
{
    const bool is_frame = adbms->link.transfer == TRANSFER_FRAME;
    if (status == BMS_PENDING) {
        return false;
    }
    adbms->link.transfer = TRANSFER_NONE;
    adbms->counters.hal_errors = (uint16_t)(adbms->counters.hal_errors + (status != BMS_OK));
    if (is_frame) {
        finish_frame(adbms, status == BMS_OK ? BMS_OK : BMS_ERR_HAL);
    }
    return true;
}

static bool exchange(bms_adbms_t *adbms, uint8_t kind, unsigned size)
{
    const bms_adbms_config_t *config = adbms->config;
    uint32_t left_us = frame_us(adbms, size);
    const uint32_t brisk_us = adbms->mux.positions != 0 ? BRISK_MUX_CALLS_US : BRISK_CALLS_US;

    adbms->link.transfer = kind;
    bms_status_t status = isospi_start(adbms->hal, config->bus, config->frame, size);
    if (status == BMS_PENDING && (size <= ISOSPI_SHORT_FRAME || adbms->link.call_interval_us > brisk_us)) {
        status = isospi_await(adbms->hal, config->bus, &left_us);
    }
    adbms->link.quiet_us = now_us(adbms) + (status == BMS_PENDING ? left_us : 0);
    return conclude(adbms, status);
}

static unsigned frame_size(const bms_adbms_t *adbms)
{
    if (adbms->link.request != REQUEST_SEND) {
        return ISOSPI_COMMAND_SIZE + ISOSPI_GROUP_SIZE * adbms->config->device_count;
    }
    if (adbms->link.command == WAKE_PULSE) {
        return 1;
    }
    return adbms->link.command == STCOMM ? STCOMM_SIZE : ISOSPI_COMMAND_SIZE;
}

static void build_frame(bms_adbms_t *adbms, unsigned size)
{
    uint8_t *const frame = adbms->config->frame;

    /* So that an earlier reply can never pass for this one. */
    memset(frame, ISOSPI_PULSE, size);
    if (adbms->link.command == WAKE_PULSE) {
        return;
    }
    put_be16(frame, adbms->link.command);
    isospi_seal_command(frame);
    if (adbms->link.request == REQUEST_WRITE) {
        uint8_t *group = frame + size;
        EACH_DEVICE (device, adbms) {
            group -= ISOSPI_GROUP_SIZE;
            memset(group, 0, ISOSPI_DATA_SIZE);
            adbms->link.handler(adbms, device, group);
            put_be16(group + ISOSPI_DATA_SIZE, bms_adbms_trailer(group, ISOSPI_DATA_SIZE, 0));
        }
    }
}

static void send_frame(bms_adbms_t *adbms, unsigned pulses, unsigned size)
{
    for (; pulses != 0; pulses--) {
        adbms->config->frame[0] = ISOSPI_PULSE;
        if (!exchange(adbms, TRANSFER_PULSE, 1)) {
            return;
        }
    }
    if (!adbms->link.dry) {
        build_frame(adbms, size);
    }
    adbms->link.spoke_ms = adbms->snapshot->now_ms;
    adbms->lanes[adbms->link.lane].sent_ms = adbms->snapshot->now_ms;
    (void)exchange(adbms, TRANSFER_FRAME, size);
}

uint32_t bms_adbms_busy_us(const bms_adbms_t *adbms)
{
    const unsigned count = adbms->config->device_count;
    return max_u32(adbms->link.bus_time_us, isospi_wake_pulses(count) * frame_us(adbms, 1) +
                                                frame_us(adbms, BMS_ADBMS_FRAME_SIZE(count)));
}

static uint32_t lane_wait_us(bms_adbms_t *adbms, unsigned index, uint32_t time_us)
{
    bms_adbms_lane_t *lane = &adbms->lanes[index];
    const uint32_t left_us = lane->waiting ? bms_time_left(time_us, lane->wait_from_us, lane->wait_us) : 0;
    lane->waiting = left_us != 0;
    return left_us;
}

/* Lets a lane go on, or returns the time until one can. */
static uint32_t give_turn(bms_adbms_t *adbms, uint32_t time_us)
{
    const uint32_t cells_us = lane_wait_us(adbms, LANE_CELLS, time_us);
    const uint32_t aux_us = lane_wait_us(adbms, LANE_AUX, time_us);

    if (cells_us != 0 && aux_us != 0) {
        adbms->link.held = false;
        return min_u32(cells_us, aux_us);
    }
    if (aux_us == 0 && (cells_us != 0 || (adbms->link.held && adbms->link.lane == LANE_AUX))) {
        adbms->link.lane = LANE_AUX;
        bms_adbms_next_of_aux(adbms, &adbms->lanes[LANE_AUX]);
    } else {
        adbms->link.lane = LANE_CELLS;
        bms_adbms_next_of_cells(adbms, &adbms->lanes[LANE_CELLS]);
    }
    return 0;
}

/* Where the next call is far off, a short wait is better spent in this one. */
static bool may_linger(const bms_adbms_t *adbms, uint32_t wait_us, uint32_t spent_us)
{
    return wait_us <= MAX_LINGER_US && 2U * wait_us < adbms->link.call_interval_us &&
           spent_us + wait_us <= adbms->link.bus_time_us && adbms->hal->delay_us != NULL;
}

uint32_t bms_adbms_work(bms_adbms_t *adbms)
{
    const bms_hal_t *hal = adbms->hal;
    uint32_t spent_us = 0;
    for (;;) {
        const uint32_t time_us = now_us(adbms);
        const int32_t silence_us = (int32_t)(time_us - adbms->link.quiet_us);

        bms_snapshot_advance(adbms->snapshot, time_us);
        if (adbms->link.transfer != TRANSFER_NONE) {
            if (!conclude(adbms, hal->spi_poll(hal->context, adbms->config->bus))) {
                return silence_us < 0 ? adbms->link.quiet_us - time_us : 10U * ISOSPI_POLL_US;
            }
        } else if (adbms->link.request == REQUEST_NONE) {
            const uint32_t wait_us = give_turn(adbms, time_us);
            if (wait_us != 0 && !may_linger(adbms, wait_us, spent_us)) {
                return wait_us;
            }
            if (wait_us != 0) {
                spent_us += wait_us;
                hal->delay_us(hal->context, (uint16_t)wait_us);
            }
        } else {
            const unsigned size = frame_size(adbms);
            const unsigned pulses =
                silence_us >= ISOSPI_IDLE_US ? isospi_wake_pulses(adbms->config->device_count) : 0;
            const uint32_t cost_us = pulses * frame_us(adbms, 1) + frame_us(adbms, size);
            if (spent_us != 0 && spent_us + cost_us > adbms->link.bus_time_us) {
                return 0;
            }
            spent_us += cost_us;
            send_frame(adbms, pulses, size);
        }
    }
}
