/* The ADBMS6830 as a family of the chain: its figures, its command counter, and what it does on a command. */
#include "chips/adbms/adbms_family.h"

#include "chips/adbms/adbms.h"

#define RDCFGA 0x002U
#define LAST_COUNT 63U
#define LAST_DEVICE_ID 63U

/* How far a healthy chip may be off. The error of a converter is specified at 3.3 V, and taken as one of
 * gain. */
#define C_GAIN_ERROR (1.8e-3 / 3.3)
#define S_GAIN_ERROR (7e-3 / 3.3)
#define GPIO_GAIN_ERROR (3e-3 / 3.3)
#define STACK_GAIN_ERROR 0.005
#define REFERENCE_ERROR_V 0.012
#define DIE_ERROR_K 5.0

/* No minimum is known for the two wake-up times, nor for a conversion. */
static const timing_t TIMINGS[] = {
    [BMS_SIM_HARSH] = {500, 10, 4300, 1800000, 4400, 111},
    [BMS_SIM_TYPICAL] = {200, 10, 5500, 2000000, 3500, 100},
    [BMS_SIM_LENIENT] = {100, 5, 6700, 2200000, 2700, 90},
};

static const model_t MODEL = {
    .channels = CHANNELS,
    .gpios = GPIOS,
    .max_clock_mhz = 2,
    .poll_bits = 2,
    .feeding = FED_BY_KNOWN_COMMAND,
    .i2c_pins = 0x18,
    .spi_pins = 0x1C,
    .comm_codes_first = true,
    .waking_code = RDCFGA,
    .timings = TIMINGS,
};

static void draw_errors(bms_sim_t *sim, device_t *device)
{
    adbms_chip_t *chip = adbms_of(device);
    for (unsigned channel = 0; channel < CHANNELS; channel++) {
        chip->c_adc.gain[channel] = 1 + draw_share(sim) * C_GAIN_ERROR;
        chip->s_adc.gain[channel] = 1 + draw_share(sim) * S_GAIN_ERROR;
    }
    for (unsigned id = 0; id < AUX_ADCS; id++) {
        chip->aux[id].gain = 1 + draw_share(sim) * GPIO_GAIN_ERROR;
    }
    chip->stack_gain = 1 + draw_share(sim) * STACK_GAIN_ERROR;
    chip->die_error_k = draw_share(sim) * DIE_ERROR_K;
    device->reference_v = REF2_V + draw_share(sim) * REFERENCE_ERROR_V;
}

static void count(const bms_sim_t *sim, adbms_chip_t *chip, const command_t *command)
{
    if (command->traits == COUNTED ||
        (command->traits == COUNTED_BY_ONE_SOURCE && !has_variant(sim, BMS_SIM_ADBMS_COUNTS_FEWER))) {
        chip->counter = (uint8_t)(chip->counter % LAST_COUNT + 1);
    }
}

static void control(bms_sim_t *sim, adbms_chip_t *chip, action_t action)
{
    if (action == RSTCC) {
        chip->counter = 0;
    } else if (action == SNAP || action == UNSNAP) {
        bms_sim_adbms_snap(sim, chip, action == SNAP);
    } else {
        chip->muted = action == MUTE;
        bms_sim_adbms_drive_switches(sim, chip);
    }
}

static void obey(bms_sim_t *sim, device_t *device, const command_t *command, unsigned code)
{
    adbms_chip_t *chip = adbms_of(device);
    bms_sim_adbms_collect(sim, device);
    switch (command->operation) {
    case OP_WRITE:
        return; /* It is counted when its data have come. */
    case OP_CONVERT:
        bms_sim_adbms_convert(sim, chip, (action_t)command->subject, code);
        break;
    case OP_CLEAR:
        bms_sim_adbms_clear(sim, chip, command->subject);
        break;
    case OP_CONTROL:
        control(sim, chip, (action_t)command->subject);
        break;
    case OP_POLL:
        device->done_us = bms_sim_adbms_done_us(chip, command->subject);
        break;
    default:
        break;
    }
    count(sim, chip, command);
}

static size_t read_block(bms_sim_t *sim, device_t *device, const command_t *command, uint8_t *reply)
{
    adbms_chip_t *chip = adbms_of(device);
    size_t size = GROUP_BYTES;
    bms_sim_adbms_collect(sim, device);
    if (command->operation == OP_READ_ALL) {
        size = bms_sim_adbms_read_all(sim, chip, command->subject, reply);
    } else {
        bms_sim_adbms_read(sim, chip, command->subject, reply);
    }
    if (device->ailments.blank) {
        memset(reply, 0xFF, size);
    }
    const uint16_t trailer = bms_sim_adbms_trailer(sim->adbms, reply, size, chip->counter);
    reply[size] = (uint8_t)(trailer >> 8);
    reply[size + 1] = (uint8_t)trailer;
    return size + PEC_BYTES;
}

static bool write_block(bms_sim_t *sim, device_t *device, const command_t *command, const uint8_t *block)
{
    adbms_chip_t *chip = adbms_of(device);
    const bool good = bms_sim_adbms_trailer(sim->adbms, block, GROUP_BYTES, 0) ==
                      (block[GROUP_BYTES] << 8 | block[GROUP_BYTES + 1]);
    if (good) {
        bms_sim_adbms_collect(sim, device);
        bms_sim_adbms_write(sim, chip, (group_t)command->subject, block);
    }
    if (good || has_variant(sim, BMS_SIM_ADBMS_COUNTS_BAD_WRITES)) {
        count(sim, chip, command);
    }
    return good;
}

