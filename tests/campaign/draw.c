#include <string.h>

#include "campaign.h"
#include "testing.h"

#define FAULT(fault) .means = INJECTED, .kind = BMS_SIM_##fault

const event_t EVENTS[] = {
    {"healthy", MUST_HOLD, .means = NOTHING},
    {"voltage for 250 ms", MUST_HOLD, .means = CELL_VOLTAGE, .value = 2.5, .duration_ms = 250},
    {"temperature for 500 ms", MUST_HOLD, .means = SENSOR_TEMPERATURE, .value = 80, .duration_ms = 500},
    {"link cut for 250 ms", MUST_HOLD, FAULT(LINK_CUT), .duration_ms = 250},
    {"chip reset", MUST_HOLD, FAULT(CHIP_RESET)},
    {"missed commands", MUST_HOLD, FAULT(MISSED_COMMAND), .value = 3},
    {"1 % of transfers fail", MUST_HOLD, FAULT(HAL_FAILURE), .value = 0.01},
    {"late transfers", MAY_EITHER, FAULT(HAL_LATE)},
    {"overvoltage", MUST_OPEN, 500, CELL_VOLTAGE, .value = 4.201},
    {"undervoltage", MUST_OPEN, 500, CELL_VOLTAGE, .value = 2.999},
    {"overtemperature", MUST_OPEN, 1000, SENSOR_TEMPERATURE, .value = 60.3},
    {"undertemperature", MUST_OPEN, 1000, SENSOR_TEMPERATURE, .value = -20.3},
    {"thermistor open", MUST_OPEN, 1000, FAULT(NTC_OPEN)},
    {"thermistor shorted", MUST_OPEN, 1000, FAULT(NTC_SHORT)},
    {"multiplexer deaf", MUST_OPEN, 1000, FAULT(MUX_NACK)},
    {"link cut", MUST_OPEN, 500, FAULT(LINK_CUT)},
    {"data stuck low", MUST_OPEN, 500, FAULT(DATA_STUCK_LOW)},
    {"data stuck high", MUST_OPEN, 500, FAULT(DATA_STUCK_HIGH)},
    {"no conversions", MUST_OPEN, 500, FAULT(MISSED_CONVERSION)},
    {"blank replies", MUST_OPEN, 500, FAULT(BLANK_REPLIES)},
    {"all transfers fail", MUST_OPEN, 500, FAULT(HAL_FAILURE)},
    {"transfer hangs", MUST_OPEN, 500, FAULT(SPI_HANG)},
    {"application stops", MUST_OPEN, 500, FAULT(APP_STALL)},
    {"open wire", MUST_OPEN, 500, FAULT(OPEN_WIRE), .value = 0.3, .distorts = true},
    {"reference drift", MUST_OPEN, 1000, FAULT(REFERENCE_DRIFT), .distorts = true},
    {"analog supply low", MUST_OPEN, 1000, FAULT(ANALOG_SUPPLY), .distorts = true},
    {"converter stuck", MUST_OPEN, 1000, FAULT(ADC_STUCK), .distorts = true},
    {"redundant filter", MUST_OPEN, 1000, FAULT(REDUNDANCY)},
    {"thermal shutdown", MUST_OPEN, 1000, FAULT(THERMAL_SHUTDOWN)},
    {"converters disagree", MUST_OPEN, 0, FAULT(ADC_MISMATCH), .distorts = true},
    {"one channel off", MUST_OPEN, 0, FAULT(CELL_OFFSET), .value = -0.45, .distorts = true},
    {"self-test fails", MUST_OPEN, 0, FAULT(SELF_TEST)},
    {"decoder fails", MUST_OPEN, 0, FAULT(MUXFAIL)},
    {"digital supply low", MUST_OPEN, 0, FAULT(DIGITAL_SUPPLY)},
};
const size_t EVENT_COUNT = BMS_COUNT(EVENTS);

#define PICK(run, array) (array)[random_below(&(run)->seed, BMS_COUNT(array))]

static bool one_in(run_t *run, uint32_t count)
{
    return random_below(&run->seed, count) == 0;
}

static bool injects(const run_t *run, bms_sim_fault_kind_t kind)
{
    return run->event->means == INJECTED && run->event->kind == kind;
}

