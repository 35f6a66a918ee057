/* The protections of guard.h, against times that were worked out by hand. */
#include "bms/guard.h"
#include "bms/sleep.h"

#include "core_rig.h"
#include "testing.h"

/* A sample comes every 20 ms, and the slow protections look every 100 ms. */
enum { SAMPLE_MS = 20, LOOK_MS = 100, INSULATION = 10 };

#define NEVER UINT32_MAX

static rig_t rig;
static bms_guard_t guard;
static bms_guard_config_t guard_config;
static int32_t memory[BMS_GUARD_MEMORY(RIG_CELLS, RIG_SENSORS)];
static uint64_t seed;

#define PREPARE(...) prepare((bms_guard_config_t){__VA_ARGS__})

static void prepare(bms_guard_config_t config)
{
    rig_prepare(&rig);
    rig.config.protection.current_ma = (bms_window_t){.min = BMS_MA(-400), .max = BMS_MA(300)};
    guard_config = config;
    guard_config.memory = memory;
    guard_config.memory_count = BMS_COUNT(memory);
    RIG_ADD(&rig, guard);
}

static void check_fault(bms_fault_kind_t kind, uint8_t quantity, uint16_t index, int32_t value)
{
    const bms_fault_t *fault = &rig.pack.protection.first;
    assert_int_equal(rig.pack.protection.latched, BMS_FAULT_BIT(kind));
    assert_true(fault->kind == kind && fault->quantity == quantity && fault->index == index);
    assert_int_equal(fault->value, value);
    assert_int_equal(bms_pack_reset(&rig.pack), BMS_ERR_STATE);
}

/* Tries a reset every millisecond, and returns how long it takes to succeed. */
static uint32_t time_until_reset(void)
{
    uint32_t ms = 0;
    for (; ms < 200000 && bms_pack_reset(&rig.pack) != BMS_OK; ms++) {
        rig_run(&rig, 1);
    }
    return ms;
}

static uint32_t draw(int32_t current_ma, uint32_t limit_ms)
{
    rig.value[BMS_CURRENT_MA][0] = current_ma;
    return rig_run_until_open(&rig, limit_ms);
}

/* Watches one direction, and returns the sign of its current. */
static int32_t start_overcurrent(bool charging, bms_overcurrent_t levels)
{
    PREPARE(0);
    *(charging ? &guard_config.charge : &guard_config.discharge) = levels;
    rig_start(&rig);
    return charging ? 1 : -1;
}

TEST(one_reading_above_the_instant_level_trips)
{
    for (int charging = 0; charging < 2; charging++) {
        const int32_t sign = start_overcurrent(charging, (bms_overcurrent_t){.instant_ma = BMS_MA(250)});
        assert_int_equal(draw(-sign * BMS_MA(290), 2000), NEVER);
        assert_int_equal(draw(sign * BMS_MA(250), 2000), NEVER);
        assert_between(draw(sign * 250001, 100), 1, SAMPLE_MS);
        check_fault(charging ? BMS_FAULT_CHARGE_OVERCURRENT : BMS_FAULT_DISCHARGE_OVERCURRENT, BMS_CURRENT_MA,
                    0, sign * 250001);
        rig.value[BMS_CURRENT_MA][0] = 0;
        assert_between(time_until_reset(), 1000, 1000 + SAMPLE_MS);
    }
}

/* The limit of heat is (200² - 100²) × 3 = 90,000 A² s. */
static const bms_overcurrent_t SURGE = {
    .sustained_ma = BMS_MA(100), .surge_ma = BMS_MA(200), .surge_ms = 3000};

TEST(a_sustained_overcurrent_trips_by_its_heat)
{
    static const struct {
        int32_t current_ma;
        uint32_t trip_ms;
    } cases[] = {{200000, 3000}, {300000, 1125}, {150000, 7200}, {110000, 42857}};
    for (size_t i = 0; i < 2 * BMS_COUNT(cases); i++) {
        const int32_t sign = start_overcurrent(i % 2 != 0, SURGE);
        const int32_t current_ma = sign * cases[i / 2].current_ma;
        const uint32_t trip_ms = cases[i / 2].trip_ms;
        assert_int_equal(draw(-sign * BMS_MA(290), 3000), NEVER);
        assert_int_equal(draw(sign * BMS_MA(100), 20000), NEVER);
        assert_between(draw(current_ma, 60000), trip_ms - 1, trip_ms + SAMPLE_MS);
        assert_int_equal(rig.pack.protection.latched,
                         sign > 0 ? FAULT(CHARGE_OVERCURRENT) : FAULT(DISCHARGE_OVERCURRENT));
        rig_run(&rig, 1000);
        rig.value[BMS_CURRENT_MA][0] = 0;
        assert_between(time_until_reset(), 4500, 4500 + SAMPLE_MS); /* Half of it, at 100² A². */
    }
}

