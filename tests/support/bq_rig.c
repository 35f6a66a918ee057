#include "bq_rig.h"

#include <string.h>

#define SUBCOMMAND 0x3E

bq_rig_t rig;
const bms_sim_chip_t RIG_CHIPS[3] = {BMS_SIM_BQ76942, BMS_SIM_BQ769142, BMS_SIM_BQ76952};

static const bms_ntc_beta_t CURVE = {.series_ohm = 18e3F, .r25_ohm = 10e3F, .beta_k = 3435};
static const bms_ntc_t NTC = BMS_NTC(bms_ntc_beta, &CURVE, BMS_NTC_LOWER_LEG);

static void describe_cells(bms_sim_chip_t chip, uint16_t cell_count)
{
    const unsigned lower = (1U << (cell_count - 1)) - 1;
    const unsigned top = chip == BMS_SIM_BQ76942 ? 10 : chip == BMS_SIM_BQ769142 ? 14 : 16;

    rig.chip.chip = top == 10 ? &bms_bq76942 : top == 14 ? &bms_bq769142 : &bms_bq76952;
    rig.chip.channel_mask = (uint16_t)(lower | 1U << (top - 1));
    /* The simulator counts by input, and the BQ769142 skips two. */
    rig.world.ltc.each.channel_mask =
        top == 14 ? (lower & 0x0FFFU) | (lower & 0x1000U) << 1 | 0x8000U : rig.chip.channel_mask;
    rig.world.cells =
        (bms_sim_cells_config_t){.count = cell_count, .capacity_ah = 20, .soc = 0.5, .r0_ohm = 0.002};
}

void rig_describe(bms_sim_chip_t chip, uint16_t cell_count)
{
    const uint16_t thermistors = 1U << BMS_SIM_BQ_TS1 | 1U << BMS_SIM_BQ_TS3;

    bms_sim_destroy(rig.sim);
    memset(&rig, 0, sizeof rig);
    rig.world = (bms_sim_config_t){
        .ltc = {.chip = chip, .device_count = 1, .each.thermistor_mask = thermistors}, .bq.fets = true};
    rig.chip = (bms_bq_config_t){.ntc = &NTC, .thermistor_mask = thermistors, .shunt_uohm = 1000};
    describe_cells(chip, cell_count);
    rig.relay_config =
        (bms_relay_config_t){.charge.pin = BMS_BQ_CHARGE_FET, .discharge.pin = BMS_BQ_DISCHARGE_FET};
    rig.config = (bms_pack_config_t){
        .snapshot = {rig.cells, rig.temperatures, cell_count, 2},
        .protection = {.cell_uv = {.min = BMS_UV(2.8), .max = BMS_UV(4.2)},
                       .temperature_cdeg = {.min = BMS_CDEG(-20), .max = BMS_CDEG(60)},
                       .current_ma = {.min = BMS_MA(-30), .max = BMS_MA(10)}},
        .parts = rig.parts,
        .shutdown_pin = BMS_PIN(RIG_SHUTDOWN_LINE),
        .call_interval_us = 1000,
    };
    rig_add((bms_part_t)BMS_PART(bms_bq, &rig.bq, &rig.chip));
    rig_add((bms_part_t)BMS_PART(bms_relay, &rig.relay, &rig.relay_config));
}

void rig_add(bms_part_t part)
{
    assert_true(rig.config.part_count < BMS_COUNT(rig.parts));
    rig.parts[rig.config.part_count++] = part;
}

