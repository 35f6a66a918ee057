#include "ltc_rig.h"

#include <string.h>

#include "testing.h"

static ltc_rig_t the_rig;

static void end_rig(void)
{
    bms_sim_destroy(the_rig.sim);
    the_rig.sim = NULL;
}

ltc_rig_t *rig_describe(bms_sim_chip_t chip, unsigned device_count)
{
    static const bms_ltc_chip_t *const chips[] = {&bms_ltc6811_1, &bms_ltc6811_2, &bms_ltc6812,
                                                  &bms_ltc6813,   &bms_ltc6804_1, &bms_ltc6804_2,
                                                  &bms_ltc6810_1, &bms_ltc6810_2};
    static const bms_ltc_chip_t adbms = {.channel_count = BMS_ADBMS_CHANNELS, .gpio_count = BMS_ADBMS_GPIOS};
    static bms_ntc_table_t table;
    static const bms_ntc_t ntc = BMS_NTC(bms_ntc_table, &table, BMS_NTC_LOWER_LEG);
    ltc_rig_t *rig = &the_rig;

    if (table.step_cdeg == 0) {
        assert_int_equal(bms_ntc_table_from_beta(&table, &(bms_ntc_beta_t){10000, 10000, 3435}, -40, 110),
                         BMS_OK);
        assert_int_equal(atexit(end_rig), 0);
    }
    end_rig();
    memset(rig, 0xA5, sizeof *rig); /* The library must not rely on zeroed memory. */
    memset(rig->sim_devices, 0, sizeof rig->sim_devices);
    memset(rig->sim_muxes, 0, sizeof rig->sim_muxes);
    rig->sim = NULL;
    rig->world = (bms_sim_config_t){.ltc = {.chip = chip, .device_count = (uint8_t)device_count}};
    rig->monitor_config =
        (bms_monitor_config_t){.ltc = {.chip = chip == BMS_SIM_ADBMS6830 ? &adbms : chips[chip],
                                       .devices = rig->devices,
                                       .device_count = (uint8_t)device_count,
                                       .frame = rig->frame,
                                       .frame_size = sizeof rig->frame,
                                       .diagnostics = &bms_ltc_diagnostics},
                               .ntc = &ntc,
                               .thermistor_mask = 0x03};
    rig->parts[0] = (bms_part_t)BMS_PART(bms_monitor, &rig->monitor, &rig->monitor_config);
    if (rig_is_adbms(rig)) {
        rig->parts[0] = (bms_part_t)BMS_PART(bms_adbms_monitor, &rig->adbms, &rig->adbms_config);
        rig->adbms_config.adbms.gaps_are_bars = false;
    }
    rig->config =
        (bms_pack_config_t){.snapshot = {.cells = rig->cells, .temperatures = rig->temperatures},
                            .protection = {.cell_uv = {.min = BMS_UV(3.0), .max = BMS_UV(4.2)},
                                           .temperature_cdeg = {.min = BMS_CDEG(-20), .max = BMS_CDEG(60)}},
                            .parts = rig->parts,
                            .part_count = 1,
                            .shutdown_pin = BMS_PIN(RIG_SHUTDOWN_PIN)};
    rig_call_every(rig, 1000);
    return rig;
}

void rig_call_every(ltc_rig_t *rig, uint32_t period_us)
{
    rig->period_us = period_us;
    rig->config.call_interval_us = period_us != 0 ? period_us : 50;
    rig->monitor_config.ltc.periodic = period_us != 0;
}

void rig_allow_slow_scan(ltc_rig_t *rig)
{
    rig->config.protection.electrical_timing = (bms_fault_timing_t){250, 20000};
    rig->config.protection.temperature_timing = (bms_fault_timing_t){500, 60000};
    rig->monitor_config.ltc.open_wire_deadline_ms = 60000;
    rig->monitor_config.ltc.converter_deadline_ms = 60000;
}

static void wire_muxes(ltc_rig_t *rig)
{
    static const bms_sim_mux_kind_t kinds[] = {[BMS_LTC_MUX_ADG728] = BMS_SIM_ADG728,
                                               [BMS_LTC_MUX_LTC1380] = BMS_SIM_LTC1380,
                                               [BMS_LTC_MUX_I2C] = BMS_SIM_LTC1380,
                                               [BMS_LTC_MUX_SPI] = BMS_SIM_SPI_MUX,
                                               [BMS_LTC_MUX_GPIO] = BMS_SIM_GPIO_MUX};
    const bms_ltc_config_t *ltc = &rig->monitor_config.ltc;
    for (unsigned i = 0; i < ltc->mux_count; i++) {
        const bms_ltc_mux_t *mux = &ltc->muxes[i];
        rig->sim_muxes[i] =
            (bms_sim_mux_config_t){kinds[mux->kind], mux->address & 3U, mux->output_gpio,
                                   mux->input_count, mux->select_mask,  rig->sim_muxes[i].settle_tau_us};
    }
    rig->world.ltc.muxes = rig->sim_muxes;
    rig->world.ltc.mux_count = ltc->mux_count;
}

