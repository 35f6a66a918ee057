#include "bench.h"
#include "testing.h"

static bms_can_input_t input;

static bms_status_t decode(bms_can_frame_t frame, int32_t *value)
{
    return bms_can_input_decode(&input, &frame, value);
}

static int32_t decoded(bms_can_input_config_t config, bms_can_frame_t frame)
{
    bms_can_input_t fresh;
    int32_t value = 0;
    assert_int_equal(bms_can_input_init(&fresh, &config, NULL), BMS_OK);
    assert_int_equal(bms_can_input_decode(&fresh, &frame, &value), BMS_OK);
    return value;
}

static bms_can_frame_t ivt_frame(uint8_t channel, uint8_t flags, int32_t value)
{
    const uint32_t bits = (uint32_t)value;
    return (bms_can_frame_t){
        0x521U + channel,
        false,
        6,
        {channel, flags, (uint8_t)(bits >> 24), (uint8_t)(bits >> 16), (uint8_t)(bits >> 8), (uint8_t)bits}};
}

TEST(any_field_in_either_order_equals_a_cut_from_the_whole_payload)
{
    uint64_t seed = 1;
    for (int i = 0; i < 20000; i++) {
        const unsigned bits = 1 + random_below(&seed, 31);
        const unsigned shift = random_below(&seed, 65 - bits);
        const bool big = random_below(&seed, 2);
        const bool is_signed = random_below(&seed, 2);
        const unsigned top = shift + bits - 1;
        bms_can_frame_t frame = {.id = 1, .size = 8};
        uint64_t whole = 0;
        for (unsigned byte = 0; byte < 8; byte++) {
            frame.data[byte] = (uint8_t)random_below(&seed, 256);
            whole |= (uint64_t)frame.data[byte] << 8 * (big ? 7 - byte : byte);
        }
        int64_t expected = (int64_t)(whole >> shift & ((1ULL << bits) - 1));
        expected -= is_signed && (whole >> top & 1) ? 1LL << bits : 0;
        const unsigned start = big ? (7 - top / 8) * 8 + top % 8 : shift;
        const bms_can_field_t field = {(uint8_t)start, (uint8_t)bits, big, is_signed};
        assert_near(decoded((bms_can_input_config_t){.id = 1, .value = field}, frame), expected, 0);
    }
}

TEST(scaling)
{
    const bms_can_frame_t frame = {1, false, 2, {0x18, 0xFC}}; /* -1000, or 64536 */
    static bms_can_input_config_t config = {
        .id = 1, .value = {0, 16, false, true}, .factor = 1000, .divisor = 3};
    int32_t value = 7;
    assert_near(decoded(config, frame), -333333, 0);
    config.factor = 2000;
    config.offset = 7;
    config.inverted = true;
    assert_int_equal(decoded(config, frame), 666660);
    config.value.is_signed = false;
    config.factor = INT32_MAX;
    assert_int_equal(bms_can_input_init(&input, &config, NULL), BMS_OK);
    assert_int_equal(decode(frame, &value), BMS_ERR_RANGE);
    config.unavailable = (bms_can_match_t){config.value, 0xFC18};
    assert_int_equal(decode(frame, &value), BMS_ERR_SENSOR);
    assert_int_equal(value, 7);
    assert_int_equal(input.sensor_errors, 2);
}

TEST(lem_cab_is_offset_binary_with_an_error_flag)
{
    static const bms_can_input_config_t config = {BMS_LEM_CAB_CURRENT(0x3C2)};
    int32_t value;
    assert_near(decoded(config, (bms_can_frame_t){0x3C2, false, 8, {0x7F, 0xFF, 0xFF, 0xFF}}), -1, 0);
    assert_int_equal(decoded(config, (bms_can_frame_t){0x3C2, false, 8, {0x80, 0, 0x30, 0x39, 0xC8}}), 12345);
    assert_int_equal(bms_can_input_init(&input, &config, NULL), BMS_OK);
    assert_int_equal(decode((bms_can_frame_t){0x3C2, false, 8, {0x80, 0, 0, 0, 0x81}}, &value),
                     BMS_ERR_SENSOR);
    assert_int_equal(decode((bms_can_frame_t){0x3C2, false, 4, {0x80}}, &value), BMS_ERR_CORRUPT);
    assert_int_equal(decode((bms_can_frame_t){0x3C2, true, 8, {0x80}}, &value), BMS_ERR_NO_DATA);
}

TEST(ivt_s_has_a_channel_a_counter_and_flags)
{
    static const bms_can_input_config_t config = {BMS_IVT_S_CURRENT(0x521)};
    bms_can_frame_t other = ivt_frame(1, 5, 0);
    int32_t value = 0;
    assert_int_equal(bms_can_input_init(&input, &config, NULL), BMS_OK);
    assert_int_equal(decode(ivt_frame(0, 0x0F, 1), &value), BMS_PENDING);
    assert_int_equal(decode(ivt_frame(0, 0x0F, 1), &value), BMS_ERR_STALE);
    assert_int_equal(decode(ivt_frame(0, 0x10, -350000), &value), BMS_OK); /* Overcurrent is no error. */
    for (uint8_t bit = 5; bit < 8; bit++) {
        assert_int_equal(decode(ivt_frame(0, (uint8_t)(1 << bit | bit), 1), &value), BMS_ERR_SENSOR);
    }
    other.id = 0x521;
    assert_int_equal(decode(other, &value), BMS_ERR_NO_DATA);
    other.size = 0;
    assert_int_equal(decode(other, &value), BMS_ERR_CORRUPT);
    assert_near(value, -350000, 0);
}

