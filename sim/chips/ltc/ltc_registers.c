/* The register groups as they are written and read. Reserved bits that may read as 1 do. */
#include "chips/ltc/ltc.h"

#define REVISION 0x3U
#define PSB_HALF 3U
#define STATB3_MUTE 0x10U /* On an LTC6810. */

static void read_cfga(bms_sim_t *sim, chip_t *chip, uint8_t *data)
{
    memcpy(data, chip->cfga, GROUP_BYTES);
    data[0] =
        (uint8_t)(bms_sim_gpio_levels(sim, &chip->device, 0, has(sim->ltc->part, ONLY_6810) ? 4 : 5) << 3 |
                  (chip->cfga[0] & (CFGA0_REFON | CFGA0_ADCOPT)) | (sim->config.ltc.dten ? CFGA0_DTEN : 0));
    data[5] = (uint8_t)(bms_sim_chip_discharge_left(sim, chip) << 4 | (chip->cfga[5] & 0x0FU));
}

static void read_cfgb(bms_sim_t *sim, chip_t *chip, uint8_t *data)
{
    memset(data, 0, GROUP_BYTES);
    data[0] = (uint8_t)((chip->cfgb[0] & 0xF0U) | bms_sim_gpio_levels(sim, &chip->device, 5, 4));
    data[1] = (uint8_t)(chip->cfgb[1] | (chip->muted ? CFGB1_MUTE : 0));
    if (sim->ltc->part->model.channels < MAX_CHANNELS) {
        data[0] |= 0x80;
        data[1] |= 0x03;
    }
}

static void read_psb(const bms_sim_t *sim, const chip_t *chip, uint8_t *data)
{
    memcpy(data, chip->pwm + GROUP_BYTES, PSB_HALF);
    memcpy(data + PSB_HALF, chip->s_control + GROUP_BYTES, PSB_HALF);
    for (unsigned half = 0; sim->ltc->part->model.channels < MAX_CHANNELS && half < GROUP_BYTES;
         half += PSB_HALF) {
        data[half + 1] |= 0xF0;
        data[half + 2] = 0xFF;
    }
}

/* The flags of four channels, from `first` on. */
static uint8_t flag_byte(const bms_sim_t *sim, const chip_t *chip, unsigned first)
{
    const uint32_t reserved = ~low_bits(sim->ltc->part->model.channels);
    const uint32_t under = (chip->under_flags | reserved) >> first;
    const uint32_t over = (chip->over_flags | reserved) >> first;
    unsigned byte = 0;
    for (unsigned i = 0; i < 4; i++) {
        byte |= ((under >> i & 1U) | (over >> i & 1U) << 1) << 2 * i;
    }
    return (uint8_t)byte;
}

static void check_finished(bms_sim_t *sim, chip_t *chip, uint32_t slots)
{
    bms_sim_chip_collect(sim, chip);
    if ((chip->converting_slots & slots) != 0 || (chip->diagnosing && (slots & BIT(SLOT_VD)))) {
        bms_sim_device_hurried(sim, &chip->device, BMS_SIM_EARLY_READ, chip->device.done_us);
    }
}

static void read_results(bms_sim_t *sim, chip_t *chip, unsigned slot, unsigned count, uint8_t *data)
{
    check_finished(sim, chip, low_bits(count) << slot);
    for (unsigned i = 0; i < count; i++) {
        data[2 * i] = (uint8_t)chip->results[slot + i];
        data[2 * i + 1] = (uint8_t)(chip->results[slot + i] >> 8);
    }
}

static void read_statb(bms_sim_t *sim, chip_t *chip, uint8_t *data)
{
    read_results(sim, chip, SLOT_VD, 1, data);
    for (unsigned i = 0; i < 3; i++) {
        data[2 + i] = flag_byte(sim, chip, 4 * i);
    }
    if (has(sim->ltc->part, ONLY_6810) && !chip->muted) {
        data[3] &= (uint8_t)~STATB3_MUTE;
    }
    data[5] = (uint8_t)(REVISION << 4 | (has(sim->ltc->part, EXTENDED) ? 0x0CU : 0) |
                        (chip->muxfail ? 2U : 0) | (chip->thsd ? 1U : 0));
    chip->thsd = false;
}

