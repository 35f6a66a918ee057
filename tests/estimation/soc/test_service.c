/* Weeks of service on cells that nobody tested, and on the model of another cell. */
#include <string.h>

#include "bms/chemistry.h"
#include "bms/units.h"

#include "field.h"
#include "testing.h"

static const bms_model_t lfp = BMS_MODEL_LFP(RATED_AH, 0);
static const bms_model_t nmc = BMS_MODEL_NMC(RATED_AH, 0);
static field_t field;

static bms_model_t own_curve(bool is_lfp, double ohm)
{
    static float socs[101];
    static float ocv_v[101];
    for (size_t i = 0; i <= 100; i++) {
        socs[i] = (float)i / 100;
        ocv_v[i] = (float)field_ocv_v(&(field_t){.is_lfp = is_lfp}, socs[i]);
    }
    return (bms_model_t)BMS_MODEL_CURVE(RATED_AH, ohm, socs, ocv_v);
}

static void begin_fitted(bool is_lfp, double soc, double ohm)
{
    bms_model_t model = own_curve(is_lfp, ohm);
    model.hysteresis_v.constant = is_lfp ? 0.013F : 0.004F;
    model.noise = bms_ekf_default_noise;
    model.fitted = (bms_model_range_t){0, 1, 15, 35};
    field_begin(&field, &model, is_lfp, soc);
}

static void solar_days(int days)
{
    static const double sun_c[] = {0.07, 0.2, 0.08, 0.05, 0.16};
    for (int day = 0; day < days; day++) {
        field_run(&field, -0.015, 7);
        field_run(&field, sun_c[day % 5], 6);
        field_ride(&field, -0.08, 4);
        field_run(&field, -0.015, 7);
    }
}

static void commute(int days, bool restarts)
{
    for (int day = 0; day < days; day++) {
        field_ride(&field, -0.5, 0.35);
        field_run(&field, 0, 8);
        field_ride(&field, -0.5, 0.35);
        field_run(&field, day % 2 != 0 ? 0.25 : 0, 15);
        if (restarts) {
            field_restart(&field, &field.model);
        }
    }
}

static void assert_beats_a_counter(void)
{
    assert_true(field.tally.squares < field.tally.counter_squares);
    assert_near(field.health.capacity, field.capacity, 0.05 * field.capacity);
    assert_near(field.tally.wrong_s, 0, 0);
}

TEST(a_home_battery_beats_a_counter)
{
    for (int sign = -1; sign <= 1; sign += 2) {
        field_begin(&field, &lfp, true, 0.55);
        field.offset_c = 0.0015 * sign;
        solar_days(15);
        field_assert_within(&field, 1.5);
        assert_beats_a_counter();
    }
}

TEST(an_aged_cell_is_learnt_with_or_without_restarts)
{
    for (int restarts = 0; restarts < 2; restarts++) {
        field_begin(&field, &nmc, false, 0.95);
        field.capacity = 0.85;
        field.offset_c = 0.002;
        commute(14, restarts);
        field_assert_within(&field, 3); /* the chemistry's curve is up to 5 points from this cell's */
        assert_beats_a_counter();
    }
}

TEST(the_step_rate_changes_little)
{
    static const double steps_s[] = {1, 5, 20};
    float first = 0;
    for (size_t i = 0; i < 3; i++) {
        field_begin(&field, &lfp, true, 0.55);
        field.offset_c = 0.0015;
        field.step_s = steps_s[i];
        solar_days(4);
        first = i == 0 ? bms_ekf_soc(&field.ekf) : first;
        assert_near(bms_ekf_soc(&field.ekf), first, 0.01);
        field_assert_within(&field, 2);
    }
}

static void stop_and_go(double hours)
{
    uint64_t seed = 2;
    for (long left = lround(hours * 1800); left > 0; left--) {
        field_run(&field, random_below(&seed, 2001) / 1000.0 - 1.15, 1.0 / 1800);
    }
}

TEST(slow_readings_of_a_changing_load_do_not_blame_the_model)
{
    static const int steps_s[] = {5, 15, 30, 60};
    for (size_t i = 0; i < 2 * BMS_COUNT(steps_s); i++) {
        if (i % 2 == 0) {
            field_begin(&field, &lfp, true, 0.95);
        } else {
            begin_fitted(false, 0.95, 0.001);
        }
        field.step_s = 1;
        field.steps_a_reading = steps_s[i / 2];
        stop_and_go(5);
        field_assert_within(&field, 2);
        assert_near(field.tally.wrong_s, 0, 0);
        assert_int_equal(field.ekf.counters.restarts, 0);
    }
}

TEST(at_rest_an_offset_is_told_from_a_standby_load)
{
    for (int is_load = 0; is_load < 2; is_load++) {
        field_begin(&field, &lfp, true, 0.8);
        field.offset_c = is_load ? 0 : -0.0015;
        field_run(&field, is_load ? -0.0015 : 0, 14 * 24);
        field_assert_within(&field, is_load ? 12 : 1); /* to take the load for an offset would give 29 */
        assert_near(bms_ekf_soc(&field.ekf), field.soc, 0.05);
        assert_near(field.health.capacity, 1, 0.02);
    }
}