TEST(heat_is_remembered_between_surges_and_while_the_current_is_unknown)
{
    for (int lost = 0; lost < 2; lost++) {
        (void)start_overcurrent(false, SURGE);
        assert_int_equal(draw(BMS_MA(-200), 2000 - 1), NEVER); /* 60,000. */
        assert_int_equal(draw(BMS_MA(-50), 3800 - 1), NEVER);  /* Less 3.8 × 7,500. */
        rig.status[BMS_CURRENT_MA][0] = lost ? BMS_ERR_RANGE : BMS_OK;
        assert_int_equal(draw(0, 200 - 1), NEVER); /* Less 2,000, if it is seen. */
        rig.status[BMS_CURRENT_MA][0] = BMS_OK;
        assert_near(draw(BMS_MA(-200), 5000), (lost ? 1950 : 2017) + SAMPLE_MS, 3);
    }
}

TEST(heat_falls_during_a_pause_but_not_below_cold)
{
    static const uint32_t cases[][2] = {{3000, 2000}, {60000, 3000}}; /* 10,000 A² s go in each second. */
    for (size_t i = 0; i < 2 * BMS_COUNT(cases); i++) {
        const uint32_t trip_ms = cases[i / 2][1];
        const int32_t sign = start_overcurrent(i % 2 != 0, SURGE);
        assert_int_equal(draw(sign * BMS_MA(200), 2020 - 1), NEVER);
        bms_pack_pause(&rig.pack, true);
        rig_run(&rig, cases[i / 2][0]);
        bms_pack_pause(&rig.pack, false);
        rig_run(&rig, 20);
        assert_near(20 + rig_run_until_open(&rig, 5000), trip_ms, SAMPLE_MS);
    }
}

TEST(the_largest_settings_and_currents_do_not_overflow)
{
    PREPARE(.discharge = {.instant_ma = BMS_MA(2000),
                          .sustained_ma = BMS_MA(1000),
                          .surge_ma = BMS_MA(2000),
                          .surge_ms = 600000});
    rig.config.protection.current_ma.min = BMS_MA(-2000);
    rig.config.call_interval_us = 20000;
    rig_start(&rig);
    assert_near(draw(BMS_MA(-2000), 700000), 600000, SAMPLE_MS);
    rig.value[BMS_CURRENT_MA][0] = INT32_MIN;
    rig_run(&rig, 1000);
    rig.value[BMS_CURRENT_MA][0] = 0;
    rig_run(&rig, 899000);
    assert_int_equal(bms_pack_reset(&rig.pack), BMS_ERR_STATE);
    rig_run(&rig, 1100);
    assert_int_equal(bms_pack_reset(&rig.pack), BMS_OK);
}

TEST(a_surge_that_is_allowed_does_not_delay_an_overvoltage)
{
    (void)start_overcurrent(true, SURGE);
    rig.value[BMS_CELL_UV][0] = BMS_UV(4.3);
    assert_between(draw(BMS_MA(200), 5000), 250, 311);
    assert_int_equal(rig.pack.protection.latched, FAULT(CELL_OVERVOLTAGE));
}

TEST(a_guard_that_is_listed_as_self_clearing_clears_with_its_cause)
{
    PREPARE(.discharge = {.instant_ma = BMS_MA(250)});
    rig.config.protection.self_clearing = FAULT(DISCHARGE_OVERCURRENT);
    rig_start(&rig);
    assert_between(draw(BMS_MA(-300), 100), 1, SAMPLE_MS);
    rig.value[BMS_CURRENT_MA][0] = 0;
    rig_run(&rig, 990);
    assert_false(rig.pins[RIG_SHUTDOWN]);
    rig_run(&rig, 50);
    assert_true(rig.pins[RIG_SHUTDOWN]);
}

