/* What `init` refuses when the claims of the parts do not fit together, and that the sound neighbour works.
 */
#include "bms/bms.h"

#include "own_part.h"
#include "testing.h"

enum { COIL = 10, OTHER_COIL, THIRD_COIL, MOST_PINS = 19, MOST_SORTED = 32 };

#define OWN(...) own_add(&rig, (own_part_t){__VA_ARGS__})
#define assert_pack_refuses(field) assert_refuses(rig_init(&rig, &refused), field)

static rig_t rig;
static bms_relay_t relay;
static bms_relay_config_t relay_config;
static bms_supply_t supply;
static bms_supply_config_t supply_config;
static bms_contactors_t contactors;
static bms_contactors_config_t contactors_config;

static void prepare(void)
{
    rig_prepare(&rig);
    relay_config = (bms_relay_config_t){.main = {BMS_PIN(COIL)}};
    supply_config =
        (bms_supply_config_t){.full_uv = BMS_UV(4.05), .pause_uv = BMS_UV(4.09), .timeout_s = 3600};
    contactors_config = (bms_contactors_config_t){.positive = {BMS_PIN(COIL)},
                                                  .negative = {BMS_PIN(OTHER_COIL)},
                                                  .precharge = {BMS_PIN(THIRD_COIL)},
                                                  .precharge_max_ms = 1000};
}

/* The rig's own source leaves this quantity to the test's parts. */
static void prepare_without(bms_quantity_t quantity)
{
    prepare();
    rig.measured &= ~(1U << quantity);
}

static void check_that_it_trips(bms_quantity_t quantity, uint16_t index)
{
    static const int32_t too_high[] = {BMS_UV(4.3), BMS_CDEG(80), BMS_MA(30)};
    rig_start(&rig);
    rig.value[quantity][index] = too_high[quantity];
    assert_between(rig_run_until_open(&rig, 2000), 250, quantity == BMS_TEMPERATURE_CDEG ? 1000 : 500);
    assert_int_equal(rig.pack.protection.first.quantity, quantity);
    assert_int_equal(rig.pack.protection.first.index, index);
}

TEST(a_reading_has_one_source_and_no_fewer)
{
    static const struct {
        bms_quantity_t quantity;
        uint16_t count;
        const char *field;
    } cases[] = {{BMS_CELL_UV, RIG_CELLS, "snapshot.cell_count"},
                 {BMS_TEMPERATURE_CDEG, RIG_SENSORS, "snapshot.temperature_count"}};
    for (size_t i = 0; i < BMS_COUNT(cases); i++) {
        const uint16_t last = (uint16_t)(cases[i].count - 1);
        prepare_without(cases[i].quantity);
        own_part_t *lower = OWN(.name = "lower", .quantity = cases[i].quantity, .count = last);
        assert_pack_refuses(cases[i].field);
        own_part_t *upper = OWN(.name = "upper", .quantity = cases[i].quantity, .first = last, .count = 2);
        assert_pack_refuses("upper");
        upper->first--;
        assert_pack_refuses("upper");
        upper->name = NULL;
        assert_pack_refuses("parts");
        upper->first = last;
        upper->count = 1;
        lower->first = 1;
        lower->count--;
        if (lower->count != 0) {
            assert_pack_refuses(cases[i].field);
        }
        lower->first = 0;
        lower->count++;
        check_that_it_trips(cases[i].quantity, last);
    }
}

TEST(a_single_reading_is_refused_a_second_source_with_or_without_claims)
{
    for (unsigned i = 0; i < 4 * 3; i++) {
        const bms_quantity_t quantity = (bms_quantity_t)(BMS_CURRENT_MA + i / 4);
        prepare_without(quantity);
        OWN(.name = "first", .unclaimed = (i & 1U) != 0, .quantity = quantity, .count = 1);
        rig_start(&rig);
        OWN(.name = "second", .unclaimed = (i & 2U) != 0, .quantity = quantity, .count = 1);
        assert_pack_refuses(i % 4 == 0 ? "second" : "parts");
    }
}

