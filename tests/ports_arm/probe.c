#include "probe.h"

#include <string.h>

#include "bms/hal_check.h"

#include "rules.h"

#define TWO_CHIPS 2

static const probe_t *port;

static uint32_t call(board_t *board, const char *function, uint32_t a, uint32_t b, uint32_t c)
{
    return board_call(board, emulator_symbol(&board->emulator, function, NULL), (const uint32_t[4]){a, b, c});
}

static uint32_t port_address(board_t *board)
{
    return emulator_symbol(&board->emulator, "board", NULL);
}

started_t probe_start(const probe_t *probe, const void *config, tamper_t defect)
{
    const bms_sim_config_t world = {.ltc = {.chip = BMS_SIM_LTC6813, .device_count = TWO_CHIPS}};
    board_t *board = board_create(&probe->board, &world);
    board_run(board, 2000);
    assert_true(board->halted);
    board->tamper = defect;

    uint32_t size = 0;
    uint32_t refused = 0;
    const uint32_t config_address = emulator_symbol(&board->emulator, "config", &size);
    assert_int_equal(size, probe->config_size);
    emulator_write(&board->emulator, config_address, config, size);
    emulator_write(&board->emulator, board_scratch(board), &refused, sizeof refused);
    started_t started = {.board = board};
    started.status = call(board, probe->init, port_address(board), config_address, board_scratch(board));
    emulator_read(&board->emulator, board_scratch(board), &refused, sizeof refused);
    if (refused != 0) {
        emulator_read(&board->emulator, refused, started.refused, sizeof started.refused - 1);
    }
    started.hal = board_hal(board);
    return started;
}

void probe_expect_failure(const probe_t *probe, const void *config, tamper_t defect, bms_status_t status,
                          const char *name)
{
    const started_t started = probe_start(probe, config, defect);
    assert_string_equal(started.refused, name);
    assert_int_equal(started.status, status);
    assert_null(started.hal->now_us);
    assert_null(started.hal->spi_transfer);
    assert_int_equal(bms_hal_set_pin(started.hal, BMS_PIN(probe->output.number), true), BMS_OK);
    assert_true(bms_sim_pin(started.board->sim, probe->output.line));
    call(started.board, probe->wait, port_address(started.board), 1000, 0);
    assert_false(has_broken(started.board, RULE_CRASH));
}

static board_t *board;
static const bms_hal_t *hal;

static int start(void **state)
{
    (void)state;
    const started_t started = probe_start(port, port->config, NO_DEFECT);
    assert_int_equal(started.status, BMS_OK);
    board = started.board;
    hal = started.hal;
    return 0;
}

static int check_rules(void **state)
{
    (void)state;
    expect_rules_kept(board);
    return 0;
}

static double wait_us(uint32_t duration_us)
{
    const uint64_t start_us = bms_sim_now_us(board->sim);
    call(board, port->wait, port_address(board), duration_us, 0);
    return (double)(bms_sim_now_us(board->sim) - start_us);
}

TEST(passes_the_conformance_check)
{
    static const bms_hal_check_t checks[] = {BMS_HAL_CHECK_TIME, BMS_HAL_CHECK_SPI, BMS_HAL_CHECK_RATE,
                                             BMS_HAL_CHECK_ADC, BMS_HAL_CHECK_STORAGE};
    uint8_t buffer[64];
    const bms_hal_check_config_t config = {
        .buffer = buffer,
        .buffer_size = sizeof buffer,
        .chip = &bms_ltc6813,
        .device_count = TWO_CHIPS,
        .adc_channel = port->adc.number,
        .adc_min = 3001,
        .adc_max = 3001,
        .sector_size = port->store.sector_size,
        .write_unit = port->store.write_unit,
    };
    bms_sim_set_analog(board->sim, port->adc.line, &(bms_sim_analog_t){.offset_codes = 3001});
    for (size_t i = 0; i < sizeof checks / sizeof checks[0]; i++) {
        const char *finding = "";
        if (bms_hal_check(hal, &config, checks[i], &finding) != BMS_OK) {
            fail_msg("%s: %s", bms_hal_check_name(checks[i]), finding);
        }
    }
    assert_near(board->core_hz, port->core_hz, 0);
}

