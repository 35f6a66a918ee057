/* The C-ADCs and the S-ADCs: single and continuous conversions, the average, the filter and the comparison.
 */
#include "chips/adbms/adbms.h"

#define MEAN_SAMPLES 8U
#define C_NOISE_V 40e-6
#define S_NOISE_V 57e-6 /* In each sample, which leaves 20 µV in their mean. */
#define LOADED_C_SHARE 0.83
#define LOAD_KOHM 1.75 /* The higher of two sources, and so the slower. */

void bms_sim_adbms_clear_banks(cell_results_t *results, uint32_t banks)
{
    for (uint32_t left = banks & low_bits(BANKS); left != 0; left &= left - 1) {
        for (unsigned channel = 0; channel < CHANNELS; channel++) {
            results->codes[lowest_bit(left)][channel] = CLEARED;
        }
    }
}

static uint32_t loaded_channels(unsigned code)
{
    static const uint16_t CHANNELS_BY_OW[] = {0, 0xAAAA, 0x5555, ALL_CHANNELS}; /* Channel 1 is bit 0. */
    return CHANNELS_BY_OW[code & OPTION_OW];
}

/* Each sample stands for its slot, and is taken in the middle of it. */
static void begin(const adbms_chip_t *chip, cell_adc_t *adc, uint64_t start_us)
{
    adc->sample_us = start_us + slot_us(chip) / 2;
    adc->samples = 0;
    adc->mean.due_us = BMS_SIM_NEVER;
    memset(adc->sum_v, 0, sizeof adc->sum_v);
}

static void refuse_haste(bms_sim_t *sim, const adbms_chip_t *chip, const cell_adc_t *adc)
{
    if (sim->now_us < adc->done_us && adc->done_us != BMS_SIM_NEVER) {
        bms_sim_device_hurried(sim, &chip->device, BMS_SIM_ADC_BUSY, adc->done_us);
    }
}

static void discard(const bms_sim_t *sim, adbms_chip_t *chip, uint32_t banks)
{
    if (!has_variant(sim, BMS_SIM_ADBMS_KEEPS_RESULTS)) {
        bms_sim_adbms_clear_banks(&chip->live, banks);
    }
}

static void start_s(bms_sim_t *sim, adbms_chip_t *chip, unsigned code, uint64_t start_us)
{
    cell_adc_t *adc = &chip->s_adc;
    const bool continuous = (code & OPTION_CONT) != 0;
    begin(chip, adc, start_us);
    chip->live.first_us[BANK_S] = start_us + long_slot_us(chip);
    adc->done_us = continuous ? BMS_SIM_NEVER : chip->live.first_us[BANK_S];
    adc->loaded = loaded_channels(code);
    chip->pauses_pwm = continuous || !(code & OPTION_DCP);
    discard(sim, chip, BIT(BANK_S));
}

void bms_sim_adbms_adcv(bms_sim_t *sim, adbms_chip_t *chip, unsigned code, uint64_t start_us)
{
    cell_adc_t *adc = &chip->c_adc;
    uint64_t *first_us = chip->live.first_us;
    const bool continuous = (code & OPTION_CONT) != 0;
    const bool redundant = (code & OPTION_RD) != 0;
    const bool s_is_busy = sim->now_us < chip->s_adc.done_us && chip->s_adc.done_us != BMS_SIM_NEVER;
    refuse_haste(sim, chip, redundant && s_is_busy ? &chip->s_adc : adc);
    begin(chip, adc, start_us);
    adc->lone = !continuous && !redundant;
    adc->loaded = redundant ? 0 : loaded_channels(code);
    first_us[BANK_C] = first_us[BANK_FILTERED] = start_us + slot_us(chip);
    first_us[BANK_AVERAGED] = adc->lone ? first_us[BANK_C] : start_us + long_slot_us(chip);
    adc->done_us = continuous ? BMS_SIM_NEVER : first_us[BANK_AVERAGED];
    chip->c_result.due_us = BMS_SIM_NEVER;
    chip->live.count = 0;
    chip->counted_us = start_us;
    discard(sim, chip, BIT(BANK_C) | BIT(BANK_AVERAGED) | (code & OPTION_RSTF ? BIT(BANK_FILTERED) : 0));
    chip->filter_loaded = chip->filter_loaded && !(code & OPTION_RSTF);
    chip->comparing = redundant || (continuous && chip->s_adc.done_us == BMS_SIM_NEVER);
    if (redundant) {
        start_s(sim, chip, code & ~(unsigned)OPTION_OW, start_us);
    } else if (chip->comparing) {
        begin(chip, &chip->s_adc, start_us);
    }
}

