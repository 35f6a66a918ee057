/* Parts on several CAN buses. */
#include "bms/sim_can_sensor.h"

#include "bench.h"
#include "testing.h"

static bms_can_t can;
static bms_can_input_t input;
static bms_can_config_t can_config;
static bms_can_input_config_t input_config;
static bms_hal_t hal;

/* A part of the application's own. Its state counts frames, and its configuration is its bus. */
static bms_status_t own_init(void *state, const void *config, bms_pack_t *pack, const char **refused)
{
    (void)config;
    (void)pack;
    (void)refused;
    *(unsigned *)state = 0;
    return BMS_OK;
}

static uint32_t own_step(void *state, bms_pack_t *pack)
{
    (void)state;
    (void)pack;
    return BMS_IDLE_US;
}

static void own_receive(void *state, bms_pack_t *pack, const bms_can_frame_t *frame)
{
    (void)pack;
    (void)frame;
    ++*(unsigned *)state;
}

static uint8_t own_bus(const void *config)
{
    return *(const uint8_t *)config;
}

static const bms_part_type_t PART_OF_1_0 = {.init = own_init, .step = own_step, .receive = own_receive};
static const bms_part_type_t PART_WITH_BUS = {
    .init = own_init, .step = own_step, .receive = own_receive, .can_bus = own_bus};
static const uint8_t BUSES[] = {0, 1, 2, 3};

static bench_t *prepare(uint8_t vehicle_bus, uint8_t sensor_bus)
{
    bench_t *bench = bench_new(4, 2);
    can_config = (bms_can_config_t){.accept_commands = true, .bus = vehicle_bus};
    input_config = (bms_can_input_config_t){BMS_IVT_S_CURRENT(0x521), .bus = sensor_bus};
    bench->measured[BMS_CURRENT_MA] = false;
    bench_add(bench, (bms_part_t)BMS_PART(bms_can, &can, &can_config));
    bench_add(bench, (bms_part_t)BMS_PART(bms_can_input, &input, &input_config));
    return bench;
}

static void attach_sensor(const bench_t *bench, uint8_t bus, double offset_a)
{
    const bms_sim_can_sensor_config_t sensor = {.offset_a = offset_a, .bus = bus};
    assert_int_equal(bms_sim_can_sensor_attach(bench->sim, &sensor, NULL), BMS_OK);
}

static unsigned frames_sent(const bench_t *bench, uint8_t bus)
{
    bms_can_frame_t frame;
    unsigned count = 0;
    while (bms_sim_can_take_on(bench->sim, bus, &frame, NULL)) {
        count++;
    }
    return count;
}

TEST(a_part_hears_and_speaks_on_its_own_bus_alone)
{
    for (uint8_t arrangement = 0; arrangement < BMS_CAN_BUSES * BMS_CAN_BUSES; arrangement++) {
        bench_t *bench = prepare(arrangement / BMS_CAN_BUSES, arrangement % BMS_CAN_BUSES);
        bench_start(bench);
        for (uint8_t bus = 0; bus < BMS_CAN_BUSES; bus++) {
            attach_sensor(bench, bus, 10 + bus);
        }
        bench_run(bench, 200);
        for (uint8_t bus = 0; bus < BMS_CAN_BUSES; bus++) {
            int32_t current_ma = 0;
            const bms_can_frame_t command = {0x600, false, 8, {BMS_MODE_STANDBY, [7] = (uint8_t)(bus << 4)}};
            bms_sim_can_inject_on(bench->sim, bus, &command);
            bench_run(bench, 10);
            assert_int_equal(can.commanded, bus == can_config.bus);
            bench_run(bench, 300);
            assert_int_equal(frames_sent(bench, bus) != 0, bus == can_config.bus);
            assert_int_equal(bms_snapshot_get(&bench->pack.snapshot, BMS_CURRENT_MA, 0, &current_ma), BMS_OK);
            assert_int_equal(current_ma, 10000 + 1000 * input_config.bus);
        }
    }
}

TEST(an_own_part_is_on_bus_0_unless_it_chooses_and_an_unused_bus_is_left_to_the_application)
{
    unsigned heard[2];
    bms_can_frame_t frame = {.id = 0x123};
    bench_t *bench = bench_new(4, 2);
    bench_add(bench, (bms_part_t){&PART_OF_1_0, &heard[0], &BUSES[2]});
    bench_add(bench, (bms_part_t){&PART_WITH_BUS, &heard[1], &BUSES[2]});
    bench_start(bench);
    for (uint8_t bus = 0; bus < BMS_CAN_BUSES; bus++) {
        for (unsigned i = 0; i <= bus; i++) {
            bms_sim_can_inject_on(bench->sim, bus, &frame);
        }
    }
    bench_run(bench, 10);
    assert_true(heard[0] == 1 && heard[1] == 3);
    const bms_can_bus_t unused = bms_hal_can_bus(bench->pack.hal, 1);
    assert_int_equal(unused.receive(unused.context, &frame), BMS_OK);
}

static bms_status_t init_with_buses(bench_t *bench, uint8_t count, const char **refused)
{
    (void)bench_init(bench, 0, NULL);
    hal = *bms_sim_hal(bench->sim);
    hal.more_can_count = (uint8_t)(count - 1);
    return bms_pack_init(&bench->pack, &bench->config, &hal, refused);
}