TEST(the_clock_keeps_true_time_across_the_wrap_of_its_counter)
{
    const uint64_t true_start_us = bms_sim_now_us(board->sim);
    const uint32_t start_us = hal->now_us(board);
    for (int i = 0; i < 60; i++) {
        bms_sim_advance(board->sim, 90000001);
        const uint32_t true_us = (uint32_t)(bms_sim_now_us(board->sim) - true_start_us);
        assert_near((int32_t)(hal->now_us(board) - start_us - true_us), 0, 2);
    }
}

TEST(waiting_ends_on_time_or_with_a_frame)
{
    assert_between(wait_us(5000), 4999, 5010);
    assert_between(wait_us(BMS_IDLE_US), 999999, 1001010);
    bms_sim_can_inject(board->sim, &(bms_can_frame_t){.id = 0x100});
    assert_between(wait_us(5000), 0, 10);
}

TEST(pins_work_without_a_glitch)
{
    bool high = false;
    bms_sim_set_pin(board->sim, port->output.line, true);
    assert_int_equal(hal->pin_write(board, port->output.number, true), BMS_OK);
    assert_int_equal(hal->pin_write(board, port->output.number, false), BMS_OK);
    assert_false(bms_sim_pin(board->sim, port->output.line));
    assert_int_equal(bms_sim_pin_edges(board->sim, port->output.line), 2);
    for (int level = 0; level < 2; level++) {
        bms_sim_set_pin(board->sim, port->input.line, level);
        assert_int_equal(hal->pin_read(board, port->input.number, &high), BMS_OK);
        assert_int_equal(high, level);
    }
}

TEST(what_does_not_exist_is_an_error)
{
    uint8_t data[32] = {0};
    uint16_t code = 0;
    bool high = false;
    assert_int_equal(hal->pin_write(board, 200, true), BMS_ERR_HAL);
    assert_int_equal(hal->pin_write(board, port->taken_pin, true), BMS_ERR_HAL);
    assert_int_equal(hal->pin_read(board, 200, &high), BMS_ERR_HAL);
    assert_int_equal(hal->spi_transfer(board, 1, data, 1), BMS_ERR_HAL);
    assert_int_equal(hal->spi_transfer(board, 0, data, 0), BMS_ERR_HAL);
    assert_int_equal(hal->pwm_write(board, 40, 0), BMS_ERR_HAL);
    assert_int_equal(hal->pwm_write(board, port->pwm.number, 10001), BMS_ERR_HAL);
    assert_int_equal(hal->adc_read(board, port->adc.number + 1, &code), BMS_ERR_HAL);
    assert_int_equal(hal->adc_read(board, 40, &code), BMS_ERR_HAL);
    assert_int_equal(hal->can_send(board, &(bms_can_frame_t){.id = 0x800}), BMS_ERR_HAL);
    assert_int_equal(hal->can_send(board, &(bms_can_frame_t){.size = 9}), BMS_ERR_HAL);
    assert_int_equal(hal->serial_write(board, 1, data, 1), 0);
    assert_int_equal(hal->storage_read(board, UINT32_MAX, data, 2), BMS_ERR_HAL);
    assert_int_equal(hal->storage_write(board, 1, data, sizeof data), BMS_ERR_HAL);
    assert_int_equal(hal->storage_write(board, 0x40000, data, sizeof data), BMS_ERR_HAL);
    assert_int_equal(hal->storage_erase(board, 256), BMS_ERR_HAL);
    assert_int_equal(hal->storage_erase(board, 0x40000), BMS_ERR_HAL);
}

TEST(spi_is_as_fast_as_the_header_says)
{
    uint8_t data[200];
    memset(data, 0xFF, sizeof data);
    const uint64_t start_us = bms_sim_now_us(board->sim);
    assert_int_equal(hal->spi_transfer(board, 0, data, sizeof data), BMS_OK);
    const double khz = 8e3 * sizeof data / (double)(bms_sim_now_us(board->sim) - start_us);
    assert_between(khz, port->spi_khz, 1000);
}