TEST(a_spread_trips_after_5_s_and_names_the_cell_furthest_out)
{
    for (int32_t sign = -1; sign <= 1; sign += 2) {
        PREPARE(.spread_uv = BMS_UV(0.2));
        rig_start(&rig);
        for (int i = 0; i < 3; i++) {
            rig.value[BMS_CELL_UV][2] = BMS_UV(3.7) + sign * BMS_UV(0.3);
            assert_int_equal(rig_run_until_open(&rig, 4800), NEVER);
            rig.value[BMS_CELL_UV][2] = BMS_UV(3.7) + sign * BMS_UV(0.2);
            assert_int_equal(rig_run_until_open(&rig, i == 0 ? 6000 : 700), NEVER);
        }
        rig.value[BMS_CELL_UV][1] -= sign * 100;
        assert_near(rig_run_until_open(&rig, 10000), 5000, LOOK_MS + SAMPLE_MS);
        check_fault(BMS_FAULT_CELL_SPREAD, BMS_CELL_UV, 2, BMS_UV(0.2) + 100);
        rig_set_all(&rig, BMS_CELL_UV, BMS_UV(3.7));
        assert_between(time_until_reset(), 1, LOOK_MS + SAMPLE_MS);
    }
}

TEST(a_pause_does_not_count_towards_a_trip)
{
    PREPARE(.spread_uv = BMS_UV(0.2));
    rig_start(&rig);
    rig.value[BMS_CELL_UV][2] = BMS_UV(3.4);
    rig_run(&rig, 1000);
    bms_pack_pause(&rig.pack, true);
    rig_run(&rig, 10000);
    bms_pack_pause(&rig.pack, false);
    rig_run(&rig, 100);
    assert_near(rig_run_until_open(&rig, 10000), 3900, 2 * LOOK_MS);
}

TEST(a_pack_voltage_that_disagrees_or_is_missing_trips_after_2_s)
{
    for (int32_t sign = -1; sign <= 1; sign++) {
        PREPARE(.mismatch_mv = 500);
        rig_start(&rig);
        rig.value[BMS_PACK_MV][0] = 14800 + sign * 500;
        assert_int_equal(rig_run_until_open(&rig, 5000), NEVER);
        rig.value[BMS_PACK_MV][0] += sign;
        rig.status[BMS_PACK_MV][0] = sign == 0 ? BMS_ERR_RANGE : BMS_OK;
        assert_near(rig_run_until_open(&rig, 5000), 2000, LOOK_MS + SAMPLE_MS);
        check_fault(BMS_FAULT_PACK_MISMATCH, BMS_PACK_MV, 0, sign * 501);
        assert_int_equal(rig.pack.protection.first.cause, rig.status[BMS_PACK_MV][0]);
    }
}

TEST(a_lost_cell_is_left_to_protection)
{
    PREPARE(.spread_uv = BMS_UV(0.2), .mismatch_mv = 500, .rise_cdeg_per_min = 100);
    rig_start(&rig);
    rig.value[BMS_CELL_UV][1] = BMS_UV(3.4);
    rig.status[BMS_CELL_UV][0] = rig.status[BMS_TEMPERATURE_CDEG][0] = BMS_ERR_RANGE;
    rig.status[BMS_PACK_MV][0] = BMS_ERR_RANGE;
    rig_run(&rig, 10000);
    assert_int_equal(rig.pack.protection.tripped, FAULT(SENSOR));
}

static struct {
    double cdeg_per_min;
    uint32_t since_us;
    uint32_t noise_cdeg;
} ramp;

static void warm(rig_t *pack)
{
    pack->value[BMS_TEMPERATURE_CDEG][1] =
        2500 + (int32_t)(ramp.cdeg_per_min * (pack->now_us - ramp.since_us) / 60e6) +
        (int32_t)random_below(&seed, 2 * ramp.noise_cdeg + 1) - (int32_t)ramp.noise_cdeg;
}

static void start_ramp(double cdeg_per_min, uint32_t noise_cdeg)
{
    PREPARE(.rise_cdeg_per_min = 200);
    rig.config.call_interval_us = 10000;
    rig_start(&rig);
    ramp.cdeg_per_min = cdeg_per_min;
    ramp.noise_cdeg = noise_cdeg;
    ramp.since_us = rig.now_us;
    rig.world = warm;
}

