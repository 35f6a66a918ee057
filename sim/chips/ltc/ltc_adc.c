/* Conversions: which inputs a command measures, in which order, and how long that takes. */
#include "chips/ltc/ltc.h"

#define DIAGN_US 400U
#define DIAGN_REFERENCE_US 4100U
#define FIRST_SLOT_US 10.0 /* From the start of a conversion. */
#define CELLS_BEFORE_OTHERS 3U

static unsigned gpio_slot(unsigned gpio)
{
    return gpio < 5 ? SLOT_GPIO1 + gpio : SLOT_GPIO6 + gpio - 5;
}

static void select_cells(const part_t *part, unsigned option, request_t *request)
{
    request->row = option == 0 ? TIME_CELLS : TIME_ONE;
    request->slots = option == 0 ? low_bits(part->model.channels) : 0;
    for (unsigned number = option; option != 0 && number <= part->model.channels;
         number += part->channels_per_adc) {
        request->slots |= BIT(number - 1);
    }
}

static void select_aux(const part_t *part, unsigned option, request_t *request)
{
    if (option == 0) {
        request->row = TIME_AUX;
        request->slots = aux_slots(part);
    } else if (option < 5 && has(part, EXTENDED)) {
        request->row = TIME_TWO;
        request->slots = BIT(gpio_slot(option - 1)) | BIT(gpio_slot(option + 4));
    } else {
        request->row = TIME_ONE;
        request->slots = BIT(SLOT_GPIO1 + option - 1);
    }
}

static void select_status(const part_t *part, unsigned option, request_t *request)
{
    request->row = option == 0 ? TIME_STATUS : TIME_ONE;
    request->slots = option == 0 ? STATUS_SLOTS : 0;
    if (option > 4) {
        select_aux(part, option, request);
    } else if (option != 0) {
        request->slots = BIT(SLOT_SC + option - 1);
    }
}

static request_t parse(const part_t *part, const chip_t *chip, const command_t *command, unsigned code)
{
    static const uint8_t MODES[4][2] = {{6, 5}, {0, 1}, {2, 3}, {7, 4}}; /* By MD and ADCOPT. */
    const unsigned option = code & command->fields & 7U;
    request_t request = {
        .kind = (conversion_kind_t)command->subject,
        .mode = MODES[code >> 7 & 3][chip->cfga[0] & CFGA0_ADCOPT],
        .pattern = code >> 5 & 3,
        .pull_up = (code & 0x40) != 0,
    };
    switch (request.kind) {
    case ADCV:
    case ADOW:
    case CVST:
        select_cells(part, option, &request);
        break;
    case ADOL:
        request.row = TIME_TWO;
        request.slots = 3U << OVERLAP_SLOT | (has(part, EXTENDED) ? 3U << SECOND_OVERLAP_SLOT : 0);
        break;
    case ADSTAT:
    case ADSTATD:
    case STATST:
        select_status(part, option, &request);
        break;
    case ADCVAX:
        request.row = TIME_CELLS_AUX;
        request.slots = low_bits(part->model.channels) | 3U << SLOT_GPIO1;
        break;
    case ADCVSC:
        request.row = TIME_CELLS_SUM;
        request.slots = low_bits(part->model.channels) | BIT(SLOT_SC);
        break;
    case DIAGN:
        break;
    default:
        select_aux(part, option, &request);
        break;
    }
    if (has(part, ONLY_6810) && (chip->cfga[5] & CFGA5_SCONV)) {
        request.slots |= (request.slots & CELL_SLOTS) << SLOT_S1;
    }
    return request;
}

static uint32_t duration_us(const part_t *part, const chip_t *chip, const request_t *request)
{
    const bms_sim_corner_t corner = chip->device.corner;
    if (!has(part, ONLY_6810)) {
        return bms_sim_conversion_us(part, corner, request->row, request->mode);
    }
    /* The S pins take as long again as the cells. */
    const row_t cells = chip->cfga[4] & CFGA4_MCAL ? TIME_CELLS_MCAL : TIME_CELLS;
    const row_t s_pins = request->row == TIME_ONE ? TIME_ONE : cells;
    return bms_sim_conversion_us(part, corner, request->row == TIME_CELLS ? cells : request->row,
                                 request->mode) +
           ((request->slots & CELL_SLOTS) >> SLOT_S1 != 0
                ? bms_sim_conversion_us(part, corner, s_pins, request->mode)
                : 0);
}

