/* Changing the settings of a running pack. */
#include <string.h>

#include "owner.h"

static owner_t owner;
static rig_t *const rig = &owner.rig;
static bms_protection_config_t *const limits = &owner.rig.config.protection;

static void start_car(void)
{
    owner_prepare(&owner, THREE_CONTACTORS);
    rig_start(rig);
    rig_run(rig, 1);
}

TEST(a_new_limit_trips_within_the_deadline)
{
    start_car();
    owner_heat(&owner, 40);
    assert_true(isinf(rig_run_until_trip(rig, 2)));
    owner_heat(&owner, 25);
    rig_run(rig, 0.5);

    owner_keep(&owner, "hottest", BMS_CDEG(35));
    assert_int_equal(bms_sim_pin_edges(rig->sim, (uint8_t)SHUTDOWN_PIN), 1);
    rig_enter(rig, BMS_MODE_DRIVE);
    owner_heat(&owner, 40);
    assert_between(rig_run_until_trip(rig, 2), 0.4, 1);
    assert_latched(rig, OVERTEMPERATURE, 0);
    rig_finish(rig);
}

TEST(a_limit_that_is_broken_already_gets_no_ride_through)
{
    start_car();
    assert_int_equal(owner_set(&owner, "hottest", BMS_CDEG(20), NULL), BMS_OK);
    assert_false(bms_sim_pin_active(rig->sim, SHUTDOWN_PIN));
    assert_int_equal(bms_pack_request(&rig->pack, BMS_MODE_DRIVE), BMS_OK);
    assert_between(rig_run_until_trip(rig, 2), 0, 1);
    assert_int_equal(bms_sim_pin_edges(rig->sim, (uint8_t)COIL_PIN(BMS_SIM_NEGATIVE)), 0);
    rig_finish(rig);
}

TEST(changes_are_made_together_or_not_at_all)
{
    const bms_change_t both[] = {{"cell_max", BMS_UV(4.1)}, {"charge_to", BMS_UV(4.05)}};
    const struct {
        bms_change_t second;
        bms_status_t status;
        const char *refused;
    } wrong[] = {
        {{"hottest", BMS_CDEG(60) + 1}, BMS_ERR_RANGE, "hottest"},
        {{"hottest", BMS_CDEG(20) - 1}, BMS_ERR_RANGE, "hottest"},
        {{"coldest", 0}, BMS_ERR_ARGUMENT, "coldest"},
        {{"cell_max", BMS_UV(4.2)}, BMS_ERR_ARGUMENT, "cell_max"},
        {{"charge_to", BMS_UV(4.1)}, BMS_ERR_CONFIG, "charger.cell_uv"},
    };
    start_car();
    const uint64_t written = bms_sim_counters(rig->sim)->storage_bytes;
    for (size_t i = 0; i < BMS_COUNT(wrong); i++) {
        const bms_change_t changes[] = {both[0], wrong[i].second};
        const char *refused = "";
        assert_int_equal(bms_settings_set(&owner.settings, changes, 2, &refused), wrong[i].status);
        assert_string_equal(refused, wrong[i].refused);
        assert_int_equal(limits->cell_uv.max, BMS_UV(4.2));
        assert_int_equal(rig->charger_config.cell_uv, BMS_UV(4.15));
    }
    rig_run(rig, 0.5);
    assert_int_equal(bms_sim_counters(rig->sim)->storage_bytes, written);

    assert_int_equal(bms_settings_set(&owner.settings, both, 2, NULL), BMS_OK);
    rig_enter(rig, BMS_MODE_CHARGE);
    rig_run(rig, 2);
    assert_between(rig->charger.command.voltage_mv, 4050 * RIG_CELLS, 4100 * RIG_CELLS);
    assert_int_equal(rig->pack.protection.tripped, 0);
    rig_finish(rig);
}

