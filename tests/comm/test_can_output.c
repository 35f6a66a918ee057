/* Frames that are described as data. test_can_frames.py reads the exported DBC against such frames. */
#include <math.h>

#include "bench.h"
#include "testing.h"

#define FRAMES 2

static bms_can_output_t outputs[FRAMES];
static bms_can_output_config_t configs[FRAMES];
static bms_estimate_t estimate;
static bms_can_signal_t signal;

static bench_t *prepare(bms_can_output_config_t config)
{
    bench_t *bench = bench_new(4, 2);
    configs[0] = config;
    estimate = (bms_estimate_t){.available = {{258999, 516999, 70000, 9000}, {100099, 50099, 1, 1}}};
    bench->estimate = &estimate;
    bench_add(bench, (bms_part_t)BMS_PART(bms_can_output, &outputs[0], &configs[0]));
    return bench;
}

static bench_t *prepare_signal(bms_can_signal_t described)
{
    signal = described;
    return prepare(
        (bms_can_output_config_t){.id = 0x300, .signals = &signal, .signal_count = 1, .period_ms = 10});
}

static bms_can_frame_t latest_after(bench_t *bench, uint32_t duration_ms)
{
    bms_can_frame_t frame = {0};
    bench_run(bench, duration_ms);
    while (bms_sim_can_take_on(bench->sim, configs[0].bus, &frame, NULL)) {
    }
    return frame;
}

#define assert_frame(frame, frame_id, is_extended, bytes)              \
    do {                                                               \
        const bms_can_frame_t sent = (frame);                          \
        assert_int_equal(sent.id, frame_id);                           \
        assert_true(sent.extended == (is_extended) && sent.size == 8); \
        assert_memory_equal(sent.data, bytes, 8);                      \
    } while (0)

static bms_can_frame_t first_good_frame(bms_can_output_config_t config)
{
    bench_t *bench = prepare(config);
    bench_start(bench);
    return latest_after(bench, 150);
}

/* The Cascadia frame is the example of 258 A and 516 A in a team's notes on the PM100. The DTI identifiers
 * are those of teams' drivers, for node 22 with 11 bits and node 8 with 29. */
TEST(the_frames_of_motor_controllers)
{
    assert_frame(first_good_frame((bms_can_output_config_t){BMS_CASCADIA_LIMITS, .bus = 1}), 0x202, false,
                 "\x02\x01\x04\x02\0\0\0\0");
    assert_frame(first_good_frame((bms_can_output_config_t){BMS_DTI_DISCHARGE_LIMIT(0x0A * 32 + 22, false),
                                                            .horizon = BMS_HORIZON_10_S}),
                 0x156, false, "\x03\xE8\0\0\0\0\0\0"); /* 100.0 A */
    assert_frame(first_good_frame((bms_can_output_config_t){BMS_DTI_CHARGE_LIMIT(0x0B * 256 + 8, true),
                                                            .horizon = BMS_HORIZON_10_S}),
                 0x0B08, true, "\xFE\x0C\0\0\0\0\0\0"); /* -50.0 A */
    assert_frame(first_good_frame((bms_can_output_config_t){BMS_VESC_LIMITS(0x4A),
                                                            .horizon = BMS_HORIZON_10_S, .controllers = 2}),
                 0x174A, true, "\xFF\xFF\x9E\x27\x00\x00\xC3\x81"); /* -25049 mA and 50049 mA */
}

TEST(a_vesc_is_told_the_worst_of_what_is_not_known)
{
    static const uint8_t bleeding[1] = {0x08};
    bench_t *bench = prepare((bms_can_output_config_t){BMS_VESC_STATUS(10)});
    estimate.display_soc_cpct = 4000;
    estimate.capacity_cpct = 10400;
    bench->value[BMS_CELL_UV][2] = BMS_UV(4.1);
    bench->value[BMS_TEMPERATURE_CDEG][0] = BMS_CDEG(-20);
    bench->value[BMS_TEMPERATURE_CDEG][1] = BMS_CDEG(-10.4);
    bench_start(bench);
    bench->pack.bleeding = bleeding;
    assert_frame(latest_after(bench, 150), 0x2D0A, true, "\x0E\x74\x10\x04\x66\xFF\xF6\x06");
    bench->status[BMS_CELL_UV][1] = bench->status[BMS_TEMPERATURE_CDEG][0] = BMS_ERR_NO_REPLY;
    estimate.status = BMS_ERR_NO_DATA;
    assert_frame(latest_after(bench, 1000), 0x2D0A, true, "\x00\x00\x7F\xFF\x00\x00\x7F\x02");
}