/* At R °C a minute, a sensor is 3 °C ahead of 2 °C a minute after 3 / (R - 2) minutes. */
TEST(a_fast_rise_trips_1_s_after_it_is_3_degrees_ahead)
{
    static const uint32_t cases[][2] = {{300, 181000}, {800, 31000}, {6200, 4000}};
    for (size_t i = 0; i < BMS_COUNT(cases); i++) {
        start_ramp(cases[i][0], 0);
        assert_near(rig_run_until_open(&rig, 300000), cases[i][1], 2 * LOOK_MS + cases[i][1] / 200.0);
        assert_near(rig.pack.protection.first.value, rig.value[BMS_TEMPERATURE_CDEG][1], 3);
        check_fault(BMS_FAULT_TEMPERATURE_RISE, BMS_TEMPERATURE_CDEG, 1, rig.pack.protection.first.value);
    }
}

TEST(noise_cooling_and_a_rise_at_the_allowed_rate_do_not_trip)
{
    static const double rates[] = {0, 200, -400};
    for (size_t i = 0; i < BMS_COUNT(rates); i++) {
        start_ramp(rates[i], 140);
        assert_int_equal(rig_run_until_open(&rig, 500000), NEVER);
    }
}

TEST(a_spike_or_a_dip_of_a_sensor_does_not_trip)
{
    start_ramp(0, 0);
    rig.world = NULL;
    for (int i = 0; i < 10; i++) {
        rig.value[BMS_TEMPERATURE_CDEG][0] = BMS_CDEG(i % 2 == 0 ? 40 : 10);
        rig_run(&rig, i % 2 == 0 ? 800 : 3000);
        rig.value[BMS_TEMPERATURE_CDEG][0] = BMS_CDEG(25);
        rig_run(&rig, 3000);
    }
    assert_int_equal(rig.pack.protection.tripped, 0);
}

TEST(warming_in_a_pause_is_judged_by_the_time_that_it_took)
{
    for (int fast = 0; fast < 2; fast++) {
        start_ramp(fast ? 290 : 250, 0); /* 4.5 or 2.5 °C ahead after 5 minutes. */
        bms_pack_pause(&rig.pack, true);
        rig_run(&rig, 300000);
        bms_pack_pause(&rig.pack, false);
        rig_run(&rig, 1500);
        assert_int_equal(rig.pack.protection.tripped, fast ? FAULT(TEMPERATURE_RISE) : 0);
    }
}

TEST(a_sensor_that_was_bypassed_starts_afresh)
{
    start_ramp(0, 0);
    rig.status[BMS_TEMPERATURE_CDEG][0] = BMS_ERR_BYPASSED;
    rig_run(&rig, 1000);
    rig.value[BMS_TEMPERATURE_CDEG][0] = BMS_CDEG(40);
    rig.status[BMS_TEMPERATURE_CDEG][0] = BMS_OK;
    assert_int_equal(rig_run_until_open(&rig, 5000), NEVER);
}

TEST(the_circuit_waits_for_the_insulation_monitor_to_start)
{
    for (int i = 0; i < 4; i++) {
        const bool reports = i % 2 != 0;
        PREPARE(.insulation_pin = BMS_PIN(INSULATION), .insulation_startup_ms = i < 2 ? 0 : 1500);
        assert_int_equal(rig_init(&rig, NULL), BMS_OK);
        rig_run(&rig, i < 2 ? 4990 : 1490);
        assert_true(rig.closings == 0 && rig.pack.protection.tripped == 0);
        rig.pins[INSULATION] = reports;
        rig_run(&rig, 20);
        assert_int_equal(rig.closings, reports);
        assert_int_equal(rig.pack.protection.latched, reports ? 0 : FAULT(INSULATION));
    }
}

TEST(an_insulation_input_that_is_inactive_or_unreadable_for_50_ms_trips)
{
    for (int unreadable = 0; unreadable < 2; unreadable++) {
        bool *fault = unreadable ? &rig.broken[INSULATION] : &rig.pins[INSULATION];
        PREPARE(.insulation_pin = BMS_PIN_INVERTED(INSULATION));
        rig_start(&rig);
        for (int glitch = 0; glitch < 5; glitch++) {
            *fault = true;
            rig_run(&rig, 49);
            *fault = false;
            rig_run(&rig, 5);
        }
        *fault = true;
        assert_int_equal(rig_run_until_open(&rig, 1000), 50);
        rig_run(&rig, 70000);
        check_fault(BMS_FAULT_INSULATION, BMS_NOWHERE, 0, 0);
        *fault = false;
        assert_int_equal(time_until_reset(), 1);
    }
}

