/* Each rule of the charge control and of the inverter part, on readings that the test sets. */
#include <string.h>

#include "bms/charger.h"
#include "bms/inverter.h"
#include "bms/relay.h"

#include "core_rig.h"
#include "testing.h"

enum { CHARGE_PIN = 10, DISCHARGE_PIN, STEP_MS = 20, MINUTE_MS = 60000, FIRST_ID = 0x350 };

static rig_t rig;
static bms_inverter_t inverter;
static bms_inverter_config_t inverter_config;
static bms_estimate_t estimate;
static const bms_inverter_limits_t *const limits = &inverter.control.limits;

static struct {
    bool full;
    uint8_t data[16][8];
    unsigned count[16];
} bus;

static bms_status_t can_send(void *context, const bms_can_frame_t *frame)
{
    (void)context;
    if (bus.full) {
        return BMS_ERR_FULL;
    }
    assert_between(frame->id, FIRST_ID, FIRST_ID + 15);
    memcpy(bus.data[frame->id - FIRST_ID], frame->data, 8);
    bus.count[frame->id - FIRST_ID]++;
    return BMS_OK;
}

static unsigned word(unsigned id, size_t number)
{
    return bus.data[id - FIRST_ID][2 * number] + 256U * bus.data[id - FIRST_ID][2 * number + 1];
}

static bms_status_t publish_estimate(void *state, const void *config, bms_pack_t *pack, const char **refused)
{
    (void)config, (void)refused;
    pack->estimate = state;
    return BMS_OK;
}

static uint32_t idle(void *state, bms_pack_t *pack)
{
    (void)state, (void)pack;
    return BMS_IDLE_US;
}

static void set_cells(double lowest_v, double others_v, double highest_v)
{
    rig_set_all(&rig, BMS_CELL_UV, BMS_UV(others_v));
    rig.value[BMS_CELL_UV][0] = BMS_UV(lowest_v);
    rig.value[BMS_CELL_UV][1] = BMS_UV(highest_v);
}

static void set_all_cells(double cell_v)
{
    set_cells(cell_v, cell_v, cell_v);
}

static void prepare(void)
{
    static const bms_part_type_t own_estimator = {.init = publish_estimate, .step = idle};
    static const bms_relay_config_t relay_config = {.charge = {BMS_PIN(CHARGE_PIN)},
                                                    .discharge = {BMS_PIN(DISCHARGE_PIN)}};
    static bms_relay_t relay;

    rig_prepare(&rig);
    rig.config.call_interval_us = rig.period_us = STEP_MS * 1000;
    rig.config.protection.pack_mv = (bms_window_t){0};
    rig.config.protection.cell_uv = (bms_window_t){.min = BMS_UV(2.5), .max = BMS_UV(3.65)};
    rig.config.protection.current_ma = (bms_window_t){.min = BMS_MA(-150), .max = BMS_MA(150)};
    rig.hal.can_send = can_send;
    memset(&bus, 0, sizeof bus);
    memset(&inverter, 0xA5, sizeof inverter);
    inverter_config = (bms_inverter_config_t){.control = {.full_uv = BMS_UV(3.45),
                                                          .float_uv = BMS_UV(3.375),
                                                          .restart_uv = BMS_UV(3.3),
                                                          .empty_uv = BMS_UV(2.9),
                                                          .charge_ma = BMS_MA(100),
                                                          .discharge_ma = BMS_MA(120)},
                                              .connect_at_start = true};
    estimate = (bms_estimate_t){.status = BMS_OK, .soc_cpct = BMS_CPCT(50)};
    set_all_cells(3.3);
    RIG_ADD(&rig, relay);
    RIG_ADD(&rig, inverter);
    rig_add(&rig, (bms_part_t){&own_estimator, &estimate, &estimate});
}

/* Long enough for every limit to have risen. */
static void settle(void)
{
    rig_run(&rig, 8 * MINUTE_MS);
}

static void start(void)
{
    rig_start(&rig);
    settle();
}

TEST(both_charge_limits_taper_on_the_highest_cell_and_fall_at_once)
{
    prepare();
    start();
    assert_true(word(0x351, 0) == 138 && word(0x351, 1) == 1000 && word(0x351, 2) == 1200 &&
                word(0x351, 3) == 116);
    set_cells(3.35, 3.35, 3.45);
    rig_run(&rig, 500);
    assert_int_equal(limits->charge_ma, 50000);
    assert_int_equal(limits->charge_mv, 4 * 3425); /* At which the highest would be at 3.5 V. */
    set_cells(3.34, 3.34, 3.5);
    rig_run(&rig, 500);
    assert_true(limits->charge_ma == 0 && limits->charge_mv == 4 * 3380 && limits->may_charge);
    set_all_cells(3.3);
    rig_run(&rig, 32000);
    assert_near(limits->charge_ma, 100000 * (1 - exp(-1)), 2000);
}