TEST(a_standby_load_is_counted_behind_a_good_sensor)
{
    bms_model_t model = lfp;
    model.noise = bms_ekf_default_noise;
    model.noise.bias_c = 1e-4F;
    model.noise.bias_walk_c = 1e-6F;
    field_begin(&field, &model, true, 0.8);
    field.step_s = 60;
    field_run(&field, -0.0015, 14 * 24);
    assert_true(field.ekf.rough);
    field_assert_within(&field, 1);
}

TEST(sigma_covers_the_tilt_of_a_borrowed_curve)
{
    static float tilted_v[BMS_CHEMISTRY_POINTS];
    bms_model_t model = nmc;
    model.ocv_v.values = tilted_v;
    for (size_t i = 0; i < BMS_CHEMISTRY_POINTS; i++) { /* the cell's own, but for 15 % of its depth */
        const double soc = 1 - 1.15 * (1 - model.soc[i]);
        tilted_v[i] = (float)(soc > 0.05 ? field_ocv_v(&(field_t){0}, soc) : 3.2 + soc);
    }
    field_begin(&field, &model, false, 0.95);
    commute(14, false);
    field_assert_within(&field, 6);
    assert_near(field.health.capacity, 1, 3 * bms_health_capacity_sigma(&field.health));
}

TEST(an_offset_that_changes_is_learnt_again)
{
    const bms_model_t datasheet = own_curve(false, 0);
    field_begin(&field, &datasheet, false, 0.95);
    commute(6, false);
    field.offset_c = 0.008;
    commute(8, false);
    assert_near(field.ekf.bias_a / RATED_AH, 0.008, 0.001);
    field_assert_within(&field, 2.5);
    assert_beats_a_counter();
}

TEST(months_on_the_flat_say_nothing_of_the_capacity)
{
    field_begin(&field, &lfp, true, 0.4);
    field.offset_c = 0.0002;
    field.step_s = 60;
    for (int day = 0; day < 120; day++) {
        field_run(&field, 0.05, 6);
        field_run(&field, -0.02, 15);
        field_run(&field, 0, 3);
    }
    field_assert_within(&field, 6);
    assert_beats_a_counter();
}

TEST(the_model_of_another_cell_is_noticed_and_a_right_one_is_not)
{
    static const double ohms[] = {0.001, 0.0003, 0.004};
    for (size_t i = 0; i < 3; i++) {
        begin_fitted(false, 0.95, ohms[i]);
        field.step_s = 2;
        field_ride(&field, -0.8, 1);
        assert_int_equal(field.ekf.wrong_model, i != 0);
        field_assert_within(&field, 1.5);
        field_restart(&field, &field.model);
        assert_int_equal(field.ekf.wrong_model, i != 0);
    }
}

TEST(the_flag_clears_once_the_model_holds_again)
{
    begin_fitted(false, 0.95, 0.001);
    field.step_s = 2;
    field.ohm = 0.004;
    field_ride(&field, -0.8, 0.2);
    assert_true(field.ekf.wrong_model);
    field.ohm = 0.001;
    bms_health_reset(&field.health, &field.ekf);
    commute(4, false);
    assert_false(field.ekf.wrong_model);
}

TEST(with_the_wrong_chemistry_it_claims_nothing)
{
    field_begin(&field, &lfp, false, 0.9);
    commute(2, false);
    assert_true(field.ekf.wrong_model);
    assert_between(bms_ekf_soc_sigma(&field.ekf), 0.2, 0.31);
}

TEST(the_wrong_chemistry_is_not_forgiven_under_load)
{
    field_begin(&field, &lfp, false, 0.98);
    field.step_s = 2;
    field_ride(&field, -1, 0.9);
    assert_true(field.ekf.wrong_model);
    assert_near(bms_ekf_soc(&field.ekf), field.soc, 3 * bms_ekf_soc_sigma(&field.ekf));
}

TEST(outside_the_fitted_temperatures_an_offset_does_not_pile_up)
{
    begin_fitted(true, 0.99, 0.001);
    field.temperature_c = -5;
    field.offset_c = 0.01;
    solar_days(5);
    field_assert_within(&field, 3);
    assert_near(field.ekf.bias_a / RATED_AH, 0.01, 0.001);
}

TEST(health_is_forgotten_on_request_and_with_its_model)
{
    for (int is_reset = 0; is_reset < 2; is_reset++) {
        field_begin(&field, &nmc, false, 0.95);
        field.capacity = 0.8;
        commute(6, false);
        assert_between(field.health.capacity, 0.7, 0.9);
        if (is_reset) {
            bms_health_reset(&field.health, &field.ekf);
        } else {
            field_restart(&field, &(bms_model_t)BMS_MODEL_NMC(0.8 * RATED_AH, 0));
        }
        field_run(&field, 0, 0.1);
        assert_near(field.health.capacity, 1, 0.005);
        assert_near(field.ekf.capacity_scale, 1, 0.005);
        assert_near(bms_ekf_soc(&field.ekf), field.soc, 0.03);
    }
}