static void strike(bms_sim_t *sim, device_t *device, bms_sim_fault_kind_t kind)
{
    adbms_chip_t *chip = adbms_of(device);
    if (kind == BMS_SIM_ADC_STUCK) {
        bms_sim_adbms_freeze_cells(sim, chip);
        bms_sim_adbms_freeze_aux(sim, chip);
    } else if (kind == BMS_SIM_MISSED_CONVERSION) {
        bms_sim_adbms_halt(chip);
        bms_sim_adbms_drive_switches(sim, chip);
    }
}

static void describe(bms_sim_t *sim, device_t *device, bms_sim_device_t *state)
{
    const adbms_chip_t *chip = adbms_of(device);
    const uint16_t *aux = chip->aux[AUX_MAIN].results;
    const uint16_t gpios[] = {aux[0],         aux[1], aux[2], aux[3], aux[4],
                              aux[AUX_VREF2], aux[5], aux[6], aux[7], aux[8]};
    const uint16_t status[] = {aux[AUX_VPV], aux[AUX_ITMP], aux[AUX_VA], aux[AUX_VD]};
    state->conversions = chip->conversions;
    state->converting = sim->now_us < bms_sim_adbms_done_us(chip, UINT32_MAX);
    state->muted = chip->muted;
    memcpy(state->cfga, chip->cfga, sizeof chip->cfga);
    memcpy(state->cfgb, chip->cfgb, sizeof chip->cfgb);
    memcpy(state->pwm, chip->pwm, sizeof chip->pwm);
    memcpy(state->cells, chip->live.codes[BANK_C], sizeof chip->live.codes[BANK_C]);
    memcpy(state->aux, gpios, sizeof gpios);
    memcpy(state->status, status, sizeof status);
}

const char *bms_sim_adbms_configure(bms_sim_config_t *config)
{
    bms_sim_adbms_config_t *adbms = &config->adbms;
    const setting_t settings[] = {
        {&adbms->open_wire_share, 0.9, "adbms.open_wire_share"},
        {&adbms->gpio_test_a, 200e-6, "adbms.gpio_test_a"},
    };
    adbms->device_id = (uint8_t)or_default(adbms->device_id, 3);
    if (adbms->variants > BMS_SIM_ADBMS_ALL_VARIANTS) {
        return "adbms.variants";
    }
    if (adbms->device_id > LAST_DEVICE_ID) {
        return "adbms.device_id";
    }
    const char *field =
        adbms->open_wire_share > 1 ? "adbms.open_wire_share" : bms_sim_settle(settings, BMS_COUNT(settings));
    return field != NULL ? field : bms_sim_chain_configure(&MODEL, &config->ltc, &config->cells);
}

bool bms_sim_adbms_start(bms_sim_t *sim)
{
    family_t family = {
        .chip_size = sizeof(adbms_chip_t),
        .has_command = bms_sim_adbms_has_command,
        .draw_errors = draw_errors,
        .reset = bms_sim_adbms_reset,
        .overheat = bms_sim_adbms_overheat,
        .collect = bms_sim_adbms_collect,
        .strike = strike,
        .describe = describe,
        .tick = bms_sim_adbms_tick,
        .sample = bms_sim_adbms_sample,
        .obey = obey,
        .read = read_block,
        .write = write_block,
    };
    family.commands = bms_sim_adbms_commands(&family.command_count);
    sim->adbms = bms_sim_allocate(sim, 1, sizeof *sim->adbms);
    if (sim->adbms == NULL) {
        return false;
    }
    bms_sim_adbms_pec_start(sim->adbms);
    return bms_sim_chain_start(sim, &family, &MODEL);
}

static unsigned device_count(const bms_sim_t *sim)
{
    return sim->adbms != NULL ? sim->config.ltc.device_count : 0;
}

bms_sim_adbms_device_t bms_sim_adbms_device(bms_sim_t *sim, uint16_t device)
{
    if (device >= device_count(sim)) {
        return (bms_sim_adbms_device_t){.counter = 0};
    }
    adbms_chip_t *chip = adbms_of(sim->chain->devices[device]);
    bms_sim_adbms_collect(sim, &chip->device);
    bms_sim_adbms_device_t state = {
        .mismatches = chip->mismatches,
        .flags = bms_sim_adbms_flags(sim, chip),
        .counter = chip->counter,
        .c_continuous = chip->c_adc.done_us == BMS_SIM_NEVER,
        .s_continuous = chip->s_adc.done_us == BMS_SIM_NEVER,
        .snapped = chip->snapped,
    };
    memcpy(state.averaged, chip->live.codes[BANK_AVERAGED], sizeof state.averaged);
    memcpy(state.filtered, chip->live.codes[BANK_FILTERED], sizeof state.filtered);
    memcpy(state.s_cells, chip->live.codes[BANK_S], sizeof state.s_cells);
    memcpy(state.gpios, chip->aux[AUX_MAIN].results, sizeof state.gpios);
    return state;
}

void bms_sim_adbms_force_flags(bms_sim_t *sim, uint16_t device, uint16_t flags)
{
    for (span_t span = span_of(device, device_count(sim)); span.first < span.end; span.first++) {
        adbms_chip_t *chip = adbms_of(sim->chain->devices[span.first]);
        bms_sim_adbms_hold_flags(chip); /* Those held until now stay latched. */
        chip->forced_flags = flags & (uint16_t)~FLAG_COMP;
    }
}
