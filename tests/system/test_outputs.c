/* The output stage: when each role is granted, and when the watchdog is kicked. */
#include <string.h>

#include "bms/bms.h"

#include "own_part.h"
#include "testing.h"

/* A pin for each role that lets current flow, from BMS_ROLE_WHILE_SAFE up, and one that was not claimed. */
enum { FIRST_PIN = 10, ROLE_PINS = 6, COIL = 20, PRECHARGE_COIL, WAKE_PIN };
enum {
    WHILE_SAFE = 1,
    CHARGE = 2,
    DISCHARGE = 4,
    BOTH_WAYS = 8,
    SEGMENT = 16,
    UNCLAIMED = 32,
    SHUTDOWN = 64
};
enum { EITHER_WAY = BOTH_WAYS | SEGMENT | UNCLAIMED, ALL = 127 };

#define OWN(...) own_add(&rig, (own_part_t){__VA_ARGS__})

static rig_t rig;
static own_part_t *wishers[ROLE_PINS];
static const bms_sleep_config_t sleep_config = {.period_s = 2};

static bool is_inverted(unsigned i)
{
    return i % 2 != 0;
}

static void prepare(void)
{
    rig_prepare(&rig);
    for (unsigned i = 0; i < ROLE_PINS; i++) {
        wishers[i] = OWN(.name = "wisher",
                         .pin = is_inverted(i) ? BMS_PIN_INVERTED(FIRST_PIN + i) : BMS_PIN(FIRST_PIN + i),
                         .role = (bms_pin_role_t)((BMS_ROLE_WHILE_SAFE + i) % ROLE_PINS),
                         .unclaimed = i == ROLE_PINS - 1);
        rig.pins[FIRST_PIN + i] = is_inverted(i);
    }
}

static unsigned active(void)
{
    unsigned pins = rig.pins[RIG_SHUTDOWN] ? SHUTDOWN : 0;
    for (unsigned i = 0; i < ROLE_PINS; i++) {
        pins |= (unsigned)(rig.pins[FIRST_PIN + i] != is_inverted(i)) << i;
    }
    return pins;
}

static void start(void)
{
    rig_start(&rig);
    assert_int_equal(active(), ALL);
}

/* Runs, and returns every pin that was active after any step. */
static unsigned active_during(uint32_t duration_ms)
{
    unsigned pins = active();
    for (uint32_t i = 0; i < duration_ms; i++) {
        rig_run(&rig, 1);
        pins |= active();
    }
    return pins;
}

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

static const char *break_config(int flaw)
{
    switch (flaw) {
    case 0:
        rig.config.protection.cell_uv.max = 0;
        return "protection.cell_uv.max";
    case 1:
        rig.config.call_interval_us = 0;
        return "call_interval_us";
    case 2:
        rig.config.snapshot.cells = NULL;
        return "snapshot.cells";
    case 3:
        rig.parts[0].state = NULL;
        return "parts";
    case 4:
        wishers[0]->refuses_init = true;
        return "wisher";
    case 5:
        wishers[0]->refuses_start = true;
        return "wisher";
    case 6:
        rig.config.fault_pin = BMS_PIN_INVERTED(FIRST_PIN);
        return "fault_pin";
    case 7:
        rig.config.parts = NULL;
        return "parts";
    case 8:
        memset(&rig.config, 0, sizeof rig.config);
        return "shutdown_pin";
    default:
        return NULL;
    }
}

TEST(a_refusal_releases_every_pin_of_a_running_pack)
{
    for (int flaw = 0;; flaw++) {
        prepare();
        start();
        const char *field = break_config(flaw);
        if (field == NULL) {
            break;
        }
        assert_refuses(rig_init(&rig, &refused), field);
        rig.config.call_interval_us = 1000;
        rig.kicks = 0;
        bms_pack_wish(&rig.pack, wishers[0]->pin, true);
        bms_pack_keep_alive(&rig.pack);
        assert_int_equal(active_during(100), 0);
        assert_true(!rig.pack.closed && rig.kicks == 0);
    }
}

