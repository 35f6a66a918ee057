#include "bq_link.h"

#include "../../hal/bytes.h"
#include "../../hal/rom.h"
#include "bq_frame.h"

#define DEFAULT_ADDRESS 0x08U
#define REG_CHECKSUM 0x60U /* The length follows. */
#define REG_ALARM_ENABLE 0x66U
#define LENGTH_OVERHEAD 4U

/* A word can change between its two bytes. If it lies this near to the one before, it does no harm. */
#define HARMLESS_MOVE 4U
/* Three reads of the longest run, and some to spare. */
#define MOST_FETCHES 16U

static const uint16_t CODES[CODE_NONE] ROM = {
    [BLOCK_GAINS] = 0x91A8,          [BLOCK_POWER] = 0x9234,
    [BLOCK_ENABLED] = 0x9261,        [BLOCK_CHARGE_FET] = 0x9265,
    [BLOCK_DISCHARGE_FET] = 0x9269,  [BLOCK_ALARMS] = 0x926D,
    [BLOCK_VOLTAGES] = 0x9273,       [BLOCK_CURRENTS] = 0x9280,
    [BLOCK_OCD_RECOVERY] = 0x928D,   [BLOCK_WATCHDOG] = 0x92B2,
    [BLOCK_INPUTS] = 0x92FA,         [BLOCK_FET_OPTIONS] = 0x9308,
    [BLOCK_OPEN_WIRE] = 0x9314,      [BLOCK_BALANCING] = 0x9335,
    [BLOCK_MANUFACTURING] = 0x9343,  [BLOCK_COMM_TYPE] = 0x9239,
    [CODE_DEVICE_NUMBER] = 0x0001,   [CODE_EXIT_DEEPSLEEP] = 0x000E,
    [CODE_FET_ENABLE] = 0x0022,      [CODE_MANUFACTURING_STATUS] = 0x0057,
    [CODE_DASTATUS5] = 0x0075,       [CODE_DASTATUS6] = 0x0076,
    [CODE_CB_ACTIVE_CELLS] = 0x0083, [CODE_SET_CFGUPDATE] = 0x0090,
    [CODE_EXIT_CFGUPDATE] = 0x0092,  [CODE_DSG_PDSG_OFF] = 0x0093,
    [CODE_CHG_PCHG_OFF] = 0x0094,    [CODE_ALL_FETS_OFF] = 0x0095,
    [CODE_ALL_FETS_ON] = 0x0096,     [CODE_SLEEP_ENABLE] = 0x0099,
    [CODE_SLEEP_DISABLE] = 0x009A,   [CODE_SWAP_COMM_MODE] = 0x29BC,
};

void bms_bq_link_init(bms_bq_link_t *link, const bms_bq_config_t *config, const bms_hal_t *hal)
{
    *link = (bms_bq_link_t){.hal = hal,
                            .commanded_us = hal->now_us(hal->context),
                            .bus = config->bus,
                            .address = config->address != 0 ? config->address : DEFAULT_ADDRESS};
}

static bq_head_t head_of(const bms_bq_link_t *link, uint8_t first_register)
{
    return (bq_head_t){link->address, first_register, link->crc};
}

static bms_status_t transfer(const bms_bq_link_t *link, uint8_t *frame, uint8_t write_size, uint8_t read_size)
{
    const bms_status_t status =
        link->hal->i2c_transfer(link->hal->context, link->bus, link->address, frame, write_size, read_size);
    const bool is_known = status == BMS_OK || status == BMS_ERR_NO_REPLY || status == BMS_ERR_TIMEOUT;
    return is_known ? status : BMS_ERR_HAL;
}

/* `frame` needs room for twice `size`. */
static bms_status_t read_bytes(const bms_bq_link_t *link, uint8_t first_register, uint8_t *frame,
                               uint8_t size)
{
    frame[0] = first_register;
    const bms_status_t status = transfer(link, frame, 1, link->crc ? (uint8_t)(2U * size) : size);
    if (status != BMS_OK) {
        return status;
    }
    return bms_bq_frame_read(frame, head_of(link, first_register), size) ? BMS_OK : BMS_ERR_CORRUPT;
}

static bms_status_t write_bytes(const bms_bq_link_t *link, uint8_t first_register, const uint8_t *data,
                                uint8_t size)
{
    uint8_t frame[1U + 2U * (2U + LARGEST_BLOCK)];
    const bms_status_t status =
        transfer(link, frame, bms_bq_frame_write(frame, head_of(link, first_register), data, size), 0);
    link->hal->delay_us(link->hal->context, WRITE_GAP_US);
    return status;
}

/* Four bytes are the status with its CRCs, or else the status and a cell. Then a second read must agree. */
bms_status_t bms_bq_probe(bms_bq_link_t *link, uint16_t *status)
{
    const bq_head_t with_crc = {link->address, REG_BATTERY_STATUS, true};
    uint32_t before = 0;

    for (uint8_t attempt = 0; attempt < 2; attempt++) {
        uint8_t frame[4] = {REG_BATTERY_STATUS};
        const bms_status_t result = transfer(link, frame, 1, sizeof frame);
        if (result != BMS_OK) {
            return result;
        }
        const uint32_t raw = get_le32(frame);
        const bool crc = bms_bq_frame_read(frame, with_crc, 2);
        if ((crc || raw == before) && is_plausible_status(get_le16(frame))) {
            link->crc = crc;
            *status = get_le16(frame);
            return BMS_OK;
        }
        before = raw;
    }
    return BMS_ERR_CORRUPT;
}