TEST(only_a_fit_or_settings_of_its_own_make_a_model_trusted)
{
    bms_model_t imported = nmc; /* as release 1.0 wrote a table */
    imported.noise = bms_ekf_default_noise;
    bms_model_t tuned = imported;
    tuned.noise.load_share = 0.2F;
    const bms_ekf_config_t configs[] = {{.model = &nmc},
                                        {.model = &imported},
                                        {.model = &tuned},
                                        {.model = &nmc, .noise = &bms_ekf_default_noise},
                                        {.model = &bms_model_dmegc18650}};
    for (size_t i = 0; i < 5; i++) {
        assert_int_equal(bms_ekf_init(&field.ekf, &configs[i], NULL), BMS_OK);
        assert_int_equal(field.ekf.rough, i < 2);
    }
}

TEST(a_rough_filter_stays_finite_under_any_input)
{
    static const float values[] = {NAN,  INFINITY, 0,  1e-30F, 1,    3.2F, 3.3F,
                                   3.5F, 7,        30, -30,    -900, 1e6F, 3e38F};
    uint64_t seed = 1;
    field_begin(&field, &lfp, true, 0.5);
    for (int step = 0; step < 100000; step++) {
        float in[4];
        for (size_t i = 0; i < 4; i++) {
            in[i] = values[random_below(&seed, BMS_COUNT(values))];
        }
        (void)bms_ekf_step(&field.ekf, in[0], in[1], in[2], in[3]);
        assert_between(bms_ekf_soc(&field.ekf), 0, 1);
        assert_between(bms_ekf_soc_sigma(&field.ekf), 1e-6, 0.31);
        assert_between(bms_ekf_voltage_v(&field.ekf, 1), -1e20, 1e20);
    }
}

/* Written by hand from the layout in docs/reference/formats.md, for the LFP model of 100 Ah. */
TEST(version_2_of_a_saved_filter_means_what_it_meant)
{
    uint8_t bytes[BMS_EKF_SAVED_BYTES];
    static const uint8_t values[63] = {
        0, 0x20, 0x3F, 0, 0x00, 0x3B, 0, 0xA0, 0x3F, 0, 0, 0, 0, 0, 0, /* SOC 0.625, offset 1/512 C, 1.25 */
        0, 0x00, 0xBF, 0, 0x80, 0x3A,                                  /* hysteresis -0.5, variance 1/1024 */
    };
    field_begin(&field, &lfp, true, 0.5);
    assert_int_equal(bms_ekf_save(&field.ekf, bytes), BMS_OK);
    assert_memory_equal(bytes, ((uint8_t[]){2, 0xFD, 0x5E, 0xAB, 0}), 5);
    memcpy(&bytes[5], values, sizeof values);
    assert_int_equal(bms_ekf_restore(&field.ekf, bytes, 0), BMS_OK);
    assert_near(bms_ekf_soc(&field.ekf), 0.625, 0);
    assert_near(bms_ekf_soc_sigma(&field.ekf), hypot(1.0 / 32, bms_ekf_default_noise.soc_floor), 1e-6);
    assert_near(field.ekf.bias_a, RATED_AH / 512, 1e-6);
    assert_near(field.ekf.hysteresis, -0.5, 0);
    field_run(&field, 0, 0.001);
    assert_near(field.health.capacity, 0.8, 1e-3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_home_battery_beats_a_counter),
        cmocka_unit_test(an_aged_cell_is_learnt_with_or_without_restarts),
        cmocka_unit_test(the_step_rate_changes_little),
        cmocka_unit_test(at_rest_an_offset_is_told_from_a_standby_load),
        cmocka_unit_test(slow_readings_of_a_changing_load_do_not_blame_the_model),
        cmocka_unit_test(a_standby_load_is_counted_behind_a_good_sensor),
        cmocka_unit_test(the_wrong_chemistry_is_not_forgiven_under_load),
        cmocka_unit_test(sigma_covers_the_tilt_of_a_borrowed_curve),
        cmocka_unit_test(an_offset_that_changes_is_learnt_again),
        cmocka_unit_test(months_on_the_flat_say_nothing_of_the_capacity),
        cmocka_unit_test(the_model_of_another_cell_is_noticed_and_a_right_one_is_not),
        cmocka_unit_test(the_flag_clears_once_the_model_holds_again),
        cmocka_unit_test(with_the_wrong_chemistry_it_claims_nothing),
        cmocka_unit_test(outside_the_fitted_temperatures_an_offset_does_not_pile_up),
        cmocka_unit_test(health_is_forgotten_on_request_and_with_its_model),
        cmocka_unit_test(only_a_fit_or_settings_of_its_own_make_a_model_trusted),
        cmocka_unit_test(a_rough_filter_stays_finite_under_any_input),
        cmocka_unit_test(version_2_of_a_saved_filter_means_what_it_meant),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
