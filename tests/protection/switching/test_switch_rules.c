/* Each rule of the contactors and the relay, at its edge, on readings and feedback that the test sets. */
#include <string.h>

#include "bms/contactors.h"
#include "bms/relay.h"

#include "core_rig.h"
#include "testing.h"

/* A coil and a feedback contact for each index of a switch. */
enum { COILS = 10, FEEDBACKS = 20, INTERLOCK = 30, PACK_MV = 16000 };
enum { POSITIVE = 1, NEGATIVE = 2, PRECHARGE = 4, ALL = 7 };

#define NEVER UINT32_MAX
#define LINK_MV rig.value[BMS_LINK_MV][0]

static rig_t rig;
static bms_contactors_t contactors;
static bms_contactors_config_t contactors_config;
static bms_relay_t relay;
static bms_relay_config_t relay_config;
static unsigned disobedient; /* The switches whose feedback keeps its level. */

static unsigned coils(void)
{
    return (unsigned)(rig.pins[COILS] | rig.pins[COILS + 1] << 1 | rig.pins[COILS + 2] << 2);
}

static void follow_coils(rig_t *pack)
{
    for (unsigned i = 0; i < 3; i++) {
        pack->pins[FEEDBACKS + i] = pack->pins[((disobedient >> i & 1U) != 0 ? FEEDBACKS : COILS) + i];
    }
}

static bms_switch_config_t wire(unsigned index, unsigned fitted, unsigned with_feedback)
{
    return (bms_switch_config_t){(fitted >> index & 1U) != 0 ? BMS_PIN(COILS + index) : 0,
                                 (with_feedback >> index & 1U) != 0 ? BMS_PIN(FEEDBACKS + index) : 0};
}

static void prepare(void)
{
    rig_prepare(&rig);
    rig.period_us = 1000;
    rig.measured |= QUANTITY(LINK_MV);
    rig.world = follow_coils;
    disobedient = 0;
    rig_set_all(&rig, BMS_CELL_UV, BMS_UV(4.0));
    memset(&contactors, 0xA5, sizeof contactors);
    memset(&relay, 0xA5, sizeof relay);
}

static void prepare_contactors(unsigned fitted, unsigned with_feedback)
{
    prepare();
    contactors_config =
        (bms_contactors_config_t){wire(0, fitted, with_feedback), wire(1, fitted, with_feedback),
                                  wire(2, fitted, with_feedback), .precharge_max_ms = 1000};
    RIG_ADD(&rig, contactors);
}

static void prepare_relay(unsigned fitted, unsigned with_feedback)
{
    prepare();
    relay_config = (bms_relay_config_t){.main = wire(0, fitted, with_feedback),
                                        .charge = wire(1, fitted, with_feedback),
                                        .discharge = wire(2, fitted, with_feedback)};
    RIG_ADD(&rig, relay);
}

/* Runs until the coils change or a fault trips, and returns the time that took. */
static uint32_t next_event(void)
{
    const unsigned before = coils();
    for (uint32_t ms = 1; ms <= 5000; ms++) {
        rig_run(&rig, 1);
        if (coils() != before || rig.pack.protection.tripped != 0) {
            return ms;
        }
    }
    return NEVER;
}

#define assert_next(expected, after_ms)           \
    do {                                          \
        assert_int_equal(next_event(), after_ms); \
        assert_int_equal(coils(), expected);      \
    } while (0)

#define assert_trips(name, at, after_ms)                            \
    do {                                                            \
        assert_next(0, after_ms);                                   \
        assert_int_equal(rig.pack.protection.latched, FAULT(name)); \
        assert_int_equal(rig.pack.protection.first.index, at);      \
        assert_int_equal(rig.pack.mode, BMS_MODE_FAULT);            \
    } while (0)

static void start(bms_mode_t mode)
{
    rig_start(&rig);
    assert_int_equal(bms_pack_request(&rig.pack, mode), BMS_OK);
}

static void run_to_precharge(void)
{
    const unsigned precharging = PRECHARGE | (contactors_config.negative.pin != 0 ? NEGATIVE : 0);
    while (coils() != precharging) {
        assert_between(next_event(), 1, 200);
        assert_int_equal(rig.pack.protection.tripped, 0);
    }
}

static void connect(void)
{
    run_to_precharge();
    LINK_MV = PACK_MV;
    rig_run(&rig, 200);
    assert_int_equal(rig.pack.mode, BMS_MODE_DRIVE);
}