static void self_test(chip_t *chip, const request_t *request)
{
    static const uint16_t PATTERNS[2][3] = {{0x9565, 0x9553, 0x9555}, {0x6A9A, 0x6AAC, 0x6AAA}};
    const unsigned kind = request->kind == CVST ? 0 : request->kind == AXST ? 1 : 2;
    for (unsigned slot = 0; slot < SLOTS; slot++) {
        chip->conversion.results[slot] =
            PATTERNS[request->pattern - 1][request->mode < 2 ? request->mode : 2];
    }
    if (chip->device.ailments.failing_self_tests & BIT(kind)) {
        chip->conversion.results[lowest_bit(request->slots)] ^= 0x0100;
    }
}

/* The results that the redundant filter works out a second time. */
static uint32_t checked_slots(const bms_sim_t *sim, const chip_t *chip, const request_t *request)
{
    const part_t *part = sim->ltc->part;
    if (request->kind == ADAX || request->kind == ADSTAT) {
        return 0;
    }
    if (has(part, ONLY_6810)) {
        return obeys_6810_bit(sim, chip, CFGA5_DIS_RED) ? 0 : request->slots;
    }
    if (!has(part, EXTENDED)) {
        return request->kind == ADAXD || request->kind == ADSTATD ? request->slots : 0;
    }
    static const uint32_t OVERLAPS[4] = {0x2040, 0x0080, 0x2040, 0x1000};
    const unsigned path = chip->cfgb[1] >> 4 & 3U;
    if (request->kind == ADOL) {
        return OVERLAPS[path];
    }
    const uint32_t cells = path == 0
                               ? part->rotated_slots
                               : low_bits(part->channels_per_adc) << (path - 1) * part->channels_per_adc;
    return request->slots & (path <= 1 ? cells | ~CELL_SLOTS : cells);
}

/*
 * How far the test current moves an open pin in one conversion. At 7 kHz it takes the datasheet's number
 * of conversions, and no fewer, to be sure of moving it by a whole cell, and at 26 Hz it takes two.
 */
static double open_wire_step_v(const bms_sim_t *sim, const request_t *request)
{
    const uint32_t *typical_us = sim->ltc->part->durations[TIME_ONE]->typical_us;
    const double step_v =
        5.0 * (10 / sim->config.ltc.filter_nf) * typical_us[request->mode] / typical_us[MODE_7_KHZ];
    return (request->pull_up ? 1 : -1) * (request->mode == MODE_26_HZ ? fmax(step_v, 5.0) : step_v);
}

/* What happens once every input has been sampled. */
static void conclude(bms_sim_t *sim, chip_t *chip)
{
    const request_t *request = &chip->conversion.request;
    chip->conversion.sample_us = BMS_SIM_NEVER;
    if (request->kind == ADOW) {
        bms_sim_inputs_pull(&chip->device.inputs, request->slots & low_bits(sim->ltc->part->model.channels),
                            open_wire_step_v(sim, request));
    }
    const bool forced = forces_redundancy_failure(sim, chip);
    if (forced || chip->device.ailments.redundancy) {
        for (uint32_t left = checked_slots(sim, chip, request); left != 0; left &= left - 1) {
            chip->conversion.results[lowest_bit(left)] = forced ? 0xFF0F : 0xFF01;
        }
    }
}

/*
 * The converters go through their cells side by side. The stack or the GPIOs of a combined command come
 * after the third cell.
 */
static uint32_t next_slots(const part_t *part, const conversion_t *conversion)
{
    const uint32_t cells = conversion->unsampled_slots & CELL_SLOTS;
    const uint32_t others = conversion->unsampled_slots & ~CELL_SLOTS;
    if (others != 0 && (cells & low_bits(CELLS_BEFORE_OTHERS)) == 0) {
        return BIT(lowest_bit(others));
    }
    if (has(part, ONLY_6810)) {
        return BIT(lowest_bit(cells));
    }
    const uint32_t together = conversion->request.kind == ADOL
                                  ? 3U
                                  : 1U | BIT(part->channels_per_adc) | BIT(2 * part->channels_per_adc);
    return cells & together << lowest_bit(cells);
}

static void await_sample(conversion_t *conversion, double after_us)
{
    conversion->next_us += after_us;
    conversion->sample_us = conversion->start_us + (uint32_t)conversion->next_us;
}

static void sample(bms_sim_t *sim, chip_t *chip, ripple_t ripple)
{
    conversion_t *conversion = &chip->conversion;
    const uint32_t slots = next_slots(sim->ltc->part, conversion);
    bms_sim_chip_measure(sim, chip, conversion, slots, ripple);
    conversion->unsampled_slots &= ~slots;
    if (conversion->unsampled_slots != 0) {
        await_sample(conversion, conversion->step_us);
    } else {
        conclude(sim, chip);
    }
}

