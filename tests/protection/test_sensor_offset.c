/* A current sensor's offset is not "charging", and a real charge in frost still is. */
#include "bms/relay.h"

#include "core_rig.h"
#include "testing.h"

enum { COIL = 10, OTHER_COIL };

typedef enum { NO_RELAY, RELAY_OPEN, RELAY_CLOSED, SWITCHES_OPEN, SWITCHES_CLOSED } wiring_t;

static rig_t rig;
static int32_t zero_ma; /* What the sensor reads from the start. */

static void park_in_frost(wiring_t wiring, int32_t charging_above_ma, int32_t charge_limit_ma)
{
    static bms_relay_config_t relay_config;
    static bms_relay_t relay;
    rig_prepare(&rig);
    rig.config.protection.charging_above_ma = charging_above_ma;
    rig.config.protection.current_ma =
        (bms_window_t){.min = charge_limit_ma - 128000, .max = charge_limit_ma};
    rig_set_all(&rig, BMS_TEMPERATURE_CDEG, BMS_CDEG(-5));
    rig.value[BMS_CURRENT_MA][0] = zero_ma;
    relay_config = wiring < SWITCHES_OPEN
                       ? (bms_relay_config_t){.main = {BMS_PIN(COIL)}}
                       : (bms_relay_config_t){.charge = {BMS_PIN(OTHER_COIL)}, .discharge = {BMS_PIN(COIL)}};
    if (wiring != NO_RELAY) {
        RIG_ADD(&rig, relay);
    }
    rig_start(&rig);
    rig_request(&rig,
                wiring == RELAY_CLOSED || wiring == SWITCHES_CLOSED ? BMS_MODE_DRIVE : BMS_MODE_STANDBY);
}

/*
 * The window is 128 A wide, so the margin over the sensor's zero is 125 mA, and up to 15 mA of rounding. A
 * zero is believed up to 0.5 A. With the switches open, the level is an eighth of the charge limit.
 */
TEST(a_current_counts_as_charging_only_above_what_an_offset_can_be)
{
    static const struct {
        wiring_t wiring;
        int32_t charging_above_ma, charge_limit_ma, zero_ma, quiet_ma, charging_ma;
    } cases[] = {
        {NO_RELAY, 0, 28000, 0, 125, 141},         {NO_RELAY, 0, 28000, 300, 425, 441},
        {RELAY_CLOSED, 0, 28000, 0, 125, 141},     {RELAY_CLOSED, 0, 28000, 400, 525, 541},
        {RELAY_CLOSED, 0, 28000, -400, 525, 541},  {SWITCHES_CLOSED, 0, 28000, 20, 145, 161},
        {RELAY_CLOSED, 0, 28000, -2000, 625, 641}, {RELAY_CLOSED, 50, 28000, 0, 50, 51},
        {RELAY_CLOSED, 0, 2000, 200, 250, 251},    {RELAY_OPEN, 0, 28000, 0, 3500, 3501},
        {SWITCHES_OPEN, 0, 28000, 0, 3500, 3501},  {RELAY_OPEN, 50, 28000, 0, 3500, 3501},
        {RELAY_OPEN, 4000, 28000, 0, 4000, 4001},  {RELAY_OPEN, 0, 2000, 0, 250, 251},
    };
    for (size_t i = 0; i < BMS_COUNT(cases); i++) {
        zero_ma = cases[i].zero_ma;
        park_in_frost(cases[i].wiring, cases[i].charging_above_ma, cases[i].charge_limit_ma);
        zero_ma = 0;
        rig_run(&rig, 20);
        rig.value[BMS_CURRENT_MA][0] = cases[i].quiet_ma;
        assert_int_equal(rig_run_until_open(&rig, 3000), UINT32_MAX);
        rig.value[BMS_CURRENT_MA][0] = cases[i].charging_ma;
        assert_between(rig_run_until_open(&rig, 3000), 500, 1000);
        assert_int_equal(rig.pack.protection.latched, FAULT(CHARGE_UNDERTEMPERATURE));
    }
}

TEST(noise_at_the_edge_of_the_charge_window_does_not_make_a_relay_chatter)
{
    park_in_frost(RELAY_OPEN, 0, 28000);
    rig_request(&rig, BMS_MODE_CHARGE);
    for (int i = 0; i < 100; i++) {
        rig_set_all(&rig, BMS_TEMPERATURE_CDEG, i % 2 != 0 ? 99 : -1);
        rig_run(&rig, 100);
    }
    assert_int_equal(rig.rises[COIL], 0);
    rig_set_all(&rig, BMS_TEMPERATURE_CDEG, 100);
    rig_run(&rig, 100);
    assert_true(rig.pins[COIL]);
}

TEST(losing_the_sensor_does_not_delay_the_trip_of_a_charge_in_frost)
{
    for (uint32_t lost_ms = 40; lost_ms <= 500; lost_ms += 20) {
        park_in_frost(RELAY_CLOSED, 0, 28000);
        rig.config.protection.self_clearing = FAULT(SENSOR);
        rig.value[BMS_CURRENT_MA][0] = 4000;
        rig_run(&rig, lost_ms);
        rig.status[BMS_CURRENT_MA][0] = BMS_ERR_RANGE;
        assert_between(lost_ms + rig_run_until_open(&rig, 3000), 250,
                       rig.pack.protection.temperature_reaction_ms);
        rig_run(&rig, 3000); /* Once the relay is open, no charge is taken to flow. */
        assert_true(lost_ms > 200 || rig.pack.protection.latched == 0);
    }
}

