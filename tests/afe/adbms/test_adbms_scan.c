/* The ADBMS6830 driver's readings, timing, multiplexers and bleeding, against the simulator's truth. */
#include <string.h>

#include "ltc_rig.h"
#include "testing.h"

static const bms_ltc_mux_t THREE_ADG728[] = {
    {.kind = BMS_LTC_MUX_ADG728, .address = 0, .output_gpio = 1, .input_count = 8},
    {.kind = BMS_LTC_MUX_ADG728, .address = 1, .output_gpio = 2, .input_count = 8},
    {.kind = BMS_LTC_MUX_ADG728, .address = 2, .output_gpio = 3, .input_count = 8}};

static ltc_rig_t *describe_with_muxes(unsigned devices, const bms_ltc_mux_t *muxes, size_t count)
{
    ltc_rig_t *rig = rig_describe(BMS_SIM_ADBMS6830, devices);
    rig->monitor_config.thermistor_mask = 0;
    rig->monitor_config.ltc.multiplexing = &bms_ltc_multiplexing;
    rig->monitor_config.ltc.muxes = muxes;
    rig->monitor_config.ltc.mux_count = (uint8_t)count;
    return rig;
}

static void assert_reads_truly(ltc_rig_t *rig)
{
    rig_start(rig);
    rig_make_distinct(rig);
    rig_run_ms(rig, rig_timing(rig).gpio_ms + rig_timing(rig).cell_ms);
    for (unsigned i = 0; i < 20; i++) {
        rig_run_ms(rig, 23);
        assert_int_equal(rig_check_readings(rig), 0);
    }
    assert_true(rig_is_closed(rig));
    rig_assert_no_violation(rig);
}

TEST(every_input_of_a_chain_of_32_reaches_its_own_reading)
{
    static uint32_t channels[BMS_ADBMS_MAX_DEVICES];
    for (unsigned dma = 0; dma < 2; dma++) {
        ltc_rig_t *rig = rig_describe(BMS_SIM_ADBMS6830, BMS_ADBMS_MAX_DEVICES);
        for (unsigned i = 0; i < BMS_COUNT(channels); i++) {
            channels[i] = 0xFFFFU >> i % 5 & ~(i % 3 == 0 ? 0x18U : 0);
        }
        rig->monitor_config.ltc.channel_masks = channels;
        rig->monitor_config.thermistor_mask = 0x3FF;
        rig->world.board.spi_dma = dma != 0;
        rig_call_every(rig, 0);
        assert_reads_truly(rig);
    }
}

TEST(each_disputed_fact_may_go_either_way)
{
    static const uint8_t some[] = {0x21, 0x84, 0x10, 0x42};
    for (uint32_t variant = 1; variant < BMS_SIM_ADBMS_ALL_VARIANTS; variant <<= 1) {
        ltc_rig_t *rig = describe_with_muxes(2, THREE_ADG728, 1);
        rig->world.adbms.variants = variant;
        rig->monitor_config.ltc.channel_mask = 0xFFFF & ~BMS_LTC_BIT(6);
        assert_reads_truly(rig);
        rig_bleed(rig, some);
        rig_run_ms(rig, 300);
        assert_int_equal(rig->adbms.adbms.counters.wrong_counts + rig->adbms.adbms.counters.failed_checks, 0);
        rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_MISSED_CONVERSION, .device = 1});
        assert_between(rig_ms_until_open(rig, 600), 0, 500);
    }
}

