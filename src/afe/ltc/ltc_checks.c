/* What each diagnostic converts, and what it makes of the results. */
#include "ltc_movement.h"

#define DEFAULT_FILTER_NF 10U
#define STACK_ITEM 1U /* Of ADSTAT. */

/* Twice the worst error of one converter at 7 kHz, and as much again for noise. */
#define OVERLAP_TOLERANCE 150U
#define ANALOG_SUPPLY_MIN 45000U
#define ANALOG_SUPPLY_MAX 55000U
#define DIGITAL_SUPPLY_MIN 27000U
#define DIGITAL_SUPPLY_MAX 36000U
/*
 * In the 25.6 mV steps of a result's high byte. The datasheet asks for a drop of 400 mV, but ripple of ±250
 * mV gives more than that, and an open pin moves by volts.
 */
#define OPEN_WIRE_DROP 27
#define OPEN_WIRE_RISE 14

/* A result's place, counted through all groups. */
enum { SLOT_STACK = WORDS_PER_GROUP * GROUP_STATA, SLOT_DIE, SLOT_ANALOG_SUPPLY, SLOT_DIGITAL_SUPPLY };

static bool is_self_test(unsigned check)
{
    return check >= BMS_LTC_CHECK_CELL_TEST_1 && check <= BMS_LTC_CHECK_STATUS_TEST_2;
}

/* The self-tests come in pairs. */
static unsigned pattern_of(unsigned check)
{
    return (check - BMS_LTC_CHECK_CELL_TEST_1) % 2U == 0 ? BMS_LTC_ST1 : BMS_LTC_ST2;
}

procedure_t bms_ltc_procedure(const bms_ltc_t *ltc)
{
    const bms_ltc_chip_t *chip = config_of(ltc)->chip;
    const bool extended = chip->gpio_count > 5;
    procedure_t run = {BMS_LTC_CLRCELL, BMS_LTC_CVST, ltc->layout.cell_groups, 1, chip->channels_per_adc};
    /*
     * CLRSTAT would set THSD, and so hide a real shutdown. Without it a missed command leaves another check's
     * results, which fail this one; so the command is sent twice.
     */
    const procedure_t of_status = {0, BMS_LTC_STATST, GROUP(STATA) | GROUP(STATB), 2, 4};

    switch (ltc->checks.running) {
    case BMS_LTC_CHECK_WIRES_UP:
    case BMS_LTC_CHECK_WIRES_DOWN:
        run.conversion = ltc->checks.pulled_up ? BMS_LTC_ADOW | BMS_LTC_PUP : BMS_LTC_ADOW;
        run.repeats = (uint8_t)(1U + (or_default(config_of(ltc)->filter_nf, DEFAULT_FILTER_NF) + 9U) / 10U);
        break;
    case BMS_LTC_CHECK_AUX_TEST_1:
    case BMS_LTC_CHECK_AUX_TEST_2:
        run = (procedure_t){BMS_LTC_CLRAUX, BMS_LTC_AXST,
                            GROUP(AUXA) | GROUP(AUXB) | (extended ? GROUP(AUXC) | GROUP(AUXD) : 0), 1,
                            (uint8_t)aux_inputs_of(chip)};
        break;
    case BMS_LTC_CHECK_STATUS_TEST_1:
    case BMS_LTC_CHECK_STATUS_TEST_2:
        run = of_status;
        break;
    case BMS_LTC_CHECK_OVERLAP:
        run.conversion = BMS_LTC_ADOL;
        run.inputs = 2;
        run.groups = extended ? GROUP(CVC) | GROUP(CVE) : GROUP(CVC);
        break;
    case BMS_LTC_CHECK_SUM: /* New cell results prove that the sum is new too. It spans masked channels. */
        run.conversion = BMS_LTC_ADCVSC;
        run.inputs++;
        run.repeats = chip->first_generation ? 2 : 1; /* It converts the stack, and then the cells. */
        run.groups = (uint16_t)(GROUP(STATA) | BMS_LTC_FIRST(chip->channel_count / WORDS_PER_GROUP));
        break;
    case BMS_LTC_CHECK_SUPPLY:
        run = of_status;
        run.conversion = with_redundancy(ltc, BMS_LTC_ADSTATD);
        break;
    case BMS_LTC_CHECK_DECODER:
        return (procedure_t){0, BMS_LTC_DIAGN, GROUP(STATB), 2, 0};
    default:
        break;
    }
    if (is_self_test(ltc->checks.running)) {
        run.conversion |= (uint16_t)pattern_of(ltc->checks.running);
    }
    return run;
}

void bms_ltc_convert_for_check(bms_ltc_t *ltc, uint16_t command, unsigned inputs)
{
    const bms_ltc_mode_t mode =
        LTC_RANDOM_INSTANTS && command == BMS_LTC_ADCVSC ? bms_ltc_choose_sum_mode(ltc) : check_mode(ltc);
    if (command == BMS_LTC_ADCVSC && config_of(ltc)->chip->first_generation) {
        command = ltc->cycle.repeats > 1 ? BMS_LTC_ADSTAT | STACK_ITEM : BMS_LTC_ADCV;
    }
    if (inputs == 0) {
        bms_ltc_convert(ltc, command, DIAGN_US);
    } else {
        bms_ltc_convert(ltc, bms_ltc_in_mode(command, mode), bms_ltc_inputs_us(mode, inputs) + SWITCH_US);
    }
}

