/* The LTC chips as a family of the chain. */
#include "chips/ltc/ltc_family.h"

#include "chips/ltc/ltc.h"

static void obey(bms_sim_t *sim, device_t *device, const command_t *command, unsigned code)
{
    chip_t *chip = chip_of(device);
    if (command->operation == OP_CONVERT) {
        bms_sim_chip_convert(sim, chip, command, code);
    } else if (command->operation == OP_CLEAR) {
        bms_sim_chip_clear(sim, chip, command->subject);
    } else if (command->operation == OP_CONTROL) {
        if (command->subject == CLRSCTRL) {
            memset(chip->s_control, 0, sizeof chip->s_control);
        } else {
            chip->muted = command->subject == MUTE;
        }
        bms_sim_chip_drive_switches(sim, chip);
    }
}

static size_t read_block(bms_sim_t *sim, device_t *device, const command_t *command, uint8_t *reply)
{
    if (!device->ailments.blank) {
        bms_sim_chip_read(sim, chip_of(device), (group_t)command->subject, reply);
    }
    const uint16_t pec = pec15_of(sim->chain, reply, GROUP_BYTES);
    reply[GROUP_BYTES] = (uint8_t)(pec >> 8);
    reply[GROUP_BYTES + 1] = (uint8_t)pec;
    return BLOCK_BYTES;
}

static bool write_block(bms_sim_t *sim, device_t *device, const command_t *command, const uint8_t *block)
{
    const bool good = has_good_pec15(sim->chain, block, GROUP_BYTES);
    bms_sim_chip_write(sim, chip_of(device), (group_t)command->subject, good ? block : NULL);
    return good;
}

static void collect(bms_sim_t *sim, device_t *device)
{
    bms_sim_chip_collect(sim, chip_of(device));
}

static void strike(bms_sim_t *sim, device_t *device, bms_sim_fault_kind_t kind)
{
    if (kind == BMS_SIM_ADC_STUCK) {
        bms_sim_chip_freeze(sim, chip_of(device));
    }
}

static void describe(bms_sim_t *sim, device_t *device, bms_sim_device_t *state)
{
    const chip_t *chip = chip_of(device);
    state->conversions = chip->conversions;
    state->converting = sim->now_us < device->done_us;
    state->muted = chip->muted;
    memcpy(state->cfga, chip->cfga, sizeof state->cfga);
    memcpy(state->cfgb, chip->cfgb, sizeof state->cfgb);
    memcpy(state->pwm, chip->pwm, sizeof state->pwm);
    memcpy(state->s_control, chip->s_control, sizeof state->s_control);
    memcpy(state->cells, chip->results, sizeof state->cells);
    memcpy(state->aux, chip->results + SLOT_GPIO1, sizeof state->aux);
    memcpy(state->status, chip->results + SLOT_SC, sizeof state->status);
}

const char *bms_sim_ltc_configure(bms_sim_ltc_config_t *config, bms_sim_cells_config_t *cells)
{
    const part_t *part = bms_sim_part(config->chip);
    if (config->ltc6810_variants > BMS_SIM_LTC6810_ALL_VARIANTS) {
        return "ltc.ltc6810_variants";
    }
    return part != NULL ? bms_sim_chain_configure(&part->model, config, cells) : "ltc.chip";
}

bool bms_sim_ltc_start(bms_sim_t *sim)
{
    family_t family = {
        .chip_size = sizeof(chip_t),
        .has_command = bms_sim_ltc_has_command,
        .draw_errors = bms_sim_chip_draw_errors,
        .reset = bms_sim_chip_reset,
        .wake = bms_sim_chip_wake,
        .overheat = bms_sim_chip_overheat,
        .collect = collect,
        .strike = strike,
        .describe = describe,
        .tick = bms_sim_chips_tick,
        .sample = bms_sim_chips_sample,
        .obey = obey,
        .read = read_block,
        .write = write_block,
    };
    family.commands = bms_sim_ltc_commands(&family.command_count);
    sim->ltc = bms_sim_allocate(sim, 1, sizeof *sim->ltc);
    if (sim->ltc == NULL) {
        return false;
    }
    sim->ltc->part = bms_sim_part(sim->config.ltc.chip);
    return bms_sim_chain_start(sim, &family, &sim->ltc->part->model);
}