TEST(every_kind_of_multiplexer_is_read)
{
    static const uint8_t codes[] = {0x08, 0x09, 0x0A, 0x00};
    static const bms_ltc_mux_t shared[] = {
        {.kind = BMS_LTC_MUX_ADG728, .output_gpio = 1, .input_count = 5},
        {.kind = BMS_LTC_MUX_LTC1380, .address = 1, .output_gpio = 1, .input_count = 4},
        {.kind = BMS_LTC_MUX_I2C, .address = 0x4A, .output_gpio = 2, .input_count = 3, .codes = codes}};
    static const bms_ltc_mux_t by_lines[] = {
        {.kind = BMS_LTC_MUX_GPIO, .output_gpio = 1, .input_count = 8, .select_mask = 0x380},
        {.kind = BMS_LTC_MUX_GPIO, .output_gpio = 6, .input_count = 6, .select_mask = 0x380}};
    static const bms_ltc_mux_t by_spi[] = {{.kind = BMS_LTC_MUX_SPI, .output_gpio = 2, .input_count = 12}};
    const struct {
        const bms_ltc_mux_t *muxes;
        size_t count;
    } boards[] = {{shared, BMS_COUNT(shared)}, {by_lines, BMS_COUNT(by_lines)}, {by_spi, 1}};

    for (size_t i = 0; i < BMS_COUNT(boards); i++) {
        ltc_rig_t *rig = describe_with_muxes(3, boards[i].muxes, boards[i].count);
        rig->monitor_config.thermistor_mask = BMS_LTC_BIT(7);
        rig->monitor_config.ltc.spi_khz = 200;
        rig_allow_slow_scan(rig);
        assert_reads_truly(rig);
    }
}

/* At 1.49985 V a result is all ones, as is the reply of a chip without its supplies. */
TEST(results_of_all_ones_are_believed_only_from_a_sound_chip)
{
    for (unsigned ms = 0; ms < 80; ms += 3) {
        ltc_rig_t *rig =
            ms % 2 == 0 ? describe_with_muxes(1, THREE_ADG728, 3) : rig_describe(BMS_SIM_ADBMS6830, 1);
        rig->monitor_config.thermistor_mask = ms % 2 == 0 ? 0 : 0x007;
        rig_start(rig);
        for (uint16_t sensor = 0; sensor < bms_sim_sensor_count(rig->sim); sensor++) {
            bms_sim_force_sensor(rig->sim, sensor, 25.005);
        }
        rig_run_ms(rig, 300);
        assert_int_equal(rig_check_readings(rig), 0);
        rig_make_distinct(rig);
        rig_run_ms(rig, 300 + ms);
        rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_BLANK_REPLIES});
        for (unsigned i = 0; i < 50; i++) {
            rig_run_ms(rig, 2);
            (void)rig_check_readings(rig);
        }
    }
}

TEST(a_deaf_or_slow_multiplexer_gives_no_temperature)
{
    ltc_rig_t *rig = describe_with_muxes(2, THREE_ADG728, 2);
    assert_reads_truly(rig);
    rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_MUX_NACK, .device = 1, .channel = 0});
    rig_run_ms(rig, 2 * rig_timing(rig).gpio_ms);
    assert_int_equal(rig_check_readings(rig), 8);
    assert_int_equal(rig_sensor_status(rig, 16), BMS_ERR_MUX);

    rig = describe_with_muxes(1, THREE_ADG728, 1);
    rig->sim_muxes[0].settle_tau_us = 2000;
    assert_int_equal(rig_init(rig, NULL), BMS_OK);
    for (uint16_t sensor = 0; sensor < 8; sensor++) {
        bms_sim_force_sensor(rig->sim, sensor, sensor % 2 == 0 ? 0 : 55);
    }
    rig_run_ms(rig, 1000);
    assert_false(rig_is_closed(rig));
    assert_int_equal(rig_sensor_status(rig, 3), BMS_ERR_MUX);
    rig->monitor_config.ltc.mux_settle_us = 16000;
    rig_allow_slow_scan(rig);
    assert_reads_truly(rig);
}

TEST(a_formula_pack_meets_the_default_deadlines_from_any_task)
{
    static const uint32_t periods_us[] = {1000, 2000, 5000, 10000};
    static uint8_t all[20];
    memset(all, 0xFF, sizeof all);
    for (size_t i = 0; i < 2 * BMS_COUNT(periods_us); i++) {
        ltc_rig_t *rig = describe_with_muxes(10, THREE_ADG728, 3);
        rig->monitor_config.ltc.channel_mask = 0x3FFF;
        rig->monitor_config.ltc.spi_khz = 600;
        rig->world.board.spi_dma = i % 2 != 0;
        rig_call_every(rig, periods_us[i / 2]);
        assert_reads_truly(rig);
        for (unsigned k = 0; k < 100; k++) {
            rig_bleed(rig, all);
            const uint64_t before_us = bms_sim_now_us(rig->sim);
            (void)bms_pack_step(&rig->pack);
            assert_true(bms_sim_now_us(rig->sim) - before_us <= rig_timing(rig).busy_us);
            rig_run_ms(rig, 10);
        }
        const bms_ltc_timing_t timing = rig_timing(rig);
        printf("every %5u us%s: cells %3u ms, temperatures %3u ms, open wire %3u ms, converters %3u ms\n",
               (unsigned)periods_us[i / 2], i % 2 != 0 ? ", DMA" : "     ", (unsigned)timing.cell_ms,
               (unsigned)timing.gpio_ms, (unsigned)timing.open_wire_ms, (unsigned)timing.converter_ms);
        rig_inject(rig, (bms_sim_fault_t){.kind = BMS_SIM_OPEN_WIRE, .device = 9, .channel = 14});
        assert_between(rig_ms_until_open(rig, 600), 0, 500);
    }
}

