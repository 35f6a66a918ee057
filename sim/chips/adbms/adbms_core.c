/* A chip's core: resets, the watchdog, the reference, and the timers that drive its converters. */
#include "chips/adbms/adbms.h"

#define UNMEASURED 0x7FFFU
#define POWER_ON_FLAGS (0xFFFFU & ~(unsigned)(FLAG_COMP | FLAG_THSD))

void bms_sim_adbms_halt(adbms_chip_t *chip)
{
    chip->c_adc.sample_us = chip->c_adc.mean.due_us = chip->c_result.due_us = BMS_SIM_NEVER;
    chip->s_adc.sample_us = chip->s_adc.mean.due_us = BMS_SIM_NEVER;
    chip->c_adc.done_us = chip->s_adc.done_us = 0;
    memset(chip->live.first_us, 0, sizeof chip->live.first_us);
    for (aux_adc_t *adc = chip->aux; adc < chip->aux + AUX_ADCS; adc++) {
        adc->sample_us = BMS_SIM_NEVER;
        adc->done_us = adc->converting = 0;
    }
}

static void reset_results(const bms_sim_t *sim, adbms_chip_t *chip)
{
    const uint32_t unmeasured = BIT(AUX_VD) | BIT(AUX_VA) | BIT(AUX_ITMP) | BIT(AUX_VRES) |
                                (has_variant(sim, BMS_SIM_ADBMS_GPIOS_START_HIGH) ? low_bits(GPIOS) : 0);
    for (unsigned input = 0; input < AUX_INPUTS; input++) {
        chip->aux[AUX_MAIN].results[input] = chip->aux[AUX_REDUNDANT].results[input] =
            unmeasured & BIT(input) ? UNMEASURED : CLEARED;
    }
    bms_sim_adbms_clear_banks(&chip->live, low_bits(BANKS));
    chip->live.count = 0;
    chip->snapped = chip->filter_loaded = false;
    chip->mismatches = ALL_CHANNELS;
    chip->flags = POWER_ON_FLAGS;
    chip->limit_flags = UINT32_MAX;
}

/* A running discharge timer keeps group B and the PWM duties. Everything else is lost. */
static void fall_asleep(bms_sim_t *sim, adbms_chip_t *chip)
{
    static const uint8_t CFGA[GROUP_BYTES] = {0x01, 0x00, 0x00, 0xFF, 0x03, 0x00};
    static const uint8_t CFGB[GROUP_BYTES] = {0x00, 0xF8, 0x7F, 0x00, 0x00, 0x00};
    device_t *device = &chip->device;
    bms_sim_device_sleep(sim, device);
    bms_sim_adbms_halt(chip);
    reset_results(sim, chip);
    memcpy(chip->cfga, CFGA, GROUP_BYTES);
    memset(device->comm, 0xFF, GROUP_BYTES);
    bms_sim_gpios_release(sim, device, low_bits(GPIOS));
    device->ends_chain = false;
    bms_sim_chain_relink(sim->chain);
    chip->counter = 0;
    chip->muted = false;
    if (chip->discharge_end_us != BMS_SIM_NEVER) {
        bms_sim_adbms_extend_discharge(sim, chip);
    } else {
        bms_sim_adbms_stop_discharge(chip);
        memcpy(chip->cfgb, CFGB, GROUP_BYTES);
    }
    bms_sim_adbms_drive_switches(sim, chip);
}

void bms_sim_adbms_reset(bms_sim_t *sim, device_t *device)
{
    adbms_of(device)->discharge_end_us = BMS_SIM_NEVER;
    fall_asleep(sim, adbms_of(device));
}

void bms_sim_adbms_overheat(bms_sim_t *sim, device_t *device)
{
    adbms_chip_t *chip = adbms_of(device);
    chip->flags |= FLAG_THSD;
    bms_sim_adbms_stop_discharge(chip);
    bms_sim_adbms_drive_switches(sim, chip);
}

void bms_sim_adbms_collect(bms_sim_t *sim, device_t *device)
{
    adbms_chip_t *chip = adbms_of(device);
    bms_sim_adbms_collect_cells(sim, chip);
    bms_sim_adbms_collect_aux(sim, chip);
    bms_sim_adbms_hold_flags(chip);
}