void bms_sim_adbms_adsv(bms_sim_t *sim, adbms_chip_t *chip, unsigned code, uint64_t start_us)
{
    const cell_adc_t *c_adc = &chip->c_adc;
    refuse_haste(sim, chip, &chip->s_adc);
    chip->comparing = (code & OPTION_CONT) && c_adc->done_us == BMS_SIM_NEVER;
    if (chip->comparing) { /* They wait for the next average to begin. */
        const unsigned slots = (MEAN_SAMPLES - c_adc->samples) % MEAN_SAMPLES;
        start_us = c_adc->sample_us + (uint64_t)slots * slot_us(chip) - slot_us(chip) / 2;
    }
    start_s(sim, chip, code, start_us);
}

static void measure_c(bms_sim_t *sim, adbms_chip_t *chip, const double *input_v, double *measured_v)
{
    const cell_adc_t *adc = &chip->c_adc;
    const double gain = ailing_gain(&chip->device);
    for (unsigned channel = 0; channel < CHANNELS; channel++) {
        const double pin_v = input_v[channel] * (adc->loaded & BIT(channel) ? LOADED_C_SHARE : 1);
        measured_v[channel] = (pin_v + chip->device.ailments.offset_v[channel]) * gain * adc->gain[channel] +
                              converter_noise_v(sim, C_NOISE_V);
    }
}

/* The S-ADCs measure at the pins of the bleed switches. */
static void measure_s(bms_sim_t *sim, adbms_chip_t *chip, const double *input_v, double *measured_v)
{
    const cell_adc_t *adc = &chip->s_adc;
    const double gain = ailing_gain(&chip->device) * (1 + chip->device.ailments.mismatch);
    const uint32_t shorted =
        has_variant(sim, BMS_SIM_ADBMS_S_IGNORES_BLEEDING) ? 0 : chip->device.inputs.switches;
    for (unsigned channel = 0; channel < CHANNELS; channel++) {
        const double share = shorted & BIT(channel)       ? BLEEDING_S_SHARE
                             : adc->loaded & BIT(channel) ? sim->config.adbms.open_wire_share
                                                          : 1;
        measured_v[channel] =
            input_v[channel] * share * gain * adc->gain[channel] + converter_noise_v(sim, S_NOISE_V);
    }
}

static void conclude_mean(cell_adc_t *adc, uint64_t due_us)
{
    for (unsigned channel = 0; channel < CHANNELS; channel++) {
        adc->mean.codes[channel] = code_of(adc->sum_v[channel] / adc->samples);
        adc->sum_v[channel] = 0;
    }
    adc->mean.due_us = due_us;
    adc->samples = 0;
}

/* Adds a sample to the mean, and says when the next is due. */
static void accumulate(const bms_sim_t *sim, const adbms_chip_t *chip, cell_adc_t *adc,
                       const double *measured_v)
{
    const uint32_t period_us = slot_us(chip);
    const uint64_t slot_end_us = adc->sample_us + period_us / 2;
    for (unsigned channel = 0; channel < CHANNELS; channel++) {
        adc->sum_v[channel] += measured_v[channel];
    }
    adc->sample_us += period_us;
    if (++adc->samples == MEAN_SAMPLES) {
        conclude_mean(adc, slot_end_us + long_slot_us(chip) - (uint64_t)MEAN_SAMPLES * period_us);
    } else if (adc->lone && has_variant(sim, BMS_SIM_ADBMS_AVERAGES_ONE)) {
        conclude_mean(adc, slot_end_us);
    }
    if (adc->sample_us >= adc->done_us) {
        adc->sample_us = BMS_SIM_NEVER;
    }
}

static void sample_inputs(bms_sim_t *sim, adbms_chip_t *chip, double *input_v)
{
    inputs_t *inputs = &chip->device.inputs;
    const uint32_t c_loaded = sim->now_us < chip->c_adc.done_us ? chip->c_adc.loaded : 0;
    const uint32_t s_loaded = sim->now_us < chip->s_adc.done_us ? chip->s_adc.loaded : 0;
    const double half_slot_taus = slot_us(chip) / 2.0 / (LOAD_KOHM * sim->config.ltc.filter_nf);
    bms_sim_inputs_load(sim, inputs, c_loaded | s_loaded, half_slot_taus);
    bms_sim_inputs_sample(sim, inputs, mean_ripple(sim, slot_us(chip)), ALL_CHANNELS, input_v);
    bms_sim_inputs_load(sim, inputs, c_loaded | s_loaded, half_slot_taus);
    /* The board's noise is on the wires, so both converters see the same. */
    for (unsigned channel = 0; sim->config.ltc.noise_v > 0 && channel < CHANNELS; channel++) {
        input_v[channel] += board_noise_v(sim);
    }
}

