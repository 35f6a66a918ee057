/* The bleed switches: DCC, PWM, the discharge timer, and the balancing that goes on without a host. */
#include "chips/adbms/adbms.h"

#define PWM_SLOTS 15U
#define PWM_SLOT_US 62467U /* A period is 937 ms. */
#define MINUTE_US 60000000U
#define LONG_RANGE_MINUTES 16U
#define MONITOR_US 30000000U

static uint32_t dcc_bits(const adbms_chip_t *chip)
{
    return chip->cfgb[4] | (uint32_t)chip->cfgb[5] << 8;
}

static void set_dcc_bits(adbms_chip_t *chip, uint32_t bits)
{
    chip->cfgb[4] = (uint8_t)bits;
    chip->cfgb[5] = (uint8_t)(bits >> 8);
}

/* The switches that PWM closes now. It also asks to be called when that may change. */
static uint32_t run_pwm(bms_sim_t *sim, const adbms_chip_t *chip)
{
    if (chip->discharge_end_us == BMS_SIM_NEVER) {
        return 0;
    }
    hasten_timer(sim, TIMER_CHIPS, earlier(chip->discharge_end_us, chip->monitor_us));
    if (chip->pauses_pwm && sim->now_us < chip->s_adc.done_us) {
        hasten_timer(sim, TIMER_CHIPS, chip->s_adc.done_us);
        return 0;
    }
    const uint64_t slot = (sim->now_us - chip->discharge_start_us) / PWM_SLOT_US;
    hasten_timer(sim, TIMER_CHIPS, chip->discharge_start_us + (slot + 1) * PWM_SLOT_US);
    uint32_t switches = 0;
    for (unsigned channel = 0; channel < CHANNELS; channel++) {
        switches |= nibble(chip->pwm, channel) > slot % PWM_SLOTS ? BIT(channel) : 0;
    }
    return switches;
}

void bms_sim_adbms_drive_switches(bms_sim_t *sim, adbms_chip_t *chip)
{
    uint32_t switches = dcc_bits(chip) | run_pwm(sim, chip);
    if (chip->muted) {
        switches = has_variant(sim, BMS_SIM_ADBMS_DCC_BEATS_MUTE) ? dcc_bits(chip) : 0;
    }
    bms_sim_inputs_switch(sim, &chip->device.inputs, switches);
}

static uint64_t timer_step_us(const adbms_chip_t *chip)
{
    return (uint64_t)MINUTE_US * (chip->cfgb[3] & CFGB3_DTRNG ? LONG_RANGE_MINUTES : 1);
}

void bms_sim_adbms_start_discharge_timer(const bms_sim_t *sim, adbms_chip_t *chip)
{
    const unsigned steps = chip->cfgb[3] & CFGB3_DCTO;
    if (chip->discharge_end_us == BMS_SIM_NEVER) {
        chip->discharge_start_us = sim->now_us;
    }
    chip->discharge_end_us = steps != 0 ? sim->now_us + steps * timer_step_us(chip) : BMS_SIM_NEVER;
}

unsigned bms_sim_adbms_discharge_left(const bms_sim_t *sim, const adbms_chip_t *chip)
{
    const uint64_t step_us = timer_step_us(chip);
    return chip->discharge_end_us != BMS_SIM_NEVER
               ? (unsigned)((chip->discharge_end_us - sim->now_us + step_us - 1) / step_us)
               : 0;
}

void bms_sim_adbms_stop_discharge(adbms_chip_t *chip)
{
    set_dcc_bits(chip, 0);
    chip->cfgb[3] = 0;
    memset(chip->pwm, 0, sizeof chip->pwm);
    chip->discharge_end_us = chip->monitor_us = BMS_SIM_NEVER;
}

void bms_sim_adbms_extend_discharge(const bms_sim_t *sim, adbms_chip_t *chip)
{
    if (!has_variant(sim, BMS_SIM_ADBMS_DCC_OUTLASTS_HOST)) {
        set_dcc_bits(chip, 0);
    }
    const bool monitors = (chip->cfgb[3] & CFGB3_DTMEN) && !has_variant(sim, BMS_SIM_ADBMS_IGNORES_DTMEN);
    chip->monitor_us = monitors ? sim->now_us + MONITOR_US : BMS_SIM_NEVER;
}

void bms_sim_adbms_monitor_discharge(const bms_sim_t *sim, adbms_chip_t *chip)
{
    chip->monitor_us = chip->device.asleep ? sim->now_us + MONITOR_US : BMS_SIM_NEVER;
    for (unsigned channel = 0; chip->device.asleep && channel < CHANNELS; channel++) {
        const cell_t *cell = chip->device.inputs.cells[channel];
        if (cell == NULL || signed_code(code_of(cell_voltage(sim->battery, cell))) < under_limit(chip)) {
            chip->pwm[channel / 2] &= channel % 2 == 0 ? 0xF0 : 0x0F;
            set_dcc_bits(chip, dcc_bits(chip) & ~BIT(channel));
        }
    }
}