TEST(nothing_changes_while_the_pack_is_connected_or_about_to_be)
{
    for (arrangement_t arrangement = ONE_RELAY; arrangement < ARRANGEMENTS; arrangement++) {
        owner_prepare(&owner, arrangement);
        assert_int_equal(owner_set(&owner, "hottest", BMS_CDEG(50), NULL), BMS_ERR_STATE);
        rig_start(rig);
        for (bms_mode_t mode = BMS_MODE_DRIVE; mode <= BMS_MODE_CHARGE; mode++) {
            assert_int_equal(bms_pack_request(&rig->pack, mode), BMS_OK);
            assert_int_equal(owner_set(&owner, "hottest", BMS_CDEG(50), NULL), BMS_ERR_STATE);
            rig_enter(rig, mode);
            assert_int_equal(bms_pack_request(&rig->pack, BMS_MODE_STANDBY), BMS_OK);
            assert_int_equal(owner_set(&owner, "hottest", BMS_CDEG(50), NULL), BMS_ERR_STATE);
            rig_run(rig, 3);
        }
        assert_int_equal(limits->temperature_cdeg.max, BMS_CDEG(60));
        owner_keep(&owner, "hottest", BMS_CDEG(50));
        rig_finish(rig);
    }
}

TEST(a_pack_without_switches_must_be_at_rest_or_asleep)
{
    owner_prepare(&owner, THREE_CONTACTORS);
    rig_remove(rig, &bms_contactors_part);
    rig_start(rig);
    owner_keep(&owner, "hottest", BMS_CDEG(55));

    /* The simulator's contactors stay open, so it is the sensor that shows a load. */
    bms_sim_set_analog(rig->sim, CURRENT_CHANNEL, &(bms_sim_analog_t){BMS_SIM_PACK_CURRENT, 1948, 100, 0});
    rig_run(rig, 0.5);
    assert_int_equal(owner_set(&owner, "hottest", BMS_CDEG(50), NULL), BMS_ERR_STATE);
    assert_int_equal(bms_pack_request(&rig->pack, BMS_MODE_SLEEP), BMS_OK);
    owner_keep(&owner, "hottest", BMS_CDEG(50));
    rig_finish(rig);
}

TEST(a_latch_and_the_state_of_charge_outlast_a_change)
{
    start_car();
    owner_keep(&owner, "hottest", BMS_CDEG(35));
    bms_sim_set_soc(rig->sim, 4, 0.3);
    owner_heat(&owner, 40);
    rig_run(rig, 20);
    const owner_t before = owner;

    assert_int_equal(owner_set(&owner, "cell_max", BMS_UV(4.1), NULL), BMS_ERR_CONFIG);
    assert_memory_equal(&owner, &before, sizeof owner);
    assert_int_equal(owner_set(&owner, "hottest", BMS_CDEG(60), NULL), BMS_OK);
    assert_memory_equal(&owner.estimator, &before.estimator, sizeof owner.estimator);
    assert_memory_equal(owner.differences, before.differences, sizeof owner.differences);
    rig_run(rig, 2);
    assert_latched(rig, OVERTEMPERATURE, 0);
    assert_int_equal(bms_pack_reset(&rig->pack), BMS_OK);
    rig_finish(rig);
}

TEST(the_available_current_and_the_fan_follow_a_change)
{
    owner_prepare(&owner, THREE_CONTACTORS);
    owner_offer(&owner, (bms_setting_t){"draw", &limits->current_ma.min, BMS_MA(-15), BMS_MA(-1)});
    owner_offer(&owner, (bms_setting_t){"fan_from", &rig->fan_config.floor_cdeg, -1000, 4000});
    rig->fan_config.floor_duty_cpct = 0;
    rig_start(rig);
    rig_run(rig, 1);
    assert_between(owner.estimator.estimate.available[0].discharge_ma, 3000, 15000);

    owner_keep(&owner, "draw", BMS_MA(-2));
    owner_keep(&owner, "fan_from", 0);
    rig_run(rig, 1);
    assert_between(owner.estimator.estimate.available[0].discharge_ma, 1900, 2000);
    assert_near(bms_sim_pwm(rig->sim, 0), 0.5, 0.02);
    owner_keep(&owner, "fan_from", BMS_CDEG(25.8));
    rig_run(rig, 1);
    assert_near(bms_sim_pwm(rig->sim, 0), 0, 0);
    rig_finish(rig);
}

static bms_guard_t guards[2];
static const bms_guard_config_t GUARD = {
    .discharge = {.sustained_ma = 5000, .surge_ma = 12000, .surge_ms = 999}};