void bms_sim_chip_read(bms_sim_t *sim, chip_t *chip, group_t group, uint8_t *data)
{
    switch (group) {
    case GROUP_CFGA:
        read_cfga(sim, chip, data);
        break;
    case GROUP_CFGB:
        read_cfgb(sim, chip, data);
        break;
    case GROUP_S_CONTROL:
        memcpy(data, chip->s_control, GROUP_BYTES);
        break;
    case GROUP_PWM:
        memset(data, 0xFF, GROUP_BYTES);
        memcpy(data, chip->pwm, has(sim->ltc->part, ONLY_6810) ? 3 : GROUP_BYTES);
        break;
    case GROUP_PSB:
        read_psb(sim, chip, data);
        break;
    case GROUP_COMM:
        memcpy(data, chip->device.comm, GROUP_BYTES);
        break;
    case GROUP_SID:
        bms_sim_device_serial(&chip->device, data);
        break;
    case GROUP_AUXD:
        read_results(sim, chip, SLOT_GPIO9, 1, data);
        data[2] = data[3] = 0xFF;
        data[4] = flag_byte(sim, chip, 12);
        data[5] = flag_byte(sim, chip, 16);
        break;
    case GROUP_STATA:
        read_results(sim, chip, SLOT_SC, 3, data);
        break;
    case GROUP_STATB:
        read_statb(sim, chip, data);
        break;
    default:
        read_results(sim, chip, 3U * (unsigned)(group - GROUP_CVA), 3, data);
        break;
    }
}

static void write_cfga(bms_sim_t *sim, chip_t *chip, const uint8_t *data)
{
    if (data[0] & ~chip->cfga[0] & CFGA0_REFON) {
        chip->reference_us = sim->now_us + chip->device.timing->reference_us;
    }
    memcpy(chip->cfga, data, GROUP_BYTES);
    chip->cfga[0] &= (uint8_t)~CFGA0_DTEN;
    bms_sim_chip_start_discharge_timer(sim, chip);
}

static void write_group(bms_sim_t *sim, chip_t *chip, group_t group, const uint8_t *data)
{
    switch (group) {
    case GROUP_CFGA:
        write_cfga(sim, chip, data);
        break;
    case GROUP_CFGB:
        chip->cfgb[0] = data[0];
        chip->cfgb[1] = data[1] & (uint8_t)~CFGB1_MUTE;
        break;
    case GROUP_S_CONTROL:
        memcpy(chip->s_control, data, GROUP_BYTES);
        break;
    case GROUP_PWM:
        memcpy(chip->pwm, data, GROUP_BYTES);
        break;
    case GROUP_PSB:
        memcpy(chip->pwm + GROUP_BYTES, data, PSB_HALF);
        memcpy(chip->s_control + GROUP_BYTES, data + PSB_HALF, PSB_HALF);
        break;
    default:
        memcpy(chip->device.comm, data, GROUP_BYTES);
        break;
    }
}

void bms_sim_chip_write(bms_sim_t *sim, chip_t *chip, group_t group, const uint8_t *data)
{
    bms_sim_chip_collect(sim, chip);
    if (data != NULL) {
        write_group(sim, chip, group, data);
    } else if (group == GROUP_COMM) {
        memset(chip->device.comm, 0xFF, GROUP_BYTES);
    } else if (group == GROUP_S_CONTROL) {
        memset(chip->s_control, 0, GROUP_BYTES);
    }
    if (group != GROUP_COMM) {
        bms_sim_chip_drive_gpios(sim, chip);
        bms_sim_chip_drive_switches(sim, chip);
    }
}

void bms_sim_chip_clear(bms_sim_t *sim, chip_t *chip, uint32_t slots)
{
    check_finished(sim, chip, slots);
    const unsigned end = slots == CELL_SLOTS ? SLOT_GPIO1 : slots == AUX_SLOTS ? SLOT_SC : SLOTS;
    const unsigned first = lowest_bit(slots);
    memset(&chip->results[first], 0xFF, (end - first) * sizeof chip->results[0]);
    if (slots == STATUS_SLOTS) {
        chip->under_flags = chip->over_flags = CELL_SLOTS;
        chip->muxfail = chip->thsd = true;
    }
}