static void describe_adbms(ltc_rig_t *rig)
{
    const bms_monitor_config_t *monitor = &rig->monitor_config;
    const bms_ltc_config_t *ltc = &monitor->ltc;

    rig->adbms_config = (bms_adbms_monitor_config_t){
        .adbms = {.devices = rig->adbms_devices,
                  .device_count = ltc->device_count,
                  .frame = ltc->frame,
                  .frame_size = ltc->frame_size,
                  .periodic = ltc->periodic,
                  .bus_time_us = ltc->bus_time_us,
                  .spi_khz = ltc->spi_khz,
                  .scan_period_ms = ltc->scan_period_ms,
                  .channel_mask = ltc->channel_mask,
                  .channel_masks = ltc->channel_masks,
                  .gaps_are_bars = rig->adbms_config.adbms.gaps_are_bars,
                  .gpio_mask = ltc->gpio_mask,
                  .filter_nf = ltc->filter_nf,
                  .bleed_settle_us = ltc->bleed_settle_us,
                  .open_wire_deadline_ms = ltc->open_wire_deadline_ms,
                  .converter_deadline_ms = ltc->converter_deadline_ms,
                  .multiplexing = ltc->multiplexing != NULL ? &bms_adbms_multiplexing : NULL,
                  .muxes = ltc->muxes,
                  .mux_count = ltc->mux_count,
                  .mux_settle_us = ltc->mux_settle_us,
                  .mux_tolerance_mv = ltc->mux_tolerance_mv},
        .ntc = monitor->ntc,
        .thermistor_mask = monitor->thermistor_mask,
        .thermistor_masks = monitor->thermistor_masks,
        .supply_mv = monitor->supply_mv,
        .supply_gpio = monitor->supply_gpio};
}

bool rig_is_adbms(const ltc_rig_t *rig)
{
    return rig->world.ltc.chip == BMS_SIM_ADBMS6830;
}

bms_ltc_timing_t rig_timing(const ltc_rig_t *rig)
{
    const bms_adbms_timing_t *timing = &rig->adbms.adbms.timing;
    if (!rig_is_adbms(rig)) {
        return rig->monitor.ltc.timing;
    }
    return (bms_ltc_timing_t){.busy_us = timing->busy_us,
                              .cycle_ms = timing->cycle_ms,
                              .cell_ms = timing->cell_ms,
                              .gpio_ms = timing->gpio_ms,
                              .startup_ms = timing->startup_ms,
                              .open_wire_ms = timing->open_wire_ms,
                              .converter_ms = timing->converter_ms,
                              .any_check_ms = timing->converter_ms};
}

uint32_t rig_scans(const ltc_rig_t *rig)
{
    return rig_is_adbms(rig) ? rig->adbms.adbms.counters.scans : rig->monitor.ltc.counters.scans;
}

void rig_bleed(ltc_rig_t *rig, const uint8_t *cells)
{
    (void)rig->pack.chips->bleed(rig->pack.chips->driver, cells);
}

bms_status_t rig_init(ltc_rig_t *rig, const char **refused)
{
    const bms_monitor_config_t *monitor = &rig->monitor_config;
    const bms_ltc_config_t *ltc = &monitor->ltc;
    const char *sim_refused = "";

    for (unsigned i = 0; i < rig->world.ltc.device_count; i++) {
        bms_sim_device_config_t *device = &rig->sim_devices[i];
        device->channel_mask = ltc->channel_masks != NULL ? ltc->channel_masks[i] : ltc->channel_mask;
        device->thermistor_mask =
            monitor->thermistor_masks != NULL ? monitor->thermistor_masks[i] : monitor->thermistor_mask;
        device->address = ltc->addresses != NULL ? ltc->addresses[i] : 0;
    }
    wire_muxes(rig);
    if (rig_is_adbms(rig)) {
        describe_adbms(rig);
    }
    rig->world.ltc.devices = rig->sim_devices;
    if (rig->world.ltc.filter_nf == 0) {
        rig->world.ltc.filter_nf = ltc->filter_nf;
    }
    rig->world.board.spi_hz = 1000U * ltc->spi_khz;
    end_rig();
    if (bms_sim_create(&rig->sim, &rig->world, &sim_refused) != BMS_OK) {
        fail_msg("the simulator refuses %s", sim_refused);
    }
    rig->config.snapshot.cell_count = bms_sim_cell_count(rig->sim);
    rig->config.snapshot.temperature_count = bms_sim_sensor_count(rig->sim);
    return bms_pack_init(&rig->pack, &rig->config, bms_sim_hal(rig->sim), refused);
}

