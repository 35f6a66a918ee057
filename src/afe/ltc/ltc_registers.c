/* The register groups as fields, both ways, and what follows from a conversion command. */
#include "ltc_bits.h"
#include "ltc_pec.h"
#include "ltc_time.h"

#define MD_BITS 0x180U
#define VUV_LOW_BITS 8U

static uint32_t replace_bits(uint32_t old_bits, uint32_t mask, uint32_t new_bits)
{
    return (old_bits & ~mask) | (new_bits & mask);
}

void bms_ltc_put_codes(uint8_t *group, const uint16_t codes[3])
{
    for (size_t i = 0; i < 3; i++) {
        put_le16(group + 2 * i, codes[i]);
    }
    bms_ltc_seal_group(group);
}

bms_status_t bms_ltc_get_codes(const uint8_t *group, uint16_t codes[3])
{
    const bms_status_t status = bms_ltc_check_group(group);
    for (size_t i = 0; status == BMS_OK && i < 3; i++) {
        codes[i] = get_le16(group + 2 * i);
    }
    return status;
}

void bms_ltc_put_config_a(uint8_t *group, const bms_ltc_settings_t *settings)
{
    const uint16_t words[3] = {
        (uint16_t)(TO_FIELD(CFGA0_VUV, settings->undervoltage) |
                   TO_FIELD(CFGA0_GPIO, ~(unsigned)settings->gpio_low) |
                   TO_FIELD(CFGA0_REFON, settings->reference_on) |
                   TO_FIELD(CFGA0_DTEN, settings->timer_enabled) |
                   TO_FIELD(CFGA0_ADCOPT, settings->adc_option)),
        (uint16_t)(TO_FIELD(CFGA2_VOV, settings->overvoltage) |
                   TO_FIELD(CFGA2_VUV, settings->undervoltage >> VUV_LOW_BITS)),
        (uint16_t)(TO_FIELD(CFGA4_DCTO, settings->discharge_timer) |
                   TO_FIELD(CFGA4_DCC, settings->discharge)),
    };
    bms_ltc_put_codes(group, words);
}

void bms_ltc_put_config_b(uint8_t *group, const bms_ltc_settings_t *settings)
{
    const uint16_t words[3] = {(uint16_t)(TO_FIELD(CFGB0_MUTE, settings->muted) |
                                          TO_FIELD(CFGB0_FDRF, settings->force_mismatch) |
                                          TO_FIELD(CFGB0_PS, settings->redundancy_path) |
                                          TO_FIELD(CFGB0_DTMEN, settings->timer_monitor) |
                                          TO_FIELD(CFGB0_DCC0, settings->gpio9_pull_down) |
                                          (settings->discharge >> CFGB0_DCC_RIGHT & CFGB0_DCC) |
                                          (~(unsigned)settings->gpio_low >> CFGB0_GPIO_RIGHT & CFGB0_GPIO)),
                               0, 0};
    bms_ltc_put_codes(group, words);
}

bms_status_t bms_ltc_get_config_a(const uint8_t *group, bms_ltc_settings_t *settings)
{
    uint16_t words[3];
    const bms_status_t status = bms_ltc_get_codes(group, words);
    if (status == BMS_OK) {
        settings->gpio_low = (uint16_t)replace_bits(settings->gpio_low, CFGA0_GPIO >> CFGA0_GPIO_LEFT,
                                                    ~(unsigned)words[0] >> CFGA0_GPIO_LEFT);
        settings->reference_on = (words[0] & CFGA0_REFON) != 0;
        settings->timer_enabled = (words[0] & CFGA0_DTEN) != 0;
        settings->adc_option = (words[0] & CFGA0_ADCOPT) != 0;
        settings->undervoltage =
            (uint16_t)(FROM_FIELD(CFGA2_VUV, words[1]) << VUV_LOW_BITS | FROM_FIELD(CFGA0_VUV, words[0]));
        settings->overvoltage = (uint16_t)FROM_FIELD(CFGA2_VOV, words[1]);
        settings->discharge = replace_bits(settings->discharge, CFGA4_DCC, words[2]);
        settings->discharge_timer = (uint8_t)FROM_FIELD(CFGA4_DCTO, words[2]);
    }
    return status;
}

