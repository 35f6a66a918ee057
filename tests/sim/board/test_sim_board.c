/* The MCU's peripherals, running firmware, and plants. */
#include "probe.h"

TEST(the_clock_starts_where_it_is_told_and_wraps)
{
    create(CONFIG(.board.clock_start_us = UINT32_MAX - 9));
    hal->delay_us(hal->context, 15);
    assert_int_equal(hal->now_us(hal->context), 5);
    assert_int_equal(bms_sim_now_us(sim), 15);
    assert_null(hal->storage_read);
}

TEST(a_frame_costs_its_bits_and_its_select_line)
{
    uint8_t data[12] = {0};
    create(CONFIG(.ltc.device_count = 1, .board.spi_hz = 500000));
    transfer(data, sizeof data);
    assert_int_equal(bms_sim_now_us(sim), 12 * 16 + 9);
    assert_int_equal(bms_sim_counters(sim)->spi_bytes, 12);

    create(CONFIG(.ltc.device_count = 1, .board.spi_dma = true));
    assert_int_equal(hal->spi_transfer(hal->context, 0, data, sizeof data), BMS_PENDING);
    bms_sim_advance(sim, 12 * 8 + 8);
    assert_int_equal(hal->spi_poll(hal->context, 0), BMS_PENDING);
    assert_int_equal(hal->spi_transfer(hal->context, 0, data, 1), BMS_ERR_HAL);
    assert_violations(BMS_SIM_SPI_MISUSE, 1);
    bms_sim_advance(sim, 1);
    assert_int_equal(hal->spi_poll(hal->context, 0), BMS_OK);
}

TEST(pins_remember_their_last_edge)
{
    create(CONFIG(.seed = 0));
    assert_true(bms_sim_pin_changed_us(sim, 7) == BMS_SIM_NEVER);
    for (unsigned i = 0; i < 2; i++) {
        bms_sim_advance(sim, 100);
        assert_int_equal(bms_hal_set_pin(hal, BMS_PIN_INVERTED(7), false), BMS_OK);
    }
    assert_int_equal(bms_sim_pin_changed_us(sim, 7), 100);
    assert_int_equal(bms_sim_pin_edges(sim, 7), 1);
    assert_true(bms_sim_pin_active(sim, BMS_PIN(7)));
    assert_false(bms_sim_pin_active(sim, BMS_PIN_INVERTED(7)));
    bool active = false;
    bms_sim_set_pin_active(sim, BMS_PIN(8), true);
    assert_int_equal(bms_hal_get_pin(hal, BMS_PIN(8), &active), BMS_OK);
    assert_true(active);
}

static unsigned adc(uint8_t channel)
{
    uint16_t code = 0;
    assert_int_equal(hal->adc_read(hal->context, channel, &code), BMS_OK);
    return code;
}

TEST(analog_inputs_follow_the_pack_and_can_fail)
{
    create(CONFIG(.cells.count = 5, .board = {.adc_bits = 10, .adc_us = 100}));
    bms_sim_set_analog(sim, 0, &(bms_sim_analog_t){BMS_SIM_PACK_CURRENT, 512, .codes_per_unit = -4});
    bms_sim_set_analog(sim, 1, &(bms_sim_analog_t){BMS_SIM_PACK_VOLTAGE, .codes_per_unit = 40});
    assert_int_equal(adc(1), 744);
    assert_int_equal(bms_sim_now_us(sim), 100);
    bms_sim_set_current(sim, -200);
    assert_int_equal(adc(0), 1023);
    bms_sim_set_current(sim, 10);
    inject(FAULT(BMS_SIM_ANALOG_STUCK));
    inject(FAULT(BMS_SIM_ANALOG_RAIL, .channel = 1));
    bms_sim_set_current(sim, 20);
    assert_int_equal(adc(0), 472);
    assert_int_equal(adc(1), 0);
}