static void draw_chips(run_t *run)
{
    static const uint8_t sizes[] = {1, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32};
    static const bms_ltc_mux_t mux = {.kind = BMS_LTC_MUX_ADG728, .output_gpio = 3, .input_count = 8};
    const bms_sim_chip_t chip = (bms_sim_chip_t)random_below(&run->seed, 4);
    const uint8_t size = PICK(run, sizes);
    ltc_rig_t *rig = rig_describe(chip, chip == BMS_SIM_LTC6811_2 && size > 16 ? 16 : size);
    bms_ltc_config_t *ltc = &rig->monitor_config.ltc;

    run->rig = rig;
    ltc->mode = (bms_ltc_mode_t)random_below(&run->seed, 8);
    ltc->scan_period_ms = one_in(run, 2) ? 0 : (uint16_t)random_below(&run->seed, 100);
    ltc->burst_ms = one_in(run, 8) ? 30 : 0;
    ltc->spi_khz = one_in(run, 4) ? 500 : 0;
    ltc->bleeding = one_in(run, 2) ? &bms_ltc_bleeding : NULL;
    if (injects(run, BMS_SIM_MUX_NACK) || one_in(run, 5)) {
        ltc->multiplexing = &bms_ltc_multiplexing;
        ltc->muxes = &mux;
        ltc->mux_count = 1;
    }
    for (unsigned i = 0; i < ltc->device_count; i++) {
        rig->sim_devices[i].corner = (bms_sim_corner_t)random_below(&run->seed, 3);
    }
}

static void draw_firmware(run_t *run)
{
    static const uint32_t periods_us[] = {0, 0, 1000, 1000, 2000, 5000, 10000, 10000};
    ltc_rig_t *rig = run->rig;

    rig_call_every(rig, PICK(run, periods_us));
    run->jittery = rig->period_us != 0 && one_in(run, 3);
    if (run->jittery) {
        rig->period_us = 0;
        rig->monitor_config.ltc.periodic = false;
    }
    rig->world.board.spi_dma = one_in(run, 3);
    rig->world.board.watchdog_us = run->event->outcome == MAY_EITHER ? 0 : 100000;
    /* Half of the clocks wrap during the run. */
    rig->world.board.clock_start_us = 0U - random_below(&run->seed, one_in(run, 2) ? 2500000 : UINT32_MAX);
    rig->world.cells.step_us = 1000000;
    rig->world.seed = run->seed;
}

static void draw_place(run_t *run)
{
    const bms_sim_t *sim = run->rig->sim;
    const bms_ltc_config_t *ltc = &run->rig->monitor_config.ltc;
    uint32_t channels = 1;

    if (injects(run, BMS_SIM_OPEN_WIRE) || injects(run, BMS_SIM_CELL_OFFSET)) {
        channels = ltc->chip->channel_count + (injects(run, BMS_SIM_OPEN_WIRE) ? 1U : 0U);
    } else if (injects(run, BMS_SIM_NTC_OPEN) || injects(run, BMS_SIM_NTC_SHORT)) {
        channels = bms_sim_sensor_count(sim) / ltc->device_count;
    } else if (injects(run, BMS_SIM_SELF_TEST)) {
        channels = 3;
    }
    run->device = (uint8_t)random_below(&run->seed, ltc->device_count);
    run->channel = (uint8_t)random_below(&run->seed, channels);
    run->index = (uint16_t)random_below(
        &run->seed, run->event->means == CELL_VOLTAGE ? bms_sim_cell_count(sim) : bms_sim_sensor_count(sim));
    run->delay_us = random_below(&run->seed, 700000);
}

void draw_run(run_t *run, uint64_t seed)
{
    memset(run, 0, sizeof *run);
    run->seed = seed;
    run->event = &EVENTS[seed % EVENT_COUNT];
    do {
        draw_chips(run);
        draw_firmware(run);
    } while (rig_init(run->rig, NULL) != BMS_OK);
    draw_place(run);
    /* A scan that is lost next to an excursion counts towards it, so the longest are run on a clean bus. */
    run->noisy = one_in(run, 2) && run->event->duration_ms == 0;
    /* So is a shutdown, whose flag can be read only once: the simulated die stays cool. */
    run->noisy = run->noisy && !injects(run, BMS_SIM_THERMAL_SHUTDOWN);
    for (size_t i = 0; i < sizeof run->bleed_cells; i++) {
        run->bleed_cells[i] = (uint8_t)random_below(&run->seed, 256);
    }
}
