/* A configuration that cannot work is refused by name. */
#include "ltc_rig.h"
#include "testing.h"

static ltc_rig_t *rig;
static bms_ltc_config_t *ltc;
static bms_hal_t hal;

/* Two LTC6811 that `init` accepts, with the simulator already built. */
static void begin(void)
{
    rig = rig_describe(BMS_SIM_LTC6811_1, 2);
    ltc = &rig->monitor_config.ltc;
    assert_int_equal(rig_init(rig, NULL), BMS_OK);
    hal = *bms_sim_hal(rig->sim);
}

static void expect_refusal(const char *field)
{
    assert_refuses(bms_pack_init(&rig->pack, &rig->config, &hal, &refused), field);
    rig_run_ms(rig, 20);
    assert_int_equal(bms_sim_counters(rig->sim)->spi_frames, 0);
    assert_false(rig_is_closed(rig));
}

static bms_status_t never_done(void *context, uint8_t bus)
{
    (void)context;
    (void)bus;
    return BMS_PENDING;
}

#define REFUSED(change, field) (begin(), (change), expect_refusal(field))

TEST(the_chips_and_their_memory)
{
    REFUSED(ltc->chip = NULL, "ltc.chip");
    assert_int_equal(bms_ltc_step(&rig->monitor.ltc), BMS_IDLE_US);
    assert_int_equal(bms_ltc_reachable(&rig->monitor.ltc), 0);
    REFUSED(ltc->devices = NULL, "ltc.devices");
    REFUSED(ltc->device_count = 0, "ltc.device_count");
    REFUSED(ltc->device_count = 33, "ltc.device_count");
    REFUSED((ltc->chip = &bms_ltc6811_2, ltc->device_count = 17), "ltc.device_count");
    REFUSED(ltc->frame = NULL, "ltc.frame");
    REFUSED(ltc->frame_size = BMS_LTC_FRAME_SIZE(2) - 1, "ltc.frame");
    REFUSED(ltc->channel_mask = 0x1FFF, "ltc.channel_mask");
    REFUSED((ltc->channel_masks = (uint32_t[]){0xFFF, 0}), "ltc.channel_mask");
    REFUSED(ltc->channel_mask = 0x7FF, "snapshot.cell_count");
    REFUSED((ltc->addresses = (uint8_t[]){0, 1}), "ltc.addresses");
    REFUSED((ltc->chip = &bms_ltc6811_2, ltc->addresses = (uint8_t[]){3, 3}), "ltc.addresses");
    REFUSED((ltc->chip = &bms_ltc6811_2, ltc->addresses = (uint8_t[]){3, 16}), "ltc.addresses");
}

TEST(the_scan_and_the_hal)
{
    REFUSED(ltc->gpio_mask = 0x20, "ltc.gpio_mask");
    REFUSED(ltc->mode = (bms_ltc_mode_t)8, "ltc.mode");
    REFUSED(ltc->spi_khz = 1001, "ltc.spi_khz");
    REFUSED(ltc->spi_khz = 49, "ltc.spi_khz");
    REFUSED(ltc->scan_period_ms = 1001, "ltc.scan_period_ms");
    REFUSED(ltc->burst_ms = 1001, "ltc.burst_ms");
    REFUSED(rig->config.call_interval_us = 500001, "call_interval_us");
    REFUSED(hal.spi_transfer = NULL, "hal.spi_transfer");
    REFUSED((hal.spi_poll = never_done, hal.delay_us = NULL), "hal.delay_us");
}

TEST(the_features)
{
    REFUSED(ltc->mux_count = 1, "ltc.multiplexing");
    REFUSED(ltc->multiplexing = &bms_ltc_multiplexing, "ltc.muxes");
    REFUSED(ltc->filter_nf = 2501, "ltc.filter_nf");
    REFUSED((ltc->bleeding = &bms_ltc_bleeding, ltc->bleed_ms = 1001), "ltc.bleed_ms");
}