/* Whatever a test does, no subcommand may be an irreversible one, or one flipped bit away from one. */
static bms_status_t watch(void *context, uint8_t bus, uint8_t address, uint8_t *data, uint8_t write_size,
                          uint8_t read_size)
{
    static const unsigned IRREVERSIBLE[] = {0x00A1, 0x001D, 0x0030, 0x2857, 0x29A3};

    assert_true(write_size <= 32 && read_size <= 32);
    if (data[0] == SUBCOMMAND && write_size > 1) {
        /* As a chip without CRC would take it, and as one with CRC would unless that is plainly missing. */
        for (unsigned high = 2; high <= (data[2] != 0 ? 3U : 2U) && high < write_size; high++) {
            for (size_t i = 0; i < BMS_COUNT(IRREVERSIBLE); i++) {
                assert_true(__builtin_popcount((data[1] | (unsigned)data[high] << 8) ^ IRREVERSIBLE[i]) >= 2);
            }
        }
    }
    if (rig.on_transfer != NULL) {
        rig.on_transfer(data, write_size, read_size);
    }
    return bms_sim_hal(rig.sim)->i2c_transfer(context, bus, address, data, write_size, read_size);
}

bms_status_t rig_start(const char **refused)
{
    if (rig.sim == NULL) {
        const char *field = "";
        if (bms_sim_create(&rig.sim, &rig.world, &field) != BMS_OK) {
            fail_msg("the simulator refused %s", field);
        }
        assert_int_equal(bms_sim_power_attach(&rig.power, rig.sim, &rig.circuit, NULL), BMS_OK);
        rig.hal = *bms_sim_hal(rig.sim);
        rig.hal.i2c_transfer = watch;
    }
    return bms_pack_init(&rig.pack, &rig.config, &rig.hal, refused);
}

void rig_connect(void)
{
    const char *refused = "";
    if (rig_start(&refused) != BMS_OK) {
        fail_msg("init refused %s", refused);
    }
    assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_DRIVE), BMS_OK);
    (void)rig_await_fets(BOTH_FETS, rig.bq.timing.startup_ms + 400U);
    assert_int_equal(rig.pack.protection.tripped, 0);
}

uint32_t rig_step(void *context)
{
    const uint64_t began_us = bms_sim_now_us(rig.sim);
    const uint32_t delay_us = bms_pack_step(&rig.pack);
    const uint32_t took_us = (uint32_t)(bms_sim_now_us(rig.sim) - began_us);
    (void)context;
    rig.longest_step_us = took_us > rig.longest_step_us ? took_us : rig.longest_step_us;
    return delay_us;
}

void rig_run_ms(uint32_t duration_ms)
{
    bms_sim_run(rig.sim, rig_step, NULL, rig.period_us, 1000ULL * duration_ms);
}

void rig_inject(bms_sim_fault_t fault)
{
    assert_int_equal(bms_sim_inject(rig.sim, &fault, NULL), BMS_OK);
}

int rig_fets(void)
{
    const bms_sim_bq_state_t chip = bms_sim_bq_state(rig.sim);
    return (chip.charge_on ? CHARGE_FET : 0) | (chip.discharge_on ? DISCHARGE_FET : 0);
}

double rig_await_fets(int fets, uint32_t most_ms)
{
    const uint64_t began_us = bms_sim_now_us(rig.sim);
    while (rig_fets() != fets) {
        if (bms_sim_now_us(rig.sim) - began_us > 1000ULL * most_ms) {
            fail_msg("the FETs are %d and not %d; the driver is %s, the faults 0x%X", rig_fets(), fets,
                     bms_status_name(rig.bq.status), (unsigned)rig.pack.protection.tripped);
        }
        rig_run_ms(2);
    }
    return (double)(bms_sim_now_us(rig.sim) - began_us) / 1e3;
}

double rig_reading(bms_quantity_t quantity, uint16_t index)
{
    const double unit = quantity == BMS_CELL_UV ? 1e-6 : quantity == BMS_TEMPERATURE_CDEG ? 1e-2 : 1e-3;
    int32_t value;
    return bms_snapshot_get(&rig.pack.snapshot, quantity, index, &value) == BMS_OK ? value * unit : NAN;
}

void rig_assert_no_violation(void)
{
    assert_string_equal(bms_sim_last_violation(rig.sim), "");
}