TEST(can_is_paced_by_its_wire_and_reaches_every_joined_mcu)
{
    const bms_can_frame_t frame = {.id = 0x123, .size = 8, .data = {1, 2, 3}};
    bms_can_frame_t got;
    bms_sim_t *others[2];
    create(CONFIG(.seed = 0));
    for (unsigned i = 0; i < 2; i++) {
        assert_int_equal(bms_sim_create(&others[i], CONFIG(.board.can_queue = 2), NULL), BMS_OK);
        bms_sim_can_join(sim, others[i]);
    }
    bms_sim_can_join(others[0], others[1]);
    for (unsigned i = 0; i < 4; i++) {
        assert_int_equal(hal->can_send(hal->context, &frame), i < 3 ? BMS_OK : BMS_ERR_FULL);
    }
    assert_int_equal(hal->can_receive(hal->context, &got), BMS_ERR_NO_DATA);
    for (unsigned i = 0; i < 2; i++) {
        assert_int_equal(bms_sim_hal(others[i])->can_receive(others[i], &got), BMS_OK);
        assert_int_equal(got.data[2], 3);
        assert_int_equal(bms_sim_counters(others[i])->can_lost, 1);
        bms_sim_destroy(others[i]);
    }
    bms_sim_advance(sim, 270); /* 135 bits. */
    assert_int_equal(hal->can_send(hal->context, &frame), BMS_OK);
    assert_int_equal(hal->can_send(hal->context, &(bms_can_frame_t){.id = 0x800}), BMS_ERR_HAL);
    uint64_t time_us = 0;
    unsigned captured = 0;
    while (bms_sim_can_take(sim, &got, &time_us)) {
        captured++;
    }
    assert_int_equal(captured, 4);
    assert_int_equal(time_us, 270);
    inject(FAULT(BMS_SIM_CAN_CUT, .duration_us = 1));
    bms_sim_can_inject(sim, &frame);
    bms_sim_advance(sim, 1);
    bms_sim_can_inject(sim, &frame);
    assert_int_equal(hal->can_receive(hal->context, &got), BMS_OK);
    assert_int_equal(hal->can_receive(hal->context, &got), BMS_ERR_NO_DATA);
}

TEST(a_serial_port_takes_what_its_baud_rate_allows)
{
    uint8_t text[16] = {0};
    create(CONFIG(.board = {.serial_baud = 10000, .serial_buffer = 4}));
    assert_int_equal(hal->serial_write(hal->context, 1, (const uint8_t *)"abcdef", 6), 4);
    bms_sim_advance(sim, 1500);
    assert_int_equal(hal->serial_write(hal->context, 1, (const uint8_t *)"ef", 2), 1);
    assert_int_equal(bms_sim_serial_take(sim, 1, text, sizeof text), 5);
    assert_string_equal((const char *)text, "abcde");
    assert_int_equal(bms_sim_serial_inject(sim, 2, "xy", 2), 2);
    assert_int_equal(hal->serial_read(hal->context, 2, text, sizeof text), 2);
    assert_string_equal((const char *)text, "xycde");
}

static uint32_t count_and_kick(void *calls)
{
    ++*(unsigned *)calls;
    hal->watchdog_kick(hal->context);
    return 250;
}

TEST(firmware_runs_on_a_grid_or_when_it_asks)
{
    unsigned calls = 0;
    create(CONFIG(.seed = 0));
    for (unsigned slice = 0; slice < 100; slice++) {
        bms_sim_run(sim, count_and_kick, &calls, 1000, 700);
    }
    assert_int_equal(calls, 70);
    inject(FAULT(BMS_SIM_APP_STALL, .at_us = 71000, .duration_us = 4000));
    bms_sim_run(sim, count_and_kick, &calls, 0, 10000);
    assert_int_equal(calls, 70 + 24);
    assert_int_equal(bms_sim_now_us(sim), 80000);
}

