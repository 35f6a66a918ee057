/* Stores the results of a scan. */
#include "ltc_private.h"

uint16_t bms_ltc_accept(bms_ltc_t *ltc, uint16_t code, uint8_t cause)
{
    if (cause == BMS_OK) {
        cause = (uint8_t)bms_ltc_check_code(code);
        if (cause == BMS_OK) {
            return (uint16_t)(code + READING_FIRST_CODE);
        }
        if (cause == BMS_ERR_NO_DATA) {
            ltc->counters.empty_results++;
        } else {
            ltc->counters.bad_results++;
            /* No bleeding, so that the next scan, in which the diagnostics name the cause, comes soon. */
            ltc->cycle.hurried = config_of(ltc)->diagnostics != NULL;
        }
    }
    return cause;
}

static unsigned first_slot(const bms_ltc_t *ltc)
{
    return WORDS_PER_GROUP * (ltc->link.group - (unsigned)GROUP_AUXA);
}

void bms_ltc_take_gpios(bms_ltc_t *ltc, bms_ltc_device_t *device, uint8_t *group, bms_status_t link)
{
    const bms_ltc_diagnostics_t *diagnostics = config_of(ltc)->diagnostics;
    uint16_t *aux = &device->aux[first_slot(ltc)];
    const unsigned words = ltc->link.group == GROUP_AUXD ? 1 : WORDS_PER_GROUP;

    for (size_t i = 0; i < words; i++) {
        aux[i] = bms_ltc_accept(ltc, get_le16(group + 2 * i), graver((uint8_t)link, device->fault));
    }
    if (ltc->link.group != GROUP_AUXB) {
        return;
    }
    /* Without its reference a chip's cells are unchecked, and it may be busy with an older conversion. */
    if (device->aux[REFERENCE_SLOT] < READING_FIRST_CODE) {
        distrust(device, (bms_status_t)device->aux[REFERENCE_SLOT]);
    }
    if (diagnostics != NULL) {
        diagnostics->inspect(ltc, device);
    }
}

/* `work` is the device's next cell. */
void bms_ltc_take_cells(bms_ltc_t *ltc, bms_ltc_device_t *device, uint8_t *group, bms_status_t link)
{
    const uint16_t time_ms = (uint16_t)ltc->cycle.scan_ms;
    const uint8_t cause = graver(graver((uint8_t)link, device->fault), device->diagnosis);
    bms_reading_t *cells = layout_of(ltc->snapshot)->cells;
    unsigned used = (unsigned)(device->channels >> WORDS_PER_GROUP * ltc->link.group) & 7U;
    unsigned cell = ltc->link.group == GROUP_CVA ? device->first_cell : (unsigned)device->work;

    for (; used != 0; used >>= 1, group += 2) {
        if ((used & 1U) != 0) {
            const uint16_t code = get_le16(group);
            cells[cell++] =
                (bms_reading_t){bms_ltc_accept(ltc, code, cause), cause == BMS_OK ? time_ms : code};
        }
    }
    device->work = cell;
}

#if !SMALL_CODE

/* The last word of a cleared group, and its PEC of 66 4C. */
#define CLEARED_TAIL 0x4C66FFFFUL

static inline unsigned count_intact(const uint8_t *first, unsigned count)
{
    const uint8_t *const end = first + (size_t)count * BMS_LTC_GROUP_SIZE;
    const uint8_t *group = first;
    while (group != end && pec_matches(group)) {
        group += BMS_LTC_GROUP_SIZE;
    }
    return (unsigned)(group - first) / BMS_LTC_GROUP_SIZE;
}

typedef struct {
    unsigned first, second, third;
} codes_t;

/* Reads a reply, and returns whether it holds three measurements. */
static inline bool get_plain(const uint8_t *group, codes_t *codes)
{
    *codes = (codes_t){get_le16(group), get_le16(group + 2), get_le16(group + 4)};
    return codes->first <= LTC_MAX_CODE && codes->second <= LTC_MAX_CODE && codes->third <= LTC_MAX_CODE;
}