TEST(a_trip_takes_the_limits_away_in_the_next_step_even_past_a_full_queue)
{
    for (uint32_t busy_us = 0; busy_us <= 5000; busy_us += 5000) {
        const bms_sim_fault_t busy = {BMS_SIM_HAL_FAILURE, .channel = BMS_SIM_HAL_CAN,
                                      .duration_us = busy_us};
        bench_t *bench = prepare((bms_can_output_config_t){BMS_CASCADIA_LIMITS, .period_ms = 1000});
        bench_start(bench);
        assert_int_equal(latest_after(bench, 1100).data[0], 2);
        if (busy_us != 0) {
            assert_int_equal(bms_sim_inject(bench->sim, &busy, NULL), BMS_OK);
        }
        bms_pack_raise(&bench->pack, BMS_FAULT_APPLICATION, 0);
        assert_frame(latest_after(bench, 2 + busy_us / 1000), 0x202, false, "\0\0\0\0\0\0\0\0");
        assert_int_equal(outputs[0].send_errors != 0, busy_us != 0);
    }
}

TEST(a_limit_is_0_at_the_start_in_sleep_in_a_pause_and_without_an_estimate)
{
    for (int cause = 0; cause < 4; cause++) {
        bench_t *bench = prepare((bms_can_output_config_t){BMS_VESC_LIMITS(1)});
        bench->status[BMS_CELL_UV][0] = cause == 0 ? BMS_ERR_NO_DATA : BMS_OK;
        bench_start(bench);
        if (cause != 0) {
            assert_int_not_equal(latest_after(bench, 150).data[7], 0);
        }
        if (cause == 1) {
            assert_int_equal(bms_pack_request(&bench->pack, BMS_MODE_SLEEP), BMS_OK);
        }
        bms_pack_pause(&bench->pack, cause == 2);
        estimate.status = cause == 3 ? BMS_ERR_NO_DATA : BMS_OK;
        assert_frame(latest_after(bench, cause == 3 ? 100 : 2), 0x1701, true, "\0\0\0\0\0\0\0\0");
    }
}

TEST(without_an_estimator_a_limit_keeps_clear_of_the_trip)
{
    bench_t *bench = prepare((bms_can_output_config_t){BMS_CASCADIA_LIMITS});
    bench->estimate = NULL;
    bench->config.protection.current_ma.min = BMS_MA(-200);
    bench->config.protection.current_ma.max = BMS_MA(50);
    bench_start(bench);
    assert_frame(latest_after(bench, 150), 0x202, false, "\xC4\0\x31\0\0\0\0\0"); /* 196 A and 49 A */
}

static uint32_t draw(bms_sim_t *dice, uint32_t count)
{
    return (uint32_t)(bms_sim_random(dice) * count);
}

/* As a DBC file defines a field: Motorola bits run down a byte and on at the top of the next. */
static double read_code(const bms_can_field_t *field, const bms_can_frame_t *frame)
{
    double code = 0;
    for (int i = 0, at = field->start_bit; i < field->bits; i++) {
        const int weight = field->big_endian ? field->bits - 1 - i : i;
        const bool is_sign = field->is_signed && weight == field->bits - 1;
        code += (frame->data[at / 8] >> at % 8 & 1) * ldexp(is_sign ? -1 : 1, weight);
        at += !field->big_endian ? 1 : at % 8 == 0 ? 15 : -1;
    }
    return code;
}