/* Returns when the circuit opened. */
static double watch_under_ripple(bms_sim_corner_t corner, double hz, double mean_v)
{
    ltc_rig_t *rig = rig_describe(BMS_SIM_ADBMS6830, 1);
    rig->world.ltc.mode_noise = true;
    rig->world.ltc.tolerance = 1;
    rig->world.cells.ripple = (bms_sim_ripple_t){.hz = hz, .cell_v = 0.25};
    rig->sim_devices[0].corner = corner;
    rig_call_every(rig, 10000);
    rig_start(rig);
    bms_sim_force_voltage(rig->sim, 4, mean_v);
    return rig_ms_until_open(rig, 5000);
}

TEST(a_limit_is_judged_on_the_mean_under_ripple)
{
    static const struct {
        double hz;
        double margin_v;
    } cases[] = {{100, 0.065},  {120, 0.025},  {180, 0.06},  {300, 0.04},
                 {1000, 0.013}, {1234, 0.013}, {8000, 0.005}};
    for (size_t i = 0; i < BMS_COUNT(cases); i++) {
        assert_true(isnan(watch_under_ripple(BMS_SIM_HARSH, cases[i].hz, 4.2 - cases[i].margin_v)));
        assert_between(watch_under_ripple(BMS_SIM_HARSH, cases[i].hz, 4.2 + cases[i].margin_v), 0, 500);
    }
    /* The quickest chip has the shortest mean. It needs the header's 35 %, and its own error of 2.3 mV. */
    assert_true(isnan(watch_under_ripple(BMS_SIM_LENIENT, 100, 4.2 - 0.35 * 0.25 - 0.0023)));
    assert_between(watch_under_ripple(BMS_SIM_LENIENT, 100, 4.2 + 0.35 * 0.25 + 0.0023), 0, 500);
}

/* The switches that close at any time within a while. */
static uint32_t watch_switches(ltc_rig_t *rig, unsigned device, unsigned duration_ms)
{
    uint32_t switches = 0;
    for (unsigned ms = 0; ms < duration_ms; ms++) {
        rig_run_ms(rig, 1);
        switches |= bms_sim_device(rig->sim, (uint16_t)device).switches;
    }
    return switches;
}

TEST(each_cell_closes_its_own_switch_and_is_measured_with_it_open)
{
    ltc_rig_t *rig = rig_describe(BMS_SIM_ADBMS6830, 2);
    rig->monitor_config.ltc.channel_mask = 0xFFFF & ~0x0060U;
    assert_reads_truly(rig);
    for (unsigned cell = 0; cell < 28; cell++) {
        uint8_t cells[4] = {0};
        cells[cell / 8] = (uint8_t)(1U << cell % 8);
        rig_bleed(rig, cells);
        rig_run_ms(rig, 100);
        assert_int_equal(watch_switches(rig, cell / 14, 80),
                         1U << (cell % 14 < 5 ? cell % 14 : cell % 14 + 2));
        assert_int_equal(watch_switches(rig, 1 - cell / 14, 80), 0);
        assert_int_equal(rig_check_readings(rig), 0);
    }
    rig_assert_no_violation(rig);
}

static void run_until_bleeding(ltc_rig_t *rig, const uint8_t *cells)
{
    rig_bleed(rig, cells);
    for (unsigned ms = 0; watch_switches(rig, 0, 1) == 0; ms++) {
        assert_true(ms < 900);
    }
}