uint64_t bms_sim_adbms_done_us(const adbms_chip_t *chip, uint32_t converters)
{
    return later(
        later(converters & POLL_C ? chip->c_adc.done_us : 0, converters & POLL_S ? chip->s_adc.done_us : 0),
        later(converters & POLL_AUX ? chip->aux[AUX_MAIN].done_us : 0,
              converters & POLL_AUX2 ? chip->aux[AUX_REDUNDANT].done_us : 0));
}

/* REFON keeps the reference up, and so does any conversion. */
void bms_sim_adbms_raise_reference(const bms_sim_t *sim, adbms_chip_t *chip)
{
    if (!(chip->cfga[0] & CFGA0_REFON) && sim->now_us >= bms_sim_adbms_done_us(chip, UINT32_MAX)) {
        chip->reference_us = sim->now_us + chip->device.timing->reference_us;
    }
}

static uint64_t next_sample_us(const adbms_chip_t *chip)
{
    return earlier(earlier(chip->c_adc.sample_us, chip->s_adc.sample_us),
                   earlier(chip->aux[AUX_MAIN].sample_us, chip->aux[AUX_REDUNDANT].sample_us));
}

void bms_sim_adbms_convert(bms_sim_t *sim, adbms_chip_t *chip, action_t action, unsigned code)
{
    static const uint8_t POLLED[] = {
        [ADCV] = POLL_C, [ADSV] = POLL_S, [ADAX] = POLL_AUX, [ADAX2] = POLL_AUX2};
    bms_sim_adbms_raise_reference(sim, chip);
    const uint64_t start_us = later(sim->now_us, chip->reference_us);
    if (action == ADCV) {
        bms_sim_adbms_adcv(sim, chip, code, start_us);
    } else if (action == ADSV) {
        bms_sim_adbms_adsv(sim, chip, code, start_us);
    } else {
        bms_sim_adbms_adax(sim, chip, action == ADAX ? AUX_MAIN : AUX_REDUNDANT, code, start_us);
    }
    chip->conversions++;
    chip->device.done_us = bms_sim_adbms_done_us(chip, POLLED[action]);
    bms_sim_adbms_drive_switches(sim, chip);
    hasten_timer(sim, TIMER_SAMPLES, next_sample_us(chip));
}

void bms_sim_adbms_sample(bms_sim_t *sim)
{
    uint64_t due_us = BMS_SIM_NEVER;
    for (unsigned device = 0; device < sim->config.ltc.device_count; device++) {
        adbms_chip_t *chip = adbms_of(sim->chain->devices[device]);
        if (earlier(chip->c_adc.sample_us, chip->s_adc.sample_us) <= sim->now_us) {
            bms_sim_adbms_collect_cells(sim, chip);
            bms_sim_adbms_sample_cells(sim, chip);
        }
        for (unsigned id = 0; id < AUX_ADCS; id++) {
            if (chip->aux[id].sample_us <= sim->now_us) {
                bms_sim_adbms_sample_aux(sim, chip, (aux_id_t)id);
            }
        }
        due_us = earlier(due_us, next_sample_us(chip));
    }
    set_timer(sim, TIMER_SAMPLES, due_us);
}

/* Commands only ever postpone the watchdog, so they need not touch the timer that leads here. */
void bms_sim_adbms_tick(bms_sim_t *sim)
{
    for (unsigned i = 0; i < sim->config.ltc.device_count; i++) {
        device_t *device = sim->chain->devices[i];
        adbms_chip_t *chip = adbms_of(device);
        const bool timer_ends = chip->discharge_end_us <= sim->now_us;
        if (timer_ends) {
            chip->discharge_end_us = chip->monitor_us = BMS_SIM_NEVER;
        }
        if (device->watchdog_us <= sim->now_us || (timer_ends && device->asleep)) {
            fall_asleep(sim, chip);
        }
        if (chip->monitor_us <= sim->now_us) {
            bms_sim_adbms_monitor_discharge(sim, chip);
        }
        bms_sim_adbms_drive_switches(sim, chip);
        hasten_timer(sim, TIMER_CHIPS, device->watchdog_us);
    }
}