TEST(any_description_gives_a_receiver_the_nearest_reading_and_never_too_much_of_a_limit)
{
    bms_sim_t *dice;
    unsigned accepted = 0;
    assert_int_equal(bms_sim_create(&dice, &(bms_sim_config_t){.seed = 18}, NULL), BMS_OK);
    for (unsigned run = 0; run < 1500; run++) {
        const bool is_limit = run % 2 != 0;
        const int32_t factor =
            (int32_t)(1 + draw(dice, 1U << draw(dice, 12))) * (draw(dice, 4) != 0 ? 1 : -1);
        bench_t *bench = prepare_signal((bms_can_signal_t){
            .quantity = is_limit ? BMS_SEND_CHARGE_LIMIT_MA : BMS_SEND_CURRENT_MA, .factor = factor});
        signal.value.start_bit = (uint8_t)draw(dice, 48);
        signal.value.bits = (uint8_t)(2 + draw(dice, 31));
        signal.value.big_endian = draw(dice, 2) != 0;
        signal.value.is_signed = draw(dice, 2) != 0;
        signal.divisor = 1 + draw(dice, 3);
        signal.offset = factor * ((int32_t)draw(dice, 5) - 3);
        signal.inverted = draw(dice, 2) != 0;
        const int32_t truth = (int32_t)draw(dice, 200000) - (is_limit ? 0 : 100000);
        *(is_limit ? &estimate.available[0].charge_ma : &bench->value[BMS_CURRENT_MA][0]) = truth;
        if (bench_init(bench, 0, NULL) != BMS_OK) {
            continue;
        }
        accepted++;
        const bms_can_frame_t frame = latest_after(bench, 25);
        const double step = (double)factor / signal.divisor * (signal.inverted ? -1 : 1);
        const double code = read_code(&signal.value, &frame);
        const double told = code * step + signal.offset * (signal.inverted ? -1 : 1);
        const double lowest = signal.value.is_signed ? -ldexp(1, signal.value.bits - 1) : 0;
        const double highest = lowest + ldexp(1, signal.value.bits) - 1;
        const double reserved = is_limit ? NAN : signal.value.is_signed ? lowest : highest;
        const double closer = code + ((truth - told) / step > 0 ? 1 : -1);
        const bool is_saturated = closer < lowest || closer > highest || closer == reserved;
        assert_false(code == reserved);
        assert_true(!is_limit || (told > -1e-6 && told < truth + 1e-6));
        assert_true(is_saturated || fabs(truth - told) <= fabs(step) * (is_limit ? 0.9999 : 0.5001));
    }
    assert_between(accepted, 900, 1400);
    bms_sim_destroy(dice);
}

TEST(an_invalid_reading_is_a_reserved_code)
{
    for (int is_signed = 0; is_signed < 2; is_signed++) {
        bench_t *bench = prepare_signal((bms_can_signal_t){
            .quantity = BMS_SEND_PACK_MV, .value = {4, 12, false, is_signed}, .factor = 100});
        bench_start(bench);
        assert_frame(latest_after(bench, 25), 0x300, false, "\x40\x09\0\0\0\0\0\0");
        bench->status[BMS_CELL_UV][3] = BMS_ERR_NO_REPLY;
        assert_memory_equal(latest_after(bench, 25).data, is_signed ? "\x00\x80" : "\xF0\xFF", 2);
    }
}