TEST(currents_are_derated_in_their_own_windows_and_for_a_low_cell)
{
    static const double cases[][4] = {{25, 3.3, 100, 120},  {5, 3.3, 50, 120}, {-1, 3.3, 0, 120},
                                      {42.5, 3.3, 25, 120}, {55, 3.3, 0, 60},  {-15, 3.3, 0, 60},
                                      {25, 2.95, 100, 60},  {25, 2.79, 10, 0}};
    for (size_t i = 0; i < BMS_COUNT(cases); i++) {
        prepare();
        inverter_config.control.low_cell_uv = BMS_UV(2.8);
        rig.value[BMS_TEMPERATURE_CDEG][1] = BMS_CDEG(cases[i][0]);
        set_cells(cases[i][1], 3.3, 3.3);
        start();
        assert_int_equal(limits->charge_ma, BMS_MA(cases[i][2]));
        assert_int_equal(limits->discharge_ma, BMS_MA(cases[i][3]));
        assert_true(limits->may_charge || limits->charge_mv == 4 * 3300);
    }
}

TEST(the_voltage_comes_down_while_too_much_flows)
{
    prepare();
    start();
    rig.value[BMS_CURRENT_MA][0] = BMS_MA(105);
    rig_run(&rig, MINUTE_MS);
    assert_int_equal(limits->charge_mv, 4 * 3450);
    rig.value[BMS_CURRENT_MA][0] = BMS_MA(106);
    rig_run(&rig, 5000);
    assert_between(limits->charge_mv, 4 * 3320, 4 * 3325);
    settle();
    assert_int_equal(limits->charge_mv, 4 * 3275);
    rig.value[BMS_CURRENT_MA][0] = BMS_MA(90);
    settle();
    assert_int_equal(limits->charge_mv, 4 * 3275);
    rig.value[BMS_CURRENT_MA][0] = BMS_MA(89);
    settle();
    assert_int_equal(limits->charge_mv, 4 * 3450);
}

static void fill(void)
{
    estimate.soc_cpct = BMS_CPCT(100);
    set_all_cells(3.45);
    rig_run(&rig, 10 * MINUTE_MS + 1000);
}

TEST(it_is_100_percent_only_after_its_time_at_the_top_which_a_cloud_does_not_count_towards)
{
    prepare();
    estimate.soc_cpct = BMS_CPCT(100);
    start();
    set_all_cells(3.425);
    rig.value[BMS_CURRENT_MA][0] = BMS_MA(5);
    rig_run(&rig, 20 * MINUTE_MS);
    rig.value[BMS_CURRENT_MA][0] = BMS_MA(4.9);
    rig_run(&rig, 9 * MINUTE_MS);
    assert_int_equal(inverter.control.stage, BMS_STAGE_ABSORPTION);
    set_all_cells(3.39);
    rig_run(&rig, 20 * MINUTE_MS);
    set_all_cells(3.45);
    rig_run(&rig, MINUTE_MS - 2000);
    assert_int_equal(word(0x355, 0), 99);
    rig_run(&rig, 4000);
    assert_true(inverter.control.stage == BMS_STAGE_FLOAT && word(0x355, 0) == 100);
    rig.value[BMS_CURRENT_MA][0] = 0;
    rig_run(&rig, 3 * MINUTE_MS);
    assert_near(limits->charge_mv, 4 * (3450 - 100 / 16.0), 2);
    set_all_cells(3.375);
    rig_run(&rig, 40 * MINUTE_MS);
    assert_true(limits->charge_mv == 4 * 3375 && limits->charge_ma == 0);
}

TEST(the_balancer_gets_its_time_and_no_more)
{
    static bms_balancing_t balancing;
    for (int finishes = 0; finishes < 2; finishes++) {
        prepare();
        balancing.balanced = false;
        inverter_config.control.balancing = &balancing;
        inverter_config.control.balance_s = 900;
        rig_start(&rig);
        fill();
        rig_run(&rig, 4 * MINUTE_MS);
        assert_int_equal(inverter.control.stage, BMS_STAGE_ABSORPTION);
        balancing.balanced = finishes;
        rig_run(&rig, finishes ? 1000 : MINUTE_MS);
        assert_int_equal(inverter.control.stage, BMS_STAGE_FLOAT);
    }
}

