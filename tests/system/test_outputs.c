/* The output stage: when each role is granted, and in which order the pins change. */
#include "wishers.h"

static const bms_sleep_config_t sleep_config = {.period_s = 2};

TEST(before_the_first_scan_only_a_segment_is_granted)
{
    prepare();
    rig.silent = true;
    assert_int_equal(rig_init(&rig, NULL), BMS_OK);
    assert_int_equal(active(), 0);
    assert_int_equal(active_during(200), SEGMENT);
    rig_run(&rig, 300);
    assert_int_equal(active(), 0);
}

TEST(a_pin_follows_its_wish_within_the_step)
{
    prepare();
    start();
    for (unsigned i = 0; i < ROLE_PINS; i++) {
        wishers[i]->content = true;
        rig_run(&rig, 1);
        assert_int_equal(active(), ALL & ~(1U << i));
        wishers[i]->content = false;
        rig_run(&rig, 1);
        assert_int_equal(active(), ALL);
    }
}

TEST(a_fault_leaves_only_the_roles_that_can_cure_it)
{
    static const struct {
        bms_quantity_t quantity;
        int32_t value;
        unsigned recovering, latching;
    } cases[] = {
        {BMS_CELL_UV, BMS_UV(4.3), DISCHARGE | EITHER_WAY, 0},
        {BMS_CELL_UV, BMS_UV(2.9), CHARGE | EITHER_WAY, 0},
        {BMS_TEMPERATURE_CDEG, BMS_CDEG(70), 0, 0},
        {BMS_TEMPERATURE_CDEG, BMS_CDEG(-5), ALL & ~CHARGE, ALL & ~CHARGE}, /* Frost is no fault. */
    };
    for (size_t i = 0; i < 2 * BMS_COUNT(cases); i++) {
        const bool recovers = i % 2 != 0;
        const unsigned left = recovers ? cases[i / 2].recovering : cases[i / 2].latching;
        prepare();
        rig.config.protection.allow_recovery = true;
        rig.config.protection.self_clearing = recovers ? UINT32_MAX : 0;
        start();
        rig.value[cases[i / 2].quantity][1] = cases[i / 2].value;
        (void)rig_run_until_open(&rig, 1000);
        assert_int_equal(active(), left);
        assert_int_equal(active_during(1000), left);
        assert_int_equal(rig.pack.closed, (left & SHUTDOWN) != 0);
        assert_int_equal(rig.pins[RIG_FAULT], (left & SHUTDOWN) == 0);
    }
}

TEST(a_raised_fault_a_pause_and_sleep_release_every_pin_within_the_call)
{
    for (int how = 0; how < 3; how++) {
        prepare();
        start();
        if (how == 0) {
            bms_pack_raise(&rig.pack, BMS_FAULT_APPLICATION, 0);
        } else if (how == 1) {
            bms_pack_pause(&rig.pack, true);
        } else {
            assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_SLEEP), BMS_OK);
        }
        rig.kicks = 0;
        assert_false(rig.pack.closed);
        assert_int_equal(active_during(3000), 0);
        assert_int_equal(rig.kicks, 3000);
        assert_int_equal(bms_pack_reset(&rig.pack), BMS_OK);
        bms_pack_pause(&rig.pack, false);
        rig_request(&rig, BMS_MODE_STANDBY);
        assert_int_equal(active(), ALL);
    }
}

TEST(the_checks_of_a_sleeping_pack_close_nothing_and_keep_its_latch)
{
    static bms_sleep_t sleep;
    prepare();
    RIG_ADD(&rig, sleep);
    start();
    assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_SLEEP), BMS_OK);
    rig.kicks = 0;
    assert_int_equal(active_during(8000), 0);
    assert_int_equal(sleep.checks, 3);
    rig.value[BMS_CELL_UV][0] = BMS_UV(2.9);
    assert_int_equal(active_during(3000), 0);
    rig.value[BMS_CELL_UV][0] = BMS_UV(3.7);
    assert_int_equal(active_during(6000), 0);
    assert_int_equal(rig.kicks, 17000);
    assert_int_equal(rig.pack.protection.latched, FAULT(CELL_UNDERVOLTAGE));
    assert_int_equal(rig.pack.requested_mode, BMS_MODE_SLEEP);
}

