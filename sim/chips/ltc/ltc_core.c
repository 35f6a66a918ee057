/* A chip's core: resets, the watchdog, the discharge timer and the bleed switches. */
#include "chips/ltc/ltc.h"

#define PWM_SLOTS 15U

/* In half minutes, for each DCTO. */
static const uint8_t DISCHARGE_TIMES[] = {0, 1, 2, 4, 6, 8, 10, 20, 30, 40, 60, 80, 120, 150, 180, 240};

/* The watchdog's 2 s are one PWM slot, and all three timers share its tolerance. */
static uint64_t half_minute_us(const chip_t *chip)
{
    return (uint64_t)PWM_SLOTS * chip->device.timing->sleep_us;
}

static uint32_t dcc_bits(const chip_t *chip)
{
    return chip->cfga[4] | (chip->cfga[5] & 0x0FU) << 8 | (chip->cfgb[0] & 0xF0U) << 8 |
           (chip->cfgb[1] & 0x03U) << 16;
}

static void set_dcc_bits(chip_t *chip, uint32_t bits)
{
    chip->cfga[4] = (uint8_t)bits;
    chip->cfga[5] = (uint8_t)((chip->cfga[5] & 0xF0U) | (bits >> 8 & 0x0FU));
    chip->cfgb[0] = (uint8_t)((chip->cfgb[0] & 0x0FU) | (bits >> 8 & 0xF0U));
    chip->cfgb[1] = (uint8_t)((chip->cfgb[1] & 0xFCU) | (bits >> 16 & 0x03U));
}

void bms_sim_chip_drive_switches(bms_sim_t *sim, chip_t *chip)
{
    const unsigned channels = sim->ltc->part->model.channels;
    uint32_t switches = dcc_bits(chip);
    for (unsigned channel = 0; channel < channels; channel++) {
        if (chip->pwm_due_us != BMS_SIM_NEVER && nibble(chip->pwm, channel) <= chip->pwm_slot) {
            switches &= ~BIT(channel);
        }
        switches |= nibble(chip->s_control, channel) >= 8 ? BIT(channel) : 0;
    }
    bms_sim_inputs_switch(sim, &chip->device.inputs, chip->muted ? 0 : switches & low_bits(channels));
}

void bms_sim_chip_drive_gpios(bms_sim_t *sim, chip_t *chip)
{
    const uint32_t released = (uint32_t)(chip->cfga[0] >> 3 | (chip->cfgb[0] & 0x0F) << 5);
    bms_sim_gpios_release(sim, &chip->device, chip->cfgb[1] & CFGB1_DCC0 ? released & 0xFFU : released);
}

/* The half of the configuration that the watchdog always resets. */
static void reset_settings(bms_sim_t *sim, chip_t *chip)
{
    bms_sim_chip_collect(sim, chip);
    memcpy(chip->cfga, (const uint8_t[]){has(sim->ltc->part, ONLY_6810) ? 0x78 : 0xF8, 0, 0, 0}, 4);
    chip->cfgb[0] |= 0x0F;
    bms_sim_chip_drive_gpios(sim, chip);
}

/* The half that a running discharge timer keeps. */
static void reset_discharge(bms_sim_t *sim, chip_t *chip)
{
    chip->cfga[4] = chip->cfga[5] = chip->cfgb[1] = 0;
    chip->cfgb[0] &= 0x0F;
    chip->muted = false;
    memset(chip->s_control, 0, sizeof chip->s_control);
    chip->discharge_end_us = chip->pwm_due_us = BMS_SIM_NEVER;
    bms_sim_chip_drive_gpios(sim, chip);
    if (chip->device.asleep) {
        memset(chip->pwm, 0xFF, sizeof chip->pwm);
    }
    bms_sim_chip_drive_switches(sim, chip);
}

static void fall_asleep(bms_sim_t *sim, chip_t *chip)
{
    bms_sim_device_sleep(sim, &chip->device);
    chip->monitor_code = under_code(sim, chip);
    reset_settings(sim, chip);
    if (chip->discharge_end_us == BMS_SIM_NEVER) {
        reset_discharge(sim, chip);
    } else {
        chip->pwm_slot = PWM_SLOTS - 1;
        chip->pwm_due_us = sim->now_us;
    }
}

