/* Each rule of the supply and the charger, at its edge, on readings that the test sets. */
#include <string.h>

#include "bms/charger.h"
#include "bms/relay.h"

#include "core_rig.h"
#include "testing.h"

enum { COIL = 10, ENABLE, STEP_MS = 10, LOOK_MS = 100 };

#define NEVER UINT32_MAX

static rig_t rig;
static bms_supply_t supply;
static bms_supply_config_t supply_config;
static bms_charger_t charger;
static bms_charger_config_t charger_config;
static bms_charger_status_t answer;
static bool answers;
static bms_charge_t *charge;

static void answer_as_charger(rig_t *pack)
{
    (void)pack;
    if (answers) {
        bms_charger_report(&charger, &answer);
    }
}

static void prepare(bool set_points)
{
    static const bms_relay_config_t relay_config = {.main = {BMS_PIN(COIL)}};
    static bms_relay_t relay;
    rig_prepare(&rig);
    rig.config.call_interval_us = STEP_MS * 1000;
    rig.period_us = STEP_MS * 1000;
    rig.config.protection.pack_mv = (bms_window_t){0};
    memset(&supply, 0xA5, sizeof supply);
    memset(&charger, 0xA5, sizeof charger);
    supply_config = (bms_supply_config_t){.full_uv = BMS_UV(4.1),
                                          .pause_uv = BMS_UV(4.15),
                                          .timeout_s = 3600,
                                          .pause_s = 4,
                                          .enable_pin = BMS_PIN(ENABLE)};
    charger_config = (bms_charger_config_t){.cell_uv = BMS_UV(4.1), .current_ma = 10240, .timeout_s = 3600};
    answer = (bms_charger_status_t){0};
    answers = true;
    RIG_ADD(&rig, relay);
    if (set_points) {
        RIG_ADD(&rig, charger);
        rig.world = answer_as_charger;
    } else {
        RIG_ADD(&rig, supply);
    }
    charge = set_points ? &charger.charge : &supply.charge;
}

static void start(void)
{
    rig_start(&rig);
    assert_int_equal(charge->phase, BMS_CHARGE_IDLE);
    rig_request(&rig, BMS_MODE_CHARGE);
    assert_int_equal(charge->phase, BMS_CHARGE_WAITING);
    rig_run(&rig, STEP_MS);
}

/* Runs until the phase changes, and returns the time that took. */
static uint32_t phase_lasts(uint32_t limit_ms)
{
    const bms_charge_phase_t phase = charge->phase;
    for (uint32_t ms = STEP_MS; ms <= limit_ms; ms += STEP_MS) {
        rig_run(&rig, STEP_MS);
        assert_int_equal(charge == &supply.charge ? rig.pins[ENABLE] : charger.command.enable,
                         charge->phase == BMS_CHARGE_RUNNING);
        if (charge->phase != phase) {
            return ms;
        }
    }
    return NEVER;
}