/* Ranges that reach well into what `init` refuses. */
static void offer_everything(owner_t *to, arrangement_t arrangement, bms_guard_t *guard)
{
    rig_t *its = &to->rig;
    bms_protection_config_t *protection = &its->config.protection;

    owner_prepare(to, arrangement);
    rig_remove(its, &bms_console_part);
    rig_add(its, (bms_part_t)BMS_PART(bms_guard, guard, &GUARD));
    to->estimator_config.margin_mv = 500;
    owner_offer(to, (bms_setting_t){"cell_min", &protection->cell_uv.min, 0, BMS_UV(4.2)});
    owner_offer(to, (bms_setting_t){"hysteresis", &protection->temperature_cdeg.hysteresis, -2000, 9000});
    owner_offer(to, (bms_setting_t){"out", &protection->current_ma.min, -20000, 1000});
    owner_offer(to, (bms_setting_t){"in", &protection->current_ma.max, 1, 9000});
    owner_offer(to, (bms_setting_t){"ride", &protection->electrical_timing.ride_through_ms, 0, 500});
    owner_offer(to, (bms_setting_t){"warm", &protection->temperature_timing.ride_through_ms, 0, 1000});
    owner_offer(to, (bms_setting_t){"floor", &its->balancing_config.floor_uv, BMS_UV(2), BMS_UV(4.3)});
    owner_offer(to, (bms_setting_t){"top", &its->balancing_config.top_uv, BMS_UV(3), BMS_UV(4.3)});
    if (arrangement >= TWO_CONTACTORS) {
        owner_offer(to, (bms_setting_t){"charge", &its->charger_config.current_ma, -1000, 9000});
        owner_offer(to, (bms_setting_t){"fan", &its->fan_config.full_cdeg, 0, 6000});
    } else {
        owner_offer(to, (bms_setting_t){"pause", &its->supply_config.pause_uv, BMS_UV(3.3), BMS_UV(4.3)});
    }
    to->storage_config.erase_us = 1000;
}

/* Gives the twin's configuration the present values of the owner's, but for the changes. */
static void configure_twin(owner_t *twin, const bms_change_t *changes, const uint32_t *places)
{
    rig_t *its = &twin->rig;
    its->config.protection = *limits;
    its->fan_config = rig->fan_config;
    its->charger_config.cell_uv = rig->charger_config.cell_uv;
    its->charger_config.current_ma = rig->charger_config.current_ma;
    its->supply_config.full_uv = rig->supply_config.full_uv;
    its->supply_config.pause_uv = rig->supply_config.pause_uv;
    its->balancing_config.floor_uv = rig->balancing_config.floor_uv;
    its->balancing_config.top_uv = rig->balancing_config.top_uv;
    for (size_t i = 0; i < 2; i++) {
        void *field = twin->list[places[i]].field;
        if (strstr("ride warm fan", changes[i].name) != NULL) {
            *(int16_t *)field = (int16_t)changes[i].value;
        } else {
            *(int32_t *)field = changes[i].value;
        }
    }
}

static bms_pack_config_t first_config;

static bms_status_t init_as_at_first(void *state, const void *config, bms_pack_t *pack, const char **refused)
{
    const bms_pack_config_t *present = pack->config;
    pack->config = &first_config;
    const bms_status_t status = bms_monitor_part.init(state, config, pack, refused);
    pack->config = present;
    return status;
}

static bms_status_t start_as_at_first(void *state, bms_pack_t *pack, const char **refused)
{
    const bms_pack_config_t *present = pack->config;
    pack->config = &first_config;
    const bms_status_t status = bms_monitor_part.start(state, pack, refused);
    pack->config = present;
    return status;
}

/* A running pack's chips keep their schedule, so the twin's must go on being planned for the first limits. */
static void keep_schedule(rig_t *twin)
{
    static bms_part_type_t monitor_part;
    monitor_part = bms_monitor_part;
    monitor_part.init = init_as_at_first;
    monitor_part.start = start_as_at_first;
    first_config = twin->config;
    assert_ptr_equal(twin->parts[0].type, &bms_monitor_part);
    twin->parts[0].type = &monitor_part;
}