TEST(the_period_holds_at_any_call_rate_and_the_counter_skips_nothing)
{
    static const bms_can_signal_t signals[] = {
        {.quantity = BMS_SEND_CONSTANT, .value = {0, 8, false, false}, .code = 0xA5},
        {.quantity = BMS_SEND_COUNTER, .value = {8, 3, false, false}},
    };
    const bms_sim_fault_t busy = {BMS_SIM_HAL_FAILURE, .channel = BMS_SIM_HAL_CAN, .duration_us = 8000};
    for (uint32_t interval_us = 1000; interval_us < 10000; interval_us += 3000) {
        bms_can_frame_t frame;
        unsigned count = 0;
        bench_t *bench = prepare((bms_can_output_config_t){
            .id = 1, .size = 2, .signals = signals, .signal_count = 2, .period_ms = 20});
        bench->config.call_interval_us = interval_us;
        bench->board.clock_start_us = UINT32_MAX - 500000;
        bench_start(bench);
        assert_int_equal(bms_sim_inject(bench->sim, &busy, NULL), BMS_OK);
        bench_run(bench, 2000);
        bms_sim_advance(bench->sim, 1000000);
        bench_run(bench, 10);
        for (; bms_sim_can_take(bench->sim, &frame, NULL); count++) {
            assert_true(frame.size == 2 && frame.data[0] == 0xA5 && frame.data[1] == count % 8);
        }
        assert_int_equal(count, 101);
    }
}

#define REFUSES_SIGNAL(field, ...) \
    assert_refuses(bench_init(prepare_signal((bms_can_signal_t){__VA_ARGS__}), 0, &refused), field)
#define REFUSES_FRAME(field, ...) \
    assert_refuses(bench_init(prepare((bms_can_output_config_t){__VA_ARGS__}), 0, &refused), field)
#define BYTE .value = {0, 8, false, false}

TEST(a_signal_that_cannot_be_sent_truly_is_refused)
{
    REFUSES_SIGNAL("can_signal.quantity", .quantity = (bms_can_content_t)21, BYTE);
    REFUSES_SIGNAL("can_signal.quantity", .quantity = BMS_SEND_LINK_MV, BYTE);
    REFUSES_SIGNAL("can_signal.value", .quantity = BMS_SEND_MODE);
    REFUSES_SIGNAL("can_signal.value", .value = {60, 8, false, false});
    REFUSES_SIGNAL("can_signal.value", .quantity = BMS_SEND_CHARGE_LIMIT_MA, BYTE, .inverted = true);
    REFUSES_SIGNAL("can_signal.offset", .quantity = BMS_SEND_CHARGE_LIMIT_MA, BYTE, .offset = 5);
    REFUSES_SIGNAL("can_signal.offset", .quantity = BMS_SEND_CHARGE_LIMIT_W, BYTE, .factor = 2, .offset = -5);
    REFUSES_SIGNAL("can_signal.divisor", BYTE, .divisor = UINT32_MAX);
    REFUSES_SIGNAL("can_signal.has_fallback", .quantity = BMS_SEND_CHARGE_LIMIT_MA, BYTE,
                   .has_fallback = true);
    REFUSES_SIGNAL("can_signal.code", BYTE, .code = 256);
    REFUSES_SIGNAL("can_signal.code", .quantity = BMS_SEND_PACK_MV, BYTE, .code = 1);
    bench_t *bench = prepare_signal((bms_can_signal_t){.quantity = BMS_SEND_SOC_CPCT, BYTE});
    bench->estimate = NULL;
    assert_refuses(bench_init(bench, 0, &refused), "can_signal.quantity");
}

TEST(a_frame_that_cannot_be_sent_is_refused)
{
    static const bms_can_signal_t overlapping[] = {{.value = {7, 9, true, false}},
                                                   {.value = {15, 1, false, false}}};
    REFUSES_FRAME("can_signal.value", .signals = overlapping, .signal_count = 2);
    REFUSES_FRAME("can_signal.value", BMS_CASCADIA_LIMITS, .size = 3);
    REFUSES_FRAME("can_output.size", BMS_CASCADIA_LIMITS, .size = 9);
    REFUSES_FRAME("can_output.id", BMS_DTI_CHARGE_LIMIT(0x0B08, false));
    REFUSES_FRAME("can_output.signals", .signal_count = 1);
    REFUSES_FRAME("can_output.bus", BMS_CASCADIA_LIMITS, .bus = BMS_CAN_BUSES);
    REFUSES_FRAME("can_output.period_ms", BMS_CASCADIA_LIMITS, .period_ms = 1);
    REFUSES_FRAME("can_output.horizon", BMS_CASCADIA_LIMITS, .horizon = (bms_horizon_t)BMS_HORIZONS);
    assert_refuses(
        bench_init(prepare((bms_can_output_config_t){BMS_CASCADIA_LIMITS}), WITHOUT(can_send), &refused),
        "hal.can_send");
}