TEST(levels_that_make_no_sense_are_refused)
{
    static const struct {
        bms_overcurrent_t levels;
        const char *field;
    } cases[] = {
        {{-1, 0, 0, 0}, "instant_ma"},          {{2000001, 0, 0, 0}, "instant_ma"},
        {{199, 100, 200, 1000}, "instant_ma"},  {{2000001, 100, 200, 1000}, "instant_ma"},
        {{0, 0, 200, 0}, "sustained_ma"},       {{0, 0, 0, 1000}, "sustained_ma"},
        {{0, -100, 200, 1000}, "sustained_ma"}, {{0, 100, 0, 0}, "surge_ma"},
        {{0, 100, 100, 1000}, "surge_ma"},      {{0, 100, 400001, 1000}, "surge_ma"},
        {{0, 100, 200, 0}, "surge_ms"},         {{0, 100, 200, 600001}, "surge_ms"},
    };
    for (size_t i = 0; i < 2 * BMS_COUNT(cases); i++) {
        char field[64];
        PREPARE(0);
        *(i % 2 != 0 ? &guard_config.charge : &guard_config.discharge) = cases[i / 2].levels;
        (void)snprintf(field, sizeof field, "guard.%s.%s", i % 2 != 0 ? "charge" : "discharge",
                       cases[i / 2].field);
        assert_refuses(rig_init(&rig, &refused), field);
    }
    PREPARE(.discharge = {0, 100, 2000001, 1000});
    rig.config.protection.current_ma.min = BMS_MA(-3000);
    assert_refuses(rig_init(&rig, &refused), "guard.discharge.surge_ma");
    PREPARE(.discharge = {.instant_ma = BMS_MA(2000)}, .charge = {300000, 1, 300000, 1});
    rig_start(&rig);
}

TEST(a_setting_without_its_input_or_its_memory_is_refused)
{
    static const bms_sleep_config_t sleep_config = {0};
    static bms_sleep_t sleep;
    static const struct {
        bms_guard_config_t config;
        bms_quantity_t input;
        const char *field;
    } cases[] = {
        {{.discharge = {.instant_ma = 1000}}, BMS_CURRENT_MA, "guard.discharge"},
        {{.charge = {0, 100, 200, 1000}}, BMS_CURRENT_MA, "guard.charge"},
        {{.spread_uv = 10000}, BMS_CELL_UV, "guard.spread_uv"},
        {{.mismatch_mv = 500}, BMS_CELL_UV, "guard.mismatch_mv"},
        {{.mismatch_mv = 500}, BMS_PACK_MV, "guard.mismatch_mv"},
        {{.sinking_uv = 10000}, BMS_CELL_UV, "guard.sinking_uv"},
        {{.rise_cdeg_per_min = 100}, BMS_TEMPERATURE_CDEG, "guard.rise_cdeg_per_min"},
    };
    for (size_t i = 0; i < BMS_COUNT(cases); i++) {
        prepare(cases[i].config);
        RIG_ADD(&rig, sleep);
        rig_start(&rig);
        rig_omit(&rig, cases[i].input);
        assert_refuses(rig_init(&rig, &refused), cases[i].field);
    }
    PREPARE(.spread_uv = 9999);
    assert_refuses(rig_init(&rig, &refused), "guard.spread_uv");
    PREPARE(.sinking_uv = 9999);
    RIG_ADD(&rig, sleep);
    assert_refuses(rig_init(&rig, &refused), "guard.sinking_uv");
    PREPARE(.insulation_pin = BMS_PIN(RIG_SHUTDOWN));
    assert_refuses(rig_init(&rig, &refused), "guard.insulation_pin");
    PREPARE(.mismatch_mv = -1);
    assert_refuses(rig_init(&rig, &refused), "guard.mismatch_mv");
    PREPARE(.insulation_pin = BMS_PIN(INSULATION));
    rig.hal.pin_read = NULL;
    assert_refuses(rig_init(&rig, &refused), "hal.pin_read");
    PREPARE(.rise_cdeg_per_min = 100);
    guard_config.memory_count--;
    assert_refuses(rig_init(&rig, &refused), "guard.memory");
    PREPARE(.sinking_uv = 10000);
    guard_config.memory = NULL;
    assert_refuses(rig_init(&rig, &refused), "guard.memory");
}