TEST(the_thermistors)
{
    REFUSED(rig->monitor_config.ntc = NULL, "monitor.ntc");
    REFUSED(rig->monitor_config.thermistor_mask = 0x07, "snapshot.temperature_count");
    REFUSED(rig->monitor_config.thermistor_mask = 0x21, "ltc.gpio_mask");
    REFUSED(rig->monitor_config.supply_mv = 5601, "monitor.supply");
    REFUSED(rig->monitor_config.supply_gpio = 10, "monitor.supply");
}

TEST(a_scan_too_slow_for_a_deadline)
{
    REFUSED(ltc->mode = BMS_LTC_26HZ, "ltc.open_wire_deadline_ms");
    REFUSED(ltc->filter_nf = 1000, "ltc.open_wire_deadline_ms");
    REFUSED((ltc->diagnostics = NULL, ltc->scan_period_ms = 120,
             rig->config.protection.electrical_timing.ride_through_ms = 250),
            "protection.electrical_timing");
    REFUSED(ltc->converter_deadline_ms = 100, "ltc.converter_deadline_ms");
    REFUSED((ltc->diagnostics = NULL, ltc->scan_period_ms = 220), "protection.electrical_timing");
    REFUSED((ltc->diagnostics = NULL, rig_call_every(rig, 80000)), "protection.electrical_timing");
}

static void expect_muxes_refused(bms_ltc_mux_t first, bms_ltc_mux_t second, const char *field)
{
    const bms_ltc_mux_t muxes[] = {first, second};
    begin();
    ltc->multiplexing = &bms_ltc_multiplexing;
    ltc->muxes = muxes;
    ltc->mux_count = 2;
    rig->monitor_config.thermistor_mask = 0x04;
    expect_refusal(field);
}

#define MUX(type, ...) ((bms_ltc_mux_t){.kind = BMS_LTC_MUX_##type, __VA_ARGS__})

TEST(the_wiring_of_multiplexers)
{
    const bms_ltc_mux_t good = MUX(ADG728, .output_gpio = 1, .input_count = 8);
    expect_muxes_refused(good, (bms_ltc_mux_t){.output_gpio = 2, .input_count = 8}, "ltc.muxes.kind");
    expect_muxes_refused(good, good, "ltc.muxes");
    expect_muxes_refused(good, MUX(LTC1380, .address = 4, .output_gpio = 1, .input_count = 8),
                         "ltc.muxes.address");
    expect_muxes_refused(good, MUX(LTC1380, .output_gpio = 6, .input_count = 8), "ltc.muxes.output_gpio");
    expect_muxes_refused(good, MUX(LTC1380, .output_gpio = 4, .input_count = 8), "ltc.muxes.output_gpio");
    expect_muxes_refused(good, MUX(LTC1380, .output_gpio = 3, .input_count = 8), "ltc.gpio_mask");
    expect_muxes_refused(good, MUX(LTC1380, .output_gpio = 2, .input_count = 9), "ltc.muxes.input_count");
    expect_muxes_refused(good, MUX(I2C, .address = 9, .output_gpio = 2, .input_count = 8), "ltc.muxes.codes");
    expect_muxes_refused(good, MUX(SPI, .output_gpio = 2, .input_count = 8), "ltc.muxes");
    expect_muxes_refused(good, MUX(GPIO, .output_gpio = 2, .input_count = 2), "ltc.muxes.select_mask");
    expect_muxes_refused(good, MUX(GPIO, .output_gpio = 2, .input_count = 2, .select_mask = 0x08),
                         "ltc.muxes.select_mask");
    expect_muxes_refused(good, MUX(GPIO, .output_gpio = 2, .input_count = 3, .select_mask = 0x08),
                         "ltc.muxes.input_count");
    expect_muxes_refused(good, MUX(GPIO, .output_gpio = 1, .input_count = 2, .select_mask = 0x02),
                         "ltc.muxes");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_chips_and_their_memory),
        cmocka_unit_test(the_scan_and_the_hal),
        cmocka_unit_test(the_features),
        cmocka_unit_test(the_thermistors),
        cmocka_unit_test(a_scan_too_slow_for_a_deadline),
        cmocka_unit_test(the_wiring_of_multiplexers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
