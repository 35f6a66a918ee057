/* The register groups as they are written, read, cleared and frozen. Unused words read as ones. */
#include "chips/adbms/adbms.h"

#define GROUP_WORDS 3U
#define NO_INPUT AUX_INPUTS
#define REVISION 0x1U
#define STATE5_RESERVED 0x0CU
#define CT_MASK 0x7FFU
#define QUARTERS 4U
#define PWMB_BYTES 2U

static void put_word(uint8_t *data, unsigned index, unsigned word)
{
    data[2 * index] = (uint8_t)word;
    data[2 * index + 1] = (uint8_t)(word >> 8);
}

static unsigned get_word(const uint8_t *data, unsigned index)
{
    return data[2 * index] | (unsigned)data[2 * index + 1] << 8;
}

static void read_cells(bms_sim_t *sim, adbms_chip_t *chip, unsigned bank, unsigned first, unsigned count,
                       uint8_t *data)
{
    const cell_results_t *results = chip->snapped ? &chip->snapshot : &chip->live;
    const uint64_t seen_us = chip->snapped ? chip->snapped_us : sim->now_us;
    if (seen_us < results->first_us[bank]) {
        bms_sim_violate(sim, BMS_SIM_EARLY_READ, "%s%s came %u us before device %u had finished converting",
                        chip->snapped ? "the SNAP before " : "", sim->chain->frame.command->name,
                        (unsigned)(results->first_us[bank] - seen_us), chip->device.index);
    }
    for (unsigned i = 0; i < count && first + i < CHANNELS; i++) {
        put_word(data, i, results->codes[bank][first + i]);
    }
}

static void read_aux(bms_sim_t *sim, adbms_chip_t *chip, aux_id_t id, const uint8_t *inputs, unsigned count,
                     uint8_t *data)
{
    const aux_adc_t *adc = &chip->aux[id];
    const bool frozen = chip->snapped && has_variant(sim, BMS_SIM_ADBMS_SNAP_FREEZES_AUX);
    uint32_t read = 0;
    for (unsigned i = 0; i < count; i++) {
        if (inputs[i] < (id == AUX_MAIN ? AUX_INPUTS : GPIOS)) {
            put_word(data, i, (frozen ? adc->snapped : adc->results)[inputs[i]]);
            read |= BIT(inputs[i]);
        }
    }
    if (read & adc->converting) {
        bms_sim_device_hurried(sim, &chip->device, BMS_SIM_EARLY_READ, adc->done_us);
    }
}

/* The words of the auxiliary groups, and of status groups A and B. */
static const uint8_t AUX_WORDS[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, AUX_VMV, AUX_VPV};
static const uint8_t STATUS_WORDS[] = {AUX_VREF2, AUX_ITMP, NO_INPUT, AUX_VD, AUX_VA, AUX_VRES};

/* CTS. */
static unsigned quarters(const bms_sim_t *sim, const adbms_chip_t *chip)
{
    if (sim->now_us >= chip->c_adc.done_us || sim->now_us < chip->counted_us) {
        return 0;
    }
    return (unsigned)earlier((sim->now_us - chip->counted_us) * QUARTERS / slot_us(chip), QUARTERS - 1);
}

static void read_statc(const bms_sim_t *sim, const adbms_chip_t *chip, uint8_t *data)
{
    const unsigned count = chip->snapped
                               ? (chip->snapshot.count & CT_MASK) * QUARTERS + chip->snapped_quarters
                               : (chip->live.count & CT_MASK) * QUARTERS + quarters(sim, chip);
    const unsigned flags = bms_sim_adbms_flags(sim, chip);
    put_word(data, 0, chip->mismatches);
    data[2] = (uint8_t)(count >> 8);
    data[3] = (uint8_t)count;
    data[4] = (uint8_t)(flags >> 8);
    data[5] = (uint8_t)flags;
}

static void read_state(bms_sim_t *sim, adbms_chip_t *chip, uint8_t *data)
{
    const unsigned gpios = has_variant(sim, BMS_SIM_ADBMS_NINE_GPIOS) ? GPIOS - 1 : GPIOS;
    const unsigned levels = bms_sim_gpio_levels(sim, &chip->device, 0, gpios);
    data[4] = (uint8_t)levels;
    data[5] = (uint8_t)(REVISION << 4 | STATE5_RESERVED | levels >> 8);
}

