/* The motorcycle-84s image on an emulated STM32F407. */
#include <string.h>

#include "emulated.h"

static const image_t motorcycle = {
    .board = {.chip = &stm32f407,
              .image = "motorcycle_84s",
              .select_line = UINT8_MAX,
              .call_interval_us = 10000},
    .world = &motorcycle_world,
    .shutdown_line = STM_LINE('E', 7),
    .fault_line = STM_LINE('D', 14),
};

TEST(follows_a_ride_and_remembers_it_after_a_reset)
{
    board_t *board = boot(&motorcycle);
    expect_ride_followed(62);
    const double shown = logged("display_soc");
    assert_between(shown - logged("soc"), -0.01, 0.01);

    /* The curve is flat here: 6 mV would move a start from the voltage alone by 2 points. */
    bms_sim_set_current(board->sim, 0);
    bms_sim_set_soc(board->sim, BMS_SIM_ALL, shown - 0.02);
    board_reset(board);
    expect_closing();
    run_for(0.5);
    assert_near(logged("display_soc"), shown, 0.005);
    expect_sound_run(board, &motorcycle);
}

TEST(opens_on_an_overvoltage)
{
    const board_t *board = boot(&motorcycle);
    expect_opening_on_overvoltage();
    expect_sound_run(board, &motorcycle);
}

TEST(opens_when_the_frames_stop)
{
    const board_t *board = boot(&motorcycle);
    expect_opening_on_cut_link();
    expect_sound_run(board, &motorcycle);
}

TEST(says_why_it_does_not_start)
{
    board_t *board = boot(&motorcycle);
    board->tamper = (tamper_t){.address = 0x4000300C, .set = 1, .reads = true};
    run_for(0.1);
    assert_non_null(strstr(serial_text(), "# refused: the watchdog\r\n"));
    assert_int_equal(bms_sim_pin_edges(board->sim, motorcycle.shutdown_line), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(follows_a_ride_and_remembers_it_after_a_reset),
        cmocka_unit_test(opens_on_an_overvoltage),
        cmocka_unit_test(opens_when_the_frames_stop),
        cmocka_unit_test(says_why_it_does_not_start),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