TEST(a_new_charge_starts_after_a_minute_of_low_cells_or_low_soc)
{
    static const double cases[][3] = {
        {3.299, 100, true}, {3.3, 90, false}, {3.34, 89.9, true}, {3.37, 50, false}};
    for (size_t i = 0; i < BMS_COUNT(cases); i++) {
        prepare();
        rig_start(&rig);
        fill();
        rig_run(&rig, 5000);
        set_all_cells(cases[i][0]);
        estimate.soc_cpct = BMS_CPCT(cases[i][1]);
        rig_run(&rig, MINUTE_MS - 2000);
        assert_int_equal(inverter.control.stage, BMS_STAGE_FLOAT);
        rig_run(&rig, 4000);
        assert_int_equal(inverter.control.stage, cases[i][2] != 0 ? BMS_STAGE_BULK : BMS_STAGE_FLOAT);
    }
}

TEST(a_forced_charge_has_its_own_start_and_end)
{
    static const int steps[][2] = {{501, false},  {500, true},  {999, true},
                                   {1000, false}, {600, false}, {0, true}};
    prepare();
    start();
    for (size_t i = 0; i < BMS_COUNT(steps); i++) {
        estimate.soc_cpct = (uint16_t)steps[i][0];
        rig_run(&rig, 2000);
        assert_int_equal(word(0x35C, 0), steps[i][1] ? 0xF0 : 0xC0);
    }
    assert_int_equal(word(0x355, 0), 1);
}

TEST(an_empty_cell_overrules_the_soc_until_it_is_well_clear)
{
    prepare();
    start();
    set_cells(2.9, 3.2, 3.2);
    rig_run(&rig, 3000);
    assert_true(word(0x351, 2) == 0 && word(0x355, 0) == 50);
    rig_run(&rig, 3000);
    set_cells(2.999, 3.2, 3.2);
    rig_run(&rig, 25000);
    assert_true(word(0x351, 2) == 0 && word(0x355, 0) == 0 && word(0x35C, 0) == 0xB0);
    set_cells(3.0, 3.2, 3.2);
    rig_run(&rig, 2000);
    assert_true(word(0x351, 2) == 1200 && word(0x355, 0) == 50 && word(0x35C, 0) == 0xC0);
}

TEST(the_soc_and_a_forced_charge_count_from_where_a_cell_stayed_empty)
{
    /* The estimate, the SOC sent, and whether a charge is forced. */
    static const int steps[][3] = {{20, 1, true},   {27, 9, true}, {28, 10, false},
                                   {60, 50, false}, {10, 1, true}, {55, 50, false}};
    prepare();
    estimate.soc_cpct = BMS_CPCT(20);
    set_cells(2.9, 3.2, 3.2);
    start();
    assert_true(word(0x355, 0) == 0 && word(0x351, 2) == 0);
    set_cells(3.0, 3.2, 3.2);
    rig_run(&rig, 1000);
    for (size_t i = 0; i < BMS_COUNT(steps); i++) {
        estimate.soc_cpct = (uint16_t)(100 * steps[i][0]);
        rig_run(&rig, 2000);
        assert_int_equal(word(0x355, 0), steps[i][1]);
        assert_int_equal(limits->force_charge, steps[i][2]);
    }
    fill();
    rig_run(&rig, 10000);
    estimate.soc_cpct = BMS_CPCT(60);
    rig_run(&rig, 2000);
    assert_int_equal(word(0x355, 0), 60);
}

TEST(a_lost_reading_stops_the_charge_and_then_everything)
{
    for (int quantity = BMS_CELL_UV; quantity <= BMS_CURRENT_MA; quantity++) {
        prepare();
        rig.config.protection.electrical_timing.deadline_ms = 6000;
        rig.config.protection.temperature_timing.deadline_ms = 6000;
        start();
        rig.status[quantity][0] = BMS_ERR_SENSOR;
        rig_run(&rig, 800);
        const unsigned readings = bus.count[6];
        assert_true(word(0x351, 0) == 132 && word(0x351, 1) == 0 && word(0x351, 2) == 1200);
        assert_between(rig_run_until_open(&rig, 6000), 0, 6000);
        rig_run(&rig, 220);
        assert_true(word(0x351, 0) == 132 && word(0x351, 2) == 0 && word(0x35C, 0) == 0);
        assert_true(word(0x359, 0) == 0x0800 && bus.count[6] == readings);
    }
}

TEST(a_fault_that_the_inverter_can_cure_is_only_a_warning)
{
    prepare();
    rig.config.protection.self_clearing = FAULT(CELL_OVERVOLTAGE);
    rig.config.protection.allow_recovery = true;
    start();
    set_cells(3.3, 3.3, 3.7);
    rig_run(&rig, 2000);
    assert_true(word(0x359, 0) == 0 && word(0x359, 1) == 2 && word(0x351, 1) == 0 && word(0x351, 2) == 1200);
    assert_between(word(0x351, 0), 134, 136);
}

