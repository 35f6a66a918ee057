/* The corners of the serial log. test_log_capture.py checks its usual lines. */
#include <string.h>

#include "bench.h"
#include "testing.h"

static bms_serial_log_t serial_log;
static const bms_serial_log_config_t config = {.port = 2};

static bench_t *prepare(void)
{
    bench_t *bench = bench_new(1, 1);
    bench_add(bench, (bms_part_t)BMS_PART(bms_serial_log, &serial_log, &config));
    return bench;
}

static const char *take_text(bench_t *bench)
{
    static char text[65537];
    text[bms_sim_serial_take(bench->sim, 2, text, sizeof text - 1)] = '\0';
    return text;
}

TEST(the_checksum_gives_the_catalogue_value)
{
    assert_int_equal(bms_serial_log_checksum("123456789", 9), 0x29B1);
}

TEST(what_the_pack_lacks_has_no_column)
{
    static const char expected[] =
        "time_s,voltage_V,cell1_V,temperature1_C,check\r\n1.000,3.700,3.7000,25.00,*";
    bench_t *bench = prepare();
    bench->measured[BMS_CURRENT_MA] = false;
    bench->config.protection.current_ma = (bms_window_t){0};
    bench->board.serial_buffer = 128;
    bench_start(bench);
    bms_sim_run_pack(bench->sim, &bench->pack, 0, 1500000);
    assert_memory_equal(take_text(bench), expected, strlen(expected));
}

TEST(time_goes_on_when_the_millisecond_clock_wraps)
{
    bench_t *bench = prepare();
    bench_start(bench);
    for (int hour = 0; hour < 1200; hour++) {
        bms_sim_advance(bench->sim, BMS_SIM_SECONDS(3600 - 0.02));
        (void)take_text(bench);
        bench_run(bench, 20);
    }
    assert_non_null(strstr(take_text(bench), "4319999.980,"));
}

TEST(an_absurd_current_does_not_overflow_the_mean)
{
    bench_t *bench = prepare();
    bench->value[BMS_CURRENT_MA][0] = INT32_MIN;
    bench_start(bench);
    bench_run(bench, 2500);
    assert_non_null(strstr(take_text(bench), "\n2.000,,3.700,"));
}

TEST(it_needs_a_port)
{
    assert_refuses(bench_init(prepare(), WITHOUT(serial_write), &refused), "hal.serial_write");
}

TEST(the_vehicles_soc_is_logged_while_it_is_heard_and_trips_nothing)
{
    static bms_vehicle_soc_t vehicle;
    static const bms_vehicle_soc_config_t signal = {.signal = {.id = 0x101, .value = {8, 8}, .factor = 50}};
    static const bms_serial_log_config_t with_vehicle = {.port = 2, .vehicle_soc = &vehicle};
    bench_t *bench = bench_new(1, 1);
    bench_add(bench, (bms_part_t)BMS_PART(bms_serial_log, &serial_log, &with_vehicle));
    bench_add(bench, (bms_part_t)BMS_PART(bms_vehicle_soc, &vehicle, &signal));
    assert_refuses(bench_init(bench, WITHOUT(can_receive), &refused), "hal.can_receive");
    bench_start(bench);
    bench_run(bench, 1500);
    const char *text = take_text(bench);
    assert_true(strstr(text, "temperature1_C,vehicle_soc,check") != NULL && strstr(text, "25.00,,*") != NULL);

    bms_sim_can_inject(bench->sim, &(bms_can_frame_t){.id = 0x101, .size = 2, .data = {0, 163}});
    bms_sim_can_inject(bench->sim, &(bms_can_frame_t){.id = 0x102, .size = 2, .data = {0, 20}});
    bench_run(bench, 2900);
    assert_non_null(strstr(take_text(bench), "25.00,0.8150,*"));
    bench_run(bench, 1000);
    assert_non_null(strstr(take_text(bench), "25.00,,*"));
    assert_int_equal(vehicle.status, BMS_ERR_STALE);

    bms_sim_can_inject(bench->sim, &(bms_can_frame_t){.id = 0x101, .size = 2, .data = {0, 255}});
    bench_run(bench, 100);
    assert_int_equal(vehicle.status, BMS_ERR_RANGE);
    assert_true(bench->pack.closed);
}

TEST(the_state_columns_follow_a_trip_through_a_port_that_takes_a_few_bytes_at_a_time)
{
    static const bms_serial_log_config_t with_state = {.port = 2,
                                                       .more_columns = &bms_serial_log_state_columns};
    bench_t *bench = bench_new(1, 1);
    bench->config.protection.current_ma = (bms_window_t){.min = -12500, .max = 4000};
    bench->board.serial_buffer = 4;
    bench_add(bench, (bms_part_t)BMS_PART(bms_serial_log, &serial_log, &with_state));
    bench_start(bench);
    bench_run(bench, 1500);
    const char *text = take_text(bench);
    assert_non_null(strstr(text, "_C,mode_code,circuit_closed,fault_bits,warning_bits,charge_limit_A,"
                                 "discharge_limit_A,bleeding_cells,check\r\n"));
    assert_non_null(strstr(text, "25.00,0,1,0,0,4.000,12.500,,*"));

    bms_pack_raise(&bench->pack, BMS_FAULT_APPLICATION, 0);
    bench_run(bench, 1000);
    assert_non_null(strstr(take_text(bench), "25.00,0,0,8388608,0,0.000,0.000,,*"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_checksum_gives_the_catalogue_value),
        cmocka_unit_test(the_state_columns_follow_a_trip_through_a_port_that_takes_a_few_bytes_at_a_time),
        cmocka_unit_test(what_the_pack_lacks_has_no_column),
        cmocka_unit_test(time_goes_on_when_the_millisecond_clock_wraps),
        cmocka_unit_test(an_absurd_current_does_not_overflow_the_mean),
        cmocka_unit_test(it_needs_a_port),
        cmocka_unit_test(the_vehicles_soc_is_logged_while_it_is_heard_and_trips_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