void bms_sim_adbms_sample_cells(bms_sim_t *sim, adbms_chip_t *chip)
{
    const bool stuck = chip->device.ailments.stuck;
    double input_v[MAX_CHANNELS];
    double measured_v[CHANNELS];
    sample_inputs(sim, chip, input_v);
    if (chip->c_adc.sample_us <= sim->now_us) {
        measure_c(sim, chip, input_v, measured_v);
        const double *result_v = stuck ? chip->c_adc.stuck_v : measured_v;
        for (unsigned channel = 0; channel < CHANNELS; channel++) {
            chip->c_result.codes[channel] = code_of(result_v[channel]);
        }
        chip->c_result.due_us = chip->c_adc.sample_us + slot_us(chip) / 2;
        accumulate(sim, chip, &chip->c_adc, result_v);
    }
    if (chip->s_adc.sample_us <= sim->now_us) {
        measure_s(sim, chip, input_v, measured_v);
        accumulate(sim, chip, &chip->s_adc, stuck ? chip->s_adc.stuck_v : measured_v);
    }
}

void bms_sim_adbms_freeze_cells(bms_sim_t *sim, adbms_chip_t *chip)
{
    double input_v[MAX_CHANNELS];
    bms_sim_inputs_sample(sim, &chip->device.inputs, mean_ripple(sim, slot_us(chip)), ALL_CHANNELS, input_v);
    for (unsigned channel = 0; channel < CHANNELS; channel++) {
        const double seen_v = input_v[channel] * ailing_gain(&chip->device);
        chip->c_adc.stuck_v[channel] = seen_v * chip->c_adc.gain[channel];
        chip->s_adc.stuck_v[channel] = seen_v * chip->s_adc.gain[channel];
    }
}

/* Each C result also goes through the filter, and is held against the thresholds. */
static void store_c_result(adbms_chip_t *chip)
{
    static const double WEIGHTS[] = {1, 1.0 / 2, 1.0 / 4, 1.0 / 8, 1.0 / 16, 1.0 / 32, 1.0 / 128, 1.0 / 256};
    const double weight = chip->filter_loaded ? WEIGHTS[chip->cfga[5] & CFGA5_FC] : 1;
    const int32_t under = under_limit(chip);
    const int32_t over = over_limit(chip);
    uint32_t flags = 0;
    for (unsigned channel = 0; channel < CHANNELS; channel++) {
        const int32_t code = signed_code(chip->c_result.codes[channel]);
        chip->filter[channel] += (code - chip->filter[channel]) * weight;
        chip->live.codes[BANK_FILTERED][channel] =
            (uint16_t)((uint32_t)(chip->filter[channel] + CLEARED + 0.5) ^ CLEARED);
        flags |= ((code < under ? 1U : 0) | (code > over ? 2U : 0)) << 2 * channel;
    }
    memcpy(chip->live.codes[BANK_C], chip->c_result.codes, sizeof chip->c_result.codes);
    chip->limit_flags |= flags;
    chip->filter_loaded = true;
    chip->live.count++;
    chip->counted_us = chip->c_result.due_us;
}

static void compare(const bms_sim_t *sim, adbms_chip_t *chip)
{
    static const double LIMITS_MV[2][8] = {{5.1, 8.1, 9.0, 10.05, 15, 19.95, 25.05, 40.05},
                                           {5.1, 8.1, 9.1, 10.05, 15, 19.95, 25.05, 45.05}};
    const double limit_mv = LIMITS_MV[has_variant(sim, BMS_SIM_ADBMS_WIDER_CTH)][chip->cfga[0] & CFGA0_CTH];
    const int32_t limit = (int32_t)(limit_mv * 1e-3 / CODE_V + 0.5);
    for (unsigned channel = 0; channel < CHANNELS; channel++) {
        if (abs(signed_code(chip->c_adc.mean.codes[channel]) - signed_code(chip->s_adc.mean.codes[channel])) >
            limit) {
            chip->mismatches |= (uint16_t)BIT(channel);
        }
    }
}

void bms_sim_adbms_collect_cells(const bms_sim_t *sim, adbms_chip_t *chip)
{
    const bool kept = !chip->snapped || !has_variant(sim, BMS_SIM_ADBMS_SNAP_DROPS_RESULTS);
    if (chip->c_result.due_us <= sim->now_us) {
        if (kept) {
            store_c_result(chip);
        }
        chip->c_result.due_us = BMS_SIM_NEVER;
        bms_sim_adbms_judge_supplies(chip);
    }
    if (chip->comparing && later(chip->c_adc.mean.due_us, chip->s_adc.mean.due_us) <= sim->now_us) {
        compare(sim, chip);
    }
    for (unsigned i = 0; i < 2; i++) {
        pending_t *mean = i == 0 ? &chip->c_adc.mean : &chip->s_adc.mean;
        if (mean->due_us <= sim->now_us) {
            if (kept) {
                memcpy(chip->live.codes[i == 0 ? BANK_AVERAGED : BANK_S], mean->codes, sizeof mean->codes);
            }
            mean->due_us = BMS_SIM_NEVER;
            bms_sim_adbms_judge_supplies(chip);
        }
    }
}