TEST(pwm_has_its_frequency_and_duty)
{
    static const uint16_t duties[] = {2500, 0, 10000, 7300};
    for (size_t i = 0; i < sizeof duties / sizeof duties[0]; i++) {
        assert_int_equal(hal->pwm_write(board, port->pwm.number, duties[i]), BMS_OK);
        assert_near(bms_sim_pwm(board->sim, port->pwm.line), duties[i] / 1e4, 3e-4);
    }
    assert_near(board->pwm_hz, 1000, 0.1);
}

static const bms_can_frame_t frames[] = {
    {0x1ABCDE12, true, 8, {1, 2, 3, 4, 5, 6, 7, 8}},
    {0x1A5, false, 3, {9, 10, 11}},
    {0x100, false, 0, {0}},
};

static void expect_frame(const bms_can_frame_t *frame, const bms_can_frame_t *expected)
{
    assert_int_equal(frame->id, expected->id);
    assert_int_equal(frame->extended, expected->extended);
    assert_int_equal(frame->size, expected->size);
    assert_memory_equal(frame->data, expected->data, expected->size);
}

TEST(can_sends_three_frames_and_then_is_full)
{
    bms_can_frame_t frame;
    for (size_t i = 0; i < 3; i++) {
        assert_int_equal(hal->can_send(board, &frames[i]), BMS_OK);
    }
    assert_int_equal(hal->can_send(board, &frames[0]), BMS_ERR_FULL);
    wait_us(1000);
    for (size_t i = 0; i < 3; i++) {
        assert_true(bms_sim_can_take(board->sim, &frame, NULL));
        expect_frame(&frame, &frames[i]);
    }
    assert_int_equal(hal->can_send(board, &frames[0]), BMS_OK);
}

TEST(can_receives_in_order_what_its_filters_pass)
{
    bms_can_frame_t frame = {0};
    bms_sim_can_inject(board->sim, &(bms_can_frame_t){.id = 0x2A5});
    bms_sim_can_inject(board->sim, &(bms_can_frame_t){.id = 0x100, .extended = true});
    for (size_t i = 0; i < 3; i++) {
        bms_sim_can_inject(board->sim, &frames[i]);
    }
    for (size_t i = 0; i < 3; i++) {
        assert_int_equal(hal->can_receive(board, &frame), BMS_OK);
        expect_frame(&frame, &frames[i]);
    }
    assert_int_equal(hal->can_receive(board, &frame), BMS_ERR_NO_DATA);
}

TEST(the_second_can_bus_has_its_own_wire_mailboxes_and_filters)
{
    static const bms_can_frame_t own[] = {{0x18FF50E5, true, 8, {1, 2, 3, 4, 5, 6, 7, 8}},
                                          {0x2A5, false, 1, {9}}};
    const bms_can_bus_t second = bms_hal_can_bus(hal, 1);
    bms_can_frame_t frame = {0};
    assert_non_null(second.send);
    for (size_t i = 0; i < 3; i++) {
        assert_int_equal(hal->can_send(board, &frames[i]), BMS_OK);
        bms_sim_can_inject_on(board->sim, 1, &frames[i]);
    }
    for (size_t i = 0; i < 2; i++) {
        assert_int_equal(second.send(board, &own[i]), BMS_OK);
        assert_true(bms_sim_can_take_on(board->sim, 1, &frame, NULL));
        expect_frame(&frame, &own[i]);
        bms_sim_can_inject_on(board->sim, 1, &own[i]);
    }
    const uint64_t before_us = bms_sim_now_us(board->sim);
    wait_us(100000);
    assert_between(bms_sim_now_us(board->sim) - before_us, 0, 1000);
    assert_int_equal(hal->can_receive(board, &frame), BMS_ERR_NO_DATA);
    for (size_t i = 0; i < 2; i++) {
        assert_int_equal(second.receive(board, &frame), BMS_OK);
        expect_frame(&frame, &own[i]);
    }
    assert_int_equal(second.receive(board, &frame), BMS_ERR_NO_DATA);
}