static void read_setting(bms_sim_t *sim, const adbms_chip_t *chip, unsigned group, uint8_t *data)
{
    switch (group) {
    case GROUP_CFGA:
        memcpy(data, chip->cfga, GROUP_BYTES);
        data[5] |= (uint8_t)((chip->snapped ? CFGA5_SNAP_ST : 0) | (chip->muted ? CFGA5_MUTE_ST : 0));
        break;
    case GROUP_CFGB:
        memcpy(data, chip->cfgb, GROUP_BYTES);
        data[3] = (uint8_t)((data[3] & ~CFGB3_DCTO) | bms_sim_adbms_discharge_left(sim, chip));
        break;
    case GROUP_PWMA:
        memcpy(data, chip->pwm, GROUP_BYTES);
        break;
    case GROUP_PWMB:
        memcpy(data, chip->pwm + GROUP_BYTES, PWMB_BYTES);
        break;
    case GROUP_COMM:
        memcpy(data, chip->device.comm, GROUP_BYTES);
        break;
    default:
        bms_sim_device_serial(&chip->device, data);
        data[1] = (uint8_t)(sim->config.adbms.device_id << 1 | 0x81);
        break;
    }
}

void bms_sim_adbms_read(bms_sim_t *sim, adbms_chip_t *chip, unsigned group, uint8_t *data)
{
    memset(data, 0xFF, GROUP_BYTES);
    if (group < GROUP_AUX) {
        read_cells(sim, chip, group / BANK_GROUPS, group % BANK_GROUPS * GROUP_WORDS, GROUP_WORDS, data);
    } else if (group < GROUP_STATA) {
        const unsigned index = group - GROUP_AUX;
        read_aux(sim, chip, (aux_id_t)(index / AUX_GROUPS), &AUX_WORDS[index % AUX_GROUPS * GROUP_WORDS],
                 GROUP_WORDS, data);
    } else if (group <= GROUP_STATB) {
        read_aux(sim, chip, AUX_MAIN, &STATUS_WORDS[(group - GROUP_STATA) * GROUP_WORDS], GROUP_WORDS, data);
    } else if (group == GROUP_STATC || group == GROUP_STATC_ERR) {
        chip->flags |= group == GROUP_STATC_ERR ? FLAG_SPIFLT : 0;
        read_statc(sim, chip, data);
    } else if (group == GROUP_STATD) {
        put_word(data, 0, chip->limit_flags & 0xFFFFU);
        put_word(data, 1, chip->limit_flags >> 16);
        data[5] = bms_sim_adbms_oscillator_count(chip);
    } else if (group == GROUP_STATE) {
        read_state(sim, chip, data);
    } else {
        read_setting(sim, chip, group, data);
    }
}

size_t bms_sim_adbms_read_all(bms_sim_t *sim, adbms_chip_t *chip, uint32_t subject, uint8_t *data)
{
    size_t size = 0;
    if (subject != AUX_RESULTS) {
        for (uint32_t left = subject; left != 0; left &= left - 1, size += 2 * CHANNELS) {
            read_cells(sim, chip, lowest_bit(left), 0, CHANNELS, data + size);
        }
        return size;
    }
    read_aux(sim, chip, AUX_MAIN, AUX_WORDS, BMS_COUNT(AUX_WORDS), data);
    size += 2 * BMS_COUNT(AUX_WORDS);
    read_aux(sim, chip, AUX_REDUNDANT, AUX_WORDS, GPIOS, data + size);
    size += 2 * GPIOS;
    /* Of the status groups, the conversion count and the reserved bytes of group E are left out. */
    static const uint8_t KEPT_BYTES[] = {0x3F, 0x3F, 0x33, 0x3F, 0x30};
    for (unsigned i = 0; i < BMS_COUNT(KEPT_BYTES); i++) {
        uint8_t group[GROUP_BYTES];
        bms_sim_adbms_read(sim, chip, GROUP_STATA + i, group);
        for (uint32_t left = KEPT_BYTES[i]; left != 0; left &= left - 1) {
            data[size++] = group[lowest_bit(left)];
        }
    }
    return size;
}

