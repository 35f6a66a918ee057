/* What the converters make of their inputs: filter, gain, noise and rounding. */
#include "chips/ltc/ltc.h"

#define CODES_PER_V 1e4
#define TOP_CODE 0xE000
#define TEST_CURRENT_A 100e-6
#define DIE_ERROR_K 5.0
/* The converter's filter is a third-order sinc, whose -3 dB point is this share of its first null. */
#define BANDWIDTH_PER_NULL 0.262

void bms_sim_chip_draw_errors(bms_sim_t *sim, device_t *device)
{
    chip_t *chip = chip_of(device);
    const accuracy_t *accuracy = &sim->ltc->part->accuracy;
    for (unsigned adc = 0; adc < MAX_ADCS; adc++) {
        chip->errors.adc_share[adc] = draw_share(sim);
    }
    chip->errors.stack_gain = draw_share(sim) * accuracy->stack_gain;
    device->reference_v = REF2_V + draw_share(sim) * accuracy->reference_v;
    chip->errors.die_k = draw_share(sim) * DIE_ERROR_K;
}

static double ripple_passed(const bms_sim_t *sim, unsigned mode)
{
    ltc_t *ltc = sim->ltc;
    if (ltc->ripple_hz != sim->battery->ripple.hz) {
        ltc->ripple_hz = sim->battery->ripple.hz;
        for (unsigned i = 0; i < ADC_MODES; i++) {
            const double once = sinc(ltc->ripple_hz * BANDWIDTH_PER_NULL / bms_sim_adc_mode(i)->bandwidth_hz);
            ltc->ripple_passed[i] = once * once * once;
        }
    }
    return ltc->ripple_passed[mode];
}

void bms_sim_chip_prepare(const bms_sim_t *sim, const chip_t *chip, conversion_t *conversion)
{
    const accuracy_t *accuracy = &sim->ltc->part->accuracy;
    const unsigned mode = conversion->request.mode;
    const double limit = mode < MODE_7_KHZ ? accuracy->fast_gain : accuracy->gain;
    const double codes_per_v = CODES_PER_V * ailing_gain(&chip->device);
    for (unsigned adc = 0; adc < MAX_ADCS; adc++) {
        conversion->codes_per_v[adc] = codes_per_v * (1 + chip->errors.adc_share[adc] * limit);
    }
    conversion->codes_per_v[1] *= 1 + chip->device.ailments.mismatch;
    conversion->noise_codes = sim->config.ltc.mode_noise ? bms_sim_adc_mode(mode)->noise_v * CODES_PER_V : 0;
    conversion->ripple_passed = ripple_passed(sim, mode);
}

static inline void store(bms_sim_t *sim, conversion_t *conversion, unsigned slot, double codes)
{
    const double noise_codes = conversion->noise_codes > 0 ? conversion->noise_codes * bounded_noise(sim) : 0;
    conversion->results[slot] = (uint16_t)clamp(codes + noise_codes + 0.5, 0, TOP_CODE);
}

static void measure_cells(bms_sim_t *sim, chip_t *chip, conversion_t *conversion, uint32_t channels,
                          ripple_t ripple)
{
    const unsigned per_adc = sim->ltc->part->channels_per_adc;
    double channel_v[MAX_CHANNELS];
    bms_sim_inputs_sample(sim, &chip->device.inputs, ripple, channels, channel_v);
    for (uint32_t left = channels; left != 0; left &= left - 1) {
        const unsigned channel = lowest_bit(left);
        const unsigned adc = (unsigned)(channel >= per_adc) + (channel >= 2 * per_adc);
        const double input_v =
            channel_v[channel] + chip->device.ailments.offset_v[channel] + board_noise_v(sim);
        store(sim, conversion, channel, input_v * conversion->codes_per_v[adc]);
    }
}

/* An LTC6810's second path to its cells. It has the errors that a second converter has on other chips. */
static void measure_s_pins(bms_sim_t *sim, chip_t *chip, conversion_t *conversion, uint32_t channels,
                           ripple_t ripple)
{
    double channel_v[MAX_CHANNELS];
    bms_sim_inputs_sample(sim, &chip->device.inputs, ripple, channels, channel_v);
    for (uint32_t left = channels; left != 0; left &= left - 1) {
        const unsigned channel = lowest_bit(left);
        const double share = chip->device.inputs.switches & BIT(channel) ? BLEEDING_S_SHARE : 1;
        store(sim, conversion, SLOT_S1 + channel,
              (channel_v[channel] * share + board_noise_v(sim)) * conversion->codes_per_v[1]);
    }
}