static void compare_with_init(arrangement_t arrangement, uint64_t seed, char *seen, size_t seen_size)
{
    static owner_t twin;
    offer_everything(&owner, arrangement, &guards[0]);
    offer_everything(&twin, arrangement, &guards[1]);
    rig_start(rig);
    keep_schedule(&twin.rig);

    for (int round = 0; round < 500; round++) {
        const uint32_t count = owner.settings_config.count;
        uint32_t places[2] = {random_below(&seed, count)};
        places[1] = (places[0] + 1 + random_below(&seed, count - 1)) % count;
        bms_change_t changes[2];
        for (size_t i = 0; i < 2; i++) {
            const bms_setting_t *setting = &owner.list[places[i]];
            const uint32_t width = (uint32_t)(setting->max - setting->min);
            changes[i] =
                (bms_change_t){setting->name, setting->min + (int32_t)random_below(&seed, width + 1)};
        }
        const char *expected = "accepted";
        const char *refused = "accepted";
        configure_twin(&twin, changes, places);
        const bms_status_t status = rig_init(&twin.rig, &expected);
        assert_int_equal(bms_settings_set(&owner.settings, changes, 2, &refused), status);
        assert_string_equal(refused, expected);
        if (status == BMS_OK) {
            assert_int_equal(rig->pack.protection.electrical_reaction_ms,
                             twin.rig.pack.protection.electrical_reaction_ms);
            assert_int_equal(rig->pack.protection.temperature_reaction_ms,
                             twin.rig.pack.protection.temperature_reaction_ms);
        }
        if (strstr(seen, refused) == NULL) {
            (void)snprintf(seen + strlen(seen), seen_size - strlen(seen), "%s ", refused);
        }
        rig_run(rig, 0.01);
    }
    assert_int_equal(rig->pack.protection.tripped & FAULT(MEMORY), 0);
    rig_finish(rig);
    rig_finish(&twin.rig);
}

TEST(a_change_gets_the_verdict_of_init)
{
    static const char *const kinds[] = {
        "accepted",  "protection.cell_uv", "protection.electrical_timing", "protection.temperature_timing",
        "balancing", "charger.cell_uv",    "charger.current_ma",           "supply.pause_uv",
        "fan",       "guard.discharge",    "estimator.margin_mv",
    };
    char seen[1024] = "";
    compare_with_init(THREE_CONTACTORS, 1, seen, sizeof seen);
    compare_with_init(ONE_RELAY, 2, seen, sizeof seen);
    for (size_t i = 0; i < BMS_COUNT(kinds); i++) {
        if (strstr(seen, kinds[i]) == NULL) {
            fail_msg("%s is not among %s", kinds[i], seen);
        }
    }
}

TEST(an_active_balancer_has_its_say_and_its_pins_are_left_alone)
{
    static bms_active_balancer_t balancer;
    static const bms_active_balancer_config_t config = {
        .matrix =
            {{BMS_PIN(30), BMS_PIN(31), BMS_PIN(32), BMS_PIN(33)}, BMS_PIN(34), BMS_PIN(35), BMS_PIN(36), 16},
        .bleed_pin = BMS_PIN(37),
        .floor_uv = BMS_UV(3.0),
        .ceiling_uv = BMS_UV(4.195),
    };
    owner_prepare(&owner, ONE_RELAY);
    rig_add(rig, (bms_part_t)BMS_PART(bms_active_balancer, &balancer, &config));
    assert_int_equal(rig_init(rig, NULL), BMS_OK);
    assert_int_equal(bms_hal_set_pin(&rig->hal, config.matrix.enable_pin, true), BMS_OK);
    assert_refuses(owner_set(&owner, "cell_max", BMS_UV(4.195), &refused), "active_balancer.ceiling_uv");
    assert_int_equal(owner_set(&owner, "cell_max", BMS_UV(4.196), NULL), BMS_OK);
    assert_true(bms_sim_pin_active(rig->sim, config.matrix.enable_pin));
    rig_finish(rig);
}

TEST(a_shorter_ride_through_trips_sooner)
{
    owner_prepare(&owner, THREE_CONTACTORS);
    owner_offer(&owner, (bms_setting_t){"ride", &limits->temperature_timing.ride_through_ms, 50, 900});
    rig_start(rig);
    owner_keep(&owner, "ride", 50);
    owner_heat(&owner, 70);
    assert_between(rig_run_until_trip(rig, 2), 0.05, 0.4);
    assert_latched(rig, OVERTEMPERATURE, 0);
    rig_finish(rig);
}

static bool is_cool_enough_for_the_case(const bms_pack_t *pack)
{
    return pack->config->protection.temperature_cdeg.max != BMS_CDEG(58);
}