TEST(parts_without_claims_write_what_the_others_leave)
{
    for (unsigned i = 0; i < 4 * RIG_SENSORS; i++) {
        prepare_without(BMS_TEMPERATURE_CDEG);
        OWN(.unclaimed = (i & 1U) != 0, .quantity = BMS_TEMPERATURE_CDEG, .first = 0, .count = 1);
        OWN(.unclaimed = (i & 2U) != 0, .quantity = BMS_TEMPERATURE_CDEG, .first = 1, .count = 1);
        check_that_it_trips(BMS_TEMPERATURE_CDEG, (uint16_t)(i / 4));
    }
    prepare(); /* The rig's source has no claims, and nothing is left for it. */
    OWN(.name = "all", .quantity = BMS_TEMPERATURE_CDEG, .count = RIG_SENSORS);
    assert_pack_refuses("parts");
}

TEST(a_limit_that_nothing_measures_is_refused)
{
    static const char *const fields[] = {"protection.cell_uv", "protection.temperature_cdeg",
                                         "protection.current_ma"};
    for (unsigned quantity = 0; quantity < BMS_COUNT(fields); quantity++) {
        prepare_without((bms_quantity_t)quantity);
        assert_pack_refuses(fields[quantity]);
        rig_omit(&rig, (bms_quantity_t)quantity);
        rig_start(&rig);
    }
    prepare();
    rig_omit(&rig, BMS_CELL_UV);
    rig.config.protection.recovery_min_uv = BMS_UV(2);
    assert_pack_refuses("protection.recovery_min_uv");
}

TEST(a_need_is_refused_until_something_measures_it)
{
    for (unsigned quantity = 0; quantity < BMS_QUANTITIES; quantity++) {
        prepare();
        rig.measured |= QUANTITY(LINK_MV);
        OWN(.name = "needy", .needs = 1U << quantity);
        OWN(.name = "later", .needs = 1U << quantity);
        rig_start(&rig);
        rig_omit(&rig, (bms_quantity_t)quantity);
        if (quantity == BMS_PACK_MV) {
            rig_start(&rig); /* The cells give it. */
            rig_omit(&rig, BMS_CELL_UV);
        }
        assert_pack_refuses("needy");
    }
    prepare(); /* A source that declares sensors, in a pack that has none. */
    rig_omit(&rig, BMS_TEMPERATURE_CDEG);
    rig.measured |= QUANTITY(TEMPERATURE_CDEG);
    rig_start(&rig);
    OWN(.name = "needy", .needs = QUANTITY(TEMPERATURE_CDEG));
    assert_pack_refuses("needy");
}

static void check_need(bms_part_t part, bms_quantity_t quantity, const char *field)
{
    rig.measured |= QUANTITY(LINK_MV);
    rig_add(&rig, part);
    rig_start(&rig);
    rig_omit(&rig, quantity);
    assert_pack_refuses(field);
    prepare();
}

static bms_status_t pwm_write(void *context, uint8_t channel, uint16_t duty_cpct)
{
    (void)context, (void)channel, (void)duty_cpct;
    return BMS_OK;
}

TEST(each_setting_of_the_library_names_the_input_that_it_lacks)
{
    static const bms_gauge_config_t gauge_config = {
        .capacity_mah = 2000, .empty_mv = 12800, .full_mv = 16400};
    static const bms_fan_config_t fan_config = {.floor_cdeg = BMS_CDEG(30), .full_cdeg = BMS_CDEG(50)};
    static bms_gauge_t gauge;
    static bms_fan_t fan;
    const bms_part_t relay_part = BMS_PART(bms_relay, &relay, &relay_config);

    prepare();
    relay_config.weld_ma = 500;
    check_need(relay_part, BMS_CURRENT_MA, "relay.weld_ma");
    relay_config =
        (bms_relay_config_t){.charge = {BMS_PIN(COIL)}, .discharge = {BMS_PIN(OTHER_COIL)}, .diode_ma = 500};
    check_need(relay_part, BMS_CURRENT_MA, "relay.diode_ma");
    supply_config.end_ma = 100;
    rig_add(&rig, relay_part);
    check_need((bms_part_t)BMS_PART(bms_supply, &supply, &supply_config), BMS_CURRENT_MA, "supply.end_ma");
    check_need((bms_part_t)BMS_PART(bms_contactors, &contactors, &contactors_config), BMS_LINK_MV,
               "contactors.link_mv");
    check_need((bms_part_t)BMS_PART(bms_gauge, &gauge, &gauge_config), BMS_CURRENT_MA, "gauge.current_ma");
    rig.hal.pwm_write = pwm_write;
    check_need((bms_part_t)BMS_PART(bms_fan, &fan, &fan_config), BMS_TEMPERATURE_CDEG, "fan.full_cdeg");
}

