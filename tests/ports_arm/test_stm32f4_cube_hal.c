/* The Cube adapter, function by function, against stand-ins for Cube's functions. */
#include "testing.h"

#include <string.h>

#include "bms/hal_check.h"
#include "bms/stm32f4_cube.h"

#include "cube/stand_in.h"

#define SELECT ((bms_stm32f4_cube_pin_t){GPIOB, GPIO_PIN_6})
#define CHIPS 2

static bms_stm32f4_cube_t cube;
static const bms_hal_t *const hal = &cube.hal;
static bms_stm32f4_cube_pin_t pins[2];

static int start(void **state)
{
    (void)state;
    pins[0] = (bms_stm32f4_cube_pin_t){GPIOA, GPIO_PIN_8};
    pins[1] = (bms_stm32f4_cube_pin_t){GPIOC, GPIO_PIN_13};
    stand_in_start(&(bms_sim_config_t){.ltc = {.chip = BMS_SIM_LTC6813, .device_count = CHIPS}});
    return bms_stm32f4_cube_init(&cube, &htim2, pins, 2, NULL) == BMS_OK ? 0 : -1;
}

static void expect_conforming(bms_hal_check_t check, uint32_t sector_size)
{
    uint8_t buffer[64];
    const bms_hal_check_config_t config = {
        .buffer = buffer,
        .buffer_size = sizeof buffer,
        .chip = &bms_ltc6813,
        .device_count = CHIPS,
        .adc_channel = 11,
        .adc_min = 3001,
        .adc_max = 3001,
        .sector_size = sector_size,
        .write_unit = 4,
    };
    const char *finding = "";
    if (bms_hal_check(hal, &config, check, &finding) != BMS_OK) {
        fail_msg("%s: %s", bms_hal_check_name(check), finding);
    }
    assert_string_equal(bms_sim_last_violation(stand_in.sim), "");
}

TEST(time_and_pins_work)
{
    bool high = false;
    expect_conforming(BMS_HAL_CHECK_TIME, 0);
    assert_int_equal(hal->pin_write(&cube, 0, true), BMS_OK);
    assert_true(bms_sim_pin(stand_in.sim, 8));
    bms_sim_set_pin(stand_in.sim, 45, true);
    assert_int_equal(hal->pin_read(&cube, 1, &high), BMS_OK);
    assert_true(high);
    assert_int_equal(hal->pin_write(&cube, 2, true), BMS_ERR_HAL);
    assert_int_equal(hal->pin_read(&cube, 2, &high), BMS_ERR_HAL);
}

TEST(a_wrong_timer_or_pin_is_refused_by_name)
{
    TIM_HandleTypeDef timer = htim2;
    const char *failed = "";
    assert_int_equal(bms_stm32f4_cube_init(&cube, &timer, pins, 2, &failed), BMS_ERR_HAL);
    assert_string_equal(failed, "HAL_TIM_Base_Start");
    timer.Init.Period = UINT16_MAX;
    assert_refuses(bms_stm32f4_cube_init(&cube, &timer, pins, 2, &refused), "stm32f4_cube.timer.Period");
    timer.Init.CounterMode = TIM_COUNTERMODE_DOWN;
    assert_refuses(bms_stm32f4_cube_init(&cube, &timer, pins, 2, &refused), "stm32f4_cube.timer.CounterMode");
    timer.Init.Prescaler = 84;
    assert_refuses(bms_stm32f4_cube_init(&cube, &timer, pins, 2, &refused), "stm32f4_cube.timer.Prescaler");
    assert_refuses(bms_stm32f4_cube_init(&cube, &htim3, pins, 2, &refused), "stm32f4_cube.timer");
    pins[1].mask = 13;
    assert_refuses(bms_stm32f4_cube_init(&cube, &htim2, pins, 2, &refused), "stm32f4_cube.pins");
    assert_null(hal->now_us);
}