TEST(the_checks_of_a_gauge_close_nothing_until_a_tool_is_attached)
{
    static const bms_gauge_config_t gauge_config = {.capacity_mah = 2000,
                                                    .empty_mv = 12800,
                                                    .full_mv = 16400,
                                                    .settle_s = 1,
                                                    .wake_pin = BMS_PIN(WAKE_PIN),
                                                    .check_s = 2};
    static bms_gauge_t gauge;
    prepare();
    RIG_ADD(&rig, gauge);
    start();
    assert_between(rig_run_until_open(&rig, 5000), 1500, 2500);
    rig.value[BMS_CELL_UV][0] = BMS_UV(2.9);
    assert_int_equal(active_during(3000), 0);
    assert_int_equal(rig.pack.protection.latched, FAULT(CELL_UNDERVOLTAGE));
    rig.value[BMS_CELL_UV][0] = BMS_UV(3.7);
    assert_int_equal(active_during(3000), 0);
    assert_int_equal(bms_pack_reset(&rig.pack), BMS_OK);
    assert_int_equal(active_during(8000), 0);
    rig.pins[WAKE_PIN] = true;
    rig_run(&rig, 100);
    assert_int_equal(active(), ALL);
}

static void follow_link(rig_t *pack)
{
    int32_t *link_mv = &pack->value[BMS_LINK_MV][0];
    if (pack->pins[COIL]) {
        assert_true(*link_mv > 13000); /* It must never close onto an empty link. */
    }
    *link_mv += ((pack->pins[COIL] || pack->pins[PRECHARGE_COIL] ? 14800 : 0) - *link_mv) / 20;
}

TEST(contactors_precharge_anew_after_a_pause_or_sleep_without_a_step)
{
    static const bms_contactors_config_t contactors_config = {
        .positive = {BMS_PIN(COIL)}, .precharge = {BMS_PIN(PRECHARGE_COIL)}, .precharge_max_ms = 1000};
    static bms_contactors_t contactors;
    for (int pauses = 0; pauses < 2; pauses++) {
        rig_prepare(&rig);
        rig.measured |= QUANTITY(LINK_MV);
        rig.world = follow_link;
        RIG_ADD(&rig, contactors);
        rig_start(&rig);
        rig_request(&rig, BMS_MODE_DRIVE);
        rig_run(&rig, 500);
        assert_int_equal(rig.pack.mode, BMS_MODE_DRIVE);
        bms_pack_pause(&rig.pack, pauses);
        assert_int_equal(bms_pack_request(&rig.pack, pauses ? BMS_MODE_DRIVE : BMS_MODE_SLEEP), BMS_OK);
        rig.now_us += 100000;
        rig.value[BMS_LINK_MV][0] = 0;
        bms_pack_pause(&rig.pack, false);
        rig.now_us += 10000;
        rig_request(&rig, BMS_MODE_DRIVE);
        rig_run(&rig, 500);
        assert_true(rig.pins[COIL] && rig.rises[PRECHARGE_COIL] == 2);
    }
}

static bms_status_t (*write_pin)(void *context, uint8_t pin, bool high);

/* No other pin may change while the shutdown circuit could carry current through it. */
static bms_status_t write_in_order(void *context, uint8_t pin, bool high)
{
    assert_false(pin >= FIRST_PIN && rig.pins[pin] != high && rig.pins[RIG_SHUTDOWN]);
    return write_pin(context, pin, high);
}

TEST(the_shutdown_pin_closes_last_and_opens_first)
{
    prepare();
    write_pin = rig.hal.pin_write;
    rig.hal.pin_write = write_in_order;
    start();
    bms_pack_raise(&rig.pack, BMS_FAULT_APPLICATION, 0);
    assert_int_equal(active(), 0);
}

