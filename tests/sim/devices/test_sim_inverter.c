/* The simulated storage inverter, told its limits by frames that are written out here. */
#include "bms/sim_inverter.h"

#include "testing.h"

static bms_sim_t *sim;
static bms_sim_inverter_t *inverter;
static bms_can_frame_t limits;
static bms_can_frame_t soc;

/* A stiff battery of 50 V, which allows 60 V, 50 A in and 80 A out. */
static void start(bms_sim_inverter_config_t config)
{
    static const bms_sim_point_t curve[] = {{0, 4.999}, {1, 5.001}};
    const bms_sim_config_t world = {
        .cells = {.count = 10, .ocv = {curve, 2}, .capacity_ah = 1e4, .r0_ohm = 1e-7, .step_us = 60000000},
        .seed = 1};
    bms_sim_power_t *power;

    bms_sim_destroy(sim);
    assert_int_equal(bms_sim_create(&sim, &world, NULL), BMS_OK);
    assert_int_equal(bms_sim_power_attach(&power, sim, &(bms_sim_power_config_t){.step_us = 60000000}, NULL),
                     BMS_OK);
    assert_int_equal(bms_sim_inverter_attach(&inverter, sim, power, &config, NULL), BMS_OK);
    limits = (bms_can_frame_t){.id = 0x351, .size = 6, .data = {0x58, 0x02, 0xF4, 0x01, 0x20, 0x03}};
    soc = (bms_can_frame_t){.id = 0x355, .size = 2, .data = {50}};
}

static void send_frame(const bms_can_frame_t *frame)
{
    assert_int_equal(bms_sim_hal(sim)->can_send(sim, frame), BMS_OK);
}

/* Returns the current at the end. */
static double talk(int seconds, double surplus_w)
{
    bms_sim_inverter_set_surplus(inverter, surplus_w);
    for (int i = 0; i < seconds; i++) {
        send_frame(&limits);
        send_frame(&soc);
        bms_sim_advance(sim, 1000000);
    }
    return bms_sim_current(sim);
}

TEST(it_lags_and_overshoots)
{
    double peak_a = 0;
    start((bms_sim_inverter_config_t){.lag_s = 5, .overshoot = 0.2});
    assert_between(talk(2, 9000), 1, 30);
    for (int i = 0; i < 60; i++) {
        peak_a = fmax(peak_a, talk(1, 9000));
    }
    assert_near(peak_a, 60, 0.5);
    assert_near(bms_sim_current(sim), 50, 0.01);
}

TEST(it_keeps_to_every_limit_but_the_one_that_it_ignores)
{
    for (unsigned i = 0; i < 4; i++) {
        start((bms_sim_inverter_config_t){.ignores = (bms_sim_ignored_t)i, .cable_ohm = 0.01});
        assert_near(talk(60, 1000), 20, 0.1);
        assert_near(talk(60, 9000), i == BMS_SIM_IGNORES_CHARGE_CURRENT ? 160 : 50, 0.1);
        assert_near(talk(60, -9000), i == BMS_SIM_IGNORES_DISCHARGE_CURRENT ? -160 : -80, 0.1);
        limits.data[0] = 0xF3; /* 49.9 V */
        limits.data[1] = 0x01;
        assert_near(talk(60, 9000), i == BMS_SIM_IGNORES_CHARGE_VOLTAGE ? 50 : -10, 0.1);
    }
}

TEST(it_acts_on_the_soc_and_on_requests)
{
    start((bms_sim_inverter_config_t){.reserve_soc = 0.1});
    soc.data[0] = 100;
    assert_near(talk(60, 1000), 0, 0.01);
    soc.data[0] = 10;
    assert_near(talk(60, -1000), -0.6, 0.01);
    send_frame(&(bms_can_frame_t){.id = 0x35C, .size = 2, .data = {0xE0}});
    assert_near(talk(60, -1000), 30, 0.01);
}

TEST(silence_and_alarms_stop_it)
{
    static const bms_can_frame_t alarms[] = {{.id = 0x359, .size = 7, .data = {0x02}},
                                             {.id = 0x35A, .size = 8, .data = {0xAA, 0x6A, 0xAA, 0xAA}}};
    for (size_t i = 0; i < 3; i++) {
        start((bms_sim_inverter_config_t){0});
        send_frame(&(bms_can_frame_t){.id = 0x35A, .size = 7, .data = {0xAB, 0xAA, 0xFE, 0xAF, 0x55}});
        assert_near(talk(60, 1000), 20, 0.1);
        if (i < 2) {
            send_frame(&alarms[i]);
            (void)talk(2, 1000);
        } else {
            bms_sim_advance(sim, 3000000);
        }
        assert_true(bms_sim_current(sim) == 0 && bms_sim_inverter_state(inverter).timed_out == (i == 2));
    }
    bms_sim_destroy(sim);
    sim = NULL;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_lags_and_overshoots),
        cmocka_unit_test(it_keeps_to_every_limit_but_the_one_that_it_ignores),
        cmocka_unit_test(it_acts_on_the_soc_and_on_requests),
        cmocka_unit_test(silence_and_alarms_stop_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