void bms_sim_chips_sample(bms_sim_t *sim)
{
    const ripple_t ripple = bms_sim_ripple(sim, 0);
    uint64_t due_us = BMS_SIM_NEVER;
    for (unsigned device = 0; device < sim->config.ltc.device_count; device++) {
        chip_t *chip = chip_of(sim->chain->devices[device]);
        if (chip->conversion.sample_us <= sim->now_us) {
            sample(sim, chip, ripple);
        }
        due_us = earlier(due_us, chip->conversion.sample_us);
    }
    set_timer(sim, TIMER_SAMPLES, due_us);
}

/* An input is taken at the middle of its time slot. */
static void begin_sampling(bms_sim_t *sim, chip_t *chip)
{
    conversion_t *conversion = &chip->conversion;
    const double stretch = chip->device.timing->conversion_percent * 0.01;
    bms_sim_chip_prepare(sim, chip, conversion);
    conversion->unsampled_slots = conversion->request.slots;
    conversion->step_us = bms_sim_adc_mode(conversion->request.mode)->slot_us * stretch;
    conversion->next_us = FIRST_SLOT_US * stretch;
    await_sample(conversion, conversion->step_us / 2);
    hasten_timer(sim, TIMER_SAMPLES, conversion->sample_us);
}

static void begin(bms_sim_t *sim, chip_t *chip)
{
    const request_t *request = &chip->conversion.request;
    if (chip->device.ailments.stuck) {
        memcpy(chip->conversion.results, chip->stuck_results, sizeof chip->conversion.results);
        conclude(sim, chip);
    } else if (request->kind == CVST || request->kind == AXST || request->kind == STATST) {
        self_test(chip, request);
        conclude(sim, chip);
    } else {
        begin_sampling(sim, chip);
    }
}

/* An LTC6804 can reset if VD alone is measured straight after all cells. This one always does. */
static bool upsets_6804(const part_t *part, const request_t *last, const request_t *request)
{
    return !has(part, SINCE_6811) && request->slots == BIT(SLOT_VD) && last->kind == ADCV &&
           last->slots == low_bits(part->model.channels);
}

void bms_sim_chip_convert(bms_sim_t *sim, chip_t *chip, const command_t *command, unsigned code)
{
    if (sim->now_us < chip->device.done_us) {
        bms_sim_device_hurried(sim, &chip->device, BMS_SIM_ADC_BUSY, chip->device.done_us);
        return;
    }
    bms_sim_chip_collect(sim, chip);
    const request_t request = parse(sim->ltc->part, chip, command, code);
    if (upsets_6804(sim->ltc->part, &chip->conversion.request, &request)) {
        bms_sim_device_power_on(sim, &chip->device);
        return;
    }
    const uint64_t start_us = chip->cfga[0] & CFGA0_REFON ? later(sim->now_us, chip->reference_us)
                                                          : sim->now_us + chip->device.timing->reference_us;
    chip->conversions++;
    if (request.kind == DIAGN) {
        chip->diagnosing = true;
        chip->device.done_us = earlier(start_us, sim->now_us + DIAGN_REFERENCE_US) + DIAGN_US;
        return;
    }
    chip->conversion.request = request;
    chip->conversion.start_us = start_us;
    begin(sim, chip);
    chip->converting_slots = request.slots;
    chip->flagging_slots = request.kind == CVST || request.kind == ADOL ? 0 : request.slots & CELL_SLOTS;
    chip->device.done_us = start_us + duration_us(sim->ltc->part, chip, &request);
}

static void store_results(const bms_sim_t *sim, chip_t *chip)
{
    const uint32_t under = under_code(sim, chip);
    const uint32_t over = over_code(chip);
    uint32_t under_flags = 0;
    uint32_t over_flags = 0;
    for (uint32_t left = chip->converting_slots; left != 0; left &= left - 1) {
        const unsigned slot = lowest_bit(left);
        const uint16_t result = chip->conversion.results[slot];
        chip->results[slot] = result;
        under_flags |= (uint32_t)(result < under) << slot;
        over_flags |= (uint32_t)(result > over) << slot;
    }
    chip->under_flags ^= (chip->under_flags ^ under_flags) & chip->flagging_slots;
    chip->over_flags ^= (chip->over_flags ^ over_flags) & chip->flagging_slots;
    chip->converting_slots = 0;
}

void bms_sim_chip_collect(const bms_sim_t *sim, chip_t *chip)
{
    if (sim->now_us < chip->device.done_us) {
        return;
    }
    if (chip->converting_slots != 0) {
        store_results(sim, chip);
    }
    if (chip->diagnosing) {
        chip->diagnosing = false;
        chip->muxfail = chip->device.ailments.muxfail;
    }
}