void bms_sim_chip_reset(bms_sim_t *sim, device_t *device)
{
    chip_t *chip = chip_of(device);
    chip->discharge_end_us = BMS_SIM_NEVER;
    fall_asleep(sim, chip);
    memset(chip->results, 0xFF, sizeof chip->results);
    memset(chip->device.comm, 0xFF, sizeof chip->device.comm);
    chip->under_flags = chip->over_flags = CELL_SLOTS;
    chip->converting_slots = chip->conversion.request.slots = 0;
    chip->conversion.sample_us = BMS_SIM_NEVER;
    chip->diagnosing = chip->thsd = false;
    chip->muxfail = true;
}

void bms_sim_chip_overheat(bms_sim_t *sim, device_t *device)
{
    chip_t *chip = chip_of(device);
    chip->thsd = true;
    reset_settings(sim, chip);
    reset_discharge(sim, chip);
}

void bms_sim_chip_wake(bms_sim_t *sim, device_t *device)
{
    chip_t *chip = chip_of(device);
    chip->pwm_due_us = BMS_SIM_NEVER;
    bms_sim_chip_drive_switches(sim, chip);
}

void bms_sim_chip_start_discharge_timer(bms_sim_t *sim, chip_t *chip)
{
    const unsigned time = sim->config.ltc.dten ? DISCHARGE_TIMES[chip->cfga[5] >> 4] : 0;
    chip->discharge_end_us = time != 0 ? sim->now_us + time * half_minute_us(chip) : BMS_SIM_NEVER;
    hasten_timer(sim, TIMER_CHIPS, chip->discharge_end_us);
}

unsigned bms_sim_chip_discharge_left(const bms_sim_t *sim, const chip_t *chip)
{
    unsigned code = 0;
    while (chip->discharge_end_us != BMS_SIM_NEVER && code + 1 < BMS_COUNT(DISCHARGE_TIMES) &&
           sim->now_us + DISCHARGE_TIMES[code] * half_minute_us(chip) < chip->discharge_end_us) {
        code++;
    }
    return code;
}

/* DTMEN: stops bleeding cells below the threshold that was set when the watchdog expired. */
static void monitor_discharge(const bms_sim_t *sim, chip_t *chip)
{
    uint32_t bits =
        chip->device.ailments.redundancy || forces_redundancy_failure(sim, chip) ? 0 : dcc_bits(chip);
    for (unsigned channel = 0; channel < MAX_CHANNELS; channel++) {
        const cell_t *cell = chip->device.inputs.cells[channel];
        if (cell == NULL || cell_voltage(sim->battery, cell) * 1e4 < chip->monitor_code) {
            bits &= ~BIT(channel);
        }
    }
    set_dcc_bits(chip, bits | (dcc_bits(chip) & ~low_bits(sim->ltc->part->model.channels)));
}

static void next_pwm_slot(bms_sim_t *sim, chip_t *chip)
{
    chip->pwm_slot = (chip->pwm_slot + 1) % PWM_SLOTS;
    chip->pwm_due_us += chip->device.timing->sleep_us;
    if (chip->pwm_slot == 0 && ((chip->cfgb[1] & CFGB1_DTMEN) || obeys_6810_bit(sim, chip, CFGA5_DTMEN))) {
        monitor_discharge(sim, chip);
    }
    bms_sim_chip_drive_switches(sim, chip);
}

/* Commands only ever postpone the watchdog, so they need not touch the timer that leads here. */
void bms_sim_chips_tick(bms_sim_t *sim)
{
    for (unsigned device = 0; device < sim->config.ltc.device_count; device++) {
        chip_t *chip = chip_of(sim->chain->devices[device]);
        if (chip->discharge_end_us <= sim->now_us) {
            reset_discharge(sim, chip);
        }
        if (chip->device.watchdog_us <= sim->now_us) {
            fall_asleep(sim, chip);
        }
        if (chip->pwm_due_us <= sim->now_us) {
            next_pwm_slot(sim, chip);
        }
        hasten_timer(sim, TIMER_CHIPS,
                     earlier(chip->device.watchdog_us, earlier(chip->discharge_end_us, chip->pwm_due_us)));
    }
}