#define assert_enters(next, after_ms)                              \
    do {                                                           \
        assert_int_equal(phase_lasts((after_ms) + 500), after_ms); \
        assert_int_equal(charge->phase, BMS_CHARGE_##next);        \
    } while (0)

static void set_cells(int32_t highest_uv, int32_t others_uv)
{
    rig_set_all(&rig, BMS_CELL_UV, others_uv);
    rig.value[BMS_CELL_UV][1] = highest_uv;
}

TEST(a_charge_stops_at_the_ends_of_its_window_and_resumes_2_degrees_inside)
{
    static const struct {
        int32_t min, max, edge, inwards;
    } cases[] = {
        {0, 4500, 4500, -1}, {500, 4500, 500, 1}, {-1000, 4500, -1000, 1}, {0, 0, 6000, -1}, {0, 0, 0, 1}};
    for (size_t i = 0; i < 2 * BMS_COUNT(cases); i++) {
        int32_t *cdeg = &rig.value[BMS_TEMPERATURE_CDEG][1];
        prepare(i % 2 != 0);
        rig.config.protection.charge_temperature_cdeg =
            (bms_window_t){.min = cases[i / 2].min, .max = cases[i / 2].max};
        start();
        *cdeg = cases[i / 2].edge + cases[i / 2].inwards;
        assert_int_equal(phase_lasts(1000), NEVER);
        *cdeg = cases[i / 2].edge;
        assert_enters(WAITING, LOOK_MS);
        *cdeg += 200 * cases[i / 2].inwards;
        assert_int_equal(phase_lasts(1000), NEVER);
        *cdeg += cases[i / 2].inwards;
        assert_enters(RUNNING, LOOK_MS);
    }
}

TEST(the_time_out_counts_neither_waiting_nor_an_earlier_charge)
{
    for (int set_points = 0; set_points < 2; set_points++) {
        prepare(set_points);
        supply_config.timeout_s = charger_config.timeout_s = 3;
        start();
        rig_run(&rig, 2000);
        rig_request(&rig, BMS_MODE_STANDBY);
        assert_int_equal(charge->phase, BMS_CHARGE_IDLE);
        rig_request(&rig, BMS_MODE_CHARGE);
        rig_run(&rig, 910);
        rig.value[BMS_TEMPERATURE_CDEG][0] = BMS_CDEG(-5);
        rig_run(&rig, 5000);
        assert_int_equal(charge->elapsed_ms, 1000);
        rig.value[BMS_TEMPERATURE_CDEG][0] = BMS_CDEG(25);
        assert_enters(RUNNING, LOOK_MS);
        assert_enters(WAITING, 1900);
        assert_int_equal(rig.pack.protection.latched, FAULT(CHARGE_TIMEOUT));
    }
}

TEST(a_supply_pauses_at_the_ceiling_until_the_cell_rests_below_full)
{
    static const bms_balancing_t unfinished = {.balanced = false};
    prepare(false);
    supply_config.pause_s = 0;
    supply_config.balancing = &unfinished;
    start();
    set_cells(BMS_UV(4.1499), BMS_UV(4.0));
    assert_int_equal(phase_lasts(400000), NEVER);
    set_cells(BMS_UV(4.15), BMS_UV(4.0));
    assert_enters(PAUSED, LOOK_MS);
    set_cells(BMS_UV(4.0999), BMS_UV(4.0));
    assert_enters(RUNNING, 60000);
    set_cells(BMS_UV(4.15), BMS_UV(4.0));
    assert_enters(PAUSED, LOOK_MS);
    set_cells(BMS_UV(4.1), BMS_UV(4.0));
    assert_int_equal(phase_lasts(100000), NEVER);
}

TEST(a_supply_runs_for_a_pause_before_it_looks_at_the_cells_at_rest)
{
    static const struct {
        int32_t highest_uv, others_uv, delta_uv;
        uint32_t runs_ms;
    } cases[] = {{4100000, 4100000, 0, 4000},      {4100000, 4099900, 0, 20000},
                 {4050000, 3000000, 0, 20000},     {4049900, 3000000, 0, NEVER},
                 {3900100, 3800000, 100000, 4000}, {3900000, 3800000, 100000, NEVER}};
    for (size_t i = 0; i < BMS_COUNT(cases); i++) {
        prepare(false);
        supply_config.pause_delta_uv = cases[i].delta_uv;
        start();
        set_cells(cases[i].highest_uv, cases[i].others_uv);
        assert_int_equal(phase_lasts(60000), cases[i].runs_ms == NEVER ? NEVER : cases[i].runs_ms - LOOK_MS);
    }
}

TEST(without_a_sensor_it_is_done_if_the_cells_rest_full_or_hardly_fall)
{
    static const int32_t cases[][3] = {{4120000, 4097000, true},
                                       {4120000, 4096900, false},
                                       {4060000, 4057100, true},
                                       {4060000, 4057000, false}};
    for (size_t i = 0; i < BMS_COUNT(cases); i++) {
        prepare(false);
        start();
        set_cells(cases[i][0], cases[i][0]);
        assert_between(phase_lasts(60000), 3900, 20000);
        set_cells(cases[i][1], cases[i][1]);
        assert_int_equal(phase_lasts(60000), 4000);
        assert_int_equal(charge->phase, cases[i][2] ? BMS_CHARGE_DONE : BMS_CHARGE_RUNNING);
        assert_int_equal(rig.pack.requested_mode, cases[i][2] ? BMS_MODE_STANDBY : BMS_MODE_CHARGE);
        assert_int_equal(phase_lasts(2000), NEVER);
    }
}

TEST(a_full_cell_is_not_switched_on_to_at_all)
{
    prepare(false);
    set_cells(BMS_UV(4.1), BMS_UV(4.0));
    start();
    assert_enters(DONE, 4000);
    assert_int_equal(rig.rises[ENABLE], 0);
}

TEST(with_a_sensor_10_s_of_low_current_end_the_charge_or_blame_the_supply)
{
    for (int near_full = 0; near_full < 2; near_full++) {
        prepare(false);
        supply_config.end_ma = 200;
        set_cells(near_full ? 4050000 : 4049900, BMS_UV(4.0));
        start();
        rig_run(&rig, 9000);
        rig.value[BMS_CURRENT_MA][0] = 200;
        assert_int_equal(phase_lasts(30000), NEVER);
        rig.value[BMS_CURRENT_MA][0] = 199;
        rig_run(&rig, 9990);
        assert_true(rig.pins[ENABLE]);
        rig_run(&rig, STEP_MS);
        assert_false(rig.pins[ENABLE]);
        assert_int_equal(rig.pack.protection.latched, near_full ? 0 : FAULT(CHARGER));
        if (near_full) {
            set_cells(BMS_UV(4.0), BMS_UV(3.9));
            assert_enters(DONE, 4000);
        }
    }
}

/* Each of 320 looks closes 1/320 of the gap, which alone leaves 1/e of it, and adds 3 mA. */
TEST(the_chargers_current_rises_softly_and_falls_at_once)
{
    prepare(true);
    start();
    assert_true(charger.command.voltage_mv == 16400 && charger.command.current_ma == 35);
    rig_run(&rig, 31900);
    assert_near(charger.command.current_ma, (10240 + 2.5 * 320) * (1 - exp(-1)), 30);
    rig_run(&rig, 60000);
    assert_int_equal(charger.command.current_ma, 10240);
    rig.value[BMS_TEMPERATURE_CDEG][0] = BMS_CDEG(37.5);
    rig_run(&rig, LOOK_MS);
    assert_int_equal(charger.command.current_ma, 7680);
    set_cells(BMS_UV(4.085), BMS_UV(3.7));
    rig_run(&rig, LOOK_MS);
    assert_int_equal(charger.command.current_ma, 5120);
    charger_config.derate_cdeg = 3000;
    rig_run(&rig, LOOK_MS);
    assert_int_equal(charger.command.current_ma, 2560);
    set_cells(BMS_UV(4.11), BMS_UV(3.7));
    rig_run(&rig, LOOK_MS);
    assert_int_equal(charger.command.current_ma, 0);
}

TEST(the_charger_is_done_after_30_s_of_low_current_near_the_top)
{
    static const struct {
        int32_t end_ma, current_ma, cell_uv, cdeg;
        bool done;
    } cases[] = {{0, 511, 4050000, 2500, true},   {0, 512, 4050000, 2500, false},
                 {0, 511, 4049900, 2500, false},  {1000, 999, 4050000, 2500, true},
                 {5120, 0, 4050000, 4000, false}, {5119, 0, 4050000, 4000, true}};
    for (size_t i = 0; i < 2 * BMS_COUNT(cases); i++) {
        prepare(true);
        charger_config.end_ma = cases[i / 2].end_ma;
        if (i % 2 != 0) {
            rig_omit(&rig, BMS_CURRENT_MA);
            answer.current_ma = cases[i / 2].current_ma;
        }
        start();
        rig.value[BMS_CURRENT_MA][0] = cases[i / 2].current_ma;
        rig.value[BMS_TEMPERATURE_CDEG][0] = cases[i / 2].cdeg;
        set_cells(cases[i / 2].cell_uv, BMS_UV(3.9));
        assert_int_equal(phase_lasts(70000), cases[i / 2].done ? 30000 : NEVER);
    }
}

TEST(a_charger_that_is_silent_or_gives_too_much_has_its_whole_time_in_each_charge)
{
    static const uint32_t patience_ms[] = {5000, 2000, 10000};
    for (size_t i = 0; i < BMS_COUNT(patience_ms); i++) {
        prepare(true);
        charger_config.silence_ms = i == 1 ? 2000 : 0;
        set_cells(BMS_UV(4.1), BMS_UV(3.9)); /* So it is told to give nothing. */
        rig.value[BMS_CURRENT_MA][0] = 1024;
        start();
        assert_int_equal(rig_run_until_open(&rig, 20000), NEVER);
        answers = i != 0;
        answer.failed = i == 1;
        rig.value[BMS_CURRENT_MA][0] += i == 2;
        rig_run(&rig, 1500);
        rig_request(&rig, BMS_MODE_STANDBY);
        assert_int_equal(bms_pack_request(&rig.pack, BMS_MODE_CHARGE), BMS_OK);
        assert_int_equal(rig_run_until_open(&rig, 20000), patience_ms[i] + STEP_MS);
        assert_true(rig.pack.protection.latched == FAULT(CHARGER) && !charger.command.enable);
    }
}

TEST(in_a_window_below_freezing_the_charger_gives_its_derated_current)
{
    prepare(true);
    rig.config.protection.charge_temperature_cdeg = (bms_window_t){.min = BMS_CDEG(-10), .max = BMS_CDEG(45)};
    rig_set_all(&rig, BMS_TEMPERATURE_CDEG, BMS_CDEG(-5));
    start();
    rig_run(&rig, 90000);
    assert_int_equal(charger.command.current_ma, 5120);
}

TEST(a_low_cell_gets_a_tenth_and_that_does_not_pass_for_the_end)
{
    prepare(true);
    charger_config.low_cell_uv = BMS_UV(3.2);
    charger_config.end_ma = 2000;
    set_cells(BMS_UV(4.06), BMS_UV(3.1999));
    start();
    assert_int_equal(phase_lasts(90000), NEVER);
    assert_int_equal(charger.command.current_ma, 1024);
    set_cells(BMS_UV(3.5), BMS_UV(3.2));
    rig_run(&rig, 1000);
    assert_between(charger.command.current_ma, 1100, 1500);
    rig_run(&rig, 90000);
    assert_int_equal(charger.command.current_ma, 10240);
}

TEST(a_slow_charger_is_given_its_time_to_stop_and_to_start)
{
    for (int ending = 0; ending < 2; ending++) {
        prepare(true);
        charger_config.response_s = 60;
        set_cells(BMS_UV(4.1), BMS_UV(3.9)); /* So it is told to give nothing. */
        rig.value[BMS_CURRENT_MA][0] = ending ? 0 : 2000;
        start();
        assert_near(ending ? phase_lasts(100000) : rig_run_until_open(&rig, 100000), ending ? 88000 : 68000,
                    2 * LOOK_MS);
        assert_int_equal(rig.pack.protection.latched, ending ? 0 : FAULT(CHARGER));
    }
}

/* Near the top, where a current that has gone could pass for the end of the charge. */
TEST(a_charger_waits_for_the_mains_and_starts_again_softly)
{
    prepare(true);
    charger_config.outage_s = 120;
    set_cells(BMS_UV(4.06), BMS_UV(4.05));
    rig.value[BMS_CURRENT_MA][0] = 1000;
    start();
    for (int failed = 0; failed < 2; failed++) {
        rig.value[BMS_CURRENT_MA][0] = 1000;
        rig_run(&rig, 90000);
        assert_int_equal(charger.command.current_ma, 10240);
        rig.value[BMS_CURRENT_MA][0] = 0;
        answers = answer.failed = failed;
        assert_near(phase_lasts(10000), 5000, LOOK_MS);
        assert_int_equal(phase_lasts(119000), NEVER);
        assert_int_equal(charge->phase, BMS_CHARGE_WAITING);
        answers = true;
        answer.failed = false;
        assert_between(phase_lasts(1000), 0, 2 * LOOK_MS);
        assert_between(charger.command.current_ma, 1, 100);
    }
    answers = false;
    assert_near(rig_run_until_open(&rig, 200000), 125000, LOOK_MS);
    assert_int_equal(rig.pack.protection.latched, FAULT(CHARGER));
}

TEST(without_a_sensor_the_last_report_before_a_mains_cut_is_no_excess)
{
    prepare(true);
    rig_omit(&rig, BMS_CURRENT_MA);
    charger_config.outage_s = 120;
    start();
    rig_run(&rig, 200000);
    answer.current_ma = 10000;
    rig_run(&rig, 1000);
    answers = false;
    rig_run(&rig, 100000);
    assert_true(rig.pack.protection.tripped == 0 && charge->phase == BMS_CHARGE_WAITING);
    answer.current_ma = 0;
    answers = true;
    assert_between(phase_lasts(1000), 0, 2 * LOOK_MS);
}

TEST(a_supply_waits_for_the_mains)
{
    prepare(false);
    supply_config.end_ma = 200;
    supply_config.outage_s = 120;
    start();
    assert_int_equal(phase_lasts(129000), NEVER);
    rig.value[BMS_CURRENT_MA][0] = 2000;
    rig_run(&rig, 1000);
    rig.value[BMS_CURRENT_MA][0] = 0;
    assert_near(rig_run_until_open(&rig, 200000), 130000, LOOK_MS);
    assert_int_equal(rig.pack.protection.latched, FAULT(CHARGER));
}

static void start_with_a_dead_source(bool set_points)
{
    rig.config.protection.self_clearing = FAULT(CHARGER);
    supply_config.end_ma = 200;
    answers = !set_points;
    start();
    rig_run(&rig, 60000);
    assert_true(rig.pack.protection.tripped == FAULT(CHARGER) && rig.pack.protection.latched == 0);
}

TEST(a_self_clearing_charger_fault_ends_with_the_request)
{
    for (int set_points = 0; set_points < 2; set_points++) {
        prepare(set_points);
        start_with_a_dead_source(set_points);
        assert_true(!rig.pins[COIL] && rig.rises[COIL] == 1);
        rig_request(&rig, BMS_MODE_DRIVE);
        assert_true(rig.pins[COIL] && rig.pack.protection.tripped == 0);
    }
}

TEST(with_recovery_it_never_opens_the_discharge_switch)
{
    static const bms_relay_config_t switches = {.charge = {BMS_PIN(COIL)}, .discharge = {BMS_PIN(COIL + 2)}};
    for (int set_points = 0; set_points < 2; set_points++) {
        prepare(set_points);
        rig.parts[1].config = &switches;
        rig.config.protection.allow_recovery = true;
        start_with_a_dead_source(set_points);
        assert_true(!rig.pins[COIL] && rig.pins[COIL + 2] && rig.rises[COIL + 2] == 1);
    }
}

TEST(a_charger_that_cannot_be_stopped_latches_all_the_same)
{
    prepare(true);
    rig.config.protection.self_clearing = FAULT(CHARGER);
    set_cells(BMS_UV(4.1), BMS_UV(3.9));
    rig.value[BMS_CURRENT_MA][0] = 2000;
    start();
    rig_run(&rig, 11000);
    assert_int_equal(rig.pack.protection.latched, FAULT(CHARGER));
}

TEST(each_setting_is_refused_just_past_its_range)
{
    static const struct {
        int32_t *setting;
        int32_t sound, unsound;
        const char *field;
    } cases[] = {
        {&supply_config.full_uv, 3000001, 3000000, "supply.full_uv"},
        {&supply_config.pause_uv, 4100001, 4100000, "supply.pause_uv"},
        {&supply_config.pause_uv, 4199999, 4200000, "supply.pause_uv"},
        {&supply_config.pause_delta_uv, 0, -1, "supply.pause_delta_uv"},
        {(int32_t *)&supply_config.timeout_s, 30 * 86400, 30 * 86400 + 1, "supply.timeout_s"},
        {&charger_config.cell_uv, 3000001, 3000000, "charger.cell_uv"},
        {&charger_config.cell_uv, 4199999, 4200000, "charger.cell_uv"},
        {&charger_config.current_ma, 1, 0, "charger.current_ma"},
        {&charger_config.current_ma, 20000, 20001, "charger.current_ma"},
        {&charger_config.current_ma, 2000000, 2000001, "charger.current_ma"},
        {&charger_config.low_cell_uv, 100000, 99999, "charger.low_cell_uv"},
        {&charger_config.low_cell_uv, 4099999, 4100000, "charger.low_cell_uv"},
        {&charger_config.end_ma, 0, -1, "charger.end_ma"},
        {&charger_config.end_ma, 10239, 10240, "charger.end_ma"},
        {(int32_t *)&charger_config.timeout_s, 30 * 86400, 30 * 86400 + 1, "charger.timeout_s"},
    };
    for (size_t i = 0; i < BMS_COUNT(cases); i++) {
        prepare(cases[i].field[0] == 'c');
        if (cases[i].sound == 2000000) {
            rig_omit(&rig, BMS_CURRENT_MA);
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
        cmocka_unit_test(a_charge_stops_at_the_ends_of_its_window_and_resumes_2_degrees_inside),
        cmocka_unit_test(the_time_out_counts_neither_waiting_nor_an_earlier_charge),
        cmocka_unit_test(a_supply_pauses_at_the_ceiling_until_the_cell_rests_below_full),
        cmocka_unit_test(a_supply_runs_for_a_pause_before_it_looks_at_the_cells_at_rest),
        cmocka_unit_test(without_a_sensor_it_is_done_if_the_cells_rest_full_or_hardly_fall),
        cmocka_unit_test(a_full_cell_is_not_switched_on_to_at_all),
        cmocka_unit_test(with_a_sensor_10_s_of_low_current_end_the_charge_or_blame_the_supply),
        cmocka_unit_test(the_chargers_current_rises_softly_and_falls_at_once),
        cmocka_unit_test(the_charger_is_done_after_30_s_of_low_current_near_the_top),
        cmocka_unit_test(a_charger_that_is_silent_or_gives_too_much_has_its_whole_time_in_each_charge),
        cmocka_unit_test(in_a_window_below_freezing_the_charger_gives_its_derated_current),
        cmocka_unit_test(a_low_cell_gets_a_tenth_and_that_does_not_pass_for_the_end),
        cmocka_unit_test(a_slow_charger_is_given_its_time_to_stop_and_to_start),
        cmocka_unit_test(a_charger_waits_for_the_mains_and_starts_again_softly),
        cmocka_unit_test(without_a_sensor_the_last_report_before_a_mains_cut_is_no_excess),
        cmocka_unit_test(a_supply_waits_for_the_mains),
        cmocka_unit_test(a_self_clearing_charger_fault_ends_with_the_request),
        cmocka_unit_test(with_recovery_it_never_opens_the_discharge_switch),
        cmocka_unit_test(a_charger_that_cannot_be_stopped_latches_all_the_same),
        cmocka_unit_test(each_setting_is_refused_just_past_its_range),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