TEST(a_missing_bus_is_refused_by_name)
{
    unsigned heard;
    assert_refuses(init_with_buses(prepare(1, 0), 1, &refused), "can.bus");
    assert_refuses(init_with_buses(prepare(1, 2), 2, &refused), "can_input.bus");
    assert_refuses(init_with_buses(prepare(BMS_CAN_BUSES, 0), 200, &refused), "can.bus");
    bench_t *bench = prepare(0, 0);
    bench_add(bench, (bms_part_t){&PART_WITH_BUS, &heard, &BUSES[1]});
    assert_refuses(init_with_buses(bench, 1, &refused), "hal.more_can");
    assert_int_equal(init_with_buses(bench, 2, NULL), BMS_OK);
}

static bms_status_t receive_without_end(void *context, bms_can_frame_t *frame)
{
    (void)context;
    *frame = (bms_can_frame_t){.id = 0x7FF};
    return BMS_OK;
}

static bms_status_t receive_failure(void *context, bms_can_frame_t *frame)
{
    (void)context;
    (void)frame;
    return BMS_ERR_HAL;
}

TEST(a_flooded_or_broken_bus_neither_starves_nor_ages_another)
{
    for (unsigned run = 0; run < 4; run++) {
        const uint8_t bad_bus = run % 2;
        bench_t *bench = prepare(bad_bus, !bad_bus);
        assert_int_equal(init_with_buses(bench, 2, NULL), BMS_OK);
        bms_can_bus_t second = hal.more_can[0];
        hal.more_can = &second;
        *(bad_bus == 0 ? &hal.can_receive : &second.receive) =
            run < 2 ? receive_without_end : receive_failure;
        attach_sensor(bench, input_config.bus, 0);
        bench_run(bench, 2000);
        assert_true(bench->pack.closed);
        assert_between(bms_snapshot_age_ms(&bench->pack.snapshot, BMS_CURRENT_MA, 0), 0, 21);
        assert_int_equal(bms_sim_counters(bench->sim)->can_lost, 0);
    }
}

TEST(a_charger_on_its_own_bus_charges_only_from_there)
{
    static bms_charger_t charger;
    static bms_elcon_t elcon;
    static bms_relay_t relay;
    static const bms_relay_config_t relay_config = {.main = {BMS_PIN(20)}};
    static const bms_charger_config_t charger_config = {
        .current_ma = BMS_MA(10), .cell_uv = BMS_UV(4.1), .timeout_s = 3600};
    static const bms_elcon_config_t elcon_config = {.charger = &charger, .bus = 1};
    for (uint8_t bus = 0; bus < BMS_CAN_BUSES; bus++) {
        const bms_sim_power_config_t circuit = {.switches = {relay_config.main},
                                                .charger_v = 17,
                                                .charger_a = 20,
                                                .set_points = true,
                                                .elcon = true,
                                                .elcon_bus = bus};
        bms_sim_power_t *power;
        bench_t *bench = bench_new(4, 2);
        bench_add(bench, (bms_part_t)BMS_PART(bms_relay, &relay, &relay_config));
        bench_add(bench, (bms_part_t)BMS_PART(bms_charger, &charger, &charger_config));
        bench_add(bench, (bms_part_t)BMS_PART(bms_elcon, &elcon, &elcon_config));
        assert_refuses(init_with_buses(bench, 1, &refused), "elcon.bus");
        bench_start(bench);
        assert_int_equal(bms_sim_power_attach(&power, bench->sim, &circuit, NULL), BMS_OK);
        assert_int_equal(bms_pack_request(&bench->pack, BMS_MODE_CHARGE), BMS_OK);
        bench_run(bench, 12000);
        assert_int_equal(charger.command.enable, bus == 1);
        assert_int_equal(bms_sim_power_state(power).charger_a > 0, bus == 1);
        assert_int_equal(frames_sent(bench, 0), 0);
    }
}

TEST(any_bus_of_one_simulator_can_be_joined_to_any_of_another)
{
    bms_sim_t *other;
    bms_can_frame_t frame;
    bench_t *bench = prepare(1, 0);
    bench_start(bench);
    assert_int_equal(bms_sim_create(&other, &(bms_sim_config_t){0}, NULL), BMS_OK);
    bms_sim_can_join_on(bench->sim, 1, other, 2);
    bench_run(bench, 50);
    for (uint8_t bus = 0; bus < BMS_CAN_BUSES; bus++) {
        const bms_can_bus_t far_end = bms_hal_can_bus(bms_sim_hal(other), bus);
        assert_int_equal(far_end.receive(far_end.context, &frame), bus == 2 ? BMS_OK : BMS_ERR_NO_DATA);
    }
    bms_sim_destroy(other);
    bench_run(bench, 50);
    assert_int_equal(can.send_errors, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_part_hears_and_speaks_on_its_own_bus_alone),
        cmocka_unit_test(
            an_own_part_is_on_bus_0_unless_it_chooses_and_an_unused_bus_is_left_to_the_application),
        cmocka_unit_test(a_missing_bus_is_refused_by_name),
        cmocka_unit_test(a_flooded_or_broken_bus_neither_starves_nor_ages_another),
        cmocka_unit_test(a_charger_on_its_own_bus_charges_only_from_there),
        cmocka_unit_test(any_bus_of_one_simulator_can_be_joined_to_any_of_another),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