bms_status_t bms_ltc_get_config_b(const uint8_t *group, bms_ltc_settings_t *settings)
{
    const bms_status_t status = bms_ltc_check_group(group);
    if (status == BMS_OK) {
        const uint32_t word = get_le16(group);
        settings->gpio_low = (uint16_t)replace_bits(settings->gpio_low, CFGB0_GPIO << CFGB0_GPIO_RIGHT,
                                                    ~word << CFGB0_GPIO_RIGHT);
        settings->discharge = replace_bits(settings->discharge, (uint32_t)CFGB0_DCC << CFGB0_DCC_RIGHT,
                                           word << CFGB0_DCC_RIGHT);
        settings->gpio9_pull_down = (word & CFGB0_DCC0) != 0;
        settings->timer_monitor = (word & CFGB0_DTMEN) != 0;
        settings->redundancy_path = (uint8_t)FROM_FIELD(CFGB0_PS, word);
        settings->force_mismatch = (word & CFGB0_FDRF) != 0;
        settings->muted = (word & CFGB0_MUTE) != 0;
    }
    return status;
}

/* The flags of `count` channels from `first`, two bits each, with undervoltage in the lower. */
static uint32_t pack_flags(const bms_ltc_flags_t *flags, unsigned first, unsigned count)
{
    uint32_t bits = 0;
    for (unsigned channel = first + count; channel-- > first;) {
        bits = bits << 2 | (flags->overvoltage >> channel & 1U) << 1 | (flags->undervoltage >> channel & 1U);
    }
    return bits;
}

static void unpack_flags(bms_ltc_flags_t *flags, unsigned first, unsigned count, uint32_t bits)
{
    for (unsigned channel = first; channel < first + count; channel++, bits >>= 2) {
        const uint32_t mask = (uint32_t)1 << channel;
        flags->undervoltage = replace_bits(flags->undervoltage, mask, bits << channel);
        flags->overvoltage = replace_bits(flags->overvoltage, mask, bits >> 1 << channel);
    }
}

void bms_ltc_put_status_b(uint8_t *group, uint16_t supply_code, const bms_ltc_flags_t *flags)
{
    put_le16(group, supply_code);
    put_le32(group + 2, pack_flags(flags, 0, 12));
    put_le16(group + 4, (uint16_t)(group[4] | TO_FIELD(STATB4_REV, flags->revision) |
                                   TO_FIELD(STATB4_MUXFAIL, flags->mux_failed) |
                                   TO_FIELD(STATB4_THSD, flags->thermal_shutdown)));
    bms_ltc_seal_group(group);
}

void bms_ltc_put_aux_d(uint8_t *group, uint16_t gpio9_code, const bms_ltc_flags_t *flags)
{
    const uint16_t codes[3] = {gpio9_code, LTC_CLEARED, (uint16_t)(0xF000U | pack_flags(flags, 12, 6))};
    bms_ltc_put_codes(group, codes);
}

bms_status_t bms_ltc_get_status_b(const uint8_t *group, bms_ltc_flags_t *flags)
{
    const bms_status_t status = bms_ltc_check_group(group);
    if (status == BMS_OK) {
        unpack_flags(flags, 0, 12, get_le32(group + 2));
        const uint16_t word = get_le16(group + 4);
        flags->revision = (uint8_t)FROM_FIELD(STATB4_REV, word);
        flags->mux_failed = (word & STATB4_MUXFAIL) != 0;
        flags->thermal_shutdown = (word & STATB4_THSD) != 0;
    }
    return status;
}

bms_status_t bms_ltc_get_aux_d(const uint8_t *group, bms_ltc_flags_t *flags)
{
    const bms_status_t status = bms_ltc_check_group(group);
    if (status == BMS_OK) {
        unpack_flags(flags, 12, 6, get_le16(group + 4));
    }
    return status;
}

void bms_ltc_put_nibbles(uint8_t *group, const uint8_t nibbles[12])
{
    for (size_t i = 0; i < LTC_DATA_SIZE; i++) {
        group[i] = (uint8_t)((nibbles[2 * i] & 0x0FU) | (unsigned)nibbles[2 * i + 1] << 4);
    }
    bms_ltc_seal_group(group);
}