/* Adds `excess` to a reading for `on_ms` of every `period_ms`, and returns when the circuit opens. */
static uint32_t flicker(bms_quantity_t quantity, int32_t excess, uint32_t on_ms, uint32_t period_ms)
{
    const int32_t healthy = rig.value[quantity][0];
    for (uint32_t ms = 0; ms < 30000; ms++) {
        rig.value[quantity][0] = healthy + (ms % period_ms < on_ms ? excess : 0);
        rig_run(&rig, 1);
        if (!rig.pins[RIG_SHUTDOWN]) {
            return ms;
        }
    }
    rig.value[quantity][0] = healthy;
    return NEVER;
}

/* A cause that shows for 700 ms of each second gains 400 ms in it, so 5 s take 11 s and 600 ms. */
TEST(a_flickering_cause_trips_if_it_is_there_most_of_the_time)
{
    static const struct {
        bms_guard_config_t config;
        bms_quantity_t quantity;
        int32_t excess;
        bms_fault_kind_t kind;
        uint32_t trip_ms;
    } cases[] = {{{.spread_uv = BMS_UV(0.2)}, BMS_CELL_UV, BMS_UV(0.3), BMS_FAULT_CELL_SPREAD, 11600},
                 {{.mismatch_mv = 500}, BMS_PACK_MV, 600, BMS_FAULT_PACK_MISMATCH, 4400},
                 {{.rise_cdeg_per_min = 200}, BMS_TEMPERATURE_CDEG, 1000, BMS_FAULT_TEMPERATURE_RISE, 1600}};
    for (size_t i = 0; i < BMS_COUNT(cases); i++) {
        prepare(cases[i].config);
        rig.value[BMS_PACK_MV][0] = 14800;
        rig_start(&rig);
        assert_int_equal(flicker(cases[i].quantity, cases[i].excess, 200, 600), NEVER);
        rig_run(&rig, 1000);
        /* Where the looks fall can cost or gain one period. */
        assert_near(flicker(cases[i].quantity, cases[i].excess, 700, 1000), cases[i].trip_ms, 1000);
        assert_int_equal(rig.pack.protection.latched, BMS_FAULT_BIT(cases[i].kind));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_reading_above_the_instant_level_trips),
        cmocka_unit_test(a_sustained_overcurrent_trips_by_its_heat),
        cmocka_unit_test(heat_is_remembered_between_surges_and_while_the_current_is_unknown),
        cmocka_unit_test(heat_falls_during_a_pause_but_not_below_cold),
        cmocka_unit_test(the_largest_settings_and_currents_do_not_overflow),
        cmocka_unit_test(a_surge_that_is_allowed_does_not_delay_an_overvoltage),
        cmocka_unit_test(a_guard_that_is_listed_as_self_clearing_clears_with_its_cause),
        cmocka_unit_test(a_spread_trips_after_5_s_and_names_the_cell_furthest_out),
        cmocka_unit_test(a_pause_does_not_count_towards_a_trip),
        cmocka_unit_test(a_pack_voltage_that_disagrees_or_is_missing_trips_after_2_s),
        cmocka_unit_test(a_lost_cell_is_left_to_protection),
        cmocka_unit_test(a_fast_rise_trips_1_s_after_it_is_3_degrees_ahead),
        cmocka_unit_test(noise_cooling_and_a_rise_at_the_allowed_rate_do_not_trip),
        cmocka_unit_test(a_spike_or_a_dip_of_a_sensor_does_not_trip),
        cmocka_unit_test(warming_in_a_pause_is_judged_by_the_time_that_it_took),
        cmocka_unit_test(a_sensor_that_was_bypassed_starts_afresh),
        cmocka_unit_test(the_circuit_waits_for_the_insulation_monitor_to_start),
        cmocka_unit_test(an_insulation_input_that_is_inactive_or_unreadable_for_50_ms_trips),
        cmocka_unit_test(levels_that_make_no_sense_are_refused),
        cmocka_unit_test(a_setting_without_its_input_or_its_memory_is_refused),
        cmocka_unit_test(a_flickering_cause_trips_if_it_is_there_most_of_the_time),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