/* Puts `*pin` on a taken one, in each polarity. Nothing may rise, not even by being released. */
static void check_shared(bms_pin_t *pin, uint8_t taken, const char *field)
{
    const bms_pin_t own = *pin;
    for (int inverted = 0; inverted < 2; inverted++) {
        const unsigned rises = rig.rises[taken];
        *pin = inverted ? BMS_PIN_INVERTED(taken) : BMS_PIN(taken);
        assert_pack_refuses(field);
        rig_run(&rig, 100);
        assert_false(rig.pins[taken]);
        assert_int_equal(rig.rises[taken], rises);
    }
    *pin = own;
    rig_start(&rig);
}

TEST(two_outputs_cannot_share_a_pin)
{
    prepare();
    RIG_ADD(&rig, relay);
    RIG_ADD(&rig, supply);
    check_shared(&relay_config.main.pin, RIG_SHUTDOWN, "relay.main");
    check_shared(&rig.config.fault_pin, RIG_SHUTDOWN, "fault_pin");
    check_shared(&rig.config.fault_pin, COIL, "fault_pin");
    check_shared(&supply_config.enable_pin, COIL, "supply.enable_pin");
    relay_config = (bms_relay_config_t){.charge = {BMS_PIN(COIL)}, .discharge = {BMS_PIN(OTHER_COIL)}};
    check_shared(&relay_config.charge.pin, RIG_SHUTDOWN, "relay.charge");
    check_shared(&relay_config.discharge.pin, COIL, "relay.discharge");

    prepare();
    rig.measured |= QUANTITY(LINK_MV);
    RIG_ADD(&rig, contactors);
    check_shared(&contactors_config.positive.pin, RIG_SHUTDOWN, "contactors.positive");
    check_shared(&contactors_config.negative.pin, RIG_SHUTDOWN, "contactors.negative");
    check_shared(&contactors_config.precharge.pin, RIG_SHUTDOWN, "contactors.precharge");
    own_part_t *lamp = OWN(.name = "lamp", .role = BMS_ROLE_SIGNAL, .content = true);
    check_shared(&lamp->pin, THIRD_COIL, "lamp");
}

TEST(the_parts_can_have_19_pins_besides_signals)
{
    prepare();
    for (unsigned i = 0; i < MOST_PINS; i++) {
        OWN(.name = "coil", .pin = BMS_PIN(COIL + i), .role = BMS_ROLE_WHILE_SAFE);
    }
    OWN(.name = "unconnected", .role = BMS_ROLE_WHILE_SAFE);
    rig_start(&rig);
    for (unsigned i = 0; i < MOST_PINS; i++) {
        assert_true(rig.pins[COIL + i]);
    }
    OWN(.name = "one too many", .pin = BMS_PIN(0), .role = BMS_ROLE_WHILE_SAFE);
    assert_pack_refuses("one too many");
    for (unsigned i = 0; i < MOST_PINS; i++) {
        assert_false(rig.pins[COIL + i]);
    }
}