TEST(the_watchdog_releases_the_outputs_of_a_stalled_mcu)
{
    unsigned calls = 0;
    create(CONFIG(.board.watchdog_us = 50000));
    assert_int_equal(hal->pin_write(hal->context, 3, true), BMS_OK);
    assert_int_equal(hal->pwm_write(hal->context, 0, 2500), BMS_OK);
    assert_near(bms_sim_pwm(sim, 0), 0.25, 0);
    inject(FAULT(BMS_SIM_APP_STALL, .at_us = 100001, .duration_us = 60000));
    bms_sim_run(sim, count_and_kick, &calls, 10000, 1000000);
    assert_true(bms_sim_mcu_down(sim));
    assert_int_equal(calls, 11);
    assert_int_equal(bms_sim_pin_changed_us(sim, 3), 150000);
    assert_near(bms_sim_pwm(sim, 0), 0, 0);
    assert_int_equal(hal->pin_write(hal->context, 3, true), BMS_ERR_HAL);
    bms_sim_restart_mcu(sim);
    bms_sim_run(sim, count_and_kick, &calls, 10000, 1000000);
    assert_int_equal(bms_sim_counters(sim)->watchdog_resets, 1);
    assert_int_equal(bms_sim_counters(sim)->watchdog_kicks, 111);
}

/* A relay on pin 1 whose contact, on pin 2, follows 5 ms later; and one of everything else. */
typedef struct {
    uint64_t moves_us;
    uint32_t last_id;
} relay_t;

static uint64_t relay_advance(void *state, bms_sim_t *world)
{
    const relay_t *relay = state;
    if (bms_sim_now_us(world) < relay->moves_us) {
        return relay->moves_us - bms_sim_now_us(world);
    }
    bms_sim_set_pin(world, 2, bms_sim_pin(world, 1));
    return BMS_SIM_NEVER;
}

static void relay_pin_changed(void *state, bms_sim_t *world, uint8_t pin, bool high)
{
    (void)pin;
    (void)high;
    ((relay_t *)state)->moves_us = bms_sim_now_us(world) + 5000;
}

static uint32_t relay_spi(void *state, bms_sim_t *world, uint8_t bus, uint8_t *data, uint16_t size)
{
    (void)state;
    (void)world;
    memset(data, 0x42, bus == 1 ? size : 0);
    return bus == 1 ? 800 : 0;
}

static bool relay_adc(void *state, bms_sim_t *world, uint8_t channel, double *code)
{
    (void)world;
    *code = ((const relay_t *)state)->last_id;
    return channel == 4;
}

static void relay_can(void *state, bms_sim_t *world, const bms_can_frame_t *frame)
{
    (void)world;
    ((relay_t *)state)->last_id = frame->id;
}

TEST(a_plant_acts_on_time_and_answers_for_its_own_lines)
{
    static const bms_sim_plant_t RELAY = {.advance = relay_advance,
                                          .pin_changed = relay_pin_changed,
                                          .spi_transfer = relay_spi,
                                          .adc_read = relay_adc,
                                          .can_receive = relay_can};
    create(CONFIG(.seed = 0));
    assert_non_null(bms_sim_attach(sim, &RELAY, sizeof(relay_t)));
    bms_sim_advance(sim, 123);
    assert_int_equal(hal->pin_write(hal->context, 1, true), BMS_OK);
    bms_sim_advance_to(sim, 10000);
    assert_int_equal(bms_sim_pin_changed_us(sim, 2), 5123);
    uint8_t byte = 0;
    assert_int_equal(hal->spi_transfer(hal->context, 1, &byte, 1), BMS_OK);
    assert_int_equal(byte, 0x42);
    assert_int_equal(bms_sim_now_us(sim), 10800);
    transfer(&byte, 1);
    assert_int_equal(byte, 0xFF);
    assert_int_equal(hal->can_send(hal->context, &(bms_can_frame_t){.id = 77}), BMS_OK);
    assert_int_equal(adc(4), 77);
    assert_int_equal(adc(5), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_clock_starts_where_it_is_told_and_wraps),
        cmocka_unit_test(a_frame_costs_its_bits_and_its_select_line),
        cmocka_unit_test(pins_remember_their_last_edge),
        cmocka_unit_test(analog_inputs_follow_the_pack_and_can_fail),
        cmocka_unit_test(can_is_paced_by_its_wire_and_reaches_every_joined_mcu),
        cmocka_unit_test(a_serial_port_takes_what_its_baud_rate_allows),
        cmocka_unit_test(firmware_runs_on_a_grid_or_when_it_asks),
        cmocka_unit_test(the_watchdog_releases_the_outputs_of_a_stalled_mcu),
        cmocka_unit_test(a_plant_acts_on_time_and_answers_for_its_own_lines),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
