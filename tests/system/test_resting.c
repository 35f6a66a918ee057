/* Parts rest between the ticks of protection, and that must not delay what they do about a request or a stop.
 */
#include "control_rig.h"

/* Each run begins this much later, so that they fall all over a tick of 7 ms. */
#define STEP_US 250U
#define RUNS 28U

static void step_briskly(rig_t *rig, unsigned steps)
{
    for (; steps != 0; steps--) {
        bms_sim_advance(rig->sim, STEP_US);
        (void)bms_pack_step(&rig->pack);
    }
}

static void charge_into_a_tick(rig_t *rig, unsigned steps)
{
    rig_enter(rig, BMS_MODE_CHARGE);
    rig_run(rig, 0.3);
    step_briskly(rig, steps);
    assert_true(rig->charger.command.enable);
}

static void assert_stops_in_one_step(rig_t *rig)
{
    step_briskly(rig, 1);
    assert_int_equal(rig_coils(rig), 0);
    assert_false(rig->charger.command.enable);
}

TEST(the_step_after_a_request_opens_the_contactors_and_stops_the_charger)
{
    rig_t rig;
    rig_car(&rig);
    rig_start(&rig);
    for (unsigned run = 0; run < RUNS; run++) {
        charge_into_a_tick(&rig, run);
        assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_STANDBY), BMS_OK);
        assert_stops_in_one_step(&rig);
        rig_run(&rig, 0.5);
    }
    rig_finish(&rig);
}

TEST(the_step_after_an_emergency_stop_does_the_same)
{
    rig_t rig;
    rig_car(&rig);
    rig.wiring.interlock_pin = INTERLOCK_PIN;
    rig.contactors_config.interlock_pin = INTERLOCK_PIN;
    rig_start(&rig);
    for (unsigned run = 0; run < RUNS; run++) {
        charge_into_a_tick(&rig, run);
        bms_sim_power_stop(rig.power, true);
        assert_stops_in_one_step(&rig);
        rig_run(&rig, 0.5);
        bms_sim_power_stop(rig.power, false);
        rig_run(&rig, 0.1);
    }
    rig_finish(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_step_after_a_request_opens_the_contactors_and_stops_the_charger),
        cmocka_unit_test(the_step_after_an_emergency_stop_does_the_same),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