TEST(the_serial_port_queues_what_fits)
{
    uint8_t sent[300];
    uint8_t seen[300] = {0};
    for (size_t i = 0; i < sizeof sent; i++) {
        sent[i] = (uint8_t)(7 * i);
    }
    for (int round = 0; round < 2; round++) {
        assert_int_equal(hal->serial_write(board, 0, sent, sizeof sent), 255);
        wait_us(23000);
        assert_int_equal(bms_sim_serial_take(board->sim, 0, seen, sizeof seen), 255);
        assert_memory_equal(seen, sent, 255);
    }
    bms_sim_serial_inject(board->sim, 0, "x", 1);
    assert_int_equal(hal->serial_read(board, 0, seen, 4), 1);
    assert_int_equal(seen[0], 'x');
    assert_int_equal(hal->serial_read(board, 0, seen, 4), 0);
}

TEST(the_watchdog_takes_its_time_out)
{
    assert_int_equal(call(board, port->start_watchdog, 7, 0, 0), BMS_ERR_ARGUMENT);
    assert_int_equal(call(board, port->start_watchdog, 40000, 0, 0), BMS_ERR_ARGUMENT);
    assert_int_equal(call(board, port->start_watchdog, 2000, 0, 0), BMS_OK);
    assert_near(board->watchdog_s, 2 * port->watchdog_share, 0.01);
}

static uint64_t since_us;

static void break_hardware(tamper_t defect)
{
    board->tamper = defect;
    since_us = bms_sim_now_us(board->sim);
}

static void expect_given_up(bms_status_t status, double limit_us)
{
    assert_int_equal(status, BMS_ERR_HAL);
    assert_between(bms_sim_now_us(board->sim) - since_us, 0, limit_us);
    board->tamper = NO_DEFECT;
}

TEST(every_wait_on_dead_hardware_ends)
{
    uint8_t data[32];
    uint16_t code = 0;
    memset(data, 0xFF, sizeof data);
    break_hardware(port->spi_stuck);
    expect_given_up(hal->spi_transfer(board, 0, data, 4), 500);
    assert_false(board->mcu.spi.selected);
    assert_int_equal(hal->spi_transfer(board, 0, data, 4), BMS_OK);

    break_hardware(port->adc_stuck);
    expect_given_up(hal->adc_read(board, port->adc.number, &code), 200);
    assert_int_equal(hal->adc_read(board, port->adc.number, &code), BMS_OK);

    bms_status_t status = hal->storage_write(board, 0, data, sizeof data);
    break_hardware(port->flash_stuck);
    if (status == BMS_OK) {
        status = hal->storage_write(board, sizeof data, data, sizeof data);
    }
    for (int polls = 0; status == BMS_PENDING && polls < 100; polls++) {
        wait_us(1000);
        status = hal->storage_poll(board);
    }
    expect_given_up(status, 60000);

    break_hardware((tamper_t){.address = port->counter_register, .clear = UINT32_MAX, .reads = true});
    hal->delay_us(board, 2);
    assert_between(wait_us(100), 100, 2000);
}

#define PROBE_TEST(name) cmocka_unit_test_setup_teardown(name, start, check_rules)

int probe_run_tests(const probe_t *probe)
{
    const struct CMUnitTest tests[] = {
        PROBE_TEST(passes_the_conformance_check),
        PROBE_TEST(the_clock_keeps_true_time_across_the_wrap_of_its_counter),
        PROBE_TEST(waiting_ends_on_time_or_with_a_frame),
        PROBE_TEST(pins_work_without_a_glitch),
        PROBE_TEST(what_does_not_exist_is_an_error),
        PROBE_TEST(spi_is_as_fast_as_the_header_says),
        PROBE_TEST(pwm_has_its_frequency_and_duty),
        PROBE_TEST(can_sends_three_frames_and_then_is_full),
        PROBE_TEST(can_receives_in_order_what_its_filters_pass),
        PROBE_TEST(the_second_can_bus_has_its_own_wire_mailboxes_and_filters),
        PROBE_TEST(the_serial_port_queues_what_fits),
        PROBE_TEST(the_watchdog_takes_its_time_out),
        PROBE_TEST(every_wait_on_dead_hardware_ends),
    };
    port = probe;
    return cmocka_run_group_tests(tests, NULL, NULL);
}
