#include <string.h>

#include "campaign.h"
#include "testing.h"

#define FAULT(fault) .means = INJECTED, .kind = BMS_SIM_##fault

#define TRIPS(deadline, fault) MUST_OPEN, deadline, BMS_FAULT_##fault

const event_t EVENTS[] = {
    {"healthy", MUST_HOLD, .means = NOTHING},
    {"voltage for 250 ms", MUST_HOLD, .means = CELL_VOLTAGE, .value = 2.5, .duration_ms = 250},
    {"temperature for 500 ms", MUST_HOLD, .means = SENSOR_TEMPERATURE, .value = 80, .duration_ms = 500},
    {"link cut for 250 ms", MUST_HOLD, FAULT(LINK_CUT), .duration_ms = 250},
    {"chip reset", MUST_HOLD, FAULT(CHIP_RESET)},
    {"missed commands", MUST_HOLD, FAULT(MISSED_COMMAND), .value = 3},
    {"1 % of transfers fail", MUST_HOLD, FAULT(HAL_FAILURE), .value = 0.01},
    {"late transfers", MAY_EITHER, FAULT(HAL_LATE)},
    {"overvoltage", TRIPS(ELECTRICAL, CELL_OVERVOLTAGE), CELL_VOLTAGE, .value = 4.201},
    {"undervoltage", TRIPS(ELECTRICAL, CELL_UNDERVOLTAGE), CELL_VOLTAGE, .value = 2.999},
    {"overtemperature", TRIPS(THERMAL, OVERTEMPERATURE), SENSOR_TEMPERATURE, .value = 60.3},
    {"undertemperature", TRIPS(THERMAL, UNDERTEMPERATURE), SENSOR_TEMPERATURE, .value = -20.3},
    {"thermistor open", TRIPS(THERMAL, SENSOR), FAULT(NTC_OPEN)},
    {"thermistor shorted", TRIPS(THERMAL, SENSOR), FAULT(NTC_SHORT)},
    {"multiplexer deaf", TRIPS(THERMAL, SENSOR), FAULT(MUX_NACK)},
    {"link cut", TRIPS(ELECTRICAL, COMMUNICATION), FAULT(LINK_CUT)},
    {"data stuck low", TRIPS(ELECTRICAL, COMMUNICATION), FAULT(DATA_STUCK_LOW)},
    {"data stuck high", TRIPS(ELECTRICAL, COMMUNICATION), FAULT(DATA_STUCK_HIGH)},
    {"no conversions", TRIPS(ELECTRICAL, COMMUNICATION), FAULT(MISSED_CONVERSION)},
    {"blank replies", TRIPS(ELECTRICAL, COMMUNICATION), FAULT(BLANK_REPLIES)},
    {"all transfers fail", TRIPS(ELECTRICAL, COMMUNICATION), FAULT(HAL_FAILURE)},
    {"transfer hangs", TRIPS(ELECTRICAL, COMMUNICATION), FAULT(SPI_HANG)},
    {"application stops", MUST_OPEN, ELECTRICAL, FAULT(APP_STALL)},
    {"open wire", TRIPS(WIRE, OPEN_WIRE), FAULT(OPEN_WIRE), .value = 0.3, .distorts = true},
    {"reference drift", TRIPS(CONVERTER, MONITOR_CHIP), FAULT(REFERENCE_DRIFT), .distorts = true},
    {"analog supply low", TRIPS(CONVERTER, MONITOR_CHIP), FAULT(ANALOG_SUPPLY), .distorts = true},
    {"converter stuck", TRIPS(CONVERTER, MONITOR_CHIP), FAULT(ADC_STUCK), .distorts = true},
    {"redundant filter", TRIPS(CONVERTER, MONITOR_CHIP), FAULT(REDUNDANCY)},
    {"thermal shutdown", TRIPS(CONVERTER, MONITOR_CHIP), FAULT(THERMAL_SHUTDOWN)},
    {"converters disagree", TRIPS(ANY_CHECK, MONITOR_CHIP), FAULT(ADC_MISMATCH), .value = 0.005,
     .distorts = true},
    {"one channel off", TRIPS(ANY_CHECK, MONITOR_CHIP), FAULT(CELL_OFFSET), .value = -0.45, .distorts = true},
    {"self-test fails", TRIPS(ANY_CHECK, MONITOR_CHIP), FAULT(SELF_TEST)},
    {"decoder fails", TRIPS(ANY_CHECK, MONITOR_CHIP), FAULT(MUXFAIL)},
    {"digital supply low", TRIPS(ANY_CHECK, MONITOR_CHIP), FAULT(DIGITAL_SUPPLY)},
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

static void draw_muxes(run_t *run)
{
    static const bms_ltc_mux_t muxes[] = {
        {.kind = BMS_LTC_MUX_ADG728, .output_gpio = 3, .input_count = 8},
        {.kind = BMS_LTC_MUX_ADG728, .address = 1, .output_gpio = 2, .input_count = 8},
        {.kind = BMS_LTC_MUX_ADG728, .address = 2, .output_gpio = 1, .input_count = 8}};
    static const bms_ltc_mux_t without_i2c[] = {
        {.kind = BMS_LTC_MUX_GPIO, .output_gpio = 1, .input_count = 7, .select_mask = 0x0E},
        {.kind = BMS_LTC_MUX_SPI, .output_gpio = 1, .input_count = 10}};
    bms_monitor_config_t *monitor = &run->rig->monitor_config;
    const unsigned outputs = monitor->ltc.chip->gpio_count > 4 ? 3 : 2; /* The next two GPIOs carry I2C. */

    monitor->ltc.multiplexing = &bms_ltc_multiplexing;
    monitor->ltc.muxes = muxes + BMS_COUNT(muxes) - outputs;
    monitor->ltc.mux_count = (uint8_t)(1 + random_below(&run->seed, outputs));
    monitor->thermistor_mask = (uint16_t)BMS_LTC_FIRST(outputs - monitor->ltc.mux_count);
    /* These have no acknowledge to withhold. */
    if (!injects(run, BMS_SIM_MUX_NACK) && one_in(run, 2)) {
        monitor->ltc.muxes = &PICK(run, without_i2c);
        monitor->ltc.mux_count = 1;
        monitor->thermistor_mask = 0;
    }
}

/* One that has the check which finds the event. An LTC6804's sum takes longer; see test_ltc_parts.c. */
static bms_sim_chip_t draw_ltc(run_t *run)
{
    for (;;) {
        const bms_sim_chip_t chip = (bms_sim_chip_t)random_below(&run->seed, BMS_SIM_LTC6810_2 + 1);
        const bool is_6804 = chip == BMS_SIM_LTC6804_1 || chip == BMS_SIM_LTC6804_2;
        if (!(chip > BMS_SIM_LTC6813 && injects(run, BMS_SIM_ADC_MISMATCH)) &&
            !(is_6804 && (injects(run, BMS_SIM_REDUNDANCY) || injects(run, BMS_SIM_CELL_OFFSET)))) {
            return chip;
        }
    }
}

static void draw_chips(run_t *run, uint8_t size)
{
    const bms_sim_chip_t chip = run->family == FAMILY_ADBMS ? BMS_SIM_ADBMS6830 : draw_ltc(run);
    const bool addressed =
        chip == BMS_SIM_LTC6811_2 || chip == BMS_SIM_LTC6804_2 || chip == BMS_SIM_LTC6810_2;

    ltc_rig_t *rig = rig_describe(chip, addressed && size > 16 ? 16 : size);
    bms_ltc_config_t *ltc = &rig->monitor_config.ltc;

    run->rig = rig;
    ltc->mode = (bms_ltc_mode_t)random_below(&run->seed, 8);
    ltc->scan_period_ms = one_in(run, 2) ? 0 : (uint16_t)random_below(&run->seed, 100);
    ltc->burst_ms = one_in(run, 8) ? 30 : 0;
    ltc->spi_khz = one_in(run, 4) ? 500 : 0;
    ltc->bleeding = one_in(run, 2) ? &bms_ltc_bleeding : NULL;
    rig->world.ltc.ltc6810_variants =
        run->family == FAMILY_LTC && one_in(run, 2) ? BMS_SIM_LTC6810_ALL_VARIANTS : 0;
    if (run->family == FAMILY_ADBMS) {
        rig->world.adbms.variants = random_below(&run->seed, BMS_SIM_ADBMS_ALL_VARIANTS + 1);
        rig->world.adbms.open_wire_share = 0.85 + 0.01 * random_below(&run->seed, 11);
        ltc->spi_khz = one_in(run, 4) ? 2000 : ltc->spi_khz;
    }
    if (injects(run, BMS_SIM_MUX_NACK) || one_in(run, 5)) {
        draw_muxes(run);
    }
    for (unsigned i = 0; i < ltc->device_count; i++) {
        rig->sim_devices[i].corner = (bms_sim_corner_t)random_below(&run->seed, 3);
    }
}

bms_sim_ripple_t draw_ripple(run_t *run)
{
    static const double in_step_hz[] = {100, 200, 300, 500, 1000, 2000, 4000, 8000, 10000};
    static const double amplitudes_v[] = {0, 0.005, 0.025, 0.05, 0.1, 0.25, 0.25};
    bms_sim_ripple_t ripple = {.cell_v = PICK(run, amplitudes_v)};

    ripple.hz =
        one_in(run, 3) ? PICK(run, in_step_hz) : 100 * pow(100, random_below(&run->seed, 10001) / 1e4);
    ripple.wander = one_in(run, 2) ? 0.1 : 0;
    return ripple;
}

/* One masked channel between the cells, with or without a bar; one bar in a cell's span; up to two spares. */
static void draw_harshness(run_t *run)
{
    ltc_rig_t *rig = run->rig;
    bms_ltc_config_t *ltc = &rig->monitor_config.ltc;
    /* The overlap check needs a cell on the channel that two converters share. */
    const bool small = ltc->chip->channel_count < 12;
    const uint32_t gap = one_in(run, 2) && !injects(run, BMS_SIM_ADC_MISMATCH)
                             ? 1U << (2 + random_below(&run->seed, small ? 1 : 6))
                             : 0;
    const uint32_t own_bar = one_in(run, 2) ? gap : 0;
    const uint32_t inner_bar = one_in(run, 2) ? 1U << (small ? 1 : 8) : 0;
    const bool open_spares = one_in(run, 2);

    ltc->channel_mask =
        (uint32_t)BMS_LTC_FIRST(ltc->chip->channel_count - random_below(&run->seed, 3)) & ~gap;
    ltc->no_bus_bars = own_bar == 0 && one_in(run, 2);
    rig->adbms_config.adbms.gaps_are_bars = run->family == FAMILY_ADBMS && own_bar != 0 && one_in(run, 2);
    for (unsigned i = 0; i < ltc->device_count; i++) {
        rig->sim_devices[i].bar_mask = own_bar | inner_bar;
        rig->sim_devices[i].open_spares = open_spares;
    }
    if (injects(run, BMS_SIM_CELL_OFFSET)) {
        rig->config.protection.cell_uv.min = BMS_UV(2);
    }
    rig->world.ltc.mode_noise = true;
    rig->world.ltc.tolerance = 1;
    rig->world.cells = (bms_sim_cells_config_t){.capacity_ah = 100,
                                                .soc = 0.35,
                                                .r0_ohm = 0.0008,
                                                .rc_ohm = {0.0003, 0.0002},
                                                .soc_spread = 0.05,
                                                .resistance_spread = 0.3,
                                                .cooling_w_per_k = 20,
                                                .step_us = 1000000,
                                                .hysteresis_v = 0.01,
                                                .fade_per_cycle = 2e-4};
    rig->world.cells.ripple = draw_ripple(run);
    run->current_a = random_below(&run->seed, 301) - 150.0;
}

/* Excursions need their ride-through to be asked for. Otherwise a slow pack gets a shorter one. */
static void draw_deadlines(run_t *run)
{
    static const uint16_t deadlines_ms[] = {300, 400, 800};
    bms_protection_config_t *protection = &run->rig->config.protection;
    bms_ltc_config_t *ltc = &run->rig->monitor_config.ltc;

    if (run->event->outcome == MUST_HOLD && run->event->means != NOTHING) {
        protection->electrical_timing.ride_through_ms = 250;
        protection->temperature_timing.ride_through_ms = 500;
    } else if (one_in(run, 4)) {
        protection->electrical_timing.deadline_ms = PICK(run, deadlines_ms);
        protection->temperature_timing.deadline_ms = (uint16_t)(2U * PICK(run, deadlines_ms));
        ltc->open_wire_deadline_ms = PICK(run, deadlines_ms);
        ltc->converter_deadline_ms = (uint16_t)(2U * PICK(run, deadlines_ms));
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

/* A channel, from 0, whose bit is in the mask. */
static uint8_t draw_channel(run_t *run, uint32_t mask)
{
    uint8_t channel;
    do {
        channel = (uint8_t)random_below(&run->seed, 19);
    } while ((mask >> channel & 1U) == 0);
    return channel;
}

static void draw_place(run_t *run)
{
    const bms_sim_t *sim = run->rig->sim;
    const bms_ltc_config_t *ltc = &run->rig->monitor_config.ltc;
    const uint32_t cells =
        ltc->channel_mask != 0 ? ltc->channel_mask : (uint32_t)BMS_LTC_FIRST(ltc->chip->channel_count);

    if (injects(run, BMS_SIM_OPEN_WIRE)) {
        run->channel = draw_channel(run, (cells | run->rig->sim_devices[0].bar_mask) << 1 | 1U);
    } else if (injects(run, BMS_SIM_CELL_OFFSET)) {
        run->channel = draw_channel(run, cells);
    } else if (injects(run, BMS_SIM_NTC_OPEN) || injects(run, BMS_SIM_NTC_SHORT)) {
        run->channel = (uint8_t)random_below(&run->seed, bms_sim_sensor_count(sim) / ltc->device_count);
    } else if (injects(run, BMS_SIM_SELF_TEST)) {
        run->channel = (uint8_t)random_below(&run->seed, 3);
    }
    run->device = (uint8_t)random_below(&run->seed, ltc->device_count);
    run->index = (uint16_t)random_below(
        &run->seed, run->event->means == CELL_VOLTAGE ? bms_sim_cell_count(sim) : bms_sim_sensor_count(sim));
    run->delay_us = random_below(&run->seed, 700000);
}

static void draw_bleeding(run_t *run)
{
    for (size_t i = 0; i < sizeof run->bleed_cells; i++) {
        run->bleed_cells[i] = (uint8_t)random_below(&run->seed, 256);
    }
}

void draw_healthy_pack(run_t *run, family_t family, uint64_t seed)
{
    static const uint8_t large[] = {3, 4, 6, 8, 10, 12, 16, 32};
    static const uint32_t periods_us[] = {0, 0, 1000, 2000, 5000, 10000, 10000};

    memset(run, 0, sizeof *run);
    run->family = family;
    run->seed = seed;
    run->event = &EVENTS[0];
    do {
        draw_chips(run, one_in(run, 8) ? PICK(run, large) : (uint8_t)(1 + one_in(run, 4)));
        draw_firmware(run);
        draw_harshness(run);
        rig_call_every(run->rig, PICK(run, periods_us));
        run->rig->monitor_config.ltc.scan_period_ms =
            one_in(run, 8) ? 0 : (uint16_t)(40 + random_below(&run->seed, 60));
        run->rig->config.protection.cell_uv.min = BMS_UV(2.5);
    } while (rig_init(run->rig, NULL) != BMS_OK);
    draw_bleeding(run);
}

void draw_run(run_t *run, family_t family, uint64_t seed)
{
    static const uint8_t sizes[] = {1, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32};

    memset(run, 0, sizeof *run);
    run->family = family;
    run->seed = seed;
    run->event = &EVENTS[seed % EVENT_COUNT];
    run->harsh = one_in(run, 2);
    do {
        draw_chips(run, PICK(run, sizes));
        draw_firmware(run);
        draw_deadlines(run);
        if (run->harsh) {
            draw_harshness(run);
        }
    } while (rig_init(run->rig, NULL) != BMS_OK);
    draw_place(run);
    /* A scan that is lost next to an excursion counts towards it, so the longest are run on a clean bus. */
    run->noisy = one_in(run, 2) && run->event->duration_ms == 0;
    /* So is a shutdown, whose flag can be read only once: the simulated die stays cool. */
    run->noisy = run->noisy && !injects(run, BMS_SIM_THERMAL_SHUTDOWN);
    draw_bleeding(run);
}