#define assert_refuses_setting(field, value)                                           \
    do {                                                                               \
        SPI_HandleTypeDef spi = hspi1;                                                 \
        spi.Init.field = value;                                                        \
        assert_refuses(bms_stm32f4_cube_add_spi(&cube, &spi, SELECT, false, &refused), \
                       "stm32f4_cube.spi." #field);                                    \
    } while (0)

TEST(a_wrong_spi_setting_is_refused_by_name)
{
    assert_refuses_setting(Mode, 0);
    assert_refuses_setting(Direction, 0x400);
    assert_refuses_setting(DataSize, 0x800);
    assert_refuses_setting(CLKPolarity, 0);
    assert_refuses_setting(CLKPhase, 0);
    assert_refuses_setting(NSS, 0);
    assert_refuses_setting(FirstBit, 0x80);
    assert_refuses_setting(BaudRatePrescaler, SPI_BAUDRATEPRESCALER_64);
    assert_refuses(
        bms_stm32f4_cube_add_spi(&cube, &hspi1, (bms_stm32f4_cube_pin_t){GPIOB, 6}, false, &refused),
        "stm32f4_cube.select");
    hspi1.hdmarx = &(DMA_HandleTypeDef){.Init = {DMA_CIRCULAR}};
    assert_refuses(bms_stm32f4_cube_add_spi(&cube, &hspi1, SELECT, true, &refused),
                   "stm32f4_cube.spi.hdmarx");
    hspi1.hdmatx = NULL;
    assert_refuses(bms_stm32f4_cube_add_spi(&cube, &hspi1, SELECT, true, &refused),
                   "stm32f4_cube.spi.hdmatx");
    assert_null(hal->spi_transfer);

    hspi1.Instance = SPI2; /* Its bus has half the clock. */
    hspi1.Init.BaudRatePrescaler = SPI_BAUDRATEPRESCALER_64;
    assert_int_equal(bms_stm32f4_cube_add_spi(&cube, &hspi1, SELECT, false, NULL), BMS_OK);
    assert_int_equal(cube.spi_khz, 540);
}

static bms_status_t transfer(void)
{
    uint8_t data[12];
    memset(data, 0xFF, sizeof data);
    const uint64_t start_us = bms_sim_now_us(stand_in.sim);
    bms_status_t status = hal->spi_transfer(&cube, 0, data, sizeof data);
    while (status == BMS_PENDING) {
        assert_between(bms_sim_now_us(stand_in.sim) - start_us, 0, 2100);
        status = hal->spi_poll(&cube, 0);
    }
    assert_between(bms_sim_now_us(stand_in.sim) - start_us, 0, 2100);
    assert_false(stand_in.selected);
    return status;
}

static void expect_working_spi(bool dma)
{
    assert_int_equal(bms_stm32f4_cube_add_spi(&cube, &hspi1, SELECT, dma, NULL), BMS_OK);
    expect_conforming(BMS_HAL_CHECK_SPI, 0);
    expect_conforming(BMS_HAL_CHECK_RATE, 0);
    assert_int_equal(stand_in.dma_transfers > 0, dma);
    stand_in.spi_hangs = true;
    assert_int_equal(transfer(), BMS_ERR_HAL);
    stand_in.spi_hangs = false;
    assert_int_equal(transfer(), BMS_OK);
}

TEST(spi_works_and_survives_a_hang)
{
    expect_working_spi(false);
}

TEST(so_does_spi_by_dma)
{
    expect_working_spi(true);
    stand_in.dma_fails = true;
    assert_int_equal(transfer(), BMS_ERR_HAL);
    assert_int_equal(transfer(), BMS_ERR_HAL);
    stand_in.dma_fails = false;
    assert_int_equal(transfer(), BMS_OK);
    expect_conforming(BMS_HAL_CHECK_SPI, 0);

    uint8_t data[2] = {0xFF, 0xFF};
    assert_int_equal(hal->spi_transfer(&cube, 0, PERIPHERAL(uint8_t, 0x10000100U), 2),
                     BMS_ERR_HAL); /* In CCM. */
    assert_int_equal(hal->spi_transfer(&cube, 0, data, 2), BMS_PENDING);
    assert_int_equal(hal->spi_transfer(&cube, 0, data, 2), BMS_ERR_HAL);
    assert_true(stand_in.selected);
}

TEST(the_declared_rate_is_what_a_transfer_reaches)
{
    for (int dma = 0; dma <= 1; dma++) {
        uint8_t data[250];
        memset(data, 0xFF, sizeof data);
        assert_int_equal(bms_stm32f4_cube_add_spi(&cube, &hspi1, SELECT, dma, NULL), BMS_OK);
        const uint64_t start_us = bms_sim_now_us(stand_in.sim);
        bms_status_t status = hal->spi_transfer(&cube, 0, data, sizeof data);
        while (status == BMS_PENDING) {
            status = hal->spi_poll(&cube, 0);
        }
        assert_int_equal(status, BMS_OK);
        assert_near((double)(bms_sim_now_us(stand_in.sim) - start_us) / sizeof data,
                    ceil(8000.0 / cube.spi_khz), 0.1);
    }
}

static void expect_frames_kept_in_order(void)
{
    for (can_trouble_t trouble = CAN_CROWDED; trouble <= CAN_SHORTED; trouble++) {
        bms_sim_advance(stand_in.sim, 1000);
        stand_in_trouble_can(trouble);
        for (uint32_t id = 3; id > 0; id--) {
            assert_int_equal(hal->can_send(&cube, &(bms_can_frame_t){.id = id}), BMS_OK);
        }
        stand_in_trouble_can(CAN_CLEAR);
        for (uint32_t id = 3; id > 0; id--) {
            bms_can_frame_t frame;
            assert_true(bms_sim_can_take(stand_in.sim, &frame, NULL));
            assert_int_equal(frame.id, id);
        }
    }
}

TEST(can_loses_and_reorders_no_frame_on_a_troubled_bus)
{
    assert_int_equal(bms_stm32f4_cube_add_can(&cube, &hcan1, NULL), BMS_OK);
    expect_frames_kept_in_order();
}

TEST(nor_does_a_controller_that_runs_already_and_keeps_its_filters)
{
    for (int lacking = 0; lacking < 3; lacking++) {
        hcan1.Init = (CAN_InitTypeDef){lacking != 0, lacking != 1, lacking != 2};
        assert_int_equal(HAL_CAN_Init(&hcan1), HAL_OK);
        assert_int_equal(HAL_CAN_Start(&hcan1), HAL_OK);
        assert_int_equal(bms_stm32f4_cube_add_can(&cube, &hcan1, NULL), BMS_OK);
        expect_frames_kept_in_order();
    }
    assert_int_equal(stand_in.filter_changes, 0);
}

TEST(can_carries_both_kinds_of_frame)
{
    static const bms_can_frame_t frames[] = {
        {0x1ABCDE12, true, 8, {1, 2, 3, 4, 5, 6, 7, 8}}, {0x7FF, false, 1, {9}}, {0}};
    bms_can_frame_t seen[2] = {0};
    hcan1.Instance = CAN2;
    assert_int_equal(bms_stm32f4_cube_add_can(&cube, &hcan1, NULL), BMS_OK);
    assert_int_equal(bms_stm32f4_cube_add_can(&cube, &hcan1, NULL), BMS_OK); /* Running already. */
    for (size_t i = 0; i < 3; i++) {
        assert_int_equal(hal->can_send(&cube, &frames[i]), BMS_OK);
        assert_true(bms_sim_can_take(stand_in.sim, &seen[0], NULL));
        bms_sim_can_inject(stand_in.sim, &frames[i]);
        assert_int_equal(hal->can_receive(&cube, &seen[1]), BMS_OK);
        for (size_t k = 0; k < 2; k++) {
            assert_true(seen[k].id == frames[i].id && seen[k].extended == frames[i].extended &&
                        seen[k].size == frames[i].size);
            assert_memory_equal(seen[k].data, frames[i].data, frames[i].size);
        }
    }
    assert_int_equal(hal->can_send(&cube, &frames[0]), BMS_ERR_FULL);
    stand_in.remote_frames = true;
    bms_sim_can_inject(stand_in.sim, &frames[1]);
    assert_int_equal(hal->can_receive(&cube, &seen[0]), BMS_ERR_NO_DATA);
}

TEST(a_controller_can_be_bus_1_but_not_both_buses)
{
    bms_can_frame_t frame = {.id = 0x234};
    hcan1.Instance = CAN2;
    assert_int_equal(bms_stm32f4_cube_add_second_can(&cube, &hcan1, NULL), BMS_OK);
    assert_refuses(bms_stm32f4_cube_add_can(&cube, &hcan1, &refused), "stm32f4_cube.can");
    assert_refuses(bms_stm32f4_cube_add_second_can(&cube, NULL, &refused), "stm32f4_cube.second_can");
    const bms_can_bus_t second = bms_hal_can_bus(hal, 1);
    assert_true(hal->can_send == NULL && second.context == &hcan1);
    bms_sim_can_inject(stand_in.sim, &frame);
    assert_int_equal(second.receive(second.context, &frame), BMS_OK);
    assert_int_equal(second.send(second.context, &frame), BMS_OK);
    assert_true(bms_sim_can_take(stand_in.sim, &frame, NULL) && frame.id == 0x234);
}

TEST(the_serial_port_keeps_bytes_until_they_are_sent)
{
    uint8_t sent[2000];
    uint8_t seen[sizeof sent] = {0};
    uint64_t seed = 1;
    for (size_t i = 0; i < sizeof sent; i++) {
        sent[i] = (uint8_t)random_below(&seed, 256);
    }
    bms_stm32f4_cube_add_serial(&cube, &huart2);
    size_t queued = 0;
    for (int ms = 0; ms < 250; ms++) {
        const size_t size = random_below(&seed, 40);
        queued += hal->serial_write(&cube, 0, sent + queued,
                                    (uint16_t)(size < sizeof sent - queued ? size : sizeof sent - queued));
        bms_sim_advance(stand_in.sim, 1000);
    }
    assert_int_equal(bms_sim_serial_take(stand_in.sim, 0, seen, sizeof seen), sizeof sent);
    assert_memory_equal(seen, sent, sizeof sent);

    bms_sim_serial_inject(stand_in.sim, 0, "x", 1);
    assert_int_equal(hal->serial_read(&cube, 0, seen, 4), 1);
    assert_int_equal(seen[0], 'x');
    assert_int_equal(hal->serial_read(&cube, 0, seen, 4), 0);
}

TEST(pwm_adc_and_watchdog_work)
{
    uint16_t code = 0;
    bms_stm32f4_cube_add_pwm(&cube, &htim3);
    assert_int_equal(hal->pwm_write(&cube, 2, 2500), BMS_OK);
    assert_near(bms_sim_pwm(stand_in.sim, 2), 0.25, 1e-4);
    htim3.Init.Period = UINT16_MAX;
    assert_int_equal(hal->pwm_write(&cube, 2, 10000), BMS_OK);
    assert_near(bms_sim_pwm(stand_in.sim, 2), 1, 1e-4);
    assert_int_equal(hal->pwm_write(&cube, 4, 0), BMS_ERR_HAL);

    bms_stm32f4_cube_add_adc(&cube, &hadc1);
    bms_stm32f4_cube_add_watchdog(&cube, &hiwdg);
    bms_sim_set_analog(stand_in.sim, 11, &(bms_sim_analog_t){.offset_codes = 3001});
    expect_conforming(BMS_HAL_CHECK_ADC, 0);
    stand_in.adc_hangs = true;
    assert_int_equal(hal->adc_read(&cube, 11, &code), BMS_ERR_HAL);
    hal->watchdog_kick(&cube); /* As during init, before it has been started. */
    MX_IWDG_Init();
    hal->watchdog_kick(&cube);
    assert_int_equal(hiwdg.refreshes, 1);
}

TEST(storage_keeps_to_its_sectors)
{
    static const struct {
        uint8_t first;
        uint32_t start, size;
    } areas[] = {{2, 0x8000, 0x4000}, {6, 0x40000, 0x20000}};
    for (size_t i = 0; i < 2; i++) {
        memset(cube_flash, 0x5A, sizeof cube_flash);
        stand_in.flash_flags = FLASH_FLAG_PGSERR;
        assert_int_equal(bms_stm32f4_cube_add_storage(&cube, areas[i].first, 2, NULL), BMS_OK);
        expect_conforming(BMS_HAL_CHECK_STORAGE, areas[i].size);
        assert_int_equal(hal->storage_erase(&cube, 2 * areas[i].size), BMS_ERR_HAL);
        assert_true(stand_in.flash_locked);
        for (uint32_t address = 0; address < sizeof cube_flash; address++) {
            assert_true(address - areas[i].start < 2 * areas[i].size || cube_flash[address] == 0x5A);
        }
    }
    assert_refuses(bms_stm32f4_cube_add_storage(&cube, 0, 2, &refused), "stm32f4_cube.first_sector");
    assert_refuses(bms_stm32f4_cube_add_storage(&cube, 3, 2, &refused), "stm32f4_cube.sector_count");
    assert_refuses(bms_stm32f4_cube_add_storage(&cube, 7, 2, &refused), "stm32f4_cube.sector_count");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(time_and_pins_work, start),
        cmocka_unit_test_setup(a_wrong_timer_or_pin_is_refused_by_name, start),
        cmocka_unit_test_setup(a_wrong_spi_setting_is_refused_by_name, start),
        cmocka_unit_test_setup(spi_works_and_survives_a_hang, start),
        cmocka_unit_test_setup(so_does_spi_by_dma, start),
        cmocka_unit_test_setup(the_declared_rate_is_what_a_transfer_reaches, start),
        cmocka_unit_test_setup(can_loses_and_reorders_no_frame_on_a_troubled_bus, start),
        cmocka_unit_test_setup(nor_does_a_controller_that_runs_already_and_keeps_its_filters, start),
        cmocka_unit_test_setup(can_carries_both_kinds_of_frame, start),
        cmocka_unit_test_setup(a_controller_can_be_bus_1_but_not_both_buses, start),
        cmocka_unit_test_setup(the_serial_port_keeps_bytes_until_they_are_sent, start),
        cmocka_unit_test_setup(pwm_adc_and_watchdog_work, start),
        cmocka_unit_test_setup(storage_keeps_to_its_sectors, start),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