TEST(an_identifier_that_another_part_uses_on_the_same_bus_is_refused)
{
    static bms_can_t can;
    static bms_can_input_t input;
    static bms_vehicle_soc_t vehicle;
    static bms_charger_t charger;
    static bms_elcon_t elcon;
    static const bms_can_config_t can_config = {.address = {0x180600E5, true}};
    static const bms_can_input_config_t input_config = {
        .id = 0x180600F4, .extended = true, .quantity = BMS_LINK_MV, BYTE};
    static const bms_vehicle_soc_config_t vehicle_config = {{.id = 0x180600F4, .extended = true, BYTE}};
    static const bms_elcon_config_t elcon_config = {.charger = &charger, .address = 0xE7};
    const bms_part_t others[] = {
        BMS_PART(bms_can, &can, &can_config), BMS_PART(bms_can_input, &input, &input_config),
        BMS_PART(bms_vehicle_soc, &vehicle, &vehicle_config),
        BMS_PART(bms_can_output, &outputs[1], &configs[1]), BMS_PART(bms_elcon, &elcon, &elcon_config)};
    configs[1] = (bms_can_output_config_t){BMS_DTI_CHARGE_LIMIT(0x180600F4, true)};
    for (size_t i = 0; i < BMS_COUNT(others); i++) {
        const uint32_t id = others[i].state == &elcon ? 0x1806E7F4 : 0x180600F4;
        bench_t *bench = prepare((bms_can_output_config_t){BMS_DTI_DISCHARGE_LIMIT(id, true)});
        bench_add(bench, others[i]);
        assert_refuses(bench_init(bench, 0, &refused), "can_output.id");
        configs[0].bus = 1;
        assert_int_equal(bench_init(bench, 0, NULL), BMS_OK);
        configs[0] = (bms_can_output_config_t){BMS_DTI_DISCHARGE_LIMIT(id + 1, true)};
        assert_int_equal(bench_init(bench, 0, NULL), BMS_OK);
    }
}

TEST(two_frames_share_an_identifier_if_a_constant_tells_them_apart)
{
    static const bms_can_signal_t second = {BYTE, .code = 2};
    bench_t *bench = prepare_signal(second);
    configs[1] = (bms_can_output_config_t){.id = 0x300, .signals = &second, .signal_count = 1};
    bench_add(bench, (bms_part_t)BMS_PART(bms_can_output, &outputs[1], &configs[1]));
    assert_refuses(bench_init(bench, 0, &refused), "can_output.id");
    signal.code = 1;
    assert_int_equal(bench_init(bench, 0, NULL), BMS_OK);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_frames_of_motor_controllers),
        cmocka_unit_test(a_vesc_is_told_the_worst_of_what_is_not_known),
        cmocka_unit_test(a_trip_takes_the_limits_away_in_the_next_step_even_past_a_full_queue),
        cmocka_unit_test(a_limit_is_0_at_the_start_in_sleep_in_a_pause_and_without_an_estimate),
        cmocka_unit_test(any_description_gives_a_receiver_the_nearest_reading_and_never_too_much_of_a_limit),
        cmocka_unit_test(without_an_estimator_a_limit_keeps_clear_of_the_trip),
        cmocka_unit_test(an_invalid_reading_is_a_reserved_code),
        cmocka_unit_test(the_period_holds_at_any_call_rate_and_the_counter_skips_nothing),
        cmocka_unit_test(a_signal_that_cannot_be_sent_truly_is_refused),
        cmocka_unit_test(a_frame_that_cannot_be_sent_is_refused),
        cmocka_unit_test(an_identifier_that_another_part_uses_on_the_same_bus_is_refused),
        cmocka_unit_test(two_frames_share_an_identifier_if_a_constant_tells_them_apart),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
