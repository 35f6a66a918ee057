/* The two auxiliary converters, which go through their inputs one after another. */
#include "chips/adbms/adbms.h"

#define NOISE_V 50e-6
#define STACK_DIVIDER 25.0
#define DIE_V_PER_K 7.5e-3
#define DIE_OFFSET_K 273.0
#define VRES_OHM 4000.0
#define SHORT_SOAK_US 32U
#define LONG_SOAK_US 4096U
#define FIRST_INNER_CHANNEL 16U

static uint32_t soak_us(const adbms_chip_t *chip)
{
    const unsigned setting = chip->cfga[2];
    const unsigned owa = setting >> 3 & 7U;
    return setting & CFGA2_SOAKON ? (setting & CFGA2_OWRNG ? LONG_SOAK_US : SHORT_SOAK_US) << owa : 0;
}

static uint32_t selected_inputs(aux_id_t id, unsigned channel)
{
    if (channel == 0) {
        return low_bits(id == AUX_MAIN ? AUX_INPUTS : GPIOS);
    }
    return BIT(channel < FIRST_INNER_CHANNEL ? channel - 1 : AUX_VREF2 + channel - FIRST_INNER_CHANNEL);
}

void bms_sim_adbms_adax(bms_sim_t *sim, adbms_chip_t *chip, aux_id_t id, unsigned code, uint64_t start_us)
{
    aux_adc_t *adc = &chip->aux[id];
    if (sim->now_us < adc->done_us) {
        bms_sim_device_hurried(sim, &chip->device, BMS_SIM_ADC_BUSY, adc->done_us);
    }
    const uint32_t conversion_us = id == AUX_MAIN ? slot_us(chip) : long_slot_us(chip);
    const double test_a = sim->config.adbms.gpio_test_a;
    adc->converting = adc->unsampled = selected_inputs(id, bms_sim_adbms_aux_channel(code));
    adc->test_a = !(code & OPTION_AUX_OW) ? 0 : code & OPTION_PUP ? test_a : -test_a;
    adc->step_us = soak_us(chip) + conversion_us;
    adc->sample_us = start_us + adc->step_us - conversion_us / 2;
    adc->done_us = start_us + (uint64_t)count_bits(adc->converting) * adc->step_us;
    if (adc->converting == low_bits(AUX_INPUTS)) {
        adc->done_us += conversion_us; /* All 17 take as long as 18. */
    }
}

static double gpio_v(bms_sim_t *sim, adbms_chip_t *chip, unsigned gpio, double test_a)
{
    if (gpio == GPIOS - 1 && has_variant(sim, BMS_SIM_ADBMS_NINE_GPIOS)) {
        return 0;
    }
    const double pin_v = bms_sim_gpio_v(sim, &chip->device, gpio, test_a);
    return (test_a != 0 ? clamp(pin_v, 0, ANALOG_SUPPLY_V) : pin_v) + board_noise_v(sim);
}

/* A starved chip still tells its supplies and its temperature. */
static double measure_v(bms_sim_t *sim, adbms_chip_t *chip, aux_id_t id, unsigned input)
{
    device_t *device = &chip->device;
    const aux_adc_t *adc = &chip->aux[id];
    const double drift = 1 + device->ailments.drift;
    const double gain = ailing_gain(device) * (id == AUX_REDUNDANT ? 1 + device->ailments.mismatch : 1);
    switch (input) {
    case AUX_VREF2:
        return device->reference_v * gain;
    case AUX_VD:
        return digital_supply_v(device) * drift;
    case AUX_VA:
        return analog_supply_v(device) * drift;
    case AUX_ITMP:
        return (die_c(sim, device) + chip->die_error_k + DIE_OFFSET_K) * DIE_V_PER_K * drift;
    case AUX_VPV:
        return bms_sim_inputs_stack_v(sim, &device->inputs, mean_ripple(sim, slot_us(chip))) * gain *
               chip->stack_gain / STACK_DIVIDER;
    case AUX_VMV:
        return 0;
    case AUX_VRES:
        return (device->reference_v + adc->test_a * VRES_OHM) * gain;
    default:
        return gpio_v(sim, chip, input, adc->test_a) * gain * adc->gain;
    }
}

void bms_sim_adbms_sample_aux(bms_sim_t *sim, adbms_chip_t *chip, aux_id_t id)
{
    aux_adc_t *adc = &chip->aux[id];
    const ailments_t *ailments = &chip->device.ailments;
    const unsigned input = lowest_bit(adc->unsampled);
    const unsigned connected = id == AUX_MAIN && ailments->muxfail ? 0 : input;
    adc->sampled[input] =
        ailments->stuck ? adc->stuck[input]
                        : code_of(measure_v(sim, chip, id, connected) + converter_noise_v(sim, NOISE_V));
    adc->unsampled &= ~BIT(input);
    adc->sample_us = adc->unsampled != 0 ? adc->sample_us + adc->step_us : BMS_SIM_NEVER;
}

/* No source gives the order of the inputs, so no result shows before the last. */
void bms_sim_adbms_collect_aux(const bms_sim_t *sim, adbms_chip_t *chip)
{
    for (aux_adc_t *adc = chip->aux; adc < chip->aux + AUX_ADCS; adc++) {
        if (adc->converting == 0 || sim->now_us < adc->done_us) {
            continue;
        }
        for (; adc->converting != 0; adc->converting &= adc->converting - 1) {
            adc->results[lowest_bit(adc->converting)] = adc->sampled[lowest_bit(adc->converting)];
        }
        bms_sim_adbms_judge_supplies(chip);
    }
}

void bms_sim_adbms_freeze_aux(bms_sim_t *sim, adbms_chip_t *chip)
{
    for (unsigned id = 0; id < AUX_ADCS; id++) {
        for (unsigned input = 0; input < AUX_INPUTS; input++) {
            chip->aux[id].stuck[input] = code_of(measure_v(sim, chip, (aux_id_t)id, input));
        }
    }
}