/* A weld test lasts the settling time and a tenth of the longest precharge. */
TEST(only_contactors_without_feedback_are_tested_for_a_weld)
{
    for (unsigned feedback = 0; feedback <= ALL; feedback++) {
        prepare_contactors(ALL, feedback);
        contactors_config.settle_ms = 40;
        start(BMS_MODE_DRIVE);
        if ((feedback & NEGATIVE) == 0) {
            assert_next(PRECHARGE, 1);
            assert_next(0, 140);
        }
        assert_next(NEGATIVE, (feedback & NEGATIVE) == 0 ? 40 : 1);
        assert_next(NEGATIVE | PRECHARGE, (feedback | NEGATIVE) == ALL ? 40 : 140);
        LINK_MV = PACK_MV;
        assert_next(ALL, 40);
        assert_true(rig.pack.mode == BMS_MODE_PRECHARGE && contactors.precharge_ms == 40);
        assert_next(NEGATIVE | POSITIVE, 40);
        assert_int_equal(rig.pack.mode, BMS_MODE_DRIVE);
    }
}

TEST(a_link_that_rises_by_a_sixteenth_in_a_weld_test_blames_the_likeliest)
{
    static const struct {
        unsigned feedback;
        int32_t link_mv;
        unsigned blamed;
        uint32_t after_ms;
    } cases[] = {{0, 1501, BMS_CONTACTOR_NEGATIVE, 1},
                 {NEGATIVE, 1501, BMS_CONTACTOR_PRECHARGE, 90},
                 {NEGATIVE, 15200, BMS_CONTACTOR_POSITIVE, 1}};
    for (size_t i = 0; i < BMS_COUNT(cases); i++) {
        for (int welded = 0; welded < 2; welded++) {
            prepare_contactors(ALL, cases[i].feedback);
            LINK_MV = 500;
            start(BMS_MODE_DRIVE);
            rig_run(&rig, 11);
            LINK_MV = welded ? cases[i].link_mv : 1500;
            if (welded) {
                assert_trips(CONTACTOR_WELDED, cases[i].blamed, cases[i].after_ms);
            } else {
                run_to_precharge();
            }
        }
    }
}

TEST(precharge_ends_within_5_percent_on_either_side_and_not_too_soon)
{
    for (int i = 0; i < 8; i++) {
        const int32_t side = i % 2 == 0 ? -1 : 1;
        prepare_contactors(POSITIVE | PRECHARGE, 0);
        contactors_config.precharge_min_ms = i < 2 ? 300 : 301;
        LINK_MV = i / 2 == 2 ? PACK_MV / 4 : PACK_MV / 4 - 1;
        start(i / 2 == 3 ? BMS_MODE_CHARGE : BMS_MODE_DRIVE);
        assert_next(PRECHARGE, 1);
        LINK_MV = PACK_MV + side * 801;
        rig_run(&rig, 299);
        LINK_MV -= side;
        if (i / 2 == 1) {
            assert_trips(PRECHARGE_FAST, BMS_CONTACTOR_PRECHARGE, 1);
            assert_true(rig.rises[COILS] == 0 && contactors.precharge_ms == 0);
        } else {
            assert_next(POSITIVE | PRECHARGE, 1);
        }
    }
}

TEST(a_link_that_has_not_moved_blames_a_contactor_without_feedback)
{
    static const struct {
        unsigned fitted, feedback;
        int32_t start_mv, end_mv;
        unsigned stuck;
    } cases[] = {{ALL, 0, 0, 1000, PRECHARGE},
                 {ALL, 0, 0, 1001, 0},
                 {ALL, 0, 4000, 4000, 0},
                 {ALL, PRECHARGE, 0, 0, NEGATIVE},
                 {ALL, PRECHARGE, 0, 1001, 0},
                 {ALL, PRECHARGE | NEGATIVE, 0, 0, 0},
                 {POSITIVE | PRECHARGE, PRECHARGE, 0, 0, 0}};
    for (size_t i = 0; i < BMS_COUNT(cases); i++) {
        prepare_contactors(cases[i].fitted, cases[i].feedback);
        LINK_MV = cases[i].start_mv;
        start(BMS_MODE_DRIVE);
        run_to_precharge();
        LINK_MV = cases[i].end_mv;
        if (cases[i].stuck != 0) {
            assert_trips(CONTACTOR_STUCK_OPEN, cases[i].stuck / 2, 1000);
        } else {
            assert_trips(PRECHARGE_SLOW, BMS_CONTACTOR_PRECHARGE, 1000);
        }
    }
}