TEST(a_refusal_releases_the_pins_that_a_restart_left_active)
{
    for (int flaw = 0; flaw < 7; flaw++) {
        prepare();
        start();
        memset(&rig.pack, 0, sizeof rig.pack);
        const char *field = break_config(flaw);
        assert_refuses(rig_init(&rig, &refused), field);
        assert_int_equal(active(), UNCLAIMED); /* Nothing can know of that one. */
    }
}

TEST(another_configuration_releases_the_pins_of_the_former)
{
    for (int other_table = 0; other_table < 2; other_table++) {
        prepare();
        start();
        const bms_hal_t hal = rig.hal;
        bms_pack_config_t other = rig.config;
        other.part_count = 1;
        other.shutdown_pin = BMS_PIN(COIL);
        assert_int_equal(bms_pack_init(&rig.pack, &other, other_table ? &hal : &rig.hal, NULL), BMS_OK);
        assert_int_equal(active_during(200), 0);
        assert_true(rig.pins[COIL]);
    }
}

/* A pack on the stack may lie where an earlier one did, of which other calls have overwritten a part. */
TEST(init_believes_nothing_of_a_former_pack_that_is_partly_overwritten)
{
    prepare();
    start();
    const bms_pack_t former = rig.pack;
    assert_int_equal(rig_init(&rig, NULL), BMS_OK);
    assert_int_equal(active(), 0);
    bool released[RIG_PINS];
    memcpy(released, rig.pins, sizeof released);

    uint32_t random = 1;
    for (unsigned run = 0; run < 20000; run++) {
        rig.pack = former;
        uint8_t *bytes = (uint8_t *)&rig.pack;
        for (size_t i = sizeof former / 2U + run % (sizeof former / 2U); i < sizeof former; i++) {
            random = random * 1664525U + 1013904223U;
            bytes[i] = (uint8_t)(random >> 24);
        }
        assert_int_equal(rig_init(&rig, NULL), BMS_OK);
        assert_memory_equal(rig.pins, released, sizeof released);
    }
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
        cmocka_unit_test(before_the_first_scan_only_a_segment_is_granted),
        cmocka_unit_test(a_pin_follows_its_wish_within_the_step),
        cmocka_unit_test(a_fault_leaves_only_the_roles_that_can_cure_it),
        cmocka_unit_test(a_raised_fault_a_pause_and_sleep_release_every_pin_within_the_call),
        cmocka_unit_test(the_checks_of_a_sleeping_pack_close_nothing_and_keep_its_latch),
        cmocka_unit_test(the_checks_of_a_gauge_close_nothing_until_a_tool_is_attached),
        cmocka_unit_test(a_refusal_releases_every_pin_of_a_running_pack),
        cmocka_unit_test(a_refusal_releases_the_pins_that_a_restart_left_active),
        cmocka_unit_test(another_configuration_releases_the_pins_of_the_former),
        cmocka_unit_test(init_believes_nothing_of_a_former_pack_that_is_partly_overwritten),
        cmocka_unit_test(contactors_precharge_anew_after_a_pause_or_sleep_without_a_step),
        cmocka_unit_test(the_shutdown_pin_closes_last_and_opens_first),
        cmocka_unit_test(a_pin_that_is_disturbed_is_written_again_within_a_tick),
        cmocka_unit_test(any_pin_that_cannot_be_written_starves_the_watchdog_and_opens_the_others),
        cmocka_unit_test(a_failed_write_names_the_switch),
        cmocka_unit_test(a_long_init_kicks_the_watchdog_between_the_parts),
        cmocka_unit_test(a_part_can_keep_the_watchdog_alive_only_while_every_pin_is_released),
        cmocka_unit_test(without_a_current_frost_opens_the_shutdown_pin_unless_a_switch_bars_the_charge),
        cmocka_unit_test(
            without_a_current_a_charge_window_that_ends_at_0_degrees_still_opens_the_shutdown_pin),
        cmocka_unit_test(a_step_asks_for_the_next_at_the_tick),
        cmocka_unit_test(the_watchdog_of_a_refused_pack_runs_from_the_refusal_in_any_order),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