static void expect(bms_ltc_device_t *device, bool good)
{
    if (!good) {
        device->flags |= FLAG_FAILED;
    }
}

static void report_pin(bms_ltc_device_t *device, unsigned pin)
{
    if ((device->flags & FLAG_FAILED) == 0) {
        device->open_pin = (uint8_t)pin;
    }
    device->flags |= FLAG_FAILED;
}

/*
 * The datasheet's test: a pin is open if the channel above reads less pulled up than pulled down, the lowest
 * pin if its cell is empty pulled up, and the highest if its cell is empty pulled down. The two pulls are
 * cycles apart, so a cell may really have fallen. But a pin that moves gives to a channel below what it takes
 * from the one above, and that is required too: `work` is the pin on top of that channel. Masked channels
 * between cells take part, since they may span a bus bar with wires of its own.
 */
static inline void watch_wire(const bms_ltc_t *ltc, bms_ltc_device_t *device, unsigned channel, uint16_t code)
{
    const uint8_t level = (uint8_t)(code >> 8);
    const bool up = ltc->checks.pulled_up;
    const uint8_t before = device->pulled[channel];

    device->pulled[channel] = level;
    /* A short cut for a channel that is neither empty nor has moved. */
    if (!SMALL_CODE && level >= OPEN_WIRE_RISE && distance(level, before) <= OPEN_WIRE_RISE) {
        return;
    }
    const int drop = up ? before - level : level - before;
    const uint32_t from_here = device->channels >> channel;
    const bool outermost =
        up ? from_here << channel == device->channels && (from_here & 1U) != 0 : from_here == 1;

    if (level < OPEN_WIRE_RISE && outermost) {
        report_pin(device, up ? 0 : channel + 1U);
    } else if ((device->flags & FLAG_PULLED) == 0 || from_here == 0) {
        return;
    } else if (drop < -OPEN_WIRE_RISE) {
        device->work = channel + 1U;
    } else if (drop > OPEN_WIRE_DROP && device->work != 0) {
        report_pin(device, (unsigned)device->work);
    }
}

/* Whether the running check has put a result that it cares about into a word of the group in hand. */
static bool is_wanted(const bms_ltc_t *ltc, uint8_t word)
{
    switch (ltc->checks.running) {
    case BMS_LTC_CHECK_SUM:
        return ltc->link.group != GROUP_STATA || word == 0;
    case BMS_LTC_CHECK_OVERLAP:
        return word != 2;
    case BMS_LTC_CHECK_DECODER:
        return false;
    default:
        return word == 0 || (ltc->link.group != GROUP_AUXD && ltc->link.group != GROUP_STATB);
    }
}

OUT_OF_LINE static void judge_result(bms_ltc_t *ltc, bms_ltc_device_t *device, uint8_t slot, uint16_t code)
{
    if (is_of_wires(ltc->checks.running)) {
        if (LTC_FINDS_NUDGES) {
            note_nudge(ltc, device, slot, note_movement(ltc, device, slot, code));
        }
        watch_wire(ltc, device, slot, code);
    } else if (ltc->checks.running == BMS_LTC_CHECK_OVERLAP) {
        const bool is_first = slot == WORDS_PER_GROUP * GROUP_CVC || slot == WORDS_PER_GROUP * GROUP_CVE;
        expect(device, is_first || distance(code, (uint16_t)device->work) <= OVERLAP_TOLERANCE);
        device->work = code;
    } else if (slot < SLOT_STACK) {
        if (code == LTC_MAX_CODE) {
            device->flags |= FLAG_CLIPPED;
        }
        device->work += code;
        (void)note_movement(ltc, device, slot, code);
    } else if (slot == SLOT_ANALOG_SUPPLY) {
        expect(device, code >= ANALOG_SUPPLY_MIN && code <= ANALOG_SUPPLY_MAX);
    } else if (slot == SLOT_DIGITAL_SUPPLY) {
        expect(device, code >= DIGITAL_SUPPLY_MIN && code <= DIGITAL_SUPPLY_MAX);
    } else if (ltc->checks.running == BMS_LTC_CHECK_SUM &&
               (device->flags & (FLAG_INCOMPLETE | FLAG_CLIPPED)) == 0) {
        expect(device, bms_ltc_sum_agrees(ltc, device, code));
    }
}

static void take_result(bms_ltc_t *ltc, bms_ltc_device_t *device, uint8_t slot, uint16_t code, uint8_t cause)
{
    const uint16_t stored = bms_ltc_accept(ltc, code, cause);
    if (is_self_test(ltc->checks.running) && cause == BMS_OK && code != LTC_CLEARED) {
        expect(device,
               code == bms_ltc_self_test_code((uint16_t)pattern_of(ltc->checks.running), check_mode(ltc)));
    } else if (stored < READING_FIRST_CODE) {
        device->flags |= FLAG_INCOMPLETE;
    } else {
        judge_result(ltc, device, slot, code);
    }
    if (ltc->checks.running == BMS_LTC_CHECK_SUPPLY && slot <= SLOT_DIE) {
        *(slot == SLOT_STACK ? &device->stack : &device->die) = stored;
    }
}