/* A converter's first channel, by that converter into `slot`, and by the one below into the next. */
static void measure_overlap(bms_sim_t *sim, chip_t *chip, conversion_t *conversion, unsigned slot,
                            ripple_t ripple)
{
    const unsigned adc = slot == OVERLAP_SLOT ? 1 : 2;
    const unsigned channel = adc * sim->ltc->part->channels_per_adc;
    double channel_v[MAX_CHANNELS];
    bms_sim_inputs_sample(sim, &chip->device.inputs, ripple, BIT(channel), channel_v);
    for (unsigned i = 0; i < 2; i++) {
        const double input_v =
            channel_v[channel] + chip->device.ailments.offset_v[channel] + board_noise_v(sim);
        store(sim, conversion, slot + i, input_v * conversion->codes_per_v[adc - i]);
    }
}

static double aux_v(bms_sim_t *sim, chip_t *chip, const request_t *request, unsigned slot)
{
    if (slot == SLOT_REF2) {
        return chip->device.reference_v;
    }
    const bool has_s0 = has(sim->ltc->part, ONLY_6810);
    if (has_s0 && slot == SLOT_GPIO1) {
        return 0; /* S0 is tied to the bottom of the stack. */
    }
    const unsigned gpio = slot - SLOT_GPIO1 - (has_s0 || slot > SLOT_REF2);
    const double test_a = request->pull_up ? TEST_CURRENT_A : -TEST_CURRENT_A;
    const double pin_v = bms_sim_gpio_v(sim, &chip->device, gpio, request->kind == AXOW ? test_a : 0);
    return pin_v + board_noise_v(sim);
}

/* A starved chip still tells its supplies and its temperature. */
static double status_codes(const bms_sim_t *sim, chip_t *chip, unsigned slot, ripple_t ripple)
{
    const part_t *part = sim->ltc->part;
    const double gain = 1 + chip->device.ailments.drift;
    switch (slot) {
    case SLOT_SC:
        return bms_sim_inputs_stack_v(sim, &chip->device.inputs, ripple) * ailing_gain(&chip->device) *
               (1 + chip->errors.stack_gain) / part->sum_step_v;
    case SLOT_ITMP:
        return (die_c(sim, &chip->device) + chip->errors.die_k + part->die_offset_k) * part->die_codes_per_k *
               gain;
    case SLOT_VA:
        return analog_supply_v(&chip->device) * CODES_PER_V * gain;
    default:
        return digital_supply_v(&chip->device) * CODES_PER_V * gain;
    }
}

void bms_sim_chip_measure(bms_sim_t *sim, chip_t *chip, conversion_t *conversion, uint32_t slots,
                          ripple_t ripple)
{
    const request_t *request = &conversion->request;
    ripple.cell_v *= conversion->ripple_passed;
    ripple.current_a *= conversion->ripple_passed;
    if (request->kind == ADOL) {
        measure_overlap(sim, chip, conversion, lowest_bit(slots), ripple);
    } else if (slots & CELL_SLOTS) {
        const uint32_t channels = low_bits(sim->ltc->part->model.channels);
        measure_cells(sim, chip, conversion, slots & channels, ripple);
        if (slots & CELL_SLOTS & ~channels) {
            measure_s_pins(sim, chip, conversion, (slots & CELL_SLOTS) >> SLOT_S1, ripple);
        }
    }
    for (uint32_t left = slots & ~CELL_SLOTS; left != 0; left &= left - 1) {
        const unsigned slot = lowest_bit(left);
        store(sim, conversion, slot,
              slot < SLOT_SC ? aux_v(sim, chip, request, slot) * conversion->codes_per_v[0]
                             : status_codes(sim, chip, slot, ripple));
    }
}

void bms_sim_chip_freeze(bms_sim_t *sim, chip_t *chip)
{
    const part_t *part = sim->ltc->part;
    const uint32_t slots =
        low_bits(part->model.channels * (has(part, ONLY_6810) ? 2U : 1U)) | aux_slots(part) | STATUS_SLOTS;
    conversion_t everything = {.request = {.kind = ADCV, .mode = MODE_7_KHZ}};
    bms_sim_chip_prepare(sim, chip, &everything);
    bms_sim_chip_measure(sim, chip, &everything, slots, bms_sim_ripple(sim, 0));
    memcpy(chip->stuck_results, everything.results, sizeof chip->stuck_results);
}