TEST(it_connects_once_and_only_if_told_to)
{
    for (int connects = 0; connects < 2; connects++) {
        prepare();
        inverter_config.connect_at_start = connects;
        rig_start(&rig);
        rig_run(&rig, 2000);
        assert_true(rig.pins[DISCHARGE_PIN] == connects && (word(0x351, 2) != 0) == connects);
        bms_pack_raise(&rig.pack, BMS_FAULT_APPLICATION, 0);
        assert_int_equal(bms_pack_reset(&rig.pack), BMS_OK);
        rig_run(&rig, 2000);
        assert_true(!rig.pins[DISCHARGE_PIN] && word(0x351, 2) == 0 && word(0x351, 0) == 132);
    }
}

TEST(a_set_goes_out_each_second_and_a_full_bus_is_counted)
{
    prepare();
    rig_start(&rig);
    rig_run(&rig, 500);
    memset(&bus, 0, sizeof bus);
    rig_run(&rig, 10000);
    assert_true(bus.count[1] == 10 && bus.count[14] == 10 && inverter.unsent_sets == 0);
    bus.full = true;
    rig_run(&rig, 3000);
    bus.full = false;
    rig_run(&rig, STEP_MS);
    assert_true(bus.count[1] == 11 && bus.count[14] == 11 && inverter.unsent_sets == 2);
}

static void restart_with(const uint8_t *bytes, uint32_t off_s)
{
    assert_int_equal(rig_init(&rig, NULL), BMS_OK);
    assert_int_equal(bms_charge_control_item.restore(&inverter.control, bytes, 7, off_s), BMS_OK);
    rig_run(&rig, 2000);
}

TEST(the_stage_a_forced_charge_and_the_days_survive_a_restart)
{
    static const uint8_t forced_after_719_h[] = {1,    0,    2,   0xCF,
                                                 0x02, 0x10, 0x27}; /* A sample of version 1. */
    uint8_t bytes[7];
    prepare();
    rig_start(&rig);
    fill();
    estimate.soc_cpct = BMS_CPCT(90); /* What the estimator makes of the end. */
    rig_run(&rig, 10000);
    assert_int_equal(word(0x355, 0), 100);
    estimate.soc_cpct = BMS_CPCT(85.5);
    assert_int_equal(bms_charge_control_item.save(&inverter.control, bytes), sizeof bytes);
    set_all_cells(3.37);
    restart_with(bytes, BMS_OFF_UNKNOWN);
    assert_true(inverter.control.stage == BMS_STAGE_FLOAT && limits->charge_mv <= 4 * 3375);
    assert_int_equal(word(0x355, 0), 95);
    restart_with(bytes, 30 * 86400);
    assert_true(inverter.control.stage == BMS_STAGE_BULK && word(0x35C, 0) == 0xC8);

    estimate.soc_cpct = BMS_CPCT(8);
    restart_with(forced_after_719_h, 0);
    assert_int_equal(word(0x35C, 0), 0xF0);
    rig_run(&rig, 60 * MINUTE_MS);
    assert_int_equal(word(0x35C, 0), 0xF8);
    fill();
    assert_int_equal(word(0x35C, 0), 0xC0);
    assert_int_equal(bms_charge_control_item.restore(&inverter.control,
                                                     (const uint8_t[]){2, 0, 0, 0, 0, 0x10, 0x27}, 7, 0),
                     BMS_ERR_VERSION);
    assert_int_equal(
        bms_charge_control_item.restore(&inverter.control, (const uint8_t[]){1, 0, 0, 0, 0, 0, 0}, 7, 0),
        BMS_ERR_CORRUPT);
}

TEST(the_control_works_alone_and_without_an_estimate)
{
    bms_charge_control_t control;
    prepare();
    rig.config.part_count = 1;
    rig_start(&rig);
    assert_int_equal(bms_charge_control_init(&control, &inverter_config.control, &rig.config.protection,
                                             &rig.pack.snapshot, NULL),
                     BMS_OK);
    assert_true(control.limits.charge_mv == 4 * 3300 && control.limits.charge_ma == 0);
    for (int i = 0; i < 200; i++) {
        set_all_cells(i < 100 ? 2.9 : 3.2);
        rig_run(&rig, 100);
        bms_charge_control_step(&control, &rig.pack.protection, &rig.pack.snapshot, NULL, true);
        assert_true(i != 99 || (control.limits.force_charge && control.limits.discharge_ma == 0));
    }
    assert_true(!control.limits.force_charge && !control.limits.has_soc &&
                control.limits.discharge_ma == 120000);
}

