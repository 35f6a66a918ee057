/* Wiring the chip to the cells, sensors and bus, and the truth about it. */
#include "chips/bq/bq_family.h"

#include "chips/bq/bq.h"
#include "chips/wiring.h"

#define FIRST_TWO_INPUTS 0x3U
#define MAX_ADDRESS 0x7FU

static uint16_t inputs_of(bms_sim_chip_t chip)
{
    return chip == BMS_SIM_BQ76942 ? 0x03FF : chip == BMS_SIM_BQ769142 ? 0xAFFF : 0xFFFF;
}

static unsigned top_input(bms_sim_chip_t chip)
{
    return chip == BMS_SIM_BQ76942 ? 10 : BQ_INPUTS;
}

static bms_sim_device_config_t board_of(const bms_sim_ltc_config_t *config)
{
    bms_sim_device_config_t board = config->devices != NULL ? config->devices[0] : config->each;
    board.channel_mask = or_default(board.channel_mask, inputs_of(config->chip));
    return board;
}

static const char *check_board(const bms_sim_ltc_config_t *config)
{
    if (config->device_count != 1) {
        return "ltc.device_count";
    }
    const bms_sim_device_config_t board = board_of(config);
    const uint32_t absent = ~(uint32_t)inputs_of(config->chip);
    const uint32_t needed = FIRST_TWO_INPUTS | BIT(top_input(config->chip) - 1);
    const struct {
        bool wrong;
        const char *field;
    } checks[] = {
        {(board.channel_mask & absent) || (~board.channel_mask & needed), "ltc.devices.channel_mask"},
        {(board.bar_mask & absent) != 0, "ltc.devices.bar_mask"},
        {board.thermistor_mask >> BQ_PINS != 0, "ltc.devices.thermistor_mask"},
        {(unsigned)board.corner > BMS_SIM_LENIENT, "ltc.devices.corner"},
        {board.open_spares, "ltc.devices.open_spares"},
        {config->mux_count != 0, "ltc.mux_count"},
        {!bms_sim_table_valid(&config->ntc.table), "ltc.ntc.table"},
    };
    for (size_t i = 0; i < BMS_COUNT(checks); i++) {
        if (checks[i].wrong) {
            return checks[i].field;
        }
    }
    return NULL;
}

static const char *configure_own(bms_sim_bq_config_t *config, bms_sim_chip_t chip)
{
    const setting_t settings[] = {
        {&config->shunt_ohm, 1e-3, "bq.shunt_ohm"},
        {&config->current_noise_a, 0, "bq.current_noise_a"},
    };
    config->address = (uint8_t)or_default(config->address, 0x08);
    config->device_number =
        (uint16_t)or_default(config->device_number, chip == BMS_SIM_BQ76952 ? 0x7695 : 0x7694);
    if (config->address > MAX_ADDRESS) {
        return "bq.address";
    }
    if (!(fabs(config->shunt_error) < 1)) {
        return "bq.shunt_error";
    }
    if (!(fabs(config->pull_up_error) < 1)) {
        return "bq.pull_up_error";
    }
    return isfinite(config->current_offset_a) ? bms_sim_settle(settings, BMS_COUNT(settings))
                                              : "bq.current_offset_a";
}

const char *bms_sim_bq_configure(bms_sim_config_t *config)
{
    bms_sim_ltc_config_t *board = &config->ltc;
    const char *field = check_board(board);
    if (field != NULL) {
        return field;
    }
    board->filter_nf = board->filter_nf != 0 ? board->filter_nf : 220;
    board->bleed_ohm = board->bleed_ohm != 0 ? board->bleed_ohm : 65;
    field = bms_sim_wiring_settle(board, &config->cells, count_bits(board_of(board).channel_mask));
    return field != NULL ? field : configure_own(&config->bq, board->chip);
}

static double draw_error(bms_sim_t *sim, double limit)
{
    const double error = sim->config.ltc.tolerance * limit;
    return error > 0 && bms_sim_random(sim) < 0.5 ? -error : error;
}

static void wire(bms_sim_t *sim, const bms_sim_device_config_t *board)
{
    const bms_sim_ltc_config_t *config = &sim->config.ltc;
    bq_t *bq = sim->bq;
    const wiring_t wiring = {
        .channels = top_input(config->chip),
        .cell_mask = board->channel_mask,
        .bar_mask = board->bar_mask,
        .bar_ohm = config->bar_ohm,
        .wire_ohm = config->wire_ohm,
        .filter_tau_us = config->filter_tau_us,
    };
    sensor_t *sensor = sim->thermistors->sensors;
    const unsigned cell_count = bms_sim_inputs_wire(&bq->inputs, &wiring, sim->battery->cells);
    bms_sim_thermistors_place(sensor, sim->thermistors->count, sim->battery->cells, cell_count);
    for (uint32_t left = board->thermistor_mask; left != 0; left &= left - 1) {
        bq->sensors[lowest_bit(left)] = sensor++;
    }
    sim->battery->bleed_ohm = config->bleed_ohm;
    sim->fets.fitted = sim->config.bq.fets;
    bq->all_inputs = inputs_of(config->chip);
    bq->corner = board->corner;
    bq->forced_die_c = NAN;
    bq->errors.cell_gain = draw_error(sim, 5e-3 / 4.2);
    bq->errors.stack_v = draw_error(sim, 0.5);
    bq->errors.comparator_v = draw_error(sim, 25e-3);
    bq->errors.overcurrent_v = draw_error(sim, 2e-3);
    bq->errors.short_circuit_gain = draw_error(sim, 0.15);
}

bool bms_sim_bq_start(bms_sim_t *sim)
{
    const bms_sim_device_config_t board = board_of(&sim->config.ltc);
    sim->bq = bms_sim_allocate(sim, 1, sizeof *sim->bq);
    if (sim->bq == NULL || !bms_sim_bq_start_schedule(sim) ||
        !bms_sim_thermistors_start(sim, &sim->config.ltc.ntc, (uint16_t)count_bits(board.thermistor_mask))) {
        return false;
    }
    wire(sim, &board);
    bms_sim_bq_listen_for_faults(sim);
    bms_sim_bq_connect_i2c(sim);
    if (sim->config.bq.spi) {
        bms_sim_bq_connect_spi(sim);
    }
    bms_sim_bq_reset(sim);
    sim->bq->record.resets = 0;
    return true;
}

bms_sim_bq_state_t bms_sim_bq_state(bms_sim_t *sim)
{
    if (sim->bq == NULL) {
        return (bms_sim_bq_state_t){0};
    }
    const ram_t *ram = &sim->bq->ram;
    bms_sim_bq_state_t state = sim->bq->record;
    state.mode = ram->mode;
    state.charge_on = sim->fets.driven[FET_CHARGE];
    state.discharge_on = sim->fets.driven[FET_DISCHARGE];
    state.crc = uses_crc(&ram->port);
    state.sealed = ram->security == SEALED;
    state.settings_lost = ram->por;
    for (unsigned i = 0; i < BMS_COUNT(state.safety_alert); i++) {
        state.safety_alert[i] = (uint8_t)(ram->safety.alerts >> 8 * i);
        state.safety_status[i] = (uint8_t)(ram->safety.faults >> 8 * i);
    }
    state.balancing = ram->balancer.active;
    state.die_c = bms_sim_bq_die_c(sim);
    return state;
}