TEST(a_pin_that_is_disturbed_is_written_again_within_a_tick)
{
    prepare();
    start();
    bms_pack_raise(&rig.pack, BMS_FAULT_APPLICATION, 0);
    for (unsigned i = 0; i < ROLE_PINS; i++) {
        rig.pins[FIRST_PIN + i] = !is_inverted(i);
    }
    rig.pins[RIG_SHUTDOWN] = true;
    rig_run(&rig, 7);
    assert_int_equal(active(), 0);
}

TEST(without_a_current_frost_opens_the_shutdown_pin_unless_a_switch_bars_the_charge)
{
    for (unsigned role = BMS_ROLE_WHILE_SAFE; role <= BMS_ROLE_SEGMENT; role++) {
        const bool bars_charge = role == BMS_ROLE_CHARGE || role == BMS_ROLE_BOTH_WAYS;
        rig_prepare(&rig);
        rig_omit(&rig, BMS_CURRENT_MA);
        rig.config.protection.charging_above_ma = 0;
        OWN(.name = "other", .pin = BMS_PIN(FIRST_PIN), .role = (bms_pin_role_t)role);
        rig_start(&rig);
        rig_set_all(&rig, BMS_TEMPERATURE_CDEG, BMS_CDEG(-5));
        rig_request(&rig, BMS_MODE_CHARGE);
        assert_int_equal(rig.pins[RIG_SHUTDOWN], bars_charge);
        rig_request(&rig, BMS_MODE_DRIVE);
        assert_true(rig.pins[RIG_SHUTDOWN]);
        assert_int_equal(rig.pack.protection.tripped, 0);
    }
}

TEST(without_a_current_a_charge_window_that_ends_at_0_degrees_still_opens_the_shutdown_pin)
{
    rig_prepare(&rig);
    rig_omit(&rig, BMS_CURRENT_MA);
    rig.config.protection.charging_above_ma = 0;
    rig.config.protection.charge_temperature_cdeg = (bms_window_t){.min = BMS_CDEG(-5), .max = 0};
    rig_start(&rig);
    rig_request(&rig, BMS_MODE_CHARGE);
    assert_false(rig.pins[RIG_SHUTDOWN]);
}

TEST(a_step_asks_for_the_next_at_the_tick)
{
    rig_prepare(&rig);
    rig.period_us = 100000;
    rig_start(&rig);
    rig_run(&rig, 3); /* The 29th tick. */
    assert_int_equal(rig.delay_us, 7000);
    rig.now_us += 2300;
    assert_int_equal(bms_pack_step(&rig.pack), 4700);
    rig.now_us += 5700; /* As late as the call interval allows. */
    assert_int_equal(bms_pack_step(&rig.pack), 7000);
    assert_int_equal(rig.pack.late_calls, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(before_the_first_scan_only_a_segment_is_granted),
        cmocka_unit_test(a_pin_follows_its_wish_within_the_step),
        cmocka_unit_test(a_fault_leaves_only_the_roles_that_can_cure_it),
        cmocka_unit_test(a_raised_fault_a_pause_and_sleep_release_every_pin_within_the_call),
        cmocka_unit_test(the_checks_of_a_sleeping_pack_close_nothing_and_keep_its_latch),
        cmocka_unit_test(the_checks_of_a_gauge_close_nothing_until_a_tool_is_attached),
        cmocka_unit_test(contactors_precharge_anew_after_a_pause_or_sleep_without_a_step),
        cmocka_unit_test(the_shutdown_pin_closes_last_and_opens_first),
        cmocka_unit_test(a_pin_that_is_disturbed_is_written_again_within_a_tick),
        cmocka_unit_test(without_a_current_frost_opens_the_shutdown_pin_unless_a_switch_bars_the_charge),
        cmocka_unit_test(
            without_a_current_a_charge_window_that_ends_at_0_degrees_still_opens_the_shutdown_pin),
        cmocka_unit_test(a_step_asks_for_the_next_at_the_tick),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