TEST(with_no_sensor_and_no_switch_a_request_to_charge_in_frost_opens_the_circuit)
{
    rig_prepare(&rig);
    rig_omit(&rig, BMS_CURRENT_MA);
    rig.config.protection.charging_above_ma = 500;
    assert_refuses(rig_init(&rig, &refused), "protection.charging_above_ma");
    rig.config.protection.charging_above_ma = 0;
    rig_start(&rig);
    for (int i = 0; i < 4; i++) {
        rig_set_all(&rig, BMS_TEMPERATURE_CDEG, BMS_CDEG(i < 2 ? -5 : 5));
        rig_request(&rig, i % 2 == 0 ? BMS_MODE_CHARGE : BMS_MODE_DRIVE);
        assert_int_equal(rig.pins[RIG_SHUTDOWN], i != 0);
    }

    park_in_frost(NO_RELAY, 500, 28000); /* With a sensor, the current decides. */
    rig_request(&rig, BMS_MODE_CHARGE);
    assert_true(rig.pins[RIG_SHUTDOWN]);
}

TEST(a_zero_that_drifts_while_the_relay_is_open_is_followed_but_a_spike_is_not)
{
    for (int spike = 0; spike < 2; spike++) {
        park_in_frost(RELAY_OPEN, 0, 28000);
        rig.value[BMS_CURRENT_MA][0] = 400;
        rig_run(&rig, spike ? 20 : 1000);
        rig_request(&rig, BMS_MODE_DRIVE);
        assert_int_equal(rig_run_until_open(&rig, 3000) == UINT32_MAX, !spike);
    }
}

TEST(a_pack_that_was_parked_in_frost_can_be_driven)
{
    park_in_frost(RELAY_OPEN, 0, 28000);
    rig.value[BMS_CURRENT_MA][0] = 20;
    rig_run(&rig, 10000);
    rig_request(&rig, BMS_MODE_DRIVE);
    rig_run(&rig, 10000);
    assert_true(rig.pins[COIL] && rig.pack.protection.tripped == 0);
}

TEST(a_charge_that_goes_on_after_the_trip_is_still_a_charge)
{
    park_in_frost(RELAY_CLOSED, 0, 28000);
    rig.config.protection.self_clearing = FAULT(CHARGE_UNDERTEMPERATURE);
    rig.value[BMS_CURRENT_MA][0] = 1000;
    rig_run(&rig, 30000);
    assert_true(rig.closings == 1 && !rig.pins[RIG_SHUTDOWN]);
    rig_set_all(&rig, BMS_TEMPERATURE_CDEG, BMS_CDEG(5));
    rig_run(&rig, 500); /* Its timer was still full. */
    assert_false(rig.pins[RIG_SHUTDOWN]);
    rig_run(&rig, 1000);
    assert_true(rig.pins[COIL]);
}

/* As when only its lower end is written. */
TEST(a_charge_window_that_ends_at_zero_trips_like_any_other)
{
    static const struct {
        int32_t temperature_cdeg;
        bms_fault_set_t tripped;
    } cases[] = {{BMS_CDEG(-10), FAULT(CHARGE_UNDERTEMPERATURE)},
                 {BMS_CDEG(-2), 0},
                 {BMS_CDEG(25), FAULT(CHARGE_OVERTEMPERATURE)}};
    for (size_t i = 0; i < BMS_COUNT(cases); i++) {
        rig_prepare(&rig);
        rig.config.protection.charge_temperature_cdeg = (bms_window_t){.min = BMS_CDEG(-5)};
        rig_set_all(&rig, BMS_TEMPERATURE_CDEG, cases[i].temperature_cdeg);
        rig.value[BMS_CURRENT_MA][0] = 0;
        rig_start(&rig);
        rig.value[BMS_CURRENT_MA][0] = 5000;
        rig_run(&rig, 1000);
        assert_int_equal(rig.pack.protection.tripped, cases[i].tripped);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_current_counts_as_charging_only_above_what_an_offset_can_be),
        cmocka_unit_test(noise_at_the_edge_of_the_charge_window_does_not_make_a_relay_chatter),
        cmocka_unit_test(losing_the_sensor_does_not_delay_the_trip_of_a_charge_in_frost),
        cmocka_unit_test(with_no_sensor_and_no_switch_a_request_to_charge_in_frost_opens_the_circuit),
        cmocka_unit_test(a_zero_that_drifts_while_the_relay_is_open_is_followed_but_a_spike_is_not),
        cmocka_unit_test(a_pack_that_was_parked_in_frost_can_be_driven),
        cmocka_unit_test(a_charge_that_goes_on_after_the_trip_is_still_a_charge),
        cmocka_unit_test(a_charge_window_that_ends_at_zero_trips_like_any_other),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