/*
 * Without CRC a word is believed if it agrees with the read before it. With CRC only a tear can spoil it, and
 * that leaves the low byte of the value before, which is known if that has only just been read.
 */
static bool is_believed(const bms_bq_link_t *link, uint16_t word, uint16_t before, bool just_read)
{
    if (!link->crc) {
        return word == before;
    }
    return (uint16_t)(word - before + HARMLESS_MOVE) <= 2U * HARMLESS_MOVE ||
           (just_read && (uint8_t)word != (uint8_t)before);
}

bms_status_t bms_bq_fetch(bms_bq_link_t *link, uint8_t first_register, uint16_t *words, uint16_t wanted)
{
    uint8_t frame[4U * WORDS_PER_TRANSFER];
    uint8_t first = 0;
    uint8_t count = 0;

    if (link->unsettled == 0) {
        link->unsettled = wanted;
        link->seen = 0;
        link->fetches = 0;
    }
    link->unsettled &= wanted;
    unsigned left = link->unsettled;
    for (; left != 0 && (left & 1U) == 0; left >>= 1) {
        first++;
    }
    for (left &= (1U << WORDS_PER_TRANSFER) - 1U; left >> count != 0;) {
        count++;
    }
    const bool is_byte = first_register == REG_FET_STATUS;
    const bms_status_t status =
        read_bytes(link, (uint8_t)(first_register + 2U * first), frame, is_byte ? 1U : (uint8_t)(2U * count));
    if (status != BMS_OK) {
        return status;
    }
    unsigned bit = 1U << first;
    uint16_t *held = &words[first];
    for (const uint8_t *bytes = frame; left != 0; left >>= 1, bit <<= 1, bytes += 2, held++) {
        const uint16_t word = is_byte ? bytes[0] : get_le16(bytes);
        if ((left & 1U) != 0) {
            const bool just_read = (link->seen & bit) != 0;
            link->unsettled =
                (uint16_t)(link->unsettled ^ (is_believed(link, word, *held, just_read) ? bit : 0U));
            link->seen = (uint16_t)(link->seen | bit);
            *held = word;
        }
    }
    if (link->unsettled == 0) {
        return BMS_OK;
    }
    return ++link->fetches < MOST_FETCHES ? BMS_PENDING : BMS_ERR_CORRUPT;
}

bms_status_t bms_bq_fetch_now(bms_bq_link_t *link, uint8_t first_register, uint16_t *word)
{
    link->unsettled = 0;
    bms_status_t status = bms_bq_fetch(link, first_register, word, 1);
    if (status == BMS_PENDING) {
        status = bms_bq_fetch(link, first_register, word, 1);
    }
    link->unsettled = 0;
    return status == BMS_PENDING ? BMS_ERR_CORRUPT : status;
}

void bms_bq_let_finish(const bms_bq_link_t *link)
{
    const bms_hal_t *hal = link->hal;
    const uint32_t left_us = bms_time_left(hal->now_us(hal->context), link->commanded_us, COMMAND_US);
    if (left_us != 0) {
        hal->delay_us(hal->context, (uint16_t)left_us);
    }
}

bms_status_t bms_bq_store(bms_bq_link_t *link, bq_code_t code, const uint8_t *data, uint8_t size)
{
    uint8_t bytes[2U + LARGEST_BLOCK];

    if ((unsigned)code >= CODE_NONE || size > LARGEST_BLOCK) {
        return BMS_ERR_ARGUMENT;
    }
    put_le16(bytes, rom_u16(&CODES[code]));
    for (uint8_t i = 0; i < size; i++) {
        bytes[2U + i] = data[i];
    }
    bms_bq_let_finish(link);
    bms_status_t status = write_bytes(link, REG_SUBCOMMAND, bytes, (uint8_t)(2U + size));
    if (status == BMS_OK && size != 0) {
        const uint8_t commit[] = {bms_bq_checksum(bytes, (uint8_t)(2U + size)),
                                  (uint8_t)(size + LENGTH_OVERHEAD)};
        status = write_bytes(link, REG_CHECKSUM, commit, sizeof commit);
    }
    link->commanded_us = link->hal->now_us(link->hal->context) - WRITE_GAP_US;
    return status;
}

bms_status_t bms_bq_send(bms_bq_link_t *link, bq_code_t code)
{
    return bms_bq_store(link, code, NULL, 0);
}

bms_status_t bms_bq_is_answered(bms_bq_link_t *link, bq_code_t code)
{
    uint8_t frame[4];
    const bms_status_t status = read_bytes(link, REG_SUBCOMMAND, frame, 2);
    if (status != BMS_OK) {
        return status;
    }
    return (unsigned)code < CODE_NONE && get_le16(frame) == rom_u16(&CODES[code]) ? BMS_OK : BMS_ERR_NO_DATA;
}

static bms_status_t write_scan_flag(const bms_bq_link_t *link, uint8_t first_register)
{
    const uint8_t flag[] = {ALARM_ADSCAN, 0};
    return write_bytes(link, first_register, flag, sizeof flag);
}

bms_status_t bms_bq_enable_scan_flag(bms_bq_link_t *link)
{
    return write_scan_flag(link, REG_ALARM_ENABLE);
}

bms_status_t bms_bq_clear_scan_flag(bms_bq_link_t *link)
{
    return write_scan_flag(link, REG_ALARM);
}