void bms_sim_adbms_snap(bms_sim_t *sim, adbms_chip_t *chip, bool snapped)
{
    if (snapped && !chip->snapped) {
        chip->snapshot = chip->live;
        chip->snapped_us = sim->now_us;
        chip->snapped_quarters = quarters(sim, chip);
        for (aux_adc_t *adc = chip->aux; adc < chip->aux + AUX_ADCS; adc++) {
            memcpy(adc->snapped, adc->results, sizeof adc->snapped);
        }
    }
    chip->snapped = snapped;
}

static void write_cfga(bms_sim_t *sim, adbms_chip_t *chip, const uint8_t *data)
{
    static const uint8_t STORED[GROUP_BYTES] = {0x87, 0xFF, 0xF8, 0xFF, 0x03, 0x0F};
    bms_sim_adbms_raise_reference(sim, chip);
    for (unsigned i = 0; i < GROUP_BYTES; i++) {
        chip->cfga[i] = data[i] & STORED[i];
    }
    if (has_variant(sim, BMS_SIM_ADBMS_WRITABLE_STATE)) {
        chip->muted = (data[5] & CFGA5_MUTE_ST) != 0;
        bms_sim_adbms_snap(sim, chip, (data[5] & CFGA5_SNAP_ST) != 0);
    }
    bms_sim_gpios_release(sim, &chip->device, chip->cfga[3] | (uint32_t)chip->cfga[4] << 8);
    chip->device.ends_chain = (data[5] & CFGA5_COMM_BK) != 0;
    bms_sim_chain_relink(sim->chain);
}

void bms_sim_adbms_write(bms_sim_t *sim, adbms_chip_t *chip, group_t group, const uint8_t *data)
{
    switch (group) {
    case GROUP_CFGA:
        write_cfga(sim, chip, data);
        break;
    case GROUP_CFGB:
        memcpy(chip->cfgb, data, GROUP_BYTES);
        bms_sim_adbms_start_discharge_timer(sim, chip);
        break;
    case GROUP_PWMA:
        memcpy(chip->pwm, data, GROUP_BYTES);
        break;
    case GROUP_PWMB:
        memcpy(chip->pwm + GROUP_BYTES, data, PWMB_BYTES);
        break;
    case GROUP_STATC:
        chip->mismatches &= (uint16_t)~get_word(data, 0);
        chip->flags &= (uint16_t)~bms_sim_adbms_order_flags(sim, (uint16_t)(data[4] << 8 | data[5]));
        break;
    case GROUP_STATD:
        chip->limit_flags &= ~(get_word(data, 0) | (uint32_t)get_word(data, 1) << 16);
        break;
    default:
        memcpy(chip->device.comm, data, GROUP_BYTES);
        break;
    }
    bms_sim_adbms_drive_switches(sim, chip);
}

/* Returns until when one of them is being converted. */
static uint64_t clear_aux(adbms_chip_t *chip)
{
    for (aux_adc_t *adc = chip->aux; adc < chip->aux + AUX_ADCS; adc++) {
        for (unsigned input = 0; input < AUX_INPUTS; input++) {
            adc->results[input] = adc->snapped[input] = CLEARED;
        }
    }
    return bms_sim_adbms_done_us(chip, POLL_AUX | POLL_AUX2);
}

static uint64_t clear_cells(const bms_sim_t *sim, adbms_chip_t *chip, uint32_t banks)
{
    const bool all = (banks & BIT(BANK_C)) && has_variant(sim, BMS_SIM_ADBMS_CLRCELL_CLEARS_ALL);
    bms_sim_adbms_clear_banks(&chip->live, all ? low_bits(BANKS) : banks);
    bms_sim_adbms_clear_banks(&chip->snapshot, all ? low_bits(BANKS) : banks);
    const uint64_t done_us = bms_sim_adbms_done_us(chip, banks == BIT(BANK_S) ? POLL_S : POLL_C);
    return done_us != BMS_SIM_NEVER ? done_us : 0; /* A continuous conversion fills them again. */
}

void bms_sim_adbms_clear(bms_sim_t *sim, adbms_chip_t *chip, uint32_t subject)
{
    const uint64_t done_us = subject == AUX_RESULTS ? clear_aux(chip) : clear_cells(sim, chip, subject);
    if (sim->now_us < done_us) {
        bms_sim_device_hurried(sim, &chip->device, BMS_SIM_EARLY_READ, done_us);
    }
}