TEST(a_link_that_leaves_a_connected_pack_or_is_lost_trips_after_250_ms)
{
    for (int side = -1; side <= 1; side++) {
        prepare_contactors(ALL, 0);
        start(BMS_MODE_DRIVE);
        connect();
        LINK_MV += side * PACK_MV / 8;
        assert_int_equal(next_event(), NEVER);
        LINK_MV += side;
        if (side != 0) {
            assert_trips(CONTACTOR_STUCK_OPEN, BMS_CONTACTOR_POSITIVE, 250);
        } else {
            rig.status[BMS_LINK_MV][0] = BMS_ERR_RANGE;
            assert_trips(SENSOR, 0, 250);
        }
    }
}

TEST(a_link_must_be_seen_to_stay_up_before_it_is_a_weld)
{
    for (int lost = 0; lost < 2; lost++) {
        prepare_contactors(ALL, 0);
        contactors_config.discharge_ms = 700;
        start(BMS_MODE_DRIVE);
        connect();
        rig_run(&rig, 1000);
        assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_STANDBY), BMS_OK);
        assert_next(0, 1);
        LINK_MV = PACK_MV / 4;
        rig.status[BMS_LINK_MV][0] = lost ? BMS_ERR_RANGE : BMS_OK;
        rig_run(&rig, lost ? 3000 : 0);
        rig.status[BMS_LINK_MV][0] = BMS_OK;
        assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_DRIVE), BMS_OK);
        assert_trips(CONTACTOR_WELDED, BMS_CONTACTOR_POSITIVE, 700);
    }
}

TEST(an_old_sample_of_the_link_does_not_show_that_a_contactor_has_settled)
{
    prepare_contactors(POSITIVE | PRECHARGE, 0);
    rig.period_us = 80000;
    LINK_MV = PACK_MV;
    start(BMS_MODE_DRIVE);
    assert_next(PRECHARGE, 1);
    assert_next(POSITIVE | PRECHARGE, 320 - 201); /* The first sample from 100 ms on. */
}

TEST(feedback_may_disagree_for_the_settling_time)
{
    static const unsigned fitted[] = {1, 6, 6};
    for (unsigned index = 0; index < 3; index++) {
        prepare_relay(fitted[index], 1U << index);
        start(BMS_MODE_DRIVE);
        disobedient = 1U << index;
        assert_next(fitted[index], 1);
        assert_trips(CONTACTOR_STUCK_OPEN, index, 101);

        prepare_relay(fitted[index], 1U << index);
        start(BMS_MODE_DRIVE);
        rig_run(&rig, 1000);
        disobedient = 1U << index;
        assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_STANDBY), BMS_OK);
        assert_next(0, 1);
        assert_trips(CONTACTOR_WELDED, index, 101);
        rig_run(&rig, 65536 - 70); /* Its 16-bit time stamp would have come round. */
        assert_int_equal(bms_pack_reset(&rig.pack), BMS_OK);
        assert_trips(CONTACTOR_WELDED, index, 1);
    }
}

TEST(current_above_weld_ma_through_an_open_switch_is_a_weld)
{
    for (int i = 0; i < 4; i++) {
        const int32_t sign = i % 2 == 0 ? 1 : -1;
        prepare_relay(i < 2 ? 1 : 6, 0);
        relay_config.weld_ma = 300;
        start(BMS_MODE_STANDBY);
        rig.value[BMS_CURRENT_MA][0] = sign * 300;
        assert_int_equal(next_event(), NEVER);
        rig.value[BMS_CURRENT_MA][0] += sign;
        assert_trips(CONTACTOR_WELDED, i < 2 ? BMS_RELAY_MAIN : i - 1, 100);
    }
}

/* The current dies away within the settling time, which is shorter than the task's period. */
static void load_while_closed(rig_t *pack)
{
    pack->value[BMS_CURRENT_MA][0] = coils() != 0 ? BMS_MA(-5) : 0;
}

TEST(a_current_that_was_sampled_before_a_trip_is_no_weld)
{
    for (int i = 0; i < 2; i++) {
        prepare_relay(i == 0 ? 1 : 6, 0);
        relay_config.weld_ma = 300;
        relay_config.settle_ms = 5;
        rig.config.call_interval_us = 10000;
        rig.world = load_while_closed;
        start(BMS_MODE_DRIVE);
        rig_run(&rig, 100);
        rig.value[BMS_CELL_UV][0] = BMS_UV(2.9);
        rig_run(&rig, 1000);
        assert_int_equal(rig.pack.protection.tripped, FAULT(CELL_UNDERVOLTAGE));
    }
}

