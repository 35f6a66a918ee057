/*
 * The wire test. Each cycle loads every other channel, and a cell beside a broken wire then collapses.
 *
 * Two cells with an odd number of unused channels between them are loaded together, and hold a broken wire
 * that they share in the middle. So for such a pack a probe follows, which loads every other cell by its
 * bleed switch. It takes in all the cells, so that they lose the same charge.
 *
 * A cell and a bus bar that are loaded together hold their wire in the middle too, and the bar then shows
 * half of the cell. So an unused channel must read next to nothing, which also finds a cell that was left
 * out.
 */
#include "adbms_private.h"

#define EVEN_CHANNELS 0xAAAAU
#define ODD_CHANNELS 0x5555U
/* An earlier test may have left the input collapsed. */
#define COLLAPSED_CODE (200U * CODES_PER_MV)
/* More than a bus bar drops, and less than half of a loaded cell. */
#define LIVE_CODE (900U * CODES_PER_MV)
#define ALL_GROUPS 0x3FU
/* The least by which the load must move the results, over all channels. A real one moves each by 10 %. */
#define LEAST_SHIFT_CODES (2 * (int32_t)CODES_PER_MV)
/* One conversion empties a filter of this size. A second is added from half of it on. */
#define NF_PER_LOAD 1000U

static unsigned lowest_of(unsigned mask)
{
    return mask & ~(mask - 1U);
}

bool bms_adbms_needs_probe(unsigned channels)
{
    for (unsigned rest = channels & (channels - 1U); rest != 0; channels = rest, rest &= rest - 1U) {
        if (((lowest_of(channels) & EVEN_CHANNELS) != 0) == ((lowest_of(rest) & EVEN_CHANNELS) != 0)) {
            return true;
        }
    }
    return false;
}

/* Of two masks without a common bit, the greater holds the highest. */
static bool is_loaded_with_cell_below(unsigned cells, unsigned index)
{
    const unsigned below = cells & ((1U << index) - 1U);
    const unsigned loaded = index % 2U == 0 ? ODD_CHANNELS : EVEN_CHANNELS;
    return (below & loaded) > (below & ~loaded);
}

/*
 * A wire between two cells collapses both. A cell that collapses alone has lost the wire that it shares with
 * no other, and if it has none it is really flat. A bus bar has lost its wire to the cell that is loaded with
 * it.
 */
uint8_t bms_adbms_open_pin(const bms_adbms_device_t *device)
{
    const uint32_t collapsed = device->wires.collapsed[0] | device->wires.collapsed[1];
    const uint32_t cells = device->channels;

    for (uint8_t pin = 0; collapsed >> pin != 0; pin++) {
        const uint32_t channel = (uint32_t)1 << pin;
        if ((collapsed & channel) == 0) {
            continue;
        }
        if ((cells & channel) == 0) {
            return is_loaded_with_cell_below((unsigned)cells, pin) ? pin : (uint8_t)(pin + 1U);
        }
        if ((collapsed & lowest_of((unsigned)(cells & ~(2U * channel - 1U)))) != 0) {
            return (uint8_t)(pin + 1U);
        }
        if ((cells & channel << 1) == 0 || (cells & channel >> 1) == 0) {
            return (cells & channel << 1) == 0 ? (uint8_t)(pin + 1U) : pin;
        }
    }
    return BMS_NOWHERE;
}

void bms_adbms_load_wires(bms_adbms_t *adbms)
{
    bms_adbms_send(adbms, ADSV | (adbms->cycle.pass == CHECK_EVEN_WIRES ? ADSV_OW_EVEN : ADSV_OW_ODD),
                   AVERAGE_US);
}

static unsigned probed_cells(const bms_adbms_device_t *device, unsigned pass)
{
    unsigned probed = 0;
    for (unsigned left = device->channels; left != 0; left &= left - 1U, pass ^= 1U) {
        probed |= pass == 0 ? lowest_of(left) : 0;
    }
    return probed;
}

static bool is_suspect(const bms_adbms_device_t *device, unsigned channel, uint16_t code)
{
    if (((unsigned)device->channels >> channel & 1U) == 0) {
        return code > LIVE_CODE;
    }
    /* The high byte, shifted by 7, is half the unloaded voltage. */
    return code < COLLAPSED_CODE || code < (unsigned)device->wires.unloaded[channel] << 7;
}

static void take_loaded(bms_adbms_t *adbms, bms_adbms_device_t *device, uint8_t *group)
{
    const unsigned pass = adbms->cycle.pass;
    const bool is_probe = adbms->link.group >= GROUP_CVA;
    const unsigned by_chip = pass == CHECK_EVEN_WIRES ? EVEN_CHANNELS : ODD_CHANNELS;
    const unsigned loaded = is_probe ? probed_cells(device, pass) : by_chip;
    const unsigned wanted = device->channels | loaded;
    unsigned channel = (unsigned)(adbms->link.group - (is_probe ? GROUP_CVA : GROUP_SVA)) * WORDS_PER_GROUP;

    for (unsigned left = wanted >> channel & 7U; left != 0; left >>= 1, group += 2, channel++) {
        const uint16_t result = get_le16(group);
        const uint16_t code = voltage_code(result);
        if ((left & 1U) == 0 || doubt_of(adbms, device) != BMS_OK) {
            continue;
        }
        if (result == RESULT_CLEARED) {
            adbms->counters.empty_results++;
            distrust(adbms, device, BMS_ERR_NO_DATA);
        }
        if (!is_probe && ((unsigned)device->channels >> channel & 1U) != 0) {
            device->wires.balance[pass] += channel % 2U == 0 ? (int32_t)code : -(int32_t)code;
        }
        if (is_suspect(device, channel, code)) {
            device->wires.found = (uint16_t)(device->wires.found | (loaded & 1U << channel));
        }
    }
}