bms_status_t bms_ltc_get_nibbles(const uint8_t *group, uint8_t nibbles[12])
{
    const bms_status_t status = bms_ltc_check_group(group);
    for (size_t i = 0; status == BMS_OK && i < LTC_DATA_SIZE; i++) {
        nibbles[2 * i] = group[i] & 0x0FU;
        nibbles[2 * i + 1] = group[i] >> 4;
    }
    return status;
}

void bms_ltc_put_comm(uint8_t *group, const bms_ltc_comm_t bytes[3])
{
    for (size_t i = 0; i < 3; i++) {
        put_be16(group + 2 * i, (uint16_t)((unsigned)bytes[i].before << 12 | (unsigned)bytes[i].data << 4 |
                                           (bytes[i].after & 0x0FU)));
    }
    bms_ltc_seal_group(group);
}

bms_status_t bms_ltc_get_comm(const uint8_t *group, bms_ltc_comm_t bytes[3])
{
    const bms_status_t status = bms_ltc_check_group(group);
    for (size_t i = 0; status == BMS_OK && i < 3; i++) {
        const uint16_t word = get_be16(group + 2 * i);
        bytes[i] = (bms_ltc_comm_t){(uint8_t)(word >> 12), (uint8_t)(word >> 4), word & 0x0FU};
    }
    return status;
}

/* How many inputs a converter goes through for a command without its MD bits; 0 if it is no conversion. */
static unsigned count_inputs(const bms_ltc_chip_t *chip, unsigned command)
{
    const unsigned channel = command & 7U;
    const unsigned options = command & (BMS_LTC_ST1 | BMS_LTC_ST2);
    const unsigned kind = command & ~(7U | BMS_LTC_PUP);
    const unsigned all_aux = aux_inputs_of(chip);

    if (channel == 7 && (options == BMS_LTC_ST1 || options == BMS_LTC_ST2)) {
        const unsigned test = command - options;
        if (test == BMS_LTC_CVST) {
            return chip->channels_per_adc;
        }
        return test == BMS_LTC_AXST ? all_aux : test == BMS_LTC_STATST ? 4 : 0;
    }
    if (channel == 7) {
        const unsigned both = command & ~(unsigned)BMS_LTC_DCP;
        return both == BMS_LTC_ADCVAX   ? chip->channels_per_adc + 2U
               : both == BMS_LTC_ADCVSC ? chip->channels_per_adc + 1U
                                        : 0;
    }
    if ((command & ~(unsigned)BMS_LTC_DCP) == BMS_LTC_ADOL) {
        return 2;
    }
    if ((command & ~(7U | BMS_LTC_DCP)) == BMS_LTC_ADCV || (kind & ~(unsigned)BMS_LTC_DCP) == BMS_LTC_ADOW) {
        return channel == 0 ? chip->channels_per_adc : 1;
    }
    if (command - channel == BMS_LTC_ADAX || command - channel == BMS_LTC_ADAXD || kind == BMS_LTC_AXOW) {
        return channel == 0 ? all_aux : channel + 5U <= chip->gpio_count ? 2 : 1;
    }
    if (command - channel == BMS_LTC_ADSTAT || command - channel == BMS_LTC_ADSTATD) {
        return channel == 0 ? 4 : 1;
    }
    return 0;
}

uint32_t bms_ltc_conversion_us(const bms_ltc_chip_t *chip, uint16_t command, bms_ltc_mode_t mode)
{
    const unsigned inputs = count_inputs(chip, command & ~MD_BITS);
    if (inputs == 0) {
        return command == BMS_LTC_DIAGN ? DIAGN_US : 0;
    }
    return bms_ltc_inputs_us(mode, inputs) + SWITCH_US;
}

uint16_t bms_ltc_self_test_code(uint16_t command, bms_ltc_mode_t mode)
{
    uint16_t code = 0x9555U;
    if (mode == BMS_LTC_27KHZ) {
        code = 0x9565U;
    } else if (mode == BMS_LTC_14KHZ) {
        code = 0x9553U;
    }
    return (command & BMS_LTC_ST1) != 0 ? code : (uint16_t)~code;
}

int32_t bms_ltc_die_cdeg(const bms_ltc_chip_t *chip, uint16_t code)
{
    return (int32_t)(code * 100UL / chip->die_codes_per_k) - (int32_t)chip->die_offset_k * 100;
}