TEST(bleeding_stops_without_requests_without_steps_and_after_a_restart)
{
    static const uint8_t all[] = {0xFF, 0xFF};
    ltc_rig_t *rig = rig_describe(BMS_SIM_ADBMS6830, 1);
    rig->world.adbms.variants = BMS_SIM_ADBMS_ALL_VARIANTS;
    rig->sim_devices[0].corner = BMS_SIM_LENIENT;
    rig_start(rig);
    run_until_bleeding(rig, all);
    rig_run_ms(rig, 1100);
    assert_int_equal(watch_switches(rig, 0, 300), 0);
    assert_between(rig->adbms.adbms.counters.bleeding_ms, 600, 800);

    run_until_bleeding(rig, all);
    assert_int_equal(bms_pack_init(&rig->pack, &rig->config, bms_sim_hal(rig->sim), NULL), BMS_OK);
    rig_run_ms(rig, 10);
    assert_int_equal(watch_switches(rig, 0, 800), 0);
    assert_true(rig_is_closed(rig));

    run_until_bleeding(rig, all);
    bms_sim_advance_to(rig->sim, bms_sim_now_us(rig->sim) + 2201000);
    assert_int_equal(bms_sim_device(rig->sim, 0).switches, 0);
    rig_run_ms(rig, rig_timing(rig).startup_ms);
    assert_int_equal(rig_cell_status(rig, 0), BMS_OK);
    rig_assert_no_violation(rig);
}

typedef struct {
    bms_sim_t *sim;
    bms_adbms_device_t device;
    uint8_t frame[BMS_ADBMS_FRAME_SIZE(1)];
    bms_reading_t cells[16];
    bms_snapshot_config_t layout;
    bms_snapshot_t snapshot;
    bms_adbms_config_t config;
    bms_adbms_t adbms;
    unsigned inputs_seen;
} alone_t;

static void describe_alone(alone_t *alone)
{
    static const bms_sim_mux_config_t mux = {.kind = BMS_SIM_ADG728, .output_gpio = 1};
    const bms_sim_config_t world = {
        .ltc = {.chip = BMS_SIM_ADBMS6830, .device_count = 1, .muxes = &mux, .mux_count = 1}};

    *alone = (alone_t){.layout = {.cells = alone->cells, .cell_count = 16},
                       .config = {.devices = &alone->device,
                                  .device_count = 1,
                                  .frame = alone->frame,
                                  .frame_size = sizeof alone->frame,
                                  .call_interval_us = 1000}};
    assert_int_equal(bms_sim_create(&alone->sim, &world, NULL), BMS_OK);
    assert_int_equal(bms_snapshot_init(&alone->snapshot, &alone->layout, 0, NULL), BMS_OK);
}

static uint32_t step_alone(void *context)
{
    return bms_adbms_step(&((alone_t *)context)->adbms);
}

static void note_input(void *context)
{
    alone_t *alone = context;
    const uint8_t input = bms_adbms_mux_input(&alone->adbms, 0);
    int32_t uv;
    if (bms_adbms_gpio_uv(&alone->adbms, 0, 1, &uv) == BMS_OK) {
        assert_in_range(input, 0, 7);
        alone->inputs_seen |= 1U << input;
    }
}