TEST(a_supply_is_obeyed_or_refused)
{
    prepare();
    RIG_ADD(&rig, supply);
    assert_pack_refuses("supply.enable_pin");
    rig.measured |= QUANTITY(LINK_MV);
    RIG_ADD(&rig, contactors);
    assert_pack_refuses("supply.enable_pin");

    for (int has_pin = 0; has_pin < 2; has_pin++) {
        prepare();
        supply_config.enable_pin = has_pin ? BMS_PIN(OTHER_COIL) : 0;
        rig.config.protection.charge_temperature_cdeg = (bms_window_t){0};
        RIG_ADD(&rig, supply);
        RIG_ADD(&rig, relay);
        rig_set_all(&rig, BMS_TEMPERATURE_CDEG, BMS_CDEG(-15));
        rig_start(&rig);
        rig_request(&rig, BMS_MODE_CHARGE);
        rig_run(&rig, 3000);
        assert_int_equal(rig.rises[COIL + has_pin], 0);
        rig_set_all(&rig, BMS_TEMPERATURE_CDEG, BMS_CDEG(20));
        rig_run(&rig, 3000);
        assert_true(rig.pins[COIL] && rig.pins[COIL + has_pin]);
    }
}

TEST(a_part_that_is_not_whole_is_refused)
{
    for (int missing = 0; missing < 3; missing++) {
        prepare();
        rig_add(&rig, (bms_part_t){missing == 0 ? NULL : &bms_relay_part, missing == 1 ? NULL : &relay,
                                   missing == 2 ? NULL : &relay_config});
        OWN(.name = "sound");
        assert_pack_refuses("parts");
    }
    rig.config.parts = NULL;
    assert_pack_refuses("parts");
}

/* Lists `count` parts in a seeded order of ranks, and checks the order in which they are stepped. */
static void check_ranks(unsigned count, uint64_t seed)
{
    const own_part_t *parts[RIG_PARTS];
    prepare();
    for (unsigned i = 0; i < count; i++) {
        parts[i] = OWN(.rank = (int8_t)((int)random_below(&seed, 9) - 4));
    }
    rig_start(&rig);
    for (unsigned i = 0; i < count; i++) {
        assert_int_equal(parts[i]->steps, 200);
        /* The first place in the list is the rig's source. */
        for (unsigned later = i + 1; later < count && later + 1 < MOST_SORTED; later++) {
            assert_int_equal(parts[i]->turn < parts[later]->turn, parts[i]->rank <= parts[later]->rank);
        }
    }
}

TEST(parts_run_by_rank_and_then_as_listed)
{
    for (unsigned count = 1; count < RIG_PARTS; count++) {
        check_ranks(count, count);
    }
}

TEST(every_trip_sees_the_mode_that_the_fault_found)
{
    prepare();
    const own_part_t *early = OWN(.rank = INT8_MIN);
    RIG_ADD(&rig, relay);
    const own_part_t *late = OWN(.rank = INT8_MAX);
    rig_start(&rig);
    rig_request(&rig, BMS_MODE_DRIVE);
    bms_pack_raise(&rig.pack, BMS_FAULT_APPLICATION, 0);
    assert_true(early->mode_at_trip == BMS_MODE_DRIVE && late->mode_at_trip == BMS_MODE_DRIVE);
    assert_true(early->trips == 1 && late->trips == 1);
    assert_int_equal(rig.pack.mode, BMS_MODE_FAULT);
    assert_int_equal(rig.pack.protection.first.time_ms, 300);
}

TEST(latches_that_a_part_restores_hold_from_the_start)
{
    prepare();
    const own_part_t *part = OWN(.restores = {BMS_FAULT_INSULATION, BMS_FAULT_CELL_UNDERVOLTAGE});
    rig.value[BMS_CELL_UV][0] = BMS_UV(3.02); /* Inside the limit, but not by the hysteresis. */
    assert_int_equal(rig_init(&rig, NULL), BMS_OK);
    assert_int_equal(rig.pack.protection.latched, FAULT(INSULATION) | FAULT(CELL_UNDERVOLTAGE));
    assert_true(rig.pack.protection.first.kind == BMS_FAULT_INSULATION &&
                rig.pack.protection.first.index == 1);
    rig_run(&rig, 1000);
    assert_int_equal(bms_pack_reset(&rig.pack), BMS_ERR_STATE);
    assert_int_equal(rig.pack.protection.latched, FAULT(CELL_UNDERVOLTAGE));
    assert_true(rig.closings == 0 && part->trips == 0 && rig.pins[RIG_FAULT]);
    rig.value[BMS_CELL_UV][0] = BMS_UV(3.05);
    rig_run(&rig, 100);
    assert_int_equal(bms_pack_reset(&rig.pack), BMS_OK);
    rig_run(&rig, 10);
    assert_true(rig.pins[RIG_SHUTDOWN] && !rig.pins[RIG_FAULT]);
}