static void check_refused(const char *field)
{
    assert_refuses(rig_init(&rig, &refused), field);
    prepare();
}

TEST(each_setting_is_refused_just_past_its_range)
{
    bms_charge_control_config_t *control = &inverter_config.control;
    const struct {
        int32_t *setting;
        int32_t sound, unsound;
        const char *field;
    } cases[] = {
        {&control->full_uv, 3450000, 3450, "control.full_uv"},
        {&control->full_uv, 3599999, 3600000, "control.ceiling_uv"},
        {&control->ceiling_uv, 3450001, 3450000, "control.ceiling_uv"},
        {&control->float_uv, 3450000, 3450001, "control.float_uv"},
        {&control->restart_uv, 3374999, 3375000, "control.restart_uv"},
        {&control->empty_uv, 2500001, 2500000, "control.empty_uv"},
        {&control->empty_uv, 3200000, 3200001, "control.empty_uv"},
        {&control->low_cell_uv, 2800000, 2800, "control.low_cell_uv"},
        {&control->charge_ma, 149999, 150000, "control.charge_ma"},
        {&control->discharge_ma, 149999, 150000, "control.discharge_ma"},
        {&control->discharge_ma, 1, -1, "control.discharge_ma"},
        {&control->end_ma, 99999, 100000, "control.end_ma"},
    };
    prepare();
    for (size_t i = 0; i < BMS_COUNT(cases); i++) {
        *cases[i].setting = cases[i].sound;
        assert_int_equal(rig_init(&rig, NULL), BMS_OK);
        *cases[i].setting = cases[i].unsound;
        check_refused(cases[i].field);
    }
    control->force_end_cpct = BMS_CPCT(5);
    check_refused("control.force_end_cpct");
    rig.config.protection.pack_mv = (bms_window_t){.min = 11599, .max = 13800};
    check_refused("control.full_uv");
    rig.config.protection.pack_mv = (bms_window_t){.min = 11600, .max = 13801};
    check_refused("control.empty_uv");
    control->restart_cpct = BMS_CPCT(100);
    check_refused("control.restart_cpct");
}

TEST(a_pack_that_does_not_fit_is_refused)
{
    static const bms_charger_config_t charger_config = {
        .cell_uv = BMS_UV(3.5), .current_ma = 1, .timeout_s = 1};
    static bms_charger_t charger;
    prepare();
    inverter_config.battery.protocol = BMS_INVERTER_SMA;
    check_refused("inverter.battery.protocol");
    inverter_config.battery.name = "NINECHARS";
    check_refused("inverter.battery.name");
    inverter_config.bus = 1;
    check_refused("inverter.bus");
    rig.config.part_count--;
    check_refused("inverter.estimate");
    rig_omit(&rig, BMS_CURRENT_MA);
    check_refused("control.charge_ma");
    RIG_ADD(&rig, charger);
    check_refused("parts");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(both_charge_limits_taper_on_the_highest_cell_and_fall_at_once),
        cmocka_unit_test(currents_are_derated_in_their_own_windows_and_for_a_low_cell),
        cmocka_unit_test(the_voltage_comes_down_while_too_much_flows),
        cmocka_unit_test(
            it_is_100_percent_only_after_its_time_at_the_top_which_a_cloud_does_not_count_towards),
        cmocka_unit_test(the_balancer_gets_its_time_and_no_more),
        cmocka_unit_test(a_new_charge_starts_after_a_minute_of_low_cells_or_low_soc),
        cmocka_unit_test(a_forced_charge_has_its_own_start_and_end),
        cmocka_unit_test(an_empty_cell_overrules_the_soc_until_it_is_well_clear),
        cmocka_unit_test(the_soc_and_a_forced_charge_count_from_where_a_cell_stayed_empty),
        cmocka_unit_test(a_lost_reading_stops_the_charge_and_then_everything),
        cmocka_unit_test(a_fault_that_the_inverter_can_cure_is_only_a_warning),
        cmocka_unit_test(it_connects_once_and_only_if_told_to),
        cmocka_unit_test(a_set_goes_out_each_second_and_a_full_bus_is_counted),
        cmocka_unit_test(the_stage_a_forced_charge_and_the_days_survive_a_restart),
        cmocka_unit_test(the_control_works_alone_and_without_an_estimate),
        cmocka_unit_test(each_setting_is_refused_just_past_its_range),
        cmocka_unit_test(a_pack_that_does_not_fit_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