TEST(a_diode_is_spared_above_diode_ma_and_only_in_the_allowed_direction)
{
    for (int32_t sign = -1; sign <= 1; sign += 2) {
        const unsigned allowed = 1U << (sign > 0 ? BMS_RELAY_CHARGE : BMS_RELAY_DISCHARGE);
        prepare_relay(6, 0);
        relay_config.diode_ma = 300;
        rig.config.protection.allow_recovery = true;
        rig.config.protection.self_clearing = UINT32_MAX;
        start(BMS_MODE_DRIVE);
        rig.value[BMS_CELL_UV][0] = BMS_UV(sign > 0 ? 2.9 : 4.25);
        assert_between(rig_run_until_open(&rig, 500), 250, 500);
        assert_true(coils() == allowed && rig.pack.mode == BMS_MODE_DRIVE);
        for (int32_t current_ma = -301; current_ma <= 301; current_ma++) {
            rig.value[BMS_CURRENT_MA][0] = sign * current_ma;
            rig_run(&rig, 1);
            assert_int_equal(coils(), current_ma > 300 ? 6 : allowed);
        }
    }
}

TEST(each_setting_is_refused_just_past_its_range)
{
    static const struct {
        uint16_t *setting;
        uint16_t sound, unsound;
        const char *field;
    } cases[] = {
        {&contactors_config.settle_ms, 999, 30001, "contactors.settle_ms"},
        {&contactors_config.precharge_max_ms, 101, 100, "contactors.precharge_max_ms"},
        {&contactors_config.precharge_max_ms, 30000, 30001, "contactors.precharge_max_ms"},
        {&contactors_config.precharge_min_ms, 999, 1000, "contactors.precharge_min_ms"},
        {&contactors_config.precharge_cpct, 8000, 7999, "contactors.precharge_cpct"},
        {&contactors_config.precharge_cpct, 9900, 9901, "contactors.precharge_cpct"},
        {&contactors_config.discharge_ms, 30000, 30001, "contactors.discharge_ms"},
        {&contactors_config.precharge.pin, BMS_PIN(0), 0, "contactors.precharge"},
        {&contactors_config.negative.pin, 0, 1, "contactors.negative"},
        {&contactors_config.interlock_pin, BMS_PIN(INTERLOCK), BMS_PIN(COILS), "contactors.interlock_pin"},
        {&relay_config.settle_ms, 30000, 30001, "relay.settle_ms"},
        {&relay_config.main.pin, 0, BMS_PIN(0), "relay.main"},
        {&relay_config.charge.pin, BMS_PIN(0), 1, "relay.charge"},
        {&relay_config.discharge.pin, BMS_PIN(0), 1, "relay.discharge"},
    };
    for (size_t i = 0; i < BMS_COUNT(cases); i++) {
        if (cases[i].field[0] == 'c') {
            prepare_contactors(ALL, 0);
        } else {
            prepare_relay(6, 0);
        }
        *cases[i].setting = cases[i].sound;
        assert_int_equal(rig_init(&rig, NULL), BMS_OK);
        *cases[i].setting = cases[i].unsound;
        assert_refuses(rig_init(&rig, &refused), cases[i].field);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_contactors_without_feedback_are_tested_for_a_weld),
        cmocka_unit_test(a_link_that_rises_by_a_sixteenth_in_a_weld_test_blames_the_likeliest),
        cmocka_unit_test(precharge_ends_within_5_percent_on_either_side_and_not_too_soon),
        cmocka_unit_test(a_link_that_has_not_moved_blames_a_contactor_without_feedback),
        cmocka_unit_test(a_link_that_leaves_a_connected_pack_or_is_lost_trips_after_250_ms),
        cmocka_unit_test(a_link_must_be_seen_to_stay_up_before_it_is_a_weld),
        cmocka_unit_test(an_old_sample_of_the_link_does_not_show_that_a_contactor_has_settled),
        cmocka_unit_test(feedback_may_disagree_for_the_settling_time),
        cmocka_unit_test(current_above_weld_ma_through_an_open_switch_is_a_weld),
        cmocka_unit_test(a_current_that_was_sampled_before_a_trip_is_no_weld),
        cmocka_unit_test(a_diode_is_spared_above_diode_ma_and_only_in_the_allowed_direction),
        cmocka_unit_test(each_setting_is_refused_just_past_its_range),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
