/* When the watchdog is kicked, and that a pin which cannot be written starves it. */
#include "wishers.h"

TEST(any_pin_that_cannot_be_written_starves_the_watchdog_and_opens_the_others)
{
    for (unsigned i = 0; i < 2 * (ROLE_PINS + 1); i++) {
        const unsigned pin = i / 2 < ROLE_PINS ? FIRST_PIN + i / 2 : RIG_SHUTDOWN;
        const bool pauses = i % 2 != 0;
        prepare();
        start();
        rig.broken[pin] = true;
        bms_pack_pause(&rig.pack, pauses);
        rig_run(&rig, 7);
        rig.kicks = 0;
        assert_int_equal(active_during(500), 1U << i / 2);
        bms_pack_keep_alive(&rig.pack);
        assert_int_equal(rig.kicks, 0);
        assert_between(rig.delay_us, 0, 1000);
        assert_int_equal(rig.pack.protection.latched, FAULT(OUTPUT));
        rig.broken[pin] = false;
        rig_run(&rig, 1);
        assert_int_equal(active_during(100), 0);
        assert_int_equal(rig.kicks, 100);
    }
}

TEST(a_failed_write_names_the_switch)
{
    static const bms_relay_config_t relay_config = {.charge = {BMS_PIN(COIL)},
                                                    .discharge = {BMS_PIN(COIL + 1)}};
    static bms_relay_t relay;
    for (unsigned i = 0; i < 2; i++) {
        prepare();
        RIG_ADD(&rig, relay);
        start();
        rig.broken[COIL + i] = rig.broken[COIL + 1] = true;
        rig_run(&rig, 7);
        assert_int_equal(rig.pack.protection.first.kind, BMS_FAULT_OUTPUT);
        assert_int_equal(rig.pack.protection.first.index, BMS_RELAY_CHARGE + i);
        rig.kicks = 0;
        assert_int_equal(rig_init(&rig, NULL), BMS_ERR_HAL);
        assert_int_equal(rig.kicks, 0);
    }
}

static uint32_t kicked_us;

static void kick_in_time(void *context)
{
    (void)context;
    assert_between(rig.now_us - kicked_us, 0, 250000);
    kicked_us = rig.now_us;
}

TEST(a_long_init_kicks_the_watchdog_between_the_parts)
{
    prepare();
    rig.hal.watchdog_kick = kick_in_time;
    for (unsigned i = 0; i < ROLE_PINS; i++) {
        wishers[i]->init_us = 200000;
    }
    start();
    assert_between(kicked_us, 2400000, 2400000);
}

TEST(a_part_can_keep_the_watchdog_alive_only_while_every_pin_is_released)
{
    prepare();
    start();
    rig.kicks = 0;
    bms_pack_keep_alive(&rig.pack);
    assert_int_equal(rig.kicks, 0);
    bms_pack_pause(&rig.pack, true);
    bms_pack_keep_alive(&rig.pack);
    assert_int_equal(rig.kicks, 1);
    rig.hal.watchdog_kick = NULL;
    bms_pack_keep_alive(&rig.pack);
    start();
}

TEST(the_watchdog_of_a_refused_pack_runs_from_the_refusal_in_any_order)
{
    static bms_button_t button;
    static const bms_button_config_t button_config = {.mode = BMS_MODE_DRIVE};

    for (int refused_first = 0; refused_first < 2; refused_first++) {
        rig_prepare(&rig);
        RIG_ADD(&rig, button);
        const bms_part_t parts[] = {rig.parts[refused_first], rig.parts[!refused_first]};
        rig.config.parts = parts;
        rig.hal.watchdog_kick = kick_in_time;
        kicked_us = rig.now_us - 5000;
        assert_refuses(rig_init(&rig, &refused), "button.pin");
        assert_int_equal(kicked_us, rig.now_us);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_pin_that_cannot_be_written_starves_the_watchdog_and_opens_the_others),
        cmocka_unit_test(a_failed_write_names_the_switch),
        cmocka_unit_test(a_long_init_kicks_the_watchdog_between_the_parts),
        cmocka_unit_test(a_part_can_keep_the_watchdog_alive_only_while_every_pin_is_released),
        cmocka_unit_test(the_watchdog_of_a_refused_pack_runs_from_the_refusal_in_any_order),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