TEST(the_driver_works_alone)
{
    alone_t alone;
    bms_adbms_health_t health;
    int32_t uv;

    describe_alone(&alone);
    alone.config.gpio_mask = BMS_LTC_BIT(9);
    alone.config.multiplexing = &bms_adbms_multiplexing;
    alone.config.muxes = THREE_ADG728;
    alone.config.mux_count = 1;
    assert_int_equal(
        bms_adbms_init(&alone.adbms, &alone.config, bms_sim_hal(alone.sim), &alone.snapshot, NULL), BMS_OK);
    bms_adbms_listen(&alone.adbms, note_input, &alone);
    assert_int_equal(bms_adbms_health(&alone.adbms, 0, &health), BMS_ERR_NO_DATA);
    bms_sim_force_voltage(alone.sim, 15, 1.2);
    bms_sim_force_gpio(alone.sim, 0, 9, 0.75);
    bms_sim_force_die(alone.sim, 0, 61);
    bms_sim_run(alone.sim, step_alone, &alone, 1000, 1000ULL * alone.adbms.timing.startup_ms);

    assert_int_equal(bms_snapshot_get(&alone.snapshot, BMS_CELL_UV, 15, &uv), BMS_OK);
    assert_near(uv, 1200000, 200);
    assert_int_equal(bms_adbms_gpio_uv(&alone.adbms, 0, 9, &uv), BMS_OK);
    assert_near(uv, 750000, 200);
    assert_int_equal(bms_adbms_gpio_uv(&alone.adbms, 0, 0, &uv), BMS_OK);
    assert_near(uv, 3000000, 200);
    assert_int_equal(bms_adbms_gpio_uv(&alone.adbms, 0, 8, &uv), BMS_ERR_NO_DATA);
    assert_int_equal(bms_adbms_gpio_uv(&alone.adbms, 0, 11, &uv), BMS_ERR_ARGUMENT);
    assert_int_equal(bms_adbms_health(&alone.adbms, 1, &health), BMS_ERR_ARGUMENT);
    assert_int_equal(bms_adbms_health(&alone.adbms, 0, &health), BMS_OK);
    assert_near(health.chip.die_cdeg, 6100, 20);
    assert_int_equal(alone.inputs_seen, 0xFF);

    bms_snapshot_advance(&alone.snapshot, (uint32_t)bms_sim_now_us(alone.sim) + 1000000);
    assert_int_equal(bms_adbms_gpio_uv(&alone.adbms, 0, 9, &uv), BMS_ERR_STALE);
    assert_int_equal(bms_snapshot_get(&alone.snapshot, BMS_CELL_UV, 15, &uv), BMS_ERR_STALE);
    bms_sim_destroy(alone.sim);
}

static void assert_refused(alone_t *alone, const char *field)
{
    assert_refuses(
        bms_adbms_init(&alone->adbms, &alone->config, bms_sim_hal(alone->sim), &alone->snapshot, &refused),
        field);
    assert_int_equal(bms_adbms_step(&alone->adbms), BMS_IDLE_US);
    bms_sim_destroy(alone->sim);
}

#define REFUSES(change, field) (describe_alone(&alone), alone.config.change, assert_refused(&alone, field))

TEST(init_names_what_it_refuses)
{
    alone_t alone;
    REFUSES(devices = NULL, "adbms.devices");
    REFUSES(device_count = 0, "adbms.device_count");
    REFUSES(device_count = 33, "adbms.device_count");
    REFUSES(frame_size = 12, "adbms.frame");
    REFUSES(call_interval_us = 0, "call_interval_us");
    REFUSES(call_interval_us = 250000, "adbms.open_wire_deadline_ms");
    REFUSES(spi_khz = 2001, "adbms.spi_khz");
    REFUSES(scan_period_ms = 1001, "adbms.scan_period_ms");
    REFUSES(scan_period_ms = 250, "adbms.open_wire_deadline_ms");
    REFUSES(converter_deadline_ms = 200, "adbms.converter_deadline_ms");
    REFUSES(channel_mask = 0x10000, "adbms.channel_mask");
    REFUSES(channel_mask = 0xFF, "snapshot.cell_count");
    REFUSES(gpio_mask = 0x400, "adbms.gpio_mask");
    REFUSES(filter_nf = 5001, "adbms.filter_nf");
    REFUSES(mux_count = 1, "adbms.multiplexing");
    REFUSES(multiplexing = &bms_adbms_multiplexing, "adbms.muxes");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_input_of_a_chain_of_32_reaches_its_own_reading),
        cmocka_unit_test(each_disputed_fact_may_go_either_way),
        cmocka_unit_test(every_kind_of_multiplexer_is_read),
        cmocka_unit_test(results_of_all_ones_are_believed_only_from_a_sound_chip),
        cmocka_unit_test(a_deaf_or_slow_multiplexer_gives_no_temperature),
        cmocka_unit_test(a_formula_pack_meets_the_default_deadlines_from_any_task),
        cmocka_unit_test(a_limit_is_judged_on_the_mean_under_ripple),
        cmocka_unit_test(each_cell_closes_its_own_switch_and_is_measured_with_it_open),
        cmocka_unit_test(bleeding_stops_without_requests_without_steps_and_after_a_restart),
        cmocka_unit_test(the_driver_works_alone),
        cmocka_unit_test(init_names_what_it_refuses),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