/* A short cut for most replies: three results of a self-test, a pull or a sum, with nothing wrong on the way.
 */
static bool take_plain_check(const bms_ltc_t *ltc, bms_ltc_device_t *device, const uint8_t *group)
{
    const unsigned check = ltc->checks.running;
    const uint16_t first = get_le16(group);
    const uint16_t second = get_le16(group + 2);
    const uint16_t third = get_le16(group + 4);

    if (is_self_test(check)) {
        return first == second && first == third &&
               first == bms_ltc_self_test_code((uint16_t)pattern_of(check), check_mode(ltc));
    }
    if (!(is_of_wires(check) || check == BMS_LTC_CHECK_SUM) || first >= LTC_MAX_CODE ||
        second >= LTC_MAX_CODE || third >= LTC_MAX_CODE) {
        return false;
    }
    const unsigned channel = WORDS_PER_GROUP * ltc->link.group;
    const int32_t first_moved = note_movement(ltc, device, channel, first);
    const int32_t second_moved = note_movement(ltc, device, channel + 1U, second);
    const int32_t third_moved = note_movement(ltc, device, channel + 2U, third);

    if (check == BMS_LTC_CHECK_SUM) {
        device->work += (uint32_t)first + second + third;
        return true;
    }
    note_nudge(ltc, device, channel, first_moved);
    note_nudge(ltc, device, channel + 1U, second_moved);
    note_nudge(ltc, device, channel + 2U, third_moved);
    watch_wire(ltc, device, channel, first);
    watch_wire(ltc, device, channel + 1U, second);
    watch_wire(ltc, device, channel + 2U, third);
    return true;
}

static void take_check(bms_ltc_t *ltc, bms_ltc_device_t *device, uint8_t *group, bms_status_t link)
{
    const uint8_t cause = graver((uint8_t)link, device->fault);
    if (!SMALL_CODE && cause == BMS_OK && ltc->link.group < GROUP_AUXD &&
        take_plain_check(ltc, device, group)) {
        return;
    }
    for (uint8_t word = 0; word < WORDS_PER_GROUP; word++) {
        const uint8_t slot = (uint8_t)(WORDS_PER_GROUP * ltc->link.group + word);
        if (is_wanted(ltc, word)) {
            take_result(ltc, device, slot, get_le16(&group[(size_t)2 * word]), cause);
        }
    }
    if (cause != BMS_OK) {
        device->flags |= FLAG_INCOMPLETE;
    }
    /* A broken chip can answer with nothing but ones. */
    if (link == BMS_OK && ltc->link.group == GROUP_STATB &&
        (get_le16(group) & get_le16(group + 4)) != LTC_CLEARED) {
        if ((get_le16(group + 4) & STATB4_THSD) != 0) {
            device->flags |= FLAG_THSD;
        }
        expect(device,
               ltc->checks.running != BMS_LTC_CHECK_DECODER || (get_le16(group + 4) & STATB4_MUXFAIL) == 0);
    }
}

void bms_ltc_read_check(bms_ltc_t *ltc, unsigned groups)
{
    const bms_ltc_config_t *config = config_of(ltc);
    for (bms_ltc_device_t *device = config->devices; device != config->devices + config->device_count;
         device++) {
        device->flags &= FLAG_PULLED | FLAG_DOUBTED;
        device->work = 0;
        device->seen.movement = 0;
        if (LTC_FINDS_NUDGES) {
            device->seen.rise = 0;
            device->seen.drop = 0;
        }
        device->seen.next_cell = device->first_cell;
    }
    if (LTC_FINDS_NUDGES && is_of_wires(ltc->checks.running)) {
        ltc->nudged = false;
    }
    bms_ltc_read(ltc, groups, take_check);
}

verdict_t bms_ltc_end_check(bms_ltc_t *ltc, bms_ltc_device_t *device)
{
    const bool of_wires = is_of_wires(ltc->checks.running);
    if (LTC_FINDS_NUDGES && of_wires && (device->flags & FLAG_INCOMPLETE) == 0) {
        const uint8_t pin = bms_ltc_nudged_pin(ltc, device);
        if (pin != BMS_NOWHERE) {
            report_pin(device, pin);
        }
    }
    const uint8_t flags = device->flags;
    const bool complete = (flags & FLAG_INCOMPLETE) == 0;

    if (of_wires) {
        device->flags = (uint8_t)(complete ? flags | FLAG_PULLED : flags & ~FLAG_PULLED);
    }
    if (!complete) {
        return VERDICT_NO_RESULT;
    }
    if ((flags & FLAG_FAILED) != 0) {
        return VERDICT_FAILED;
    }
    return of_wires && (flags & FLAG_PULLED) == 0 ? VERDICT_NOT_YET : VERDICT_PASSED;
}