void rig_start(ltc_rig_t *rig)
{
    const char *refused = "";
    if (rig_init(rig, &refused) != BMS_OK) {
        fail_msg("%s is refused, with a cycle of %u ms", refused, (unsigned)rig_timing(rig).cycle_ms);
    }
    rig_run_ms(rig, rig_timing(rig).startup_ms + rig->pack.sampling.interval_ms);
    assert_true(rig_is_closed(rig));
}

void rig_run_ms(ltc_rig_t *rig, uint64_t duration_ms)
{
    bms_sim_run_pack(rig->sim, &rig->pack, rig->period_us, duration_ms * 1000U);
}

void rig_inject(ltc_rig_t *rig, bms_sim_fault_t fault)
{
    assert_int_equal(bms_sim_inject(rig->sim, &fault, NULL), BMS_OK);
}

bool rig_is_closed(const ltc_rig_t *rig)
{
    return bms_sim_pin(rig->sim, RIG_SHUTDOWN_PIN);
}

double rig_ms_until_open(ltc_rig_t *rig, uint32_t limit_ms)
{
    const uint64_t from_us = bms_sim_now_us(rig->sim);
    assert_true(rig_is_closed(rig));
    while (rig_is_closed(rig)) {
        if (bms_sim_now_us(rig->sim) - from_us > 1000ULL * limit_ms) {
            return NAN;
        }
        rig_run_ms(rig, 10);
    }
    return (double)(bms_sim_pin_changed_us(rig->sim, RIG_SHUTDOWN_PIN) - from_us) / 1000;
}

bms_status_t rig_cell_status(const ltc_rig_t *rig, unsigned cell)
{
    int32_t value;
    return bms_snapshot_get(&rig->pack.snapshot, BMS_CELL_UV, (uint16_t)cell, &value);
}

bms_status_t rig_sensor_status(const ltc_rig_t *rig, unsigned sensor)
{
    int32_t value;
    return bms_snapshot_get(&rig->pack.snapshot, BMS_TEMPERATURE_CDEG, (uint16_t)sensor, &value);
}

void rig_make_distinct(ltc_rig_t *rig)
{
    for (uint16_t cell = 0; cell < bms_sim_cell_count(rig->sim); cell++) {
        bms_sim_force_voltage(rig->sim, cell, 3.5 + 0.001 * (cell * 37 % 577));
    }
    for (uint16_t sensor = 0; sensor < bms_sim_sensor_count(rig->sim); sensor++) {
        bms_sim_force_sensor(rig->sim, sensor, -10.0 + sensor * 11 % 67);
    }
}

unsigned rig_check_readings(const ltc_rig_t *rig)
{
    const bms_snapshot_t *snapshot = &rig->pack.snapshot;
    unsigned invalid = 0;
    int32_t value;
    for (uint16_t cell = 0; cell < bms_sim_cell_count(rig->sim); cell++) {
        if (bms_snapshot_get(snapshot, BMS_CELL_UV, cell, &value) != BMS_OK) {
            invalid++;
        } else {
            assert_near(value * 1e-6, bms_sim_cell(rig->sim, cell).voltage_v, 0.0003);
        }
    }
    for (uint16_t sensor = 0; sensor < bms_sim_sensor_count(rig->sim); sensor++) {
        if (bms_snapshot_get(snapshot, BMS_TEMPERATURE_CDEG, sensor, &value) != BMS_OK) {
            invalid++;
        } else {
            assert_near(value * 0.01, bms_sim_sensor_temperature(rig->sim, sensor), 0.2);
        }
    }
    return invalid;
}

void rig_assert_no_violation(const ltc_rig_t *rig)
{
    assert_string_equal(bms_sim_last_violation(rig->sim), "");
    assert_int_equal(bms_sim_violations(rig->sim, BMS_SIM_ANY_VIOLATION), 0);
}