TEST(no_window_is_switched_on_or_off_and_the_application_has_the_last_word)
{
    owner_prepare(&owner, THREE_CONTACTORS);
    limits->charge_temperature_cdeg = (bms_window_t){.max = BMS_CDEG(45)};
    owner_offer(&owner, (bms_setting_t){"warm", &limits->charge_temperature_cdeg.max, 0, BMS_CDEG(45)});
    owner.settings_config.accept = is_cool_enough_for_the_case;
    rig_start(rig);
    assert_refuses(owner_set(&owner, "warm", 0, &refused), "protection");
    assert_refuses(owner_set(&owner, "hottest", BMS_CDEG(58), &refused), "settings.accept");
    assert_int_equal(limits->temperature_cdeg.max, BMS_CDEG(60));
    owner_keep(&owner, "hottest", BMS_CDEG(57));
    rig_finish(rig);
}

TEST(a_limit_that_is_overwritten_in_ram_trips)
{
    int32_t *const fields[] = {&limits->cell_uv.max, &limits->cell_uv.min, &rig->charger_config.cell_uv};
    for (size_t i = 0; i < BMS_COUNT(fields); i++) {
        start_car();
        *fields[i] ^= 1 << 7;
        assert_int_equal(owner_set(&owner, "hottest", BMS_CDEG(50), NULL), BMS_ERR_CORRUPT);
        assert_between(rig_run_until_trip(rig, 1), 0, 0.12);
        assert_latched(rig, MEMORY, 0);
        assert_int_equal(bms_pack_reset(&rig->pack), BMS_ERR_STATE);
        rig_finish(rig);
    }
}

#define assert_list_refused(change, field)              \
    do {                                                \
        owner_prepare(&owner, THREE_CONTACTORS);        \
        change;                                         \
        assert_refuses(rig_init(rig, &refused), field); \
        rig_finish(rig);                                \
    } while (0)

TEST(a_list_that_cannot_work_is_refused)
{
    bms_setting_t *setting = &owner.list[HOTTEST];
    static bms_settings_t second;

    assert_list_refused(owner.settings_config.count = 0, "settings.count");
    assert_list_refused(setting->name = NULL, "settings.list.name");
    assert_list_refused(setting->name = "two words", "settings.list.name");
    assert_list_refused(setting->name = "cell_max", "settings.list.name");
    assert_list_refused(setting->field = &limits->cell_uv.max, "settings.list.field");
    assert_list_refused(setting->field = &limits->electrical_timing.deadline_ms, "settings.list.field");
    assert_list_refused(setting->field = &rig->config.shutdown_pin, "settings.list.field");
    assert_list_refused(setting->field = &rig->supply_config.full_uv, "settings.list.field");
    assert_list_refused(*setting = ((bms_setting_t){"fan", &rig->fan_config.full_cdeg, 0, 40000}),
                        "settings.list.field");
    assert_list_refused(*setting = ((bms_setting_t){"wait", &limits->backoff_ms, -1, 1}),
                        "settings.list.field");
    assert_list_refused(setting->max = 60, "settings.list.max");
    assert_list_refused(owner.list[CELL_MAX].max = BMS_UV(4.1), "settings.list.max");
    assert_list_refused(*setting = ((bms_setting_t){"hot", setting->field, 6100, 7000}), "settings.list.min");
    assert_list_refused(owner.storage_config.item_count = 0, "storage.items");
    assert_list_refused(rig_remove(rig, &bms_storage_part), "storage.items");
    assert_list_refused(rig_add(rig, (bms_part_t)BMS_PART(bms_settings, &second, &owner.settings_config)),
                        "parts");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_new_limit_trips_within_the_deadline),
        cmocka_unit_test(a_limit_that_is_broken_already_gets_no_ride_through),
        cmocka_unit_test(changes_are_made_together_or_not_at_all),
        cmocka_unit_test(nothing_changes_while_the_pack_is_connected_or_about_to_be),
        cmocka_unit_test(a_pack_without_switches_must_be_at_rest_or_asleep),
        cmocka_unit_test(a_latch_and_the_state_of_charge_outlast_a_change),
        cmocka_unit_test(the_available_current_and_the_fan_follow_a_change),
        cmocka_unit_test(a_change_gets_the_verdict_of_init),
        cmocka_unit_test(an_active_balancer_has_its_say_and_its_pins_are_left_alone),
        cmocka_unit_test(a_shorter_ride_through_trips_sooner),
        cmocka_unit_test(no_window_is_switched_on_or_off_and_the_application_has_the_last_word),
        cmocka_unit_test(a_limit_that_is_overwritten_in_ram_trips),
        cmocka_unit_test(a_list_that_cannot_work_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