/* This and the next return how many replies they have left. */
static unsigned take_plain_gpios(bms_ltc_t *ltc, bms_ltc_device_t *device, const uint8_t *group,
                                 unsigned left)
{
    const bms_ltc_diagnostics_t *diagnostics = config_of(ltc)->diagnostics;
    bms_ltc_device_t *first = device;
    const unsigned slot = first_slot(ltc);
    codes_t codes;

    for (; left != 0 && device->fault == BMS_OK && get_plain(group, &codes); left--) {
        uint16_t *aux = &device->aux[slot];
        aux[0] = (uint16_t)(codes.first + READING_FIRST_CODE);
        aux[1] = (uint16_t)(codes.second + READING_FIRST_CODE);
        aux[2] = (uint16_t)(codes.third + READING_FIRST_CODE);
        device->link = BMS_OK;
        device++;
        group += BMS_LTC_GROUP_SIZE;
    }
    for (; diagnostics != NULL && ltc->link.group == GROUP_AUXB && first != device; first++) {
        diagnostics->inspect(ltc, first);
    }
    return left;
}

static inline uint32_t word_of(bms_reading_t reading)
{
    uint32_t word;
    memcpy(&word, &reading, sizeof word);
    return word;
}

/* Adds a code to the word of a reading of 0 V, whichever half of the word the MCU keeps it in. */
static inline void put_reading(bms_reading_t *reading, uint32_t zero, unsigned code)
{
    const uint32_t word = zero + code * word_of((bms_reading_t){.code = 1});
    memcpy(reading, &word, sizeof word);
}

/* Only for devices that use every channel up to the end of this group. */
static unsigned take_plain_cells(bms_ltc_t *ltc, bms_ltc_device_t *device, const uint8_t *group,
                                 unsigned left)
{
    const uint32_t zero = word_of((bms_reading_t){READING_FIRST_CODE, (uint16_t)ltc->cycle.scan_ms});
    const unsigned below = WORDS_PER_GROUP * ltc->link.group;
    const uint32_t needed = (uint32_t)BMS_LTC_FIRST(below + WORDS_PER_GROUP);
    bms_reading_t *cells = layout_of(ltc->snapshot)->cells;
    codes_t codes;

    for (; left != 0 && device->fault == BMS_OK && device->diagnosis == BMS_OK &&
           (needed & ~device->channels) == 0 && get_plain(group, &codes);
         left--) {
        const unsigned cell = device->first_cell + below;
        bms_reading_t *reading = &cells[cell];
        put_reading(&reading[0], zero, codes.first);
        put_reading(&reading[1], zero, codes.second);
        put_reading(&reading[2], zero, codes.third);
        device->link = BMS_OK;
        device->work = cell + WORDS_PER_GROUP;
        device++;
        group += BMS_LTC_GROUP_SIZE;
    }
    return left;
}

/* A cleared group is known to the last bit, so its PEC need not be worked out. */
static unsigned take_cleared(const bms_ltc_t *ltc, bms_ltc_device_t *device, const uint8_t *group,
                             unsigned count)
{
    unsigned taken = 0;
    for (; taken != count && get_le32(group) == UINT32_MAX && get_le32(group + 4) == CLEARED_TAIL; taken++) {
        if (ltc->link.group == GROUP_AUXA) {
            device->fault = BMS_OK;
        }
        device->link = BMS_OK;
        device++;
        group += BMS_LTC_GROUP_SIZE;
    }
    return taken;
}

unsigned bms_ltc_take_plain(bms_ltc_t *ltc, bms_ltc_device_t *device, const uint8_t *group, unsigned count)
{
    if (ltc->link.handler == bms_ltc_verify_cleared) {
        return take_cleared(ltc, device, group, count);
    }
    if (ltc->link.handler == bms_ltc_verify_config) {
        const unsigned configured = bms_ltc_count_configured(ltc, group, count);
        for (unsigned i = 0; i < configured; i++) {
            device[i].link = BMS_OK;
        }
        return configured;
    }
    const bool cells = ltc->link.handler == bms_ltc_take_cells;
    if (!cells && (ltc->link.handler != bms_ltc_take_gpios || ltc->link.group == GROUP_AUXD)) {
        return 0;
    }
    const unsigned intact = count_intact(group, count);
    return intact - (cells ? take_plain_cells(ltc, device, group, intact)
                           : take_plain_gpios(ltc, device, group, intact));
}

#endif