/*
 * Results that do not move show a stuck converter, or dead switches that would hide any open wire. This does
 * not wait for the probe, which a device that has failed here sits out.
 */
static void judge_load(bms_adbms_t *adbms, bms_adbms_device_t *device)
{
    const int32_t shift = device->wires.balance[0] - device->wires.balance[1];
    const bool has_balance = doubt_of(adbms, device) == BMS_OK;

    if (has_balance && device->wires.had_balance) {
        bms_adbms_record(adbms, device, CHECK_LOAD,
                         verdict_if(shift > LEAST_SHIFT_CODES || shift < -LEAST_SHIFT_CODES));
    }
    device->wires.had_balance = has_balance;
}

/* A device that is faulty in itself does not close its switches, and so cannot finish the test. */
static void choose_probe(bms_adbms_t *adbms)
{
    EACH_DEVICE (device, adbms) {
        if (device->checks.diagnosis > BMS_ERR_OPEN_WIRE) {
            distrust(adbms, device, BMS_ERR_NO_DATA);
        }
        device->switches =
            (uint16_t)(doubt_of(adbms, device) == BMS_OK ? probed_cells(device, adbms->cycle.pass) : 0);
    }
    adbms->bleed.unsettled = true;
}

static void judge(bms_adbms_t *adbms, bms_adbms_device_t *device)
{
    const unsigned pass = adbms->cycle.pass;
    const uint16_t found = device->wires.found;
    const bool as_before = found == device->wires.collapsed[pass];

    if (doubt_of(adbms, device) != BMS_OK) {
        bms_adbms_record(adbms, device, pass, VERDICT_NONE);
        return;
    }
    device->wires.collapsed[pass] = found;
    /* Only after the other pass is it known whether a cell has collapsed alone. */
    const bool has_other = (device->checks.owed & 1U << (pass ^ 1U)) == 0;
    if (found != 0 && as_before && !has_other) {
        return;
    }
    bms_adbms_record(adbms, device, pass,
                     verdict_if(found == 0 || (as_before && bms_adbms_open_pin(device) == BMS_NOWHERE)));
}

static void judge_loads(bms_adbms_t *adbms)
{
    EACH_DEVICE (device, adbms) {
        if (!adbms->link.dry) {
            judge_load(adbms, device);
        }
    }
}

static void conclude(bms_adbms_t *adbms)
{
    if (!adbms->link.dry) {
        adbms->cycle.hurried = false;
        EACH_DEVICE (device, adbms) {
            judge(adbms, device);
            adbms->cycle.hurried = adbms->cycle.hurried || bms_adbms_is_urgent(device);
        }
    }
    adbms->cycle.pass ^= 1U;
}

static void begin(bms_adbms_t *adbms)
{
    adbms->cycle.repeats = (uint8_t)((adbms->config->filter_nf + NF_PER_LOAD / 2U - 1U) / NF_PER_LOAD);
    EACH_DEVICE (device, adbms) {
        device->wires.found = 0;
        device->wires.balance[adbms->cycle.pass] = 0;
    }
}

enum { BEGIN, LOAD_AGAIN, READ, JUDGE_LOAD, PROBE, VERIFY_PROBE, CLEAR, CONVERT, END_PROBE, READ_PROBE };

/* Bleeding starts as soon as the last conversion is over. */
bool bms_adbms_next_of_wires(bms_adbms_t *adbms, bms_adbms_lane_t *lane)
{
    switch (lane->phase++) {
    case BEGIN:
        begin(adbms);
        lane->waiting = true;
        break;
    case LOAD_AGAIN:
        if (adbms->cycle.repeats != 0) {
            adbms->cycle.repeats--;
            bms_adbms_load_wires(adbms);
            lane->waiting = true;
            lane->phase = LOAD_AGAIN;
        } else if (!adbms->cycle.probes && bms_adbms_choose_switches(adbms)) {
            bms_adbms_write(adbms, WRCFGB, bms_adbms_fill_config_b, 0);
        }
        break;
    case READ:
        bms_adbms_read(adbms, GROUP_SVA, ALL_GROUPS, take_loaded);
        break;
    case JUDGE_LOAD:
        judge_loads(adbms);
        lane->phase = adbms->cycle.probes ? PROBE : READ_PROBE + 1;
        break;
    case PROBE: /* Through its resistors a filter follows in about 1 µs for each nF. */
        choose_probe(adbms);
        bms_adbms_write(adbms, WRCFGB, bms_adbms_fill_config_b, adbms->config->filter_nf);
        break;
    case VERIFY_PROBE:
        bms_adbms_read_back(adbms, GROUP_CFGB, bms_adbms_verify_config);
        lane->waiting = true;
        break;
    case CLEAR:
        if (bms_adbms_must_rewrite(adbms, lane)) {
            lane->phase = PROBE;
        } else {
            bms_adbms_send(adbms, CLRCELL, 0);
        }
        break;
    case CONVERT:
        bms_adbms_send(adbms, ADCV, ONE_INPUT_US);
        lane->waiting = true;
        break;
    case END_PROBE:
        (void)bms_adbms_choose_switches(adbms);
        bms_adbms_write(adbms, WRCFGB, bms_adbms_fill_config_b, 0);
        break;
    case READ_PROBE:
        bms_adbms_read(adbms, GROUP_CVA, adbms->cycle.groups, take_loaded);
        break;
    default:
        conclude(adbms);
        return false;
    }
    return true;
}