TEST(every_mode_and_fault_has_its_name)
{
    assert_string_equal(bms_mode_name(BMS_MODE_STANDBY), "standby");
    assert_string_equal(bms_mode_name(BMS_MODE_SLEEP), "sleep");
    assert_string_equal(bms_mode_name((bms_mode_t)(BMS_MODE_SLEEP + 1)), "unknown");
    assert_string_equal(bms_fault_name(BMS_FAULT_MEMORY), "memory");
    assert_string_equal(bms_fault_name(BMS_FAULT_INSULATION), "insulation");
}

/* Release 1.0 accepted these packs and protected them, so they must not be refused. */
TEST(an_input_may_read_an_output_back_and_the_cells_stay_protected)
{
    static bms_button_t button;
    static const bms_button_config_t button_config = {.pin = BMS_PIN(RIG_SHUTDOWN), .mode = BMS_MODE_DRIVE};

    for (int with_button = 0; with_button < 2; with_button++) {
        prepare();
        relay_config.main.feedback_pin = BMS_PIN(COIL);
        RIG_ADD(&rig, relay);
        if (with_button) {
            RIG_ADD(&rig, button);
        }
        rig_start(&rig);
        rig_run(&rig, 1000);
        rig_request(&rig, BMS_MODE_DRIVE);
        rig_run(&rig, 1000);
        assert_true(rig.pins[COIL]);
        rig.value[BMS_CELL_UV][1] = BMS_UV(4.3);
        assert_between(rig_run_until_open(&rig, 2000), 250, 500);
        assert_false(rig.pins[COIL]);
    }
}

static bms_status_t claim_late(void *state, bms_pack_t *pack, const char **refused)
{
    (void)state;
    (void)refused;
    bms_pack_claim_pin(pack, BMS_PIN(COIL), BMS_ROLE_WHILE_SAFE, "heater.pin");
    return BMS_OK;
}

static bms_status_t claim_in_init(void *state, const void *config, bms_pack_t *pack, const char **refused)
{
    return *(const bool *)config ? claim_late(state, pack, refused) : BMS_OK;
}

TEST(a_pin_that_is_claimed_too_late_is_refused)
{
    static const bms_part_type_t heater = {.init = claim_in_init, .start = claim_late};
    static const bool in_init[] = {false, true};

    for (size_t i = 0; i < BMS_COUNT(in_init); i++) {
        prepare();
        rig_add(&rig, (bms_part_t){&heater, &rig, &in_init[i]});
        assert_pack_refuses("heater.pin");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_reading_has_one_source_and_no_fewer),
        cmocka_unit_test(a_single_reading_is_refused_a_second_source_with_or_without_claims),
        cmocka_unit_test(parts_without_claims_write_what_the_others_leave),
        cmocka_unit_test(a_limit_that_nothing_measures_is_refused),
        cmocka_unit_test(a_need_is_refused_until_something_measures_it),
        cmocka_unit_test(each_setting_of_the_library_names_the_input_that_it_lacks),
        cmocka_unit_test(two_outputs_cannot_share_a_pin),
        cmocka_unit_test(the_parts_can_have_19_pins_besides_signals),
        cmocka_unit_test(a_supply_is_obeyed_or_refused),
        cmocka_unit_test(a_part_that_is_not_whole_is_refused),
        cmocka_unit_test(parts_run_by_rank_and_then_as_listed),
        cmocka_unit_test(every_trip_sees_the_mode_that_the_fault_found),
        cmocka_unit_test(latches_that_a_part_restores_hold_from_the_start),
        cmocka_unit_test(every_mode_and_fault_has_its_name),
        cmocka_unit_test(an_input_may_read_an_output_back_and_the_cells_stay_protected),
        cmocka_unit_test(a_pin_that_is_claimed_too_late_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