static bench_t *prepare(const bms_can_input_config_t *config)
{
    bench_t *bench = bench_new(4, 2);
    bench->measured[BMS_CURRENT_MA] = false;
    bench_add(bench, (bms_part_t)BMS_PART(bms_can_input, &input, config));
    return bench;
}

TEST(a_failing_sensor_opens_the_circuit_in_time)
{
    enum { SILENT, FROZEN, FLAGGED, OVERLOADED, FAILURES };
    static const bms_fault_kind_t kinds[] = {BMS_FAULT_COMMUNICATION, BMS_FAULT_SENSOR, BMS_FAULT_SENSOR,
                                             BMS_FAULT_DISCHARGE_OVERCURRENT};
    static const bms_can_input_config_t config = {BMS_IVT_S_CURRENT(0x521), .inverted = true};
    for (int failure = 0; failure < FAILURES; failure++) {
        bench_t *bench = prepare(&config);
        bench->config.call_interval_us = 10000;
        bench_start(bench);
        bench_run(bench, 800); /* The sensor is slow to start. */
        for (int i = 0; i < 50; i++) {
            const bms_can_frame_t frame = ivt_frame(0, (uint8_t)(i / 2 % 16), 400000); /* Each comes twice. */
            bms_sim_can_inject(bench->sim, &frame);
            bench_run(bench, 10);
        }
        assert_true(bench->pack.closed);
        for (int i = 0; i < 25; i++) {
            const int flags = (failure == FROZEN ? 8 : i % 16) | (failure == FLAGGED ? 0x80 : 0);
            const bms_can_frame_t frame = ivt_frame(0, (uint8_t)flags, failure == OVERLOADED ? 500001 : 0);
            if (failure != SILENT) {
                bms_sim_can_inject(bench->sim, &frame);
            }
            bench_run(bench, 20);
        }
        assert_int_equal(bench->pack.protection.tripped, BMS_FAULT_BIT(kinds[failure]));
        assert_false(bms_sim_pin(bench->sim, BENCH_SHUTDOWN));
    }
}

TEST(each_signal_lands_in_its_own_place)
{
    static const bms_can_input_config_t link = {BMS_IVT_S_VOLTAGE(0x523, 2, BMS_LINK_MV)};
    static const bms_can_input_config_t current = {BMS_IVT_S_CURRENT(0x521)};
    static bms_can_input_t second;
    bench_t *bench = prepare(&current);
    int32_t value = 0;
    bench_add(bench, (bms_part_t)BMS_PART(bms_can_input, &second, &link));
    bench_start(bench);
    for (uint8_t i = 0; i < 8; i++) {
        const bms_can_frame_t frame = ivt_frame(i % 4, i, 1000 * i);
        bms_sim_can_inject(bench->sim, &frame);
    }
    bench_run(bench, 10);
    assert_int_equal(bms_snapshot_get(&bench->pack.snapshot, BMS_LINK_MV, 0, &value), BMS_OK);
    assert_int_equal(value, 6000);
    assert_int_equal(bms_snapshot_get(&bench->pack.snapshot, BMS_CURRENT_MA, 0, &value), BMS_OK);
    assert_int_equal(value, 4000);
}

#define REFUSES(field, ...) \
    assert_refuses(bench_init(prepare(&(bms_can_input_config_t){__VA_ARGS__}), 0, &refused), field)
#define BYTE .value = {.bits = 8}

TEST(refusals)
{
    assert_refuses(bench_init(prepare(&(bms_can_input_config_t){BYTE}), WITHOUT(can_receive), &refused),
                   "hal.can_receive");
    REFUSES("can_input.id", BYTE, .id = 0x800);
    REFUSES("can_input.quantity", BYTE, .quantity = (bms_quantity_t)BMS_QUANTITIES);
    REFUSES("can_input.index", BYTE, .quantity = BMS_TEMPERATURE_CDEG, .index = 2);
    REFUSES("can_input.value", .id = 1);
    REFUSES("can_input.value", .value = {.bits = 33});
    REFUSES("can_input.value", .value = {.start_bit = 57, .bits = 8});
    REFUSES("can_input.value", .value = {.start_bit = 62, .bits = 8, .big_endian = true});
    REFUSES("can_input.multiplexer", BYTE, .multiplexer = {.equals = 1});
    REFUSES("can_input.healthy", BYTE, .healthy = {{.bits = 2}, 4});
    REFUSES("can_input.unavailable", BYTE, .unavailable = {{.bits = 40}, 0});
    REFUSES("can_input.counter", BYTE, .counter = {.start_bit = 64, .bits = 1});
    REFUSES("protection.electrical_timing", BMS_LEM_CAB_CURRENT(0x3C2), .timeout_ms = 200);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_field_in_either_order_equals_a_cut_from_the_whole_payload),
        cmocka_unit_test(scaling),
        cmocka_unit_test(lem_cab_is_offset_binary_with_an_error_flag),
        cmocka_unit_test(ivt_s_has_a_channel_a_counter_and_flags),
        cmocka_unit_test(a_failing_sensor_opens_the_circuit_in_time),
        cmocka_unit_test(each_signal_lands_in_its_own_place),
        cmocka_unit_test(refusals),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
